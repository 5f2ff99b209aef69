"""What the airway did in each cycle of a run: the air that the effort asked for, against the air that came.

The bench has no belts, but it knows the effort it played. Put through the lung's equation with the logged mask
pressure, that effort gives the flow of an open airway. Nothing here reads the chamber or the twin, so hardware runs
are judged in the same way.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from hardware.playing.runlog import Run
from polygraph.calibration import through_open_tube
from polygraph.planning.grid import Grid, ratio
from polygraph.recording import Floats
from polygraph.schedule import RATE_HZ, Schedule
from polygraph.scoring.analysis.filters import fill_gaps, running_extreme
from polygraph.scoring.analysis.spans import odd, runs
from polygraph.scoring.settings import ScoreSettings

# A cycle is obstructed when it gets under this fraction of the volume, or of the peak flow, of an open airway.
OBSTRUCTED_UNDER = 0.8
# Less than this fraction of a normal breath is no shortfall.
NEGLIGIBLE = 0.1
# The settings that define an event, as against those that suit a recorder.
_RULES = (
    *("min_event_s", "max_event_s", "apnea_drop", "pressure_apnea_drop", "reduced_drop", "significant_effort"),
    *("hypopnea_drop", "pressure_hypopnea_drop", "desaturation_pct", "desaturation_lag_s", "flow_limited"),
)
# Stands in where a schedule has no calibration. The cycles through an open tube correct its scale.
_TUBE_CMH2O_PER_LPS = 10.0
# Five samples cancel a forced oscillation near 4 Hz.
_OSCILLATION_SAMPLES = 5
_PULSE_CMH2O, _PULSE_LONGEST_S, _PULSE_ALONE_S, _PULSE_RECOIL_S = 0.6, 3.5, 4.0, 3.5


def scoring_of(schedule: Schedule) -> ScoreSettings:
    """Return the thresholds that the schedule's night was scored with."""
    recorded = schedule.settings.get("scoring", {})
    rules = {name: value for name, value in recorded.items() if name in _RULES}
    return ScoreSettings(**rules)


def airway_cycles(run: Run, flow_lps: Floats, pressure_cmh2o: Floats) -> pd.DataFrame:
    """Return a row for each cycle, with its ``onset_s``, ``ttot_s``, ``kind``, and ``middle_s`` in its inspiration.

    ``asked``, ``got``, ``source``
        Inspired volumes over a normal cycle's: of an open airway, of ``flow_lps`` and of the recording.
    ``excursion``
        The flow's peak-to-valley over that of the breathing which an open airway would give.
    ``narrowed``, ``obstructed``, ``effortless``, ``logged``
        The airway was meant to narrow; it limited the breath; there was next to no effort; no sample was lost.
    """
    schedule, planned = run.schedule, run.cycles
    grid = Grid(schedule.bounds)
    free = open_flow(schedule, pressure_cmh2o)
    asked, got, source = (
        grid.sum(np.maximum(flow, 0)) / RATE_HZ for flow in (free, flow_lps, schedule.source_flow_lps)
    )
    logged, narrowed = np.isfinite(got), planned["obstructed"].to_numpy(bool)
    ordinary = (planned["kind"] == "normal").to_numpy() & ~narrowed
    if "due" in planned:  # a reacting patient's airway may be narrow where the recording's was open
        ordinary &= planned["due"].to_numpy() == 0
    # A reacting patient who is obstructed pulls harder, but with an open airway would breathe calmly.
    unhindered = free if schedule.patient is None else schedule.traces["calm_flow_lps"]
    usual = asked[ordinary] if schedule.patient is None else grid.sum(np.maximum(unhindered, 0)) / RATE_HZ
    normal = max(_median(usual, otherwise=float(asked.max())), 1e-3)
    # A sensor's gain or a tube that has drifted is no obstruction, but half the air going missing is one.
    sized = ordinary & logged & (asked > 0.5 * normal)
    # A reacting patient's open flow is at a steady pressure. What expiratory relief adds to it is air, and no gain.
    gain = np.clip(_median(got[sized] / asked[sized], otherwise=1.0), 0.7, 1.4 if schedule.patient is None else 1.05)
    asked, got = asked / normal, got / gain / normal
    asked_peak, got_peak = grid.max(free), grid.max(flow_lps) / gain
    flattened = (got_peak < OBSTRUCTED_UNDER * asked_peak) & (asked > 3 * NEGLIGIBLE)
    onset_s, ttot_s = grid.starts / RATE_HZ, grid.lengths / RATE_HZ
    return pd.DataFrame(
        {
            "onset_s": onset_s,
            "ttot_s": ttot_s,
            "middle_s": onset_s + np.minimum(ttot_s / 4, 1.0),
            "kind": planned["kind"].to_numpy(),
            "narrowed": narrowed,
            "logged": logged,
            "asked": asked,
            "got": got,
            "source": source / (normal if schedule.patient else max(_median(source[ordinary], otherwise=normal), 1e-3)),
            "excursion": ratio(grid.amplitude(flow_lps) / gain, grid.amplitude(unhindered), 1.0),
            "obstructed": flattened | ((got < OBSTRUCTED_UNDER * asked) & (asked - got > NEGLIGIBLE)),
            "effortless": asked < 2 * scoring_of(schedule).significant_effort,
        }
    )


