"""The mask's leak beyond its vent. The bench's flow sensor is on the lung's side, so this is the leak as played."""

import numpy as np

from hardware.playing.runlog import Run
from polygraph.night import RATE_HZ
from polygraph.recording import Floats
from polygraph.schedule import LEAK_REFERENCE_CMH2O

_SECOND = round(RATE_HZ)


def leak_lpm(run: Run) -> Floats | None:
    """Return each second's leak, or None on a rig that cannot leak. It is NaN where samples were lost."""
    if run.meta["rig"] != "twin":
        return None
    return _ordered_lpm(run)


def leak_figures(run: Run) -> dict[str, float | bool]:
    leak = leak_lpm(run)
    known = np.empty(0) if leak is None else leak[np.isfinite(leak)]
    return {"leak_p95_lpm": float(np.percentile(known, 95)) if len(known) else np.nan, "leak_played": leak is not None}


def leak_warnings(run: Run) -> list[str]:
    patient = run.schedule.patient
    if run.meta["rig"] == "twin" or patient is None or not patient.mask_seal()[1]:
        return []
    if not (_ordered_lpm(run) > 0).any():
        return ["Leak was not played, since this rig cannot leak. The pressure stayed under the mask's seal pressure."]
    return [
        f"Leak was not played, since this rig cannot leak. The pressure passed the mask's seal pressure of "
        f"{patient.mask_seal()[0]:g} cmH2O: the patient had the arousals of that leak, but the device did not meet it."
    ]


def _ordered_lpm(run: Run) -> Floats:
    """Return the leak past the mask's seal and through a scenario's holes, as each second's mean."""
    schedule, whole = run.schedule, len(run.pressure_cmh2o) // _SECOND * _SECOND
    mask = np.maximum(run.pressure_cmh2o[:whole].reshape(-1, _SECOND), 0)
    seal_cmh2o, per_cmh2o = schedule.patient.mask_seal() if schedule.patient else (0.0, 0.0)
    stated = np.zeros(len(mask))
    for onset_s, duration_s, flow_lps in schedule.leaks[["bench_onset_s", "duration_s", "flow_lps"]].to_numpy(float):
        stated[round(onset_s) : round(onset_s + duration_s)] += flow_lps
    above_seal = np.maximum(mask - seal_cmh2o, 0).mean(axis=1)
    return 60 * (per_cmh2o * above_seal + stated * np.sqrt(mask.mean(axis=1) / LEAK_REFERENCE_CMH2O))
