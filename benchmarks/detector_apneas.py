"""The apnea methods side by side: the parts of `benchmarks.detectors` about apneas."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

import pandas as pd

from bench.files.scenario import load_scenario
from bench.synthesis import synthesize
from bench.synthesis.sound import Acoustics
from benchmarks.common import markdown
from benchmarks.detector_breaths import only
from benchmarks.detector_measures import SYNTHETIC_NIGHTS, count_samples, f1, six_measures
from polygraph.matching import pair_events
from polygraph.night import APNEAS, ScoredNight
from polygraph.recording import Recording
from polygraph.scoring.analysis.spans import cover, cover_seconds, from_table
from polygraph.scoring.reference import judged_events
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.steps import score_recording

METHODS = {
    "`aasm`": ScoreSettings(),
    "`peak-change`": ScoreSettings(apneas="peak-change"),
    "`adaptive-threshold`": ScoreSettings(apneas="adaptive-threshold"),
    "`adaptive-threshold`, ε 1.75": ScoreSettings(
        apneas="adaptive-threshold", detectors={"adaptive_threshold": {"gain": 1.75}}
    ),
    "`interval-network`": ScoreSettings(apneas="interval-network"),
}
TABLE_I = {
    "Kim's Table I: peak change": (78.47, 79.86, 22.88, 97.99, 79.76, 79.17),
    "Kim's Table I: adaptive threshold": (70.16, 64.47, 13.62, 96.43, 64.89, 67.31),
    "Kim's Table I: interval network": (63.50, 66.63, 34.95, 86.60, 65.94, 65.06),
}
_HEADING = ("Method", "Sn, %", "Sp, %", "PP, %", "NP, %", "Ac, %", "AUC, %", "Apneas found / reference", "Event F1")


def real_nights(nights: Iterable[tuple[Recording, pd.DataFrame]]) -> str:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for recording, reference in nights:
        for name, settings in METHODS.items():
            counts[name] += count_apneas(score_recording(only(recording, "nasal_pressure"), settings), reference)
        counts["`aasm`, belt alone"] += count_apneas(score_recording(only(recording, "thorax")), reference)
    paper = [(name, *(f"{value:.1f}" for value in values), "", "") for name, values in TABLE_I.items()]
    return markdown(_HEADING, _rows(counts) + paper)


def synthetic_nights() -> str:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for scenario in SYNTHETIC_NIGHTS:
        night = synthesize(load_scenario(scenario), hours=1, acoustics=Acoustics())
        scored = {
            name: score_recording(only(night.recording, "nasal_pressure"), settings)
            for name, settings in METHODS.items()
        }
        scored["`aasm`, belt alone"] = score_recording(only(night.recording, "thorax"))
        scored["`tracheal`, sound alone"] = score_recording(replace(night.recording, channels=(night.sound,)))
        for name, each in scored.items():
            counts[name] += count_apneas(each, night.events)
    heading, *rows = ((*row[:3], *row[-2:]) for row in (_HEADING, *_rows(counts)))
    return markdown(heading, rows)


def count_apneas(night: ScoredNight, reference: pd.DataFrame) -> Counter[str]:
    """Count samples and events over the time that the reference judged. A hypopnea is no apnea, as for Kim."""
    size = night.signals.size
    unjudged = cover_seconds(reference.attrs.get("left_out", ()), size)
    ours, theirs = (events[events["type"].isin(APNEAS)] for events in judged_events(night, reference))
    samples = count_samples(*(cover(from_table(events), size)[~unjudged] for events in (ours, theirs)))
    return samples + Counter(hits=len(pair_events(ours, theirs)), found=len(ours), true=len(theirs))


def _rows(counts: Mapping[str, Counter[str]]) -> list[tuple[str, ...]]:
    return [
        (name, *(f"{value:.1f}" for value in six_measures(n)), f"{n['found']} / {n['true']}", f"{f1(n):.2f}")
        for name, n in counts.items()
    ]
