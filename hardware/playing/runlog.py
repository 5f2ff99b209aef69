"""Reading a run: its log, put on the schedule's clock. ``docs/formats.md`` describes the files."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hardware.errors import SetupError
from hardware.playing.cutting import cut_at_triggers
from hardware.playing.logpart import DRIFT_COLUMNS, Part, read_part
from hardware.protocols import CHANNELS, LOG_RATE_HZ, RigKind
from polygraph.calibration import read_versioned
from polygraph.schedule import Schedule

# Version 2 may hold a reacting patient's orders, and version 3 the tube's drift.
FORMAT_VERSION = 3
LOG_FILES = ("run.json", "run.json.next", "run.json.last", "schedule", "schedule.next", "log")

_STATUSES = ("running", "completed", "aborted", "failed")
_PAUSES = ("script", "restart")
_FAULTS = {
    "missed_trigger": "Missed triggers: {}. The chamber was set by the clock for those cycles.",
    "extra_trigger": "Doubled or bouncing triggers: {}. They were ignored.",
    "slipped_trigger": "Triggers off the schedule's time: {}. The chamber followed the lung.",
    "late_setpoint": "Setpoints sent late: {}. The computer did not keep up with the lung.",
    "lost_samples": "Stretches of lost samples: {}. They are left empty.",
    "retry": "Instrument faults that needed a retry: {}.",
    "script": "Pauses in which the lung loaded its next script: {}. The device sensed no flow in them.",
    "restart": "Restarts of a lung that was not sent its next breath in time: {}. The device sensed repeated breaths "
    "and then no flow.",
    "smaller_breath": "Breaths played smaller than ordered, to stay within the rig's limits: {}.",
    "drift_limit": "The tube drifted further than the chamber is corrected for (watch.drift_limit_cmh2o), so the "
    "airway was not the planned one. Calibrate the rig again.",
    "break": "Breaks after which the run was resumed: {}. The device's night was interrupted.",
}


class Drift(NamedTuple):
    """An estimate of the rise in the tube's closing pressure since calibration, and its standard deviation."""

    cmh2o: float
    sd_cmh2o: float


@dataclass(frozen=True)
class Run:
    """What a rig did with a schedule.

    ``flow_lps``, ``pressure_cmh2o``, ``chamber_cmh2o``
        At 20 Hz, sample for sample with the schedule's waveforms: each cycle is cut from the log at its trigger. NaN
        where samples were lost or nothing was played.
    ``meta``
        The contents of ``run.json``.
    ``cycles``
        The schedule's, with ``part`` (of the log; 0 if never begun), ``played`` (logged whole) and ``trigger_s`` (on
        that part's acquisition clock; NaN if none came). A reacting patient adds its own account of each cycle.
        ``drift_reading_cmh2o`` is the tube's drift as a flow-limited cycle showed it, ``tube_drift_cmh2o`` and
        ``tube_drift_sd_cmh2o`` the estimate so far, and ``drift_correction_cmh2o`` what was added to ``pch_cmh2o``.
    ``schedule``
        As it was played: with a reacting patient, the efforts and setpoints are those that it decided, and the trace
        ``open_flow_lps`` is what they would have drawn through an open airway.
    ``notes``
        ``bench_s, kind, text`` of each fault and break.
    ``device_report``
        A virtual device's own account: ``events``, on the schedule's clock. Empty for any other device.
    """

    folder: Path
    meta: dict[str, Any]
    schedule: Schedule = field(repr=False)
    flow_lps: NDArray[np.float64] = field(repr=False)
    pressure_cmh2o: NDArray[np.float64] = field(repr=False)
    chamber_cmh2o: NDArray[np.float64] = field(repr=False)
    cycles: pd.DataFrame = field(repr=False)
    notes: pd.DataFrame = field(repr=False)
    device_report: dict[str, Any] = field(repr=False)

    @property
    def cycles_begun(self) -> int:
        """How far into the schedule's cycles the run got."""
        return int(np.max(np.flatnonzero(self.cycles["part"]), initial=-1)) + 1

    @property
    def setpoints_cmh2o(self) -> NDArray[np.float64]:
        """Each cycle's setpoint as it was sent to the chamber, corrected for the tube's drift."""
        return (self.cycles["pch_cmh2o"] + self.cycles.get("drift_correction_cmh2o", 0.0)).to_numpy(float)

    @property
    def drift(self) -> Drift | None:
        """The last estimate of the tube's drift, or None if no breath showed it."""
        known = self.cycles.reindex(columns=DRIFT_COLUMNS[1:]).dropna()
        return Drift(*known.iloc[-1].tolist()) if len(known) else None


def with_faults(meta: dict[str, Any], counts: Mapping[str, int]) -> dict[str, Any]:
    """Return the contents of ``run.json`` with a count of each type of note, and a warning for it."""
    warnings = [words.format(counts[note_type]) for note_type, words in _FAULTS.items() if counts.get(note_type)]
    return meta | {"faults": dict(counts), "warnings": [*meta.get("notices", ()), *warnings]}


def read_meta(folder: Path) -> dict[str, Any]:
    """Read ``run.json`` alone."""
    if not (folder / "run.json").is_file():
        raise SetupError(f"{folder}: not a run: {'it holds no run.json' if folder.exists() else 'no such folder'}")
    meta = read_versioned(folder / "run.json", "run", FORMAT_VERSION)
    for key, allowed in (("rig", get_args(RigKind)), ("status", _STATUSES)):
        if meta.get(key) not in allowed:
            raise SetupError(f"{folder / 'run.json'}: {key} should be one of {', '.join(allowed)}")
    for key, expected in (("parts", int), ("log_bytes", dict), ("started", str)):
        if not isinstance(meta.get(key), expected):
            raise SetupError(f"{folder / 'run.json'}: {key} is missing or damaged")
    return meta


