"""Subgroups of patients, and the device that suits each.

Each trait splits the cohort at the middle of its range, which is known before any run. Among so many comparisons some
would stand out by chance, so every claim has to pass a rank test at a level that is divided among all of them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import pandas as pd

from bench.comparison.cohort.estimates import Estimate, mean_of
from bench.comparison.penalty import EVENTS, PENALTY, PRESSURE
from bench.comparison.ranking import CONFIDENCE, MARGINS, Pair, Ranking, rank
from bench.synthesis.cohort import TRAITS, Cohort

SPLIT_BY = (
    "ahi",
    "pcrit_cmh2o",
    "loop_gain",
    "arousal_threshold",
    "rem_ratio",
    "supine_ratio",
    "wake_pct",
    "leak_lpm",
)
FEWEST_PATIENTS = 5
SHOWN = (EVENTS, PRESSURE)
_TESTED = (*SHOWN, PENALTY)


class Cell(NamedTuple):
    """A device's mean in one subgroup, and whether it is significantly ``higher`` than in the trait's other one."""

    mean: Estimate
    higher: bool


@dataclass(frozen=True)
class Subgroup:
    """The patients on one ``side`` of a trait's ``cut``: ``low`` or ``high``. ``cells`` are by device, then figure.

    ``suits`` are the cohort's best devices, unless the subgroup significantly ``differs`` from that.
    """

    trait: str
    side: str
    cut: float
    count: int
    cells: dict[str, dict[str, Cell]]
    suits: list[str]
    differs: bool

    @property
    def name(self) -> str:
        drawn = TRAITS[self.trait]
        return f"{drawn.name} {'under' if self.side == 'low' else 'from'} {self.cut:g}{drawn.unit}"


def find_subgroups(cohort: Cohort, patients: pd.DataFrame, runs: pd.DataFrame, overall: Ranking) -> list[Subgroup]:
    """Split by each trait that leaves enough patients on both sides. ``runs`` has one row a patient and device."""
    cuts = {trait: _cut(cohort, trait) for trait in SPLIT_BY}
    lows = {trait: runs["source"].isin(patients["source"][patients[trait] < cut]) for trait, cut in cuts.items()}
    sides = {trait: (runs[low], runs[~low]) for trait, low in lows.items()}
    sides = {t: both for t, both in sides.items() if min(side["source"].nunique() for side in both) >= FEWEST_PATIENTS}
    # For each subgroup: each device's figures against the other's, and two tests for each pair either way round.
    claims = 2 * len(sides) * (len(overall.table) * len(SHOWN) + 2 * len(overall.pairs) * 2)
    subgroups = []
    for trait, (low, high) in sides.items():
        for side, own, others in (("low", low, high), ("high", high, low)):
            split = _Split(_by_device(own), _by_device(others), (1 - CONFIDENCE) / claims)
            cells = {name: {figure: split.cell(name, figure) for figure in SHOWN} for name in overall.table["device"]}
            suits = _suits(overall.best, rank(own), split.bears_out)
            subgroups.append(
                Subgroup(trait, side, cuts[trait], len(split.own), cells, suits, set(suits) != set(overall.best))
            )
    return subgroups


def _cut(cohort: Cohort, trait: str) -> float:
    return round(cohort.middle(trait), TRAITS[trait].digits) + 0.0


def _by_device(runs: pd.DataFrame) -> pd.DataFrame:
    return runs.pivot(index="source", columns="device", values=list(_TESTED))


class _Split(NamedTuple):
    """A subgroup's patients and the others, a row each, and the chance of a false claim that each test may take."""

    own: pd.DataFrame
    others: pd.DataFrame
    level: float

    def cell(self, device: str, figure: str) -> Cell:
        own, others = self.own[figure, device], self.others[figure, device]
        return Cell(mean_of(own), own.mean() - others.mean() >= MARGINS[figure] and self._larger(own, others))

    def bears_out(self, pair: Pair) -> bool:
        """Say whether the pair's better device leads significantly in this subgroup, and by more than in the other."""
        own, others = (rows[PENALTY, pair.worse] - rows[PENALTY, pair.better] for rows in self[:2])
        return self._positive(own) and self._larger(own, others)

    def _positive(self, lead: pd.Series) -> bool:
        from scipy.stats import wilcoxon

        return bool(lead.mean() > 0 and wilcoxon(lead[lead != 0], alternative="greater").pvalue < self.level)

    def _larger(self, own: pd.Series, others: pd.Series) -> bool:
        from scipy.stats import mannwhitneyu

        return bool(own.mean() > others.mean() and mannwhitneyu(own, others, alternative="greater").pvalue < self.level)


def _suits(best: Sequence[str], within: Ranking, is_sure: Callable[[Pair], bool]) -> list[str]:
    """A device that is best within the subgroup takes the place of those of the cohort's best that it surely beats."""
    pairs = (within.pair(a, b) for a, b in product(within.best, best) if a != b)
    wins = [pair for pair in pairs if pair.better in within.best and pair.worse in best and is_sure(pair)]
    suited = ({*best} | {pair.better for pair in wins}) - {pair.worse for pair in wins}
    return [device for device in within.table["device"] if device in suited]
