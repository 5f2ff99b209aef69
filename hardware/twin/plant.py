"""The simulated bench on its own clock: the equations, and the moments at which their inputs change."""

import heapq
import math
import sysconfig
import traceback
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hardware.devices.protocol import Command, Device
from hardware.errors import DeviceError
from hardware.twin.parameters import TwinParameters
from hardware.twin.physics import FIELD, RATE_HZ, STATE, integrate
from polygraph.calibration import LungModel
from polygraph.schedule import LEAK_REFERENCE_CMH2O

BLOWER_MAX_CMH2O = 40.0
_NO_EFFORT = np.zeros(0)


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
        record = np.zeros(1, STATE)
        self._state, self._floats = record[0], record.view(np.float64)
        for name, value in parameters:
            self._state[name] = value
        self._state["random"] = self._random.integers(1, 2**63)
        self._state["vent_estimate"] = parameters.vent_lpm_per_root_cmh2o / 60
        self._changes: list[tuple[int, int, str, float]] = []
        self._changes_made = 0
        self._setpoint_due = 0
        self._latency_steps = round(parameters.trigger_latency_s * RATE_HZ)

        try:
            self._command = device.start()
        except Exception as error:
            raise _failure(error, "at its start") from error
        self._obey(self._command)
        self._state["blower"] = self._state["mask"] = self._command.pressure_cmh2o - self._command.relief_cmh2o
        self._outlet, self._outlet_at = self._new_outlet(), 0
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
        self._onsets = np.rint(np.asarray(onsets_s, dtype=np.float64) * RATE_HZ).astype(int).tolist()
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
        hours = self.hours_before + (self.step + np.array(self._onsets)) / RATE_HZ / 3600
        self._scatter = (faults.closing_scatter_cmh2o * scatter + faults.closing_drift_cmh2o_per_h * hours).tolist()
        self._latencies = np.rint(latency_s * RATE_HZ).astype(int).tolist()
        self._began, self._cycle, self.running = self.step, 0, True
        self._state["pmus_position"] = 0
        for edge_s in sorted({edge for onset, duration, _ in self._leaks for edge in (onset, onset + duration)}):
            flow = sum(lps for onset, duration, lps in self._leaks if onset <= edge_s < onset + duration)
            self._change(self.step + round(edge_s * RATE_HZ), "leak", flow / math.sqrt(LEAK_REFERENCE_CMH2O))

    def stop(self) -> None:
        """End the effort and the leaks that came with it."""
        self.running = False
        self._changes = sorted(change for change in self._changes if change[2] != "leak")
        self._state["leak"] = 0

    def set_chamber(self, cmh2o: float) -> None:
        """Give the regulator a setpoint, which it starts on after the latency."""
        self._setpoint_due = max(self._setpoint_due, self.step + self._latency_steps)
        self._change(self._setpoint_due, "setpoint", cmh2o)

    def advance(self, steps: int) -> tuple[NDArray[np.float64], bool]:
        """Run up to ``steps`` steps. Return the sensors' samples, and whether a cycle's start cut the run short."""
        samples = np.empty((steps, 3))
        done = 0
        while True:
            while self._changes and self._changes[0][0] <= self.step:
                _, _, name, value = heapq.heappop(self._changes)
                self._floats[FIELD[name]] = value
            count = min(steps - done, self._outlet.shape[1] - self._outlet_at)
            if self._changes:
                count = min(count, self._changes[0][0] - self.step)
            if self.running:
                cycles_left = self._cycle < len(self._onsets)
                until = self._began + (self._onsets[self._cycle] if cycles_left else self._length) - self.step
                if until <= 0 and cycles_left:
                    self._floats[FIELD["scatter"]] = self._scatter[self._cycle]
                    self._latency_steps = self._latencies[self._cycle]
                    self._cycle += 1
                    return samples[:done], True
                if until <= 0:
                    self.stop()
                else:
                    count = min(count, until)
            if done == steps:
                return samples, False
            self._run(samples[done : done + count])
            done += count

    def _run(self, samples: NDArray[np.float64]) -> None:
        integrate(self._floats, self._pmus if self.running else _NO_EFFORT, samples, self._outlet, self._outlet_at)
        self.step += len(samples)
        self._outlet_at += len(samples)
        if self._outlet_at < self._outlet.shape[1]:
            return
        try:
            command = self._device.update(self.time_s, self._outlet[0], self._outlet[1])
        except Exception as error:
            raise _failure(error, f"at {self.time_s:g} s") from error
        if command != self._command:
            self._obey(command)
        self._outlet, self._outlet_at = self._new_outlet(), 0

    def _new_outlet(self) -> NDArray[np.float64]:
        return np.empty((2, max(1, round(self._device.interval_s * RATE_HZ))))

    def _change(self, step: int, name: str, value: float) -> None:
        self._changes_made += 1
        heapq.heappush(self._changes, (step, self._changes_made, name, value))

    def _obey(self, command: Command) -> None:
        if not isinstance(command, Command):
            raise DeviceError(f"the virtual device returned {command!r}, which is not a Command")
        pressure, relief, oscillation, oscillation_hz = command
        if not (0 <= relief <= pressure <= BLOWER_MAX_CMH2O and 0 <= oscillation <= 5 and 0 < oscillation_hz <= 40):
            raise DeviceError(
                f"the virtual device asked for {command} at {self.time_s:g} s; the blower gives 0 to "
                f"{BLOWER_MAX_CMH2O:g} cmH2O, relief down to 0, and oscillates by up to 5 cmH2O at up to 40 Hz"
            )
        floats, at, self._command = self._floats, FIELD["pressure"], command
        floats[at], floats[at + 1], floats[at + 2], floats[at + 3] = command
