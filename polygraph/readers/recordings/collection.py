"""The recording in a folder or an archive, which may hold a file for each channel, and many nights."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from polygraph.errors import InputError
from polygraph.readers.recordings import domino, resmed
from polygraph.readers.recordings.archive import ArchivedFile, DamagedArchiveError, open_archive
from polygraph.readers.recordings.edf import CHECKSUM_LABEL, peek_header
from polygraph.readers.recordings.nights import Night, NightChoice, chosen_night, how_to_choose, list_nights
from polygraph.readers.recordings.parts import merge
from polygraph.readers.recordings.roles import assign_roles, no_breathing
from polygraph.readers.recordings.unread_formats import is_card_summary, refuse_unread
from polygraph.readers.text import labels
from polygraph.readers.text.clock import UNKNOWN_DATE, at
from polygraph.readers.text.decoding import head_text, read_head
from polygraph.recording import Recording
from polygraph.wording import counted

Opened = tuple[Recording, list[Path]]
OpenFile = Callable[[Path], Opened]

_EDF = (".edf", ".bdf", ".rec")
_WHOLE_NIGHTS = (".mmrx", ".hea")
_TABLES = (".csv", ".tsv", ".txt")
_FOLDER_DEPTH, _MOST_NAMED = 5, 5


@dataclass(frozen=True)
class _Part:
    """A file with signals."""

    path: Path
    start: datetime | None
    seconds: float
    labels: frozenset[str]

    def joins(self, night: list["_Part"]) -> bool:
        """Say whether this file holds other channels of the same time as those of a night, which start no later."""
        if any(_folder(self.path) != _folder(other.path) or self.labels & other.labels for other in night):
            return False
        if self.start is None:
            return night[0].start is None
        return any(other.start and (self.start - other.start).total_seconds() < other.seconds for other in night)


def read_folder(folder: Path, night: NightChoice | None, open_file: OpenFile) -> Opened:
    """Read a folder's files. A lone ZIP among them is opened where they show no breathing; any other is named."""
    own, below = (_files(folder, depth) for depth in (0, 1))
    zips = _with_suffix(own + below, (".zip",))
    names = ", ".join(str(path.relative_to(folder)) for path in zips[:_MOST_NAMED])
    said = [f"Unpack {names}, or give it in place of the folder: the ZIP was set aside."] if zips else []
    opened = _read_files(folder, own, below, night, open_file)
    if len(zips) == 1 and (not opened or no_breathing(assign_roles(opened[0], {}, folder))):
        with suppress(InputError), open_archive(zips[0]) as members:
            if whole := _read_files(folder, own + members, [], night, open_file):
                return replace(whole[0], name=folder.resolve().name), zips + [path for path in own if path in whole[1]]
    if opened:
        return replace(opened[0], warnings=(*opened[0].warnings, *said)), opened[1]
    refuse_unread(folder, [folder, *(path for depth in range(_FOLDER_DEPTH) for path in _files(folder, depth))])
    cause = "this folder is neither a ResMed card nor a DOMINO text export, and has no EDF file or table with signals"
    raise InputError(". ".join([f"{folder}: not a recording: {cause}", *said]))


def read_archive(archive: Path, night: NightChoice | None, open_file: OpenFile) -> Recording:
    with open_archive(archive) as files:
        if opened := _read_files(archive, files, [], night, open_file):
            return replace(opened[0], name=archive.name)
    refuse_unread(archive, files)
    raise InputError(f"{archive}: the archive holds no recording: it has no EDF file with signals, nor a table")


def _read_files(
    source: Path, own: list[Path], below: list[Path], night: NightChoice | None, open_file: OpenFile
) -> Opened | None:
    """Read a card, or else the recordings among the source's own files, or else those in the folders just below it."""
    unpacked = resmed.card_files(source) if source.is_dir() else []
    if on_card := unpacked or [file for file in own if resmed.is_card_file(file)]:
        return resmed.read_card(source, night=night, files=on_card)
    opened = _read_signal_files(source, own, night, open_file) or _read_signal_files(source, below, night, open_file)
    return opened or _read_parts(source, _with_suffix(own, _TABLES), night, open_file)


def _files(folder: Path, depth: int) -> list[Path]:
    return sorted(path for path in folder.glob("*/" * depth + "[!.]*") if path.is_file())


def _folder(path: Path) -> Path:
    """A member of an archive counts as unpacked beside it."""
    return Path(path).parents[1] / path.stored_as.parent if isinstance(path, ArchivedFile) else path.parent


