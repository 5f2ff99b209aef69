"""The virtual device that runs a copy's rules."""

import numpy as np
from numpy.typing import NDArray

from hardware.devices.copy import findings, law
from hardware.devices.copy.rules import RECORD, Rules
from hardware.devices.front_end import OSCILLATION_HZ, hear, new_memory
from hardware.devices.protocol import Command, DeviceEvent
from hardware.devices.settings import LOWEST_CMH2O

# The copy's own test of the airway runs all night, and is too small to matter to the patient.
OSCILLATION_CMH2O = 0.1
_EVENT_TYPES = ("obstructive_apnea", "central_apnea", "hypopnea")


class Copy:
    """Sees only its own outlet, as any virtual device does. ``events`` are those that its rules found."""

    interval_s = 4.0

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.events: list[DeviceEvent] = []
        self._numbers = rules.numbers().view(RECORD)
        self._heard = new_memory(findings.WINDOW_S)
        self._finding = findings.new_state(rules.baseline)
        self._law = law.new_state(rules.limits.start_cmh2o)
        most = 3 * round(self.interval_s) + 1
        self._found, self._scored = np.zeros(most, findings.FINDING), np.zeros((most, len(_EVENT_TYPES) + 1))

    @property
    def flow_limitation(self) -> float:
        """The last breath's index, from 0 to 1."""
        return float(self._law["index"][0])

    def start(self) -> Command:
        return self._command(self.rules.limits.start_cmh2o)

    def update(self, time_s: float, flow_lps: NDArray[np.float64], pressure_cmh2o: NDArray[np.float64]) -> Command:
        state, kept = self._heard
        seconds, inspirations, frames = hear(state, kept, flow_lps, pressure_cmh2o, time_s, 0.0)
        count = findings.find(self._finding, seconds, inspirations, frames, self._found)
        pressure = law.run(self._numbers, self._law, self._found[:count], self._scored)
        for row, (*amounts, length_s) in enumerate(self._scored[:count].tolist()):
            if sum(amounts) >= 0.5:
                onset_s = float(self._found["time_s"][row]) - findings.REPORT_AFTER_S - 1 - length_s
                self.events.append(DeviceEvent(onset_s, length_s, _EVENT_TYPES[amounts.index(max(amounts))]))
        return self._command(pressure)

    def move_to(self, pressure_cmh2o: float) -> Command:
        """Put the pressure somewhere else."""
        law.move_to(self._numbers, self._law, pressure_cmh2o)
        return self._command(pressure_cmh2o)

    def _command(self, pressure_cmh2o: float) -> Command:
        relief = max(0.0, min(self.rules.limits.relief_cmh2o, pressure_cmh2o - LOWEST_CMH2O))
        return Command(pressure_cmh2o, relief, OSCILLATION_CMH2O, OSCILLATION_HZ)
