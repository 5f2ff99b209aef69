"""From bursts of sound to breaths. The paper stops at the bursts."""

from itertools import pairwise

import numpy as np
import pandas as pd

from polygraph.recording import Floats
from polygraph.scoring.analysis.spans import Indices, Mask

_EDGE = 0.08  # a burst reaches out until its sound, above the noise, is down to this fraction of its peak
_FAINT = 0.6  # or to this fraction of the noise
_LULL = 0.6  # between two bursts the sound falls to this fraction of the softer one
_REACH_S = 1.5
_LONGEST_EXPIRATION_S = 6.0  # a cycle that a pause or an apnea follows ends after its last sound

# For one burst after another, rows and columns being inspiration and expiration: how often it happens, then the
# median and the spread of the logarithm of the time from start to start, and of the silence between them.
# They are rough figures for an adult at rest, and a burst that was not heard explains the diagonal.
_PROBABILITY = np.array([[0.15, 0.85], [0.92, 0.08]])
_INTERVAL_S, _INTERVAL_SPREAD = np.array([[4.0, 1.7], [2.5, 4.0]]), np.array([[0.35, 0.4], [0.45, 0.35]])
_SILENCE_S, _SILENCE_SPREAD = np.array([[2.5, 0.35], [0.9, 2.5]]), np.array([[0.5, 0.7], [0.8, 0.5]])
_PDR_WEIGHT = 0.6  # in log odds for each burst: it settles even timing, and gives way to timing that is clear


def whole_bursts(phases: Indices, breath: Floats, quiet: Floats, frame_s: float) -> Indices:
    """Return where each phase's sound begins and ends, which a threshold that steps from bin to bin does not tell."""
    level = np.sqrt(np.fmax(np.convolve(breath, [0.25, 0.5, 0.25], "same") ** 2 - quiet**2, 0))
    cores = _joined(phases, level, _FAINT * quiet)
    reach = round(_REACH_S / frame_s)
    valleys = [0, *(_valley(level, before[1], after[0]) for before, after in pairwise(cores)), len(level)]
    bursts = []
    for row, (start, stop) in enumerate(cores):
        low, high = max(valleys[row], start - reach), min(valleys[row + 1], stop + reach)
        top = start + int(np.argmax(level[start:stop]))
        faint = low + np.flatnonzero(level[low:high] < max(_EDGE * level[top], _FAINT * quiet[top]))
        before, after = faint[faint < top], faint[faint > top]
        bursts.append((before[-1] + 1 if len(before) else low, after[0] if len(after) else max(high, top + 1)))
    return np.array(bursts, np.int64).reshape(-1, 2)


def _joined(phases: Indices, level: Floats, faint: Floats) -> list[list[int]]:
    """Join phases with no lull between them, and drop those that hold no sound."""
    cores: list[list[int]] = []
    for start, stop in phases.tolist():
        peak = level[start:stop].max()
        if peak <= faint[start]:
            continue
        last = cores[-1] if cores else None
        if last and level[_valley(level, last[1], start)] > _LULL * min(peak, level[last[0] : last[1]].max()):
            last[1] = stop
        else:
            cores.append([start, stop])
    return cores


def _valley(level: Floats, stop: int, start: int) -> int:
    return stop - 1 + int(np.argmin(level[stop - 1 : start + 1]))


def inspirations(bursts: Indices, pdr: Floats, frame_s: float) -> Mask:
    """Say which bursts are inspirations, by the likeliest path through their timing and the sign of the PDR."""
    if not len(bursts):
        return np.empty(0, bool)
    start_s, stop_s = bursts.T * frame_s
    steps = (
        np.log(_PROBABILITY)
        + _log_likelihood(np.diff(start_s), _INTERVAL_S, _INTERVAL_SPREAD)
        + _log_likelihood(start_s[1:] - stop_s[:-1] + 2 * frame_s, _SILENCE_S, _SILENCE_SPREAD)
    )
    # After a pause, timing says nothing of the burst before it, and breathing starts again with an inspiration.
    steps[start_s[1:] - stop_s[:-1] > _LONGEST_EXPIRATION_S] = np.log([[0.2, 0.05], [0.8, 0.2]])
    rising = np.array([np.sign(pdr[start:stop]).mean() for start, stop in bursts.tolist()])
    evidence = np.outer(rising, [_PDR_WEIGHT / 2, -_PDR_WEIGHT / 2])

    best, came_from = evidence[0], np.zeros((len(bursts), 2), np.int64)
    for row, step in enumerate(steps, start=1):
        paths = best[:, None] + step
        came_from[row], best = paths.argmax(axis=0), paths.max(axis=0) + evidence[row]
    states = np.full(len(bursts), best.argmax())
    for row in range(len(bursts) - 1, 0, -1):
        states[row - 1] = came_from[row, states[row]]
    return states == 0


def _log_likelihood(seconds: Floats, median_s: Floats, spread: Floats) -> Floats:
    """A log-normal law with heavy tails, so that one odd breath does not turn its neighbours over."""
    distance = np.log(np.maximum(seconds, 0.05)[:, None, None] / median_s) / spread
    return -3.5 * np.log1p(distance**2 / 6) - np.log(spread)


def breath_table(bursts: Indices, inspired: Mask, breath: Floats, frame_s: float) -> pd.DataFrame:
    """Return ``onset_s, ti_s, ttot_s, amplitude``. The amplitude is the breath band's highest level, not a flow."""
    start_s, stop_s = bursts.T * frame_s
    following = np.append(start_s[1:], np.inf)
    rows = []
    for first in np.flatnonzero(inspired).tolist():
        last = first
        while following[last] - stop_s[last] <= _LONGEST_EXPIRATION_S and not inspired[last + 1]:
            last += 1
        end_s = following[last]
        if end_s - stop_s[last] > _LONGEST_EXPIRATION_S:
            end_s = min(max(stop_s[last], 2 * stop_s[first] - start_s[first]), end_s, len(breath) * frame_s)
        ti_s = (following[first] + min(stop_s[first], following[first])) / 2 if last > first else stop_s[first]
        ttot_s = end_s - start_s[first]
        loudest = np.nanmax(breath[bursts[first, 0] : bursts[last, 1]])
        rows.append((start_s[first], min(ti_s - start_s[first], 0.8 * ttot_s), ttot_s, loudest))
    return pd.DataFrame(rows, columns=["onset_s", "ti_s", "ttot_s", "amplitude"], dtype=float)
