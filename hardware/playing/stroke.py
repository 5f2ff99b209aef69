"""What a piston holds: the residual volume, what mask pressure pushes into the lung, and the breath."""

import math
import statistics
from collections import deque

import numpy as np
from numpy.typing import NDArray

from hardware.protocols import LOG_RATE_HZ, Limits
from polygraph.calibration import LungModel
from polygraph.schedule import Patient, Schedule

# Through an open tube, a planned effort draws up to this many times --largest-volume.
_PLANNING_HEADROOM = 1.2
_LEAST_LARGEST_L = 0.3
_LEAST_TIDAL_L, _MOST_TIDAL_L = 0.15, 1.5
_STIFFEST_ML_PER_CMH2O = 30
_RECOVERY_BREATH_TIMES_CALM = 1.5

_INSPIRING_LPS = 0.05
_LEAST_BREATH_L = 0.1
_FORGETTING_S = 30.0
_BREATHS_FOR_REST = 15


def plan_that_fits(schedule: Schedule, volume_l: NDArray[np.float64], limits: Limits) -> str:
    """Say how to plan a night so that it fits the piston. ``volume_l`` is what it draws through an open tube.

    The lung is kept if 95 % of the breaths then stay whole. Otherwise it is made stiffer, so that mask pressure takes
    less of the stroke, until 99 % do or the efforts would pass their limit.
    """
    starts, present = schedule.bounds[:-1], schedule.lung.compliance_ml_per_cmh2o
    peaks_l = np.maximum.reduceat(np.abs(volume_l), starts)

    def largest_l(compliance: float) -> float:
        return math.floor(100 * (limits.volume_max_l - limits.held_l(compliance)) / _PLANNING_HEADROOM) / 100

    def playable(compliance: float) -> bool:
        stroke_l = largest_l(compliance) * _PLANNING_HEADROOM
        if largest_l(compliance) < _LEAST_LARGEST_L:
            return False
        pmus = schedule.pmus_cmh2o - volume_l * (1000 / compliance - 1000 / present)
        shrunk = np.maximum.reduceat(np.abs(pmus), starts) * stroke_l / np.maximum(peaks_l, stroke_l)
        return bool(shrunk.max() <= limits.pmus_max_cmh2o)

    compliance = None
    for candidate in filter(
        playable, (present, *range(5 * math.ceil(present / 5) - 5, _STIFFEST_ML_PER_CMH2O - 1, -5))
    ):
        compliance = candidate
        if largest_l(compliance) >= np.quantile(peaks_l, 0.95 if compliance == present else 0.99):
            break
    size = None
    if compliance is not None and schedule.patient is not None:
        size = _calm_size_option(schedule, schedule.patient, largest_l(compliance))
    elif compliance is not None:
        size = _size_option(schedule, largest_l(compliance) / np.quantile(peaks_l, 0.98))
    if compliance is None or size is None:
        return "No plan fits at that pressure: lower the device's highest pressure, or the residual volume"
    stiffer = "" if compliance == present else f"set lung_model.compliance_ml_per_cmh2o to {compliance:g} and "
    larger = int((peaks_l > largest_l(compliance)).sum())
    return (
        f"To fit, {stiffer}plan with --largest-volume {largest_l(compliance):g}{size}; "
        f"{larger} of the {len(peaks_l)} breaths {'is' if larger == 1 else 'are'} now larger than that"
    )


def _calm_size_option(schedule: Schedule, patient: Patient, largest_l: float) -> str:
    """A reacting patient's calm breaths keep their size, unless a recovery breath could then be no larger."""
    tidal_l = patient.value("ventilation_lpm") / patient.value("breaths_per_min")
    scale = largest_l / (_RECOVERY_BREATH_TIMES_CALM * tidal_l)
    if scale >= 1:
        return ""
    if schedule.settings.get("planning", {}).get("tidal_volume_l"):
        return f" --tidal-volume {math.floor(100 * tidal_l * scale) / 100:g}"
    return f" --ventilation {math.floor(10 * patient.value('ventilation_lpm') * scale) / 10:g}"


def _size_option(schedule: Schedule, scale: float) -> str | None:
    """Return the option that sizes the night, or None if it would be too small to play.

    A size that the user gave is multiplied by ``scale``, if that is under 1. Any other is kept where nearly every
    breath fits, since the planner would shrink the whole night for its few gasps.
    """
    planning, tidal_l = schedule.settings.get("planning", {}), schedule.settings.get("tidal_volume_l")
    for key, flag in (("tidal_volume_l", "--tidal-volume"), ("ventilation_lpm", "--ventilation")):
        if planning.get(key):
            if scale < 1 and tidal_l and tidal_l * scale < _LEAST_TIDAL_L:
                return None
            return f" {flag} {math.floor(100 * planning[key] * scale) / 100:g}" if scale < 1 else ""
    shrunk = np.mean(np.less(schedule.cycles.get("shrunk_to", 1.0), 1))
    keeps = tidal_l and _LEAST_TIDAL_L <= tidal_l <= _MOST_TIDAL_L and scale >= 1 and shrunk < 0.02
    return f" --tidal-volume {tidal_l:.2f}" if keeps else ""


class Piston:
    """Follows the lung's volume from the flow and the mask pressure.

    A flow sensor's zero drifts, so only the inspiration that is under way is summed. One that starts below the usual
    resting level, as after a closed tube, counts from that level.
    """

    def __init__(self, residual_l: float, lung: LungModel, tube_cmh2o_per_lps: float) -> None:
        self._residual_l, self._compliance = residual_l, lung.compliance_l_per_cmh2o
        filling_s = self._compliance * (lung.resistance_cmh2o_per_lps + tube_cmh2o_per_lps)
        self._filling = 1 - math.exp(-1 / (filling_s * LOG_RATE_HZ))
        self._filled_l = math.nan
        self._level_l = self._start_l = self._inhaled_l = self._below_rest_l = 0.0
        self._starts_l = deque([0.0], maxlen=_BREATHS_FOR_REST)

    def peak_l(self, samples: NDArray[np.float32]) -> float:
        """Take the next samples, and return the most that the lung held in them."""
        peak_l = 0.0
        for flow_lps, mask_cmh2o, _ in samples.tolist():
            if math.isnan(flow_lps + mask_cmh2o):
                continue
            if math.isnan(self._filled_l):
                self._filled_l = self._compliance * mask_cmh2o
            pushed_l = self._filling * (self._compliance * mask_cmh2o - self._filled_l)
            drawn_l = flow_lps / LOG_RATE_HZ - pushed_l
            self._filled_l += pushed_l
            self._level_l += drawn_l - self._level_l / (_FORGETTING_S * LOG_RATE_HZ)
            if flow_lps > _INSPIRING_LPS:
                self._inhaled_l += drawn_l
            else:
                self._await_inspiration()
            peak_l = max(peak_l, self._filled_l + max(self._inhaled_l - self._below_rest_l, 0.0))
        return self._residual_l + peak_l

    def _await_inspiration(self) -> None:
        if self._inhaled_l > _LEAST_BREATH_L:
            self._starts_l.append(self._start_l)
        self._start_l, self._inhaled_l = self._level_l, 0.0
        self._below_rest_l = max(statistics.median(self._starts_l) - self._level_l, 0.0)
