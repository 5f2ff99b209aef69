"""Opening any recording: the content says which reader it needs."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from polygraph.errors import InputError
from polygraph.readers.limits import MAX_RATE_HZ, MAX_SAMPLES, too_long
from polygraph.readers.recordings import domino, wfdb_record
from polygraph.readers.recordings.archive import ArchivedFile, looks_like_archive
from polygraph.readers.recordings.collection import Opened, read_archive, read_folder
from polygraph.readers.recordings.edf import EdfFile, read_edf
from polygraph.readers.recordings.edf_header import looks_like_edf
from polygraph.readers.recordings.nights import Night, NightChoice, chosen_night
from polygraph.readers.recordings.roles import assign_roles, no_breathing, set_aside
from polygraph.readers.recordings.scales import in_standard_unit
from polygraph.readers.recordings.signal_table import read_signal_table
from polygraph.readers.recordings.unread_formats import is_card_summary, refuse_unread
from polygraph.readers.recordings.wav import looks_like_sound, read_sound
from polygraph.readers.text.decoding import head_text, is_text, read_head
from polygraph.recording import Recording

_FORMATS = "EDF, BDF, .mmrx, WAV, WFDB, CSV, TSV, DOMINO text exports, a ResMed card, or a folder or ZIP of these"


def read_recording(
    path: str | Path,
    *,
    channels: Mapping[str, str] | None = None,
    rate_hz: float | None = None,
    night: NightChoice | None = None,
) -> Recording:
    """Open a recording for scoring.

    ``path`` is an EDF, BDF, ``.mmrx``, WAV, WFDB, CSV or TSV file, a ResMed card, or a folder or ZIP of such files.
    ``channels`` maps roles to labels where the labels do not speak for themselves, and ``rate_hz`` is the sample rate
    of a table without a time column. ``night`` chooses among several nights, by its number from 1 or by the date of
    its evening. Where its unit is known, flow comes in L/s, pressure in cmH2O, acceleration in g and SpO2 in percent.
    Every repair and choice is listed in the recording's ``warnings``.

    Raises ``InputError`` if this is not a recording, has no breathing channel, or is past the limits.
    """
    path = Path(path)
    recording, files = open_stored(path, rate_hz, night)
    if cause := too_long(recording.duration_s):
        raise InputError(f"{path}: {cause}")
    recording = assign_roles(recording, channels or {}, path)
    if cause := no_breathing(recording):
        raise InputError(f"{path}: {cause}{set_aside(recording)}")
    for channel in recording.channels:
        if channel.role not in (None, "audio", "tracheal_sound") and channel.size > MAX_SAMPLES:
            raise InputError(
                f"{path}: '{channel.label}' has more than the limit of {MAX_SAMPLES:,} samples, gaps counted"
            )
    converted = [in_standard_unit(channel) for channel in recording.channels]
    return replace(
        recording,
        channels=tuple(channel for channel, _ in converted),
        warnings=(*recording.warnings, *(warning for _, warning in converted if warning)),
        sha256=_sha256(files),
    )


def open_stored(
    path: Path, rate_hz: float | None = None, night: NightChoice | None = None
) -> tuple[Recording, list[Path]]:
    """Return a recording as it is stored, of any length and without roles, and the files that hold it."""
    if rate_hz is not None and not 0 < rate_hz <= MAX_RATE_HZ:
        raise InputError(f"{path}: --rate must be above 0 and at most {MAX_RATE_HZ} Hz, not {rate_hz:g}")
    tables = []

    def open_file(file: Path, choice: NightChoice | None = None) -> Opened:
        if file.is_file() and not isinstance(file, ArchivedFile) and looks_like_archive(read_head(file)):
            refuse_unread(file, [file])
            return read_archive(file, choice, open_file), [file]
        if not (opened := _open_with_own_rates(file)):
            tables.append(file)
            opened = read_signal_table(file, rate_hz), [file]
        if choice is not None:  # refuse any other night than the one that the file holds
            chosen_night([Night(opened[0].start, opened[0].duration_s)], choice, file)
        return opened

    try:
        recording, files = read_folder(path, night, open_file) if path.is_dir() else open_file(path, night)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or 'the file is damaged'}") from None
    if rate_hz is not None and not tables:
        unused = "--rate was ignored: this recording states its own sample rates."
        recording = replace(recording, warnings=(*recording.warnings, unused))
    return recording, files


def _open_with_own_rates(path: Path) -> Opened | None:
    """Open any file but a table."""
    if not isinstance(path, ArchivedFile) and (header := wfdb_record.header_of(path)):
        return wfdb_record.read_wfdb(header)
    head = read_head(path)
    if looks_like_edf(head) and not is_card_summary(path):
        return read_edf(EdfFile.from_path(path), path.name), [path]
    refuse_unread(path, [path])
    if not head.strip():
        raise InputError(f"{path}: the file holds no data: it is empty")
    if looks_like_sound(head) and not isinstance(path, ArchivedFile):
        return read_sound(path), [path]
    if path.suffix.lower() in (".edf", ".bdf", ".mmrx", ".wav", ".zip"):
        raise InputError(f"{path}: not a recording: it does not begin as {path.suffix.lower()} files do")
    if not is_text(head):
        raise InputError(f"{path}: not a recording in a known format ({_FORMATS})")
    if kind := domino.kind_of(path):
        if kind != "signal":
            raise InputError(f"{path}: not a recording: no DOMINO export here is a signal, with a 'Sample Rate' line")
        return domino.read_signals(path, [path]), [path]
    if head_text(head).startswith(("<", "{")):
        raise InputError(f"{path}: not a recording: XML and JSON hold events, and go with --reference or --events")
    return None


def _sha256(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in files:
        with path.open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return digest.hexdigest()
