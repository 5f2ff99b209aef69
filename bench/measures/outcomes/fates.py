"""What became of each of the source's events."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bench.measures.outcomes.airway import NEGLIGIBLE, cycles_within
from bench.measures.outcomes.events import ENOUGH_S
from polygraph.night import APNEAS

FATES = ("persisted", "reduced", "abolished")
NOT_LOGGED = "not_logged"
# Fractions of an event's missing flow. Under the first, it persists whatever type is scored; under the second, even if
# none is, as with a hypopnea that only the patient's desaturation made one.
_UNCHANGED, _UNTREATED = 0.15, 1 / 3


def fates_of(source: pd.DataFrame, residual: pd.DataFrame, cycles: pd.DataFrame, reacting: bool) -> pd.DataFrame:
    """Return the ``source`` events with their ``cause``, ``fate`` and ``residual_type``.

    ``persisted``: the flow is nearly as small as the patient's, or an event as deep and at least half as long is left.
    ``reduced``: a lesser event is left, or the airway still obstructs most breaths. ``abolished``: neither.
    A ``reacting`` patient's event persists only as an event: its SpO2 and arousals tell whether it still is one.
    """
    source = source.reset_index(drop=True)
    spans = np.array([(each.start, each.stop) for each in cycles_within(source, "bench_onset_s", cycles)], int)

    def mean(name: str) -> NDArray[np.float64]:
        running = np.append(0, np.nan_to_num(cycles[name].to_numpy(float)).cumsum())
        first, stop = spans.reshape(-1, 2).T
        return (running[stop] - running[first]) / (stop - first)

    obstructive, duration_s = mean("narrowed") > 0, source["duration_s"].to_numpy(float)
    # An open airway gives what the effort asks for, and a central event is short of a normal breath.
    missing = np.where(obstructive, mean("asked"), 1.0) - mean("source")
    regained = (mean("got") - mean("source")) / np.maximum(missing, NEGLIGIBLE)
    left, shared_s = _left_of(source, residual)
    remains = left != ""
    as_deep = np.isin(left, APNEAS) | ~source["type"].isin(APNEAS).to_numpy()
    lost = (mean("logged") < 1) | (source["bench_onset_s"].to_numpy(float) + duration_s > cycles["ttot_s"].sum() + 1)
    persisted = (regained < np.where(remains, _UNCHANGED, -np.inf if reacting else _UNTREATED)) | (
        remains & as_deep & (shared_s >= duration_s / 2)
    )
    fate = np.select([lost, persisted, remains | (mean("obstructed") > 0.5)], [NOT_LOGGED, *FATES[:2]], FATES[2])
    told = {"cause": np.where(obstructive, "obstructive", "central"), "fate": fate, "residual_type": left}
    return source.join(pd.DataFrame(told, dtype=object))


def unchanged_events(fates: pd.DataFrame) -> pd.DataFrame:
    """Return the source's events whose flow is as small as it was, although the flow alone does not make them one."""
    unchanged = fates[(fates["fate"] == "persisted") & (fates["residual_type"] == "")]
    return unchanged.rename(columns={"bench_onset_s": "onset_s"})[["onset_s", "duration_s", "type"]]


def _left_of(source: pd.DataFrame, residual: pd.DataFrame) -> tuple[NDArray[np.object_], NDArray[np.float64]]:
    """Return for each source event the type of the residual one that overlaps it most, if any, and by how long."""
    start_s = residual["onset_s"].to_numpy(float)
    stop_s, types = start_s + residual["duration_s"].to_numpy(float), residual["type"].to_numpy()
    onset_s = source["bench_onset_s"].to_numpy(float)
    end_s = onset_s + source["duration_s"].to_numpy(float)
    first, stop = np.searchsorted(stop_s, onset_s), np.searchsorted(start_s, end_s)
    left, longest_s = np.full(len(source), "", object), np.zeros(len(source))
    for step in range((stop - first).max(initial=0)):
        at = np.minimum(first + step, len(types) - 1)
        shared_s = np.minimum(stop_s[at], end_s) - np.maximum(start_s[at], onset_s)
        better = (shared_s >= ENOUGH_S) & (shared_s > longest_s)
        left[better], longest_s[better] = types[at][better], shared_s[better]
    return left, longest_s
