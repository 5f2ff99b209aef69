"""A reacting patient's SpO2: each recorded desaturation, scaled by how much of its ventilation deficit remains.

A model of the oxygen stores adds what the recording cannot show: obstruction that outlasts the recorded event, pauses
that only the bench's night has, and the whole night where there was no oximeter. Alone it follows a real SpO2 too
poorly to replace it.
"""

import numpy as np
import pandas as pd
from numba import njit
from numpy.typing import NDArray
from scipy.ndimage import percentile_filter, uniform_filter1d

from polygraph.night import RATE_HZ
from polygraph.planning.grid import Grid
from polygraph.recording import Floats
from polygraph.schedule import Schedule
from polygraph.scoring.analysis.filters import fill_gaps
from polygraph.scoring.analysis.oximetry import find_desaturations

_SECOND = round(RATE_HZ)
# SpO2 at rest is the level that the recording reaches for a tenth of the ten minutes around.
_REST_STEP_S, _REST_WINDOW, _REST_PERCENTILE = 5, 121, 90
_SMALLEST_FALL_PCT = 2.0
# The deficit behind a desaturation lies within this long of its trough, and ends about this long before it.
_LONGEST_DEFICIT_S, _TROUGH_LAG_S, _LONGEST_RECOVERY_S = 120, 10, 45
# Seconds without air, under which a desaturation had no cause that the flow shows.
_NO_DEFICIT_S = 1.0
# A cycle that the recording breathed through, and that now moves less than this fraction of eupnea, is a new pause.
_NEW_PAUSE = 0.5
# A modelled fall under this is none. A person's falls are taken to be within these multiples of the model's.
_UNSEEN_PCT, _DEPTHS = 0.5, (0.5, 2.0)
# From lung to finger (Kwon et al. 2014), and an oximeter's averaging.
_CIRCULATION_S, _AVERAGING_S = 18, 3
# Oxygen stores in L, flows in L/s and pressures in mmHg, as in the PNEUMA model. The gap puts SpO2 at rest near 96 %.
_LUNG_L, _TISSUE_L, _CARDIAC_LPS, _CONSUMED_LPS, _ALVEOLAR_LPS = 2.5, 6.0, 0.09, 0.0038, 4.07 / 60
_INSPIRED_MMHG, _GAP_MMHG, _MMHG_PER_FRACTION, _DEAD_SPACE = 150.0, 18.0, 863.0, 0.3


def oxygen_saturation(
    schedule: Schedule, ventilation: Floats, wanted: Floats, recorded_part: Floats, collapsible: Floats
) -> Floats:
    """Return SpO2 at 20 Hz, which is NaN where the recording's was invalid.

    For each cycle it takes the ventilation, the ventilation under which that is a deficit, the recording's part in the
    drive, and whether the airway was still collapsible although the recording's had opened.
    """
    assert schedule.patient is not None
    grid, anchor = Grid(schedule.bounds), schedule.patient.cycles
    at = np.searchsorted(grid.bounds, np.arange(0, grid.bounds[-1], _SECOND), side="right") - 1
    if not has_oximetry(schedule):
        return _at_samples(modelled(ventilation[at]), grid)
    recorded = schedule.traces["spo2"]
    level = fill_gaps(recorded[::_SECOND])
    rest = _at_rest(level)
    deficit, recorded_deficit = np.maximum(wanted - ventilation, 0), anchor["lack"].to_numpy()
    fall = rest - level
    if schedule.patient.stays_collapsible:
        own = _outlasting(anchor, collapsible > 0)
        remaining = np.where(own, np.minimum(deficit, recorded_deficit), deficit)
        scaled = fall * _remaining(recorded, remaining[at], recorded_deficit[at], recorded_part[at])
        outlasted = _modelled_fall(ventilation, own & (deficit > 0), at) * _depth(fall, anchor, at)
        fall = np.where(outlasted > _UNSEEN_PCT, np.maximum(scaled, outlasted), scaled)
    else:
        fall *= _remaining(recorded, deficit[at], recorded_deficit[at], recorded_part[at])
    breathed = anchor["ventilation"].to_numpy() > ventilation + _NEW_PAUSE / 2
    spo2 = rest - fall - _modelled_fall(ventilation, (ventilation < _NEW_PAUSE) & (wanted == 0) & breathed, at)
    return np.where(np.isnan(recorded), np.nan, _at_samples(spo2, grid))


def has_oximetry(schedule: Schedule) -> bool:
    return "spo2" in schedule.traces and schedule.source.get("summary", {}).get("odi") is not None


def modelled(ventilation: Floats) -> Floats:
    """Return the SpO2 at the finger for each second's ventilation, as a fraction of eupnea."""
    arterial = _arterial_saturation(np.concatenate([np.ones(_CIRCULATION_S), ventilation]))
    return uniform_filter1d(arterial, _AVERAGING_S, mode="nearest")[: len(ventilation)]


