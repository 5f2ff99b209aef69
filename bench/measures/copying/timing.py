"""What the logged pressure shows of a device's timing by itself: decisions by the clock, and falls in steps.

Each of the ``logs`` is a stretch's pressure in every `STEP_S`, and NaN where it may not be read.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bench.measures.copying.stretches import STEP_S
from polygraph.recording import Floats

_PERIODS_S = (600, 300, 240, 180, 150, 120, 100, 90, 80, 60)
_RISING_CMH2O, _LEVEL_CMH2O, _LEAST_STAIR_CMH2O = 0.04, 0.015, 0.16
# The rises must keep time this well, from 0 to 1, and be this unlikely to do so by chance.
_IN_TIME, _CHANCE = 0.7, 1e-4
# A step down takes no more than this many of the log's steps. A staircase makes up this much of all the falls.
_QUICK_STEPS, _MOSTLY = 4, 0.75


def decision_times(logs: Sequence[Floats]) -> tuple[float, list[float]]:
    """Return the time between decisions, or 0, and the time of the first in each stretch."""
    onsets = [_rise_onsets_s(log) for log in logs]
    # Each stretch has a start of its own, which its first rise gives away.
    count = sum(max(len(times_s) - 1, 0) for times_s in onsets)
    for period_s in _PERIODS_S:
        sums = np.array([np.exp(2j * np.pi * times_s / period_s).sum() for times_s in onsets])
        in_time = np.abs(sums).sum() / max(sum(map(len, onsets)), 1)
        if in_time > _IN_TIME and np.exp(-count * in_time**2) < _CHANCE:
            # A sudden step seems to begin half a step of the log early, and a gradual one a little late.
            steps = np.round(np.angle(sums) / (2 * np.pi) * period_s / STEP_S + 0.05)
            return float(period_s), (steps * STEP_S % period_s + 0.0).tolist()
    return 0.0, [0.0] * len(onsets)


def staircase(logs: Sequence[Floats]) -> tuple[float, float] | None:
    """Return the size of the steps in which the pressure falls, and the time from one to the next, if it falls so."""
    sizes, periods_s, fallen = [], [], 0.0
    for log in logs:
        change = np.nan_to_num(np.diff(log))
        falling = change < -_LEVEL_CMH2O
        falls = np.flatnonzero(np.diff(falling, prepend=False, append=False)).reshape(-1, 2)
        quick = [(a, b) for a, b in falls if b - a <= _QUICK_STEPS and change[a:b].sum() < -_LEAST_STAIR_CMH2O]
        fallen -= change[falling].sum()
        sizes += [-change[a:b].sum() for a, b in quick]
        periods_s += [STEP_S * (c - a) for (a, b), (c, _) in pairwise(quick) if abs(change[b:c].sum()) < _RISING_CMH2O]
    if not periods_s or sum(sizes) < _MOSTLY * fallen:
        return None
    return float(np.median(sizes)), float(np.median(periods_s))


def _rise_onsets_s(log: Floats) -> Floats:
    """Return when each rise began, from how far it had come in its first step."""
    change = np.diff(log)
    at = np.flatnonzero((change[1:-1] > _RISING_CMH2O) & (change[:-2] <= _RISING_CMH2O) & np.isfinite(change[2:])) + 1
    risen = change[at] + np.maximum(change[at - 1], 0)
    return (at + 1.5 - risen / np.maximum(change[at], change[at + 1])) * STEP_S
