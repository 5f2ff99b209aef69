"""The times that a hypnogram leaves open: the length of epochs that are only counted, and when the first begins."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from polygraph.errors import InputError
from polygraph.readers.events.placing import by_time_of_day
from polygraph.readers.events.times import EPOCH_S
from polygraph.readers.listing import Listing
from polygraph.readers.text.clock import DAY_S, UNKNOWN_DATE, Stamps, at, parse_stamps
from polygraph.recording import Recording

_EPOCHS_S = (30.0, 20.0, 15.0, 10.0, 5.0, 4.0, 2.0, 1.0, 60.0)
_STATED = re.compile(
    r'(?i)epoch[ _-]?(?:len|duration|size|sec)\w*(?: ?[(\[]s\w*[)\]])?[ "=:,;\t>]+([1-9]\d?)(?:\.0+)?(?![\d.]| ?m)'
    r"|\b([1-9]\d?)[ -]?s(?:ec\w*)?[ -]epoch"
)
_START = re.compile(r"(?im)^\W*start[ _]?(?:time)?\W+?(?:[\w ,./-]{6,20}\d[ ,t]+)?(\d+:\d\d:\d\d(?: ?[ap]m)?)")
MISFIT = 0.1  # of the recording's length


def stated_start(listing: Listing, recording: Recording, texts: list[str]) -> float | None:
    """Return the start that a title gives, if the epochs then lie within the recording."""
    stated = _START.search("\n".join(texts))
    if not stated or recording.start is None:
        return None
    of_day_s = parse_stamps(pd.Series([stated[1]], ["'Start'"]), "The hypnogram").of_day_s
    start_s = float(by_time_of_day(of_day_s, recording.start, recording.duration_s)[0])
    latest_s = recording.duration_s + EPOCH_S - np.max(np.asarray(listing.onsets))
    return start_s if -EPOCH_S <= start_s <= latest_s else None


def epoch_length(listing: Listing, span_s: float, texts: list[str], path: Path, warnings: list[str]) -> float:
    """Return the length that is stated, or the only one by which the epochs span ``span_s``, or else the usual one."""
    if stated := _STATED.search("\n".join(texts)):
        return float(stated[1] or stated[2])
    usual_s = listing.epoch_s or EPOCH_S
    count = np.max(np.asarray(listing.onsets)) / usual_s + 1
    spanning = (s for s in (usual_s, *_EPOCHS_S) if abs(count * s - span_s) <= max(EPOCH_S, 0.01 * span_s))
    if (epoch_s := next(spanning, None)) is None and abs(count * usual_s / span_s - 1) > MISFIT:
        for other_s in (s for s in _EPOCHS_S[:-1] if 1 - MISFIT < count * s / span_s < 1 + MISFIT / 2):
            raise InputError(
                f"{path}: its {count:.0f} epochs last {count * usual_s / 60:.0f} min at the usual {usual_s:g} s and "
                f"{count * other_s / 60:.0f} min at {other_s:g} s, and the recording {span_s / 60:.0f} min; give "
                f"--epoch {other_s:g} or --epoch {usual_s:g}, and --stages-start if they do not begin together"
            )
    if (epoch_s := epoch_s or usual_s) != EPOCH_S:
        warnings.append(f"The hypnogram's epochs were taken to last {epoch_s:g} s. If they do not, give --epoch.")
    return epoch_s


def at_epoch(listing: Listing, epoch_s: float, duration_s: float) -> Listing:
    """Give counted epochs their length. Whole times that are far too small for seconds count epochs too."""
    onsets, step = listing.onsets, listing.epoch_s
    if isinstance(onsets, Stamps) or not len(onsets):
        return listing
    if step is None:
        if not listing.only_stages or (onsets % 1).any() or onsets.max() * epoch_s > (1 + MISFIT) * duration_s:
            return listing
        onsets, step = onsets - (onsets[0] == 1), 1
    every_epoch = listing.only_stages and (np.diff(onsets) == step).all()
    lengths_s = np.full(len(onsets), epoch_s) if every_epoch else listing.durations_s
    return replace(listing, onsets=onsets * epoch_s / step, durations_s=lengths_s)


def from_start(listings: list[Listing], start_s: float, recording: Recording) -> tuple[list[Listing], Recording]:
    """Put the file's time zero at ``start_s`` or, if it is in clock time, its first stage."""
    moved, clocks_s = [], []
    for each in sorted(listings, key=lambda each: not each.only_stages):
        if isinstance(stamps := each.onsets, Stamps):
            clocks_s.append(0.0 if each.elapsed else stamps.of_day_s[0])
            moved.append(replace(each, onsets=replace(stamps, days=()), clock_times=True))
        else:
            moved.append(replace(each, onsets=stamps + start_s, start=None))
    return moved, replace(recording, start=at(UNKNOWN_DATE, (clocks_s[0] - start_s) % DAY_S)) if clocks_s else recording
