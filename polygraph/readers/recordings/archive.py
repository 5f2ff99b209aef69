"""The files in a ZIP archive, such as an ApneaLink's ``.mmrx``, as paths that every reader can open.

Members are unpacked to memory only. Their names can hold a patient's name or a serial number, so no message gives them.
"""

import io
import lzma
import os
import re
import stat
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path, PurePosixPath
from typing import Any
from zipfile import BadZipFile, ZipFile, ZipInfo

from polygraph.errors import InputError
from polygraph.readers.limits import MAX_ARCHIVE_MEMBERS, MAX_UNPACKED_BYTES, check_size

# What is shown of a name: its suffix, and the kind of a ResMed card's file.
_HARMLESS_END = re.compile(r"(_(BRP|PLD|SAD|SA2|EVE|CSL))?\.[a-z]{1,5}(?=(\.gz)?$)", re.IGNORECASE)


class ArchivedFile(type(Path())):  # type: ignore[misc]
    """A member under a name such as ``night.zip/file 3.edf``. ``stored_as`` is its true name, never to be shown."""

    stored_as: PurePosixPath
    content: Callable[[], bytes]

    def is_file(self, **_: Any) -> bool:
        return True

    def is_dir(self, **_: Any) -> bool:
        return False

    def stat(self, **_: Any) -> os.stat_result:
        return os.stat_result((stat.S_IFREG, 0, 0, 1, 0, 0, len(self.content()), 0, 0, 0))

    def open(self, *_: Any, **__: Any) -> Any:
        return io.BytesIO(self.content())


def looks_like_archive(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06"))


@contextmanager
def open_archive(path: Path) -> Iterator[list[Path]]:
    """Yield the archive's files, which can be read until the block ends."""
    with path.open("rb") as packed:
        with _refusing_damage(path):
            archive = ZipFile(packed)
        members = archive.infolist()
        _check(members, path)
        unpack = lru_cache(maxsize=1)(partial(_unpack, archive, path))
        files: list[Path] = []
        for member in members:
            name = PurePosixPath(member.filename.replace("\\", "/"))
            if not (member.is_dir() or name.name.startswith(".") or "__MACOSX" in name.parts):
                end = _HARMLESS_END.search(name.name)
                file = ArchivedFile(path, f"file {len(files) + 1}{end[0] if end else ''}")
                file.stored_as, file.content = name, partial(unpack, member)
                files.append(file)
        yield files


def _check(members: list[ZipInfo], path: Path) -> None:
    if len(members) > MAX_ARCHIVE_MEMBERS:
        raise InputError(f"{path}: the archive holds more than the limit of {MAX_ARCHIVE_MEMBERS:,} files")
    if {member.filename.lower() for member in members} & {"[content_types].xml", "mimetype"}:
        raise InputError(f"{path}: this is a workbook or a document, not a recording; save signals as CSV")
    check_size(f"{path} (unpacked)", sum(member.file_size for member in members), MAX_UNPACKED_BYTES)


def _unpack(archive: ZipFile, path: Path, member: ZipInfo) -> bytes:
    with _refusing_damage(path), archive.open(member) as file:
        return file.read(member.file_size)


class DamagedArchiveError(InputError):
    """The archive itself cannot be unpacked, which is no fault of one file in it."""


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (BadZipFile, EOFError, zlib.error, lzma.LZMAError, UnicodeError):
        raise DamagedArchiveError(f"{path}: the archive is damaged or cut short") from None
    except RuntimeError:
        raise DamagedArchiveError(f"{path}: the archive is encrypted, or packed in a way that cannot be read") from None
