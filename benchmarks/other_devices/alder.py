"""Timers and staircases. It judges breaths by tidal volume alone, and has no airway test."""

from collections import deque
from statistics import median

import numpy as np
from numpy.typing import NDArray

from hardware import Command, DeviceEvent

FRAME_S, SAMPLES_PER_FRAME = 0.1, 20
BASELINE_S = 12.0
INSPIRING_LPS = 0.03
REFERENCE_BREATHS = 40
APNEA_FRACTION, HYPOPNEA_FRACTION = 0.25, 0.6
SHORTEST_EVENT_S, LONGEST_EVENT_S = 12.0, 90.0

# Each event of a cluster takes the next of these steps. After a step, events are ignored for a while.
STEPS_CMH2O, CLUSTER_S, LOCKOUT_S = (0.5, 1.0, 1.5), 8 * 60, 75
# It cannot tell a central event, so each type is answered only below a pressure.
LIMITS_CMH2O = {"apnea": 10.0, "hypopnea": 13.0}
# A step down that an event soon follows is undone, and the wait for the next is doubled.
FALL_CMH2O, FIRST_WAIT_S, LONGEST_WAIT_S, NEXT_FALL_S, TRIAL_S = 0.5, 10 * 60, 40 * 60, 5 * 60, 3 * 60
SLEW_CMH2O_PER_S = 0.1


class Alder:
    """Climbs in growing steps while events cluster, and tries a step down after each quiet spell."""

    interval_s = 5.0

    def __init__(self, min: float = 4.0, max: float = 20.0) -> None:
        self.events: list[DeviceEvent] = []
        self._min, self._max = min, max
        self._pressure = self._target = min
        self._conductance: float | None = None
        self._volume_l = self._onset_s = 0.0
        self._volumes_l: deque[float] = deque(maxlen=REFERENCE_BREATHS)
        self._breath_end_s = self._normal_end_s = self._longest_pause_s = 0.0
        self._stepped_s = self._fell_s = -np.inf
        self._stair, self._wait_s, self._fall_at_s = 0, FIRST_WAIT_S, float(FIRST_WAIT_S)

    def start(self) -> Command:
        return Command(self._pressure)

    def update(self, time_s: float, flow_lps: NDArray[np.float64], pressure_cmh2o: NDArray[np.float64]) -> Command:
        frames = flow_lps.reshape(-1, SAMPLES_PER_FRAME).mean(1)
        root = self._pressure**0.5
        vent_lps = frames.mean() if self._conductance is None else self._conductance * root
        for i, flow in enumerate(frames.tolist(), 1 - len(frames)):
            vent_lps += (flow - vent_lps) * FRAME_S / BASELINE_S
            if flow - vent_lps > INSPIRING_LPS:
                self._onset_s = self._onset_s if self._volume_l else time_s + i * FRAME_S
                self._volume_l += (flow - vent_lps) * FRAME_S
            elif self._volume_l:
                self._score(self._volume_l, time_s + i * FRAME_S)
                self._volume_l = 0.0
        self._conductance = float(vent_lps) / root
        if time_s >= self._fall_at_s and self._target > self._min:
            self._target = max(self._target - FALL_CMH2O, self._min)
            self._fell_s, self._fall_at_s = time_s, time_s + NEXT_FALL_S
        most = SLEW_CMH2O_PER_S * self.interval_s
        self._pressure += min(max(self._target - self._pressure, -most), most)
        return Command(self._pressure)

    def _score(self, volume_l: float, end_s: float) -> None:
        reference_l = median(self._volumes_l) if self._volumes_l else 0.3
        overdue = end_s - self._normal_end_s > LONGEST_EVENT_S
        if volume_l < (0.05 if overdue else APNEA_FRACTION * reference_l):
            return
        self._longest_pause_s = max(self._longest_pause_s, self._onset_s - self._breath_end_s)
        self._breath_end_s = end_s
        if overdue or volume_l >= HYPOPNEA_FRACTION * reference_l:
            self._volumes_l.append(volume_l)
        if volume_l >= HYPOPNEA_FRACTION * reference_l:
            duration_s, apnea = self._onset_s - self._normal_end_s, self._longest_pause_s >= SHORTEST_EVENT_S
            if duration_s >= SHORTEST_EVENT_S and (apnea or not overdue):
                event_type = "apnea" if apnea else "hypopnea"
                self.events.append(DeviceEvent(self._normal_end_s, duration_s, event_type))
                self._answer(end_s, min(LIMITS_CMH2O[event_type], self._max))
            self._normal_end_s, self._longest_pause_s = end_s, 0.0

    def _answer(self, time_s: float, limit_cmh2o: float) -> None:
        if self._target > limit_cmh2o:
            return
        if time_s - self._fell_s < TRIAL_S:
            self._target = min(self._target + FALL_CMH2O, limit_cmh2o)
            self._wait_s, self._fell_s = min(2 * self._wait_s, LONGEST_WAIT_S), -np.inf
        elif time_s - self._stepped_s >= LOCKOUT_S and self._target < limit_cmh2o:
            clustered = time_s - self._stepped_s < CLUSTER_S
            self._stair = min(self._stair + 1, len(STEPS_CMH2O) - 1) if clustered else 0
            self._target = min(self._target + STEPS_CMH2O[self._stair], limit_cmh2o)
            self._stepped_s, self._wait_s = time_s, FIRST_WAIT_S
        self._fall_at_s = time_s + self._wait_s
