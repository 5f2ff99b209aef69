"""Somnomedics DOMINO text exports: a file for each signal or list of events, under lines of ``Key: value``."""

import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import dropwhile, islice, takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from polygraph.errors import InputError
from polygraph.readers.limits import MAX_EVENT_FILE_BYTES, MAX_RATE_HZ, MAX_TEXT_BYTES
from polygraph.readers.listing import Listing, lengths_between
from polygraph.readers.recordings.clock_changes import without_clock_change
from polygraph.readers.recordings.nights import Night
from polygraph.readers.recordings.parts import merge
from polygraph.readers.recordings.sampling import Sampling, find_sampling
from polygraph.readers.text.clock import (
    UNKNOWN_DATE,
    at,
    is_stamp,
    moment,
    parse_stamps,
    seconds_of_day,
    within_half_a_day,
)
from polygraph.readers.text.decoding import head_text, printable, read_head, read_utf8, squeeze
from polygraph.readers.text.numerals import parse_numbers
from polygraph.recording import Floats, Recording
from polygraph.wording import counted

_KEY = re.compile(r'\s*"?([^\W\d][\w .-]*?)\s*:(.*)')
_EVENT = re.compile(r"(.*?:[\d:.,]+(?: ?[AaPp][Mm])?) ?- ?([^;]*?)\s*;[^;]*(?:;|$)([^;]*).*")
_ROW = re.compile(r'\s*"?[-\d]')
_KINDS_OF_EXPORT = ("analog", "discret", "impuls", "")
_BLOCK_ROWS = 100_000
_ANOTHER_NIGHT_S = 6 * 3600


def kind_of(path: Path) -> str | None:
    """Return ``signal``, ``events``, ``profile`` (a row for each epoch) or ``trend``, or None if this is no export."""
    fields = _fields(path)
    if "signaltype" not in fields and not {"signalid", "starttime"} <= fields.keys():
        return None
    has_spans = re.search(r"\d ?- ?\d\d?:", head_text(read_head(path)))
    kind = squeeze(fields.get("signaltype", "" if has_spans else "discret"))
    if "samplerate" in fields:
        return "signal"
    return "profile" if kind == "discret" else "trend" if kind == "analog" or "rate" in fields else "events"


def exports_among(files: Iterable[Path], *kinds: str) -> list[Path]:
    texts = (path for path in files if re.fullmatch(r"(?i)[^.].*\.(txt|csv|asc)(\.gz)?", path.name))
    return [path for path in texts if path.is_file() and kind_of(path) in kinds]


def signals_by_night(paths: list[Path], source: Path) -> list[tuple[Night, list[Path]]]:
    """Sort the signals into nights, by their 'Start Time'."""
    signals = {path: _fields(path) for path in paths}
    starts = pd.Series([fields.get("starttime", "") for fields in signals.values()], dtype=object)
    first, since_s = None, np.zeros(len(signals))
    if len(signals) and starts.map(is_stamp).all():
        with suppress(InputError):
            since_s, first = parse_stamps(starts, source).running()
    nights: list[tuple[Night, list[Path]]] = []
    last_s = -np.inf
    for start_s, path in sorted(zip(since_s.tolist(), signals, strict=True)):
        if start_s - last_s > _ANOTHER_NIGHT_S:
            length = signals[path].get("length", "")
            seconds = float(length) / _stated_rate(path, signals[path]) if length.isdecimal() else 0.0
            nights.append((Night(first and first + timedelta(seconds=start_s), seconds), []))
        nights[-1][1].append(path)
        last_s = start_s
    return [(night, [path for path in signals if path in held]) for night, held in nights]


def read_signals(source: Path, paths: list[Path]) -> Recording:
    """Return the signals, named by their headers."""
    parts = [_signal(path) for path in paths]
    dated = [start for start, _ in parts if start.date() != UNKNOWN_DATE]
    anchor = dated[0] if dated else moment(_fields(paths[0]).get("starttime", ""), paths[0]) or parts[0][0]
    parts = [(_near(start, anchor), part) for start, part in parts]
    return merge(source.resolve().name, parts, min(start for start, _ in parts), join_alike=False)


def read_listing(source: Path, paths: list[Path]) -> Listing:
    """Return the events of the exports that list them."""
    rows, lines = [], []
    for path in paths:
        for number, row in _rows(path, MAX_EVENT_FILE_BYTES):
            if not (match := _EVENT.fullmatch(row)):
                raise InputError(f"{path}: line {number} is not an event like '23:59:55,100-00:00:10,300; 15;Hypopnea'")
            rows.append(match.groups())
            lines.append(number)
    if (table := pd.DataFrame(rows, lines)).empty:
        return Listing.of([])
    onsets, ends = parse_stamps(table[0], source), parse_stamps(table[1], source)
    return Listing(table[2].str.strip().tolist(), onsets, lengths_between(onsets, ends), clock_times=True)


