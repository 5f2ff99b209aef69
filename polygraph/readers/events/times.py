"""Columns of times and durations, in the spellings of scoring programs and spreadsheets."""

import re
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd

from polygraph.errors import InputError
from polygraph.readers.text.clock import DAY_S, Stamps, is_date, is_stamp, parse_stamps
from polygraph.readers.text.numerals import is_missing, is_number, parse_numbers
from polygraph.readers.text.units import seconds_per
from polygraph.recording import Floats

EPOCH_S = 30.0

_SPREADSHEET_DAY_0 = date(1899, 12, 30).toordinal()
_UNIX_DAY_0 = date(1970, 1, 1).toordinal()
_SPREADSHEET_DAYS = (25_000, 80_000)
_UNIX_FROM_S, _LARGEST = 1e8, 1e19
_RESPELT = tuple(
    (re.compile(pattern, re.IGNORECASE), plain)
    for pattern, plain in (
        (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", ""),
        (r"^(?:d\d ?[- ] ?|0 days?,? |0\+)", ""),  # Natus's and luna's day, pandas' and luna's elapsed time
        (r"^(\d{4})(\d\d)(\d\d)[t _-]?(\d\d):?(\d\d):?(\d\d)(?!\d)", r"\1-\2-\3 \4:\5:\6"),
        (r"(\d) ?h ?(\d\d?) ?(?:m|min|') ?(\d\d?(?:[.,]\d+)?) ?(?:s|sec|\")?$", r"\1:\2:\3"),
        (r"(?:^|(?<=[ t_-]))([0-2]?\d)\.([0-5]\d)\.([0-5]\d)((?:[.,]\d+)?(?: ?[ap]m)?)$", r"\1:\2:\3\4"),
        (r"(?<=:)(\d)(?=[:.,]|$)(?<!:\d\d:\d\d:\d)", r"0\1"),
        (r"^(\d+[-./]\d+[-./]\d+) ?- ?(?=\d\d?:)", r"\1 "),
        (r"(?:上午|午前|오전) ?(\S+)$", r"\1 AM"),
        (r"(?:下午|午後|오후) ?(\S+)$", r"\1 PM"),
        (r" uhr$| h$", ""),
        # Programs that have no date write the first of their calendar.
        (r"^(?:1899-12-3[01]|190[04]-01-0[0-2]|1970-01-01)[ t](?=\d)", ""),
        (r"^(?:30[./]12[./]1899|12/30/1899|0?[01][./]0?[01][./]19[07]0) (?=\d)", ""),
        (r"^(?:1900-01-01|1970-01-01)$", "00:00:00"),
    )
)
_PLAIN = re.compile(r"(?:(?:20\d\d-\d\d-\d\d|\d\d?/\d\d?/20\d\d)[ T])?\d\d?:\d\d:\d\d(?:\.\d+)?|[\d.]{1,6}")
_ELAPSED = re.compile(r"1970-01-01|0?1[./]0?1[./]1970|0 days?|0\+")
_HHMMSS, _ROWS_TO_TELL = r"([01]\d|2[0-3])([0-5]\d)([0-5]\d)", 5
_WITH_UNIT = re.compile(r"(\+?[\d.,]+) ?([a-zA-Z]+)\.?")


@dataclass(frozen=True)
class Column:
    """Cells by their line, with what the table says of them. ``mark`` is the decimal mark that its numbers show."""

    cells: pd.Series
    heading: str
    unit: str
    mark: str | None
    delimiter: str
    where: object

    def numbers(self) -> Floats:
        """Return the cells in seconds, by their own unit or the heading's. An empty cell is NaN."""
        if self.unit and not seconds_per(self.unit) and ":" not in self.unit:
            raise InputError(f"{self.where}: '{self.heading}' is in '{self.unit}', which is not a unit of time")
        parted = [_number_and_unit(cell) for cell in self.cells]
        texts = pd.Series([number for number, _ in parted], self.cells.index, object)
        values = parse_numbers(texts, self.mark, self.delimiter, f"{self.where}: column '{self.heading}'")
        if (huge := np.abs(values) > _LARGEST).any():
            raise InputError(
                f"{self.where}: line {self.cells.index[huge][0]}: '{self.heading}' is too large for a time"
            )
        return values * np.array([seconds_per(unit or self.unit) or 1.0 for _, unit in parted])


@lru_cache(maxsize=8192)
def plain_time(cell: str) -> str:
    """Respell a time as `parse_stamps` reads it."""
    text = " ".join(cell.split())
    if _PLAIN.fullmatch(text):
        return text
    for pattern, plain in _RESPELT if len(text) < 50 else ():
        text = pattern.sub(plain, text)
    return text


def is_time(cell: str) -> bool:
    return any(map(str.isdigit, cell)) and is_stamp(plain_time(cell))


@lru_cache(maxsize=8192)
def is_value(cell: str) -> bool:
    if not any(map(str.isdigit, cell)):
        return False
    return is_time(cell) or is_number(_number_and_unit(cell)[0]) or is_date(cell)


def says_elapsed(column: Column) -> bool:
    """Say whether times like 01:10:00 count from the start of the recording, by their heading or their date."""
    headed = re.search("elapsed|relative|record", column.heading, re.IGNORECASE) or seconds_per(column.unit)
    return bool(headed or _ELAPSED.match(column.cells.iloc[0]))


def read_times(column: Column, dates: pd.Series | None = None) -> Floats | Stamps:
    """Return seconds from the start, or times on a clock. ``dates`` are the cells of a column of dates."""
    column = _with_colons(column)
    if 2 * sum(map(is_time, column.cells)) >= max(1, sum(not is_missing(cell) for cell in column.cells)):
        texts = column.cells.map(plain_time)
        stamps = parse_stamps(texts, column.where)
        if not (stamps.days or stamps.has_seconds or stamps.of_hour) and stamps.of_day_s.max() >= 60 * 3600:
            return stamps.of_day_s / 60  # minutes and seconds, since no night has 60 hours
        if dates is not None and not stamps.days and all(map(is_date, dates)):
            return parse_stamps(dates + " " + texts, column.where)
        return stamps
    values = column.numbers()
    if np.isnan(values).any():
        raise InputError(f"{column.where}: line {column.cells.index[np.isnan(values)][0]}: '{column.heading}' is empty")
    if (values > _UNIX_FROM_S).all():
        seconds = values / 1000.0 ** np.floor(np.log10(values.min() / _UNIX_FROM_S) / 3)
        return replace(_on_the_calendar(seconds / DAY_S, _UNIX_DAY_0), has_zone=True)
    if seconds_per(column.unit) or not _counts_days(values):
        return values
    stamps = _on_the_calendar(values, _SPREADSHEET_DAY_0)
    return stamps if values.min() > 2 else replace(stamps, days=())


def read_durations(column: Column) -> Floats:
    """Return seconds, and NaN for an empty cell."""
    lengths_s, given = np.full(len(column.cells), np.nan), ~column.cells.map(is_missing).to_numpy(bool)
    timed = column.cells.map(is_time).to_numpy(bool)
    for line in np.flatnonzero(timed):  # each by itself, since '0:24' and '0:01:05' may share a column
        stamp = parse_stamps(column.cells.iloc[[line]].map(plain_time), column.where)
        lengths_s[line] = stamp.of_day_s[0] / (1 if stamp.has_seconds or stamp.of_hour else 60)
    if (counted := given & ~timed).any():
        # No event lasts a thousand seconds, so the comma in 23,754 is a decimal one.
        in_seconds = (seconds_per(column.unit) or 1.0) >= 1 and not column.cells.str.contains(r"\.|ms").any()
        mark = column.mark or ("," if in_seconds else None)
        values = replace(column, cells=column.cells[counted], mark=mark).numbers()
        in_days = not seconds_per(column.unit) and 0 < values.max() < 0.5 and np.median(values) < 0.02
        lengths_s[counted] = np.round(values * DAY_S, 3) if in_days else values
    return lengths_s


def _with_colons(column: Column) -> Column:
    """Respell 231505 as 23:15:05. Seconds would not be padded, last over a day, and never have 60 in their hundred."""
    cells = column.cells.str.strip()
    digits = cells.str.zfill(6)
    if seconds_per(column.unit) or not (cells.str.len() == 6).any() or not digits.str.fullmatch(_HHMMSS).all():
        return column
    if len(cells) < _ROWS_TO_TELL and column.unit.lower() != "hhmmss":
        raise InputError(
            f"{column.where}: '{column.heading}' may hold seconds or clock times without colons; "
            "add [s] or [hhmmss] to its heading"
        )
    return replace(column, cells=digits.str.replace(_HHMMSS, r"\1:\2:\3", regex=True))


def _number_and_unit(cell: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match and seconds_per(match[2]) else (cell, "")


def _counts_days(values: Floats) -> bool:
    """A spreadsheet counts days. As seconds, its times would all lie within a moment, and be finer than a sample."""
    (first, last), low, high = _SPREADSHEET_DAYS, values.min(), values.max()
    finely = np.abs(values - values.round(3)).max() > 1e-9
    return bool(finely and ((first < low <= high < last and high - low < len(values) + 1) or 0 <= low <= high < 2))


def _on_the_calendar(days: Floats, day_0: int) -> Stamps:
    whole, of_day_s = np.divmod(np.round(days * DAY_S, 3), DAY_S)
    return Stamps(of_day_s, (whole + day_0,), has_seconds=True, of_hour=False, has_zone=False)
