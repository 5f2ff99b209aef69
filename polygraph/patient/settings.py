"""The traits that a user can set."""

from pydantic import BaseModel, ConfigDict, Field

from polygraph.schedule import Trait

CALM_VENTILATION_LPM = 6.5


class PatientSettings(BaseModel):
    """A trait that is left as None is fitted to the night or, where the night cannot tell, assumed.

    ``pcrit_cmh2o``
        The mask pressure at which the airway shuts in a typical obstructive apnea.
    ``upstream_resistance_cmh2o_per_lps``
        How much more mask pressure it takes for a narrowed airway to pass another L/s.
    ``loop_gain``, ``delay_s``, ``time_constant_s``
        The chemoreflex: its gain for a disturbance of one cycle a minute, the circulation's delay, and its slowness.
    ``arousal_threshold``
        The drive that wakes the sleeper, over that of calm breathing.
    ``pressure_tolerance_cmh2o``
        The sudden rise of pressure that wakes the sleeper.
    ``seal_pressure_cmh2o``, ``leak_lpm_per_cmh2o``
        The pressure above which the mask leaks, and by how much for each cmH2O more.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    pcrit_cmh2o: float | None = Field(None, ge=-8, le=14)
    upstream_resistance_cmh2o_per_lps: float | None = Field(None, ge=5, le=60)
    loop_gain: float | None = Field(None, ge=0.05, le=3)
    delay_s: float | None = Field(None, ge=5, le=40)
    time_constant_s: float | None = Field(None, ge=10, le=180)
    arousal_threshold: float | None = Field(None, ge=1.02, le=4)
    pressure_tolerance_cmh2o: float | None = Field(None, ge=1, le=40)
    seal_pressure_cmh2o: float | None = Field(None, ge=4, le=40)
    leak_lpm_per_cmh2o: float | None = Field(None, ge=0, le=10)


def unless_given(value: float | None, otherwise: Trait) -> Trait:
    return otherwise if value is None else Trait(value, None, None, "given", "set by the user")


def trait(value: float, low: float, high: float, method: str, *, fitted: bool) -> Trait:
    value, low, high = (round(float(each), 3) for each in (value, low, high))
    return Trait(value, low, high, "fitted" if fitted else "assumed", method)
