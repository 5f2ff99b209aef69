"""A copy's pressure law, compiled: from the findings and the rules to a pressure.

A finding near a threshold counts in part, and so does a count that is nearly reached. The pressure is therefore a
continuous function of every number in the rules, which is what lets a least-squares fit find them.
"""

import math
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from hardware.devices.copy.findings import BREATH, DIP, LEVELS, ramp

# The four responses. Apneas and hypopneas are counted together, in the first history.
_APNEA, _HYPOPNEA, _LIMITATION, _SNORE = range(4)
_KEPT = 16
_MOST_REPEATS = 3.0
# An apnea that follows another within this time belongs to the same series.
_SERIES_S = 480.0
# An event counts for nothing this much under its shortest length, and in full this much over.
_LENGTH_MARGIN_S = 2.0
_LEAST_INDEX = 0.005
_LEAST_SCORE = math.log(_LEAST_INDEX)

# ``target`` is where the pressure is rising to, and ``lasting`` the floor's height over the minimum. ``hold_s`` is
# the hold that is left, and goes below zero during a fall. ``apnea`` to ``length_s`` describe the last dip.
STATE = np.dtype(
    [
        *((name, "f8") for name in ("time_s", "pressure", "target", "lasting", "hold_s", "search_hold_s")),
        *(
            (name, "f8")
            for name in ("barred_s", "irregular", "leaking", "event_left_s", "series_left_s", "series_from")
        ),
        *((name, "f8") for name in ("apnea", "central", "hypopnea", "length_s", "last_apnea", "last_apnea_s", "index")),
        ("growth", "f8"),
        ("ready_s", "f8", 4),
        ("newest", "i8", 4),
        ("times_s", "f8", (4, _KEPT)),
        ("amounts", "f8", (4, _KEPT)),
    ]
)

compiled = njit(cache=True, error_model="numpy", nogil=True, fastmath=True)
inlined = njit(cache=True, error_model="numpy", fastmath=True, forceinline=True)


def new_state(pressure_cmh2o: float, time_s: float = 0.0) -> NDArray:
    """Return the state of a law that has found nothing yet."""
    state = np.zeros(1, STATE)
    state["time_s"], state["times_s"], state["ready_s"] = time_s, -1e9, -1e9
    state["pressure"] = state["target"] = pressure_cmh2o
    return state


@compiled
def run(rules: NDArray, state: NDArray, findings: NDArray, events: NDArray) -> float:
    """Take the ``findings``, and return the pressure after them.

    Each gets a row of ``events``: how far it was an obstructive apnea, a central one and a hypopnea, and its length.
    """
    r, s = rules[0], state[0]
    for i in range(len(findings)):
        s.apnea = s.central = s.hypopnea = 0.0
        _take(r, s, findings[i])
        events[i, 0], events[i, 1], events[i, 2], events[i, 3] = s.apnea, s.central, s.hypopnea, s.length_s
    return s.pressure


@compiled
def move_to(rules: NDArray, state: NDArray, pressure_cmh2o: float) -> None:
    """Put the pressure somewhere else. Counts, timers and any rise that is under way go on from there."""
    _shift(rules[0], state[0], pressure_cmh2o - state[0].pressure)


@compiled
def run_beside(
    rules: NDArray, states: NDArray, findings: NDArray, times_s: NDArray, logged: NDArray, pulls: NDArray
) -> NDArray:
    """Return the pressure at ``times_s`` under each of the ``rules``, from each of the ``states``.

    After each of those times the pressure is moved towards the ``logged`` one, by that time's fraction in ``pulls``.
    """
    pressures = np.empty((len(rules), len(times_s)))
    for trial in range(len(rules)):
        r, s, i = rules[trial], states[trial], 0
        for at in range(len(times_s)):
            while i < len(findings) and findings[i].time_s <= times_s[at]:
                _take(r, s, findings[i])
                i += 1
            _pass_time(r, s, times_s[at])
            pressures[trial, at] = s.pressure
            shift = pulls[at] * (logged[at] - s.pressure)
            _shift(r, s, shift)
    return pressures


