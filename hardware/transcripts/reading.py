"""Transcripts as they are read from a folder or from a bug report."""

import json
import zipfile
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from hardware.drivers.transcript import FILE_BYTES, FILE_NAME, FOLDER, FORMAT_VERSION, files_by_session
from hardware.errors import SetupError

Record = dict[str, Any]

# Stands where lines are missing: between two files, or where a bug report has left them out.
GAP: Record = {"gap": True}
_MOST_BYTES = 4 * FILE_BYTES


class Traffic(NamedTuple):
    """All that is kept of one instrument in one session. ``name`` is like ``003-lung``."""

    name: str
    header: Record
    records: list[Record]

    def text(self) -> str:
        return "".join(json.dumps(record, separators=(",", ":")) + "\n" for record in (self.header, *self.records))

    def grouped(self) -> Iterator[list[Record]]:
        """Yield each call with its traffic and its ending, if that is there, and every other record by itself."""
        call: list[Record] = []
        for record in self.records:
            if call and ("call" in record or "gap" in record):
                yield call
                call = []
            if call or "call" in record:
                call.append(record)
            else:
                yield [record]
            if call and is_ending(record):
                yield call
                call = []
        if call:
            yield call


def is_ending(record: Record) -> bool:
    return "returned" in record or "raised" in record


def read_transcripts(path: Path) -> list[Traffic]:
    """Read a bug report, a ``transcripts`` folder or the folder that holds one. A folder may have none."""
    if not path.exists():
        raise SetupError(f"{path}: there is no such file or folder")
    if path.is_dir():
        folder = path / FOLDER if (path / FOLDER).is_dir() else path
        files = [(file.name, file.read_bytes()) for paths in files_by_session(folder).values() for file in paths]
    else:
        files = [(path.name, path.read_bytes())] if FILE_NAME.fullmatch(path.name) else _packed(path)
    by_name = groupby((file for file in files if file[1]), key=lambda file: file[0].rpartition("-")[0])
    return [_joined(name, [_records(path, *file) for file in parts]) for name, parts in by_name]


def _packed(path: Path) -> list[tuple[str, bytes]]:
    try:
        with zipfile.ZipFile(path) as report:
            members = [each for each in report.infolist() if FILE_NAME.fullmatch(PurePosixPath(each.filename).name)]
            if large := [each.filename for each in members if each.file_size > _MOST_BYTES]:
                raise SetupError(f"{path}: {large[0]} is larger than any transcript")
            return [(each.filename, report.read(each)) for each in members]
    except zipfile.BadZipFile as error:
        raise SetupError(f"{path}: this is neither a transcript nor a whole bug report ({error})") from None


def _records(path: Path, name: str, data: bytes) -> list[Record]:
    """A line that a full disk or a power cut has left unfinished is a gap."""
    records = []
    for line in data.splitlines():
        try:
            record = json.loads(line)
        except ValueError:
            record = None
        records.append(record if isinstance(record, dict) else GAP)
    version = records[0].get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise SetupError(f"{path}: {name} has format version {version}, and this release reads up to {FORMAT_VERSION}")
    return records


def _joined(name: str, parts: list[list[Record]]) -> Traffic:
    header = next((part[0] for part in parts if "format_version" in part[0]), {})
    records, last = [], 0
    for first, *rest in parts:
        records += rest if first.get("part") == last + 1 else [GAP, *rest]
        last = first.get("part", last)
    return Traffic(name, header | {"part": 1}, records)
