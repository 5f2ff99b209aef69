"""A list as rows of cells, whether it is delimited, set in columns, written as ``Key: value`` or a workbook."""

import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, time, timedelta
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from polygraph.errors import InputError
from polygraph.readers.events.names import is_known
from polygraph.readers.events.times import EPOCH_S, is_value
from polygraph.readers.limits import MAX_ANNOTATIONS, MAX_COLUMNS, MAX_EVENT_FILE_BYTES, check_size
from polygraph.readers.text.clock import MONTH
from polygraph.readers.text.decoding import data_file, printable, squeeze
from polygraph.readers.text.table_layout import COMMENT, ONE_COLUMN, SPACES, Rows, split
from polygraph.readers.text.units import split_unit

_HEADINGS = data_file("events/headings.toml")
_ROLES = {squeeze(name): (role, rank) for role, names in _HEADINGS.items() for rank, name in enumerate(names)}
_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_SAMPLE_LINES = 150
_KEYED = re.compile(r"([^\W\d][^:=]{0,40}?)\s*[:=]\s*(.*)")
_BROKEN_CELL = re.compile(r'(?m)^(?:[^"\n]|"[^"\n]*")*?(?<![^\n,;\t])"[^"\n]*(?:\n[^"\n]*){1,4}"(?=[,;\t]|$).*')
_LUNA_EPOCHS = re.compile(r"\te:(\d{1,6})\t(?:e:(\d{1,6})|\.)(?=\s|$)")
_VISBRAIN_TITLE = re.compile(r"\A\*Duration_sec.*\n\*Datafile.*")
_SET_APART = re.compile(r"\S+(?: \S+)*")
_WORDS_OR_VALUE = re.compile(
    rf"(?i:(?:\d\d? {MONTH}|{MONTH} \d\d?,?) \d{{4}}(?= \d\d?:))|"
    r"(?:[WwRr]|[NS]\d|REM|Wake)(?= (?![Ss]leep))|"
    r"(?:[^\W\d]\S*|-+ [^\W\d]\S*)(?: (?:[^\W\d]\S*|-+(?= [^\W\d])))*|\S+(?: [AaPp][Mm]\b)?"
)


class Sheet(NamedTuple):
    """The rows of a text file or of one sheet, by their number. Where numbers are not text, ``delimiter`` is '.'."""

    rows: Rows
    delimiter: str
    where: object


@lru_cache(maxsize=4096)
def heading_role(heading: str) -> tuple[str, int] | None:
    """Return what a column with this heading holds, and a rank: the lower, the better for that."""
    keys = (heading, split_unit(heading)[0], re.split(r"[(\[]", heading)[0])
    return next((_ROLES[key] for key in map(squeeze, keys) if key in _ROLES), None)


def roles_in(row: list[str]) -> set[str]:
    """Return what the cells name as headings. A row that holds a number or a time is no row of headings."""
    roles = {found[0] for cell in row if not cell[:1].isdigit() and (found := heading_role(cell))}
    return set() if roles and any(map(is_value, row)) else roles


def text_sheet(text: str, where: object) -> Sheet:
    """Return the lines that hold something. Of comments, only headings are kept."""
    lines, comments = {}, set()
    joined = _BROKEN_CELL.sub(_on_one_line, text) if '"' in text else text
    joined = _LUNA_EPOCHS.sub(_in_seconds, _VISBRAIN_TITLE.sub("\nStage\tDuration", joined))
    for number, line in enumerate(joined.split("\n"), 1):
        if re.match(COMMENT, line):
            comments.add(number)
        if line.strip():
            lines[number] = line.lstrip("#/% \t") if number in comments else line
    if keyed := _keyed_rows(lines):
        return Sheet(keyed, ";", where)
    delimiter = _delimiter(lines)
    rows = _in_columns(lines) if delimiter == SPACES else {n: split(line, delimiter) for n, line in lines.items()}
    kept = {n: row for n, row in rows.items() if any(row) and (n not in comments or len(roles_in(row)) > 1)}
    return Sheet(kept, delimiter, where)


def _on_one_line(row: re.Match[str]) -> str:
    """Join a row that has line breaks within a quoted cell. The lines after it keep their numbers."""
    return row[0].replace("\n", " ") + "\n" * row[0].count("\n")


def _in_seconds(epochs: re.Match[str]) -> str:
    """Respell luna's first and last epoch as a start and an end."""
    return f"\t{(int(epochs[1]) - 1) * EPOCH_S}\t{int(epochs[2] or epochs[1]) * EPOCH_S}"


def record_rows(records: Mapping[int, Mapping[str, str]]) -> Rows:
    """Lay records out as a table, with their keys as its headings."""
    keys = list(dict.fromkeys(key for record in records.values() for key in record))[:MAX_COLUMNS]
    return {0: keys} | {number: [record.get(key, "") for key in keys] for number, record in records.items()}


