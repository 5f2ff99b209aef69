"""Step 2: the stable periods of the night, from the accelerometer."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from polygraph.recording import Floats, Recording
from polygraph.scoring.analysis.filters import average, fill_gaps
from polygraph.scoring.analysis.resampling import resample
from polygraph.scoring.analysis.spans import Mask, cover, lasting, means, runs, samples, totals
from polygraph.scoring.analysis.stillness import find_stillness
from polygraph.scoring.settings import ScoreSettings

AXES = ("acc_x", "acc_y", "acc_z")

_FRAME_S = 5.0
_CURVE_POINTS = 1080
_POINTS_PER_SLOPE = 6
_GRAVITY_S = 1.0
_STILL_FRACTION = 0.25
_BEST_SEEN = 0.99


def find_movement(recording: Recording, size: int, settings: ScoreSettings) -> Mask | None:
    """Return the samples in movements too long to keep, or None without an accelerometer."""
    axes, working = [], np.zeros(size, int)
    for channel in filter(None, map(recording.by_role, AXES)):
        values, still = resample(channel, size), find_stillness(channel, size)
        dead = np.isnan(values) | still.where(still.noisy)
        axes.append(fill_gaps(np.where(dead, np.nan, values)))
        working += ~dead
    if not any(np.ptp(axis) > 0 for axis in axes):
        return None
    length = samples(_FRAME_S)
    starts = np.arange(0, max(size - length, 0) + 1, length // 2)
    spans = np.column_stack([starts, starts + length])
    # Gravity is whatever changes slowly, in any posture.
    energy = totals(sum((axis - average(axis, _GRAVITY_S)) ** 2 for axis in axes), spans)  # type: ignore[arg-type]
    # A stuck axis is stiller than any sleeper, and against it the rest of the night would pass for movement.
    alive = means(working, spans)
    moving = energy > energy_threshold(energy[alive >= np.quantile(alive, _BEST_SEEN)], settings)
    return cover(lasting(runs(cover(spans[moving], size)), samples(settings.kept_movement_s)), size)


def energy_threshold(energy: Floats, settings: ScoreSettings) -> float:
    """Return the energy at the knee of the sorted frames, or infinity where the curve has none.

    The knee is the first slope, after the first quarter, that is steep against the mean of those before it. It must
    also stand well above the still frames: the curve of pure noise turns up at its end too.
    """
    curve = np.quantile(energy, np.linspace(0, 1, _CURVE_POINTS))
    groups = sliding_window_view(curve, _POINTS_PER_SLOPE)[:: _POINTS_PER_SLOPE // 2]
    place = np.arange(_POINTS_PER_SLOPE) - (_POINTS_PER_SLOPE - 1) / 2
    slopes = groups @ place / (place @ place)
    mean_before = np.append(np.inf, np.cumsum(slopes)[:-1] / np.arange(1, len(slopes)))
    steep = slopes > settings.knee_slope_ratio * mean_before
    steep[: round(_STILL_FRACTION * len(slopes))] = False
    floor = settings.movement_over_still * curve[round(_STILL_FRACTION * _CURVE_POINTS) - 1]
    return max(float(np.median(groups[steep.argmax()])), floor) if steep.any() else np.inf
