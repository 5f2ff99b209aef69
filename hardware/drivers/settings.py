"""The instruments' sections of a rig file. ``rig.example.yaml`` explains each key."""

import re
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, JsonValue, PrivateAttr, model_validator

from hardware.protocols import LOG_RATE_HZ

CMH2O_PER_UNIT = {"cmH2O": 1.0, "mbar": 1 / 0.980665, "inH2O": 2.54, "psi": 70.307}
VARS_TOKEN = "<ASLVarsDirectory>"

# These go into command lines, so they hold printable ASCII and no quote.
_WIRE_TEXT = r"^[ !#-~]+$"


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


class InstrumentSettings(_Section):
    """A section in which ``plugin`` may name a driver of the lab's own. That is made with ``options`` alone."""

    plugin: str | None = Field(None, min_length=1)
    options: dict[str, JsonValue] = {}
    _rig_folder: Path | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _options_have_a_plugin(self) -> Self:
        if self.options and self.plugin is None:
            raise ValueError("options are a plug-in's; name it under plugin, as in module:Class")
        return self

    @property
    def rig_folder(self) -> Path | None:
        """Where the rig file lies, and a plug-in's module may."""
        return self._rig_folder

    def relative_to(self, folder: Path) -> Self:
        """Return the settings with their paths taken from ``folder``, the rig file's."""
        moved = self.model_copy(update={name: folder / path for name, path in self if isinstance(path, Path)})
        moved._rig_folder = folder
        return moved


