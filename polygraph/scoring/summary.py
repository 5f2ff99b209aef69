"""A night's figures."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from polygraph.night import (
    APNEAS,
    EVENT_TYPES,
    HYPOPNEAS,
    RATE_HZ,
    Breakdown,
    EventFigures,
    Methods,
    OximetryFigures,
    Signals,
    Summary,
)
from polygraph.recording import Floats
from polygraph.scoring.analysis.cheyne_stokes import find_cheyne_stokes
from polygraph.scoring.analysis.spans import Mask, cover, from_table, lasting, means, runs, samples, to_table
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.sleep import asleep, counted_events, event_stages, label_at

_SEVERITY = ((30, "severe"), (15, "moderate"), (5, "mild"), (0, "normal"))
_LEAST_OXIMETRY = 0.25
# A desaturation can still be told across a shorter dropout.
_OXIMETRY_LOST_S = 60.0
_CHEYNE_STOKES_PER_H, _CHEYNE_STOKES_OVER_H = 5.0, 2.0
_SHORTEST_GROUP_H = 1 / 60  # a stage or a position with less time than this gets no index
_STAGE_GROUPS = {"n1": ["n1"], "n2": ["n2"], "n3": ["n3"], "nrem": ["n1", "n2", "n3", "nrem"], "rem": ["rem"]}
SENSOR_NAMES = {
    "thorax": "chest belt",
    "abdomen": "abdominal belt",
    "thermistor": "thermistor",
    "rip_flow": "belt flow",
}

# A stage or a position, with its spans and its events.
Group = tuple[str, tuple[pd.DataFrame, pd.DataFrame]]


class Scored(NamedTuple):
    """What the steps found, from which the figures follow. The tables are those of a `ScoredNight`."""

    duration_s: float
    signals: Signals
    breaths: pd.DataFrame
    events: pd.DataFrame
    left_out: pd.DataFrame
    methods: Methods
    stages: pd.DataFrame | None = None
    arousals: pd.DataFrame | None = None
    positions: pd.DataFrame | None = None


def oximetry_holds(spo2: Floats, usable: Mask) -> bool:
    """Say whether SpO2 is valid for enough of the night to score hypopneas by."""
    return bool(np.count_nonzero(np.isfinite(spo2) & usable) > _LEAST_OXIMETRY * np.count_nonzero(usable))


def summarise(
    night: Scored, desaturations: pd.DataFrame | None, warnings: list[str], settings: ScoreSettings
) -> Summary:
    signals, breaths, analysed = night.signals, night.breaths, _analysed(night)
    lost = {SENSOR_NAMES[role]: mask & analysed for role, mask in signals.lost.items()}
    if signals.spo2 is not None:
        lost["SpO2"] = _oximetry_lost(signals.spo2, analysed)
    slept = breaths
    if night.stages is not None:
        slept = breaths[counted_events(breaths[["onset_s"]].assign(duration_s=0.0), night.stages)]
    judged = slept["flow_limitation"].dropna()
    return {
        **count_events(night, needs_oximetry=desaturations is not None),
        **_oximetry(night, desaturations, analysed),
        "breaths": len(breaths),
        "breaths_per_min": 60 / float(breaths["ttot_s"].median()) if breaths["ttot_s"].any() else None,
        "flow_limited_pct": 100 * float((judged >= settings.flow_limited).mean()) if len(judged) else None,
        "snoring_pct": 100 * float(slept["snoring"].mean()) if signals.snore is not None and len(slept) else None,
        "snore_source": signals.snore_source,
        "flow_sensor": signals.flow_sensor,
        # A pressure that came with its root taken is scored as the flow that it is.
        "flow_rule": "flow"
        if signals.flow_sensor == "nasal_pressure" and not signals.root_taken
        else signals.flow_sensor,
        "signal_loss": [
            row | {"signal": name} for name, mask in lost.items() for row in to_table(runs(mask)).to_dict("records")
        ],
        "methods": night.methods,
        "warnings": warnings,
    }


def count_events(night: Scored, *, needs_oximetry: bool) -> EventFigures:
    """Return the figures that follow from the events. Hypopneas that need SpO2 count over the time that has it."""
    analysed, stages = _analysed(night), night.stages
    counted = with_oximetry = analysed & asleep(stages, night.signals.size)
    if needs_oximetry and night.signals.spo2 is not None:
        with_oximetry = counted & ~_oximetry_lost(night.signals.spo2, analysed)
    events, counted_h = night.events[counted_events(night.events, stages)], _hours(counted)
    judged = night.methods["apneas"] is not None

    counts, hypopnea_h = Counter(events["type"].tolist()), _hours(with_oximetry)

    def index(*types: str) -> float | None:
        return _per_hour({name: counts[name] for name in types}, counted_h, hypopnea_h) if judged else None

    def figures_in(spans: pd.DataFrame, own: pd.DataFrame) -> Breakdown:
        within = cover(from_table(spans), len(counted))
        hours, oximetry_h = _hours(counted & within), _hours(with_oximetry & within)
        enough = judged and oximetry_h >= _SHORTEST_GROUP_H
        ahi = _per_hour(Counter(own["type"].tolist()), hours, oximetry_h) if enough else None
        return {"hours": hours, "events": len(own), "ahi": ahi}

    by_stage = {name: figures_in(*group) for name, group in _stage_groups(events, stages)}
    by_position = {name: figures_in(*group) for name, group in _position_groups(events, night.positions)}
    ahi, spans = index(*EVENT_TYPES), find_cheyne_stokes(events, night.breaths)
    return {
        "ahi": ahi,
        "severity": None if ahi is None else next(name for least, name in _SEVERITY if ahi >= least),
        "apnea_index": index(*APNEAS),
        "hypopnea_index": index(*HYPOPNEAS),
        "obstructive_ahi": index("obstructive_apnea", "mixed_apnea", "obstructive_hypopnea"),
        "central_ahi": index("central_apnea", "central_hypopnea"),
        "counts": {name: counts[name] for name in EVENT_TYPES},
        "recorded_h": night.duration_s / 3600,
        "analysed_h": _hours(analysed),
        "sleep_h": None if stages is None else counted_h,
        "hypopnea_h": hypopnea_h,
        "wake_events": len(night.events) - len(events),
        "arousal_index": _arousal_index(night, analysed, counted_h),
        "by_stage": {name: found for name, found in by_stage.items() if found["hours"]},
        "by_position": {name: found for name, found in by_position.items() if found["hours"]},
        "left_out_h": (night.left_out.groupby("reason")["duration_s"].sum() / 3600).to_dict(),
        "left_out": night.left_out.to_dict("records"),
        "cheyne_stokes": spans[["onset_s", "duration_s"]].to_dict("records"),
        "cheyne_stokes_h": float(spans["duration_s"].sum()) / 3600,
        "cheyne_stokes_breathing": bool(
            _hours(analysed) >= _CHEYNE_STOKES_OVER_H and spans["events"].sum() >= _CHEYNE_STOKES_PER_H * counted_h > 0
        ),
    }


def _per_hour(counts: Mapping[str, int], apnea_h: float, hypopnea_h: float) -> float | None:
    if not hypopnea_h:
        return None
    return sum((count / (apnea_h if name in APNEAS else hypopnea_h) for name, count in counts.items()), 0.0)


def _stage_groups(events: pd.DataFrame, stages: pd.DataFrame | None) -> Iterator[Group]:
    if stages is not None:
        own = event_stages(events, stages)
        for name, parts in _STAGE_GROUPS.items():
            yield name, (stages[stages["stage"].isin(parts)], events[np.isin(own, parts)])


def _position_groups(events: pd.DataFrame, positions: pd.DataFrame | None) -> Iterator[Group]:
    if positions is not None:
        own = label_at(events["onset_s"], positions, "position", "")
        for name, spans in positions.groupby("position"):
            yield str(name), (spans, events[own == name])


def _arousal_index(night: Scored, analysed: Mask, counted_h: float) -> float | None:
    if night.arousals is None or not counted_h:
        return None
    seen = means(analysed, from_table(night.arousals)) > 0.5
    return int((seen & counted_events(night.arousals, night.stages)).sum()) / counted_h


def _oximetry(night: Scored, desaturations: pd.DataFrame | None, analysed: Mask) -> OximetryFigures:
    spo2, counted = night.signals.spo2, analysed & asleep(night.stages, len(analysed))
    hours = 0.0 if spo2 is None else _hours(counted & ~_oximetry_lost(spo2, analysed))
    if spo2 is None or desaturations is None or not hours or not len(valid := spo2[counted & np.isfinite(spo2)]):
        return {"odi": None, "spo2_mean_pct": None, "spo2_lowest_pct": None, "spo2_below_90_pct": None}
    falls = (means(analysed, from_table(desaturations)) > 0.5) & counted_events(desaturations, night.stages)
    return {
        "odi": int(falls.sum()) / hours,
        "spo2_mean_pct": float(valid.mean()),
        "spo2_lowest_pct": float(valid.min()),
        "spo2_below_90_pct": 100 * (int(np.count_nonzero(valid < 89.5)) / len(valid)),
    }


def _oximetry_lost(spo2: Floats, analysed: Mask) -> Mask:
    return cover(lasting(runs(np.isnan(spo2) & analysed), samples(_OXIMETRY_LOST_S)), len(spo2))


def _analysed(night: Scored) -> Mask:
    return ~cover(from_table(night.left_out), night.signals.size)


def _hours(mask: Mask) -> float:
    return int(np.count_nonzero(mask)) / RATE_HZ / 3600
