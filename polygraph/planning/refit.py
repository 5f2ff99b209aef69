"""Measuring a rig again from a run, which takes out whatever has drifted since its calibration."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from polygraph.calibration import FORMAT_VERSION, Calibration, Curve, OpenCurve, Regulator, StepResponse
from polygraph.errors import InputError
from polygraph.planning.chamber import flow_limit
from polygraph.planning.grid import Grid
from polygraph.planning.lung import resistive_pressure
from polygraph.planning.predict import limited_flow
from polygraph.recording import Floats
from polygraph.schedule import RATE_HZ, Schedule

FEWEST_CYCLES = 10
_LAG_SAMPLES, _STEP_SAMPLES = 30, 70
_MOST_STEPS = 600
_STEP_SIZES_CMH2O = (2.0, 4.0, 6.0, 9.0, 12.0, 16.0, 21.0, 28.0)
# A step counts half for a size that is this far from its own, as a natural logarithm.
_LIKE_SIZE = 0.15
_FLOWS_LPS = np.arange(-40, 41) / 10
# An open cycle is taken to be clear of the tube's limit while it stays under this fraction of it.
_CLEAR_OF_LIMIT = 0.7


class Logged(NamedTuple):
    """A run's signals, with zero where nothing was logged. ``whole`` marks the cycles that lack no sample."""

    schedule: Schedule
    grid: Grid
    whole: NDArray[np.bool_]
    flow_lps: Floats
    mask_cmh2o: Floats
    chamber_cmh2o: Floats
    setpoints_cmh2o: Floats


def refit(run: Logged, calibration: Calibration) -> Calibration:
    """Return the calibration as the run found it. A part that the run has too few cycles for stays as it was."""
    for part in (_refit_regulator, _refit_open_tube, _refit_limit):
        calibration = part(run, calibration)
    return calibration.model_copy(update={"format_version": FORMAT_VERSION})


def _refit_regulator(run: Logged, calibration: Calibration) -> Calibration:
    grid, setpoints = run.grid, run.setpoints_cmh2o
    size = setpoints - run.chamber_cmh2o[grid.starts]
    (stepped,) = np.nonzero(run.whole & (grid.lengths >= _LAG_SAMPLES) & (np.abs(size) >= 3))
    stepped = stepped[:_MOST_STEPS]
    if len(stepped) < FEWEST_CYCLES:
        return calibration
    samples = np.arange(_STEP_SAMPLES)
    rows = run.chamber_cmh2o.take(grid.starts[stepped, None] + samples, mode="clip")
    try:
        lag = Regulator.fit(*Regulator.steps(rows[:, :_LAG_SAMPLES], setpoints[stepped], RATE_HZ)[:3])
    except ValueError as error:
        raise InputError(f"the chamber's pressure did not follow its setpoint: {error}") from None
    size = size[stepped]
    covered = np.where(samples < grid.lengths[stepped, None], (rows - rows[:, :1]) / size[:, None], np.nan)
    before = calibration.regulator if calibration.regulator.rise else lag
    steps = {
        name: _corrected_steps(before, rising, covered[(size > 0) == rising], np.abs(size[(size > 0) == rising]))
        for name, rising in (("rise", True), ("fall", False))
    }
    return calibration.model_copy(update={"regulator": lag.model_copy(update=steps)})


def _corrected_steps(regulator: Regulator, rising: bool, covered: Floats, size_cmh2o: Floats) -> StepResponse:
    """Add to the regulator's step of each size what the run's steps of a like size did otherwise."""
    time_s, sizes = np.arange(_STEP_SAMPLES) / RATE_HZ, np.array(_STEP_SIZES_CMH2O)[:, None]
    error = covered - regulator.covered(time_s, rising, size_cmh2o[:, None])
    weight = 1 / (1 + (np.log(sizes / size_cmh2o) / _LIKE_SIZE) ** 4)
    weight /= weight.sum(axis=1, keepdims=True)
    correction = weight @ np.nan_to_num(error) / np.maximum(weight @ np.isfinite(error), 0.05)
    moved = sizes * (regulator.covered(time_s, rising, sizes) + correction)
    return StepResponse(sizes_cmh2o=_STEP_SIZES_CMH2O, moved_cmh2o=moved.round(2).tolist())


