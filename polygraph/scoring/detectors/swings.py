"""The rises and falls of a breathing signal."""

import numpy as np
from scipy import ndimage
from scipy.signal import butter, sosfiltfilt

from polygraph.recording import Floats
from polygraph.scoring.analysis.spans import Indices

_BREATH_S = 6
_SURROUNDINGS_S = 121
# Above the median, so that the size stays that of the breaths where apneas fill most of the time.
_TYPICAL_PERCENTILE = 70
# Through a long pause the size stays above this fraction of the night's, so that noise does not become breathing.
_SMALLEST_SIZE = 0.1


def low_pass(signal: Floats, rate_hz: float, cutoff_hz: float, order: int = 2) -> Floats:
    """Filter without delay. A signal that is too slow to hold anything above the cutoff is left as it is."""
    if cutoff_hz >= rate_hz / 2 or len(signal) < 2:
        return signal
    padding = min(len(signal) - 1, round(3 * rate_hz / cutoff_hz))
    return sosfiltfilt(butter(order, cutoff_hz, fs=rate_hz, output="sos"), signal, padlen=padding)


def breath_size(signal: Floats, rate_hz: float, surroundings_s: int = _SURROUNDINGS_S) -> Floats:
    """Return for each sample the peak-to-valley of the typical breath around it."""
    if not len(signal):
        return np.empty(0)
    seconds = np.arange(0, len(signal), max(round(rate_hz), 1))
    high = ndimage.maximum_filter1d(np.maximum.reduceat(signal, seconds), _BREATH_S)
    low = ndimage.minimum_filter1d(np.minimum.reduceat(signal, seconds), _BREATH_S)
    window = min(surroundings_s, len(seconds))
    size = ndimage.percentile_filter(high - low, _TYPICAL_PERCENTILE, size=window)
    # What a filter leaves of a constant is rounding, and no breath.
    rounding = 1e-9 * np.abs(signal).max()
    moving = size[size > rounding]
    floor = _SMALLEST_SIZE * np.median(moving) if len(moving) else max(np.ptp(signal), 100 * rounding, 1e-300)
    return np.interp(np.arange(len(signal)), seconds, np.maximum(size, floor))


def turning_points(signal: Floats, smallest: Floats) -> tuple[Indices, Indices]:
    """Return valleys, and the peak between each two, that differ by more than ``smallest`` at that time.

    There is one valley more than there are peaks, or there is neither.
    """
    moves = np.flatnonzero(np.diff(signal))
    if not len(moves):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    rising = signal[moves + 1] > signal[moves]
    turns = np.concatenate([moves[:1], moves[1:][rising[1:] != rising[:-1]], moves[-1:] + 1])

    found: list[int] = []
    sign, best, extreme = -1.0, 0, np.inf
    for at, value, needed in zip(turns.tolist(), signal[turns].tolist(), smallest[turns].tolist(), strict=True):
        if sign * (value - extreme) > 0:
            best, extreme = at, value
        elif sign * (extreme - value) > needed:
            found.append(best)
            sign, best, extreme = -sign, at, value
    if sign < 0 and found:
        found.append(best)
    if len(found) < 3:
        found = []
    return np.array(found[::2], np.int64), np.array(found[1::2], np.int64)


def spread(starts: Indices, stops: Indices) -> tuple[Indices, Indices, Indices]:
    """Lay spans end to end. Return their samples' indices, the span of each sample, and where each span begins."""
    lengths = stops - starts
    first = np.cumsum(lengths) - lengths
    span = np.repeat(np.arange(len(starts)), lengths)
    return np.arange(len(span)) + (starts - first)[span], span, first


def highest(values: Floats, span: Indices, first: Indices) -> Indices:
    """Return where in ``values``, laid out by `spread`, each span first has its maximum. No span may be empty."""
    at_top = np.flatnonzero(values == np.maximum.reduceat(values, first)[span])
    return at_top[np.searchsorted(at_top, first)]


def peak_within(signal: Floats, starts: Indices, stops: Indices) -> Indices:
    """Return the index of the maximum of each span. No span may be empty."""
    index, span, first = spread(starts, stops)
    return index[highest(signal[index], span, first)]
