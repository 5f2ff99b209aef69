"""The score page: how severe is this night?"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.reports.page import Tile, counted, duration, known, number, source_words, write_page
from bench.reports.palette import EVENT_COLOURS, GREY, words
from bench.reports.plots import Mark, Plot
from bench.reports.score_viewer import STAGE_NAMES, lost_channels, score_viewer
from polygraph.matching import pair_events
from polygraph.night import APNEAS, HYPOPNEAS, RATE_HZ, Breakdown, ScoredNight
from polygraph.scoring.analysis.spans import cover, from_table, to_samples, totals
from polygraph.scoring.analysis.splice import flow_sources
from polygraph.scoring.reference import judged_events
from polygraph.scoring.sleep import WITHOUT_AROUSALS_PCT, asleep, counted_events, with_stages

# Under this, one event would stand for a rate of more than six an hour.
_SHORTEST_HOUR_S = 600.0
# A shorter recording is given no range of severity.
_SHORTEST_NIGHT_S = 3600.0


def write_score_report(night: ScoredNight, path: str | Path, *, reference: pd.DataFrame | None = None) -> None:
    """Write a scored night. ``reference`` holds another scoring's events, to be shown against ours."""
    disputed = None if reference is None else _disputed(night, reference)
    write_page(
        "score.html",
        path,
        subject=night.name,
        answer=score_answer(night),
        tiles=score_tiles(night),
        facts=score_facts(night),
        warnings=night.summary.get("warnings", ()),
        night=night,
        summary=night.summary,
        viewer=score_viewer(night, reference, disputed),
        by_type=_by_type(night),
        events=with_stages(night.events, night.stages).replace({"stage": {"rem": "REM", "nrem": "NREM"}}),
        breakdowns=_breakdowns(night),
        by_hour=_by_hour(night),
        others=_other_figures(night),
        disputed=disputed,
        confusion=_confusion(night.summary.get("reference", {}).get("confusion", {})),
        lost=lost_channels(night),
        settings={
            "Channels": night.summary.get("channels"),
            "Scoring": night.settings,
            "File": {"sha256": night.sha256},
        },
    )


def score_answer(night: ScoredNight) -> str:
    """Say how severe the night is, and which type of event dominates."""
    summary = night.summary
    if not known(summary.get("ahi")):
        return f"No AHI can be given for this night; it has {counted(len(night.breaths), 'breath')}."
    events = _counted(night)
    causes = events["type"].astype(str).str.split("_").str[0].value_counts(normalize=True)
    leading = [cause for cause in ("obstructive", "central", "mixed") if causes.get(cause, 0) > 0.5]
    analysed_s = _counted_h(night) * 3600
    band = (
        f", in the {summary['severity']} range"
        if analysed_s >= _SHORTEST_NIGHT_S
        else f", from only {duration(analysed_s)}{' analysed' if night.stages is None else ''}"
    )
    mostly = f" Most events are {leading[0]}." if leading and len(events) > 2 else ""
    return f"AHI {number(summary['ahi'])} per hour{'' if night.stages is None else ' of sleep'}{band}.{mostly}"


def _counted(night: ScoredNight) -> pd.DataFrame:
    return night.events[counted_events(night.events, night.stages)]


def _counted_h(night: ScoredNight) -> float:
    return night.summary["analysed_h"] if night.stages is None else night.summary["sleep_h"] or 0.0


def _breakdowns(night: ScoredNight) -> dict[str, dict[str, Breakdown]]:
    """Return the tables of the AHI by stage and by position that this night has."""
    stages = {STAGE_NAMES[stage]: row for stage, row in night.summary.get("by_stage", {}).items()}
    positions = {words(position): row for position, row in night.summary.get("by_position", {}).items()}
    return {title: rows for title, rows in (("Stage", stages), ("Position", positions)) if rows}


def score_tiles(night: ScoredNight) -> list[Tile]:
    figure: Callable[..., Any] = night.summary.get
    causes = " / ".join(number(figure(key)) for key in ("obstructive_ahi", "central_ahi"))
    events = _counted(night)
    untyped = int(events["type"].isin(("apnea", "hypopnea")).sum())
    left_out = f"{duration(night.left_out['duration_s'].sum())} left out" if len(night.left_out) else "nothing left out"
    lowest = f"lowest SpO₂ {number(figure('spo2_lowest_pct'), 0)} %" if known(figure("odi")) else "no usable SpO₂"
    periodic = figure("cheyne_stokes") or ()
    rule = "meets" if figure("cheyne_stokes_breathing") else "short of"
    periodic_s = sum(span["duration_s"] for span in periodic)
    awake = f", and {figure('wake_events'):,} outside sleep" if figure("wake_events") else ""
    breaths = f"of {len(night.breaths):,}" if night.stages is None else "in sleep"
    analysed = number(figure("analysed_h"), 2)
    return [
        Tile("AHI", number(figure("ahi")), "/h", counted(len(events), "event") + awake),
        Tile("Obstructive / central", causes, "/h", f"{untyped:,} of unknown cause" if untyped else ""),
        Tile("Analysed", analysed, "h", left_out)
        if night.stages is None
        else Tile("Sleep", number(figure("sleep_h"), 2), "h", f"of {analysed} h analysed"),
        Tile("ODI", number(figure("odi")), "/h", lowest),
        Tile("Flow-limited breaths", number(figure("flow_limited_pct"), 0), "%", breaths),
        Tile(
            "Cheyne-Stokes",
            duration(periodic_s) if periodic else "none" if known(figure("ahi")) else "n/a",
            "",
            f"{counted(len(periodic), 'span')}, {rule} the AASM rule" if periodic else "",
        ),
    ]