def _with_suffix(files: Sequence[Path], suffixes: tuple[str, ...]) -> list[Path]:
    return [path for path in files if path.name.lower().removesuffix(".gz").endswith(suffixes)]


def _read_signal_files(
    source: Path, files: list[Path], night: NightChoice | None, open_file: OpenFile
) -> Opened | None:
    if nights := domino.signals_by_night(domino.exports_among(files, "signal"), source):
        taken, said = _choose(source, [held for held, _ in nights], night)
        recording = domino.read_signals(source, used := nights[taken][1])
        return replace(recording, warnings=(*said, *recording.warnings)), used
    # An archive within an archive, or a header that names other files, cannot be opened from memory.
    wholes = _with_suffix(files, _WHOLE_NIGHTS) if source.is_dir() else []
    edf_files = [path for path in _with_suffix(files, _EDF) if not is_card_summary(path)]
    return _read_parts(source, edf_files + wholes, night, open_file)


def _read_parts(source: Path, files: list[Path], night: NightChoice | None, open_file: OpenFile) -> Opened | None:
    parts, faults = _survey(files, open_file)
    if not parts:
        if faults:
            raise faults[0]
        return None
    nights: list[list[_Part]] = []
    for part in sorted(parts, key=lambda part: part.start or datetime.max):
        if (held := next(filter(part.joins, nights), None)) is None:
            nights.append(held := [])
        held.append(part)
    names = ["" if isinstance(held[0].path, ArchivedFile) else str(held[0].path.relative_to(source)) for held in nights]
    held_nights = [
        Night(held[0].start, max(part.seconds for part in held), name) for held, name in zip(nights, names, strict=True)
    ]
    taken, said = _choose(source, held_nights, night)
    if faults:
        said.append(f"{counted(len(faults), 'file')} in {source.resolve().name} could not be read.")
    opened = [open_file(part.path) for part in nights[taken]]
    recording = opened[0][0] if len(opened) == 1 else _joined(source.resolve().name, [each for each, _ in opened])
    return replace(recording, warnings=(*recording.warnings, *said)), [path for _, used in opened for path in used]


def _survey(files: list[Path], open_file: OpenFile) -> tuple[list[_Part], list[InputError]]:
    """Return the files that hold signals, and why those that look as if they did cannot be read."""
    parts, faults = [], []
    for path in files:
        if _with_suffix([path], _TABLES) and not _names_a_signal(path):
            continue
        try:
            parts.append(_part(path, open_file))
        except DamagedArchiveError:
            raise
        except InputError as error:
            faults.append(error)
    return [part for part in parts if part.labels and part.seconds], faults


def _names_a_signal(table: Path) -> bool:
    cells = re.split(r'[,;\t|"\r\n]+', head_text(read_head(table)))
    return any(labels.meaning(cell.strip()) for cell in cells if re.search(r"[^\W\d]", cell))


def _part(path: Path, open_file: OpenFile) -> _Part:
    if not _with_suffix([path], _EDF):
        whole = open_file(path)[0]
        return _Part(path, whole.start, whole.duration_s, frozenset(channel.label for channel in whole.channels))
    header = peek_header(path)
    named = frozenset(signal.label for signal in header.signals if not signal.is_annotations) - {CHECKSUM_LABEL}
    return _Part(path, header.start, header.records * header.record_s, named)


def _choose(source: Path, nights: list[Night], choice: NightChoice | None) -> tuple[int, list[str]]:
    """An archive is one patient's, so its longest recording will do. A folder may be a whole lab's."""
    if choice is not None:
        return chosen_night(nights, choice, source), []
    if len(nights) == 1:
        return 0, []
    if source.is_dir():
        raise InputError(
            f"{source}: this folder holds {list_nights(nights)}. Choose one by number or date, as in --night 1"
        )
    longest = max(range(len(nights)), key=lambda index: nights[index].seconds)
    undated = list_nights([Night(None, night.seconds) for night in nights], "recording")
    return longest, [f"The archive holds {undated}. The longest was taken; {how_to_choose(longest)}"]


def _joined(name: str, parts: list[Recording]) -> Recording:
    unknown = at(UNKNOWN_DATE, 0)
    starts = [part.start or unknown for part in parts]
    recording = merge(name, list(zip(starts, parts, strict=True)), min(starts), join_alike=False)
    said = f"The channels of {len(parts)} files were put together"
    if parts[0].start is None:
        together = f"{said}. They give no clock time, so their first rows were taken to be simultaneous."
        return replace(recording, start=None, warnings=(together, *recording.warnings))
    return replace(recording, warnings=(f"{said} by their start times.", *recording.warnings))
