"""The synthetic flow on which Nguyen et al. 2017 test their method: their Eq. 1 and 2."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from polygraph.recording import Floats

RATES_HZ = (50, 100, 250, 500, 1000)
NOISE_LEVELS = (0.0, 0.02, 0.05, 0.07, 0.10)
BREATHS_PER_MIN = tuple(range(8, 18))

_A1, _A2 = 0.25, 0.1
_MODULATION, _MODULATION_HZ = 0.5, 0.005
_HURST = 0.9


def model_flow(
    rate_hz: float,
    noise_level: float,
    seed: int = 0,
    *,
    breaths_per_min: Sequence[float] = BREATHS_PER_MIN,
    breaths_each: int = 100,
    drift_sd: float = 0.1,
) -> tuple[Floats, pd.DataFrame]:
    """Return a flow in L/s and its breaths' true ``onset_s, ti_s, te_s, ttot_s, peak_flow, tidal_volume, ventilation``.

    The square wave is 1 for the first half of a breath and 0 for the second, so its rising edge is the inflection.
    The drift has one value a breath, joined by a spline. The truth is that of the flow without noise and drift.
    """
    rng = np.random.default_rng(seed)
    lengths_s = np.repeat(60 / np.asarray(breaths_per_min, float), breaths_each)
    # A breath on either side gives the first true onset a valley before it, and the last breath an end.
    edges_s = np.cumsum(np.concatenate([[0], lengths_s[:1], lengths_s, lengths_s[-1:]]))
    time_s = np.arange(round(edges_s[-1] * rate_hz)) / rate_hz
    clean = _shape(2 * np.pi * (np.interp(time_s, edges_s, np.arange(len(edges_s))) % 1))

    phase = rng.uniform(0, 2 * np.pi)

    def gain(at_s: Floats) -> Floats:
        return 1 + _MODULATION * np.sin(2 * np.pi * _MODULATION_HZ * at_s + phase)

    drift = CubicSpline(edges_s, drift_sd * fractal_noise(len(edges_s), _HURST, rng))(time_s)
    noise = rng.normal(0, noise_level * np.sqrt(np.ptp(clean)), len(time_s))

    zero = _A1 / np.pi
    expiration = brentq(lambda angle: _shape(angle) - zero, np.pi / 2, np.pi)
    inspired = _A1 * (1 - np.cos(expiration)) + _A2 * np.sin(expiration) - zero * expiration
    onset_s, ti_s = edges_s[1:-2], lengths_s * expiration / (2 * np.pi)
    size = gain(onset_s + ti_s / 2)
    truth = pd.DataFrame(
        {
            "onset_s": onset_s,
            "ti_s": ti_s,
            "te_s": lengths_s - ti_s,
            "ttot_s": lengths_s,
            "peak_flow": size * (np.hypot(_A1, _A2) - zero),
            "tidal_volume": size * inspired * lengths_s / (2 * np.pi),
            "ventilation": size * inspired * 60 / (2 * np.pi),
        }
    )
    return (clean + noise) * gain(time_s) + drift, truth


def fractal_noise(size: int, hurst: float, rng: np.random.Generator) -> Floats:
    """Return fractional Gaussian noise of unit variance, by the circulant embedding of Davies and Harte."""
    lag = np.arange(size + 1.0)
    covariance = (np.abs(lag - 1) ** (2 * hurst) - 2 * lag ** (2 * hurst) + (lag + 1) ** (2 * hurst)) / 2
    spectrum = np.fft.rfft(np.concatenate([covariance, covariance[-2:0:-1]])).real
    return np.fft.irfft(np.sqrt(spectrum) * np.fft.rfft(rng.standard_normal(2 * size)))[:size]


def _shape(angle: Floats) -> Floats:
    return (angle < np.pi) * _A1 * np.sin(angle) + _A2 * np.cos(angle)
