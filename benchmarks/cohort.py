"""What a cohort costs, and what the devices make of it: the tables of ``docs/evidence/cohort.md``.

python -m benchmarks.cohort [--patients N] [--hours H] [--jobs N] [--out DIR]

The shipped cohort has four devices, so ``--patients 250 --hours 8`` is 1,000 whole nights. Given the same ``--out``
again, it goes on.
"""

import argparse
import json
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil

from bench.comparison.cohort.findings import CONTROLLED, CohortFindings
from bench.comparison.ranking import Ranking
from bench.files.scenario import load_scenario
from bench.jobs.compare import compare
from benchmarks.common import print_table

STEPS = 5
COLUMNS = {
    "pressure_median_cmh2o": "Median pressure (cmH2O)",
    "pressure_p95_cmh2o": "95th percentile",
    "residual_ahi": "Residual AHI (/h)",
    CONTROLLED: "Patients under 5/h (%)",
    "obstructed_pct": "Obstructed (% of time)",
}


class Use(NamedTuple):
    """``own_mb`` is this process's memory, and ``worker_mb`` the largest that any worker has had since the last."""

    runs: int
    wall_s: float
    cpu_s: float
    own_mb: float
    worker_mb: float


class Meter:
    """Reads the CPU time and memory of this process and its workers, as runs come in."""

    def __init__(self) -> None:
        self.uses: list[Use] = []
        self._started_s, self._worker_mb = time.perf_counter(), 0.0
        self._worker_cpu_s: dict[int, float] = {}

    def __call__(self, done: int, total: int) -> None:
        own = psutil.Process()
        for worker in own.children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                self._worker_cpu_s[worker.pid] = sum(worker.cpu_times()[:2])
                self._worker_mb = max(self._worker_mb, worker.memory_info().rss / 1e6)
        if not self.uses or STEPS * done // total > STEPS * self.uses[-1].runs // total:
            cpu_s, wall_s = (
                time.process_time() + sum(self._worker_cpu_s.values()),
                time.perf_counter() - self._started_s,
            )
            self.uses.append(Use(done, wall_s, cpu_s, own.memory_info().rss / 1e6, self._worker_mb))
            self._worker_mb = 0.0

    def since_last_s(self) -> float:
        return time.perf_counter() - self._started_s - self.uses[-1].wall_s


def show_cost(uses: list[Use], finishing_s: float) -> None:
    rows = [[f"{value:.0f}" for value in use] for use in uses[1:]]
    print_table(["Runs", "Wall (s)", "CPU (s)", "This process (MB)", "Largest worker (MB)"], rows)
    if len(uses) > 2:
        each_s = (uses[-1].cpu_s - uses[1].cpu_s) / (uses[-1].runs - uses[1].runs)
        print(
            f"\nAfter start-up a run takes {each_s:.2f} s of CPU, with its part in making and planning the night. "
            f"Ranking and the report take {finishing_s:.1f} s.\n"
        )


def show_devices(found: CohortFindings, ranking: Ranking) -> None:
    rows = [
        [ranking.rows[device]["rank"], f"`{device}`", f"{ranking.rows[device]['penalty']:.1f}"]
        + ["{:.1f} ({:.1f} to {:.1f})".format(*figures[key]) for key in COLUMNS]
        for device, figures in found.devices.items()
    ]
    print_table(["Rank", "Device", "Mean penalty", *COLUMNS.values()], rows)


def with_hours(hours: float, path: Path) -> Path:
    experiment = load_scenario("cohort").experiment
    path.write_text(json.dumps({"experiment": experiment | {"cohort": experiment["cohort"] | {"hours": hours}}}))
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--patients", type=int, help="the shipped cohort's by default")
    parser.add_argument("--hours", type=float, help="likewise")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--out", type=Path, help="keep the comparison here")
    given, meter = parser.parse_args(), Meter()
    with TemporaryDirectory() as scratch:
        source = "cohort" if given.hours is None else with_hours(given.hours, Path(scratch, "cohort.yaml"))
        comparison = compare(source, given.out or scratch, patients=given.patients, jobs=given.jobs, progress=meter)
    assert comparison.cohort is not None
    show_cost(meter.uses, meter.since_last_s())
    show_devices(comparison.cohort, comparison.ranking)
    print("", *comparison.verdict, *comparison.failures, *comparison.warnings, sep="\n")


if __name__ == "__main__":
    main()
