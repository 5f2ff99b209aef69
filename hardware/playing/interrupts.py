"""Ctrl+C and the other signals to stop, deferred until stopping is safe."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self, TypeVar

# SIGHUP is a closed terminal on POSIX, and SIGBREAK is Ctrl+Break on Windows.
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]

Answer = TypeVar("Answer")


class Interrupts:
    """While entered, a request to stop is only noted. It becomes a KeyboardInterrupt in `check` or `allowed`."""

    def __init__(self) -> None:
        self._received: str | None = None
        self._allowed = False
        self._handlers: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                under_nohup = number.name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN
                if not under_nohup:
                    self._handlers[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def check(self) -> None:
        if self._received:
            self._allowed = False
            raise KeyboardInterrupt(self._received)

    @contextmanager
    def allowed(self) -> Iterator[None]:
        """Let a request break into a call that may block for long."""
        self._allowed = True
        try:
            self.check()
            yield
        finally:
            self._allowed = False

    def during(self, call: Callable[[], Answer]) -> Answer:
        """Do as `allowed` does for one call, at a fraction of its cost."""
        self._allowed = True
        try:
            self.check()
            return call()
        finally:
            self._allowed = False

    def _note(self, number: int, _: FrameType | None) -> None:
        self._received = self._received or signal.Signals(number).name
        if self._allowed:
            self.check()
