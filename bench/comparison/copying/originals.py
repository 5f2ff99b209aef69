"""Reading the runs that a copy is made from, refusing those that cannot give one, and holding a part of each out."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench.comparison.labels import path_labels
from bench.measures.copying.stretches import STEP_S, Stretch, stretches_of
from hardware.devices.registry import BUILT_IN, make_device, parse_spec
from hardware.errors import SetupError
from hardware.playing.runlog import Run, read_run
from polygraph.errors import InputError
from polygraph.probes.night import is_probe_night, probes_of
from polygraph.recording import Floats

UNNAMED = "an unnamed device"
SHORTEST_RUN_S = 600.0
LEAST_MOVEMENT_CMH2O = 0.4
HELD_OUT_PROBE = "last_sleep"
# Of any other run, one of this many equal parts is held out.
_PARTS = 6
_SAME_CMH2O = 0.5
# Isetta's patient soon repeats the same few minutes, and a fit would repeat the same error with them.
_SCRIPTED_WEIGHT, _REPEATED_WEIGHT, _REPEATS_AFTER_S = 0.7, 0.25, 900


@dataclass(frozen=True)
class OriginalRun:
    """A run of the device that is to be copied. ``held_out_s`` is the span of its schedule that the fit never sees."""

    label: str
    run: Run
    stretches: list[Stretch]
    held_out_s: tuple[float, float]

    def fitted(self, stretch: Stretch) -> NDArray[np.bool_]:
        """Say which of a stretch's steps the fit may use."""
        times_s = stretch.onset_s + stretch.times_s
        return stretch.logged & ((times_s < self.held_out_s[0]) | (times_s > self.held_out_s[1]))

    def weights(self, stretch: Stretch) -> Floats:
        """Return how much each step counts in the fit: most where the breathing is like a patient's."""
        times_s, weights = stretch.onset_s + stretch.times_s, np.ones(len(stretch.times_s))
        if is_probe_night(self.run.schedule):
            weights[:] = _SCRIPTED_WEIGHT
            for probe in probes_of(self.run.schedule).to_dict("records"):
                inside = (times_s > probe["onset_s"]) & (times_s < probe["onset_s"] + probe["active_s"])
                if probe["stimulus"] in ("sleep", "mixed"):
                    weights[inside] = 1.0
                elif probe["stimulus"] == "isetta":
                    weights[inside & (times_s > probe["onset_s"] + _REPEATS_AFTER_S)] = _REPEATED_WEIGHT
        return weights * self.fitted(stretch)

    @property
    def device(self) -> str:
        return str(self.run.meta.get("device") or UNNAMED)

    @property
    def relief_cmh2o(self) -> float:
        return next((each.relief_cmh2o for each in self.stretches if np.isfinite(each.relief_cmh2o)), np.nan)


def read_originals(folders: Sequence[str | Path]) -> list[OriginalRun]:
    """Return the runs in ``folders``, which must be of one device with the same settings."""
    if not folders:
        raise InputError("give the folder of at least one run, from `characterise` or `replay`")
    runs = [read_run(folder) for folder in folders]
    for number, run in enumerate(runs):
        for earlier in runs[:number]:
            _check_same_device(earlier, run)
    originals = [_original(label, run) for label, run in zip(path_labels(folders), runs, strict=True)]
    known = [original for original in originals if np.isfinite(original.relief_cmh2o)]
    for other in known[1:]:
        if abs(other.relief_cmh2o - known[0].relief_cmh2o) > _SAME_CMH2O:
            raise InputError(
                f"{other.run.folder}: this run has other settings than {known[0].run.folder}: its expiratory relief is "
                f"{other.relief_cmh2o:.1f} cmH2O, not {known[0].relief_cmh2o:.1f}"
            )
    return originals


