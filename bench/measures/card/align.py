"""Finding a run in a card's flow, and with it the card's clock.

Each two minutes of the run are looked for in the whole card, by normalised cross-correlation. Those that agree on an
offset form a stretch. The offset steps between stretches: where the lung paused and the device ran on, and between
the card's files, whose start times are whole seconds. One drift holds for all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from polygraph.recording import Floats

RATE_HZ = 5.0
WINDOW_S, SHORTEST_WINDOW_S = 120.0, 40.0
# Two unrelated stretches of calm breathing can reach 0.9, so a match must also stand out or be confirmed.
LEAST_R, LEAST_LONE_R = 0.85, 0.97
LARGEST_DRIFT = 1e-3
_LEAST_FLOW_LPS = 0.02
_CANDIDATES, _NEAR_BEST_R = 8, 0.05
_STEP_S = 0.15
_RIVAL_R = 0.002
_AMBIGUOUS = "the run's flow matches it equally well at several times, so the clocks cannot be aligned"


class NoMatchError(ValueError):
    """The card's flow does not say where the run lies."""


class _Match(NamedTuple):
    window: int
    time_s: float
    offset_s: float
    r: float


@dataclass(frozen=True)
class Alignment:
    """From ``starts_s[i]`` on the bench's clock, card time is bench time * (1 + ``drift``) + ``offsets_s[i]``.

    ``r`` is the median correlation of the matched windows, ``matched`` their fraction of those that were looked for,
    and ``residual_s`` the RMS of their offsets about the fit. ``drift_known`` is false for too short a match.
    ``repeated`` says that the card holds the same night elsewhere too, less like this run.
    """

    starts_s: Floats
    offsets_s: Floats
    drift: float
    drift_known: bool
    r: float
    matched: float
    residual_s: float
    repeated: bool

    def on_card(self, bench_s: Floats) -> Floats:
        stretch = np.maximum(np.searchsorted(self.starts_s, bench_s, side="right") - 1, 0)
        return bench_s * (1 + self.drift) + self.offsets_s[stretch]

    def on_bench(self, card_s: Floats) -> Floats:
        """Return NaN for a time at which the lung was paused."""
        stretch = np.maximum(np.searchsorted(self.on_card(self.starts_s), card_s, side="right") - 1, 0)
        bench_s = (card_s - self.offsets_s[stretch]) / (1 + self.drift)
        return np.where(bench_s <= np.append(self.starts_s[1:], np.inf)[stretch] + 1, bench_s, np.nan)


def align(bench: Floats, bench_hz: float, card: Floats, card_hz: float, pauses_s: Sequence[float] = ()) -> Alignment:
    """Return how the card's clock lies to the bench's. ``pauses_s`` are the bench times at which the lung stood still.

    Both flows are in L/s, with NaN where they are missing. Raises `NoMatchError` with the cause.
    """
    ours, theirs = _thinned(bench, bench_hz), _thinned(card, card_hz)
    windows = _windows(ours, pauses_s, min(WINDOW_S, len(theirs) / RATE_HZ / 2))
    if not windows:
        raise NoMatchError(f"one of them has no {SHORTEST_WINDOW_S:g} s of breathing to compare")
    search = _Search(theirs, max(stop - start for start, stop in windows))
    matches = [match for number, span in enumerate(windows) for match in search.find(number, ours, *span)]
    stretches, rivals = _choose(_stretches(matches, pauses_s))
    if not stretches:
        raise NoMatchError(_AMBIGUOUS if search.ambiguous else "its flow is not this run's")
    if any(
        _mean_r(rival) > _mean_r([m for m in stretches[0] if m.window in {r.window for r in rival}]) - _RIVAL_R
        for rival in rivals
    ):
        raise NoMatchError(_AMBIGUOUS)
    repeated = any(abs(rival[0].offset_s - stretches[0][0].offset_s) > len(ours) / RATE_HZ / 2 for rival in rivals)
    return _fit(sorted(stretches), pauses_s, len(windows), repeated)


def _thinned(flow: Floats, rate_hz: float) -> Floats:
    """Return the flow at 5 Hz, without a forced oscillation, and with zero where it is missing."""
    width = round(0.2 * rate_hz) | 1
    smooth = uniform_filter1d(uniform_filter1d(np.nan_to_num(flow).astype(float), width), width)
    return np.interp(np.arange(0, len(flow), rate_hz / RATE_HZ), np.arange(len(flow)), smooth)


def _windows(flow: Floats, pauses_s: Sequence[float], length_s: float) -> list[tuple[int, int]]:
    """Cut the flow between its pauses into windows, and keep those with breathing."""
    moving = np.flatnonzero(flow)
    if not len(moving) or length_s <= 0:
        return []
    edges = np.unique(np.clip([0, *np.rint(np.multiply(pauses_s, RATE_HZ)), len(flow)], moving[0], moving[-1]))
    cuts = [np.linspace(a, b, int(np.ceil((b - a) / RATE_HZ / length_s)) + 1).astype(int) for a, b in pairwise(edges)]
    spans = [span for part in cuts for span in pairwise(part.tolist())]
    return [(a, b) for a, b in spans if b - a >= SHORTEST_WINDOW_S * RATE_HZ and flow[a:b].std() > _LEAST_FLOW_LPS]


