"""The level at which a flow signal means no flow, and which side of it is inspiration."""

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from polygraph.recording import Floats
from polygraph.scoring.analysis.filters import average, fill_gaps, safe_ratio, stretch
from polygraph.scoring.analysis.spans import Mask, frames, runs, samples

_FRAME_S = 30.0
_QUIET_S = 4.0  # longer than any flattened inspiration
_QUIET_FLOW, _QUIET_PRESSURE = 0.1, 0.04
_LOBE_LEVEL = 0.3
_LONGEST_TURN_S = 5.0


def true_zero(signal: Floats, usable: Mask, *, linear: bool) -> Floats:
    """Return the slowly drifting level of no flow.

    Each half minute gives the level at which it rests: in an apnea if it holds one, else in its expiratory pauses.
    Where breathing never rests, zero is the level that balances the volumes in and out.
    """
    length = samples(_FRAME_S)
    rows = frames(signal, length)
    ordered = np.sort(rows[:, ::2], axis=1)
    middle = frames(average(signal, _FRAME_S / 2, passes=2), length).mean(axis=1)
    if not linear:
        middle = _balanced_pressure(ordered)
    level = _pause_level(ordered, middle, linear)
    breath_range = maximum_filter1d(ordered[:, -1] - ordered[:, 0], 3)
    quiet = _quiet_level(rows, breath_range * (_QUIET_FLOW if linear else _QUIET_PRESSURE))
    whole = frames(usable, length).all(axis=1)
    whole |= not whole.any()
    # A pressure sensor drifts over hours; the zero of a flow moves with every change of leak.
    span = 5 if linear else 21
    level, quiet = (
        pd.Series(np.where(whole, values, np.nan)).rolling(span, center=True, min_periods=1).median().to_numpy()
        for values in (level, quiet)
    )
    return stretch(fill_gaps(np.where(np.isnan(quiet), level, quiet)), length, len(signal))


def _balanced_pressure(ordered: Floats) -> Floats:
    """Find by bisection the level about which the square roots sum to nothing."""
    coarse, low, high = ordered[:, 2::5], ordered[:, 0], ordered[:, -1]
    for _ in range(14):
        middle = (low + high) / 2
        offset = coarse - middle[:, None]
        above = np.copysign(np.sqrt(np.abs(offset)), offset).sum(axis=1) > 0
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return (low + high) / 2


def _pause_level(ordered: Floats, middle: Floats, linear: bool) -> Floats:
    """Return the middle of the frame's values, each weighted by how long the signal dwells there.

    A flattened inspiration dwells too, but at the edge of the values, which is why only the middle ones vote.
    """
    count = ordered.shape[1]
    reach, edge = count // 20, count // 4
    centre = ordered[:, edge:-edge]
    width = ordered[:, edge + reach : count - edge + reach] - ordered[:, edge - reach : count - edge - reach]
    spread = (ordered[:, -reach] - ordered[:, reach - 1])[:, None]
    # One where the values lie as densely as an even spread would have them.
    density = safe_ratio(0.1 * spread, width + 1e-4 * spread)
    away = safe_ratio(np.abs(centre - middle[:, None]), spread, 1.0)
    weight = np.maximum(density - 1, 0) ** 4 * np.maximum(1 - away / (0.2 if linear else 0.4), 0) ** 2
    return ((weight * centre).sum(axis=1) + 0.2 * edge * middle) / (weight.sum(axis=1) + 0.2 * edge)


def _quiet_level(rows: Floats, widest: Floats) -> Floats:
    length = samples(_QUIET_S)
    pieces = rows[:, : rows.shape[1] // length * length].reshape(len(rows), -1, length)
    quiet = np.ptp(pieces, axis=2) < widest[:, None]
    count = quiet.sum(axis=1)
    return np.where(count >= 2, (pieces.mean(axis=2) * quiet).sum(axis=1) / np.maximum(count, 1), np.nan)


def shape_vote(flow: Floats) -> float:
    """Return from -1 to 1 how surely positive flow is inspiration.

    Inspiration turns straight into expiration, while expiration dies away before the next breath. Inspiration also
    tends to be the shorter of the two.
    """
    # Rounding can take a running mean below zero, and a flow of zero would then be a lobe on both sides.
    size = np.maximum(average(np.abs(flow), 10.0), 0)
    lobes = [runs(side * flow > 2 * _LOBE_LEVEL * size) for side in (1, -1)]
    spans, side = np.concatenate(lobes), np.repeat([1, -1], [len(found) for found in lobes])
    order = np.argsort(spans[:, 0], kind="stable")
    spans, side = spans[order], side[order]
    turns = np.flatnonzero(side[1:] != side[:-1])
    if len(turns) < 3:
        return 0.0
    took = np.minimum(spans[turns + 1, 0] - spans[turns, 1], samples(_LONGEST_TURN_S)) + 2.0
    slower_up = side[turns[:-1]] * (took[1:] - took[:-1]) / (took[1:] + took[:-1])
    return float(np.clip(3 * slower_up.mean() - np.sign(flow).mean(), -1, 1))


def belt_vote(flow: Floats, belt: Floats) -> float:
    """Return from -1 to 1 how much of the time the belt rises while the flow is positive."""
    return float(np.mean(np.sign(flow) * np.sign(np.gradient(belt))))
