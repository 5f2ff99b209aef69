"""How the Philips-like model finds events in each breath's weighted peak flow, and tests the airway with a pulse."""

import math
from typing import Any

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from hardware.devices.auto import RECOVERY_S, SHORTEST_EVENT_S
from hardware.devices.front_end import FRAME_HZ, SHORTEST_INSPIRATION_S, TIME, TOTAL_LEAK, VOLUME, inspiration_of
from hardware.devices.protocol import DeviceEvent
from hardware.devices.sensing import SNORE_CMH2O, Measured
from hardware.devices.shape import Flow, flatness, grade, roundness, skew, weighted_peak_flow

REFERENCE_S = 4 * 60
APNEA_FRACTION, APNEA_END_FRACTION = 0.2, 0.3
HYPOPNEA_FRACTION, HYPOPNEA_END_FRACTION, LONGEST_HYPOPNEA_S = 0.6, 0.75, 60
SHAPE_BREATHS = 4

# Assumed. A pulse fills an open adult lung with about 0.12 L, at under 0.15 L/s.
PULSE_CMH2O, PULSE_AFTER_S, PULSE_S, OPEN_PULSE_L = 2.0, 4, 2, 0.045
PULSE_LPS = 0.15
LARGE_BREATH_FRACTION = 1.5
VARIABLE_SPREAD = 0.3
# With the vent. DeVilbiss's is the only published limit on total leak.
LARGE_LEAK_LPM = 95.0

_TYPES = ("obstructive_apnea", "central_apnea", "hypopnea")
_OBSTRUCTIVE, _CENTRAL, _HYPOPNEA, _NONE = range(4)
_NO_EVENT = (0.0, 0.0, _NONE)
Event = tuple[float, float, int]

_MOST_BREATHS = round(REFERENCE_S / SHORTEST_INSPIRATION_S) + 2
# ``peaks`` and ``peaks_s`` hold the ``count`` weighted peak flows of the last 4 min, smallest first, and their times.
# ``absent_from_s`` is when the last breath was out again. ``reduced_from_s`` and ``reduced_s`` span the breaths that
# are small enough for a hypopnea. ``pulse_l`` is the volume in the second before a pulse, during it, and after it.
_STATE = np.dtype(
    [
        *((name, "f8", (_MOST_BREATHS,)) for name in ("peaks", "peaks_s")),
        ("shapes", "f8", (SHAPE_BREATHS,)),
        ("pulse_l", "f8", (3,)),
        *((name, "f8") for name in ("reference", "absent_from_s", "reduced_from_s", "reduced_s", "recovered_s")),
        *((name, "f8") for name in ("pulse_s", "index")),
        ("count", "i8"),
        *((name, "?") for name in ("armed", "snored", "variable")),
    ],
    align=True,
)


class PhilipsScorer:
    """``index`` is the flow limitation of the last four breaths, from 0 to 1.

    ``variable`` says that the breaths of the last 4 min differ much in size. No pulse begins or ends for ``idle_s``.
    """

    def __init__(self) -> None:
        self.index, self.idle_s = 0.0, 1.0
        self.variable = self.pulsing = False
        self._state = state = np.zeros(1, _STATE)
        state["absent_from_s"] = state["reduced_from_s"] = state["pulse_s"] = math.inf
        state["armed"] = True

    def take(self, measured: Measured) -> tuple[list[DeviceEvent], int, list[bool]]:
        """Return the events that have ended, the number of snored breaths, and whether each second's leak is large."""
        ended, snores, leaking, self.index, self.variable, self.pulsing, self.idle_s = _follow(self._state, *measured)
        seconds = measured[0]
        large_leaks = (seconds[:, TOTAL_LEAK] > LARGE_LEAK_LPM).tolist() if leaking else [False] * len(seconds)
        events = [DeviceEvent(*event[:2], _TYPES[event[2]]) for event in ended] if ended else []
        return events, snores, large_leaks


@njit(cache=True, error_model="numpy")
def _follow(
    state: NDArray, seconds: NDArray, inspirations: NDArray, frames: NDArray
) -> tuple[list[Event], int, bool, float, bool, bool, float]:
    s, now_s, snores, leaking = state[0], seconds[-1, TIME], 0, False
    events = []
    for i in range(len(seconds)):
        leaking |= seconds[i, TOTAL_LEAK] > LARGE_LEAK_LPM
        if 0 < seconds[i, TIME] - s.pulse_s <= 2 * PULSE_S:
            s.pulse_l[1 if seconds[i, TIME] - s.pulse_s <= PULSE_S else 2] += seconds[i, VOLUME] - s.pulse_l[0]
    for i in range(len(inspirations)):
        onset_s, flow_lps, snore_cmh2o, settled = inspiration_of(inspirations[i], frames, now_s)
        snores += snore_cmh2o > SNORE_CMH2O
        event = _judge_breath(s, onset_s, flow_lps, snore_cmh2o > SNORE_CMH2O, settled)
        if event[2] != _NONE:
            events.append(event)
    # A pause gets one pulse.
    to_pulse_s = s.absent_from_s + PULSE_AFTER_S - now_s if s.pulse_s == math.inf else math.inf
    if to_pulse_s <= 0 and seconds[-1, VOLUME] < APNEA_FRACTION * s.reference:
        s.pulse_s, s.pulse_l[0], s.pulse_l[1], s.pulse_l[2] = now_s, seconds[-1, VOLUME], 0.0, 0.0
    pulsing = s.pulse_s <= now_s < s.pulse_s + PULSE_S
    idle_s = s.pulse_s + PULSE_S - now_s if pulsing else min(max(to_pulse_s, 1.0), PULSE_AFTER_S + 1.0)
    return events, snores, leaking, s.index, s.variable, pulsing, idle_s


