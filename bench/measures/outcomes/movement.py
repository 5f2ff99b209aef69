"""How much and how fast a device moved its pressure, and whether that is beyond what the patient can judge."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from polygraph.night import RATE_HZ
from polygraph.patient.actuator import INSPIRING_LPS
from polygraph.patient.pressure_arousals import RELIEF_CMH2O
from polygraph.recording import Floats

# A quarter of a second's mean cancels a forced oscillation near 4 Hz.
_FRAME_SAMPLES = 5
_FRAME_HZ = RATE_HZ / _FRAME_SAMPLES
# This holds the end of an expiration, and outlasts a test pulse.
_WINDOW_S = 6.0
# A smaller turn is the sensor's noise, or the blower giving way to a breath.
_SMALLEST_TURN_CMH2O = 0.25
_FASTEST_S = 10.0
# Real AutoSets on treated nights rise by at most 2.6 cmH2O an hour and 1.6 in 10 s, and the three models on untreated
# nights by about 17 and 3. These limits are assumed to lie well beyond any real device.
BEYOND_PER_H_CMH2O, BEYOND_FASTEST_CMH2O = 60.0, 6.0
# A shorter run is allowed the rises of one this long, since any device begins by climbing.
_SHORTEST_JUDGED_H = 0.5


def _set_pressure(flow_lps: Floats, pressure_cmh2o: Floats) -> tuple[Floats, Floats]:
    """Return, for each logged frame, the pressure without relief and airway tests, and the repeated swing about it.

    That is the lowest pressure outside inspiration in the seconds around. A swing within the breath that is larger than
    any relief or test pulse counts by its excess.
    """
    whole = len(flow_lps) // _FRAME_SAMPLES * _FRAME_SAMPLES
    mean = np.full(_FRAME_SAMPLES, 1 / _FRAME_SAMPLES)
    flow, pressure = (each[:whole].reshape(-1, _FRAME_SAMPLES) @ mean for each in (flow_lps, pressure_cmh2o))
    logged, window = np.isfinite(flow + pressure), round(_WINDOW_S * _FRAME_HZ)
    lowest = minimum_filter1d(np.where(logged & (flow < INSPIRING_LPS), pressure, np.inf), window)
    highest = maximum_filter1d(np.where(logged, pressure, -np.inf), window)
    # The second pass of each filter puts a step back at its own time, and bridges a long inspiration.
    lowest = maximum_filter1d(np.where(np.isfinite(lowest), lowest, -np.inf), window)
    known = logged & np.isfinite(lowest)
    swing = np.maximum(minimum_filter1d(highest, window)[known] - lowest[known] - RELIEF_CMH2O, 0)
    return lowest[known] + swing, minimum_filter1d(swing, 2 * window)


def movement_figures(flow_lps: Floats, pressure_cmh2o: Floats) -> dict[str, Any]:
    """Return the rises of the set pressure. Lost time is passed over, as if the night went on at once."""
    level, repeated = _set_pressure(flow_lps, pressure_cmh2o)
    if not len(level):
        return {
            "pressure_rise_cmh2o_per_h": np.nan,
            "pressure_fastest_rise_cmh2o": np.nan,
            "beyond_patient_model": False,
        }
    hours, risen, span = len(level) / _FRAME_HZ / 3600, _total_rise(level), round(_FASTEST_S * _FRAME_HZ)
    fastest = float((level - minimum_filter1d(level, span + 1, origin=span // 2, mode="nearest")).max())
    if len(repeated := repeated[repeated >= _SMALLEST_TURN_CMH2O]):  # at least one rise in each window
        risen += float(repeated.sum()) / (_WINDOW_S * _FRAME_HZ)
        fastest = max(fastest, float(repeated.max()))
    return {
        "pressure_rise_cmh2o_per_h": risen / hours,
        "pressure_fastest_rise_cmh2o": fastest,
        "beyond_patient_model": bool(
            risen > BEYOND_PER_H_CMH2O * max(hours, _SHORTEST_JUDGED_H) or fastest > BEYOND_FASTEST_CMH2O
        ),
    }


def movement_warnings(figures: dict[str, Any]) -> list[str]:
    if not figures["beyond_patient_model"]:
        return []
    return [
        f"This device moves its pressure far more than real ones do, which is beyond what this patient can judge: it "
        f"rose by {figures['pressure_rise_cmh2o_per_h']:.0f} cmH2O an hour, and by up to "
        f"{figures['pressure_fastest_rise_cmh2o']:.1f} in 10 s. The limits are {BEYOND_PER_H_CMH2O:g} and "
        f"{BEYOND_FASTEST_CMH2O:g}. Do not trust its outcomes."
    ]


def _total_rise(level: Floats) -> float:
    """Add up each rise from a trough to a peak, in full, but only between turns that are more than noise."""
    changed = level[np.append(True, np.diff(level) != 0)]
    steps = np.sign(np.diff(changed))
    first, *turns = changed[np.r_[True, steps[1:] != steps[:-1], True][: len(changed)]].tolist()
    kept, rising = [first, first], False
    for value in turns:
        if (value > kept[-1]) == rising:
            kept[-1] = value
        elif abs(value - kept[-1]) >= _SMALLEST_TURN_CMH2O:
            kept.append(value)
            rising = not rising
    return float(sum(max(later - earlier, 0.0) for earlier, later in pairwise(kept)))
