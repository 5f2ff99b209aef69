"""Dates and times of day as recorders and spreadsheets write them."""

import re
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from polygraph.errors import InputError
from polygraph.recording import Floats

UNKNOWN_DATE = date(1985, 1, 1)
DAY_S = 86400
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

# How their names begin in western Europe. An accent may have become a question mark.
_MONTH_NAMES = "jan|gen|ene f[eé?][bv] m[aä?]e?r|mrt a[pbv]r ma[yigj]|mei jun|juin|giu jul|juil|lug aug|ago|ao[uû?]t"
_MONTH_NAMES += " se[pt] o[cktu]t nov d[eé?i][czs]"
MONTH = rf"(?:{_MONTH_NAMES.replace(' ', '|')})[a-z]*"
_DAY = (
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?(?P<a>\d{{4}}|\d\d?|{MONTH})(?:st|nd|rd|th)?"
    rf"(?:[-./ ] ?|(?<=\d)(?=[a-z]{{3}}\d))(?P<b>\d\d?|{MONTH})(?:st|nd|rd|th)?"
)
_YEAR = r"(?P<c>\d{4}|\d\d?)"
_DATE = rf"{_DAY}(?:[-./ ,] ?|(?<=[a-z]{{3}})){_YEAR}"
_TIME = (
    r"(?P<h>\d{1,3})(?P<mark>:|\.(?=\d\d\.\d\d))(?P<m>\d\d)(?:(?P=mark)(?P<s>\d\d))?"
    r"(?:(?(s)[.,:]|[.,])(?P<f>\d{1,9}))?"
    r" ?(?P<half>[ap]\.? ?m\.?)? ?(?P<zone>z|utc|gmt|[+-](?P<zone_h>\d\d):?(?P<zone_m>\d\d))?"
)
_STAMPS = [
    re.compile(rf"\[?'?{order}'?\]?", re.IGNORECASE | re.ASCII)
    for order in (
        rf"(?:{_DATE}(?:t|,? (?:at )?|_|(?<=\d{{4}}):))?{_TIME}",
        rf"{_TIME},? {_DATE}",
        f"{_DAY} {_TIME} {_YEAR}",
    )
]
_DATE_ALONE = re.compile(_DATE, re.IGNORECASE | re.ASCII)
_WIDTH = 48


@dataclass(frozen=True)
class Stamps:
    """Times as they were written.

    ``of_day_s`` counts from midnight or, if ``of_hour``, as a spreadsheet's ``mm:ss.0`` does. ``days`` holds each
    row's ordinal date for every way to read the dates, since 01/02 has two; it is empty if no dates are given.
    """

    of_day_s: Floats
    days: tuple[Floats, ...]
    has_seconds: bool
    of_hour: bool
    has_zone: bool

    def running(self) -> tuple[Floats, datetime | None]:
        """Return seconds since the first row, for rows that are in order, and the time of that row."""
        if self.days:
            days = min(self.days, key=np.ptp)
            seconds, day = (days - days[0]) * DAY_S + self.of_day_s, date.fromordinal(int(days[0]))
        else:
            seconds, day = np.unwrap(self.of_day_s, period=3600 if self.of_hour else DAY_S), UNKNOWN_DATE
        return seconds - seconds[0], None if self.of_hour else at(day, seconds[0])


def at(day: date, of_day_s: float) -> datetime:
    return datetime(day.year, day.month, day.day) + timedelta(seconds=float(of_day_s))


def seconds_of_day(time: datetime) -> float:
    return (time - at(time, 0)).total_seconds()


def within_half_a_day(seconds: float) -> float:
    return (seconds + DAY_S / 2) % DAY_S - DAY_S / 2


def full_year(year: int) -> int:
    return year if year >= 100 else year + (1900 if year >= 85 else 2000)


def valid_date(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day) if 1800 < year < 3000 else None
    except ValueError:
        return None


def is_stamp(text: str) -> bool:
    return ":" in text and _form(" ".join(text.split())) is not None


def is_date(text: str) -> bool:
    return _DATE_ALONE.fullmatch(text.strip()) is not None


