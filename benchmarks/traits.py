"""Do known traits come back from a recording? The table of ``docs/evidence/patient.md``.

python -m benchmarks.traits [--nights N] [--hours H] [--seed N]

Each night is synthesised from a chemoreflex with drawn traits, and then scored and fitted as any recording is.
"""

import argparse

import numpy as np
import pandas as pd

from bench.files.scenario import Scenario
from bench.preparing.calibrations import rig_calibration
from bench.synthesis import synthesize
from benchmarks.common import print_table
from hardware.rigfile import RigFile
from polygraph.patient.planning import plan_patient
from polygraph.scoring.steps import score_recording

TRAITS = {"loop_gain": (0.3, 1.0), "arousal_threshold": (1.15, 2.0), "delay_s": (8, 16), "time_constant_s": (30, 120)}


def drawn_night(rng: np.random.Generator, hours: float) -> Scenario:
    events, apneas = rng.uniform(15, 50), rng.uniform(0.2, 0.8)
    night = {
        "hours": hours,
        "pattern": "chemoreflex",
        "rate_per_min": rng.uniform(12, 18),
        "events_per_hour": {"obstructive_apnea": events * apneas, "obstructive_hypopnea": events * (1 - apneas)},
    }
    traits = {name: rng.uniform(*limits) for name, limits in TRAITS.items()}
    return Scenario.model_validate({"seed": int(rng.integers(2**31)), "night": night, "patient": traits})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--nights", type=int, default=30)
    parser.add_argument("--hours", type=float, default=6)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    rng, calibration, rows = np.random.default_rng(given.seed), rig_calibration(RigFile()), []
    for _ in range(given.nights):
        scenario = drawn_night(rng, given.hours)
        patient = plan_patient(score_recording(synthesize(scenario).recording), calibration).patient
        assert patient is not None
        rows += [
            {"trait": name, "true": getattr(scenario.patient, name), **patient.traits[name]._asdict()}
            for name in TRAITS
        ]
    table = []
    for name, each in pd.DataFrame(rows).groupby("trait", sort=False):
        error, covered = each["value"] - each["true"], each["true"].between(each["low"], each["high"])
        errors = [f"{each['true'].corr(each['value']):.2f}", f"{error.mean():+.2f}", f"{error.std():.2f}"]
        counts = [f"{marks.sum()} of {len(each)}" for marks in (each["basis"] == "fitted", covered)]
        table.append([f"`{name}`", *errors, *counts])
    print_table(["Trait", "r", "Mean error", "SD of the error", "Fitted", "True value in the range"], table)


if __name__ == "__main__":
    main()
