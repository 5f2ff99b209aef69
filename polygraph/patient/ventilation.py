"""The recorded flow against eupnea, which is the mean ventilation of the minutes around it."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from polygraph.errors import InputError
from polygraph.night import RATE_HZ, ScoredNight
from polygraph.planning.balance import balance_by_shift
from polygraph.planning.grid import Grid
from polygraph.planning.source import recorded_flow
from polygraph.recording import Floats

# Two passes of this make a window of about the 7 min of Terrill et al. 2015.
_EUPNEA_S = 300
# A cannula that gives less than this fraction of its usual signal has nothing left to magnify.
_FAINTEST = 0.15
# Breaths up to this fraction of the largest keep their size.
_KNEE = 0.6


class Breathing(NamedTuple):
    """The flow as recorded and with each cycle's volumes balanced, and each cycle's ventilation over eupnea."""

    recorded_lps: Floats
    balanced_lps: Floats
    ventilation: Floats
    warnings: list[str]


def against_eupnea(night: ScoredNight, cycles: pd.DataFrame, grid: Grid, eupnea_lps: float) -> Breathing:
    """Scale the flow so that it moves ``eupnea_lps`` on average, however the sensor's gain drifts."""
    flow, warnings = recorded_flow(night, cycles, grid)
    balanced = balance_by_shift(grid, flow)
    moved = inspired_lps(grid, balanced)
    second = round(RATE_HZ)
    around = grid.spread(moved)[::second]
    for _ in range(2):
        around = uniform_filter1d(around, _EUPNEA_S, mode="reflect")
    if not np.median(around) > 1e-9 * around.max():
        raise InputError(f"{night.name}: most breaths have no flow, so there is nothing to replay")
    eupnea = np.maximum(around, _FAINTEST * np.median(around))[grid.starts // second]
    scale = grid.spread(eupnea_lps / eupnea)
    return Breathing(flow * scale, balanced * scale, moved / eupnea, warnings)


def inspired_lps(grid: Grid, flow_lps: Floats) -> Floats:
    """Return each cycle's inspired volume over its length."""
    return grid.sum(np.maximum(flow_lps, 0)) / grid.lengths


def compressed(size: Floats, largest: Floats) -> Floats:
    """Bend sizes over the knee towards the largest, so that gasps fit the lung and keep their order."""
    knee, headroom = _KNEE * largest, (1 - _KNEE) * largest
    return np.where(size > knee, knee + headroom * np.tanh((size - knee) / headroom), size)
