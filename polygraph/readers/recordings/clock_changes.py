"""Daylight saving: when clocks change, and signals whose time stamps jump by an hour while the samples go on."""

from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from polygraph.readers.text.clock import UNKNOWN_DATE
from polygraph.recording import Floats

HOUR_S = 3600.0
_SLACK_S = 2.0
_LONGEST_GAP_S = 300.0  # at a change backwards, which nothing else explains
HOURS_OF_CHANGE = (23, 0, 1, 2, 3)
# Between them, these change on the nights and at the hours of nearly all places that change at all.
_ZONES = "Europe/London Europe/Berlin Europe/Helsinki America/New_York America/Mexico_City America/Santiago"
_ZONES += " America/Sao_Paulo Asia/Jerusalem Africa/Cairo Australia/Sydney Pacific/Auckland"


class ClockChange(NamedTuple):
    """From ``row`` on, the stamps are ``by_s`` ahead. The last stamp before it was ``after_s``."""

    row: int
    after_s: float
    by_s: float

    @property
    def warning(self) -> str:
        return (
            f"The clock goes {'forward' if self.by_s > 0 else 'back'} by an hour {self.after_s / 60:.0f} min into the "
            "recording, as at a change of daylight saving time. The signals were taken to run straight on."
        )


def find_clock_change(seconds: Floats, start: datetime | None) -> ClockChange | None:
    """Find the one step of an hour in stamps that count from ``start``.

    A step forward could be a true gap, so it must also come at an hour when clocks change.
    """
    steps = np.diff(seconds)
    usual = steps[(steps > 0) & (steps < HOUR_S / 2)]
    slack_s = _SLACK_S + (float(np.median(usual)) if len(usual) else 0.0)
    backward = np.flatnonzero((steps >= -HOUR_S) & (steps <= slack_s + _LONGEST_GAP_S - HOUR_S))
    if len(backward) == 1:
        return ClockChange(int(backward[0]) + 1, float(seconds[backward[0]]), -HOUR_S)
    for row in np.flatnonzero((steps >= HOUR_S) & (steps <= HOUR_S + slack_s)).tolist():
        if start is None or seconds[row] > 1e8:
            continue
        hour = start + timedelta(seconds=seconds[row] + slack_s)
        expected = hour.hour in HOURS_OF_CHANGE[1:] if start.date() == UNKNOWN_DATE else in_calendar(hour, 1)
        if expected and hour.minute * 60 + hour.second <= 2 * slack_s:
            return ClockChange(row + 1, float(seconds[row]), HOUR_S)
    return None


def without_clock_change(seconds: Floats, start: datetime | None) -> tuple[Floats, tuple[str, ...]]:
    """Return the time that truly passed, and a warning if the stamps said otherwise."""
    if change := find_clock_change(seconds, start):
        return seconds - change.by_s * (np.arange(len(seconds)) >= change.row), (change.warning,)
    return seconds, ()


def in_calendar(hour: datetime, by_h: int) -> bool:
    """Say whether clocks somewhere skip this hour (``by_h`` is 1) or repeat it (-1). Such a time has two readings."""
    with suppress(ZoneInfoNotFoundError):
        local = (hour.replace(minute=30, tzinfo=ZoneInfo(zone)) for zone in _ZONES.split())
        return any(time.timestamp() - time.replace(fold=1).timestamp() == by_h * HOUR_S for time in local)
    return False