@inlined
def _shift(r: Any, s: Any, by_cmh2o: float) -> None:
    """Move the pressure from outside. The floor keeps its part of the height over the minimum."""
    above = s.target - r.limits.min_cmh2o
    s.lasting += by_cmh2o * min(s.lasting / above, 1.0) if above > 0.1 else 0.0
    s.pressure, s.target, s.lasting = s.pressure + by_cmh2o, s.target + by_cmh2o, max(s.lasting, 0.0)


@inlined
def _take(r: Any, s: Any, finding: Any) -> None:
    s.leaking = ramp(finding.leak_lpm, 0.7 * r.leak.over_lpm, 1.3 * r.leak.over_lpm) if finding.leak_lpm > 3 else 0.0
    if finding.type == BREATH:
        _judge(r, s, finding)
        # Most breaths ask for nothing, and passing over them makes a fit several times quicker.
        if s.index == 0 and finding.snore_cmh2o <= r.snoring.from_cmh2o:
            return
    _pass_time(r, s, finding.time_s)
    if finding.type == BREATH:
        _breath(r, s, finding)
    elif finding.type == DIP:
        _dip(r, s, finding)


@inlined
def _pass_time(r: Any, s: Any, time_s: float) -> None:
    """Run the timers down, fall for as long as nothing holds the pressure, and rise towards the target."""
    passed_s, s.time_s = time_s - s.time_s, time_s
    limits, fall = r.limits, r.fall
    s.hold_s, s.search_hold_s = s.hold_s - passed_s, s.search_hold_s - passed_s
    s.barred_s, s.event_left_s = max(s.barred_s - passed_s, 0.0), max(s.event_left_s - passed_s, 0.0)
    s.series_left_s = max(s.series_left_s - passed_s, 0.0)
    falling_s = -max(s.hold_s, s.search_hold_s)
    drop = (s.irregular * r.irregular_breathing.drop_cmh2o_per_min + s.leaking * r.leak.drop_cmh2o_per_min) * passed_s
    if falling_s > 0:
        span_s, above = min(falling_s, passed_s), max(s.target - limits.min_cmh2o, 0.0)
        later_s = min(max(falling_s - fall.later_s, 0.0), span_s)
        free, lasting = 1 - s.irregular * r.irregular_breathing.bars_fall, min(s.lasting, above)
        steady = fall.cmh2o_per_min * (span_s - later_s) + fall.later_cmh2o_per_min * later_s
        to_floor = min(free * (steady + (above - lasting) * fall.fraction_per_min * span_s), 60 * (above - lasting))
        sinks = min((fall.lasting_cmh2o_per_min + lasting * fall.lasting_fraction_per_min) * span_s, 60 * lasting)
        s.lasting = lasting - sinks / 60 if lasting > 1e-6 else 0.0
        drop += to_floor + sinks
    lowest = limits.min_cmh2o
    if time_s < limits.ramp_s:
        lowest += min(limits.start_cmh2o - lowest, 0.0) * (1 - time_s / limits.ramp_s)
    s.target = min(max(s.target - drop / 60, lowest), limits.max_cmh2o)
    if s.target > s.pressure:
        lagging = (s.target - s.pressure) * min(passed_s / (r.rise.lag_s + passed_s / 2 + 1e-9), 1.0)
        s.pressure += min(lagging, r.rise.fastest_cmh2o_per_min / 60 * passed_s)
    else:
        s.pressure = s.target


@inlined
def _judge(r: Any, s: Any, breath: Any) -> None:
    """Find a breath's flow-limitation index, and how irregular the breathing is."""
    rule, limit = r.flow_limitation, r.irregular_breathing.variation_over
    # Events make breathing irregular too, but they are no sign of wake.
    irregular = breath.variation > 0.8 * limit and breath.time_s - s.last_apnea_s > 90
    s.irregular = ramp(breath.variation, 0.8 * limit, 1.2 * limit) if irregular else 0.0
    score = rule.flat * breath.flat + rule.square * breath.square + rule.scooped * breath.scooped - rule.threshold
    score += rule.small * breath.small + rule.long * breath.long + rule.shallow * breath.shallow
    s.index = 0.0
    if score > _LEAST_SCORE:
        s.index = min(max(1 / (1 + math.exp(-score)) - _LEAST_INDEX, 0.0), rule.index_up_to)


