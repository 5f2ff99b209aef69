"""An Alicat and a Druck PACE, both plumbed to the one chamber."""

import re
import time
from abc import ABC, abstractmethod

from hardware.emulator.lines import HangUp
from hardware.emulator.simulation import Simulation

RANGE_MBAR = 70.0

_CMH2O_PER_MBAR = 1.019716
_MBAR_PER_UNIT = {"MBAR": 1.0, "PA": 0.01, "KPA": 10.0, "BAR": 1000.0, "MPA": 10_000.0, "PSI": 68.9476}
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)"
_LATE_S = 3.0
_ERROR_QUEUE = 5
# Under controller-slow-switch, a PACE takes control this long after it is told to.
SWITCH_S = 1.0


class _Controller(ABC):
    line_end: str

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self._setpoint_mbar = 0.0

    def answer(self, line: str) -> str:
        faults = self._simulation.faults
        with self._simulation.now():
            if faults.strikes("controller-drops"):
                raise HangUp
            reply = None if faults.strikes("controller-silent") else self._obey(line.upper())
            if reply is None:
                return ""
            late = faults.strikes("controller-late")
        if late:
            time.sleep(_LATE_S)
        return reply + self.line_end

    @property
    def _pressure_mbar(self) -> float:
        return self._simulation.chamber_cmh2o / _CMH2O_PER_MBAR

    def _read_mbar(self) -> float:
        return self._simulation.read_gauge() / _CMH2O_PER_MBAR

    @abstractmethod
    def _obey(self, line: str) -> str | None: ...


class Alicat(_Controller):
    """Unit A, in mbar. It is silent to other units, and keeps its setpoint when a new one is out of range.

    ``watchdog_s`` is a watchdog that the lab has switched on: that long without traffic forces the setpoint to zero.
    """

    line_end = "\r"

    def __init__(self, simulation: Simulation, watchdog_s: float | None = None) -> None:
        super().__init__(simulation)
        self._held = self._locked = False
        self._watchdog_s, self._heard_at = watchdog_s, time.monotonic()

    def tick(self) -> None:
        with self._simulation.now():
            if self._watchdog_s and self._setpoint_mbar and time.monotonic() - self._heard_at > self._watchdog_s:
                self._setpoint_mbar = 0.0
                self._regulate()

    def _obey(self, line: str) -> str | None:
        if not line.startswith("A"):
            return None
        self._heard_at, faults = time.monotonic(), self._simulation.faults
        old, saves = faults.strikes("controller-old-firmware"), faults.strikes("controller-saves")
        if line == "AVE":
            return "A 7v09.0-R22 emulator" if old else "A 10v20.0-R24 emulator"
        if line == "ALSS" and not old:
            return "A S" if saves else "A U"
        if setpoint := re.fullmatch(rf"AS ?({_NUMBER})", line):
            if abs(float(setpoint[1])) <= RANGE_MBAR and not faults.strikes("controller-ignores"):
                self._setpoint_mbar = float(setpoint[1])
                self._simulation.saved_setpoints += saves
                self._regulate()
        elif line in ("AHP", "AHC", "AC"):
            self._held = line != "AC"
            self._regulate()
        elif line in ("AL", "AU") or (old and line.startswith("AL")):
            self._locked = line != "AU"
        elif line != "A":
            return "?"
        mbar = self._read_mbar() if line == "A" else self._pressure_mbar
        return f"A {mbar:+06.2f} {self._setpoint_mbar:+06.2f}" + " HLD" * self._held + " LCK" * self._locked

    def _regulate(self) -> None:
        if not self._held:
            self._simulation.set_chamber(self._setpoint_mbar * _CMH2O_PER_MBAR)


