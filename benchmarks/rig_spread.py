"""How the first-pass amplitude error spreads over simulated rigs of widely different physics.

python -m benchmarks.rig_spread NIGHTS [--rigs 20] [--nights-each N] [--seed 0] [--plot FILE.png]

NIGHTS is a folder with a ``recording.mmrx`` in a subfolder for each night. Each rig is a twin with drawn constants. It
is calibrated by the sweep, and the planner knows it by that calibration alone.
"""

import argparse
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.measures.agreement import PAPER
from bench.reports.drawing import save_plots
from bench.reports.palette import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, SKY
from bench.reports.plots import Mark, Plot
from benchmarks.common import print_table
from benchmarks.fidelity import passes, scored_nights
from hardware.rigfile import RigFile
from hardware.twin.parameters import TwinParameters
from polygraph.night import ScoredNight

# Assumptions, drawn evenly. The rate limits are drawn evenly in their logarithm.
RANGES = {
    "tube_resistance_cmh2o_per_lps": (4, 14),
    "tube_turbulence_cmh2o_per_lps2": (0, 12),
    "effort_dependence_per_lps": (0, 1),
    "closing_offset_cmh2o": (-4, 2),
    "knee_cmh2o": (0.3, 3),
    "hysteresis_cmh2o": (0, 0.8),
    "closing_scatter_cmh2o": (0.1, 0.3),
    "puff_l": (0.005, 0.03),
    "rise_time_constant_s": (0.08, 0.4),
    "fall_time_constant_s": (0.2, 1),
    "rise_limit_cmh2o_per_s": (20, 120),
    "fall_limit_cmh2o_per_s": (10, 60),
    "regulator_overshoot": (0, 0.2),
    "trigger_latency_s": (0.02, 0.12),
    "blower_resistance_cmh2o_per_lps": (0.2, 1.5),
    "flow_noise_lps": (0.005, 0.02),
}
# Whatever the seed, the first rig has a strongly curved tube and the second a slow regulator.
ALWAYS = (
    {"tube_resistance_cmh2o_per_lps": 5.0, "tube_turbulence_cmh2o_per_lps2": 9.0},
    {"rise_limit_cmh2o_per_s": 30.0, "fall_limit_cmh2o_per_s": 15.0},
)
SHOWN = {
    "tube_resistance_cmh2o_per_lps": ("R", ".1f"),
    "tube_turbulence_cmh2o_per_lps2": ("K", ".1f"),
    "effort_dependence_per_lps": ("Effort dependence", ".2f"),
    "fall_limit_cmh2o_per_s": ("Fall limit, cmH2O/s", ".0f"),
    "bias": ("Bias, %", ".1f"),
    "sd": ("SD, %", ".1f"),
    "nights": ("SD of each night, %", ""),
}
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY)


def drawn_twins(count: int, seed: int) -> list[TwinParameters]:
    random, twins = np.random.default_rng(seed), []
    for number in range(count):
        drawn = {
            key: float(np.exp(random.uniform(*np.log(ends))) if "limit" in key else random.uniform(*ends))
            for key, ends in RANGES.items()
        }
        twins.append(TwinParameters(**drawn | (ALWAYS[number] if number < len(ALWAYS) else {})))
    return twins


def write_plot(replays: pd.DataFrame, path: Path) -> None:
    """Draw the SD of each replay, from the best rig to the worst."""
    by_rig = replays.groupby("rig")["sd"].median()
    place = by_rig.rank(method="first")
    marks = [
        Mark("across", GREY, y=[PAPER["amplitude_sd_pct"]], label="The paper's hardware, another night", dashed=True),
        Mark("line", INK, np.sort(place), np.sort(by_rig), "Median of the rig's nights"),
    ]
    for colour, (name, own) in zip(cycle(_COLOURS), replays.groupby("night")):
        marks.append(Mark("points", colour, own["rig"].map(place), own["sd"], f"Night {name}", size=8))
    axes = "Rigs, from the best to the worst", "SD (% of a normal breath)"
    plot = Plot("First-pass amplitude error", *axes, marks, x_covers=[0, len(by_rig) + 1], y_covers=[0])
    save_plots([plot], path, title=f"Real nights on {len(by_rig)} twins (simulations, not hardware)", across=1)


def first_passes(twins: list[TwinParameters], nights: dict[str, tuple[str, ScoredNight]]) -> Iterator[dict[str, Any]]:
    """Yield a replay on each rig, with the nights dealt out in turn, and go round until each rig has played all."""
    for turn in range(len(nights)):
        for number, twin in enumerate(twins):
            name, rig = list(nights)[(number + turn) % len(nights)], RigFile(twin=twin)
            figures = next(passes(*nights[name], rig, rig))
            yield {
                "rig": number + 1,
                "night": name,
                "sd": figures["amplitude_sd_pct"],
                "bias": figures["amplitude_bias_pct"],
            }


def show(twins: list[TwinParameters], replays: pd.DataFrame) -> None:
    rows = []
    for twin, (number, own) in zip(twins, replays.groupby("rig"), strict=True):
        row = dict(twin) | dict(own[["bias", "sd"]].median())
        row["nights"] = ", ".join(f"{each.sd:.1f} ({each.night})" for each in own.sort_values("night").itertuples())
        rows.append([number, *(format(row[key], how) for key, (_, how) in SHOWN.items())])
    print_table(["Rig", *(label for label, _ in SHOWN.values())], rows)
    spreads = {"Rigs": replays.groupby("rig")["sd"].median(), "Single replays": replays["sd"]}
    print_table(
        ["Amplitude SD, %", "Best", "Median", "Worst"],
        ([name, *(f"{value:.1f}" for value in sd.quantile([0, 0.5, 1]))] for name, sd in spreads.items()),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("nights", type=Path)
    parser.add_argument("--rigs", type=int, default=20)
    parser.add_argument("--nights-each", type=int, help="how many of the nights each rig plays; by default all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--plot", type=Path)
    given = parser.parse_args()
    twins = drawn_twins(given.rigs, given.seed)
    count = given.nights_each and given.nights_each * given.rigs
    replays = pd.DataFrame(list(islice(first_passes(twins, scored_nights(given.nights)), count)))
    show(twins, replays)
    if given.plot:
        write_plot(replays, given.plot)


if __name__ == "__main__":
    main()
