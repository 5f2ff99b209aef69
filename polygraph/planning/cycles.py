"""Cutting a scored night into the cycles that the lung plays, and saying what the tube does in each."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from polygraph.errors import InputError
from polygraph.night import APNEAS, RATE_HZ, ScoredNight
from polygraph.planning.settings import PlanSettings
from polygraph.scoring.analysis.spans import cover, from_table, runs
from polygraph.scoring.settings import ScoreSettings

# A shorter cycle would leave the player no time between triggers; it joins the one before.
SHORTEST_CYCLE_S = 1.0
# A cycle longer than this many typical ones holds a pause, which is cut into cycles of its own.
_PAUSE_CYCLES = 2.0
LONGEST_CYCLE_S = 15.0
_INSPIRATORY_FRACTION = 0.42
_LONGEST_ATTEMPT = 0.55
_CARRIED = ["ti_s", "amplitude", "flow_limitation", "snoring", "effort"]


def cut_cycles(night: ScoredNight) -> pd.DataFrame:
    """Return a row for each cycle, covering all scored time from the first breath of each stretch to its last.

    ``start`` and ``length`` are in samples of the recording. ``breath`` is false for a cycle that fills a pause.
    """
    breaths = night.breaths
    if breaths.empty:
        raise InputError(f"{night.name}: no breaths were found, so there is nothing to replay")
    onsets, ends = from_table(breaths, "ttot_s").T
    typical = round(float(np.clip(np.nanmedian(breaths["ttot_s"]), 2.0, 8.0)) * RATE_HZ)
    ti = np.nan_to_num(breaths["ti_s"].to_numpy(float) * RATE_HZ, nan=_INSPIRATORY_FRACTION * typical)
    in_apnea = np.zeros(night.signals.size + 1, bool)
    for start, stop in from_table(night.events[night.events["type"].isin(APNEAS)]):
        in_apnea[start:stop] = True
    # A signal that drifts can show an attempt of any length.
    attempt = (breaths["origin"] == "belt") | in_apnea.take(onsets + (ti / 2).astype(int), mode="clip")
    ti = np.where(attempt, np.minimum(ti, _LONGEST_ATTEMPT * typical), ti)

    rows: list[tuple[int, int, int]] = []
    for first, last in runs(~cover(from_table(night.left_out), night.signals.size)):
        inside = _apart(onsets, np.arange(*np.searchsorted(onsets, [first, last - SHORTEST_CYCLE_S * RATE_HZ])))
        if not inside:
            continue
        end = min(last, max(ends[inside[-1]], onsets[inside[-1]] + round(SHORTEST_CYCLE_S * RATE_HZ)))
        for breath, stop in zip(inside, [*onsets[inside[1:]].tolist(), end], strict=True):
            start = int(onsets[breath])
            own = max(typical, round(min(2.4 * ti[breath], LONGEST_CYCLE_S * RATE_HZ)))
            paused = stop - start > _PAUSE_CYCLES * typical and in_apnea[start + own : stop].any()
            if (paused or stop - start > LONGEST_CYCLE_S * RATE_HZ) and stop - start - own >= typical / 2:
                cuts = np.linspace(start + own, stop, max(round((stop - start - own) / typical), 1) + 1).astype(int)
                rows += [(start, own, breath), *((at, size, -1) for at, size in zip(cuts, np.diff(cuts), strict=False))]
            else:
                rows.append((start, stop - start, breath))
    if not rows:
        raise InputError(f"{night.name}: every breath lies in left-out time, so there is nothing to replay")
    return _describe(night, breaths.assign(ti_s=ti / RATE_HZ), *np.array(rows).T)


def wants_obstruction(cycles: pd.DataFrame, settings: PlanSettings, scoring: ScoreSettings) -> NDArray[np.bool_]:
    """Return which cycles go through a narrowed tube. Central events keep it open."""
    cycle_type = cycles["kind"]
    obstructive = cycle_type.isin(["obstructive_apnea", "obstructive_hypopnea"])
    if settings.untyped_events == "obstructive":
        obstructive |= cycle_type.isin(["apnea", "hypopnea"])
    # A mixed apnea is central up to its first real attempt. Where no belt tells, that is its first half.
    mixed = cycles[cycle_type == "mixed_apnea"].groupby("event")["effort"]
    begun = mixed.transform(lambda effort: (effort >= scoring.significant_effort).cummax().astype(float)) > 0
    untold = ~begun.groupby(cycles["event"]).transform("any")
    late = mixed.cumcount() >= mixed.transform("size") // 2
    obstructive |= (begun | (untold & late)).reindex(cycles.index, fill_value=False)

    limited = cycles["flow_limitation"] >= scoring.flow_limited
    if settings.flow_limitation == "collapse":
        obstructive |= (limited | cycles["snoring"]) & (cycle_type == "normal")
    elif settings.flow_limitation == "shape":
        obstructive &= ~limited | cycle_type.isin(APNEAS)
    return obstructive.to_numpy(bool)


def _describe(
    night: ScoredNight, breaths: pd.DataFrame, start: NDArray, length: NDArray, breath: NDArray
) -> pd.DataFrame:
    source = breaths.reset_index(drop=True).reindex(breath, columns=_CARRIED)
    ttot_s = length / RATE_HZ
    ti_s = source["ti_s"].to_numpy(float)
    ti_s = np.clip(np.where(np.isnan(ti_s), _INSPIRATORY_FRACTION * ttot_s, ti_s), 0.4, 0.75 * ttot_s)

    # A cycle belongs to the event in which its inspiration peaks.
    middle_s, events = start / RATE_HZ + ti_s / 2, night.events
    event = np.searchsorted(events["onset_s"].to_numpy(float), middle_s, side="right") - 1
    event[middle_s >= np.append((events["onset_s"] + events["duration_s"]).to_numpy(float), 0.0)[event]] = -1
    return pd.DataFrame(
        {
            "start": start,
            "length": length,
            "breath": breath >= 0,
            "ti_s": ti_s,
            "amplitude": source["amplitude"].to_numpy(float),
            "event": event,
            "kind": np.append(events["type"].to_numpy(object), "normal")[event],
            "flow_limitation": source["flow_limitation"].to_numpy(float),
            "snoring": source["snoring"].to_numpy(float) > 0.5,
            "effort": source["effort"].to_numpy(float),
        }
    )


def _apart(onsets: NDArray[np.int64], candidates: NDArray[np.int64]) -> list[int]:
    kept: list[int] = []
    for index in candidates.tolist():
        if not kept or onsets[index] - onsets[kept[-1]] >= SHORTEST_CYCLE_S * RATE_HZ:
            kept.append(index)
    return kept
