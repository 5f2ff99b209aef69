"""The seven features as a network file of format 1 knows them. Its answers rest on them, so they never change."""

import numpy as np
import pandas as pd

from polygraph.night import RATE_HZ
from polygraph.recording import Floats
from polygraph.scoring.analysis.filters import safe_ratio

_POINTS = 40
_PHASE = (np.arange(_POINTS) + 0.5) / _POINTS
_PROMINENCE = 0.05
_BASELINE_S = 120.0


def breath_features(flow: Floats, breaths: pd.DataFrame) -> Floats:
    """Return a row of the features for each breath's inspiration, or of NaN where it has no inward flow.

    ``peaks`` counts maxima that stand out by 5 % of the highest. ``relative_peak`` is the highest over the mean of the
    two minutes before. ``scooping`` is the deepest dip between two peaks. ``deviation`` is the mean gap to a half sine,
    and ``flattening`` the RMS gap between the middle half and the mean flow. The moments are those of the values.
    """
    onset_s, ti_s = breaths["onset_s"].to_numpy(float), np.nan_to_num(breaths["ti_s"].to_numpy(float))
    inflow = np.interp((onset_s[:, None] + ti_s[:, None] * _PHASE) * RATE_HZ, np.arange(len(flow)), flow).clip(min=0)
    peak = inflow.max(axis=1)
    shape = safe_ratio(inflow, peak[:, None])

    first = np.searchsorted(onset_s, onset_s - _BASELINE_S)
    running = np.append(0, np.cumsum(peak))
    relative_peak = safe_ratio(peak * (np.arange(len(peak)) - first), running[:-1] - running[first], 1.0)

    left, right = np.maximum.accumulate(shape, axis=1), np.maximum.accumulate(shape[:, ::-1], axis=1)[:, ::-1]
    dip = np.minimum(left, right) - shape
    deep = dip >= _PROMINENCE
    mean = shape.mean(axis=1, keepdims=True)
    standard = safe_ratio(shape - mean, shape.std(axis=1, keepdims=True))
    squared = standard**2
    middle = safe_ratio(shape, mean)[:, _POINTS // 4 : -_POINTS // 4]
    features = np.column_stack(
        [
            1 + (deep[:, 1:] & ~deep[:, :-1]).sum(axis=1),
            relative_peak,
            dip.max(axis=1),
            (squared**2).mean(axis=1),
            np.abs(shape - np.sin(np.pi * _PHASE)).mean(axis=1),
            np.sqrt(((middle - 1) ** 2).mean(axis=1)),
            (squared * standard).mean(axis=1),
        ]
    )
    return np.where(peak[:, None] > 0, features, np.nan)
