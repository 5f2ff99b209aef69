"""What the benchmarks share: where the real nights are, and how a table is printed."""

from collections.abc import Iterable, Sequence
from pathlib import Path

NIGHTS_HELP = "a folder with a recording.mmrx in a subfolder for each night"


def real_nights(folder: Path | None) -> dict[str, Path]:
    """Return each night's recording by its subfolder's name. No folder gives none; an empty one is an error."""
    if folder is None:
        return {}
    nights = {path.parent.name: path for path in sorted(folder.glob("*/recording.mmrx"))}
    if not nights:
        raise SystemExit(f"{folder}: no subfolder holds a recording.mmrx")
    return nights


def markdown(heading: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Return a table as the evidence pages hold it."""
    return "\n".join([_heading(heading), *map(_row, rows)])


def print_table(heading: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print that table and a blank line. Rows that are slow to make appear one by one."""
    print(_heading(heading), flush=True)
    for row in rows:
        print(_row(row), flush=True)
    print()


def _heading(titles: Sequence[object]) -> str:
    return f"{_row(titles)}\n|{'---|' * len(titles)}"


def _row(cells: Sequence[object]) -> str:
    return f"| {' | '.join(map(str, cells))} |"
