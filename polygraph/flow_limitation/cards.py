"""Breaths that a ResMed device has labelled, from the flow-limitation index on its SD card.

The index behaves as a mean over three breaths that is posted when a breath ends: one limited breath raises it, and it
holds for two more. So it is the rise that marks a breath, and not the level.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from polygraph.errors import InputError
from polygraph.readers import read_recording
from polygraph.recording import Channel, Floats
from polygraph.scoring.flow_shape.features import FEATURES, breath_features
from polygraph.scoring.steps import score_recording

INDEX_LABEL = "FlowLim.2s"
ABOVE_ZERO = 0.005  # half of the index's step

_POSTED_AFTER_S = 0.5


def find_cards(folder: Path) -> list[Path]:
    """Return the folder if it is a card, and otherwise the cards in it."""
    cards = [folder] if (folder / "DATALOG").is_dir() else sorted(path.parent for path in folder.glob("*/DATALOG"))
    if not cards:
        raise InputError(f"{folder}: no ResMed card is there; a card is a folder that holds DATALOG")
    return cards


def card_nights(card: Path) -> list[Path]:
    """Return the folder of each night with a flow, or the card itself if it has no folder for each night."""
    return sorted({path.parent for path in card.glob("DATALOG/*/*_BRP.*")}) or [card]


def card_breaths(card: Path) -> pd.DataFrame:
    """Return the features of every breath that the index clearly shows as limited or open, with its ``label``."""
    tables = []
    for folder in card_nights(card):
        recording = read_recording(folder)
        index = next((channel for channel in recording.channels if channel.label == INDEX_LABEL), None)
        night = score_recording(recording)
        if index is None or night.signals.flow is None:
            raise InputError(f"{folder}: training needs the device's flow and its index, {INDEX_LABEL}")
        judged = night.breaths.dropna(subset="flow_limitation")
        table = pd.DataFrame(breath_features(night.signals.flow, judged), columns=FEATURES)
        tables.append(table.assign(label=device_labels(judged, index)).dropna())
    return pd.concat(tables, ignore_index=True).astype({"label": int})


def device_labels(breaths: pd.DataFrame, index: Channel) -> Floats:
    """Return 1 where a breath raises the index, 0 where it is zero after this breath and the next, and else NaN."""
    onset_s, ttot_s = breaths["onset_s"].to_numpy(float), breaths["ttot_s"].to_numpy(float)
    before, after, later = (index_at(index, onset_s + cycles * ttot_s + _POSTED_AFTER_S) for cycles in range(3))
    raised = (after - before > ABOVE_ZERO) & (later > ABOVE_ZERO)
    return np.select([raised, (after < ABOVE_ZERO) & (later < ABOVE_ZERO)], [1.0, 0.0], np.nan)


def index_at(index: Channel, time_s: Floats) -> Floats:
    """Return the index's first sample at or after each time, or its last."""
    return index.read()[np.ceil(time_s * index.rate_hz).astype(int).clip(max=index.size - 1)]
