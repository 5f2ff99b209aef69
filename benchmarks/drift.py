"""How well the player makes up for a tube that has drifted: the drift tables of ``docs/evidence/replay.md``.

python -m benchmarks.drift NIGHTS [--parts recorded reacting uncorrected] [--only NAME]

Every night is planned on the twin as it was calibrated, and played on a twin whose tube has moved since.
"""

import argparse
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from bench.measures.agreement import measure_agreement
from bench.measures.outcomes.measure import measure_outcomes
from bench.preparing.options import PatientKind, PlanOptions
from bench.preparing.playing import play_on_twin
from bench.preparing.schedules import schedule_night
from benchmarks.common import NIGHTS_HELP, print_table
from benchmarks.fidelity import scored_nights
from hardware.playing.runlog import Run
from hardware.protocols import WatchSettings
from hardware.rigfile import RigFile
from hardware.twin.parameters import TwinParameters
from polygraph.schedule import Schedule

APAP = "resmed-like"
PRESSURES_CMH2O = range(4, 12)


class Tube(NamedTuple):
    """How far the closing pressure is off at the start of the night and at its end."""

    start_cmh2o: float
    end_cmh2o: float
    corrected: bool = True

    def play(self, schedule: Schedule, device: str) -> Run:
        twin = TwinParameters(
            closing_offset_cmh2o=TwinParameters().closing_offset_cmh2o + self.start_cmh2o,
            closing_drift_cmh2o_per_h=(self.end_cmh2o - self.start_cmh2o) * 3600 / schedule.duration_s,
        )
        watch = WatchSettings() if self.corrected else WatchSettings(drift_limit_cmh2o=0)
        return play_on_twin(schedule, RigFile(twin=twin, watch=watch), device, 0)

    def missed_cmh2o(self, run: Run) -> float:
        """Return how far the reported drift is from the true one at the end of the night."""
        return float("nan") if run.drift is None else run.drift.cmh2o - self.end_cmh2o


CALIBRATED = Tube(0, 0)
TUBES = {
    "No drift": CALIBRATED,
    "No drift, uncorrected": Tube(0, 0, corrected=False),
    "+1": Tube(1, 1),
    "−1": Tube(-1, -1),
    "0 to +1": Tube(0, 1),
    "0 to −1": Tube(0, -1),
}
UNCORRECTED = {"+1, uncorrected": Tube(1, 1, False), "−1, uncorrected": Tube(-1, -1, False)}


def recorded_rows(name: str, schedule: Schedule, tubes: Mapping[str, Tube]) -> Iterator[list[str]]:
    for label, tube in tubes.items():
        run = tube.play(schedule, "fixed:pressure=4")
        found = measure_agreement(run).figures
        amplitude = (f"{found[key]:.2f}" for key in ("amplitude_bias_pct", "amplitude_sd_pct"))
        yield [name, label, *amplitude, f"{found['apnea_ppv']:.1%}", f"{tube.missed_cmh2o(run):+.2f}"]


def reacting_rows(name: str, schedule: Schedule, tubes: Mapping[str, Tube]) -> Iterator[list[str]]:
    @cache
    def outcome(tube: Tube, device: str) -> dict[str, Any]:
        run = tube.play(schedule, device)
        return measure_outcomes(run).figures | {"missed": tube.missed_cmh2o(run)}

    def is_half_treated(pressure: int) -> bool:
        found = outcome(CALIBRATED, f"fixed:pressure={pressure}")
        return bool(found["residual_obstructive_ahi"] <= found["source_obstructive_ahi"] / 2)

    pressure = PRESSURES_CMH2O[0] + bisect_left(PRESSURES_CMH2O, True, key=is_half_treated)
    for label, tube in tubes.items():
        fixed, auto = outcome(tube, f"fixed:pressure={pressure}"), outcome(tube, APAP)
        figures = f"{fixed['residual_ahi']:.1f}", f"{fixed['missed']:+.2f}", f"{auto['pressure_mean_cmh2o']:.2f}"
        yield [name, label, str(pressure), *figures, f"{auto['missed']:+.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("nights", type=Path, help=NIGHTS_HELP)
    parts = ["recorded", "reacting", "uncorrected"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--only", nargs="+", metavar="NAME", help="play only the nights in these subfolders")
    given = parser.parse_args()
    nights = scored_nights(given.nights, given.only)
    tubes = TUBES | (UNCORRECTED if "uncorrected" in given.parts else {})

    def schedules(patient: PatientKind) -> Iterator[tuple[str, Schedule]]:
        for name, (source, night) in nights.items():
            yield name, schedule_night(source, night, RigFile(), PlanOptions(patient=patient))

    error = "Error of the drift, cmH2O"
    if "recorded" in given.parts:
        heading = ["Night", "Tube", "Amplitude bias, %", "Amplitude SD, %", "Apnea PPV", error]
        print_table(heading, (row for each in schedules("recorded") for row in recorded_rows(*each, tubes)))
    if "reacting" in given.parts:
        heading = ["Night", "Tube", "Half-treating pressure", "Its AHI", error, f"Mean pressure of `{APAP}`", error]
        print_table(heading, (row for each in schedules("reacting") for row in reacting_rows(*each, tubes)))


if __name__ == "__main__":
    main()
