"""What a copy finds in each breath at its outlet. No number of the rules is used here."""

import math
from typing import Any

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from hardware.devices.front_end import FRAME_HZ, INSPIRING_LPS, LEAK, ONSET_FRACTION, TIME
from hardware.devices.shape import grade, measures

WINDOW_S = 4
# Signs of flow limitation, each from 0 to 1.
SIGNS = ("flat", "square", "plateau", "level", "shouldered", "scooped", "early", "small", "long", "shallow")
# ``time_s`` is the end of the second in which the inspiration ended. ``variation`` and ``spread`` are of the breaths
# that led up to it.
BREATH = np.dtype(
    [
        *((name, "f4") for name in ("time_s", "onset_s", "ti_s", "peak_lps", "volume_l", "leak_lpm", *SIGNS)),
        *((name, "f4") for name in ("snore_cmh2o", "mean_snore_cmh2o", "variation", "spread")),
    ]
)
_STATE = np.dtype(
    [(name, "f8") for name in ("count", "onset_s", "period_s", "volume_l", "middle", "peak", "square", "variation")]
)
# The running means are over this many breaths.
_SIZE_BREATHS, _SPREAD_BREATHS, _VARIATION_BREATHS = 45, 30, 10
_PLATEAU, _POINTS, _SMALLEST = 0.8, 32, 0.25


def new_state() -> NDArray:
    """Return what `find_breaths` keeps between calls."""
    state = np.zeros(1, _STATE)
    state["onset_s"] = -math.inf
    return state


def find_breaths(state: NDArray, seconds: NDArray, inspirations: NDArray, frames: NDArray) -> NDArray:
    """Take what `front_end.hear` returned, and return a `BREATH` for each inspiration."""
    found = np.zeros(len(inspirations), BREATH)
    _find(state, seconds, inspirations, frames, found)
    return found


@njit(cache=True, error_model="numpy", nogil=True)
def _find(state: NDArray, seconds: NDArray, inspirations: NDArray, frames: NDArray, found: NDArray) -> None:
    flow = np.empty(_POINTS)
    for i in range(len(found)):
        breath, start, stop = found[i], int(inspirations[i, 0]), int(inspirations[i, 1])
        second = len(seconds) - 1 - (len(frames) - 1 - stop) // FRAME_HZ
        breath.time_s, breath.leak_lpm = seconds[second, TIME], seconds[second, LEAK]
        breath.onset_s = seconds[-1, TIME] - (len(frames) - start) / FRAME_HZ
        breath.snore_cmh2o, breath.mean_snore_cmh2o = inspirations[i, 2], inspirations[i, 4]
        breath.ti_s = _resample(frames, start, stop, flow)
        _measure(state[0], breath, flow, inspirations[i, 3])
        _follow_variation(state[0], breath)


@register_jitable(error_model="numpy")
def _resample(frames: NDArray, start: int, stop: int, flow: NDArray) -> float:
    """Fill ``flow`` with the inspiration, and return its length. Its ends lie between frames, so it has no jitter."""
    onset_lps, before = INSPIRING_LPS, max(start - 1, 0)
    for frame in range(start, stop):
        onset_lps = max(onset_lps, ONSET_FRACTION * frames[frame])
    first = before + grade(onset_lps, frames[before], frames[before + 1] + 1e-9)
    last = stop - 1 + grade(INSPIRING_LPS, frames[stop - 1], frames[stop])
    for i in range(len(flow)):
        at = first + (last - first) * (i + 0.5) / len(flow)
        flow[i] = frames[int(at)] + at % 1 * (frames[int(at) + 1] - frames[int(at)])
    return (last - first) / FRAME_HZ


@register_jitable(error_model="numpy")
def _measure(s: Any, breath: Any, flow: NDArray, settled: float) -> None:
    """A breath has no signs if it is as small as an apnea's, or while a change of leak may have made its shape."""
    mean, middle, flatness, shoulders, _ = measures(flow)
    peak = on_plateau = unevenness = moment = 0.0
    for value in flow:
        peak = max(peak, value)
    for i in range(len(flow)):
        on_plateau += grade(flow[i] / peak, _PLATEAU - 0.02, _PLATEAU + 0.02) / len(flow)
        moment += flow[i] / mean * (i + 0.5) / len(flow) ** 2
    first, stop = len(flow) // 4, len(flow) - len(flow) // 4
    for i in range(first, stop):
        unevenness += (flow[i] / middle - 1) ** 2 / (stop - first)
    breath.peak_lps, breath.volume_l = peak, mean * breath.ti_s
    s.count += 1
    s.middle += (middle - s.middle) / min(s.count, _SIZE_BREATHS)
    if settled and middle > _SMALLEST * s.middle:
        breath.flat, breath.square = grade(flatness, 0.35, 0.05), grade(mean / peak, 0.65, 0.95)
        breath.plateau, breath.level = grade(on_plateau, 0.4, 0.95), grade(math.sqrt(unevenness), 0.12, 0.0)
        breath.shouldered, breath.scooped = grade(shoulders, 0.08, 0.4), grade(middle / peak, 0.9, 0.6)
        breath.early, breath.small = grade(moment, 0.5, 0.4), grade(middle / s.middle, 1.1, 0.5)
        breath.long = grade(breath.ti_s / min(breath.onset_s - s.onset_s, 10.0), 0.3, 0.6)
        breath.shallow = grade(breath.volume_l, 0.6, 0.1)


@register_jitable(error_model="numpy")
def _follow_variation(s: Any, breath: Any) -> None:
    period_s, volume_l = min(breath.onset_s - s.onset_s, 10.0), breath.volume_l
    if s.count > 2:
        change = abs(period_s - s.period_s) / (period_s + s.period_s)
        change += abs(volume_l - s.volume_l) / (volume_l + s.volume_l)
        s.variation += (min(change, 0.7) - s.variation) / _VARIATION_BREATHS
    s.onset_s, s.period_s, s.volume_l = breath.onset_s, period_s, volume_l
    s.peak += (breath.peak_lps - s.peak) / min(s.count, _SPREAD_BREATHS)
    s.square += (breath.peak_lps**2 - s.square) / min(s.count, _SPREAD_BREATHS)
    breath.variation, breath.spread = s.variation, math.sqrt(abs(s.square / s.peak**2 - 1))
