"""How a device answered: how soon it had the obstructions under control, and whether it rose on central events."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from polygraph.night import RATE_HZ
from polygraph.recording import Floats

CONTROL_EVENTS, CONTROLLED_AHI = 5, 5.0
RISE_CMH2O = 0.3
# Pressure is compared between these stretches, before a central event's onset and after its end.
_BEFORE_S, _AFTER_S = 15.0, (5.0, 35.0)
# A device may still be answering an obstruction this long after it.
_ANSWER_S = 90.0


def time_to_control(fates: pd.DataFrame, events: pd.DataFrame, counted: NDArray[np.bool_]) -> float:
    """Return the time from the first obstructive source event until the device had control, or NaN if it never had.

    Control begins with the first of five source events in a row that are prevented, after which the rest of the
    ``counted`` samples hold under 5 obstructive events an hour.
    """
    obstructive = fates[fates["cause"] == "obstructive"]
    left = obstructive["residual_type"]
    remains = left.str.startswith(("obstructive", "mixed")) | ((obstructive["fate"] == "persisted") & (left == ""))
    prevented, onset_s = ~remains.to_numpy(bool), obstructive["bench_onset_s"].to_numpy(float)
    if not len(prevented):
        return np.nan
    in_a_row = np.lib.stride_tricks.sliding_window_view(prevented, min(CONTROL_EVENTS, len(prevented))).all(axis=1)
    from_s, second = onset_s[: np.size(in_a_row)], round(RATE_HZ)
    left_s = events.loc[events["cause"] == "obstructive", "onset_s"].to_numpy(float)
    hours_left = counted[::second][::-1].cumsum()[::-1].take(from_s.astype(int), mode="clip") / 3600
    controlled = in_a_row & (len(left_s) - np.searchsorted(left_s, from_s) < CONTROLLED_AHI * hours_left)
    return float(from_s[controlled.argmax()] - onset_s[0]) if controlled.any() else np.nan


def central_rises(fates: pd.DataFrame, cycles: pd.DataFrame, pressure: Floats) -> dict[str, float]:
    """Compare the pressure across each central source event that has no obstruction near it."""
    # Relief keeps the pressure low through a pause, so only cycles with a breath tell the pressure that is set.
    breathing = np.repeat((cycles["got"] > 0.3).to_numpy(), np.rint(cycles["ttot_s"] * RATE_HZ).astype(int))
    level = np.where(breathing, pressure, np.nan)
    obstructed_s = cycles["onset_s"][cycles["obstructed"]].to_numpy()

    def mean(start_s: float, stop_s: float) -> float:
        stretch = level[max(round(start_s * RATE_HZ), 0) : round(stop_s * RATE_HZ)]
        return float(np.nanmean(stretch)) if np.isfinite(stretch).any() else np.nan

    changes = []
    for onset_s, duration_s in fates.loc[fates["cause"] == "central", ["bench_onset_s", "duration_s"]].to_numpy(float):
        start_s, stop_s = (onset_s + duration_s + after_s for after_s in _AFTER_S)
        if not np.ptp(np.searchsorted(obstructed_s, [onset_s - _ANSWER_S, stop_s])):
            changes.append(mean(start_s, stop_s) - mean(onset_s - _BEFORE_S, onset_s))
    known = pd.Series(changes, dtype=float).dropna()
    return {
        "central_events_judged": len(known),
        "central_pressure_rises": int((known >= RISE_CMH2O).sum()),
        "central_rise_median_cmh2o": float(known.median()) if len(known) else np.nan,
    }
