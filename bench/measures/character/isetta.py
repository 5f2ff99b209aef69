"""The device against the patient of Isetta et al. 2015, who needs 12 cmH2O, and the real devices of that study."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bench.measures.character.breaths import stretches
from bench.measures.character.responses import LEAST_RISE_CMH2O
from polygraph.probes.breaths import CALM_VOLUME_L

NEEDED_CMH2O = 12.0
PUBLISHED_MIN = 120.0
_SHORTEST_MIN = 20.0
_EVENT_VOLUME, _EVENT_S = 0.7, 10.0


class Published(NamedTuple):
    """A real device's two runs. An empty pair was not available."""

    device: str
    highest_cmh2o: tuple[float, ...]
    minutes_to_highest: tuple[float, ...] = ()
    mean_cmh2o: tuple[float, ...] = ()
    residual_ahi: tuple[float, ...] = ()


# Isetta V, Navajas D, Montserrat JM, Farré R. ERJ Open Research 2015, doi 10.1183/23120541.00031-2015.
PUBLISHED = (
    Published("A1", (17.9, 17.8), (22, 19), (14.6, 14.6), (2.0, 2.0)),
    Published("A2", (15.4, 15.6), (40, 58), (13.4, 13.5), (2.0, 1.5)),
    Published("B", (10.5, 10.5), (131, 121), (6.7, 7.9), (74.5, 71.0)),
    Published("C", (13.4, 13.9), (28, 44), (12.4, 12.2), (3.0, 3.0)),
    Published("D", (10.7, 10.7), (75, 104), (9.7, 9.7), (26.5, 32.5)),
    Published("E", (10.4, 10.4)),
    Published("F", (11.9, 12.1)),
    Published("G", (10.5, 11.0)),
)


@dataclass(frozen=True)
class IsettaTest:
    """``minutes_to_control`` is the time to 12 cmH2O, and is NaN, like the overshoot, if the device never got there.

    ``settled_cmh2o`` is the mean of the last quarter. ``minutes_to_highest`` is the time to within 0.3 cmH2O of it.
    """

    onset_s: float
    minutes: float
    start_cmh2o: float
    minutes_to_control: float
    overshoot_cmh2o: float
    settled_cmh2o: float
    highest_cmh2o: float
    minutes_to_highest: float
    mean_cmh2o: float
    residual_ahi: float


def measure_isetta(breaths: pd.DataFrame) -> IsettaTest | None:
    """Measure that probe's breaths up to the first break in the run. Return None if they are too few."""
    if breaths.empty:
        return None
    breaths = breaths[breaths["part"] == breaths["part"].iloc[0]]
    onset_s, pressure = breaths["onset_s"].iloc[0], breaths["pressure_cmh2o"].to_numpy()
    minutes = (breaths["end_s"].to_numpy() - onset_s) / 60
    if minutes[-1] < _SHORTEST_MIN:
        return None
    controlled = pressure >= NEEDED_CMH2O
    small = stretches(breaths, breaths["volume_l"] < _EVENT_VOLUME * CALM_VOLUME_L)
    events = sum(each["end_s"].iloc[-1] - each["onset_s"].iloc[0] >= _EVENT_S for each in small)
    return IsettaTest(
        onset_s=onset_s,
        minutes=minutes[-1],
        start_cmh2o=pressure[0],
        minutes_to_control=minutes[controlled.argmax()] if controlled.any() else math.nan,
        overshoot_cmh2o=pressure.max() - NEEDED_CMH2O if controlled.any() else math.nan,
        settled_cmh2o=pressure[minutes > 0.75 * minutes[-1]].mean(),
        highest_cmh2o=pressure.max(),
        minutes_to_highest=minutes[np.argmax(pressure >= pressure.max() - LEAST_RISE_CMH2O)],
        mean_cmh2o=pressure.mean(),
        residual_ahi=60 * events / minutes[-1],
    )
