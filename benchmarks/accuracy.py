"""Scoring against AirView's events, a ResMed device's own marks, and the truth of the synthetic nights.

python -m benchmarks.accuracy [--nights FOLDER] [--cards FOLDER [--left-out]]

``--nights`` holds NNN/recording.mmrx with NNN/events.json, and ``--cards`` holds ResMed SD cards, a folder each.
``--left-out`` judges each card's flow limitation by a network that is trained on the other cards.
"""

import argparse
import json
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
from sklearn.metrics import roc_auc_score

from bench.files.scenario import load_scenario
from bench.synthesis import synthesize
from benchmarks.common import print_table, real_nights
from benchmarks.detector_measures import SYNTHETIC_NIGHTS, TOLERANCE_S, count_times, f1
from polygraph.flow_limitation.cards import ABOVE_ZERO, INDEX_LABEL, card_breaths, card_nights, find_cards, index_at
from polygraph.flow_limitation.training import train_on_cards
from polygraph.night import APNEAS, ScoredNight
from polygraph.readers import read_events, read_recording
from polygraph.recording import Channel
from polygraph.scoring.analysis.spans import cover, from_table, means, runs
from polygraph.scoring.flow_shape.network import load_network
from polygraph.scoring.reference import compare_scoring
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.steps import score_recording

HELD_BREATHS = 4
CAUSES = ("obstructive_apnea", "central_apnea")
HYPOPNEA_TYPES = ("obstructive_hypopnea", "central_hypopnea", "hypopnea")


def pooled(comparisons: list[dict[str, Any]]) -> str:
    pairs = sum(
        (Counter({tuple(k.split(" -> ")): n for k, n in c["confusion"].items()}) for c in comparisons), Counter()
    )

    def agreeing(theirs: tuple[str, ...], ours: tuple[str, ...]) -> str:
        among = {(a, b): n for (a, b), n in pairs.items() if a in theirs and b in ours}
        return f"{sum(n for (a, b), n in among.items() if a == b) / sum(among.values()):.1%} of {sum(among.values())}"

    matched = pairs.total()
    same_class = sum(n for (a, b), n in pairs.items() if (a in APNEAS) == (b in APNEAS))
    return (
        f"Pooled: F1 {2 * matched / sum(c['found'] + c['reference'] for c in comparisons):.3f}; apnea or hypopnea "
        f"{same_class / matched:.1%} of {matched}; obstructive or central {agreeing(CAUSES, CAUSES)}, or "
        f"{agreeing(CAUSES, (*CAUSES, 'mixed_apnea'))} with our mixed counted wrong"
    )


def row(name: str, night: ScoredNight, comparison: dict[str, Any]) -> dict[str, Any]:
    figures = {key: comparison[key] for key in ("reference", "found", "f1", "kind_agreement", "cause_agreement")}
    return {"night": name, **figures, "ahi": night.summary["ahi"], "analysed_h": night.summary["analysed_h"]}


def hypopnea_types(night: ScoredNight) -> dict[str, Any]:
    counts = {name: (night.events["type"] == name).sum() for name in HYPOPNEA_TYPES}
    return {"flow_limited_pct": night.summary["flow_limited_pct"], **counts}


def against_airview(folder: Path) -> None:
    rows, comparisons, shapes = [], [], []
    for name, path in real_nights(folder).items():
        recording, listed = read_recording(path), path.with_name("events.json")
        night = score_recording(recording)
        comparisons.append(compare_scoring(night, read_events(listed, recording)))
        marks = pd.DataFrame(json.loads(listed.read_bytes())["events"]).rename(
            columns={"s": "onset_s", "d": "duration_s"}
        )
        snores = cover(from_table(marks[marks["t"] == "SNORE"]), night.signals.size)
        theirs, ours = means(snores, from_table(night.breaths, "ti_s")) > 0, night.breaths["snoring"]
        more = {
            "odi": night.summary["odi"],
            "their_odi": (marks["t"] == "DESAT").sum() / night.summary["recorded_h"],
            "snore_f1": 2 * (theirs & ours).sum() / (theirs.sum() + ours.sum()),
        }
        rows.append(row(name, night, comparisons[-1]) | more)
        shapes.append({"night": name} | hypopnea_types(night))
    show("Real nights against AirView", rows)
    print(pooled(comparisons))
    show("Their flow-limited breaths and hypopneas", shapes)


