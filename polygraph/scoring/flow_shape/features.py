"""The seven features that Liu et al. 2019 name. The paper gives no formulas, so these definitions are ours.

Most are taken over the body of the inspiration, from where the flow first passes a quarter of its peak to where it last
does. The feet outside it follow the sensor's zero and the pause before the breath, and say little of the airway.

A network's answers rest on these definitions, so a change to one needs a new ``FORMAT_VERSION`` in ``network.py``.
"""

import numpy as np
import pandas as pd

from polygraph.night import RATE_HZ
from polygraph.recording import Floats
from polygraph.scoring.analysis.filters import safe_ratio

FEATURES = ("peaks", "relative_peak", "scooping", "kurtosis", "deviation", "flattening", "skewness")

_POINTS = 32
_PHASE = (np.arange(_POINTS) + 0.5) / _POINTS
_EIGHTH = _POINTS // 8
_FOOT = 0.25  # of the peak
_LEVEL = 0.005  # of the peak: an SD under this is as level as any sensor shows
_BASELINE_S = 120.0
_SMALLEST = 0.35  # a smaller breath counts as this fraction of the baseline, so that size alone cannot make it limited
_FOOT_ANGLE = np.arcsin(_FOOT)
_HALF_SINE_BODY = np.sin(_FOOT_ANGLE + (np.pi - 2 * _FOOT_ANGLE) * _PHASE)
_HALF_SINE_CREST = _HALF_SINE_BODY[3 * _EIGHTH : -3 * _EIGHTH].mean() / _HALF_SINE_BODY.mean()


def breath_features(flow: Floats, breaths: pd.DataFrame) -> Floats:
    """Return a row of `FEATURES` for each breath's inspiration, or of NaN where it has no inward flow."""
    onset_s, ti_s = breaths["onset_s"].to_numpy(float), np.nan_to_num(breaths["ti_s"].to_numpy(float))
    whole, peak = _shapes(flow, onset_s, ti_s)
    start, stop = _foot(whole), 1 - _foot(whole[::-1])
    body, _ = _shapes(flow, onset_s + start * ti_s, (stop - start) * ti_s)
    features = np.column_stack(
        [
            _peaks(body),
            _relative_peak(peak, onset_s),
            _scooping(body),
            _kurtosis(body),
            _deviation(body),
            _flattening(body),
            _skewness(whole),
        ]
    )
    return np.where(peak[:, None] > 0, features, np.nan)


def _shapes(flow: Floats, start_s: Floats, length_s: Floats) -> tuple[Floats, Floats]:
    """Return each span's inward flow as a fraction of its peak, in a column for each span, and the peaks."""
    at = (start_s * RATE_HZ + length_s * RATE_HZ * _PHASE[:, None]).clip(0, len(flow) - 1)
    before = at.astype(np.intp)
    inflow = flow[before]
    inflow += (at - before) * (flow.take(before + 1, mode="clip") - inflow)
    peak = np.maximum(inflow, 0, out=inflow).max(axis=0)
    inflow /= np.where(peak > 0, peak, 1)
    return inflow, peak


def _foot(shape: Floats) -> Floats:
    """Return the fraction of each inspiration that goes by before its flow reaches `_FOOT`."""
    above, breath = (shape >= _FOOT).argmax(axis=0), np.arange(shape.shape[1])
    high, low = shape[above, breath], np.where(above > 0, shape[above - 1, breath], 0)
    return _PHASE[above] - safe_ratio(high - _FOOT, high - low) * np.where(above > 0, 1, 0.5) / _POINTS


def _peaks(shape: Floats) -> Floats:
    """Count the highest peak as 1, and add the root of how far all others rise, so that no ripple tips a count."""
    climbed = shape[0] + np.maximum(np.diff(shape, axis=0), 0).sum(axis=0)
    return 1 + np.sqrt(np.maximum(climbed - 1, 0))


def _relative_peak(peak: Floats, onset_s: Floats) -> Floats:
    """Return the log of each peak over the mean peak of the two minutes before."""
    first, running = np.searchsorted(onset_s, onset_s - _BASELINE_S), np.append(0, np.cumsum(peak))
    ratio = safe_ratio(peak * (np.arange(len(peak)) - first), running[:-1] - running[first], 1.0)
    return np.log(np.maximum(ratio, _SMALLEST))


def _scooping(shape: Floats) -> Floats:
    """Return the deepest sag of the middle under a chord a quarter of the body long.

    An arch stays above its chords, and a plateau meets them at any slope, so no second peak is needed.
    """
    sag = (shape[: -2 * _EIGHTH] + shape[2 * _EIGHTH :]) / 2 - shape[_EIGHTH:-_EIGHTH]
    edge = _EIGHTH + _EIGHTH // 2
    return sag[edge:-edge].max(axis=0)


def _kurtosis(shape: Floats) -> Floats:
    """Return the log of the values' kurtosis, which is high where most of them lie at one level."""
    squared = (shape - shape.mean(axis=0)) ** 2
    return np.log(np.maximum(safe_ratio((squared**2).mean(axis=0), squared.mean(axis=0) ** 2), 1))


def _deviation(shape: Floats) -> Floats:
    """Return how far the middle quarter falls short of that of a half sine with the same mean flow."""
    return _HALF_SINE_CREST - safe_ratio(shape[3 * _EIGHTH : -3 * _EIGHTH].mean(axis=0), shape.mean(axis=0))


def _flattening(shape: Floats) -> Floats:
    """Return the log of the middle half's SD, which tells a level plateau from a broad arch."""
    return np.log(shape[2 * _EIGHTH : -2 * _EIGHTH].std(axis=0) + _LEVEL)


def _skewness(shape: Floats) -> Floats:
    """Return the skewness of the values, which falls as more of them lie near the top."""
    centred = shape - shape.mean(axis=0)
    squared = centred**2
    return safe_ratio((squared * centred).mean(axis=0), squared.mean(axis=0) ** 1.5)
