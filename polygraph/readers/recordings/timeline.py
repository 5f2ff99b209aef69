"""Putting stored samples on the recording's clock, and reading long channels a little at a time."""

from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from polygraph.recording import Channel, Floats, Span

Fetch = Callable[[int, int], Floats]

_BLOCK_SAMPLES = 1 << 20


class Piece(NamedTuple):
    """``size`` samples of ``fetch`` from its sample ``first``, which belong at sample ``at`` of the recording."""

    at: int
    size: int
    fetch: Fetch
    first: int = 0


def join(pieces: Iterable[Piece]) -> Fetch:
    """Return one signal made of the pieces, with NaN between them. Where two overlap, the later one counts."""
    ordered = sorted(pieces, key=lambda piece: piece.at)
    ends = np.maximum.accumulate([piece.at + piece.size for piece in ordered]).tolist()

    def fetch(start: int, stop: int) -> Floats:
        samples = np.full(stop - start, np.nan)
        for at, size, read, first in ordered[bisect_right(ends, start) :]:
            if at >= stop:
                break
            low, high = max(start, at), min(stop, at + size)
            if low < high:
                samples[low - start : high - start] = read(first + low - at, first + high - at)
        return samples

    return fetch


def gaps_between(spans: Iterable[Span], shortest_s: float = 1e-3) -> tuple[Span, ...]:
    """Return the time that no span covers, from zero to the end of the last."""
    gaps, end_s = [], 0.0
    for onset_s, duration_s in sorted(spans):
        if onset_s - end_s >= shortest_s:
            gaps.append(Span(round(end_s, 6), round(onset_s - end_s, 6)))
        end_s = max(end_s, onset_s + duration_s)
    return tuple(gaps)


def blocks(channel: Channel, gaps: Sequence[Span]) -> Iterator[Floats]:
    """Yield all of a channel in bounded blocks, stepping over the gaps that are longer than a block."""
    rate = channel.rate_hz
    skips = [
        (int(gap.onset_s * rate) + 2, int((gap.onset_s + gap.duration_s) * rate) - 2)
        for gap in gaps
        if gap.duration_s * rate > _BLOCK_SAMPLES
    ]
    position = 0
    for stop, resume in [*skips, (channel.size, channel.size)]:
        for start in range(position, min(stop, channel.size), _BLOCK_SAMPLES):
            yield channel.read(start, min(start + _BLOCK_SAMPLES, stop))
        position = resume
