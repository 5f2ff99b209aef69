"""What a ResMed device was set to on one night, from its card's ``STR.edf`` or OSCAR's copies of that."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Literal

import numpy as np

from polygraph.errors import InputError
from polygraph.readers.recordings.edf import EdfFile, read_edf

Mode = Literal["fixed", "auto", "her", "other"]

_FILE_NAME = re.compile(r"STR(\W.*)?\.edf(\.gz)?", re.IGNORECASE)
_EPOCH = date(1970, 1, 1)
_MODES: dict[int, dict[float, Mode]] = {10: {0: "fixed", 1: "auto", 11: "her"}, 11: {3: "fixed", 1: "auto", 2: "her"}}
# The series 11 counts its choices from 1.
_RAMPS = {10: {1: "timed", 2: "auto"}, 11: {2: "timed", 3: "auto"}}


@dataclass(frozen=True)
class CardSettings:
    """Pressures are in cmH2O, and None where the card has none. ``ramp`` is in minutes, or ``auto``.

    ``day`` is the date of the noon before the night that these settings were stored for.
    """

    day: date
    mode: Mode
    min: float | None
    max: float | None
    pressure: float | None
    ramp: float | Literal["auto"]
    ramp_start: float | None


def settings_files(folder: Path) -> list[Path]:
    """Return the ``STR.edf`` of the card that holds this folder of data, then those in ``STR_Backup``, newest first."""
    above = (folder := folder.resolve(), *folder.parents[:2])
    root = next((each.parent for each in above if each.name.upper() == "DATALOG"), folder)
    places = (*dict.fromkeys([folder, root]), *(each for each in root.glob("*/") if each.name.upper() == "STR_BACKUP"))
    return [path for at in places for path in sorted(at.iterdir(), reverse=True) if _FILE_NAME.fullmatch(path.name)]


def read_settings(paths: Sequence[Path], day: date) -> CardSettings:
    """Return the settings of ``day`` or, as a day is only summed up once it is over, of the last used day before it."""
    found, faults = [], []
    for path in paths:
        try:
            found.append(_read_file(path, day))
        except InputError as error:
            faults.append(error)
        if found and found[-1].day == day:
            break
    if not found:
        raise faults[0] if faults else InputError("The card has no STR.edf")
    return max(found, key=lambda settings: settings.day)


def _read_file(path: Path, day: date) -> CardSettings:
    file = EdfFile.from_path(path)
    daily = {c.label: c.read() for c in read_edf(file, path.name).channels if c.size == file.header.records}
    if "Date" not in daily or "Mode" not in daily:
        raise InputError(f"{path}: not a ResMed summary: it has no Date and Mode for each day")
    # What a device did not store is -1 before scaling.
    used = np.flatnonzero((daily["Mode"] >= 0) & (daily["Date"] >= 0) & (daily["Date"].round() <= (day - _EPOCH).days))
    if not len(used):
        raise InputError(f"{path}: it holds no settings for {day} or any day before")
    row = used[daily["Date"][used].argmax()]
    stored = {label: round(float(values[row]), 2) for label, values in daily.items() if values[row] >= 0}
    return _settings(stored, series=11 if "S.A.MinPress" in daily else 10)


def _settings(stored: dict[str, float], series: int) -> CardSettings:
    mode = _MODES[series].get(round(stored["Mode"]), "other")
    # AutoSet for Her has limits of its own on some devices, and shares AutoSet's on others.
    auto = next((each for each in ("S.AFH.", "S.A.", "S.AS.")[mode != "her" :] if f"{each}MinPress" in stored), "S.AS.")
    ramp = _RAMPS[series].get(round(stored.get("S.RampEnable", 0)))
    return CardSettings(
        day=_EPOCH + timedelta(days=round(stored["Date"])),
        mode=mode,
        min=stored.get(f"{auto}MinPress", stored.get("Min Pressure")),
        max=stored.get(f"{auto}MaxPress", stored.get("Max Pressure")),
        pressure=stored.get("S.C.Press", stored.get("Set Pressure")) if mode == "fixed" else None,
        ramp="auto" if ramp == "auto" else stored.get("S.RampTime", 0.0) if ramp else 0.0,
        ramp_start=stored.get("S.C.StartPress" if mode == "fixed" else f"{auto}StartPress"),
    )
