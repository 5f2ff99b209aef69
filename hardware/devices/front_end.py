"""The per-sample work of the auto-adjusting models, compiled: filters, the leak, pauses and inspirations.

Makers do not publish this part, so all of it is assumed.
"""

import math
from typing import Any

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from hardware.devices.protocol import DEVICE_RATE_HZ

FRAME_HZ = 20
OSCILLATION_HZ = 25 / 6
# The vent that the models expect, in L/s per root of cmH2O.
VENT = 10.5 / 60
LEAK_S = 15.0
# More than a breath's volume in one direction for this long is a step in the leak, after which shapes are ignored.
ONE_WAY_L, ONE_WAY_S, REVERSAL_LPS, UNSETTLED_S = 1.5, 6.0, 0.1, 25.0
INSPIRING_LPS, LEAST_PEAK_LPS, SHORTEST_INSPIRATION_S, LONGEST_INSPIRATION_S = 0.025, 0.05, 0.5, 4.0
ONSET_FRACTION = 0.15

_SAMPLES = round(DEVICE_RATE_HZ)
_STRIDE = _SAMPLES // FRAME_HZ
_PERIOD = round(DEVICE_RATE_HZ / OSCILLATION_HZ)
# Kept between calls: five periods of samples, and as many frames, which is 12 s.
_KEPT = 5 * _PERIOD
_TAPER = np.sin(np.pi * np.arange(_KEPT) / _KEPT) ** 2
_COSINE, _SINE = (_TAPER * wave(2 * np.pi * np.arange(_KEPT) / _PERIOD) for wave in (np.cos, np.sin))
_PARABOLAS = np.linalg.qr(np.vander(np.arange(_STRIDE), 3))[0].T.copy()

# ``opening`` is the vent and leak together, in L/s per root of cmH2O. Counts are of frames.
_STATE = np.dtype(
    [
        *((name, "f8") for name in ("opening", "one_way_l", "jumped_lps", "window_sum", "window_squares")),
        *((name, "i8") for name in ("window", "started", "one_way", "unsettled", "inspiring", "still")),
    ]
)
# The columns of a second, in the order of the fields of `Second`.
TIME, VOLUME, SQUARE, RMS, SWING, STILL, PAUSE, LEAK, TOTAL_LEAK = range(9)
ECHO_FLOW, ECHO_LAG, ECHO_PRESSURE, _COLUMNS = range(9, 13)

# Sums may be taken in any order, which lets the processor take several terms at once.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}
# Unlike `njit`, this builds no entry from Python for each part, which shortens the compilation.
compiled = register_jitable(**_OPTIONS)


def new_memory(window_s: int) -> tuple[NDArray, NDArray]:
    """Return what `hear` keeps between calls. ``window_s`` is the time over which it takes the size of the flow."""
    state = np.zeros(1, _STATE)
    state["opening"], state["window"] = VENT, window_s * FRAME_HZ
    return state, np.zeros((5, _KEPT))


@njit(cache=True, **_OPTIONS)
def hear(
    state: NDArray, kept: NDArray, flow_lps: NDArray, pressure_cmh2o: NDArray, time_s: float, still_lps: float
) -> tuple[NDArray, NDArray, NDArray]:
    """Measure the whole seconds that end at ``time_s``. Breathing has paused while its RMS is under ``still_lps``.

    Return a row for each second, a row for each inspiration, and the frames of the patient's flow, the new ones last.
    """
    s, count = state[0], len(flow_lps) // _SAMPLES
    if len(flow_lps) != count * _SAMPLES or len(pressure_cmh2o) != len(flow_lps) or not count:
        raise ValueError("the built-in models take whole seconds")
    if not s.started:
        for i in range(_KEPT):
            kept[0, i], kept[1, i], s.started = flow_lps[0], pressure_cmh2o[0], 1
    flow, pressure = _after(kept[0], flow_lps), _after(kept[1], pressure_cmh2o)
    seconds, unsettled = np.zeros((count, _COLUMNS)), np.empty(count)
    patient, unbroken = _less_leak(s, _less_oscillation(flow), _less_oscillation(pressure), seconds, unsettled)
    frames, vibration = _after(kept[2], patient), _after(kept[3], _vibration(pressure))
    _sizes(s, _after(kept[4], unbroken), still_lps, seconds)
    for second in range(count):
        seconds[second, TIME] = time_s - (count - 1 - second)
        _echo(flow[(second + 1) * _SAMPLES :], pressure[(second + 1) * _SAMPLES :], seconds[second])
    return seconds, _inspirations(s, frames, vibration, unsettled), frames


