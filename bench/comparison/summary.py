"""From the runs' results to a comparison, and to ``comparison.json``."""

from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd

from bench.comparison.cohort.findings import study_cohort
from bench.comparison.equivalence import study_equivalence
from bench.comparison.messages import naming_devices, said_once
from bench.comparison.penalty import EVENTS, PENALTY, PRESSURE, TERMS, TREATMENT, with_penalty
from bench.comparison.ranking import BEYOND, EXCESS, UNDERTREATS, Ranking, paired, rank
from bench.comparison.result import Comparison, Entry
from bench.comparison.robustness import DrawFindings, study_draws
from bench.comparison.verdict import SWEPT, finding, trade_off
from bench.synthesis.cohort import Cohort
from polygraph.errors import InputError
from polygraph.wording import counted, listed

FORMAT_VERSION = 1


def summarise(
    entries: Sequence[Entry],
    settings: dict[str, Any],
    failures: Sequence[str] = (),
    warnings: Sequence[str] = (),
    cohort: Cohort | None = None,
    notices: Sequence[str] = (),
    poor_copies: Collection[str] = (),
) -> Comparison:
    """Rank the devices on the nights, swept values and seeds that all of them have a result for.

    Where ``settings`` names a device ``against`` which to test the others, that is done with its ``margins``.
    """
    estimated = [entry for entry in entries if entry.draw is None]
    if not estimated:
        raise InputError("; ".join(failures))
    runs, notes, night = _table(estimated), list(warnings), "patient" if cohort else "night"
    ranked = rankable(runs)
    if ranked.empty:
        raise InputError("; ".join(["no night has a result for every device", *failures]))
    if len(ranked) < len(runs):
        unranked = counted(len(runs) - len(ranked), "run is", "runs are")
        notes.append(f"{unranked} listed but not ranked, because not every device has the same run.")
    of_runs: dict[tuple[str, str], list[str]] = {}
    for entry in estimated:
        of_runs.setdefault((entry.source, entry.device), []).extend(entry.result.warnings)
    notes += said_once(naming_devices(of_runs))

    ranking = rank(ranked, night)
    swept = "pcrit_cmh2o" if ranked["closing_pressure_cmh2o"].isna().all() else "closing_pressure_cmh2o"
    sweep = {} if cohort else _sweep(ranked, swept, notes)
    draws, against = _draws(entries, ranked, ranking), None
    if reference := settings.get("against"):
        every = pd.concat([runs.assign(draw=0), *([draws.runs] if draws else [])], ignore_index=True)
        against = study_equivalence(every, reference, settings.get("margins", {}), night)
    return Comparison(
        runs,
        ranking,
        sweep,
        tuple(estimated),
        settings,
        tuple(failures),
        tuple(dict.fromkeys(notes)),
        swept,
        cohort=study_cohort(cohort, ranked, ranking) if cohort else None,
        draws=draws,
        against=against,
        notices=tuple(notices),
        poor_copies=tuple(poor_copies),
    )


def rankable(runs: pd.DataFrame) -> pd.DataFrame:
    """Return the `paired` runs. A device that failed in most of its runs is dropped, and not the others' runs."""
    runs = runs.dropna(subset=[EVENTS, PRESSURE])
    done = runs.groupby("device")["device"].transform("size")
    return paired(runs[2 * done >= done.max()])


def _sweep(ranked: pd.DataFrame, swept: str, notes: list[str]) -> dict[float, Ranking]:
    """Rank at each swept value, on the nights that were played at all of them."""
    values = ranked[swept]
    whole = ranked[values.groupby(ranked["source"]).transform("nunique") == values.nunique()]
    sweep = {float(value): rank(part) for value, part in whole.groupby(swept)}
    if len(sweep) > 1 and (missing := sorted(set(ranked["source"]) - set(whole["source"]))):
        notes.append(f"The sweep leaves out {listed(missing)}: not played at every {SWEPT[swept][0]}.")
    return sweep


