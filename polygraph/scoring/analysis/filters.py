"""Smoothing and running measures that several steps share."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from polygraph.recording import Floats
from polygraph.scoring.analysis.spans import odd

CACHED_SAMPLES = 1 << 15  # a block that stays in the processor's cache over many passes


def average(signal: Floats, window_s: float, passes: int = 1) -> Floats:
    """Return the centred running mean. Two or three passes come close to a Gaussian."""
    for _ in range(passes):
        signal = uniform_filter1d(signal, odd(window_s), mode="reflect")
    return signal


def running_range(signal: Floats, length: int) -> Floats:
    return running_extreme(np.maximum, signal, length) - running_extreme(np.minimum, signal, length)


def running_extreme(extreme: np.ufunc, signal: Floats, length: int) -> Floats:
    """Return the maximum or minimum of a centred window. Doubling its reach is quicker than SciPy's filter."""
    out = np.empty_like(signal)
    padded = np.pad(signal, (length // 2, (length - 1) // 2), mode="edge") if len(signal) else signal
    for start in range(0, len(signal), CACHED_SAMPLES):
        block, reach = padded[start : start + CACHED_SAMPLES + length - 1], 1
        while step := min(reach, length - reach):
            block, reach = extreme(block[:-step], block[step:]), reach + step
        out[start : start + CACHED_SAMPLES] = block
    return out


def fill_gaps(signal: Floats) -> Floats:
    """Join the ends of each run of NaN with a line, so that filters meet no step."""
    known = np.isfinite(signal)
    if known.all():
        return signal
    if not known.any():
        return np.zeros(len(signal))
    return np.interp(np.arange(len(signal)), np.flatnonzero(known), signal[known])


def stretch(coarse: Floats, step: int, size: int) -> Floats:
    """Interpolate a value for each frame of ``step`` samples back onto the samples."""
    lead, values = step // 2, np.empty(max(size, len(coarse) * step))
    end = lead + (len(coarse) - 1) * step
    weights = np.array([np.ones(step), (np.arange(step) + lead - (step - 1) / 2) / step])
    np.matmul(np.column_stack([coarse[:-1], np.diff(coarse)]), weights, out=values[lead:end].reshape(-1, step))
    values[:lead], values[end:] = coarse[0], coarse[-1]
    return values[:size]


def safe_ratio(part: Floats, whole: Floats, otherwise: float = 0.0) -> Floats:
    """Divide, and give ``otherwise`` where the whole is not positive."""
    return np.divide(part, whole, out=np.full(np.broadcast(part, whole).shape, otherwise), where=whole > 0)
