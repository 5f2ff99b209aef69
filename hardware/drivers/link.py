"""The line to an ASL's software, which may be slow, busy, not yet open, or open on another simulator."""

import logging
import math
import socket
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

from hardware.drivers.tai import (
    ANY_SIMULATOR,
    BUSY,
    SLICE_S,
    TIMED_OUT,
    WRONG_STATE,
    Abandoned,
    Tai,
    TaiLost,
    TaiRefusal,
)
from hardware.drivers.transcript import Transcript
from hardware.errors import SetupError

DEMO = "DEMO"
# Not opened yet, in an error state, or closed from outside (14 or 15, by the specification's version).
_NEEDS_OPENING = (WRONG_STATE, 10, 14, 15)
_ATTEMPTS = 3

_log = logging.getLogger(__name__)


class LinkSettings(NamedTuple):
    """The keys of a rig file's ``lung`` section that the commands need, as plain values that the guardian can take."""

    host: str
    port: int
    identity: str
    software: str
    show_window: bool
    folder: str
    status_field: str
    idle_status: str
    timeout_s: float
    slow_reply_s: float
    start_timeout_s: float
    stop_timeout_s: float

    @classmethod
    def of(cls, section: Any) -> Self:
        return cls(*(getattr(section, key) for key in cls._fields))

    def tai(self, transcript: Transcript) -> Tai:
        connect = partial(socket.create_connection, (self.host, self.port), self.timeout_s)
        return Tai(connect, f"{self.host}:{self.port}", self.timeout_s, transcript)

    def is_idle(self, status: str) -> bool:
        return status.upper() == self.idle_status.upper()


class WrongSimulator(SetupError):
    """The software is open on another simulator than the rig file names."""


class Link:
    """Sends commands, and sends them again where that is safe."""

    def __init__(self, tai: Tai, settings: LinkSettings) -> None:
        self.known_open = False
        self._tai, self._settings, self._clock = tai, settings, tai.transcript
        self._opened_here = False

    def ask(self, command: str, timeout_s: float) -> dict[str, str]:
        """Send a command once."""
        if self._tai.abandon.is_set():
            raise Abandoned
        try:
            return self._tai.ask(command, timeout_s)
        except TaiRefusal as refusal:
            # The one client that is known to have met this error connects again.
            if refusal.code == BUSY:
                self._tai.close()
            raise

    def insist(self, command: str, timeout_s: float, *, repeatable: bool) -> dict[str, str]:
        """Send a command again while the software is busy, and a ``repeatable`` one also when its reply is lost."""
        deadline = self._clock.now() + 2 * self._settings.slow_reply_s
        return self._retried(lambda: self.ask(command, timeout_s), deadline, repeatable)

    def allowing_time(self, command: str) -> tuple[str, float]:
        """Return a long command with the time that the server may give it, and how long to wait for its reply."""
        allowed_s = self._settings.start_timeout_s
        return f"{command} to={allowed_s * 1000:.0f}", allowed_s + self._settings.timeout_s

    def query(self, *names: str, within_s: float = math.inf) -> dict[str, str]:
        """Read status fields of the rig file's simulator, opening the software if need be."""
        command, began = "tc " + " ".join(f"{name}=?" for name in names), self._clock.now()
        usual_s, slow_s = self._settings.timeout_s, self._settings.slow_reply_s
        deadline = began + min(2 * slow_s, within_s)

        def attempt() -> dict[str, str]:
            return self._ask_opened(command, max(usual_s, min(slow_s, deadline - self._clock.now())))

        reply = self._retried(attempt, deadline, repeatable=True)
        self.known_open = True
        if (took_s := self._clock.now() - began) > usual_s:
            _log.warning("the lung took %.1f s to give its status", took_s)
        if not self._on_own_simulator():
            self._leave_demo()
            reply = self._retried(attempt, self._clock.now() + slow_s, repeatable=True)
            self._require_own_simulator()
        return reply

    def _on_own_simulator(self) -> bool:
        """Software that is open already stays on its simulator whatever we ask for, and only the prompt shows which."""
        wanted, found = self._settings.identity.zfill(4), self._tai.identity
        if found is None:
            return self._opened_here or wanted != DEMO
        return found == wanted or (wanted == ANY_SIMULATOR and found != DEMO)

    def _require_own_simulator(self) -> None:
        if not self._on_own_simulator():
            raise WrongSimulator(
                f"the ASL software is already open on {self._tai.identity or 'a simulator that it does not name'}, and "
                f"this needs {self._settings.identity} (lung.identity). Close the ASL software first, in the Task "
                "Manager if it shows no window"
            )

    def _leave_demo(self) -> None:
        """Close software that is idle in DEMO. On a simulator it is never closed, since the piston can outlive that."""
        field, wait_s = self._settings.status_field, self._settings.slow_reply_s
        if self._tai.identity == DEMO and self._settings.is_idle(self.ask(f"tc {field}=?", wait_s).get(field, "")):
            self.ask("ex", wait_s)
            self.known_open = False
        else:
            self._require_own_simulator()

    def _ask_opened(self, command: str, timeout_s: float) -> dict[str, str]:
        """Software that is not open answers 03 or 11, and 11 is also what open software says when it is busy."""
        try:
            return self.ask(command, timeout_s)
        except TaiRefusal as refusal:
            if refusal.code not in _NEEDS_OPENING and (refusal.code != BUSY or self.known_open):
                raise
            maybe_open = refusal.code == BUSY
        settings = self._settings
        try:
            opening = f'oa id={settings.identity} path="{settings.software}" gui={settings.show_window:d}'
            self.ask(*self.allowing_time(opening))
            self._opened_here = True
        except TaiRefusal as refusal:
            if refusal.code != WRONG_STATE:
                raise
            if not maybe_open:
                advice = "Close the ASL software's own window first, and any other program that uses the simulator"
                raise TaiRefusal(f"{refusal}. {advice}", refusal.code) from None
        return self.ask(command, timeout_s)

    def _retried(self, attempt: Callable[[], dict[str, str]], deadline: float, repeatable: bool) -> dict[str, str]:
        lost, warned = 0, False
        while True:
            try:
                return attempt()
            except TaiLost as error:
                lost += 1
                if not repeatable or lost == _ATTEMPTS or self._clock.now() > deadline:
                    raise
                _log.warning("%s; connecting again", error)
            except TaiRefusal as refusal:
                passing = refusal.code == BUSY or (repeatable and refusal.code == TIMED_OUT)
                if not passing or self._clock.now() > deadline:
                    raise
                if not warned:
                    _log.warning("%s; asking again", refusal)
                warned = True
            self._clock.sleep(SLICE_S)
