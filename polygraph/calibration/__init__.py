"""What the planner knows of a rig: figures measured through its instruments."""

import json
from pathlib import Path
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, ValidationError
from scipy.signal import lfilter

from polygraph.calibration.curves import Curve, DriftBaseline, OpenCurve, Stored
from polygraph.calibration.regulator import Regulator, StepResponse
from polygraph.errors import InputError
from polygraph.night import RATE_HZ

__all__ = [
    "FORMAT_VERSION",
    "Calibration",
    "Curve",
    "DriftBaseline",
    "LungModel",
    "OpenCurve",
    "Regulator",
    "StepResponse",
    "read_versioned",
    "through_open_tube",
]

FORMAT_VERSION = 3


class LungModel(Stored):
    """The one-compartment lung that the simulator is set to. The defaults are those of Liu et al. 2019."""

    compliance_ml_per_cmh2o: float = Field(80.0, ge=5, le=250)
    resistance_cmh2o_per_lps: float = Field(7.25, ge=3, le=100)

    @property
    def compliance_l_per_cmh2o(self) -> float:
        return self.compliance_ml_per_cmh2o / 1000


def through_open_tube(
    pmus_cmh2o: NDArray[np.float64], lung: LungModel, tube_cmh2o_per_lps: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the flow, and the volume from rest, that an effort draws through a linear resistance."""
    compliance, resistance = lung.compliance_l_per_cmh2o, lung.resistance_cmh2o_per_lps + tube_cmh2o_per_lps
    half_step = 0.5 / (RATE_HZ * resistance * compliance)
    volume_l = lfilter([half_step, half_step], [1 + half_step, half_step - 1], -compliance * pmus_cmh2o)
    return -(pmus_cmh2o + volume_l / compliance) / resistance, volume_l


class Calibration(Stored):
    """A rig's tube and regulator.

    ``inspiration`` and ``expiration`` give the most flow (L/s) that the tube passes in that direction; in expiration
    the upstream side is the lung's. ``displacement`` is the air (L) that the tube draws through the flow sensor as it
    opens, and puffs back as it collapses. The inspiratory limit is divided by 1 + ``effort_dependence`` times the flow
    by which the effort exceeds it.

    ``open_curve`` is the pressure lost outside the lung with the tube open, and ``open_resistance`` is that over the
    flow at 0.5 L/s. With no curve, as in format version 1, the resistance holds at every flow. ``source_resistance``
    is the part by which mask pressure sags. ``drift_baseline``, from version 3 on, is what the tube's drift is read
    against.
    """

    format_version: Literal[1, 2, 3] = 1
    rig: Literal["twin", "emulator", "hardware"]
    lung: LungModel = LungModel()
    mask_pressure_cmh2o: float
    chamber_min_cmh2o: float
    chamber_max_cmh2o: float
    open_resistance_cmh2o_per_lps: float = Field(ge=0)
    source_resistance_cmh2o_per_lps: float = 0.0
    inspiration: Curve
    expiration: Curve
    displacement: Curve
    regulator: Regulator
    scatter_cmh2o: float = Field(0.0, ge=0)
    open_curve: OpenCurve | None = None
    effort_dependence_per_lps: float = Field(0.0, ge=0)
    pmus_max_cmh2o: float | None = Field(None, gt=0)
    drift_baseline: DriftBaseline | None = None

    @property
    def closing_offset_cmh2o(self) -> float:
        """How far the pressure at which the tube closes lies above the chamber's."""
        return float(self.inspiration.needed_for(0.0))

    @property
    def open_tube(self) -> OpenCurve:
        """The open curve, or the straight line that stands in for it."""
        return self.open_curve or OpenCurve.straight(self.open_resistance_cmh2o_per_lps)

    def open_drop(self, flow_lps: ArrayLike) -> NDArray[np.float64]:
        """Return the pressure that a flow loses outside the lung while the tube is open. It has the flow's sign."""
        return self.open_tube.at(flow_lps)

    def open_flow(self, pmus_cmh2o: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the flow, and the volume from rest, that an effort draws on this rig while the tube is open."""
        if self.open_curve is None:
            return through_open_tube(pmus_cmh2o, self.lung, self.open_resistance_cmh2o_per_lps)
        # Scoring imports this module, and should not wait for numba.
        from polygraph.calibration.filling import fill

        compliance = self.lung.compliance_l_per_cmh2o
        table = self.open_curve.points(self.lung.resistance_cmh2o_per_lps + 0.5 / RATE_HZ / compliance)
        flow_lps, volume_l = fill(np.array(pmus_cmh2o, dtype=np.float64), *table, compliance, 1 / RATE_HZ)
        return flow_lps, volume_l

    def save(self, path: str | Path) -> None:
        """Write the calibration as JSON."""
        newest = self.model_copy(update={"format_version": FORMAT_VERSION})
        Path(path).write_text(newest.model_dump_json(indent=1) + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read a calibration of any released format version."""
        stored = read_versioned(Path(path), "calibration", FORMAT_VERSION)
        try:
            return cls.model_validate(stored)
        except ValidationError as error:
            first = error.errors()[0]
            raise InputError(f"{path}: {'.'.join(map(str, first['loc']))}: {first['msg']}") from None


def read_versioned(path: Path, what: str, newest: int) -> dict:
    """Read a stored JSON object, refusing one that a later release wrote."""
    try:
        stored = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot read this {what}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not a {what}: it is not valid JSON ({error})") from None
    version = stored.get("format_version") if isinstance(stored, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path}: not a {what}: it has no format_version")
    if not 1 <= version <= newest:
        raise InputError(f"{path}: {what} format {version} is unknown to this release, which reads up to {newest}")
    return stored
