"""A ResMed SD card: each night is stored as several parts, and each part as several EDF files."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from polygraph.errors import InputError
from polygraph.readers.recordings.edf import EdfFile, peek_header, read_edf
from polygraph.readers.recordings.evidence import Evidence
from polygraph.readers.recordings.nights import Night, NightChoice, chosen_night, how_to_choose, list_nights
from polygraph.readers.recordings.parts import merge
from polygraph.recording import Channel, Floats, Recording
from polygraph.wording import counted

SHORTEST_EVENT_S = 10.0
_FILE_NAME = re.compile(r"[^.].*_(BRP|PLD|SAD|SA2|EVE|CSL)\.edf(?:\.gz)?", re.IGNORECASE)
_OXIMETRY = ("SAD", "SA2")
_EVENTS = ("EVE", "CSL")
_LONG_BREAK, _LONGEST_NIGHT = timedelta(hours=5), timedelta(hours=24)
_SAME_PART = timedelta(minutes=2)
_REAL_NIGHT_S = 3600
_CLOCK_SLACK_S = 2.0


@dataclass(frozen=True)
class _CardFile:
    path: Path
    kind: str
    start: datetime
    seconds: float

    @property
    def end(self) -> datetime:
        return self.start + timedelta(seconds=self.seconds)


def card_files(folder: Path) -> list[Path]:
    """Return the data files of a card, of its DATALOG folder or of one day's folder."""
    found = (path for depth in range(5) for path in folder.glob("*/" * depth + "*_???.[eE][dD][fF]*"))
    return sorted(path for path in found if is_card_file(path))


def is_card_file(path: Path) -> bool:
    return _FILE_NAME.fullmatch(path.name) is not None


def read_card(
    folder: Path, near: datetime | None = None, *, night: NightChoice | None = None, files: list[Path] | None = None
) -> tuple[Recording, list[Path]]:
    """Return the chosen night, or the one nearest to ``near``, or the latest, and its files.

    ``files`` are the card's, where ``folder`` is an archive.
    """
    stored, damaged = _list_files(card_files(folder) if files is None else files)
    nights = _nights([file for file in stored if file.kind == "BRP"])
    if not nights:
        raise InputError(f"{folder}: the card holds no flow: it has no BRP file with data")
    held = [Night(parts[0].start, sum(part.seconds for part in parts)) for parts in nights]
    warnings = []
    if night is not None:
        taken = chosen_night(held, night, folder, longest=True)
    elif near is not None:
        taken = min(range(len(nights)), key=lambda index: min(abs(part.start - near) for part in nights[index]))
    else:
        # A mask fitting after the last night is not a night.
        taken = max(reversed(range(len(held))), key=lambda index: min(held[index].seconds, _REAL_NIGHT_S))
        if len(held) > 1:
            warnings.append(f"The card holds {list_nights(held)}. Night {taken + 1} was taken; {how_to_choose(taken)}")
    recording, used = _read_night(nights[taken], stored, damaged)
    if damaged:
        warnings.insert(0, f"Damaged files on the card were left out: {', '.join(damaged[:5])}.")
    return replace(recording, name=folder.resolve().name, warnings=(*warnings, *recording.warnings)), used


def _read_night(parts: list[_CardFile], stored: list[_CardFile], damaged: list[str]) -> tuple[Recording, list[Path]]:
    start, end = parts[0].start, max(part.end for part in parts)
    signals = [file for file in stored if file.kind not in _EVENTS and start - _SAME_PART <= file.start < end]
    signals.sort(key=lambda file: (file.kind != "BRP", file.start))
    logs = [file for file in stored if file.kind in _EVENTS and start - _LONGEST_NIGHT <= file.start < end]
    delays, read = _delays(parts), {}
    for file in (*signals, *logs):
        try:
            read[file] = file.start + _delay_of(file, parts, delays), _read_part(file)
        except InputError:
            if file.kind == "BRP":
                raise
            damaged.append(file.path.name)
    recording = merge("", list(read.values()), start)
    # The slow files start and end up to a second after the flow, which alone says when the mask was on.
    timing = merge("", [read[file] for file in parts], start)
    # Only whole minutes of flow are stored, so an event can follow the last sample.
    logged = recording.annotations[recording.annotations["text"].str.lower() != "recording starts"]
    events = move_to_onsets(logged[logged["onset_s"].between(0, timing.duration_s + _SAME_PART.total_seconds())])
    channels = tuple(replace(c, size=round(timing.duration_s * c.rate_hz)) for c in recording.channels)
    warnings = (*_clock_set_back(delays), *recording.warnings)
    return replace(timing, channels=channels, warnings=warnings, annotations=events), [file.path for file in read]


