"""What a copy finds in its outlet's flow and pressure: each breath's signs, and each dip in the size of the flow.

No threshold of the rules is used here. A dip is timed under every one of `LEVELS`, so a fit can try any threshold
without going through the samples again.
"""

import math
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from hardware.devices.copy.rules import Baseline
from hardware.devices.front_end import FRAME_HZ
from hardware.devices.sensing import OPEN_IN_ANY_PHASE, OPEN_IN_PHASE, SNORE_CMH2O, Second
from hardware.devices.shape import measures

WINDOW_S = 4
# Fractions of the baseline.
LEVELS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
CLOCK, BREATH, DIP = range(3)
SIGNS = ("flat", "square", "scooped", "small", "long", "shallow")

# A breath has its signs, each from 0 to 1, its snore, and the variation of the last breaths. A dip has the time spent
# under each level, whether the airway was open, whether a breath in it was obstructed, and the size of what ended it.
FINDING = np.dtype(
    [
        ("time_s", "f8"),
        ("type", "i4"),
        *((name, "f4") for name in ("leak_lpm", *SIGNS, "snore_cmh2o", "variation", "open", "obstructed", "ended_by")),
        ("under_s", "f4", len(LEVELS)),
    ]
)
_STATE = np.dtype(
    [
        *((name, "f8") for name in ("by_peaks", "between_events", "weight_below", "over_s", "baseline", "seconds")),
        *((name, "f8") for name in ("in_phase", "lagging", "power", "open", "ended_by", "report_at_s", "obstructed_s")),
        *((name, "f8") for name in ("onset_s", "period_s", "volume_l", "middle_lps", "breaths", "variation")),
        ("under_s", "f8", len(LEVELS)),
        ("ended_s", "f8", len(LEVELS)),
        ("unrecovered", "f8", len(LEVELS)),
    ]
)
_TIME, _RMS, _SWING, _LEAK, _IN_PHASE, _LAGGING, _POWER = map(
    Second._fields.index, ("time_s", "rms_lps", "swing_lps", "leak_lpm", "echo_flow", "echo_lag", "echo_pressure")
)
# The airway is tested under the first of these levels. Under the second, breathing is an event, for a time.
_TESTED, _EVENT, _LONGEST_EVENT_S = LEVELS.index(0.3), LEVELS.index(0.5), 120
# A dip is reported once the breath that ended it has been seen.
REPORT_AFTER_S, _SHORTEST_DIP_S = 3, 6
# After an event the flow must rise this far over the level, so that breathing which hovers there is one event.
_SHORTEST_EVENT_S, _RECOVERY = 10, 0.1
_OBSTRUCTED_FLATNESS = 0.15
_SIZE_BREATHS, _VARIATION_BREATHS = 45, 10

compiled = njit(cache=True, error_model="numpy", nogil=True)


def new_state(baseline: Baseline) -> NDArray:
    """Return what `find` keeps between calls."""
    state = np.zeros(1, _STATE)
    state["by_peaks"], state["over_s"] = baseline.size == "peak_to_peak", baseline.over_s
    state["between_events"] = baseline.of != "all_breathing"
    state["weight_below"] = 0.25 if baseline.of == "largest_breaths" else 1.0
    state["report_at_s"], state["obstructed_s"], state["onset_s"] = math.inf, -math.inf, -math.inf
    return state


@compiled
def ramp(value: float, none: float, full: float) -> float:
    """Return 0 at ``none``, 1 at ``full``, and a straight line between."""
    return min(max((value - none) / (full - none), 0.0), 1.0)


@compiled
def find(state: NDArray, seconds: NDArray, inspirations: NDArray, frames: NDArray, found: NDArray) -> int:
    """Take what `front_end.hear` returned. Fill the first rows of ``found`` in order of time, and return how many.

    The last is a `CLOCK`, which only says what time it is.
    """
    s, count, breath = state[0], 0, 0
    end_s = seconds[-1, _TIME]
    for second in seconds:
        first = count
        while breath < len(inspirations) and end_s - (len(frames) - inspirations[breath, 1]) / FRAME_HZ < second[_TIME]:
            start, stop = int(inspirations[breath, 0]), int(inspirations[breath, 1])
            onset_s = end_s - (len(frames) - start) / FRAME_HZ
            _breath(s, found[count], frames[start:stop], onset_s, inspirations[breath, 2], inspirations[breath, 3])
            count, breath = count + 1, breath + 1
        _follow_size(s, second)
        if second[_TIME] >= s.report_at_s:
            _dip(s, found[count], second[_TIME])
            count += 1
        if second[_TIME] == end_s:
            found[count].type = CLOCK
            count += 1
        for i in range(first, count):
            found[i].time_s, found[i].leak_lpm = second[_TIME], second[_LEAK]
    return count


