"""A probe that breathes as a treated sleeper does, so that a copy is fitted and judged on what it will later meet.

The airway is collapsible, so the device's pressure opens it. Each stretch has its own need of pressure, its own
pattern, and its own rate and shape of breath.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from polygraph.probes.breaths import CALM_TTOT_S, CALM_VOLUME_L, Breath, Shape

# The airway closes this far under the pressure that ends all flow limitation in calm breaths.
_CLOSES_UNDER_CMH2O = 6.0
# A device that is still high would show nothing, so an obstructed stretch needs at least this much more than it finds.
_CHALLENGE_CMH2O = 1.0
# The stretches take these lengths of a cycle and forms of an open inspiration in turn.
_PEOPLE = ((4.4, 0.7), (3.7, 0.85), (5.2, 0.5), (5.4, 0.4), (3.6, 0.8), (4.2, 0.6), (4.8, 0.45), (3.9, 0.6), (5.0, 0.7))


class _Cycle(NamedTuple):
    """A breath's size beside a calm one, and the rest of it: its airway, its event type and its ripple."""

    size: float = 1.0
    breath: Breath = Breath()


Pattern = Callable[[float, np.random.Generator], Iterator[_Cycle]]


def awake_breaths(random: np.random.Generator) -> Iterator[Breath]:
    """About 16 uneven breaths of 500 mL a minute, with sighs and swallows, after Isetta et al. 2016."""
    while True:
        for _ in range(random.integers(6, 20)):
            ttot_s = float(np.clip(3.6 * random.lognormal(0, 0.2), 2.5, 6))
            size = 1.6 if random.random() < 0.05 else float(np.clip(random.lognormal(0, 0.28), 0.45, 1.5))
            shape = Shape(random.uniform(0.75, 1.2), random.uniform(-0.4, 0.4), max(random.uniform(-0.4, 0.2), 0))
            yield Breath(ttot_s, ttot_s * random.uniform(0.33, 0.46), 0.5 * size, shape)
        yield Breath(random.uniform(2.5, 4), 1.0, 0.0, limit_lps=0.0)


def sleeping_breaths(course: str, random: np.random.Generator) -> Iterator[Breath]:
    """Yield the breaths of one of the `COURSES`."""
    for (pattern, need_cmh2o, minutes), (ttot_s, arch) in zip(
        itertools.cycle(COURSES[course]), itertools.cycle(_PEOPLE)
    ):
        duty, spread = random.uniform(0.38, 0.46), random.uniform(0.06, 0.12)
        volume_l = CALM_VOLUME_L * ttot_s / CALM_TTOT_S * random.uniform(0.9, 1.0)
        cycles = pattern(need_cmh2o - _CLOSES_UNDER_CMH2O, random)
        follows = need_cmh2o - _CHALLENGE_CMH2O if pattern in (_snoring, _steady, _events) else math.inf
        for size, breath in itertools.islice(cycles, round(60 * minutes / ttot_s)):
            breath, follows = breath._replace(follows_cmh2o=follows), math.nan
            longer, larger = np.clip(random.lognormal(0, spread, 2), 0.75, 1.3).tolist()
            shape = breath.shape._replace(tilt=random.normal(0.05, 0.08), arch=arch * random.uniform(0.9, 1.1))
            own_l = size * volume_l * larger * longer**0.7
            yield breath._replace(
                ttot_s=ttot_s * longer,
                ti_s=duty * ttot_s * longer**0.6 * min(0.5 + 1.5 * size, 1.0),
                volume_l=own_l,
                shape=shape,
            )


def _narrow(closing_cmh2o: float, kind: str = "normal") -> _Cycle:
    """The sleeper pulls harder for the air that the airway takes away."""
    return _Cycle(1.0, Breath(kind=kind, closing_cmh2o=closing_cmh2o, recovery=1.6))


def _opened(random: np.random.Generator) -> list[_Cycle]:
    return [_Cycle(1.0, Breath(recovery=random.uniform(1, 3)))] * 3


def _pause(cycles: int, random: np.random.Generator) -> list[_Cycle]:
    """A central apnea, with the heartbeat's ripple and now and then a trace of a breath."""
    pause = Breath(kind="central_apnea", ripple_lps=random.choice([0.0, 0.025, 0.05]))
    return [_Cycle(random.uniform(0.05, 0.2) * (random.random() < 0.2), pause) for _ in range(cycles)]


def _snoring(closing_cmh2o: float, random: np.random.Generator) -> Iterator[_Cycle]:
    """An airway that narrows little by little and wanders, with no event."""
    wander = -1.0
    while True:
        wander = 0.9 * wander + random.normal(0.1, 0.3)
        yield _narrow(closing_cmh2o + wander)


