"""What the auto-adjusting models have in common: sensing, limits, a ramp and expiratory relief."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from hardware.devices.front_end import hear, new_memory
from hardware.devices.protocol import Command, DeviceEvent
from hardware.devices.ramp import Ramp
from hardware.devices.sensing import BreathFinder, Measured
from hardware.devices.settings import AutoSettings

SHORTEST_EVENT_S = 10
# Breathing that stays small for longer than this becomes the reference.
LONGEST_EVENT_S = 120
# Assumed. For this long after an event, large breaths are its recovery, and do not raise the reference.
RECOVERY_S = 30


class AutoDevice(ABC):
    """Scores events from the start, and answers them once the ramp is over.

    The rules see every second. To save calls, a model sets ``interval_s`` to the whole seconds for which its command
    can stand, and is then given those seconds together. Breathing has paused while the RMS of the flow over
    ``window_s`` is under ``pause_lps``, which a model may change as it goes.
    """

    def __init__(self, settings: AutoSettings, window_s: int) -> None:
        self.settings = settings
        self.interval_s = 1.0
        self.events: list[DeviceEvent] = []
        self.pause_lps = 0.0
        self._state, self._kept = new_memory(window_s)
        self._ramp, self._ramp_breaths = Ramp(settings, settings.min), BreathFinder()

    def start(self) -> Command:
        return self._command(self._ramp.pressure_cmh2o(0.0))

    def update(self, time_s: float, flow_lps: NDArray[np.float64], pressure_cmh2o: NDArray[np.float64]) -> Command:
        measured = hear(self._state, self._kept, flow_lps, pressure_cmh2o, time_s, self.pause_lps)
        ramp = self._ramp
        if time_s > ramp.over_s:
            self._score(measured, treating=True)
            pressure, self.interval_s = self._titrate(len(measured[0]))
            return self._command(pressure)
        self._score(measured, treating=False)
        if ramp.waiting:
            ramp.listen(time_s, self._ramp_breaths.take(time_s, flow_lps, pressure_cmh2o), self.events)
        return self._command(ramp.pressure_cmh2o(time_s))

    @abstractmethod
    def _score(self, measured: Measured, treating: bool) -> None:
        """Score these seconds and breaths and, if ``treating``, pass the findings to the pressure law."""

    @abstractmethod
    def _titrate(self, elapsed_s: int) -> tuple[float, float]:
        """Return the pressure from now on, and the whole seconds until there may be something to decide."""

    @abstractmethod
    def _command(self, pressure_cmh2o: float) -> Command:
        """Return the command for a pressure, with the relief and any test of the airway."""
