"""The flow that a calibrated rig is expected to make of a given effort and chamber pressure."""

import numpy as np

from polygraph.calibration import Calibration
from polygraph.planning.chamber import flow_limit
from polygraph.planning.grid import Grid
from polygraph.recording import Floats
from polygraph.schedule import RATE_HZ


def limited_flow(free_lps: Floats, limit_lps: Floats, effort_dependence_per_lps: float) -> Floats:
    """Return what the tube passes of an inspiration that would be ``free_lps`` if it were open."""
    return np.minimum(free_lps, limit_lps / (1 + effort_dependence_per_lps * np.maximum(free_lps - limit_lps, 0)))


def predict_flow(grid: Grid, pmus_cmh2o: Floats, chamber_cmh2o: Floats, calibration: Calibration) -> Floats:
    """Integrate all cycles side by side, twice: the second time each starts with the air that the last one trapped."""
    compliance, mask = calibration.lung.compliance_l_per_cmh2o, calibration.mask_pressure_cmh2o
    flows, drives = calibration.open_tube.points(calibration.lung.resistance_cmh2o_per_lps + 0.5 / RATE_HZ / compliance)
    expired = np.array(calibration.expiration.values)
    push = np.array(calibration.expiration.transmural_cmh2o) + calibration.lung.resistance_cmh2o_per_lps * expired
    limit = flow_limit(chamber_cmh2o, flow_limit(chamber_cmh2o, np.zeros(1), calibration), calibration)

    flow, volume = np.zeros_like(pmus_cmh2o), np.zeros(len(grid.starts))
    for _ in range(2):
        volume = np.append(0.0, volume[:-1])
        for position in range(grid.lengths.max()):
            (active,) = np.nonzero(grid.lengths > position)
            at = grid.starts[active] + position
            alveolar = volume[active] / compliance + pmus_cmh2o[at]
            # A push past the end of the measured curve holds the tube wide open.
            most_out = np.interp(mask + alveolar - chamber_cmh2o[at], push, expired, right=np.inf)
            free = np.interp(-alveolar, drives, flows)
            flow[at] = np.maximum(limited_flow(free, limit[at], calibration.effort_dependence_per_lps), -most_out)
            volume[active] += flow[at] / RATE_HZ
    return flow + np.gradient(calibration.displacement.at(mask - chamber_cmh2o)) * RATE_HZ
