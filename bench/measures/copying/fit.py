"""The search for a device's rules: scipy's basin hopping, with its least squares in each basin.

A hop draws one rule anew, because a device's rules add up nearly independently, and each has several local minima.
"""

from concurrent.futures import ThreadPoolExecutor
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult, basinhopping
from threadpoolctl import threadpool_limits

from bench.measures.copying.problem import BASELINES, Candidate, Evidence, Problem
from hardware.devices.copy.rules import Apnea, Fall, FlowLimitation, Hypopnea, Rules, Snoring
from polygraph.recording import Floats

# For each round, how many of the best searches go on, and for how many hops.
ROUNDS = ((6, 18), (4, 18), (2, 27))
# A longer set of runs gets fewer hops, so that the fit takes about as long.
_FULL_EFFORT_STEPS = 1800

# Every response has a step to begin with, since the other numbers of one without a step have no slope.
_FIRST_GUESS = Rules(
    obstructive_apnea=Apnea(step_cmh2o=0.7, hold_s=120, up_to_cmh2o=17),
    hypopnea=Hypopnea(step_cmh2o=0.3, hold_s=120, up_to_cmh2o=17),
    flow_limitation=FlowLimitation(threshold=11, flat=14, step_cmh2o=0.05, hold_s=60, up_to_cmh2o=17),
    snoring=Snoring(step_cmh2o=0.1, hold_s=60, up_to_cmh2o=17),
    fall=Fall(cmh2o_per_min=0.05, later_cmh2o_per_min=0.05, fraction_per_min=0.02, lasting_fraction_per_min=0.01),
)
_FIRST_PULL_S = 60.0
# The first round leaves these at their defaults. Free from the start, they would patch up a wrong main rule.
_REFINEMENTS = (
    *("irregular_breathing", "leak", "ramp_s", "count_restarts", "grows_per_repeat", "smaller_at_20", "or_up_by_cmh2o"),
    *("obstructive_if_ended_by", "obstructive_if_limited", "includes_any_without_flow", "drop_cmh2o", "for_s"),
    *("scooped", "small", "long", "shallow", "needs_event", "event_within_s", "rebound_cmh2o", "most_pending_cmh2o"),
)
# What each hop draws anew, by the names of sections or of numbers.
_HOPS = (
    ("fall", "hold_s", "lasting"),
    ("obstructive_apnea", "taken_as_obstructive", "bars_rise_s"),
    ("hypopnea",),
    ("flow_limitation",),
    ("snoring",),
    ("central_apnea", "leak", "irregular_breathing", "limits"),
    ("rise", "lockout_s", "count", "within_s"),
    ("up_to_cmh2o", "smaller_at_20", "at_most_cmh2o", "hold_at_limit_s", "hold_s"),
    ("obstructive_apnea", "hypopnea", "taken_as_obstructive"),
)
# These move after every hop, to make up for what it changed.
_ALWAYS_MOVED = ("step_cmh2o", "threshold", "lasting", "fall")
_EVENT_THRESHOLDS = ("flow_under", "for_s")
_FIRST_GROUPS = 5
_DRAWS, _SHORTLIST = 60, 3


def fit_rules(evidence: Evidence, seed: int = 0, jobs: int = 1) -> Rules:
    """Return the rules that best give the logged pressure. ``jobs`` threads find the same rules sooner."""
    problem = Problem(evidence)
    effort = min(_FULL_EFFORT_STEPS / sum(len(fitted) for _, fitted in evidence), 1.0)
    with threadpool_limits(1), ThreadPoolExecutor(jobs) as threads:
        found = list(threads.map(lambda number: _first(problem, seed, number), range(ROUNDS[0][0])))
        for stage, (count, hops) in enumerate(ROUNDS):
            found.sort(key=lambda candidate: candidate.cost)
            problem.weigh_by(found[0])
            free = ~problem.space.named(*(() if stage else _REFINEMENTS))
            searches = [
                _Search(problem, found, free, np.random.default_rng([seed, stage, number])) for number in range(count)
            ]
            found = list(threads.map(_Search.run, searches, found, [max(round(effort * hops), 1)] * count))
        return _rounded(problem.rules(_simplified(problem, min(found, key=lambda candidate: candidate.cost))))


