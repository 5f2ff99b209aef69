"""Connecting to NI cards through this computer's NI-DAQmx driver, or a gRPC server."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

import nidaqmx
from nidaqmx.error_codes import DAQmxErrors
from nidaqmx.errors import DaqError, DaqNotFoundError, DaqNotSupportedError, Error
from nidaqmx.system import System

from hardware.drivers.transcript import Transcript
from hardware.errors import RigError, SetupError

Result = TypeVar("Result")

_OVERFLOW, _GONE = "its buffer overflowed", "it was unplugged or lost power"
_CAUSES = {
    DAQmxErrors.SAMPLES_NO_LONGER_AVAILABLE: _OVERFLOW,
    DAQmxErrors.INPUT_FIFO_OVERFLOW_2: _OVERFLOW,
    DAQmxErrors.SAMPLES_NOT_YET_AVAILABLE: "its samples stopped coming",
    DAQmxErrors.PAL_TRANSFER_ABORTED: "its USB transfer broke",
    DAQmxErrors.RUNTIME_ABORTED_ROUTING: _GONE,
    DAQmxErrors.DEVICE_REMOVED: _GONE,
    DAQmxErrors.DEV_CANNOT_BE_ACCESSED: _GONE,
    DAQmxErrors.DRIVER_DEVICE_GUID_NOT_FOUND_ROUTING: _GONE,
    DAQmxErrors.PAL_RESOURCE_RESERVED: "another program is using it",
}
_MISCONFIGURED = (
    DAQmxErrors.INVALID_DEVICE_ID,
    DAQmxErrors.PHYSICAL_CHAN_DOES_NOT_EXIST,
    DAQmxErrors.INVALID_ATTRIBUTE_VALUE,
    DAQmxErrors.INVALID_ROUTING_SOURCE_TERMINAL_NAME_ROUTING,
)
_WATCH_S = 0.5


class CardInUse(SetupError):
    """A run on another computer, which no lock here would show, is reading the card."""


def grpc_channel(address: str, timeout_s: float) -> Any:
    """Return a channel whose calls end after ``timeout_s``. nidaqmx sets no deadline, and would wait for ever."""
    try:
        import grpc
    except ImportError:
        raise SetupError("acquisition.grpc_address needs gRPC: install apap-bench with its emulator extra") from None

    class Deadline(grpc.UnaryUnaryClientInterceptor):
        def intercept_unary_unary(self, continuation: Any, details: Any, request: Any) -> Any:
            return continuation(details._replace(timeout=timeout_s), request)

    return grpc.intercept_channel(grpc.insecure_channel(address, [("grpc.enable_http_proxy", 0)]), Deadline())


class Daqmx:
    """Makes tasks through a gRPC ``channel``, or without one through the local driver.

    `call` and `set` work on those tasks, and enter what they do in the transcript.
    """

    def __init__(self, channel: Any = None, transcript: Transcript | None = None) -> None:
        self.transcript = transcript or Transcript()
        self._channel = channel

    def call(self, function: Callable[..., Result], *arguments: Any, **named: Any) -> Result:
        given = ", ".join([*map(repr, arguments), *(f"{name}={value}" for name, value in named.items())])
        return self.transcript.send(f"{function.__name__}({given})", lambda: function(*arguments, **named))

    def set(self, owner: object, name: str, value: object) -> None:
        self.transcript.send(f"{name} = {value!r}", lambda: setattr(owner, name, value))

    def release(self, task: nidaqmx.Task | None) -> None:
        """Clear a task, which also stops it. A card that is gone has nothing left to stop."""
        if task is not None:
            with suppress(Error):
                self.call(task.close)

    def product_type(self, device: str) -> str:
        def ask() -> str:
            system = System.local() if self._channel is None else System.remote(self._options(""))
            return str(system.devices[device].product_type)

        self.transcript.note(sent=f"{device}.product_type")
        return self.transcript.hear(ask)

    def new_task(self, name: str, *, reads: bool = True) -> nidaqmx.Task:
        """Return an empty task. A gRPC server keeps a killed run's tasks, so one that nobody is reading is cleared."""
        create = partial(nidaqmx.Task, name, grpc_options=self._options(name))
        task = self.transcript.send(f"Task({name!r})", create)
        if self._channel is None or not task.number_of_channels:
            return task
        if reads:
            position = task.in_stream.curr_read_pos
            time.sleep(_WATCH_S)
            if task.in_stream.curr_read_pos != position:
                raise CardInUse("the rig is in use: another run is reading the acquisition card")
        self.call(task.close)
        return self.transcript.send(f"Task({name!r})", create)

    def _options(self, name: str) -> nidaqmx.GrpcSessionOptions | None:
        return None if self._channel is None else nidaqmx.GrpcSessionOptions(self._channel, name)


def describe(error: Error) -> str:
    """Return the cause in a few words where it is known, and NI's own text."""
    text = " ".join(str(error).split())
    cause = _CAUSES.get(error.error_type) if isinstance(error, DaqError) else None
    return f"{cause} ({text})" if cause else text


@contextmanager
def translated(name: str) -> Iterator[None]:
    """Turn nidaqmx's errors into ours."""
    try:
        yield
    except (DaqNotFoundError, DaqNotSupportedError):
        raise SetupError(f"{name} needs NI's driver, NI-DAQmx, which is not installed on this computer") from None
    except Error as error:
        if isinstance(error, DaqError) and error.error_type in _MISCONFIGURED:
            raise SetupError(f"{name} does not match the rig file: {describe(error)}") from None
        raise RigError(f"{name} failed: {describe(error)}") from None
