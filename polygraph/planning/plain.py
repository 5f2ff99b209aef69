"""The paper's own step 6: a sine effort of baseline size, and a chamber pressure read off the calibration."""

import numpy as np

from polygraph.calibration import Calibration
from polygraph.planning.chamber import lead_setpoints, level_for, plain_setpoints
from polygraph.planning.contract import Demand, RigInputs
from polygraph.planning.lung import muscle_pressure, sine_breaths, sine_peak
from polygraph.recording import Floats


def plain_inputs(demand: Demand, calibration: Calibration, lead: bool) -> RigInputs:
    """Plan every obstructed cycle as a sine that the tube cuts down to the source's amplitude."""
    grid, obstructed = demand.grid, demand.limited | demand.closed
    unobstructed = np.where(
        grid.spread(obstructed), sine_breaths(grid, demand.effort_lps, demand.ti_s), demand.flow_lps
    )
    pmus = muscle_pressure(grid, unobstructed, calibration)
    levels = _levels(demand, pmus, calibration)
    flow = np.where(grid.spread(demand.closed), 0.0, demand.flow_lps)
    if not lead:
        return RigInputs(pmus, plain_setpoints(grid, levels, calibration), flow)
    inspiration_s = (np.zeros_like(demand.ti_s), demand.ti_s)
    return RigInputs(pmus, lead_setpoints(demand, levels, inspiration_s, flow, calibration), flow)


def _levels(demand: Demand, pmus: Floats, calibration: Calibration) -> Floats:
    """Return the chamber pressure that gives each cycle its amplitude, counting both inspiration and expiration."""
    grid = demand.grid
    amplitude = grid.amplitude(demand.flow_lps)
    peak = sine_peak(grid, amplitude, demand.ti_s)
    valley = np.where(demand.closed, 0.0, amplitude - peak)
    # The chamber pressure at which the push of expiration gets just the wanted flow out.
    upstream = calibration.mask_pressure_cmh2o + grid.max(pmus) - calibration.lung.resistance_cmh2o_per_lps * valley
    expiratory = upstream - calibration.expiration.needed_for(valley)
    limiting = np.minimum(level_for(peak, calibration), np.maximum(expiratory, level_for(amplitude, calibration)))
    levels = np.select(
        [demand.limited, demand.closed],
        [limiting, np.maximum(expiratory, demand.closed_cmh2o)],
        calibration.chamber_min_cmh2o,
    )
    return np.clip(levels, calibration.chamber_min_cmh2o, calibration.chamber_max_cmh2o)
