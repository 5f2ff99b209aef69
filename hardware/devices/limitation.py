"""The flow-limitation index of the ResMed-like model: six signs of a breath, weighted to match real devices' cards.

``python -m benchmarks.fit_limitation_index`` makes the weights.
"""

import json
import math
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from numba.extending import register_jitable

from hardware.devices.front_end import FRAME_HZ
from hardware.devices.running_mean import add, new_mean
from hardware.devices.sensing import Breath
from hardware.devices.shape import Flow, grade, measures

WEIGHTS_FILE = "limitation.json"
RECENT_BREATHS = 45  # about 3 min


class Signs(NamedTuple):
    """Each runs from 0 to 1, so that a breath unlike any on the cards cannot carry the index far."""

    flat: float
    shouldered: float
    notched: float
    long: float
    small: float
    shallow: float


class Weights(NamedTuple):
    """The index, a fraction of the largest step, is the logistic function of the offset plus the weighted signs."""

    offset: float
    signs: Sequence[float]

    def index_of(self, signs: Signs) -> float:
        return index_of(signs, self.offset, self.signs)


@register_jitable
def index_of(signs: Sequence[float], offset: float, weights: Sequence[float]) -> float:
    total = 0.0
    for i in range(len(signs)):
        total += weights[i] * signs[i]
    return 1 / (1 + math.exp(-offset - total))


@cache
def shipped_weights() -> Weights:
    stored = json.loads(files("hardware.devices").joinpath(WEIGHTS_FILE).read_text(encoding="utf-8"))
    return Weights(stored["offset"], tuple(stored["weights"][name] for name in Signs._fields))


@register_jitable
def signs_of(flow_lps: Flow, period_s: float, recent_middle: Any) -> tuple[float, float, float, float, float, float]:
    """Return the `Signs`: of shape, duty cycle, flow against the running mean ``recent_middle``, and volume."""
    mean, middle, flatness, shoulders, notch = measures(flow_lps)
    ti_s = len(flow_lps) / FRAME_HZ
    return (
        grade(flatness, 0.3, 0.1),
        grade(shoulders, 0.15, 0.35),
        grade(notch, 0.0, 0.06),
        grade(ti_s / period_s, 0.3, 0.55),
        grade(middle / add(recent_middle, middle), 1.0, 0.5),
        grade(mean * ti_s, 0.6, 0.2),
    )


class SignReader:
    """Gives the signs of one breath after another, to callers that are not compiled."""

    def __init__(self) -> None:
        self._middle = new_mean(RECENT_BREATHS)

    def of(self, breath: Breath) -> Signs:
        return Signs(*signs_of(breath.flow_lps, breath.period_s, self._middle))
