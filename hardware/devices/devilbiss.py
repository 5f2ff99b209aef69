"""A model of DeVilbiss's IntelliPAP AutoAdjust and AutoAdjust 2, after Johnson & Johnson 2015."""

import math
from collections import deque
from itertools import islice
from typing import Any, Literal

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from hardware.devices.auto import LONGEST_EVENT_S, SHORTEST_EVENT_S, AutoDevice
from hardware.devices.front_end import ECHO_FLOW, OSCILLATION_HZ, RMS, SWING, TIME, TOTAL_LEAK, inspiration_of
from hardware.devices.protocol import Command, DeviceEvent
from hardware.devices.running_mean import MEAN, add
from hardware.devices.sensing import SNORE_CMH2O, Measured, airway_is_open
from hardware.devices.settings import AutoSettings
from hardware.devices.shape import flatness

APNEA_FRACTION = 0.1
NON_OBSTRUCTIVE_FRACTION = 0.05
HYPOPNEA_FRACTION = {1: 0.5, 2: 0.4}
REFERENCE_S = {1: 300, 2: 180}
WINDOW_S = 4
OSCILLATION_CMH2O = 0.07
HIGH_LEAK_LPM = 95.0

# Assumed: a breath is limited under this flatness, and three such breaths or snores in a minute are moderate.
LIMITED_FLATNESS = 0.13
MODERATE_BREATHS = 3
SLOW_FALL_CMH2O = 0.05
CENTRAL_FALL_CMH2O = 0.3
# A minute's change is made in steps of at most this.
STEP_CMH2O = 0.05

OBSTRUCTIVE, CENTRAL, HYPOPNEA, SNORE, LIMITED = "obstructive_apnea", "central_apnea", "hypopnea", "snore", "limited"
_TYPES = (OBSTRUCTIVE, CENTRAL, HYPOPNEA)
_OBSTRUCTIVE, _CENTRAL, _HYPOPNEA, _NO_EVENT = range(4)

# Counts are of windows, one a second, since the flow became reduced: all of them, and the present and the longest run
# under each limit. ``echo`` sums the oscillation's three columns over an apnea, and ``last_echoes`` is a ring of them.
_SCORER = np.dtype(
    [
        ("reference", MEAN),
        ("hypopnea_fraction", "f8"),
        *((name, "i8") for name in ("version", "seconds", "reduced", "absent", "most_absent", "flat", "most_flat")),
        ("echo", "f8", (3,)),
        ("last_echoes", "f8", (WINDOW_S - 1, 3)),
    ]
)


class DeVilbissSettings(AutoSettings):
    version: Literal[1, 2] = 2


class DeVilbissLaw:
    """Decides once a minute how much to change the pressure over the next. Of several reasons to rise, the largest."""

    def __init__(self, version: int) -> None:
        self._version = version
        self._minutes: deque[list[str]] = deque(maxlen=8)
        self._quiet_min = 0

    def change_cmh2o(self, found: list[str]) -> float:
        """Take the events, snores and limited breaths of the minute that has ended."""
        self._minutes.appendleft(found)
        if self._version == 2 and self._count(6, CENTRAL):
            self._quiet_min = 0
            return -CENTRAL_FALL_CMH2O if CENTRAL in found else 0.0
        rise = self._first_rise() if self._version == 1 else self._second_rise()
        self._quiet_min = 0 if rise or self._count(1, OBSTRUCTIVE, HYPOPNEA) else self._quiet_min + 1
        if not self._quiet_min:
            return rise
        if self._version == 1:
            return 0.0 if self._quiet_min % 6 else -0.6
        return -0.1 if self._quiet_min >= 6 else -SLOW_FALL_CMH2O

    def _first_rise(self) -> float:
        snoring = self._count(1, SNORE) and self._count(6, SNORE) >= 3
        return 1.0 if snoring else 0.5 * min(self._count(1, OBSTRUCTIVE, HYPOPNEA), 2)

    def _second_rise(self) -> float:
        others = self._count(6, OBSTRUCTIVE, HYPOPNEA) - 1
        limited = self._count(1, LIMITED) >= MODERATE_BREATHS and self._count(8, OBSTRUCTIVE, HYPOPNEA)
        return max(
            1.0 if self._count(1, OBSTRUCTIVE) else 0.0,
            0.5 * min(others, 2) if self._count(1, HYPOPNEA) else 0.0,
            0.5 if limited or self._count(1, SNORE) >= MODERATE_BREATHS else 0.0,
        )

    def _count(self, minutes: int, *types: str) -> int:
        return sum(found.count(each) for found in islice(self._minutes, minutes) for each in types)


