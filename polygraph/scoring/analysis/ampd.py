"""Automatic multiscale-based peak detection (Scholkmann et al. 2012), in time and memory linear in the signal."""

import numpy as np
from numpy.typing import NDArray

from polygraph.recording import Floats
from polygraph.scoring.analysis.filters import CACHED_SAMPLES
from polygraph.scoring.analysis.spans import Indices, reduce


def ampd(signal: Floats, window: int, largest_scale: int) -> Indices:
    """Return the samples that top their neighbours at every distance up to their window's scale.

    A window's scale is the distance at which most of its samples top both neighbours. Neighbours are looked up across
    the window's edges, so no peak is lost or doubled at a seam. Past the signal's ends there is nothing to top.
    """
    size = len(signal)
    if size < 3:
        return np.empty(0, np.int64)
    reach, windows = min(largest_scale, size), max(round(size / window), 1)
    length = -(-size // (8 * windows)) * 8 if size < 2 * window else -(-window // 8) * 8
    windows = -(-size // length)
    # Single precision doubles the speed, and only helps to choose the scale.
    padded = np.full(windows * length + 2 * reach, np.inf, np.float32)
    padded[reach : reach + size] = signal - signal.mean()
    centre = padded[reach:-reach].copy()
    centre[size:] = -np.inf
    per_block = max(CACHED_SAMPLES // length, 1) * length
    scales = [
        _best_scales(centre[start : start + per_block], padded[start:], reach, length)
        for start in range(0, len(centre), per_block)
    ]
    return _peaks(signal, np.concatenate(scales), length)


def _best_scales(centre: NDArray[np.float32], padded: NDArray[np.float32], reach: int, length: int) -> Indices:
    """Return for each window of ``length`` the distance at which the most samples top both neighbours."""
    size = len(centre)
    higher, tops = np.empty(size, np.float32), np.empty((reach, size), bool)
    for scale in range(1, reach + 1):
        np.maximum(padded[reach - scale :][:size], padded[reach + scale :][:size], out=higher)
        np.greater(centre, higher, out=tops[scale - 1])
    counts = np.bitwise_count(np.packbits(tops)).reshape(reach, size // length, -1).sum(axis=2, dtype=np.int32)
    return counts.argmax(axis=0) + 1


def _peaks(signal: Floats, scales: Indices, length: int) -> Indices:
    """Return the inner samples that top every neighbour within the scale of their window of ``length``."""
    peaks = np.flatnonzero((signal[1:-1] > signal[:-2]) & (signal[1:-1] > signal[2:])) + 1
    # Most local maxima are ruled out at little cost, by the next one on either side.
    height, near = signal[peaks], np.diff(peaks)
    scale = scales[peaks // length]
    kept = np.ones(len(peaks), bool)
    kept[1:] &= (near > scale[1:]) | (height[1:] > height[:-1])
    kept[:-1] &= (near > scale[:-1]) | (height[:-1] > height[1:])
    peaks, height, scale = peaks[kept], height[kept], scale[kept]
    sides = np.column_stack([peaks - scale, peaks, peaks + 1, peaks + 1 + scale]).reshape(-1, 2)
    return peaks[(reduce(np.maximum, signal, sides).reshape(-1, 2) < height[:, None]).all(axis=1)]
