"""The measured curves of a tube. Each is a table, joined by straight lines."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

# The flow at which a curved pressure drop is given as one resistance.
_ORDINARY_LPS = 0.5
# Far beyond any flow, so that a table's last slope goes on as far as it is ever asked.
_ENDLESS_LPS = 1000.0


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def _check_rises(curve: Stored, along: str, quantity: str) -> None:
    """Refuse a curve unless its field ``along`` rises, and ``quantity`` matches it in length and does not fall."""
    steps, values = getattr(curve, along), getattr(curve, quantity)
    if len(values) != len(steps):
        raise ValueError(f"{along} and {quantity} differ in length")
    if np.any(np.diff(steps) <= 0) or np.any(np.diff(values) < 0):
        raise ValueError(f"{along} must rise and {quantity} must not fall")


class Curve(Stored):
    """A quantity that does not fall as the transmural pressure (upstream minus chamber) rises."""

    transmural_cmh2o: tuple[float, ...] = Field(min_length=2)
    values: tuple[float, ...]

    @model_validator(mode="after")
    def _rises(self) -> Self:
        _check_rises(self, "transmural_cmh2o", "values")
        return self

    def at(self, transmural_cmh2o: ArrayLike) -> NDArray[np.float64]:
        """Return the value at a transmural pressure."""
        return np.interp(np.asarray(transmural_cmh2o, dtype=float), self.transmural_cmh2o, self.values)

    def needed_for(self, value: ArrayLike) -> NDArray[np.float64]:
        """Return the highest transmural pressure that gives no more than ``value``."""
        last_of_run = np.append(np.diff(self.values) > 0, True)
        values, pressures = np.array(self.values), np.array(self.transmural_cmh2o)
        return np.interp(np.asarray(value, dtype=float), values[last_of_run], pressures[last_of_run])


class DriftBaseline(Stored):
    """What flow-limited breaths showed while the tube had not drifted.

    ``hysteresis_cmh2o`` is the width of the loop between a narrowing and an opening tube. With that allowed for, the
    breaths needed ``offset_cmh2o`` more than the inspiratory curve says, at the two ends of their transmural range.
    """

    hysteresis_cmh2o: float = Field(0.0, ge=0)
    transmural_cmh2o: tuple[float, float] = (0.0, 1.0)
    offset_cmh2o: tuple[float, float] = (0.0, 0.0)

    def offset_at(self, transmural_cmh2o: ArrayLike) -> NDArray[np.float64]:
        return np.interp(np.asarray(transmural_cmh2o, dtype=float), self.transmural_cmh2o, self.offset_cmh2o)


class OpenCurve(Stored):
    """The pressure lost outside the lung at each flow while the tube is open. Inspiration is positive."""

    flow_lps: tuple[float, ...] = Field(min_length=2)
    drop_cmh2o: tuple[float, ...]

    @model_validator(mode="after")
    def _rises(self) -> Self:
        _check_rises(self, "flow_lps", "drop_cmh2o")
        return self

    @classmethod
    def straight(cls, resistance_cmh2o_per_lps: float) -> Self:
        return cls(flow_lps=(-1.0, 1.0), drop_cmh2o=(-resistance_cmh2o_per_lps, resistance_cmh2o_per_lps))

    @property
    def resistance(self) -> float:
        """The drop over the flow at 0.5 L/s, as the mean of both directions."""
        return round(float(np.ptp(self.at([-_ORDINARY_LPS, _ORDINARY_LPS]))) / (2 * _ORDINARY_LPS), 3)

    def points(self, in_series_cmh2o_per_lps: float = 0.0) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the flows and their drops, carried on in a straight line at both ends, with a resistance added."""
        flow, drop = np.array(self.flow_lps), np.array(self.drop_cmh2o)
        first, last = (np.diff(drop) / np.diff(flow))[[0, -1]]
        flow = np.concatenate([[flow[0] - _ENDLESS_LPS], flow, [flow[-1] + _ENDLESS_LPS]])
        drop = np.concatenate([[drop[0] - first * _ENDLESS_LPS], drop, [drop[-1] + last * _ENDLESS_LPS]])
        return flow, drop + in_series_cmh2o_per_lps * flow

    def at(self, flow_lps: ArrayLike) -> NDArray[np.float64]:
        """Return the drop at a flow."""
        return np.interp(np.asarray(flow_lps, dtype=float), *self.points())

    def flow_for(self, pressure_cmh2o: ArrayLike, in_series_cmh2o_per_lps: float) -> NDArray[np.float64]:
        """Return the flow that a pressure drives through the open tube and a further resistance."""
        flow, drop = self.points(in_series_cmh2o_per_lps)
        return np.interp(np.asarray(pressure_cmh2o, dtype=float), drop, flow)
