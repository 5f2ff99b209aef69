"""CSV and TSV as people save them."""

import io
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from polygraph.errors import InputError
from polygraph.readers.limits import MAX_TEXT_BYTES, MEGABYTE
from polygraph.readers.text.decoding import read_utf8, squeeze
from polygraph.readers.text.labels import is_private
from polygraph.readers.text.numerals import MISSING, decimal_mark, is_missing, is_plain, parse_numbers
from polygraph.readers.text.table_layout import COMMENT, DATE, NUMBER, SPACES, TEXT, Layout, find_layout, kind_of, split
from polygraph.readers.text.units import split_unit
from polygraph.recording import Floats

_SAMPLE_LINES = 400
_TOTALS = ("total", "totals", "sum", "summe", "gesamt", "mean", "average")


@dataclass(frozen=True)
class Table:
    """``cells`` has a row for each line that is not empty, indexed by line; columns go by their position."""

    path: Path
    layout: Layout
    cells: pd.DataFrame
    warnings: tuple[str, ...] = ()

    def heading(self, column: int) -> str:
        return self.layout.headings[column] or f"Column {column + 1}"

    def find(self, names: Collection[str]) -> list[int]:
        """Return the columns with one of these headings, in the order of ``names``. Spelling and units do not count."""
        keys = [(squeeze(heading), squeeze(split_unit(heading)[0])) for heading in self.layout.headings]
        found = (column for name in map(squeeze, names) for column, key in enumerate(keys) if name in key)
        return list(dict.fromkeys(found))

    def holds_numbers(self, column: int) -> bool:
        if self.cells[column].dtype.kind == "f" or self.layout.kinds[column] == NUMBER:
            return True
        kinds = [kind for cell in self.texts(column).unique()[:_SAMPLE_LINES] if (kind := kind_of(cell))]
        return 2 * kinds.count(NUMBER) >= len(kinds)

    def numbers(self, column: int) -> Floats:
        """Return a column with NaN for its empty cells. A cell that is not a number is an error."""
        if self.cells[column].dtype.kind == "f":
            values = self.cells[column].to_numpy()
        else:
            where = f"{self.path}: column '{self.heading(column)}'"
            values = parse_numbers(self.texts(column), self.layout.mark, self.layout.delimiter, where)
        return np.where(np.isfinite(values), values, np.nan)

    def texts(self, column: int) -> pd.Series:
        cells = self.cells[column]
        if cells.dtype.kind == "f":
            return cells.map(lambda value: "" if value != value else f"{value:.15g}").astype(object)
        return cells.fillna("")

    def stamp_texts(self, column: int) -> pd.Series:
        """Return a column of clock times, with their dates if those stand in the column before."""
        if column and self.layout.kinds[column - 1] == DATE and not is_private(self.heading(column - 1)):
            return self.texts(column - 1) + " " + self.texts(column)
        return self.texts(column)


def read_table(path: str | Path) -> pd.DataFrame:
    """Read a user's CSV or TSV file. A heading such as ``Onset (s)`` becomes ``onset_s``, and numbers floats."""
    table = open_table(Path(path))
    columns: dict[str, Any] = {}
    for column in table.cells:
        heading = "_".join(re.findall(r"[^\W_]+", table.heading(column).lower()))
        if heading in columns:
            raise InputError(f"{path}: two columns are headed '{heading}'")
        if table.layout.headings[column] or table.cells[column].notna().any():
            numeric = table.holds_numbers(column)
            columns[heading] = table.numbers(column) if numeric else [text.strip() for text in table.texts(column)]
    return pd.DataFrame(columns)


def open_table(path: Path, limit: int = MAX_TEXT_BYTES) -> Table:
    data = read_utf8(path, limit)
    numbered = ((number, line.decode(errors="ignore").rstrip("\n")) for number, line in enumerate(_head(data), 1))
    lines = dict(islice(((number, line) for number, line in numbered if line.strip()), _SAMPLE_LINES))
    if not lines:
        raise InputError(f"{path}: the file holds no data: it is empty")
    layout = find_layout(lines, path)
    body = data[sum(map(len, islice(_head(data), layout.last_heading))) :]
    del data
    for number in layout.heading_lines:  # files that were joined repeat them
        body = body.replace(f"\n{lines[number]}\n".encode(), b"\n\n")
    if any(mark in body for mark in (b"#", b"//", b"%")):
        body = re.sub(rf"(?m)^{COMMENT}.*".encode(), b"", body)
    body, notes = _without_footer(body, layout)
    cells = _cells(body, layout, path)
    _check_width(cells, layout, path)
    return Table(path, layout, cells, notes)


