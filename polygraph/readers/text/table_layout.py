"""Finding, from its first lines, how a text table is laid out: delimiter, title, headings, units and decimal mark."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache

from polygraph.errors import InputError
from polygraph.readers.limits import MAX_COLUMNS
from polygraph.readers.text.clock import is_date, is_stamp
from polygraph.readers.text.decoding import printable
from polygraph.readers.text.numerals import decimal_mark, is_missing, is_number
from polygraph.readers.text.units import quantity, split_unit

SPACES, ONE_COLUMN = " ", "\x1f"
NUMBER, STAMP, DATE, TEXT = "number", "stamp", "date", "text"
COMMENT = r"[ \t]*(?:#(?!N/A|NV|[A-Z/0]+[!?])|//|%(?![,;|\t]|S[pa]O2))"
_DELIMITERS = ("\t", ";", "|", ",", ONE_COLUMN, SPACES)
_VALUES = (NUMBER, STAMP, DATE)
# A line such as 'Patient: ...' above the data must not become a channel's label.
_ABOUT_THE_FILE = re.compile(
    r"(?:patient|subject|(?:patient |last |first |sur)?name|nom|nombre)\W*$|[^(\[]*:(?: |$)", re.I
)

Rows = dict[int, list[str]]


@dataclass(frozen=True)
class Layout:
    """Lines count from 1, and data may stand after line ``last_heading``. A column without a heading has ``""``."""

    delimiter: str
    headings: tuple[str, ...]
    units: tuple[str, ...]
    kinds: tuple[str, ...]
    heading_lines: tuple[int, ...]
    last_heading: int
    mark: str | None
    sample: tuple[list[str], ...]


def find_layout(lines: dict[int, str], where: object) -> Layout:
    """``lines`` are a table's first lines that are not blank, by their number."""
    delimiter = _delimiter(lines)
    layout = _layout(lines, delimiter, where)
    if delimiter == "," and _split_decimals(layout):
        if not any(layout.headings):
            raise InputError(f"{where}: this could be two columns, or one with decimal commas; add a row of headings")
        return _layout(lines, ONE_COLUMN, where)
    return layout


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> str | None:
    if is_missing(cell):
        return None
    return NUMBER if is_number(cell) else STAMP if is_stamp(cell) else DATE if is_date(cell) else TEXT


def _delimiter(lines: dict[int, str]) -> str:
    """Return the delimiter that leaves the most digits in cells that are numbers or times."""
    if stated := re.match(r'"?sep=(.)', next(iter(lines.values())), re.IGNORECASE):
        return stated[1] if stated[1].isascii() and stated[1] != '"' else ","
    last = [line for line in lines.values() if not re.match(COMMENT, line)][-30:]

    def score(delimiter: str) -> tuple[int, bool]:
        rows = [split(line, delimiter) for line in last]
        digits = [sum(sum(map(str.isdigit, cell)) for cell in row if kind_of(cell) in _VALUES) for row in rows]
        telling = [row for row, count in zip(rows, digits, strict=True) if count] or rows[-1:]
        used = delimiter == ONE_COLUMN or 2 * sum(len(row) > 1 for row in telling) > len(telling)
        return (sum(digits), True) if used else (0, False)

    return max(_DELIMITERS, key=score)


def _layout(lines: dict[int, str], delimiter: str, where: object) -> Layout:
    comments = {number for number, line in lines.items() if re.match(COMMENT, line)}
    rows = {n: split(line.lstrip("#/% ") if n in comments else line, delimiter) for n, line in lines.items()}
    rows = {number: row for number, row in rows.items() if any(row)}
    if max(map(len, rows.values()), default=0) > MAX_COLUMNS:
        raise InputError(f"{where}: holds more than the limit of {MAX_COLUMNS} columns; give each signal one column")
    body = {number: row for number, row in rows.items() if number not in comments}
    if not body:
        raise InputError(f"{where}: the file holds no data")
    kinds = _kinds(body)
    first = _first_data_line(body, kinds)
    above = {number: row for number, row in rows.items() if number < first and _could_be_headings(row, kinds)}
    remarks = {n for n in comments & above.keys() if not _fits(above[n], body.get(first, []), delimiter)}
    heading_lines = _heading_lines({n: above[n] for n in sorted(above.keys() - comments or above.keys() - remarks)})
    last_heading = max(heading_lines, default=first - 1)
    sample = [row for number, row in body.items() if number > last_heading]
    named = [rows[number] for number in heading_lines]
    if delimiter == SPACES and named:
        named[0] = _with_units_attached(named[0])
    width = max(map(len, [*named, *sample]), default=0)
    headings, units = ([printable(cell) for cell in _padded(row, width)] for row in [*named, [], []][:2])
    sample = [_padded(row, width) for row in sample]
    kinds = {column: kind for column, kind in kinds.items() if column < width}
    mark = decimal_mark(row[column] for row in sample for column, kind in kinds.items() if kind == NUMBER)
    return Layout(
        delimiter=delimiter,
        headings=tuple(headings),
        units=tuple(unit.strip("[]() -") or split_unit(name)[1] for name, unit in zip(headings, units, strict=True)),
        kinds=tuple(kinds.get(column, TEXT) for column in range(width)),
        heading_lines=heading_lines,
        last_heading=last_heading,
        mark=mark,
        sample=tuple(sample),
    )