@inlined
def _breath(r: Any, s: Any, breath: Any) -> None:
    rule, snoring = r.flow_limitation, r.snoring
    if s.index > 0:
        wanted = 1 - rule.needs_event * (1 - min(s.event_left_s / 60, 1.0))
        counted = wanted * _counted(rule, s, _LIMITATION, s.index)
        # Flow limitation that comes back during a fall ends that fall.
        rebound = counted * ramp(-max(s.hold_s, s.search_hold_s), 0.0, 30.0)
        _respond(r, rule, s, _LIMITATION, counted, rule.step_cmh2o, rebound * rule.rebound_cmh2o, rule.up_to_cmh2o)
        s.search_hold_s = max(s.search_hold_s, s.hold_s)
        s.search_hold_s += counted * counted * max(rule.hold_until_event_s - s.search_hold_s, 0.0)
        _hold(s, counted, rule.hold_s)
    if breath.snore_cmh2o > snoring.from_cmh2o:
        loudness = min((breath.snore_cmh2o - snoring.from_cmh2o) / snoring.full_after_cmh2o, 1.0)
        counted = _counted(snoring, s, _SNORE, loudness)
        _respond(r, snoring, s, _SNORE, counted, snoring.step_cmh2o, 0.0, snoring.up_to_cmh2o)
        s.search_hold_s = min(s.search_hold_s, (1 - counted) * s.search_hold_s)
        _hold(s, counted, snoring.hold_s)


@compiled
def _dip(r: Any, s: Any, dip: Any) -> None:
    apnea, hypopnea, central = r.obstructive_apnea, r.hypopnea, r.central_apnea
    any_apnea, apnea_s = _event(dip, apnea.flow_under, apnea.for_s)
    if any_apnea > 0:
        s.last_apnea, s.last_apnea_s = any_apnea, s.time_s
        gasp = ramp(dip.ended_by, 0.85 * central.obstructive_if_ended_by, 1.15 * central.obstructive_if_ended_by)
        no_flow = central.includes_any_without_flow * ramp(dip.under_s[0], 6.0, 10.0)
        s.central = any_apnea * max(dip.open, no_flow) * (1 - central.taken_as_obstructive) * (1 - gasp)
        s.central *= 1 - central.obstructive_if_limited * dip.obstructed
        s.apnea = any_apnea - s.central
        s.target = max(s.target - s.central * central.drop_cmh2o, min(r.limits.min_cmh2o, s.target))
        s.barred_s += s.central * (central.bars_rise_s - s.barred_s)
        _hold(s, s.central, central.hold_s)
        s.series_from += (s.target - s.series_from) * (1 - min(s.series_left_s / 60, 1.0))
        s.series_left_s += s.apnea * (_SERIES_S - s.series_left_s)
        highest = max(apnea.up_to_cmh2o, s.series_from + apnea.or_up_by_cmh2o)
        _hold(s, s.apnea * ramp(s.target - highest, -0.7, -0.1), apnea.hold_at_limit_s)
        _answer_event(r, apnea, s, _APNEA, s.apnea, apnea_s, highest)
    reduced, reduced_s = _event(dip, hypopnea.flow_under, hypopnea.for_s)
    if s.last_apnea_s > s.time_s - reduced_s:
        reduced *= 1 - s.last_apnea
    s.hypopnea = reduced * (1 - hypopnea.needs_obstruction * (1 - dip.obstructed))
    _answer_event(r, hypopnea, s, _HYPOPNEA, s.hypopnea, reduced_s, hypopnea.up_to_cmh2o)
    s.length_s = apnea_s if any_apnea >= 0.5 else reduced_s


