"""Making the rig breathe as the patient would: the tube stands in for the airway, through the calibration.

Numba compiles the work on a cycle's samples once and caches it.
"""

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from polygraph.calibration import Calibration
from polygraph.night import RATE_HZ
from polygraph.planning.margins import LEAST_OPEN_LPS, MOST_OVERDRIVEN, OPEN_HEADROOM, OPEN_SPARE_CMH2O, SEAL_CMH2O
from polygraph.recording import Floats

# A shut tube has more margin than the planner's, since the mask pressure may have risen since the breath was computed.
_SEAL_CMH2O = SEAL_CMH2O + 0.5
_SHUT_LPS, _EFFORT_RISE_S = 0.02, 0.25
# A setpoint is overdriven so as to arrive this long into the breath.
_ARRIVAL_S = 0.9
_TABLE_POINTS, _LARGEST_LPS, _TRANSMURAL_CMH2O = 1024, 6.0, (-10.0, 70.0)
# More flow than this is an inspiration.
INSPIRING_LPS = 0.04
# The rows of the table of curves, and then of constants. Numba would compile `_read` anew for each plain integer.
_DROP, _INSPIRATORY_NEED, _EXPIRATORY_NEED, _LIMIT = np.arange(4)
_COMPLIANCE, _RESISTANCE, _CLOSING_OFFSET, _CHAMBER_MIN, _CHAMBER_MAX, _EFFORT_DEPENDENCE = range(6)

_compiled = register_jitable(error_model="numpy")


def rig_tables(calibration: Calibration, longest_cycle: int) -> tuple[Floats, Floats, Floats]:
    """Return the calibration as `actuate` takes it: its curves, its constants, and its regulator's fall and rise."""
    flow, transmural = np.linspace(0, _LARGEST_LPS, _TABLE_POINTS), np.linspace(*_TRANSMURAL_CMH2O, _TABLE_POINTS)
    inward, outward, lung = calibration.inspiration, calibration.expiration, calibration.lung
    curves = [calibration.open_drop(flow), inward.needed_for(flow), outward.needed_for(flow), inward.at(transmural)]
    constants = [
        lung.compliance_l_per_cmh2o,
        lung.resistance_cmh2o_per_lps,
        calibration.closing_offset_cmh2o,
        calibration.chamber_min_cmh2o,
        calibration.chamber_max_cmh2o,
        calibration.effort_dependence_per_lps,
    ]
    time_s = np.arange(max(longest_cycle, round(_ARRIVAL_S * RATE_HZ)) + 1) / RATE_HZ
    covered = [calibration.regulator.covered(time_s, rising) for rising in (False, True)]
    return np.array(curves), np.array(constants), np.array(covered)


@_compiled
def _read(curves: Floats, row: np.integer, fraction: float) -> float:
    place = min(max(fraction, 0.0), 1 - 1e-9) * (_TABLE_POINTS - 1)
    below = int(place)
    return curves[row, below] + (place - below) * (curves[row, below + 1] - curves[row, below])


@_compiled
def _at_flow(curves: Floats, row: np.integer, flow_lps: float) -> float:
    return _read(curves, row, abs(flow_lps) / _LARGEST_LPS)


@_compiled
def _tube_limit(curves: Floats, transmural_cmh2o: float) -> float:
    low, high = _TRANSMURAL_CMH2O
    return _read(curves, _LIMIT, (transmural_cmh2o - low) / (high - low))


@_compiled
def _setpoint(
    curves: Floats,
    rig: Floats,
    covered: Floats,
    peak_lps: float,
    limit_lps: float,
    closing_cmh2o: float,
    mask_cmh2o: float,
    chamber_cmh2o: float,
    narrows_next: bool,
    follows_airway: bool,
) -> float:
    """Return the chamber pressure at which the tube passes what the airway would.

    An open tube that ``follows_airway`` waits at the airway's closing pressure, so that a sudden fall of the mask
    pressure obstructs it at once.
    """
    if limit_lps <= 0:
        level = max(closing_cmh2o, mask_cmh2o + _SEAL_CMH2O) - rig[_CLOSING_OFFSET]
    elif limit_lps < OPEN_HEADROOM * peak_lps:
        dependence = 1 + rig[_EFFORT_DEPENDENCE] * max(peak_lps - limit_lps, 0.0)
        level = mask_cmh2o - _at_flow(curves, _INSPIRATORY_NEED, limit_lps * dependence)
    else:
        needed = _at_flow(curves, _INSPIRATORY_NEED, max(OPEN_HEADROOM * peak_lps, LEAST_OPEN_LPS))
        level = mask_cmh2o - needed - OPEN_SPARE_CMH2O  # which leaves the regulator a short way to go
        if not narrows_next:
            level = min(level, closing_cmh2o - rig[_CLOSING_OFFSET]) if follows_airway else -np.inf
            if level <= rig[_CHAMBER_MIN]:
                return rig[_CHAMBER_MIN]
    reached = max(covered[int(level > chamber_cmh2o), round(_ARRIVAL_S * RATE_HZ)], 1 / MOST_OVERDRIVEN)
    return min(max(chamber_cmh2o + (level - chamber_cmh2o) / reached, rig[_CHAMBER_MIN]), rig[_CHAMBER_MAX])


