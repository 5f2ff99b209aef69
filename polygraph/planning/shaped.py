"""Planning through the calibrated model.

The flow wanted of the bench is worked out first: the source's, with the top of an obstructed inspiration cut flat by
the tube. Eq. 1 gives the effort for exactly that flow. Where the tube limits the flow, more effort brings no more air,
so there the effort is raised to that of a normal breath. At the planning pressure the breath keeps the source's timing
and expiration; at a pressure that opens the tube, it is a normal breath.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polygraph.calibration import Calibration
from polygraph.planning.balance import match_expiration
from polygraph.planning.chamber import chamber_pressure, flow_limit, lead_setpoints, level_for, plain_setpoints
from polygraph.planning.contract import Demand, RigInputs
from polygraph.planning.grid import Grid, ratio
from polygraph.planning.largest import within_effort
from polygraph.planning.lung import half_sine, muscle_pressure, resistive_pressure, sine_breaths, sine_peak
from polygraph.planning.margins import SEAL_CMH2O
from polygraph.recording import Floats
from polygraph.schedule import RATE_HZ

_ROUNDS = 3
_LEAST_PLATEAU_LPS = 0.01
_LEAST_GAIN = 0.25
# How far a breath, and its expiration alone, may be enlarged to make up for what the tube does to it.
_MOST_ENLARGED, _MOST_EXHALED = 1.5, 2.0
_LATEST_INSPIRATION = 0.8  # of the cycle
# The tube counts as limiting the flow once it passes no more than this above the plateau.
_LIMITED_WITHIN_LPS = 0.015
# The open-tube breath peaks at least this many times higher than the plateau, or the tube would not limit it.
_LEAST_SURPLUS = 1.5
_MOST_LOST_BY_PULLING = 0.05
_SURPLUS_RISE_S, _SURPLUS_FALL_S = 0.15, 0.3


def shaped_inputs(demand: Demand, calibration: Calibration, lead: bool) -> RigInputs:
    """Plan effort and chamber together. Without ``lead`` the regulator is taken to be instant.

    A flat top holds more air than a round one, so the expiration grows and the plateau must come down to match. A
    breath that starts while the tube is still opening loses air, and must be drawn harder. A gain on each cycle,
    found in a few rounds, makes up for both.
    """
    grid, phases = demand.grid, _phases(demand.grid, demand.flow_lps)
    amplitude, most = grid.amplitude(demand.flow_lps), np.minimum(demand.most_gain, _MOST_ENLARGED)
    gain = np.ones_like(amplitude)
    for _ in range(_ROUNDS):
        breaths = _breaths(demand, phases, gain)
        setpoints, chamber = _chamber(demand, phases, breaths, calibration, lead)
        passed = _through_tube(demand, phases, breaths, chamber, calibration)
        gain = (gain * ratio(amplitude, grid.amplitude(passed.flow_lps), 1.0)).clip(_LEAST_GAIN, most)
    return RigInputs(_effort(demand, phases, passed, chamber, calibration), setpoints, passed.flow_lps)


class _Phases(NamedTuple):
    """Each cycle's main inspiration, and for every sample a half sine over it and one over the rest of the cycle."""

    start_s: Floats
    length_s: Floats
    arch: Floats
    expiring: NDArray[np.bool_]
    rest: Floats


class _Breaths(NamedTuple):
    """What each cycle would draw through an open tube, what it is to draw, and the plateau of a limited one."""

    open_lps: Floats
    wanted_lps: Floats
    plateau_lps: Floats


class _Passed(NamedTuple):
    """The flow that the tube lets through, its limit, and the flow that the lung pulls for at each moment."""

    flow_lps: Floats
    limit_lps: Floats
    pulled_lps: Floats


def _phases(grid: Grid, flow: Floats) -> _Phases:
    start_s, length_s = _inspirations(grid, flow)
    arch = half_sine(grid.time_s, grid.spread(start_s), grid.spread(length_s))
    end_s = grid.spread(start_s + length_s)
    rest = half_sine(grid.time_s, end_s, grid.spread(grid.lengths / RATE_HZ) - end_s)
    return _Phases(start_s, length_s, arch, grid.time_s >= end_s, rest)


