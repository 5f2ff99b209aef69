"""Led by snoring, above a floor that moves. It finds breaths by their peak flow, and gives expiratory relief."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from hardware import Command, DeviceEvent

FRAME_S, SAMPLES_PER_FRAME = 0.1, 20
VENT_S = 20.0
TRIGGER_LPS, CYCLE_LPS, SHORTEST_INSPIRATION_FRAMES = 0.07, 0.02, 5
APNEA_FRACTION, APNEA_S, REFERENCE_BREATHS = 0.3, 12.0, 30
# The RMS of the pressure's second difference in an inspiration, beyond that between inspirations.
SNORE_CMH2O, LOUD_SNORE_CMH2O = 0.04, 0.12
FLAT_MEAN_OVER_PEAK = 0.8

# Snoring raises it from the second snored breath in a row, by less as the pressure nears the limit.
SNORE_STEP_CMH2O, SNORE_LIMIT_CMH2O = 0.25, 16.0
FLAT_BREATHS, OF_BREATHS, FLAT_STEP_CMH2O = 6, 10, 0.3
# An apnea is taken as obstructive if a snored breath came this shortly before it. Others are answered at low pressures.
WARNING_S, APNEA_STEP_CMH2O, UNTYPED_LIMIT_CMH2O = 60.0, 0.8, 8.0
HOLD_S, FALL_CMH2O_PER_S = 3 * 60, 0.2 / 60
# The floor creeps up to this far under the pressure, and sinks slowly.
FLOOR_GAP_CMH2O, FLOOR_RISE_S, FLOOR_FALL_CMH2O_PER_S = 1.0, 10 * 60, 0.6 / 3600
RISE_CMH2O_PER_S = 0.1


class Cedar:
    """Rises breath by breath for snoring, and falls quickly, but only to a floor that remembers the last hours."""

    interval_s = 4.0

    def __init__(self, min: float = 4.0, max: float = 20.0, relief: float = 1.0) -> None:
        self.events: list[DeviceEvent] = []
        self._min, self._max, self._relief = min, max, relief
        self._pressure = self._target = self._floor = min
        self._conductance: float | None = None
        self._inspiration: list[float] = []
        self._sound = self._background = 0.0
        self._peak_lps, self._breath_s, self._snored = 0.3, 0.0, False
        self._flat: deque[bool] = deque(maxlen=OF_BREATHS)
        self._snored_s = self._raised_s = -np.inf

    def start(self) -> Command:
        return Command(self._pressure, min(self._relief, max(self._pressure - 4, 0.0)))

    def update(self, time_s: float, flow_lps: NDArray[np.float64], pressure_cmh2o: NDArray[np.float64]) -> Command:
        pressures = pressure_cmh2o.reshape(-1, SAMPLES_PER_FRAME)
        flows, roots = flow_lps.reshape(-1, SAMPLES_PER_FRAME).mean(1), np.sqrt(pressures.mean(1).clip(1.0))
        sounds = np.square(np.diff(pressures, 2)).mean(1)
        conductance = self._conductance or float(flows.sum() / roots.sum())
        frames = zip(flows.tolist(), roots.tolist(), sounds.tolist(), strict=True)
        for i, (total, root, sound) in enumerate(frames, 1 - len(flows)):
            flow = total - conductance * root
            conductance += flow / root * FRAME_S / VENT_S
            if flow > (CYCLE_LPS if self._inspiration else TRIGGER_LPS):
                self._inspiration.append(flow)
                self._sound += sound
                continue
            if len(self._inspiration) >= SHORTEST_INSPIRATION_FRAMES:
                self._judge(time_s + i * FRAME_S)
            self._inspiration, self._sound = [], 0.0
            self._background += 0.05 * (sound - self._background)
        self._conductance = conductance
        self._settle(time_s)
        return self.start()

    def _judge(self, time_s: float) -> None:
        frames, peak_lps = len(self._inspiration), max(self._inspiration)
        snore = max(self._sound / frames - self._background, 0.0) ** 0.5
        snored = snore > SNORE_CMH2O
        if snored and self._snored:
            taper = max(SNORE_LIMIT_CMH2O - self._target, 0.0) / (SNORE_LIMIT_CMH2O - 4)
            self._rise(time_s, SNORE_STEP_CMH2O * min(snore / LOUD_SNORE_CMH2O, 1.0) * taper)
        self._snored = snored
        self._flat.append(sum(self._inspiration) / frames > FLAT_MEAN_OVER_PEAK * peak_lps)
        if snored:
            self._snored_s = time_s
        if sum(self._flat) >= FLAT_BREATHS:
            self._rise(time_s, FLAT_STEP_CMH2O)
            self._flat.clear()
        if peak_lps > APNEA_FRACTION * self._peak_lps:
            pause_s = time_s - frames * FRAME_S - self._breath_s
            if pause_s >= APNEA_S:
                obstructive = self._snored_s > self._breath_s - WARNING_S
                self.events.append(
                    DeviceEvent(self._breath_s, pause_s, "obstructive_apnea" if obstructive else "apnea")
                )
                if obstructive or self._target < UNTYPED_LIMIT_CMH2O:
                    self._rise(time_s, APNEA_STEP_CMH2O)
            self._breath_s = time_s
        self._peak_lps += (peak_lps - self._peak_lps) / REFERENCE_BREATHS

    def _rise(self, time_s: float, step_cmh2o: float) -> None:
        self._target, self._raised_s = min(self._target + step_cmh2o, self._max), time_s

    def _settle(self, time_s: float) -> None:
        lift = max(self._target - FLOOR_GAP_CMH2O - self._floor, 0.0) / FLOOR_RISE_S
        self._floor = max(self._floor + (lift - FLOOR_FALL_CMH2O_PER_S) * self.interval_s, self._min)
        if time_s - self._raised_s > HOLD_S:
            self._target = max(self._target - FALL_CMH2O_PER_S * self.interval_s, self._floor)
        self._pressure = min(self._target, self._pressure + RISE_CMH2O_PER_S * self.interval_s)
