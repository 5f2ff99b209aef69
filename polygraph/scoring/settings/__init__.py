"""What a user can choose about scoring."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from polygraph.scoring.method_names import APNEA_METHODS, BREATH_METHODS
from polygraph.scoring.settings.detectors import DetectorSettings


class ScoreSettings(BaseModel):
    """Methods and thresholds. Defaults are those of Liu et al. 2019 and the AASM's rules of 2012 where they give one.

    A ``drop`` is the fraction by which the linear flow's excursion falls below its baseline. None means that the scorer
    decides from the signals. docs/scoring.md describes each setting.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    breaths: str | None = None
    apneas: str | None = None
    detectors: DetectorSettings = DetectorSettings()

    # Step 1
    smoothing_s: float = Field(1.0, ge=0.3, le=3)
    smoothing_order: int = Field(3, ge=1, le=5)
    square_root: bool | None = None
    invert_flow: bool | None = None
    lost_flow: float = Field(0.1, gt=0, le=0.3)
    clipped_share: float = Field(0.3, gt=0, le=1)
    belt_coherence: float = Field(0.35, ge=0, lt=1)

    # Step 2
    knee_slope_ratio: float = Field(5.8, gt=1, le=100)
    movement_over_still: float = Field(10.0, ge=1, le=1000)
    kept_movement_s: float = Field(120.0, ge=5, le=3600)

    # Step 3
    ampd_window_s: float = Field(180.0, ge=30, le=1800)
    ampd_scale_s: float = Field(5.0, ge=1, le=15)
    smallest_breath: float = Field(0.1, gt=0, le=0.5)
    shortest_breath_s: float = Field(1.2, ge=0.5, le=3)
    envelope_s: float = Field(5.0, ge=2, le=10)
    ripple_s: float = Field(0.75, ge=0, le=2)
    baseline_s: float = Field(120.0, ge=30, le=600)
    baseline_quantile: float = Field(0.5, ge=0.1, le=1)
    baseline_floor: float = Field(0.15, ge=0, le=0.9)
    reduced_drop: float = Field(0.65, gt=0, lt=1)
    reduced_s: float = Field(4.0, ge=1, le=30)

    # Step 4
    min_event_s: float = Field(10.0, ge=3, le=60)
    max_event_s: float = Field(180.0, ge=20, le=600)
    apnea_drop: float = Field(0.9, gt=0, lt=1)
    pressure_apnea_drop: float = Field(0.684, gt=0, lt=1)  # 90 % of the pressure, before its root
    apnea_second_drop: float = Field(0.2, ge=0, lt=1)
    significant_effort: float = Field(0.1, gt=0, lt=1)
    effort_baseline_s: float = Field(60.0, ge=10, le=600)
    mixed_pause_s: float = Field(10.0, ge=2, le=60)

    # Step 5
    hypopnea_drop: float = Field(0.3, gt=0, lt=1)
    pressure_hypopnea_drop: float = Field(0.25, gt=0, lt=1)
    unconfirmed_drop: float = Field(0.4, gt=0, lt=1)
    hypopnea_hysteresis: float = Field(0.15, ge=0, le=0.25)
    hypopnea_second_drop: float = Field(0.1, ge=0, lt=1)
    desaturation_pct: float = Field(3.0, ge=2, le=10)
    desaturation_lag_s: tuple[float, float] = (-15.0, 40.0)
    snore_above_room_db: float = Field(8.0, ge=0, le=60)
    snore_above_expiration_db: float = Field(3.0, ge=0, le=60)
    snore_vibration: float = Field(0.01, gt=0, le=1)
    obstructed_share: float = Field(0.3, gt=0, le=1)
    flow_limited: float = Field(0.5, gt=0, lt=1)
    flow_limitation_model: Path | None = None

    def recorded(self) -> dict[str, Any]:
        """Return the settings as they go into results, which name no folder of the user's."""
        model = self.flow_limitation_model
        return self.model_dump(mode="json") | {"flow_limitation_model": model and model.name}

    @classmethod
    def as_recorded(cls, recorded: Mapping[str, Any]) -> Self:
        """Return the thresholds that a night was scored with, so that later steps draw the same lines."""
        return cls(**{name: recorded[name] for name in ("flow_limited", "significant_effort") if name in recorded})

    @field_validator("breaths", "apneas")
    @classmethod
    def _known_method(cls, name: str | None, info: ValidationInfo) -> str | None:
        known = BREATH_METHODS if info.field_name == "breaths" else APNEA_METHODS
        if name is not None and name.lower() not in known:
            raise ValueError(f"should be one of {', '.join(known)}, not {name!r}")
        return name and name.lower()

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_event_s >= self.max_event_s:
            raise ValueError("min_event_s should be below max_event_s")
        hypopnea, apnea = (self.hypopnea_drop, self.pressure_hypopnea_drop), (self.apnea_drop, self.pressure_apnea_drop)
        if not max(hypopnea) < self.reduced_drop <= min(apnea):
            raise ValueError("reduced_drop should be above the hypopnea drops, and not above the apnea drops")
        if self.desaturation_lag_s[0] >= self.desaturation_lag_s[1]:
            raise ValueError("desaturation_lag_s should give the shortest lag and then the longest")
        return self
