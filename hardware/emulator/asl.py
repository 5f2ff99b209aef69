"""An ASL 5000's Test Automation Interface, playing scripts from a ``vars`` folder, or breaths that `ic` sets."""

import re
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hardware.emulator import interactive
from hardware.emulator.lines import HangUp
from hardware.emulator.scripts import Model, Refusal, Vars
from hardware.emulator.simulation import Breath, Simulation
from hardware.twin.physics import RATE_HZ

_ARGUMENT = re.compile(r'\s*(\w+)=("[^"]*"|[^\s"]+)')
_VERSIONS = ("sw_version", "fw_version", "tai_version")
# command: (required parameters, optional ones)
_PARAMETERS = {
    "oa": (("id", "path"), ("gui",)),
    "sf": (("name",), ("path",)),
    "rs": (("name",), ("wf", "ow", "path")),
    "tc": ((), ("asl_status", "sim_status", *_VERSIONS)),
    "ic": ((), (*interactive.RANGES, *interactive.PASSIVE, *interactive.MECHANICS)),
    **dict.fromkeys(("es", "ex", "qt", "im", "sm"), ((), ())),
}
_NOT_EMULATED = ("si", "bp", "bw", "ac", "bd")
# The longest that the one known client waits for a reply.
_SLOW_REPLY_S = 15.0
# What these commands take, by the computer's clock, under the faults lung-slow-sm and lung-slow-ic.
SLOW_COMMAND_S = {"sm": 2.0, "ic": 0.7}
# Under lung-slow-script, `sf` and `rs` time out unless `to=` allows them what that client does.
_SLOW_SCRIPT_MS = 30_000
_BUSY = 11, "the previous command has not finished"