@compiled
def _event(dip: Any, flow_under: float, for_s: float) -> tuple[float, float]:
    """Return how far a dip is an event, and its length, from the two levels on either side of the threshold."""
    level = 0
    while level < len(LEVELS) - 2 and LEVELS[level + 1] < flow_under:
        level += 1
    upper = ramp(flow_under, LEVELS[level], LEVELS[level + 1])
    below_s, above_s = dip.under_s[level], dip.under_s[level + 1]
    below = (1 - upper) * ramp(below_s, for_s - _LENGTH_MARGIN_S, for_s + _LENGTH_MARGIN_S)
    above = upper * ramp(above_s, for_s - _LENGTH_MARGIN_S, for_s + _LENGTH_MARGIN_S)
    return below + above, (below * below_s + above * above_s) / max(below + above, 1e-9)


@compiled
def _answer_event(r: Any, rule: Any, s: Any, response: int, amount: float, length_s: float, highest: float) -> None:
    """Answer an obstructive apnea or a hypopnea."""
    if amount <= 0:
        return
    s.event_left_s += amount * (r.flow_limitation.event_within_s - s.event_left_s)
    s.search_hold_s = min(s.search_hold_s, (1 - amount) * s.search_hold_s)
    _hold(s, amount, rule.hold_s)
    step = rule.step_cmh2o + rule.step_per_10_s * (min(max(length_s, 10.0), 60.0) - 10) / 10
    _respond(r, rule, s, response, _counted(rule, s, _APNEA, amount), step, 0.0, highest)


@compiled
def _counted(rule: Any, s: Any, history: int, amount: float) -> float:
    """Remember a finding, and return how much of it is to be answered, given those that came before it.

    Leave in ``growth`` how much larger they make its step.
    """
    before, newest = 0.0, s.newest[history]
    if rule.count > 1 or rule.grows_per_repeat > 0:
        for back in range(_KEPT):
            at = (newest - back) & (_KEPT - 1)
            recent = (1.25 - (s.time_s - s.times_s[history, at]) / rule.within_s) * 2
            if recent <= 0:
                break
            before += s.amounts[history, at] * min(recent, 1.0)
    s.growth = 1 + rule.grows_per_repeat * min(max(before + 1 - rule.count, 0.0), _MOST_REPEATS)
    reached = min(max(before + 2 - rule.count, 0.0), 1.0)
    # Faint findings share a place, so that they do not push clear ones out of the history.
    if not (s.amounts[history, newest] + amount < 0.5 and s.time_s - s.times_s[history, newest] < 30):
        s.newest[history] = newest = (newest + 1) & (_KEPT - 1)
        s.amounts[history, newest], s.times_s[history, newest] = 0.0, s.time_s
    s.amounts[history, newest] += amount
    restart = rule.count_restarts * reached * amount
    if restart > 0:
        for at in range(_KEPT):
            s.amounts[history, at] *= 1 - restart
    return amount * reached


@compiled
def _respond(
    r: Any, rule: Any, s: Any, response: int, amount: float, step: float, extra: float, highest: float
) -> None:
    """Step up by as much as the lock-out allows and by ``extra``, as far as nothing bars it."""
    ready = min((s.time_s - s.ready_s[response]) / rule.lockout_s, 1.0)
    amount = min(amount, ready)
    s.ready_s[response] = s.time_s - (ready - amount) * rule.lockout_s
    step = extra + amount * step * s.growth * max(1 - rule.smaller_at_20 * (s.target - 4) / 16, 0.0)
    step *= (1 - min(s.barred_s / 30, 1.0)) * (1 - s.leaking * r.leak.bars_rise)
    step *= (1 - s.irregular * r.irregular_breathing.bars_rise) * ramp(s.time_s - r.limits.ramp_s, -60.0, 0.0)
    highest = min(highest, r.limits.max_cmh2o, s.pressure + r.rise.most_pending_cmh2o)
    step = max(min(step, highest - s.target), 0.0)
    s.target += step
    s.lasting = max(s.lasting + rule.lasting * step, s.target - r.limits.min_cmh2o - r.fall.at_most_cmh2o)


@inlined
def _hold(s: Any, amount: float, hold_s: float) -> None:
    s.hold_s += amount * max(hold_s - s.hold_s, 0.0)
