"""Valid SpO2 and its desaturations."""

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter
from scipy.signal import find_peaks

from polygraph.recording import Channel, Floats
from polygraph.scoring.analysis.filters import fill_gaps
from polygraph.scoring.analysis.resampling import frame_means
from polygraph.scoring.analysis.spans import cover, lasting, runs, samples

_VALID_PCT = (40.0, 100.5)
_FASTEST_PCT_PER_S = 8.0
_SHORTEST_VALID_S = 5.0
_LONGEST_BRIDGED_S = 10
_LONGEST_FALL_S = 120
# A whole 3 % can decode as 2.9 after the EDF's scaling.
_ROUNDING_PCT = 0.2
_RECOVERY_PCT = 1.5


def valid_spo2(channel: Channel, size: int) -> Floats:
    """Return SpO2 at 20 Hz, with NaN for error codes and for jumps that blood cannot make."""
    low, high = _VALID_PCT
    spo2 = frame_means(channel, size, lambda raw: np.where((raw >= low) & (raw <= high), raw, np.nan))
    lag = samples(max(1.0, 1 / channel.rate_hz))
    jumped = np.flatnonzero(np.abs(spo2[lag:] - spo2[:-lag]) > _FASTEST_PCT_PER_S * lag / samples(1))
    spo2[jumped] = spo2[jumped + lag] = np.nan
    return np.where(cover(lasting(runs(np.isfinite(spo2)), samples(_SHORTEST_VALID_S)), size), spo2, np.nan)


def find_desaturations(spo2: Floats, least_pct: float) -> pd.DataFrame:
    """Return each fall from a peak to the next trough: ``onset_s, duration_s, fall_pct``."""
    each_second = spo2[:: samples(1)]
    unknown = cover(lasting(runs(np.isnan(each_second)), _LONGEST_BRIDGED_S + 1), len(each_second))
    level = median_filter(fill_gaps(each_second), 3, mode="nearest")
    rows = []
    for first, last in runs(~unknown).tolist():
        part = level[first:last]
        values, previous = part.tolist(), 0
        # A fall that the stretch ends on has a trough too.
        for trough in _troughs(np.append(part, np.inf)):
            highest, peak = max(values[max(previous, trough - _LONGEST_FALL_S) : trough + 1]), trough
            while values[peak] < highest - _ROUNDING_PCT:
                peak -= 1
            if (fall := highest - values[trough]) >= least_pct - _ROUNDING_PCT:
                rows.append((first + peak, trough - peak, fall))
            previous = trough
    return pd.DataFrame(np.array(rows, float).reshape(-1, 3), columns=["onset_s", "duration_s", "fall_pct"])


def _troughs(level: Floats) -> list[int]:
    """Return where each dip first reaches its lowest value. A dip ends once the level has clearly risen again."""
    turns = [find_peaks(side * level, plateau_size=1)[1]["left_edges"] for side in (1, -1)]
    troughs, falling, extreme = [], False, 0
    for at in [*np.sort(np.concatenate(turns)).tolist(), len(level) - 1]:
        onward = level[extreme] - level[at] if falling else level[at] - level[extreme]
        if onward > 0:
            extreme = at
        elif onward <= -_RECOVERY_PCT:
            troughs += [extreme] if falling else []
            falling, extreme = not falling, at
    return troughs
