"""Nights that are scored by construction, and a short way to play them on the twin."""

from functools import cache

import numpy as np
import pandas as pd

from hardware.commissioning.sweep import measure_calibration
from hardware.playing.limits import check_schedule
from hardware.playing.player import play_in_memory
from hardware.twin.parameters import TwinParameters
from hardware.twin.rig import twin_rig
from polygraph.calibration import LungModel
from polygraph.night import RATE_HZ, ScoredNight, Signals
from polygraph.planning.grid import Grid
from tests.builders import Blower

TWIN = TwinParameters()
DRIFTED = TwinParameters(
    closing_offset_cmh2o=TWIN.closing_offset_cmh2o + 0.5,
    tube_resistance_cmh2o_per_lps=TWIN.tube_resistance_cmh2o_per_lps * 1.15,
    rise_time_constant_s=2 * TWIN.rise_time_constant_s,
    fall_time_constant_s=2 * TWIN.fall_time_constant_s,
)
CURVED = TwinParameters(
    tube_resistance_cmh2o_per_lps=5,
    tube_turbulence_cmh2o_per_lps2=9,
    effort_dependence_per_lps=0.8,
    rise_limit_cmh2o_per_s=30,
    fall_limit_cmh2o_per_s=15,
    regulator_overshoot=0.15,
)

# letter: (kind, size, effort, flow limitation)
_LETTERS = {
    "n": ("normal", 1.0, 1.0, 0.0),
    "B": ("normal", 1.8, 1.8, 0.0),
    "s": ("normal", 0.1, 0.1, 0.0),
    "L": ("normal", 5.0, 5.0, 0.0),
    "X": ("normal", 9.0, 9.0, 0.0),
    "f": ("normal", 0.8, 1.0, 0.9),
    "h": ("obstructive_hypopnea", 0.5, 1.0, 0.9),
    "w": ("central_hypopnea", 0.5, 0.5, 0.0),
    "o": ("obstructive_apnea", 0.0, 1.0, np.nan),
    "c": ("central_apnea", 0.0, None, np.nan),
    "u": ("apnea", 0.0, None, np.nan),
    "m": ("mixed_apnea", 0.0, None, np.nan),
    "M": ("mixed_apnea", 0.0, 1.0, np.nan),
    "-": ("left_out", 0.0, None, np.nan),
}


def night_of(letters, unit="", seed=0):
    """A night with a 4 s cycle for each letter of `_LETTERS`. Where the effort is None there is no breath."""
    kinds, sizes, efforts, limitation = map(np.array, zip(*(_LETTERS[letter] for letter in letters), strict=True))
    sizes = sizes * np.random.default_rng(seed).uniform(0.92, 1.08, len(sizes))
    shape = np.concatenate(
        [np.sin(np.linspace(0, np.pi, 32, False)), -np.sin(np.linspace(0, np.pi, 48, False)) * 2 / 3]
    )
    onsets = 4.0 * np.arange(len(letters))
    breaths = pd.DataFrame(
        {
            "onset_s": onsets,
            "ti_s": 1.6,
            "ttot_s": 4.0,
            "amplitude": sizes,
            "flow_limitation": limitation,
            "snoring": False,
            "origin": np.where(sizes > 0, "flow", "belt"),
            "effort": efforts.astype(float),
        }
    ).dropna(subset="effort")
    starts = np.flatnonzero(np.append(True, kinds[1:] != kinds[:-1]))
    spans = pd.DataFrame(
        {"onset_s": onsets[starts], "duration_s": 4.0 * np.diff(starts, append=len(kinds)), "type": kinds[starts]}
    )
    flow = 0.4 * np.outer(sizes, shape).ravel()
    return ScoredNight(
        name="letters",
        duration_s=len(flow) / RATE_HZ,
        signals=Signals(len(flow), flow, "flow", unit),
        breaths=breaths,
        events=spans[~spans["type"].isin(["normal", "left_out"])],
        left_out=spans[spans["type"] == "left_out"].rename(columns={"type": "reason"}),
        summary={"warnings": [], "flow_sensor": "flow"},
        settings={},
    )


class Steady(Blower):
    interval_s = 60.0


@cache
def calibration_of(parameters=TWIN):
    return measure_calibration(twin_rig(parameters, Steady(4.0), seed=99), LungModel()).calibration


def replayed(schedule, parameters=TWIN, pressure=4.0, seed=0):
    rig = twin_rig(parameters, Steady(pressure), seed=seed)
    check_schedule(schedule, rig.limits)
    return play_in_memory(schedule, rig)


def amplitudes(schedule, flow):
    """Each cycle's peak-to-valley over the median of the source's normal cycles."""
    grid = Grid(schedule.bounds)
    normal = (schedule.cycles["kind"] == "normal").to_numpy()
    return grid.amplitude(np.nan_to_num(flow)) / np.median(grid.amplitude(schedule.source_flow_lps)[normal])


def amplitude_errors(run):
    return amplitudes(run.schedule, run.flow_lps) - amplitudes(run.schedule, run.schedule.source_flow_lps)
