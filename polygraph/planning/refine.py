"""Learning from a run of the same night.

First the rig is measured again from the run, which takes out whatever has drifted since the calibration. What that
model still cannot explain is then corrected cycle by cycle, as far as it stands above the tube's scatter.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import median_abs_deviation

from polygraph.calibration import Calibration
from polygraph.errors import InputError
from polygraph.planning.grid import Grid, ratio
from polygraph.planning.predict import predict_flow
from polygraph.planning.refit import FEWEST_CYCLES, Logged, refit
from polygraph.recording import Floats
from polygraph.schedule import Schedule

_FLOW_NOISE_LPS = 0.003
_CHANCE_SDS = 3.0
_GAINS = (0.7, 1.4)


class Refinement(NamedTuple):
    """The rig as the run found it, and a factor on each cycle's flow, indexed by its onset in the source."""

    calibration: Calibration
    gains: pd.Series


def learn(
    schedule: Schedule,
    flow_lps: Floats,
    mask_cmh2o: Floats,
    chamber_cmh2o: Floats,
    setpoints_cmh2o: Floats,
) -> Refinement:
    """Compare a run's signals, which are NaN where nothing was logged, with its schedule.

    ``setpoints_cmh2o`` are those that were sent, which the player corrected for the tube's drift.
    """
    if schedule.calibration is None:
        raise InputError("its schedule was not planned from a calibration")
    grid, calibration = Grid(schedule.bounds), schedule.calibration
    whole = np.isfinite(grid.sum(flow_lps + mask_cmh2o + chamber_cmh2o))
    if whole.sum() < FEWEST_CYCLES:
        raise InputError(f"it logged too few whole cycles: {whole.sum()}")
    held = (grid.sum(mask_cmh2o) / grid.lengths)[whole]
    if np.percentile(np.abs(held - calibration.mask_pressure_cmh2o), 95) > 0.5:
        raise InputError(
            f"its mask pressure was not held at {calibration.mask_pressure_cmh2o:.0f} cmH2O, so its error is the "
            "device's treatment; refine from a run at that fixed pressure"
        )
    flow, mask, chamber = (np.nan_to_num(signal).astype(float) for signal in (flow_lps, mask_cmh2o, chamber_cmh2o))
    run = Logged(schedule, grid, whole, flow, mask, chamber, setpoints_cmh2o)
    calibration = refit(run, calibration)
    return Refinement(calibration, pd.Series(_gains(run, calibration), schedule.cycles["source_onset_s"].to_numpy()))


def _gains(run: Logged, calibration: Calibration) -> Floats:
    cycles = run.schedule.cycles
    wanted = run.grid.amplitude(run.schedule.source_flow_lps) * cycles["shrunk_to"].to_numpy()
    error = _amplitude_to_expect(run, calibration) - wanted
    obstructed, closed = cycles["obstructed"].to_numpy(bool), cycles["closed"].to_numpy(bool)
    level = calibration.inspiration.needed_for(np.median(wanted) / 4)
    scatter_lps = float(np.ptp(calibration.inspiration.at([level, level + calibration.scatter_cmh2o])))
    correction = np.zeros(len(cycles))
    for group, noise_lps in ((~obstructed, _FLOW_NOISE_LPS), (obstructed & ~closed, scatter_lps)):
        if (usable := group & run.whole).sum() >= FEWEST_CYCLES:
            correction[usable] = _beyond_chance(error[usable], wanted[usable], noise_lps)
    return (cycles["gain"].to_numpy() - ratio(correction, wanted)).clip(*_GAINS)


def _amplitude_to_expect(run: Logged, calibration: Calibration) -> Floats:
    """Return each cycle's planned amplitude, plus what the bench did that the refitted model does not explain.

    The next plan goes through that model, so what it explains needs no correction.
    """
    grid, schedule = run.grid, run.schedule
    predicted = predict_flow(grid, schedule.pmus_cmh2o, run.chamber_cmh2o, calibration)
    planned = grid.amplitude(schedule.traces["planned_flow_lps"])
    return planned + grid.amplitude(run.flow_lps) - grid.amplitude(predicted)


def _beyond_chance(error: Floats, wanted: Floats, noise_lps: float) -> Floats:
    """Return the error that the cycles share, and as much of each one's own as scatter could not have caused."""
    common = np.median(ratio(error, wanted)) * wanted
    own = error - common
    chance = _CHANCE_SDS * max(noise_lps, float(median_abs_deviation(own, scale="normal")))
    return common + own * np.maximum(1 - ratio(chance**2, own**2, 1.0), 0)
