"""Finding the tables among a file's rows, and which of their columns holds what."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from polygraph.errors import InputError
from polygraph.readers.events.cells import Rows, Sheet, heading_role, roles_in
from polygraph.readers.events.names import is_code, is_known, stage_of, stated_length_s
from polygraph.readers.events.times import EPOCH_S, Column, is_time, is_value
from polygraph.readers.limits import MAX_COLUMNS
from polygraph.readers.text.clock import is_date
from polygraph.readers.text.decoding import printable
from polygraph.readers.text.numerals import decimal_mark, is_missing, is_number
from polygraph.readers.text.units import seconds_per, split_unit

_SAMPLE_ROWS = 300
_UNIT = re.compile(r"\[.*\]|\(.*\)|.*h:mm.*|[-=_* ]*")
_LONGEST_S = 600


@dataclass
class Section:
    """The rows under one row of headings. ``roles`` lists the columns for each thing, the best first."""

    headings: list[str]
    rows: Rows
    delimiter: str
    where: object
    units: list[str] = field(default_factory=list)
    roles: dict[str, list[int]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def cells(self, column: int) -> pd.Series:
        return pd.Series([_cell(row, column) for row in self.rows.values()], list(self.rows), object)

    def column(self, column: int, lines: pd.Index) -> Column:
        heading = _cell(self.headings, column)
        unit = _cell(self.units, column).strip("[]() -") or split_unit(heading)[1]
        name = printable(heading) or f"Column {column + 1}"
        return Column(self.cells(column)[lines], name, unit, self._mark, self.delimiter, self.where)

    def first(self, role: str) -> int | None:
        return next(iter(self.roles.get(role, ())), None)

    def filled(self, column: int) -> list[str]:
        """Return some of a column's cells that are not empty."""
        return [cell for row in self.sample if not is_missing(cell := _cell(row, column))]

    @cached_property
    def _mark(self) -> str | None:
        marked = (cell for row in self.sample for cell in row if "." in cell or "," in cell)
        return "." if self.delimiter == "." else decimal_mark(marked)

    @cached_property
    def sample(self) -> list[list[str]]:
        rows = list(self.rows.values())
        return rows[:: 1 + len(rows) // _SAMPLE_ROWS]


def find_sections(sheets: list[Sheet]) -> tuple[list[Section], list[list[str]]]:
    """Return the tables, and the rows outside them. Only where no headings are known is a table sought without."""
    parts = [_headed(sheet) for sheet in sheets]
    found = [_with_roles(section) for sections, _ in parts for section in sections]
    if not any(section.rows and {"onset", "epoch", "stage"} & section.roles.keys() for section in found):
        for sheet in sorted(sheets, key=lambda sheet: -len(sheet.rows)):
            if bare := _unheaded(*sheet):
                rest = (
                    row for each in sheets for n, row in each.rows.items() if each is not sheet or n not in bare.rows
                )
                return [_with_roles(bare)], list(rest)
    return found, [row for _, title in parts for row in title]


def _headed(sheet: Sheet) -> tuple[list[Section], list[list[str]]]:
    """Return the tables under known headings, and the title above them. Tables with the same headings are one."""
    if max(map(len, sheet.rows.values()), default=0) > MAX_COLUMNS:
        raise InputError(f"{sheet.where}: holds more than the limit of {MAX_COLUMNS} columns")
    sections: dict[tuple[str, ...], Section] = {}
    title: list[list[str]] = []
    section: Section | None = None
    for number, row in sheet.rows.items():
        roles, filled = roles_in(row), [cell for cell in row if cell]
        starts_anew = section is not None and number - 1 not in sheet.rows and len(filled) > 1
        new_table = roles and starts_anew and not any(is_known(cell) and not heading_role(cell) for cell in filled)
        # In a bare column of stages, a row of dashes is an epoch too.
        only_stages = section and section.rows and sum(map(bool, section.headings)) == 1
        if len(roles) > 1 or new_table or (roles == {"stage"} and not section):
            section = sections.setdefault(tuple(filled), Section(row, {}, sheet.delimiter, sheet.where))
        elif not section:
            title.append(row)
        elif all(_UNIT.fullmatch(cell) or seconds_per(cell) for cell in filled) and not only_stages:
            section.units = section.units if section.rows else row
        else:
            # Some programs line their columns up with more tabs.
            padded = any(row[len(section.headings) :]) and len(filled) == len(section.headings)
            section.rows[number] = filled if padded else row
    return list(sections.values()), title


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _unheaded(rows: Rows, delimiter: str, where: object) -> Section | None:
    """Take the rows from the first that has a value and a known name. The row above may hold unknown headings."""
    numbers = list(rows)
    named = [at for at, number in enumerate(numbers) if _is_entry(rows[number])]
    if not named:
        return None
    shape = _shape(rows[numbers[named[len(named) // 2]]])
    first = next((at for at, number in enumerate(numbers) if _shape(rows[number]) == shape), named[0])
    while first - 1 in named and any(map(stage_of, rows[numbers[first - 1]])):  # 'W' among numbers
        first -= 1
    above = rows[numbers[first - 1]] if first else []
    is_headings = sum(map(bool, above)) > 1 and not any(map(is_value, above))
    return Section(above if is_headings else [], {n: rows[n] for n in numbers[first:]}, delimiter, where)


def _is_entry(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    named = any(is_code(cell) or is_known(cell) for cell in filled)
    return named and len(filled) > 1 and any(map(is_value, filled))


def _shape(row: list[str]) -> tuple[int, bool] | None:
    """Return where a row has its first value, and whether it has a time."""
    valued = [column for column, cell in enumerate(row) if is_value(cell)]
    return (valued[0], any(map(is_time, row))) if valued and sum(map(bool, row)) > 1 else None


def _with_roles(section: Section) -> Section:
    ranked = sorted(
        (found[1], at, found[0]) for at, cell in enumerate(section.headings) if (found := heading_role(cell))
    )
    for _, column, role in ranked:
        if role in ("onset", "end", "duration", "type") and section.headings.count(section.headings[column]) > 1:
            raise InputError(f"{section.where}: two columns are headed '{printable(section.headings[column])}'")
        section.roles.setdefault(role.removesuffix("_before"), []).append(column)
    for role in ("onset", "end", "duration"):  # a column that is empty, or all dates, gives way to the next
        columns = section.roles.get(role, [])
        columns.sort(key=lambda column: not any(is_time(cell) or is_number(cell) for cell in section.filled(column)))
    if section.rows:
        section.roles |= dict(_by_content(section))
    return section


def _by_content(section: Section) -> Iterator[tuple[str, list[int]]]:
    """Yield the columns that no known heading names."""
    roles, taken = section.roles, {column for columns in section.roles.values() for column in columns}
    width = max(map(len, section.rows.values()))
    free = {column: cells for column in range(width) if column not in taken and (cells := section.filled(column))}
    dates = [column for column, cells in free.items() if _mostly(is_date, cells) and _is_date(column, cells, free)]
    times = [column for column, cells in free.items() if column not in dates and _mostly(is_time, cells)]
    numbers = [column for column, cells in free.items() if _mostly(is_number, cells)]
    texts = [column for column in free if column not in dates + times + numbers]
    if "date" not in roles and (dated := [c for c in dates if c + 1 in times + roles.get("onset", [])]):
        yield "date", dated
    if not {"type", "note"} & roles.keys():
        coded = [c for c in reversed(free) if _is_coded(free[c])]
        if named := [c for c in texts if c not in coded and any(is_known(cell) for cell in free[c])]:
            yield "note", named
        if coded and "stage" not in roles and all(2 * len(free[c]) <= len(section.sample) for c in named):
            yield "stage", [stage := max(coded, key=lambda c: min(len(set(free[c])), 3))]  # and not a flag beside it
            numbers = [column for column in numbers if column != stage]
    stride = 1 + len(section.rows) // _SAMPLE_ROWS
    epochs = [c for c in numbers if _counts_up(free[c], (EPOCH_S / 2 if times or len(numbers) == 1 else 1) * stride)]
    numbers = [column for column in numbers if column not in epochs]
    onset = section.first("onset")
    if onset is None and "epoch" not in roles:
        if times or (
            numbers and not taken and (_rises(free[numbers[0]]) or not (epochs or _is_coded(free[numbers[0]])))
        ):
            yield "onset", [onset := (times or numbers).pop(0)]
        elif epochs:
            yield "epoch", epochs
    in_names = any(stated_length_s(cell) for column in texts for cell in free[column])
    if onset is not None and not {"duration", "end"} & roles.keys() and not in_names:
        yield from _length_column(section, onset, times, numbers, headed=bool(taken))


def _length_column(
    section: Section, onset: int, times: list[int], numbers: list[int], *, headed: bool
) -> Iterator[tuple[str, list[int]]]:
    """Take the one column whose unit is of time or, under no known heading at all, the one that could be a length."""
    stated = [column for column in numbers if seconds_per(split_unit(_cell(section.headings, column))[1])]
    later = [column for column in times if column > onset] or [column for column in numbers if column > onset]
    for column in (candidates := stated or ([] if headed else later))[:1]:
        is_end = _follows(section, onset, column)
        if len(candidates) == 1 or is_end:
            if not stated:
                section.warnings.append(
                    f"The list's headings are missing or not known. Column {onset + 1} was read as the start, "
                    f"and column {column + 1} as the {'end' if is_end else 'duration'}."
                )
            yield "end" if is_end else "duration", [column]


def _follows(section: Section, onset: int, column: int) -> bool:
    """Say whether a column holds ends: times of day that are not lengths, or numbers a little above the onsets."""
    pairs = [(_cell(row, onset), _cell(row, column)) for row in section.sample]
    if _mostly(is_time, section.filled(column)):
        return not all(re.match(r"0?0:(?:0\d:|\d\d(?![:\d]))", end) for _, end in pairs)
    both = [[_rough(cell) for cell in pair] for pair in pairs if all(map(is_number, pair))]
    lengths = np.diff(np.array(both).reshape(-1, 2))
    return bool(len(both) and (lengths >= 0).all() and np.median(lengths) < _LONGEST_S)


def _is_date(column: int, cells: list[str], free: dict[int, list[str]]) -> bool:
    """'04.03.24' is a time too, but a date hardly changes from row to row, and its time stands after it."""
    return not _mostly(is_time, cells) or (len(set(cells)) <= 3 and _mostly(is_time, free.get(column + 1, [])))


def _is_coded(cells: list[str]) -> bool:
    known = all(is_code(cell) or stage_of(cell, among_stages=True) for cell in cells)
    return known and any(map(is_code, cells)) and max(map(_rough, cells)) < 10


def _counts_up(cells: list[str], largest_step: float) -> bool:
    """Say whether these are the numbers of epochs: whole, in order, and closer than the seconds of epochs are."""
    if not all(cell.isdecimal() for cell in cells):
        return False
    steps = np.diff([_rough(cell) for cell in cells])
    return bool(len(steps) and (steps >= 0).all() and steps.any() and np.median(steps) <= largest_step)


def _rises(cells: list[str]) -> bool:
    steps = np.diff([_rough(cell) for cell in cells])
    return bool(4 * np.count_nonzero(steps > 0) >= 3 * len(steps))


def _rough(cell: str) -> float:
    match = re.search(r"-?\d+(?:\.\d+)?", cell.replace(",", "."))
    return float(match[0]) if match else 0.0


def _mostly(fits: Callable[[str], bool], cells: list[str]) -> bool:
    return 2 * sum(map(fits, cells)) > len(cells)
