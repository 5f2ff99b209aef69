"""A timed record of what is sent to an instrument and heard from it. ``docs/formats.md`` describes the files.

The guardian imports this, so it needs nothing beyond the standard library.
"""

import json
import logging
import re
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import wraps
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, Self, TypeVar, cast

from hardware.errors import SetupError

Result = TypeVar("Result")
Method = TypeVar("Method", bound=Callable[..., Any])

FORMAT_VERSION = 1
FOLDER = "transcripts"
# Of one instrument in one session, the first file and the last two are kept.
FILE_BYTES = 4_000_000
# A new session removes the oldest ones until the rest fit in this.
EARLIER_BYTES = 50_000_000
FILE_NAME = re.compile(r"(?P<session>[0-9]{3,})-(?P<instrument>[a-z]+)-(?P<part>[0-9]+)\.jsonl")

# Not under hardware.drivers, whose warnings the player counts as faults of the instruments.
_log = logging.getLogger("hardware.transcripts")


class Session(NamedTuple):
    """One connection to a rig. ``began`` is the Unix time from which all its transcripts count."""

    folder: str
    number: int
    began: float
    holds_patient: bool

    @classmethod
    def begin(cls, parent: Path, *, holds_patient: bool) -> Self:
        """Take the next number in the ``transcripts`` folder under ``parent``. The rig's lock must be held."""
        folder = parent.absolute() / FOLDER
        earlier, size = files_by_session(folder), 0
        with suppress(OSError):
            for paths in reversed(earlier.values()):
                size += sum(path.stat().st_size for path in paths)
                for path in paths if size > EARLIER_BYTES else ():
                    path.unlink()
        return cls(str(folder), max(earlier, default=0) + 1, time.time(), holds_patient)


def files_by_session(folder: Path) -> dict[int, list[Path]]:
    """Return the transcripts in a folder, the oldest session first and each instrument's files in order."""
    sessions: dict[int, list[Path]] = {}
    with suppress(OSError):
        names = [name for path in folder.iterdir() if (name := FILE_NAME.fullmatch(path.name))]
        for name in sorted(names, key=lambda name: (int(name["session"]), name["instrument"], int(name["part"]))):
            sessions.setdefault(int(name["session"]), []).append(folder / name[0])
    return sessions


class Transcript:
    """All traffic with one instrument passes through here, and so does its driver's clock, so both can be played back.

    Without a session nothing is kept. A file that cannot be written costs the transcript, and never the run.
    """

    def __init__(
        self, session: Session | None = None, instrument: str = "", settings: Mapping[str, Any] | None = None
    ) -> None:
        self._session, self._instrument, self._settings = session, instrument, settings or {}
        self._zero = time.monotonic() - (time.time() - session.began if session else 0)
        self._stream: BinaryIO | None = None
        self._part = 1
        self._writing, self._calling = threading.RLock(), threading.RLock()
        self._in_call = False

    def now(self) -> float:
        return time.monotonic() - self._zero

    def sleep(self, wait_s: float) -> None:
        time.sleep(wait_s)

    def call(self, name: str, arguments: Sequence[Any], action: Callable[[], Result]) -> Result:
        """Record a call to the driver around its traffic. Calls from different threads take turns."""
        with self._calling:
            if self._in_call:
                return action()
            try:
                self._in_call = True
                self.note(call=name, arguments=arguments)
                result = action()
            except BaseException as error:
                self.note(raised=type(error).__name__, text=str(error))
                raise
            finally:
                self._in_call = False
            self.note(returned=result)
            return result

    def connect(self, address: str, action: Callable[[], object]) -> None:
        self.note(connect=address)
        self._attempt(action)

    def send(self, text: str, action: Callable[[], Result]) -> Result:
        self.note(sent=text)
        return self._attempt(action)

    def hear(self, action: Callable[[], str]) -> str:
        text = self._attempt(action, hearing=True)
        self.note(heard=text)
        return text

    def note(self, **record: Any) -> None:
        """Hand a line to the operating system at once, so that a killed process loses none."""
        with self._writing:
            if self._session is not None:
                self._write(self._timed(record))

    def _timed(self, record: Mapping[str, Any]) -> bytes:
        line = _line({"t": round(self.now(), 4), **record})
        return line if len(line) <= FILE_BYTES / 2 else _line({"gap": True})

    def _write(self, line: bytes) -> None:
        with self._writing:
            if (session := self._session) is None:
                return
            try:
                self._file(session, len(line)).write(line)
            except OSError as error:
                _log.warning("%s: the %s's transcript stops here: %s", session.folder, self._instrument, error.strerror)
                self._session = None
                self.close()

    def close(self) -> None:
        """Let go of the file. A later line opens it again."""
        with self._writing:
            stream, self._stream = self._stream, None
            if stream is not None:
                with suppress(OSError):
                    stream.close()

    def _attempt(self, action: Callable[[], Result], **step: bool) -> Result:
        try:
            return action()
        except BaseException as error:
            self.note(failed=_failure(error), text=str(getattr(error, "strerror", None) or error), **step)
            raise

    def _file(self, session: Session, size: int) -> BinaryIO:
        """Return the file that can take this many more bytes."""

        def path(part: int) -> Path:
            return Path(session.folder, f"{session.number:03d}-{self._instrument}-{part}.jsonl")

        while self._stream is None or self._stream.tell() + size > FILE_BYTES:
            if self._stream is not None:
                self.close()
                self._part += 1
                if self._part > 3:
                    path(self._part - 2).unlink(missing_ok=True)
            Path(session.folder).mkdir(parents=True, exist_ok=True)
            self._stream = path(self._part).open("ab", buffering=0)
            if not self._stream.tell():
                began = datetime.fromtimestamp(session.began, UTC).isoformat(timespec="milliseconds")
                about = {"format_version": FORMAT_VERSION, "instrument": self._instrument, "part": self._part}
                about |= {"began": began, "holds_patient": session.holds_patient, "settings": self._settings}
                self._stream.write(_line(about))
        return self._stream


def recorded(method: Method) -> Method:
    """Mark a driver's method as a call in its ``transcript``. Only such methods are played back."""

    @wraps(method)
    def call(driver: Any, *arguments: Any) -> Any:
        return driver.transcript.call(method.__name__, arguments, lambda: method(driver, *arguments))

    call.is_recorded = True  # type: ignore[attr-defined]
    return cast(Method, call)


def _failure(error: BaseException) -> str:
    kinds = {TimeoutError: "timeout", OSError: "connection", SetupError: "setting"}
    other = type(error).__name__ if isinstance(error, Exception) else "interrupted"
    return next((name for kind, name in kinds.items() if isinstance(error, kind)), other)


def _line(record: Mapping[str, Any]) -> bytes:
    return json.dumps(record, separators=(",", ":"), skipkeys=True, default=_plain).encode() + b"\n"


def _plain(value: Any) -> Any:
    """Give a NumPy number as a number, and anything larger, such as a schedule or a waveform, by its type alone."""
    return value.item() if getattr(value, "ndim", None) == 0 else f"<{type(value).__name__}>"
