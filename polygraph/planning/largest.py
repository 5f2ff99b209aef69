"""The largest breath that a plan plays whole: what the settings allow, and what the rig can do."""

import numpy as np
from numpy.typing import NDArray

from polygraph.calibration import Calibration
from polygraph.planning.balance import match_expiration
from polygraph.planning.chamber import flow_limit
from polygraph.planning.grid import Grid, ratio
from polygraph.planning.settings import PlanSettings
from polygraph.recording import Floats

# Expiration pushes the tube open, so it can be faster than the largest inspiration.
EXPIRATORY_FLOW_FACTOR = 1.4
# The fraction of a breath's volume that is in the lung at the peak of its flow, and at the valley.
_FILLED_AT_PEAK, _FILLED_AT_VALLEY = 0.4, 0.5
# A flow is rounded off before it reaches the tube's limit.
_CLEAR_OF_LIMIT = 0.9
_ROUNDS = 6


def fraction_of_largest(grid: Grid, flow_lps: Floats, settings: PlanSettings) -> Floats:
    """Return the fraction of the largest flow, or of the largest volume, that each cycle takes."""
    peak, volume = (
        grid.max(np.maximum(flow_lps, -flow_lps / EXPIRATORY_FLOW_FACTOR)),
        grid.amplitude(grid.volume(flow_lps)),
    )
    return np.maximum(peak / settings.largest_flow_lps, volume / settings.largest_volume_l)


def fraction_of_rig(grid: Grid, flow_lps: Floats, calibration: Calibration) -> Floats:
    """Return roughly each cycle's flow over the most that the widest tube passes or the strongest effort drives."""
    peak, widest = grid.max(flow_lps), np.array(calibration.chamber_min_cmh2o)
    of_tube = ratio(peak, _CLEAR_OF_LIMIT * flow_limit(widest, peak, calibration))
    return np.maximum(of_tube, fraction_of_effort(grid, flow_lps, calibration))


def fraction_of_effort(grid: Grid, flow_lps: Floats, calibration: Calibration) -> Floats:
    """Return roughly each cycle's flow over the most that the lung's strongest effort drives."""
    volume = grid.max(grid.volume(flow_lps))
    inward = _driven(-1, _FILLED_AT_PEAK * volume, calibration)
    outward = _driven(1, _FILLED_AT_VALLEY * volume, calibration)
    return np.maximum(ratio(grid.max(flow_lps), inward, np.inf), ratio(grid.min(flow_lps), outward, np.inf))


def within_effort(grid: Grid, flow_lps: Floats, calibration: Calibration) -> Floats:
    """Return a balanced flow with the tops cut off that the strongest effort cannot drive. It stays balanced."""
    near: NDArray[np.bool_] = fraction_of_effort(grid, flow_lps, calibration) > 0.9
    if not near.any():
        return flow_lps
    part, samples = Grid.of_lengths(grid.lengths[near]), grid.spread(near)
    flow = flow_lps[samples]
    for _ in range(_ROUNDS):
        flow = match_expiration(part, flow)
        volume = part.volume(flow)
        flow = np.clip(flow, _driven(1, volume, calibration), _driven(-1, volume, calibration))
    # Nothing may grow again, so the larger of the two phases is scaled down to the smaller.
    flow = match_expiration(part, flow, most=1.0)
    within = flow_lps.copy()
    within[samples] = -match_expiration(part, -flow, most=1.0)
    return within


def _driven(sign: int, volume_l: Floats, calibration: Calibration) -> Floats:
    """Return the flow of the strongest pull (-1) or push (1) on a lung that holds this volume."""
    if calibration.pmus_max_cmh2o is None:
        return np.full_like(volume_l, -sign * np.inf)
    lung = calibration.lung
    alveolar = sign * np.maximum(calibration.pmus_max_cmh2o + sign * volume_l / lung.compliance_l_per_cmh2o, 0)
    return calibration.open_tube.flow_for(-alveolar, lung.resistance_cmh2o_per_lps)
