"""NI cards: ``Dev1``, a USB-6210 wired to the sensors and the trigger, and ``Dev2``, a USB-6211 for an output.

The CompactDAQ chassis ``cDAQ1`` is wired as ``Dev1`` is. It has the clock, the counters and the trigger's terminal, and
its module ``cDAQ1Mod1`` has the inputs.
"""

import bisect
import math
import re
import time
from dataclasses import dataclass, field

import numpy as np
from nidaqmx.error_codes import DAQmxErrors
from numpy.typing import NDArray

from hardware.drivers.settings import AcquisitionSettings, ChamberSettings, FlowSensorSettings, SensorSettings
from hardware.emulator.simulation import HISTORY_STEPS, Simulation
from hardware.twin.physics import RATE_HZ

PRODUCTS = {"Dev1": "USB-6210", "Dev2": "USB-6211", "cDAQ1": "cDAQ-9178", "cDAQ1Mod1": "NI 9205"}
WIRING = AcquisitionSettings(
    flow=FlowSensorSettings(channel="ai0", gain=0.5, zero_v=0.12),
    pressure=SensorSettings(channel="ai1", gain=5.0, zero_v=0.25),
    chamber=SensorSettings(channel="ai2", gain=10.0, zero_v=-0.08),
)
REGULATOR = ChamberSettings(controller="analog")

# The lung's TTL goes to this input too. Its height and width are not known.
TRIGGER_INPUT = "ai3"
_TTL_V, _TTL_S = 5.0, 0.01

_CHANNELS = {
    "Dev1": {"ai": 16, "ctr": 2},
    "Dev2": {"ai": 16, "ctr": 2, "ao": 2},
    "cDAQ1": {"_ctr": 4},
    "cDAQ1Mod1": {"ai": 32},
}
_CHASSIS = {"cDAQ1Mod1": "cDAQ1"}
_WIRED = (WIRING.device, "cDAQ1")
_RANGES_V = (0.2, 1.0, 5.0, 10.0)
_MOST_SAMPLES_PER_S = 250_000
_OVERFLOW_STALL_S = 0.5
_REAL_TIME_SLICE_S = 0.02


class Refusal(Exception):
    def __init__(self, code: DAQmxErrors, text: str) -> None:
        super().__init__(text)
        self.code = code


@dataclass
class Task:
    """``kind`` is ``ai``, ``ctr`` or ``ao``; ``channels`` gives each one's lowest and highest volts.

    The ``device`` of a module's task is its chassis.
    """

    name: str
    kind: str = ""
    device: str = ""
    channels: dict[str, tuple[float, float]] = field(default_factory=dict)
    terminal: str = ""
    rate_hz: float = 0.0
    buffer_size: int = 0
    started: bool = False
    armed_step: int = 0
    first_step: int | None = None
    position: int = 0
    failure: Refusal | None = None


