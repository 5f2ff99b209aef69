"""The comparison page: how do the devices rank, and how firmly?"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bench.comparison import equivalence
from bench.comparison.draws import trait_words
from bench.comparison.penalty import EVENTS, PENALTY, PRESSURE
from bench.comparison.ranking import CONFIDENCE
from bench.comparison.result import CURVE_STEP_S, Comparison, Entry
from bench.comparison.summary import rankable
from bench.comparison.verdict import SWEPT, trade_off
from bench.measures.outcomes.measure import NO_SPO2_NOTICE
from bench.reports.origin import RIGS, plan_words
from bench.reports.page import counted, duration, source_words, write_page
from bench.reports.palette import GREY, Style, series_style, words
from bench.reports.patient import UNCHECKED_NOTICE
from bench.reports.plots import Mark, Plot
from bench.reports.ranking import (
    EVENTS_LABEL,
    PRESSURE_LABEL,
    behind_the_first,
    draw_table,
    not_weighed,
    trade_off_plot,
    weighed,
)
from bench.reports.run_viewer import BENCH_AXIS
from bench.reports.viewer import Lane, Trace, Viewer, event_rows
from hardware.devices.registry import MODEL_NOTICE
from polygraph.wording import listed

_NAMED_NIGHTS = 5
# A viewer takes about 10 kB for each device, so a sweep of any size stays far under 10 MB.
_MOST_CURVES = 400
# More devices than this go into several lanes of a viewer, or several tables with a column for each.
_IN_A_LANE, _IN_A_TABLE = 4, 6
_FURTHEST = 12


class Curves(NamedTuple):
    """Every device's pressure on one night. Those that are ``typical`` lie in the middle of that night's sweep."""

    title: str
    viewer: Viewer
    typical: bool


def write_comparison_report(comparison: Comparison, path: str | Path) -> None:
    """Write the ranking, what it rests on, and each device's pressure over the patient's events."""
    ranked = rankable(comparison.runs)
    nights = list(ranked["source"].unique())
    by_night = ranked.groupby(["source", "device"], sort=False)[[PENALTY, EVENTS, PRESSURE, "source_ahi"]].mean()
    curves, most = pressure_curves(comparison), max(_MOST_CURVES // comparison.runs["device"].nunique(), 1)
    write_page(
        "comparison.html",
        path,
        subject=nights[0] if len(nights) == 1 else counted(len(nights), "night"),
        facts=comparison_facts(comparison),
        **shared_parts(comparison, pd.concat([ranked, *([comparison.draws.runs] if comparison.draws else [])])),
        swept=SWEPT[comparison.swept],
        curves=curves[:most],
        curves_left_out=len(curves[most:]),
        sweep_plots=[_sweep_plot(comparison, *axis) for axis in ((EVENTS, EVENTS_LABEL), (PRESSURE, PRESSURE_LABEL))],
        by_night={night: by_night.loc[night] for night in nights},
    )


def shared_parts(comparison: Comparison, plotted: pd.DataFrame) -> dict[str, Any]:
    """Return what a cohort's page shows too. ``plotted`` are the runs that get a dot in the trade-off."""
    ranking, against, styles = comparison.ranking, comparison.against, device_styles(comparison)
    answer, evidence, holds = (text.replace("H2O", "H₂O") for text in comparison.verdict)
    traded = trade_off(ranking) if "treats better" not in answer and not against else None
    return {
        "answer": answer,
        "lead": [*([traded.replace("H2O", "H₂O")] if traded else []), holds] if not against else [],
        "warnings": comparison_warnings(comparison),
        "notices": comparison_notices(comparison),
        "styles": styles,
        "device_groups": _in_groups(list(ranking.rows), _IN_A_TABLE),
        "ranking": ranking,
        "ranking_sentence": f"{comparison.headline.sentence} {holds}",
        "evidence": evidence,
        "weighed": weighed(comparison),
        "details": not_weighed(ranking),
        "findings": behind_the_first(ranking),
        "confidence": CONFIDENCE,
        "trade_off": trade_off_plot(ranking, plotted, styles),
        "draws": comparison.draws and draw_table(comparison.draws),
        "sweep": comparison.sweep,
        "against": against,
        "against_confidence": equivalence.CONFIDENCE,
        "figures": equivalence.FIGURES,
        "furthest": _furthest(against) if against else [],
        "settings": {"Experiment": comparison.settings},
    }


