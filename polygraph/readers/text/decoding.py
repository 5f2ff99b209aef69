"""Bytes to text: gzip, byte-order marks, UTF-16 and Windows code pages."""

import codecs
import gzip
import json
import re
import tomllib
import unicodedata
import zlib
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from polygraph.errors import InputError
from polygraph.readers.limits import MAX_TEXT_BYTES, MEGABYTE, check_size

UNREADABLE = "\ufffd"
_CONTROLS = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_HEAD_BYTES = 4096


def read_text(path: str | Path, limit: int = MAX_TEXT_BYTES) -> str:
    """Return a text file's content with ``\\n`` line ends, however it was saved."""
    return read_utf8(Path(path), limit).decode("utf-8")


def read_utf8(path: Path, limit: int = MAX_TEXT_BYTES) -> bytes:
    """Like :func:`read_text`, as UTF-8 bytes, which parsers take without a copy."""
    head = read_head(path)
    if not is_text(head):
        kind = (
            "a workbook or an archive; save it as text (CSV)"
            if head.startswith(b"PK")
            else "not a text file: it holds control characters"
        )
        raise InputError(f"{path}: this is {kind}")
    data = read_bytes(path, limit)
    if encoding := _wide_encoding(head):
        try:
            data = data.decode(encoding).encode("utf-8")
        except UnicodeError:
            raise InputError(f"{path}: the {encoding.upper()} text is damaged or cut short") from None
    elif not data.isascii():
        data = decode(data.removeprefix(codecs.BOM_UTF8)).encode("utf-8")
    data = data.replace(codecs.BOM_UTF8, b"").rstrip(b"\x1a\x00")
    if b"\x00" in data:
        raise InputError(f"{path}: the text is damaged: it holds NUL bytes")
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def read_head(path: Path, size: int = _HEAD_BYTES) -> bytes:
    """Return the first bytes of a file, unpacked if it is gzipped."""
    if not path.is_file():
        cause = "this is not a file" if path.exists() else "no such file or folder"
        raise InputError(f"{path}: {'this is a folder, and a file is needed' if path.is_dir() else cause}")
    return b"".join(_blocks(path, size))


def head_text(head: bytes) -> str:
    """Decode the start of a file well enough to tell its format."""
    return head.decode(_wide_encoding(head) or "utf-8", errors="replace").lstrip("\ufeff \t\r\n")


def read_bytes(path: Path, limit: int) -> bytes:
    """Return a whole file, unpacked if it is gzipped."""
    check_size(path, path.stat().st_size, limit)
    if is_gzip(path):
        # Count first, so that refusing costs no memory.
        check_size(path, sum(map(len, _blocks(path, limit + 1))), limit)
    return b"".join(_blocks(path, limit))


def is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def is_text(head: bytes) -> bool:
    return not _CONTROLS.search(head_text(head).rstrip("\x00"))


def decode(data: bytes) -> str:
    """Decode UTF-8, and whatever is not UTF-8 as the Western Windows code page.

    Bytes that look like another code page become ``UNREADABLE``, since nothing in a file says which.
    """
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        text = data.decode("utf-8", errors="surrogateescape")
    return re.sub("[^\x00-\x7f]+", _western, text)


def _western(run: re.Match[str]) -> str:
    if not re.search("[\udc80-\udcff]", run[0]):
        return run[0]
    raw = run[0].encode("utf-8", errors="surrogateescape")
    # Western words have few accents in a row, and 0x83 leads Japanese katakana.
    return UNREADABLE * len(raw) if len(raw) > 3 or b"\x83" in raw else raw.decode("cp1252", errors="replace")


def printable(text: str) -> str:
    """Put text from a file on one line, without control characters."""
    return " ".join("".join(c if c.isprintable() else " " for c in unicodedata.normalize("NFC", text)).split())


def fold(text: str) -> str:
    """Drop case and accents, so that spellings compare equal."""
    if text.isascii():
        return text.lower()
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))


def squeeze(text: str) -> str:
    """Keep only the folded letters and digits."""
    return "".join(filter(str.isalnum, fold(text)))


@cache
def data_file(name: str) -> dict[str, Any]:
    """Return one of the tables that ship beside the readers."""
    return tomllib.loads(files("polygraph.readers").joinpath(name).read_text(encoding="utf-8"))


def _wide_encoding(head: bytes) -> str | None:
    if (marked := json.detect_encoding(head)) in ("utf-16", "utf-32"):  # by a byte-order mark
        return marked
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _blocks(path: Path, size: int) -> Iterator[bytes]:
    """Yield up to ``size`` bytes. A plain file comes as one block, so that joining it copies nothing."""
    packed = is_gzip(path)
    try:
        with path.open("rb") as stored, gzip.open(stored) if packed else stored as file:
            while size > 0 and (block := file.read(min(size, MEGABYTE if packed else path.stat().st_size))):
                size -= len(block)
                yield block
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{path}: the gzip file is damaged or cut short") from None
