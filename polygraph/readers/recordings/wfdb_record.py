"""PhysioNet's WFDB records, through the wfdb package."""

from collections import defaultdict
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from polygraph.errors import InputError
from polygraph.readers.limits import MAX_RATE_HZ, MAX_SETTINGS_BYTES, check_size
from polygraph.readers.text.clock import UNKNOWN_DATE
from polygraph.readers.text.decoding import printable
from polygraph.recording import Channel, Floats, Recording


def header_of(path: Path) -> Path | None:
    """Return the header of a record that is given by that, by its signal file or by its name alone."""
    if path.suffix == ".hea":
        return path if path.is_file() else None
    header = path.with_suffix(".hea") if path.suffix == ".dat" else Path(f"{path}.hea")
    return header if header.is_file() and (path.suffix == ".dat" or not path.exists()) else None


def read_wfdb(path: Path) -> tuple[Recording, list[Path]]:
    """Return the record, and its files. The header's comments, which describe the patient, are not used."""
    header = _header(path)
    frames, files = _frames_held(path, header)
    if not frames:
        raise InputError(f"{path}: the record holds no data")
    warnings = []
    if header.sig_len and frames < header.sig_len:
        warnings.append(f"The record is truncated: it holds {frames} of the {header.sig_len} samples in its header.")
    channels = []
    for number, per_frame in enumerate(header.samps_per_frame):
        label = printable(header.sig_name[number] or "") or f"Signal {number + 1}"
        fetch = partial(_samples, path.resolve(), header, number)
        channels.append(
            Channel(label, header.units[number] or "", float(header.fs * per_frame), frames * per_frame, fetch)
        )
    channels[0].read(0, 1)
    start = None if header.base_time is None else datetime.combine(header.base_date or UNKNOWN_DATE, header.base_time)
    return Recording(path.name, frames / header.fs, tuple(channels), (), tuple(warnings), start=start), files


def _header(path: Path) -> Any:
    try:
        import wfdb
    except ImportError:
        raise InputError(f'{path}: WFDB records need an extra: pip install "apap-bench[wfdb]"') from None
    check_size(path, path.stat().st_size, MAX_SETTINGS_BYTES)
    try:
        header = wfdb.rdheader(str(path.resolve().with_suffix("")))
    except Exception:  # wfdb raises every kind for a bad header, and quotes it
        raise InputError(f"{path}: not a recording: this is not a valid WFDB header") from None
    if isinstance(header, wfdb.MultiRecord):
        raise InputError(f"{path}: this record has several segments; give the header of one")
    if not header.n_sig or len(header.file_name or ()) != header.n_sig:
        raise InputError(f"{path}: the WFDB header describes no signals, or not as many as it announces")
    if not all(0 < header.fs * per_frame <= MAX_RATE_HZ for per_frame in header.samps_per_frame):
        raise InputError(f"{path}: the WFDB header gives no sample rate between 0 and the limit of {MAX_RATE_HZ} Hz")
    return header


def _frames_held(path: Path, header: Any) -> tuple[int, list[Path]]:
    """Count from the sizes of the files, so that a header which claims more allocates nothing."""
    from wfdb.io._signal import BYTES_PER_SAMPLE  # 0 for the compressed formats

    signals = defaultdict(list)
    for number, name in enumerate(header.file_name):
        signals[path.with_name(Path(name).name or "~")].append(number)
    held = [header.sig_len] if header.sig_len else []
    for file, numbers in signals.items():
        storage = header.fmt[numbers[0]]
        if not file.is_file():
            raise InputError(f"{path}: its signal file {file.name} is not beside it")
        if storage not in BYTES_PER_SAMPLE:
            raise InputError(f"{path}: WFDB format {storage} cannot be read")
        if frame_bytes := BYTES_PER_SAMPLE[storage] * sum(header.samps_per_frame[number] for number in numbers):
            held.append(int((file.stat().st_size - (header.byte_offset[numbers[0]] or 0)) / frame_bytes))
    return max(0, min(held, default=0)), [path, *signals]


def _samples(path: Path, header: Any, number: int, start: int, stop: int) -> Floats:
    import wfdb

    per_frame = header.samps_per_frame[number]
    # Format 8 stores differences, and wfdb reads a record of unstated length only to its end.
    first = 0 if header.fmt[number] == "8" else min(start, max(stop - 1, 0)) // per_frame
    last = max(first + 1, -(-stop // per_frame)) if header.sig_len else None
    try:
        record = wfdb.rdrecord(str(path.with_suffix("")), first, last, channels=[number], smooth_frames=False)
    except Exception:
        raise InputError(f"{path}: the record's signal file is damaged, or does not fit its header") from None
    return record.e_p_signal[0][start - first * per_frame : stop - first * per_frame]
