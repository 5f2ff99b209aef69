"""The calibration that a rig is planned through."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from hardware.commissioning.sweep import Sweep, measure_calibration
from hardware.connect import open_rig
from hardware.devices.registry import DEFAULT_SPEC
from hardware.playing.player import OnProgress
from hardware.rigfile import RigFile
from polygraph.calibration import Calibration
from polygraph.errors import InputError
from polygraph.schedule import Schedule

# Not a seed that a replay is likely to be given, so a run never meets the noise that its calibration met.
_TWIN_SEED = 2**31 - 1


def rig_calibration(rig_file: RigFile) -> Calibration:
    """Return the calibration that a rig file names. A simulated rig that names none is measured on the spot."""
    if rig_file.calibration is None:
        if rig_file.kind == "hardware":
            raise InputError("the rig file names no calibration: run `apap-bench calibrate`, then set `calibration:`")
        # Its tube drifts from the start of the night, and not while it is measured.
        steady = rig_file.twin.model_copy(update={"closing_drift_cmh2o_per_h": 0.0})
        twin = RigFile(limits=rig_file.limits, lung_model=rig_file.lung_model, twin=steady)
        return _twin_calibration(twin.model_dump_json())
    path = Path(rig_file.calibration)
    calibration = Calibration.load(path)
    if rig_file.kind == "hardware" and calibration.rig != "hardware":
        raise InputError(f"{path}: this calibration is of the {calibration.rig}, and the rig is hardware")
    # The tube was measured apart from the lung, so one calibration serves every lung model.
    return calibration.model_copy(update={"lung": rig_file.lung_model})


def calibrated_for(schedule: Schedule, rig_file: RigFile) -> Schedule:
    """Give a reacting patient this rig's calibration in place of the one it was planned with. It keeps its own lung."""
    return replace(schedule, calibration=rig_calibration(rig_file.model_copy(update={"lung_model": schedule.lung})))


@lru_cache(maxsize=4)
def _twin_calibration(rig_json: str) -> Calibration:
    return sweep_rig(RigFile.model_validate_json(rig_json)).calibration


def sweep_rig(rig_file: RigFile, progress: OnProgress | None = None) -> Sweep:
    """Play the sweep, for which the device on the mask is fixed at 4 cmH2O."""
    with open_rig(rig_file, device=DEFAULT_SPEC, seed=_TWIN_SEED) as rig:
        return measure_calibration(rig, rig_file.lung_model, progress)
