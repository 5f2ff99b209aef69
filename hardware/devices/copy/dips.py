"""The dips that a copy finds in the size of the flow, which its rules may take for apneas and hypopneas.

A dip is timed under every one of `LEVELS`, so a fit can try any threshold without going through the samples again.
"""

import math
from typing import Any, get_args

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from hardware.devices.copy.breaths import WINDOW_S
from hardware.devices.copy.rules import Baseline
from hardware.devices.front_end import ECHO_FLOW, ECHO_LAG, ECHO_PRESSURE, RMS, SWING, TIME
from hardware.devices.sensing import SNORE_CMH2O, airway_is_open

SIZES = get_args(Baseline.model_fields["size"].annotation)
_RMS, _PEAK_TO_PEAK, _LONG_RMS, _PEAK_FLOW, _TIDAL_VOLUME = range(5)
# Fractions of the baseline.
LEVEL_STEP, LEVEL_COUNT = 0.05, 17
LEVELS = LEVEL_STEP * np.arange(1, LEVEL_COUNT + 1)
# A dip is reported once the breath that ended it has been seen.
REPORT_AFTER_S = 3

# ``under_s`` is the time spent under each level, and ``ended_by`` the size of the flow that ended the dip. The rest
# say whether the airway was open, and whether there was a flat or snored breath in the dip, or one in the minute
# before, and how far the dip held several small breaths.
DIP = np.dtype(
    [
        *((name, "f4") for name in ("time_s", "ended_by", "open", "limited", "limited_before", "small_breaths")),
        ("under_s", "f4", LEVEL_COUNT),
    ]
)
_STATE = np.dtype(
    [
        ("size", "i8"),
        *((name, "f8") for name in ("between_events", "weight_below", "over_s", "baseline", "counted_s", "usual_rms")),
        *((name, "f8") for name in ("in_phase", "lagging", "power", "open", "ended_by", "report_at_s")),
        *((name, "f8") for name in ("limited_s", "limited_before_s", "small_breaths")),
        *((name, "f8", LEVEL_COUNT) for name in ("above_until_s", "ended_s", "unrecovered")),
        ("squares", "f8", 3 * WINDOW_S),
    ]
)
# The airway is tested while the flow is under this fraction of its mean over this long.
_TESTED, _USUAL_S = 0.3, 90
# Under this fraction breathing is an event, for a time.
_EVENT, _LONGEST_EVENT_S = 0.5, 120
_EVENT_LEVEL = round(_EVENT / LEVEL_STEP) - 1
_SHORTEST_DIP_S = 5.0
# After an event the flow must rise this far over the level, so that breathing which hovers there is one event.
_SHORTEST_EVENT_S, _RECOVERY = 10, 0.1
_LIMITED_FLAT, _BEFORE_S, _SMALL_BREATHS, _BREATH_S = 0.67, 60, 3, 4.0


def new_state(baseline: Baseline) -> NDArray:
    """Return what `find_dips` keeps between calls."""
    state = np.zeros(1, _STATE)
    state["size"], state["over_s"] = SIZES.index(baseline.size), baseline.over_s
    state["between_events"] = baseline.of != "all_breathing"
    state["weight_below"] = 0.25 if baseline.of == "largest_breaths" else 1.0
    state["report_at_s"], state["above_until_s"] = math.inf, math.inf
    state["limited_s"] = state["limited_before_s"] = -math.inf
    return state


def find_dips(state: NDArray, seconds: NDArray, breaths: NDArray) -> NDArray:
    """Take the ``seconds`` of `front_end.hear` and the ``breaths`` that ended in them, and return each `DIP`."""
    found = np.zeros(len(seconds), DIP)
    return found[: _find(state, seconds, breaths, found)]


@njit(cache=True, error_model="numpy", nogil=True)
def _find(state: NDArray, seconds: NDArray, breaths: NDArray, found: NDArray) -> int:
    s, count, taken = state[0], 0, 0
    for i in range(len(seconds)):
        time_s, rms = seconds[i, TIME], seconds[i, RMS]
        is_small = _test_airway(s, time_s, rms, seconds[i, ECHO_FLOW], seconds[i, ECHO_LAG], seconds[i, ECHO_PRESSURE])
        while taken < len(breaths) and breaths[taken].time_s <= time_s:
            _take_breath(s, breaths[taken], is_small)
            taken += 1
        if s.size <= _LONG_RMS and time_s >= WINDOW_S:
            size = (
                rms if s.size == _RMS else seconds[i, SWING] if s.size == _PEAK_TO_PEAK else _long_rms(s, time_s, rms)
            )
            _take_size(s, size, time_s, time_s - 1, time_s - WINDOW_S + 1, 1.0)
        if time_s >= s.report_at_s:
            _report(s, found[count], time_s)
            count += 1
    return count