def _breaths(demand: Demand, phases: _Phases, gain: Floats) -> _Breaths:
    """Scale an open cycle by its gain, and make a limited inspiration a normal one that is cut off at its plateau."""
    grid, limited = demand.grid, demand.grid.spread(demand.limited)
    plateau = np.maximum(grid.max(demand.flow_lps) * gain, _LEAST_PLATEAU_LPS)
    peak = np.maximum(sine_peak(grid, demand.effort_lps, phases.length_s), _LEAST_SURPLUS * plateau)
    scaled = demand.flow_lps * grid.spread(np.where(demand.limited, 1.0, gain))
    unobstructed = np.where(limited & (phases.arch > 0), phases.arch * grid.spread(peak), scaled)
    wanted = np.minimum(unobstructed, grid.spread(np.where(demand.limited, plateau, np.inf)))
    return _Breaths(unobstructed, np.where(grid.spread(demand.closed), 0.0, wanted), plateau)


def _chamber(
    demand: Demand, phases: _Phases, breaths: _Breaths, calibration: Calibration, lead: bool
) -> tuple[Floats, Floats]:
    """Return each cycle's setpoint, and the pressure that is expected at every sample."""
    levels = np.select(
        [demand.limited, demand.closed],
        [level_for(breaths.plateau_lps, calibration), demand.closed_cmh2o],
        calibration.chamber_min_cmh2o,
    ).clip(calibration.chamber_min_cmh2o)
    if not lead:
        return plain_setpoints(demand.grid, levels, calibration), demand.grid.spread(levels)
    setpoints = lead_setpoints(demand, levels, (phases.start_s, phases.length_s), breaths.wanted_lps, calibration)
    return setpoints, chamber_pressure(demand.grid, setpoints, calibration)


def _through_tube(
    demand: Demand, phases: _Phases, breaths: _Breaths, chamber: Floats, calibration: Calibration
) -> _Passed:
    """Find where the tube limits the flow, how much harder the lung pulls there, and what that costs in flow."""
    grid, wanted = demand.grid, breaths.wanted_lps
    limit = flow_limit(chamber, np.maximum(wanted, 0), calibration)
    on_plateau = (breaths.open_lps > limit) & (limit <= grid.spread(breaths.plateau_lps + _LIMITED_WITHIN_LPS))
    limiting = grid.spread(demand.limited) & on_plateau & ~phases.expiring
    flow = np.where(limiting, limit, np.minimum(wanted, limit))

    excess_lps = _window(grid, limiting)
    excess_lps[limiting] *= _surplus(grid, breaths.open_lps, flow, limiting, calibration)
    # While the tube is still opening, an unobstructed breath keeps pulling, unless that narrows the tube much further.
    most = ratio(_MOST_LOST_BY_PULLING, calibration.effort_dependence_per_lps, np.inf)
    excess_lps += grid.spread(~demand.limited & ~demand.closed) * np.clip(wanted - limit, 0, most)
    passed = flow / (1 + calibration.effort_dependence_per_lps * excess_lps)
    passed = within_effort(grid, _exhale_what_came_in(grid, passed, phases.rest), calibration)
    return _Passed(passed, limit, np.where(excess_lps > 0, flow + excess_lps, passed))


def _surplus(
    grid: Grid, open_lps: Floats, flow: Floats, limiting: NDArray[np.bool_], calibration: Calibration
) -> Floats:
    """Return, for the ``limiting`` samples, how much more than ``flow`` the effort of the open breath would draw."""
    lung = calibration.lung
    unfilled = grid.volume(open_lps - flow)[limiting] / lung.compliance_l_per_cmh2o
    pressure = resistive_pressure(open_lps[limiting], calibration) + unfilled
    return np.maximum(calibration.open_tube.flow_for(pressure, lung.resistance_cmh2o_per_lps) - flow[limiting], 0)


