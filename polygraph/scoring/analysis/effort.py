"""What the belts show: attempts to breathe, their size, and paradox."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from polygraph.night import Signals
from polygraph.recording import Floats
from polygraph.scoring.analysis.excursion import Baselines, at_samples, envelope_gap
from polygraph.scoring.analysis.filters import average, safe_ratio
from polygraph.scoring.analysis.inspirations import find_inspirations
from polygraph.scoring.analysis.spans import Indices, Mask, means, samples, totals
from polygraph.scoring.settings import ScoreSettings

_HEARTBEAT_S = 0.7
_DRIFT_S = 4.0
_SMALLEST_ATTEMPT = 0.04


@dataclass(frozen=True)
class Belt:
    """A belt without heartbeat or drift, where it works, and its rises: ``start, stop, volume``."""

    motion: Floats
    excursion: Floats
    working: Mask
    attempts: pd.DataFrame

    def baseline(self, spans: Indices, settings: ScoreSettings) -> Floats:
        """Return the mean excursion of the minutes before and after each span, NaN where the belt fails in it."""
        around = spans + np.array([-1, 1]) * samples(settings.effort_baseline_s)
        near = spans + np.array([-1, 1]) * samples(5)
        summed, counted = (
            totals(values, np.concatenate([around, spans, near]))
            for values in (self.excursion * self.working, self.working)
        )
        (outer, inner, _), (outer_count, inner_count, near_count) = summed.reshape(3, -1), counted.reshape(3, -1)
        level = safe_ratio(outer - inner, outer_count - inner_count)
        works = near_count > 0.9 * np.diff(near.clip(0, len(self.working)))[:, 0]
        return np.where(works & (level > 0), level, np.nan)


def read_belts(signals: Signals, settings: ScoreSettings) -> list[Belt]:
    belts = []
    for role in ("thorax", "abdomen"):
        if (values := getattr(signals, role)) is not None:
            working = ~signals.lost.get(role, np.zeros(signals.size, bool))
            smooth = average(values, _HEARTBEAT_S, passes=2)
            motion = smooth - average(smooth, _DRIFT_S, passes=2)
            speed = np.gradient(smooth) * samples(1)
            level, _ = Baselines(envelope_gap(speed, settings.envelope_s), working).usual(settings)
            baseline = at_samples(level, signals.size)
            attempts = find_inspirations(speed, baseline, working, _SMALLEST_ATTEMPT, settings)
            belts.append(Belt(motion, envelope_gap(motion, settings.envelope_s), working, attempts))
    return belts


def opposition(belts: list[Belt], spans: Indices) -> Floats:
    """Return from -1 to 1 how far chest and abdomen move against each other, NaN unless both work."""
    if len(belts) < 2:
        return np.full(len(spans), np.nan)
    chest, abdomen = (belt.motion for belt in belts)
    together = safe_ratio(
        totals(chest * abdomen, spans), np.sqrt(np.abs(totals(chest**2, spans) * totals(abdomen**2, spans)))
    )
    return np.where(means(belts[0].working & belts[1].working, spans) > 0.9, -together, np.nan)
