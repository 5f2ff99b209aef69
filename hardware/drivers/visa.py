"""A connection to a pressure controller that resynchronises after a late, lost or garbled reply."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import pyvisa
from pyvisa.constants import StatusCode
from pyvisa.resources import MessageBasedResource

from hardware.drivers.settings import ChamberSettings
from hardware.drivers.transcript import Transcript
from hardware.errors import RigError, SetupError

Answer = TypeVar("Answer")

_LINE_ENDS = {"CR": "\r", "LF": "\n"}
_USUAL = {"alicat": ("CR", 19_200), "pace": ("LF", 9600)}
_QUIET_MS = 30
_MOST_STALE_LINES = 20

_log = logging.getLogger(__name__)


class BadReply(Exception):
    """The reply is not the one that the command calls for. Asking again may mend that."""


def open_resource(settings: ChamberSettings) -> MessageBasedResource:
    """Open the controller's VISA resource. A socket connects only when it is first written to."""
    line_end, baud_rate = _USUAL[settings.controller]
    end = _LINE_ENDS[settings.line_end or line_end]
    options: dict[str, Any] = {"read_termination": end, "write_termination": end, "encoding": "latin-1"}
    timeout_ms = round(settings.timeout_s * 1000)
    try:
        manager = pyvisa.ResourceManager(settings.visa_library)
    except (OSError, ValueError, pyvisa.Error) as error:
        raise SetupError(f"chamber.visa_library: {settings.visa_library} cannot be loaded: {error}") from None
    try:
        if manager.resource_info(settings.resource).interface_type == pyvisa.constants.InterfaceType.asrl:
            options["baud_rate"] = settings.baud_rate or baud_rate
        resource = manager.open_resource(settings.resource, open_timeout=timeout_ms, timeout=timeout_ms, **options)
    except Exception as error:
        if isinstance(error, ValueError) or getattr(error, "error_code", 0) == StatusCode.error_invalid_resource_name:
            raise SetupError(
                f"chamber.resource: {settings.resource} cannot be used ({error}); "
                "write it like ASRL3::INSTR or TCPIP0::127.0.0.1::5025::SOCKET"
            ) from None
        # PyVISA-py raises a bare Exception for a host that it cannot reach.
        raise ConnectionError(str(error)) from None
    if not isinstance(resource, MessageBasedResource):
        resource.close()
        raise SetupError(f"chamber.resource: {settings.resource} is not a serial port or a socket")
    return resource


class Line:
    """Asks and checks, a bounded number of times. Every command sent through it must be harmless to repeat."""

    def __init__(
        self,
        connect: Callable[[], MessageBasedResource],
        name: str,
        attempts: int,
        transcript: Transcript | None = None,
    ) -> None:
        self.name = name
        self.transcript = transcript or Transcript()
        self._connect = connect
        self._attempts = attempts
        self._resource: Any = None
        self._connected = self._in_step = False

    def ask(self, *commands: str, read: Callable[[str], Answer]) -> Answer:
        """Send commands of which only the last has a reply, and return what ``read`` makes of it."""
        for attempt in range(self._attempts):
            try:
                return self._ask_once(commands, read, retried=attempt > 0)
            except BadReply as error:
                cause = str(error)
            except OSError as error:
                cause = "it is silent" if isinstance(error, TimeoutError) else f"the connection failed ({error})"
                # A closed connection looks like silence, and clearing one never returns.
                self.close()
            if attempt + 1 < self._attempts:
                _log.warning("%s failed on `%s`, and is asked again: %s", self.name, commands[0], cause)
        raise RigError(f"{self.name} failed on `{commands[0]}` {self._attempts} times: {cause}")

    def tell(self, command: str) -> None:
        """Send a parting command that has no reply, if the line is still there."""
        if self._connected:
            with suppress(OSError):
                self.transcript.send(command, lambda: self._write((command,)))

    def close(self) -> None:
        resource, self._resource, self._connected = self._resource, None, False
        if resource is not None:
            with suppress(OSError, pyvisa.Error):
                resource.close()

    def _ask_once(self, commands: tuple[str, ...], read: Callable[[str], Answer], retried: bool) -> Answer:
        if not self._connected:
            self.transcript.connect(self.name, self._open)
            self._connected, self._in_step = True, False
        if not self._in_step:
            self._drain()
        self._in_step = False
        self.transcript.send("\n".join(commands), lambda: self._write(commands))
        answer = read(self.transcript.hear(self._read).strip())
        # After a retry, what was read may be the first attempt's late reply, with the second's still to come.
        self._in_step = not retried
        return answer

    def _drain(self) -> None:
        for _ in range(_MOST_STALE_LINES):
            try:
                self.transcript.hear(self._read_stale)
            except TimeoutError:
                return
        raise BadReply("it sends without being asked; take it out of streaming mode")

    def _open(self) -> None:
        with _as_os_errors():
            self._resource = self._connect()

    def _write(self, commands: tuple[str, ...]) -> None:
        # One write, because a second would wait some 40 ms for the first to be acknowledged.
        with _as_os_errors():
            self._resource.write(self._resource.write_termination.join(commands))

    def _read(self) -> str:
        with _as_os_errors():
            return str(self._resource.read())

    def _read_stale(self) -> str:
        with _as_os_errors():
            timeout_ms, self._resource.timeout = self._resource.timeout, _QUIET_MS
            try:
                return self._read()
            except TimeoutError:
                raise TimeoutError("no late reply is waiting, as it should be") from None
            finally:
                self._resource.timeout = timeout_ms


@contextmanager
def _as_os_errors() -> Iterator[None]:
    try:
        yield
    except pyvisa.Error as error:
        timed_out = getattr(error, "error_code", 0) == StatusCode.error_timeout
        raise (TimeoutError if timed_out else ConnectionError)(str(error)) from None
