"""A ranking on a page: the figures that it weighs, those that it does not, the trade-off, and the drawn patients."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bench.comparison.draws import trait_words
from bench.comparison.penalty import AROUSALS, EVENTS, OBSTRUCTED, PENALTY, PRESSURE, TERMS, TREATMENT, points
from bench.comparison.ranking import BEYOND, EXCESS, Difference, Ranking
from bench.comparison.result import Comparison
from bench.comparison.robustness import DrawFindings, Drawn
from bench.comparison.verdict import finding
from bench.reports.page import number
from bench.reports.palette import GREY, Style
from bench.reports.plots import Mark, Plot

EVENTS_LABEL, PRESSURE_LABEL = "Residual AHI (/h)", "Mean pressure (cmH₂O)"
# Treatment is in shades of one colour and pressure in another, none of which a device has.
_WEIGHED = {
    EVENTS: (EVENTS_LABEL, "#7a3b12"),
    OBSTRUCTED: ("Obstructed time (%)", "#b5713a"),
    AROUSALS: ("Arousals (/h)", "#dba56e"),
    "hypoxic_burden": ("Hypoxic burden (%·min/h)", "#f0d5b0"),
    PRESSURE: (PRESSURE_LABEL, "#7f9db5"),
}
_NOT_WEIGHED = {
    "residual_obstructive_ahi": "Obstructive AHI (/h)",
    "residual_central_ahi": "Central AHI (/h)",
    "reported_ahi": "Reported AHI (/h)",
    "rera_index": "RERAs (/h)",
    "odi": "ODI (/h)",
    "pressure_p95_cmh2o": "95th percentile pressure (cmH₂O)",
    EXCESS: "Median over effective (cmH₂O)",
    "pressure_rise_cmh2o_per_h": "All rises (cmH₂O/h)",
    "pressure_fastest_rise_cmh2o": "Fastest rise in 10 s (cmH₂O)",
    "pressure_arousal_index": "Arousals from pressure (/h)",
    "leak_p95_lpm": "95th percentile leak (L/min)",
}
_MANY_RUNS = 400
_MOST_DRAWS = 16


class Column(NamedTuple):
    key: str
    title: str
    colour: str
    weight: float


class Weighed(NamedTuple):
    """The ranking's table. Each row has the ``widths`` of its bar's parts, and in how many ``draws`` it ``leads``."""

    columns: list[Column]
    rows: list[dict[str, Any]]
    best: str | None
    draws: int
    source_ahi: float


class PatientRow(NamedTuple):
    name: str
    traits: list[str]
    leader: str
    lead: float


class DrawTable(NamedTuple):
    traits: list[tuple[str, str]]
    rows: list[PatientRow]
    left_out: int


def weighed(comparison: Comparison) -> Weighed:
    ranking, draws = comparison.ranking, comparison.draws
    longest = max(1, *(row[PENALTY] for row in _judged(ranking).values()))
    widths = [
        {key: round(100 * own / max(longest, row[PENALTY]), 1) for key, own in points(row).items()}
        for row in ranking.rows.values()
    ]
    leads = draws.leads if draws else {}
    rows = [
        row | {"widths": own, "leads": leads.get(device)}
        for (device, row), own in zip(ranking.rows.items(), widths, strict=True)
    ]
    shown = _measured(ranking, _WEIGHED)
    columns = [Column(key, title, colour, TERMS[key].weight) for key, (title, colour) in shown.items()]
    count = len(draws.drawn) if draws else 0
    return Weighed(columns, rows, comparison.headline.best, count, ranking.table["source_ahi"].mean())


def _judged(ranking: Ranking) -> dict[str, dict[Any, Any]]:
    """Return the rows that set a drawing's scale. The figures of a device beyond the patient model can be huge."""
    return {device: row for device, row in ranking.rows.items() if not row[BEYOND]} or ranking.rows


def not_weighed(ranking: Ranking) -> dict[str, str]:
    return _measured(ranking, _NOT_WEIGHED)


def _measured(ranking: Ranking, columns: Mapping[str, Any]) -> dict[str, Any]:
    """Keep the figures that some device has. The reported AHI stays in any case, to show that none was reported."""
    table = ranking.table
    return {key: shown for key, shown in columns.items() if key in table and (table[key].count() or "reported" in key)}


def behind_the_first(ranking: Ranking) -> list[tuple[str, Difference, str]]:
    """Return each other device, its penalty over the first one's, and why."""
    pairs = [pair for pair in ranking.pairs if pair.first == ranking.best[0]]
    gaps = [
        Difference(-gap.mean, -gap.high, -gap.low, -gap.sign, gap.contrary) for gap in (pair.penalty for pair in pairs)
    ]
    return [(pair.second, gap, finding(pair, ranking)) for pair, gap in zip(pairs, gaps, strict=True)]


def trade_off_plot(ranking: Ranking, runs: pd.DataFrame, styles: dict[str, Style]) -> Plot:
    """What is left untreated against the pressure used: each run small, and each device's mean large."""
    dots, means, size = [], [], 4.0 if len(runs) <= _MANY_RUNS else 2.0
    shown = _judged(ranking)
    runs = runs[runs["device"].isin(shown)]
    # A few very poor runs would squeeze the means, which are what is compared, into a corner.
    runs = runs[runs[TREATMENT] <= 2 * max(row[TREATMENT] for row in shown.values()) + 5]
    for device, row in shown.items():
        own, style = runs[runs["device"] == device], styles[device]
        dots.append(Mark("points", style.colour, own[PRESSURE], own[TREATMENT], size=size))
        means.append(
            Mark("points", style.colour, [row[PRESSURE]], [row[TREATMENT]], device, size=13, shape=style.shape)
        )
    pressures = np.concatenate([runs[PRESSURE], [row[PRESSURE] for row in shown.values()]])
    covers, penalty = (pressures.min() - 0.5, pressures.max() + 0.5), ranking.table[PENALTY].iloc[0]
    ends = np.minimum(covers, penalty / TERMS[PRESSURE].weight)
    level = Mark("line", GREY, ends, penalty - TERMS[PRESSURE].weight * ends, dashed=True)
    marks = [level, *dots, *means]
    return Plot("", PRESSURE_LABEL, "Left untreated (points)", marks, x_covers=covers, y_covers=(0, 5))


def draw_table(found: DrawFindings) -> DrawTable:
    keys = list(found.estimated.traits)

    def row(name: str, patient: Drawn, shown: list[str]) -> PatientRow:
        traits = [
            number(value, 2 if abs(found.estimated.traits[key]) < 4 else 1) if key in shown else ""
            for key, value in patient.traits.items()
        ]
        lead = patient.ranking.table[PENALTY].diff().get(1, np.nan)
        return PatientRow(name, traits, patient.leaders[0], lead)

    rows = [row("Estimated", found.estimated, keys)]
    rows += [row(f"Draw {number}", each, keys) for number, each in list(found.drawn.items())[:_MOST_DRAWS]]
    rows += [row("Check", each, [check.positions[0][0]]) for check, each in found.checks.items()]
    names = [(name.removeprefix("the "), unit.strip()) for name, unit in map(trait_words, keys)]
    return DrawTable(names, rows, max(len(found.drawn) - _MOST_DRAWS, 0))
