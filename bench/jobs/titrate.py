"""``titrate``: play a night at each fixed pressure, and name the lowest that treats it."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd
from joblib import cpu_count

from bench.comparison.titration import CRITERION, HIGHEST_CMH2O, Titration, at_pressure, effective_pressure, for_workers
from bench.comparison.workers import spread
from bench.files.output import check_free, check_own_folder, clear, write_csv, write_json
from bench.files.rigs import load_rig
from bench.preparing.calibrations import calibrated_for
from bench.preparing.options import PlanOptions
from bench.preparing.schedules import make_schedule, schedule_folder
from bench.reports.titration import write_titration_report
from hardware.playing.limits import check_schedule
from polygraph.errors import InputError

FORMAT_VERSION = 1
_PRODUCTS = ("titration.csv", "titration.json", "patient.json", "report.html")


def titrate(
    source: str | Path,
    out: str | Path,
    *,
    rig: str | Path | None = None,
    options: PlanOptions | None = None,
    max_duration_s: float | None = None,
    seed: int = 0,
    jobs: int | None = None,
    force: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Titration:
    """Play a recording, scenario or schedule on the twin at every whole pressure from 0 to 20 cmH2O.

    Writes ``titration.csv``, ``titration.json``, ``patient.json`` and ``report.html`` into the folder ``out``, and
    replaces earlier ones only with ``force``. ``rig`` is a rig file of the twin, ``options`` say how to read and plan
    the source, ``max_duration_s`` plays only its start, and ``seed`` draws the twin's scatter and noise. The runs
    spread over ``jobs`` cores, by default all. ``progress`` is called with the number of runs done and the total.
    """
    folder, rig_file = Path(out), load_rig(rig)
    if rig_file.kind != "twin":
        raise InputError(f"{rig}: only the twin can change the device's pressure by itself; replay at each on this rig")
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {jobs}")
    if seed < 0:
        raise InputError(f"--seed should be 0 or more, not {seed}")
    check_own_folder(folder)
    check_free(folder, _PRODUCTS, force)
    schedule = make_schedule(source, rig_file, options or PlanOptions(), "reacting")
    if max_duration_s is not None:
        schedule = schedule.head(max_duration_s)
    if schedule.patient is not None and schedule_folder(source):  # it may hold the calibration of another rig
        schedule = calibrated_for(schedule, rig_file)
    if "asleep" in schedule.traces and not (schedule.traces["asleep"] > 0).any():
        raise InputError(f"{source}: the patient is awake for all that would be played, so there is nothing to titrate")
    check_schedule(schedule, rig_file.limits)

    sent = for_workers(schedule)
    tasks = [(sent, rig_file, pressure, seed) for pressure in range(HIGHEST_CMH2O + 1)]
    rows = []
    for row in spread(at_pressure, tasks, jobs=jobs or min(cpu_count(), len(tasks))):
        rows.append(row)
        if progress:
            progress(len(rows), len(tasks))
    rows.sort(key=lambda row: row["pressure_cmh2o"])
    effective = effective_pressure(schedule, rig_file, seed, played=dict(enumerate(rows)))
    warnings = tuple(
        dict.fromkeys([*schedule.warnings, *rows[-1 if effective is None else int(effective)]["warnings"]])
    )
    table = pd.DataFrame(rows).drop(columns=["method", "warnings"])
    titration = Titration(table, effective, schedule, warnings)

    clear(folder, _PRODUCTS)
    write_csv(table, folder / "titration.csv")
    write_json(schedule.described_patient(), folder / "patient.json")
    about = {
        "format_version": FORMAT_VERSION,
        "effective_pressure_cmh2o": titration.effective_pressure_cmh2o,
        "criterion": CRITERION,
        "source": {key: schedule.source.get(key) for key in ("name", "sha256", "origin")},
        "rig": "twin",
        "seed": seed,
        **schedule.described_patient(),
        "method": rows[0]["method"],
        "warnings": warnings,
    }
    write_json(about, folder / "titration.json")
    write_titration_report(titration, rows[0]["method"], folder / "report.html")
    return titration
