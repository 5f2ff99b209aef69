"""A table of tonight's events at each pressure. It senses the flow's mean absolute swing, and has no airway test."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from hardware import Command, DeviceEvent

SAMPLES_PER_FRAME, WINDOW_FRAMES = 50, 24  # 6 s
REFERENCE_UPDATES, REFERENCE_QUANTILE, WARM_UP_S = 100, 0.6, 60.0  # 5 min
APNEA_FRACTION, HYPOPNEA_FRACTION, SHORTEST_EVENT_S, LONGEST_EVENT_S = 0.2, 0.65, 10.0, 120.0
WINDOW_LAG_S = 4.0

LEVEL_CMH2O, MEMORY_S = 0.5, 50 * 60
# A level that has not been tried counts as this long without an event.
PRIOR_H, ACCEPTED_PER_H = 0.12, 3.5
# An event also counts against all lower levels, and in part against those just above.
WEIGHTS, REACH_CMH2O = {"apnea": 1.0, "hypopnea": 0.6}, 1.5
# An apnea at a high pressure may be central.
APNEA_LIMIT_CMH2O = 13.0
RISE_CMH2O_PER_MIN, FALL_CMH2O_PER_MIN = 1.5, 0.25


class Larch:
    """Moves to the lowest pressure whose remembered rate of events is acceptable. The memory fades."""

    interval_s = 3.0

    def __init__(self, min: float = 4.0, max: float = 20.0) -> None:
        self.events: list[DeviceEvent] = []
        self._pressure = min
        self._levels = np.append(np.arange(min, max, LEVEL_CMH2O), max)
        self._counts, self._hours = np.zeros_like(self._levels), np.zeros_like(self._levels)
        self._frames: deque[float] = deque(maxlen=WINDOW_FRAMES)
        self._swings: deque[float] = deque(maxlen=REFERENCE_UPDATES)
        self._reduced: list[float] = []

    def start(self) -> Command:
        return Command(self._pressure)

    def update(self, time_s: float, flow_lps: NDArray[np.float64], pressure_cmh2o: NDArray[np.float64]) -> Command:
        self._frames.extend(flow_lps.reshape(-1, SAMPLES_PER_FRAME).mean(1).tolist())
        window = np.array(self._frames)
        self._swings.append(float(np.abs(window - window.mean()).mean()))
        reference = sorted(self._swings)[int(REFERENCE_QUANTILE * len(self._swings))]
        if time_s > WARM_UP_S and self._swings[-1] < HYPOPNEA_FRACTION * reference:
            self._reduced.append(self._swings[-1] / reference)
        elif self._reduced:
            self._score(time_s)
        self._titrate()
        return Command(self._pressure)

    def _score(self, time_s: float) -> None:
        duration_s = len(self._reduced) * self.interval_s + WINDOW_LAG_S
        apnea = sum(fraction < APNEA_FRACTION for fraction in self._reduced) >= 2
        self._reduced = []
        if not SHORTEST_EVENT_S <= duration_s <= LONGEST_EVENT_S:
            return
        event_type = "apnea" if apnea else "hypopnea"
        self.events.append(DeviceEvent(time_s - self.interval_s - duration_s, duration_s, event_type))
        if not apnea or self._pressure < APNEA_LIMIT_CMH2O:
            self._counts += WEIGHTS[event_type] * np.clip(1 - (self._levels - self._pressure) / REACH_CMH2O, 0, 1)

    def _titrate(self) -> None:
        kept = 1 - self.interval_s / MEMORY_S
        self._counts *= kept
        self._hours *= kept
        self._hours[self._levels > self._pressure - LEVEL_CMH2O / 2] += self.interval_s / 3600 / 2
        self._hours[np.abs(self._levels - self._pressure).argmin()] += self.interval_s / 3600 / 2
        acceptable = self._levels[self._counts <= ACCEPTED_PER_H * (self._hours + PRIOR_H)]
        target = float(acceptable[0] if acceptable.size else self._levels[-1])
        minutes = self.interval_s / 60
        lowest, highest = self._pressure - FALL_CMH2O_PER_MIN * minutes, self._pressure + RISE_CMH2O_PER_MIN * minutes
        self._pressure = min(max(target, lowest), highest)