def _draws(entries: Sequence[Entry], ranked: pd.DataFrame, ranking: Ranking) -> DrawFindings | None:
    drawn, draws = [entry for entry in entries if entry.draw], [entry.draw for entry in entries if entry.draw]
    if not drawn:
        return None
    runs = _table(drawn).drop(columns=["pcrit_cmh2o", "effective_pressure_cmh2o", EXCESS])
    runs.insert(2, "draw", [draw.number for draw in draws])
    traits = pd.DataFrame([{name: trait[0] for name, trait in entry.result.traits.items()} for entry in drawn])
    sources = set(runs["source"])
    results = {entry.source: entry.result for entry in entries if entry.draw is None and entry.source in sources}
    estimates = pd.DataFrame([{name: each.traits[name][0] for name in each.ranges} for each in results.values()])
    return study_draws(ranked, ranking, pd.concat([runs, traits], axis=1), draws, estimates)


def _table(entries: Sequence[Entry]) -> pd.DataFrame:
    runs = pd.DataFrame([_row(entry) for entry in entries])
    figures = {name for entry in entries for name in entry.result.figures}
    for name in {"closing_pressure_cmh2o", "pcrit_cmh2o", "effective_pressure_cmh2o"} | figures:
        if runs[name].dtype == object:  # it holds None
            runs[name] = pd.to_numeric(runs[name])
    runs[EXCESS] = runs["pressure_median_cmh2o"] - runs["effective_pressure_cmh2o"]
    if {"reported_ahi", "reported_minus_measured_ahi"} <= figures:
        # A plug-in that lists events on some nights does score them, so an empty list on another night means none.
        none = runs["reported_ahi"].isna() & runs["reported_ahi"].notna().groupby(runs["device"]).transform("any")
        none &= runs["rig"] == "twin"
        runs["reported_ahi"] = runs["reported_ahi"].mask(none, 0.0)
        runs["reported_minus_measured_ahi"] = runs["reported_minus_measured_ahi"].mask(none, -runs[EVENTS])
    return with_penalty(runs)


def _row(entry: Entry) -> dict[str, Any]:
    result = entry.result
    place = {
        "source": entry.source,
        "device": entry.device,
        "closing_pressure_cmh2o": result.closing_pressure_cmh2o,
        "repeat": entry.repeat,
        "seed": result.seed,
        "rig": result.rig,
        "origin": result.origin,
    }
    patient = {
        "patient": "reacting" if result.traits else "recorded",
        "pcrit_cmh2o": result.pcrit_cmh2o,
        "effective_pressure_cmh2o": result.effective_pressure_cmh2o,
    }
    return place | {name: value for name, value in result.figures.items() if name not in place} | patient


def as_json(comparison: Comparison) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "rigs": sorted(set(comparison.runs["rig"])),
        "verdict": comparison.verdict,
        "best": comparison.headline.best,
        "trade_off": trade_off(comparison.ranking),
        "weights": {figure: term.weight for figure, term in TERMS.items()},
        **_ranking(comparison.ranking),
        "sweep": [{comparison.swept: at, **_ranking(ranking)} for at, ranking in comparison.sweep.items()],
        **({"cohort": comparison.cohort.as_json()} if comparison.cohort else {}),
        **({"draws": comparison.draws.as_json()} if comparison.draws else {}),
        **({"against": comparison.against.as_json()} if comparison.against else {}),
        "notices": comparison.notices,
        "settings": comparison.settings,
        "failures": comparison.failures,
        "warnings": comparison.warnings,
    }


def patient_traits(comparison: Comparison) -> dict[str, dict[str, dict[str, Any]]]:
    """Return each reacting patient's traits, and where each came from. Of a sweep, the first."""
    traits = {entry.source: entry.result.traits for entry in reversed(comparison.entries) if entry.result.traits}
    return {
        source: {name: {"value": value, "basis": basis} for name, (value, basis) in traits[source].items()}
        for source in reversed(traits)
    }


def _ranking(ranking: Ranking) -> dict[str, Any]:
    pairs = [
        {
            "first": pair.first,
            "second": pair.second,
            "better": pair.better,
            "finding": finding(pair, ranking),
            **{
                f"{name}_difference": {"mean": gap.mean, "low": gap.low, "high": gap.high}
                for name, gap in ((EVENTS, pair.events), (PRESSURE, pair.pressure), (PENALTY, pair.penalty))
            },
        }
        for pair in ranking.pairs
    ]
    columns = ["rank", "device", PENALTY, TREATMENT, *TERMS, EXCESS, UNDERTREATS, BEYOND]
    table = ranking.table.reindex(columns=columns).to_dict("records")
    return {"ranking": table, "paired_over": ranking.unit, "paired_count": ranking.count, "pairs": pairs}
