"""Calibration: play the sweep on a rig, and fit what the planner needs from the log alone."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from hardware.commissioning import sweep_tube as tube
from hardware.commissioning.sweep_log import Floats, SweepLog
from hardware.commissioning.sweep_schedule import BASELINE_S, baseline_schedule, sweep_schedule
from hardware.errors import RigError
from hardware.playing.limits import check_schedule
from hardware.playing.log import MemoryLog
from hardware.playing.player import OnProgress, play, require_idle
from hardware.playing.runlog import Run
from hardware.protocols import Limits, Rig, RigKind
from polygraph.calibration import FORMAT_VERSION, Calibration, LungModel, Regulator, StepResponse
from polygraph.schedule import RATE_HZ, Schedule

# The widths of the tube's hysteresis loop that are tried.
_LOOPS_CMH2O = tuple(step / 20 for step in range(31))


@dataclass(frozen=True)
class Sweep:
    """A calibration and the points it was fitted to.

    ``inspiration``, ``expiration``
        ``transmural_cmh2o, flow_lps``. The effort dependence has been taken out of inspiration's.
    ``displacement``
        ``transmural_cmh2o, volume_l``
    ``resistance``
        ``flow_lps, drop_cmh2o``: the pressure lost outside the lung with the tube open
    ``steps``
        ``time_s, covered, rising, size_cmh2o``: the fraction of a chamber step covered, by time since the trigger
    """

    calibration: Calibration
    inspiration: pd.DataFrame = field(repr=False)
    expiration: pd.DataFrame = field(repr=False)
    displacement: pd.DataFrame = field(repr=False)
    resistance: pd.DataFrame = field(repr=False)
    steps: pd.DataFrame = field(repr=False)


def measure_calibration(rig: Rig, lung: LungModel, progress: OnProgress | None = None) -> Sweep:
    """Play the sweep and then the breaths of the drift's baseline, and fit both.

    The device on the mask must hold one pressure, normally 4 cmH2O. The sweep is played with the paper's lung, which
    can pull hard within the limits. The result names ``lung``.
    """
    # Numba is slow to import, and reading a calibration does not need it.
    from polygraph.calibration.closing import fit_baseline

    schedule = sweep_schedule(LungModel(), rig.limits)
    whole_s = schedule.duration_s + BASELINE_S

    def played(stage: Schedule, start_s: float) -> Run:
        check_schedule(stage, rig.limits, rig.kind)
        require_idle(rig)
        log = MemoryLog(stage, rig.kind, {})
        shown = progress and (lambda at: progress(at._replace(bench_s=start_s + at.bench_s, duration_s=whole_s)))
        play(stage, rig, lambda: log, shown)
        return log.run()

    sweep = fit_sweep(played(schedule, 0.0), rig.kind, rig.limits)
    breaths = baseline_schedule(sweep.calibration, rig.limits)
    run = played(breaths, schedule.duration_s)
    signals = run.flow_lps, run.pressure_cmh2o, run.chamber_cmh2o, breaths.pmus_cmh2o
    baseline = fit_baseline(sweep.calibration, breaths.lung, breaths.bounds, signals, _LOOPS_CMH2O)
    return replace(sweep, calibration=sweep.calibration.model_copy(update={"lung": lung, "drift_baseline": baseline}))


def fit_sweep(run: Run, kind: RigKind, limits: Limits) -> Sweep:
    """Fit a calibration to the log of a sweep."""
    log = SweepLog(run)
    sines, sag = tube.open_points(log)
    regulator, steps = _regulator(log)
    widest = log.held_cmh2o - limits.chamber_min_cmh2o
    resistance = _below_the_limit(log, sines, widest)
    open_curve = tube.open_curve(resistance)
    limited, displacement = tube.limited_flows(log, open_curve), tube.displacement_points(log)
    inspiration = tube.flow_curve(limited.inspiration, widest, "inspiration")
    across, flow = limited.inspiration[limited.inspiration["flow_lps"] > 0.08].to_numpy().T
    calibration = Calibration(
        format_version=FORMAT_VERSION,
        rig=kind,
        lung=run.schedule.lung,
        mask_pressure_cmh2o=round(log.held_cmh2o, 3),
        chamber_min_cmh2o=limits.chamber_min_cmh2o,
        chamber_max_cmh2o=limits.chamber_max_cmh2o,
        pmus_max_cmh2o=limits.pmus_max_cmh2o,
        open_curve=open_curve,
        open_resistance_cmh2o_per_lps=open_curve.resistance,
        source_resistance_cmh2o_per_lps=round(sag, 3),
        inspiration=inspiration,
        effort_dependence_per_lps=limited.effort_dependence_per_lps,
        expiration=tube.flow_curve(limited.expiration, widest, "expiration"),
        displacement=tube.smooth_curve(
            displacement["transmural_cmh2o"].to_numpy(), displacement["volume_l"].to_numpy(), 0.6
        ),
        regulator=regulator,
        scatter_cmh2o=round(float(np.std(across - inspiration.needed_for(flow))), 3),
    )
    return Sweep(calibration, limited.inspiration, limited.expiration, displacement, resistance, steps)


def _below_the_limit(log: SweepLog, sines: pd.DataFrame, widest_cmh2o: float) -> pd.DataFrame:
    """Leave out the breaths that came near the limit of even the widest tube, as the gentler half tell it."""
    sizes = len(log.rows("sine")) // 2
    size = np.arange(len(sines)) * sizes // len(sines)
    rough = tube.limited_flows(log, tube.open_curve(sines[size < sizes // 2]))
    limit = tube.flow_curve(rough.inspiration, widest_cmh2o, "inspiration").at(widest_cmh2o)
    return sines[(sines["flow_lps"].groupby(size).transform("max") < tube.LIMITED * limit) | (size < 2)]


def _regulator(log: SweepLog) -> tuple[Regulator, pd.DataFrame]:
    """Return the regulator, and the points of its steps."""
    rows = log.rows("step")
    chamber, setpoints = log.chamber[rows], log.setpoints[rows[:, 0]]
    time_s, covered, rising, size = Regulator.steps(chamber, setpoints, RATE_HZ)
    try:
        lag = Regulator.fit(time_s[::3], covered[::3], rising[::3])
    except ValueError as error:
        raise RigError(f"the chamber's pressure does not follow its setpoint: {error}") from None
    asked = setpoints - log.setpoints[rows[:, 0] - 1]
    measured = {
        name: _step_response(sign * chamber[sign * asked > 0], sign * setpoints[sign * asked > 0])
        for name, sign in (("rise", 1), ("fall", -1))
    }
    points = pd.DataFrame({"time_s": time_s, "covered": covered, "rising": rising, "size_cmh2o": size})
    return lag.model_copy(update=measured), points


def _step_response(chamber: Floats, setpoints: Floats) -> StepResponse:
    """Average the two steps of each size. A slow regulator's step is what it had left to go, not what was asked."""
    moved = (chamber - chamber[:, :1]).reshape(-1, 2, chamber.shape[1]).mean(axis=1)
    sizes = (setpoints - chamber[:, 0]).reshape(-1, 2).mean(axis=1).round(2)
    larger = sizes > np.maximum.accumulate(np.append(0, sizes[:-1]))
    return StepResponse(sizes_cmh2o=sizes[larger].tolist(), moved_cmh2o=moved[larger].round(2).tolist())