def _delays(parts: list[_CardFile]) -> list[timedelta]:
    """Return how far each part must move so that none overlaps the one before, as after a clock was set back."""
    overlaps = (max(before.end - part.start, timedelta()) for before, part in pairwise(parts))
    return list(accumulate(overlaps, initial=timedelta()))


def _delay_of(file: _CardFile, parts: list[_CardFile], delays: list[timedelta]) -> timedelta:
    """A file moves with the part that began at about the same time, or else with the last one before it."""
    nearest = min(range(len(parts)), key=lambda index: abs(parts[index].start - file.start))
    if parts[nearest].start - file.start > _SAME_PART:
        nearest = max(nearest - 1, 0)
    return delays[nearest]


def _clock_set_back(delays: list[timedelta]) -> list[str]:
    if (seconds := delays[-1].total_seconds()) <= _CLOCK_SLACK_S:
        return []
    overlap = f"{seconds / 60:.0f} min" if seconds >= 120 else f"{seconds:.0f} s"
    return [
        f"The night's {counted(len(delays), 'part')} overlap by {overlap}: the device's clock was set back, as at the "
        "end of daylight saving time. They were put one after another in the order of their start times."
    ]


def move_to_onsets(annotations: pd.DataFrame) -> pd.DataFrame:
    """Undo the device's habit of stamping an event at its end. A hypopnea has no length there, and gets the least."""
    unmeasured = (annotations["duration_s"] == 0) & annotations["text"].str.lower().eq("hypopnea")
    duration_s = annotations["duration_s"].mask(unmeasured, SHORTEST_EVENT_S)
    moved = annotations.assign(onset_s=annotations["onset_s"] - duration_s, duration_s=duration_s)
    return moved.sort_values("onset_s", kind="stable", ignore_index=True)


def _list_files(paths: list[Path]) -> tuple[list[_CardFile], list[str]]:
    """Return the files with data in order, of two copies the longer, and the names of the damaged ones."""
    files, damaged = [], []
    for path in paths:
        try:
            header = peek_header(path)
        except InputError:
            damaged += [path.name] if path.stat().st_size else []
            continue
        if header.start is None:
            damaged.append(path.name)
        elif header.records:
            kind = path.name.upper().removesuffix(".GZ").removesuffix(".EDF")[-3:]
            files.append(_CardFile(path, kind, header.start, header.records * header.record_s))
    distinct = {(file.kind, file.start): file for file in sorted(files, key=lambda file: (file.start, file.seconds))}
    return list(distinct.values()), damaged


def _nights(parts: list[_CardFile]) -> list[list[_CardFile]]:
    """Split at every long break, whatever the time of day. What still lasts over a day is split at its longest."""
    nights, waiting = [], [parts] if parts else []
    while waiting:
        held = waiting.pop()
        ends = list(accumulate((part.end for part in held), max))
        pause, at = max(((part.start - ends[at], at + 1) for at, part in enumerate(held[1:])), default=(timedelta(), 0))
        if at and (pause >= _LONG_BREAK or ends[-1] - held[0].start > _LONGEST_NIGHT):
            waiting += [held[at:], held[:at]]
        else:
            nights.append(held)
    return nights


def _read_part(file: _CardFile) -> Recording:
    part = read_edf(EdfFile.from_path(file.path), file.path.name)
    if file.kind in _EVENTS:
        return replace(part, channels=(), warnings=())
    channels = part.channels
    if file.kind in _OXIMETRY:
        # These files are written with no oximeter too, and then hold -1 throughout.
        channels = tuple(channel for channel in map(_blank_negative, channels) if len(Evidence(channel).values))
    return replace(part, channels=channels, warnings=tuple(f"{part.name}: {warning}" for warning in part.warnings))


def _blank_negative(channel: Channel) -> Channel:
    def fetch(start: int, stop: int) -> Floats:
        samples = channel.fetch(start, stop)
        return np.where(samples < 0, np.nan, samples)

    return replace(channel, fetch=fetch)
