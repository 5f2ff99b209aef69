"""How near a copy comes to its original: in closed loop on the twin, over breathing that was held out of the fit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.comparison.copying.originals import OriginalRun
from bench.measures.copying.errors import free_run
from bench.measures.copying.stretches import STEP_S
from bench.preparing.calibrations import calibrated_for
from bench.preparing.playing import sleeper_of
from hardware.devices.copy.device import Copy
from hardware.devices.copy.file import Accuracy
from hardware.devices.copy.rules import Rules
from hardware.devices.protocol import Command
from hardware.playing.player import play_in_memory
from hardware.playing.runlog import Run
from hardware.rigfile import RigFile
from hardware.twin.parameters import TwinParameters
from hardware.twin.rig import twin_rig
from polygraph.recording import Floats
from polygraph.schedule import RATE_HZ, Schedule

_MINUTE = round(60 * RATE_HZ)


class Judged(NamedTuple):
    """One run's pressures, for a plot.

    ``logged`` and ``open_loop`` are the set pressures at ``times_s``, the copy's from the original's flow. ``original``
    and ``closed_loop`` are the mask pressure's means in each held-out minute.
    """

    run: OriginalRun
    times_s: Floats
    logged_cmh2o: Floats
    open_loop_cmh2o: Floats
    fitted: NDArray[np.bool_]
    original_cmh2o: Floats
    closed_loop_cmh2o: Floats


class _HandedOver(Copy):
    """Gives the original's pressure until ``free_from_s``, so that both meet the held-out breathing at one pressure."""

    def __init__(self, rules: Rules, times_s: Floats, logged_cmh2o: Floats, free_from_s: float) -> None:
        super().__init__(rules)
        self._times_s, self._logged_cmh2o, self._free_from_s = times_s, logged_cmh2o, free_from_s

    def update(self, time_s: float, flow_lps: NDArray[np.float64], pressure_cmh2o: NDArray[np.float64]) -> Command:
        if time_s < self._free_from_s:
            self.move_to(float(np.interp(time_s, self._times_s, self._logged_cmh2o)))
        return super().update(time_s, flow_lps, pressure_cmh2o)


def judge(rules: Rules, original: OriginalRun) -> Judged:
    """Run the rules over a whole run in open loop, and play its held-out part against them on the twin."""
    stretches, (start_s, end_s) = original.stretches, original.held_out_s
    times_s = np.concatenate([stretch.onset_s + stretch.times_s for stretch in stretches])
    logged = np.concatenate([stretch.set_cmh2o for stretch in stretches])
    open_loop = np.concatenate([free_run(rules, stretch) for stretch in stretches])
    fitted = np.concatenate([original.fitted(stretch) for stretch in stretches])

    rig_file, schedule = _on_twin(original.run)
    schedule = schedule.head(end_s)
    before = times_s < max(start_s, STEP_S)
    device = _HandedOver(rules, times_s[before], logged[before], start_s)
    # Another seed, because a copy cannot count on meeting the scatter that the original met.
    rig = twin_rig(rig_file.twin, device, seed=int(original.run.meta.get("seed") or 0) + 1, limits=rig_file.limits)
    played = play_in_memory(schedule, rig, sleeper=sleeper_of(schedule))
    span = slice(round(start_s * RATE_HZ), len(played.pressure_cmh2o))
    means = (minute_means(run.pressure_cmh2o[span]) for run in (original.run, played))
    return Judged(original, times_s, logged, open_loop, fitted, *means)


def accuracy_of(judged: Sequence[Judged]) -> Accuracy:
    """Return the errors over all the runs together."""
    original, errors = (
        np.concatenate(values)
        for values in zip(
            *((each.original_cmh2o, each.closed_loop_cmh2o - each.original_cmh2o) for each in judged), strict=True
        )
    )
    known = np.isfinite(errors)
    fitted = np.concatenate([(each.open_loop_cmh2o - each.logged_cmh2o)[each.fitted] for each in judged])
    figures = {
        "rms_cmh2o": np.sqrt(np.mean(errors[known] ** 2)),
        "bias_cmh2o": errors[known].mean(),
        "constant_rms_cmh2o": original[known].std(),
        "fitted_rms_cmh2o": np.sqrt(np.mean(fitted**2)),
        "held_out_h": known.sum() / 60,
        "fitted_h": len(fitted) * STEP_S / 3600,
    }
    return Accuracy(**{name: round(float(value), 3) for name, value in figures.items()})


def minute_means(pressure_cmh2o: Floats) -> Floats:
    """Return the mean of each whole minute, or NaN where most of its samples were lost."""
    minutes = pressure_cmh2o[: len(pressure_cmh2o) // _MINUTE * _MINUTE].reshape(-1, _MINUTE)
    counts = np.isfinite(minutes).sum(axis=1)
    return np.nansum(minutes, axis=1) / np.where(counts > _MINUTE / 2, counts, np.nan)


def _on_twin(run: Run) -> tuple[RigFile, Schedule]:
    """Return the twin that a run was played on, or the default one with the run's night carried over to its tube."""
    stored, schedule = run.meta.get("rig_file") or {}, run.schedule
    twin = TwinParameters.as_stored(stored["twin"]) if "twin" in stored else TwinParameters()
    rig_file = RigFile.model_validate({"twin": twin, "limits": stored.get("limits", {})})
    if run.meta["rig"] == "twin":
        return rig_file, schedule
    carried = replace(calibrated_for(schedule, RigFile()), leaks=schedule.leaks[:0])
    assert schedule.calibration is not None and carried.calibration is not None
    shift = schedule.calibration.closing_offset_cmh2o - carried.calibration.closing_offset_cmh2o
    default = RigFile()
    setpoints = (schedule.cycles["pch_cmh2o"] + shift).clip(
        default.limits.chamber_min_cmh2o, default.limits.chamber_max_cmh2o
    )
    return default, replace(carried, cycles=schedule.cycles.assign(pch_cmh2o=setpoints))
