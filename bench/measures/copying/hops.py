"""The hops of the search: each proposes rules that lie in another basin than the present ones.

A hop changes one rule, because a device's rules add up nearly independently, and each has several local minima. It
tries many draws at once, and proposes one of the best.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bench.measures.copying.prior import NEAR_USUAL
from bench.measures.copying.problem import BASELINES, Baselines, Candidate, Problem
from bench.measures.copying.space import Axes
from hardware.devices.copy.breaths import SIGNS
from hardware.devices.copy.memory import APNEA, HYPOPNEA, LIMITATION, RESPONSES, SNORE
from polygraph.recording import Floats

_HOLDS = ("hold_s", "holds_only_if_answered", "hold_until_event_s", "rebound_hold_s", "hold_at_limit_s")
_SIZES = ("step_cmh2o", "step_per_10_s", "keeps_rising_cmh2o_per_min")
_COUNTING = ("count", "within_s", "count_restarts", "lockout_s")
_SENSING = (
    *("flow_under", "for_s", "flow_margin", "threshold", "sharpness", *SIGNS),
    *("from_cmh2o", "full_after_cmh2o", "by_mean"),
)
# The rules besides the responses, by the names of sections or of numbers.
_OTHERS = (
    ("fall", "lasting", "most_above_floor_cmh2o"),
    ("fall", *_HOLDS),
    (*_HOLDS, "rebound_cmh2o"),
    ("central_apnea",),
    ("leak", "irregular_breathing", "limits", "rise"),
)
_DRAWS, _SHORTLIST = 63, 2
# How often the hop of an event's response measures it in another way, and how often the other event follows.
_OTHER_BASELINE, _BOTH_BASELINES = 0.5, 0.7
_APNEA_BASELINES = [at for at, baseline in enumerate(BASELINES) if baseline.size != "rms_over_12_s"]


class Proposal(NamedTuple):
    """``moved`` are the axes along which it is to be improved first."""

    point: Floats
    baselines: Baselines
    moved: Axes


Hop = Callable[[Candidate], Proposal]


class Hops:
    """A hop may also borrow a rule from one of the ``rivals``."""

    def __init__(self, problem: Problem, rivals: Sequence[Candidate], random: np.random.Generator) -> None:
        self._problem, self._rivals, self._random = problem, rivals, random
        named = problem.space.named
        self._counting, self._sensing, self._none = named(*_COUNTING), named(*_SENSING), named()
        self._sizes, self._holds = named(*_SIZES), named(*_HOLDS, "lasting", "rebound_cmh2o")
        self._responses, self._others = [named(name) for name in RESPONSES], [named(*names) for names in _OTHERS]

    def shuffled(self) -> list[Hop]:
        """Return a turn of each hop, and more of those that most often help."""
        hops: list[Hop] = [partial(self._response, number) for number in (APNEA, *(HYPOPNEA, LIMITATION, SNORE) * 2)]
        hops += [partial(self._other, group) for group in self._others]
        hops += [self._any_number, self._any_number, self._simpler, *([self._borrowed] if self._rivals else [])]
        return [hops[at] for at in self._random.permutation(len(hops))]

    def of_falls(self) -> list[Hop]:
        """Return the hops that change only the fall, and how long it is held off."""
        space = self._problem.space
        return [partial(self._other, space.named("fall", "lasting", *more)) for more in ((), ("hold_s",))]

    def _response(self, number: int, start: Candidate) -> Proposal:
        """Draw a part of a response anew, and give each draw the step that suits it."""
        point, own = start.point, self._responses[number]
        sizes, chances = own & self._sizes, self._random.random((2, _DRAWS, 1))
        whole = (chances[0] < 0.35) & self._counting | (chances[1] < 0.45) & self._sensing
        draws = self._drawn(point, own & whole, self._some(own & ~self._holds & ~sizes, _DRAWS, 1.2))
        # A response with next to no step would have no effect to measure.
        if point[sizes].max() < NEAR_USUAL:
            draws[:, np.flatnonzero(sizes)[0]] = 0.3
        baselines = self._baselines(number, start.baselines)
        factors, costs = self._problem.best_sizes(np.where(sizes, 0.0, point), draws, baselines)
        far = (np.abs(draws - point)[:, ~sizes].max(axis=1) > NEAR_USUAL) | (baselines != start.baselines)
        draws = self._problem.space.scaled(draws, sizes, factors)
        return Proposal(self._promising(draws, np.where(far, costs, np.inf)), baselines, own)

    def _baselines(self, number: int, present: Baselines) -> Baselines:
        if number not in (APNEA, HYPOPNEA) or self._random.random() > _OTHER_BASELINE:
            return present
        new = int(self._random.choice(_APNEA_BASELINES if number == APNEA else len(BASELINES)))
        if new in _APNEA_BASELINES and self._random.random() < _BOTH_BASELINES:
            return new, new
        return (new, present[1]) if number == APNEA else (present[0], new)

    def _other(self, group: Axes, start: Candidate) -> Proposal:
        whole = group & (self._random.random((_DRAWS, len(group))) < self._random.choice([0, 0, 0.5, 1], (_DRAWS, 1)))
        return self._best_of(start, self._drawn(start.point, whole, self._some(group, _DRAWS, 1.5)), group)

    def _any_number(self, start: Candidate) -> Proposal:
        one = np.eye(len(start.point), dtype=bool)
        return self._best_of(start, self._drawn(start.point, self._none, one), self._none)

    def _simpler(self, start: Candidate) -> Proposal:
        usual = self._problem.prior.usual(start.point[None])[0]
        unusual = np.abs(start.point - usual) > NEAR_USUAL
        draws = np.where(self._some(unusual, _DRAWS // 2, 2), usual, start.point)
        return self._best_of(start, draws, unusual)

    def _borrowed(self, start: Candidate) -> Proposal:
        rival = self._rivals[int(self._random.integers(len(self._rivals)))]
        groups = np.array([*self._responses, self._responses[APNEA] | self._responses[HYPOPNEA], *self._others])
        if self._random.random() < 0.3:
            start = start._replace(baselines=rival.baselines)
        return self._best_of(start, np.where(groups, rival.point, start.point), self._none)

    def _some(self, axes: Axes, count: int, mean: float) -> Axes:
        """Return ``count`` random choices of the ``axes``, with a ``mean`` number of them in each."""
        return axes & (self._random.random((count, len(axes))) < mean / max(axes.sum(), 1))

    def _drawn(self, point: Floats, plausible: Axes, changed: Axes) -> Floats:
        """Return the point with ``plausible`` numbers on some axes, and on others ones that are not the default."""
        prior = self._problem.prior
        return prior.kept_alike(point, np.where(plausible | changed, prior.draws(changed, self._random), point))

    def _best_of(self, start: Candidate, draws: Floats, moved: Axes) -> Proposal:
        """A draw that stays in this basin would only lead back to the ``start``."""
        far = np.abs(draws - start.point).max(axis=1) > 1.5 * NEAR_USUAL
        costs, differ = self._problem.compared(start.point, draws, start.baselines)
        chosen = self._promising(draws, np.where(far & (differ | (costs < start.cost)), costs, np.inf))
        return Proposal(chosen, start.baselines, moved | (chosen != start.point))

    def _promising(self, draws: Floats, costs: Floats) -> Floats:
        return draws[np.argsort(costs)[self._random.integers(_SHORTLIST)]]
