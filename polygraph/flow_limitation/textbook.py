"""Breaths as a textbook draws them: an arch is open at any size, and an arch with its top cut off is limited.

A device ignores a plain plateau unless the breath is also small or long, so its labels alone would call many flat
breaths open. These make the network score a plateau over 0.5, as a scorer would and as a Starling resistor needs.
"""

import numpy as np
import pandas as pd

from polygraph.night import RATE_HZ
from polygraph.recording import Floats
from polygraph.scoring.flow_shape.features import FEATURES, breath_features
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.step1_signals import smooth

_TTOT_S = 5.0
_CEILINGS = (0.25, 0.7)  # of the arch's peak
_SPIKED_FRACTION, _FILTERED_FRACTION = 0.2, 0.75


def textbook_breaths(count: int, seed: int) -> pd.DataFrame:
    """Return the features and ``label`` of breaths of varied length, skew and size, of which half have a plateau."""
    rng = np.random.default_rng(seed)
    limited, ti_s = np.arange(count) % 2 == 1, rng.uniform(1.1, 2.4, count)
    phase = np.arange(_TTOT_S * RATE_HZ)[:, None] / (ti_s * RATE_HZ)
    inspiring = np.minimum(phase, 1)
    lean, fullness = np.exp(rng.normal(0, 0.15, count)), np.exp(rng.normal(-0.15 * limited, 0.15))
    arch = np.abs(np.sin(np.pi * inspiring**lean)) ** fullness
    inward = np.where(limited, _plateaus(arch, inspiring, rng), arch)
    outward = 0.7 * np.sin(np.pi * np.clip((phase - 1) / 1.2, 0, 1))
    drawn = ((inward / inward.max(axis=0) - outward) * np.exp(rng.normal(0, 0.5, count))).T
    # Step 1's filter rings at a plateau's corners. Some go without it, or the network would look for the ringing.
    filtered = smooth(drawn.ravel(), ScoreSettings()).reshape(drawn.shape)
    flow = np.where(rng.random((count, 1)) < _FILTERED_FRACTION, filtered, drawn).ravel()
    breaths = pd.DataFrame({"onset_s": _TTOT_S * np.arange(count), "ti_s": ti_s})
    return pd.DataFrame(breath_features(flow, breaths), columns=FEATURES).assign(label=limited.astype(int))


def _plateaus(arch: Floats, phase: Floats, rng: np.random.Generator) -> Floats:
    """Cut each arch off at a ceiling that may slope, with soft or sharp corners and for some a spike at one end."""
    count = arch.shape[1]
    ceiling = rng.uniform(*_CEILINGS, count) * (1 + rng.normal(0, 0.05, count) * (phase - 0.5))
    spike = np.exp(-(((phase - rng.choice([0.18, 0.85], count)) / rng.uniform(0.04, 0.08, count)) ** 2))
    sharpness = np.exp(rng.uniform(np.log(5), np.log(30), count))
    plateau = arch / (1 + (arch / ceiling) ** sharpness) ** (1 / sharpness)
    return plateau * (1 + spike * rng.uniform(0.2, 0.8, count) * (rng.random(count) < _SPIKED_FRACTION))
