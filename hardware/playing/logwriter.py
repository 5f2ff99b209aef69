"""Writing a run's folder. ``docs/formats.md`` describes it, and `hardware.playing.runlog` reads it."""

import errno
import json
import os
import shutil
import threading
import time
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hardware.errors import RigError, SetupError
from hardware.playing.log import Status, after_lost_rows
from hardware.playing.logpart import DRIFT_COLUMNS, SAMPLE_TYPE, efforts_path, part_paths
from hardware.playing.runlog import FORMAT_VERSION, Drift, Run, staged_schedule, with_faults
from hardware.protocols import LOG_RATE_HZ, RigKind
from polygraph.schedule import Order, Schedule

_DISK_FULL = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)
_SPARE_BYTES = 16_384
_SYNC_S = 5.0
_REPLACE_RETRIES = 40


class LogWriter:
    """A `Log` on disk. Appends one part to a run's log: the first, or one more after a break.

    Whatever a call is given is with the operating system when the call returns, so a killed process loses none of it.
    """

    def __init__(
        self, folder: Path, meta: dict[str, Any], first_cycle: int, rig_file: Mapping[str, Any] | None
    ) -> None:
        self.first_cycle = first_cycle
        self.earlier_drift: Drift | None = None
        self._folder, self._faults = folder, Counter[str](meta["faults"])
        self._rows = 0
        (folder / "log").mkdir(exist_ok=True)
        self._meta = meta | {"status": "running", "reason": None, "ended": None, "parts": meta["parts"] + 1}
        self._paths = [*part_paths(folder, self._meta["parts"])]
        if meta.get("patient") == "reacting":
            self._paths.append(efforts_path(folder, self._meta["parts"]))
        for path in self._paths:
            path.touch()
        # Disk space for the last run.json is reserved now, so that a run can still record that the disk is full.
        (folder / "run.json.last").write_bytes(b" " * (len(json.dumps(self._meta, indent=1)) + _SPARE_BYTES))
        self._write_meta(folder / "run.json.next")
        self._streams = [path.open("ab") for path in self._paths]
        self._lines, self._samples = self._streams[:2]
        software = version("apap-bench")
        self._line({"start": _now(), "first_cycle": first_cycle, "software_version": software, "rig_file": rig_file})
        self._closed = threading.Event()
        self._syncing = threading.Thread(target=self._sync, name="run log", daemon=True)
        self._syncing.start()

    @classmethod
    def begin(cls, folder: Path, schedule: Schedule, kind: RigKind, facts: Mapping[str, Any]) -> Self:
        """Start a run in a folder that holds none. ``facts`` go into ``run.json``."""
        if (folder / "run.json").exists() or (folder / "log").exists():
            raise SetupError(f"{folder}: already holds a run")
        meta = {
            "format_version": FORMAT_VERSION,
            "rig": kind,
            "status": "running",
            "reason": None,
            "started": _now(),
            "ended": None,
            "software_version": version("apap-bench"),
            **facts,
            "parts": 0,
            "log_bytes": {},
            "faults": {},
            "warnings": [],
        }
        with _writing(folder):
            schedule.save(folder / "schedule")
            return cls(folder, meta | _about(schedule), 0, facts.get("rig_file"))

    @classmethod
    def resume(cls, run: Run, schedule: Schedule, rig_file: Mapping[str, Any] | None = None) -> Self:
        """Go on from the cycle after the last one begun. ``schedule`` is the run's, or the same at another length."""
        first_cycle = min(run.cycles_begun, len(schedule.cycles) - 1)
        with _writing(run.folder):
            # run.json names one of the two schedules, and that one is whole at every moment.
            _adopt_staged(run.folder, run.schedule)
            if schedule.fingerprint != run.schedule.fingerprint:
                schedule.save(run.folder / "schedule.next")
            log = cls(
                run.folder, run.meta | _about(schedule) | {"format_version": FORMAT_VERSION}, first_cycle, rig_file
            )
            log.earlier_drift = run.drift
            _adopt_staged(run.folder, schedule)
        ending = "was killed" if run.meta["status"] == "running" else f"ended as {run.meta['status']}"
        log.note("break", f"resumed here after the run {ending}", schedule.bounds[first_cycle] / LOG_RATE_HZ)
        return log

    def samples(self, first: int, rows: NDArray[np.float32]) -> None:
        rows = after_lost_rows(first, rows, self._rows)
        self._append(self._samples, rows.astype(SAMPLE_TYPE, copy=False).tobytes())
        self._rows += len(rows)

    def onset(self, cycle: int, trigger_s: float | None) -> None:
        self._line({"cycle": cycle, "trigger_s": trigger_s})

    def setpoint(self, cycle: int, cmh2o: float, sent_s: float) -> None:
        self._line({"cycle": cycle, "setpoint_cmh2o": cmh2o, "sent_s": sent_s})

    def drift(self, cycle: int, reading_cmh2o: float, estimate: Drift) -> None:
        self._line({"cycle": cycle, **dict(zip(DRIFT_COLUMNS, (reading_cmh2o, *estimate), strict=True))})

    def patient(self, columns: Sequence[str]) -> None:
        self._line({"patient": list(columns)})

    def order(self, cycle: int, order: Order) -> None:
        self._append(self._streams[2], np.array([order.pmus_cmh2o, order.open_flow_lps], SAMPLE_TYPE).T.tobytes())
        self._line({"cycle": cycle, "order": [float(value) for value in (order.pch_cmh2o, *order.state)]})

    def withdraw(self, cycle: int) -> None:
        self._line({"withdrawn_from": cycle})

    def note(self, kind: str, text: str, bench_s: float) -> None:
        self._faults[kind] += 1
        self._line({"note": kind, "bench_s": round(float(bench_s), 3), "text": text})

    def close(self, status: Status, reason: str | None, device_report: Mapping[str, Any]) -> tuple[Status, str | None]:
        """End the log and set the status in ``run.json``. Return both as they stand, for closing can fail too."""
        self._closed.set()
        self._syncing.join()
        try:
            self._line({"stop": _now(), "status": status, "reason": reason, "device_report": device_report})
        except RigError as error:
            status, reason = "failed", reason if status == "failed" else str(error)
        for stream in reversed(self._streams):
            with suppress(OSError), stream:
                os.fsync(stream.fileno())
        self._meta |= {"status": status, "reason": reason, "ended": _now()}
        try:
            self._meta["log_bytes"] = self._meta["log_bytes"] | {path.name: path.stat().st_size for path in self._paths}
            self._write_meta(self._folder / "run.json.last")
        except OSError as error:
            return "failed", "; ".join(filter(None, [reason, f"run.json could not be written: {error.strerror}"]))
        return status, reason

    def _line(self, record: Mapping[str, Any]) -> None:
        self._append(self._lines, json.dumps(record).encode() + b"\n")

    def _append(self, stream: Any, data: bytes) -> None:
        try:
            stream.write(data)
            stream.flush()
        except OSError as error:
            raise _cannot_write(self._folder, error) from None

    def _sync(self) -> None:
        """Bound what a power cut can take. It can block for longer than a setpoint may wait, hence the thread."""
        while not self._closed.wait(_SYNC_S):
            for stream in reversed(self._streams):
                with suppress(OSError):
                    os.fsync(stream.fileno())

    def _write_meta(self, spare: Path) -> None:
        """Write over ``spare`` in place and rename it, so that no reader meets half a ``run.json``."""
        meta = with_faults(self._meta, self._faults)
        with spare.open("r+b" if spare.exists() else "wb") as stream:
            stream.write(json.dumps(meta, indent=1).encode() + b"\n")
            stream.truncate()
            os.fsync(stream.fileno())
        _replace(spare, self._folder / "run.json")


