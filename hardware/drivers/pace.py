"""A Druck PACE 5000 or 6000 as a `Chamber`."""

import math
from contextlib import suppress

from hardware.drivers.controller import Controller, require_gauge
from hardware.drivers.settings import CMH2O_PER_UNIT, ChamberSettings
from hardware.drivers.transcript import recorded
from hardware.drivers.visa import BadReply, Line
from hardware.errors import RigError, SetupError
from hardware.protocols import Limits

_CMH2O_PER_MBAR = CMH2O_PER_UNIT["mbar"]
_READ_BACK_MBAR = 0.02
# The manual's vent states are 0 idle, 1 venting and 2 done. On a 5000E, 2 is a time-out, 3 trapped pressure and 4 an
# aborted vent. So no state shows that the pressure has gone, and control is tried in any but 1.
_NOT_VENTING = (0, 2, 3, 4)
_TRAPPED = 3
_POLL_S = 0.1


class PaceChamber(Controller):
    """Works in mbar. A setting gets no reply, so each is followed by the query that confirms it."""

    def __init__(self, line: Line, settings: ChamberSettings, limits: Limits) -> None:
        super().__init__(settings, limits, line.transcript)
        self.line = line
        module = "" if settings.module == 1 else settings.module
        self._source, self._output = f":SOUR{module}:PRES", f":OUTP{module}:STAT"
        self._sense, self._unit = f":SENS{module}:PRES", f":UNIT{module}:PRES"
        self._vent = f"{self._source}:LEV:IMM:AMPL:VENT"
        self._connected = self._controlling = False

    @recorded
    def connect(self) -> str:
        identity = self._query("*IDN")
        if "PACE" not in identity.upper():
            raise SetupError(f"{self.line.name} is not a PACE: it calls itself {identity!r}")
        self._connected = True
        unit = self._query(self._unit, "*CLS", f"{self._unit} MBAR")
        if unit.strip('"').upper() != "MBAR":
            raise RigError(f"{self.line.name} stays in {unit} when it is set to MBAR")
        reading = self._measure()
        require_gauge(self.line.name, reading)
        error = self._query(":SYST:ERR", f"{self._source}:SLEW:MODE MAX", f"{self._source}:SLEW:OVER 0")
        if error.split(",")[0].strip(' "+') != "0":
            raise RigError(f"{self.line.name} refused its slew settings: {error}")
        return f"{identity} reads {reading:.2f} cmH2O"

    @recorded
    def release(self) -> None:
        self._controlling = False
        # The setpoint goes to 0 too, or the last one would come back when control is next switched on.
        try:
            self._set(0.0)
        finally:
            if (state := self._read(self._vent, f"{self._vent} 1")) not in (1, *_NOT_VENTING):
                raise RigError(f"{self.line.name} gives the vent state {state:g}, which is not known")

    @recorded
    def close(self) -> None:
        if self._connected:
            self._connected = False
            self.line.tell(":LOC")
        self.line.close()

    def _send(self, cmh2o: float) -> None:
        self._set(cmh2o / _CMH2O_PER_MBAR)
        if not self._controlling:
            self._switch(self._vent, 0, _NOT_VENTING, "goes on venting")
            self._switch(self._output, 1, (1,), "does not switch to control")
            self._controlling = True

    def _measure(self) -> float:
        return self._read(self._sense) * _CMH2O_PER_MBAR

    def _set(self, mbar: float) -> None:
        def taken(reply: str) -> None:
            kept = _number(reply, self._source)
            if abs(kept - mbar) > _READ_BACK_MBAR:
                raise BadReply(
                    f"it ignores the setpoint of {mbar:.2f} mbar and keeps {kept:.2f}; "
                    "its range must span the rig's limits"
                )

        self.line.ask(f"{self._source} {round(mbar, 3) + 0.0:.3f}", f"{self._source}?", read=taken)

    def _switch(self, header: str, value: int, accepted: tuple[int, ...], otherwise: str) -> None:
        """Order a change of state, and give it time."""
        wait_s = self._settings.switch_timeout_s
        deadline, state = self.transcript.now() + wait_s, self._read(header, f"{header} {value}")
        while state not in accepted:
            if self.transcript.now() > deadline:
                advice = "look at its front panel, or raise chamber.switch_timeout_s"
                if self._read(self._vent) == _TRAPPED:
                    advice = "its vent is in state 3 (trapped pressure), so acknowledge that on its front panel"
                raise RigError(f"{self.line.name} {otherwise} after {wait_s:g} s: {advice}")
            self.transcript.sleep(_POLL_S)
            state = self._read(header)

    def _read(self, header: str, *before: str) -> float:
        return self.line.ask(*before, f"{header}?", read=lambda reply: _number(reply, header))

    def _query(self, header: str, *before: str) -> str:
        return self.line.ask(*before, f"{header}?", read=lambda reply: _value(reply, header))


def _value(reply: str, header: str) -> str:
    """Take the header off a reply. It can be longer than the one that was sent."""
    given, _, value = reply.partition(" ")
    given = given.upper()
    if not given.startswith(header) or given.endswith(":VENT") != header.endswith(":VENT"):
        raise BadReply(f"it answered {reply!r} to {header}?")
    return value.strip()


def _number(reply: str, header: str) -> float:
    with suppress(ValueError):
        if math.isfinite(number := float(_value(reply, header))):
            return number
    raise BadReply(f"it answered {reply!r} to {header}?")
