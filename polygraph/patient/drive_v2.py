"""The control of breathing of a patient in a schedule of format version 2, who must go on breathing as stored.

Do not change its behaviour. Its airway opens at the recorded times, and pressure never wakes it. The ventilation
deficit of the last half minute, over the recording's at the same moment, says how much of an event remains.
"""

from operator import attrgetter

import numpy as np

from polygraph.night import RATE_HZ
from polygraph.patient.chemoreflex import AROUSAL_DRIVE, Reflex
from polygraph.patient.episodes import AROUSAL_BREATHS, SPONTANEOUS
from polygraph.planning.grid import Grid
from polygraph.recording import Floats
from polygraph.schedule import Patient

# The deficit is averaged over an event (``episode``) and over ten minutes (``unrest``). Under these levels it is none.
_EVENT_S, _LONG_S = 25.0, 600.0
_NO_EVENT_DEFICIT, _NO_LONG_DEFICIT = 0.03, 0.005
# Where the recording had no deficit, sleep is as recorded at room pressure, and calm from this pressure on.
_TREATED_CMH2O = 6.0
# The fractions of its deficit at which an event is played as recorded, arouses, and keeps the pause after it.
_ALL_REMAINS, _AROUSES, _OVERSHOOT_REMAINS = 0.75, 0.55, 0.5
# Recovery breaths keep at least this much of the recorded ones after an arousal, and at most this much without.
_AFTER_AROUSAL, _SLEPT_THROUGH = 0.6, 0.3
_REFRACTORY_BREATHS = 8

_STATE = ("chemical_drive", "episode", "unrest", "share", "since_arousal", "slept_through", "pause_stays")
_STATE_OF = attrgetter(*_STATE)


def _fading_means(deficit: Floats, grid: Grid, memory_s: float) -> list[float]:
    """Return the fading mean of the deficit in the cycles before each one."""
    levels = [0.0]
    for value, kept in zip(deficit.tolist(), np.exp(-grid.lengths / RATE_HZ / memory_s).tolist(), strict=True):
        levels.append(value + kept * (levels[-1] - value))
    return levels[:-1]


class BreathingControlV2:
    """It has the methods of `BreathingControl`."""

    columns = _STATE

    def __init__(self, patient: Patient, grid: Grid) -> None:
        cycles, ttot_s = patient.cycles, grid.lengths / RATE_HZ
        self._recorded, self._calm, self._required, self._closing = (
            cycles[name].tolist() for name in ("drive", "calm", "need", "closing_cmh2o")
        )
        self._central, self._after_overshoot, self._arousal, self._awake = (
            (cycles[name] > 0).tolist() for name in ("central", "after_overshoot", "arousal", "awake")
        )
        self._spontaneous = (cycles["arousal"] == SPONTANEOUS).tolist()
        deficit = cycles["lack"].to_numpy(float)
        self._recorded_event = _fading_means(deficit, grid, _EVENT_S)
        self._recorded_long = _fading_means(deficit * (cycles["central"] == 0).to_numpy(), grid, _LONG_S)
        self._reflex = Reflex(patient, grid)
        self._event_step, self._long_step = ((1 - np.exp(-ttot_s / span)).tolist() for span in (_EVENT_S, _LONG_S))
        self._threshold = patient.value("arousal_threshold") - 1
        self._heaviness = self._threshold / (patient.value("recorded_arousal_threshold") - 1)

        self.ventilation = self._reflex.ventilation
        self._wanted, self._deficit = [0.0] * len(cycles), [0.0] * len(cycles)
        self.chemical_drive = self.episode = self.unrest = self.share = 0.0
        self.since_arousal = self.slept_through = float(_REFRACTORY_BREATHS)
        self.pause_stays = True

    def decide(self, k: int, mask_cmh2o: float) -> tuple[float, float]:
        untreated = max(1 - mask_cmh2o / _TREATED_CMH2O, 0.0)
        unsettled = min((self.unrest + _NO_LONG_DEFICIT * untreated) / (self._recorded_long[k] + _NO_LONG_DEFICIT), 1.0)
        remains = (self.episode + _NO_EVENT_DEFICIT * unsettled) / (self._recorded_event[k] + _NO_EVENT_DEFICIT)
        self.share = min(remains / _ALL_REMAINS, 1.0)
        self._sleep_or_wake(k)
        aroused = self.since_arousal < AROUSAL_BREATHS
        if self._central[k]:
            if k == 0 or not self._central[k - 1]:
                self.pause_stays = remains >= _OVERSHOOT_REMAINS or not self._after_overshoot[k]
            self.share = float(self.pause_stays)
        elif self._awake[k]:
            self.share = 1.0
        elif aroused:
            self.share = max(self.share, _AFTER_AROUSAL * self._arousal[k - int(self.since_arousal)])
        elif self.slept_through < AROUSAL_BREATHS:
            self.share = min(self.share, _SLEPT_THROUGH)
        own = max(self._calm[k] * (1 + self.chemical_drive) + AROUSAL_DRIVE * aroused, 0.0)
        forced_open = aroused and not self._arousal[k - int(self.since_arousal)]
        return self.share * self._recorded[k] + (1 - self.share) * own, -np.inf if forced_open else self._closing[k]

    def expect(self, k: int, drive: float, ventilation: float, limited: bool) -> float:
        if self._central[k]:
            self._wanted[k] = self._required[k] * self.pause_stays
        else:
            self._wanted[k] = min(self._required[k], drive) if limited else 0.0
        self._deficit[k] = max(self._wanted[k] - ventilation, 0.0)
        self.episode += self._event_step[k] * (self._deficit[k] - self.episode)
        self.unrest += self._long_step[k] * (self._deficit[k] * (not self._central[k]) - self.unrest)
        self.chemical_drive = self._reflex.after(k, ventilation, self.chemical_drive)
        return self._wanted[k]

    def felt(self, k: int, ventilation: float, pressures: list[float]) -> None:
        deficit = max(self._wanted[k] - ventilation, 0.0)
        error, self.ventilation[k], self._deficit[k] = deficit - self._deficit[k], ventilation, deficit
        self.episode = max(self.episode + self._event_step[k] * error, 0.0)
        self.unrest = max(self.unrest + self._long_step[k] * error * (not self._central[k]), 0.0)

    def state(self) -> tuple[float, ...]:
        return _STATE_OF(self)

    def restore(self, state: list[float]) -> None:
        for name, value in zip(_STATE, state, strict=True):
            setattr(self, name, value)

    def _sleep_or_wake(self, k: int) -> None:
        """A recorded arousal comes if enough of its event remains. Any comes once drive reaches the threshold."""
        self.since_arousal += 1
        self.slept_through += 1
        if self._arousal[k]:
            needed = self._heaviness * _AROUSES * self._recorded_event[k]
            if self.episode > needed or self._spontaneous[k] or self.chemical_drive >= self._threshold:
                self.since_arousal = 0
            else:
                self.slept_through = 0
        elif self.since_arousal >= _REFRACTORY_BREATHS and not (self._central[k] or self._awake[k]):
            # The part of the breath that is played as recorded brings no new arousal, unless this sleeper is lighter.
            own_part = 1 - self.share * min(self._heaviness, 1.0)
            if self.chemical_drive * own_part >= self._threshold:
                self.since_arousal = 0
