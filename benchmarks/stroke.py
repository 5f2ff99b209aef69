"""How closely the watch follows the lung's volume, on the twin, when the flow sensor's zero is off.

python -m benchmarks.stroke [SOURCE...] [--device resmed-like] [--hours 3]

The true volume is the sum of a flow without noise. Errors are those of the peak in each 10 s.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from bench.preparing.schedules import PlanOptions, make_schedule
from benchmarks.common import print_table
from hardware.connect import open_rig
from hardware.playing.player import play_to_folder
from hardware.playing.stroke import Piston
from hardware.rigfile import RigFile
from hardware.twin.parameters import TwinParameters

ZEROS_LPS = (-0.02, 0.0, 0.02)
WINDOW = 200


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sources", nargs="*", default=["osa-severe"])
    parser.add_argument("--device", default="resmed-like")
    parser.add_argument("--hours", type=float, default=3)
    given = parser.parse_args()

    rig_file = RigFile(twin=TwinParameters(flow_noise_lps=0))

    def row(source: str) -> list[str]:
        schedule = make_schedule(source, rig_file, PlanOptions()).head(3600 * given.hours)
        with tempfile.TemporaryDirectory() as folder, open_rig(rig_file, device=given.device) as rig:
            run = play_to_folder(schedule, rig, Path(folder))
        samples = np.column_stack([run.flow_lps, run.pressure_cmh2o, run.chamber_cmh2o])
        blocks = samples[: (len(samples) // WINDOW - 1) * WINDOW].reshape(-1, WINDOW, 3)
        residual_l, lung = rig_file.limits.residual_volume_l, schedule.lung
        volume_l = np.cumsum(blocks[:, :, 0], dtype=float) / 20 + lung.compliance_l_per_cmh2o * samples[0, 1]
        true_l = residual_l + volume_l.reshape(-1, WINDOW).max(axis=1)
        tube = schedule.calibration.open_resistance_cmh2o_per_lps if schedule.calibration else 0.0
        pistons = {zero_lps: Piston(residual_l, lung, tube) for zero_lps in ZEROS_LPS}
        watched_l = np.array(
            [[piston.peak_l(block + np.float32([zero, 0, 0])) for block in blocks] for zero, piston in pistons.items()]
        )
        low, high, most = np.percentile(watched_l - true_l, [1, 99, 100])
        peaks = f"{watched_l.max(axis=1).min():.2f} to {watched_l.max():.2f}"
        return [source, f"{true_l.max():.2f}", peaks, f"{low:+.2f} to {high:+.2f}", f"{most:+.2f}"]

    heading = ["Night", "True peak, L", "Watched peak, L", "Error, 1st to 99th percentile, L", "Most over, L"]
    print_table(heading, map(row, given.sources))


if __name__ == "__main__":
    main()
