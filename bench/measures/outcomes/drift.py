"""What a run found of the tube's drift since its calibration, and whether that bears on a comparison."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hardware.playing.runlog import Run

# Fewer flow-limited breaths than this give no figure.
_FEWEST_READINGS = 3
# The estimate is good to about 0.2 cmH2O, so a smaller drift, or a smaller difference between two, is not warned of.
MEASURABLE_CMH2O = 0.5


def drift_figures(run: Run) -> dict[str, float]:
    """Return the last estimate of the drift, and the mean part of it that the flow-limited breaths still met."""
    cycles = run.cycles.reindex(columns=["drift_reading_cmh2o", "tube_drift_cmh2o", "drift_correction_cmh2o"])
    reading, estimate, correction = cycles.to_numpy(float).T
    read = np.isfinite(reading)
    known = read.sum() >= _FEWEST_READINGS
    return {
        "tube_drift_cmh2o": float(estimate[read][-1]) if known else math.nan,
        "tube_drift_uncorrected_cmh2o": round(float(np.mean((estimate + correction)[read])), 3) if known else math.nan,
    }


def drift_warnings(figures: Mapping[str, Any]) -> list[str]:
    left = _number(figures, "tube_drift_uncorrected_cmh2o")
    if not abs(left) > MEASURABLE_CMH2O:
        return []
    how = "sooner" if left > 0 else "later"
    return [
        f"The tube has drifted: after any correction, it closed {abs(left):.1f} cmH2O {how} than planned. "
        f"The night was {'harder' if left > 0 else 'easier'} to treat than it should be; calibrate the rig again."
    ]


def rig_difference(runs: Mapping[str, Mapping[str, Any]]) -> str | None:
    """Return a warning if the runs of one night, given as their figures by label, met measurably different tubes."""

    def apart(key: str) -> str | None:
        known = {label: value for label, figures in runs.items() if not math.isnan(value := _number(figures, key))}
        if not known:
            return None
        low, high = min(known, key=known.__getitem__), max(known, key=known.__getitem__)
        if known[high] - known[low] <= MEASURABLE_CMH2O:
            return None
        return f"{known[low]:+z.1f} cmH2O for {low} and {known[high]:+z.1f} cmH2O for {high}"

    if left := apart("tube_drift_uncorrected_cmh2o"):
        return (
            f"The rig differed between these runs: the tube's drift that was not corrected is {left}. "
            "A difference between the devices may be the rig's; calibrate it and repeat the runs."
        )
    if drift := apart("tube_drift_cmh2o"):
        return (
            f"The rig differed between these runs: the tube's drift was {drift}. "
            "The chamber was corrected for the difference, which leaves an error of up to about 0.3 cmH2O."
        )
    return None


def unknown_drift(runs: Mapping[str, Mapping[str, Any]]) -> str | None:
    """Return a warning if some of the runs, given as for `rig_difference`, have no estimate of the drift."""
    if not (unknown := [label for label, figures in runs.items() if math.isnan(_number(figures, "tube_drift_cmh2o"))]):
        return None
    return (
        f"The tube's drift could not be estimated for {', '.join(unknown)}: that takes {_FEWEST_READINGS} flow-limited "
        "breaths with a logged reading. So it is not known whether the tube was the same in the runs that are compared."
    )


def _number(figures: Mapping[str, Any], key: str) -> float:
    """A figure is missing in the results of earlier releases, and null in a file where it could not be measured."""
    return math.nan if figures.get(key) is None else float(figures[key])
