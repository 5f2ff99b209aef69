"""The IngMar ASL 5000 as a `Lung`."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import TypeVar

from hardware.drivers.asl_commands import AslCommands
from hardware.drivers.asl_files import Exporter
from hardware.drivers.link import LinkSettings
from hardware.drivers.settings import LungSettings
from hardware.drivers.tai import SLICE_S, Tai, TaiRefusal
from hardware.errors import RigError, SetupError
from polygraph.schedule import Schedule

Result = TypeVar("Result")

# While the lung plays, a status that takes longer than this is left for the next call.
_PROMPT_REPLY_S = 0.005


class AslLung:
    """Plays exported scripts. Commands that must not hold up a setpoint are sent from a thread of its own.

    ``on_slow_stop`` is called when a stop is slow or has to be repeated, so that the chamber need not wait for it.
    """

    def __init__(self, tai: Tai, settings: LungSettings, residual_volume_l: float | None = None) -> None:
        self.on_slow_stop: Callable[[], None] = lambda: None
        self.commands = AslCommands(tai, LinkSettings.of(settings))
        self._tai, self._settings = tai, settings
        self._residual_volume_l = residual_volume_l
        self._exported: tuple[str, int] | None = None
        self._script: str | None = None
        self._may_yet_start = self._started = self._playing = self._interactive = False
        self._status: Future[bool] | None = None
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="lung")
        self._jobs: list[Future] = []

    @property
    def last_status(self) -> str:
        return self.commands.last_status

    def exporter(self) -> Exporter:
        """Return the writer of the lung's files, or raise `SetupError` if its template or folder will not do."""
        return Exporter(self._settings, self._residual_volume_l)

    def connect(self) -> str:
        """Open the ASL software unless it is open, and return the versions that it reports."""
        return ", ".join(f"{name} {value}" for name, value in self.commands.versions().items())

    def load(self, schedule: Schedule, first_cycle: int = 0) -> int | None:
        """Export and select a script. Return the cycle before which it ends, if it cannot hold all that is left."""
        count = len(schedule.cycles)
        if not 0 <= first_cycle < count:
            raise SetupError(f"the schedule has {count} cycles, so it cannot be played from cycle {first_cycle}")
        exporter = self.exporter()
        self._require_idle()
        fingerprint = schedule.fingerprint
        if self._exported is None or self._exported[0] != fingerprint or self._exported[1] > first_cycle:
            self._exported = None
            exporter.write_cycles(schedule, first_cycle)
            self._exported = fingerprint, first_cycle
        end = min(first_cycle + self._settings.max_segments, count)
        self._select(exporter.write_script(range(first_cycle, end)))
        return end if end < count else None

    def start(self) -> None:
        settings = self._settings
        if self._script is None:
            raise RigError("the lung was started with no script loaded")
        stamp = f"-{datetime.now(UTC):%Y%m%d-%H%M%S}-{self._script}" if settings.save_waveforms else ""
        self._may_yet_start = True
        try:
            self.commands.start(settings.folder + stamp, settings.save_waveforms)
        except TaiRefusal:
            self._may_yet_start = False
            raise
        self._may_yet_start, self._started, self._playing, self._status = False, True, True, None

    def is_running(self) -> bool:
        """From start to stop the thread asks, and an answer or failure that is slow is given next time."""
        if not self._started:
            return self.commands.is_playing()
        if self._status is not None and self._status.done():
            self._take_status(self._status)
        if self._status is None:
            self._status = self._in_background(self.commands.is_playing)
            if wait([self._status], _PROMPT_REPLY_S).done:
                self._take_status(self._status)
        return self._playing

    def stop(self) -> None:
        self._call_off()
        self._started, self._status = False, None
        with self._telling_if_slow():
            self.commands.stop(self._interactive, self._may_yet_start)
        self._may_yet_start = False

    def close(self) -> None:
        self._call_off()
        self._tai.close()

    def _require_idle(self) -> None:
        """Refuse to load a lung that is playing, and forget the script of one that is not."""
        if self.commands.is_playing():
            raise SetupError(
                f"the lung is playing already ({self.last_status}): stop it, or go on with the run that left it "
                "(--resume)"
            )
        self._script = None

    def _select(self, script: str) -> None:
        self.commands.select(script)
        self._script = script

    def _take_status(self, status: "Future[bool]") -> None:
        self._status = None
        self._playing = status.result()

    def _in_background(self, job: Callable[[], Result]) -> "Future[Result]":
        future = self._thread.submit(job)
        self._jobs = [*(earlier for earlier in self._jobs if not earlier.done()), future]
        return future

    def _call_off(self) -> None:
        """End the thread's jobs, so that a stop need not wait for them."""
        jobs, self._jobs = [job for job in self._jobs if not job.cancel()], []
        self._tai.abandon.set()
        try:
            while wait(jobs, SLICE_S).not_done:
                pass
        finally:
            self._tai.abandon.clear()

    @contextmanager
    def _telling_if_slow(self) -> Iterator[None]:
        """Call ``on_slow_stop`` once if need be, from a thread, so that neither instrument waits for the other."""
        decided, slow = threading.Event(), threading.Event()

        def tell() -> None:
            if not decided.wait(self._settings.timeout_s) or slow.is_set():
                with suppress(RigError):
                    self.on_slow_stop()

        def hurry() -> None:
            slow.set()
            decided.set()

        self.commands.on_unconfirmed_stop = hurry
        teller = threading.Thread(target=tell, name="slow stop", daemon=True)
        teller.start()
        try:
            yield
        finally:
            decided.set()
            teller.join()
