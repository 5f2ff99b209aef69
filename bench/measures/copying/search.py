"""One search for a device's rules: scipy's basin hopping, with its least squares in each basin."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, basinhopping
from threadpoolctl import threadpool_limits

from bench.measures.copying.descent import descend
from bench.measures.copying.hops import Hops
from bench.measures.copying.problem import Baselines, Candidate, Problem
from bench.measures.copying.space import Axes
from polygraph.recording import Floats

# The first of these move after every hop, to make up for what it changed. A full descent moves the second too.
_STEPS_AND_RATES = ("step_cmh2o", "cmh2o_per_min", "later_cmh2o_per_min", "fraction_per_min")
_ALWAYS_IN_USE = (*_STEPS_AND_RATES, "flow_under", "lag_s")
# A number this near its default is put back to it, which spares the descents an axis.
_NEGLIGIBLE = 0.015
# After a first short descent, a hop is given up if it still costs this much more than the best.
_HOPELESS = 5.0


class Search:
    """One chain of hops. Its position is a point with the two baselines' places after it."""

    def __init__(
        self, problem: Problem, seed: list[int], rivals: Sequence[Candidate] = (), falls: bool = False
    ) -> None:
        """With ``falls``, only the holds and the fall are drawn anew."""
        self._problem, self._random = problem, np.random.default_rng(seed)
        hops = Hops(problem, rivals, self._random)
        self._hops, self._turn = hops.of_falls() if falls else hops.shuffled(), 0
        self._steps_and_rates, self._always = (problem.space.named(*n) for n in (_STEPS_AND_RATES, _ALWAYS_IN_USE))
        self._best_cost, self._moved = np.inf, self._always

    def settled(self, point: Floats, baselines: Baselines) -> Candidate:
        """Return the bottom of the basin, along every axis that is in use."""
        return descend(self._problem, point, baselines, 10, self._in_use(point))

    def run(self, start: Candidate, hops: int) -> Candidate:
        self._best_cost, self._moved = start.cost, self._in_use(start.point)
        with threadpool_limits(1):
            position = basinhopping(
                lambda position: self._problem.cost(*_parts_of(position)),
                np.append(start.point, start.baselines),
                hops,
                minimizer_kwargs={"method": self._settle},
                take_step=self._hop,
                seed=self._random,
            ).x
            return self.settled(*_parts_of(position))

    def _in_use(self, point: Floats) -> Axes:
        return (point != self._problem.space.default) | self._always

    def _hop(self, position: Floats) -> Floats:
        hop, self._turn = self._hops[self._turn % len(self._hops)], self._turn + 1
        point, baselines, moved = hop(Candidate(self._best_cost, *_parts_of(position)))
        self._moved = self._steps_and_rates | moved & self._in_use(point)
        return np.append(point, baselines)

    def _settle(self, cost: object, position: Floats, **unused: Any) -> OptimizeResult:
        found, default = descend(self._problem, *_parts_of(position), 2, self._moved), self._problem.space.default
        if found.cost < self._best_cost + _HOPELESS:
            point = np.where((np.abs(found.point - default) < _NEGLIGIBLE) & ~self._always, default, found.point)
            steps = 4 if found.cost < self._best_cost - 1 else 2
            found = descend(self._problem, point, found.baselines, steps, self._in_use(point))
        self._best_cost = min(self._best_cost, found.cost)
        return OptimizeResult(x=np.append(found.point, found.baselines), fun=found.cost, success=True)


def _parts_of(position: Floats) -> tuple[Floats, Baselines]:
    return position[:-2], (round(position[-2]), round(position[-1]))
