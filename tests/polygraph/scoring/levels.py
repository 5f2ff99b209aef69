"""Excursions and belts written out as steps of ``(seconds, size)``, so that one rule can be tried to the sample."""

import numpy as np
import pandas as pd

from polygraph.night import Signals
from polygraph.scoring.analysis.effort import Belt
from polygraph.scoring.analysis.excursion import Baselines, Excursion
from polygraph.scoring.analysis.spans import cover, to_samples

NORMAL = (120, 1)


def steps(*parts):
    seconds, sizes = np.transpose(parts)
    return np.repeat(sizes.astype(float), to_samples(seconds))


def amid(*parts):
    """The parts start at 120 s, with normal breathing on both sides."""
    return steps(NORMAL, *parts, NORMAL)


def spans(*pairs):
    """Each pair is a start and an end in seconds."""
    return to_samples(pairs).reshape(-1, 2)


def in_seconds(found):
    return [tuple(span) for span in (found / 20).tolist()]


def during(size, *pairs):
    return cover(spans(*pairs), len(size))


def swinging(size):
    """A signal whose excursion follows ``size``."""
    return size * (-1.0) ** np.arange(len(size))


def excursion_of(size, baseline=1.0, unusable=(), paused=(), signal=0.0):
    usable, zeros = ~during(size, *unusable), np.zeros(len(size))
    return Excursion(zeros + signal, size, zeros + baseline, usable, during(size, *paused), Baselines(size, usable))


def signals_of(size, **channels):
    return Signals(len(size), **channels)


def belt_of(size, lost=(), sign=1):
    return Belt(sign * swinging(size), size, ~during(size, *lost), None)


def table(*rows, columns=("onset_s", "duration_s", "type")):
    return pd.DataFrame(list(rows), columns=columns[: len(rows[0]) if rows else None])
