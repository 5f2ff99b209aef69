"""The three instruments as the player sees them. The twin and the real drivers both stand behind these."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field

from polygraph.schedule import Schedule

LOG_RATE_HZ = 20.0
CHANNELS = ("flow_lps", "pressure_cmh2o", "chamber_cmh2o")

RigKind = Literal["twin", "emulator", "hardware"]


class Block(NamedTuple):
    """What the acquisition gathered since it was last read.

    ``samples`` has a row for each 20 Hz sample and a column for each of `CHANNELS`; it may have no rows. Row ``i``
    is centred on ``(first + i) / 20`` seconds of the acquisition's clock, so a jump in ``first`` means lost samples.
    ``triggers_s`` are the lung's new trigger edges on that clock, and may lie a little ahead of the samples.
    ``backlog_s`` is how much more had been sampled already, and is left for the next read.
    """

    first: int
    samples: NDArray[np.float32]
    triggers_s: tuple[float, ...]
    backlog_s: float = 0.0


class Lung(Protocol):
    """Plays a muscle pressure by itself, and fires a trigger at the start of each cycle."""

    def load(self, schedule: Schedule, first_cycle: int = 0) -> int | None:
        """Get ready to play from ``first_cycle`` on. Nothing moves.

        A lung that cannot hold the rest of the night returns the first cycle that it left out, to be loaded later.
        """

    def start(self) -> None:
        """Start playing what was loaded."""

    def is_running(self) -> bool:
        """Say whether the lung is playing. While it plays this must return at once, since setpoints wait for it."""

    def stop(self) -> None:
        """Stop, and raise `RigError` unless the lung confirms it. Safe to repeat."""


def status_of(lung: Lung) -> str:
    """Return what a lung that seems to be playing last said, in brackets, if its driver keeps a ``last_status``."""
    status = getattr(lung, "last_status", None)
    return f" ({status})" if isinstance(status, str) else ""


class Chamber(Protocol):
    """Regulates the pressure around the collapsible tube."""

    def set_pressure(self, cmh2o: float) -> None:
        """Send a setpoint. One out of range, or one that is not taken, raises."""

    def vent(self) -> None:
        """Bring the chamber to room pressure, and raise `RigError` unless it gets there. Safe to repeat."""


class Acquisition(Protocol):
    """Samples flow, mask pressure and chamber pressure, and catches the lung's triggers."""

    def start(self) -> None:
        """Start the clock at zero."""

    def read(self) -> Block:
        """Wait for the next trigger, or for a fraction of a second of wall time, and return what is new."""

    def stop(self) -> None:
        """Stop sampling. Safe to repeat."""


class Limits(BaseModel):
    """What a rig may be asked for, and the pressure and volume at which a run is stopped.

    A piston holds ``residual_volume_l``, what mask pressure pushes into the lung, and the breath. Together they must
    stay within ``volume_max_l``. ``device_max_cmh2o`` is the highest pressure that the device on the mask may give.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    chamber_min_cmh2o: float = Field(-20.0, ge=-100, le=0)
    chamber_max_cmh2o: float = Field(25.0, gt=0, le=100)
    mask_max_cmh2o: float = Field(30.0, gt=0, le=60)
    pmus_max_cmh2o: float = Field(80.0, gt=0, le=100)
    flow_max_lps: float = Field(4.0, gt=0, le=10)
    volume_max_l: float = Field(2.5, gt=0, le=5)
    residual_volume_l: float = Field(0.5, ge=0, le=2)
    device_max_cmh2o: float = Field(20.0, ge=0, le=60)

    def held_l(self, compliance_ml_per_cmh2o: float) -> float:
        """Return what a piston holds between breaths at the device's highest pressure."""
        return self.residual_volume_l + compliance_ml_per_cmh2o / 1000 * self.device_max_cmh2o


class WatchSettings(BaseModel):
    """How much a rig may stray before the player steps in.

    ``settle_s``
        Time for the chamber to reach its first setpoint before the lung starts.
    ``trigger_tolerance_s``, ``missed_triggers``
        A trigger this much overdue is taken as missed; more than this many in a row stop the run.
    ``start_timeout_s``
        The longest wait for the first trigger of a script.
    ``chamber_tolerance_cmh2o``, ``stuck_cycles``
        How far the chamber may pass its limits or stay from its setpoint, and for how many cycles it may stay there.
    ``silence_s``
        The longest wait for a sample.
    ``lung_restarts``
        How often in a run a lung that was left without a reacting patient's orders is started again.
    ``drift_limit_cmh2o``
        The most that the chamber is corrected for the tube's drift. A larger drift gives a warning, and 0 turns the
        correction off.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    settle_s: float = Field(2.0, ge=0, le=60)
    trigger_tolerance_s: float = Field(0.25, ge=0.05, le=2)
    missed_triggers: int = Field(3, ge=0, le=6)
    start_timeout_s: float = Field(30.0, ge=1, le=600)
    chamber_tolerance_cmh2o: float = Field(2.0, gt=0, le=20)
    stuck_cycles: int = Field(3, ge=1, le=100)
    silence_s: float = Field(5.0, gt=0, le=60)
    lung_restarts: int = Field(5, ge=0, le=100)
    drift_limit_cmh2o: float = Field(2.0, ge=0, le=3)


@dataclass(frozen=True)
class Rig:
    """A connected bench. ``device_report`` gives a virtual device's own account of the night, as JSON values."""

    kind: RigKind
    lung: Lung
    chamber: Chamber
    acquisition: Acquisition
    limits: Limits = field(default_factory=Limits)
    device_report: Callable[[], dict[str, Any]] = dict
    watch: WatchSettings = field(default_factory=WatchSettings)
