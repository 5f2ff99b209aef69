"""A list in local time, on a night when the clocks changed and the recording's seconds ran on."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polygraph.readers.recordings.clock_changes import HOUR_S, HOURS_OF_CHANGE, in_calendar
from polygraph.recording import Floats, Recording

_EPOCH_APART_S = 61.0
_BREATHING = ("nasal_pressure", "flow", "thermistor", "rip_flow", "thorax", "abdomen")
_CLEARLY = 0.75  # of the breathing at the events' other places
_AROUND_S = 60.0

Mask = NDArray[np.bool_]


class _Change(NamedTuple):
    """An hour that may have been skipped (``by_h`` is 1) or repeated (-1), and the rows that would then move."""

    by_h: int
    hour: datetime
    moved: Mask
    either: Mask  # the rows that could lie in either of two hours with the same name
    shown: bool  # the rows go back in time, or only fit the recording, as after such a change
    exact: bool  # and they do so by just an hour, as a hypnogram would
    expected: bool  # by the calendar


def undo_clock_change(
    onsets_s: Floats, lengths_s: Floats, events: Mask, recording: Recording, warnings: list[str]
) -> tuple[Floats, Floats]:
    """Return the onsets and lengths on the recording's clock. ``events`` marks the apneas and hypopneas.

    Many programs count on through the change. So the breathing at the events decides, where it can.
    """
    changes = [change for change in _possible(onsets_s, recording) if change.shown or change.expected]
    if not changes or recording.start is None:
        return onsets_s, lengths_s
    flow = {by_h: _breathing(recording, onsets_s - by_h * HOUR_S, lengths_s, events) for by_h in (-1, 0, 1)}

    def doubt(change: _Change) -> tuple[float, bool, bool, int]:
        """Prefer the hour that leaves the least breathing in the events. Most places change at about two."""
        left = np.fmin(np.where(change.moved, flow[change.by_h], flow[0]), 1.0).sum().round(6)
        return left, not change.shown, not change.expected, abs(change.hour.hour - 2)

    change = min((each._replace(moved=each.moved | each.either & (flow[-1] < flow[0])) for each in changes), key=doubt)
    seen = (flow[by_h][change.moved & np.isfinite(flow[by_h])] for by_h in (0, change.by_h))
    listed, moved = (np.median(each) if len(each) else 1.0 for each in seen)
    forward, when = change.by_h > 0, f"{change.hour + timedelta(hours=change.by_h < 0):%H:%M}"
    if listed < _CLEARLY * moved:
        return onsets_s, lengths_s
    if moved < _CLEARLY * listed or change.exact or (change.expected and (change.shown or forward)):
        warnings.append(
            f"The clocks went {'forward' if forward else 'back'} an hour at {when} for daylight saving time, "
            f"so the list's later times were moved an hour {'earlier' if forward else 'later'}."
        )
        across = forward & ~change.moved & (onsets_s + lengths_s >= (change.hour - recording.start).seconds + HOUR_S)
        return onsets_s - change.by_h * HOUR_S * change.moved, lengths_s - HOUR_S * across
    if change.expected and np.diff(np.sort(onsets_s), prepend=onsets_s.min()).max() >= _EPOCH_APART_S:
        warnings.append(
            "In some countries the clocks went back that night for daylight saving time. The list's times were "
            f"taken to run on; if they do not, those after {when} are an hour early."
        )
    return onsets_s, lengths_s


def _possible(onsets_s: Floats, recording: Recording) -> Iterator[_Change]:
    if (start := recording.start) is None:
        return
    end_s, whole = recording.duration_s, start.replace(minute=0, second=0, microsecond=0)
    near = (onsets_s > -HOUR_S) & (onsets_s < end_s + HOUR_S)
    for hour in (whole + timedelta(hours=count) for count in range(int(end_s / HOUR_S) + 2)):
        begins_s = (hour - start).total_seconds()
        later = near & (onsets_s >= begins_s + HOUR_S)
        within = near & (onsets_s >= begins_s) & ~later
        if hour.hour in HOURS_OF_CHANGE[1:] and 0 < begins_s < end_s and later.any() and not within.any():
            hole_s = onsets_s[later].min() - onsets_s[onsets_s < begins_s].max(initial=-np.inf)
            shown = (onsets_s[later] >= end_s).any()
            exact = shown and hole_s < HOUR_S + _EPOCH_APART_S
            yield _Change(1, hour, later, within, bool(shown), bool(exact), in_calendar(hour, 1))
        if hour.hour in HOURS_OF_CHANGE and begins_s + HOUR_S < end_s and (later | within).any():
            again = np.zeros(len(onsets_s), bool)  # rows after a step back. A list may be in order type by type.
            for row in np.flatnonzero(within[1:] & within[:-1]) + 1:
                again[row] = again[row - 1] or onsets_s[row] < onsets_s[row - 1] - _EPOCH_APART_S
            if (onsets_s + HOUR_S * (later | again))[near].max() < end_s + _EPOCH_APART_S:
                shown = again.any()
                exact = shown and np.diff(onsets_s[within]).min() < _EPOCH_APART_S - HOUR_S
                yield _Change(-1, hour, later | again, within & ~shown, bool(shown), bool(exact), in_calendar(hour, -1))


def _breathing(recording: Recording, onsets_s: Floats, lengths_s: Floats, rows: Mask) -> Floats:
    """Return the size of the breathing in these rows against that of the minutes around, or NaN where none is seen."""
    shares = np.full(len(onsets_s), np.nan)
    channels = list(filter(None, map(recording.by_role, _BREATHING)))
    for row in np.flatnonzero(rows & (lengths_s > 0) & (onsets_s >= 0) & (onsets_s < recording.duration_s)):
        onset_s, length_s = onsets_s[row], min(lengths_s[row], _AROUND_S)
        spans_s = [(0.2 * length_s, 0.8 * length_s), (-_AROUND_S, length_s + _AROUND_S)]
        for channel in channels:
            parts = (channel.read(*(max(0, round((onset_s + s) * channel.rate_hz)) for s in span)) for span in spans_s)
            inner, around = (part[np.isfinite(part)] for part in parts)
            if len(inner) > 1 and around.std() > 0:
                shares[row] = inner.std() / around.std()
                break
    return shares
