"""The person's calm breathing through an open airway: their own shapes, pace and variability."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from polygraph.patient.ventilation import Breathing
from polygraph.planning.balance import match_expiration
from polygraph.planning.grid import Grid, ratio
from polygraph.recording import Floats

_POINTS = 33
_PHASE = np.linspace(0, 1, _POINTS)
# An open inspiration is an arch that leans by one of these powers. One this far from all of them is something else.
_LEANS, _MISSHAPEN = (0.75, 0.87, 1.0, 1.15, 1.3), 0.2
_SHAPES, _BREATHS_IN_A_SHAPE = 12, 12
_FEWEST_BREATHS = 3
# A longer cycle is partly a longer pause: its inspiration and its volume grow by these powers of its length.
_TI_POWER, _VOLUME_POWER = 0.6, 0.7
_DUTY = (0.33, 0.48)
# Variability is taken from the steadiest third of the night's runs of this many breaths.
_RUN, _STEADIEST = 20, 1 / 3
# A night that is never calm has no such runs, and a cannula adds scatter of its own. On four nights of real CPAP
# cards, one breath typically differs from the last by 5 % to this.
_LARGEST_STEP = 0.096
_ASSUMED_SPREAD, _FURTHEST = 0.1, 0.5


class Calm(NamedTuple):
    """``flow_lps`` moves exactly eupnea in every cycle. ``size`` is the fraction of that which each calm breath has.

    ``own_shape`` and ``own_spread`` are false where the night had too few calm breaths to learn from.
    """

    flow_lps: Floats
    size: Floats
    spread: float
    own_shape: bool
    own_spread: bool


def calm_breathing(
    cycles: pd.DataFrame, grid: Grid, breathing: Breathing, eupnea_lps: float, rng: np.random.Generator
) -> Calm:
    """Return a calm breath for every cycle of the night."""
    ordinary = (cycles["breath"] & (cycles["kind"] == "normal") & cycles["asleep"]).to_numpy()
    pace = grid.lengths / cycles["usual"].to_numpy()
    chosen = _open_breaths(cycles, grid, breathing, ordinary & (np.abs(pace - 1) < 0.3))
    own_shape = len(chosen) >= _FEWEST_BREATHS
    inward, outward, duty = _own_shapes(chosen) if own_shape else _plain_shape()

    shape = rng.integers(len(duty), size=len(cycles))
    ti = np.minimum(duty[shape] * grid.lengths * pace ** (_TI_POWER - 1), 0.55 * grid.lengths)
    flow = _laid_out(grid, inward, outward, shape, ti) * eupnea_lps

    scatter = _own_scatter(breathing.ventilation * pace ** (1 - _VOLUME_POWER), ordinary)
    noise = np.resize(scatter, len(cycles)) if len(scatter) else rng.normal(0, _ASSUMED_SPREAD, len(cycles))
    size = np.exp(noise) * pace ** (_VOLUME_POWER - 1)
    size /= np.average(size, weights=grid.lengths)
    return Calm(flow, size, float(noise.std()), own_shape, len(scatter) > 0)


def _open_breaths(cycles: pd.DataFrame, grid: Grid, breathing: Breathing, candidates: NDArray[np.bool_]) -> Floats:
    """Return the breaths that most surely met an open airway: full, round and silent, and out through the nose.

    A row holds the inspiration and the expiration, each with a mean of 1, and the inspiration's fraction of the cycle.
    """
    flow, size = breathing.balanced_lps, breathing.ventilation
    inward = flow > 0.1 * grid.spread(grid.max(flow))
    start = np.maximum(grid.min(np.where(inward, grid.position, grid.bounds[-1])) - 1, 0)
    stop = grid.max(np.where(inward, grid.position, 0)) + 1
    duty, valley = (stop - start) / grid.lengths, ratio(-grid.min(flow), grid.max(flow))
    (rows,) = np.nonzero(candidates & (size > 0.8) & (size < 2.2) & (duty > 0.2) & (duty < 0.6) & (valley < 1.7))

    def stretched(first: NDArray, last: NDArray, sign: int) -> Floats:
        at = (grid.starts + first)[rows, None] + _PHASE * (last - first)[rows, None]
        part = np.maximum(sign * np.interp(at, np.arange(len(flow)), flow), 0)
        return ratio(part, part.mean(axis=1, keepdims=True), 1.0)

    into, out = stretched(start, stop, 1), stretched(stop, grid.lengths - 1, -1)
    arches = np.abs(np.sin(np.pi * _PHASE ** np.array(_LEANS)[:, None])) ** 0.8
    misfit = (into[:, None] - arches / arches.mean(axis=1, keepdims=True)).std(axis=2).min(axis=1)
    suspect = (cycles["flow_limitation"].fillna(0) + cycles["snoring"]).to_numpy(float)[rows]
    count = min(max(len(rows) // 4, _FEWEST_BREATHS), _SHAPES * _BREATHS_IN_A_SHAPE)
    best = np.argsort(misfit / _MISSHAPEN + suspect, kind="stable")[:count]
    return np.column_stack([into, out, duty[rows]])[np.sort(best[misfit[best] < _MISSHAPEN])]


def _own_shapes(breaths: Floats) -> tuple[Floats, Floats, Floats]:
    """Average the breaths in groups from all over the night, which keeps the person's shape and loses the noise."""
    groups = max(len(breaths) // _BREATHS_IN_A_SHAPE, 1)
    means = np.array([breaths[first::groups].mean(axis=0) for first in range(groups)])
    inward, outward = means[:, :_POINTS], means[:, _POINTS:-1]
    inward[:, [0, -1]] = outward[:, [0, -1]] = 0
    return inward, outward, means[:, -1].clip(*_DUTY)


def _plain_shape() -> tuple[Floats, Floats, Floats]:
    """A round inspiration, and an expiration that peaks early and dies away."""
    return np.sin(np.pi * _PHASE)[None] ** 0.8, (_PHASE * (1 - _PHASE) ** 3)[None], np.array([0.4])


def _laid_out(grid: Grid, inward: Floats, outward: Floats, shape: NDArray, ti: Floats) -> Floats:
    """Stretch each cycle's shape over it, with a mean inspired flow of 1 and as much going out as came in."""
    ti, length = grid.spread(ti), grid.spread(grid.lengths)
    phase = np.where(grid.position < ti, grid.position / ti, 1 + (grid.position - ti) / (length - ti))
    table = np.hstack([inward[:, :-1], -outward])
    flow = np.interp(grid.spread(shape) * table.shape[1] + phase * (_POINTS - 1), np.arange(table.size), table.ravel())
    return match_expiration(grid, flow) * grid.spread(grid.lengths / grid.sum(np.maximum(flow, 0)))


def _own_scatter(size: Floats, ordinary: NDArray[np.bool_]) -> Floats:
    """Return the logarithm of each breath over its run's median, for the steadiest runs without an event."""
    whole = len(size) // _RUN * _RUN
    usable = (ordinary & (size > 0.2))[:whole].reshape(-1, _RUN).all(axis=1)
    runs = np.log(size[:whole].reshape(-1, _RUN)[usable])
    if len(runs) < _FEWEST_BREATHS:
        return np.empty(0)
    runs -= np.median(runs, axis=1, keepdims=True)
    scatter = runs.std(axis=1)
    steadiest = runs[scatter <= np.quantile(scatter, _STEADIEST)].clip(-_FURTHEST, _FURTHEST)
    return steadiest.ravel() * _LARGEST_STEP / max(np.median(np.abs(np.diff(steadiest))), _LARGEST_STEP)
