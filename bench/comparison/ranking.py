"""Ranks devices by their mean penalty, over runs that met the same nights.

A device that moves its pressure beyond what the patient model can judge comes after every device that does not.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtrit

from bench.comparison.penalty import EVENTS, OBSTRUCTED, PENALTY, PRESSURE, TREATMENT, with_penalty
from polygraph.recording import Floats

EXCESS = "pressure_over_effective_cmh2o"
BEYOND = "beyond_patient_model"
UNDERTREATS = "undertreats"
OBSTRUCTIVE_AHI = "residual_obstructive_ahi"
# A device undertreats if it leaves this much of either. That changes the verdict's words, and never a rank.
UNDERTREATED = {OBSTRUCTIVE_AHI: 5.0, OBSTRUCTED: 15.0}
# What two runs must share to be a pair.
PAIRED_BY = ["source", "closing_pressure_cmh2o", "pcrit_cmh2o", "repeat", "draw"]
# A smaller difference does not count however sure it is: with enough seeds, any difference at all becomes sure.
MARGINS = {PENALTY: 1.0, TREATMENT: 1.0, EVENTS: 1.0, PRESSURE: 0.5}
CONFIDENCE = 0.95
# The fraction of its runs that puts a device beyond the model. One odd night in a large cohort does not.
_BEYOND_IN = 0.1


class Difference(NamedTuple):
    """One device's figure minus another's, with its interval, which is NaN from a single pair of runs.

    ``sign`` is 0 unless the mean reaches the figure's margin, and either the interval excludes zero or no night
    is ``contrary``, which counts those that reach the margin the other way. ``sure`` says that it excludes zero.
    """

    mean: float
    low: float
    high: float
    sign: int
    contrary: int

    @property
    def sure(self) -> bool:
        return self.low > 0 or self.high < 0


class Pair(NamedTuple):
    """``first`` minus ``second``. The first has the earlier rank, unless they are ``tied``.

    ``decided_on`` is the column of the table that sets their ranks apart, and ``deciding`` the difference in penalty.
    ``undertreats`` is 1 if only the first does, and -1 if only the second.
    """

    first: str
    second: str
    events: Difference
    pressure: Difference
    undertreats: int
    penalty: Difference
    decided_on: str | None

    @property
    def tied(self) -> bool:
        return self.decided_on is None

    @property
    def deciding(self) -> Difference:
        return self.penalty

    @property
    def better(self) -> str | None:
        return None if self.tied else self.first

    @property
    def worse(self) -> str | None:
        return None if self.tied else self.second


@dataclass(frozen=True)
class Ranking:
    """``table`` has ``rank, device`` and each figure's mean, in the order of the ranks. Ties share a rank.

    The intervals of ``pairs`` are over ``count`` of ``unit``: nights where there are several, or else seeds.
    ``undertreated`` counts those of them in which each device leaves too many obstructive events.
    """

    table: pd.DataFrame
    pairs: tuple[Pair, ...]
    unit: str
    count: int
    undertreated: Mapping[str, int] = field(default_factory=dict)

    @property
    def best(self) -> list[str]:
        """The devices of the first rank. Whether one of them is called best is for the verdict to say."""
        return [device for device, row in self.rows.items() if row["rank"] == 1]

    @cached_property
    def rows(self) -> dict[str, dict[Any, Any]]:
        """The table's rows by device."""
        return {row["device"]: row for row in self.table.to_dict("records")}

    def pair(self, first: str, second: str) -> Pair:
        """Return the pair of two devices, in whichever order it is held."""
        return next(pair for pair in self.pairs if {pair.first, pair.second} == {first, second})


