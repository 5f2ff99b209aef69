"""One reader for every hypnogram that is a table, or a bare column of stages."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from polygraph.readers.events.cells import Rows, Sheet
from polygraph.readers.events.columns import Section, find_sections
from polygraph.readers.events.names import is_arousal, is_code, is_known, position_of, stage_of
from polygraph.readers.events.table import count_cells, naming_columns, row_names, timed_listing
from polygraph.readers.events.times import EPOCH_S, is_value, read_durations
from polygraph.readers.listing import Listing

_NEARLY_ALL = 0.8


def stage_listings(sheets: list[Sheet], codes: Mapping[str, str]) -> list[Listing]:
    """Return the stages, arousals and positions of each table. ``codes`` gives the stages of the user's own names."""
    sheets = [sheet._replace(rows=_spelt_out(sheet.rows, codes)) for sheet in sheets]
    if bare := next(filter(None, (_bare_stages(sheet.rows) for sheet in sheets)), None):
        return [by_epoch(bare)]
    return [listing for section in find_sections(sheets)[0] for listing in _listings(section)]


def by_epoch(names: list[str], epoch_s: float = EPOCH_S) -> Listing:
    """Return stages that follow each other from the start of the recording."""
    onsets_s = np.arange(len(names), dtype=np.float64) * epoch_s
    return Listing(names, onsets_s, np.full(len(names), epoch_s), only_stages=True, epoch_s=epoch_s)


def _spelt_out(rows: Rows, codes: Mapping[str, str]) -> Rows:
    """Write the stages in place of codes that no column would be known by: words, and numbers of several digits."""
    codes = {code: stage for code, stage in codes.items() if not (len(code) == 1 and code.isdecimal())}
    found = Counter(column for row in rows.values() for column, cell in enumerate(row) if cell in codes)
    columns = {column for column, count in found.items() if 5 * count > len(rows)}
    return {n: [codes.get(c, c) if at in columns else c for at, c in enumerate(row)] for n, row in rows.items()}


def _bare_stages(rows: Rows) -> list[str]:
    """Return the stages of a file that is one column of them, or one row, below any title."""
    filled = [[" ".join(row)] if row[0].lower() == "stage" else list(filter(None, row)) for row in rows.values()]
    cells = filled[0] if len(filled) == 1 else [row[0] for row in filled if len(row) == 1]
    cells = cells[0].split() if len(cells) == 1 else cells
    fits = [is_code(cell) or stage_of(cell, among_stages=True) is not None for cell in cells]
    if 2 * sum(fits) <= max(len(cells), len(filled)):
        return []
    return cells[fits.index(True) : len(fits) - fits[::-1].index(True)]


def _listings(section: Section) -> Iterator[Listing]:
    """Take the stages from the rows that name one or, if none does, from a column that gives each row's."""
    coded = [column for column in naming_columns(section) if set(map(is_code, section.filled(column))) == {True}]
    column = next(iter(section.roles.get("stage", coded)), None)
    timing = section.first("onset") if "onset" in section.roles else section.first("epoch")
    if timing is None:
        if column is not None or (column := _naming_stages(section, None)) is not None:
            yield _untimed(section, section.cells(column))
        return
    timed = set(_where(section.cells(timing), is_value).index)
    untimed = [row for line, row in section.rows.items() if line not in timed and any(map(stage_of, row))]
    yield replace(Listing.of([]), unread=[""] * len(untimed))
    section = replace(section, rows={line: row for line, row in section.rows.items() if line in timed})
    if (naming := _naming_stages(section, column)) is not None:
        yield _named(section, section.cells(naming))
    else:
        if naming_columns(section):
            yield timed_listing(section, _where(row_names(section), _is_beside))
        if column is not None and not _lists_events(section):
            stages = timed_listing(
                _marks_only(section) if naming_columns(section) and not coded else section, section.cells(column)
            )
            yield replace(stages, only_stages=True)
    if (position := section.first("position")) is not None:
        yield timed_listing(_marks_only(section), _where(section.cells(position), position_of))


def _naming_stages(section: Section, coded: int | None) -> int | None:
    """Return the column in which rows are named as stages. One of nothing else may only give each event's stage."""
    named = {column: section.cells(column).map(stage_of) for column in naming_columns(section)}
    counts = {column: stages.count() for column, stages in named.items() if stages.count()}
    if coded is not None or len(counts) > 1:  # then a mark such as 'R', among others, is not a stage
        counts = {c: n for c, n in counts.items() if named[c].nunique() > 1 or c == coded or n == len(section.rows)}
    columns = sorted(counts, key=lambda column: counts[column] == len(section.rows))
    return None if not columns or (counts[columns[0]] == len(section.rows) and _lists_events(section)) else columns[0]


def _named(section: Section, names: pd.Series) -> Listing:
    if count_cells(names, stage_of) > _NEARLY_ALL * len(names) and not count_cells(names, _is_no_stage):
        return replace(timed_listing(section, names), only_stages=True)
    return timed_listing(section, _where(names, lambda name: stage_of(name) or is_code(name) or _is_beside(name)))


def _untimed(section: Section, names: pd.Series) -> Listing:
    if (duration := section.first("duration")) is None:
        return by_epoch(names.tolist())
    lengths_s = np.nan_to_num(read_durations(section.column(duration, names.index)))
    # Visbrain heads each stage's end 'Duration'.
    ends_s = lengths_s if len(lengths_s) > 4 and (np.diff(lengths_s) > 0).all() else lengths_s.cumsum()
    return Listing(names.tolist(), np.append(0, ends_s[:-1]), np.diff(ends_s, prepend=0), only_stages=True)


def _lists_events(section: Section) -> bool:
    """Say whether the rows are events, each with the stage that it lies in, and not epochs."""
    if "onset" not in section.roles or not {"duration", "end"} & section.roles.keys():
        return False
    return any(
        2 * count_cells(section.cells(column), _is_no_stage) > len(section.rows) for column in naming_columns(section)
    )


def _marks_only(section: Section) -> Section:
    """Return the table without its lengths, which are those of something else in the row."""
    return replace(section, roles=section.roles | {"duration": [], "end": []})


def _where(cells: pd.Series, fits: Callable[[str], object]) -> pd.Series:
    return cells[np.array([bool(fits(cell)) for cell in cells], bool)]


def _is_no_stage(name: str) -> bool:
    return is_known(name) and stage_of(name, among_stages=True) is None


def _is_beside(name: str) -> bool:
    return is_arousal(name) or position_of(name) is not None
