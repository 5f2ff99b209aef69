"""A list of events or stages as a file gives it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from polygraph.readers.text.clock import DAY_S, Stamps
from polygraph.recording import Floats


@dataclass(frozen=True)
class Listing:
    """``onsets`` are times as written, or seconds from ``start`` or, without one, from the recording's start.

    ``clock_times`` rules out that a time such as 01:10:00 is elapsed, and ``elapsed`` says that it is. ``free_text``
    names are never quoted, since a note can name the patient. ``unread`` has the name of each row that was not
    understood. In a list of ``only_stages`` a number is a stage too. One that only counts its epochs is laid out with
    their usual length, ``epoch_s``. ``untimed_within_s`` is set where a list only gives the epoch of each event.
    """

    names: Sequence[str]
    onsets: Floats | Stamps
    durations_s: Floats
    start: datetime | None = None
    clock_times: bool = False
    free_text: bool = False
    warnings: tuple[str, ...] = ()
    elapsed: bool = False
    unread: Sequence[str] = ()
    only_stages: bool = False
    epoch_s: float | None = None
    untimed_within_s: float | None = None
    has_offset: bool = False  # the file says that it does not begin with the recording, but not plainly where

    @classmethod
    def of(cls, rows: Sequence[tuple[str, float, float]]) -> "Listing":
        """Take rows of name, onset and duration."""
        return cls([row[0] for row in rows], np.array([row[1] for row in rows]), np.array([row[2] for row in rows]))


def lengths_between(onsets: Stamps, ends: Stamps) -> Floats:
    """Return the seconds from each onset to its end, across midnight too."""
    return (ends.of_day_s - onsets.of_day_s + 3600) % DAY_S - 3600
