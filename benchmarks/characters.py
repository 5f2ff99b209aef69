"""Devices through a night of probes: what each answers, and how it treats the patient of Isetta et al. 2015.

python -m benchmarks.characters [--device SPEC]... [--hours H] [--emulator] [--out DIR]

Isetta's patient is played apart from the night, as in the study: for 2 h, to a device that has just been switched on.
With --emulator each device is also probed through the real drivers, against the sped-up emulator.
"""

import argparse
import tempfile
from pathlib import Path

from bench.jobs.characterise import characterise
from bench.measures.character.breaths import breath_table
from bench.measures.character.findings import STIMULI
from bench.measures.character.isetta import PUBLISHED_MIN, IsettaTest, measure_isetta
from bench.measures.character.measure import Character
from bench.preparing.calibrations import rig_calibration
from bench.preparing.playing import play_on_twin
from bench.reports.character_words import hold_and_fall_words
from bench.reports.page import number
from benchmarks.common import print_table
from benchmarks.emulated import emulated
from hardware.rigfile import RigFile
from polygraph.probes.night import schedule_probes
from polygraph.probes.script import Probe

MODELS = ("resmed-like", "philips-like", "devilbiss-like")
ISETTA = (
    "start_cmh2o",
    "minutes_to_control",
    "overshoot_cmh2o",
    "settled_cmh2o",
    "highest_cmh2o",
    "minutes_to_highest",
    "mean_cmh2o",
    "residual_ahi",
)


def through_drivers(device: str, hours: float, folder: Path) -> Character:
    with emulated(folder / "rig", speed=5000, controller="alicat", more=["--device", device]):
        return characterise(device, folder / "run", rig=folder / "rig" / "rig.yaml", hours=hours)


def isetta_alone(device: str) -> IsettaTest | None:
    script = [Probe("opening", "calm", 0, 3, 0), Probe("isetta", "isetta", PUBLISHED_MIN, 0, 0, stop_rise_cmh2o=None)]
    schedule = schedule_probes(script, rig_calibration(RigFile()), PUBLISHED_MIN / 60)
    breaths = breath_table(play_on_twin(schedule, RigFile(), device, 0))
    return measure_isetta(breaths[breaths["probe"] == 1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--device", action="append")
    parser.add_argument("--hours", type=float, default=8.0)
    parser.add_argument("--emulator", action="store_true")
    parser.add_argument("--out", type=Path, help="keeps the runs")
    given, found = parser.parse_args(), {}
    with tempfile.TemporaryDirectory() as scratch:
        for place, device in enumerate(given.device or MODELS):
            folder = (given.out or Path(scratch)) / str(place)
            found[f"{device}, twin"] = characterise(device, folder / "twin", hours=given.hours)
            if given.emulator:
                found[f"{device}, emulator"] = through_drivers(device, given.hours, folder / "emulator")
    answers = [
        [name, *(f"{each.findings[key].answered}, {number(each.findings[key].rise_cmh2o)}" for key in STIMULI)]
        for name, each in found.items()
    ]
    print_table(["Answered, and largest rise", *STIMULI], answers)
    tests = {device: isetta_alone(device) for device in given.device or MODELS}
    tests |= {f"{name}, in the night": each.isetta for name, each in found.items() if each.isetta}
    rows = [[name, *(number(getattr(test, key)) for key in ISETTA)] for name, test in tests.items()]
    print_table(["Isetta's patient", *ISETTA], rows)
    for name, each in found.items():
        print(f"{name}: {' '.join([*hold_and_fall_words(each.falls), *each.run.meta['warnings'], *each.warnings])}")


if __name__ == "__main__":
    main()
