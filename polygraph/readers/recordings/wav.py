"""Sound files, read a stretch at a time."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from polygraph.errors import InputError
from polygraph.readers.limits import MAX_RATE_HZ
from polygraph.recording import Channel, Floats, Recording

_LABEL = "Tracheal sound"


def looks_like_sound(head: bytes) -> bool:
    return (head[:4] in (b"RIFF", b"RIFX", b"RF64") and head[8:12] == b"WAVE") or head[:4] == b"fLaC"


def read_sound(path: Path) -> Recording:
    """Return one channel for each track, as a fraction of full scale."""
    import soundfile

    try:
        with soundfile.SoundFile(path) as file:
            rate_hz, frames, tracks = float(file.samplerate), file.frames, file.channels
            origin = "synthetic" if file.comment == "synthetic" else "recorded"
            truncated = "(should be" in file.extra_info.partition("\ndata")[2].partition("\n")[0]
    except soundfile.SoundFileError:
        raise InputError(f"{path}: the sound file is damaged, or in a format that cannot be read") from None
    if not frames:
        raise InputError(f"{path}: the file holds no data")
    if rate_hz > MAX_RATE_HZ:
        raise InputError(f"{path}: the sample rate is above the limit of {MAX_RATE_HZ} Hz")
    channels = tuple(
        Channel(_LABEL, "FS", rate_hz, frames, partial(_samples, path.resolve(), track)) for track in range(tracks)
    )
    warnings = ("The file is truncated: it holds less sound than its header says.",) if truncated else ()
    return Recording(path.name, frames / rate_hz, channels, warnings=warnings, origin=origin)


def _samples(path: Path, track: int, start: int, stop: int) -> Floats:
    import soundfile

    with suppress(soundfile.SoundFileError):
        if len(frames := soundfile.read(path, start=start, stop=stop, always_2d=True)[0]) == stop - start:
            return np.ascontiguousarray(frames[:, track])
    raise InputError(f"{path}: the sound file is damaged, or was changed while it was being read")