@_compiled
def _expected_flow(curves: Floats, free: Floats, transmural: Floats, limit_lps: float, flow: Floats) -> float:
    """Fill ``flow`` with what passes of the ``free`` breath, with as much out as came in. Return the mean inflow."""
    came = went = 0.0
    for i in range(len(free)):
        flow[i] = min(free[i], limit_lps, _tube_limit(curves, transmural[i]))
        came += max(flow[i], 0.0)
        went += max(-flow[i], 0.0)
    for i in range(len(free)):
        if flow[i] < 0:
            flow[i] *= came / went
    return came / len(free)


@_compiled
def _effort(curves: Floats, rig: Floats, free: Floats, flow: Floats, transmural: Floats, pmus: Floats) -> None:
    """Fill ``pmus`` by the lung's equation for ``flow``, and pull as for ``free`` where the airway limits it."""
    most_missing, volume, missing_volume = 1e-9, 0.0, 0.0
    for i in range(len(free)):
        most_missing = max(most_missing, free[i] - flow[i])
    for i in range(len(free)):
        pulled, missing = (free[i], free[i] - flow[i]) if free[i] > 0 else (flow[i], 0.0)
        drop = _at_flow(curves, _DROP, pulled)
        # Expiration must push a narrow tube open.
        drop = drop if pulled >= 0 else -max(drop, _at_flow(curves, _EXPIRATORY_NEED, pulled) - transmural[i])
        stretch_l = volume + flow[i] / (2 * RATE_HZ) + missing_volume * missing / most_missing
        pmus[i] = -(stretch_l / rig[_COMPLIANCE] + rig[_RESISTANCE] * pulled + drop)
        volume += flow[i] / RATE_HZ
        missing_volume += missing / RATE_HZ


@_compiled
def _wait_until_shut(curves: Floats, transmural: Floats, pmus: Floats) -> None:
    """Delay an attempt while the tube is still closing, so that an apnea begins without a last sip of air."""
    waited = 0
    while waited < len(pmus) and _tube_limit(curves, transmural[waited]) > _SHUT_LPS:
        waited += 1
    for i in range(len(pmus) if waited else 0):
        pmus[i] *= min(max((i - waited) / RATE_HZ / _EFFORT_RISE_S, 0.0), 1.0)


@njit(cache=True)
def actuate(
    curves: Floats,
    rig: Floats,
    covered: Floats,
    shape: Floats,
    size: float,
    limit_lps: float,
    closing_cmh2o: float,
    mask_cmh2o: float,
    chamber_cmh2o: float,
    narrows_next: bool,
    follows_airway: bool,
    free: Floats,
    pmus: Floats,
) -> tuple[float, float, float]:
    """Fill ``free`` with ``shape`` at its ``size``, and ``pmus`` with the effort for it behind the airway's limit.

    Return the chamber's setpoint, where the chamber will be at the cycle's end, and the mean inflow to be expected.
    """
    count, peak_lps = len(shape), -np.inf
    for i in range(count):
        free[i] = shape[i] * size
        peak_lps = max(peak_lps, free[i])
    airway = (limit_lps, closing_cmh2o, mask_cmh2o, chamber_cmh2o, narrows_next, follows_airway)
    setpoint = _setpoint(curves, rig, covered, peak_lps, *airway)
    step, rising = setpoint - chamber_cmh2o, int(setpoint > chamber_cmh2o)
    transmural, flow = np.empty(count), np.empty(count)
    for i in range(count):
        transmural[i] = mask_cmh2o - (chamber_cmh2o + step * covered[rising, i])
    inflow_lps = _expected_flow(curves, free, transmural, max(limit_lps, 0.0), flow)
    _effort(curves, rig, free, flow, transmural, pmus)
    if limit_lps <= 0:
        _wait_until_shut(curves, transmural, pmus)
    return setpoint, chamber_cmh2o + step * covered[rising, count], inflow_lps


@njit(cache=True)
def sense(
    samples: NDArray[np.float32], inspiration: int, seal_cmh2o: float
) -> tuple[float, float, float, float, float]:
    """Return a cycle's mean inflow, and its mask pressure: in mid-inspiration, lowest, highest, mean over the seal.

    Flow and pressure are taken over a quarter of a second, so that a device's test oscillation is not felt. The lowest
    is outside inspiration, where a blower does not give way to the breath. Lost samples give NaN.
    """
    came = flow = pressure = total = above_seal = 0.0
    lowest, highest = np.inf, -np.inf
    for i in range(len(samples)):
        flow += samples[i, 0] - (samples[i - 5, 0] if i >= 5 else 0.0)
        pressure += samples[i, 1] - (samples[i - 5, 1] if i >= 5 else 0.0)
        came += 0.0 if flow < 0 else flow / 5
        total += samples[i, 1]
        above_seal += 0.0 if samples[i, 1] < seal_cmh2o else samples[i, 1] - seal_cmh2o
        if i >= 4:
            highest = max(highest, pressure / 5)
            lowest = min(lowest, pressure / 5) if flow / 5 < INSPIRING_LPS else lowest
    middle, count = samples[inspiration // 4 : max(3 * inspiration // 4, inspiration // 4 + 1), 1], len(samples)
    lowest = lowest if lowest < np.inf else total / count
    return came / count, middle.mean() if len(middle) else np.nan, lowest, highest, above_seal / count