def _fields(path: Path) -> dict[str, str]:
    """Return the ``Key: value`` lines above the first row."""
    lines = takewhile(lambda line: not _ROW.match(line), head_text(read_head(path)).splitlines())
    return {squeeze(match[1]): printable(match[2]).strip('";, ') for match in map(_KEY.match, lines) if match}


def _rows(path: Path, limit: int) -> Iterator[tuple[int, str]]:
    """Yield each row below the header with its line. A last row that was cut short within its time is left out."""
    lines, timed = io.TextIOWrapper(io.BytesIO(read_utf8(path, limit).replace(b'"', b"")), "utf-8"), False
    for number, line in dropwhile(lambda pair: not _ROW.match(pair[1]), enumerate(lines, 1)):
        if (row := line.strip("; \t\n").replace("\t", ";")) and (line[-1] == "\n" or ";" in row or not timed):
            timed = ":" in row
            yield number, row


def _signal(path: Path) -> tuple[datetime, Recording]:
    fields = _fields(path)
    kind = fields.get("signaltype", "")
    label = kind if squeeze(kind) not in _KINDS_OF_EXPORT else fields.get("signalid", "").split("\\")[0] or "Signal"
    rate_hz = _stated_rate(path, fields)
    values, seconds, lines, start = _signal_rows(path, label)
    sampling = Sampling(rate_hz, ((0, len(values), 0),))
    seconds, changed = without_clock_change(seconds, start)
    if len(seconds):
        sampling = find_sampling(seconds, lines, path) if len(seconds) > 1 else sampling
    elif stated := moment(fields.get("starttime", ""), path):
        start = at(UNKNOWN_DATE, seconds_of_day(stated))  # its day and month could be either way round
    else:
        raise InputError(f"{path}: the rows have no times, and 'Start Time' cannot be read")
    if start is None or abs(sampling.rate_hz / rate_hz - 1) > 0.01:
        raise InputError(f"{path}: the rows' times do not fit the 'Sample Rate' of {rate_hz:g} Hz; export it again")
    warnings = [f"'{label}': {warning}" for warning in sampling.warnings] + list(changed)
    if (length := fields.get("length", "")).isdecimal() and length != str(len(values)):
        cause = "is truncated: it " if float(length) > len(values) else ""
        warnings.append(f"'{label}' {cause}holds {counted(len(values), 'sample')}, and its header says {length}.")
    channel = sampling.channel(label, fields.get("unit", ""), values)
    return start, Recording(label, sampling.size / sampling.rate_hz, (channel,), sampling.gaps, tuple(warnings))


def _stated_rate(path: Path, fields: dict[str, str]) -> float:
    match = re.fullmatch(r"(\d+(?:[.,]\d+)?) ?(?:hz)?", fields["samplerate"].lower())
    rate_hz = float(match[1].replace(",", ".")) if match else 0.0
    if not 0 < rate_hz <= MAX_RATE_HZ:
        raise InputError(f"{path}: 'Sample Rate' must be a number above 0 and at most {MAX_RATE_HZ}")
    return rate_hz


def _signal_rows(path: Path, label: str) -> tuple[Floats, Floats, pd.Index, datetime | None]:
    """Return the values, their seconds since the first (none if the rows have no times), their lines and the start."""
    numbered, timed = _rows(path, MAX_TEXT_BYTES), False
    values, seconds, lines, start = [], [np.empty(0)], [], None
    while rows := dict(islice(numbered, _BLOCK_ROWS)):  # as text, a whole night of them would take gigabytes
        timed = timed or ":" in next(iter(rows.values()))
        lines.append(np.array(list(rows)))
        cells = [row.partition(";")[2] if timed else row for row in rows.values()]
        values.append(parse_numbers(pd.Series(cells, lines[-1], object), ",", ";", f"{path}: '{label}'"))
        if timed:
            times = pd.Series([row.partition(";")[0] for row in rows.values()], lines[-1], object)
            since_s, first = parse_stamps(times, path).running()
            start = start or first
            if start and first and len(seconds) > 1:
                last_s = seconds[-1][-1]
                since_s += last_s + within_half_a_day(seconds_of_day(first) - seconds_of_day(start) - last_s)
            seconds.append(since_s.round(6))
    if not values:
        raise InputError(f"{path}: the file holds no data")
    return np.concatenate(values), np.concatenate(seconds), pd.Index(np.concatenate(lines)), start


def _near(start: datetime, anchor: datetime) -> datetime:
    """Put a signal whose rows have no date on the day of the others."""
    if start.date() != UNKNOWN_DATE:
        return start
    return anchor + timedelta(seconds=within_half_a_day(seconds_of_day(start) - seconds_of_day(anchor)))