@register_jitable(error_model="numpy")
def _test_airway(s: Any, time_s: float, rms: float, in_phase: float, lagging: float, power: float) -> bool:
    """Return whether the flow is small enough for the test. The last seconds weigh most: a mixed apnea is closed."""
    s.usual_rms += (rms - s.usual_rms) / min(time_s, _USUAL_S)
    if rms >= _TESTED * s.usual_rms:
        s.in_phase = s.lagging = s.power = 0.0
        return False
    s.in_phase, s.lagging, s.power = 0.85 * s.in_phase + in_phase, 0.85 * s.lagging + lagging, 0.85 * s.power + power
    s.open = airway_is_open(s.in_phase, s.lagging, s.power)
    return True


@register_jitable(error_model="numpy")
def _take_breath(s: Any, breath: Any, is_small: bool) -> None:
    if breath.snore_cmh2o > SNORE_CMH2O or breath.flat > _LIMITED_FLAT:
        s.limited_s = breath.onset_s
    if is_small:
        s.small_breaths += 1
    elif s.report_at_s == math.inf:
        s.limited_before_s, s.small_breaths = s.limited_s, 0.0
    if s.size > _LONG_RMS:
        size = breath.peak_lps if s.size == _PEAK_FLOW else breath.volume_l
        breathed_out_s = breath.onset_s + breath.ti_s + min(breath.ti_s, 2.0)
        _take_size(s, size, breath.time_s - REPORT_AFTER_S + 1, breath.onset_s, breathed_out_s, _BREATH_S)


@register_jitable(error_model="numpy")
def _long_rms(s: Any, time_s: float, rms: float) -> float:
    length = len(s.squares)
    s.squares[int(time_s) % length] = rms * rms
    total = 0.0
    for back in range(0, length, WINDOW_S):
        total += s.squares[(int(time_s) - back) % length]
    return math.sqrt(total * WINDOW_S / length)


@register_jitable(error_model="numpy")
def _take_size(s: Any, size: float, time_s: float, from_s: float, until_s: float, weight_s: float) -> None:
    """End the dip under each level that this flow is above, and keep the baseline.

    A dip that this flow ends lasted to ``from_s``, and the next can begin at ``until_s``.
    """
    relative = size / s.baseline if s.baseline > 0 else 1.0
    in_event = relative < _EVENT and from_s - s.above_until_s[_EVENT_LEVEL] < _LONGEST_EVENT_S
    for level in range(min(int(relative / LEVEL_STEP), LEVEL_COUNT)):
        length_s, s.above_until_s[level] = from_s - s.above_until_s[level], until_s
        if length_s >= _SHORTEST_DIP_S and not s.unrecovered[level]:
            s.unrecovered[level] = length_s >= _SHORTEST_EVENT_S
            s.ended_s[level] = max(s.ended_s[level], length_s)
            s.report_at_s = time_s + REPORT_AFTER_S
        if relative > (level + 1) * LEVEL_STEP + _RECOVERY:
            s.unrecovered[level] = 0.0
    s.ended_by = max(s.ended_by, relative) if s.report_at_s < math.inf else 0.0
    if not (s.between_events and in_event):
        s.counted_s += weight_s
        # An exponential mean is as old as a moving one of twice its time constant.
        weight = weight_s / min(s.counted_s, s.over_s / 2) * (s.weight_below if relative < 1 else 1.0)
        s.baseline += (size - s.baseline) * weight


@register_jitable
def _report(s: Any, dip: Any, time_s: float) -> None:
    longest_s = 0.0
    for level in range(LEVEL_COUNT):
        dip.under_s[level], longest_s = s.ended_s[level], max(longest_s, s.ended_s[level])
        s.ended_s[level] = 0.0
    began_s = time_s - REPORT_AFTER_S - longest_s
    dip.time_s, dip.ended_by, dip.open = time_s, s.ended_by, s.open
    dip.limited, dip.limited_before = s.limited_s > began_s, s.limited_before_s > began_s - _BEFORE_S
    dip.small_breaths, s.report_at_s = min(s.small_breaths / _SMALL_BREATHS, 1.0), math.inf