def _first(problem: Problem, seed: int, number: int) -> Candidate:
    """Begin with a quick pull, under which each step of the pressure is explained by itself."""
    space, random = problem.space, np.random.default_rng([seed, number])
    guess = space.point(_FIRST_GUESS.numbers())
    free = ~space.named(*_REFINEMENTS)
    groups = [free & space.named(*names) for names in _HOPS]
    for group in groups[:_FIRST_GROUPS] * 2:
        draws = np.vstack([guess, np.where(group, space.plausible(_DRAWS, random), guess)])
        guess = draws[problem.costs(draws, 0, _FIRST_PULL_S).argmin()]
    return problem.descend(problem.descend(guess, 0, 8, free, _FIRST_PULL_S).point, 0, 6, free)


class _Search:
    """One chain of hops. A hop may also borrow the rule from one of its ``rivals``."""

    def __init__(
        self, problem: Problem, rivals: list[Candidate], free: NDArray[np.bool_], random: np.random.Generator
    ) -> None:
        self._problem, self._free, self._random = problem, free, random
        self._rivals = np.array([rival.point for rival in rivals])
        self._groups = cycle(free & problem.space.named(*_HOPS[at]) for at in random.permutation(len(_HOPS)))
        self._moved, self._baseline = problem.space.named(*_ALWAYS_MOVED), 0

    def run(self, start: Candidate, hops: int) -> Candidate:
        problem = self._problem
        moved = self._free & problem.space.named("step_cmh2o", *_EVENT_THRESHOLDS)
        tried = [problem.descend(start.point, baseline, 3, moved) for baseline in range(len(BASELINES))]
        _, point, self._baseline = min(tried, key=lambda candidate: candidate.cost)
        hopped = basinhopping(
            lambda point: problem.costs(point[None], self._baseline)[0],
            point,
            hops,
            T=0,
            minimizer_kwargs={"method": self._settle},
            take_step=self._hop,
        )
        return problem.descend(hopped.x, self._baseline, 12, self._free)

    def _hop(self, point: Floats) -> Floats:
        """Return one of the more promising of many draws."""
        space, random, group = self._problem.space, self._random, next(self._groups)
        self._moved = group | space.named(*_ALWAYS_MOVED)
        redrawn = group & (random.random((_DRAWS, len(point))) < random.choice([0.3, 0.6, 1.0, 1.0], (_DRAWS, 1)))
        draws = np.where(redrawn, space.plausible(_DRAWS, random), point)
        draws = np.vstack([draws, np.where(group, self._rivals, point)])
        # A draw that stays in this basin would only lead back here.
        costs = np.where(np.abs(draws - point).sum(axis=1) > 0.6, self._problem.costs(draws, self._baseline), np.inf)
        return draws[np.argsort(costs)[random.integers(_SHORTLIST)]]

    def _settle(self, cost: object, point: Floats, **unused: Any) -> OptimizeResult:
        found = self._problem.descend(point, self._baseline, 8, self._moved)
        return OptimizeResult(x=found.point, fun=found.cost, success=True)


def _simplified(problem: Problem, best: Candidate) -> Candidate:
    """Put each number back to its default where that costs next to nothing, so that the file shows only real rules."""
    point = best.point
    for axis, default in enumerate(problem.space.default):
        plainer = np.where(np.arange(len(point)) == axis, default, point)
        before, after = problem.costs(np.array([point, plainer]), best.baseline)
        point = plainer if after <= 1.0005 * before else point
    return best._replace(point=point)


def _rounded(rules: Rules) -> Rules:
    return Rules.of_numbers(np.array([float(f"{round(number, 4):.3g}") for number in rules.numbers()]), rules.baseline)
