"""The virtual device that runs a copy's rules."""

import numpy as np
from numpy.typing import NDArray

from hardware.devices import front_end
from hardware.devices.copy import breaths, dips, law
from hardware.devices.copy.memory import LIMITATION, new_memory
from hardware.devices.copy.rules import Rules
from hardware.devices.protocol import Command, DeviceEvent
from hardware.devices.settings import LOWEST_CMH2O

# The copy's own test of the airway runs all night, and is too small to matter to the patient.
OSCILLATION_CMH2O = 0.1
_EVENT_TYPES = {"apnea": "obstructive_apnea", "central": "central_apnea", "hypopnea": "hypopnea"}


class Copy:
    """Sees only its own outlet, as any virtual device does. ``events`` are those that its rules found."""

    interval_s = 5.0

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.events: list[DeviceEvent] = []
        self._heard, self._breaths = front_end.new_memory(breaths.WINDOW_S), breaths.new_state()
        self._apneas, self._hypopneas = (dips.new_state(r.baseline) for r in (rules.obstructive_apnea, rules.hypopnea))
        self._memory, self._tallies = new_memory(rules.numbers()[None]), law.new_tallies()
        self._clock = law.Clock(self.interval_s, rules.decisions.every_s, rules.decisions.first_at_s)
        self._waiting = np.zeros(0, dips.DIP)
        self._wanted_cmh2o, self._pull = np.array([[rules.limits.start_cmh2o], [0.0]], np.float32)
        self._mean_cmh2o = np.zeros((1, 1), np.float32)
        self._pressure_cmh2o = self._memory.laws["pressure"][0]

    @property
    def flow_limitation(self) -> float:
        """The last breath's index, from 0 to 1."""
        return float(self._memory.responses["amount"][0, LIMITATION, 0])

    def start(self) -> Command:
        return self._command(self.rules.limits.start_cmh2o)

    def update(self, time_s: float, flow_lps: NDArray[np.float64], pressure_cmh2o: NDArray[np.float64]) -> Command:
        heard = front_end.hear(*self._heard, flow_lps, pressure_cmh2o, time_s, 0.0)
        found = breaths.find_breaths(self._breaths, *heard)
        apneas, hypopneas = (dips.find_dips(state, heard[0], found) for state in (self._apneas, self._hypopneas))
        if len(hypopneas) or len(self._waiting):
            hypopneas = np.concatenate([self._waiting, hypopneas])
            self._waiting = hypopneas[hypopneas["time_s"] + law.HYPOPNEA_WAITS_S > time_s]
        findings = found, apneas, hypopneas
        law.run(*self._memory, self._tallies, self._clock, *findings, self._wanted_cmh2o, self._pull, self._mean_cmh2o)
        self._pull[0] = 0.0
        if len(apneas) or len(hypopneas):
            self._score(float(max([*apneas["time_s"], *hypopneas["time_s"]])))
        return self._command(float(self._pressure_cmh2o[0]))

    def move_to(self, pressure_cmh2o: float) -> None:
        """Put the pressure here at the next update. Counts, timers and any rise that is under way go on from there."""
        self._wanted_cmh2o[0], self._pull[0] = pressure_cmh2o, 1.0

    def _score(self, reported_s: float) -> None:
        laws = self._memory.laws
        amounts = {event_type: laws[name][0, 0] for name, event_type in _EVENT_TYPES.items()}
        if sum(amounts.values()) >= 0.5:
            length_s = float(laws["length_s"][0, 0])
            onset_s = reported_s - dips.REPORT_AFTER_S - 1 - length_s
            self.events.append(DeviceEvent(onset_s, length_s, max(amounts, key=amounts.__getitem__)))
        for name in _EVENT_TYPES:
            laws[name] = 0.0

    def _command(self, pressure_cmh2o: float) -> Command:
        relief = max(0.0, min(self.rules.limits.relief_cmh2o, pressure_cmh2o - LOWEST_CMH2O))
        return Command(pressure_cmh2o, relief, OSCILLATION_CMH2O, front_end.OSCILLATION_HZ)
