"""Devices that no sleeper would bear, and a lab's sudden drops of pressure. The patient must not be fooled by them."""

from collections import deque
from statistics import median

import numpy as np
from numpy.typing import NDArray

from hardware import Command, DeviceEvent


class Chaser:
    """Goes from ``low`` towards ``high`` at the first small breath, and back ``hold_s`` after the last.

    A breath is small under ``small`` times the usual swing of the flow. With ``inspiration_only``, the rise hides as
    expiratory relief.
    """

    interval_s = 1.0

    def __init__(
        self,
        low: float = 4,
        high: float = 20,
        small: float = 0.6,
        rise_per_s: float = 20,
        hold_s: float = 15,
        fall_per_s: float = 20,
        inspiration_only: bool = False,
    ) -> None:
        self.events: list[DeviceEvent] = []
        self._low, self._high, self._small, self._hold_s = low, high, small, hold_s
        self._rise, self._fall, self._as_relief = rise_per_s, fall_per_s, inspiration_only
        self._pressure, self._until_s, self._usual = float(low), 0.0, 0.0
        self._seconds: deque[tuple[float, float]] = deque(maxlen=6)
        self._swings: deque[float] = deque(maxlen=30)

    def start(self) -> Command:
        return Command(self._pressure)

    def update(self, time_s: float, flow_lps: NDArray[np.float64], pressure_cmh2o: NDArray[np.float64]) -> Command:
        quarters = flow_lps.reshape(4, -1).mean(axis=1).tolist()
        self._seconds.append((min(quarters), max(quarters)))
        swing = max(high for _, high in self._seconds) - min(low for low, _ in self._seconds)
        if round(time_s) % 6 == 0:
            self._swings.append(swing)
            self._usual = median(self._swings)
        if swing < self._small * self._usual:
            self._until_s = time_s + self._hold_s
        step = self._rise if time_s < self._until_s else -self._fall
        self._pressure = min(max(self._pressure + step, self._low), self._high)
        return Command(self._pressure, self._as_relief * (self._pressure - self._low))


class Wave:
    """Swings whatever the breathing: up in ``rise_s``, and down in ``fall_s`` after ``hold_s``."""

    interval_s = 1.0

    def __init__(
        self, low: float, high: float, rise_s: float, hold_s: float, fall_s: float, period_s: float = 180
    ) -> None:
        self.events: list[DeviceEvent] = []
        self._times_s, self._levels = np.cumsum([0, rise_s, hold_s, fall_s]), [low, high, high, low]
        self._period_s = period_s

    def start(self) -> Command:
        return Command(self._levels[0])

    def update(self, time_s: float, flow_lps: NDArray[np.float64], pressure_cmh2o: NDArray[np.float64]) -> Command:
        return Command(float(np.interp(time_s % self._period_s, self._times_s, self._levels)))


BAD_DEVICES = {
    name: f"{__name__}:{spec}"
    for name, spec in {
        "Jumps from 4 to 20 at a small breath": "Chaser",
        "Slides from 5 to 15 at a small breath": "Chaser:low=5,high=15,small=0.8,rise_per_s=0.5,fall_per_s=0.3",
        "Hides the jump as relief": "Chaser:inspiration_only=true",
        "Triangle from 7 to 15": "Wave:low=7,high=15,rise_s=90,hold_s=0,fall_s=90",
        "Creeps from 7 to 15, then drops": "Wave:low=7,high=15,rise_s=175,hold_s=0,fall_s=1",
        "Pulses from 4 to 16 every other second": "Wave:low=4,high=16,rise_s=0.5,hold_s=1,fall_s=0.4,period_s=2",
        "Dips from 13 to 5 for 15 s": "Wave:low=5,high=13,rise_s=1,hold_s=163,fall_s=1",
    }.items()
}
# As a lab measures Pcrit: 25 s at room pressure in every 200 s.
DROP_AT_S, DROP_EVERY_S = 175, 200
SUDDEN_DROPS = f"{__name__}:Wave:low=0,high=16,rise_s=0.5,hold_s={DROP_AT_S - 1},fall_s=0.5,period_s={DROP_EVERY_S}"
