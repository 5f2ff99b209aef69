"""A plain CPAP. It scores events from the excursion of its flow, and acts on none of them."""

import math
from typing import Any

import numpy as np
from numba import njit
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
_SECOND = round(DEVICE_RATE_HZ)
_FRAME = _SECOND // _FRAMES_PER_S
_RAMP_INTERVAL_S, _STEADY_INTERVAL_S = 2.0, 60.0

# ``highest`` and ``lowest`` are rings, with the extreme frames of each second in the window.
_SCORER = np.dtype(
    [
        *((name, "f8") for name in ("reference", "before", "recovered_s")),
        *((name, "i8") for name in ("seconds", "averaged_s", "reduced_s", "absent_s", "longest_absent_s")),
        *((name, "f8", (_WINDOW_S,)) for name in ("highest", "lowest")),
    ]
)


class Fixed:
    """Holds ``pressure``, after a ramp and with expiratory relief if they are set."""

    Settings = FixedSettings

    def __init__(self, **settings: Any) -> None:
        self.settings = FixedSettings(**settings)
        self.events: list[DeviceEvent] = []
        self.interval_s = _STEADY_INTERVAL_S
        self._ramp, self._breaths = Ramp(self.settings, self.settings.pressure), BreathFinder()
        self._scorer = np.zeros(1, _SCORER)

    def start(self) -> Command:
        return self._command(0.0)

    def update(self, time_s: float, flow_lps: NDArray[np.float64], pressure_cmh2o: NDArray[np.float64]) -> Command:
        ended = np.empty((len(flow_lps) // _SECOND, 3))
        if count := _find_events(self._scorer, flow_lps, float(time_s), ended):
            for onset_s, duration_s, is_apnea in ended[:count].tolist():
                self.events.append(DeviceEvent(onset_s, duration_s, "apnea" if is_apnea else "hypopnea"))
        if self._ramp.waiting:
            self._ramp.listen(time_s, self._breaths.take(time_s, flow_lps, pressure_cmh2o), self.events)
        return self._command(time_s)

    def _command(self, time_s: float) -> Command:
        self.interval_s = _RAMP_INTERVAL_S if time_s < self._ramp.over_s else _STEADY_INTERVAL_S
        pressure = self._ramp.pressure_cmh2o(time_s)
        return Command(pressure, self.settings.relief_at(pressure))


@njit(cache=True, error_model="numpy", fastmath={"reassoc"})
def _find_events(scorer: NDArray, flow_lps: NDArray, end_s: float, ended: NDArray) -> int:
    """Score the whole seconds up to ``end_s``, and return how many events ended in them.

    Each of those gets a row of ``ended``: its onset, its duration, and whether it was an apnea.
    """
    s, seconds, count = scorer[0], len(flow_lps) // _SECOND, 0
    for second in range(seconds):
        high, low = -math.inf, math.inf
        for frame in range(second * _FRAMES_PER_S, (second + 1) * _FRAMES_PER_S):
            total = 0.0
            for i in range(_FRAME):
                total += flow_lps[np.uint64(frame * _FRAME + i)]  # unsigned, so that several are added at once
            high, low = max(high, total / _FRAME), min(low, total / _FRAME)
        s.highest[s.seconds % _WINDOW_S], s.lowest[s.seconds % _WINDOW_S] = high, low
        s.seconds += 1
        if s.seconds < _WINDOW_S:
            continue
        for i in range(_WINDOW_S):
            high, low = max(high, s.highest[i]), min(low, s.lowest[i])
        time_s, excursion = end_s - (seconds - 1 - second), high - low

        if not s.reduced_s:
            s.before = s.reference
        reduced = excursion < HYPOPNEA_FRACTION * s.before
        if reduced:
            s.reduced_s += 1
            s.absent_s = s.absent_s + 1 if excursion < APNEA_FRACTION * s.before else 0
            s.longest_absent_s = max(s.longest_absent_s, s.absent_s)
        # Breathing that stays small for long is the new normal, and no hypopnea.
        if s.reduced_s and (not reduced or s.reduced_s > LONGEST_EVENT_S):
            # A run of quiet windows covers the length of one window more than it lasts.
            duration_s, is_apnea = s.reduced_s + _WINDOW_S - 1, s.longest_absent_s + _WINDOW_S - 1 >= SHORTEST_EVENT_S
            if is_apnea or (duration_s >= SHORTEST_EVENT_S and not reduced):
                ended[count, 0], ended[count, 1], ended[count, 2] = time_s - 1 - duration_s, duration_s, is_apnea
                count, s.recovered_s = count + 1, time_s + RECOVERY_S
            s.reduced_s = s.absent_s = s.longest_absent_s = 0
        if time_s < s.recovered_s and excursion > s.before:
            excursion = s.before
        # Small breaths count too, or a reference that large ones have raised would never come down.
        if not s.absent_s or s.reduced_s > REFERENCE_S:
            s.averaged_s = min(s.averaged_s + 1, REFERENCE_S)
            s.reference += (excursion - s.reference) / s.averaged_s
    return count
