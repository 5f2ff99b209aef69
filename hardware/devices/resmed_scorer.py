"""How the ResMed-like model finds apneas, hypopneas, flow limitation and snoring.

What is done for every second and every breath is compiled. What is done only in an apnea is not.
"""

import math
from typing import Any

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from hardware.devices.auto import LONGEST_EVENT_S, SHORTEST_EVENT_S
from hardware.devices.front_end import FRAME_HZ, LEAK, PAUSE, SQUARE, STILL, TIME, VOLUME, inspiration_of
from hardware.devices.limitation import RECENT_BREATHS, Signs, Weights, index_of, signs_of
from hardware.devices.protocol import DeviceEvent
from hardware.devices.running_mean import MEAN, add, oldest
from hardware.devices.sensing import ONSET_BEFORE_START_S, SNORE_CMH2O, Measured, Second, airway_is_open
from hardware.devices.shape import grade

APNEA_FRACTION, APNEA_RMS_S = 0.25, 2
HYPOPNEA_FRACTION, HYPOPNEA_RMS_S = 0.5, 12
REFERENCE_S = 60
UNTYPED_LEAK_LPM = 30.0
OSCILLATE_AFTER_S = 3.5
# A card shows the mean index of this many breaths.
SHOWN_BREATHS = 3

# Assumed: the index of a breath that counts as obstructed, and that under which it is taken as none.
OBSTRUCTED_INDEX, LEAST_INDEX = 0.02, 0.001
LOUD_SNORE_CMH2O = 0.15
# An airway test counts once its ``echo_pressure`` is that of about a third of the oscillation.
LEAST_ECHO = 100.0

_MEANS = {"reference": REFERENCE_S, "recent": HYPOPNEA_RMS_S, "middle": RECENT_BREATHS, "shown": SHOWN_BREATHS}
# The times are those of the last breath's onset, of the last limited or snored breath, and of the last apnea.
_STATE = np.dtype(
    [
        *((name, MEAN) for name in _MEANS),
        *((name, "f8") for name in ("onset_s", "obstructed_s", "apnea_s", "reduced_s", "offset")),
        ("weights", "f8", (len(Signs._fields),)),
    ]
)
Triples = list[tuple[float, float, float]]


class ResMedScorer:
    """Finds events in the RMS of the flow, and types an apnea by a forced oscillation.

    Breathing has paused while its RMS is under ``pause_lps``, and has done so for ``paused_s``.
    """

    def __init__(self, weights: Weights) -> None:
        self.oscillating = False
        self.pause_lps = self.paused_s = 0.0
        self._tested: list[Second] = []
        self._state = state = np.zeros(1, _STATE)
        for name, length in _MEANS.items():
            state[name]["length"] = length
        state["onset_s"], state["obstructed_s"], state["apnea_s"] = ONSET_BEFORE_START_S, -math.inf, -math.inf
        state["offset"], state["weights"] = weights

    @property
    def shown_index(self) -> float:
        return float(self._state["shown"]["value"][0])

    def take(self, measured: Measured) -> tuple[Triples, list[DeviceEvent]]:
        """Return each new breath's flow limitation, snore and leak, and the events that have ended."""
        seconds, rows, frames = measured
        breaths, hypopneas, any_pause, self.pause_lps, self.paused_s = _follow(self._state, seconds, rows, frames)
        events = []
        if any_pause or self.oscillating:
            events = [event for row in seconds.tolist() if (event := self._test_airway(Second._make(row)))]
        if hypopneas:
            events = sorted(events + [DeviceEvent(*hypopnea[:2], "hypopnea") for hypopnea in hypopneas])
        return breaths, events

    def _test_airway(self, second: Second) -> DeviceEvent | None:
        """Return the apnea that ended in this second, if any."""
        event = None
        if second.ended_pause_s >= SHORTEST_EVENT_S:
            onset_s = second.time_s - 0.5 - second.ended_pause_s
            event = DeviceEvent(onset_s, second.ended_pause_s, self._apnea_type(onset_s))
        self.oscillating = second.still_s >= OSCILLATE_AFTER_S
        if self.oscillating:
            self._tested.append(second)
        else:
            self._tested = []
        return event

    def _apnea_type(self, onset_s: float) -> str:
        # The airway may open just before the breath that ends the apnea, and a mixed apnea closes late.
        tested = self._tested[:-1]
        if tested[-1].leak_lpm > UNTYPED_LEAK_LPM or max(second.echo_pressure for second in tested) < LEAST_ECHO:
            return "apnea"
        is_open = _is_open(tested) and _is_open(tested[-5:])
        snored_or_limited = onset_s + APNEA_RMS_S < self._state["obstructed_s"][0] <= tested[-1].time_s
        return "central_apnea" if is_open and not snored_or_limited else "obstructive_apnea"


