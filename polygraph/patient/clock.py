"""The one clock of a reacting patient: cycles that can hold either the recorded breath or a calm one.

Every device meets the same cycles, so each episode keeps its time. The recorded cycles serve wherever they are about
a breath long. Pauses and apneas are cut into cycles of that length, and shorter pieces join a neighbour.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from polygraph.night import APNEAS, RATE_HZ
from polygraph.recording import Floats

# Fractions of the usual cycle, within which a calm breath fits.
_SHORTEST, _LONGEST = 0.62, 1.5
_NEIGHBOURS = 101
# In an apnea, a cycle with less than this fraction of the breaths around it holds no breath to keep whole.
_STILL = 0.15
_INSPIRATIONS_IN_A_BREATH = 2.2
_UNEVENNESS = 0.06


class _Piece(NamedTuple):
    """``row`` is the recorded cycle that it takes after, and ``breath`` whether it holds that cycle's breath."""

    start: int
    length: int
    row: int
    breath: bool


def even_cycles(cycles: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Return the recorded ``cycles`` cut anew, with the same columns and ``usual``, the local cycle in samples."""
    breathing = cycles["breath"] & ~cycles["kind"].isin(APNEAS)
    usual = _around(cycles["length"], breathing)
    middle = float(np.median(usual))
    usual = usual.clip(0.8 * middle, 1.25 * middle).clip(2 * RATE_HZ, 8 * RATE_HZ)
    size = cycles["amplitude"].fillna(0).to_numpy()
    still = ~breathing.to_numpy() & (size <= _STILL * _around(cycles["amplitude"], breathing))

    pieces = _without_scraps(_cut(cycles, usual, still, rng), usual, size)
    start, length, row, breath = (np.array(column) for column in zip(*pieces, strict=True))
    even = cycles.iloc[row].reset_index(drop=True).assign(start=start, length=length, usual=usual[row])
    return even.assign(breath=even["breath"] & breath, ti_s=np.minimum(even["ti_s"], 0.6 * length / RATE_HZ))


def _around(values: pd.Series, counted: pd.Series) -> Floats:
    """Return the running median of the counted values, or of all if none is."""
    chosen = values.where(counted) if counted.any() else values
    return chosen.rolling(_NEIGHBOURS, center=True, min_periods=1).median().ffill().bfill().fillna(0).to_numpy()


def _cut(cycles: pd.DataFrame, usual: Floats, still: NDArray[np.bool_], rng: np.random.Generator) -> list[_Piece]:
    start, length = cycles["start"].to_numpy(), cycles["length"].to_numpy()
    alike = (cycles[["event", "obstructed"]] == cycles[["event", "obstructed"]].shift()).all(axis=1).to_numpy()
    goes_on = still & np.roll(still, 1) & alike & (start == np.roll(start + length, 1))
    firsts = np.flatnonzero(~goes_on)
    own = np.maximum(usual, _INSPIRATIONS_IN_A_BREATH * cycles["ti_s"].to_numpy() * RATE_HZ).astype(int)

    def empty_cycles(at: int, total: int, row: int) -> list[_Piece]:
        parts = np.exp(_UNEVENNESS * rng.standard_normal(max(round(total / usual[row]), 1)))
        edges = (at + total * np.append(0, parts.cumsum()) / parts.sum()).round().astype(int).tolist()
        return [_Piece(a, b - a, row, False) for a, b in pairwise(edges)]

    pieces = []
    for row, total in zip(firsts.tolist(), np.add.reduceat(length, firsts).tolist(), strict=True):
        at, kept = int(start[row]), int(own[row])
        if still[row]:
            pieces += empty_cycles(at, total, row)
        elif total > _LONGEST * usual[row] and total - kept >= _SHORTEST * usual[row]:
            pieces += [_Piece(at, kept, row, True), *empty_cycles(at + kept, total - kept, row)]
        else:
            pieces.append(_Piece(at, total, row, True))
    return pieces


def _without_scraps(pieces: list[_Piece], usual: Floats, size: Floats) -> list[_Piece]:
    """Join two neighbours if one is too short for a breath and both fit in one. The larger breath names the pair."""
    joined = pieces[:1]
    for piece in pieces[1:]:
        last, cycle = joined[-1], usual[piece.row]
        scrap = min(last.length, piece.length) < _SHORTEST * cycle
        if scrap and last.start + last.length == piece.start and last.length + piece.length <= _LONGEST * cycle:
            larger = max(last, piece, key=lambda each: each.breath * size[each.row])
            joined[-1] = larger._replace(start=last.start, length=last.length + piece.length)
        else:
            joined.append(piece)
    return joined
