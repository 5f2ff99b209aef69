"""The thresholds of the tracheal sound detector, apart from it so that settings load without SciPy."""

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat


class TrachealSettings(BaseModel):
    """The paper's values, down to ``agreement_s``. The rest stand in for what it sets by hand, or in volts.

    ``minimum_ratio``, ``adaptive_ratio``
        The thresholds of the envelope and the band power, over the quiet reference and over the bin's mean.
    ``beat_ratio``, ``beat_minimum_ratio``
        A heart sound stands this far over the cardiac envelope's mean, and that threshold this far over its usual one.
    ``weights``, ``breathing_q``
        Of the envelope, the band power and the PDR in Q, and the Q from which a bin holds breathing.
    ``loud_ratio``, ``usual_quantile``, ``loud_context_s``
        Speech or snoring is this many times as loud as that quantile of the bins around it.
    ``quiet_quantile``, ``quiet_spread``, ``context_s``
        The quiet reference is the mean of the frames around that are within this factor of that quantile.
    ``least_audible``
        The reference is at least this fraction of the loud frames. It matters only where pauses hold almost no noise.
    ``fewest_phases_per_min``
        With fewer inspirations and expirations than this in the minutes around, the microphone hears no breathing.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    minimum_ratio: float = Field(1.1, ge=1, le=10)
    adaptive_ratio: float = Field(0.9, gt=0, le=2)
    envelope_cutoff_hz: float = Field(0.8, ge=0.3, le=4)
    shortest_envelope_event_s: float = Field(0.6, gt=0, le=2)
    shortest_power_event_s: float = Field(0.2, gt=0, le=2)
    shortest_interval_s: float = Field(0.6, ge=0.1, le=2)
    shortest_beat_s: float = Field(0.4, ge=0.2, le=0.7)
    longest_beat_s: float = Field(1.2, ge=1, le=2)
    beat_tolerance: float = Field(0.2, gt=0, lt=1)
    beat_ratio: float = Field(2.0, ge=1, le=10)
    beat_minimum_ratio: float = Field(0.3, ge=0, le=2)
    pdr_cutoff_hz: float = Field(0.25, ge=0.1, le=1)
    shortest_pdr_event_s: float = Field(0.7, gt=0, le=3)
    weights: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = (1.5, 1.5, 0.5)
    breathing_q: float = Field(1.5, gt=0)
    agreement_s: float = Field(1.0, gt=0, le=3)

    loud_ratio: float = Field(2.5, gt=1)
    usual_quantile: float = Field(0.7, gt=0, lt=1)
    loud_context_s: float = Field(600.0, ge=30, le=3600)
    quiet_quantile: float = Field(0.05, gt=0, lt=0.5)
    quiet_spread: float = Field(1.2, ge=1, le=3)
    context_s: float = Field(120.0, ge=20, le=1200)
    least_audible: float = Field(0.02, gt=0, lt=1)
    fewest_phases_per_min: float = Field(3.0, ge=0, le=20)
