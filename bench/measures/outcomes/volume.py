"""How full the lung got, against the volume that a piston can hold."""

import numpy as np

from hardware.playing.runlog import Run
from hardware.protocols import Limits
from polygraph.planning.grid import Grid
from polygraph.recording import Floats
from polygraph.schedule import Schedule


def peak_lung_volume(schedule: Schedule, flow_lps: Floats, pressure_cmh2o: Floats) -> float:
    """Return the most air that the lung held over its rest at room pressure, or NaN if nothing was logged.

    Each cycle begins with what the mask pressure holds in the lung, and the logged flow adds its breath.
    """
    grid = Grid(schedule.bounds)
    breath_l = grid.max(grid.volume(np.nan_to_num(flow_lps)))
    return float(np.fmax.reduce(schedule.lung.compliance_l_per_cmh2o * pressure_cmh2o[grid.starts] + breath_l))


def volume_warnings(run: Run, peak_l: float) -> list[str]:
    limits = Limits.model_validate(run.meta.get("rig_file", {}).get("limits", {}))
    if not peak_l + limits.residual_volume_l > limits.volume_max_l:
        return []
    held = f"{peak_l + limits.residual_volume_l:.2f} L, with a residual volume of {limits.residual_volume_l:g} L"
    if run.meta["rig"] == "twin":
        return [f"The twin has no piston, but one would have held {held}. Its limit is {limits.volume_max_l:g} L."]
    return [f"The lung got fuller than the piston's limit of {limits.volume_max_l:g} L (limits.volume_max_l): {held}."]