def parse_stamps(cells: pd.Series, where: object) -> Stamps:
    """Parse texts that are indexed by their line.

    Rows that differ only in their digits are parsed together, so that a million cost about as much as a few.
    """
    texts = np.array([" ".join(text.split()).encode("ascii", "replace")[:_WIDTH] for text in cells.tolist()])
    characters = texts.view(np.uint8).reshape(len(texts), -1)
    is_digit = (characters >= ord("0")) & (characters <= ord("9"))
    shapes = np.where(is_digit, np.uint8(ord("0")), characters).view(f"S{characters.shape[1]}").ravel()
    of_day_s, zone_s, dates = np.zeros(len(cells)), np.zeros(len(cells)), np.zeros((len(cells), 3), np.int32)
    forms, left, valid = [], np.arange(len(cells)), np.ones(len(cells), bool)
    while len(left) and valid.all():
        alike = shapes[left] == shapes[left[0]]
        rows, left = left[alike], left[~alike]
        shape = shapes[rows[0]].decode()
        if form := _form(shape) or _form(f"{shape} 0:00:00" if is_date(shape) else ""):
            of_day_s[rows], valid[rows], zone_s[rows], dates[rows] = _fields(form, characters[rows])
            forms.append(form)
        # A bare date stands for midnight only among rows that have times.
        if not form or bool(form["a"]) != bool(forms[0]["a"]):
            valid[rows] = False
    if not valid.all():
        row = int(np.argmin(valid))
        raise InputError(f"{where}: line {cells.index[row]}: '{cells.iloc[row][:_WIDTH]}' is not a time")
    days = _days(dates, forms[0], where) if forms[0]["a"] else ()
    of_hour = any(form["f"] and not form["s"] for form in forms)
    has_seconds = any(form["s"] and form.end("s") <= characters.shape[1] for form in forms)
    return Stamps(of_day_s - (zone_s - zone_s[0]), days, has_seconds, of_hour, any(form["zone"] for form in forms))


def moment(text: str, where: object) -> datetime | None:
    """Return the time that a title gives as the start, if it can be read."""
    return parse_stamps(pd.Series([text], ["'Start'"]), where).running()[1] if is_stamp(text) else None


def _form(text: str) -> re.Match[str] | None:
    return next(filter(None, (stamp.fullmatch(text) for stamp in _STAMPS)), None)


def _fields(form: re.Match[str], characters: NDArray[np.uint8]) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """Return the time of day, whether it is valid, the zone's offset and the date's parts, for rows of one shape."""

    def number(name: str) -> NDArray[np.int64]:
        if (text := form[name] or "")[:1].isalpha():
            month = next(at for at, names in enumerate(_MONTH_NAMES.split(), 1) if re.match(names, text.lower()))
            return np.full(len(characters), month)
        digits = characters[:, slice(*form.span(name))] & 15
        return digits @ 10 ** np.arange(digits.shape[1])[::-1]

    hour, minute, second = number("h"), number("m"), number("s")
    if form["f"] and not form["s"]:
        hour, minute, second = 0 * hour, hour, minute
    valid = (minute < 60) & (second <= 60)
    if form["half"]:
        valid &= hour <= 12
        hour = hour % 12 + (12 if form["half"][0] in "pP" else 0)
    of_day_s = hour * 3600 + minute * 60 + second + number("f") / 10 ** len(form["f"] or "")
    zone_s = (number("zone_h") * 3600 + number("zone_m") * 60) * (-1 if "-" in (form["zone"] or "") else 1)
    return of_day_s, valid, zone_s, np.column_stack([number(name) for name in "abc"])


def _days(dates: NDArray[np.int32], form: re.Match[str], where: object) -> tuple[Floats, ...]:
    """Return the ordinal dates in each order of year, month and day that makes all of them valid."""
    year_first, day_first, month_first = (0, 1, 2), (2, 1, 0), (2, 0, 1)
    if form["a"][0].isalpha():
        orders = [month_first]
    elif len(form["a"]) == 4:
        orders = [year_first]
    elif form["b"][0].isalpha():
        orders = [day_first]
    else:
        orders = [day_first, month_first] + ([year_first] if len(form["c"]) < 4 else [])
    _, firsts, rows = np.unique(dates @ np.array([10**8, 10**4, 1]), return_index=True, return_inverse=True)
    readings = []
    for year, month, day in orders:
        found = [valid_date(full_year(row[year]), row[month], row[day]) for row in dates[firsts].tolist()]
        if all(found):
            readings.append(np.array([day.toordinal() for day in found if day], dtype=np.float64)[rows])
    if not readings:
        raise InputError(f"{where}: the dates are not valid with the day first, nor with the month first")
    return tuple(readings)
