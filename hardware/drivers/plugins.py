"""A lab's own lung, controller or acquisition, behind the guards that the built-in drivers have."""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from difflib import get_close_matches
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

import numpy as np

from hardware.drivers.controller import Controller, Gauge
from hardware.drivers.reads import ReadNotes
from hardware.drivers.settings import AcquisitionSettings, ChamberSettings, InstrumentSettings, LungSettings
from hardware.drivers.transcript import Transcript, recorded
from hardware.errors import RigError, SetupError
from hardware.protocols import CHANNELS, Acquisition, Block, Chamber, Limits, Lung
from polygraph.schedule import Order, Schedule

_PAUSE_S = 0.05


class _Plugin:
    """Makes the lab's object when it is first called, and turns whatever that raises into one of our errors."""

    def __init__(self, section: str, settings: InstrumentSettings, protocol: type, transcript: Transcript) -> None:
        self._transcript = transcript
        self.name = f"{section}.plugin {settings.plugin}"
        self._section, self._settings = section, settings
        self._methods = [name for name in vars(protocol) if not name.startswith("_")]
        self._made: Any = None
        self._connected = False

    def connect(self) -> str:
        described = self._call("connect") if hasattr(self._instrument(), "connect") else None
        self._connected = True
        return f"{self._settings.plugin}: {described}" if described else str(self._settings.plugin)

    def has(self, *methods: str) -> bool:
        return all(callable(getattr(self._instrument(), method, None)) for method in methods)

    def call(self, method: str, *arguments: Any) -> Any:
        if not self._connected:
            self.connect()
        return self._call(method, *arguments)

    def with_reconnection(self, make_safe: Callable[[], None]) -> None:
        """If a stop or a vent fails, make the lab's object anew, since its connection may be all that was lost."""
        try:
            make_safe()
        except RigError as error:
            self._transcript.note(note=f"connecting again, after: {error}")
            with suppress(RigError):
                self.close()
            self._made, self._connected = None, False
            make_safe()

    def _call(self, method: str, *arguments: Any) -> Any:
        """A plug-in's own traffic cannot be seen, so its transcript holds the calls. Reads are summed up elsewhere."""
        if method == "read":
            return self._guarded(method, arguments)
        return self._transcript.call(method, arguments, lambda: self._guarded(method, arguments))

    def _guarded(self, method: str, arguments: tuple[Any, ...]) -> Any:
        instrument = self._instrument()
        try:
            return getattr(instrument, method)(*arguments)
        except (RigError, SetupError):
            raise
        except Exception as error:
            raise RigError(f"{self.name} failed in {method}: {type(error).__name__}: {error}") from error

    def close(self) -> None:
        if hasattr(self._made, "close"):
            self._call("close")

    def _instrument(self) -> Any:
        if self._made is None:
            factory = self._factory()
            try:
                made = factory(**self._settings.options)
            except (RigError, SetupError):
                raise
            except Exception as error:
                error_class = SetupError if isinstance(error, TypeError | ValueError) else RigError
                cause = f"{type(error).__name__}: {error}"
                raise error_class(f"{self.name} cannot be made with {self._section}.options: {cause}") from error
            if missing := [name for name in self._methods if not callable(getattr(made, name, None))]:
                raise SetupError(f"{self.name} lacks {' and '.join(missing)}; see docs/instruments.md")
            self._made = made
        return self._made

    def _factory(self) -> Any:
        name = str(self._settings.plugin)
        module, colon, attribute = name.rpartition(":")
        installed = entry_points(group=f"apap_bench.{self._section}s")
        if not colon and name not in installed.names:
            close = "".join(f" (did you mean {match}?)" for match in get_close_matches(name, installed.names, 1))
            raise SetupError(f"{self.name} is not installed{close}; give an entry point's name, or module:Class")
        try:
            return getattr(self._import(module), attribute) if colon else installed[name].load()
        except Exception as error:
            raise SetupError(f"{self.name} cannot be loaded: {type(error).__name__}: {error}") from error

    def _import(self, module: str) -> Any:
        """Import a module that is installed, or lies beside the rig file or in the working folder."""
        folders = (str(folder) for folder in (self._settings.rig_folder, Path.cwd()) if folder)
        sys.path += [folder for folder in folders if folder not in sys.path]
        return import_module(module.removesuffix(".py"))


