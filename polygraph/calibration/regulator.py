"""How the chamber follows a setpoint."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from polygraph.calibration.curves import Stored
from polygraph.night import RATE_HZ

# The size of step that is meant where none is given.
USUAL_STEP_CMH2O = 8.0
_LEAST_STEP_CMH2O = 1.5


class StepResponse(Stored):
    """Measured steps in one direction: for each size, how far the chamber has moved at 20 Hz from the trigger on."""

    sizes_cmh2o: tuple[float, ...] = Field(min_length=1)
    moved_cmh2o: tuple[tuple[float, ...], ...]

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if np.any(np.diff(self.sizes_cmh2o, prepend=0) <= 0):
            raise ValueError("sizes_cmh2o must rise from above 0")
        lengths = {len(row) for row in self.moved_cmh2o}
        if len(self.moved_cmh2o) != len(self.sizes_cmh2o) or len(lengths) != 1 or min(lengths) < 2:
            raise ValueError("moved_cmh2o needs a row for each size, all of one length of 2 or more")
        return self

    @property
    def overshoot(self) -> float:
        """The largest fraction of a step by which the chamber went too far."""
        return max(float(np.max(np.max(self.moved_cmh2o, axis=1) / self.sizes_cmh2o)) - 1, 0.0)

    @property
    def fastest_cmh2o_per_s(self) -> float:
        return float(np.diff(self.moved_cmh2o).max() * RATE_HZ)

    def covered(self, time_s: NDArray, size_cmh2o: NDArray, lag_s: float) -> NDArray[np.float64]:
        """Interpolate between the steps. What is left of one after the last sample goes with the time constant.

        A step beyond the largest starts no faster than that one, as under a rate limit, and ends at its own size.
        """
        from scipy.ndimage import map_coordinates

        sizes, table = np.append(0, self.sizes_cmh2o), np.pad(self.moved_cmh2o, ((1, 0), (0, 0)))
        size, last_s = np.clip(size_cmh2o, sizes[1], sizes[-1]), (table.shape[1] - 1) / RATE_HZ
        place = np.broadcast_arrays(np.interp(size, sizes, np.arange(len(sizes))), time_s * RATE_HZ)
        fraction = map_coordinates(table, np.reshape(place, (2, -1)), order=1, mode="nearest").reshape(place[0].shape)
        fraction = 1 - (1 - fraction / size) * np.exp(-np.maximum(time_s - last_s, 0) / lag_s)
        measured = size / np.maximum(size_cmh2o, size)
        return fraction * (measured + (1 - measured) * np.clip(fraction, 0, 1) ** 4)


class Regulator(Stored):
    """How the chamber follows a setpoint.

    ``rise`` and ``fall`` are its measured steps, with whatever rate limit and overshoot it has. The delay from the
    trigger and the two time constants are the first-order lag that is nearest to them, and stand in where a calibration
    has no steps.
    """

    delay_s: float = Field(ge=0)
    rise_time_constant_s: float = Field(gt=0)
    fall_time_constant_s: float = Field(gt=0)
    rise: StepResponse | None = None
    fall: StepResponse | None = None

    def covered(
        self, time_s: ArrayLike, rising: ArrayLike, size_cmh2o: ArrayLike = USUAL_STEP_CMH2O
    ) -> NDArray[np.float64]:
        """Return the fraction of a step that the chamber has covered ``time_s`` after the trigger. It can be over 1."""
        time_s, size = np.asarray(time_s, dtype=float), np.abs(np.asarray(size_cmh2o, dtype=float))

        def one_way(steps: StepResponse | None, lag_s: float) -> NDArray[np.float64]:
            if steps is None:
                return (1 - np.exp(-np.maximum(time_s - self.delay_s, 0) / lag_s)) * np.ones_like(size)
            return steps.covered(time_s, size, lag_s)

        up, down = (self.rise, self.rise_time_constant_s), (self.fall, self.fall_time_constant_s)
        if np.ndim(rising) == 0:
            return one_way(*(up if rising else down))
        return np.where(rising, one_way(*up), one_way(*down))

    @staticmethod
    def steps(chamber_cmh2o: NDArray, setpoints_cmh2o: NDArray, rate_hz: float) -> tuple[NDArray, ...]:
        """Turn chamber pressures, a row from each trigger on, into points: time, fraction covered, direction and size.

        Small steps are left out.
        """
        size = setpoints_cmh2o - chamber_cmh2o[:, 0]
        large = (np.abs(size) >= _LEAST_STEP_CMH2O) & np.isfinite(chamber_cmh2o).all(axis=1)
        covered = (chamber_cmh2o[large] - chamber_cmh2o[large, :1]) / size[large, None]
        time_s, sizes = np.meshgrid(np.arange(covered.shape[1]) / rate_hz, size[large])
        return time_s.ravel(), covered.ravel(), sizes.ravel() > 0, np.abs(sizes.ravel())

    @classmethod
    def fit(cls, time_s: ArrayLike, covered: ArrayLike, rising: ArrayLike) -> Self:
        """Fit a first-order lag to measured steps, and raise ValueError if they are not a working regulator's."""
        from scipy.optimize import least_squares

        measured, up = np.asarray(covered, dtype=float), np.asarray(rising, dtype=bool)
        if up.all() or not up.any():
            raise ValueError("it did not step both up and down")

        def regulator(values: NDArray) -> Any:
            return cls(delay_s=values[0], rise_time_constant_s=values[1], fall_time_constant_s=values[2])

        best = least_squares(
            lambda values: regulator(values).covered(time_s, up) - measured,
            [0.07, 0.2, 0.4],
            bounds=([0, 0.005, 0.005], [1.5, 4, 4]),
            loss="soft_l1",
            f_scale=0.02,
            ftol=1e-5,
        )
        if best.x[1:].max() > 3 or np.median(np.abs(best.fun)) > 0.1:
            raise ValueError("its steps do not settle within a breath")
        return regulator(best.x.round(4))
