"""Deciding what is asked of each cycle: whether the tube limits or closes it, and how strong its effort is."""

import numpy as np
import pandas as pd

from polygraph.calibration import Calibration
from polygraph.errors import InputError
from polygraph.night import APNEAS
from polygraph.planning.contract import Demand
from polygraph.planning.grid import Grid, ratio
from polygraph.planning.largest import fraction_of_largest
from polygraph.planning.lung import sine_breaths
from polygraph.planning.settings import PlanSettings
from polygraph.planning.source import baseline_amplitude, ordinary_breaths
from polygraph.recording import Floats

# A cycle in an apnea that draws more than this fraction of the baseline is a breath, and narrows the tube only.
_BREATH_IN_APNEA = 0.25
# Fractions of the largest breath allowed. An obstructed effort draws no more than the first once the tube is opened,
# and a breath that is larger than the second is played through an open tube.
_LARGEST_EFFORT, _LARGEST_LIMITED = 0.7, 0.5
_MOST_GAINED = 1.1
# Through an open tube, an obstructed effort would draw at least this many times the obstructed breath.
_LEAST_EFFORT = 1.25


def demand_of(
    cycles: pd.DataFrame, grid: Grid, flow: Floats, calibration: Calibration, settings: PlanSettings
) -> Demand:
    """Return the demand of cycles that have the columns ``obstructed`` and ``gain``, and this balanced flow."""
    amplitude, ti_s = grid.amplitude(flow), cycles["ti_s"].to_numpy()
    baseline, taken = _open_amplitude(cycles, amplitude), fraction_of_largest(grid, flow, settings)
    obstructed = cycles["obstructed"].to_numpy(bool) & (taken < _LARGEST_LIMITED)
    if settings.flow_limitation != "collapse":
        obstructed &= amplitude < baseline
    closed = obstructed & cycles["kind"].isin(APNEAS).to_numpy(bool) & (amplitude < _BREATH_IN_APNEA * baseline)
    most_gain = ratio(_MOST_GAINED, taken, np.inf)
    gain = np.minimum(cycles["gain"].to_numpy(), most_gain)
    return Demand(
        grid=grid,
        flow_lps=flow * grid.spread(gain),
        ti_s=ti_s,
        effort_lps=_playable(grid, np.maximum(baseline, _LEAST_EFFORT * amplitude), ti_s, settings),
        most_gain=most_gain / gain,
        limited=obstructed & ~closed,
        closed=closed,
        closed_cmh2o=_closed_level(calibration, settings),
    )


def _open_amplitude(cycles: pd.DataFrame, amplitude: Floats) -> Floats:
    """Return the amplitude that each cycle would have with an open airway, from the breaths before it."""
    ordinary = ordinary_breaths(cycles)
    baseline, free = baseline_amplitude(cycles, amplitude, ordinary), ordinary & ~cycles["obstructed"].to_numpy(bool)
    # Round breaths tell best what an open airway passes, but among many flat ones they may be just the shallow ones.
    return np.maximum(baseline, baseline_amplitude(cycles, amplitude, free)) if free.any() else baseline


def _playable(grid: Grid, effort_lps: Floats, ti_s: Floats, settings: PlanSettings) -> Floats:
    """Weaken the efforts that would draw too large a breath once a device has opened the tube."""
    taken = fraction_of_largest(grid, sine_breaths(grid, effort_lps, ti_s), settings)
    return effort_lps / np.maximum(taken / _LARGEST_EFFORT, 1.0)


def _closed_level(calibration: Calibration, settings: PlanSettings) -> float:
    """Return the chamber pressure of an apnea."""
    level = settings.closing_pressure_cmh2o - calibration.closing_offset_cmh2o
    if not calibration.chamber_min_cmh2o <= level <= calibration.chamber_max_cmh2o:
        raise InputError(
            f"a closing pressure of {settings.closing_pressure_cmh2o:g} cmH2O needs {level:.1f} cmH2O in the "
            f"chamber, which takes {calibration.chamber_min_cmh2o:g} to {calibration.chamber_max_cmh2o:g}"
        )
    return level
