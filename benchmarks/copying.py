"""Copies against their originals in closed loop on real nights: the table of ``docs/evidence/copying.md``.

python -m benchmarks.copying NIGHTS [--device SPEC]... [--keep DIR] [--seed-to-seed] [--jobs N]

Each device gets one night of probes on the twin, and is copied from that run alone. What is in ``--keep`` is not made
again, so empty that folder after a change to the code.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from bench.comparison.copying.judge import minute_means
from bench.jobs.characterise import characterise
from bench.jobs.copy import copy_device
from bench.measures.outcomes.measure import measure_outcomes
from bench.preparing.options import PlanOptions
from bench.preparing.playing import play_on_twin
from bench.preparing.schedules import make_schedule
from benchmarks.common import NIGHTS_HELP, print_table, real_nights
from benchmarks.other_devices import SPECS
from hardware.devices.copy.file import CopyFile
from hardware.rigfile import RigFile
from polygraph.recording import Floats
from polygraph.schedule import Schedule

MODELS = ("resmed-like", "philips-like", "devilbiss-like")
HEADING = ("Device", "Held-out RMS", "Warned", "RMS, worst night", "RMS", "Mean pressure", "Residual AHI")


def planned(recording: Path, folder: Path) -> Schedule:
    if not (folder / "schedule.json").exists():
        make_schedule(recording, RigFile(), PlanOptions(), "reacting").save(folder)
    return Schedule.load(folder)


def copied(device: str, folder: Path, jobs: int | None) -> Path:
    """Return the file of a device's copy."""
    run, out = folder / "probes", folder / "copy.json"
    if not (run / "character.json").exists():
        characterise(device, run, force=True)
    if not out.exists():
        began_s, began_cpu_s = time.perf_counter(), time.process_time()
        copy_device(run, out, jobs=jobs, force=True)
        took_s, cpu_s = time.perf_counter() - began_s, time.process_time() - began_cpu_s
        print(f"{device}: copied in {took_s:.0f} s, with {cpu_s:.0f} s of CPU", file=sys.stderr)
    return out


def played(schedule: Schedule, device: str, seed: int, kept: Path) -> tuple[Floats, float]:
    """Return a night's one-minute means of the mask pressure, and its residual AHI."""
    if not kept.exists():
        run = play_on_twin(schedule, RigFile(), device, seed)
        kept.parent.mkdir(parents=True, exist_ok=True)
        np.savez(kept, minutes=minute_means(run.pressure_cmh2o), ahi=measure_outcomes(run).figures["residual_ahi"])
    with np.load(kept) as stored:
        return stored["minutes"], float(stored["ahi"])


def differences(one: tuple[Floats, float], other: tuple[Floats, float]) -> tuple[float, float, float]:
    """Return the RMS difference of two nights' pressures, and the differences of their means and their AHIs."""
    gaps = one[0] - other[0]
    return float(np.sqrt(np.nanmean(gaps**2))), float(np.nanmean(gaps)), one[1] - other[1]


def row(device: str, nights: dict[str, Schedule], keep: Path, again: bool, jobs: int | None) -> list[str]:
    name = device.rpartition(":")[2] if device in SPECS else device
    folder = keep / "".join(letter if letter.isalnum() else "-" for letter in name)
    file = copied(device, folder, jobs)
    errors, repeats = [], []
    for night, schedule in nights.items():
        original = played(schedule, device, 0, folder / f"original-{night}.npz")
        errors.append(differences(played(schedule, f"copy:file={file}", 0, folder / f"copy-{night}.npz"), original))
        print(name, night, *(f"{error:+.2f}" for error in errors[-1]), file=sys.stderr)
        if again:
            repeats.append(differences(played(schedule, device, 1, folder / f"again-{night}.npz"), original)[0])
    accuracy, (rms, mean, ahi) = CopyFile.load(file).accuracy, np.abs(errors).T
    return [
        name,
        f"{accuracy.rms_cmh2o:.2f}",
        "no" if accuracy.good_enough_to_rank else "yes",
        *(f"{value:.2f}" for value in (rms.max(), rms.mean(), mean.mean())),
        f"{ahi.mean():.1f}",
        *([f"{np.mean(repeats):.2f}"] if repeats else []),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nights", type=Path, help=NIGHTS_HELP)
    parser.add_argument("--device", action="append", help="a device to copy, in place of the usual nine")
    parser.add_argument("--keep", type=Path, help="a folder for the runs and the copies")
    parser.add_argument("--seed-to-seed", action="store_true", help="also play each original with another seed")
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        keep = given.keep or Path(temporary)
        nights = {name: planned(path, keep / name) for name, path in real_nights(given.nights).items()}
        devices = given.device or (*MODELS, *SPECS)
        heading = (*HEADING, "RMS, another seed") if given.seed_to_seed else HEADING
        print_table(heading, (row(device, nights, keep, given.seed_to_seed, given.jobs) for device in devices))


if __name__ == "__main__":
    main()
