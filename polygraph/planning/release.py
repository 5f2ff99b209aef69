"""Starting the cycle that ends an obstruction early, so that a slow chamber has opened the tube when its breath comes.

A cycle has one setpoint, which goes out at its trigger. The breath stays where it was recorded; only the trigger moves,
back into the end of the obstructed cycle's expiration.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from polygraph.calibration import Calibration
from polygraph.planning.balance import balance_by_shift
from polygraph.planning.chamber import level_for
from polygraph.planning.contract import Demand
from polygraph.planning.grid import Grid, ratio
from polygraph.recording import Floats
from polygraph.schedule import RATE_HZ

EARLIEST_S = 2.5
# The tube is to pass this many times the flow, from where a breath reaches this fraction of its peak.
_RELEASE_HEADROOM, _NEAR_PEAK = 1.15, 0.8
# The chamber is not waited for once it has made this fraction of its step.
_ARRIVED = 0.85
# An apnea's last cycle is left open if it is short and the chamber would otherwise be this late.
_LATE_ENOUGH_S = 0.25
# A limited cycle keeps this many times its inspiration. A closed one keeps half its length, and its attempt is made
# shorter. Both keep at least this long.
_KEPT_INSPIRATIONS, _KEPT_S = 1.6, 1.5


def released_early(demand: Demand, follows_on: NDArray[np.bool_], calibration: Calibration) -> Demand:
    """Return the demand with its cycles cut anew, each with equal volumes and the amplitude that it had.

    ``follows_on`` is false for a cycle that comes after left-out time, and so has nothing to start in.
    """
    obstructed = demand.limited | demand.closed
    releasing = follows_on & ~obstructed & np.append(False, obstructed[:-1])
    if not releasing.any():
        return demand
    late, spare = np.zeros(len(releasing), int), np.roll(_spare_samples(demand), 1)
    late[releasing] = _samples_late(demand, releasing, calibration)
    given_up = np.roll(late > spare + _LATE_ENOUGH_S * RATE_HZ, -1) & _is_short_end_of_apnea(demand)
    early = np.where(np.roll(given_up, 1), 0, np.minimum(late, spare))
    return _started_early(replace(demand, closed=demand.closed & ~given_up), early)


def _spare_samples(demand: Demand) -> NDArray[np.int64]:
    """Return how much of its end each obstructed cycle can give to the next."""
    lengths = demand.grid.lengths
    kept_s = np.where(demand.closed, lengths / RATE_HZ / 2, _KEPT_INSPIRATIONS * demand.ti_s)
    kept = np.ceil(np.maximum(kept_s, _KEPT_S) * RATE_HZ).astype(int)
    return (lengths - kept).clip(0, round(EARLIEST_S * RATE_HZ))


def _is_short_end_of_apnea(demand: Demand) -> NDArray[np.bool_]:
    """Return the closed cycles that may be given up whole to the opening of the tube."""
    return demand.closed & np.append(False, demand.closed[:-1]) & (demand.grid.lengths <= EARLIEST_S * RATE_HZ)


def _started_early(demand: Demand, early: NDArray[np.int64]) -> Demand:
    if not early.any():
        return demand
    grid = demand.grid
    moved = Grid(grid.bounds - np.append(early, 0))
    flow = _balanced_again(moved, demand.flow_lps, moved.lengths != grid.lengths, grid.amplitude(demand.flow_lps))
    ti_s = np.where(demand.closed, demand.ti_s * moved.lengths / grid.lengths, demand.ti_s)
    return replace(demand, grid=moved, flow_lps=flow, ti_s=ti_s)


def _samples_late(demand: Demand, releasing: NDArray[np.bool_], calibration: Calibration) -> NDArray[np.int64]:
    """Return by how much the chamber would be late for the top of each ``releasing`` breath."""
    grid, peak = demand.grid, demand.grid.max(demand.flow_lps)
    before = np.roll(np.where(demand.closed, demand.closed_cmh2o, level_for(peak, calibration)), 1)[releasing]
    step = np.maximum(before - calibration.chamber_min_cmh2o, 1.0)
    near_peak = demand.flow_lps >= grid.spread(_NEAR_PEAK * peak)
    peak_at = grid.min(np.where(near_peak, grid.position, grid.lengths.max()))[releasing]
    needed = np.minimum(
        (before - level_for(_RELEASE_HEADROOM * _NEAR_PEAK * peak[releasing], calibration)) / step, _ARRIVED
    )
    time_s = np.arange(round(2 * EARLIEST_S * RATE_HZ)) / RATE_HZ
    on_the_way = calibration.regulator.covered(time_s, False, step[:, None]) < needed[:, None]
    return np.maximum(np.logical_and.accumulate(on_the_way, axis=1).sum(axis=1) - peak_at, 0)


def _balanced_again(grid: Grid, flow_lps: Floats, changed: NDArray[np.bool_], amplitude: Floats) -> Floats:
    part, samples = Grid.of_lengths(grid.lengths[changed]), grid.spread(changed)
    balanced, flow = balance_by_shift(part, flow_lps[samples]), flow_lps.copy()
    flow[samples] = balanced * part.spread(ratio(amplitude[changed], part.amplitude(balanced)))
    return flow
