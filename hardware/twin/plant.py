"""The simulated bench on its own clock: the equations, and the moments at which their inputs change."""

import math
import sysconfig
import traceback
from collections import deque
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hardware.devices.protocol import Command, Device
from hardware.errors import DeviceError
from hardware.twin.parameters import TwinParameters
from hardware.twin.physics import FIELD, RATE_HZ, RING_STEPS, integrate, new_state
from polygraph.calibration import LungModel
from polygraph.schedule import LEAK_REFERENCE_CMH2O

BLOWER_MAX_CMH2O = 40.0
_NO_EFFORT = np.zeros(0)
_SCATTER, _PRESSURE, _ARRIVING = FIELD["scatter"], FIELD["pressure"], FIELD["arriving"]


def _failure(error: Exception, when: str) -> DeviceError:
    """Name the last line of the device's own code that ran, and not one in a library that it called."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    libraries = ("<", *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")))
    own = [
        frame for frame in frames if frame.filename == frames[0].filename or not frame.filename.startswith(libraries)
    ]
    where = f", in {own[-1].filename}, line {own[-1].lineno}" if own else ""
    return DeviceError(f"the virtual device raised {error!r} {when}{where}")


class Plant:
    """A lung, tube, regulator and blower, with ``device`` commanding the blower. Time passes only in `advance`.

    ``hours_before`` is how long the tube had been drifting when this clock started, as in a resumed night.
    """

    def __init__(self, parameters: TwinParameters, device: Device, seed: int = 0) -> None:
        self.running = False
        self.step = 0
        self.hours_before = 0.0
        self._parameters = parameters
        self._device = device
        self._random = np.random.default_rng(seed)
        record = new_state(parameters)
        self._state, self._floats = record[0], record.view(np.float64)
        self._state["random"] = self._random.integers(1, 2**63)
        # The steps at which the leak is yet to change, each with its new size.
        self._leak_changes = deque[tuple[int, float]]()
        self._setpoint_due = 0
        self._latency_steps = round(parameters.trigger_latency_s * RATE_HZ)

        try:
            self._command = device.start()
        except Exception as error:
            raise _failure(error, "at its start") from error
        self._obey(self._command)
        self._state["blower"] = self._state["mask"] = self._command.pressure_cmh2o - self._command.relief_cmh2o
        self._begin_interval()
        self._state["compliance"] = LungModel().compliance_l_per_cmh2o
        self._state["volume"] = self._state["compliance"] * self._state["mask"]
        self.load(_NO_EFFORT, RATE_HZ, (), LungModel())

    @property
    def time_s(self) -> float:
        return self.step / RATE_HZ

    def load(
        self,
        pmus_cmh2o: ArrayLike,
        rate_hz: float,
        onsets_s: ArrayLike,
        lung: LungModel,
        leaks: Iterable[tuple[float, float, float]] = (),
    ) -> None:
        """Set the next effort to play. ``leaks`` are (onset_s, duration_s, L/s at 10 cmH2O), timed like the effort."""
        self.stop()
        self._pmus = np.append(np.asarray(pmus_cmh2o, dtype=np.float64), 0.0)
        self._length = round((len(self._pmus) - 1) / rate_hz * RATE_HZ)
        self._onsets = np.rint(np.asarray(onsets_s, dtype=np.float64) * RATE_HZ).astype(int)
        self._leaks = list(leaks)
        self._state["pmus_stride"] = rate_hz / RATE_HZ
        self._state["volume"] *= lung.compliance_l_per_cmh2o / self._state["compliance"]
        self._state["compliance"] = lung.compliance_l_per_cmh2o
        self._state["lung_resistance"] = lung.resistance_cmh2o_per_lps

    def fit_mask(self, seal_cmh2o: float, leak_lps_per_cmh2o: float) -> None:
        """Let the mask leak in proportion to its pressure above ``seal_cmh2o``."""
        self._state["seal"], self._state["seal_leak"] = seal_cmh2o, leak_lps_per_cmh2o

    def change_effort(self, first_sample: int, pmus_cmh2o: NDArray[np.float64]) -> None:
        """Replace a stretch of the loaded effort."""
        self._pmus[first_sample : first_sample + len(pmus_cmh2o)] = pmus_cmh2o

    def start(self) -> None:
        """Play the loaded effort from its beginning."""
        faults, count = self._parameters, len(self._onsets)
        scatter, jitter = self._random.normal(size=(count, 2)).T
        latency_s = np.maximum(faults.trigger_latency_s + faults.trigger_jitter_s * jitter, 0)
        hours = self.hours_before + (self.step + self._onsets) / RATE_HZ / 3600
        self._scatter = (faults.closing_scatter_cmh2o * scatter + faults.closing_drift_cmh2o_per_h * hours).tolist()
        self._latencies = np.rint(latency_s * RATE_HZ).astype(int).tolist()
        # The step at which each cycle starts, and then that at which the effort ends.
        self._edges: list[int] = [*(self.step + self._onsets).tolist(), self.step + self._length]
        self._cycle, self.running = 0, True
        self._state["pmus_position"] = 0
        self._leak_changes.clear()
        for edge_s in sorted({edge for onset, duration, _ in self._leaks for edge in (onset, onset + duration)}):
            flow = sum(lps for onset, duration, lps in self._leaks if onset <= edge_s < onset + duration)
            self._leak_changes.append((self.step + round(edge_s * RATE_HZ), flow / math.sqrt(LEAK_REFERENCE_CMH2O)))

    def stop(self) -> None:
        """End the effort and the leaks that came with it."""
        self.running = False
        self._leak_changes.clear()
        self._state["leak"] = 0

    def set_chamber(self, cmh2o: float) -> None:
        """Give the regulator a setpoint, which it starts on after the latency."""
        if self.step + self._latency_steps > self._setpoint_due:  # none overtakes the one before it
            self._setpoint_due = self.step + self._latency_steps
        self._floats[_ARRIVING + self._setpoint_due % RING_STEPS] = cmh2o

    def advance(self, steps: int) -> tuple[NDArray[np.float64], bool]:
        """Run up to ``steps`` steps. Return the sensors' samples, and whether a cycle's start cut the run short."""
        return self.advance_into(np.empty((steps, 3)))

    def advance_into(self, samples: NDArray[np.float64]) -> tuple[NDArray[np.float64], bool]:
        """Do as `advance` does, with at most a step for each row of ``samples``. Return the rows that were filled."""
        first = step = self.step
        end = first + len(samples)
        while True:
            until, pmus = end if end < self._device_due else self._device_due, _NO_EFFORT
            if self.running:
                if self._leak_changes:
                    until = self._follow_leak(until)
                if (edge := self._edges[self._cycle]) > step:
                    until, pmus = edge if edge < until else until, self._pmus
                elif self._pass_edge():
                    return samples[: step - first], True
            if step == end:
                return samples, False
            integrate(self._floats, pmus, samples, step - first, until - step, self._outlet, step - self._outlet_began)
            self.step = step = until
            if step == self._device_due:
                self._ask_device()

    def _follow_leak(self, until: int) -> int:
        """Make the changes whose time has come. Return the step of the next one, or ``until`` if that is sooner."""
        changes = self._leak_changes
        while changes and changes[0][0] <= self.step:
            self._state["leak"] = changes.popleft()[1]
        return min(changes[0][0], until) if changes else until

    def _pass_edge(self) -> bool:
        """Start the next cycle, or stop after the last one. Say whether a cycle started."""
        cycle = self._cycle
        if cycle == len(self._scatter):
            self.stop()
            return False
        self._floats[_SCATTER], self._latency_steps = self._scatter[cycle], self._latencies[cycle]
        self._cycle = cycle + 1
        return True

    def _ask_device(self) -> None:
        outlet = self._outlet
        try:
            command = self._device.update(self.step / RATE_HZ, outlet[0], outlet[1])
        except Exception as error:
            raise _failure(error, f"at {self.time_s:g} s") from error
        if command != self._command:
            self._obey(command)
        self._begin_interval()

    def _begin_interval(self) -> None:
        """The device may keep the samples that it was given, so each interval has an array of its own."""
        steps = round(self._device.interval_s * RATE_HZ)
        steps = steps if steps > 0 else 1
        self._outlet, self._outlet_began, self._device_due = np.empty((2, steps)), self.step, self.step + steps

    def _obey(self, command: Command) -> None:
        if not isinstance(command, Command):
            raise DeviceError(f"the virtual device returned {command!r}, which is not a Command")
        pressure, relief, oscillation, oscillation_hz = command
        if not (0 <= relief <= pressure <= BLOWER_MAX_CMH2O and 0 <= oscillation <= 5 and 0 < oscillation_hz <= 40):
            raise DeviceError(
                f"the virtual device asked for {command} at {self.time_s:g} s; the blower gives 0 to "
                f"{BLOWER_MAX_CMH2O:g} cmH2O, relief down to 0, and oscillates by up to 5 cmH2O at up to 40 Hz"
            )
        floats, at, self._command = self._floats, _PRESSURE, command
        floats[at], floats[at + 1], floats[at + 2], floats[at + 3] = command
