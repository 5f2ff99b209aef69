"""The mask's leak beyond its vent. The bench's flow sensor is on the lung's side, so this is the leak as played."""

import numpy as np

from hardware.playing.runlog import Run
from polygraph.night import RATE_HZ
from polygraph.recording import Floats
from polygraph.schedule import LEAK_REFERENCE_CMH2O, Schedule

_SECOND = round(RATE_HZ)
_MEAN = np.full(_SECOND, 1 / _SECOND)


def leak_lpm(run: Run) -> Floats | None:
    """Return each second's leak, or None on a rig that cannot leak. It is NaN where samples were lost."""
    if run.meta["rig"] != "twin":
        return None
    mask = _mask_by_second(run)
    return 60 * (_past_seal_lps(run.schedule, mask) + _scripted_lps(run.schedule, mask))


def leak_figures(run: Run) -> dict[str, float | bool]:
    leak = leak_lpm(run)
    known = np.empty(0) if leak is None else leak[np.isfinite(leak)]
    return {"leak_p95_lpm": float(np.percentile(known, 95)) if len(known) else np.nan, "leak_played": leak is not None}


def leak_warnings(run: Run) -> list[str]:
    patient = run.schedule.patient
    if run.meta["rig"] == "twin" or patient is None or not patient.mask_seal()[1]:
        return []
    if not (_past_seal_lps(run.schedule, _mask_by_second(run)) > 0).any():
        return ["Leak was not played, since this rig cannot leak. The pressure stayed under the mask's seal pressure."]
    return [
        f"Leak was not played, since this rig cannot leak. The pressure passed the mask's seal pressure of "
        f"{patient.mask_seal()[0]:g} cmH2O: the patient had the arousals of that leak, but the device did not meet it."
    ]


def _mask_by_second(run: Run) -> Floats:
    """Return a row of the mask pressure for each whole second."""
    return run.pressure_cmh2o[: len(run.pressure_cmh2o) // _SECOND * _SECOND].reshape(-1, _SECOND)


def _past_seal_lps(schedule: Schedule, mask: Floats) -> Floats:
    seal_cmh2o, per_cmh2o = schedule.patient.mask_seal() if schedule.patient else (0.0, 0.0)
    return per_cmh2o * ((mask - seal_cmh2o).clip(min=0) @ _MEAN)


def _scripted_lps(schedule: Schedule, mask: Floats) -> Floats:
    """Return the leak through a scenario's holes."""
    stated = np.zeros(len(mask))
    for onset_s, duration_s, flow_lps in schedule.leaks[["bench_onset_s", "duration_s", "flow_lps"]].to_numpy(float):
        stated[round(onset_s) : round(onset_s + duration_s)] += flow_lps
    return stated * np.sqrt(mask.clip(min=0) @ _MEAN / LEAK_REFERENCE_CMH2O) if stated.any() else stated
