"""Figures over patients, each with its interval."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr, ndtri

from bench.comparison.ranking import CONFIDENCE, mean_interval

_TAIL = (1 - CONFIDENCE) / 2


class Estimate(NamedTuple):
    """Whatever too few patients cannot tell is NaN."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan


def median_of(values: pd.Series) -> Estimate:
    """The interval lies between two of the values, and holds whatever their distribution. It needs six of them."""
    ordered = np.sort(values.dropna().to_numpy(float))
    if not len(ordered):
        return Estimate()
    place = np.count_nonzero(bdtr(np.arange(len(ordered)), len(ordered), 0.5) <= _TAIL)
    ends = (float(ordered[place - 1]), float(ordered[-place])) if place else ()
    return Estimate(float(np.median(ordered)), *ends)


def mean_of(values: pd.Series) -> Estimate:
    """Student's interval, of a figure that cannot be negative."""
    mean, low, high = mean_interval(values.dropna().to_numpy(float), CONFIDENCE)
    return Estimate(mean, float(np.maximum(low, 0)), high)


def percent_of(chosen: pd.Series) -> Estimate:
    """Wilson's interval, which holds near 0 and 100 % too."""
    fraction, pull = float(chosen.mean()), float(ndtri(_TAIL)) ** 2 / len(chosen)
    middle = (fraction + pull / 2) / (1 + pull)
    half = (pull * (fraction * (1 - fraction) + pull / 4)) ** 0.5 / (1 + pull)
    return Estimate(100 * fraction, 100 * max(middle - half, 0), 100 * min(middle + half, 1))
