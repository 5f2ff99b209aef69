"""The thresholds of the detectors. Defaults are the papers' values unless docs/detectors.md lists a departure."""

from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from polygraph.scoring.settings.tracheal import TrachealSettings


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class InflectionSettings(_Section):
    """Nguyen et al. 2017.

    ``smoothing``
        The spline's weight on the samples, with time in seconds. The rest is its weight on being straight.
    ``smallest_swing``
        A peak must rise and fall by this fraction of the breaths around it.
    """

    low_pass_hz: float = Field(2.0, ge=0.5, le=8)
    shortest_breath_s: float = Field(1.0, ge=0.2, le=5)
    smoothing: float = Field(0.95, gt=0, lt=1)
    smallest_swing: float = Field(0.15, gt=0, lt=1)


class TemplateSettings(_Section):
    """BreathFinder.

    ``length_mean_s``, ``length_sd_s``, ``length_sds``
        The normal prior of a breath's length, and how many SD from its mean a candidate may lie.
    ``merge_overlap``
        Detections that overlap by more than this are one breath.
    """

    smoothing_s: float = Field(2.04, ge=0.3, le=5)
    window_s: float = Field(8.0, ge=2, le=60)
    window_overlap: float = Field(0.5, ge=0, le=0.95)
    length_mean_s: float = Field(3.5, ge=0.5, le=20)
    length_sd_s: float = Field(0.83, gt=0, le=10)
    length_sds: float = Field(3.0, gt=0, le=10)
    correlation: float = Field(0.75, gt=0, lt=1)
    merge_overlap: float = Field(0.8, gt=0, le=1)


class BeltSettings(_Section):
    """Turning points of a belt.

    ``smallest_swing``
        A breath must rise and fall by this fraction of the breaths around it.
    ``harmonics``
        The low-pass filter's cutoff, in multiples of the median breathing rate.
    """

    harmonics: float = Field(2.0, ge=1, le=10)
    smallest_swing: float = Field(0.15, gt=0, lt=1)


class PeakChangeSettings(_Section):
    """Kim et al.: ``window_s`` is their alpha, ``recent_s`` beta, ``top_share`` F_l and ``drop`` P_th."""

    window_s: float = Field(130.0, ge=20, le=1200)
    recent_s: float = Field(10.0, ge=5, le=60)
    step_s: float = Field(5.0, ge=0.5, le=30)
    peak_width_s: float = Field(0.9375, gt=0, le=3)
    top_share: float = Field(0.45, gt=0, le=1)
    drop: float = Field(0.55, gt=0, lt=1)

    @model_validator(mode="after")
    def _has_a_baseline(self) -> Self:
        if self.window_s < 2 * self.recent_s:
            raise ValueError("window_s must be at least twice recent_s")
        return self


class AdaptiveThresholdSettings(_Section):
    """Fontenla-Romero et al. 2005, as Kim et al. give it: their windows W0, W1 and W2, and ``gain`` for epsilon."""

    range_window_s: float = Field(120.0, ge=5, le=1200)
    peak_window_s: float = Field(120.0, ge=5, le=1200)
    mean_window_s: float = Field(120.0, ge=5, le=1200)
    gain: float = Field(0.7, gt=0, le=20)


class IntervalNetworkSettings(_Section):
    """Várady et al. 2002, as Kim et al. give it. Apnea is where its output has ``probability`` or more."""

    probability: float = Field(0.5, gt=0, lt=1)


class DetectorSettings(_Section):
    """One section for each method."""

    inflection: InflectionSettings = InflectionSettings()
    template: TemplateSettings = TemplateSettings()
    belt: BeltSettings = BeltSettings()
    peak_change: PeakChangeSettings = PeakChangeSettings()
    adaptive_threshold: AdaptiveThresholdSettings = AdaptiveThresholdSettings()
    interval_network: IntervalNetworkSettings = IntervalNetworkSettings()
    tracheal: TrachealSettings = TrachealSettings()
