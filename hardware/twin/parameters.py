"""The twin's physical constants and faults. Apart from the vent's, they are assumptions, not measurements."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field

# The faults that a run of an earlier release does not name, each with the value that turns it off.
_LATER_FAULTS_OFF = {
    "tube_turbulence_cmh2o_per_lps2": 0.0,
    "effort_dependence_per_lps": 0.0,
    "rise_limit_cmh2o_per_s": None,
    "fall_limit_cmh2o_per_s": None,
    "regulator_overshoot": 0.0,
    "closing_drift_cmh2o_per_h": 0.0,
}


class TwinParameters(BaseModel):
    """A collapsible tube, its regulator, a mask, a blower and three sensors. The lung comes with the schedule."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    # The open tube drops resistance * q + turbulence * q * |q|. It closes at chamber pressure plus the offset. With x
    # the pressure above that, it passes at most x / resistance * x / (x + knee). In inspiration that limit is divided
    # by 1 + effort dependence * the flow that cannot pass.
    tube_resistance_cmh2o_per_lps: float = Field(9.5, ge=1, le=50)
    tube_turbulence_cmh2o_per_lps2: float = Field(3.0, ge=0, le=50)
    effort_dependence_per_lps: float = Field(0.3, ge=0, le=5)
    closing_offset_cmh2o: float = Field(-2.0, ge=-8, le=8)
    knee_cmh2o: float = Field(1.5, ge=0, le=10)
    hysteresis_cmh2o: float = Field(0.3, ge=0, le=3)
    closing_scatter_cmh2o: float = Field(0.2, ge=0, le=3)
    # Added to the offset for each hour of the night, as rubber tires. Positive closes the tube sooner.
    closing_drift_cmh2o_per_h: float = Field(0.05, ge=-10, le=10)
    puff_l: float = Field(0.015, ge=0, le=0.1)
    snore_fraction: float = Field(0.15, ge=0, le=1)
    snore_hz: float = Field(35.0, ge=25, le=90)

    rise_time_constant_s: float = Field(0.15, ge=0, le=5)
    fall_time_constant_s: float = Field(0.5, ge=0, le=5)
    # None is no limit. The overshoot is a fraction of a small step in the regulator's quicker direction.
    rise_limit_cmh2o_per_s: float | None = Field(60.0, ge=1)
    fall_limit_cmh2o_per_s: float | None = Field(30.0, ge=1)
    regulator_overshoot: float = Field(0.05, ge=0, le=0.5)
    trigger_latency_s: float = Field(0.05, ge=0, le=1)
    trigger_jitter_s: float = Field(0.01, ge=0, le=0.2)

    vent_lpm_per_root_cmh2o: float = Field(10.5, ge=0, le=30)
    mask_compliance_ml_per_cmh2o: float = Field(1.0, ge=0, le=10)
    blower_resistance_cmh2o_per_lps: float = Field(0.5, ge=0, le=3)
    blower_time_constant_s: float = Field(0.1, ge=0, le=2)

    # Standard deviations of one 200 Hz sample.
    flow_noise_lps: float = Field(0.01, ge=0, le=0.2)
    pressure_noise_cmh2o: float = Field(0.02, ge=0, le=1)

    @classmethod
    def as_stored(cls, stored: Mapping[str, Any]) -> Self:
        """Return the twin that a run was played on, from its ``run.json``. A fault that it does not name was off."""
        return cls.model_validate(_LATER_FAULTS_OFF | dict(stored))

    def without_faults(self) -> Self:
        """Return the same tube on an ideal bench, whose behaviour has closed forms."""
        faults = (
            "hysteresis_cmh2o",
            "closing_scatter_cmh2o",
            "puff_l",
            "snore_fraction",
            "rise_time_constant_s",
            "fall_time_constant_s",
            "trigger_latency_s",
            "trigger_jitter_s",
            "blower_resistance_cmh2o_per_lps",
            "flow_noise_lps",
            "pressure_noise_cmh2o",
        )
        return self.model_copy(update=dict.fromkeys(faults, 0.0) | _LATER_FAULTS_OFF)
