"""Breaths from a belt's turning points, after a filter that follows the sleeper's own rate."""

import numpy as np
import pandas as pd

from polygraph.night import RATE_HZ, Signals
from polygraph.recording import Floats, Recording
from polygraph.scoring.analysis.spans import Indices
from polygraph.scoring.detectors.adapters import belt_breaths
from polygraph.scoring.detectors.swings import breath_size, highest, low_pass, spread, turning_points
from polygraph.scoring.findings import Findings
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.settings.detectors import BeltSettings

_DEFAULTS = BeltSettings()
# The first look, which only has to count the breaths, takes clear swings up to 60 a minute.
_WIDE_HZ, _CLEAR_SWING = 1.0, 0.4
_NARROWEST_HZ = 0.45


def find_breaths(recording: Recording, signals: Signals, settings: ScoreSettings) -> Findings:
    return belt_breaths(
        "--breaths belt", lambda belt: find_swings(belt, RATE_HZ, settings.detectors.belt), recording, signals
    )


def find_swings(belt: Floats, rate_hz: float, settings: BeltSettings = _DEFAULTS) -> pd.DataFrame:
    """Return ``onset_s, ti_s, ttot_s, amplitude`` from a belt that rises on inspiration."""
    smooth = low_pass(belt, rate_hz, _cutoff_hz(belt, rate_hz, settings))
    valleys, peaks = turning_points(smooth, settings.smallest_swing * breath_size(smooth, rate_hz))
    onsets = _feet(low_pass(belt, rate_hz, 2 * _WIDE_HZ), valleys[:-1], peaks)
    return pd.DataFrame(
        {
            "onset_s": onsets / rate_hz,
            "ti_s": (peaks - onsets) / rate_hz,
            "ttot_s": np.diff(np.append(onsets, valleys[-1:])) / rate_hz,
            "amplitude": smooth[peaks] - smooth[valleys[:-1]],
        }
    )


def _cutoff_hz(belt: Floats, rate_hz: float, settings: BeltSettings) -> float:
    """Return a cutoff that keeps the breaths and takes out the heartbeat."""
    smooth = low_pass(belt, rate_hz, _WIDE_HZ)
    _, peaks = turning_points(smooth, _CLEAR_SWING * breath_size(smooth, rate_hz))
    if len(peaks) < 2:
        return _WIDE_HZ
    return max(settings.harmonics * rate_hz / float(np.median(np.diff(peaks))), _NARROWEST_HZ)


def _feet(belt: Floats, valleys: Indices, peaks: Indices) -> Indices:
    """Return where each rise begins. The valley will not do: it lies anywhere in the pause after expiration.

    A smooth rise takes as long for its first quarter as for its middle half, and that half is steep and well timed.
    """
    index, span, first = spread(valleys, peaks)
    rise = belt[index] - belt[valleys][span]
    quarter, three_quarters = (
        index[highest(np.where(rise <= fraction * (belt[peaks] - belt[valleys])[span], index, -1), span, first)]
        for fraction in (0.25, 0.75)
    )
    return np.clip(2 * quarter - three_quarters, valleys, peaks - 1)