class Cards:
    """The cards' behaviour, apart from how it is called. Callers hold the simulation's lock, except for the reads."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        self.tasks: dict[str, Task] = {}

    def product(self, device: str) -> str:
        if device not in PRODUCTS:
            raise Refusal(DAQmxErrors.INVALID_DEVICE_ID, f"There is no device {device}.")
        if device == WIRING.device and self._simulation.faults.strikes("card-unplugged"):
            raise Refusal(DAQmxErrors.DEV_CANNOT_BE_ACCESSED, f"{device} cannot be accessed.")
        return PRODUCTS[device]

    def add_channel(self, task: Task, kind: str, path: str, volts: tuple[float, float], paired: bool = False) -> None:
        device, _, name = path.lstrip("/").partition("/")
        self.product(device)
        found = re.fullmatch(rf"(_?{kind})([0-9]+)", name)
        number, count = (int(found[2]), _CHANNELS[device].get(found[1], 0)) if found else (0, 0)
        device = _CHASSIS.get(device, device)
        if number >= count:
            raise Refusal(DAQmxErrors.PHYSICAL_CHAN_DOES_NOT_EXIST, f"There is no physical channel {path}.")
        if task.channels and (task.kind, task.device) != (kind, device):
            raise Refusal(DAQmxErrors.INVALID_ATTRIBUTE_VALUE, "A task takes one kind of channel from one device.")
        if not -10 <= volts[0] < volts[1] <= 10 or (paired and number >= count // 2):
            raise Refusal(DAQmxErrors.INVALID_ATTRIBUTE_VALUE, f"{path} cannot have this range or these terminals.")
        task.kind, task.device, task.channels[name] = kind, device, volts

    def set_clock(self, task: Task, rate_hz: float, source: str, size: int) -> None:
        if task.kind == "ctr" and source != f"/{task.device}/ai/SampleClock":
            raise Refusal(DAQmxErrors.EXT_SAMP_CLK_SRC_NOT_SPECIFIED, "A counter has no sample clock of its own.")
        if task.kind == "ctr" and self._simulation.faults.strikes("card-plain-counter"):
            raise Refusal(DAQmxErrors.INVALID_ATTRIBUTE_VALUE, "This counter can only be read on demand.")
        if not 0 < rate_hz * len(task.channels) <= _MOST_SAMPLES_PER_S:
            raise Refusal(DAQmxErrors.INVALID_ATTRIBUTE_VALUE, f"The card cannot sample at {rate_hz:g} Hz.")
        task.rate_hz, task.buffer_size = rate_hz, size

    def start(self, task: Task) -> None:
        if not task.channels:
            raise Refusal(DAQmxErrors.CAN_NOT_PERFORM_OP_WHEN_NO_CHANS_IN_TASK, "The task has no channels.")
        self.product(task.device)
        if task.terminal and not re.fullmatch(rf"/{task.device}/PFI[0-3]", task.terminal):
            raise Refusal(DAQmxErrors.INVALID_ROUTING_SOURCE_TERMINAL_NAME_ROUTING, f"{task.terminal} is no input.")
        for other in self._running(task.device, task.kind):
            if task.kind == "ai" or other.channels.keys() & task.channels.keys():
                raise Refusal(DAQmxErrors.PAL_RESOURCE_RESERVED, "The resource is reserved by another task.")
        step = self._simulation.step
        task.started, task.armed_step, task.position, task.failure, task.first_step = True, step, 0, None, None
        if task.kind == "ai":
            for clocked in (task, *self._running(task.device, "ctr")):
                clocked.first_step, clocked.rate_hz = step, task.rate_hz
            self._simulation.clock.hold()
        elif task.kind == "ctr":
            # Started after the inputs, it has missed the first ticks of their clock.
            for inputs in self._running(task.device, "ai"):
                task.first_step, task.rate_hz = step, inputs.rate_hz

    def stop(self, task: Task) -> None:
        if task.started and task.kind == "ai":
            self._simulation.clock.release()
        task.started = False

    def write(self, task: Task, volts: float) -> None:
        if task.kind != "ao":
            raise Refusal(DAQmxErrors.ATTRIBUTE_NOT_SUPPORTED_IN_TASK_CONTEXT, "The task has no output.")
        (name, (low, high)), *_ = task.channels.items()
        if not low <= volts <= high:
            raise Refusal(DAQmxErrors.INVALID_AO_DATA_WRITE, f"{volts:g} V is outside the channel's range.")
        deaf = any(self._simulation.faults.strikes(fault) for fault in ("controller-silent", "controller-ignores"))
        if f"{task.device}/{name}" == REGULATOR.output and not deaf:
            self._simulation.set_chamber(float(np.interp(volts, REGULATOR.volts, REGULATOR.pressures_cmh2o)))

    def available(self, task: Task) -> int:
        """Return the unread samples. A held clock first goes on to the next breath, if the client has caught up."""
        simulation, wait_s = self._simulation, 0.0
        # A client has a whole breath in which to order the next, so until it has, the rig keeps to real time.
        in_real_time = simulation.clock.held and not simulation.ordered.wait(_REAL_TIME_SLICE_S)
        with simulation.now():
            if self._caught_up(task) and simulation.clock.held and task.first_step is not None:
                before = simulation.step
                buffered = int(task.buffer_size / 4 / task.rate_hz * RATE_HZ) + 1
                steps = round(_REAL_TIME_SLICE_S * RATE_HZ) if in_real_time else simulation.clock.slice_steps
                if simulation.run(min(steps, buffered), to_breath=True):
                    showing = math.ceil((simulation.step - task.first_step) * task.rate_hz / RATE_HZ) + 1
                    simulation.run(self._steps_until(task, showing))
                wait_s = simulation.clock.pace(simulation.step - before)
            count = self._acquired(task) - task.position
        time.sleep(wait_s)
        return count

    def read(self, task: Task, kind: str, count: int, timeout_s: float) -> NDArray:
        """Wait for ``count`` samples, and return a row for each channel."""
        simulation, deadline = self._simulation, time.monotonic() + (timeout_s if timeout_s >= 0 else math.inf)
        if task.kind != kind or not 0 < count <= task.buffer_size:
            raise Refusal(DAQmxErrors.INVALID_ATTRIBUTE_VALUE, f"The task has no buffer for {count} such samples.")
        self._overflow_if_asked(task)
        while True:
            with simulation.now():
                missing = count - self._unread(task)
                if missing <= 0:
                    return self._take(task, count)
                wait_s = max(simulation.clock.until_next_step_s, 0.001)
                if simulation.clock.held and task.first_step is not None and simulation.failure is None:
                    steps = self._steps_until(task, task.position + count)
                    simulation.run(steps)
                    wait_s = simulation.clock.pace(steps)
                elif time.monotonic() > deadline:
                    raise Refusal(DAQmxErrors.SAMPLES_NOT_YET_AVAILABLE, "The samples have not been acquired yet.")
            time.sleep(wait_s)

    def _overflow_if_asked(self, task: Task) -> None:
        with self._simulation.now():
            if not self._simulation.faults.strikes("overflow"):
                return
            self._fail(task, DAQmxErrors.SAMPLES_NO_LONGER_AVAILABLE, "Samples were overwritten before being read.")
        time.sleep(_OVERFLOW_STALL_S)

    def _caught_up(self, task: Task) -> bool:
        """Say whether all that is unread is the remainder of a step or two, with no trigger in it."""
        steps_per_sample, edges = RATE_HZ / (task.rate_hz or RATE_HZ), self._simulation.edges
        read_to = (task.first_step or 0) + (task.position - 1) * steps_per_sample
        unseen = bisect.bisect_left(edges, self._simulation.step) - bisect.bisect_right(edges, read_to)
        unread = self._unread(task)
        return unread == 0 or (unread * steps_per_sample <= 2 and not unseen)

    def _unread(self, task: Task) -> int:
        if not task.started:
            raise Refusal(DAQmxErrors.SAMPLES_NOT_YET_AVAILABLE, "The task has not been started.")
        unread = self._acquired(task) - task.position
        if task.failure is None:
            if task.device == WIRING.device and self._simulation.faults.strikes("card-unplugged"):
                self._fail(task, DAQmxErrors.RUNTIME_ABORTED_ROUTING, "The device was removed from the system.")
            elif unread > min(task.buffer_size, HISTORY_STEPS / RATE_HZ * task.rate_hz):
                self._fail(task, DAQmxErrors.SAMPLES_NO_LONGER_AVAILABLE, "Samples were overwritten before being read.")
        if task.failure is not None:
            raise task.failure
        self._simulation.clock.hold()
        return unread

    def _fail(self, task: Task, code: DAQmxErrors, text: str) -> None:
        for stricken in (*self._running(task.device, "ai"), *self._running(task.device, "ctr")):
            stricken.failure = Refusal(code, text)
        self._simulation.clock.release()

    def _acquired(self, task: Task) -> int:
        if task.first_step is None:
            return 0
        return max(math.floor((self._simulation.step - 1 - task.first_step) * task.rate_hz / RATE_HZ) + 1, 0)

    def _steps_until(self, task: Task, acquired: int) -> int:
        last_step = (task.first_step or 0) + math.ceil((acquired - 1) * RATE_HZ / task.rate_hz)
        return max(last_step + 1 - self._simulation.step, 1)

    def _take(self, task: Task, count: int) -> NDArray:
        steps = (task.first_step or 0) + np.arange(
            task.position, task.position + count, dtype=float
        ) * RATE_HZ / task.rate_hz
        task.position += count
        if task.kind == "ai":
            return np.array([self._volts(task, name, steps) for name in task.channels])
        edges = (
            self._simulation.edges
            if task.terminal in [f"/{device}/{WIRING.trigger_terminal}" for device in _WIRED]
            else []
        )
        # An edge on the very step of arming belongs to a lung that was started afterwards.
        before, first = bisect.bisect_left(edges, task.armed_step), bisect.bisect_right(edges, steps[0])
        return np.array([first - before + np.searchsorted(edges[first:], steps, side="right")])

    def _volts(self, task: Task, name: str, steps: NDArray[np.float64]) -> NDArray[np.float64]:
        volts: NDArray = np.zeros(len(steps))
        for index, sensor in enumerate(WIRING.sensors):
            if task.device in _WIRED and name == sensor.channel:
                volts = self._simulation.sensors(steps, index) / sensor.gain + sensor.zero_v
        if task.device in _WIRED and name == TRIGGER_INPUT:
            edges, width = self._simulation.edges, _TTL_S * RATE_HZ
            recent = edges[bisect.bisect_left(edges, steps[0] - width) :]
            volts = _TTL_V * (np.searchsorted(recent, steps, "right") > np.searchsorted(recent, steps - width, "right"))
        full_v = next(span for span in _RANGES_V if span >= max(map(abs, task.channels[name])))
        return np.clip(np.rint(volts * (2**15 / full_v)), -(2**15), 2**15 - 1) * (full_v / 2**15)

    def _running(self, device: str, kind: str) -> list[Task]:
        return [task for task in self.tasks.values() if task.started and (task.device, task.kind) == (device, kind)]
