"""How fast the twin plays at a fixed pressure, with the player and the log, and how that grows with the night.

python -m benchmarks.twin_speed [SOURCE] [--times 1 10]

The time is CPU time from opening the rig to the run read back from its log; the memory is the most that this allocates.
"""

import argparse
import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bench.preparing.schedules import PlanOptions, make_schedule
from benchmarks.common import print_table
from hardware.connect import open_rig
from hardware.playing.player import play_to_folder
from hardware.rigfile import RigFile
from polygraph.schedule import Schedule

REPEATS = 3


def repeated(schedule: Schedule, times: int) -> Schedule:
    """Return the night played ``times`` times in a row."""
    onsets_s = schedule.cycles["bench_onset_s"]
    cycles = [schedule.cycles.assign(bench_onset_s=onsets_s + turn * schedule.duration_s) for turn in range(times)]
    return replace(
        schedule,
        cycles=pd.concat(cycles, ignore_index=True),
        pmus_cmh2o=np.tile(schedule.pmus_cmh2o, times),
        source_flow_lps=np.tile(schedule.source_flow_lps, times),
        traces={name: np.tile(trace, times) for name, trace in schedule.traces.items()},
    )


def cpu_s(schedule: Schedule) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        with open_rig(RigFile()) as rig:
            play_to_folder(schedule, rig, Path(folder))
        return time.process_time() - began


def peak_mb(schedule: Schedule) -> float:
    tracemalloc.start()
    cpu_s(schedule)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source", nargs="?", default="osa-moderate")
    parser.add_argument("--times", type=int, nargs="+", default=[1, 10])
    given = parser.parse_args()

    night = make_schedule(given.source, RigFile(), PlanOptions())
    cpu_s(night.head(120))  # compiles the twin

    def row(times: int) -> list[str]:
        schedule = repeated(night, times)
        took_s = float(np.median([cpu_s(schedule) for _ in range(REPEATS)]))
        size = f"{schedule.duration_s / 3600:.1f}", f"{len(schedule.cycles):,}"
        return [*size, f"{took_s:.2f}", f"{schedule.duration_s / took_s:,.0f}", f"{peak_mb(schedule):.0f}"]

    heading = ["Night, h", "Cycles", f"CPU, s (median of {REPEATS})", "Times real time", "Memory, MB"]
    print_table(heading, map(row, given.times))


if __name__ == "__main__":
    main()
