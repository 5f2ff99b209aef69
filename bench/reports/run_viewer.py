"""A run in the night viewer: what was asked of the rig and what it logged, on the bench's clock."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bench.measures.outcomes.body import Body
from bench.measures.outcomes.leak import leak_lpm
from bench.measures.pressure import PRESSURE_MEAN_S
from bench.reports.palette import BLUE, GREEN, GREY, INK, PURPLE, SKY, VERMILION
from bench.reports.patient import arousal_rows, body_lanes
from bench.reports.viewer import Lane, Row, Trace, Viewer, event_rows, patient_lanes, spans
from hardware.playing.runlog import Run
from polygraph.recording import Floats
from polygraph.schedule import RATE_HZ
from polygraph.scoring.analysis.spans import runs

BENCH_AXIS = "Time on the bench"


def run_viewer(
    run: Run,
    rows: Sequence[Row],
    onsets_s: tuple[Sequence[float] | Floats, Sequence[float] | Floats] = ((), ()),
    *,
    events: pd.DataFrame | None = None,
    pressures: Sequence[Trace] = (),
    body: Body | None = None,
) -> Viewer:
    """Return a viewer with ``rows`` under the source's ``events``, and dots at the source's and the bench's onsets."""
    schedule, traces = run.schedule, run.schedule.traces.get
    setpoints = np.repeat(run.setpoints_cmh2o, np.diff(schedule.bounds))
    flows = [
        Trace("Source", INK, schedule.source_flow_lps, dots_s=onsets_s[0]),
        Trace("Bench", VERMILION, run.flow_lps, dots_s=onsets_s[1]),
    ]
    chamber = [Trace("Setpoint", GREY, setpoints, dashed=True), Trace("Measured", PURPLE, run.chamber_cmh2o)]
    level = pd.Series(run.pressure_cmh2o).rolling(round(PRESSURE_MEAN_S * RATE_HZ), center=True, min_periods=1).mean()
    each_second = level.where(np.isfinite(run.pressure_cmh2o)).to_numpy()[:: round(RATE_HZ)]
    mask = [
        Trace("At the mask", SKY, run.pressure_cmh2o),
        Trace(f"{PRESSURE_MEAN_S:g} s mean", INK, each_second, 1.0),
        *pressures,
    ]
    lanes = [
        Lane("Flow", "L/s", flows, 130, least_span=0.4),
        Lane("Device pressure", "cmH₂O", mask, 100, least_span=3, slow=True),
        *_leak_lanes(run),
        *(body_lanes(body, schedule) if body else ()),
        Lane("ΔPmus", "cmH₂O", [Trace("", INK, schedule.pmus_cmh2o)], 64, least_span=5),
        Lane("Chamber", "cmH₂O", chamber, 72, least_span=5, slow=True),
        *_drift_lanes(run),
        *patient_lanes(traces("thorax"), traces("abdomen"), None if body else traces("spo2"), whose="Source "),
    ]
    source = event_rows(schedule.events if events is None else events, "Source", onset="bench_onset_s", shade=True)
    return Viewer(
        schedule.duration_s, BENCH_AXIS, [*source, *rows, *(arousal_rows(body) if body else ()), *_breaks(run)], lanes
    )


def notes(run: Run) -> pd.DataFrame:
    """Return the log's faults and breaks as spans that take no time."""
    return run.notes.rename(columns={"bench_s": "onset_s"}).assign(duration_s=0.0)


def _leak_lanes(run: Run) -> list[Lane]:
    leak = leak_lpm(run)
    if leak is None or not (leak > 0).any():
        return []
    return [Lane("Mask leak", "L/min", [Trace("", BLUE, leak, 1.0)], 56, least_span=10, slow=True)]


def _drift_lanes(run: Run) -> list[Lane]:
    """Show the correction as the flow-limited breaths met it: a chamber at its lowest cannot be corrected further."""
    if run.drift is None:
        return []
    cycles = run.cycles
    estimate, read = cycles["tube_drift_cmh2o"], cycles["drift_reading_cmh2o"].notna()
    corrected = -cycles["drift_correction_cmh2o"].where(read).ffill().where(estimate.notna())
    each_second = np.searchsorted(cycles["bench_onset_s"], np.arange(run.schedule.duration_s), side="right") - 1
    traces = [
        Trace("Estimate", INK, estimate.to_numpy()[each_second], 1.0),
        Trace("Corrected for", GREEN, corrected.to_numpy()[each_second], 1.0, dashed=True),
    ]
    return [Lane("Tube drift", "cmH₂O", traces, 64, least_span=1, slow=True)]


def _breaks(run: Run) -> list[Row]:
    """Left-out time takes none on the bench, so it shows as the place where the night was cut."""
    left_out = run.schedule.left_out
    cuts = [
        (row.bench_onset_s, 0.0, f"{row.duration_s:.0f} s of the source left out here: {row.reason}")
        for row in left_out.itertuples()
    ]
    edges_s = runs(np.isnan(run.flow_lps)) / RATE_HZ
    lost = [(start, stop - start, "Not logged") for start, stop in edges_s if stop - start >= 0.5]
    return [
        Row("Left-out time (cut)", GREY, cuts, group="Bench"),
        Row("Mask leak", BLUE, spans(run.schedule.leaks, "Mask leak", "bench_onset_s"), group="Bench"),
        Row("Fault or break", VERMILION, spans(notes(run), run.notes["text"]), group="Bench"),
        Row("Not logged", INK, lost, group="Bench"),
    ]
