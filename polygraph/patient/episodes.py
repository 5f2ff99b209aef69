"""What each recorded cycle was part of: sleep, an arousal, or a central pause that may have followed an overshoot."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from polygraph.night import RATE_HZ, ScoredNight
from polygraph.planning.grid import Grid
from polygraph.recording import Floats
from polygraph.scoring.sleep import event_stages, label_at

AROUSAL_BREATHS = 3
# The causes of an arousal. No pressure prevents a spontaneous one.
RESPIRATORY, SPONTANEOUS, PRESSURE_RISE, LEAK = 1, 2, 3, 4
# Without EEG, an event is taken to end in an arousal if a recovery breath is this much over eupnea. Only 20 to 30 % of
# obstructive events end without one (Jordan et al. 2011), so their line is lower where more than a quarter would.
_RECOVERY_BREATH, _WITHOUT_AROUSAL = 1.4, 0.25
# The recovery from an event lasts this long. A pause that begins in it is put down to the recovery breaths.
_RECOVERY_S = 45.0
# A lab's arousal within this many cycles of an event's end is the one that ended it.
_NEAR_CYCLES = 2


def sleep_stages(night: ScoredNight, cycles: pd.DataFrame) -> NDArray[np.object_]:
    """Return each cycle's stage. Without a hypnogram that is ``nrem``."""
    if night.stages is None:
        return np.full(len(cycles), "nrem", object)
    stages = label_at(cycles["start"] / RATE_HZ, night.stages, "stage", "unscored").astype(object)
    # An event that reaches into sleep counts, and is asleep throughout.
    of_event = np.append(event_stages(night.events, night.stages), "")[cycles["event"]]
    return np.where(cycles["event"] >= 0, of_event, stages)


def positions(night: ScoredNight, cycles: pd.DataFrame) -> NDArray[np.object_]:
    """Return how the sleeper lay in each cycle, or an empty string where the night does not tell."""
    if night.positions is None:
        return np.full(len(cycles), "", object)
    return label_at(cycles["start"] / RATE_HZ, night.positions, "position", "").astype(object)


def event_ends(cycles: pd.DataFrame) -> NDArray[np.bool_]:
    """Mark the first cycle after each event, unless another event begins with it."""
    event = cycles["event"].to_numpy()
    return np.append(False, (event[:-1] >= 0) & (event[1:] < 0))


def arousal_onsets(night: ScoredNight, cycles: pd.DataFrame, ventilation: Floats) -> NDArray[np.bool_]:
    """Mark the cycles with which an arousal begins: the lab's own, or else those estimated from recovery breaths."""
    ends = event_ends(cycles)
    if night.arousals is not None and len(night.arousals):
        at, onsets = night.arousals["onset_s"].to_numpy(float) * RATE_HZ, np.zeros(len(cycles), bool)
        start, length = cycles["start"].to_numpy(), cycles["length"].to_numpy()
        row = np.searchsorted(start + length / 2, at).clip(max=len(cycles) - 1)
        rows = np.arange(len(cycles), dtype=float)
        near = pd.Series(rows).where(ends).bfill(limit=_NEAR_CYCLES).ffill(limit=_NEAR_CYCLES).to_numpy()
        onsets[np.where(np.isnan(near), rows, near).astype(int)[row[np.abs(start[row] - at) <= length[row]]]] = True
        return onsets
    ends &= cycles["asleep"].to_numpy()
    largest = pd.Series(ventilation[::-1]).rolling(AROUSAL_BREATHS, min_periods=1).max().to_numpy()[::-1]
    obstructive = ends & np.roll(cycles["obstructed"], 1)
    line = np.quantile(largest[obstructive], _WITHOUT_AROUSAL) if obstructive.any() else np.inf
    return (ends & (largest >= _RECOVERY_BREATH)) | (obstructive & (largest >= line))


def arousal_causes(arousals: NDArray[np.bool_], disturbed: NDArray[np.bool_]) -> NDArray[np.int64]:
    """An arousal is respiratory if it comes in or just after ``disturbed`` breathing."""
    respiratory = np.roll(disturbed, 1) | np.roll(disturbed, 2) | disturbed
    return np.where(arousals, np.where(respiratory, RESPIRATORY, SPONTANEOUS), 0)


def recovering(grid: Grid, opens: NDArray[np.bool_], in_event: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark the cycles that follow an opening of the airway, up to the next event."""
    onset_s = grid.starts / RATE_HZ
    opened_s, event_s = (np.maximum.accumulate(np.where(marks, onset_s, -np.inf)) for marks in (opens, in_event))
    return (opened_s > event_s) & (onset_s - opened_s <= _RECOVERY_S)


def during_arousal(onsets: NDArray[np.bool_]) -> NDArray[np.bool_]:
    return np.convolve(onsets, np.ones(AROUSAL_BREATHS))[: len(onsets)] > 0


def after_overshoot(cycles: pd.DataFrame, grid: Grid, central: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Mark the ``central`` cycles of events that begin just after an obstructive event."""
    onset_s, event = grid.starts / RATE_HZ, cycles["event"]
    obstruction = (cycles["obstructed"] & (event >= 0)).to_numpy()
    ended_s = pd.Series(np.where(event >= 0, grid.bounds[1:] / RATE_HZ, np.nan)).shift().ffill()
    was_obstructive = pd.Series(np.where(event >= 0, obstruction, np.nan)).shift().ffill() == 1
    soon = was_obstructive & (onset_s - ended_s <= _RECOVERY_S)
    return central & soon.groupby(event).transform("first").to_numpy(bool)
