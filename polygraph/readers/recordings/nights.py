"""Choosing one of the nights that a card, a folder or an archive holds."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import NamedTuple

from polygraph.errors import InputError
from polygraph.readers.text.clock import UNKNOWN_DATE, valid_date
from polygraph.wording import counted

NightChoice = str | int | date

_DATE = re.compile(r"(\d{4})(?:(\d\d)(\d\d)|[-./](\d\d?)[-./](\d\d?))")
_LISTED_AT_EACH_END = 5


def noon_to_noon_day(time: datetime) -> date:
    """Return the date of the last noon, so that a time after midnight counts for the day before."""
    return (time - timedelta(hours=12)).date()


class Night(NamedTuple):
    """When a night begins, if that is known, how much signal it holds, and its file if that may be shown."""

    start: datetime | None
    seconds: float
    name: str = ""

    @property
    def evening(self) -> date | None:
        return None if self.start is None or self.start.date() == UNKNOWN_DATE else noon_to_noon_day(self.start)


def chosen_night(nights: Sequence[Night], choice: NightChoice, where: object, *, longest: bool = False) -> int:
    """Return the index of the night with this number, counted from 1, or with this date.

    With ``longest``, a date that has a nap as well as a night means the longer of the two.
    """
    text = f"{choice:%Y-%m-%d}" if isinstance(choice, date) else str(choice).strip()
    if re.fullmatch(r"[0-9]{1,5}", text):
        fits = [index for index in range(len(nights)) if index + 1 == int(text)]
    elif (match := _DATE.fullmatch(text)) and (day := valid_date(*(int(part) for part in match.groups() if part))):
        fits = [index for index, night in enumerate(nights) if night.evening == day]
        fits = fits or [index for index, night in enumerate(nights) if night.start and night.start.date() == day]
    else:
        raise InputError(f"{where}: --night takes a number, or a date as YYYY-MM-DD, and not '{text}'")
    if not fits or (len(fits) > 1 and not longest):
        cause = "fits several nights, so give a number" if fits else "fits no night"
        raise InputError(f"{where}: --night {text} {cause}. It holds {list_nights(nights)}")
    return max(fits, key=lambda index: nights[index].seconds)


def how_to_choose(taken: int) -> str:
    return f"to read another, pass its number or date, as in --night {1 if taken else 2}."


def list_nights(nights: Sequence[Night], noun: str = "night") -> str:
    """Return '2 nights: 1 (2025-01-09, 7.2 h), 2 (2025-01-10, 40 min)', without the middle of a long list."""
    entries = [f"{number} ({_described(night)})" for number, night in enumerate(nights, 1)]
    if len(entries) > 2 * _LISTED_AT_EACH_END + 1:
        entries[_LISTED_AT_EACH_END:-_LISTED_AT_EACH_END] = ["..."]
    return f"{counted(len(nights), noun)}: {', '.join(entries)}"


def _described(night: Night) -> str:
    length = f"{night.seconds / 3600:.1f} h" if night.seconds >= 3600 else f"{night.seconds / 60:.0f} min"
    return ", ".join(str(part) for part in (night.name, night.evening, night.seconds and length) if part) or "undated"