@njit(cache=True, error_model="numpy")
def _find(scorer: NDArray, seconds: NDArray, inspirations: NDArray, frames: NDArray) -> tuple[list[Any], int, int]:
    """Return the events that have ended, and the numbers of snored and of limited breaths. None counts in high leak."""
    s, time_s, snored, limited = scorer[0], seconds[-1, TIME], 0, 0
    for i in range(len(inspirations)):
        onset_s, flow_lps, snore_cmh2o, settled = inspiration_of(inspirations[i], frames, time_s)
        second = round(math.ceil(onset_s) - seconds[0, TIME])
        if not (0 <= second < len(seconds) and seconds[second, TOTAL_LEAK] > HIGH_LEAK_LPM):
            snored += snore_cmh2o > SNORE_CMH2O
            limited += settled and flatness(flow_lps) < LIMITED_FLATNESS
    events = []
    for i in range(len(seconds)):
        if _is_reduced(s, seconds[i]) or not s.reduced:
            continue
        duration_s, event_type = s.reduced + WINDOW_S - 1.0, _type_of(s)
        if event_type != _NO_EVENT and seconds[i, TOTAL_LEAK] <= HIGH_LEAK_LPM:
            events.append((seconds[i, TIME] - 1 - duration_s, duration_s, event_type))
        s.reduced = s.absent = s.most_absent = s.flat = s.most_flat = 0
        s.echo[0] = s.echo[1] = s.echo[2] = 0.0
    return events, snored, limited


@register_jitable
def _is_reduced(s: Any, second: NDArray) -> bool:
    """Judge and count one window by its amplitude (version 1) or RMS (version 2)."""
    size, reference = second[SWING if s.version == 1 else RMS], s.reference.value
    reduced, absent = size < s.hypopnea_fraction * reference, size < APNEA_FRACTION * reference
    if not reduced or s.reduced > LONGEST_EVENT_S:
        add(s.reference, size)
    s.seconds += 1
    for column in range(3):
        s.last_echoes[s.seconds % (WINDOW_S - 1), column] = second[ECHO_FLOW + column]
        if absent:  # the oldest second of the ring lies in the middle of the window
            s.echo[column] += s.last_echoes[(s.seconds + 1) % (WINDOW_S - 1), column]
    if reduced:
        s.reduced += 1
        s.absent = s.absent + 1 if absent else 0
        s.flat = s.flat + 1 if size < NON_OBSTRUCTIVE_FRACTION * reference else 0
        s.most_absent, s.most_flat = max(s.most_absent, s.absent), max(s.most_flat, s.flat)
    return reduced


@register_jitable
def _type_of(s: Any) -> int:
    enough = SHORTEST_EVENT_S - WINDOW_S + 1  # so many windows in a row cover 10 s
    if s.most_absent >= enough:
        central = s.most_flat >= enough if s.version == 1 else airway_is_open(s.echo[0], s.echo[1], s.echo[2])
        return _CENTRAL if central else _OBSTRUCTIVE
    return _HYPOPNEA if enough <= s.reduced <= LONGEST_EVENT_S else _NO_EVENT


class DeVilbissLike(AutoDevice):
    """Counts events, snores and flat breaths, and changes the pressure by the minute."""

    Settings = DeVilbissSettings

    def __init__(self, **settings: Any) -> None:
        checked = DeVilbissSettings(**settings)
        super().__init__(checked, WINDOW_S)
        self._law, self._scorer = DeVilbissLaw(checked.version), np.zeros(1, _SCORER)
        self._scorer["version"], self._scorer["hypopnea_fraction"] = checked.version, HYPOPNEA_FRACTION[checked.version]
        self._scorer["reference"]["length"] = REFERENCE_S[checked.version]
        self._oscillation_cmh2o = OSCILLATION_CMH2O if checked.version == 2 else 0.0
        self._pressure_cmh2o, self._change_cmh2o = checked.min, 0.0
        self._minute: list[str] = []
        self._seconds = 0

    def _score(self, measured: Measured, treating: bool) -> None:
        ended, snored, limited = _find(self._scorer, *measured)
        events = [DeviceEvent(onset_s, duration_s, _TYPES[number]) for onset_s, duration_s, number in ended]
        self.events += events
        if treating:
            self._minute += [SNORE] * snored + [LIMITED] * limited + [event.type for event in events]

    def _titrate(self, elapsed_s: int) -> tuple[float, float]:
        wanted = self._pressure_cmh2o + self._change_cmh2o * elapsed_s / 60
        self._pressure_cmh2o = min(max(wanted, self.settings.min), self.settings.max)
        self._seconds += elapsed_s
        if self._seconds >= 60:
            self._change_cmh2o, self._minute, self._seconds = (
                self._law.change_cmh2o(self._minute),
                [],
                self._seconds % 60,
            )
        step_s = round(60 * STEP_CMH2O / abs(self._change_cmh2o)) if self._change_cmh2o else 60
        return self._pressure_cmh2o, float(min(step_s, 60 - self._seconds))

    def _command(self, pressure_cmh2o: float) -> Command:
        return Command(pressure_cmh2o, self.settings.relief_at(pressure_cmh2o), self._oscillation_cmh2o, OSCILLATION_HZ)
