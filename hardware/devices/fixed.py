"""A plain CPAP. It scores events from the excursion of its flow, and acts on none of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hardware.devices.auto import LONGEST_EVENT_S, RECOVERY_S, SHORTEST_EVENT_S
from hardware.devices.protocol import DEVICE_RATE_HZ, Command, DeviceEvent
from hardware.devices.ramp import Ramp
from hardware.devices.sensing import BreathFinder
from hardware.devices.settings import FixedSettings

APNEA_FRACTION = 0.2
HYPOPNEA_FRACTION = 0.5
REFERENCE_S = 60
# Excursion is peak to valley over this long, which holds a whole breath and ignores the vent and a steady leak.
_WINDOW_S = 5
_FRAMES_PER_S = 5
_FRAME = np.full(round(DEVICE_RATE_HZ / _FRAMES_PER_S), _FRAMES_PER_S / DEVICE_RATE_HZ)
_RAMP_INTERVAL_S, _STEADY_INTERVAL_S = 2.0, 60.0


class Fixed:
    """Holds ``pressure``, after a ramp and with expiratory relief if they are set."""

    Settings = FixedSettings

    def __init__(self, **settings: Any) -> None:
        self.settings = FixedSettings(**settings)
        self.events: list[DeviceEvent] = []
        self.interval_s = _STEADY_INTERVAL_S
        self._ramp, self._breaths = Ramp(self.settings, self.settings.pressure), BreathFinder()
        self._frames = np.zeros(0)
        self._reference = self._before = self._recovered_s = 0.0
        self._averaged_s = 0
        self._reduced_s = self._absent_s = self._longest_absent_s = 0

    def start(self) -> Command:
        return self._command(0.0)

    def update(self, time_s: float, flow_lps: NDArray[np.float64], pressure_cmh2o: NDArray[np.float64]) -> Command:
        kept = self._frames[-(_WINDOW_S - 1) * _FRAMES_PER_S :]
        self._frames = np.concatenate([kept, flow_lps.reshape(-1, len(_FRAME)) @ _FRAME])
        starts = np.arange(0, len(self._frames) - _WINDOW_S * _FRAMES_PER_S + 1, _FRAMES_PER_S)
        windows = self._frames[np.arange(_WINDOW_S * _FRAMES_PER_S)[:, None] + starts]
        for second, excursion in enumerate((windows.max(0) - windows.min(0)).tolist(), 1 - len(starts)):
            self._score(time_s + second, excursion)
        if self._ramp.waiting:
            self._ramp.listen(time_s, self._breaths.take(time_s, flow_lps, pressure_cmh2o), self.events)
        return self._command(time_s)

    def _command(self, time_s: float) -> Command:
        self.interval_s = _RAMP_INTERVAL_S if time_s < self._ramp.over_s else _STEADY_INTERVAL_S
        pressure = self._ramp.pressure_cmh2o(time_s)
        return Command(pressure, self.settings.relief_at(pressure))

    def _score(self, time_s: float, excursion: float) -> None:
        if not self._reduced_s:
            self._before = self._reference
        reduced = excursion < HYPOPNEA_FRACTION * self._before
        if reduced:
            self._reduced_s += 1
            self._absent_s = self._absent_s + 1 if excursion < APNEA_FRACTION * self._before else 0
            self._longest_absent_s = max(self._longest_absent_s, self._absent_s)
        # Breathing that stays small for long is the new normal, and no hypopnea.
        if self._reduced_s and (not reduced or self._reduced_s > LONGEST_EVENT_S):
            # A run of quiet windows covers the length of one window more than it lasts.
            duration_s, absent_s = self._reduced_s + _WINDOW_S - 1, self._longest_absent_s + _WINDOW_S - 1
            if absent_s >= SHORTEST_EVENT_S or (duration_s >= SHORTEST_EVENT_S and not reduced):
                event_type = "apnea" if absent_s >= SHORTEST_EVENT_S else "hypopnea"
                self.events.append(DeviceEvent(time_s - 1 - duration_s, duration_s, event_type))
                self._recovered_s = time_s + RECOVERY_S
            self._reduced_s = self._absent_s = self._longest_absent_s = 0
        if time_s < self._recovered_s and excursion > self._before:
            excursion = self._before
        # Small breaths count too, or a reference that large ones have raised would never come down.
        if not self._absent_s or self._reduced_s > REFERENCE_S:
            self._averaged_s = min(self._averaged_s + 1, REFERENCE_S)
            self._reference += (excursion - self._reference) / self._averaged_s
