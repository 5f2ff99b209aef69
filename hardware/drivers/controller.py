"""What the pressure controllers have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from hardware.drivers.settings import ChamberSettings
from hardware.drivers.transcript import Transcript, recorded
from hardware.errors import RigError, SetupError
from hardware.protocols import Limits

# Returns the chamber's pressure now, in cmH2O.
Gauge = Callable[[], float]

# Room pressure is about 1,030 cmH2O absolute, and no chamber holds anything near that as a gauge pressure.
_ABSOLUTE_ABOVE_CMH2O = 400.0
_POLL_S = 0.02


class Controller(ABC):
    """A `Chamber` that sends no setpoint outside the rig's limits, and believes a vent only once it has measured it."""

    def __init__(self, settings: ChamberSettings, limits: Limits, transcript: Transcript) -> None:
        self.transcript = transcript
        self._settings = settings
        self._limits = limits

    @recorded
    def set_pressure(self, cmh2o: float) -> None:
        low, high = self._limits.chamber_min_cmh2o, self._limits.chamber_max_cmh2o
        if not low <= cmh2o <= high:
            raise RigError(f"the chamber takes {low:g} to {high:g} cmH2O, not {cmh2o:g}")
        self._send(float(cmh2o))

    @recorded
    def vent(self) -> None:
        self.release()
        self._await_room_pressure()

    def _await_room_pressure(self) -> None:
        settings = self._settings
        deadline, near = self.transcript.now() + settings.vent_timeout_s, 0
        # Two readings, so that a pressure on its way past zero does not count.
        while near < 2:
            reading = self._measure()
            near = near + 1 if abs(reading) <= settings.vented_cmh2o else 0
            if not near and self.transcript.now() > deadline:
                raise RigError(
                    f"the chamber still reads {reading:.1f} cmH2O after {settings.vent_timeout_s:g} s of venting"
                )
            self.transcript.sleep(_POLL_S)

    @abstractmethod
    def connect(self) -> str:
        """Make sure that the controller is there and usable, without moving it, and describe it."""

    @abstractmethod
    def release(self) -> None:
        """Order the vent, and do not wait for it."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the controller, leaving its pressure as it is."""

    @abstractmethod
    def _send(self, cmh2o: float) -> None: ...

    @abstractmethod
    def _measure(self) -> float:
        """Return the chamber's pressure now, in cmH2O."""


def require_gauge(name: str, reading_cmh2o: float) -> None:
    """Refuse a controller of absolute pressure, to which the setpoint 0 means a vacuum."""
    if abs(reading_cmh2o) > _ABSOLUTE_ABOVE_CMH2O:
        raise SetupError(
            f"{name} reads {reading_cmh2o:.0f} cmH2O: it must control gauge pressure, in the rig file's unit"
        )
