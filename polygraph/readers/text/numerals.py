"""Numbers as people and spreadsheets write them: with a decimal point or comma, and perhaps marks for thousands."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from polygraph.errors import InputError
from polygraph.recording import Floats

MISSING = ("", "nan", "NaN", "NAN", "-nan", "NA", "na", "N/A", "n/a", "#N/A", "#NV", "null", "NULL", "None", "-", "--")
_MISSING = frozenset(word.lower() for word in (*MISSING, "inf", "-inf", "?", ".", "—", "–"))
_SPACED_THOUSANDS = re.compile(r"[+-]?\d{1,3}(?:[ \xa0\u202f\u2009'’]\d{3})+(?:[.,]\d+)?")
_WITH_MARK = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )
    for mark, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_number(cell: str) -> bool:
    return bool(_marks(_bare(cell)))


def is_plain(cell: str, mark: str) -> bool:
    """Say whether a parser that knows only the decimal ``mark`` reads the cell rightly."""
    return cell in MISSING or re.fullmatch(rf" *[+-]?\d+(?:[{mark}]\d+)?(?:[eE][+-]?\d+)? *", cell) is not None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that most of the cells which leave no doubt have."""
    sure = [marks for cell in cells if len(marks := _marks(_bare(cell))) == 1]
    return max(".,", key=sure.count) if sure else None


def parse_numbers(cells: pd.Series, table_mark: str | None, delimiter: str, where: str) -> Floats:
    """Convert one column, indexed by line. ``table_mark`` is the decimal mark that the rest of the table shows."""
    codes, unique = pd.factorize(cells)
    texts = ["" if is_missing(cell) else _bare(cell) for cell in unique]

    def refuse(position: int, cause: str) -> InputError:
        return InputError(
            f"{where}, line {cells.index[np.argmax(codes == position)]}: '{unique[position].strip()[:40]}' {cause}"
        )

    marks = [_marks(text) if text else ".," for text in texts]
    if "" in marks:
        raise refuse(marks.index(""), "is not a number")
    doubtful = [i for i, text in enumerate(texts) if len(marks[i]) == 2 and ("," in text or "." in text)]
    sure = {mark for mark in marks if len(mark) == 1}
    mark = next(iter(sure)) if len(sure) == 1 else None
    if doubtful and not sure:
        mark = _likely_mark(texts, table_mark, delimiter)
    if doubtful and mark is None:
        raise refuse(
            doubtful[0], "could be a decimal or thousands; write decimals with a point, thousands with no mark"
        )
    values = [_value(text, own if len(own) == 1 else mark) for text, own in zip(texts, marks, strict=True)]
    return np.array(values)[codes]


def _likely_mark(texts: list[str], table_mark: str | None, delimiter: str) -> str | None:
    """Judge a column in which every mark has three digits after it."""
    used = {mark for mark in ".," if any(mark in text for text in texts)}
    if len(used) > 1:
        return None
    mark = used.pop()
    # Thousands are marked only from 1000 up, while fixed decimals are written in every cell.
    throughout = all(mark in text for text in texts if text)
    if table_mark:
        return table_mark if table_mark == mark or not throughout else None
    if mark == ".":
        return mark if throughout or delimiter != ";" else None
    return mark if throughout and delimiter == ";" else None


def _bare(cell: str) -> str:
    text = cell.strip().removeprefix("'").removesuffix("%").strip().replace("−", "-").replace("–", "-")
    return re.sub(r"[^\d.,+-]", "", text) if _SPACED_THOUSANDS.fullmatch(text) else text


def _marks(text: str) -> str:
    """Return the decimal marks with which the text is a number."""
    return "".join(mark for mark, pattern in _WITH_MARK.items() if pattern.fullmatch(text))


def _value(text: str, mark: str | None) -> float:
    if not text:
        return np.nan
    return float(text.replace(".", "").replace(",", ".") if mark == "," else text.replace(",", ""))
