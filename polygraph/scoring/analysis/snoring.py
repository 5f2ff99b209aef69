"""Snoring, from sound or from the vibration of the nasal pressure. A level of 1 is the faintest snore."""

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from polygraph.recording import Channel, Floats
from polygraph.scoring.analysis.filters import safe_ratio, stretch
from polygraph.scoring.analysis.resampling import frame_means
from polygraph.scoring.analysis.spans import frames, from_table, means, samples
from polygraph.scoring.settings import ScoreSettings

SLOWEST_VIBRATION_HZ = 50.0
_SLOWEST_SOUND_HZ = 4.0
_FRAME_S = 30.0
_WAVEFORM_PROBE = 1 << 16


def sound_level(channel: Channel, size: int, settings: ScoreSettings) -> Floats | None:
    """Return the loudness over that of the room, from a level in dB, an envelope or a waveform."""
    if channel.rate_hz < _SLOWEST_SOUND_HZ:
        return None
    if "db" in f"{channel.unit} {channel.label}".lower().replace("(", " ").split():
        power = frame_means(channel, size, lambda raw: 10 ** (raw.clip(-300, 300) / 10))
    elif _is_envelope(channel):
        power = frame_means(channel, size, np.square)
    else:
        power = frame_means(channel, size, _vibration_power)
    level = np.sqrt(np.nan_to_num(power))
    if not level.any() or np.nanmax(power) == np.nanmin(power):
        return None
    # A recorder that gates its microphone has a silent room.
    background = np.maximum(_running_quantile(level, 0.2), 0.01 * np.quantile(level[level > 0][::10], 0.99))
    return level / (background * 10 ** (settings.snore_above_room_db / 20))


def vibration_level(channel: Channel, flow: Floats, rooted: bool, typical: float, settings: ScoreSettings) -> Floats:
    """Return the vibration against the pressure of an ordinary breath, whose flow spans ``typical``."""
    level = np.sqrt(np.nan_to_num(frame_means(channel, len(flow), _vibration_power)))
    if rooted:
        level *= 2 * np.abs(flow)
    faintest = np.maximum(settings.snore_vibration * typical**2 / 2, 2 * _running_quantile(level, 0.2))
    return safe_ratio(level, faintest)


def snoring_breaths(snore: Floats, breaths: pd.DataFrame, settings: ScoreSettings) -> np.ndarray:
    """Return which breaths are loud on inspiration, and clearly louder than on expiration."""
    inspiration = from_table(breaths, "ti_s")
    end = np.minimum(from_table(breaths, "ttot_s")[:, 1], inspiration[:, 1] + samples(3))
    power = snore**2
    inward, outward = means(power, inspiration), means(power, np.column_stack([inspiration[:, 1], end]))
    return inward > np.maximum(1.0, outward * 10 ** (settings.snore_above_expiration_db / 10))


def _vibration_power(raw: Floats) -> Floats:
    """Square the second difference, which passes the top of the band with a gain near 1 and no breathing."""
    return (np.diff(raw, 2, prepend=raw[0], append=raw[-1]) / 4) ** 2


def _is_envelope(channel: Channel) -> bool:
    """A waveform swings to both sides of its middle; an envelope rises from a floor and is never negative."""
    raw = channel.read(max(channel.size - _WAVEFORM_PROBE, 0) // 2, (channel.size + _WAVEFORM_PROBE) // 2)
    raw = raw[np.isfinite(raw)]
    if channel.rate_hz < SLOWEST_VIBRATION_HZ or not len(raw):
        return channel.rate_hz < SLOWEST_VIBRATION_HZ
    low, middle, high = np.quantile(raw, [0.001, 0.5, 0.999])
    return bool(low >= -0.05 * high and high - middle >= 1.5 * (middle - low))


def _running_quantile(level: Floats, quantile: float) -> Floats:
    length = samples(_FRAME_S)
    coarse = np.quantile(frames(level, length)[:, ::3], quantile, axis=1)
    return stretch(median_filter(coarse, 9, mode="reflect"), length, len(level))