def limited_as_scripted(found: pd.DataFrame, true: pd.DataFrame) -> dict[str, float]:
    """Return the fractions of the clearly flattened breaths, and of the open ones, that are called limited."""
    scripted = true[["onset_s"]].assign(depth=true["flow_limitation"])
    judged = found.dropna(subset="flow_limitation")
    pairs = pd.merge_asof(judged, scripted, on="onset_s", direction="nearest", tolerance=TOLERANCE_S)
    said = pairs["flow_limitation"] >= ScoreSettings().flow_limited
    return {"flat_limited": said[pairs["depth"] > 0.5].mean(), "open_limited": said[pairs["depth"] < 0.2].mean()}


def against_truth() -> None:
    rows, comparisons = [], []
    for name in SYNTHETIC_NIGHTS:
        truth = synthesize(load_scenario(name))
        night = score_recording(truth.recording)
        comparisons.append(compare_scoring(night, truth.events))
        onsets = {"onset_f1": f1(count_times(night.breaths["onset_s"], truth.breaths["onset_s"]))}
        rows.append(row(name, night, comparisons[-1]) | onsets | limited_as_scripted(night.breaths, truth.breaths))
    show("Synthetic nights against their truth", rows)
    print(pooled(comparisons))


def against_cards(folder: Path) -> None:
    print("\nResMed cards against the device")
    for card in find_cards(folder):
        recording = read_recording(card)
        night, channels = score_recording(recording), {channel.label: channel for channel in recording.channels}
        print(f"{card.name}: {len(night.breaths)} breaths, AHI {night.summary['ahi']:.1f}")
        if marks := channels.get("TrigCycEvt.40ms"):
            triggers_s = runs(marks.read().round() == 1)[:, 0] / marks.rate_hz
            onsets = count_times(night.breaths["onset_s"], triggers_s)
            print(f"  onsets within {TOLERANCE_S} s of {len(triggers_s)} triggers: F1 {f1(onsets):.4f}")
        if index := channels.get(INDEX_LABEL):
            seen = " (a card that it was trained on)" * (card.name in load_network().training["cards"])
            print(f"  flow limitation{seen}: {limitation_auc(night.breaths, index)}")


def cards_left_out(folder: Path) -> None:
    print("\nFlow limitation on each card, by a network that is trained on the others")
    labelled = {card: card_breaths(card) for card in find_cards(folder)}
    for card in labelled:
        with TemporaryDirectory() as scratch:
            model = Path(scratch) / "network.json"
            train_on_cards({other.name: rows for other, rows in labelled.items() if other != card}).save(model)
            for path in card_nights(card):
                recording = read_recording(path)
                night = score_recording(recording, ScoreSettings(flow_limitation_model=model))
                index = next(channel for channel in recording.channels if channel.label == INDEX_LABEL)
                print(f"{card.name}, {path.name}: {limitation_auc(night.breaths, index)}")


def limitation_auc(breaths: pd.DataFrame, index: Channel) -> str:
    """Read the index as it stands when each breath ends. It rises after a limited breath and holds for a few more."""
    theirs = index_at(index, (breaths["onset_s"] + breaths["ttot_s"]).to_numpy())
    rows = breaths.assign(theirs=theirs).dropna(subset=["theirs", "flow_limitation"])
    limited, ours, minute = rows["theirs"] > ABOVE_ZERO, rows["flow_limitation"], rows["onset_s"] // 60
    if limited.nunique() < 2:
        return "the device's index does not vary"
    return (
        f"the index is above zero for {limited.sum()} breaths; AUC {roc_auc_score(limited, ours):.3f} by breath, "
        f"{roc_auc_score(limited, ours.rolling(HELD_BREATHS, min_periods=1).mean()):.3f} by the mean of the last "
        f"{HELD_BREATHS}, {roc_auc_score(limited.groupby(minute).any(), ours.groupby(minute).mean()):.3f} by minute"
    )


def show(title: str, rows: list[dict[str, Any]]) -> None:
    table = pd.DataFrame(rows).round(3)
    print(f"\n{title}\n")
    print_table(list(table), table.itertuples(index=False))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--nights", type=Path)
    parser.add_argument("--cards", type=Path)
    parser.add_argument("--left-out", action="store_true", help="train without each card in turn, and judge on it")
    parser.add_argument("--no-synthetic", action="store_true", help="skip the synthetic nights")
    given = parser.parse_args()
    if given.left_out and not given.cards:
        parser.error("--left-out needs --cards")
    if given.nights:
        against_airview(given.nights)
    if given.cards:
        against_cards(given.cards)
    if given.cards and given.left_out:
        cards_left_out(given.cards)
    if not given.no_synthetic:
        against_truth()


if __name__ == "__main__":
    main()
