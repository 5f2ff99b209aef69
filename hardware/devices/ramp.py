"""The rise from ``ramp_start`` to the pressure of treatment: over a set time, or once the patient seems asleep."""

import math
from collections.abc import Sequence

from hardware.devices.protocol import DeviceEvent
from hardware.devices.running_mean import add, new_mean
from hardware.devices.sensing import SNORE_CMH2O, Breath
from hardware.devices.settings import Comfort
from hardware.devices.shape import mean_flow

# Assumed. Sleep has begun after so many breaths in a row that are steady or snored, or so many events close together.
STEADY_BREATHS, STEADY_FRACTION, RECENT_BREATHS = 30, 0.25, 10
SNORED_BREATHS = 5
EVENTS, EVENTS_WITHIN_S = 3, 120
LONGEST_WAIT_S = 30 * 60
RISE_CMH2O_PER_S = 1 / 60


class SleepOnset:
    """Tells sleep from wake by the breathing alone."""

    def __init__(self) -> None:
        self._volume, self._period = new_mean(RECENT_BREATHS), new_mean(RECENT_BREATHS)
        self._steady = self._snored = 0

    def has_come(self, time_s: float, breaths: Sequence[Breath], events: Sequence[DeviceEvent]) -> bool:
        """Take the new ``breaths``, and all the ``events`` so far."""
        for breath in breaths:
            volume = mean_flow(breath.flow_lps) * breath.ti_s
            pairs = (volume, add(self._volume, volume)), (breath.period_s, add(self._period, breath.period_s))
            steady = all(abs(value - mean) < STEADY_FRACTION * mean for value, mean in pairs)
            self._steady = self._steady + 1 if steady else 0
            self._snored = self._snored + 1 if breath.snore_cmh2o > SNORE_CMH2O else 0
        recent = [
            e for e in events if e.type != "central_apnea" and e.onset_s + e.duration_s > time_s - EVENTS_WITHIN_S
        ]
        return self._steady >= STEADY_BREATHS or self._snored >= SNORED_BREATHS or len(recent) >= EVENTS


class Ramp:
    """Rises to ``top_cmh2o``, which it reaches at ``over_s``. An automatic ramp is ``waiting`` until sleep onset."""

    def __init__(self, settings: Comfort, top_cmh2o: float) -> None:
        self._start_cmh2o, self._top_cmh2o = settings.ramp_start, top_cmh2o
        self._onset = SleepOnset()
        self.waiting = settings.ramp == "auto"
        self._rises_s, self.over_s = (math.inf, math.inf) if settings.ramp == "auto" else (0.0, 60 * settings.ramp)

    def listen(self, time_s: float, breaths: Sequence[Breath], events: Sequence[DeviceEvent]) -> None:
        """While ``waiting``, take the new ``breaths`` and all the ``events`` so far."""
        if time_s >= LONGEST_WAIT_S or self._onset.has_come(time_s, breaths, events):
            self.waiting, self._rises_s = False, time_s
            self.over_s = time_s + (self._top_cmh2o - self._start_cmh2o) / RISE_CMH2O_PER_S

    def pressure_cmh2o(self, time_s: float) -> float:
        if time_s >= self.over_s:
            return self._top_cmh2o
        done = (time_s - self._rises_s) / (self.over_s - self._rises_s) if time_s > self._rises_s else 0.0
        return self._start_cmh2o + (self._top_cmh2o - self._start_cmh2o) * done