class Asl:
    def __init__(self, simulation: Simulation, vars_directory: Path, change_delay_breaths: int = 1) -> None:
        self._simulation = simulation
        self._vars = Vars(vars_directory)
        self._identity: str | None = None
        self._script: Path | None = None
        self._data_names: set[str] = set()
        self._broken: str | None = None
        self._working = self._delayed = self._demo_playing = False
        self._change_delay = change_delay_breaths
        self._model: Model | None = None
        self._interactive: interactive.Interactive | None = None

    @property
    def _playing(self) -> bool:
        """In DEMO the software plays by itself, and knows nothing of the piston."""
        return self._demo_playing if self._identity == "DEMO" else self._simulation.playing

    def greet(self) -> str:
        with self._simulation.now():
            if self._simulation.faults.strikes("lung-unreachable"):
                raise HangUp
        return ">ASL0000: "

    def answer(self, line: str) -> str:
        command, faults = line[:2].lower(), self._simulation.faults
        with self._simulation.now():
            if faults.strikes("lung-unreachable") or faults.strikes("lung-drops"):
                raise HangUp
            can_be_slow = command in ("tc", "ic") and self._simulation.playing and not self._working
            slow = can_be_slow and faults.strikes("lung-slow")
            self._working |= slow
            delayed = command in SLOW_COMMAND_S and not self._delayed and faults.strikes(f"lung-slow-{command}")
            self._delayed |= delayed
        if delayed:
            time.sleep(SLOW_COMMAND_S[command])
        if slow:
            self._simulation.ordered.set()
            self._work_slowly()
        with self._simulation.now():
            self._working &= not slow
            self._delayed &= not delayed
            try:
                mark, data = "<", self._obey(command, line[2:])
            except Refusal as refusal:
                mark, data = "!", f"ERROR({refusal.args[0]:02d}) {command.upper()}: {refusal.args[1]}"
            prompt = f"ASL{self._identity or '0000'}: "
        return f"{line}\r\n" + (f"{mark}{prompt}{data}\r\n" if data else "") + f">{prompt}"

    def _work_slowly(self) -> None:
        """Let 15 s pass, on the rig's clock or on the computer's if nobody moves the rig's."""
        simulation, deadline = self._simulation, time.monotonic() + _SLOW_REPLY_S
        until = simulation.step + _SLOW_REPLY_S * RATE_HZ
        while simulation.step < until and time.monotonic() < deadline:
            time.sleep(0.005)

    def _obey(self, command: str, rest: str) -> str:
        faults = self._simulation.faults
        for fault, identity in (("lung-open-on-com1", "COM1"), ("lung-open-in-demo", "DEMO"), ("lung-crashes", None)):
            if faults.strikes(fault):
                self._identity = identity
        if self._working or self._delayed or faults.strikes("lung-busy"):
            raise Refusal(*_BUSY)
        if command in _NOT_EMULATED:
            raise Refusal(99, "not emulated")
        given, allowed_ms = _arguments(command, rest)
        if command in ("sf", "rs") and allowed_ms < _SLOW_SCRIPT_MS and faults.strikes("lung-slow-script"):
            raise Refusal(8, "the command timed out")
        if command == "qt":
            raise HangUp
        if command == "oa":
            self._open(given["id"].upper())
            self._simulation.window_shown = given.get("gui") == "1"
        elif self._identity is None:
            raise Refusal(*_BUSY) if faults.strikes("lung-unopened-11") else Refusal(3, "the software is not open")
        elif self._broken is not None:
            raise Refusal(10, self._broken)
        elif command == "tc":
            return self._status(given)
        elif command == "ex":
            # The piston can go on when the software has gone, and here it always does.
            self._identity = None
        elif command == "ic":
            return self._change(given)
        elif self._playing != (command in ("es", "im", "sm")):
            raise Refusal(3, "a simulation is running" if self._playing else "no simulation is running")
        elif command == "sf":
            self._script = self._vars.find_script(given.get("path", "\\VARS"), given["name"])
        elif command == "rs":
            self._start(given)
        elif command in ("im", "sm"):
            self._set_mode(command)
        elif self._identity == "DEMO":
            self._demo_playing = False
        elif not faults.strikes("lung-ignores-stop"):
            self._simulation.stop()
        return ""

    def _open(self, identity: str) -> None:
        if not re.fullmatch(r"DEMO|COM[1-8]|[0-9]{1,4}", identity):
            raise Refusal(5, f"no simulator is called {identity}")
        if self._simulation.faults.strikes("lung-window-open") or (self._identity and self._broken is None):
            raise Refusal(3, "the port is in use")
        self._identity, self._script, self._broken = identity.zfill(4), None, None
        self._demo_playing = False

    def _status(self, given: dict[str, str]) -> str:
        if any(value != "?" for value in given.values()):
            raise Refusal(16, "these parameters cannot be set")
        faults = self._simulation.faults
        values = dict.fromkeys(("asl_status", "sim_status"), "RUNNING" if self._playing else "IDLE")
        if faults.strikes("lung-says-stop") and not self._playing:
            values["sim_status"] = "STOP"
        if faults.strikes("lung-always-idle"):
            values["asl_status"] = "IDLE"
        return " ".join(f"{name.upper()}={values.get(name, 'emulator')}" for name in given)

    def _set_mode(self, command: str) -> None:
        parameters = self._model and self._model.parameters
        if command == "sm":
            self._interactive = None
            self._simulation.ordered.set()
        elif not parameters:
            raise Refusal(99, "interactive mode is emulated only for a parametric model")
        elif self._interactive is None:
            self._interactive = interactive.Interactive(parameters, self._change_delay)

    def _change(self, given: dict[str, str]) -> str:
        if self._interactive is None or not self._playing:
            raise Refusal(16, "the parameter cannot be set outside interactive mode")
        try:
            values = {name: float(text) for name, text in given.items() if text != "?"}
        except ValueError:
            raise Refusal(5, "a value is not a number") from None
        if given.keys() & set(interactive.MECHANICS) or any(values.get(name) for name in interactive.PASSIVE):
            raise Refusal(99, "only the rate and the inspiratory effort are emulated")
        changed = self._interactive.latest | values
        within = all(low <= changed[name] <= high for name, (low, high) in interactive.RANGES.items())
        if not within or interactive.effort_fraction(changed) > 1:
            raise Refusal(18, "a value is out of range")
        self._interactive.latest = changed
        if self._change_delay == 0 and self._simulation.has_begun and not self._demo_playing:
            self._simulation.reshape(self._parametric(changed))
        self._simulation.ordered.set()
        return " ".join(f"{name.upper()}={changed.get(name, 0):g}" for name in given if name not in values)

    def _parametric(self, parameters: interactive.Parameters) -> Breath:
        assert self._model is not None
        return Breath(interactive.muscle_pressure(parameters), self._model.lung, self._model.residual_l)

    def _start(self, given: dict[str, str]) -> None:
        if not {given.get("wf", "0"), given.get("ow", "0")} <= {"0", "1"}:
            raise Refusal(5, "wf and ow are 0 or 1")
        if given["name"] in self._data_names and given.get("ow") != "1":
            raise Refusal(13, f"the data file {given['name']} exists")
        segments = self._vars.read_script(self._script)
        self._model, self._interactive = self._vars.read_model(segments[0][1]), None
        self._data_names.add(given["name"])
        if self._identity == "DEMO":
            self._demo_playing = True
        else:
            self._simulation.play(self._breaths(segments))

    def _breaths(self, segments: list[tuple[int, Path]]) -> Iterator[Breath]:
        """Read each model only as its turn comes, so that a night takes no more memory than a breath."""
        began_s = 0.0
        for repetitions, path in segments:
            try:
                profile, rate_hz, lung, residual_l, _ = self._model = self._vars.read_model(path)
            except Refusal as refusal:
                self._broken = refusal.args[1]
                return
            for _ in range(repetitions):
                while self._interactive is not None:
                    if not self._working:
                        self._simulation.ordered.clear()
                    yield self._parametric(self._interactive.next_breath())
                ends_s = began_s + len(profile) / rate_hz
                times_s = np.arange(round(began_s * RATE_HZ), round(ends_s * RATE_HZ)) / RATE_HZ - began_s
                yield Breath(np.interp(times_s * rate_hz, np.arange(len(profile)), profile), lung, residual_l)
                began_s = ends_s


def _arguments(command: str, rest: str) -> tuple[dict[str, str], int]:
    """Return a command's parameters, and the milliseconds that its ``to=`` allows."""
    if command not in _PARAMETERS or rest[:1] not in ("", " "):
        raise Refusal(2, "no such command")
    if _ARGUMENT.sub("", rest).strip():
        raise Refusal(5, "parameters are written name=value")
    given = {name.lower(): value.strip('"') for name, value in _ARGUMENT.findall(rest)}
    if not (allowed_ms := given.pop("to", "0")).isdecimal():
        raise Refusal(5, "to is a number of milliseconds")
    required, optional = _PARAMETERS[command]
    if unknown := [name for name in given if name not in required + optional]:
        raise Refusal(4, f"no such parameter: {unknown[0]}")
    if missing := [name for name in required if name not in given]:
        raise Refusal(7, f"{missing[0]} is required")
    return given, int(allowed_ms)
