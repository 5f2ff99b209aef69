"""How far a breathing signal swings, and how far it swung in the minutes before."""

from dataclasses import dataclass, replace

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


class Baselines:
    """The level of an excursion ``size`` over the windows before and after each moment, every two seconds."""

    def __init__(self, size: Floats, usable: Mask) -> None:
        self._size, self._usable = size, usable
        step = samples(_STEP_S)
        self._coarse = np.where(frames(usable, step).all(axis=1), frames(size, step) @ np.full(step, 1 / step), -1.0)
        self._sorted: dict[int, Floats] = {}

    def around(self, window_s: float, quantile: float, floor: float) -> tuple[Floats, Floats]:
        """Return a quantile of the window before and of the window after.

        Time under ``floor`` of the large breaths, as in apneas, does not count, so the level holds when breathing is
        unstable. Where a window has too little signal, as at the start, the nearest that has enough stands in.
        """
        count, length = round(window_s / _STEP_S), len(self._coarse)
        if count not in self._sorted:
            self._sorted[count] = np.sort(sliding_window_view(np.pad(self._coarse, count, constant_values=-1), count))
        windows = self._sorted[count]
        large = windows[:, -max(count // 12, 1)]
        counts = windows > floor * large[:, None].clip(min=0)
        skipped = np.where(counts[:, -1], counts.argmax(axis=1), count)
        place = np.minimum(skipped + quantile * (count - 1 - skipped), count - 1)
        rows, below = np.arange(len(windows)), place.astype(int)
        low, high = windows[rows, below], windows[rows, np.minimum(below + 1, count - 1)]
        level = low + place % 1 * (high - low)
        enough = (windows[:, -min(round(_FEWEST_S / _STEP_S), count)] >= 0) & (level > 0)
        if enough.any():
            level = fill_gaps(np.where(enough, level, np.nan))
        else:
            level[:] = np.quantile(self._size[self._usable], 0.75) if self._usable.any() else 0.0
        return level[:length], level[count : count + length]

    def usual(self, settings: ScoreSettings, part: float = 1.0) -> tuple[Floats, Floats]:
        """Return the baseline as the settings define it, over a ``part`` of their window."""
        return self.around(part * settings.baseline_s, settings.baseline_quantile, settings.baseline_floor)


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
    levels: Baselines

    def down_by(self, drop: float) -> Mask:
        return ((self.size <= (1 - drop) * self.baseline) | self.paused) & self.usable

    def within(self, usable: Mask) -> "Excursion":
        """Return the same excursion once a detector has left out more time."""
        same = np.array_equal(usable, self.usable)
        return self if same else replace(self, usable=usable, levels=Baselines(self.size, usable))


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
    levels = Baselines(size, usable)
    baseline = at_samples(levels.usual(settings)[0], len(size))
    paused = cover(find_pauses(smooth, baseline, settings), len(size)) if is_flow else np.zeros(len(size), bool)
    return Excursion(signal, size, baseline, usable, paused, levels)


def envelope_gap(signal: Floats, window_s: float) -> Floats:
    """Return the least peak-to-valley of any window that holds the sample.

    These envelopes rest on the peaks and valleys as interpolated ones do, but they fall into an apnea, which has no
    peaks, and they keep its edges sharp.
    """
    length = odd(window_s)
    return running_extreme(np.minimum, running_range(signal, length), length)


def at_samples(level: Floats, size: int) -> Floats:
    return stretch(level, samples(_STEP_S), size)
