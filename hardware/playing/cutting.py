"""Putting logged samples on the schedule's clock: each cycle is cut from the log at its own trigger."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hardware.protocols import CHANNELS, LOG_RATE_HZ


def cut_at_triggers(samples: NDArray[np.float32], bounds: NDArray, trigger_s: NDArray, scripts: NDArray) -> NDArray:
    """Return a row for each channel, of the cycles within ``bounds``.

    A cycle with no trigger is placed by its neighbours in the same script, between which the lung does not pause.
    """
    shifts = pd.Series(np.round(trigger_s * LOG_RATE_HZ, 6) - bounds[:-1])
    shift = shifts.groupby(scripts).ffill().bfill().ffill().to_numpy()
    whole, lengths = np.floor(shift).astype(np.int64), np.diff(bounds)
    at = np.arange(bounds[0], bounds[-1]) + np.repeat(whole, lengths)
    if (shift == whole).all():
        rows = samples.take(at, axis=0, mode="clip") if len(samples) else np.empty((len(at), len(CHANNELS)))
        rows[(at < 0) | (at >= len(samples))] = np.nan
        return rows.T
    fraction = np.repeat((shift - whole).astype(np.float32), lengths)
    return np.array([_between_samples(channel, at, fraction) for channel in samples.T])


def _between_samples(values: NDArray[np.float32], at: NDArray, fraction: NDArray) -> NDArray:
    """Return the values ``fraction`` of a sample after ``at``, or NaN outside the log.

    A straight line would shave the peaks of breaths, so it is a cubic through four samples except beside a hole.
    """
    padded = np.pad(values, 1, constant_values=np.nan)

    def sample(offset: int) -> NDArray:
        return padded.take(at + 1 + offset, mode="clip")

    before, here, after, later = map(sample, range(-1, 3))
    curvature = (2 - fraction) * (before - 2 * here + after) + (1 + fraction) * (here - 2 * after + later)
    step = after - here - (1 - fraction) / 6 * np.nan_to_num(curvature)
    return np.where(fraction > 0, here + fraction * step, here)