@compiled
def _breath(s: Any, row: Any, flow: NDArray, onset_s: float, snore_cmh2o: float, settled: float) -> None:
    mean, middle, flatness, _, _ = measures(flow)
    peak = 0.0
    for value in flow:
        peak = max(peak, value)
    ti_s, period_s = len(flow) / FRAME_HZ, min(onset_s - s.onset_s, 10.0)
    s.breaths += 1
    s.middle_lps += (middle - s.middle_lps) / min(s.breaths, _SIZE_BREATHS)
    if s.breaths > 2:
        change = abs(period_s - s.period_s) / (period_s + s.period_s)
        change += abs(mean * ti_s - s.volume_l) / (mean * ti_s + s.volume_l)
        s.variation += (min(change, 0.7) - s.variation) / _VARIATION_BREATHS
    s.onset_s, s.period_s, s.volume_l = onset_s, period_s, mean * ti_s
    row.type, row.snore_cmh2o, row.variation = BREATH, snore_cmh2o, s.variation
    row.flat, row.square = settled * ramp(flatness, 0.35, 0.05), settled * ramp(mean / peak, 0.65, 0.95)
    row.scooped, row.small = settled * ramp(middle / peak, 0.9, 0.6), settled * ramp(middle / s.middle_lps, 1.1, 0.5)
    row.long, row.shallow = settled * ramp(ti_s / period_s, 0.3, 0.6), settled * ramp(mean * ti_s, 0.6, 0.1)
    if snore_cmh2o > SNORE_CMH2O or (settled and flatness < _OBSTRUCTED_FLATNESS):
        s.obstructed_s = onset_s


@compiled
def _follow_size(s: Any, second: NDArray) -> None:
    """Time the flow under each level, test the airway while it is small, and keep the baseline."""
    size = second[_SWING] if s.by_peaks else second[_RMS]
    relative = size / s.baseline if s.baseline > 0 else 1.0
    if relative < LEVELS[_TESTED]:
        # The last seconds weigh most, so that a mixed apnea is obstructive.
        s.in_phase = 0.85 * s.in_phase + second[_IN_PHASE]
        s.lagging = 0.85 * s.lagging + second[_LAGGING]
        s.power = 0.85 * s.power + second[_POWER]
        in_any_phase = math.hypot(s.in_phase, max(s.lagging, 0.0))
        s.open = s.in_phase > OPEN_IN_PHASE * s.power or in_any_phase > OPEN_IN_ANY_PHASE * s.power
    else:
        s.in_phase = s.lagging = s.power = 0.0
    for level in range(len(LEVELS)):
        if relative < LEVELS[level]:
            s.under_s[level] += 1 if s.under_s[level] else WINDOW_S
            continue
        if s.under_s[level] >= _SHORTEST_DIP_S and not s.unrecovered[level]:
            s.unrecovered[level] = s.under_s[level] >= _SHORTEST_EVENT_S
            s.ended_s[level] = max(s.ended_s[level], s.under_s[level])
            s.report_at_s = second[_TIME] + REPORT_AFTER_S
        s.under_s[level] = 0.0
        if relative > LEVELS[level] + _RECOVERY:
            s.unrecovered[level] = 0.0
    s.ended_by = max(s.ended_by, relative) if s.report_at_s < math.inf else 0.0
    if second[_TIME] >= WINDOW_S and not (s.between_events and 0 < s.under_s[_EVENT] < _LONGEST_EVENT_S):
        s.seconds += 1
        # An exponential mean is as old as a moving one of twice its time constant.
        s.baseline += (size - s.baseline) / min(s.seconds, s.over_s / 2) * (s.weight_below if relative < 1 else 1.0)


@compiled
def _dip(s: Any, row: Any, time_s: float) -> None:
    longest_s = 0.0
    for level in range(len(LEVELS)):
        row.under_s[level], longest_s = s.ended_s[level], max(longest_s, s.ended_s[level])
        s.ended_s[level] = 0.0
    row.type, row.open, row.ended_by = DIP, s.open, s.ended_by
    row.obstructed = s.obstructed_s > time_s - REPORT_AFTER_S - longest_s
    s.report_at_s = math.inf
