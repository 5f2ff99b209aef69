"""The device models against the reacting patient on the twin: the closed-loop tables of ``docs/evidence/devices.md``.

python -m benchmarks.closed_loop [NIGHTS]

NIGHTS is a folder with a ``recording.mmrx`` in a subfolder for each night.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from bench.comparison.titration import HIGHEST_CMH2O, effective_pressure
from bench.measures.outcomes.measure import measure_outcomes
from bench.measures.pressure import PRESSURE_MEAN_S
from bench.preparing.options import PlanOptions
from bench.preparing.playing import play_on_twin
from bench.preparing.schedules import make_schedule
from benchmarks.common import NIGHTS_HELP, markdown, real_nights
from hardware.rigfile import RigFile
from polygraph.schedule import RATE_HZ, Schedule

SCENARIOS = ("osa-moderate", "osa-severe", "central")
MODELS = ("resmed-like", "philips-like", "devilbiss-like")
NEAR_MAXIMUM_CMH2O = 19.7
GAP = "reported_minus_measured_ahi"

Figures = dict[str, Any]


def play(schedule: Schedule, device: str) -> Figures:
    run = play_on_twin(schedule, RigFile(), device, 0)
    level = uniform_filter1d(np.nan_to_num(run.pressure_cmh2o), round(PRESSURE_MEAN_S * RATE_HZ))
    return measure_outcomes(run).figures | {"at_maximum": np.mean(level > NEAR_MAXIMUM_CMH2O)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nights", nargs="?", type=Path, help=NIGHTS_HELP)
    given = parser.parse_args()

    pressures, counts, at_maximum = [], [], 0.0
    for name, source in (real_nights(given.nights) | {name: name for name in SCENARIOS}).items():
        schedule = make_schedule(source, RigFile(), PlanOptions(), "reacting")
        found = effective_pressure(schedule, RigFile(), 0)
        effective = HIGHEST_CMH2O if found is None else found
        runs = {device: play(schedule, device) for device in (*MODELS, f"fixed:pressure={effective:g}")}
        cells = [f"{runs[m]['pressure_median_cmh2o']:.1f} / {runs[m]['pressure_p95_cmh2o']:.1f}" for m in MODELS]
        pressures.append([name, "none" if found is None else f"{found:g}", *cells])
        cells = [f"{figures['residual_ahi']:.1f} ({figures[GAP]:+z.1f})" for figures in runs.values()]
        counts.append([name, f"{runs[MODELS[0]]['source_ahi']:.0f}", *cells])
        at_maximum = max(at_maximum, *(runs[model]["at_maximum"] for model in MODELS))
        print(*pressures[-1], *counts[-1][1:], sep="; ", file=sys.stderr)

    print(markdown(["Night", "Effective", *MODELS], pressures), end="\n\n")
    print(markdown(["Night", "Untreated", *MODELS, "fixed, at the effective pressure"], counts), end="\n\n")
    print(f"The longest that a model is at its maximum: {at_maximum:.0%} of a night.")


if __name__ == "__main__":
    main()
