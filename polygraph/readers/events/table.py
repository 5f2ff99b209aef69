"""One reader for every list of events that is a table."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from polygraph.errors import InputError
from polygraph.readers.events.cells import Sheet, roles_in
from polygraph.readers.events.columns import Section, find_sections
from polygraph.readers.events.names import (
    LEFT_OUT,
    UNKNOWN,
    edge_of,
    event_said,
    event_type,
    is_arousal,
    is_cause,
    is_consequence,
    is_event,
    is_known,
    stated_length_s,
)
from polygraph.readers.events.times import EPOCH_S, is_time, is_value, read_durations, read_times, says_elapsed
from polygraph.readers.listing import Listing, lengths_between
from polygraph.readers.recordings.clock_changes import HOUR_S
from polygraph.readers.recordings.resmed import SHORTEST_EVENT_S
from polygraph.readers.text.clock import Stamps
from polygraph.readers.text.decoding import printable
from polygraph.readers.text.numerals import is_missing
from polygraph.recording import Floats

_TOTALS = re.compile(r"(?:total|sum|gesamt|mean|average)", re.IGNORECASE)


def event_listings(sheets: list[Sheet]) -> list[Listing]:
    """Return the events and arousals of each table. Rows outside them that look like an event are counted."""
    sections, aside = find_sections(sheets)
    judged = [(section, _lacks(section)) for section in sections]
    if all(lacks for _, lacks in judged):
        missing = min((lacks for _, lacks in judged), key=len, default="onset_s or duration_s or type")
        raise InputError(
            f"{sheets[0].where}: not a list of events: it has no column for {missing}. "
            "The headings should be onset_s, duration_s and type"
        )
    aside += [row for section, lacks in judged if lacks for row in section.rows.values()]
    strays = [""] * sum(any(map(is_time, row)) and any(map(is_event, row)) for row in aside)
    return [*(_events(section) for section, lacks in judged if not lacks), replace(Listing.of([]), unread=strays)]


def within_epochs(texts: Iterable[str], onsets_s: Iterable[float], epoch_s: float) -> Listing:
    """Share each epoch among the events whose codes it lists, as in 'H H OA'."""
    rows = []
    for text, onset_s in zip(texts, onsets_s, strict=True):
        parts = [part.strip() for part in re.split("[,;]" if re.search("[a-z]{4}", text) else "[,; ]", text)]
        events = [part for part in parts if is_event(part)]
        rows += [(name, onset_s + epoch_s * at / len(events), epoch_s / len(events)) for at, name in enumerate(events)]
        rows += [(part, onset_s, epoch_s) for part in parts if part and not (is_event(part) or is_arousal(part))]
    return replace(Listing.of(rows), untimed_within_s=epoch_s)


def _lacks(section: Section) -> str:
    roles = section.roles.keys()
    names = row_names(section) if {"type", "note"} & roles else None
    in_names = names is not None and any(
        stated_length_s(name) or (is_event(name) and edge_of(name)) for name in set(names)
    )
    needs = {
        "onset_s": {"onset", "epoch"} & roles,
        "duration_s": {"duration", "end"} & roles or in_names or ("epoch" in roles and "onset" not in roles),
        "type": names is not None,
    }
    return " or ".join(name for name, found in needs.items() if not found)


def naming_columns(section: Section) -> list[int]:
    return section.roles.get("type", []) + section.roles.get("note", [])


def row_names(section: Section) -> pd.Series:
    """Name each row by the column that names the most events. Another may name its event, or add the cause."""
    columns = [section.cells(column) for column in naming_columns(section)]
    tests = (event_said, is_event, is_known)
    main = max(range(len(columns)), key=lambda at: [count_cells(columns[at], fits) for fits in tests])
    return pd.Series([_name(cells, main) for cells in zip(*columns, strict=True)], columns[0].index, object)


@lru_cache(maxsize=1024)
def _name(cells: tuple[str, ...], main: int) -> str:
    """An arousal in a column before the event's says that the row is about that event, as 'Arousal (Apnea)' does."""
    said = next((at for at in (main, *range(len(cells))) if event_said(cells[at])), None)
    if said is None:
        known = (cell for cell in cells if is_event(cell) or is_consequence(cell))
        return cells[main] if is_known(cells[main]) else next(known, cells[main] or max(cells))
    about = [cell for cell in cells[:said] if is_consequence(cell)]
    return " ".join([*about[:1], cells[said], *filter(is_cause, cells)])


def count_cells(cells: pd.Series, fits: Callable[[str], object]) -> int:
    return sum(count for cell, count in cells.value_counts().items() if fits(str(cell)))


