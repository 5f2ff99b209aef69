"""A regulator with a voltage input, on an NI analog output, as a `Chamber`."""

import nidaqmx
from nidaqmx.stream_writers import AnalogSingleChannelWriter

from hardware.drivers.controller import Controller, Gauge
from hardware.drivers.daqmx import Daqmx, translated
from hardware.drivers.settings import ChamberSettings
from hardware.drivers.transcript import recorded
from hardware.errors import SetupError
from hardware.protocols import Limits


class AnalogChamber(Controller):
    """Nothing comes back from such a regulator: only the chamber's sensor shows that it obeys."""

    def __init__(self, daqmx: Daqmx, settings: ChamberSettings, limits: Limits, gauge: Gauge) -> None:
        super().__init__(settings, limits, daqmx.transcript)
        self._daqmx = daqmx
        self._gauge = gauge
        self._name = f"the chamber's output {settings.output}"
        self._task: nidaqmx.Task | None = None

    @recorded
    def connect(self) -> str:
        settings, limits = self._settings, self._limits
        low, high = sorted(settings.pressures_cmh2o)
        if limits.chamber_min_cmh2o < low or limits.chamber_max_cmh2o > high:
            raise SetupError(
                f"the regulator gives {low:g} to {high:g} cmH2O (chamber.pressures_cmh2o), which does not span the "
                f"limits of {limits.chamber_min_cmh2o:g} to {limits.chamber_max_cmh2o:g}"
            )
        device = settings.output.split("/")[0]
        with translated(self._name):
            product = self._daqmx.product_type(device)
            if "6210" in product:
                raise SetupError(
                    f"chamber.output: {device} is a {product}, which has no analog output; "
                    "use a card that has one, such as a USB-6211, or an Alicat or a PACE"
                )
            self._open()
        return f"{settings.output} on a {product}"

    @recorded
    def release(self) -> None:
        self._send(0.0)

    def close(self) -> None:
        task, self._task = self._task, None
        self._daqmx.release(task)

    def _send(self, cmh2o: float) -> None:
        (low_v, high_v), (at_low, at_high) = self._settings.volts, self._settings.pressures_cmh2o
        volts = low_v + (cmh2o - at_low) / (at_high - at_low) * (high_v - low_v)
        try:
            with translated(self._name):
                writer = AnalogSingleChannelWriter(self._open().out_stream)
                self._daqmx.call(writer.write_one_sample, volts, self._settings.timeout_s)
        except BaseException:
            # The vent that follows gets a new task.
            self.close()
            raise

    def _measure(self) -> float:
        return self._gauge()

    def _open(self) -> nidaqmx.Task:
        if self._task is None:
            output, (low_v, high_v) = self._settings.output, self._settings.volts
            self._task = self._daqmx.new_task(f"apap-bench-{output.replace('/', '-')}", reads=False)
            self._daqmx.call(self._task.ao_channels.add_ao_voltage_chan, output, min_val=low_v, max_val=high_v)
        return self._task