class LungSettings(InstrumentSettings):
    """An ASL 5000 behind its Test Automation Interface, and the folder from which it plays."""

    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(6341, ge=1, le=65535)
    identity: str = Field("DEMO", pattern=r"^(DEMO|COM[1-8]|[0-9]{1,4})$")
    software: str = Field(r"C:\Program Files (x86)\ASL Software 3.6\ASL5000_SW3.6.exe", pattern=_WIRE_TEXT)
    show_window: bool = False
    vars_directory: Path | None = None
    template: Path | None = None
    interactive_template: Path | None = None
    change_delay_breaths: int = Field(1, ge=0, le=2)
    folder: str = Field("apap-bench", pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$")
    profile_directory: str | None = Field(None, pattern=_WIRE_TEXT)
    inspiration_sign: Literal["negative", "positive"] = "negative"
    profile_units_per_cmh2o: float = Field(1.0, ge=0.01, le=100)
    max_segments: int = Field(20_000, ge=1)
    status_field: Literal["SIM_STATUS", "ASL_STATUS"] = "SIM_STATUS"
    idle_status: str = Field("IDLE", pattern=_WIRE_TEXT)
    save_waveforms: bool = False
    timeout_s: float = Field(1.5, gt=0, le=60)
    slow_reply_s: float = Field(20.0, gt=0, le=120)
    start_timeout_s: float = Field(90.0, gt=0, le=600)
    stop_timeout_s: float = Field(5.0, gt=0, le=120)


class ChamberSettings(InstrumentSettings):
    """The chamber's pressure controller: an Alicat or a Druck PACE through VISA, or a regulator on an NI output."""

    controller: Literal["alicat", "pace", "analog"] = "alicat"
    vented_cmh2o: float = Field(1.0, gt=0, le=5)
    vent_timeout_s: float = Field(10.0, gt=0, le=120)

    resource: str = Field("TCPIP0::127.0.0.1::5025::SOCKET", min_length=1)
    visa_library: str = "@py"
    baud_rate: int | None = Field(None, gt=0)
    line_end: Literal["CR", "LF"] | None = None
    timeout_s: float = Field(0.5, gt=0, le=10)
    attempts: int = Field(3, ge=1, le=10)

    unit_id: str = Field("A", pattern=r"^[A-Z]$")
    # Of the four, psi sends the smallest numbers, so a forgotten unit cannot overpressure the chamber.
    unit: Literal["cmH2O", "mbar", "inH2O", "psi"] = "psi"
    watchdog_s: float | None = Field(None, ge=0.2, le=60)

    module: Literal[1, 2] = 1
    switch_timeout_s: float = Field(5.0, gt=0, le=60)

    output: str = Field("Dev2/ao0", pattern=r"^[^/\s]+/ao[0-9]+$")
    volts: tuple[float, float] = (0.0, 10.0)
    pressures_cmh2o: tuple[float, float] = (-40.0, 40.0)

    @model_validator(mode="after")
    def _only_an_alicat_has_a_watchdog(self) -> Self:
        if self.watchdog_s is not None and (self.controller != "alicat" or self.plugin):
            raise ValueError("watchdog_s is for an Alicat only")
        return self

    @model_validator(mode="after")
    def _scale_spans_zero(self) -> Self:
        if not -10 <= self.volts[0] < self.volts[1] <= 10:
            raise ValueError("volts must be two rising values from -10 to 10")
        low, high = sorted(self.pressures_cmh2o)
        if low == high or not low <= 0 <= high:
            raise ValueError("pressures_cmh2o must be two different values that span 0, so that the chamber can vent")
        return self


class SensorSettings(_Section):
    """One analog input. It reads ``gain * (volts - zero_v)``."""

    channel: str = Field(pattern=r"^ai[0-9]{1,2}$")
    gain: float
    zero_v: float = 0.0
    range_v: float = 10.0
    terminals: Literal["DIFF", "RSE", "NRSE"] = "DIFF"

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.gain == 0:
            raise ValueError("gain must not be 0")
        if self.range_v not in (0.2, 1, 5, 10):
            raise ValueError("range_v must be 0.2, 1, 5 or 10")
        if abs(self.zero_v) >= self.range_v:
            raise ValueError("zero_v must lie within range_v")
        return self

    @property
    def pins(self) -> set[int]:
        """The numbers of the inputs that the sensor takes up."""
        number = int(self.channel[2:])
        return {number, number + 8} if self.terminals == "DIFF" else {number}


class FlowSensorSettings(SensorSettings):
    """A pneumotachograph. With ``polynomial`` [a, b, c, ...], a reading x becomes a x + b x² + c x³ + ..."""

    polynomial: tuple[float, ...] = Field((1.0,), min_length=1, max_length=9)


class AcquisitionSettings(InstrumentSettings):
    """An NI card. Without ``grpc_address`` it is reached through the NI-DAQmx driver of this computer."""

    device: str = Field("Dev1", pattern=r"^[^/\s]+$")
    chassis: str | None = Field(None, pattern=r"^[^/\s]+$")
    grpc_address: str | None = Field(None, pattern=r"^\S+:[0-9]{1,5}$")
    rate_hz: int = Field(1000, ge=200, le=20_000, multiple_of=int(LOG_RATE_HZ))
    buffer_s: float = Field(30.0, ge=2, le=300)
    timeout_s: float = Field(1.0, gt=0, le=30)
    restarts: int = Field(3, ge=0, le=100)

    flow: FlowSensorSettings = FlowSensorSettings(channel="ai0", gain=0.5)
    pressure: SensorSettings = SensorSettings(channel="ai1", gain=5.0)
    chamber: SensorSettings = SensorSettings(channel="ai2", gain=5.0)

    counter: str = Field("ctr0", pattern=r"^([^/\s]+/)?_?ctr[0-9]$")
    trigger_terminal: str = Field("PFI0", pattern=r"^((/?[^/\s]+/)?PFI|ai)[0-9]{1,2}$")
    trigger_edge: Literal["rising", "falling"] = "rising"
    trigger_filter: Literal["off", "125ns", "6.425us", "2.56ms"] = "6.425us"
    trigger_level_v: float = Field(1.5, gt=-9, lt=9)
    trigger_wiring: Literal["DIFF", "RSE", "NRSE"] = "RSE"

    @model_validator(mode="after")
    def _inputs_differ(self) -> Self:
        pins = [pin for sensor in self.inputs for pin in sensor.pins]
        if len(set(pins)) < len(pins):
            raise ValueError("two sensors share an input (a DIFF sensor on ai0 also takes ai8, and so on)")
        return self

    @property
    def sensors(self) -> tuple[SensorSettings, ...]:
        """The sensors in the order of `hardware.protocols.CHANNELS`."""
        return self.flow, self.pressure, self.chamber

    @property
    def analog_trigger(self) -> bool:
        return "PFI" not in self.trigger_terminal

    @property
    def clock_device(self) -> str:
        """What owns the sample clock: the card, or the chassis of a CompactDAQ module such as ``cDAQ1Mod1``."""
        return self.chassis or re.sub(r"(?<=.)Mod[0-9]+$", "", self.device)

    @property
    def counter_channel(self) -> str:
        """A chassis' own counters are written with an underscore, as in ``cDAQ1/_ctr0``."""
        if "/" in self.counter:
            return self.counter
        return f"{self.clock_device}/{'' if self.clock_device == self.device else '_'}{self.counter.lstrip('_')}"

    @property
    def counted_terminal(self) -> str:
        terminal = self.trigger_terminal.lstrip("/")
        return f"/{terminal}" if "/" in terminal else f"/{self.clock_device}/{terminal}"

    @property
    def inputs(self) -> tuple[SensorSettings, ...]:
        """The analog inputs that are sampled: the sensors, then the trigger's if it comes in on one."""
        if not self.analog_trigger:
            return self.sensors
        return *self.sensors, SensorSettings(channel=self.trigger_terminal, gain=1.0, terminals=self.trigger_wiring)
