"""A proportional-integral law on the rate of events. It follows the envelope of the flow, and cuts out no breaths."""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from hardware import Command, DeviceEvent

SAMPLES_PER_FRAME = 40  # one period of the oscillation, which a frame therefore does not show
ENVELOPE_FRAMES = 30  # 6 s
REFERENCE_S = 150.0
APNEA_FRACTION, HYPOPNEA_FRACTION, RECOVERED_FRACTION = 0.2, 0.55, 0.7
SHORTEST_EVENT_S, LONGEST_EVENT_S = 10.0, 100.0
OSCILLATION_CMH2O, OSCILLATION_HZ = 0.5, 5.0
OPEN_LPS_PER_CMH2O = 0.065  # in phase, with the vent's part

# An event counts by its type, and by the root of its length over 20 s. The count fades, which makes it a rate.
WEIGHTS = {"obstructive_apnea": 1.0, "hypopnea": 0.6, "central_apnea": 0.0}
RATE_S = 15 * 60
ACCEPTED_PER_H = 2.0
PROPORTIONAL_CMH2O_PER_EVENT_PER_H, LARGEST_PROPORTIONAL_CMH2O = 0.17, 5.0
INTEGRAL_CMH2O_PER_EVENT = 0.3
RISE_CMH2O_PER_S = 1.2 / 60


class Birch:
    """Sets the minimum, plus a part that follows the recent rate of events, plus a part that adds up its excess."""

    interval_s = 2.0

    def __init__(self, min: float = 4.0, max: float = 20.0) -> None:
        self.events: list[DeviceEvent] = []
        self._min, self._max, self._pressure = min, max, min
        self._frames: deque[float] = deque(maxlen=ENVELOPE_FRAMES)
        self._reference = self._reduced_s = self._absent_s = 0.0
        self._admittances: list[float] = []
        self._testing = False
        self._rate_per_h = self._integral_cmh2o = 0.0

    def start(self) -> Command:
        return Command(self._pressure)

    def update(self, time_s: float, flow_lps: NDArray[np.float64], pressure_cmh2o: NDArray[np.float64]) -> Command:
        self._frames.extend((flow_lps.reshape(-1, SAMPLES_PER_FRAME).sum(1) / SAMPLES_PER_FRAME).tolist())
        envelope = max(self._frames) - min(self._frames)
        absent = envelope < APNEA_FRACTION * self._reference
        if self._testing and absent:
            wave = pressure_cmh2o - pressure_cmh2o.mean()
            self._admittances.append(float(flow_lps @ wave / max(wave @ wave, 1e-9)))
        self._testing = absent
        self._score(time_s, envelope)
        self._titrate()
        return Command(self._pressure, 0.0, OSCILLATION_CMH2O if self._testing else 0.0, OSCILLATION_HZ)

    def _score(self, time_s: float, envelope: float) -> None:
        reduced = envelope < (RECOVERED_FRACTION if self._reduced_s else HYPOPNEA_FRACTION) * self._reference
        if not reduced or self._reduced_s > LONGEST_EVENT_S:
            counted = min(envelope, 1.5 * self._reference) if time_s > REFERENCE_S else envelope
            self._reference += (counted - self._reference) * self.interval_s / min(time_s, REFERENCE_S)
        if reduced:
            self._reduced_s += self.interval_s
            self._absent_s += self.interval_s * self._testing
            return
        # The envelope is low only once its whole window is, so an event is about 5 s longer than it looks.
        duration_s, apnea = self._reduced_s + 5, self._absent_s + 5 >= SHORTEST_EVENT_S
        if apnea or SHORTEST_EVENT_S <= duration_s <= LONGEST_EVENT_S:
            is_open = apnea and np.median(self._admittances or [0.0]) > OPEN_LPS_PER_CMH2O
            event_type = "central_apnea" if is_open else "obstructive_apnea" if apnea else "hypopnea"
            self.events.append(DeviceEvent(time_s - 1 - duration_s, duration_s, event_type))
            self._rate_per_h += WEIGHTS[event_type] * math.sqrt(min(duration_s, 60) / 20) * 3600 / RATE_S
        self._reduced_s, self._absent_s, self._admittances = 0.0, 0.0, []

    def _titrate(self) -> None:
        self._rate_per_h *= math.exp(-self.interval_s / RATE_S)
        excess_events = (self._rate_per_h - ACCEPTED_PER_H) * self.interval_s / 3600
        integral = self._integral_cmh2o + INTEGRAL_CMH2O_PER_EVENT * excess_events
        self._integral_cmh2o = min(max(integral, 0.0), self._max - self._min)
        proportional = min(PROPORTIONAL_CMH2O_PER_EVENT_PER_H * self._rate_per_h, LARGEST_PROPORTIONAL_CMH2O)
        target = min(self._min + self._integral_cmh2o + proportional, self._max)
        self._pressure = min(target, self._pressure + RISE_CMH2O_PER_S * self.interval_s)
