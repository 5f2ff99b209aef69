"""How far a breathing signal swings, and how far it swung in the minutes before."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from polygraph.night import Signals
from polygraph.recording import Floats
from polygraph.scoring.analysis.filters import average, fill_gaps, running_extreme, running_range, stretch
from polygraph.scoring.analysis.pauses import find_pauses
from polygraph.scoring.analysis.spans import Mask, cover, frames, odd, samples
from polygraph.scoring.settings import ScoreSettings

_STEP_S = 2.0
_FEWEST_S = 20.0


@dataclass(frozen=True)
class Excursion:
    """The distance between the envelopes of ``signal`` at each sample, its baseline, and where both hold.

    Where a flow is ``paused``, its excursion is only an expiratory tail and cardiogenic ripple, and counts as none.
    """

    signal: Floats
    size: Floats
    baseline: Floats
    usable: Mask
    paused: Mask

    def down_by(self, drop: float) -> Mask:
        return ((self.size <= (1 - drop) * self.baseline) | self.paused) & self.usable


def usable_samples(signals: Signals) -> Mask:
    return ~np.logical_or.reduce([np.zeros(signals.size, bool), *signals.unscorable.values()])


def breathing_excursion(signals: Signals, settings: ScoreSettings) -> Excursion | None:
    """Measure the flow or, without one, the belts together."""
    usable = usable_samples(signals)
    if signals.flow is not None:
        return measure_excursion(signals.flow, usable, settings, is_flow=True)
    belts = {role: belt for role in ("thorax", "abdomen") if (belt := getattr(signals, role)) is not None}
    if not belts:
        return None
    # The sum of the belts stands for volume, so chest and abdomen that move against each other cancel.
    working = [belt * ~signals.lost.get(role, ~usable) for role, belt in belts.items()]
    volume = sum(belt / (np.abs(belt - average(belt, 10.0)).mean() or 1.0) for belt in working)
    return measure_excursion(volume - average(volume, 6.0, passes=2), usable, settings)  # type: ignore[arg-type]


def measure_excursion(signal: Floats, usable: Mask, settings: ScoreSettings, *, is_flow: bool = False) -> Excursion:
    smooth = average(signal, settings.ripple_s)
    size = envelope_gap(smooth, settings.envelope_s)
    baseline = at_samples(baselines(size, usable, settings.baseline_s, settings)[0], len(size))
    paused = cover(find_pauses(smooth, baseline, settings), len(size)) if is_flow else np.zeros(len(size), bool)
    return Excursion(signal, size, baseline, usable, paused)


def envelope_gap(signal: Floats, window_s: float) -> Floats:
    """Return the least peak-to-valley of any window that holds the sample.

    These envelopes rest on the peaks and valleys as interpolated ones do, but they fall into an apnea, which has no
    peaks, and they keep its edges sharp.
    """
    length = odd(window_s)
    return running_extreme(np.minimum, running_range(signal, length), length)


def baselines(size: Floats, usable: Mask, window_s: float, settings: ScoreSettings) -> tuple[Floats, Floats]:
    """Return, every two seconds, the level of the breathing in the window before and in the window after.

    Time spent in apneas does not count, so the level holds when breathing is unstable. Where a window has too little
    signal, as at the start, the nearest that has enough stands in.
    """
    step, count = samples(_STEP_S), round(window_s / _STEP_S)
    coarse = np.where(frames(usable, step).all(axis=1), frames(size, step).mean(axis=1), -1.0)
    windows = np.sort(sliding_window_view(np.pad(coarse, count, constant_values=-1.0), count), axis=1)
    large = windows[:, -max(count // 12, 1)]
    skipped = (windows <= settings.baseline_floor * large[:, None].clip(min=0)).sum(axis=1)
    place = np.minimum(skipped + settings.baseline_quantile * (count - 1 - skipped), count - 1)
    rows, below = np.arange(len(windows)), place.astype(int)
    level = windows[rows, below] + place % 1 * (windows[rows, np.minimum(below + 1, count - 1)] - windows[rows, below])
    enough = (windows[:, -min(round(_FEWEST_S / _STEP_S), count)] >= 0) & (level > 0)
    if enough.any():
        level = fill_gaps(np.where(enough, level, np.nan))
    else:
        level[:] = np.quantile(size[usable], 0.75) if usable.any() else 0.0
    return level[: len(coarse)], level[count : count + len(coarse)]


def at_samples(level: Floats, size: int) -> Floats:
    return stretch(level, samples(_STEP_S), size)