class PluginLung:
    """Its stop counts once it says that it is not playing."""

    def __init__(self, settings: LungSettings, limits: Limits, transcript: Transcript) -> None:
        self._limits = limits
        self._plugin = _Plugin("lung", settings, Lung, transcript)
        self._stop_timeout_s = settings.stop_timeout_s

    def connect(self) -> str:
        return self._plugin.connect()

    def load(self, schedule: Schedule, first_cycle: int = 0) -> int | None:
        end = self._plugin.call("load", schedule, first_cycle)
        if end is None:
            return None
        if (
            isinstance(end, bool)
            or not isinstance(end, int | np.integer)
            or not first_cycle < end <= len(schedule.cycles)
        ):
            raise RigError(f"{self._plugin.name}: load must return None or the first cycle left out, not {end!r}")
        return int(end) if end < len(schedule.cycles) else None

    def require_live(self, schedule: Schedule) -> None:
        if not self._plugin.has("load_live", "order"):
            raise SetupError(
                f"{self._plugin.name} lacks load_live or order, so it cannot change its effort while it plays; use "
                "--patient recorded"
            )

    def load_live(self, schedule: Schedule, first_cycle: int = 0) -> None:
        self._plugin.call("load_live", schedule, first_cycle)

    def order(self, cycle: int, order: Order) -> Order:
        """The plug-in gets the effort alone, and must play it as it is."""
        if (most := np.abs(order.pmus_cmh2o).max()) > self._limits.pmus_max_cmh2o:
            raise RigError(
                f"the patient asked for a muscle pressure of {most:.4g} cmH2O, and limits.pmus_max_cmh2o is "
                f"{self._limits.pmus_max_cmh2o:g}; plan with a lower --largest-flow or --largest-volume"
            )
        self._plugin.call("order", cycle, order.pmus_cmh2o.copy())
        return order

    def start(self) -> None:
        self._plugin.call("start")

    def is_running(self) -> bool:
        running = self._plugin.call("is_running")
        if not isinstance(running, bool | np.bool_):
            raise RigError(f"{self._plugin.name}: is_running must return True or False, not {running!r}")
        return bool(running)

    def stop(self) -> None:
        self._plugin.with_reconnection(self._stop)

    def _stop(self) -> None:
        self._plugin.call("stop")
        deadline = time.monotonic() + self._stop_timeout_s
        while self.is_running():
            if time.monotonic() > deadline:
                raise RigError(f"the lung did not confirm its stop: {self._plugin.name} says that it is playing")
            time.sleep(_PAUSE_S)

    def close(self) -> None:
        self._plugin.close()


class PluginChamber(Controller):
    """It gets no setpoint outside the limits, and its vent counts once the chamber's sensor shows it."""

    def __init__(self, settings: ChamberSettings, limits: Limits, gauge: Gauge, transcript: Transcript) -> None:
        super().__init__(settings, limits, transcript)
        self._plugin = _Plugin("chamber", settings, Chamber, transcript)
        self._gauge = gauge

    def connect(self) -> str:
        return self._plugin.connect()

    def release(self) -> None:
        self._plugin.with_reconnection(lambda: self._plugin.call("vent"))

    @recorded
    def vent(self) -> None:
        """A write to a dead connection may raise nothing, so a pressure that stays also leads to a new connection."""

        def vent_once() -> None:
            self._plugin.call("vent")
            self._await_room_pressure()

        self._plugin.with_reconnection(vent_once)

    def close(self) -> None:
        self._plugin.close()

    def _send(self, cmh2o: float) -> None:
        self._plugin.call("set_pressure", cmh2o)

    def _measure(self) -> float:
        return self._gauge()


class PluginAcquisition:
    """What it reads may be any tuple with the fields of a `Block`. One that would corrupt the log is refused."""

    def __init__(self, settings: AcquisitionSettings, transcript: Transcript) -> None:
        self.sampling = False
        self._plugin = _Plugin("acquisition", settings, Acquisition, transcript)
        self._reads = ReadNotes(transcript)
        self._next_row = 0

    def connect(self) -> str:
        return self._plugin.connect()

    def start(self) -> None:
        if self.sampling:
            self.stop()
        self._plugin.call("start")
        self.sampling, self._next_row = True, 0

    def read(self) -> Block:
        return self._reads.of(self._read)

    def _read(self) -> Block:
        given = self._plugin.call("read")
        try:
            block = _as_block(given, self._next_row)
        except (TypeError, ValueError) as error:
            raise RigError(f"{self._plugin.name}: read must return (first, samples, triggers_s): {error}") from None
        self._next_row = block.first + len(block.samples)
        return block

    def stop(self) -> None:
        self.sampling = False
        self._plugin.call("stop")

    def close(self) -> None:
        try:
            if self.sampling:
                self.stop()
        finally:
            self._plugin.close()


def _as_block(given: Any, next_row: int) -> Block:
    first, rows, triggers_s, backlog_s = Block(*given)
    samples = np.array(rows, dtype=np.float32, order="C") if len(rows) else np.empty((0, len(CHANNELS)), np.float32)
    if samples.shape[1:] != (len(CHANNELS),):
        raise ValueError(f"a row of samples is {', '.join(CHANNELS)}, and these have the shape {samples.shape}")
    if not isinstance(first, int | np.integer) or first < next_row:
        raise ValueError(f"first is {first!r}, and the next sample is number {next_row}")
    times_s = tuple(map(float, triggers_s))
    if not np.isfinite([*times_s, backlog_s]).all():
        raise ValueError("a time is not a number")
    return Block(int(first), samples, times_s, float(backlog_s))