def _is_open(tested: list[Second]) -> bool:
    in_phase, lagging = sum(each.echo_flow for each in tested), sum(each.echo_lag for each in tested)
    return airway_is_open(in_phase, lagging, sum(each.echo_pressure for each in tested))


@njit(cache=True, error_model="numpy")
def _follow(
    state: NDArray, seconds: NDArray, inspirations: NDArray, frames: NDArray
) -> tuple[Triples, Triples, bool, float, float]:
    """Return the breaths, the hypopneas, whether a pause was long enough to test, ``pause_lps`` and ``paused_s``."""
    s, last, any_pause = state[0], seconds[-1], False
    breaths = []
    for i in range(len(inspirations)):
        limitation, snore = _judge_breath(s, *inspiration_of(inspirations[i], frames, last[TIME]))
        breaths.append((limitation, snore, last[LEAK]))
    hypopneas = []
    for i in range(len(seconds)):
        time_s, longest_pause_s = seconds[i, TIME], max(seconds[i, STILL], seconds[i, PAUSE])
        any_pause |= longest_pause_s >= OSCILLATE_AFTER_S
        if longest_pause_s >= SHORTEST_EVENT_S:
            s.apnea_s = time_s
        reduced_s = _follow_ventilation(s, seconds[i, SQUARE], seconds[i, STILL] >= OSCILLATE_AFTER_S)
        onset_s = time_s - reduced_s - HYPOPNEA_RMS_S
        if SHORTEST_EVENT_S <= reduced_s <= LONGEST_EVENT_S and s.apnea_s < onset_s <= s.obstructed_s:
            hypopneas.append((onset_s + 1, reduced_s + HYPOPNEA_RMS_S - 2, time_s))
    pause_lps = APNEA_FRACTION * math.sqrt(max(s.reference.value, 0.0))
    # A last second with no flow may be the first of a pause, though the window does not show it yet.
    may_begin = last[SQUARE] - last[VOLUME] * last[VOLUME] < pause_lps * pause_lps
    return breaths, hypopneas, any_pause, pause_lps, max(last[STILL], 1.0 if may_begin else 0.0)


@register_jitable
def _judge_breath(s: Any, onset_s: float, flow_lps: NDArray, snore_cmh2o: float, settled: bool) -> tuple[float, float]:
    """Return the flow limitation and the snore, each from 0 to 1."""
    index = index_of(signs_of(flow_lps, onset_s - s.onset_s, s.middle), s.offset, s.weights)
    s.onset_s = onset_s
    add(s.shown, index)
    if index < LEAST_INDEX or not settled:
        index = 0.0
    snore = grade(snore_cmh2o, SNORE_CMH2O, LOUD_SNORE_CMH2O)
    if index >= OBSTRUCTED_INDEX or snore:
        s.obstructed_s = onset_s + len(flow_lps) / FRAME_HZ
    return index, snore


@register_jitable
def _follow_ventilation(s: Any, mean_square: float, oscillating: bool) -> float:
    """Take one second. If ventilation has just recovered, return how long it was reduced, and otherwise 0."""
    leaving, full, ended_s = oldest(s.recent), s.recent.count >= HYPOPNEA_RMS_S, 0.0
    if add(s.recent, mean_square) < HYPOPNEA_FRACTION**2 * s.reference.value:
        s.reduced_s += 1
    else:
        ended_s, s.reduced_s = s.reduced_s, 0.0
    # A second joins the reference only once it is known not to begin an event.
    if full and not (oscillating or 0 < s.reduced_s < LONGEST_EVENT_S):
        add(s.reference, leaving)
    return ended_s