class Pace(_Controller):
    """A PACE 5000 with one module. It starts in bar with control off, so a driver that forgets either is found out."""

    line_end = "\n"

    def __init__(self, simulation: Simulation) -> None:
        super().__init__(simulation)
        self._unit, self._controlling, self._vent = "BAR", False, 0
        self._errors: list[str] = []
        self._controls_at: float | None = None

    def _obey(self, line: str) -> str | None:
        header, _, value = line.partition(" ")
        if self._controls_at is not None and time.monotonic() >= self._controls_at:
            self._controlling, self._controls_at = True, None
            self._regulate()
        if header.endswith("?") and not value:
            return self._query(header[:-1])
        if line == "*CLS":
            self._errors.clear()
        elif line not in ("", ":LOC"):
            self._set(header, value.strip())
        return None

    def _query(self, header: str) -> str | None:
        scale = _MBAR_PER_UNIT[self._unit]
        if header == ":SYST:ERR":
            return f"{header} {self._errors.pop(0) if self._errors else '0, No error'}"
        if header == ":SOUR:PRES":
            return f":SOUR:PRES:LEV:IMM:AMPL {self._setpoint_mbar / scale:.7f}"
        if header == ":SENS:PRES":
            return f"{header} {self._read_mbar() / scale:.7f}"
        values = {
            "*IDN": "GE Druck,Pace5000 User Interface,0,emulator",
            ":UNIT:PRES": self._unit,
            ":OUTP:STAT": int(self._controlling),
            ":SOUR:PRES:LEV:IMM:AMPL:VENT": self._vent_state(),
        }
        if header not in values:
            self._refuse("-113, Undefined header")
            return None
        return f"{header} {values[header]}"

    def _vent_state(self) -> int:
        """Follow a vent to its end. A 5000E says 2 of one that timed out, and 3 and 4 outlast an order to abort."""
        if self._vent == 1:
            endings = {"vent-ends-in-3": 3, "vent-needs-panel": 3, "vent-ends-in-4": 4}
            late = [state for fault, state in endings.items() if self._simulation.faults.strikes(fault)]
            if late or self._simulation.traps or abs(self._pressure_mbar) < 0.2:
                self._vent = late[0] if late else 2
        return self._vent

    def _set(self, header: str, value: str) -> None:
        choices = {
            ":UNIT:PRES": tuple(_MBAR_PER_UNIT),
            ":SOUR:PRES:SLEW:MODE": ("MAX", "LIN"),
            **dict.fromkeys((":SOUR:PRES:SLEW:OVER", ":OUTP:STAT", ":SOUR:PRES:LEV:IMM:AMPL:VENT"), ("0", "1")),
        }
        if header == ":SOUR:PRES":
            self._take_setpoint(value)
        elif header not in choices:
            self._refuse("-113, Undefined header")
        elif value not in choices[header]:
            self._refuse("-102, Syntax error")
        elif header == ":UNIT:PRES":
            self._unit = value
        elif header == ":OUTP:STAT":
            self._switch(value == "1")
        elif header.endswith(":VENT"):
            if value == "1" or self._vent_state() < 3:
                self._vent = int(value)
            if value == "1":
                self._switch(False)
                self._simulation.set_chamber(0.0)

    def _switch(self, on: bool) -> None:
        """Under vent-needs-panel, state 3 blocks control until that fault is cleared, as if at the front panel."""
        faults = self._simulation.faults
        on &= not (self._vent == 3 and faults.strikes("vent-needs-panel"))
        slow = on and faults.strikes("controller-slow-switch")
        self._controlling, self._controls_at = on and not slow, time.monotonic() + SWITCH_S if slow else None
        self._regulate()

    def _take_setpoint(self, value: str) -> None:
        if not re.fullmatch(rf"{_NUMBER}(E[+-]?\d+)?", value):
            self._refuse("-102, Syntax error")
        elif abs(mbar := float(value) * _MBAR_PER_UNIT[self._unit]) > RANGE_MBAR:
            self._refuse("-222, Data out of range")
        elif not self._simulation.faults.strikes("controller-ignores"):
            self._setpoint_mbar = mbar
            self._regulate()

    def _regulate(self) -> None:
        if self._controlling:
            self._simulation.set_chamber(self._setpoint_mbar * _CMH2O_PER_MBAR)

    def _refuse(self, error: str) -> None:
        if len(self._errors) < _ERROR_QUEUE:
            self._errors.append(error)
        else:
            self._errors[-1] = "-350, Queue overflow"
