"""Writing results: folders that are never overwritten by accident, and tables in which text stays text."""

import json
import math
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from polygraph.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@")


def check_free(out: Path, names: Iterable[str], force: bool) -> None:
    """Refuse a folder that holds any of ``names``, unless ``force``. Call this before the work."""
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: this is a file, and --out needs a folder")
    taken = [name for name in names if (out / name).exists()]
    if taken and not force:
        raise InputError(f"{out}: already holds {taken[0]}; choose another --out, or pass --force to replace it")


def check_free_files(*paths: Path, force: bool) -> None:
    """Refuse to replace any of these files, unless ``force``."""
    if not force and (taken := next((path for path in paths if path.exists()), None)):
        raise InputError(f"{taken}: already exists; choose another --out, or pass --force to replace it")


def check_own_folder(out: Path) -> None:
    """Refuse to write other results over those of a run or a schedule."""
    if taken := next((name for name in ("run", "schedule") if (out / f"{name}.json").exists()), None):
        raise InputError(f"{out}: this is a {taken}'s folder; choose another --out")


def clear(out: Path, names: Iterable[str]) -> None:
    """Make the folder and remove ``names`` from it, and nothing else. Call this once the new result is in hand."""
    out.mkdir(parents=True, exist_ok=True)
    for path in (out / name for name in names):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 with commas. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = table.copy(deep=False)
    for name, column in table.items():
        if column.dtype == np.float64:  # pandas takes three times as long to format them
            safe[name] = np.array(["" if math.isnan(value) else f"{value:.10g}" for value in column.tolist()], object)
        elif not pd.api.types.is_numeric_dtype(column):
            safe[name] = column.map(_as_text)
    safe.to_csv(path, index=False, float_format="%.10g", lineterminator="\r\n", encoding="utf-8")


def _as_text(value: Any) -> Any:
    risky = isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r")))
    return f"'{value}" if risky else value


def to_json(value: Any) -> str:
    """Return strict JSON, with null for a figure that could not be measured."""
    return json.dumps(_plain(value), indent=1, ensure_ascii=False, allow_nan=False) + "\n"


def write_json(value: Any, path: Path) -> None:
    path.write_text(to_json(value), encoding="utf-8", errors="replace")


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
