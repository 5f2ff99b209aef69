"""Starting and resuming a run in a folder, as `replay` and `characterise` both do."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from bench.files.output import check_free, clear
from bench.measures.card.comparison import CARD_FILE, PRESSURE_FILE
from bench.preparing.playing import sleeper_of
from hardware.connect import open_rig, stop_rig
from hardware.devices.registry import (
    DEFAULT_SPEC,
    device_notices,
    device_warnings,
    is_virtual,
    make_device,
    parse_spec,
    self_contained,
)
from hardware.errors import RigError, SetupError
from hardware.playing.limits import check_schedule
from hardware.playing.locks import folder_lock
from hardware.playing.logwriter import LogWriter
from hardware.playing.player import OnProgress, play, require_idle
from hardware.playing.runlog import LOG_FILES, Run, read_meta, read_run
from hardware.rigfile import RigFile
from hardware.twin.parameters import TwinParameters
from polygraph.errors import InputError
from polygraph.schedule import Schedule

Result = TypeVar("Result")

_PRODUCTS = (
    "signals.edf",
    "cycles.csv",
    "events.csv",
    "fates.csv",
    "notes.csv",
    "outcomes.json",
    "patient.json",
    "character.json",
    "report.html",
)
# What validate and add-card leave in a run's folder. It is out of date once the log has changed.
_ADDED_LATER = ("agreement.json", "agreement.html", "agreement_cycles.csv", "figures", CARD_FILE, PRESSURE_FILE)


def check_resume_or_force(resume: bool, force: bool) -> None:
    if resume and force:
        raise InputError("--resume goes on with a run and --force replaces it; give one of them")


def check_set_up(folder: Path, rig_file: RigFile, device: str | None, seed: int, force: bool) -> dict[str, Any]:
    """Refuse what can be refused without a schedule, and return what ``run.json`` says of the set-up."""
    facts = _facts(rig_file, device, seed)
    _check_folder(folder, force)
    return facts


def start_run(
    schedule: Schedule,
    folder: Path,
    rig_file: RigFile,
    device: str | None,
    seed: int,
    force: bool,
    progress: OnProgress | None,
    results: Callable[[Run], Result],
) -> Result:
    """Check a schedule against the rig, and play it. ``results`` writes what came of it, however the run ended."""
    facts = check_set_up(folder, rig_file, device, seed, force)
    check_schedule(schedule, rig_file.limits_for(device), rig_file.kind)
    sleeper = sleeper_of(schedule)
    if force:
        stop_rig(rig_file, out=folder)
    with open_rig(rig_file, device=device, seed=seed, out=folder) as rig, folder_lock(folder):
        check_free(folder, LOG_FILES + _PRODUCTS, force)
        require_idle(rig)

        def begin() -> LogWriter:
            clear(folder, LOG_FILES + _PRODUCTS + (_ADDED_LATER if (folder / "run.json").exists() else ()))
            return LogWriter.begin(folder, schedule, rig.kind, facts)

        return _with_results(folder, lambda: play(schedule, rig, begin, progress, sleeper), results)


def resume_run(
    night_of: Callable[[Run], Schedule],
    folder: Path,
    rig_file: RigFile,
    device: str | None,
    seed: int | None,
    progress: OnProgress | None,
    results: Callable[[Run], Result],
) -> Result:
    """Go on with the run in ``folder``. ``night_of`` returns its schedule, or the same night at another length."""
    read_meta(folder)
    with folder_lock(folder):
        meta = read_meta(folder)
        if meta["rig"] != rig_file.kind:
            raise InputError(
                f"{folder}: this run was on the {meta['rig']}, not the {rig_file.kind}; resume it with its own --rig"
            )
        if meta["status"] != "completed":
            stop_rig(rig_file, out=folder)
        run = read_run(folder)
        _check_same_set_up(run, device, seed)
        rig_file = _as_it_was(rig_file, run)
        schedule = night_of(run)
        if meta["status"] == "completed" and schedule is run.schedule:
            return results(run)
        check_schedule(schedule, rig_file.limits_for(meta.get("device")), rig_file.kind)
        with open_rig(rig_file, device=meta.get("device"), seed=meta.get("seed", 0), out=folder) as rig:
            require_idle(rig)

            def go_on() -> LogWriter:
                clear(folder, _PRODUCTS + _ADDED_LATER)
                return LogWriter.resume(run, schedule, rig_file.in_use())

            return _with_results(
                folder, lambda: play(schedule, rig, go_on, progress, sleeper_of(schedule, run)), results
            )


def _with_results(folder: Path, playing: Callable[[], None], results: Callable[[Run], Result]) -> Result:
    try:
        playing()
    except (RigError, KeyboardInterrupt):
        # A full disk or a second Ctrl+C may stop the results too, and must not hide why the run ended.
        with suppress(Exception, KeyboardInterrupt):
            results(read_run(folder))
        raise
    return results(read_run(folder))


def _check_folder(folder: Path, force: bool) -> None:
    if (folder / "schedule.json").exists():
        raise InputError(f"{folder}: this is a schedule's folder; choose another --out")
    if (folder / "run.json").exists():
        with folder_lock(folder), suppress(InputError):
            if not force and read_meta(folder)["status"] != "completed":
                raise SetupError(
                    f"{folder}: already holds a run that was cut short; pass --resume to go on with it or --force to "
                    "replace it, or choose another --out"
                )
    check_free(folder, LOG_FILES + _PRODUCTS, force)


def _facts(rig_file: RigFile, device: str | None, seed: int) -> dict[str, Any]:
    """Check the device and the seed, and return what ``run.json`` says of them and of the rig."""
    if seed < 0:
        raise InputError(f"--seed should be 0 or more, not {seed}")
    spec = DEFAULT_SPEC if device is None else device
    name, settings = parse_spec(spec)
    notices, about = [], {"device": spec, "device_name": name, "device_settings": settings}
    if rig_file.kind == "twin":
        make_device(spec)
        notices += [*device_notices(spec), *device_warnings(spec)]
        if self_contained(spec) != spec:
            about["device_sha256"] = _digest(spec)
    elif rig_file.kind == "hardware" and is_virtual(name):
        raise InputError(
            f"device {name}: a virtual device runs only on the twin; on hardware, --device names the one on the mask, "
            "as in 'AirSense 10:min=4,max=20'"
        )
    elif rig_file.kind == "hardware" and device is None:
        notices.append(f"No --device was given, so the device on the mask is recorded as {DEFAULT_SPEC}.")
    elif rig_file.kind == "emulator" and device is not None:
        notices.append("On the emulator --device is only a label: the device that ran is the one given to emulate.")
    return about | {"seed": seed, "rig_file": rig_file.in_use(), "notices": notices}


def _digest(spec: str) -> str:
    """Return a hash of a device together with the file that it is read from."""
    return hashlib.sha256(self_contained(spec).encode()).hexdigest()


def _check_same_set_up(run: Run, device: str | None, seed: int | None) -> None:
    meta, keep = run.meta, "a resumed run keeps it"
    if device is not None and parse_spec(device) != parse_spec(played := meta.get("device", DEFAULT_SPEC)):
        raise InputError(f"{run.folder}: this run's device is {played}, and {keep}; leave --device out")
    if "device_sha256" in meta and _digest(meta["device"]) != meta["device_sha256"]:
        raise InputError(f"{run.folder}: the file of this run's device, {meta['device']}, has changed since it began")
    if seed is not None and seed != meta.get("seed", 0):
        raise InputError(f"{run.folder}: this run's seed is {meta.get('seed', 0)}, and {keep}; leave --seed out")


def _as_it_was(rig_file: RigFile, run: Run) -> RigFile:
    """Return the rig file with the run's own twin, without the imperfections that a later release has added."""
    stored = run.meta.get("rig_file", {}).get("twin")
    if stored is None:
        return rig_file
    twin, given = TwinParameters.as_stored(stored), rig_file.twin
    if any(getattr(given, name) != getattr(twin, name) for name in stored.keys() | given.model_fields_set):
        raise InputError(f"{run.folder}: this run was on a twin with other parameters; resume it with its own --rig")
    return rig_file.model_copy(update={"twin": twin})
