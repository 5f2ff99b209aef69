"""One chamber setpoint for each cycle, and the pressure that the regulator makes of them."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from polygraph.calibration import Calibration, Regulator
from polygraph.planning.contract import Demand
from polygraph.planning.grid import Grid
from polygraph.planning.margins import LEAST_OPEN_LPS, MOST_OVERDRIVEN, OPEN_HEADROOM, OPEN_SPARE_CMH2O
from polygraph.recording import Floats
from polygraph.schedule import RATE_HZ

# Under a rate limit a larger step is no faster, so a step only aims for this fraction of what the largest would do.
_WORTH_OVERDRIVING = 0.95
# How far an overshoot may carry the chamber past its limits. The player stops a run at twice this.
_OVERSHOOT_ALLOWED_CMH2O = 1.0
# How far into an inspiration a rising chamber is to have arrived, a falling one, and a falling one to be half way.
_RISEN_BY, _FALLEN_BY, _HALF_FALLEN_BY = 0.4, 0.7, 0.25

_SIZE_CMH2O, _SIZES = 0.25, 240
_SETTLED_S = 16.0


def level_for(flow_lps: Floats, calibration: Calibration) -> Floats:
    """Return the chamber pressure that limits inspiration to a flow."""
    mask = calibration.mask_pressure_cmh2o - calibration.source_resistance_cmh2o_per_lps * flow_lps
    return mask - calibration.inspiration.needed_for(flow_lps)


def flow_limit(chamber_cmh2o: Floats, flow_lps: Floats, calibration: Calibration) -> Floats:
    """Return the most that can be inspired, while about ``flow_lps`` flows."""
    mask = calibration.mask_pressure_cmh2o - calibration.source_resistance_cmh2o_per_lps * flow_lps
    return calibration.inspiration.at(mask - chamber_cmh2o)


class _Steps:
    """A regulator's response as a table, with a row for each step from far down to far up and a column a sample."""

    def __init__(self, regulator: Regulator) -> None:
        self._sizes = np.arange(_SIZES + 1) * _SIZE_CMH2O
        time_s = np.arange(round(_SETTLED_S * RATE_HZ)) / RATE_HZ
        down, up = (regulator.covered(time_s, rising, self._sizes[:, None]) for rising in (False, True))
        self.covered = np.concatenate([down[:0:-1], up])
        self.last = len(time_s) - 1
        self.overshoot = np.maximum(self.covered.max(axis=1) - 1, 0).tolist()
        self._moved = [np.maximum.accumulate(way.T * self._sizes, axis=1) for way in (down, up)]

    @staticmethod
    def row(step_cmh2o: float) -> int:
        size = min(max(round(abs(step_cmh2o) / _SIZE_CMH2O), 1), _SIZES)
        return _SIZES + size if step_cmh2o > 0 else _SIZES - size

    def to_move(self, distance_cmh2o: float, sample: int) -> float:
        """Return the step that has moved the chamber by a distance at this sample, or that comes nearest."""
        moved, distance = self._moved[distance_cmh2o > 0][min(sample, self.last)], abs(distance_cmh2o)
        reach = moved[min(int(MOST_OVERDRIVEN * distance / _SIZE_CMH2O) + 1, _SIZES)]
        step = max(float(np.interp(min(distance, _WORTH_OVERDRIVING * reach), moved, self._sizes)), 0.5 * distance)
        step = step if reach > 0.5 * distance else max(step, distance)
        return step if distance_cmh2o > 0 else -step


_steps_of = lru_cache(maxsize=4)(_Steps)


class _Chamber:
    """The chamber's pressure from one trigger to the next, starting from room pressure."""

    def __init__(self, calibration: Calibration) -> None:
        self.now, self.steps = 0.0, _steps_of(calibration.regulator)
        self.low, self.high = calibration.chamber_min_cmh2o, calibration.chamber_max_cmh2o

    def follow(self, setpoint: float, samples: int) -> int:
        """Go through one cycle, and return the row of its step."""
        row = self.steps.row(setpoint - self.now)
        self.now += (setpoint - self.now) * self.steps.covered.item(row, min(samples, self.steps.last))
        return row

    def allowed(self, setpoint: float) -> float:
        """Return the nearest setpoint that keeps the chamber within its limits, overshoot included."""
        setpoint = min(max(setpoint, self.low), self.high)
        furthest = setpoint + (setpoint - self.now) * self.steps.overshoot[self.steps.row(setpoint - self.now)]
        within = min(max(furthest, self.low - _OVERSHOOT_ALLOWED_CMH2O), self.high + _OVERSHOOT_ALLOWED_CMH2O)
        return setpoint + within - furthest

    def arriving(self, level: float, sample: int) -> float:
        """Return the setpoint that brings the chamber to a level by this sample of the cycle."""
        return self.now + self.steps.to_move(level - self.now, sample)


