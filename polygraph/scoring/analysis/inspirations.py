"""Picking the inspirations out of a flow, and placing their ends.

Everything is judged on volumes and areas, which change little when the flow changes little. Single samples and
extremes of a derivative would jump.
"""

import numpy as np
import pandas as pd

from polygraph.night import RATE_HZ
from polygraph.recording import Floats
from polygraph.scoring.analysis.ampd import ampd
from polygraph.scoring.analysis.filters import safe_ratio
from polygraph.scoring.analysis.spans import Indices, Mask, holding, join, reduce, runs, samples, totals
from polygraph.scoring.settings import ScoreSettings

_LOBE_LEVEL = 0.02  # of the baseline's peak-to-valley
_EXHALED_BETWEEN = 0.12
_LONGEST_DIP_S = 1.5
_LOOK_BACK_S = 2.0
_LONGEST_RISE_S = 6.0
_LONGEST_FOOT_S = 0.15
_NEIGHBOURS = 31
_MISSED_SIZE = 1.5


def find_inspirations(
    flow: Floats, baseline: Floats, usable: Mask, smallest: float, settings: ScoreSettings
) -> pd.DataFrame:
    """Return ``start`` and ``stop`` in samples, fractional for the first, and ``volume`` of each inspiration.

    One that holds an AMPD peak must move ``smallest`` of the volume of the breaths around it, which keeps noise and
    heartbeats out of apneas. One that AMPD missed must be larger, and far enough from the next to be a cycle.
    """
    inflow = np.maximum(flow, 0)
    rising = (flow > _LOBE_LEVEL * baseline) & (baseline > 0) & usable
    lobes = _whole_lobes(flow, inflow, runs(rising), baseline, smallest)
    volume = totals(inflow, lobes)
    peaks = ampd(flow, samples(settings.ampd_window_s), samples(settings.ampd_scale_s))
    has_peak = np.isin(np.arange(len(lobes)), holding(lobes, peaks))

    # The time that a breath would take to move its volume at the baseline's flow.
    filling = safe_ratio(volume, baseline[lobes[:, 0]])
    sure = has_peak & (reduce(np.maximum, flow, lobes) > 0.15 * baseline[lobes[:, 0]])
    if not sure.any():
        return pd.DataFrame({"start": np.empty(0), "stop": np.empty(0, int), "volume": np.empty(0)})
    usual = pd.Series(filling[sure]).rolling(_NEIGHBOURS, center=True, min_periods=1).quantile(0.7)
    size = filling / np.interp(lobes[:, 0], lobes[sure, 0], usual)
    large = size >= np.where(has_peak, smallest, _MISSED_SIZE * smallest)
    lobes, volume = lobes[large], volume[large]

    start = _feet(flow, inflow, lobes, volume, baseline)
    kept = _apart(start, volume, samples(settings.shortest_breath_s))
    return pd.DataFrame({"start": start[kept], "stop": lobes[kept, 1], "volume": volume[kept] / RATE_HZ})


def _whole_lobes(flow: Floats, inflow: Floats, lobes: Indices, baseline: Floats, smallest: float) -> Indices:
    """Drop mere ripples, and join the humps of an inspiration that no expiration parts."""
    volume = totals(inflow, lobes)
    large = volume > 0.1 * smallest * baseline[lobes[:, 0]] * RATE_HZ
    lobes, volume = lobes[large], volume[large]
    gaps = np.column_stack([lobes[:-1, 1], lobes[1:, 0]])
    joined = gaps[:, 1] - gaps[:, 0] < samples(_LONGEST_DIP_S)
    joined &= np.minimum(volume[1:], volume[:-1]) > 0.1 * np.maximum(volume[1:], volume[:-1])
    exhaled = totals(inflow, gaps[joined]) - totals(flow, gaps[joined])
    joined[joined] = exhaled < _EXHALED_BETWEEN * volume[:-1][joined]
    return join(lobes, joined)


def _feet(flow: Floats, inflow: Floats, lobes: Indices, volume: Floats, baseline: Floats) -> Floats:
    """Return where the upstroke of each lobe, drawn on through its inflection, meets zero flow."""
    level = np.minimum(totals(inflow**2, lobes) / volume, 0.4 * baseline[lobes[:, 0]])
    rise = np.column_stack([lobes[:, 0], np.minimum(lobes[:, 0] + samples(_LONGEST_RISE_S), lobes[:, 1])])
    steep, top = np.minimum(0.7 * level, reduce(np.maximum, flow, rise)), lobes[:, 0].copy()
    rising = np.arange(len(lobes))
    while len(rising := rising[flow[top[rising]] < steep[rising]]):
        top[rising] += 1
    back = np.maximum(top[:, None] - np.arange(samples(_LOOK_BACK_S)), 0)
    upstroke = np.minimum.accumulate(flow[back], axis=1) / level[:, None]
    # The mean time at which the upstroke passes the levels of a band.
    low, high = (top + 0.5 - np.clip((upstroke - at) / 0.25, 0, 1).sum(axis=1) for at in (0.2, 0.45))
    return np.maximum(low - np.minimum(1.3 * (high - low), _LONGEST_FOOT_S * RATE_HZ), 0)


def _apart(start: Floats, volume: Floats, least: int) -> Mask:
    """Keep the larger of any two that start too close together."""
    kept = np.ones(len(start), bool)
    while len(close := np.flatnonzero(np.diff(start[kept]) < least)):
        first, second = np.flatnonzero(kept)[[close, close + 1]]
        kept[np.where(volume[first] < volume[second], first, second)] = False
    return kept
