"""``characterise``: play a night of probes to a device, and write what it does."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from bench.files.output import write_csv, write_json
from bench.files.rigs import load_rig
from bench.jobs.running import check_resume_or_force, check_set_up, resume_run, start_run
from bench.measures.character.measure import Character, measure_character
from bench.preparing.calibrations import rig_calibration
from bench.reports.character import write_character_report
from hardware.playing.player import OnProgress
from hardware.playing.runlog import Run
from hardware.rigfile import RigFile
from polygraph.calibration import LungModel
from polygraph.errors import InputError
from polygraph.probes.night import LARGEST_VOLUME_L, is_probe_night, probe_night
from polygraph.probes.script import LONGEST_H, check_hours
from polygraph.schedule import Schedule

_STROKE_L = 1.05 * LARGEST_VOLUME_L
_STIFFEST_ML_PER_CMH2O = 25


def characterise(
    device: str | None,
    out: str | Path,
    *,
    rig: str | Path | None = None,
    hours: float | None = None,
    seed: int | None = None,
    resume: bool = False,
    force: bool = False,
    progress: OnProgress | None = None,
    warn: Callable[[Sequence[str]], None] | None = None,
) -> Character:
    """Probe a device for ``hours``, 8 by default, and write the run, ``character.json`` and ``report.html`` to ``out``.

    ``device`` is ``NAME[:key=value,...]``: the twin's virtual device, or a description of the one on a real rig. It
    may be None with ``resume``, which goes on with the run in ``out``. The other arguments are those of `replay`.

    The rig is left safe however the run ends. One that fails raises `RigError` and one that is interrupted raises
    KeyboardInterrupt, both after writing what the probes had shown by then.
    """
    folder, rig_file = Path(out), load_rig(rig)
    check_resume_or_force(resume, force)
    if hours is not None:
        check_hours(hours)
    if resume:
        return resume_run(
            lambda run: _stored_night(run, rig_file, hours), folder, rig_file, device, seed, progress, write_character
        )
    if device is None and rig_file.kind != "emulator":
        raise InputError("--device is missing: name the device to probe, as in resmed-like or 'AirSense 11:max=20'")
    notices = check_set_up(folder, rig_file, device, seed or 0, force)["notices"]
    schedule = probe_schedule(rig_file, device, hours or LONGEST_H)
    if warn:
        warn([*schedule.warnings, *notices])
    return start_run(schedule, folder, rig_file, device, seed or 0, force, progress, write_character)


def probe_schedule(rig_file: RigFile, device: str | None, hours: float) -> Schedule:
    """Return the night of probes for this rig, with a lung stiff enough for its breaths to fit a piston's stroke."""
    lung = _lung_that_fits(rig_file.lung_model, rig_file, device)
    calibration = rig_calibration(rig_file).model_copy(update={"lung": lung})
    on_twin = rig_file.kind == "twin"
    schedule = probe_night(calibration, hours, leaks=on_twin, shapes=on_twin)
    if lung == rig_file.lung_model:
        return schedule
    stiffer = (
        f"The lung's compliance is set to {lung.compliance_ml_per_cmh2o:g} mL/cmH2O, so that the largest breath "
        "fits the piston's stroke at the device's highest pressure."
    )
    return replace(schedule, warnings=(stiffer,))


def write_character(run: Run) -> Character:
    """Rebuild a run's tables, ``character.json`` and report from its log."""
    character = measure_character(run)
    write_csv(run.cycles.join(character.breaths[["probe", "volume_l", "pressure_cmh2o"]]), run.folder / "cycles.csv")
    write_csv(run.notes, run.folder / "notes.csv")
    write_json(character.described(), run.folder / "character.json")
    write_character_report(character, run.folder / "report.html")
    return character


def _lung_that_fits(lung: LungModel, rig_file: RigFile, device: str | None) -> LungModel:
    limits = rig_file.limits_for(device)
    if rig_file.kind == "twin" or limits.held_l(lung.compliance_ml_per_cmh2o) + _STROKE_L <= limits.volume_max_l:
        return lung
    spare_ml = 1000 * (limits.volume_max_l - limits.residual_volume_l - _STROKE_L)
    compliance = 5 * math.floor(spare_ml / max(limits.device_max_cmh2o, 1) / 5)
    if compliance < _STIFFEST_ML_PER_CMH2O:
        raise InputError(
            f"the probes' breaths of {LARGEST_VOLUME_L:g} L exceed the piston's stroke at {limits.device_max_cmh2o:g} "
            f"cmH2O: limits.volume_max_l is {limits.volume_max_l:g} and limits.residual_volume_l "
            f"{limits.residual_volume_l:g}. Lower the device's maximum, and give it in --device as max="
        )
    return lung.model_copy(update={"compliance_ml_per_cmh2o": float(compliance)})


def _stored_night(run: Run, rig_file: RigFile, hours: float | None) -> Schedule:
    """A resumed run plays the night that it stored, whichever release laid that out."""
    schedule = run.schedule
    if not is_probe_night(schedule):
        raise InputError(f"{run.folder}: this run is not a night of probes; go on with it with replay --resume")
    if hours not in (None, stored := schedule.settings["hours"]):
        raise InputError(
            f"{run.folder}: this run is {stored:g} h long, and a resumed run keeps that; leave --hours out"
        )
    if _lung_that_fits(schedule.lung, rig_file, run.meta.get("device")) != schedule.lung:
        raise InputError(f"{run.folder}: this run's breaths do not fit this rig's piston; resume it with its own --rig")
    return schedule