def _fits(comment: list[str], row: list[str], delimiter: str) -> bool:
    """A comment holds the headings only if it has a short one for each column."""
    cells = list(filter(None, _with_units_attached(comment) if delimiter == SPACES else comment))
    return sum(map(bool, row)) <= len(cells) <= len(row) and all(len(cell.split()) <= 4 for cell in cells)


def _padded(row: list[str], width: int) -> list[str]:
    return row + [""] * (width - len(row))


def _with_units_attached(headings: list[str]) -> list[str]:
    return re.split(r"\0(?![(\[])", "\0".join(headings))


def _kinds(rows: Rows) -> dict[int, str]:
    """Return the columns that hold numbers, times or dates, judged on the later rows, which are past any title."""
    with_values = [row for row in rows.values() if any(kind_of(cell) in _VALUES for cell in row)]
    counts: dict[int, Counter[str]] = {}
    for row in with_values[len(with_values) // 2 :]:
        for column, kind in enumerate(map(kind_of, row)):
            if kind:
                counts.setdefault(column, Counter())[kind] += 1
    commonest = {column: max((*_VALUES, TEXT), key=count.__getitem__) for column, count in counts.items()}
    return {column: kind for column, kind in commonest.items() if kind != TEXT}


def _first_data_line(rows: Rows, kinds: dict[int, str]) -> int:
    headed, unbroken = False, None
    for number, row in rows.items():
        found = [(kind_of(row[column]), kind) for column, kind in kinds.items() if column < len(row)]
        fitting = sum(own == kind for own, kind in found)
        clashes = any(own not in (None, kind) for own, kind in found)
        could_be_headings = _could_be_headings(row, kinds)
        # Data may begin with missing values.
        unbroken = None if clashes or could_be_headings or len(found) < len(kinds) else unbroken or number
        if fitting and not clashes and (headed or fitting == len(kinds)):
            return unbroken or number
        headed = headed or (len(row) > 2 and could_be_headings)
    return max(rows) + 1


def _could_be_headings(row: list[str], kinds: dict[int, str]) -> bool:
    filled = [cell for cell in row if cell]
    if row[0].lower().startswith("sep=") or (len(filled) <= 2 and _ABOUT_THE_FILE.match(filled[0])):
        return False
    if all(re.fullmatch("#.*[!?]", cell) or (is_missing(cell) and cell != "-") for cell in filled):
        return False
    found = [kind_of(row[column]) for column in kinds if column < len(row)]
    if any(kind in _VALUES for kind in found):
        return False
    return len(filled) > 1 or len(kinds) <= 1 or len(row) == 1 or len(kinds) == 2 == len(row)


def _heading_lines(candidates: Rows) -> tuple[int, ...]:
    """Return the line of the headings, and that of the units if there is one."""
    filled = {number: sum(map(bool, row)) for number, row in candidates.items()}
    units = [number for number in list(candidates)[1:] if _is_units(candidates[number])][-1:]
    names = [number for number in candidates if not units or number < units[0]]
    if not names:
        return ()
    wide = [number for number in names if 2 * filled[number] > max(filled[other] for other in names)]
    return (wide[-1], *units)


def _is_units(row: list[str]) -> bool:
    cells = [cell for cell in row if cell.strip("-")]
    known = sum(bool(quantity(cell) or re.fullmatch(r"\[.*\]|\(.*\)|.*h:mm.*|units?:?", cell, re.I)) for cell in cells)
    return 2 * known >= len(cells)


def _split_decimals(layout: Layout) -> bool:
    """Say whether the commas could all be decimal marks of a single column."""
    if len(layout.headings) != 2 or (layout.headings[1] and not quantity(layout.headings[1])):
        return False
    joined = [",".join(row).rstrip(",") for row in layout.sample]
    return any("," in cell for cell in joined) and all(is_missing(cell) or is_number(cell) for cell in joined)
