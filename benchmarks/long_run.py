"""A whole night through the real drivers against the sped-up emulator, beside the same night on the twin.

python -m benchmarks.long_run [SOURCE] [--speed 1000] [--controller alicat]

It exits with status 1 if a trigger, a setpoint or a sample was lost.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from bench.measures.agreement import measure_agreement
from bench.preparing.schedules import PlanOptions, make_schedule
from benchmarks.common import print_table
from benchmarks.emulated import emulated
from hardware.connect import open_rig
from hardware.emulator.server import CONTROLLERS
from hardware.playing.player import Progress, play_to_folder
from hardware.rigfile import RigFile

FIGURES = (
    "cycles",
    "amplitude_bias_pct",
    "amplitude_sd_pct",
    "ttot_sd_s",
    "r_open",
    "r_obstructed",
    "apnea_sensitivity",
    "apnea_ppv",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source", nargs="?", default="osa-moderate")
    parser.add_argument("--speed", type=float, default=1000)
    parser.add_argument("--controller", choices=CONTROLLERS, default="alicat")
    given = parser.parse_args()

    schedule = make_schedule(given.source, RigFile(), PlanOptions())
    memory_mb: list[float] = []

    def each_hour(progress: Progress) -> None:
        if progress.bench_s >= min(3600 * len(memory_mb), progress.duration_s):
            memory_mb.append(psutil.Process().memory_info().rss / 1e6)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with emulated(folder / "rig", speed=given.speed, controller=given.controller) as rig_file:
            began = time.monotonic()
            with open_rig(rig_file) as rig:
                run = play_to_folder(schedule, rig, folder / "emulator", progress=each_hour)
            took_s = time.monotonic() - began
        sent = pd.read_csv(folder / "rig" / "setpoints.csv").iloc[:-1].groupby("breath")["setpoint_cmh2o"].first()
        transcripts_mb = {path.stem: path.stat().st_size / 1e6 for path in sorted(folder.glob("rig/transcripts/*"))}
        with open_rig(RigFile()) as rig:
            twin = play_to_folder(schedule, rig, folder / "twin")

    planned = np.asarray(run.setpoints_cmh2o)
    # An Alicat gets only setpoints that change.
    held = sent.reindex(range(len(planned) + 1)).ffill().iloc[1:]
    lost = {
        "triggers": int(run.cycles["trigger_s"].isna().sum()),
        "setpoints": int((~np.isclose(held, planned, atol=0.05)).sum()),
        "samples": int(np.isnan(run.flow_lps).sum()),
    }
    print(f"{schedule.duration_s / 3600:.2f} h and {len(planned):,} cycles in {took_s:.0f} s")
    print(f"Lost: {', '.join(f'{count} {what}' for what, count in lost.items())}. Faults: {run.meta['faults']}")
    print(f"Transcripts, MB: {', '.join(f'{name} {size:.1f}' for name, size in transcripts_mb.items())}")
    print(f"The player's memory by the hour, MB: {' '.join(f'{size:.1f}' for size in memory_mb)}\n")
    emulator, in_process = (measure_agreement(each).figures for each in (run, twin))
    rows = ([f"`{key}`", f"{emulator[key]:.4g}", f"{in_process[key]:.4g}"] for key in FIGURES)
    print_table(["", "Emulator", "Twin"], rows)
    raise SystemExit(int(any(lost.values())))


if __name__ == "__main__":
    main()
