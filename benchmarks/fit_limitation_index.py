"""Fit the flow-limitation index of ``resmed-like`` to that on real cards, and judge it on each person left out.

python -m benchmarks.fit_limitation_index PERSON PERSON... [--out FILE]

Each PERSON is a copy of one person's ResMed card. The shipped weights, ``hardware/devices/limitation.json``, come from
the three cards that it credits.
"""

import argparse
import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

from bench.measures.shadow.limits import set_like_card
from bench.measures.shadow.measure import Shadow, auc, measure_shadow
from bench.measures.shadow.night import STEP_S, CardNight, read_night
from bench.measures.shadow.play import Outlet, play_night
from benchmarks.common import markdown
from hardware.devices.limitation import SignReader, Signs, Weights
from hardware.devices.protocol import DEVICE_RATE_HZ, Command
from hardware.devices.registry import make_device
from hardware.devices.resmed import ResMedLike
from hardware.devices.resmed_scorer import SHOWN_BREATHS, ResMedScorer
from hardware.devices.sensing import BreathFinder
from polygraph.readers.recordings.resmed import card_files

CREDIT = (
    "Fitted to the FlowLim channel of ResMed SD cards that their owners published under the MIT licence: "
    "github.com/CascadePass/CPAP-Exporter (two cards) and github.com/wpfleger96/SNORE (Will Pfleger). "
    "The labels are the devices' own."
)
# A card posts a breath's index just after the next breath has begun.
POSTED_AFTER_S = 0.4
RIDGE = 0.03
# A real AirSense 11 did not answer a card's index under the first of these, and took its largest step at the second.
UNANSWERED_INDEX, FULL_INDEX = 0.035, 0.48
SIGNS = list(Signs._fields)


def day_folders(card: Path) -> list[Path]:
    return sorted({path.parent for path in card_files(card)})


def labelled_breaths(night: CardNight) -> pd.DataFrame:
    """Return the signs of each breath as the model senses it, and the ``card``'s index once it has seen that breath."""
    tables = []
    for part in night.parts:
        whole_s = int(part.duration_s)
        flow, pressure = Outlet(part).under(Command(8.0), slice(round(whole_s * DEVICE_RATE_HZ)))
        breaths = BreathFinder().take(float(whole_s), flow, pressure)
        reader = SignReader()
        posted_s = part.onset_s + np.array([breath.onset_s for breath in breaths[1:]]) + POSTED_AFTER_S
        card = night.flow_limitation.take(np.ceil(posted_s / STEP_S).astype(int), mode="clip")
        tables.append(pd.DataFrame([reader.of(breath) for breath in breaths[:-1]], columns=SIGNS).assign(card=card))
    return pd.concat(tables, ignore_index=True).dropna()


def shown(values: NDArray) -> NDArray:
    """Return the mean of each breath's value with those just before it, as a card shows its index."""
    return np.convolve(values, np.full(SHOWN_BREATHS, 1 / SHOWN_BREATHS))[: len(values)]


def answered(card_index: pd.Series) -> NDArray:
    """Return the fraction of its largest step that a real device takes for the index on its card."""
    return np.interp(card_index, [UNANSWERED_INDEX, FULL_INDEX], [0.0, 1.0])


def fit(breaths: pd.DataFrame) -> Weights:
    """Minimise the cross-entropy with the card's answered index, which keeps their sums over a night alike."""
    signs, card = np.column_stack([np.ones(len(breaths)), breaths[SIGNS]]), answered(breaths["card"])

    def loss(weights: NDArray) -> tuple[float, NDArray]:
        index = expit(signs @ weights)
        mean = shown(index).clip(1e-9, 1 - 1e-9)
        entropy = -(card * np.log(mean) + (1 - card) * np.log1p(-mean)).sum()
        slope = shown(((mean - card) / (mean * (1 - mean)))[::-1])[::-1] * index * (1 - index)
        return entropy + RIDGE * weights @ weights / 2, signs.T @ slope + RIDGE * weights

    offset, *weights = minimize(loss, np.zeros(signs.shape[1]), jac=True, method="L-BFGS-B").x.round(2).tolist()
    return Weights(offset, weights)


def shadow_with(weights: Weights, folder: Path, night: CardNight) -> Shadow:
    chosen = set_like_card("resmed-like", folder, night)

    def new_device() -> ResMedLike:
        device = make_device(chosen.spec)
        assert isinstance(device, ResMedLike)
        device.scorer = ResMedScorer(weights)
        return device

    return measure_shadow(night, chosen, play_night(night, new_device, chosen.spec))


def judge(weights: Weights, breaths: pd.DataFrame, nights: dict[Path, CardNight]) -> list[str]:
    """Return a person's row of the table, for weights that were fitted without them."""
    index = pd.Series(shown(expit(weights.offset + breaths[SIGNS].to_numpy() @ weights.signs)), breaths.index)
    shadows = [shadow_with(weights, folder, night) for folder, night in nights.items()]
    table = pd.concat([each.pressure for each in shadows], ignore_index=True)
    adjusting = [each.figures for each in shadows if each.figures["settings_from_card"]]
    return [
        f"{len(breaths):,}",
        f"{auc(breaths['card'], index):.2f}",
        f"{auc(table['card_flow_limitation'], table['device_flow_limitation']):.2f}",
        f"{index.sum() / answered(breaths['card']).sum():.2f}",
        ", ".join(f"{figures['rms_cmh2o']:.2f}" for figures in adjusting) or "no STR.edf",
    ]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("people", nargs="+", type=Path, metavar="PERSON")
    parser.add_argument("--out", type=Path, help="Write the weights that are fitted to everyone.")
    parser.add_argument("--credit", default=CREDIT, help="Whose cards these are.")
    given = parser.parse_args(arguments)
    nights = {card: {folder: read_night(folder) for folder in day_folders(card)} for card in given.people}
    if len(nights) < 2 or not all(nights.values()):
        parser.error("give the cards of at least two people")
    breaths = {
        card: pd.concat(map(labelled_breaths, days.values()), ignore_index=True) for card, days in nights.items()
    }

    weights = fit(pd.concat(breaths.values()))
    stored = {"credit": given.credit, "offset": weights.offset, "weights": dict(zip(SIGNS, weights.signs, strict=True))}
    print(text := json.dumps(stored, indent=1))
    if given.out:
        given.out.write_text(text + "\n", encoding="utf-8")
    rows = []
    for card in nights:
        others = pd.concat([table for other, table in breaths.items() if other != card])
        rows.append([card.name, *judge(fit(others), breaths[card], nights[card])])
    print(markdown(["Left out", "Breaths", "AUC by breath", "AUC by clock", "Sum over the card's", "RMS, cmH2O"], rows))


if __name__ == "__main__":
    main()
