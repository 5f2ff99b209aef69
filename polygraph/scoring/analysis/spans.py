"""Stretches of time, as masks over samples, as rows of start and stop, and as tables in seconds."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from polygraph.night import RATE_HZ
from polygraph.recording import Floats

Mask = NDArray[np.bool_]
Indices = NDArray[np.int64]


def samples(seconds: float) -> int:
    return round(seconds * RATE_HZ)


def odd(seconds: float, rate_hz: float = RATE_HZ) -> int:
    """Return the length of a centred window."""
    return round(seconds * rate_hz) | 1


def to_samples(seconds: ArrayLike) -> Indices:
    return np.rint(np.asarray(seconds, dtype=float) * RATE_HZ).astype(np.int64)


def runs(mask: Mask) -> Indices:
    """Return a row of start and stop for each run of true samples."""
    closed = np.zeros(len(mask) + 2, bool)
    closed[1:-1] = mask
    return (closed[1:] != closed[:-1]).nonzero()[0].reshape(-1, 2)


def lasting(spans: Indices, shortest: float, longest: float = np.inf) -> Indices:
    length = spans[:, 1] - spans[:, 0]
    return spans[(length >= shortest) & (length <= longest)]


def join(spans: Indices, joined: Mask) -> Indices:
    """Run each span into the next where ``joined``, which has one value for each gap."""
    if not len(spans):
        return spans
    return np.column_stack([spans[np.append(True, ~joined), 0], spans[np.append(~joined, True), 1]])


def bridge(spans: Indices, longest_gap: float) -> Indices:
    return join(spans, spans[1:, 0] - spans[:-1, 1] <= longest_gap)


def cover(spans: Indices, size: int) -> Mask:
    mask = np.zeros(size, bool)
    for start, stop in spans.clip(0, size).tolist():
        mask[start:stop] = True
    return mask


def grow(spans: Indices, into: Mask) -> Indices:
    """Extend each span through the mask on both sides. Spans that meet become one."""
    grown = runs(into | cover(spans, len(into)))
    return grown[np.unique(holding(grown, spans[:, 0]))]


def totals(values: NDArray, spans: Indices) -> Floats:
    """Return the sum of the values in each span."""
    if not len(spans):
        return np.empty(0)
    spans = spans.clip(0, len(values))
    if values.dtype == bool:  # adding up the lengths of runs is several times quicker than summing
        edges = np.append(-1, runs(values))
        true_before = np.append(0, np.cumsum(np.diff(edges) * (np.arange(len(edges) - 1) % 2)))
        return np.diff(np.interp(spans, edges, true_before))[:, 0]
    # Spans that overlap little are summed one by one, which is quicker than a running sum of the whole signal.
    if np.diff(spans[::-1].ravel()).clip(min=0).sum() <= 2 * len(values) and (spans[:, 1] > spans[:, 0]).all():
        return reduce(np.add, values, spans)
    running = np.zeros(len(values) + 1)
    np.cumsum(values, out=running[1:])
    return running[spans[:, 1]] - running[spans[:, 0]]


def means(values: NDArray, spans: Indices) -> Floats:
    return totals(values, spans) / np.maximum(np.diff(spans.clip(0, len(values)))[:, 0], 1)


def reduce(operation: np.ufunc, values: Floats, spans: Indices) -> Floats:
    """Return, say, the maximum of each span. An empty span gives the value at its start."""
    if not len(spans):
        return np.empty(0)
    # NumPy also reduces what lies between one span's stop and the next one's start. In reverse order nothing does.
    last = len(values) - 1
    found = operation.reduceat(values, np.append(spans[::-1].clip(0, last), last))[-3::-2]
    for row in np.flatnonzero(spans[:, 1] > last).tolist():
        found[row] = operation.reduce(values[spans[row, 0].clip(0, last) :])
    return found


def ranges(values: Floats, spans: Indices) -> Floats:
    """Return the peak-to-valley of each span."""
    return reduce(np.maximum, values, spans) - reduce(np.minimum, values, spans)


def holding(spans: Indices, points: NDArray) -> Indices:
    """Return the row of the span that holds each point, or -1. The spans are in order and do not overlap."""
    at = np.searchsorted(spans.ravel(), points, side="right")
    return np.where(at % 2 == 1, at // 2, -1)


def frames(values: NDArray, length: int) -> NDArray:
    """Cut into rows of ``length``. A last, short row is filled with the samples before it."""
    whole = len(values) // length * length
    if whole == len(values):
        return values.reshape(-1, length)
    tail = values[-length:] if whole else np.resize(values, length)
    return np.concatenate([values[:whole], tail]).reshape(-1, length)


def from_table(table: pd.DataFrame, length: str = "duration_s") -> Indices:
    onset_s = table["onset_s"].to_numpy(float)
    return to_samples(np.column_stack([onset_s, onset_s + np.nan_to_num(table[length].to_numpy(float))]))


def cover_seconds(spans: Iterable[tuple[float, float]], size: int) -> Mask:
    """Return the mask of pairs of onset and duration."""
    return cover(to_samples(np.array(list(spans), float).reshape(-1, 2).cumsum(axis=1)), size)


def to_table(spans: Indices) -> pd.DataFrame:
    return pd.DataFrame({"onset_s": spans[:, 0] / RATE_HZ, "duration_s": (spans[:, 1] - spans[:, 0]) / RATE_HZ})
