"""Putting a list on a recording's clock."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from polygraph.errors import InputError
from polygraph.readers.events.clock_change import undo_clock_change
from polygraph.readers.events.names import is_event
from polygraph.readers.listing import Listing
from polygraph.readers.recordings.clock_changes import HOUR_S
from polygraph.readers.text.clock import DAY_S, UNKNOWN_DATE, Stamps, seconds_of_day, valid_date, within_half_a_day
from polygraph.recording import Floats, Recording


def place(listing: Listing, recording: Recording, where: object, warnings: list[str]) -> pd.DataFrame:
    """Return ``onset_s, duration_s, name``, in seconds from the start of the recording and in the list's order."""
    stamps, lengths_s = listing.onsets, listing.durations_s.astype(float)
    if not isinstance(stamps, Stamps):
        onsets_s = stamps + _offset(listing.start, recording, warnings)
    else:
        onsets_s = _by_stamps(listing, stamps, recording, where, warnings)
        if onsets_s is not stamps.of_day_s and not stamps.has_zone:
            events = np.array([is_event(name) for name in listing.names], bool)
            onsets_s, lengths_s = undo_clock_change(onsets_s, lengths_s, events, recording, warnings)
    names = pd.Series(listing.names, dtype=object)
    return pd.DataFrame({"onset_s": np.round(onsets_s, 6), "duration_s": np.round(lengths_s, 6), "name": names})


def _by_stamps(listing: Listing, stamps: Stamps, recording: Recording, where: object, warnings: list[str]) -> Floats:
    """Return ``stamps.of_day_s`` itself if the times are elapsed."""
    if stamps.of_hour or not stamps.has_seconds:
        raise InputError(
            f"{where}: the times lack their hours or seconds, as a spreadsheet may leave them; save them as hh:mm:ss"
        )
    may_be_elapsed = not stamps.days and not listing.clock_times
    if may_be_elapsed and listing.elapsed and (recording.start is None or _inside(stamps.of_day_s, recording) > 0.5):
        return stamps.of_day_s
    if recording.start is None:
        if not may_be_elapsed:
            raise InputError(f"{where}: the list is in clock time, and {recording.name} does not say when it starts")
        warnings.append("The list's times were read as elapsed, since the recording has no start time.")
        return stamps.of_day_s
    if stamps.has_zone:
        warnings.append("The list's times name a time zone and the recording does not; both were taken to be in it.")
    if stamps.days:
        return _by_date(stamps, recording.start, recording, where, warnings)
    by_clock = by_time_of_day(stamps.of_day_s, recording.start, recording.duration_s)
    if not may_be_elapsed or np.allclose(by_clock, stamps.of_day_s):
        return by_clock
    readings = {"times of day": by_clock, "elapsed": stamps.of_day_s}
    if stamps.of_day_s.min() >= HOUR_S and stamps.of_day_s.max() < 13 * HOUR_S:
        by_dial = by_time_of_day(stamps.of_day_s, recording.start, recording.duration_s, DAY_S / 2)
        readings["those of a 12-hour clock without AM and PM"] = by_dial
    best = max(readings, key=lambda name: _inside(readings[name], recording))
    if best != "times of day" or _inside(stamps.of_day_s, recording) == _inside(by_clock, recording):
        warnings.append(
            f"The list's times were read as {best}, which fits best. If they are not, give them in seconds."
        )
    return readings[best]


def _inside(onsets_s: Floats, recording: Recording) -> float:
    return float(np.mean((onsets_s >= -1) & (onsets_s < recording.duration_s)))


def by_time_of_day(of_day_s: Floats, start: datetime, duration_s: float, dial_s: float = DAY_S) -> Floats:
    """Return the seconds since ``start``, on the turn of the clock that is nearest to the recording."""
    early_s = max(1.0, (dial_s - duration_s) / 2)
    onsets_s = (of_day_s - seconds_of_day(start) + early_s) % dial_s - early_s
    if duration_s > DAY_S:  # then only the order of the rows tells the day
        onsets_s += dial_s * np.cumsum(np.diff(onsets_s, prepend=onsets_s[0]) < -HOUR_S)
    return onsets_s


def _by_date(stamps: Stamps, start: datetime, recording: Recording, where: object, warnings: list[str]) -> Floats:
    since_start_s = stamps.of_day_s - seconds_of_day(start)
    # A table's own start date may have been read with day and month the wrong way round.
    days = [day.toordinal() for day in (start.date(), valid_date(start.year, start.day, start.month)) if day]
    readings = [(reading - day) * DAY_S + since_start_s for day in days for reading in stamps.days]
    best = max(readings, key=lambda onsets_s: _inside(onsets_s, recording))
    if _inside(best, recording) and not np.ptp(stamps.days[0]):  # the date of the study may stand in every row
        by_clock = by_time_of_day(stamps.of_day_s, start, recording.duration_s)
        return max(best, by_clock, key=lambda onsets_s: _inside(onsets_s, recording))
    if _inside(best, recording):
        return best
    own = min(stamps.days, key=np.ptp)
    shifted = [(own - own.min() + shift) * DAY_S + since_start_s for shift in (0, 1, -1)]
    best = max(shifted, key=lambda onsets_s: _inside(onsets_s, recording))
    # A clock that went forward leaves the last hour's rows beyond the end.
    longer = replace(recording, duration_s=recording.duration_s + HOUR_S)
    if start.date() != UNKNOWN_DATE and (not _inside(best, recording) or _inside(best, longer) < 0.9):
        raise InputError(f"{where}: this list is of another night: its dates and times do not fit {recording.name}")
    warnings.append(
        "The list's dates are not the recording's, so they were placed by time of day; check that this is its night."
    )
    return best


def _offset(start: datetime | None, recording: Recording, warnings: list[str]) -> float:
    """Return when a file of annotations starts, in the recording's time."""
    blank = datetime.combine(UNKNOWN_DATE, datetime.min.time())
    if start is None or recording.start is None or blank in (start, recording.start):
        return 0.0
    offset_s = (start - recording.start).total_seconds()
    if UNKNOWN_DATE in (start.date(), recording.start.date()):
        offset_s = within_half_a_day(offset_s)
    elif not -DAY_S / 2 < offset_s < recording.duration_s:
        warnings.append(
            "The list's file starts at another date or time than the recording. Its times were counted from the "
            "recording's start; check that this is its night."
        )
        return 0.0
    if abs(offset_s) >= 1:
        side = "after" if offset_s > 0 else "before"
        warnings.append(f"The list's file starts {abs(offset_s):.0f} s {side} the recording; that was allowed for.")
    return offset_s
