"""One number for what a device leaves untreated and the pressure that it spends. Lower is better.

It is a weighted sum with no threshold, so a small change in a figure makes only a small change in the penalty.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

EVENTS = "residual_ahi"
OBSTRUCTED = "obstructed_pct"
AROUSALS = "arousal_index"
PRESSURE = "pressure_mean_cmh2o"
PENALTY = "penalty"
# The penalty without its term for pressure.
TREATMENT = "treatment_penalty"


class Term(NamedTuple):
    """``weight`` is in points for each unit of the figure. ``unit`` follows the figure in a sentence."""

    weight: float
    name: str
    unit: str


# A point is one residual event an hour. The weights are this project's judgement, not a published standard.
TERMS = {
    EVENTS: Term(1.0, "residual AHI", "events/h"),
    OBSTRUCTED: Term(0.3, "obstructed breathing", "% of the time obstructed"),
    AROUSALS: Term(0.5, "arousals", "arousals/h"),
    "hypoxic_burden": Term(0.1, "hypoxic burden", "%·min/h of hypoxic burden"),
    PRESSURE: Term(1.0, "mean pressure", "cmH2O"),
}


def points(figures: Mapping[Any, Any] | pd.DataFrame) -> dict[str, Any]:
    """Return each term's points, of one run or of a table of them.

    A figure that was not measured, such as a recorded patient's arousals, adds none.
    """
    return {key: term.weight * np.nan_to_num(np.asarray(figures.get(key, 0), float)) for key, term in TERMS.items()}


def with_penalty(runs: pd.DataFrame) -> pd.DataFrame:
    terms = points(runs)
    pressure, treatment = terms.pop(PRESSURE), sum(terms.values())
    return runs.assign(**{PENALTY: treatment + pressure, TREATMENT: treatment})
