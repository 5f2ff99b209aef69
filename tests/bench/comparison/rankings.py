"""Rankings from a few figures. Each is worked out once, however many tests read it."""

from functools import cache

import numpy as np
import pandas as pd

from bench.comparison.ranking import rank

COLUMNS = {
    "ahi": "residual_ahi",
    "obstructive": "residual_obstructive_ahi",
    "pressure": "pressure_mean_cmh2o",
    "obstructed": "obstructed_pct",
    "arousals": "arousal_index",
    "beyond": "beyond_patient_model",
}


def device(ahi, pressure=9, **others):
    """A figure is one number, or a tuple with one for each night. All events are obstructive unless it says so."""
    figures = {"ahi": ahi, "obstructive": ahi, "pressure": pressure, "obstructed": 0, "beyond": False} | others
    return tuple((COLUMNS.get(name, name), value) for name, value in figures.items())


def runs_of(over="source", **devices):
    count = max(np.size(value) for figures in devices.values() for _, value in figures)
    return pd.DataFrame(
        {"source": "night", "repeat": 0, "device": name, over: index}
        | {column: np.broadcast_to(value, count)[index] for column, value in figures}
        for name, figures in devices.items()
        for index in range(count)
    )


@cache
def ranked(over="source", **devices):
    return rank(runs_of(over, **devices))


def ranks(ranking):
    return {name: row["rank"] for name, row in ranking.rows.items()}
