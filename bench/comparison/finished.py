"""Comparing runs that are finished already, such as those of real devices."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bench.comparison.labels import numbered, path_labels
from bench.comparison.result import Comparison, Entry, Result
from bench.comparison.summary import summarise
from bench.comparison.titration import effective_pressure
from bench.measures.outcomes.drift import rig_difference, unknown_drift
from bench.preparing.calibrations import calibrated_for
from hardware.devices.registry import COPY
from hardware.playing.runlog import read_run
from hardware.rigfile import RigFile
from polygraph.calibration import Calibration
from polygraph.errors import InputError
from polygraph.schedule import Schedule

# What a calibration measures of a rig, and how far two calibrations of the same rig may lie apart.
_CALIBRATED = {
    "closing_offset_cmh2o": ("a closing offset", "cmH2O", 0.5),
    "open_resistance_cmh2o_per_lps": ("an open resistance", "cmH2O per L/s", 0.5),
}
_TOO_POOR = "is too poor a copy"


class _Finished(NamedTuple):
    folder: Path
    meta: dict[str, Any]
    night: tuple[str, str]
    fingerprint: str
    calibration: Calibration | None
    result: Result


def is_run(source: str | Path) -> bool:
    return Path(source, "run.json").is_file()


def compare_runs(folders: Sequence[Path], against: str | None, margins: Mapping[str, float]) -> Comparison:
    """Rank the devices of finished runs. Each schedule among them must have been played to every device.

    ``against`` is the reference: one of their devices, or the folder of one of its runs.
    """
    folders = list({folder.resolve(): folder for folder in folders}.values())
    if len(folders) < 2:
        raise InputError(f"{folders[0]}: one run is no comparison; give another, or name devices with --device")
    runs = [_read(folder) for folder in folders]
    rigs = sorted({run.result.rig for run in runs})
    devices = [f"{run.meta['device']} ({run.result.rig})" if len(rigs) > 1 else run.meta["device"] for run in runs]
    warnings = [f"These runs are from different rigs ({', '.join(rigs)}), which may differ too."] if rigs[1:] else []
    twins = [run.meta.get("rig_file", {}).get("twin") for run in runs if run.result.rig == "twin"]
    if any(twin != twins[0] for twin in twins):
        warnings.append("These runs are from twins with different constants, so the rig differs as well as the device.")
    if len(set(devices)) == 1:
        devices = [f"{devices[0]} ({label})" for label in path_labels(folders)]
        warnings.append("All runs name the same device, so each run is ranked as a device of its own.")
    _check_same_schedules(runs, devices)
    warnings += _rig_differences(runs)
    if unknown := unknown_drift({str(run.folder): run.result.figures for run in runs}):
        warnings.append(unknown)
    settings: dict[str, Any] = {"runs": path_labels(folders)}
    if against:
        settings |= {"against": _reference(against, runs, devices), "margins": dict(margins)}

    sources = _source_labels(runs)
    effective = {fingerprint: _yardstick(run) for fingerprint, run in {run.fingerprint: run for run in runs}.items()}
    taken: Counter[tuple[str, str]] = Counter()
    entries = []
    for run, device in sorted(zip(runs, devices, strict=True), key=lambda named: named[0].result.seed or 0):
        result = run.result.against(effective[run.fingerprint])
        entries.append(Entry(sources[run.fingerprint], device, taken[run.fingerprint, device], result))
        taken[run.fingerprint, device] += 1
    notices = {device: run.meta.get("notices", ()) for run, device in zip(runs, devices, strict=True)}
    of_copies = {device: texts for device, texts in notices.items() if device.lower().startswith(f"{COPY}:")}
    poor = [device for device, texts in of_copies.items() if any(_TOO_POOR in text for text in texts)]
    said = dict.fromkeys(text for texts in of_copies.values() for text in texts)
    warnings += [text for text in said if _TOO_POOR in text]
    told = [text for text in said if _TOO_POOR not in text]
    return summarise(entries, settings, warnings=warnings, notices=told, poor_copies=poor)


def _reference(against: str, runs: Sequence[_Finished], devices: Sequence[str]) -> str:
    named = {
        device
        for run, device in zip(runs, devices, strict=True)
        if against in (device, run.meta["device"]) or Path(against).resolve() == run.folder.resolve()
    }
    if len(named) != 1:
        raise InputError(
            f"--against {against}: give the folder of one of the reference's runs, or one of these devices: "
            f"{', '.join(dict.fromkeys(devices))}"
        )
    return named.pop()


def _rig_differences(runs: Sequence[_Finished]) -> list[str]:
    """Warn where the runs of one schedule met rigs that differed, by their drift or by their calibrations."""
    warnings = []
    for fingerprint in dict.fromkeys(run.fingerprint for run in runs):
        own = [run for run in runs if run.fingerprint == fingerprint]
        if drifted := rig_difference({str(run.folder): run.result.figures for run in own}):
            warnings.append(drifted)
        for name, (words, unit, tolerance) in _CALIBRATED.items():
            measured = {run.folder: getattr(run.calibration, name) for run in own if run.calibration}
            if not measured:
                break
            low, high = min(measured, key=measured.__getitem__), max(measured, key=measured.__getitem__)
            if measured[high] - measured[low] > tolerance:
                warnings.append(
                    f"The rig differed between these runs: its calibration gives {words} of {measured[low]:.1f} "
                    f"{unit} for {low}, and {measured[high]:.1f} for {high}. Part of the difference between the "
                    "devices may be the rig's."
                )
    return warnings


def _yardstick(run: _Finished) -> float | None:
    """Titrate a reacting patient on the twin. It is the same patient on any rig."""
    if not run.result.traits:
        return None
    schedule = Schedule.load(run.folder / "schedule")
    twin = RigFile(lung_model=schedule.lung)
    return effective_pressure(calibrated_for(schedule, twin), twin, seed=0)


def _source_labels(runs: Sequence[_Finished]) -> dict[str, str]:
    """Name each schedule's night. Those that differ only in closing pressure or Pcrit share a name, as in a sweep."""
    taken: Counter[tuple[tuple[str, str], float | None, float | None]] = Counter()
    nights = {}
    for fingerprint, run in {run.fingerprint: run for run in runs}.items():
        taken[run.night, run.result.closing_pressure_cmh2o, run.result.pcrit_cmh2o] += 1
        nights[fingerprint] = (*run.night, taken[run.night, run.result.closing_pressure_cmh2o, run.result.pcrit_cmh2o])
    distinct = list(dict.fromkeys(nights.values()))
    labels = numbered([name for name, _, _ in distinct])
    return {fingerprint: labels[distinct.index(night)] for fingerprint, night in nights.items()}


def _read(folder: Path) -> _Finished:
    run = read_run(folder)
    if run.meta["status"] != "completed":
        raise InputError(
            f"{folder}: this run's status is {run.meta['status']}, so its device met only part of the night; "
            "finish it with `replay --resume`"
        )
    source = run.schedule.source
    night = (source.get("name", ""), source.get("sha256", ""))
    return _Finished(folder, run.meta, night, run.schedule.fingerprint, run.schedule.calibration, Result.of(run))


def _check_same_schedules(runs: Sequence[_Finished], devices: Sequence[str]) -> None:
    played = {(run.fingerprint, device) for run, device in zip(runs, devices, strict=True)}
    for run in runs:
        for other, device in zip(runs, devices, strict=True):
            if (run.fingerprint, device) not in played:
                what = "another night" if other.night != run.night else "this night planned or cut differently"
                raise InputError(
                    f"{run.folder} and {other.folder} played different schedules (the second is of {what}), and no "
                    f"run has {device} on the first one; devices are ranked only on the same schedule"
                )
