"""Reading, scoring and planning a source, as every command that plays a night does."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bench.files.scenario import Scenario, is_scenario, load_scenario
from bench.files.settings_file import build
from bench.measures.outcomes.measure import require_patients_night
from bench.preparing.calibrations import rig_calibration
from bench.preparing.nights import scored_night
from bench.preparing.options import PatientKind, PlanOptions, check_options, chosen_patient, plan_settings
from hardware.playing.runlog import read_run
from hardware.rigfile import RigFile
from polygraph.calibration import Calibration
from polygraph.errors import InputError
from polygraph.night import ScoredNight
from polygraph.patient.settings import PatientSettings
from polygraph.planning.refine import learn
from polygraph.planning.step6_schedule import plan_night
from polygraph.schedule import Schedule


def make_schedule(
    source: str | Path, rig_file: RigFile, options: PlanOptions, default: PatientKind = "recorded"
) -> Schedule:
    """Return the schedule in a folder, or plan one from a recording or scenario, by ``default`` for that patient."""
    check_options(options)
    if folder := schedule_folder(source):
        if not options.are_defaults:
            raise InputError(f"{source}: this is a schedule already; give options for planning with its recording")
        schedule = Schedule.load(folder)
        require_patients_night(schedule, source)
        if options.patient not in (None, held := schedule.described_patient()["patient"]):
            raise InputError(f"{source}: this schedule holds the {held} patient; give its recording for the other")
        return schedule
    return schedule_night(source, score_source(source, options), rig_file, options, default)


def schedule_folder(source: str | Path) -> Path | None:
    """Return where ``source`` keeps a schedule, if it is a schedule's folder or a run's."""
    return next((at for at in (Path(source), Path(source, "schedule")) if (at / "schedule.json").is_file()), None)


def score_source(source: str | Path, options: PlanOptions) -> ScoredNight:
    return scored_night(
        source,
        channels=options.channels,
        rate_hz=options.rate_hz,
        night=options.night,
        settings=options.scoring,
        events=options.events,
        stages=options.hypnogram,
    )


def schedule_night(
    source: str | Path, night: ScoredNight, rig_file: RigFile, options: PlanOptions, default: PatientKind = "recorded"
) -> Schedule:
    """Plan a night that is scored already."""
    scenario = load_scenario(source) if is_scenario(source) else None
    return schedule_scenario(scenario, night, rig_file, options, default)


def schedule_scenario(
    scenario: Scenario | None,
    night: ScoredNight,
    rig_file: RigFile,
    options: PlanOptions,
    default: PatientKind,
    calibration: Calibration | None = None,
) -> Schedule:
    """Plan a scored night with the settings, traits and leaks of the scenario that it came from, if any.

    A ``calibration`` that is in hand saves measuring the twin again.
    """
    patient = chosen_patient(options, scenario, default)
    settings = plan_settings(scenario.plan if scenario else {}, options, patient)
    if patient == "reacting":
        from polygraph.patient.planning import plan_patient

        stated = scenario.patient.model_dump(exclude_none=True) if scenario else {}
        traits = build(PatientSettings, "patient", **(stated | dict(options.traits)))
        schedule = plan_patient(night, calibration or rig_calibration(rig_file), settings, traits)
    elif options.refine is None:
        schedule = plan_night(night, calibration or rig_calibration(rig_file), settings)
    else:
        schedule = _refined(night, Path(options.refine), rig_file, options)
    schedule = replace(schedule, settings=schedule.settings | {"given": sorted(settings.model_fields_set)})
    return _with_leaks(schedule, scenario.leaks) if scenario and scenario.leaks else schedule


def _refined(night: ScoredNight, folder: Path, rig_file: RigFile, options: PlanOptions) -> Schedule:
    run = read_run(folder)
    earlier = run.schedule
    if earlier.patient is not None:
        raise InputError(f"{folder}: this run played a reacting patient; refine from one of the recorded patient")
    if earlier.source.get("sha256") != night.sha256:
        raise InputError(f"{folder}: this run replayed {earlier.source.get('name')}, which is not this {night.name}")
    if rig_file.kind == "hardware" and run.meta["rig"] != "hardware":
        raise InputError(f"{folder}: this run was on the {run.meta['rig']}, so it says nothing of the hardware's error")
    if "lung_model" in rig_file.model_fields_set and rig_file.lung_model != earlier.lung:
        raise InputError(
            f"{folder}: this run had another lung_model than the rig file; refine from a run with the same"
        )
    try:
        calibration, gains = learn(earlier, run.flow_lps, run.pressure_cmh2o, run.chamber_cmh2o, run.setpoints_cmh2o)
    except InputError as error:
        raise InputError(f"{folder}: cannot refine from this run: {error}") from None
    schedule = plan_night(night, calibration, plan_settings(earlier.settings["planning"], options, "recorded"), gains)
    history = {"refinements": earlier.settings.get("refinements", 0) + 1, "refined_on": run.meta["rig"]}
    return replace(schedule, settings=schedule.settings | history)


def _with_leaks(schedule: Schedule, leaks: Any) -> Schedule:
    """Move a scenario's leaks onto the bench's clock."""
    onset_s, duration_s, flow_lps = np.array([(leak.onset_s, leak.duration_s, leak.flow_lps) for leak in leaks]).T
    cycles = schedule.cycles
    source_s = np.append(cycles["source_onset_s"], cycles["source_onset_s"].iloc[-1] + cycles["ttot_s"].iloc[-1])
    bench_s = np.append(cycles["bench_onset_s"], schedule.duration_s)
    start_s, stop_s = np.interp([onset_s, onset_s + duration_s], source_s, bench_s).round(2)
    table = pd.DataFrame({"bench_onset_s": start_s, "duration_s": stop_s - start_s, "flow_lps": flow_lps})
    return replace(schedule, leaks=table[table["duration_s"] > 0])
