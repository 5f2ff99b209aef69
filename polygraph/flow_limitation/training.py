"""Remake the shipped flow-limitation network from ResMed SD cards, simulated patients and textbook breaths.

python -m polygraph.flow_limitation.training [CARDS ...] [--out FILE] [--credit TEXT]

Each of CARDS is a card, or a folder of cards. The cards are not part of the project. Without any, the network is
trained on simulated and textbook breaths alone, and is written only where --out says: the shipped one is left as it is.
"""

import argparse
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

import pandas as pd

from polygraph.errors import InputError
from polygraph.flow_limitation.cards import card_breaths, find_cards
from polygraph.flow_limitation.fitting import fit, judge, train
from polygraph.flow_limitation.simulation import simulate_breaths
from polygraph.flow_limitation.textbook import textbook_breaths
from polygraph.scoring.flow_shape.features import FEATURES
from polygraph.scoring.flow_shape.network import SHIPPED, Network, load_network

__all__ = ["judge", "main", "train", "train_on_cards"]

SHIPPED_PATIENTS, SHIPPED_SEED = 600, 2019

_SIMULATED_BREATHS, _TEXTBOOK_BREATHS = 3000, 3600
_MARKED_REPEATS = 4  # a device marks under 2 % of breaths
_PENALTY, _ITERATIONS = 18.0, 100
# Added to the log odds. A device ignores mild flattening, which a scorer calls limited.
_LENIENCY = 0.8


def train_on_cards(cards: Mapping[str, pd.DataFrame]) -> Network:
    """Fit the network to the cards' labelled breaths, beside simulated and textbook ones."""
    made = _made_breaths()
    marked = [card[card["label"] == 1] for card in cards.values()]
    breaths = pd.concat([made, *cards.values(), *marked * (_MARKED_REPEATS - 1)])
    features, labels = breaths[list(FEATURES)].to_numpy(float), breaths["label"].to_numpy(int)
    network = fit(features, labels, SHIPPED_SEED, _PENALTY, _ITERATIONS)
    about = {
        "source": f"{'device-labelled, ' if cards else ''}simulated and textbook breaths",
        "seed": SHIPPED_SEED,
        "breaths": len(made) + sum(map(len, cards.values())),
        "cards": {name: {"breaths": len(card), "limited": int(card["label"].sum())} for name, card in cards.items()},
    }
    output_bias = network.biases[-1] + (_LENIENCY if cards else 0.0)
    return replace(network, biases=(*network.biases[:-1], output_bias), training=about)


@cache
def _made_breaths() -> pd.DataFrame:
    """Take a few breaths from each of many simulated patients, for variety."""
    simulated = simulate_breaths(SHIPPED_PATIENTS, SHIPPED_SEED)
    every = max(len(simulated) // _SIMULATED_BREATHS, 1)
    return pd.concat([simulated.iloc[::every], textbook_breaths(_TEXTBOOK_BREATHS, SHIPPED_SEED)])


def _read_cards(folders: Sequence[Path]) -> dict[str, pd.DataFrame]:
    paths = sorted({card.resolve() for folder in folders for card in find_cards(folder)}, key=lambda card: card.name)
    if len({card.name for card in paths}) < len(paths):
        raise InputError(f"{', '.join(map(str, paths))}: two cards have the same name; give each its own")
    cards = {card.name: card_breaths(card) for card in paths}
    if cards and not any(card["label"].any() for card in cards.values()):
        raise InputError(f"{', '.join(cards)}: the device's index marks no breath, so there is nothing to learn from")
    return cards


def _credited(network: Network, credit: str | None) -> Network:
    """Add the credit that was given, or else the shipped network's if these are its cards."""
    shipped = load_network().training
    if credit is None and shipped.get("cards", {}).keys() == network.training["cards"].keys():
        credit = shipped.get("credit")
    return replace(network, training=network.training | {"credit": credit}) if credit else network


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cards", nargs="*", type=Path, metavar="CARDS")
    parser.add_argument("--out", type=Path, metavar="FILE", help="write here, and not over the shipped network")
    parser.add_argument("--credit", metavar="TEXT", help="the cards' owners, to be kept in the file")
    given = parser.parse_args(arguments)
    if given.out and (given.out.is_dir() or not given.out.parent.is_dir()):
        parser.error(f"{given.out}: --out needs a file in a folder that exists")
    try:
        cards = _read_cards(given.cards)
    except InputError as error:
        parser.error(str(error))
    network = _credited(train_on_cards(cards), given.credit)
    print(json.dumps(network.training, indent=1))
    if not cards:
        print("No cards were given, so this network has seen no real breath.")
    if out := given.out or (SHIPPED if cards else None):
        network.save(out)
        print(f"Wrote {out}")
    else:
        print("Nothing was written. Give the cards to remake the shipped network, or --out to keep this one.")


if __name__ == "__main__":
    main()
