"""What the player tells a run's log, and a log that stays in memory for runs of which only the outcomes are kept."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from hardware.errors import RigError
from hardware.playing.logpart import SAMPLE_TYPE, Part
from hardware.playing.runlog import Drift, Run, assemble
from hardware.protocols import CHANNELS, RigKind
from polygraph.schedule import Order, Schedule

Status = Literal["completed", "aborted", "failed"]
NOWHERE = Path(os.devnull)


class Log(Protocol):
    """``earlier_drift`` is the estimate that a resumed run had reached."""

    first_cycle: int
    earlier_drift: Drift | None

    def samples(self, first: int, rows: NDArray[np.float32]) -> None:
        """Append rows of `CHANNELS`, of which the first is row ``first`` of the acquisition."""

    def onset(self, cycle: int, trigger_s: float | None) -> None:
        """Say which trigger began a cycle. A later word on the same cycle overrules this one."""

    def setpoint(self, cycle: int, cmh2o: float, sent_s: float) -> None:
        """Say that a cycle's setpoint was taken."""

    def drift(self, cycle: int, reading_cmh2o: float, estimate: Drift) -> None:
        """Keep what a cycle showed of the tube's drift, and the estimate after it."""

    def patient(self, columns: Sequence[str]) -> None:
        """Name the values of the ``state`` in a reacting patient's orders."""

    def order(self, cycle: int, order: Order) -> None:
        """Keep a reacting patient's next cycle, as the lung will play it."""

    def withdraw(self, cycle: int) -> None:
        """Say that the cycles from this one on, begun or not, are still to be played."""

    def note(self, kind: str, text: str, bench_s: float) -> None:
        """Record a fault or a break, at a time on the schedule's clock."""

    def close(self, status: Status, reason: str | None, device_report: Mapping[str, Any]) -> tuple[Status, str | None]:
        """End the log. Return the status and the reason as they stand, for closing can fail too."""


def after_lost_rows(first: int, rows: NDArray[np.float32], kept: int) -> NDArray[np.float32]:
    """Put NaN in place of the rows that were lost since the last one ``kept``, so that a row's place is its time."""
    if first < kept:
        raise RigError(f"the acquisition's clock went back from sample {kept} to {first}")
    if first > kept:
        return np.concatenate([np.full((first - kept, len(CHANNELS)), np.nan, np.float32), rows])
    return rows


class MemoryLog:
    """Gives the very run that a folder's log would."""

    first_cycle = 0
    earlier_drift: Drift | None = None

    def __init__(self, schedule: Schedule, kind: RigKind, facts: Mapping[str, Any]) -> None:
        self._schedule, self._meta = schedule, {"rig": kind, "status": "running", **facts}
        self._part = Part(np.empty((0, len(CHANNELS)), SAMPLE_TYPE))
        self._blocks, self._rows = [self._part.samples], 0
        self._played: list[NDArray[np.float64]] = []
        self._open: list[NDArray[np.float64]] = []

    def samples(self, first: int, rows: NDArray[np.float32]) -> None:
        self._blocks.append(after_lost_rows(first, rows, self._rows))
        self._rows = first + len(rows)

    def onset(self, cycle: int, trigger_s: float | None) -> None:
        self._part.onset(cycle, trigger_s)

    def setpoint(self, cycle: int, cmh2o: float, sent_s: float) -> None:
        self._part.setpoint(cycle, cmh2o)

    def drift(self, cycle: int, reading_cmh2o: float, estimate: Drift) -> None:
        self._part.drifts[cycle] = (reading_cmh2o, *estimate)

    def patient(self, columns: Sequence[str]) -> None:
        self._part.columns = list(columns)

    def order(self, cycle: int, order: Order) -> None:
        setpoint, pmus, open_flow, state = order
        self._part.orders.append((setpoint, *state))
        self._played.append(pmus)
        self._open.append(open_flow)

    def withdraw(self, cycle: int) -> None:
        self._part.withdraw(cycle)

    def note(self, kind: str, text: str, bench_s: float) -> None:
        self._part.notes.append((round(float(bench_s), 3), kind, text))

    def close(self, status: Status, reason: str | None, device_report: Mapping[str, Any]) -> tuple[Status, str | None]:
        self._meta |= {"status": status, "reason": reason}
        self._part.device_events = device_report.get("events")
        return status, reason

    def run(self) -> Run:
        """Return the run. Its ``folder`` is `NOWHERE`."""
        self._part.samples = np.concatenate(self._blocks)
        if self._played:
            self._part.efforts = np.array([np.concatenate(self._played), np.concatenate(self._open)], SAMPLE_TYPE).T
        return assemble(NOWHERE, self._meta, self._schedule, [self._part])
