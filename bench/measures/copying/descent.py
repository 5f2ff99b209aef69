"""The way down into one basin of the cost, by scipy's Levenberg-Marquardt."""

import math

import numpy as np
from scipy.optimize import leastsq

from bench.measures.copying.problem import Baselines, Candidate, Problem
from bench.measures.copying.space import Axes
from polygraph.recording import Floats

_FIRST_STEP = 0.25


def descend(problem: Problem, point: Floats, baselines: Baselines, steps: int, moved: Axes) -> Candidate:
    """Return the best rules near ``point``, along the axes that may be ``moved``.

    In place of thousands of residuals, the optimiser gets a few that have the cost's value, slope and curvature.
    """
    axes = np.flatnonzero(moved)
    # The optimiser asks for the same place several times.
    tried: dict[bytes, Candidate] = {}
    jacobians: dict[bytes, Floats] = {}

    def at(shift: Floats) -> Candidate:
        if (key := shift.tobytes()) not in tried:
            placed = point.copy()
            placed[axes] = np.clip(point[axes] + shift, 0, 1)
            tried[key] = Candidate(problem.cost(placed, baselines), placed, baselines)
        return tried[key]

    def residuals(shift: Floats) -> Floats:
        return np.append(math.sqrt(2 * at(shift).cost), np.zeros(len(axes)))

    def jacobian(shift: Floats) -> Floats:
        if (key := shift.tobytes()) not in jacobians:
            jacobians[key] = _jacobian(problem, at(shift), axes)
        return jacobians[key]

    start = np.zeros(len(axes))
    leastsq(residuals, start, (), jacobian, True, ftol=1e-4, maxfev=steps + 1, factor=_FIRST_STEP, diag=start + 1)
    return min(tried.values(), key=lambda candidate: candidate.cost)


def _jacobian(problem: Problem, here: Candidate, axes: np.ndarray) -> Floats:
    """The first row gives the slope, and the rest the curvature. An axis that presses against its end has neither."""
    slope, curvature = problem.slope_and_curvature(here.point, here.baselines, axes)
    free = np.where(slope > 0, here.point[axes] > 0, here.point[axes] < 1)
    first = slope * free / math.sqrt(2 * here.cost)
    values, vectors = np.linalg.eigh(curvature * np.outer(free, free) - np.outer(first, first))
    return np.vstack([first, (vectors * np.sqrt(np.maximum(values, 1e-6))).T])
