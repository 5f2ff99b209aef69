"""Comparing our scoring of a night with a lab's."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from polygraph.matching import pair_events
from polygraph.night import APNEAS, RATE_HZ, LabScoring, ScoredNight
from polygraph.recording import Span
from polygraph.scoring.analysis.spans import cover_seconds
from polygraph.scoring.sleep import asleep, counted_events

_CAUSES = ("obstructive_apnea", "central_apnea")


def compare_scoring(night: ScoredNight, reference: pd.DataFrame) -> dict[str, Any]:
    """Return how well the events agree, over the recorded time that the reference judged and, with stages, in sleep.

    ``kind_agreement`` is the fraction of pairs that agree on apnea or hypopnea. ``cause_agreement`` is the fraction
    that agree on obstructive or central, among apneas that both sides call one of the two. With no pairs it is None.
    A type that we took from the recording's own labels is not ours, and is compared as untyped.
    ``reference_in_gaps`` counts the reference's events in gaps of the recording, which are left out.
    """
    ours, theirs = judged_events(night, reference)
    borrowed = ours["onset_s"].isin(night.summary.get("typed_by_labels_s", []))
    types = [name.rpartition("_")[2] if taken else name for name, taken in zip(ours["type"], borrowed, strict=True)]
    pairs = [(theirs["type"].iloc[j], types[i]) for i, j in pair_events(ours, theirs)]
    caused = [pair for pair in pairs if set(pair) <= set(_CAUSES)]
    judged = ~cover_seconds(_unjudged(night, reference), night.signals.size) & asleep(night.stages, night.signals.size)
    judged_h = np.count_nonzero(judged) / RATE_HZ / 3600
    return {
        "found": len(ours),
        "reference": len(theirs),
        "reference_in_gaps": len(reference) - len(_outside(reference, _gaps(night))),
        "matched": len(pairs),
        "f1": _ratio(2 * len(pairs), len(ours) + len(theirs)),
        "sensitivity": _ratio(len(pairs), len(theirs)),
        "ppv": _ratio(len(pairs), len(ours)),
        "ahi": night.summary["ahi"],
        "reference_ahi": _ratio(len(theirs), judged_h),
        "kind_agreement": _ratio(sum((a in APNEAS) == (b in APNEAS) for a, b in pairs), len(pairs)),
        "cause_agreement": _ratio(sum(a == b for a, b in caused), len(caused)),
        "confusion": dict(sorted(Counter(f"{a} -> {b}" for a, b in pairs).items())),
    }


def judged_events(night: ScoredNight, reference: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return our events and the reference's, less those centred in a gap, in unjudged time or in wake."""
    lab = LabScoring.from_table(reference)
    ours, theirs = (_outside(events, _unjudged(night, reference)) for events in (night.events, lab.events))
    return ours[counted_events(ours, night.stages)], theirs[counted_events(theirs, night.stages)]


def _unjudged(night: ScoredNight, reference: pd.DataFrame) -> tuple[Span, ...]:
    """Time that we leave out for a poor signal is not among these, so the reference's events in it count as missed."""
    return LabScoring.from_table(reference).left_out + _gaps(night)


def _gaps(night: ScoredNight) -> tuple[Span, ...]:
    gaps = night.left_out.loc[night.left_out["reason"] == "gap", ["onset_s", "duration_s"]]
    return tuple(Span(*row) for row in gaps.to_numpy().tolist())


def _outside(events: pd.DataFrame, spans: tuple[Span, ...]) -> pd.DataFrame:
    middle = (events["onset_s"] + events["duration_s"] / 2).to_numpy(float)[:, None]
    start, stop = np.array(spans, float).reshape(-1, 2).cumsum(axis=1).T
    return events[~((middle >= start) & (middle <= stop)).any(axis=1)]


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None