@register_jitable
def _judge_breath(s: Any, onset_s: float, flow_lps: Flow, snored: bool, settled: bool) -> Event:
    """Return the event that this breath ends, if any."""
    peak, ti_s = weighted_peak_flow(flow_lps), len(flow_lps) / FRAME_HZ
    size = peak / s.reference if s.reference else 1.0
    # The air that a pulse pushes in does not count as a breath.
    pushed = onset_s < s.pulse_s + PULSE_S and s.pulse_s <= onset_s + ti_s
    in_apnea = onset_s - s.absent_from_s >= SHORTEST_EVENT_S
    if (pushed and peak < PULSE_LPS) or size < (APNEA_END_FRACTION if in_apnea else APNEA_FRACTION):
        s.snored |= snored
        return _NO_EVENT
    out_s = onset_s + ti_s + min(ti_s, 2.0)  # about when the breath is out again
    event = _apnea(s, onset_s, size) if in_apnea else _hypopnea(s, onset_s, out_s, size, settled)
    s.absent_from_s, s.pulse_s, s.snored = out_s, math.inf, False
    if event[2] != _NONE:
        s.reduced_from_s, s.reduced_s, s.recovered_s = math.inf, 0.0, onset_s + RECOVERY_S
    if settled or not s.reference:
        _add_peak(s, onset_s, min(peak, s.reference) if onset_s < s.recovered_s else peak)
        _add_shape(s, flow_lps, size)
    return event


@register_jitable
def _apnea(s: Any, end_s: float, ending_size: float) -> Event:
    """An open airway lets the pulse in and out again. One that the pulse itself opened shuts behind it."""
    is_open = s.pulse_s < math.inf and s.pulse_l[1] > OPEN_PULSE_L and s.pulse_l[2] < -OPEN_PULSE_L and not s.snored
    central = is_open and ending_size < LARGE_BREATH_FRACTION
    return s.absent_from_s, end_s - s.absent_from_s, _CENTRAL if central else _OBSTRUCTIVE


@register_jitable
def _hypopnea(s: Any, onset_s: float, out_s: float, size: float, settled: bool) -> Event:
    """Small breaths must fill the 10 s themselves. After 60 s of them, the next hypopnea needs a full breath first."""
    if s.reduced_s >= SHORTEST_EVENT_S:
        duration_s = onset_s - s.reduced_from_s
        if size > HYPOPNEA_END_FRACTION or duration_s >= LONGEST_HYPOPNEA_S:
            s.armed = size > HYPOPNEA_END_FRACTION
            return s.reduced_from_s, min(max(duration_s, SHORTEST_EVENT_S), LONGEST_HYPOPNEA_S), _HYPOPNEA
    elif size < HYPOPNEA_FRACTION and settled and s.armed:
        s.reduced_from_s = min(s.reduced_from_s, onset_s)
        s.reduced_s = out_s - s.reduced_from_s
    else:
        s.reduced_from_s, s.reduced_s = math.inf, 0.0
        s.armed |= size > HYPOPNEA_END_FRACTION
    return _NO_EVENT


@register_jitable
def _add_peak(s: Any, time_s: float, peak: float) -> None:
    """The reference is the mean of the recent peaks from the 80th to the 90th percentile."""
    kept, total, squares = 0, peak, peak * peak
    for i in range(s.count):
        if s.peaks_s[i] >= time_s - REFERENCE_S:
            s.peaks[kept], s.peaks_s[kept] = s.peaks[i], s.peaks_s[i]
            kept, total, squares = kept + 1, total + s.peaks[i], squares + s.peaks[i] * s.peaks[i]
    s.count, at = kept + 1, kept
    while at and s.peaks[at - 1] > peak:
        s.peaks[at], s.peaks_s[at], at = s.peaks[at - 1], s.peaks_s[at - 1], at - 1
    s.peaks[at], s.peaks_s[at] = peak, time_s
    first, stop, upper = 8 * s.count // 10, 9 * s.count // 10 + 1, 0.0
    for i in range(first, stop):
        upper += s.peaks[i]
    s.reference = upper / (stop - first)
    s.variable = math.sqrt(abs(s.count * squares / (total * total) - 1)) > VARIABLE_SPREAD  # the SD over the mean


@register_jitable
def _add_shape(s: Any, flow: Flow, size: float) -> None:
    """Flatness, roundness and skew give 0 to 1. They count in full only when the weighted peak flow is down."""
    shape = (
        0.7 * grade(flatness(flow), 0.18, 0.1)
        + 0.15 * grade(roundness(flow), 0.8, 0.6)
        + 0.15 * grade(skew(flow), 1.0, 0.8)
    )
    total = 0.0
    for i in range(SHAPE_BREATHS):
        s.shapes[i] = s.shapes[i + 1] if i + 1 < SHAPE_BREATHS else shape * (0.5 + 0.5 * grade(size, 1.0, 0.7))
        total += s.shapes[i]
    s.index = total / SHAPE_BREATHS
