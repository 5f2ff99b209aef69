"""The emulator: all instruments served on loopback, and the folder that tells a client where."""

import json
import math
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

import pandas as pd
import yaml
from filelock import FileLock, Timeout

from hardware.devices.protocol import Device
from hardware.devices.registry import DEFAULT_SPEC, make_device
from hardware.emulator.asl import Asl
from hardware.emulator.cards import REGULATOR, WIRING
from hardware.emulator.controllers import Alicat, Pace
from hardware.emulator.faults import Fault
from hardware.emulator.lines import LOOPBACK, LineServer
from hardware.emulator.models import write_template
from hardware.emulator.ni_grpc import serve_cards
from hardware.emulator.simulation import Setpoint, Simulation
from hardware.errors import SetupError
from hardware.twin.parameters import TwinParameters
from hardware.twin.plant import Plant

CONTROLLERS = ("alicat", "pace", "analog")

_HEADER = "# Written by `apap-bench emulate`, and good for as long as that runs.\n"
_TICK_S = 0.02
# More than a real cylinder, so that any night that the twin plays can be rehearsed against any device.
_CYLINDER_L = 5.0


class Emulator:
    """Serves from entering the context to leaving it. `rig_path` names the rig file that reaches it.

    ``device`` is on the mask, ``controller`` is the one that the rig file names (all three are served), and
    ``overrides`` are written into the rig file over its own keys, section by section. ``watchdog_s`` switches the
    Alicat's watchdog on. A change in the lung's interactive mode reaches the breath ``change_delay_breaths`` later.
    """

    def __init__(
        self,
        folder: Path,
        *,
        speed: float = 1.0,
        controller: str = "alicat",
        device: Device | None = None,
        twin: TwinParameters | None = None,
        seed: int = 0,
        faults: Iterable[Fault] = (),
        overrides: Mapping[str, Any] | None = None,
        watchdog_s: float | None = None,
        change_delay_breaths: int = 1,
    ) -> None:
        if not 1 <= speed < math.inf:
            raise SetupError(f"the emulator's speed must be a number from 1 up, not {speed:g}")
        if controller not in CONTROLLERS:
            raise SetupError(f"there is no controller {controller!r}; choose from {', '.join(CONTROLLERS)}")
        if watchdog_s is not None and not (controller == "alicat" and 0.2 <= watchdog_s <= 60):
            raise SetupError(
                f"a watchdog is the Alicat's, and takes 0.2 to 60 s; not the {controller}'s {watchdog_s:g} s"
            )
        if change_delay_breaths not in range(4):
            raise SetupError(f"the lung's change delay must be 0 to 3 breaths, not {change_delay_breaths}")
        self._change_delay = change_delay_breaths
        self.folder = folder
        self.rig_path = folder / "rig.yaml"
        self._controller, self._twin, self._overrides = controller, twin or TwinParameters(), overrides or {}
        self._device = device or make_device(DEFAULT_SPEC)
        self._plant = Plant(self._twin, self._device, seed)
        self._speed, self._faults, self._watchdog_s = speed, list(faults), watchdog_s
        self._stopping = threading.Event()
        self._publishing = threading.Lock()
        self._published: dict[str, Any] = {}

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._claim_folder(stack)
            simulation = self._simulation = Simulation(self._plant, self._speed)
            simulation.faults.armed += self._faults
            self._log = stack.enter_context((self.folder / "setpoints.csv").open("w", encoding="utf-8"))
            self._log.write(",".join(Setpoint._fields) + "\n")
            stack.callback(self._publish)

            asl = Asl(simulation, self.folder / "vars", self._change_delay)
            servers = {"lung": LineServer(self._publishes(asl.answer), b"\n", asl.greet)}
            self._alicat = Alicat(simulation, self._watchdog_s)
            for name, made in (("alicat", self._alicat), ("pace", Pace(simulation))):
                servers[name] = LineServer(self._publishes(made.answer), made.line_end.encode())
            for server in servers.values():
                stack.callback(server.close)
            cards, cards_port = serve_cards(simulation)
            stack.callback(lambda: cards.stop(None).wait())
            self.ports = {"cards": cards_port, **{name: server.port for name, server in servers.items()}}

            self._publish()
            ticker = threading.Thread(target=self._tick, daemon=True)
            ticker.start()
            stack.callback(ticker.join)
            stack.callback(self._stopping.set)
            _replace(self.rig_path, self._rig_text())
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    @property
    def state(self) -> dict[str, Any]:
        """What ``state.json`` holds: ``lung_running``, ``chamber_setpoint_cmh2o`` and more."""
        with self._simulation.now():
            return self._simulation.state

    def setpoints(self) -> pd.DataFrame:
        """Return each setpoint that the chamber got, with the breath it came in and its delay after that trigger."""
        self._publish()
        with self._publishing:
            return pd.read_csv(self.folder / "setpoints.csv")

    def inject(self, fault: Fault) -> None:
        with self._simulation.now():
            self._simulation.faults.armed.append(fault)

    def clear_faults(self) -> None:
        with self._simulation.now():
            self._simulation.faults.armed.clear()

    def raise_failure(self) -> None:
        """Raise the `RigError` of a virtual device that broke, which stops the rig's time."""
        if self._simulation.failure is not None:
            raise self._simulation.failure

    def _claim_folder(self, stack: ExitStack) -> None:
        if self.folder.exists() and not self.folder.is_dir():
            raise SetupError(f"{self.folder}: this is a file, and the emulator needs a folder")
        if self.rig_path.exists() and _HEADER.strip().encode() not in self.rig_path.read_bytes():
            raise SetupError(
                f"{self.rig_path}: this rig file is not the emulator's, and is kept; choose another folder"
            )
        (self.folder / "vars").mkdir(parents=True, exist_ok=True)
        try:
            stack.enter_context(FileLock(self.folder / "emulator.lock", timeout=0, thread_local=False))
        except Timeout:
            raise SetupError(f"{self.folder}: another emulator is serving from this folder") from None
        self.rig_path.unlink(missing_ok=True)
        write_template(self.folder / "vars" / "emulator.vr3")
        write_template(self.folder / "vars" / "interactive.vr3", parametric=True)

    def _rig_text(self) -> str:
        chambers: dict[str, dict[str, Any]] = {
            name: {"controller": name, "resource": f"TCPIP0::{LOOPBACK}::{self.ports[name]}::SOCKET"}
            for name in ("alicat", "pace")
        }
        chambers["alicat"]["unit"] = "mbar"
        if self._watchdog_s is not None:
            chambers["alicat"]["watchdog_s"] = self._watchdog_s
        chambers["analog"] = REGULATOR.model_dump(
            mode="json", include={"controller", "output", "volts", "pressures_cmh2o"}
        )
        folder = self.folder.resolve()
        rig: dict[str, Any] = {
            "format_version": 1,
            "kind": "emulator",
            "limits": {"volume_max_l": _CYLINDER_L, **_device_limit(self._device)},
            "lung": {
                "host": LOOPBACK,
                "port": self.ports["lung"],
                "identity": "COM1",
                "vars_directory": str(folder / "vars"),
                "template": str(folder / "vars" / "emulator.vr3"),
                "interactive_template": str(folder / "vars" / "interactive.vr3"),
                "change_delay_breaths": min(self._change_delay, 2),
            },
            "chamber": chambers.pop(self._controller),
            "acquisition": {
                "grpc_address": f"{LOOPBACK}:{self.ports['cards']}",
                **WIRING.model_dump(mode="json", exclude_unset=True),
            },
        }
        if twin := self._twin.model_dump(exclude_defaults=True):
            rig["twin"] = twin
        for key, value in self._overrides.items():
            rig[key] = rig.get(key, {}) | value if isinstance(value, dict) else value
        others = "".join(f"# chamber: {json.dumps(chamber)}\n" for chamber in chambers.values())
        return f"{_HEADER}{yaml.safe_dump(rig, sort_keys=False)}# The other controllers are served too:\n{others}"

    def _publishes(self, answer: Callable[[str], str]) -> Callable[[str], str]:
        """A start, a stop or a vent is in ``state.json`` before its reply leaves. The rest can wait for the tick."""

        def answer_and_publish(line: str) -> str:
            reply = answer(line)
            state = self._simulation.state
            if not (state["lung_running"] and self._published.get("lung_running")):
                self._publish()
            return reply

        return answer_and_publish

    def _tick(self) -> None:
        while not self._stopping.wait(_TICK_S):
            self._alicat.tick()
            self._publish()

    def _publish(self) -> None:
        with self._publishing:
            if self._log.closed:
                return
            with self._simulation.now():
                state, rows = self._simulation.state, self._simulation.new_setpoints
                self._simulation.new_setpoints = []
            # Windows refuses to replace a file that someone is reading. The next tick tries again.
            with suppress(OSError):
                self._log.writelines("{:.4f},{},{:g},{:.4f}\n".format(*row) for row in rows)
                self._log.flush()
                if _coarse(state) != _coarse(self._published):
                    _replace(self.folder / "state.json", json.dumps(state) + "\n")
                    self._published = state


def _device_limit(device: Device) -> dict[str, float]:
    """Return the limit that tells a built-in device's highest pressure. A plug-in's is not known."""
    settings = getattr(device, "settings", None)
    highest = getattr(settings, "max", getattr(settings, "pressure", None))
    return {"device_max_cmh2o": float(highest)} if isinstance(highest, int | float) and 0 <= highest <= 60 else {}


def _coarse(state: dict[str, Any]) -> dict[str, Any]:
    """Leave out what changes at every tick."""
    return {**state, "time_s": int(state.get("time_s", -1)), "chamber_cmh2o": round(state.get("chamber_cmh2o", 0))}


def _replace(path: Path, text: str) -> None:
    """Write a file so that no reader meets half of it."""
    partial = path.with_name(f"{path.name}.partial")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)