def plain_setpoints(grid: Grid, levels: Floats, calibration: Calibration) -> Floats:
    """Return ``levels`` as setpoints, changed only where the regulator would overshoot the chamber's limits."""
    chamber, setpoints = _Chamber(calibration), []
    for level, samples in zip(levels.tolist(), grid.lengths.tolist(), strict=True):
        setpoints.append(chamber.allowed(level))
        chamber.follow(setpoints[-1], samples)
    return np.array(setpoints)


def lead_setpoints(
    demand: Demand, levels: Floats, inspiration_s: tuple[Floats, Floats], flow_lps: Floats, calibration: Calibration
) -> Floats:
    """Return setpoints that bring a slow chamber to ``levels`` while each breath is still being drawn.

    A limited cycle is overdriven so as to arrive in time. The open cycle before an obstructed one opens the tube no
    further than its own flow needs, which leaves a short way to go.
    """
    grid, (start_s, length_s) = demand.grid, inspiration_s
    obstructed = demand.limited | demand.closed
    before_obstruction = ~obstructed & np.append(obstructed[1:], False)
    half_way = level_for(grid.max(flow_lps) / 2, calibration)
    risen, fallen, half_fallen = (
        np.rint((start_s + fraction * length_s) * RATE_HZ).astype(int).tolist()
        for fraction in (_RISEN_BY, _FALLEN_BY, _HALF_FALLEN_BY)
    )

    chamber, setpoints = _Chamber(calibration), []
    for k, (level, samples) in enumerate(zip(levels.tolist(), grid.lengths.tolist(), strict=True)):
        if demand.limited[k] and level > chamber.now:
            level = chamber.arriving(level, risen[k])
        elif demand.limited[k]:
            early = chamber.arriving(float(half_way[k]), half_fallen[k]) if half_way[k] < chamber.now else level
            level = min(chamber.arriving(level, fallen[k]), early)
        elif before_obstruction[k]:
            level = _just_open(chamber, flow_lps[grid.bounds[k] : grid.bounds[k + 1]], calibration)
        setpoints.append(chamber.allowed(level))
        chamber.follow(setpoints[-1], samples)
    return np.array(setpoints)


def _just_open(chamber: _Chamber, flow_lps: Floats, calibration: Calibration) -> float:
    """Return the highest setpoint that has the tube open for each sample of one cycle's flow."""
    needed = level_for(np.maximum(OPEN_HEADROOM * flow_lps, LEAST_OPEN_LPS), calibration) - OPEN_SPARE_CMH2O
    late = (flow_lps > LEAST_OPEN_LPS / 2) & (needed < chamber.now)
    step = float(needed.min()) - chamber.now
    if not late.any():
        return chamber.now + step / (1 + (step > 0) * chamber.steps.overshoot[chamber.steps.row(step)])
    samples: NDArray[np.intp] = np.flatnonzero(late).clip(max=chamber.steps.last)
    covered = chamber.steps.covered[chamber.steps.row(step), samples]
    return float(min(needed.min(), chamber.now + np.min((needed[late] - chamber.now) / np.maximum(covered, 0.02))))


def chamber_pressure(grid: Grid, setpoints: Floats, calibration: Calibration) -> Floats:
    """Return the chamber's pressure at every sample, starting from room pressure."""
    chamber, at_start, rows = _Chamber(calibration), [], []
    for setpoint, samples in zip(setpoints.tolist(), grid.lengths.tolist(), strict=True):
        at_start.append(chamber.now)
        rows.append(chamber.follow(setpoint, samples))
    covered = chamber.steps.covered[grid.spread(rows), np.minimum(grid.position, chamber.steps.last)]
    return grid.spread(at_start) + grid.spread(setpoints - at_start) * covered
