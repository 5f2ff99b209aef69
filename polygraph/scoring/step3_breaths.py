"""Step 3: breaths from the flow, and attempts from the better belt where the flow is too reduced to show them."""

import numpy as np
import pandas as pd

from polygraph.errors import InputError
from polygraph.night import RATE_HZ, Signals
from polygraph.recording import Floats, Recording
from polygraph.scoring.analysis.effort import Belt, opposition, read_belts
from polygraph.scoring.analysis.excursion import Excursion, breathing_excursion
from polygraph.scoring.analysis.inspirations import find_inspirations
from polygraph.scoring.analysis.spans import (
    Indices,
    Mask,
    cover,
    from_table,
    holding,
    lasting,
    means,
    ranges,
    runs,
    samples,
    to_samples,
)
from polygraph.scoring.findings import Findings
from polygraph.scoring.settings import ScoreSettings

_NEIGHBOURS = 31
_HIDING_CYCLES = 2.5


def find_breaths(recording: Recording, signals: Signals, settings: ScoreSettings) -> Findings:
    """Find breaths by AMPD in the flow or, without one, in the belt that works longest."""
    excursion = breathing_excursion(signals, settings)
    if excursion is None:
        raise InputError(f"{recording.name}: --breaths ampd needs a flow signal or a belt, and neither shows breathing")
    belts = read_belts(signals, settings) if signals.flow is None else []
    return Findings(ampd_breaths(signals, excursion, belts, settings))


def ampd_breaths(signals: Signals, excursion: Excursion, belts: list[Belt], settings: ScoreSettings) -> pd.DataFrame:
    if signals.flow is None:
        belt = max(belts, key=lambda belt: int(belt.working.sum()))
        found = belt.attempts
        near = found["volume"].rolling(_NEIGHBOURS, center=True, min_periods=1).quantile(0.7)
        return _cycles(found[found["volume"] >= settings.smallest_breath * near], belt.motion, belt.working, "belt")
    # Where the flow stands still, a small error in its zero would pass for one long inspiration.
    moving = excursion.usable & ~excursion.down_by(settings.apnea_drop)
    found = find_inspirations(signals.flow, excursion.baseline, moving, settings.smallest_breath, settings)
    return _cycles(found, signals.flow, excursion.usable, "flow")


def add_attempts(
    breaths: pd.DataFrame, flow: Floats, excursion: Excursion, belts: list[Belt], settings: ScoreSettings
) -> pd.DataFrame:
    """Add a row for each rise of the better belt that the flow does not show, where the flow is highly reduced."""
    if not (belts and len(reduced := reduced_periods(excursion, breaths, settings))):
        return breaths
    baselines = np.array([belt.baseline(reduced, settings) for belt in belts])
    better = np.nan_to_num([means(belt.excursion, reduced) for belt in belts] / baselines, nan=-1).argmax(axis=0)
    # In paradox it is the chest that is drawn in, so its valleys would mark the ends of attempts.
    better[opposition(belts, reduced) > 0] = len(belts) - 1

    # A flow breath owns the time from a little before its onset until its expiration is under way.
    onset = np.append(breaths["onset_s"].to_numpy() * RATE_HZ, np.inf)
    shortest = samples(settings.shortest_breath_s)
    owned = np.append(onset[:-1] + np.maximum(1.5 * np.nan_to_num(breaths["ti_s"].to_numpy()) * RATE_HZ, shortest), 0)
    added = []
    for index, belt in enumerate(belts):
        start, stop = belt.attempts["start"].to_numpy(), belt.attempts["stop"].to_numpy()
        period, following = holding(reduced, (start + stop) / 2), np.searchsorted(onset, start)
        unseen = (start >= owned[following - 1]) & (onset[following] >= np.maximum(stop, start + shortest))
        large = belt.excursion[stop - 1] >= settings.significant_effort * baselines[index, period]
        added.append(belt.attempts[(period >= 0) & (better[period] == index) & unseen & large])
    attempts = pd.concat(added).sort_values("start")
    attempts = attempts[~(attempts["start"].diff() < shortest)]
    rows = pd.concat([breaths, _cycles(attempts, flow, excursion.usable, "belt")])
    rows = rows.sort_values("onset_s", ignore_index=True)

    ttot_s = np.fmin(rows["ttot_s"], rows["onset_s"].diff().shift(-1))
    spans = to_samples(np.column_stack([rows["onset_s"], rows["onset_s"] + ttot_s]))
    amplitude = rows["amplitude"].where(rows["origin"] != "belt", ranges(flow, spans))
    return rows.assign(ti_s=np.fmin(rows["ti_s"], 0.9 * ttot_s), ttot_s=ttot_s, amplitude=amplitude)


def reduced_periods(excursion: Excursion, breaths: pd.DataFrame, settings: ScoreSettings) -> Indices:
    """Return where the excursion is highly reduced, or a cycle is long enough to hide another."""
    size, ttot_s = len(excursion.size), breaths["ttot_s"]
    low = lasting(runs(excursion.down_by(settings.reduced_drop)), samples(settings.reduced_s))
    usual_s = ttot_s.rolling(_NEIGHBOURS, center=True, min_periods=1).median()
    hiding = from_table(breaths[ttot_s > _HIDING_CYCLES * usual_s], "ttot_s")
    hiding[:, 0] += to_samples(usual_s[ttot_s > _HIDING_CYCLES * usual_s])
    return runs(cover(low, size) | cover(hiding, size))


def _cycles(inspirations: pd.DataFrame, signal: Floats, usable: Mask, origin: str) -> pd.DataFrame:
    """End each cycle at the next onset. One that meets unusable time first is given an ordinary length at most."""
    start, stop = inspirations["start"].to_numpy(), inspirations["stop"].to_numpy()
    edges = np.append(runs(~usable)[:, 0], len(signal))
    limit = edges[np.searchsorted(edges, stop)]
    end = np.append(start[1:], np.inf)[: len(start)]
    ordinary = np.median(np.diff(start)) if len(start) > 1 else 0.0
    end = np.where(end <= limit, end, np.minimum(limit, start + np.maximum(1.25 * ordinary, 2.5 * (stop - start))))
    return pd.DataFrame(
        {
            "onset_s": start / RATE_HZ,
            "ti_s": np.minimum(stop - start, 0.9 * (end - start)) / RATE_HZ,
            "ttot_s": (end - start) / RATE_HZ,
            "amplitude": ranges(signal, np.rint(np.column_stack([start, end])).astype(int)),
            "origin": origin,
        }
    )
