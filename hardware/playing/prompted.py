"""Playing a lung that must be told each breath in time, and that otherwise repeats its last one."""

import math
from typing import Protocol, cast, runtime_checkable

from hardware.errors import RigError
from hardware.playing.cycles import AHEAD, LiveLung
from hardware.playing.playback import Playback
from hardware.playing.triggers import Heard
from hardware.protocols import LOG_RATE_HZ, Block

# A trigger that is older than this when it is read comes too late to count the lead-in from.
_FRESH_S = 0.25
_NOTED_SHORTFALL_L = 0.1


@runtime_checkable
class PromptedLung(LiveLung, Protocol):
    """It starts on breaths without effort. Any of them may be named the cycle `AHEAD` before the first."""

    def shortfall_l(self, cycle: int) -> float:
        """Return, once, how much less air an ordered cycle takes so as to stay within the rig's limits."""

    def lead_in(self, first_cycle: int) -> float:
        """Say where the next start leads to, and return the length of the breaths before that. Orders are kept."""

    def prompt(self, cycle: int, into_s: float) -> int | None:
        """Hear that ``cycle`` began this long ago, and send the next order. It is called after every read.

        If an order came too late, the lung halts and this returns the first cycle that must be played again.
        """

    def halt(self) -> None:
        """Begin to stop, without waiting. The lung does so by itself when its prompts stay away."""

    def is_halting(self) -> bool:
        """Say whether a halt is still waiting for the instrument. Raise if the lung had stopped for another cause."""


class PromptedPlayback(Playback):
    """A lung that missed an order is repeating an old breath. It is stopped, and restarted at the missed cycle."""

    # The orders keep in touch with the lung, and a slow status would only hold them up.
    _poll_s = math.inf

    def _play(self, first: int, end: int) -> None:
        self._lung, allowed = cast(PromptedLung, self._rig.lung), self._settings.lung_restarts
        restarts = 0
        while (first := self._play_from(first, end)) < end:
            self._log.withdraw(first)
            self._bench_s = self._onsets_s[first]
            cause = "its triggers left the ordered times" if self._slipped else "an order did not reach it in time"
            if restarts == allowed:
                raise RigError(
                    f"the lung was stopped at {self._bench_s:.0f} s, since {cause}, with its {allowed} restarts used "
                    "up; run `apap-bench check`, and keep the computer free"
                )
            restarts += 1
            self._log.note("restart", f"the lung was stopped here, since {cause}", self._bench_s)
            self._halt()
            self._set_chamber(first)

    def _play_from(self, first: int, end: int) -> int:
        """Return the first cycle that was not played as ordered, which after a whole night is ``end``."""
        self._slipped = False
        lead_s = self._lung.lead_in(first)
        self._interrupts.during(self._rig.lung.start)
        onset_s = self._lead_in(first, lead_s)
        if onset_s is None:
            return first
        self._track(first, end, (onset_s, onset_s))
        tracker, tolerance_s = self._tracker, self._settings.trigger_tolerance_s
        while True:
            block, before = self._read(), self._cycle
            # The lead-in's triggers, and that of the breath after the last, begin no cycle.
            ends_s = tracker.onset_s(end) - tolerance_s
            own = tuple(time_s for time_s in block.triggers_s if onset_s - lead_s / 2 < time_s < ends_s)
            self._follow(block._replace(triggers_s=own))
            over = self._cycle == end - 1 and self._now_s >= tracker.onset_s(end) + 1 / LOG_RATE_HZ
            cycle = end if over else self._cycle
            lapsed = self._lung.prompt(cycle, self._now_s + block.backlog_s - tracker.onset_s(max(cycle, first)))
            if lapsed is not None or over:
                return end if lapsed is None else lapsed
            if self._slipped:
                return max(min(before, tracker.last_heard - 1), first)
            if (short_l := self._lung.shortfall_l(cycle)) > _NOTED_SHORTFALL_L:
                self._log.note("smaller_breath", f"{short_l:.2f} L less than ordered", self._onsets_s[cycle])
            self._check_lung()

    def _lead_in(self, first: int, lead_s: float) -> float | None:
        """Prompt the lung through the breaths before ``first``. Return when that will begin, or None on a lapse."""
        cycle, asked_s = first - AHEAD, self._now_s
        while True:
            block = self._idle()
            if block.triggers_s and self._now_s + block.backlog_s - block.triggers_s[-1] < _FRESH_S:
                break
            if self._now_s - asked_s > self._settings.start_timeout_s:
                raise self._no_triggers(f"none came within {self._settings.start_timeout_s:g} s of its start")
        began_s, tolerance_s = block.triggers_s[-1], self._settings.trigger_tolerance_s
        while self._lung.prompt(cycle, self._now_s + block.backlog_s - began_s) is None:
            if cycle == first - 1:
                return began_s + lead_s
            block, expected_s = self._idle(), began_s + lead_s
            if self._now_s > expected_s + tolerance_s or any(abs(s - expected_s) < _FRESH_S for s in block.triggers_s):
                cycle, began_s = cycle + 1, expected_s
        return None

    def _halt(self) -> None:
        """Open the tube, so that the device meets no false obstruction, and keep watch until the lung has stopped."""
        self._lung.halt()
        self._rig.chamber.set_pressure(self._rig.limits.chamber_min_cmh2o)
        self._watch.skip_cycle()
        while self._lung.is_halting():
            self._idle()
        self._interrupts.during(self._rig.lung.stop)
        while self._idle().backlog_s > _FRESH_S:
            pass

    def _idle(self) -> Block:
        block = self._read()
        self._keep(block)
        return block

    def _log_triggers(self, block: Block, heard: list[Heard], before: int) -> None:
        self._slipped = any(abs(each.slip_s) > self._settings.trigger_tolerance_s for each in heard)
        super()._log_triggers(block, heard, before)
