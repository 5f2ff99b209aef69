"""Checking a whole schedule against a rig's limits, before anything moves."""

import numpy as np
from numpy.typing import NDArray

from hardware.errors import SetupError
from hardware.playing.stroke import plan_that_fits
from hardware.protocols import Limits, RigKind
from polygraph.calibration import through_open_tube
from polygraph.schedule import Schedule


def check_schedule(schedule: Schedule, limits: Limits, rig_kind: RigKind = "twin") -> None:
    """Raise `SetupError`, naming the first cycle past each limit, unless the rig may play all of ``schedule``.

    Flow and volume are those through an open tube, since a device may open it at any time. Flow is checked only
    where a calibration gives the tube's resistance. A piston, which is any rig but the twin, must also hold
    the residual volume and what the device's highest pressure pushes into the lung.
    """
    name, calibration = schedule.source.get("name", "the schedule"), schedule.calibration
    if rig_kind == "hardware" and calibration is not None and calibration.rig != "hardware":
        raise SetupError(f"{name}: this schedule was planned for the {calibration.rig}; plan it again with this --rig")

    def peaks(waveform: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.maximum.reduceat(np.abs(waveform), schedule.bounds[:-1])

    chamber = schedule.cycles["pch_cmh2o"].to_numpy(float)
    flow_lps, volume_l = _open_flow(schedule)
    held = 0.0 if rig_kind == "twin" else limits.held_l(schedule.lung.compliance_ml_per_cmh2o)
    demands = {
        "chamber_min_cmh2o": ("a chamber pressure of {:.4g} cmH2O", chamber),
        "chamber_max_cmh2o": ("a chamber pressure of {:.4g} cmH2O", chamber),
        "pmus_max_cmh2o": ("a muscle pressure of {:.4g} cmH2O", peaks(schedule.pmus_cmh2o)),
        "volume_max_l": ("a volume of {:.3g} L", held + peaks(volume_l)),
    }
    if calibration is not None:
        demands["flow_max_lps"] = ("a flow of {:.3g} L/s", peaks(flow_lps))

    problems = {}
    for key, (words, values) in demands.items():
        limit = getattr(limits, key)
        (past,) = np.nonzero(values < limit if key == "chamber_min_cmh2o" else values > limit)
        if len(past):
            onset_s = schedule.cycles["bench_onset_s"].iloc[past[0]]
            others = f" (and {len(past) - 1} more are past it)" if len(past) > 1 else ""
            demand = words.format(values[past[0]])
            problems[key] = f"the cycle at {onset_s:g} s needs {demand}, and limits.{key} is {limit:g}{others}"
    if not problems:
        return
    refusal = f"{name}: the schedule is outside the rig's limits: {'; '.join(problems.values())}"
    if rig_kind != "twin" and "volume_max_l" in problems:
        refusal += (
            f". That counts a residual volume of {limits.residual_volume_l:g} L, and "
            f"{held - limits.residual_volume_l:.2f} L for the device's highest pressure of "
            f"{limits.device_max_cmh2o:g} cmH2O (--device, or limits.device_max_cmh2o)"
        )
        if calibration is not None:
            refusal += f". {plan_that_fits(schedule, volume_l, limits)}"
    elif calibration is not None and problems.keys() & {"volume_max_l", "flow_max_lps", "pmus_max_cmh2o"}:
        refusal += ". --largest-flow, --largest-volume and --tidal-volume make the breaths smaller"
    raise SetupError(refusal)


def _open_flow(schedule: Schedule) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    if schedule.calibration is None:
        return through_open_tube(schedule.pmus_cmh2o, schedule.lung, 0.0)
    return schedule.calibration.model_copy(update={"lung": schedule.lung}).open_flow(schedule.pmus_cmh2o)
