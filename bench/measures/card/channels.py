"""Where a ResMed card keeps each signal, and how its events pair with others."""

from pathlib import Path

import numpy as np
import pandas as pd

from polygraph.errors import InputError
from polygraph.matching import pair_events
from polygraph.readers.recordings.resmed import card_files
from polygraph.recording import Channel, Floats, Recording

# Labels of the series 10 and 11, then of the S9.
FLOW = ("Flow.40ms", "Flow")
MASK = ("MaskPress.2s", "Press.40ms", "Mask Pres")
FAST_MASK = ("Press.40ms", "Mask Pres")
TARGET = ("Press.2s", "Therapy Pres")
LEAK = ("Leak.2s", "Leak")
FLOW_LIMITATION = ("FlowLim.2s", "FFL Index")
# A card gives a hypopnea no length and marks it some seconds late, so events are widened by this before pairing.
_SLACK_S = 10.0
_TYPED_APNEAS = {"obstructive_apnea": "obstructive", "mixed_apnea": "obstructive", "central_apnea": "central"}


def flow_files(card: Path) -> list[Path]:
    """Return the files of a card that hold its flow, and refuse what is no card."""
    if not card.is_dir():
        cause = "give the card's folder, not a file" if card.exists() else "no such folder"
        raise InputError(f"{card}: not a ResMed card: {cause}")
    if not (files := [path for path in card_files(card) if "_BRP.EDF" in path.name.upper()]):
        packed = "".join(
            f"; unpack {path.name} if that is the card" for path in sorted(card.glob("*.[zZ][iI][pP]"))[:1]
        )
        raise InputError(f"{card}: not a ResMed card with flow: it has no DATALOG/.../*_BRP.edf file{packed}")
    return files


def labelled(card: Recording, labels: tuple[str, ...]) -> Channel | None:
    return next((channel for label in labels for channel in card.channels if channel.label == label), None)


def values_at(channel: Channel | None, card_s: Floats) -> Floats:
    """Return a channel at times on the card's clock: NaN where it has nothing."""
    if channel is None or not channel.size:
        return np.full(len(card_s), np.nan)
    return np.interp(card_s * channel.rate_hz, np.arange(channel.size), channel.read(), np.nan, np.nan)


def partner_types(card: pd.DataFrame, others: pd.DataFrame) -> pd.Series:
    """Return, for each of a card's events, the type of the one among ``others`` that it pairs with, or NaN."""
    pairs = np.array(pair_events(_widened(card), _widened(others), min_overlap=0.1), int).reshape(-1, 2)
    return pd.Series(others["type"].to_numpy()[pairs[:, 1]], card.index[pairs[:, 0]], object).reindex(card.index)


def type_agreement(types: pd.Series, others: pd.Series) -> float:
    """Return the fraction of the pairs of typed apneas that agree on obstructive or central."""
    causes = pd.DataFrame({"one": types, "other": others}).map(_TYPED_APNEAS.get).dropna()
    return float((causes["one"] == causes["other"]).mean()) if len(causes) else np.nan


def _widened(events: pd.DataFrame) -> pd.DataFrame:
    return events.assign(onset_s=events["onset_s"] - _SLACK_S / 2, duration_s=events["duration_s"] + _SLACK_S)