@njit(cache=True, inline="always")
def _saturation(mmhg: float) -> float:
    """Severinghaus 1979."""
    return 1 / (1 + 23400 / (mmhg**3 + 150 * mmhg))


@njit(cache=True)
def _arterial_saturation(ventilation: Floats) -> Floats:
    alveolar = _INSPIRED_MMHG - _MMHG_PER_FRACTION * _CONSUMED_LPS / _ALVEOLAR_LPS
    venous, saturation = -1.0, np.empty(len(ventilation))
    for i in range(len(ventilation)):
        mmhg = max(alveolar - _GAP_MMHG, 15.0)
        saturation[i] = 100 * _saturation(mmhg)
        arterial = 0.002 * saturation[i] + 0.00003 * mmhg
        if i == 0:
            venous = arterial - _CONSUMED_LPS / _CARDIAC_LPS
        fresh_lps = _ALVEOLAR_LPS * max(ventilation[i] - _DEAD_SPACE, 0.0) / (1 - _DEAD_SPACE)
        uptake_lps = _CARDIAC_LPS * (arterial - venous)
        alveolar += (fresh_lps * (_INSPIRED_MMHG - alveolar) - _MMHG_PER_FRACTION * uptake_lps) / _LUNG_L
        venous += (uptake_lps - _CONSUMED_LPS) / _TISSUE_L
    return saturation


def _modelled_fall(ventilation: Floats, counted: NDArray[np.bool_], at: NDArray[np.int64]) -> Floats:
    """Return each second's fall of SpO2, if only the ``counted`` cycles had moved less air than eupnea."""
    return np.maximum(
        modelled(np.ones(1)) - modelled(np.where(counted, ventilation, np.maximum(ventilation, 1))[at]), 0
    )


def _depth(recorded_fall: Floats, anchor: pd.DataFrame, at: NDArray[np.int64]) -> float:
    """Return how much deeper this person's deep desaturations are than the model makes them."""
    model = _modelled_fall(anchor["ventilation"].to_numpy(), anchor["lack"].to_numpy() > 0, at)
    seen, made = (np.percentile(fall, 95) for fall in (recorded_fall, model))
    return float(np.clip((seen + 1) / (made + 1), *_DEPTHS))


def _outlasting(anchor: pd.DataFrame, collapsible: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark the obstruction that has left the recording's course, from the start of the event that did not end."""
    at_next_opening = pd.Series(collapsible, dtype=float).where(anchor["opens"].to_numpy() > 0).bfill() > 0
    in_event, central = (anchor[name].to_numpy() > 0 for name in ("in_event", "central"))
    return np.where(in_event, at_next_opening, collapsible) & ~central


def _at_rest(level: Floats) -> Floats:
    coarse = percentile_filter(level[::_REST_STEP_S], _REST_PERCENTILE, _REST_WINDOW, mode="reflect")
    coarse = uniform_filter1d(coarse, _REST_WINDOW, mode="reflect")
    return np.interp(np.arange(len(level)), _REST_STEP_S * np.arange(len(coarse)), coarse)


def _remaining(recorded: Floats, deficit: Floats, recorded_deficit: Floats, recorded_part: Floats) -> Floats:
    """Return, for each second, how much of the recording's fall below rest is still there."""
    size = len(deficit)
    at_finger = pd.Series(recorded_part).shift(_CIRCULATION_S).bfill().fillna(0).to_numpy()
    remains = uniform_filter1d(at_finger, 15, mode="nearest")
    falls = find_desaturations(recorded, _SMALLEST_FALL_PCT)
    onsets = falls["onset_s"].to_numpy(int)
    troughs = onsets + falls["duration_s"].to_numpy(int)
    stops = (troughs - _TROUGH_LAG_S).clip(0, size)
    starts = np.maximum(np.append(0, stops[:-1]), stops - _LONGEST_DEFICIT_S)
    now, then = (np.append(0, np.cumsum(each)) for each in (deficit, recorded_deficit))
    kept = (now[stops] - now[starts] + _NO_DEFICIT_S * remains[troughs]) / (then[stops] - then[starts] + _NO_DEFICIT_S)
    ends = np.minimum(np.append(onsets[1:], size), troughs + _LONGEST_RECOVERY_S)
    for onset, end, part in zip(onsets.tolist(), ends.tolist(), np.minimum(kept, 1).tolist(), strict=False):
        remains[onset:end] = part
    return remains


def _at_samples(each_second: Floats, grid: Grid) -> Floats:
    """An oximeter shows whole percents, once a second."""
    return np.repeat(each_second.round().clip(0, 100), _SECOND)[: grid.bounds[-1]]
