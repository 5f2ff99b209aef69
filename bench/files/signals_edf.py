"""A run's signals as EDF+, for the viewers that sleep labs have."""

import math
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from edfio import Edf, EdfAnnotation, EdfSignal, Recording
from numpy.typing import NDArray

from hardware.playing.runlog import Run
from polygraph.schedule import RATE_HZ
from polygraph.scoring.analysis.spans import runs

_DIGITAL_RANGE = (-32767, 32767)  # symmetric, so that zero stays zero


def write_signals_edf(
    run: Run, residual_events: pd.DataFrame, body: tuple[NDArray[np.float64], pd.DataFrame] | None, path: Path
) -> None:
    """Write the run as far as it got, in whole seconds, with events, faults and breaks as annotations.

    EDF has no value for a missing sample. One that was not logged is written as 0, with 0 in the channel ``Logged``
    and under an annotation. ``body`` is a reacting patient's SpO2 and arousals.
    """
    schedule = run.schedule
    logged = np.isfinite(run.flow_lps + run.pressure_cmh2o + run.chamber_cmh2o)
    reached = int(np.max(np.flatnonzero(logged), initial=0)) + 1
    size = round(math.ceil(reached / RATE_HZ) * RATE_HZ)
    setpoints = np.repeat(run.setpoints_cmh2o, np.diff(schedule.bounds))
    measured = f"measured on the {run.meta['rig']}"
    channels = [
        ("Flow", "L/s", run.flow_lps, measured),
        ("Source flow", "L/s", schedule.source_flow_lps, "from the source"),
        ("Pressure", "cmH2O", run.pressure_cmh2o, measured),
        ("Chamber", "cmH2O", run.chamber_cmh2o, measured),
        ("Chamber setpoint", "cmH2O", setpoints, "as sent, corrected for drift"),
        ("Pmus", "cmH2O", schedule.pmus_cmh2o, "planned"),
        ("Logged", "", logged.astype(float), "1 where the rig's signals were logged"),
    ]
    if body is not None:
        channels.append(("SpO2", "%", body[0], "modelled"))
    signals = [_signal(label, unit, _fill(values, size), origin) for label, unit, values, origin in channels]

    lost_s = runs(_fill(logged, size) == 0) / RATE_HZ
    marks = [
        *((event.bench_onset_s, event.duration_s, event.type) for event in schedule.events.itertuples()),
        *((event.onset_s, event.duration_s, f"residual {event.type}") for event in residual_events.itertuples()),
        *((each.onset_s, each.duration_s, "modelled arousal") for each in (body[1].itertuples() if body else ())),
        *((cut.bench_onset_s, None, "source time left out") for cut in schedule.left_out.itertuples()),
        *((leak.bench_onset_s, leak.duration_s, "mask leak") for leak in schedule.leaks.itertuples()),
        *((note.bench_s, None, note.kind) for note in _one_a_second(run.notes).itertuples()),
        *((start_s, stop_s - start_s, "not logged") for start_s, stop_s in lost_s),
    ]
    end_s = size / RATE_HZ
    annotations = [
        EdfAnnotation(round(float(onset_s), 2), duration_s and round(float(min(duration_s, end_s - onset_s)), 2), text)
        for onset_s, duration_s, text in marks
        if 0 <= onset_s < end_s
    ]
    started = datetime.fromisoformat(run.meta["started"]).astimezone()
    recording = Recording(startdate=started.date(), equipment_code=f"apap-bench_{run.meta['rig']}")
    starttime = started.time().replace(microsecond=0)
    Edf(signals, recording=recording, starttime=starttime, data_record_duration=1, annotations=annotations).write(path)


def _fill(values: NDArray, size: int) -> NDArray[np.float64]:
    known = np.nan_to_num(values[:size].astype(float), posinf=0.0, neginf=0.0)
    return np.pad(known, (0, size - len(known)))


def _signal(label: str, unit: str, values: NDArray[np.float64], origin: str) -> EdfSignal:
    reach = max(math.ceil(np.abs(values).max()), 1)
    return EdfSignal(
        values,
        RATE_HZ,
        label=label,
        transducer_type=origin,
        physical_dimension=unit,
        physical_range=(-reach, reach),
        digital_range=_DIGITAL_RANGE,
    )


def _one_a_second(notes: pd.DataFrame) -> pd.DataFrame:
    """Every record is as large as the one with most annotations, so a burst of bounces would swell the whole file."""
    return notes[~notes.assign(second=notes["bench_s"] // 1).duplicated(["kind", "second"])]
