"""The framing of the ASL 5000's Test Automation Interface: one command, an echo, data lines and a new prompt."""

import re
import socket
import threading
import time
from collections.abc import Callable

from hardware.drivers.transcript import Transcript
from hardware.errors import RigError

# The space and the line end after a prompt are optional, since the sources disagree on them.
_PROMPT = re.compile(r"(?:\A|[\r\n])\s*>ASL\w{4}:\s*\Z")
_IDENTITY = re.compile(r"(?m)^\s*\S?ASL(\w{4}):")
_ERROR = re.compile(r"ERROR\s*\((\d+)\)[^\r\n]*")
_VALUE = re.compile(r'(\w+)=("[^"\r\n]*"|\S+)')
_MOST_REPLY_BYTES = 65_536
# On Windows Ctrl+C does not break into a blocking call, so no wait for the lung is longer than this.
SLICE_S = 0.05

ANY_SIMULATOR = "0000"
WRONG_STATE = 3
TIMED_OUT = 8
BUSY = 11


class TaiRefusal(RigError):
    """The server answered with an error code. The message holds the server's own text."""

    def __init__(self, message: str, code: int) -> None:
        super().__init__(message)
        self.code = code


class TaiLost(RigError):
    """No answer came, so the command may or may not have taken effect."""


class TaiSilent(TaiLost):
    """The connection stood, and the answer did not come in time."""


class Abandoned(BaseException):
    """Another thread called the wait off. Like Ctrl+C, it is no fault of the instrument."""


class Tai:
    """A connection to the TAI server, made with ``connect`` whenever there is none. One thread uses it at a time.

    ``identity`` is the simulator that the last reply's prompts named, or None if they named none.
    """

    def __init__(
        self, connect: Callable[[], socket.socket], address: str, timeout_s: float, transcript: Transcript | None = None
    ) -> None:
        self.abandon = threading.Event()
        self.transcript = transcript or Transcript()
        self.identity: str | None = None
        self._connect = connect
        self._address = address
        self._timeout_s = timeout_s
        self._connected = False
        self._socket: socket.socket | None = None

    def ask(self, command: str, timeout_s: float | None = None) -> dict[str, str]:
        """Send one command, and return the ``NAME=value`` pairs of its reply."""
        timeout_s, line = timeout_s or self._timeout_s, f"{command}\r\n"
        try:
            if not self._connected:
                self.transcript.connect(self._address, self._open)
                self._connected = True
                self._read_to_prompt(timeout_s, echoed=False)
            self.transcript.send(line, lambda: self._send(line))
            reply = self._read_to_prompt(timeout_s, echoed=True)
        except BaseException as error:
            silent = self._connected and isinstance(error, TimeoutError)
            # Also on Ctrl+C: the rest of this reply would be taken for the answer to the stop that follows.
            self.close()
            if isinstance(error, OSError):
                cause, lost = error.strerror or error, TaiSilent if silent else TaiLost
                raise lost(f"the lung at {self._address} did not answer `{command[:2]}`: {cause}") from None
            raise
        named = [name.upper() for name in _IDENTITY.findall(reply) if name != ANY_SIMULATOR]
        self.identity = named[-1] if named else None
        if refusal := _ERROR.search(reply):
            raise TaiRefusal(f"the lung refused `{command}`: {refusal[0].strip()}", int(refusal[1]))
        return {name.upper(): value.strip('"') for name, value in _VALUE.findall(reply) if value != "?"}

    def close(self) -> None:
        connection, self._socket, self._connected = self._socket, None, False
        if connection is not None:
            connection.close()

    def _read_to_prompt(self, timeout_s: float, *, echoed: bool) -> str:
        deadline, text = time.monotonic() + timeout_s, ""
        while len(text) < _MOST_REPLY_BYTES:
            # An echo may itself begin with a prompt, so only a prompt that follows something ends a reply.
            prompt = _PROMPT.search(text)
            if prompt and (text[: prompt.start()].strip() or not echoed):
                return text
            text += self.transcript.hear(lambda: self._receive(deadline))
        raise ConnectionError("it sends data but no prompt, so this is not the command port")

    def _open(self) -> None:
        self._socket = self._connect()

    def _send(self, line: str) -> None:
        assert self._socket is not None
        self._socket.sendall(line.encode("ascii"))

    def _receive(self, deadline: float) -> str:
        assert self._socket is not None
        self._socket.settimeout(SLICE_S)
        while True:
            try:
                data = self._socket.recv(4096)
            except TimeoutError:
                if self.abandon.is_set():
                    raise Abandoned from None
                if time.monotonic() > deadline:
                    raise
            else:
                if not data:
                    raise ConnectionError("the connection was closed")
                return data.decode("latin-1")