def cycles_within(events: pd.DataFrame, onset: str, cycles: pd.DataFrame) -> list[slice]:
    """Return for each event the cycles whose inspiration falls in it, or else the one that it begins in."""
    start_s = events[onset].to_numpy(float)
    first, stop = np.searchsorted(
        cycles["middle_s"], [start_s, start_s + events["duration_s"].to_numpy(float)]
    ).tolist()
    return [slice(a, b) if a < b else slice(max(a - 1, 0), max(a, 1)) for a, b in zip(first, stop, strict=True)]


def open_flow(schedule: Schedule, pressure_cmh2o: Floats | None = None) -> Floats:
    """Return the flow that the played effort would draw through an open tube, at a steady or a logged pressure."""
    if "open_flow_lps" in schedule.traces:
        return without_oscillation(schedule.traces["open_flow_lps"])
    drive = schedule.pmus_cmh2o
    if pressure_cmh2o is not None:
        # The lung starts at rest, and from there a rise of the mask pressure fills it as an effort would.
        mask = fill_gaps(pressure_cmh2o)
        drive = drive - (mask - mask[0])
    if schedule.calibration is None:
        return without_oscillation(through_open_tube(drive, schedule.lung, _TUBE_CMH2O_PER_LPS)[0])
    return without_oscillation(schedule.calibration.open_flow(drive)[0])


def without_tests(run: Run, own_lps: Floats) -> tuple[Floats, Floats]:
    """Return the logged flow and pressure without the device's airway tests. ``own_lps`` is the effort's `open_flow`.

    A lone pulse into an open airway moves about a quarter of a breath, and would cut a central apnea in two. While the
    lung makes next to no effort, the flow is then taken to be that effort's. Pulses in a row ventilate, and are kept.
    """
    flow = without_oscillation(np.asarray(run.flow_lps, dtype=float))
    pressure, effortless = (
        np.array(run.pressure_cmh2o, dtype=float),
        own_lps < 3 * NEGLIGIBLE * np.percentile(own_lps, 90),
    )
    pulses = _pulses(without_oscillation(fill_gaps(pressure)))
    for start, stop in _lone(pulses):
        pressure[max(start - _OSCILLATION_SAMPLES, 0) : stop + 2 * _OSCILLATION_SAMPLES] = np.nan
    # With relief every breath is a pulse, so the ones before and after an apnea must not count as neighbours.
    into_effortless = (
        effortless[pulses[:, 0]] & effortless[np.minimum(pulses[:, 0] + _OSCILLATION_SAMPLES, len(effortless) - 1)]
    )
    for start, stop in _lone(pulses[into_effortless]):
        span = slice(max(start - _OSCILLATION_SAMPLES, 0), stop + round(_PULSE_RECOIL_S * RATE_HZ))
        # Effort that returns within the span ends it: from there on the flow is a breath.
        quiet = np.logical_and.accumulate(effortless[span]) & np.isfinite(flow[span])
        flow[span] = np.where(quiet, own_lps[span], flow[span])
        pressure[span] = np.where(quiet, np.nan, pressure[span])
    return flow, pressure


def without_oscillation(signal: Floats) -> Floats:
    """Smooth over a quarter of a second. A lost sample spoils only its neighbours."""
    padded = np.pad(signal, _OSCILLATION_SAMPLES // 2, mode="edge")
    return np.convolve(padded, np.full(_OSCILLATION_SAMPLES, 1 / _OSCILLATION_SAMPLES), "valid")


def _pulses(pressure: Floats) -> NDArray[np.int64]:
    """Return the start and stop of each brief rise of pressure."""
    length = odd(_PULSE_LONGEST_S)
    floor = running_extreme(np.maximum, running_extreme(np.minimum, pressure, length), length)
    raised = uniform_filter1d(pressure - floor, _OSCILLATION_SAMPLES) > _PULSE_CMH2O
    return runs(raised)


def _lone(spans: NDArray[np.int64]) -> NDArray[np.int64]:
    apart = np.pad(spans[1:, 0] - spans[:-1, 1] > _PULSE_ALONE_S * RATE_HZ, 1, constant_values=True)
    return spans[(apart[:-1] & apart[1:])[: len(spans)]]


def _median(values: Floats, otherwise: float) -> float:
    return float(np.median(values)) if len(values) else otherwise
