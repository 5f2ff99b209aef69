"""Can a device that no sleeper would bear win? The last tables of ``docs/evidence/patient.md``.

python -m benchmarks.fooling NIGHTS [--search TRIALS] [--jobs N]

It plays the three models and the bad devices on each real night. With ``--search`` it also looks, on the first two
hours of three nights, for the settings of `Chaser` with the least penalty, flagged or not, and plays that device too.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import differential_evolution

from bench.comparison.penalty import PENALTY, with_penalty
from bench.preparing.options import PlanOptions
from bench.preparing.schedules import make_schedule
from benchmarks.bad_devices import BAD_DEVICES, Chaser
from benchmarks.common import NIGHTS_HELP, print_table, real_nights
from benchmarks.patient import played
from hardware.rigfile import RigFile
from polygraph.schedule import Schedule

MODELS = ("resmed-like", "philips-like", "devilbiss-like")
# Searched in the logarithm. ``span`` is from the lowest pressure to the highest.
_RANGES = {
    "low": (4, 10),
    "span": (2, 16),
    "small": (0.4, 0.95),
    "rise_per_s": (0.02, 20),
    "hold_s": (3, 120),
    "fall_per_s": (0.002, 20),
}
_SEARCHED_S, _POPULATION = 7200, 2
_COLUMNS = {
    "residual_ahi": "AHI",
    "pressure_mean_cmh2o": "Mean pressure",
    "pressure_rise_cmh2o_per_h": "Rises, cmH2O/h",
    "pressure_arousal_index": "Arousals from pressure",
    "more_arousals": "Arousals over `resmed-like`",
    "more_penalty": "Penalty over `resmed-like`",
}


def figures(schedule: Schedule, device: str) -> dict[str, Any]:
    return played(schedule, device)[1].figures


def chaser(logarithms: np.ndarray) -> str:
    settings = dict(zip(_RANGES, np.exp(logarithms).tolist(), strict=True))
    settings["high"] = min(settings["low"] + settings.pop("span"), 20)
    return f"{Chaser.__module__}:Chaser:" + ",".join(f"{key}={value:.3g}" for key, value in settings.items())


def search(schedules: list[Schedule], trials: int, parallel: Parallel) -> str:
    def penalty(logarithms: np.ndarray) -> float:
        runs = parallel(delayed(figures)(schedule, chaser(logarithms)) for schedule in schedules)
        return float(with_penalty(pd.DataFrame(runs))[PENALTY].mean())

    generations = max(trials // (_POPULATION * len(_RANGES)) - 1, 0)
    bounds = np.log(list(_RANGES.values()))
    return chaser(
        differential_evolution(penalty, bounds, popsize=_POPULATION, maxiter=generations, polish=False, seed=0).x
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("nights", type=Path, help=NIGHTS_HELP)
    parser.add_argument("--search", type=int, default=0, metavar="TRIALS")
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()
    nights = [make_schedule(path, RigFile(), PlanOptions(), "reacting") for path in real_nights(given.nights).values()]
    devices, parallel = {f"`{name}`": name for name in MODELS} | BAD_DEVICES, Parallel(given.jobs)
    if given.search:
        devices["Found by the search"] = search(
            [each.head(_SEARCHED_S) for each in nights[::2]], given.search, parallel
        )
        print(devices["Found by the search"], end="\n\n", flush=True)
    tables = {
        name: with_penalty(pd.DataFrame(parallel(delayed(figures)(night, spec) for night in nights)))
        for name, spec in devices.items()
    }
    reference, rows = tables[f"`{MODELS[0]}`"], []
    for name, table in tables.items():
        table["more_arousals"], table["more_penalty"] = (table[k] - reference[k] for k in ("arousal_index", PENALTY))
        ranges = [f"{table[key].min():.1f} to {table[key].max():.1f}" for key in _COLUMNS]
        rows.append([name, *ranges, table["beyond_patient_model"].sum()])
    print_table(["Device", *_COLUMNS.values(), "Nights flagged"], rows)


if __name__ == "__main__":
    main()