def _head(data: bytes) -> io.BytesIO:
    return io.BytesIO(data if len(data) <= MEGABYTE else data[: data.rfind(b"\n", 0, MEGABYTE) + 1 or MEGABYTE])


def _without_footer(body: bytes, layout: Layout) -> tuple[bytes, tuple[str, ...]]:
    """Drop a last line that is a total, or one remark such as 'End of export', under a table of several columns."""
    tail = body[-1000:].rstrip(b" \t\n,;")
    last = tail.rpartition(b"\n")[2]
    cells = [cell for cell in split(last.decode(errors="ignore"), layout.delimiter) if cell]
    is_remark = (len(cells) == 1 and kind_of(cells[0]) == TEXT) or (cells and squeeze(cells[0]) in _TOTALS)
    if b"\n" in tail and sum(map(bool, layout.headings)) > 1 and is_remark:
        return body[: body.rindex(last)], ("The table's last line is a total or a remark, and was passed over.",)
    return body, ()


def _cells(body: bytes, layout: Layout, path: Path) -> pd.DataFrame:
    """Leave plain columns to the fast parser, and keep the others as text."""
    mark = layout.mark or "."
    columns = range(len(layout.headings))
    mark = "." if mark == layout.delimiter else mark
    as_text = {column for column in columns if not _plain_column([row[column] for row in layout.sample], mark, layout)}
    cells = _parse(body, layout, path, mark, as_text)
    if mixed := {column for column in columns if column not in as_text and cells[column].dtype.kind not in "if"}:
        as_text |= mixed
        del cells
        cells = _parse(body, layout, path, mark, as_text)
    cells.index = cells.index + layout.last_heading + 1
    filled = np.zeros(len(cells), bool)
    for column in columns:
        if column not in as_text:
            cells[column] = cells[column].astype(np.float64)
            filled |= cells[column].notna().to_numpy()
    for column in as_text:
        filled[~filled] = [bool(cell.strip()) for cell in cells[column][~filled].fillna("")]
    if not filled.all() and any(word.encode() in body for word in MISSING if word and word != "-"):
        # A row that says NaN is a missing sample, and not an empty row.
        lines = body.split(b"\n")
        filled[~filled] = [bool(lines[row].strip(b' \t,;|"')) for row in np.flatnonzero(~filled)]
    return cells if filled.all() else cells[filled]


def _plain_column(sample: list[str], mark: str, layout: Layout) -> bool:
    if not all(is_plain(cell, mark) for cell in sample):
        return False
    marked = {mark in cell for cell in sample if not is_missing(cell)}
    return True not in marked or (marked == {True} and layout.mark == mark) or decimal_mark(sample) == mark


def _parse(body: bytes, layout: Layout, path: Path, mark: str, as_text: set[int]) -> pd.DataFrame:
    width = len(layout.headings)
    options: dict[str, Any] = {
        "sep": r"\s+" if layout.delimiter == SPACES else layout.delimiter,
        "names": range(width),
        "dtype": dict.fromkeys(as_text, object),
        "na_values": {column: [""] if column in as_text else MISSING for column in range(width)},
        "decimal": mark,
    }
    if not body.strip():
        return pd.DataFrame({column: np.empty(0, object if column in as_text else float) for column in range(width)})
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            warnings.simplefilter("error", pd.errors.ParserWarning)
            return pd.read_csv(
                io.BytesIO(body),
                header=None,
                index_col=False,
                keep_default_na=False,
                skip_blank_lines=False,
                skipinitialspace=layout.delimiter != "\t",
                **options,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        if line := re.search(r"in line (\d+)", str(error)):
            raise _too_wide(path, int(line[1]) + layout.last_heading) from None
        raise InputError(f"{path}: the table is damaged: a quotation mark is opened and never closed") from None


def _check_width(cells: pd.DataFrame, layout: Layout, path: Path) -> None:
    last = max((column for column, heading in enumerate(layout.headings) if heading), default=len(layout.headings))
    for column in range(last + 1, len(layout.headings)):
        if lines := [line for line, cell in cells[column].dropna().head(100).items() if str(cell).strip()]:
            raise _too_wide(path, lines[0])


def _too_wide(path: Path, line: object) -> InputError:
    return InputError(
        f"{path}: line {line} has more cells than there are headings. Give each column a heading; "
        "if decimals are written with commas, separate the cells with semicolons"
    )