class _Search:
    def __init__(self, card: Floats, longest: int) -> None:
        # The card keeps whole minutes only, so a window may hang over its ends a little.
        self._margin = longest // 4
        self.ambiguous = False
        self._card = np.pad(card, self._margin)
        self._size = fft.next_fast_len(len(self._card), real=True)
        self._spectrum = fft.rfft(self._card, self._size)
        self._sums = np.pad(np.cumsum([self._card, self._card**2], axis=1), ((0, 0), (1, 0)))

    def find(self, number: int, flow: Floats, start: int, stop: int) -> list[_Match]:
        """Return the best few places for a window, each to a fraction of a sample. One that fits anywhere has none."""
        window, size = flow[start:stop] - flow[start:stop].mean(), stop - start
        total, squares = self._sums[:, size:] - self._sums[:, :-size]
        spread = np.sqrt(np.maximum(squares - total**2 / size, size * _LEAST_FLOW_LPS**2))
        r = fft.irfft(self._spectrum * fft.rfft(window, self._size).conj(), self._size)[: len(spread)]
        r /= spread * np.linalg.norm(window)
        peaks = find_peaks(r, height=max(LEAST_R, r.max() - _NEAR_BEST_R))[0]
        before, at, after = r[peaks - 1], r[peaks], r[peaks + 1]
        shift = (before - after) / (2 * np.minimum(before - 2 * at + after, -1e-12))
        height, offset_s = at - (before - after) * shift / 4, (peaks + shift - self._margin - start) / RATE_HZ
        if (height > height.max(initial=0) - _RIVAL_R).sum() > _CANDIDATES:
            self.ambiguous = True
            return []
        middle_s = (start + stop) / 2 / RATE_HZ
        return [_Match(number, middle_s, offset_s[i], height[i]) for i in np.argsort(-height)[:_CANDIDATES]]


def _stretches(matches: list[_Match], pauses_s: Sequence[float]) -> list[list[_Match]]:
    """Chain the matches whose offsets differ by no more than a drift explains."""
    chains: list[list[_Match]] = []
    for match in matches:
        chain = next((chain for chain in reversed(chains) if _follows(chain, match, pauses_s)), None)
        if chain is None:
            chains.append([match])
        else:
            chain.append(match)
    return chains


def _follows(chain: list[_Match], match: _Match, pauses_s: Sequence[float]) -> bool:
    last = chain[-1]
    elapsed_s = match.time_s - last.time_s
    if not 0 < elapsed_s <= 5 * WINDOW_S or any(last.time_s < pause_s < match.time_s for pause_s in pauses_s):
        return False
    return abs(match.offset_s - last.offset_s) <= _STEP_S + LARGEST_DRIFT * min(elapsed_s, WINDOW_S)


def _choose(chains: list[list[_Match]]) -> tuple[list[list[_Match]], list[list[_Match]]]:
    """Return the strongest chains that keep both clocks in order, and those that compete with the first."""
    believed = [chain for chain in chains if len(chain) > 2 or _mean_r(chain) >= LEAST_LONE_R]
    chosen: list[list[_Match]] = []
    rivals = []
    for chain in sorted(believed, key=lambda chain: -sum(match.r for match in chain)):
        if all(_in_order(*sorted([chain, other])) for other in chosen):
            chosen.append(chain)
        elif len({m.window for m in chain} & {m.window for m in chosen[0]}) >= 0.8 * len(chosen[0]):
            rivals.append(chain)
    return chosen, rivals


def _in_order(earlier: list[_Match], later: list[_Match]) -> bool:
    slack_s = 2 + LARGEST_DRIFT * (later[0].time_s - earlier[-1].time_s)
    return earlier[-1].window < later[0].window and later[0].offset_s > earlier[-1].offset_s - slack_s


def _mean_r(chain: list[_Match]) -> float:
    return sum(match.r for match in chain) / len(chain)


def _fit(stretches: list[list[_Match]], pauses_s: Sequence[float], windows: int, repeated: bool) -> Alignment:
    """Fit one slope to all stretches, and an offset to each."""
    _, time_s, offset_s, r = np.array([match for stretch in stretches for match in stretch]).T
    member: NDArray = np.repeat(np.arange(len(stretches)), [len(stretch) for stretch in stretches])

    def means(values: Floats) -> Floats:
        return np.bincount(member, values) / np.bincount(member)

    from_middle_s = time_s - means(time_s)[member]
    known = np.ptp(from_middle_s) >= 4 * WINDOW_S
    drift = float(from_middle_s @ offset_s / (from_middle_s @ from_middle_s)) if known else 0.0
    offsets_s = means(offset_s - drift * time_s)
    starts_s = [0.0]
    for before, after in pairwise(stretches):
        first_s, last_s = before[-1].time_s, after[0].time_s
        starts_s.append(next((s for s in pauses_s if first_s < s < last_s), (first_s + last_s) / 2))
    residual_s = float(np.std(offset_s - drift * time_s - offsets_s[member]))
    return Alignment(
        np.array(starts_s), offsets_s, drift, bool(known), float(np.median(r)), len(r) / windows, residual_s, repeated
    )