def _refit_open_tube(run: Logged, calibration: Calibration) -> Calibration:
    """Add a linear and a turbulent term to the open curve.

    Over a whole cycle the lung's recoil does no work, so the effort's work is all lost in the resistance.
    """
    grid, flow = run.grid, run.flow_lps
    is_open = ~run.schedule.cycles["obstructed"].to_numpy(bool)
    clear = grid.max(flow - _CLEAR_OF_LIMIT * flow_limit(run.chamber_cmh2o, flow, calibration)) < 0
    power = grid.sum(flow**2)
    usable = run.whole & is_open & np.append(True, is_open[:-1]) & clear & (power / grid.lengths > 0.05**2)
    if usable.sum() < FEWEST_CYCLES:
        return calibration
    unexplained = -grid.sum((run.schedule.pmus_cmh2o + resistive_pressure(flow, calibration)) * flow)
    resistance, speed = unexplained[usable] / power[usable], grid.sum(np.abs(flow) ** 3)[usable] / power[usable]

    def misfit(terms: Floats) -> Floats:
        # The last term keeps the curve's bend on a night whose breaths are too alike to tell it.
        return np.append(terms[0] + terms[1] * speed - resistance, 0.02 * terms[1])

    linear, turbulent = least_squares(misfit, [0.0, 0.0], loss="soft_l1", f_scale=0.1).x
    drop = calibration.open_drop(_FLOWS_LPS) + (linear + turbulent * np.abs(_FLOWS_LPS)) * _FLOWS_LPS
    inward, outward = np.maximum.accumulate(drop[40:].clip(0)), np.minimum.accumulate(drop[39::-1].clip(max=0))
    curve = OpenCurve(flow_lps=_FLOWS_LPS.tolist(), drop_cmh2o=np.append(outward[::-1], inward).round(3).tolist())
    return calibration.model_copy(update={"open_curve": curve, "open_resistance_cmh2o_per_lps": curve.resistance})


def _refit_limit(run: Logged, calibration: Calibration) -> Calibration:
    """Shift and scale the tube's curves, and fit its effort dependence, where the tube limited the flow."""
    grid, lung, cycles = run.grid, calibration.lung, run.schedule.cycles
    recoil = grid.volume(run.flow_lps) / lung.compliance_l_per_cmh2o
    free = calibration.open_tube.flow_for(-(run.schedule.pmus_cmh2o + recoil), lung.resistance_cmh2o_per_lps)
    across = run.mask_cmh2o - run.chamber_cmh2o
    limited = run.whole & (cycles["obstructed"] & ~cycles["closed"]).to_numpy(bool)
    steady = np.abs(np.gradient(across)) * RATE_HZ < 1.0
    limiting = grid.spread(limited) & steady & (free > 0.15) & (free > 1.4 * calibration.inspiration.at(across))
    if (grid.sum(limiting) > 0).sum() < FEWEST_CYCLES:
        return calibration
    x, pulled, measured, before = (
        across[limiting],
        free[limiting],
        run.flow_lps[limiting],
        calibration.effort_dependence_per_lps,
    )

    def misfit(values: Floats) -> Floats:
        shift, scale, dependence = values
        flow = limited_flow(pulled, scale * calibration.inspiration.at(x - shift), dependence)
        # The last terms keep what a night's flows are too alike to tell from the shift.
        return np.append(flow - measured, [0.3 * (scale - 1), 0.15 * (dependence - before)])

    bounds = ([-4, 0.5, 0], [4, 2, before + 5])
    shift, scale, dependence = least_squares(misfit, [0.0, 1.0, before + 0.01], bounds=bounds).x

    def moved(curve: Curve, factor: float) -> Curve:
        pressures, values = np.array(curve.transmural_cmh2o) + shift, np.array(curve.values) * factor
        return Curve(transmural_cmh2o=tuple(pressures.round(3)), values=tuple(values.round(5)))

    factors = {"inspiration": scale, "expiration": scale, "displacement": 1.0}
    curves = {name: moved(getattr(calibration, name), by) for name, by in factors.items()}
    refitted = calibration.model_copy(update=curves | {"effort_dependence_per_lps": round(float(dependence), 3)})
    return _with_baseline(run, refitted)


def _with_baseline(run: Logged, calibration: Calibration) -> Calibration:
    """Make the tube as this run found it the one from which later runs count its drift."""
    from polygraph.calibration.closing import fit_baseline

    logged = np.where(run.grid.spread(run.whole), run.flow_lps, np.nan)
    signals = logged, run.mask_cmh2o, run.chamber_cmh2o, run.schedule.pmus_cmh2o
    loop = calibration.drift_baseline.hysteresis_cmh2o if calibration.drift_baseline else 0.0
    baseline = fit_baseline(calibration, calibration.lung, run.grid.bounds, signals, [loop])
    return calibration.model_copy(update={"drift_baseline": baseline})