def _events(section: Section) -> Listing:
    names, onset = row_names(section), section.first("onset")
    starts = section.cells(section.roles["epoch"][0] if onset is None else onset)
    timed = starts.map(is_value).astype(bool)
    if onset is None and "duration" not in section.roles:
        return within_epochs(names[timed], _epoch_onsets(section, names.index[timed]), EPOCH_S)
    for line in names.index[timed & names.eq("")]:
        if all(is_value(cell) or not cell for cell in section.rows[line]) and sum(map(bool, section.rows[line])) > 1:
            raise InputError(f"{section.where}: line {line}: the event has no type")
    types = names.map(lambda name: event_type(name).type)
    needed = names.map(lambda name: is_event(name) or event_type(name).type == LEFT_OUT).astype(bool)
    # A line of text under the table can say 'apnea' too.
    needed &= np.array([is_it and any(map(is_value, section.rows[line])) for line, is_it in needed.items()], bool)
    kept = needed | (timed & names.map(lambda name: bool(is_arousal(name) or event_said(name))).astype(bool))
    unread = [
        printable(names[line]) if timed[line] else ""
        for line in names.index[~kept & (types.eq(UNKNOWN) | names.map(is_event).astype(bool))]
        if timed[line] or _could_be_an_entry(section.rows[line])
    ]
    listing = timed_listing(section, names[kept])
    if (negative := listing.durations_s < 0).any():
        raise InputError(f"{section.where}: line {names.index[kept][negative][0]}: the event ends before it starts")
    notes = any(count_cells(section.cells(column), is_known) for column in section.roles.get("note", []))
    return replace(listing, unread=unread, free_text=notes or any(map(stated_length_s, set(names))))


def _could_be_an_entry(row: list[str]) -> bool:
    """Tell a row that is damaged from a total or a remark."""
    filled = [cell for cell in row if cell]
    return not _TOTALS.match(filled[0]) and any(event_said(cell) or is_time(cell) for cell in filled)


def timed_listing(section: Section, names: pd.Series) -> Listing:
    """Read the times of the rows that ``names`` has."""
    if names.empty:
        return Listing.of([])
    lines, onset, date = names.index, section.first("onset"), section.first("date")
    dates = None if date is None else section.cells(date)[lines]
    if onset is None:
        onsets: Floats | Stamps = _epoch_onsets(section, lines)
        elapsed = False
    else:
        column = section.column(onset, lines)
        onsets, elapsed = read_times(column, dates), says_elapsed(column)
    lengths_s = np.full(len(lines), np.nan)
    if (duration := section.first("duration")) is not None:
        lengths_s = read_durations(section.column(duration, lines))
    if (end := section.first("end")) is not None and np.isnan(lengths_s).any():
        lengths_s = np.where(np.isnan(lengths_s), _until_ends(section, end, lines, onsets), lengths_s)
    if isinstance(onsets, Stamps) and "duration_before" in roles_in(section.headings):
        lengths_s = np.where(lengths_s == 0, SHORTEST_EVENT_S, lengths_s)
        onsets = replace(onsets, of_day_s=onsets.of_day_s - np.nan_to_num(lengths_s))
    texts = [printable(name) for name in names]
    epoch_s = EPOCH_S if onset is None else None
    return Listing(texts, onsets, lengths_s, elapsed=elapsed, warnings=tuple(section.warnings), epoch_s=epoch_s)


def _until_ends(section: Section, end: int, lines: pd.Index, onsets: Floats | Stamps) -> Floats:
    """Return the lengths that a column of ends gives. In luna's lists '+30' is a length, and dots are no end."""
    column = section.column(end, lines)
    lengths_s, added = np.full(len(lines), np.nan), column.cells.str.startswith("+").to_numpy(bool)
    lengths_s[added] = read_durations(replace(column, cells=column.cells[added].str[1:]))
    given = ~added & np.array([not is_missing(cell) and bool(cell.strip(".")) for cell in column.cells], bool)
    if not given.any():
        return lengths_s
    ends = read_times(replace(column, cells=column.cells[given]))
    if isinstance(onsets, Stamps) and isinstance(ends, Stamps):
        between_s = lengths_between(replace(onsets, of_day_s=onsets.of_day_s[given]), ends)
        # An event that ends nearly an hour before it starts has seen the clock go back.
        lengths_s[given] = np.where(between_s < -0.8 * HOUR_S, between_s + HOUR_S, between_s)
    elif isinstance(onsets, Stamps) or isinstance(ends, Stamps):
        raise InputError(f"{section.where}: give the starts and ends both in seconds, or both in clock time")
    else:
        lengths_s[given] = ends - onsets[given]
    return lengths_s


def _epoch_onsets(section: Section, lines: pd.Index) -> Floats:
    """Epochs count from 1, unless one is numbered 0."""
    epoch = section.roles["epoch"][0]
    numbers = replace(section.column(epoch, lines), unit="").numbers()
    return EPOCH_S * (numbers - (0 if section.cells(epoch).eq("0").any() else 1))
