"""The player: how a run begins, and the one exit path that leaves the rig safe."""

import gc
import logging
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hardware.errors import DeviceError, RigError, SetupError
from hardware.playing.cycles import Sleeper, require_playable
from hardware.playing.interrupts import Interrupts
from hardware.playing.limits import check_schedule
from hardware.playing.locks import folder_lock
from hardware.playing.log import Log, MemoryLog, Status
from hardware.playing.logwriter import LogWriter
from hardware.playing.playback import OnProgress, Playback, Progress
from hardware.playing.prompted import PromptedLung, PromptedPlayback
from hardware.playing.runlog import Run, read_run
from hardware.protocols import Rig, status_of
from polygraph.schedule import Schedule

__all__ = ["OnProgress", "Progress", "make_safe", "play", "play_in_memory", "play_to_folder", "require_idle"]

Step = Callable[[], None]


def play_to_folder(
    schedule: Schedule,
    rig: Rig,
    folder: Path,
    *,
    facts: Mapping[str, Any] | None = None,
    progress: OnProgress | None = None,
    sleeper: Sleeper | None = None,
) -> Run:
    """Check a schedule, `play` it into a new run's folder, and return the run. ``facts`` go into ``run.json``."""
    check_schedule(schedule, rig.limits, rig.kind)
    with folder_lock(folder):
        require_idle(rig)
        play(schedule, rig, lambda: LogWriter.begin(folder, schedule, rig.kind, facts or {}), progress, sleeper)
        return read_run(folder)


def play_in_memory(
    schedule: Schedule, rig: Rig, *, facts: Mapping[str, Any] | None = None, sleeper: Sleeper | None = None
) -> Run:
    """`play` a checked schedule and return the run, of which nothing is written."""
    log = MemoryLog(schedule, rig.kind, facts or {})
    play(schedule, rig, lambda: log, sleeper=sleeper)
    return log.run()


def require_idle(rig: Rig) -> None:
    """Refuse a lung that is playing: it may be another computer's run, which no lock here would show."""
    if rig.lung.is_running():
        raise SetupError(
            f"the rig is in use: the lung is already playing{status_of(rig.lung)}. If its run was killed, replay with "
            "--resume goes on with it, and replay with --force stops it and starts anew"
        )


def make_safe(stop_lung: Step, vent: Step, stop_sampling: Step) -> list[str]:
    """Take each step, whatever became of the others. Return what failed."""
    steps = (
        (stop_lung, "THE LUNG MAY STILL BE RUNNING, stop it by hand"),
        (vent, "THE CHAMBER MAY STILL BE UNDER PRESSURE, vent it by hand"),
        (stop_sampling, "the acquisition did not stop"),
    )
    failures = []
    for step, consequence in steps:
        try:
            step()
        except BaseException as error:
            failures.append(f"{consequence} ({_cause(error)})")
    return failures


def play(
    schedule: Schedule,
    rig: Rig,
    open_log: Callable[[], Log],
    progress: OnProgress | None = None,
    sleeper: Sleeper | None = None,
) -> None:
    """Play a checked schedule from the log's first cycle on. ``sleeper`` plays its reacting patient, if it has one.

    However it ends, the rig is made safe and then the log is closed with a status and a reason. A run that failed
    then raises `RigError`, and one that was aborted by Ctrl+C or SIGTERM raises KeyboardInterrupt, as does one that
    completed just as the signal came. ``progress`` is called between setpoints, so it must not block.
    """
    require_playable(schedule, rig.lung, sleeper)
    retries = deque[str]()
    with Interrupts() as interrupts, _in_real_time(retries):
        log = open_log()
        status: Status = "completed"
        reasons: list[str] = []
        ending: BaseException | None = None
        report: Mapping[str, Any] = {}
        try:
            playback = PromptedPlayback if sleeper is not None and isinstance(rig.lung, PromptedLung) else Playback
            playback(schedule, rig, log, interrupts, retries, progress, sleeper).run()
        except BaseException as error:
            ending, status = error, "failed" if isinstance(error, Exception) else "aborted"
            reasons.append(_cause(error))
        failures = make_safe(rig.lung.stop, rig.chamber.vent, rig.acquisition.stop)
        device_at_fault = not failures and isinstance(ending, DeviceError)
        try:
            report = rig.device_report()
        except Exception as error:
            device_at_fault |= not failures and ending is None
            failures.append(f"the device's own report cannot be read ({_cause(error)})")
        status, reason = log.close("failed" if failures else status, "; ".join(reasons + failures) or None, report)
        if status == "completed":
            interrupts.check()
    if ending is not None and (status == "aborted" or (isinstance(ending, SetupError) and not failures)):
        raise ending
    if status == "failed":
        raise (DeviceError if device_at_fault else RigError)(reason) from ending


def _cause(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return f"interrupted by {str(error) or 'SIGINT'}"
    return str(error) if isinstance(error, RigError | SetupError) else f"{type(error).__name__}: {error}"


@contextmanager
def _in_real_time(retries: deque[str]) -> Iterator[None]:
    """Gather what the drivers say about faults that they got over, and keep the garbage collector's pauses short.

    A full collection of all that was imported and planned takes several times what a setpoint may wait.
    """

    class Gather(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            retries.append(record.getMessage())

    drivers, gather = logging.getLogger("hardware.drivers"), Gather(logging.WARNING)
    frozen_already = gc.get_freeze_count() > 0
    drivers.addHandler(gather)
    gc.freeze()
    try:
        yield
    finally:
        drivers.removeHandler(gather)
        if not frozen_already:
            gc.unfreeze()
