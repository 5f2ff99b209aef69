"""How faithfully the twin, with its faults on, replays real nights: the tables of ``docs/evidence/replay.md``.

python -m benchmarks.fidelity NIGHTS [--parts nights refinement methods] [--only NAME]
"""

import argparse
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bench.measures.agreement import PAPER, measure_agreement
from bench.preparing.schedules import PlanOptions, schedule_night, score_source
from benchmarks.common import NIGHTS_HELP, print_table, real_nights
from hardware.connect import open_rig
from hardware.playing.player import play_to_folder
from hardware.rigfile import RigFile
from polygraph.night import ScoredNight

REFINEMENTS = 1
COLUMNS = {
    "unmatched_pct": ("Unmatched, %", ".1f"),
    "amplitude_bias_pct": ("Amplitude bias, %", ".2f"),
    "amplitude_sd_pct": ("Amplitude SD, %", ".2f"),
    "ttot_sd_s": ("Cycle time SD, s", ".3f"),
    "r_obstructed": ("r, obstructed", ".3f"),
    "apnea_sensitivity": ("Apnea sensitivity", ".1%"),
    "apnea_ppv": ("Apnea PPV", ".1%"),
}
METHODS: dict[str, dict[str, Any]] = {
    "`--method paper`": {"method": "paper"},
    "`--without balance`": {"without": ["balance"]},
    "`--without effort`": {"without": ["effort"]},
    "`--without lead`": {"without": ["lead"]},
    "`--without puff`": {"without": ["puff"]},
    "default": {},
    "`--flow-limitation collapse`": {"flow_limitation": "collapse"},
    "`--flow-limitation shape`": {"flow_limitation": "shape"},
}

CALIBRATED = RigFile()


def drifted(rig_file: RigFile, sign: int) -> RigFile:
    """Return the rig with its closing pressure off by 0.5 cmH2O, its resistance by 15 %, and its lag doubled."""
    twin = rig_file.twin
    changes = {
        "closing_offset_cmh2o": twin.closing_offset_cmh2o + sign * 0.5,
        "tube_resistance_cmh2o_per_lps": twin.tube_resistance_cmh2o_per_lps * (1 + sign * 0.15),
        "rise_time_constant_s": 2 * twin.rise_time_constant_s,
        "fall_time_constant_s": 2 * twin.fall_time_constant_s,
    }
    return rig_file.model_copy(update={"twin": twin.model_copy(update=changes)})


def scored_nights(folder: Path, only: list[str] | None = None) -> dict[str, tuple[str, ScoredNight]]:
    files = {name: str(path) for name, path in real_nights(folder).items() if only is None or name in only}
    if not files:
        raise SystemExit(f"{folder}: holds none of the nights that --only names")
    return {name: (source, score_source(source, PlanOptions())) for name, source in files.items()}


def passes(
    source: str, night: ScoredNight, played_on: RigFile = CALIBRATED, planned_for: RigFile = CALIBRATED, **planning: Any
) -> Iterator[dict[str, Any]]:
    """Yield the figures of the first pass and of the refined one. Every pass meets a new seed."""
    options = PlanOptions(planning=planning)
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(REFINEMENTS + 1):
            schedule = schedule_night(source, night, planned_for, options)
            with open_rig(played_on, seed=seed) as rig:
                run = play_to_folder(schedule, rig, Path(folder, str(seed)))
            figures = measure_agreement(run).figures
            missed = figures["unmatched_source_cycles"]
            yield figures | {"unmatched_pct": 100 * missed / (missed + figures["cycles"])}
            options = replace(options, refine=run.folder)


def median(figures: list[dict[str, Any]]) -> dict[str, float]:
    return dict(pd.DataFrame(figures)[list(COLUMNS)].astype(float).median())


def show(title: str, rows: Mapping[str, Mapping[str, Any]]) -> None:
    def cells(row: Mapping[str, Any]) -> list[str]:
        return ["" if pd.isna(row.get(key)) else format(row[key], how) for key, (_, how) in COLUMNS.items()]

    print_table([title, *(label for label, _ in COLUMNS.values())], ([name, *cells(row)] for name, row in rows.items()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("nights", type=Path, help=NIGHTS_HELP)
    parts = ["nights", "refinement", "methods"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--only", nargs="+", metavar="NAME", help="play only the nights in these subfolders")
    given = parser.parse_args()
    nights = scored_nights(given.nights, given.only)

    if "nights" in given.parts:
        first = {name: next(passes(*night)) for name, night in nights.items()}
        synthetic = next(passes("osa-moderate", score_source("osa-moderate", PlanOptions())))
        others = {
            "Median": median(list(first.values())),
            "`osa-moderate` (synthetic)": synthetic,
            "Paper, on hardware": PAPER,
        }
        show("Night", first | others)
    if "refinement" in given.parts:
        rows = {}
        rigs = {"Calibrated": CALIBRATED, "Drifted up": drifted(CALIBRATED, 1), "Drifted down": drifted(CALIBRATED, -1)}
        for name, rig_file in rigs.items():
            each = [list(passes(*night, rig_file)) for night in nights.values()]
            for count, figures in enumerate(zip(*each, strict=True)):
                rows[f"{name}, {'refined' if count else 'first pass'}"] = median(list(figures))
        show("Rig", rows)
    if "methods" in given.parts:
        planned = {name: [next(passes(*night, **how)) for night in nights.values()] for name, how in METHODS.items()}
        show("Plan", {name: median(figures) for name, figures in planned.items()})


if __name__ == "__main__":
    main()
