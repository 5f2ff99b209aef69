"""The events that are left in a run's flow, and their types.

A scorer that sees only the flow takes hypopneas that fill most of the time for the baseline. The bench knows what an
open airway would have given, so obstructed breaths are judged against that as well.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bench.measures.outcomes.airway import cycles_within
from bench.measures.outcomes.body import Body
from polygraph.night import APNEAS, RATE_HZ
from polygraph.scoring.analysis.spans import runs
from polygraph.scoring.confirmation import confirm_further_hypopneas
from polygraph.scoring.settings import ScoreSettings

# Half the shortest event: what holds for this long in an event characterises it.
ENOUGH_S = 5.0


def obstructed_hypopneas(
    found: pd.DataFrame, cycles: pd.DataFrame, body: Body | None, scoring: ScoreSettings
) -> pd.DataFrame:
    """Return the stretches, apart from the events ``found``, in which the airway took a hypopnea's drop off the flow.

    With a ``body``, each needs a desaturation or an arousal that no event before it accounts for.
    """
    reduced = cycles["obstructed"] & (cycles["excursion"] <= 1 - scoring.hypopnea_drop)
    start_s, stop_s = _lasting(cycles, reduced, scoring.min_event_s)
    starts, stops = _spans(found)
    apart = np.searchsorted(stops, start_s, side="right") == np.searchsorted(starts, stop_s)
    kept = apart & (stop_s - start_s <= scoring.max_event_s)
    start_s, stop_s = start_s[kept], stop_s[kept]
    candidates = pd.DataFrame({"onset_s": start_s, "duration_s": stop_s - start_s, "type": "hypopnea"})
    if body is None or candidates.empty:
        return candidates
    return candidates[confirm_further_hypopneas(candidates, found, body.spo2_pct, body.arousals, scoring)]


def find_reras(events: pd.DataFrame, cycles: pd.DataFrame, body: Body, scoring: ScoreSettings) -> pd.DataFrame:
    """Return each run of obstructed breaths that lasts as long as an event and ends in an arousal, but is no event."""
    start_s, stop_s = _lasting(cycles, cycles["obstructed"], scoring.min_event_s)
    aroused_s = body.arousals.loc[body.arousals["cause"] == "respiratory", "onset_s"].to_numpy(float)
    before, after = np.searchsorted(aroused_s, [stop_s - 1 / RATE_HZ, stop_s + ENOUGH_S])
    starts, stops = _spans(events)
    # Flow limitation may go on from an earlier event, so it is only its end that no event may claim.
    unclaimed = np.searchsorted(stops, stop_s - scoring.min_event_s, side="right") == np.searchsorted(starts, stop_s)
    start_s = np.maximum(start_s, np.append(0, stops)[np.searchsorted(stops, stop_s)])
    kept = (after > before) & unclaimed
    return pd.DataFrame({"onset_s": start_s[kept], "duration_s": (stop_s - start_s)[kept]})


def type_events(found: pd.DataFrame, cycles: pd.DataFrame, confirmed: bool) -> pd.DataFrame:
    """Return ``onset_s, duration_s, type, cause`` in order, by the effort that was played and the air that it got.

    Unless the hypopneas are ``confirmed`` already, smaller breaths through an open airway where the patient had no
    event get the cause ``unconfirmed``: the recorded patient has no SpO2 to confirm them, and the source's did not.
    """
    found = found.sort_values("onset_s", ignore_index=True)
    ttot_s, effortless, obstructed = (cycles[name].to_numpy() for name in ("ttot_s", "effortless", "obstructed"))
    central = ((cycles["kind"] != "normal") & ~cycles["narrowed"]).to_numpy()
    types = []
    for kind, inside in zip(found["type"].tolist(), cycles_within(found, "onset_s", cycles), strict=True):
        enough_s = min(ENOUGH_S, ttot_s[inside].sum() / 2)
        if kind in APNEAS and not obstructed[inside].any():
            types.append(("central_apnea", "central"))
        elif kind in APNEAS:
            begins_effortless = effortless[inside][: obstructed[inside].argmax()].any()
            types.append(("mixed_apnea" if begins_effortless else "obstructive_apnea", "obstructive"))
        elif ttot_s[inside] @ obstructed[inside] >= enough_s:
            types.append(("obstructive_hypopnea", "obstructive"))
        elif confirmed or ttot_s[inside] @ central[inside] >= enough_s:
            types.append(("central_hypopnea", "central"))
        else:
            types.append(("hypopnea", "unconfirmed"))
    table = found[["onset_s", "duration_s"]].astype(float)
    return table.join(pd.DataFrame(types, columns=["type", "cause"], dtype=object))


def _spans(events: pd.DataFrame) -> tuple[NDArray, NDArray]:
    start_s = events["onset_s"].to_numpy(float)
    return start_s, start_s + events["duration_s"].to_numpy(float)


def _lasting(cycles: pd.DataFrame, marked: pd.Series, shortest_s: float) -> tuple[NDArray, NDArray]:
    """Return the start and stop of each run of marked cycles that is long enough."""
    edges_s = np.append(cycles["onset_s"], cycles["onset_s"].iloc[-1] + cycles["ttot_s"].iloc[-1])
    spans_s = edges_s[runs(marked.to_numpy())]
    start_s, stop_s = spans_s[spans_s[:, 1] - spans_s[:, 0] >= shortest_s].T
    return start_s, stop_s
