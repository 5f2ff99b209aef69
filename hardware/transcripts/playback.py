"""Playing a transcript back: the drivers get the recorded calls and replies, and must send and conclude the same.

No instrument is contacted and no time is waited. A card's samples and a plug-in's own traffic are not in a
transcript, so the ASL, the guardian, an Alicat and a PACE are played back.
"""

import json
import logging
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from hardware.drivers.asl_commands import AslCommands
from hardware.drivers.link import LinkSettings
from hardware.drivers.rig import line_controller
from hardware.drivers.settings import ChamberSettings
from hardware.drivers.transcript import Result, Transcript
from hardware.errors import RigError, SetupError
from hardware.protocols import Limits
from hardware.transcripts.reading import Record, Traffic, is_ending

_FAILURES = {"timeout": TimeoutError, "connection": ConnectionError, "setting": SetupError}
_INTERRUPTIONS = ("KeyboardInterrupt", "Abandoned")
_PAST_ANY_DEADLINE_S = 1e6


class Played(NamedTuple):
    """How many of a transcript's calls were played back, and the first ``difference`` or None.

    ``skipped`` calls had their values masked in a bug report, or rest on a part that is missing.
    """

    name: str
    calls: int
    skipped: int
    difference: str | None


class _Differs(BaseException):
    """No driver may catch this and try again."""


class _CutShort(BaseException):
    """The recorded call was interrupted here."""


class _Recording(Transcript):
    """Gives a driver the recorded side of one call at a time, and compares the driver's side with the record."""

    def __init__(self) -> None:
        super().__init__()
        self.left: deque[Record] = deque()
        self._time_s, self._cut_short = 0.0, False

    def begin(self, time_s: float, traffic: list[Record], cut_short: bool) -> None:
        self.left, self._time_s, self._cut_short = deque(traffic), time_s, cut_short

    def now(self) -> float:
        """The clock is the record's. Where the traffic ends, the recorded driver stopped waiting, so time is up."""
        self._time_s += 0 if self.left else _PAST_ANY_DEADLINE_S
        return self._time_s

    def sleep(self, wait_s: float) -> None:
        """The wait shows in the next record's time."""

    def connect(self, address: str, action: Callable[[], object]) -> None:
        self._take("connect", "connects")
        self._fail_as_recorded()

    def send(self, text: str, action: Callable[[], Result]) -> Any:
        if (sent := self._take("sent", f"sends {text!r}")) != text:
            raise _Differs(f"the driver sends {text!r}, and the transcript has {sent!r}")
        self._fail_as_recorded()

    def hear(self, action: Callable[[], str]) -> str:
        self._fail_as_recorded(hearing=True)
        return str(self._take("heard", "waits for a reply"))

    def _take(self, key: str, doing: str) -> Any:
        if not self.left and self._cut_short:
            raise _CutShort
        if not self.left or key not in self.left[0]:
            raise _Differs(f"the driver {doing}, and the transcript has {self.left[0] if self.left else 'no more'}")
        self._time_s = self.left[0]["t"]
        return self.left.popleft()[key]

    def _fail_as_recorded(self, hearing: bool = False) -> None:
        if self.left and "failed" in self.left[0] and self.left[0].get("hearing", False) == hearing:
            record = self.left.popleft()
            self._time_s = record["t"]
            raise _FAILURES.get(record["failed"], _CutShort)(record["text"])


def play_back(traffic: Traffic) -> Played | None:
    """Repeat a transcript's calls on a new driver. Return None if there is nothing that can be played."""
    if not any("call" in record for record in traffic.records):
        return None
    recording, drivers = _Recording(), logging.getLogger("hardware.drivers")
    level = drivers.level
    try:
        # Faults that the recorded driver recovered from are not reported again.
        drivers.setLevel(logging.ERROR)
        made = _driver(traffic.header, recording)
        return made and _play(traffic, recording, *made)
    except (KeyError, TypeError, ValueError) as error:
        raise SetupError(f"{traffic.name}: this transcript is damaged ({type(error).__name__}: {error})") from None
    finally:
        drivers.setLevel(level)


def _driver(header: Record, recording: _Recording) -> tuple[Any, Callable[[], None]] | None:
    """Return the driver that made a transcript, and the way to make it forget its connection."""
    instrument, settings = header["instrument"], dict(header["settings"])
    if settings.get("plugin") or settings.get("controller") == "analog":
        return None
    if instrument in ("lung", "guardian"):
        link = LinkSettings(**settings)
        tai = link.tai(recording)
        return AslCommands(tai, link), tai.close
    if instrument == "chamber":
        limits = Limits(**settings.pop("limits"))
        # The watchdog's polls are calls in the transcript, so no thread must add its own.
        controller = line_controller(ChamberSettings(**settings | {"watchdog_s": None}), limits, recording)
        return controller, controller.line.close
    return None


def _play(traffic: Traffic, recording: _Recording, driver: Any, disconnect: Callable[[], None]) -> Played:
    calls = skipped = 0
    # A gap hides whether the line is connected, and what the controller was last set to.
    in_step = setpoint_known = True
    for first, *rest in traffic.grouped():
        if "call" not in first or first.get("masked"):
            in_step &= "note" in first
            skipped += "call" in first
            continue
        setpoint_known &= in_step
        sets = first["call"] == "set_pressure"
        ending = rest.pop() if rest and is_ending(rest[-1]) else None
        cut_short = ending is None or ending.get("raised") in _INTERRUPTIONS
        if not in_step and rest and "connect" in rest[0]:
            disconnect()
        recording.begin(first["t"], rest, cut_short)
        difference = _repeat(driver, first, recording, None if cut_short else ending)
        if difference is None:
            calls, in_step, setpoint_known = calls + 1, not cut_short, setpoint_known or sets
        elif (not in_step and len(recording.left) == len(rest)) or (sets and not setpoint_known):
            skipped += 1
        else:
            return Played(traffic.name, calls, skipped, f"in {first['call']} at {first['t']:.3f} s, {difference}")
    return Played(traffic.name, calls, skipped, None)


def _repeat(driver: Any, call: Record, recording: _Recording, ending: Record | None) -> str | None:
    method = getattr(driver, call["call"], None)
    if method is None or not hasattr(method, "is_recorded"):
        return "the driver has no such call"
    try:
        outcome = {"returned": json.loads(json.dumps(method(*call["arguments"])))}
    except _CutShort:
        return None
    except _Differs as difference:
        return str(difference)
    except (RigError, SetupError) as error:
        outcome = {"raised": type(error).__name__, "text": str(error)}
    if recording.left:
        return f"the driver ends with {outcome}, and the transcript goes on with {recording.left[0]}"
    # The wording of a message or of an instrument's description may change from release to release.
    keys = ("raised",) if call["call"] == "connect" else ("raised", "returned")
    if ending is not None and any(outcome.get(key) != ending.get(key) for key in keys):
        return f"the driver ends with {outcome}, and the transcript with {ending}"
    return None