def workbook_sheets(path: Path) -> list[Sheet]:
    """Return the sheets of an .xlsx workbook that hold something."""
    import openpyxl

    try:
        with path.open("rb") as file, zipfile.ZipFile(file) as archive, warnings.catch_warnings():
            check_size(path, sum(member.file_size for member in archive.infolist()), MAX_EVENT_FILE_BYTES)
            warnings.simplefilter("ignore")  # of styles and extensions that it does not know
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs state them wrongly, which would hide rows
            tables = [dict(_filled(sheet.iter_rows(values_only=True), path)) for sheet in book.worksheets]
    except InputError:
        raise
    except Exception:  # a damaged workbook can raise anything
        raise InputError(f"{path}: this archive is not an .xlsx workbook, or it is damaged") from None
    if not any(tables):
        raise InputError(f"{path}: the workbook holds no data")
    return [Sheet(rows, ".", f"{path}: sheet {n}" if tables[1:] else path) for n, rows in enumerate(tables, 1) if rows]


def _filled(rows: Iterable[tuple[object, ...]], path: Path) -> Iterator[tuple[int, list[str]]]:
    for number, row in enumerate(rows, 1):
        if number > 2 * MAX_ANNOTATIONS:
            raise InputError(f"{path}: holds more than the limit of {MAX_ANNOTATIONS:,} rows")
        if any(cells := [_as_text(value) for value in row[:MAX_COLUMNS]]):
            yield number, cells


def _as_text(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat(" ", "milliseconds") if value.time() != time() else value.date().isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return "" if value is None else printable(str(value))


def _delimiter(lines: dict[int, str]) -> str:
    """Return the first delimiter that gives known headings or, failing that, many rows with a value of their own."""
    texts = list(lines.values())
    sample = texts[:_SAMPLE_LINES] + texts[_SAMPLE_LINES:][-_SAMPLE_LINES:]
    headed, valued = dict[str, bool](), dict[str, int]()
    for delimiter in _DELIMITERS:
        if delimiter == SPACES and any(headed[mark] and 2 * valued[mark] > len(sample) for mark in headed):
            break
        rows = (
            list(_in_columns(dict(enumerate(sample))).values())
            if delimiter == SPACES
            else [split(line, delimiter) for line in sample if delimiter in line]
        )
        has_value = [sum(map(bool, row)) > 1 and any(map(is_value, row)) for row in rows]
        below = (has_value[at + 1 : at + 4] or [True] for at, row in enumerate(rows) if len(roles_in(row)) > 1)
        headed[delimiter], valued[delimiter] = any(map(any, below)), sum(has_value)
    most = max(valued.values())
    if 4 * most < len(sample) and not any(headed.values()):
        return next(
            (mark for mark in _DELIMITERS[:-1] if 2 * sum(mark in line for line in sample) > len(sample)), ONE_COLUMN
        )
    return max(headed, key=lambda mark: (headed[mark], 3 * valued[mark] >= 2 * most))


def _in_columns(lines: dict[int, str]) -> Rows:
    """Part cells at wide spaces. Where some are empty, each of the others goes to the heading above it."""
    rows: Rows = {}
    headings: list[re.Match[str]] = []
    for number, line in lines.items():
        line = line.expandtabs()
        cells = list(_SET_APART.finditer(line))
        words = list(re.finditer(r"\S+(?: [(\[]\S+)?", line))
        if max(len(roles_in(_texts(found))) for found in (cells, words)) > 1:
            headings = max(cells, words, key=lambda found: (len(roles_in(_texts(found))) > 1, found is cells))
            rows[number] = _texts(headings)
        elif len(cells) == 1:
            rows[number] = _WORDS_OR_VALUE.findall(line.strip())
        elif not headings or (len(cells) == len(headings) and not _in_line(headings, cells)):
            rows[number] = _texts(cells)
        else:
            rows[number] = _under(headings, cells)
    return rows


def _in_line(headings: list[re.Match[str]], cells: list[re.Match[str]]) -> bool:
    """Say whether the cells, as far as the headings reach, each stand under one heading of their own."""
    within = (cell for cell in cells if cell.start() < headings[-1].start())
    above = [
        [at for at, h in enumerate(headings) if h.start() < cell.end() and cell.start() < h.end()] for cell in within
    ]
    columns = [column for found in above for column in found]
    return len(columns) > 2 and all(len(found) <= 1 for found in above) and len(set(columns)) == len(columns)


def _under(headings: list[re.Match[str]], cells: list[re.Match[str]]) -> list[str]:
    row = [""] * len(headings)
    for cell in cells:
        overlaps = [min(cell.end(), above.end()) - max(cell.start(), above.start()) for above in headings]
        column = overlaps.index(max(overlaps))
        row[column] = f"{row[column]} {cell[0]}".strip()
    return row


def _texts(cells: list[re.Match[str]]) -> list[str]:
    return [cell[0] for cell in cells]


def _keyed_rows(lines: dict[int, str]) -> Rows | None:
    """Read lines like 'Start: 23:52:25; Duration [ms]: 23754; Event: Apnea', if most lines with a time are so."""
    records = {}
    for number, line in lines.items():
        if line.count(":") + line.count("=") > 1:
            cells = (_KEYED.fullmatch(cell.strip(' "')) for cell in re.split(r"[;\t|]|,(?= ?[^\W\d])", line))
            record = {cell[1]: cell[2] for cell in cells if cell}
            if len(record) > 1 and any(map(is_value, record.values())):
                records[number] = record
    named = sum(any(is_known(cell) for cell in record.values()) for record in records.values())
    others = {n: [line] for n, line in lines.items() if n not in records and re.search(r"\d:\d\d.*[^\W\d]{3}", line)}
    return dict(sorted((record_rows(records) | others).items())) if named > len(others) else None