def score_facts(night: ScoredNight) -> dict[str, str]:
    methods, labels = night.summary.get("methods", {}), night.summary.get("channels", {})
    sensors = (
        role.replace("_", " ") + (f" ({labels[role]})" if role in labels else "")
        for role in flow_sources(night.signals)
    )
    facts = {
        "Source": source_words(night.name, night.origin),
        "Rig": "none (scored, not replayed)",
        "Flow from": " and ".join(sensors),
        "Methods": ", ".join(f"{what} {method}" for what, method in methods.items() if method),
        "Hypopneas": _hypopnea_rule(night),
    }
    return {name: text for name, text in facts.items() if text}


def _hypopnea_rule(night: ScoredNight) -> str:
    if not known(night.summary["ahi"]):
        return ""
    with_oximetry = known(night.summary["odi"])
    rule = f"with a {night.settings['desaturation_pct']:g} % desaturation" if with_oximetry else "without SpO₂"
    by_arousal = night.arousals is not None and night.settings["desaturation_pct"] < WITHOUT_AROUSALS_PCT
    return f"{rule}, or with the lab's arousal" if by_arousal else rule


def _other_figures(night: ScoredNight) -> dict[str, str]:
    named = {
        "recorded_h": ("Recorded (h)", 2),
        "apnea_index": ("Apnea index (/h)", 1),
        "hypopnea_index": ("Hypopnea index (/h)", 1),
        "breaths_per_min": ("Breathing rate (/min)", 1),
        "snoring_pct": ("Breaths with snoring (%)", 0),
        "spo2_mean_pct": ("Mean SpO₂ (%)", 1),
        "spo2_below_90_pct": ("Time with SpO₂ under 90 % (%)", 1),
    }
    if night.arousals is not None:
        named["arousal_index"] = ("The lab's arousals (/h)", 1)
    return {name: number(night.summary.get(key), digits) for key, (name, digits) in named.items()}


def _by_type(night: ScoredNight) -> list[dict[str, Any]]:
    """Rate each type as the AHI does: hypopneas over the time in which they could be scored."""
    hours = dict.fromkeys(APNEAS, _counted_h(night)) | dict.fromkeys(HYPOPNEAS, night.summary["hypopnea_h"])
    events = _counted(night)
    groups = [(event_type, events["duration_s"][events["type"] == event_type]) for event_type in EVENT_COLOURS]
    return [
        {
            "type": event_type,
            "count": len(own),
            "per_h": night.summary["ahi"] if event_type == "all" else len(own) / (hours[event_type] or np.nan),
            "median_s": own.median(),
            "longest_s": own.max(),
        }
        for event_type, own in (*groups, ("all", events["duration_s"]))
        if len(own) or event_type == "all"
    ]


def _by_hour(night: ScoredNight) -> Plot:
    """Stack the types' rates, each over the time that was analysed, and slept, in that hour."""
    edges_s = np.append(np.arange(0, night.duration_s, 3600), night.duration_s)
    counts = asleep(night.stages, night.signals.size) & ~cover(from_table(night.left_out), night.signals.size)
    analysed_s = totals(counts, to_samples(np.column_stack([edges_s[:-1], edges_s[1:]]))) / RATE_HZ
    events = _counted(night)
    hours = np.where(analysed_s >= min(_SHORTEST_HOUR_S, analysed_s.max()), analysed_s.clip(1) / 3600, np.inf)
    marks: list[Mark] = []
    stacked = np.zeros(len(hours))
    for event_type, colour in EVENT_COLOURS.items():
        onsets_s = events["onset_s"][events["type"] == event_type]
        if len(onsets_s):
            stacked = stacked + np.histogram(onsets_s, edges_s)[0] / hours
            marks.insert(0, Mark("bars", colour, edges_s / 3600, stacked, words(event_type)))
    if (unrated := np.isinf(hours)).any():
        marks.append(
            Mark("bands", GREY, edges_s[:-1][unrated] / 3600, edges_s[1:][unrated] / 3600, "Under 10 min analysed")
        )
    return Plot(
        "", "Time in the recording (h)", "Events (/h)", marks, x_covers=(0, night.duration_s / 3600), y_covers=(0, 5)
    )


def _confusion(counts: dict[str, int]) -> pd.DataFrame:
    """Return the paired events with a row for each type of the reference's, and a column for each of ours."""
    table = pd.DataFrame(0, index=list(EVENT_COLOURS), columns=list(EVENT_COLOURS))
    for types, count in counts.items():
        theirs, ours = types.split(" -> ")
        table.loc[theirs, ours] = count
    return table.loc[table.any(axis=1), table.any()]


def _disputed(night: ScoredNight, reference: pd.DataFrame) -> pd.DataFrame:
    """Return the events that only one scoring has, with its name as ``side``."""
    ours, theirs = judged_events(night, reference)
    pairs = np.array(pair_events(ours, theirs), dtype=int).reshape(-1, 2)
    lone = [
        events.loc[~np.isin(np.arange(len(events)), paired), ["onset_s", "duration_s", "type"]].assign(side=side)
        for events, paired, side in ((ours, pairs[:, 0], "ours"), (theirs, pairs[:, 1], "the reference"))
    ]
    return pd.concat([part for part in lone if len(part)] or lone[:1]).sort_values("onset_s")
