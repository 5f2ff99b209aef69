"""What a channel's samples say about its sensor, judged on short stretches spread over the night."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from polygraph.readers.text.units import look_up
from polygraph.recording import Channel, Floats

_STRETCHES = 24
_STRETCH_S = 30.0
_MOST_SAMPLES = 1 << 16
_COARSE_HZ = 5.0
_SLOWEST_HZ = 2.0
_FEWEST_SAMPLES = 8
_SMOOTH = 0.5  # the correlation of neighbouring samples, which is near 0 in noise
_BREATHING_HZ, _OVERTONES_HZ = (0.12, 0.6), (0.6, 1.6)
_MASK_CMH2O = (3.5, 30.0)
_SATURATION_PCT, _USUAL_PCT = (50.0, 100.5), 80.0
_ONLY_VARIES = 0.1
_NO_BREATHING = ("audio", "tracheal_sound", "position", "acc_x", "acc_y", "acc_z")


class Evidence:
    """One channel's stretches. They lie at the same times in all channels of a recording."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    @cached_property
    def _stretches(self) -> list[Floats]:
        """The valid samples of each stretch, averaged down to about 5 Hz."""
        channel = self._channel
        block = max(int(channel.rate_hz / _COARSE_HZ), 1)
        length = max(int(min(_STRETCH_S * channel.rate_hz, _MOST_SAMPLES)), block)
        stretches = []
        for start in np.linspace(0, max(channel.size - length, 0), _STRETCHES).astype(int).tolist():
            samples = channel.read(start, start + length)
            samples = samples[np.isfinite(samples)]
            stretches.append(samples[: len(samples) // block * block].reshape(-1, block).mean(axis=1))
        return stretches

    @cached_property
    def values(self) -> Floats:
        return np.concatenate(self._stretches)

    @cached_property
    def live(self) -> NDArray[np.bool_]:
        """Say of each stretch whether it holds a slow wave, and neither one value nor only noise."""
        return np.array([_is_smooth(stretch) for stretch in self._stretches])

    def working_share(self, role: str) -> float:
        """Return how much of the night the channel can serve as ``role``, from 0 to 1."""
        if role == "spo2":
            return float(np.mean([_is_saturation(stretch) for stretch in self._stretches]))
        if role in _NO_BREATHING:
            return float(len(np.unique(self.values)) > 1)
        varies = np.array([len(stretch) > 0 and np.ptp(stretch) > 0 for stretch in self._stretches])
        return float(np.maximum(self.live, _ONLY_VARIES * varies).mean())

    def mask_pressure_cmh2o(self) -> float | None:
        """Return the level of a pressure that rests where a PAP device would hold it. No unit is taken as cmH2O."""
        measured, factor = look_up(self._channel.unit)
        if measured != "pressure" and self._channel.unit:
            return None
        chosen = self.live if self.live.any() else [len(stretch) > 0 for stretch in self._stretches]
        levels = [factor * np.median(stretch) for stretch, used in zip(self._stretches, chosen, strict=True) if used]
        if levels and _MASK_CMH2O[0] <= np.quantile(levels, 0.2) and np.median(levels) <= _MASK_CMH2O[1]:
            return float(np.median(levels))
        return None

    def looks_like_spo2(self) -> bool:
        """Say whether the values stay where a saturation does: under 100, and mostly far above a sleeper's pulse."""
        values = self.values[(self.values > 0) & (self.values < 127)]  # oximeters mark invalid values with these
        if not len(values):
            return False
        return bool(np.median(values) >= _USUAL_PCT and np.quantile(values, 0.98) <= _SATURATION_PCT[1])

    def looks_like_breathing(self) -> bool:
        shares = [_power(*spectrum, _BREATHING_HZ) / spectrum[1].sum() for spectrum in self._spectra]
        return self._channel.rate_hz >= _SLOWEST_HZ and len(shares) > 0 and bool(np.median(shares) > 0.6)

    def sharpness(self) -> float:
        """Return the size of the breaths' overtones over their own. A thermal sensor's lag smooths them away."""
        ratios = [_power(*each, _OVERTONES_HZ) / _power(*each, _BREATHING_HZ) for each in self._spectra]
        return float(np.sqrt(np.median(ratios))) if ratios else 0.0

    @cached_property
    def _spectra(self) -> list[tuple[Floats, Floats]]:
        period_s = max(int(self._channel.rate_hz / _COARSE_HZ), 1) / self._channel.rate_hz
        spectra = []
        for stretch in (stretch for stretch, live in zip(self._stretches, self.live, strict=True) if live):
            scaled = (stretch - stretch.mean()) / np.ptp(stretch)
            power = np.abs(np.fft.rfft(scaled * np.hanning(len(scaled)))) ** 2 + 1e-12
            spectra.append((np.arange(len(power), dtype=np.float64) / (len(scaled) * period_s), power))
        return spectra


def _is_smooth(stretch: Floats) -> bool:
    if len(stretch) < _FEWEST_SAMPLES or np.ptp(stretch) <= 1e-9 * np.abs(stretch).max():
        return False
    centred = (stretch - stretch.mean()) / np.ptp(stretch)
    return bool(centred[1:] @ centred[:-1] > _SMOOTH * (centred @ centred))


def _is_saturation(stretch: Floats) -> bool:
    low, high = _SATURATION_PCT
    level = np.median(stretch) if len(stretch) else 0.0
    return bool(low <= level <= high or low <= 100 * level <= high)


def _power(frequencies_hz: Floats, power: Floats, band_hz: tuple[float, float]) -> float:
    return float(power[(frequencies_hz >= band_hz[0]) & (frequencies_hz < band_hz[1])].sum()) + 1e-12
