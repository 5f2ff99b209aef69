"""Where the searches begin: the plainest responses, and a law of the fall that is fitted before them.

A wrong fall can be patched up with wrong responses, and a search seldom leaves such a basin. So the fall is first
fitted by itself, to a device that is told of each rise in the log.
"""

from dataclasses import replace
from operator import attrgetter

import numpy as np

from bench.measures.copying.problem import BASELINES, Candidate, Evidence, Problem
from bench.measures.copying.search import Search
from bench.measures.copying.space import Key
from bench.measures.copying.stretches import STEP_S, Stretch
from hardware.devices.copy.breaths import BREATH
from hardware.devices.copy.memory import RESPONSES
from polygraph.recording import Floats

# Every response has a step to begin with, since the other numbers of one without a step have no slope.
_RESPONSES: dict[Key, float] = {
    **{(name, "step_cmh2o"): step for name, step in zip(RESPONSES, (0.7, 0.4, 0.05, 0.05), strict=True)},
    **{("flow_limitation", "threshold"): 1.6, ("central_apnea", "taken_as_obstructive"): 0.3, ("rise", "lag_s"): 20},
}
_BASELINES = [
    at
    for of, over_s in (("breathing_between_events", 180), ("all_breathing", 120))
    for at, each in enumerate(BASELINES)
    if (each.of, each.over_s) == (of, over_s) and each.size != "rms_over_12_s"
]
_HOLDS_S, _HOLDS_IN_STAIRS = (20, 100, 250, 600), (0.9, 1.5, 2, 1)
# A logged rise is told as so many loud snores, each of this step. Its own timing is of no interest.
_TOLD_STEP_CMH2O, _RISING_WEIGHT = 0.05, 0.1


def starts(evidence: Evidence, problem: Problem, count: int, hops: int, seed: int) -> list[Candidate]:
    """Return ``count`` first fits, each with a usual way of measuring events and one of the two best falls."""
    told, space = Problem([_told_of_rises(*each) for each in evidence]), problem.space
    falls = []
    for number in range(min(count, len(_HOLDS_S))):
        search = Search(told, [seed, number], falls=True)
        falls.append(search.run(search.settled(told.space.point(_first_fall(told, number)), (0, 0)), hops))
    falls.sort(key=attrgetter("cost"))

    found = []
    for number in range(count):
        fall = dict(zip(told.space.axes, falls[number % 3 == 2].point, strict=True))
        point = space.point(_RESPONSES)
        for axis, (section, name) in enumerate(space.axes):
            if section == "fall" or (section in RESPONSES and name in ("hold_s", "lasting")):
                point[axis] = fall["fall" if section == "fall" else "snoring", name]
        found.append(Search(problem, [seed]).settled(point, (_BASELINES[number % len(_BASELINES)],) * 2))
    return found


def _first_fall(problem: Problem, number: int) -> dict[Key, float]:
    hold_s: float = _HOLDS_S[number]
    fall = {"cmh2o_per_min": 0.05, "later_cmh2o_per_min": 0.05, "fraction_per_min": 0.01}
    if problem.stairs:
        # Steps that come at the wrong times fit worse than a steady fall does, so the last search begins with that.
        size, period_s = problem.stairs
        fall = dict.fromkeys(("cmh2o_per_min", "later_cmh2o_per_min"), 60 * size / period_s)
        fall["in_steps_cmh2o"], hold_s = size * (number < len(_HOLDS_S) - 1), period_s * _HOLDS_IN_STAIRS[number]
    holds = {(name, "hold_s"): hold_s for name in RESPONSES}
    return (
        {("fall", name): value for name, value in fall.items()} | holds | {("snoring", "step_cmh2o"): _TOLD_STEP_CMH2O}
    )


def _told_of_rises(stretch: Stretch, weights: Floats) -> tuple[Stretch, Floats]:
    """Return the stretch with no finding but the rises of its log."""
    rises = np.nan_to_num(np.diff(np.where(weights > 0, stretch.set_cmh2o, np.nan), prepend=np.nan))
    counts = np.maximum(np.round(rises / _TOLD_STEP_CMH2O), 0).astype(int)
    snores = np.zeros(counts.sum(), BREATH)
    snores["time_s"] = np.repeat((np.arange(len(counts)) + 0.5) * STEP_S, counts)
    snores["snore_cmh2o"] = snores["mean_snore_cmh2o"] = 1.0
    told = replace(stretch, seconds=stretch.seconds[:1], breaths=snores)
    return told, weights * np.where(counts > 0, _RISING_WEIGHT, 1.0)
