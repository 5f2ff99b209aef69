"""Undoing a pressure sensor's high-pass filter, which makes the zero follow the size of the last few breaths."""

import numpy as np
from scipy.signal import lfilter

from polygraph.night import RATE_HZ
from polygraph.recording import Floats
from polygraph.scoring.analysis.filters import average, safe_ratio
from polygraph.scoring.analysis.spans import Mask, frames, samples

CUTOFFS_HZ = (0.005, 0.0075, 0.01, 0.013, 0.016, 0.02, 0.025, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1)

_LEFT_HZ = 0.0005  # a full inverse would wander without bound
_FRAME_S = 30.0
_PROBED_FRAMES = 120
_FLATTEST_FRAMES = 4
_SHARPER = 1.1


def undo_high_pass(pressure: Floats, usable: Mask) -> Floats:
    """Return what must be added to the pressure to restore it, which is zero if no filter shows.

    The filter is taken to be of first order, with the cut-off whose undoing brings the pauses most nearly to one level.
    """
    length = samples(_FRAME_S)
    whole = np.flatnonzero(frames(usable, length).all(axis=1))
    if len(whole) < 2:
        return np.zeros(len(pressure))
    centred = np.where(usable, pressure - pressure[usable].mean(), 0.0)
    integral = lfilter([2 * np.pi / RATE_HZ], [1, 2 * np.pi * _LEFT_HZ / RATE_HZ - 1], centred)
    probed = whole[:: max(len(whole) // _PROBED_FRAMES, 1)]
    rows, sums = frames(average(centred, 0.25), length)[probed], frames(integral, length)[probed]
    sharpness = np.array([_sharpness(rows + cutoff_hz * sums) for cutoff_hz in (0.0, *CUTOFFS_HZ)])
    overall, flattest = sharpness.mean(axis=1), np.sort(sharpness, axis=1)[:, -_FLATTEST_FRAMES:].mean(axis=1)
    # Some cut-off will always level the tails of expirations, but a wrong one tilts the apneas.
    best = int(np.where(flattest >= flattest[0], overall, -np.inf).argmax())
    return integral * (CUTOFFS_HZ[best - 1] if overall[best] > overall[0] + np.log(_SHARPER) else 0.0)


def _sharpness(rows: Floats) -> Floats:
    """Return the log of each frame's spread over the narrowest band that holds an eighth of its values."""
    ordered, part = np.sort(rows, axis=1), rows.shape[1] // 8
    spread, narrowest = ordered[:, -1] - ordered[:, 0], (ordered[:, part:] - ordered[:, :-part]).min(axis=1)
    return np.log(safe_ratio(spread, narrowest + 1e-3 * spread, 1.0))
