"""An Alicat dual-valve pressure controller (PCD, EPCD) as a `Chamber`."""

import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from hardware.drivers.controller import Controller, require_gauge
from hardware.drivers.settings import CMH2O_PER_UNIT, ChamberSettings
from hardware.drivers.transcript import recorded
from hardware.drivers.visa import BadReply, Line
from hardware.errors import RigError
from hardware.protocols import Limits

_FRAME = re.compile(r"([A-Z]) +([+-]?\d+\.?\d*) +([+-]?\d+\.?(\d*))((?: +\S+)*)")
_TROUBLES = {
    "POV": "its pressure is over its range",
    "OPL": "its overpressure limit has tripped",
    "HLD": "its valves are held",
    "EXH": "its exhaust override is on",
    "ADC": "its converter has failed",
}
_READ_BACK_CMH2O = 0.02
_FIRMWARE = re.compile(r"\b(\d+)v(\d+)", re.IGNORECASE)
# Older firmware lacks the question, and up to 7v it takes it for "lock the panel".
_TELLS_ITS_SOURCE_FROM = (10, 5)
_POLLS_PER_WATCHDOG = 4


class _Frame(NamedTuple):
    pressure_cmh2o: float
    setpoint_cmh2o: float
    last_digit_cmh2o: float
    status: list[str]

    def holds(self, cmh2o: float) -> bool:
        return abs(self.setpoint_cmh2o - cmh2o) <= self.last_digit_cmh2o / 2 + _READ_BACK_CMH2O


class AlicatChamber(Controller):
    """A night uses only the poll and the plain setpoint, which every firmware knows.

    A setpoint is sent only if the controller does not hold it already, since it may be saving each to its memory.
    With ``watchdog_s``, a thread polls so that the controller's watchdog bites only once this process is gone.
    """

    def __init__(self, line: Line, settings: ChamberSettings, limits: Limits) -> None:
        super().__init__(settings, limits, line.transcript)
        self.line = line
        self._id = settings.unit_id
        self._unit = settings.unit
        self._cmh2o_per_unit = CMH2O_PER_UNIT[settings.unit]
        self._sent_cmh2o: float | None = None
        self._feeder: threading.Thread | None = None
        self._stop_feeding = threading.Event()

    @recorded
    def connect(self) -> str:
        frame = self._poll()
        require_gauge(self.line.name, frame.pressure_cmh2o)
        self._start_feeding()
        return (
            f"Alicat {self._id} reads {frame.pressure_cmh2o:.2f} cmH2O, "
            f"in steps of {frame.last_digit_cmh2o:.2g}, if its unit is {self._unit}"
        )

    @recorded
    def setpoint_source(self) -> str | None:
        """Return A (analog), S (serial, saved) or U (serial, unsaved), or None if the firmware cannot be asked."""
        try:
            firmware = _FIRMWARE.search(self.line.ask(f"{self._id}VE", read=str))
            if not firmware or (int(firmware[1]), int(firmware[2])) < _TELLS_ITS_SOURCE_FROM:
                return None
            answer = re.fullmatch(rf"{self._id} +([ASU])", self.line.ask(f"{self._id}LSS", read=str.upper))
        except RigError:
            # A command that it does not know may be ignored. A controller that is gone fails the poll too.
            self._poll()
            return None
        return answer[1] if answer else None

    @recorded
    def feed_watchdog(self) -> None:
        self._poll()

    @contextmanager
    def silent(self) -> Iterator[None]:
        """Leave the line as quiet as a killed process would."""
        self._end_feeding()
        try:
            yield
        finally:
            self._start_feeding()

    @recorded
    def release(self) -> None:
        frame = self._set(0.0)
        if "HLD" in frame.status:
            # Held valves would trap the pressure.
            frame = self.line.ask(f"{self._id}C", read=self._frame)
        self._refuse([word for word in frame.status if word in ("HLD", "ADC")])

    def close(self) -> None:
        self._end_feeding()
        self.line.close()

    def _send(self, cmh2o: float) -> None:
        # The poll shows a fault as a setpoint would, and a setpoint that a power cut or the panel has changed.
        frame = self._poll() if cmh2o == self._sent_cmh2o else None
        if frame is None or not frame.holds(cmh2o):
            frame = self._set(cmh2o)
        self._refuse(frame.status)

    def _measure(self) -> float:
        frame = self._poll()
        self._refuse([word for word in frame.status if word == "ADC"])
        return frame.pressure_cmh2o

    def _poll(self) -> _Frame:
        return self.line.ask(self._id, read=self._frame)

    def _start_feeding(self) -> None:
        def feed(interval_s: float) -> None:
            while not self._stop_feeding.wait(interval_s):
                # A line that has failed is reported by the next setpoint.
                with suppress(RigError):
                    self.feed_watchdog()

        if self._settings.watchdog_s is not None and self._feeder is None:
            self._stop_feeding.clear()
            interval_s = self._settings.watchdog_s / _POLLS_PER_WATCHDOG
            self._feeder = threading.Thread(target=feed, args=(interval_s,), name="watchdog", daemon=True)
            self._feeder.start()

    def _end_feeding(self) -> None:
        feeder, self._feeder = self._feeder, None
        if feeder is not None:
            self._stop_feeding.set()
            feeder.join()

    def _set(self, cmh2o: float) -> _Frame:
        def taken(reply: str) -> _Frame:
            frame = self._frame(reply)
            if not frame.holds(cmh2o):
                raise BadReply(
                    f"it ignores the setpoint of {cmh2o:.2f} cmH2O and keeps {frame.setpoint_cmh2o:.2f}; "
                    "its setpoint source must be serial, and its range must span the rig's limits"
                )
            return frame

        number = f"{round(cmh2o / self._cmh2o_per_unit, 4) + 0.0:.4f}".rstrip("0").rstrip(".")
        self._sent_cmh2o = None
        frame = self.line.ask(f"{self._id}S{number}", read=taken)
        self._sent_cmh2o = cmh2o
        return frame

    def _frame(self, reply: str) -> _Frame:
        found = _FRAME.fullmatch(reply.upper())
        if not found or found[1] != self._id:
            raise BadReply(f"it answered {reply!r}, which is not a frame from unit {self._id}")
        pressure, setpoint, last_digit = float(found[2]), float(found[3]), 10.0 ** -len(found[4])
        scale = self._cmh2o_per_unit
        return _Frame(pressure * scale, setpoint * scale, last_digit * scale, found[5].split())

    def _refuse(self, status: list[str]) -> None:
        if troubles := [f"{_TROUBLES[word]} ({word})" for word in status if word in _TROUBLES]:
            raise RigError(f"{self.line.name} cannot regulate: {' and '.join(troubles)}")
