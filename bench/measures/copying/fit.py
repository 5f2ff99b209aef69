"""The fit of a device's rules.

Several searches run side by side and borrow rules from each other, and the poorer ones are dropped as they go.
"""

from operator import attrgetter

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from bench.measures.copying.problem import Candidate, Evidence, Problem
from bench.measures.copying.search import Search
from bench.measures.copying.starts import starts
from hardware.devices.copy.rules import Rules

# For each round, how many of the best searches go on, and for how many hops.
ROUNDS = ((8, 70), (6, 100), (4, 130), (2, 200))
_FALL_HOPS = 30
# A longer set of runs gets fewer hops, so that the fit takes about as long.
_FULL_EFFORT_STEPS = 1800


def fit_rules(evidence: Evidence, seed: int = 0, jobs: int = 1) -> Rules:
    """Return the rules that best give the logged pressure. ``jobs`` processes find the same rules sooner."""
    problem, cost = Problem(evidence), attrgetter("cost")
    effort = min(_FULL_EFFORT_STEPS / sum(len(weights) for _, weights in evidence), 1.0)
    with threadpool_limits(1), Parallel(min(jobs, ROUNDS[0][0]), max_nbytes=None) as parallel:
        found = starts(evidence, problem, ROUNDS[0][0], min(ROUNDS[0][1], _FALL_HOPS), seed)
        for stage, (count, hops) in enumerate(ROUNDS):
            found.sort(key=cost)
            searches = [Search(problem, [seed, stage, number], found if stage else ()) for number in range(count)]
            found = parallel(
                delayed(search.run)(start, max(round(effort * hops), 1))
                for search, start in zip(searches, found, strict=False)
            )
        return problem.rules(_simplified(problem, min(found, key=cost))).tidied()


def _simplified(problem: Problem, best: Candidate) -> Candidate:
    """Put each number back to the usual where that costs next to nothing, so that the file shows only real rules."""
    cost, point, baselines = best
    for axis in range(len(point)):
        plainer = np.where(np.arange(len(point)) == axis, problem.prior.usual(point[None])[0], point)
        if plainer[axis] != point[axis] and (after := problem.cost(plainer, baselines)) <= cost + 0.1:
            cost, point = after, plainer
    return Candidate(cost, point, baselines)
