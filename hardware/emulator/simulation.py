"""The twin as the emulated instruments share it: one plant, one clock, and the wires between them."""

import bisect
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hardware.emulator.clock import Clock
from hardware.emulator.faults import Faults
from hardware.errors import RigError
from hardware.protocols import CHANNELS
from hardware.twin.physics import RATE_HZ
from hardware.twin.plant import Plant
from polygraph.calibration import LungModel

HISTORY_STEPS = round(320 * RATE_HZ)

_EXTRA_EDGES_S = {"doubled-trigger": (0.6,), "bouncing-trigger": (0.0004, 0.002, 0.006)}
_RUNAWAY_CMH2O = 45.0
_MASK_SURGE_CMH2O = 35.0
_VENTED_CMH2O = 0.5
_VENTING_STEPS = round(0.5 * RATE_HZ)


class Breath(NamedTuple):
    """One repetition of a script's model. The muscle pressure has a sample for each of the plant's steps."""

    pmus_cmh2o: NDArray[np.float64]
    lung: LungModel
    residual_l: float


class Setpoint(NamedTuple):
    time_s: float
    breath: int
    setpoint_cmh2o: float
    after_trigger_s: float


class Simulation:
    """Servers reach it from their own threads, each inside `now`."""

    def __init__(self, plant: Plant, speed: float) -> None:
        self.faults = Faults()
        self.failure: RigError | None = None
        self.setpoint_cmh2o = 0.0
        self.saved_setpoints = 0
        self.window_shown = False
        self.new_setpoints: list[Setpoint] = []
        self.edges: list[float] = []
        # Clear while a lung in interactive mode waits for the order of the breath that has begun.
        self.ordered = threading.Event()
        self.ordered.set()
        self._plant = plant
        self._lock = threading.RLock()
        self._history = np.zeros((HISTORY_STEPS, len(CHANNELS)))
        self._script: Iterator[Breath] | None = None
        self._breath_began = self._breath_ends = 0
        self._volume_l: float | None = None
        self._peak_volume_l = 0.0
        # The first step compiles the equations, which must not count as time that has passed.
        self.run(1)
        self.clock = Clock(speed)

    @property
    def step(self) -> int:
        """The number of steps taken. The sensors are known up to the one before."""
        return self._plant.step

    @property
    def playing(self) -> bool:
        return self._script is not None

    @property
    def has_begun(self) -> bool:
        """Whether the first breath of what is playing has started."""
        return self._volume_l is not None

    @property
    def chamber_cmh2o(self) -> float:
        return float(self._history[(self.step - 1) % HISTORY_STEPS, 2])

    @property
    def state(self) -> dict[str, Any]:
        return {
            "lung_running": self.playing,
            "chamber_setpoint_cmh2o": self.setpoint_cmh2o,
            "chamber_cmh2o": round(self.chamber_cmh2o, 1) + 0.0,
            "peak_lung_volume_l": round(self._peak_volume_l, 2),
            "saved_setpoints": self.saved_setpoints,
            "window_shown": self.window_shown,
            "breaths": self.faults.breaths,
            "time_s": round(self._plant.time_s, 3),
        }

    @contextmanager
    def now(self) -> Iterator[None]:
        """Take the lock, and bring the rig up to the present."""
        with self._lock:
            self.run(self.clock.elapsed_steps(self.playing))
            yield

    def play(self, script: Iterator[Breath]) -> None:
        self._script, self._breath_ends, self._volume_l = script, self.step, None

    def stop(self) -> None:
        self._script = self._volume_l = None
        self._plant.stop()
        self.ordered.set()

    def reshape(self, breath: Breath) -> None:
        """Play the rest of the breath under way as if it had been this one, for a step at least."""
        rest = breath.pmus_cmh2o[min(self.step - self._breath_began, len(breath.pmus_cmh2o) - 1) :]
        self._pull(breath._replace(pmus_cmh2o=rest))

    def set_chamber(self, cmh2o: float) -> None:
        """Take a setpoint that a controller has accepted."""
        self.setpoint_cmh2o = round(cmh2o, 4) + 0.0
        time_s = self._plant.time_s - self.clock.until_next_step_s
        after_s = time_s - self._breath_began / RATE_HZ if self.playing else np.nan
        self.new_setpoints.append(Setpoint(time_s, self.faults.breaths, self.setpoint_cmh2o, after_s))
        runaway = self.faults.strikes("chamber-overpressure") and cmh2o != 0
        if cmh2o == 0 and self.traps:
            self._plant.set_chamber(self.chamber_cmh2o)
        elif not self.faults.strikes("controller-stuck"):
            self._plant.set_chamber(_RUNAWAY_CMH2O if runaway else cmh2o)

    @property
    def traps(self) -> bool:
        """Whether a vent would now leave the pressure in the chamber."""
        vacuum = self.chamber_cmh2o < 0 and self.faults.strikes("controller-traps-vacuum")
        return vacuum or self.faults.strikes("controller-traps")

    def read_gauge(self) -> float:
        """Return what a controller's sensor reads. Sped up, a client that waits for a vent moves the time on."""
        awaited = not self.playing or abs(self.chamber_cmh2o) > _VENTED_CMH2O
        if self.clock.sped_up and self.setpoint_cmh2o == 0 and awaited:
            self.run(_VENTING_STEPS, to_breath=True)
        return self.chamber_cmh2o

    def sensors(self, steps: NDArray[np.float64], channel: int) -> NDArray[np.float64]:
        """Return one of `CHANNELS` at rising, fractional steps of the recent past."""
        known = np.arange(int(steps[0]), min(int(steps[-1]) + 2, self.step))
        return np.interp(steps, known, self._history[known % HISTORY_STEPS, channel])

    def run(self, steps: int, *, to_breath: bool = False) -> bool:
        """Take ``steps`` steps. With ``to_breath``, halt as a breath starts, and say whether one did."""
        end = self.step + steps
        try:
            while self.step < end and self.failure is None:
                if self.playing and self.step == self._breath_ends and self._begin_breath() and to_breath:
                    return True
                first = self.step
                rows, _ = self._plant.advance((min(end, self._breath_ends) if self.playing else end) - first)
                self._follow_piston(rows[:, 0])
                if self.faults.strikes("mask-overpressure"):
                    rows[:, 1] += _MASK_SURGE_CMH2O
                self._history[np.arange(first, self.step) % HISTORY_STEPS] = rows
        except RigError as error:
            self.failure = error
        return False

    def _follow_piston(self, flow_lps: NDArray[np.float64]) -> None:
        if self._volume_l is not None and len(flow_lps):
            volumes_l = self._volume_l + np.cumsum(flow_lps) / RATE_HZ
            self._volume_l, self._peak_volume_l = float(volumes_l[-1]), max(self._peak_volume_l, float(volumes_l.max()))

    def _pull(self, breath: Breath) -> None:
        self._plant.load(breath.pmus_cmh2o, RATE_HZ, [0.0], breath.lung)
        self._plant.start()
        self._plant.advance(0)
        self._breath_ends = self.step + len(breath.pmus_cmh2o)

    def _begin_breath(self) -> bool:
        breath = next(self._script, None) if self._script else None
        self.faults.breaths += breath is not None
        if breath is None or self.faults.strikes("lung-stops"):
            self.stop()
            return False
        if self._volume_l is None:
            mask_cmh2o = float(self._history[(self.step - 1) % HISTORY_STEPS, 1])
            self._volume_l = breath.residual_l + breath.lung.compliance_l_per_cmh2o * mask_cmh2o
        self._pull(breath)
        self._breath_began = self.step
        if self.faults.strikes("chamber-overpressure") and self.setpoint_cmh2o != 0:
            self._plant.set_chamber(_RUNAWAY_CMH2O)
        if not (self.faults.strikes("missed-trigger") or self.faults.strikes("triggers-stop")):
            extra_s = [
                delay for name, delays in _EXTRA_EDGES_S.items() if self.faults.strikes(name) for delay in delays
            ]
            for delay_s in (0.0, *extra_s):
                bisect.insort(self.edges, self.step + delay_s * RATE_HZ)
        return True
