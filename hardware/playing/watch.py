"""What stops a run while it plays: a pressure or volume over its limit, a silent card, a chamber that is stuck."""

import math
import time
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hardware.errors import RigError
from hardware.playing.stroke import Piston
from hardware.protocols import Limits, Rig, WatchSettings
from polygraph.schedule import Schedule

# A chamber that closes less of the distance to its setpoint than this in a whole cycle is not moving.
_LEAST_PROGRESS = 0.1
_SINGLE = np.dtype(np.float32)


class Watch:
    """Looks at every sample, and raises `RigError` when the run must not go on."""

    def __init__(self, limits: Limits, settings: WatchSettings, piston: Piston | None = None) -> None:
        # Numba is slow to import, and reading a run does not need it.
        from hardware.playing.bounds import all_between

        self.mask_cmh2o = self.chamber_cmh2o = math.nan
        self._all_between = all_between
        self._limits, self._settings, self._piston = limits, settings, piston
        # Between these, a number is within its limit whichever channel it is of.
        self._surely_low = max(-limits.mask_max_cmh2o, limits.chamber_min_cmh2o - settings.chamber_tolerance_cmh2o)
        self._surely_high = min(limits.mask_max_cmh2o, limits.chamber_max_cmh2o + settings.chamber_tolerance_cmh2o)
        self._silent_since: float | None = None
        self._setpoint_cmh2o = self._distance_cmh2o = math.nan
        self._stuck = 0

    @classmethod
    def over(cls, rig: Rig, schedule: Schedule) -> Self:
        """Return the watch over ``rig`` while it plays ``schedule``. The twin has no piston to run out of."""
        if rig.kind == "twin":
            return cls(rig.limits, rig.watch)
        tube = schedule.calibration.open_resistance_cmh2o_per_lps if schedule.calibration else 0.0
        return cls(rig.limits, rig.watch, Piston(rig.limits.residual_volume_l, schedule.lung, tube))

    def check_samples(self, samples: NDArray[np.float32]) -> None:
        """Check a block, which may be empty or hold NaN for lost samples."""
        if samples.dtype is _SINGLE and self._all_between(samples, self._surely_low, self._surely_high):
            self._silent_since = None
            self.mask_cmh2o, self.chamber_cmh2o = samples.item(-2), samples.item(-1)
        else:
            self._check_pressures(samples)
        if self._piston and (volume_l := self._piston.peak_l(samples)) > self._limits.volume_max_l:
            raise RigError(
                f"the lung's volume reached {volume_l:.2f} L at a mask pressure of {self.mask_cmh2o:.1f} cmH2O, over "
                f"its limit of {self._limits.volume_max_l:g}; plan for the highest pressure that the device gives"
            )

    def _check_pressures(self, samples: NDArray[np.float32]) -> None:
        _, mask_high, chamber_high = np.fmax.reduce(samples, initial=-np.inf).tolist()
        _, mask_low, chamber_low = np.fmin.reduce(samples, initial=np.inf).tolist()
        if mask_low > mask_high or chamber_low > chamber_high:
            # Time in which the card was not read, as before an overflow, is not the card's silence.
            if self._silent_since is None:
                self._silent_since = time.monotonic()
            elif time.monotonic() - self._silent_since > self._settings.silence_s:
                raise RigError(f"the acquisition gave no sample for {self._settings.silence_s:g} s")
            return
        self._silent_since = None
        _, self.mask_cmh2o, self.chamber_cmh2o = samples[-1].tolist()

        limits, margin = self._limits, self._settings.chamber_tolerance_cmh2o
        if abs(mask := max(mask_high, mask_low, key=abs)) > limits.mask_max_cmh2o:
            raise RigError(f"the mask pressure reached {mask:.1f} cmH2O, over its limit of {limits.mask_max_cmh2o:g}")
        for chamber in (chamber_high, chamber_low):
            if not limits.chamber_min_cmh2o - margin <= chamber <= limits.chamber_max_cmh2o + margin:
                raise RigError(
                    f"the chamber pressure reached {chamber:.1f} cmH2O, outside its limits of "
                    f"{limits.chamber_min_cmh2o:g} to {limits.chamber_max_cmh2o:g}"
                )

    def check_chamber(self, next_setpoint_cmh2o: float | None) -> None:
        """Judge the cycle that ends, and begin the next. None stands for a cycle that cannot be judged.

        Only a step that was followed clears the count: a dead regulator looks right when asked for what it holds.
        """
        tolerance = self._settings.chamber_tolerance_cmh2o
        distance = abs(self.chamber_cmh2o - self._setpoint_cmh2o)
        closer = distance < (1 - _LEAST_PROGRESS) * self._distance_cmh2o
        if distance > tolerance and not closer:
            self._stuck += 1
        elif self._distance_cmh2o > tolerance and closer:
            self._stuck = 0
        if self._stuck >= self._settings.stuck_cycles:
            raise RigError(
                f"the chamber does not follow its setpoints: it is at {self.chamber_cmh2o:.1f} cmH2O and was set to "
                f"{self._setpoint_cmh2o:.1f}; check the controller's supply, its unit and the chamber's seal"
            )
        self._setpoint_cmh2o = math.nan if next_setpoint_cmh2o is None else next_setpoint_cmh2o
        self._distance_cmh2o = abs(self.chamber_cmh2o - self._setpoint_cmh2o)

    def skip_cycle(self) -> None:
        """Leave the cycle under way unjudged, since the chamber has been sent elsewhere."""
        self._setpoint_cmh2o = self._distance_cmh2o = math.nan