def staged_schedule(folder: Path, fingerprint: object) -> Schedule | None:
    """Return the run's schedule if a kill left it in ``schedule.next``, on its way to replace one of another length."""
    with suppress(ValueError):
        if (staged := Schedule.load(folder / "schedule.next")).fingerprint == fingerprint:
            return staged
    return None


def read_run(folder: str | Path) -> Run:
    """Read a run of any released format version, as far as it got. It may still be playing, or have been killed."""
    folder = Path(folder)
    meta = read_meta(folder)
    fingerprint = meta.get("schedule_fingerprint")
    schedule = staged_schedule(folder, fingerprint) or Schedule.load(folder / "schedule")
    if schedule.fingerprint != fingerprint:
        raise SetupError(f"{folder / 'schedule'}: this is not the schedule that the run played; it has been changed")
    parts = (read_part(folder, number, schedule, meta["log_bytes"]) for number in range(1, meta["parts"] + 1))
    return assemble(folder, meta, schedule, list(parts))


def assemble(folder: Path, meta: dict[str, Any], schedule: Schedule, parts: Sequence[Part]) -> Run:
    """Put the parts of a log on the schedule's clock."""
    bounds, count = schedule.bounds, len(schedule.cycles)
    signals = np.full((len(CHANNELS), bounds[-1]), np.nan)
    part_of, trigger_s = np.zeros(count, int), np.full(count, np.nan)
    notes, reports = [], []

    for number, part in enumerate(parts, 1):
        notes += part.notes
        if part.device_events is not None:
            began_s = float(bounds[part.first_cycle] / LOG_RATE_HZ)
            reports.append([event | {"onset_s": event["onset_s"] + began_s} for event in part.device_events])
        if part.triggers_s:
            begun = slice(part.first_cycle, max(part.last_cycle, *part.triggers_s) + 1)
            part_of[begun] = number
            trigger_s[begun] = [part.triggers_s.get(cycle, np.nan) for cycle in range(begun.start, begun.stop)]
            edges = bounds[begun.start : begun.stop + 1]
            pauses = [round(bench_s * LOG_RATE_HZ) for bench_s, note_type, _ in part.notes if note_type in _PAUSES]
            scripts = np.searchsorted(pauses, edges[:-1], side="right")
            signals[:, edges[0] : edges[-1]] = cut_at_triggers(part.samples, edges, trigger_s[begun], scripts)

    played = np.logical_and.reduceat(np.isfinite(signals[0]), bounds[:-1])
    schedule, states = _as_played(schedule, parts) if schedule.patient else (schedule, {})
    added = {"part": part_of, "played": played, "trigger_s": trigger_s, **_drift_columns(schedule, parts, part_of > 0)}
    return Run(
        folder=folder,
        meta=with_faults(meta, Counter(note_type for _, note_type, _ in notes)),
        schedule=schedule,
        flow_lps=signals[0],
        pressure_cmh2o=signals[1],
        chamber_cmh2o=signals[2],
        cycles=pd.DataFrame({**dict(schedule.cycles.items()), **added, **states}),
        notes=pd.DataFrame(notes, columns=["bench_s", "kind", "text"]),
        device_report={"events": [event for events in reports for event in events]} if reports else {},
    )


def _drift_columns(schedule: Schedule, parts: Sequence[Part], begun: NDArray[np.bool_]) -> dict[str, NDArray]:
    planned = schedule.cycles["pch_cmh2o"].to_numpy(float)
    sent, drifts = planned.copy(), np.full((len(planned), len(DRIFT_COLUMNS)), np.nan)
    for part in parts:
        sent[list(part.setpoints)] = list(part.setpoints.values())
        if part.drifts:
            drifts[list(part.drifts)] = list(part.drifts.values())
    last_read = np.maximum.accumulate(np.where(np.isnan(drifts[:, 0]), 0, np.arange(len(drifts))))
    drifts[:, 1:] = drifts[last_read, 1:]
    drifts[~begun] = np.nan
    columns = dict(zip(DRIFT_COLUMNS, drifts.T.round(3), strict=True))
    return columns | {"drift_correction_cmh2o": np.where(begun, sent - planned, 0.0).round(3) + 0.0}


def _as_played(schedule: Schedule, parts: Sequence[Part]) -> tuple[Schedule, dict[str, NDArray[np.float64]]]:
    """Put a reacting patient's orders in place of the schedule's. Return it with the patient's state in each cycle."""
    bounds, setpoints = schedule.bounds, schedule.cycles["pch_cmh2o"].to_numpy(float, copy=True)
    pmus, open_flow = schedule.pmus_cmh2o.copy(), schedule.traces["planned_flow_lps"].copy()
    states: dict[str, NDArray[np.float64]] = {}
    for part in (part for part in parts if part.orders):
        rows = slice(part.first_cycle, part.first_cycle + len(part.orders))
        start, stop = bounds[rows.start], bounds[rows.stop]
        pmus[start:stop], open_flow[start:stop] = part.efforts[: stop - start].T
        setpoints[rows], *columns = np.array(part.orders, float).T
        for name, values in zip(part.columns, columns, strict=True):
            states.setdefault(name, np.full(len(setpoints), np.nan))[rows] = values
    peaks = np.minimum.reduceat(pmus, bounds[:-1]).round(3)
    cycles = schedule.cycles.assign(pmus_peak_cmh2o=peaks, pch_cmh2o=setpoints)
    return replace(
        schedule, cycles=cycles, pmus_cmh2o=pmus, traces=schedule.traces | {"open_flow_lps": open_flow}
    ), states
