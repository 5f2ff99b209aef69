"""What a microphone over the trachea would hear: breath, heart, snoring, speech and the room."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import fft

from bench.synthesis.airflow import RATE_HZ, Airflow
from bench.synthesis.body import Body
from bench.synthesis.noise import drift, lag, wander
from polygraph.recording import Channel, Floats, Span

_BLOCK_S = 4
_QUIET_LPS, _QUIET_L = 0.45, 0.5
_BREATH_LEVEL = 0.006  # RMS of a quiet breath at its peak, in full scales; it leaves headroom for speech and gasps
_BAND_HZ = (300, 800)  # in which the levels of breath and noise are set


@dataclass(frozen=True)
class Acoustics:
    """The neck, the microphone and the room. Levels are in dB from a quiet inspiration at its peak.

    Breath sound grows as flow to the power ``exponent``. ``heart_swing`` is the fraction by which heart sounds grow
    with a quiet breath's volume. There is talk on every expiration during ``speech``, and a street during ``traffic``.
    """

    rate_hz: int = 10_000
    noise_db: float = -22.0
    expiration_db: float = 0.0
    exponent: float = 1.5
    resonance_hz: float = 600.0
    heart_db: float = 12.0
    heart_swing: float = 0.3
    traffic_db: float = -8.0
    speech: tuple[Span, ...] = ()
    traffic: tuple[Span, ...] = ()


def tracheal_sound(
    script: pd.DataFrame, air: Airflow, body: Body, acoustics: Acoustics, rng: np.random.Generator
) -> Channel:
    """Return a channel that makes its samples as they are read, so that a night of it takes no memory."""
    microphone = _Microphone(script, air, body, acoustics, rng)
    size = len(air.time_s) * acoustics.rate_hz // RATE_HZ
    return Channel("Tracheal sound", "FS", acoustics.rate_hz, size, microphone.samples, "tracheal_sound")


def _gain(level_db: float) -> float:
    return 10 ** (level_db / 20)


class _Microphone:
    """Holds each source's slow envelope, and fills it with sound one seeded block at a time."""

    def __init__(
        self, script: pd.DataFrame, air: Airflow, body: Body, acoustics: Acoustics, rng: np.random.Generator
    ) -> None:
        self._rate_hz, self._time_s, self._seed = acoustics.rate_hz, air.time_s, int(rng.integers(2**63))
        self._block = lru_cache(maxsize=1)(self._make_block)
        time_s, flow = air.time_s, air.flow_lps / _QUIET_LPS

        def flicker(memory_s: float, scatter: float) -> Floats:
            return np.exp(scatter * wander(rng, len(time_s), memory_s * RATE_HZ))

        def during(spans: tuple[Span, ...]) -> Floats:
            inside = np.zeros(len(time_s))
            for onset_s, duration_s in spans:
                inside[(time_s >= onset_s) & (time_s < onset_s + duration_s)] = 1
            return lag(inside, 0.05 * RATE_HZ)

        breath = np.abs(flow) ** acoustics.exponent * np.where(flow > 0, 1, _gain(acoustics.expiration_db))
        breath *= flicker(0.1, 0.1) * np.exp(0.2 * drift(rng, time_s, 600))
        background = _gain(acoustics.noise_db) * np.exp(0.1 * drift(rng, time_s, 300))
        street = _gain(acoustics.traffic_db) * during(acoustics.traffic) * np.exp(0.35 * drift(rng, time_s, 2))
        rustle = 1.5 * body.moving * flicker(0.15, 0.6)
        hz = fft.rfftfreq(_BLOCK_S * self._rate_hz, 1 / self._rate_hz) + 1e-9
        windpipe = (0.5 + 1 / (1 + ((hz - acoustics.resonance_hz) / 150) ** 2)) / np.sqrt(1 + (hz / 900) ** 8)
        windpipe /= np.sqrt(1 + (110 / hz) ** 6)
        pink = 1 / np.sqrt(hz + 60)
        self._hisses = [
            (breath, _unit(windpipe, hz)),
            (np.sqrt(background**2 + street**2 + rustle**2), _unit(pink, hz)),
        ]

        snore = 5 * script["snore"].to_numpy()[air.row] * np.tanh(np.maximum(flow, 0) / 0.45) ** 2 * flicker(0.15, 0.25)
        syllables = np.abs(np.sin(np.cumsum(np.pi * 4.5 * flicker(0.3, 0.25)) / RATE_HZ))
        talk = 16 * during(acoustics.speech) * np.tanh(np.maximum(-flow, 0) / 0.08) * syllables * flicker(0.2, 0.3)
        self._voice = snore + talk
        pitch_hz = np.where(talk > snore, rng.uniform(100, 220), rng.uniform(35, 65)) * flicker(0.4, 0.1)
        self._cycles = np.cumsum(pitch_hz) / RATE_HZ

        self._beats_s = body.beats_s
        filling = np.interp(self._beats_s, time_s, air.volume_l + 0.3 * air.withheld_l) / _QUIET_L
        self._beat_levels = _gain(acoustics.heart_db) * np.exp(
            acoustics.heart_swing * (filling - 0.5) + 0.06 * rng.standard_normal(len(filling))
        )
        self._heart_hz, self._second_loudness = rng.uniform(35, 55), rng.uniform(0.5, 0.9)

    def samples(self, start: int, stop: int) -> Floats:
        size = _BLOCK_S * self._rate_hz
        blocks = [self._block(number) for number in range(start // size, -(-stop // size))]
        return np.concatenate([np.empty(0), *blocks])[start % size :][: stop - start]

    def _make_block(self, number: int) -> Floats:
        size = _BLOCK_S * self._rate_hz
        rng = np.random.default_rng([self._seed, number])
        time_s = number * _BLOCK_S + np.arange(size) / self._rate_hz
        near = slice(number * _BLOCK_S * RATE_HZ, (number + 1) * _BLOCK_S * RATE_HZ + 1)

        def fine(envelope: Floats) -> Floats:
            return np.interp(time_s, self._time_s[near], envelope[near])

        sound = self._heart(time_s)
        for envelope, shape in self._hisses:
            sound += fine(envelope) * fft.irfft(shape * rng.standard_normal(2 * len(shape)).view(complex), size)
        if self._voice[near].max() > 1e-3:
            # A train of pulses, whose harmonics each have 0.75 of the one below.
            turn = np.exp(2j * np.pi * fine(self._cycles))
            sound += fine(self._voice) * (turn / (1 - 0.75 * turn)).imag
        return np.clip(_BREATH_LEVEL * sound, -1, 1)

    def _heart(self, time_s: Floats) -> Floats:
        """Two short thuds to each beat, the second higher and softer."""
        sound = np.zeros(len(time_s))
        beats = slice(*np.searchsorted(self._beats_s, [time_s[0] - 0.5, time_s[-1] + 0.2]))
        for beat_s, level in zip(self._beats_s[beats], self._beat_levels[beats], strict=True):
            for delay_s, width_s, pitch, loudness in ((0, 0.03, 1, 1), (0.31, 0.022, 1.3, self._second_loudness)):
                span = slice(*np.searchsorted(time_s, beat_s + delay_s + np.array([-4, 4]) * width_s))
                since_s = time_s[span] - beat_s - delay_s
                thud = np.exp(-((since_s / width_s) ** 2)) * np.sin(2 * np.pi * pitch * self._heart_hz * since_s)
                sound[span] += np.sqrt(2) * level * loudness * thud
        return sound


def _unit(shape: Floats, hz: Floats) -> Floats:
    """Scale a spectrum so that noise drawn from it has an RMS of 1 in the band."""
    band = (hz >= _BAND_HZ[0]) & (hz <= _BAND_HZ[1])
    return shape * (len(hz) - 1) / np.sqrt(np.sum(shape[band] ** 2))


def write_wav(channel: Channel, path: Path) -> None:
    """Write a channel in full scales as 16-bit WAV, a block at a time."""
    import soundfile

    rate_hz = round(channel.rate_hz)
    with path.open("wb") as raw, soundfile.SoundFile(raw, "w", rate_hz, 1, "PCM_16", format="WAV") as file:
        file.comment = "synthetic"
        for start in range(0, channel.size, _BLOCK_S * rate_hz):
            file.write(channel.read(start, start + _BLOCK_S * rate_hz))