def _flattened(closing_cmh2o: float, random: np.random.Generator) -> Iterator[_Cycle]:
    """Silent breaths of full size, which the effort alone makes flatter and flatter."""
    for plateau in itertools.cycle(np.linspace(1, 0.6, 60).tolist()):
        yield _Cycle(1.0, Breath(shape=Shape(plateau)))


def _steady(closing_cmh2o: float, random: np.random.Generator) -> Iterator[_Cycle]:
    """An airway that wanders slowly, with a brief narrowing or a sigh every few minutes."""
    wander = 0.0
    while True:
        for _ in range(random.integers(15, 50)):
            wander = 0.9 * wander + random.normal(0, 0.3)
            yield _narrow(closing_cmh2o + wander)
        chance = random.random()
        if chance < 0.5:
            yield from [_narrow(closing_cmh2o + random.uniform(1, 4))] * int(random.integers(2, 6)) + _opened(random)
        elif chance < 0.65:
            yield from [_Cycle(1.7), *_pause(int(random.integers(1, 5)), random), _Cycle(random.uniform(1, 2.2))]
        elif chance < 0.8:
            yield from [_Cycle(random.uniform(0.35, 0.7), Breath(kind="central_hypopnea"))] * int(random.integers(2, 6))


def _events(closing_cmh2o: float, random: np.random.Generator) -> Iterator[_Cycle]:
    """Runs of narrowing, each ended by an arousal."""
    while True:
        deepest, ease = closing_cmh2o + random.uniform(0, 3.5), random.uniform(0, 3)
        for breath in range(random.integers(3, 10)):
            yield _narrow(deepest - ease * 0.5**breath + random.normal(0, 0.3), "obstructive_hypopnea")
        yield from _opened(random)
        yield from [_narrow(closing_cmh2o - 1)] * int(random.integers(0, 12))


def _periodic(closing_cmh2o: float, random: np.random.Generator) -> Iterator[_Cycle]:
    """Central and mixed apneas, and central hypopneas, between breaths that wax and wane."""
    while True:
        chance = random.random()
        if chance < 0.65:
            yield from _pause(int(random.integers(3, 8)), random)
        elif chance < 0.77:
            yield from [*_pause(3, random), *[_Cycle(0.8, Breath(kind="obstructive_apnea", limit_lps=0.0))] * 2]
        else:
            yield from [_Cycle(random.uniform(0.3, 0.6), Breath(kind="central_hypopnea"))] * int(random.integers(3, 7))
        # Breathing comes back little by little, or with its largest breath.
        count, largest = int(random.integers(4, 9)), random.uniform(1.7, 2.8)
        first = count if random.random() < 0.4 else random.uniform(0.4, 1.6)
        for breath in range(count):
            size = largest * math.sin(math.pi * (breath + first) / (count - 0.4 + first)) ** 2
            yield _Cycle(max(size, 0.4), Breath(closing_cmh2o=closing_cmh2o))
        yield from [_Cycle(0.7)] * int(random.choice([0, 0, 0, 12]))


def _restless(closing_cmh2o: float, random: np.random.Generator) -> Iterator[_Cycle]:
    """Uneven open breaths, as in a spell of wake."""
    while True:
        yield _Cycle(float(np.clip(random.lognormal(0, 0.4), 0.3, 2.0)))


def _calm(closing_cmh2o: float, random: np.random.Generator) -> Iterator[_Cycle]:
    return itertools.repeat(_narrow(closing_cmh2o))


# Each stretch's pattern, the pressure that it needs, and its minutes. The needs rise and fall slowly, because a device
# that is left high by one stretch shows nothing in the next.
COURSES: dict[str, tuple[tuple[Pattern, float, float], ...]] = {
    "first": (
        *(
            (_snoring, 8, 7),
            (_events, 8.5, 7),
            (_steady, 9.5, 6),
            (_calm, 6, 7),
            (_periodic, -4, 10),
            (_steady, 8.5, 5),
        ),
        *((_restless, 0, 3), (_calm, 5, 7), (_flattened, 0, 5), (_snoring, 7.5, 6), (_events, 8, 7), (_calm, 5, 6)),
        *((_periodic, 4, 21), (_events, 9, 4), (_steady, 10.5, 6), (_calm, 7, 11), (_snoring, 8, 6), (_events, 10, 6)),
        (_calm, 6, 8),
    ),
    "last": ((_steady, 9, 8), (_events, 10.5, 8), (_steady, 11, 7), (_calm, 7, 8), (_periodic, 4, 7), (_steady, 9, 10)),
}
