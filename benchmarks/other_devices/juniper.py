"""Led by lost ventilation, as an oximeter would be. It estimates a desaturation from the flow, and gives relief."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from hardware import Command, DeviceEvent

SAMPLES_PER_FRAME, WINDOW_FRAMES = 20, 80  # 8 s
USUAL_RISE_S, USUAL_FALL_S, WARM_UP_S = 180.0, 300.0, 60.0
# Ventilation under this share of the usual builds a deficit, in seconds of breathing. More than this repays it.
ENOUGH_FRACTION, RECOVERY_S, LARGEST_DEFICIT_S = 0.8, 40.0, 25.0
DIP_S, APNEA_FRACTION = 3.0, 0.2

# The burden is the recent mean of the deficit. The pressure above the minimum goes as its root.
IGNORED_DEFICIT_S, BURDEN_S, CMH2O_PER_ROOT_BURDEN = 0.5, 30 * 60, 10.0
RISE_CMH2O_PER_MIN, FALL_CMH2O_PER_MIN = 2.0, 0.2


class Juniper:
    """Sets the pressure by the root of the last half hour's burden, and moves it only while the patient breathes."""

    interval_s = 2.0

    def __init__(self, min: float = 4.0, max: float = 20.0, relief: float = 0.5) -> None:
        self.events: list[DeviceEvent] = []
        self._min, self._max, self._relief, self._pressure = min, max, relief, min
        self._frames: deque[float] = deque(maxlen=WINDOW_FRAMES)
        self._usual_lps = self._deficit_s = self._burden_s = 0.0
        self._short_s, self._least = 0.0, 1.0

    def start(self) -> Command:
        return Command(self._pressure, min(self._relief, max(self._pressure - 4, 0.0)))

    def update(self, time_s: float, flow_lps: NDArray[np.float64], pressure_cmh2o: NDArray[np.float64]) -> Command:
        self._frames.extend(flow_lps.reshape(-1, SAMPLES_PER_FRAME).mean(1).tolist())
        window = np.array(self._frames)
        ventilation_lps = float((window - window.mean()).clip(0.0).mean())
        if time_s <= WARM_UP_S:
            self._usual_lps += (ventilation_lps - self._usual_lps) * self.interval_s / time_s
            return self.start()
        fraction = min(ventilation_lps / max(self._usual_lps, 0.01), 1.5)
        follow_s = USUAL_RISE_S if fraction > 1 else USUAL_FALL_S
        self._usual_lps += (fraction - 1) * max(self._usual_lps, 0.01) * self.interval_s / follow_s
        self._score(time_s, fraction)
        self._titrate(fraction)
        return self.start()

    def _score(self, time_s: float, fraction: float) -> None:
        if fraction < ENOUGH_FRACTION:
            self._short_s, self._least = self._short_s + self.interval_s, min(self._least, fraction)
        elif self._short_s:
            if self._deficit_s >= DIP_S and self._short_s >= 10:
                event_type = "apnea" if self._least < APNEA_FRACTION else "hypopnea"
                self.events.append(DeviceEvent(time_s - 5 - self._short_s, self._short_s, event_type))
            self._short_s, self._least = 0.0, 1.0
        change = ENOUGH_FRACTION - fraction - self._deficit_s / RECOVERY_S
        self._deficit_s = min(max(self._deficit_s + change * self.interval_s, 0.0), LARGEST_DEFICIT_S)

    def _titrate(self, fraction: float) -> None:
        counted_s = max(self._deficit_s - IGNORED_DEFICIT_S, 0.0)
        self._burden_s += (counted_s - self._burden_s) * self.interval_s / BURDEN_S
        if fraction < ENOUGH_FRACTION:
            return
        target = min(self._min + CMH2O_PER_ROOT_BURDEN * math.sqrt(self._burden_s), self._max)
        minutes = self.interval_s / 60
        lowest, highest = self._pressure - FALL_CMH2O_PER_MIN * minutes, self._pressure + RISE_CMH2O_PER_MIN * minutes
        self._pressure = min(max(target, lowest), highest)