def doubts_about(originals: Sequence[OriginalRun]) -> list[str]:
    """Return warnings about runs that can be used, but may mislead."""
    warnings, first_cmh2o = [], originals[0].stretches[0].start_cmh2o
    for original in originals:
        if original.run.meta["status"] != "completed":
            warnings.append(f"{original.label} is not complete. The copy was fitted to the part that was logged.")
        if abs((start_cmh2o := original.stretches[0].start_cmh2o) - first_cmh2o) > _SAME_CMH2O:
            warnings.append(
                f"{original.label} began at {start_cmh2o:.1f} cmH2O and {originals[0].label} at {first_cmh2o:.1f}. "
                "Check that the device had the same settings, and was switched on afresh."
            )
    if not any(is_probe_night(original.run.schedule) for original in originals):
        warnings.append(
            "None of the runs is from `characterise`. The copy knows only what these nights made the device do."
        )
    return warnings


def _check_same_device(first: Run, second: Run) -> None:
    if first.folder.samefile(second.folder):
        raise InputError(f"{second.folder}: this run is given twice")
    (first_name, first_settings), (second_name, second_settings) = _identity(first), _identity(second)
    devices = f"{second.meta.get('device', UNNAMED)}, not {first.meta.get('device', UNNAMED)}"
    if first_name != second_name:
        raise InputError(f"{second.folder}: this run is of a different device than {first.folder}: {devices}")
    if first_settings != second_settings:
        raise InputError(f"{second.folder}: this run has other settings than {first.folder}: {devices}")
    if first.meta.get("device_sha256") != second.meta.get("device_sha256"):
        raise InputError(f"{second.folder}: the device's file was changed between this run and {first.folder}")


def _identity(run: Run) -> tuple[str, object]:
    """Return a device's name and settings. A built-in model's include its defaults, whether or not they were typed."""
    spec = str(run.meta.get("device") or UNNAMED)
    name, settings = parse_spec(spec)
    if name.lower() in BUILT_IN:
        with suppress(SetupError):
            return name.lower(), getattr(make_device(spec), "settings", settings)
    return name.lower(), {key.lower(): value for key, value in settings.items()}


def _original(label: str, run: Run) -> OriginalRun:
    stretches = list(stretches_of(run))
    logged_s = STEP_S * sum(stretch.logged.sum() for stretch in stretches)
    if logged_s < SHORTEST_RUN_S:
        raise InputError(f"{run.folder}: this run is too short to copy from; it takes {SHORTEST_RUN_S / 60:g} min")
    times_s = np.concatenate([(stretch.onset_s + stretch.times_s)[stretch.logged] for stretch in stretches])
    pressures = np.concatenate([stretch.set_cmh2o[stretch.logged] for stretch in stretches])
    if np.ptp(pressures) < LEAST_MOVEMENT_CMH2O:
        level = np.median(pressures)
        raise InputError(
            f"{run.folder}: the pressure never moved from {level:.1f} cmH2O, so this run shows no rule to copy. If the "
            f"device is a fixed CPAP, use --device fixed:pressure={level:.1f}; otherwise check that it is in auto mode"
        )
    held_out = _held_out(run, times_s, pressures)
    return OriginalRun(label, run, stretches, (float(held_out[0] - STEP_S / 2), float(held_out[-1] + STEP_S / 2)))


def _held_out(run: Run, times_s: NDArray, pressures: NDArray) -> NDArray:
    """Return the times of a probe night's last stretch of sleep, or of the last part in which the pressure moved."""
    if is_probe_night(run.schedule):
        for probe in probes_of(run.schedule).to_dict("records"):
            inside = (times_s > probe["onset_s"]) & (times_s < probe["onset_s"] + probe["active_s"])
            if probe["name"] == HELD_OUT_PROBE and STEP_S * inside.sum() > probe["active_s"] / 2:
                return times_s[inside]
    parts = np.array_split(np.arange(len(times_s)), _PARTS)
    moving = [part for part in parts if np.ptp(pressures[part]) >= LEAST_MOVEMENT_CMH2O]
    # A run's only movement is of more use to the fit than to the test.
    return times_s[moving[-1] if len(moving) > 1 else next(p for p in parts[::-1] if not any(p is m for m in moving))]
