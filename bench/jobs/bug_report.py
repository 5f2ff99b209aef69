"""``bug-report``: pack what a maintainer needs to follow a fault of the rig, and no patient's data."""

import platform
import re
import zipfile
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import yaml

from bench.files.output import check_free_files, to_json
from bench.files.rigs import load_rig
from bench.files.settings_file import build
from hardware.drivers.asl_files import Model
from hardware.drivers.settings import VARS_TOKEN, LungSettings
from hardware.drivers.transcript import FOLDER
from hardware.playing.runlog import read_meta
from hardware.rigfile import RigFile
from hardware.transcripts.masking import Names, masked, without_names, without_numbers
from hardware.transcripts.playback import Played, play_back
from hardware.transcripts.reading import read_transcripts
from polygraph.errors import InputError

FORMAT_VERSION = 1

_PACKAGES = ("apap-bench", "nidaqmx", "grpcio", "pyvisa", "pyvisa-py", "pyserial", "numpy", "numba", "pydantic")
_OF_A_RUN = ("rig", "status", "patient", "software_version", "parts", "faults")
_TEMPLATES = ("template", "interactive_template")
_MASK = "masked"
# A shorter name would also match parts of commands.
_SHORTEST_NAME = 4


def bug_report(
    out: str | Path, *, rig: str | Path | None = None, run: str | Path | None = None, force: bool = False
) -> list[str]:
    """Write a zip file of the transcripts, the rig's settings, its templates and the versions. Return what it holds.

    It takes the transcripts beside the ``rig`` file and those in the folder ``run``, and needs at least one of the
    two. The night's breaths, the recording's name and all paths are left out. No instrument is contacted.
    """
    path = Path(out)
    if path.is_dir():
        raise InputError(f"{path}: --out names the report's file, such as bug-report.zip")
    check_free_files(path, force=force)
    folders = {"rig": Path(rig).absolute().parent} if rig else {}
    if run is not None:
        if not Path(run).is_dir():
            raise InputError(f"{run}: this is not a run's folder")
        folders["run"] = Path(run).absolute()
    meta = read_meta(Path(run)) if run is not None and Path(run, "run.json").exists() else {}
    if rig is None and not meta.get("rig_file"):
        raise InputError(f"{f'{run}: this holds no rig file, so give' if run else 'give a run, or'} --rig FILE")
    played_on = [build(RigFile, f"{run}: run.json", **meta["rig_file"])] if meta.get("rig_file") else []
    rig_file = load_rig(rig) if rig else played_on[0]
    if rig_file.kind == "twin":
        raise InputError(f"{rig or run}: this is the twin, which has no instruments to report on")

    transcripts = {
        f"{place}/{FOLDER}/{traffic.name}-1.jsonl": traffic
        for place, folder in folders.items()
        for traffic in read_transcripts(folder)
    }
    script_folders = [each.header.get("settings", {}).get("folder") for each in transcripts.values()]
    names = _private_names([rig_file, *played_on], list(folders.values()), script_folders, meta)
    templates, problems = _templates(rig_file.lung)
    files: dict[str, str | bytes] = {
        "report.json": to_json(_about(meta, names) | {"problems": problems}),
        "rig.yaml": yaml.safe_dump(_settings(rig_file), sort_keys=False),
        **templates,
        **{name: masked(traffic, names).text() for name, traffic in transcripts.items()},
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as report:
        for name, content in files.items():
            report.writestr(name, content)
    return list(files)


def play_transcripts(source: str | Path) -> list[Played]:
    """Play the transcripts of a bug report or a folder back to the drivers, and say where these now act differently.

    The drivers get the recorded calls and replies. No instrument is contacted.
    """
    played = [each for traffic in read_transcripts(Path(source)) if traffic.header and (each := play_back(traffic))]
    if not played:
        raise InputError(f"{source}: this holds no transcript of an ASL 5000, an Alicat or a PACE")
    return played


def _about(meta: dict[str, Any], names: Names) -> dict[str, Any]:
    versions = {"python": platform.python_version(), "system": platform.platform()}
    for package in _PACKAGES:
        try:
            versions[package] = version(package)
        except PackageNotFoundError:
            versions[package] = "not installed"
    reason = without_numbers(without_names(meta.get("reason"), names, is_message=True))
    run = {key: meta.get(key) for key in _OF_A_RUN} | {"reason": reason} if meta else None
    return {"format_version": FORMAT_VERSION, "versions": versions, "run": run}


def _private_names(
    rigs: list[RigFile], folders: list[Path], script_folders: list[str | None], meta: dict[str, Any]
) -> Names:
    """Return a stand-in for each name that a lab may have taken from a patient, the longest first."""
    source = str(meta.get("source", {}).get("name") or "")
    texts = {*map(str, folders), source, Path(source).stem}
    for rig in rigs:
        paths = rig.calibration, rig.lung.vars_directory, rig.lung.template, rig.lung.interactive_template
        options = [value for each in (rig.lung, rig.chamber, rig.acquisition) for value in each.options.values()]
        texts |= {str(each) for each in (*paths, *options) if isinstance(each, str | Path)}
    # A path stays a path, so that whatever follows it in a message goes with it.
    in_messages = {
        rf"(?<!\w){re.escape(text)}(?!\w)": f"/{_MASK}/" if Path(text).is_absolute() else _MASK
        for text in sorted(texts, key=len, reverse=True)
        if len(text) >= _SHORTEST_NAME
    }
    anywhere = {re.escape(rig.lung.profile_directory): _MASK for rig in rigs if rig.lung.profile_directory}
    usual = LungSettings().folder
    for name in {*filter(None, script_folders), *(rig.lung.folder for rig in rigs)} - {usual}:
        # It goes over the line too, in a script's path and as the name of the ASL's own recording.
        place = r"(?<!\w)" if len(name) >= _SHORTEST_NAME else r"(?:^|(?<=[\\/])|(?<=name=))"
        anywhere[rf"{place}{re.escape(name)}(?!\w)"] = usual
    return Names(anywhere, in_messages)


def _settings(rig_file: RigFile) -> dict[str, Any]:
    """Return the rig file as it was understood, which leaves its comments behind."""
    rig: dict[str, Any] = rig_file.in_use()
    lung = rig["lung"]
    rig["calibration"] = rig["calibration"] and _MASK
    lung |= {key: lung[key] and f"{key}.vr3" for key in _TEMPLATES}
    lung |= {key: lung[key] and _outline(lung[key]) for key in ("vars_directory", "profile_directory")}
    lung["folder"] = LungSettings().folder
    for section in ("lung", "chamber", "acquisition"):
        rig[section]["options"] = dict.fromkeys(rig[section]["options"], _MASK)
    return rig


def _templates(lung: LungSettings) -> tuple[dict[str, bytes], list[str]]:
    """Return each template without its comment line and the names of the files that it points at."""
    templates, problems = {}, []
    for key in _TEMPLATES:
        if (path := getattr(lung, key)) is None:
            continue
        try:
            model = Model(path)
        except OSError as error:
            problems.append(f"lung.{key} cannot be read: {error.strerror}")
            continue
        if not model.values:
            problems.append(f"lung.{key} is not a model, and is left out")
            continue
        texts = {name: _outline(value) for name, value in model.values.items() if re.search(r"[^\W\d_]{2}", value)}
        first, end, rest = model.patched(texts).partition(b"\n")
        comment = first if b"\t=" in first else b"(comment left out)" + b"\r" * first.endswith(b"\r")
        templates[f"{key}.vr3"] = comment + end + rest
    return templates, problems


def _outline(path: str) -> str:
    """Keep a path's form, which first contact has to settle, and mask the names in it."""
    kept = rf"{VARS_TOKEN}|^[A-Za-z]:|\.(?:in|vr3|sct)$|[\\/]|(?<![^\\/])(?:vars|breath|true|false)(?![^\\/])"
    return "".join(
        piece if number % 2 or not piece else _MASK for number, piece in enumerate(re.split(f"(?i)({kept})", path))
    )
