"""Naming the cards and studies that are recognised but not read, from the table in ``unread_formats.toml``."""

import re
from collections.abc import Iterable
from pathlib import Path

from polygraph.errors import InputError
from polygraph.readers.recordings.archive import ArchivedFile
from polygraph.readers.text.decoding import data_file
from polygraph.wording import listed

_TELLING_PARTS = 4
_TABLE = data_file("recordings/unread_formats.toml")
_FORMATS = _TABLE["formats"]


def _unread_format(path: Path) -> str | None:
    """Return what a file's name and folders show it to be."""
    parts = (path.stored_as if isinstance(path, ArchivedFile) else path.absolute()).parts
    name = "/".join(parts[-_TELLING_PARTS:]).lower()
    return next((what for what, entry in _FORMATS.items() if re.search(entry["names"], name)), None)


def is_card_summary(path: Path) -> bool:
    """Say whether this is a ResMed card's ``STR.edf``, which is an EDF file but no recording."""
    return _FORMATS.get(_unread_format(path), {}).get("advice") == "summary"


def refuse_unread(source: Path, paths: Iterable[Path]) -> None:
    """Raise if one of the paths, which ``source`` is or holds, is of such a format."""
    seen = set(map(_unread_format, paths))
    if found := [what for what in _FORMATS if what in seen]:
        advice = _TABLE["advice"][_FORMATS[found[0]]["advice"]]
        verb = "is" if len(found) == 1 else "are"
        raise InputError(f"{source}: this is from {listed(found)}, which {verb} not read. {advice}")
