"""What an ASL 5000 can be told, and the one way to stop it. The player and the guardian both use this."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress

from hardware.drivers.link import Link, LinkSettings, WrongSimulator
from hardware.drivers.tai import BUSY, TIMED_OUT, Tai, TaiLost, TaiRefusal, TaiSilent
from hardware.drivers.transcript import recorded
from hardware.errors import RigError

STOPPED_FROM_OUTSIDE = "the lung's triggers stopped, and the lung is not playing: it was stopped from outside this run"

_PAUSE_S = 0.05
# A start that got no answer may yet take effect, so the stop after it wants this many idle replies in a row.
_IDLES_AFTER_UNSURE_START = 15
# The one known client gives most commands 15 to 20 s, and a live change, which a stop may have to wait for, 60 s.
_SLOW_REPLIES_IN_A_STOP = 3

_log = logging.getLogger(__name__)


class UnsureStart(RigError):
    """A start got no answer, and may yet take effect."""


def longest_stop_s(settings: LinkSettings) -> float:
    """Return how long a stop goes on trying software that is slow or busy."""
    return settings.stop_timeout_s + _SLOW_REPLIES_IN_A_STOP * settings.slow_reply_s


class AslCommands:
    """Each method waits for its reply. ``on_unconfirmed_stop`` is called whenever a stop has to be sent again."""

    def __init__(self, tai: Tai, settings: LinkSettings) -> None:
        self.transcript = tai.transcript
        self.on_unconfirmed_stop: Callable[[], None] = lambda: None
        self._link, self._settings = Link(tai, settings), settings
        self._status = ""

    @property
    def last_status(self) -> str:
        """The status that was last read, for a message about a lung that seems to be playing."""
        settings = self._settings
        return (
            f"{settings.status_field} reads {self._status}, not {settings.idle_status}; if the lung is at rest, "
            "change lung.status_field or lung.idle_status"
        )

    @recorded
    def versions(self) -> dict[str, str]:
        return self._link.query("SW_VERSION", "FW_VERSION", "TAI_VERSION")

    @recorded
    def is_playing(self) -> bool:
        """What a playing lung reads is not known, so any status but the idle one counts as playing."""
        return self._ask_playing(math.inf)

    @recorded
    def select(self, script: str) -> None:
        command = f"sf name={script} path=\\VARS\\{self._settings.folder}"
        self._link.insist(*self._link.allowing_time(command), repeatable=True)

    @recorded
    def start(self, data_name: str, save_waveforms: bool) -> None:
        command = f"rs wf={save_waveforms:d} ow={not save_waveforms:d} name={data_name}"
        try:
            self._link.insist(*self._link.allowing_time(command), repeatable=False)
        except (TaiLost, TaiRefusal) as error:
            if isinstance(error, TaiRefusal) and error.code != TIMED_OUT:
                raise
            # It may have started all the same, and a second start would not be the same night.
            with suppress(RigError):
                if self.is_playing():
                    _log.warning("%s, but it started", error)
                    return
            raise UnsureStart(str(error)) from None

    @recorded
    def enter_interactive(self) -> None:
        for command in ("im", "ic EXP_PMUS=0"):
            self._link.insist(command, self._settings.slow_reply_s, repeatable=True)

    @recorded
    def change(self, ttot_s: float, pmus_cmh2o: float, rise_pct: float, hold_pct: float, release_pct: float) -> None:
        command = (
            f"ic RATE={60 / ttot_s:.4f} INSP_PMUS={pmus_cmh2o:.2f} INSP_RISETIME={rise_pct:.1f} "
            f"INSP_HOLD={hold_pct:.1f} INSP_RELEASETIME={release_pct:.1f}"
        )
        try:
            self._link.insist(command, self._settings.slow_reply_s, repeatable=True)
        except TaiRefusal as refusal:
            if refusal.code == BUSY or self.is_playing():
                raise
            raise RigError(STOPPED_FROM_OUTSIDE) from None

    @recorded
    def stop_for_restart(self) -> None:
        """Stop a lung in interactive mode. Raise if someone else has stopped it, since it must not be started again."""
        with suppress(RigError):
            self._link.insist("sm", self._settings.slow_reply_s, repeatable=True)
        if not self.is_playing():
            raise RigError(STOPPED_FROM_OUTSIDE)
        self.stop(False, False)

    @recorded
    def stop(self, interactive: bool, may_yet_start: bool) -> None:
        """Stop the lung, and raise `RigError` unless its status confirms that. Crashed software is opened again.

        An ``interactive`` lung is first sent back to its script, where it makes no effort even if it ignores the stop.
        Each command may take ``slow_reply_s``, because a command that is sent too soon only gets error 11.
        """
        settings, clock = self._settings, self.transcript
        self._link.known_open = False
        longest, deadline = clock.now() + longest_stop_s(settings), None
        while True:
            if interactive:
                # Only an `sm` that was refused or never arrived is sent again: a slow one would hold up every `es`.
                error = self._try("sm", longest)
                interactive = error is not None and not _timed_out(error)
            failure = self._try("es", longest)
            try:
                # An idle lung may refuse `es`, so only the status counts.
                if self._stays_idle(_IDLES_AFTER_UNSURE_START if may_yet_start else 1, longest):
                    return
                may_yet_start, why = False, "; ".join(map(str, filter(None, (failure, self.last_status))))
            except RigError as error:
                failure, why = error, str(error)
            except WrongSimulator as error:
                raise RigError(f"the lung did not confirm its stop: {error}") from None
            self.on_unconfirmed_stop()
            if failure is not None and (_timed_out(failure) or getattr(failure, "code", None) == BUSY):
                deadline = longest
            deadline = deadline or clock.now() + settings.stop_timeout_s
            if clock.now() >= deadline:
                raise RigError(f"the lung did not confirm its stop: {why}")
            clock.sleep(_PAUSE_S)

    def _try(self, command: str, deadline: float) -> RigError | None:
        try:
            self._link.ask(command, min(self._settings.slow_reply_s, self._time_to(deadline)))
        except RigError as error:
            return error
        return None

    def _time_to(self, deadline: float) -> float:
        return max(deadline - self.transcript.now(), self._settings.timeout_s)

    def _stays_idle(self, replies: int, deadline: float) -> bool:
        for reply in range(replies):
            self.transcript.sleep(_PAUSE_S if reply else 0)
            if self._ask_playing(self._time_to(deadline)):
                return False
        return True

    def _ask_playing(self, within_s: float) -> bool:
        field = self._settings.status_field
        reply = self._link.query(field, within_s=within_s)
        if field not in reply:
            raise RigError(f"the lung's reply holds no {field}: try the other lung.status_field")
        self._status = reply[field]
        return not self._settings.is_idle(self._status)


def _timed_out(error: RigError) -> bool:
    return isinstance(error, TaiSilent) or getattr(error, "code", None) == TIMED_OUT
