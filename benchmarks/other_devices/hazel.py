"""A passing boost on a slow base. It finds flow limitation in each inspiration's third harmonic."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from hardware import Command, DeviceEvent

FRAME_S, SAMPLES_PER_FRAME, VENT_FRAMES = 0.05, 10, 600
INSPIRING_LPS, SHORTEST_FRAMES, LONGEST_FRAMES = 0.04, 12, 80
REFERENCE_BREATHS, SMALL_FRACTION, RECOVERY_FRACTION, APNEA_S = 40, 0.65, 1.25, 11.0
# The third harmonic over the first is 0 for a half sine and 1/3 for a square.
LIMITED_RATIO, LIMITED_BREATHS = 0.2, 3

# A run of small or limited breaths is answered when a large breath ends it, or when it has gone on for long.
LONG_RUN_BREATHS = 15
BOOSTS_CMH2O = {"apnea": 1.5, "hypopnea": 1.0, "rera": 0.6, "flow_limitation": 0.4}
LARGEST_BOOST_CMH2O, BOOST_S = 3.0, 4 * 60
# This share of a fading boost passes into the base, and less as the base nears its limit.
KEPT_SHARE, BASE_LIMIT_CMH2O, BASE_FALL_CMH2O_PER_H = 0.55, 17.0, 1.5
# An apnea that no large breath ends may be central, and is answered only at low pressures.
QUIET_APNEA_LIMIT_CMH2O = 9.0
RISE_CMH2O_PER_S = 0.08


class Hazel:
    """Answers each event with a boost that fades within minutes, and keeps a part of it for hours."""

    interval_s = 3.0

    def __init__(self, min: float = 4.0, max: float = 20.0) -> None:
        self.events: list[DeviceEvent] = []
        self._min, self._max = min, max
        self._pressure = self._base = min
        self._conductances: deque[float] = deque(maxlen=round(VENT_FRAMES * FRAME_S / self.interval_s))
        self._inspiration: list[float] = []
        self._boost = self._breath_s = self._normal_s = 0.0
        self._sizes: deque[float] = deque(maxlen=REFERENCE_BREATHS)
        self._run = self._small = 0

    def start(self) -> Command:
        return Command(self._pressure)

    def update(self, time_s: float, flow_lps: NDArray[np.float64], pressure_cmh2o: NDArray[np.float64]) -> Command:
        frames, root = flow_lps.reshape(-1, SAMPLES_PER_FRAME).mean(1), max(pressure_cmh2o.mean(), 1.0) ** 0.5
        self._conductances.append(float(frames.mean() / root))
        vent_lps = root * sum(self._conductances) / len(self._conductances)
        for i, flow in enumerate((frames - vent_lps).tolist(), 1 - len(frames)):
            if flow > INSPIRING_LPS:
                self._inspiration.append(flow)
            elif self._inspiration:
                if SHORTEST_FRAMES <= len(self._inspiration) <= LONGEST_FRAMES:
                    self._judge(time_s + i * FRAME_S, np.array(self._inspiration))
                self._inspiration = []
        faded = self._boost * self.interval_s / BOOST_S
        self._boost -= faded
        kept = KEPT_SHARE * min(max(BASE_LIMIT_CMH2O - self._base, 0.0) / 10, 1.0) * faded
        self._base = min(max(self._base + kept - BASE_FALL_CMH2O_PER_H * self.interval_s / 3600, self._min), self._max)
        self._pressure = min(self._base + self._boost, self._pressure + RISE_CMH2O_PER_S * self.interval_s, self._max)
        return Command(self._pressure)

    def _judge(self, end_s: float, flow: NDArray[np.float64]) -> None:
        phase = np.pi * (np.arange(flow.size) + 0.5) / flow.size
        first, third = (float(np.mean(flow * np.sin(n * phase))) for n in (1, 3))
        self._sizes.append(first)
        size = first / sorted(self._sizes)[len(self._sizes) // 2]
        if size < 0.25:
            return
        onset_s = end_s - flow.size * FRAME_S
        if onset_s - self._breath_s >= APNEA_S and len(self._sizes) > 5:
            answered = size > RECOVERY_FRACTION or self._pressure < QUIET_APNEA_LIMIT_CMH2O
            self._score("apnea", self._breath_s, onset_s, answered)
        elif size < SMALL_FRACTION or (third > LIMITED_RATIO * first and size < RECOVERY_FRACTION):
            self._run, self._small, self._breath_s = self._run + 1, self._small + (size < SMALL_FRACTION), end_s
            if self._run < LONG_RUN_BREATHS:
                return
            self._score("flow_limitation", self._normal_s, end_s, self._small < self._run)
        elif self._small >= LIMITED_BREATHS:
            self._score("hypopnea", self._normal_s, onset_s, True)
        elif self._run >= LIMITED_BREATHS and size > RECOVERY_FRACTION:
            self._score("rera", self._normal_s, onset_s, True)
        self._run = self._small = 0
        self._breath_s = self._normal_s = end_s

    def _score(self, event_type: str, onset_s: float, end_s: float, answered: bool) -> None:
        self.events.append(DeviceEvent(onset_s, end_s - onset_s, event_type))
        if answered:
            self._boost = min(self._boost + BOOSTS_CMH2O[event_type], LARGEST_BOOST_CMH2O)
