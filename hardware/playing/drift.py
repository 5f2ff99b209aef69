"""Following the tube's drift while a night plays, and correcting the chamber for it.

The drift is taken to be a random walk, of which each flow-limited breath gives a noisy reading: a Kalman filter with
one state. Between such breaths the estimate is held. ``docs/method.md`` has the reasons.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hardware.playing.log import Log
from hardware.playing.runlog import Drift
from hardware.protocols import LOG_RATE_HZ, Rig
from polygraph.schedule import Schedule

# How far the tube may have moved before the run or in a break, and how far it wanders in an hour. Both are SDs.
_AT_START_CMH2O, _IN_AN_HOUR_CMH2O = 0.5, 0.2
# One reading moves the estimate no further than one that is this many SDs off.
_OUTLIER_SDS = 3.0
# An estimate within this many SDs of zero may be chance, and is hardly corrected for.
_CHANCE_SDS = 2.0
# The SD of the drift's zero counts too. With no baseline in the calibration, it is off by the tube's hysteresis.
_ZERO_SD_CMH2O, _OLDER_ZERO_SD_CMH2O = 0.04, 0.2


class DriftCorrection:
    """Corrects each setpoint for the tube's drift. A schedule with no calibration passes through unchanged."""

    def __init__(self, schedule: Schedule, rig: Rig, log: Log) -> None:
        self.correction_cmh2o = 0.0
        self._log, self._reader = log, None
        if (calibration := schedule.calibration) is None:
            return
        # Numba is slow to import, and reading a run does not need it.
        from polygraph.calibration.closing import BreathReader

        self._reader = BreathReader(calibration, schedule.lung)
        self._reading_variance = self._reader.scatter_cmh2o**2
        self._zero_sd = _ZERO_SD_CMH2O if calibration.drift_baseline else _OLDER_ZERO_SD_CMH2O
        self._bound = rig.watch.drift_limit_cmh2o if is_corrected(schedule) else 0.0
        self._low, self._high = rig.limits.chamber_min_cmh2o, rig.limits.chamber_max_cmh2o
        steps = calibration.regulator.fall, calibration.regulator.rise
        self._fall_overshoot, self._rise_overshoot = (step.overshoot if step else 0.0 for step in steps)
        self._onsets_s: list[float] = (schedule.bounds / LOG_RATE_HZ).tolist()
        self._read_s, self._sent, self._warned = self._onsets_s[log.first_cycle], 0.0, False
        earlier = log.earlier_drift or Drift(0.0, 0.0)
        self._estimate, self._variance = earlier.cmh2o, earlier.sd_cmh2o**2 + _AT_START_CMH2O**2
        self._correct(earlier)

    def corrected(self, setpoint_cmh2o: float) -> float:
        """Return the setpoint to send. The correction never takes the chamber past its limits, overshoot included."""
        wanted = setpoint_cmh2o + self.correction_cmh2o
        if wanted < setpoint_cmh2o:
            lowest = (self._low + self._fall_overshoot * self._sent) / (1 + self._fall_overshoot)
            if wanted <= lowest:
                wanted = min(max(lowest, self._low), setpoint_cmh2o)
        elif wanted > setpoint_cmh2o:
            highest = (self._high + self._rise_overshoot * self._sent) / (1 + self._rise_overshoot)
            if wanted >= highest:
                wanted = max(min(highest, self._high), setpoint_cmh2o)
        self._sent = wanted
        return wanted

    def read(self, cycle: int, samples: NDArray[np.float32], pmus_cmh2o: NDArray[np.float64]) -> None:
        """Take the logged rows of a cycle that has ended, and the effort that the lung played in it."""
        if self._reader is None or math.isnan(reading := self._reader.read(samples, pmus_cmh2o, self._estimate)):
            return
        onset_s = self._onsets_s[cycle]
        variance = self._variance + _IN_AN_HOUR_CMH2O**2 * max(onset_s - self._read_s, 0.0) / 3600
        spread = variance + self._reading_variance
        error, most = reading - self._estimate, _OUTLIER_SDS * math.sqrt(spread)
        self._estimate += variance / spread * (error if abs(error) < most else math.copysign(most, error))
        self._variance, self._read_s = variance * self._reading_variance / spread, onset_s
        drift = Drift(self._estimate, math.sqrt(self._variance))
        self._log.drift(cycle, reading, drift)
        self._correct(drift)
        if not self._warned and 0 < self._bound < abs(drift.cmh2o) - _CHANCE_SDS * drift.sd_cmh2o:
            self._warned = True
            text = f"the tube's drift of {drift.cmh2o:+.1f} cmH2O is beyond the {self._bound:g} that can be corrected"
            self._log.note("drift_limit", text, onset_s)

    def _correct(self, drift: Drift) -> None:
        size, chance = abs(drift.cmh2o), _CHANCE_SDS * math.hypot(drift.sd_cmh2o, self._zero_sd)
        size *= 1 - 1 / (1 + (size / chance) ** 4)
        self.correction_cmh2o = -math.copysign(min(size, self._bound), drift.cmh2o)


def is_corrected(schedule: Schedule) -> bool:
    """Say whether the player corrects this schedule. The paper's method is played as the paper played it."""
    return schedule.calibration is not None and schedule.settings.get("planning", {}).get("method") != "paper"
