"""The cohort page: which device suits which patients?"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bench.comparison.cohort.findings import CONTROLLED, CONTROLLED_UNDER_AHI, CohortFindings
from bench.comparison.penalty import EVENTS, OBSTRUCTED
from bench.comparison.ranking import EXCESS
from bench.comparison.result import Comparison
from bench.reports.clinical import clinical_rows
from bench.reports.comparison import comparison_facts, device_styles, pressure_curves, shared_parts
from bench.reports.page import counted, duration, known, number, write_page
from bench.reports.palette import Style
from bench.reports.plots import Mark, Plot
from bench.synthesis.cohort import TRAITS

_HARDEST = 10
_MEDIAN_PRESSURE = "pressure_median_cmh2o"
_COLUMNS = {
    EVENTS: "Residual AHI (/h)",
    CONTROLLED: f"Patients under {CONTROLLED_UNDER_AHI:g}/h (%)",
    _MEDIAN_PRESSURE: "Median pressure (cmH₂O)",
    "pressure_p95_cmh2o": "95th percentile (cmH₂O)",
    EXCESS: "Over effective (cmH₂O)",
    OBSTRUCTED: "Obstructed (% of time)",
    "odi": "ODI (/h)",
}
# A trend is drawn through the medians of at most this many groups, of at least this many patients.
_MOST_GROUPS, _SMALLEST_GROUP = 10, 8


class _Range(NamedTuple):
    name: str
    limits: str
    drawn: str


def write_cohort_report(comparison: Comparison, path: str | Path) -> None:
    """Write each device over the patients and in each subgroup. Only the plots grow with their number."""
    found, ranking, styles = comparison.cohort, comparison.ranking, device_styles(comparison)
    assert found is not None
    runs = found.runs.drop(columns="pcrit_cmh2o").merge(found.patients[["source", *TRAITS]], on="source")
    write_page(
        "cohort.html",
        path,
        subject=counted(found.runs["source"].nunique(), "synthetic patient"),
        facts=_facts(comparison, found),
        **shared_parts(comparison, found.runs),
        found=found,
        columns={key: title for key, title in _COLUMNS.items() if known(found.devices[ranking.best[0]][key].value)},
        trends=[_trend(runs, figure, styles) for figure in (EVENTS, _MEDIAN_PRESSURE)],
        curves=pressure_curves(comparison),
        clinical=clinical_rows(found),
        hardest=_hardest(found),
        ranges=[_range(found, trait) for trait in TRAITS],
    )


def _facts(comparison: Comparison, found: CohortFindings) -> dict[str, str]:
    facts, cohort = comparison_facts(comparison), found.ranges
    facts.pop("Night", None)
    nights = f"{cohort.patients:,} synthetic, of {duration(3600 * cohort.hours)}, drawn with seed {cohort.seed or 0}"
    return facts | {"Nights": nights, "Patient": "reacting, with the traits that were drawn"}


def _trend(runs: pd.DataFrame, figure: str, styles: dict[str, Style]) -> Plot:
    """A figure against Pcrit: a dot for each run, and a line through the medians of patients who are alike."""
    dots, lines = [], []
    for device, own in runs.sort_values("pcrit_cmh2o").groupby("device", sort=False):
        style, groups = styles[str(device)], int(np.clip(len(own) // _SMALLEST_GROUP, 1, _MOST_GROUPS))
        medians = own[["pcrit_cmh2o", figure]].groupby(np.arange(len(own)) * groups // len(own)).median()
        x, y = medians["pcrit_cmh2o"], medians[figure]
        dots.append(Mark("points", style.colour, own["pcrit_cmh2o"], own[figure], size=3.5 if len(own) < 200 else 1.5))
        lines.append(Mark("line", style.colour, x, y, dashed=style.dashed, size=4))
        lines.append(Mark("points", style.colour, x, y, str(device), size=10, shape=style.shape))
    return Plot("", "Pcrit (cmH₂O)", _COLUMNS[figure], [*dots, *lines], y_covers=(0, 5) if figure == EVENTS else ())


def _hardest(found: CohortFindings) -> list[dict]:
    """Return the patients whom no device controls, worst first, each with the run that left the fewest events."""
    best = found.runs.loc[
        found.runs.groupby("source")[EVENTS].idxmin(), ["source", "device", EVENTS, "residual_central_ahi"]
    ]
    left = best[best[EVENTS] >= CONTROLLED_UNDER_AHI].nlargest(_HARDEST, EVENTS)
    return left.merge(found.patients, on="source").to_dict("records")


def _range(found: CohortFindings, trait: str) -> _Range:
    drawn, digits = TRAITS[trait], max(TRAITS[trait].digits, 1)
    limits = " to ".join(f"{end:g}".replace("-", "−") for end in dict.fromkeys(getattr(found.ranges, trait)))
    middle, low, high = (number(value, digits) for value in found.patients[trait].quantile([0.5, 0.25, 0.75]))
    return _Range(drawn.name, f"{limits}{drawn.unit}", f"{middle} ({low} to {high})")