@compiled
def _after(kept: NDArray, new: NDArray) -> NDArray:
    """Return the ``new`` values after those that were ``kept``, and keep the last of them for the next time."""
    whole = np.empty(_KEPT + len(new))
    for i in range(_KEPT):
        whole[i] = kept[i]
    rest, last = whole[_KEPT:], whole[len(new) :]
    for i in range(len(new)):
        rest[i] = new[i]
    for i in range(_KEPT):
        kept[i] = last[i]
    return whole


@compiled
def _by_frame(samples: NDArray) -> NDArray:
    return samples.reshape((len(samples) // _STRIDE, _STRIDE))


@compiled
def _less_oscillation(samples: NDArray) -> NDArray:
    """Return a value for each new frame: the mean over one period of the oscillation, which holds none of it."""
    means = np.empty((len(samples) - _KEPT) // _STRIDE)
    total = 0.0
    for i in range(_KEPT - _PERIOD, _KEPT):
        total += samples[i]
    entering, leaving = _by_frame(samples[_KEPT:]), _by_frame(samples[_KEPT - _PERIOD : len(samples) - _PERIOD])
    for frame in range(len(means)):
        change = 0.0
        for i in range(_STRIDE):
            change += entering[frame, i] - leaving[frame, i]
        total += change
        means[frame] = total / _PERIOD
    return means


@compiled
def _less_leak(
    s: Any, total: NDArray, pressure: NDArray, seconds: NDArray, unsettled: NDArray
) -> tuple[NDArray, NDArray]:
    """The patient returns all that is breathed in, so the mean flow over the root of the pressure is the leak's.

    Return the patient's flow, and the same without the jumps by which steps in the leak are followed.
    """
    patient, unbroken = np.empty(len(total)), np.empty(len(total))
    for second in range(len(seconds)):
        volume = squares = root = 0.0
        for frame in range(second * FRAME_HZ, (second + 1) * FRAME_HZ):
            root = math.sqrt(max(pressure[frame], 1.0))
            flow = total[frame] - s.opening * root
            patient[frame], unbroken[frame] = flow, flow + s.jumped_lps
            volume, squares = volume + flow, squares + flow * flow
            s.opening += flow * (1 / (root * LEAK_S * FRAME_HZ))
            _follow_leak_step(s, flow, root)
        seconds[second, VOLUME], seconds[second, SQUARE] = volume / FRAME_HZ, squares / FRAME_HZ
        seconds[second, LEAK] = 60 * (s.opening - VENT) * root
        seconds[second, TOTAL_LEAK] = 60 * s.opening * root
        # The vent and the leak pass this much for each cmH2O of oscillation, which says nothing of the airway.
        seconds[second, ECHO_FLOW] = -s.opening / (2 * root)
        unsettled[second] = s.unsettled
    return patient, unbroken


@compiled
def _follow_leak_step(s: Any, flow: float, root: float) -> None:
    if math.copysign(1.0, s.one_way_l) * flow < -REVERSAL_LPS:
        s.one_way_l, s.one_way = 0.0, 0
    s.one_way_l += flow / FRAME_HZ
    s.one_way += 1
    s.unsettled = max(s.unsettled - 1, 0)
    if s.one_way >= ONE_WAY_S * FRAME_HZ and abs(s.one_way_l) > ONE_WAY_L:
        # About a fifth of the step has been followed already.
        jump_lps = 0.8 * s.one_way_l * FRAME_HZ / s.one_way
        s.opening, s.jumped_lps = s.opening + jump_lps / root, s.jumped_lps + jump_lps
        s.one_way_l, s.one_way, s.unsettled = 0.0, 0, UNSETTLED_S * FRAME_HZ


@compiled
def _sizes(s: Any, frames: NDArray, still_lps: float, seconds: NDArray) -> None:
    """The RMS is taken about the window's own mean, so that a zero which leak has moved does not pass for breathing."""
    window, total, squares, still = s.window, s.window_sum, s.window_squares, s.still
    for second in range(len(seconds)):
        stop = _KEPT + (second + 1) * FRAME_HZ
        variance = 0.0
        for frame in range(stop - FRAME_HZ, stop):
            entering, leaving = frames[frame], frames[frame - window]
            total += entering - leaving
            squares += entering * entering - leaving * leaving
            variance = max(squares / window - (total / window) ** 2, 0.0)
            if variance < still_lps * still_lps:
                # The first window of a pause counts with all its length.
                still += 1 if still else window
            elif still:
                seconds[second, PAUSE], still = max(seconds[second, PAUSE], still / FRAME_HZ), 0
        low = high = frames[stop - 1]
        for frame in range(stop - window, stop, 2):
            low, high = min(low, frames[frame]), max(high, frames[frame])
        seconds[second, RMS], seconds[second, SWING] = math.sqrt(variance), high - low
        seconds[second, STILL] = still / FRAME_HZ
    s.window_sum, s.window_squares, s.still = total, squares, still


@compiled
def _inspirations(s: Any, frames: NDArray, vibration: NDArray, unsettled: NDArray) -> NDArray:
    """Return a row for each that has ended.

    It holds its first frame, its end frame, its median snore, whether the leak was settled, and its mean snore.
    """
    rows, found = np.empty((2 * len(unsettled), 5)), 0
    for stop in range(_KEPT, len(frames)):
        if frames[stop] > INSPIRING_LPS:
            s.inspiring += 1
        elif s.inspiring:
            first, s.inspiring = _onset(frames, max(stop - s.inspiring, 0), stop), 0
            if first < stop:
                second = (stop - _KEPT) // FRAME_HZ
                settled = not unsettled[second] and stop - first <= LONGEST_INSPIRATION_S * FRAME_HZ
                row, found = rows[found], found + 1
                row[0], row[1], row[3] = first, stop, settled
                row[2], row[4] = _snore(vibration, first, stop)
    return rows[:found]


@compiled
def inspiration_of(row: NDArray, frames: NDArray, time_s: float) -> tuple[float, NDArray, float, bool]:
    """Return the onset, flow, snore and settled leak of one of the inspirations that `hear` found by ``time_s``."""
    return time_s - (len(frames) - row[0]) / FRAME_HZ, frames[int(row[0]) : int(row[1])], row[2], row[3] > 0


@compiled
def _onset(frames: NDArray, first: int, stop: int) -> int:
    """Return where an inspiration begins, or ``stop`` if it is too small or short to be one.

    It begins at a fraction of its peak, because a small error in the leak would add the pause before it.
    """
    peak = 0.0
    for frame in range(first, stop):
        peak = max(peak, frames[frame])
    for frame in range(first, stop - round(SHORTEST_INSPIRATION_S * FRAME_HZ) + 1):
        if frames[frame] > ONSET_FRACTION * peak and peak >= LEAST_PEAK_LPS:
            return frame
    return stop


@compiled
def _vibration(pressure: NDArray) -> NDArray:
    """Return the variance that a parabola leaves of each new frame: snoring and noise."""
    frames = _by_frame(pressure[_KEPT:])
    left = np.empty(len(frames))
    for frame in range(len(left)):
        squares = level = slope = bend = 0.0
        for i in range(_STRIDE):
            value = frames[frame, i]
            squares += value * value
            level += value * _PARABOLAS[0, i]
            slope += value * _PARABOLAS[1, i]
            bend += value * _PARABOLAS[2, i]
        left[frame] = (squares - level * level - slope * slope - bend * bend) / (_STRIDE - 3)
    return left


@compiled
def _snore(vibration: NDArray, first: int, stop: int) -> tuple[float, float]:
    """Return the median and mean RMS by which the pressure vibrates more in an inspiration than in the 2 s before."""
    before, mean = _median(vibration[max(first - 2 * FRAME_HZ, 0) : first + 1]), 0.0
    for frame in range(first, stop):
        mean += vibration[frame] / (stop - first)
    return math.sqrt(max(_median(vibration[first:stop]) - before, 0.0)), math.sqrt(max(mean - before, 0.0))


@compiled
def _median(values: NDArray) -> float:
    """By counting, which for so few values is quicker than sorting, to run and to compile."""
    low, high = -math.inf, math.inf
    for value in values:
        if low < value < high:
            below = 0
            for i in range(len(values)):
                below += values[i] < value
            low, high = (value, high) if 2 * below <= len(values) else (low, value)
    return low


@compiled
def _echo(flow: NDArray, pressure: NDArray, second: NDArray) -> None:
    """Measure the oscillation in the first five periods: its flow in phase and lagging, and its pressure."""
    flow_cos = flow_sin = pressure_cos = pressure_sin = 0.0
    for i in range(_KEPT):
        flow_cos += flow[i] * _COSINE[i]
        flow_sin += flow[i] * _SINE[i]
        pressure_cos += pressure[i] * _COSINE[i]
        pressure_sin += pressure[i] * _SINE[i]
    second[ECHO_PRESSURE] = power = pressure_cos**2 + pressure_sin**2
    second[ECHO_FLOW] = flow_cos * pressure_cos + flow_sin * pressure_sin + power * second[ECHO_FLOW]
    second[ECHO_LAG] = flow_sin * pressure_cos - flow_cos * pressure_sin
