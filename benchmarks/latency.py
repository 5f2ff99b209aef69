"""The delay from the lung's trigger to the setpoint's arrival at the controller, on the emulator at real speed.

python -m benchmarks.latency [--triggers 300] [--controllers alicat pace analog] [--fault NAME@BREATH] [--trigger ai3]

Both moments are taken by the emulator. The delay holds the card's sampling, the drivers, the player with its log and
the loopback network; it does not hold a real card's USB transfers or a serial line. Run it on a quiet computer.
"""

import argparse
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import print_table
from benchmarks.emulated import emulated
from hardware.connect import open_rig
from hardware.emulator.server import CONTROLLERS
from hardware.playing.player import play_to_folder
from polygraph.schedule import RATE_HZ, Schedule


def quick_breaths(count: int) -> Schedule:
    """Return small breaths of about a second and of uneven length, each with a new setpoint."""
    lengths = np.random.default_rng(0).integers(16, 25, count)
    onsets_s = (np.cumsum(lengths) - lengths) / RATE_HZ
    pmus = np.concatenate([-2 * np.sin(np.pi * np.arange(length) / length) ** 2 for length in lengths])
    cycles = {
        "source_onset_s": onsets_s,
        "bench_onset_s": onsets_s,
        "ttot_s": lengths / RATE_HZ,
        "kind": "normal",
        "pmus_peak_cmh2o": -2.0,
        "pch_cmh2o": -20.0 + np.arange(count) % 10,
        "obstructed": False,
    }
    return Schedule(pd.DataFrame(cycles), pmus, np.zeros_like(pmus), source={"name": "quick breaths"})


def delays_ms(schedule: Schedule, controller: str, faults: Sequence[str], terminal: str) -> pd.Series:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with emulated(folder / "rig", speed=1, controller=controller, faults=faults) as rig_file:
            card = rig_file.acquisition.model_copy(update={"trigger_terminal": terminal})
            with open_rig(rig_file.model_copy(update={"acquisition": card})) as rig:
                run = play_to_folder(schedule, rig, folder / "run")
        for note in run.notes["text"]:
            print(f"{controller}: {note}", file=sys.stderr)
        sent = pd.read_csv(folder / "rig" / "setpoints.csv").dropna().groupby("breath").first()
    # The first breath's setpoint is in place before the lung starts.
    sent, planned = sent.loc[2:], schedule.cycles["pch_cmh2o"].iloc[1:]
    if len(sent) != len(planned) or not np.allclose(sent["setpoint_cmh2o"], planned, atol=0.05):
        raise SystemExit(f"{controller}: a breath did not get its own setpoint")
    return 1000 * sent["after_trigger_s"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--triggers", type=int, default=300)
    parser.add_argument("--controllers", nargs="+", choices=CONTROLLERS, default=CONTROLLERS)
    parser.add_argument("--fault", action="append", default=[], help="as in emulate, such as lung-slow@10")
    parser.add_argument("--trigger", choices=("PFI0", "ai3"), default="PFI0")
    given = parser.parse_args()

    def row(controller: str) -> list[object]:
        delays = delays_ms(quick_breaths(given.triggers), controller, given.fault, given.trigger)
        return [controller, len(delays), *(f"{delay:.1f}" for delay in delays.quantile([0.5, 0.99, 1]))]

    heading = ["Controller", "Triggers", "Median, ms", "99th percentile, ms", "Longest, ms"]
    print_table(heading, map(row, given.controllers))


if __name__ == "__main__":
    main()
