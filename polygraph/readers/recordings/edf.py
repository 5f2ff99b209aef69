"""EDF, EDF+C, EDF+D and BDF.

Samples stay in the file until they are asked for. The records are decoded here and not by edfio, which can neither
stream from a file whose header needs repair nor keep the gaps of EDF+D.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from polygraph.errors import InputError
from polygraph.readers.limits import MAX_UNPACKED_BYTES, MEGABYTE
from polygraph.readers.recordings.archive import ArchivedFile
from polygraph.readers.recordings.clock_changes import ClockChange, find_clock_change
from polygraph.readers.recordings.edf_annotations import parse_annotations, record_stamps
from polygraph.readers.recordings.edf_header import BLOCK_BYTES, Header, SignalHeader, header_size, parse_header
from polygraph.readers.recordings.timeline import Fetch, Piece, gaps_between, join
from polygraph.readers.text.decoding import is_gzip, read_bytes, read_head
from polygraph.recording import Channel, Floats, Recording, Span
from polygraph.wording import counted

CHECKSUM_LABEL = "Crc16"
_WINDOW_BYTES = 16 * MEGABYTE
_STAMP_TOLERANCE_S = 0.01
_CLOCK_STEP_S = 1.0  # a recorder's clock may count only whole seconds


@dataclass(frozen=True)
class EdfFile:
    """An EDF file on disk or in memory. ``where`` is what messages call it."""

    content: Path | bytes
    header: Header
    where: str

    @classmethod
    def from_path(cls, path: Path) -> "EdfFile":
        if isinstance(path, ArchivedFile) or is_gzip(path):
            content = read_bytes(path, MAX_UNPACKED_BYTES)
            return cls(content, parse_header(content, len(content), str(path)), str(path))
        return cls(path.resolve(), parse_header(_head(path), path.stat().st_size, str(path)), str(path))

    def signal_bytes(self, signal: SignalHeader) -> Iterator[NDArray[np.uint8]]:
        """Yield all of a signal's bytes, one record a row, in bounded blocks."""
        header = self.header
        step = max(1, MEGABYTE * 4 // header.record_bytes)
        for first in range(0, header.records, step):
            yield self._cut(signal, first, min(step, header.records - first), 0, signal.samples)

    def samples(self, signal: SignalHeader, scale: tuple[float, float], start: int, stop: int) -> Floats:
        """Return stored samples ``start`` to ``stop``, gaps not counted, in physical units."""
        values = np.empty(stop - start)
        step, position = max(1, _WINDOW_BYTES // self.header.record_bytes), start
        while position < stop:
            record, skip = divmod(position, signal.samples)
            whole = 0 if skip else min(step, (stop - position) // signal.samples)
            width = signal.samples if whole else min(signal.samples - skip, stop - position)
            stored = _integers(self._cut(signal, record, max(whole, 1), skip, width), self.header.sample_bytes)
            np.multiply(stored, scale[0], out=values[position - start : position - start + len(stored)])
            position += len(stored)
        values += scale[1]
        return values

    def _cut(self, signal: SignalHeader, record: int, records: int, skip: int, samples: int) -> NDArray[np.uint8]:
        header = self.header
        offset, shape = header.data_offset + record * header.record_bytes, (records, header.record_bytes)
        if isinstance(self.content, bytes):
            window = np.frombuffer(self.content, np.uint8, shape[0] * shape[1], offset).reshape(shape)
        else:
            # Mapped a window at a time: memory stays bounded, and no handle keeps the file locked on Windows.
            try:
                window = np.memmap(self.content, np.uint8, "r", offset, shape)
            except (ValueError, FileNotFoundError):
                raise InputError(f"{self.where}: the file was changed or removed while it was being read") from None
        first = signal.offset + skip * header.sample_bytes
        return np.array(window[:, first : first + samples * header.sample_bytes], order="C")


def peek_header(path: Path) -> Header:
    """Return a file's header. A gzipped one is not unpacked if the size at its end bears the header out."""
    if is_gzip(path):
        with suppress(InputError), path.open("rb") as packed:
            head = _head(path)
            packed.seek(-4, 2)
            header = parse_header(head, int.from_bytes(packed.read(), "little"), "")
            if len(head) == header.data_offset and not header.warnings:
                return header
    return EdfFile.from_path(path).header


def _head(path: Path) -> bytes:
    return read_head(path, header_size(read_head(path, BLOCK_BYTES), str(path)))


def read_edf(file: EdfFile, name: str) -> Recording:
    """Return the file's channels, without roles, and its annotations."""
    header = file.header
    if not header.records:
        raise InputError(f"{file.where}: the file holds no data: no whole data record follows its header")
    warnings = list(header.warnings)
    annotations = read_annotations(file)
    signals = _usable_signals(header, warnings)
    if not signals:
        ends = annotations["onset_s"] + annotations["duration_s"]
        duration_s = max([header.records * header.record_s, *ends])
        return Recording(name, duration_s, (), (), tuple(warnings), annotations, header.start)
    timed = _annotation_signals(header)
    stamps = np.concatenate([record_stamps(block) for block in file.signal_bytes(timed[0])]) if timed else np.empty(0)
    if (np.abs(stamps) < 1e9).all() and (change := find_clock_change(stamps, header.start)):
        stamps[change.row :] -= change.by_s
        warnings.append(change.warning)
        annotations = _annotations_across(change, file)
    onsets = _in_sequence(stamps, file, warnings)
    # A start within a second of the header's is EDF+'s way to give fractions; a later one follows a gap.
    shift_s = float(onsets[0]) if onsets[0] < 1 else 0.0
    runs = _runs(onsets - shift_s, header.record_s)
    spans = [Span(onset_s, records * header.record_s) for onset_s, _, records in runs]
    return Recording(
        name=name,
        duration_s=round(sum(spans[-1]), 6),
        channels=tuple(_channel(file, signal, scale, runs) for signal, scale in signals),
        gaps=gaps_between(spans),
        warnings=tuple(warnings),
        annotations=annotations.assign(onset_s=annotations["onset_s"] - shift_s),
        start=header.start and header.start + timedelta(seconds=shift_s),
        origin="synthetic" if header.synthetic else "recorded",
    )


def read_annotations(file: EdfFile) -> pd.DataFrame:
    """Return the annotations, in seconds from the header's start time."""
    blocks = (block for signal in _annotation_signals(file.header) for block in file.signal_bytes(signal))
    return parse_annotations(blocks, file.where)


def _annotations_across(change: ClockChange, file: EdfFile) -> pd.DataFrame:
    """Return the annotations on the unbroken clock. In an hour that comes twice, the record that holds one decides."""
    stored = [np.concatenate(list(file.signal_bytes(signal))) for signal in _annotation_signals(file.header)]
    early = parse_annotations((rows[: change.row] for rows in stored), file.where)
    late = parse_annotations((rows[change.row :] for rows in stored), file.where)
    last_s = change.after_s + file.header.record_s
    for table, changed_s in ((early, last_s + max(change.by_s, 0)), (late, last_s + change.by_s)):
        table["onset_s"] -= change.by_s * (table["onset_s"] >= changed_s)
    return pd.concat([early, late]).sort_values("onset_s", kind="stable", ignore_index=True)


def _annotation_signals(header: Header) -> list[SignalHeader]:
    return [signal for signal in header.signals if signal.is_annotations and signal.samples]


def _usable_signals(header: Header, warnings: list[str]) -> list[tuple[SignalHeader, tuple[float, float]]]:
    usable = []
    for signal in header.signals:
        if signal.is_annotations or signal.label == CHECKSUM_LABEL:
            continue
        if not signal.samples or not header.record_s:
            warnings.append(f"'{signal.label}' holds no samples and was set aside.")
        elif signal.scale is None:
            warnings.append(
                f"'{signal.label}' has no usable scale (its physical or digital range is empty or unreadable) "
                "and was set aside."
            )
        else:
            usable.append((signal, signal.scale))
    return usable


def _in_sequence(stamps: Floats, file: EdfFile, warnings: list[str]) -> Floats:
    """Return when each record starts, in seconds from the header's start time."""
    header, known = file.header, np.flatnonzero(np.abs(stamps) < 1e9)
    if header.discontinuous and len(known) < header.records:
        warnings.append(
            f"This EDF+D file has {counted(header.records - len(known), 'data record')} without a time stamp; "
            "each was taken to follow the one before."
        )
    regular = np.arange(header.records, dtype=np.float64) * header.record_s
    if not len(known):
        return regular
    delays = stamps[known] - regular[known]
    steps = np.diff(delays)
    backwards = np.flatnonzero(steps < -_STAMP_TOLERANCE_S)
    if header.discontinuous and len(backwards):
        overlaps = np.maximum.accumulate(delays) - delays
        if overlaps.max() > _CLOCK_STEP_S:
            record = known[np.argmax(overlaps > _CLOCK_STEP_S)] + 1
            raise InputError(f"{file.where}: data record {record} starts before the one before ends")
        warnings.append(
            f"Some data records overlap by up to {overlaps.max():.2g} s; each was put after the one before."
        )
        delays += overlaps
    if not header.discontinuous:
        if len(backwards) or not (steps > 0.5).any():
            return regular + (delays[0] if abs(delays[0]) < 1 else 0.0)
        warnings.append("The header calls the recording continuous, but its time stamps show gaps, which were kept.")
    latest = np.maximum(np.searchsorted(known, np.arange(header.records), side="right") - 1, 0)
    return regular + delays[latest]


def _runs(onsets: Floats, record_s: float) -> list[tuple[float, int, int]]:
    """Return (onset_s, first record, records) for each unbroken stretch."""
    firsts = [0, *(np.flatnonzero(np.diff(onsets) > record_s + _STAMP_TOLERANCE_S) + 1).tolist()]
    stops = [*firsts[1:], len(onsets)]
    return [(float(onsets[first]), first, stop - first) for first, stop in zip(firsts, stops, strict=True)]


def _channel(
    file: EdfFile, signal: SignalHeader, scale: tuple[float, float], runs: list[tuple[float, int, int]]
) -> Channel:
    rate_hz = signal.samples / file.header.record_s
    stored: Fetch = partial(file.samples, signal, scale)
    pieces = [
        Piece(round(onset_s * rate_hz), records * signal.samples, stored, first * signal.samples)
        for onset_s, first, records in runs
    ]
    size = pieces[-1].at + pieces[-1].size
    fetch = stored if size == pieces[-1].size else join(pieces)
    return Channel(signal.label, signal.unit, rate_hz, size, fetch, transducer=signal.transducer)


def _integers(block: NDArray[np.uint8], sample_bytes: int) -> NDArray[np.signedinteger]:
    if sample_bytes == 2:
        return block.reshape(-1).view("<i2")
    padded = np.zeros((block.size // 3, 4), np.uint8)
    padded[:, 1:] = block.reshape(-1, 3)
    return padded.reshape(-1).view("<i4") >> 8
