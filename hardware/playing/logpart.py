"""One part of a run's log, from a start of the lung to its stop: its files, and reading them."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hardware.errors import SetupError
from hardware.protocols import CHANNELS
from polygraph.schedule import Schedule

SAMPLE_TYPE = np.dtype("<f4")
DRIFT_COLUMNS = ["drift_reading_cmh2o", "tube_drift_cmh2o", "tube_drift_sd_cmh2o"]


@dataclass
class Part:
    """The log from one start of the lung to its stop."""

    samples: NDArray[np.float32]
    first_cycle: int = 0
    last_cycle: int = -1
    triggers_s: dict[int, float] = field(default_factory=dict)
    setpoints: dict[int, float] = field(default_factory=dict)
    # For each cycle that showed the tube's drift: its reading, and then the estimate and its SD.
    drifts: dict[int, tuple[float, ...]] = field(default_factory=dict)
    notes: list[tuple[float, str, str]] = field(default_factory=list)
    device_events: list[dict[str, Any]] | None = None
    # A reacting patient's cycles from the first on: each one's setpoint and state, and its effort and open flow.
    columns: list[str] = field(default_factory=list)
    orders: list[Sequence[float]] = field(default_factory=list)
    efforts: NDArray[np.float32] = field(default_factory=lambda: np.empty((0, 2), SAMPLE_TYPE))

    def onset(self, cycle: int, trigger_s: float | None) -> None:
        if trigger_s is None:
            del self.triggers_s[cycle]
        else:
            self.triggers_s[cycle] = float(trigger_s)

    def setpoint(self, cycle: int, cmh2o: float) -> None:
        self.last_cycle, self.setpoints[cycle] = cycle, cmh2o

    def withdraw(self, cycle: int) -> None:
        self.triggers_s = {earlier: time_s for earlier, time_s in self.triggers_s.items() if earlier < cycle}
        self.last_cycle = min(self.last_cycle, cycle - 1)


def part_paths(folder: Path, number: int) -> tuple[Path, Path]:
    """Return the lines and the samples of a part of the log. Parts count from 1."""
    return folder / "log" / f"{number:03d}.jsonl", folder / "log" / f"{number:03d}.f32"


def efforts_path(folder: Path, number: int) -> Path:
    return folder / "log" / f"{number:03d}.efforts.f32"


def read_part(folder: Path, number: int, schedule: Schedule, sizes: Mapping[str, int]) -> Part:
    """Read a part. A kill or a full disk may have torn its last line and its last row, which are dropped."""
    lines_path, samples_path = part_paths(folder, number)
    orders = [efforts_path(folder, number)] if schedule.patient else []
    try:
        for path in (lines_path, samples_path, *orders):
            if path.stat().st_size < sizes.get(path.name, 0):
                raise SetupError(f"{path}: the log is damaged: this file has been cut off since the run wrote it")
        lines, values = lines_path.read_bytes().split(b"\n")[:-1], np.fromfile(samples_path, SAMPLE_TYPE)
        efforts = np.fromfile(orders[0], SAMPLE_TYPE) if orders else np.empty(0, SAMPLE_TYPE)
    except OSError as error:
        raise SetupError(f"{error.filename}: cannot read the run's log: {error.strerror}") from None
    rows = values[: len(values) - len(values) % len(CHANNELS)].reshape(-1, len(CHANNELS))
    if samples_path.name not in sizes:
        # After a power cut, a file can end in zeros that were never written.
        rows = rows[: np.max(np.flatnonzero(rows.any(axis=1)), initial=-1) + 1]
    part = Part(rows, efforts=efforts[: len(efforts) // 2 * 2].reshape(-1, 2))
    for at, line in enumerate(lines, 1):
        try:
            _take(part, json.loads(line), len(schedule.cycles))
        except (ValueError, KeyError, TypeError, AttributeError):
            raise SetupError(f"{lines_path}: the log is damaged at line {at}") from None
    whole = np.searchsorted(schedule.bounds, schedule.bounds[part.first_cycle] + len(part.efforts), side="right") - 1
    del part.orders[whole - part.first_cycle :]
    return part


def _take(part: Part, record: dict[str, Any], cycles: int) -> None:
    if "cycle" in record:
        cycle = int(record["cycle"])
        if not part.first_cycle <= cycle < cycles:
            raise ValueError
        if "setpoint_cmh2o" in record:
            part.setpoint(cycle, float(record["setpoint_cmh2o"]))
        elif DRIFT_COLUMNS[0] in record:
            part.drifts[cycle] = tuple(float(record[name]) for name in DRIFT_COLUMNS)
        elif "order" in record:
            if cycle != part.first_cycle + len(part.orders) or len(record["order"]) != 1 + len(part.columns):
                raise ValueError
            part.orders.append([float(value) for value in record["order"]])
        else:
            part.onset(cycle, record["trigger_s"])
    elif "withdrawn_from" in record:
        part.withdraw(int(record["withdrawn_from"]))
    elif "patient" in record:
        part.columns = [str(name) for name in record["patient"]]
    elif "note" in record:
        part.notes.append((float(record["bench_s"]), record["note"], record["text"]))
    elif "start" in record:
        part.first_cycle = range(cycles).index(record["first_cycle"])
    elif "stop" in record:
        part.device_events = record["device_report"].get("events")