def _furthest(against: equivalence.Equivalence) -> list[tuple[str, equivalence.Apart]]:
    each = max(_FURTHEST // len(against.devices), 1)
    return [(device, apart) for device, found in against.devices.items() for apart in found.furthest[:each]]


def _in_groups(names: list[str], most: int) -> list[list[str]]:
    """Split into as few groups as will do, of about the same size."""
    return [part.tolist() for part in np.array_split(np.array(names, dtype=object), -(-len(names) // most))]


def device_styles(comparison: Comparison) -> dict[str, Style]:
    return {device: series_style(index) for index, device in enumerate(comparison.runs["device"].unique())}


def comparison_facts(comparison: Comparison) -> dict[str, str]:
    runs, settings = comparison.runs, comparison.settings
    origins = runs.groupby("source", sort=False)["origin"].first()
    if len(origins) <= _NAMED_NIGHTS:
        nights = listed([source_words(str(name), origin) for name, origin in origins.items()])
    else:
        nights = listed([f"{count} {origin}" for origin, count in origins.value_counts().items()])
    closing = [f"{pressure:g}" for pressure in sorted(runs["closing_pressure_cmh2o"].dropna().unique())]
    facts = {
        "Rig": listed([RIGS[rig] for rig in runs["rig"].unique()]),
        "Night" if len(origins) == 1 else "Nights": nights,
        "Patient": _patient_words(comparison),
        "Closing pressure": f"{listed(closing)} cmH₂O" if closing else "",
        "Plan": "defaults" if settings.get("planning") == {} else plan_words(settings.get("planning", {})),
        "Played": f"the first {duration(settings['max_duration_s'])}" if settings.get("max_duration_s") else "",
        "Draws": str(len(comparison.draws.drawn)) if comparison.draws else "",
        "Runs": f"{len(runs):,}, {counted(runs['repeat'].nunique(), 'seed')} each",
    }
    return {name: text for name, text in facts.items() if text}


def _patient_words(comparison: Comparison) -> str:
    """Say which patients were played and, of the reacting ones, which traits the user set."""
    played = listed(list(comparison.runs["patient"].unique()))
    traits = [trait for entry in comparison.entries for trait in entry.result.traits.items()]
    given = listed(list(dict.fromkeys(trait_words(name)[0] for name, (_, basis) in traits if basis == "given")))
    if not traits:
        return played
    return f"{played} ({f'{given} given, other ' if given else ''}traits estimated from the night or assumed)"


def comparison_warnings(comparison: Comparison) -> list[str]:
    return [*(f"Not done: {failure}" for failure in comparison.failures), *comparison.warnings]


def comparison_notices(comparison: Comparison) -> list[str]:
    runs = comparison.runs
    shown = {
        MODEL_NOTICE: runs["rig"] != "hardware",
        UNCHECKED_NOTICE: runs["patient"] == "reacting",
        NO_SPO2_NOTICE: runs["patient"] == "recorded",
    }
    return [*(notice for notice, concerns in shown.items() if concerns.any()), *comparison.notices]


def pressure_curves(comparison: Comparison) -> list[Curves]:
    """Return a viewer for each night and swept value, of each device's first run. Typical ones come first.

    With a reference, the nights come in the order of how far a device parts from it.
    """
    nights: dict[str, dict[float | None, dict[str, Entry]]] = {}
    for entry in (entry for entry in comparison.entries if entry.result.pressure_cmh2o):
        at = nights.setdefault(entry.source, {}).setdefault(getattr(entry.result, comparison.swept), {})
        at.setdefault(entry.device, entry)
    styles, curves, ranks = device_styles(comparison), [], comparison.ranking.rows
    likenesses = comparison.against.devices.values() if comparison.against else ()
    furthest = sorted((apart for found in likenesses for apart in found.furthest), key=lambda apart: apart.margins)
    apart = {each.source: each.margins for each in furthest}
    for night, sweep in sorted(nights.items(), key=lambda item: -apart.get(item[0], 0)):
        for index, closing in enumerate(sorted(sweep, key=lambda pressure: pressure or 0)):
            title = night if closing is None else f"{night}, {SWEPT[comparison.swept][0]} {round(closing, 1):zg} cmH₂O"
            in_order = {device: sweep[closing][device] for device in (*ranks, *styles) if device in sweep[closing]}
            curves.append(Curves(title, _viewer(in_order, styles), index == (len(sweep) - 1) // 2))
    return sorted(curves, key=lambda shown: not shown.typical)


def _viewer(entries: dict[str, Entry], styles: dict[str, Style]) -> Viewer:
    played, lanes = next(iter(entries.values())).result, []
    groups = _in_groups(list(entries), _IN_A_LANE)
    for devices in groups:
        traces = []
        for device in devices:
            # Each value is the mean of a step, so it is drawn over the whole of that step.
            values = np.repeat(np.array(entries[device].result.pressure_cmh2o, dtype=float), 4)
            traces.append(Trace(device, styles[device].colour, values, 4 / CURVE_STEP_S, styles[device].dashed))
        if played.effective_pressure_cmh2o is not None:
            level = np.full(len(played.pressure_cmh2o) + 1, played.effective_pressure_cmh2o)
            traces.append(Trace("Effective pressure", GREY, level, 1 / CURVE_STEP_S, dashed=True))
        lanes.append(Lane("Mask pressure", "cmH₂O", traces, 170 if groups[1:] else 220, least_span=4, slow=True))
    rows = event_rows(pd.DataFrame(played.events), "The patient's events", onset="bench_onset_s", shade=True)
    return Viewer(played.duration_s, BENCH_AXIS, rows, lanes)


def _sweep_plot(comparison: Comparison, figure: str, label: str) -> Plot:
    closing, marks = list(comparison.sweep), []
    for device, style in device_styles(comparison).items():
        values = [at.table.set_index("device")[figure].get(device, np.nan) for at in comparison.sweep.values()]
        marks.append(Mark("line", style.colour, closing, values, dashed=style.dashed))
        marks.append(Mark("points", style.colour, closing, values, device, size=9, shape=style.shape))
    return Plot(
        "", f"{words(SWEPT[comparison.swept][0])} (cmH₂O)", label, marks, y_covers=(0, 5) if figure == EVENTS else ()
    )
