"""An NI card as an `Acquisition`: three inputs, and the trigger on a counter or a fourth input, on one clock."""

import logging
import time
from collections import deque
from contextlib import suppress

import nidaqmx
import numpy as np
from nidaqmx.constants import AcquisitionType, Edge, TerminalConfiguration
from nidaqmx.error_codes import DAQmxErrors
from nidaqmx.errors import DaqError, Error
from nidaqmx.stream_readers import AnalogMultiChannelReader, CounterReader
from numpy.typing import NDArray

from hardware.drivers.daqmx import Daqmx, describe, translated
from hardware.drivers.reads import ReadNotes
from hardware.drivers.settings import AcquisitionSettings
from hardware.drivers.signals import Decimator, EdgeFinder, scale
from hardware.drivers.transcript import recorded
from hardware.errors import RigError, SetupError
from hardware.protocols import CHANNELS, LOG_RATE_HZ, Block

_FILTER_S = {"125ns": 125e-9, "6.425us": 6.425e-6, "2.56ms": 2.56e-3}
_WORTH_A_RESTART = (
    DAQmxErrors.SAMPLES_NO_LONGER_AVAILABLE,
    DAQmxErrors.INPUT_FIFO_OVERFLOW_2,
    DAQmxErrors.SAMPLES_NOT_YET_AVAILABLE,
    DAQmxErrors.PAL_TRANSFER_ABORTED,
)
_BEYOND_THE_COUNTER = (
    DAQmxErrors.INVALID_ATTRIBUTE_VALUE,
    DAQmxErrors.PHYSICAL_CHAN_DOES_NOT_EXIST,
    DAQmxErrors.ATTRIBUTE_NOT_SUPPORTED_IN_TASK_CONTEXT,
)
# The trigger is watched in slices this long, which bounds what the driver adds to a setpoint's delay.
_SLICE_S = 0.005
_BLOCK_WALL_S = 0.1
_BLOCK_S = 8.0
_BLOCK_SAMPLES = 40_000
# A floating input can count thousands of edges between two samples.
_MOST_EDGES_PER_SAMPLE = 4

_log = logging.getLogger(__name__)


