"""What a Nox A1 would record of the sleeper: its channels, rates, labels and polarity, and its sensors' faults."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from bench.synthesis.airflow import RATE_HZ, Airflow
from bench.synthesis.body import OXIMETER_RATE_HZ, Body
from bench.synthesis.noise import drift, lag, wander
from polygraph.recording import Channel, Floats

FULL_SCALE = 32000

_PRESSURE_RATE_HZ, _AUDIO_RATE_HZ, _BELT_RATE_HZ, _GRAVITY_RATE_HZ = 200, 100, 25, 20
_BELT_V_PER_L = 2.5e-4


@dataclass(frozen=True)
class Trace:
    """A channel as the recorder stores it: 16-bit counts, of which ``FULL_SCALE`` stand for ``limit``."""

    label: str
    role: str | None
    unit: str
    rate_hz: int
    limit: float
    counts: NDArray[np.int16]

    def channel(self) -> Channel:
        counts, step = self.counts, np.float64(self.limit / FULL_SCALE)
        return Channel(self.label, self.unit, self.rate_hz, len(counts), lambda a, b: counts[a:b] * step, self.role)


def _digitise(label: str, role: str | None, unit: str, rate_hz: int, limit: float, values: Floats) -> Trace:
    counts = np.rint(np.clip(values, -limit, limit) * (FULL_SCALE / limit)).astype(np.int16)
    return Trace(label, role, unit, rate_hz, limit, counts)


class Recorder:
    """Turns one sleeper's night into traces. ``noise`` scales the sensors' own noise."""

    def __init__(self, script: pd.DataFrame, air: Airflow, body: Body, noise: float, rng: np.random.Generator) -> None:
        self._script, self._air, self._body, self._noise, self._rng = script, air, body, noise, rng
        inflow = np.maximum(air.flow_lps, 0)
        self._snore = self._per_sample("snore") * np.tanh(inflow / 0.2) ** 2 * np.exp(0.25 * self._shake(0.15))

    def traces(self) -> tuple[Trace, ...]:
        chest, abdomen = self._belts()
        belt_flow = np.gradient(gaussian_filter1d(chest + abdomen, 0.12 * _BELT_RATE_HZ)) * _BELT_RATE_HZ / 2
        return (
            _digitise("Nasal Pressure", "nasal_pressure", "cmH2O", _PRESSURE_RATE_HZ, 10, self._nasal_pressure()),
            _digitise("Chest", "thorax", "V", _BELT_RATE_HZ, 0.001, chest),
            _digitise("Abdomen", "abdomen", "V", _BELT_RATE_HZ, 0.001, abdomen),
            _digitise("RIP Flow", "rip_flow", "V/s", _BELT_RATE_HZ, 0.001, belt_flow),
            _digitise("Saturation", "spo2", "%", OXIMETER_RATE_HZ, 320, np.rint(self._body.spo2_pct)),
            _digitise("Pulse", None, "bpm", OXIMETER_RATE_HZ, 320, np.rint(self._body.pulse_bpm)),
            *(
                _digitise(f"{axis.upper()} Axis", f"acc_{axis}", "g", _GRAVITY_RATE_HZ, 2, values)
                for axis, values in zip("xyz", self._acceleration(), strict=True)
            ),
            _digitise("Audio Volume dB", "audio", "dB", _AUDIO_RATE_HZ, 320, self._loudness()),
        )

    def _nasal_pressure(self) -> Floats:
        """Negative on inspiration, nearly the square of the flow, lopsided, and off zero."""
        air, rng = self._air, self._rng
        closed = self._script["kind"].isin(["obstructive_apnea", "mixed_apnea"]).to_numpy()[air.row]
        flow = air.flow_lps + 0.012 * self._body.heartbeat * ~closed
        inward = 1.6 * self._placement(0.35)
        outward = inward * np.exp(rng.uniform(0, 0.6)) * self._placement(0.2)
        pressure = -np.where(flow > 0, inward, -outward) * np.abs(flow) ** 1.9
        pressure += rng.uniform(-0.03, 0.03) + self._noise * 0.001 * drift(rng, air.time_s, 1800)
        pressure += 0.05 * self._body.moving * self._shake(0.2)

        pitch_hz = rng.uniform(35, 65) * np.exp(0.12 * self._shake(0.5))
        flutter = np.sin(np.cumsum(np.repeat(pitch_hz, _PRESSURE_RATE_HZ // RATE_HZ)) * (2 * np.pi / _PRESSURE_RATE_HZ))
        flutter *= 0.06 * self._at(_PRESSURE_RATE_HZ, self._snore)
        return self._at(_PRESSURE_RATE_HZ, pressure, hiss=0.008) + flutter

    def _belts(self) -> tuple[Floats, Floats]:
        """Both rise on inspiration. Against a narrow airway the abdomen moves on, and the chest may be drawn in."""
        air = self._air
        paradox = self._per_sample("paradox")
        chest_fraction = np.clip(0.4 * self._placement(0.15), 0.2, 0.7)
        chest = chest_fraction * lag(air.volume_l, 0.08 * RATE_HZ) + (0.07 - 0.27 * paradox) * air.withheld_l
        abdomen = (1 - chest_fraction) * air.volume_l + (0.13 + 0.14 * paradox) * air.withheld_l
        return self._belt(chest), self._belt(abdomen)

    def _belt(self, volume_l: Floats) -> Floats:
        body = self._body
        stretch = volume_l * self._placement(0.2) + 0.003 * body.heartbeat
        stretch += 0.35 * lag(body.moving * self._shake(1.0), 0.2 * RATE_HZ)
        stretch += self._noise * 0.004 * drift(self._rng, self._air.time_s, 8)
        coupled = stretch - lag(stretch, 8 * RATE_HZ)
        return self._at(_BELT_RATE_HZ, _BELT_V_PER_L * coupled, hiss=2e-7)

    def _acceleration(self) -> list[Floats]:
        """Gravity, tilted a little by each breath and thrown about by movement."""
        body = self._body
        pitch = 0.15 * np.log(self._placement(0.6)) + 0.025 * (self._air.volume_l + 0.3 * self._air.withheld_l)
        gravity = (np.cos(pitch) * np.sin(body.roll_rad), np.sin(pitch), np.cos(pitch) * np.cos(body.roll_rad))
        return [
            self._at(_GRAVITY_RATE_HZ, axis + 0.1 * body.moving * self._shake(0.12), hiss=0.0015) for axis in gravity
        ]

    def _loudness(self) -> Floats:
        """The room, the breath, snoring and the rustle of bedding, in dB."""
        background = 10**4.7 * np.exp(0.2 * drift(self._rng, self._air.time_s, 600))
        power = background + 10**5.4 * self._air.flow_lps**4 + 10**7.4 * self._snore**2 + 10**6.2 * self._body.moving**2
        return self._at(_AUDIO_RATE_HZ, 10 * np.log10(power) + self._noise * 1.8 * self._shake(0.08))

    def _per_sample(self, column: str) -> Floats:
        return self._script[column].to_numpy()[self._air.row]

    def _shake(self, memory_s: float) -> Floats:
        return wander(self._rng, len(self._air.time_s), memory_s * RATE_HZ)

    def _placement(self, scatter: float) -> Floats:
        """Return a gain near 1 that jumps when the sleeper turns over, and creeps in between."""
        posture = self._body.posture
        jumps = self._rng.standard_normal(int(posture[-1]) + 2).clip(-2, 2)
        level = np.interp(posture, np.arange(len(jumps)), jumps) + 0.4 * drift(self._rng, self._air.time_s, 900)
        return np.exp(scatter * level)

    def _at(self, rate_hz: int, signal: Floats, hiss: float = 0.0) -> Floats:
        """Sample a signal at a channel's rate, and add the sensor's white noise."""
        time_s = np.arange(len(signal) * rate_hz // RATE_HZ) / rate_hz
        sampled = np.interp(time_s, self._air.time_s, signal)
        if hiss:
            sampled += self._noise * hiss * self._rng.standard_normal(len(sampled), dtype=np.float32)
        return sampled
