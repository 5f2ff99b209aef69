"""A run of probes breath by breath: what was played, what the rig delivered, and the pressure that the device gave."""

import numpy as np
import pandas as pd

from hardware.playing.runlog import Run
from polygraph.planning.grid import Grid, ratio
from polygraph.probes.night import probes_of
from polygraph.recording import Floats
from polygraph.schedule import LEAK_REFERENCE_CMH2O, RATE_HZ

# A smaller breath may not trigger the inspiratory pressure of a device with relief, or may meet an airway test.
_LEAST_BREATH_L = 0.25


def breath_table(run: Run) -> pd.DataFrame:
    """Return a row for each cycle that was logged whole. The index is the cycle's number.

    ``pressure_cmh2o`` is the device's inspiratory pressure, with what flow and leak made it sag added back. It is read
    from full breaths only, and joined by straight lines between them. ``relief_cmh2o`` is how much less the device
    gave in expiration. ``event`` marks the stimulus proper, without the gaps between events, and ``wanted_l`` is the
    volume that the probe meant to pass.
    """
    schedule, cycles = run.schedule, run.cycles
    probes, grid = probes_of(schedule), Grid(schedule.bounds)
    assert schedule.patient is not None and schedule.calibration is not None
    planned = schedule.patient.cycles
    state = cycles.reindex(columns=["stimulated", "limit_lps"])
    flow, free = np.nan_to_num(run.flow_lps), schedule.traces["open_flow_lps"]
    given = np.nan_to_num(run.pressure_cmh2o) + schedule.calibration.source_resistance_cmh2o_per_lps * (
        flow + _leak_lps(run)
    )
    inspiring, expiring = (_middle(grid, np.maximum(sign * free, 0)) for sign in (1, -1))
    inspiratory = ratio(grid.sum(given * inspiring), grid.sum(inspiring), np.nan)
    limit_lps = state["limit_lps"].where(state["limit_lps"] >= 0, np.inf).to_numpy()
    stimulated = state["stimulated"].eq(1)
    in_events = probes["event_s"].to_numpy()[planned["probe"].astype(int)] > 0
    table = pd.DataFrame(
        {
            "onset_s": cycles["bench_onset_s"],
            "end_s": cycles["bench_onset_s"] + cycles["ttot_s"],
            "part": cycles["part"],
            "probe": planned["probe"].astype(int),
            "stimulated": stimulated,
            "event": stimulated & (cycles["kind"].ne("normal") | ~in_events),
            # Flow that only swings about zero, as in an airway test, adds up to nothing.
            "volume_l": (grid.max(grid.volume(flow * (free > 0)))).clip(0),
            "wanted_l": grid.sum(np.clip(free, 0, grid.spread(limit_lps))) / RATE_HZ,
            "relief_cmh2o": inspiratory - ratio(grid.sum(given * expiring), grid.sum(expiring), np.nan),
            "pressure_cmh2o": inspiratory,
        }
    )[cycles["played"]]
    full = table["pressure_cmh2o"][table["volume_l"] > _LEAST_BREATH_L].dropna()
    level = full.groupby(table["part"]).transform(lambda part: part.rolling(3, center=True, min_periods=1).median())
    table["pressure_cmh2o"] = np.interp(table.index, level.index, level) if len(level) else np.nan
    return table


def _middle(grid: Grid, flow_lps: Floats) -> Floats:
    """Mark the samples in which each cycle moves from 40 to 85 % of this flow's volume."""
    moved = ratio(grid.volume(flow_lps), grid.spread(grid.sum(flow_lps)) / RATE_HZ)
    return ((moved > 0.4) & (moved < 0.85) & (flow_lps > 0)).astype(float)


def _leak_lps(run: Run) -> Floats:
    leak = np.zeros_like(run.flow_lps)
    for onset_s, duration_s, flow_lps in run.schedule.leaks[["bench_onset_s", "duration_s", "flow_lps"]].to_numpy():
        leak[round(onset_s * RATE_HZ) : round((onset_s + duration_s) * RATE_HZ)] = flow_lps
    return leak * np.sqrt(np.nan_to_num(run.pressure_cmh2o).clip(0) / LEAK_REFERENCE_CMH2O)


def stretches(breaths: pd.DataFrame, marked: pd.Series) -> list[pd.DataFrame]:
    """Return each unbroken run of the ``marked`` breaths."""
    begins = ~marked.shift(fill_value=False) | breaths["part"].diff().ne(0)
    return [stretch for _, stretch in breaths[marked].groupby(begins.cumsum()[marked])]


def mean_inspiration(run: Run, cycles: pd.Index, flow_lps: Floats) -> Floats:
    """Return the mean of a flow over the first half of these cycles, which are of one length."""
    starts = run.schedule.bounds[cycles]
    samples = (run.schedule.bounds[cycles[0] + 1] - starts[0]) // 2
    return flow_lps[starts[:, None] + np.arange(samples)].mean(axis=0)
