"""PhysioNet's annotation files, such as ``.st``, ``.arousal`` and ``.apn``, and ``rdann``'s listings of them.

They are decoded here, since ``wfdb.rdann`` drops a note at sample 0, which is a hypnogram's first epoch.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from polygraph.errors import InputError
from polygraph.readers.events.names import edge_of, is_event, stated_length_s
from polygraph.readers.events.table import within_epochs
from polygraph.readers.events.times import EPOCH_S
from polygraph.readers.limits import MAX_EVENT_FILE_BYTES, MAX_SETTINGS_BYTES
from polygraph.readers.listing import Listing
from polygraph.readers.recordings.resmed import SHORTEST_EVENT_S
from polygraph.readers.text.clock import DAY_S
from polygraph.readers.text.decoding import decode, printable, read_bytes, read_text

_SKIP, _NOTE = 59, 63  # the codes between them set fields that are not used here
_SYMBOLS = {8: "A", 1: "N"}  # Apnea-ECG labels each minute with one of these, which otherwise mark heartbeats
_EPOCH_NOTE = re.compile(r"(?:[W1-4RM]|MT)(?: +[A-Z]{1,4})*")
_LASTING_NOTE = re.compile(r"(\D.*?) (\d+(?:\.\d+)?)(?: \S+ \S+)?")
_RDANN_ROW = re.compile(  # a time and a sample, or seconds, minutes and hours; then type, sub, chan, num and note
    r"(?m)^[ \t]*(?:(\[)?((?:\d+:){1,2}\d\d\.\d{3})(?: [\d/]+)?\]?\s+(\d+)|(\d+\.\d{3})(?:\s+\d+\.\d+){2})"
    r"[ \t]+([^\s\d]|\[\d+\])(?:[ \t]+-?\d+){3}(?!\S)(.*)"
)


def from_wfdb(path: Path, *, stages: bool) -> Listing:
    """Return the events of an annotation file or, with ``stages``, its stages."""
    marks = _decode(read_bytes(path, MAX_EVENT_FILE_BYTES), path)
    rate_hz = _rate(path, [note for _, _, note in marks])
    return _listing([(sample / rate_hz, _SYMBOLS.get(code, ""), note) for sample, code, note in marks], stages)


def from_rdann(text: str, *, stages: bool) -> Listing | None:
    """Read a listing, if this is one. Where its times are of the clock, the samples say how long the record has run."""
    rows = _RDANN_ROW.findall(re.sub(r'(?m)^"(.*?)""(.*?)"[\t,;]?', r'\1"\2\t', text))  # as a spreadsheet quotes it
    if 2 * len(rows) <= len(re.findall(r"\d.*", text)):
        return None
    times_s = np.array([np.polyval([float(part) for part in (row[1] or row[3]).split(":")], 60) for row in rows])
    if rows[0][0]:
        times_s, first, last = (times_s - times_s[0]) % DAY_S, int(rows[0][2]), int(rows[-1][2] or 0)
        times_s += first * times_s[-1] / max(last - first, 1)
    return _listing(
        [(at_s, row[4], printable(row[5]).strip('"')) for at_s, row in zip(times_s, rows, strict=True)], stages
    )


def _listing(marks: list[tuple[float, str, str]], stages: bool) -> Listing:
    """``marks`` has each annotation's time, symbol and note."""
    notes = [(note, at_s) for at_s, _, note in marks if note and not note.startswith("## ")]
    minutes_s = [at_s for at_s, symbol, _ in marks if symbol in _SYMBOLS.values()]
    if not notes and len(minutes_s) > 1 and np.allclose(np.diff(minutes_s), 60):
        rows = [("apnea", at_s, 60.0) for at_s, symbol, _ in marks if symbol == "A"]
        return replace(Listing.of(rows), untimed_within_s=60.0)
    if notes and all(_EPOCH_NOTE.fullmatch(note) for note, _ in notes):
        if stages:
            return Listing.of([(f"Stage {note.split()[0]}", onset_s, EPOCH_S) for note, onset_s in notes])
        return within_epochs((note.partition(" ")[2] for note, _ in notes), (at_s for _, at_s in notes), EPOCH_S)
    lasting = [(_LASTING_NOTE.fullmatch(note), note, onset_s) for note, onset_s in notes]
    rows = [
        (match[1], onset_s, float(match[2])) if match and float(match[2]) > 4 else (note, onset_s, 0.0)
        for match, note, onset_s in lasting
    ]
    if any(is_event(name) and (length_s or edge_of(name) or stated_length_s(name)) for name, _, length_s in rows):
        return replace(Listing.of(rows), free_text=True)
    rows = [(name, onset_s, SHORTEST_EVENT_S if is_event(name) else length_s) for name, onset_s, length_s in rows]
    told = not stages and any(is_event(name) for name, _, _ in rows)
    warnings = (f"The annotations give no lengths, so each event was taken to last {SHORTEST_EVENT_S:g} s.",)
    return replace(Listing.of(rows), free_text=True, warnings=warnings if told else ())


def _decode(data: bytes, path: Path) -> list[tuple[int, int, str]]:
    """Return each annotation's sample, code and note. A word has a code in six bits, and ten bits of samples."""
    words = np.frombuffer(data[: len(data) // 2 * 2], "<u2").tolist()
    marks: list[tuple[int, int, str]] = []
    at = sample = 0
    while at < len(words) and words[at]:
        code, value = divmod(words[at], 1024)
        at += 1
        if code == _SKIP:
            sample += int.from_bytes(data[2 * at + 2 : 2 * at + 4] + data[2 * at : 2 * at + 2], "little", signed=True)
            at += 2
        elif code == _NOTE:
            if marks:
                marks[-1] = (*marks[-1][:2], printable(decode(data[2 * at : 2 * at + value])))
            at += (value + 1) // 2
        elif code < _SKIP:
            sample += value
            marks += [(sample, code, "")] if code else []
    if at != len(words) - 1 or len(data) % 2:
        raise InputError(f"{path}: it holds control characters, and is neither text, .xlsx, EDF+ nor WFDB annotations")
    return marks


def _rate(path: Path, notes: list[str]) -> float:
    """Return the rate at which samples are counted, from the file itself or from its record's header."""
    stated = [match[1] for note in notes if (match := re.match(r"## time resolution: (\d+\.?\d*)", note))]
    for header in (path.with_suffix(".hea"), path.with_name(f"{path.name.partition('.')[0]}.hea")):
        if not stated and header.is_file():
            stated = re.findall(r"(?m)^[^#\s]\S* +\d+ +(\d+\.?\d*)", read_text(header, MAX_SETTINGS_BYTES))
    if not stated or not float(stated[0]):
        raise InputError(f"{path}: WFDB annotations count samples; put the record's .hea file beside them for the rate")
    return float(stated[0])