def _replace(new: Path, old: Path) -> None:
    """Windows refuses while someone reads the old file, so wait a little for them."""
    for _ in range(_REPLACE_RETRIES):
        with suppress(PermissionError):
            new.replace(old)
            return
        time.sleep(0.05)
    new.replace(old)


def _adopt_staged(folder: Path, schedule: Schedule) -> None:
    if staged_schedule(folder, schedule.fingerprint):
        with suppress(FileNotFoundError):
            shutil.rmtree(folder / "schedule")
        (folder / "schedule.next").rename(folder / "schedule")


def _about(schedule: Schedule) -> dict[str, Any]:
    return {
        "source": {key: schedule.source.get(key) for key in ("name", "sha256", "origin")},
        "patient": "recorded" if schedule.patient is None else "reacting",
        "schedule_fingerprint": schedule.fingerprint,
        "duration_s": schedule.duration_s,
        "cycles": len(schedule.cycles),
        "settings": schedule.settings,
    }


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _DISK_FULL:
            raise
        raise _cannot_write(folder, error) from None


def _cannot_write(folder: Path, error: OSError) -> RigError:
    cause = f"the disk is full ({error.strerror})" if error.errno in _DISK_FULL else error.strerror
    return RigError(f"{folder}: cannot write the log: {cause}")


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")
