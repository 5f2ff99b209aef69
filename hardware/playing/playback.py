"""A run while it plays: one chamber change for each breath, on the lung's trigger."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from hardware.errors import RigError
from hardware.playing.cycles import CycleRows, Sleeper, cycles_of
from hardware.playing.drift import DriftCorrection
from hardware.playing.interrupts import Interrupts
from hardware.playing.log import Log
from hardware.playing.triggers import Heard, TriggerTracker
from hardware.playing.watch import Watch
from hardware.protocols import LOG_RATE_HZ, Block, Rig, status_of
from polygraph.schedule import Schedule

_LUNG_POLL_S = 2.0
# Past the trigger's own tolerance, a setpoint that comes this much later has missed its inspiration.
_LATE_S = 0.5


class Progress(NamedTuple):
    """Where a run is, on the schedule's clock. ``kind`` is the cycle's: ``normal`` or an event type."""

    bench_s: float
    duration_s: float
    kind: str
    pressure_cmh2o: float
    chamber_cmh2o: float


OnProgress = Callable[[Progress], None]


class Playback:
    """One part of a run. Its only clock is the acquisition's, so the twin plays as fast as it can be computed."""

    _poll_s = _LUNG_POLL_S

    def __init__(
        self,
        schedule: Schedule,
        rig: Rig,
        log: Log,
        interrupts: Interrupts,
        retries: deque[str],
        progress: OnProgress | None,
        sleeper: Sleeper | None,
    ) -> None:
        self._schedule, self._rig, self._log, self._settings = schedule, rig, log, rig.watch
        self._interrupts, self._retries, self._progress = interrupts, retries, progress
        self._onsets_s: list[float] = (schedule.bounds / LOG_RATE_HZ).tolist()
        self._cycles = cycles_of(schedule, rig.lung, log, sleeper)
        self._rows, self._drift = CycleRows(schedule), DriftCorrection(schedule, rig, log)
        self._watch = Watch.over(rig, schedule)
        self._kinds: list[str] = schedule.cycles["kind"].tolist()
        self._bench_s = self._onsets_s[log.first_cycle]
        self._late_s = rig.watch.trigger_tolerance_s + _LATE_S
        self._next_row = 0
        self._now_s = self._polled_s = 0.0

    def run(self) -> None:
        rig, first = self._rig, self._log.first_cycle
        end = self._load(first)
        rig.acquisition.start()
        self._set_chamber(first)
        while self._now_s < self._settings.settle_s or not self._next_row:
            self._keep(self._read())
        # The patient knows only the calibrated tube, and so the chamber without the correction.
        self._cycles.begin(first, self._watch.mask_cmh2o, self._watch.chamber_cmh2o - self._drift.correction_cmh2o)
        self._play(first, end)

    def _play(self, first: int, end: int) -> None:
        rig = self._rig
        self._play_script(first, end)
        while end < len(self._kinds):
            rig.lung.stop()
            first, end = end, self._load(end)
            self._log.note("script", "the lung paused here to load its next script", self._onsets_s[first])
            self._set_chamber(first)
            self._keep(self._read())
            self._play_script(first, end)

    def _set_chamber(self, cycle: int) -> float:
        """Send a cycle's setpoint, corrected for the tube's drift, and return what was sent."""
        setpoint = self._drift.corrected(self._cycles.setpoint(cycle))
        self._rig.chamber.set_pressure(setpoint)
        return setpoint

    def _load(self, first: int) -> int:
        return self._interrupts.during(lambda: self._cycles.load(first))

    def _play_script(self, first: int, end: int) -> None:
        asked_s = self._now_s
        self._interrupts.during(self._rig.lung.start)
        block = self._read()
        started_s = asked_s, self._now_s + block.backlog_s
        self._track(first, end, started_s)
        while True:
            self._follow(block)
            self._check_lung()
            if self._cycle == end - 1 and self._now_s >= self._tracker.onset_s(end) + 1 / LOG_RATE_HZ:
                return
            block = self._read()

    def _track(self, first: int, end: int, started_s: tuple[float, float]) -> None:
        self._tracker = TriggerTracker(self._onsets_s[: end + 1], first, started_s, self._settings.trigger_tolerance_s)
        self._first, self._end, self._cycle = first, end, first - 1

    def _read(self) -> Block:
        self._interrupts.check()
        block = self._rig.acquisition.read()
        first, samples, _, _ = block
        if (until_s := (first + len(samples)) / LOG_RATE_HZ) > self._now_s:
            self._now_s = until_s
        if (lost := first - self._next_row) > 0:
            self._log.note("lost_samples", f"{lost / LOG_RATE_HZ:g} s of samples were lost", self._bench_s)
        return block

    def _follow(self, block: Block) -> None:
        """Send the setpoint before anything else is done, and log the block even if that fails."""
        tracker, before, now_s = self._tracker, self._cycle, self._now_s
        first_row, _, triggers_s, backlog_s = block
        if first_row > self._next_row:
            tracker.deaf_until(first_row / LOG_RATE_HZ)
        if len(triggers_s) == 1 and tracker.hear_if_expected(triggers_s[0], now_s):
            heard, cycle = None, tracker.last_heard
        else:
            heard, cycle = list(map(tracker.hear, triggers_s)), tracker.cycle_at(now_s)
        self._cycle = cycle
        changed = cycle != before and cycle >= self._first
        try:
            if changed:
                setpoint = self._set_chamber(cycle)
        finally:
            if cycle >= self._first:
                onset_s = tracker.onset_s(cycle)
                into_s = now_s - onset_s if now_s > onset_s else 0.0
                bench_s, ends_s = self._onsets_s[cycle] + into_s, self._onsets_s[cycle + 1]
                self._bench_s = bench_s if bench_s < ends_s else ends_s
            if heard is None:
                self._log.onset(cycle, triggers_s[0])
            else:
                self._log_triggers(block, heard, before)
            self._keep(block)
        if changed:
            self._log.setpoint(cycle, setpoint, now_s)
            delay_s = into_s + backlog_s
            late = delay_s > self._late_s
            if late and cycle == tracker.last_heard:
                self._log.note("late_setpoint", f"sent {delay_s:.2f} s after its trigger", self._onsets_s[cycle])
            self._watch.check_chamber(None if late else setpoint)
            if (rows := self._rows.before(cycle, onset_s)) is not None:
                self._cycles.ended(cycle - 1, rows)
                self._drift.read(cycle - 1, rows, self._cycles.effort(cycle - 1))
            self._cycles.began(cycle)
        if self._progress and cycle >= self._first:
            pressures = self._watch.mask_cmh2o, self._watch.chamber_cmh2o
            self._progress(Progress(self._bench_s, self._onsets_s[-1], self._kinds[cycle], *pressures))

    def _log_triggers(self, block: Block, heard: list[Heard], before: int) -> None:
        for time_s, (cycle, slip_s, onsets) in zip(block.triggers_s, heard, strict=True):
            for onset in onsets.items():
                self._log.onset(*onset)
            if cycle is None:
                bench_s = max(time_s - self._tracker.onset_s(0), 0.0)
                self._log.note("extra_trigger", f"the edge at {time_s:.3f} s begins no cycle", bench_s)
            elif abs(slip_s) > self._settings.trigger_tolerance_s and before >= self._first:
                self._log.note("slipped_trigger", f"{slip_s:+.2f} s off the schedule", self._onsets_s[cycle])
        triggered = {cycle for each in heard for cycle in each.onsets}
        for cycle in range(before + 1, self._cycle + 1):
            if cycle not in triggered and not self._tracker.was_deaf_to(cycle):
                self._log.note("missed_trigger", f"no trigger for cycle {cycle}", self._onsets_s[cycle])

    def _keep(self, block: Block) -> None:
        first, samples, _, _ = block
        end = first + len(samples)
        if end > first or first > self._next_row:
            self._log.samples(first, samples)
            self._rows.hear(first, end, samples)
            self._next_row = end
        while self._retries:
            self._log.note("retry", self._retries.popleft(), self._bench_s)
        self._watch.check_samples(samples)

    def _check_lung(self) -> None:
        """Notice triggers that have stopped, and keep in touch with the lung, which only that link can stop."""
        tracker, settings, cycle = self._tracker, self._settings, self._cycle
        if cycle < self._first:
            if self._now_s - tracker.onset_s(self._first) > settings.start_timeout_s:
                raise self._no_triggers(f"none came within {settings.start_timeout_s:g} s of its start")
        elif cycle > tracker.last_heard and (missed := tracker.missed_at(self._now_s)):
            left_s = tracker.onset_s(self._end) - self._now_s
            if missed > settings.missed_triggers or (left_s > _LATE_S and not self._lung_is_running()):
                raise self._no_triggers(f"{missed} did not come")
        # Early in a cycle, a slow reply does not hold up the next setpoint.
        elif self._now_s - self._polled_s > self._poll_s and self._now_s - tracker.onset_s(cycle) < _LATE_S:
            self._lung_is_running()

    def _lung_is_running(self) -> bool:
        self._polled_s = self._now_s
        return self._interrupts.during(self._rig.lung.is_running)

    def _no_triggers(self, how: str) -> RigError:
        why = "is not playing"
        if self._lung_is_running():
            why = f"says it is playing{status_of(self._rig.lung)}, so check the trigger's cable"
        return RigError(f"the lung's triggers stopped at {self._bench_s:.0f} s: {how}; the lung {why}")