class NiAcquisition:
    """After an overflow or a broken transfer it starts again, leaving a hole that the computer's clock measures."""

    def __init__(self, daqmx: Daqmx, settings: AcquisitionSettings) -> None:
        self.transcript = daqmx.transcript
        self._daqmx, self._reads = daqmx, ReadNotes(daqmx.transcript)
        self._settings = settings
        self._name = f"the acquisition card {settings.device}"
        self._inputs: nidaqmx.Task | None = None
        self._counter: nidaqmx.Task | None = None
        self._sampling = False
        # The last sample known to have been taken, and when by this computer's clock.
        self._seen: tuple[int, float] | None = None
        self._batches: deque[int] = deque(maxlen=200)
        self._most_samples = min(round(min(_BLOCK_S, settings.buffer_s / 3) * settings.rate_hz), _BLOCK_SAMPLES)

    @property
    def sampling(self) -> bool:
        return self._sampling

    @property
    def batch_s(self) -> float:
        """How much of the trigger's data has lately arrived at a time. A trigger can be that late."""
        return float(np.median(self._batches or [0])) / self._settings.rate_hz

    @recorded
    def connect(self) -> str:
        """Set the card up without starting it, and return its model."""
        with translated(self._name):
            product = self._daqmx.product_type(self._settings.device)
            self._tasks()
        return product

    @recorded
    def start(self) -> None:
        if self._sampling:
            self.stop()
        self._restarts, self._seen = 0, None
        with translated(self._name):
            self._begin()

    def read(self) -> Block:
        if not self._sampling:
            raise RigError("the acquisition has not been started")
        try:
            return self._reads.of(self._read)
        except Error as error:
            self._restart(error)
        return Block(self._decimator.next_row, np.empty((0, len(CHANNELS)), np.float32), ())

    def stop(self) -> None:
        tasks, self._inputs, self._counter, self._sampling = (self._inputs, self._counter), None, None, False
        for task in tasks:
            self._daqmx.release(task)

    def close(self) -> None:
        self.stop()

    def _tasks(self) -> tuple[nidaqmx.Task, nidaqmx.Task | None]:
        if self._inputs is None:
            try:
                self._counter = None if self._settings.analog_trigger else self._new_counter()
                self._inputs = self._new_inputs()
            except BaseException:
                self.stop()
                raise
        return self._inputs, self._counter

    def _new_counter(self) -> nidaqmx.Task:
        settings, daqmx = self._settings, self._daqmx
        counter = self._counter = daqmx.new_task(f"apap-bench-{settings.device}-triggers")
        edge = Edge[settings.trigger_edge.upper()]
        try:
            channel = daqmx.call(counter.ci_channels.add_ci_count_edges_chan, settings.counter_channel, edge=edge)
            daqmx.set(channel, "ci_count_edges_term", settings.counted_terminal)
            if settings.trigger_filter != "off":
                daqmx.set(channel, "ci_count_edges_dig_fltr_min_pulse_width", _FILTER_S[settings.trigger_filter])
                daqmx.set(channel, "ci_count_edges_dig_fltr_enable", True)
            self._set_clock(counter, f"/{settings.clock_device}/ai/SampleClock")
        except DaqError as error:
            if error.error_type not in _BEYOND_THE_COUNTER:
                raise
            raise SetupError(
                f"{self._name} cannot count the trigger as the rig file asks: {describe(error)}. If it has no clocked "
                "counter, wire the trigger to an analog input and name that as acquisition.trigger_terminal. "
                "For a CompactDAQ module, see that acquisition.chassis names its chassis"
            ) from None
        # Without it an M Series counter gives no sample between slow edges. Other cards lack the property.
        with suppress(Error):
            daqmx.set(channel, "ci_dup_count_prevention", True)
        return counter

    def _new_inputs(self) -> nidaqmx.Task:
        device = self._settings.device
        inputs = self._inputs = self._daqmx.new_task(f"apap-bench-{device}-inputs")
        for sensor in self._settings.inputs:
            self._daqmx.call(
                inputs.ai_channels.add_ai_voltage_chan,
                f"{device}/{sensor.channel}",
                terminal_config=TerminalConfiguration[sensor.terminals],
                min_val=-sensor.range_v,
                max_val=sensor.range_v,
            )
        self._set_clock(inputs, "")
        return inputs

    def _set_clock(self, task: nidaqmx.Task, source: str) -> None:
        rate_hz = self._settings.rate_hz
        size = round(self._settings.buffer_s * rate_hz)
        continuous = AcquisitionType.CONTINUOUS
        self._daqmx.call(task.timing.cfg_samp_clk_timing, rate_hz, source, sample_mode=continuous, samps_per_chan=size)
        self._daqmx.set(task.in_stream, "input_buf_size", size)

    def _begin(self) -> None:
        inputs, counter = self._tasks()
        # The check of an array's shape costs a call to the card on every read.
        self._volts = AnalogMultiChannelReader(inputs.in_stream)
        self._volts.verify_array_shape = False
        self._backlog = (inputs if counter is None else counter).in_stream
        if counter is not None:
            self._counts = CounterReader(counter.in_stream)
            self._counts.verify_array_shape = False
            # The counter goes first, so that it meets the first tick of the inputs' clock.
            self._daqmx.call(counter.start)
        self._daqmx.call(inputs.start)
        now, rate_hz = time.monotonic(), self._settings.rate_hz
        self._position = 0 if self._seen is None else self._seen[0] + round((now - self._seen[1]) * rate_hz)
        self._seen = self._position, now
        self._decimator = Decimator(round(rate_hz / LOG_RATE_HZ), self._position)
        self._edges = 0
        self._edge_finder = EdgeFinder(self._settings.trigger_level_v, self._settings.trigger_edge == "rising")
        self._sampling = True

    def _read(self) -> Block:
        settings, deadline = self._settings, time.monotonic() + _BLOCK_WALL_S
        size, sampled, triggers = 0, 0, np.empty(0, np.int64)
        slices = []
        while not len(triggers) and size < self._most_samples and time.monotonic() < deadline:
            waiting = self._backlog.avail_samp_per_chan
            sampled = self._position + size + waiting
            self._seen = sampled, time.monotonic()
            if waiting:
                self._batches.append(waiting)
            count = min(max(waiting, round(_SLICE_S * settings.rate_hz)), self._most_samples)
            if settings.analog_trigger:
                slices.append(self._read_volts(count))
                edges = self._edge_finder.push(slices[-1][-1])
            else:
                edges = self._read_counter(count)
            triggers = self._position + size + edges
            size += count

        volts = np.hstack(slices)[: len(CHANNELS)] if slices else self._read_volts(size)
        self._position += size
        first, rows = self._decimator.next_row, self._decimator.push(scale(volts, settings))
        backlog_s = max(sampled - self._position, 0) / settings.rate_hz
        return Block(first, rows, tuple((triggers / settings.rate_hz).tolist()), backlog_s)

    def _read_volts(self, count: int) -> NDArray[np.float64]:
        volts = np.empty((len(self._settings.inputs), count))
        self._volts.read_many_sample(volts, count, self._settings.timeout_s)
        return volts

    def _read_counter(self, count: int) -> NDArray[np.int64]:
        """Return the sample of each edge among the next ``count``."""
        counts = np.empty(count, np.uint32)
        self._counts.read_many_sample_uint32(counts, count, self._settings.timeout_s)
        # Unsigned differences stay right when the counter wraps.
        edges = np.diff(counts, prepend=np.uint32(self._edges))
        self._edges = int(counts[-1])
        (at,) = np.nonzero(edges)
        return np.repeat(at, np.minimum(edges[at], _MOST_EDGES_PER_SAMPLE))

    def _restart(self, error: Error) -> None:
        self.stop()
        failure = f"{self._name} failed: {describe(error)}"
        if isinstance(error, DaqError) and error.error_type not in _WORTH_A_RESTART:
            raise RigError(failure) from None
        if self._restarts == self._settings.restarts:
            raise RigError(f"{failure}, with its {self._restarts} restarts used up") from None
        self._restarts += 1
        try:
            self._begin()
        except (Error, SetupError):
            self.stop()
            raise RigError(f"{failure}, and it could not be started again") from None
        _log.warning("%s; it was started again", failure)