def _effort(demand: Demand, phases: _Phases, passed: _Passed, chamber: Floats, calibration: Calibration) -> Floats:
    """Return Eq. 1 for the air that comes and the flow that is pulled for, with what a narrowed tube adds."""
    grid, flow = demand.grid, passed.flow_lps
    recoil = grid.volume(flow) / calibration.lung.compliance_l_per_cmh2o
    pmus = -recoil - resistive_pressure(passed.pulled_lps, calibration)
    pmus += np.where(phases.expiring & (flow < 0), _expiratory_push(chamber, -flow, calibration), 0.0)
    return np.where(grid.spread(demand.closed), _attempts(demand, passed.limit_lps, calibration), pmus)


def _inspirations(grid: Grid, flow: Floats) -> tuple[Floats, Floats]:
    """Return the start and length of each cycle's main inspiration, from where its volume leaves zero to its top."""
    volume = grid.volume(flow)
    top = grid.spread(grid.max(volume))
    end = grid.max(np.where(volume >= top, grid.position, 0))
    end = np.minimum(end, (_LATEST_INSPIRATION * grid.lengths).astype(int))
    empty = (volume <= 0.01 * top) & (grid.position < grid.spread(end))
    start = np.maximum(grid.max(np.where(empty, grid.position, 0)) - 1, 0)
    return start / RATE_HZ, np.maximum(end - start, 4) / RATE_HZ


def _exhale_what_came_in(grid: Grid, flow: Floats, rest: Floats) -> Floats:
    """Scale each expiration to its inspiration, so that no air is trapped or overdrawn.

    What is too much for a small expiration goes out in the shape of ``rest``.
    """
    flow = match_expiration(grid, flow, _MOST_EXHALED)
    return flow - rest * grid.spread(ratio(grid.sum(flow), grid.sum(rest)))


def _window(grid: Grid, inside: NDArray[np.bool_]) -> Floats:
    """Return a weight that ramps from 0 to 1 and back within the samples ``inside`` each cycle."""
    first = grid.spread(grid.min(np.where(inside, grid.time_s, np.inf)))
    last = grid.spread(grid.max(np.where(inside, grid.time_s, -np.inf)))
    rise = (grid.time_s - first + 1 / RATE_HZ) / _SURPLUS_RISE_S
    return np.minimum(rise, (last - grid.time_s + 1 / RATE_HZ) / _SURPLUS_FALL_S).clip(0, 1) * inside


def _expiratory_push(chamber: Floats, flow: Floats, calibration: Calibration) -> Floats:
    """Return the pressure, beyond the open tube's, that it takes to breathe out through a narrowed one."""
    needed = chamber + calibration.expiration.needed_for(flow)
    return np.maximum(needed - calibration.mask_pressure_cmh2o + calibration.open_drop(-flow), 0)


def _attempts(demand: Demand, limit: Floats, calibration: Calibration) -> Floats:
    """Return a normal breath's effort that waits for the tube to shut, and never pushes hard enough to reopen it."""
    grid = demand.grid
    effort = muscle_pressure(grid, sine_breaths(grid, demand.effort_lps, demand.ti_s), calibration)
    closing = demand.closed_cmh2o + calibration.closing_offset_cmh2o
    effort = np.minimum(effort, max(closing - calibration.mask_pressure_cmh2o - SEAL_CMH2O, 0))
    shut_s = grid.spread(grid.min(np.where(limit <= _LIMITED_WITHIN_LPS, grid.time_s, np.inf)))
    return effort * ((grid.time_s - shut_s) / _SURPLUS_RISE_S).clip(0, 1)


def cancel_puff(grid: Grid, inputs: RigInputs, calibration: Calibration) -> RigInputs:
    """Have the lung take up the air that the tube puffs out as it collapses, and give it back as it opens."""
    across = calibration.mask_pressure_cmh2o - chamber_pressure(grid, inputs.pch_cmh2o, calibration)
    volume = calibration.displacement.values[-1] - calibration.displacement.at(across)
    pmus = volume / calibration.lung.compliance_l_per_cmh2o + resistive_pressure(
        np.gradient(volume) * RATE_HZ, calibration
    )
    return inputs._replace(pmus_cmh2o=inputs.pmus_cmh2o - pmus)