def paired(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the runs of those nights, swept values, seeds and draws that every device has a result for."""
    devices = runs.groupby([key for key in PAIRED_BY if key in runs], dropna=False)["device"].transform("nunique")
    return runs[devices == runs["device"].nunique()]


def rank(runs: pd.DataFrame, night: str = "night") -> Ranking:
    """Rank the devices of `paired` runs. Each night weighs the same, and its seeds do not count as further nights.

    ``night`` is what a source is called.
    """
    runs = runs if PENALTY in runs else with_penalty(runs)
    runs = runs.assign(**{key: np.nan for key in UNDERTREATED if key not in runs})
    unit = "source" if runs["source"].nunique() > 1 else "repeat"
    figures = [name for name in runs.select_dtypes("number") if name not in (*PAIRED_BY, "seed", BEYOND)]
    (of_device, devices), (of_unit, units) = pd.factorize(runs["device"]), pd.factorize(runs[unit])
    beyond = runs[BEYOND].to_numpy(float, na_value=0) if BEYOND in runs else np.zeros(len(runs))
    numbers = pd.DataFrame(np.column_stack([runs[figures].to_numpy(float), beyond]), columns=[*figures, BEYOND])
    by_unit = numbers.groupby(of_device * len(units) + of_unit).mean()
    means = by_unit.groupby(by_unit.index // len(units)).mean()
    flags = {
        BEYOND: means[BEYOND].to_numpy() >= _BEYOND_IN,
        UNDERTREATS: too_much(means, OBSTRUCTIVE_AHI) | too_much(means, OBSTRUCTED),
    }
    order = np.lexsort([means[PENALTY], flags[BEYOND]])
    columns = {"device": devices.to_numpy(), **dict(zip(means, means.to_numpy().T, strict=True)), **flags}
    columns = {name: column[order] for name, column in columns.items()}
    ranks = dict(zip(columns["device"], _ranks(columns[PENALTY], columns[BEYOND]), strict=True))
    table = pd.DataFrame({"rank": list(ranks.values()), **columns})

    def by_device(column: ArrayLike) -> dict[str, Floats]:
        return dict(zip(devices, np.reshape(np.asarray(column), (len(devices), len(units))), strict=True))

    values = {figure: by_device(by_unit[figure]) for figure in (EVENTS, PRESSURE, PENALTY)}

    def pair(a: str, b: str) -> Pair:
        events, pressure, penalty = (_difference(own[a] - own[b], MARGINS[name]) for name, own in values.items())
        only = {key: int(flag[devices.get_loc(a)]) - int(flag[devices.get_loc(b)]) for key, flag in flags.items()}
        decided_on = None if ranks[a] == ranks[b] else BEYOND if only[BEYOND] else PENALTY
        return Pair(a, b, events, pressure, only[UNDERTREATS], penalty, decided_on)

    pairs = tuple(pair(a, b) for a, b in combinations(ranks, 2))
    failed = by_device(too_much(by_unit, OBSTRUCTIVE_AHI))
    undertreated = {device: int(each.sum()) for device, each in failed.items()}
    return Ranking(table, pairs, night if unit == "source" else "seed", len(units), undertreated)


def mean_interval(values: Floats, confidence: float) -> tuple[float, float, float]:
    """Return the mean and the ends of Student's interval, which are NaN for a single value."""
    mean, half = float(values.mean()), np.nan
    if len(values) > 1:
        half = float(stdtrit(len(values) - 1, (1 + confidence) / 2) * values.std(ddof=1) / np.sqrt(len(values)))
    return mean, mean - half, mean + half


def too_much(figures: pd.DataFrame | Mapping[Any, Any], key: str) -> NDArray[np.bool_]:
    """Say of one row or of each whether it leaves as much of a figure as a device that undertreats."""
    return np.asarray(figures[key], float) >= UNDERTREATED[key]


def _difference(values: Floats, margin: float) -> Difference:
    mean, low, high = mean_interval(values, CONFIDENCE)
    gap = Difference(mean, low, high, 0, int(np.count_nonzero(values * np.sign(mean) <= -margin)))
    return gap._replace(sign=int(np.sign(mean))) if abs(mean) >= margin and (gap.sure or not gap.contrary) else gap


def _ranks(penalty: Floats, beyond: NDArray[np.bool_], first: int = 1) -> list[int]:
    """Split devices, which are in order, at their widest gap until those of one rank lie within the margin."""
    if beyond[0] != beyond[-1]:
        cut = int(np.argmax(beyond))
    elif penalty[-1] - penalty[0] >= MARGINS[PENALTY]:
        cut = int(np.argmax(np.diff(penalty))) + 1
    else:
        return [first] * len(penalty)
    return _ranks(penalty[:cut], beyond[:cut], first) + _ranks(penalty[cut:], beyond[cut:], first + cut)
