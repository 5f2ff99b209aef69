"""A copy's pressure law, compiled: from the findings to a pressure, one tick at a time.

Every function but `run` works on the first ``n`` trials of `memory`'s records.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from hardware.devices.copy import answers, findings
from hardware.devices.copy.arithmetic import (
    HALF,
    ONE,
    OPTIONS,
    TINY,
    ZERO,
    compiled,
    fraction,
    mix,
    positive,
    single,
    unless,
)
from hardware.devices.copy.memory import APNEA, HYPOPNEA, LIMITATION, SNORE, TALLY, TALLY_OF, TICKS, TRIALS
from hardware.devices.copy.rules import NUMBERS

# A hypopnea waits this long, so that an apnea in it is known first even if that is measured in another way.
HYPOPNEA_WAITS_S = 2.0
_MINUTE_S, _CHANGE_S, _LEAST_HEIGHT_CMH2O = single(60), single(20), single(0.1)
_LONGEST_RAMP_S = NUMBERS["limits", "ramp_s"][1]
# The order matters only to the hold of a search, which flow limitation begins and any other finding ends.
_ORDER = (LIMITATION, APNEA, HYPOPNEA, SNORE)


class Clock(NamedTuple):
    """The law moves in ticks of ``tick_s``. It decides at ``first_at_s``, and then ``every_s`` if that is longer."""

    tick_s: float
    every_s: float
    first_at_s: float


def new_tallies() -> NDArray:
    return np.empty(max(TALLY_OF) + 1, TALLY)


@njit(cache=True, nogil=True, **OPTIONS)
def run(
    laws: NDArray,
    responses: NDArray,
    tallies: NDArray,
    clock: Clock,
    breaths: NDArray,
    apneas: NDArray,
    hypopneas: NDArray,
    logged: NDArray,
    pulls: NDArray,
    pressures: NDArray,
) -> None:
    """Go on for a tick for each row of ``pressures``, and fill in each trial's mean pressure in that tick.

    After each tick the pressure is moved towards the ``logged`` one by that tick's fraction in ``pulls``. A law that
    has not run yet begins at the first logged pressure.
    """
    tick_s, period_s = single(clock.tick_s), single(max(clock.every_s, clock.tick_s))
    for batch in range(len(laws)):
        law, first, n = laws[batch], batch * TRIALS, min(pressures.shape[1] - batch * TRIALS, TRIALS)
        limitation, snoring = responses[batch, LIMITATION], responses[batch, SNORE]
        if not law.tick:
            _begin(law, n, tick_s, logged[0])
            for k in range(responses.shape[1]):
                _begin_response(responses[batch, k], tallies[TALLY_OF[k]], n, tick_s, period_s)
                if k <= HYPOPNEA:
                    findings.place_threshold(responses[batch, k], n)
        b = a = h = 0
        for row in range(len(pressures)):
            law.tick += 1
            now_s, taken = single(law.tick * tick_s), b
            while b < len(breaths) and breaths[b].time_s <= now_s:
                if limitation.matters or n == 1:  # a device shows its index even if it does not answer it
                    findings.take_limitation(limitation, n, breaths[b])
                if snoring.matters:
                    findings.take_snore(snoring, n, breaths[b])
                b += 1
            while a < len(apneas) and apneas[a].time_s <= now_s:
                findings.take_apnea(law, responses[batch, APNEA], n, apneas[a])
                a += 1
            while h < len(hypopneas) and hypopneas[h].time_s + HYPOPNEA_WAITS_S <= now_s:
                findings.take_hypopnea(law, responses[batch, HYPOPNEA], n, hypopneas[h])
                h += 1
            if b > taken:
                findings.take_state(law, n, breaths[b - 1])
            if now_s <= _LONGEST_RAMP_S + tick_s:
                _follow_ramp(law, n, now_s)
            _fall(law, n, tick_s)
            if (law.tick * clock.tick_s - clock.first_at_s) % period_s < tick_s:
                prepared = False
                for k in _ORDER:
                    r, tally = responses[batch, k], tallies[TALLY_OF[k]]
                    if answers.has_findings(r, tally, law.tick, tick_s):
                        if not prepared:
                            answers.prepare(law, limitation, n, now_s)
                        answers.look_back(r, tally, n, law.tick)
                        answers.answer(law, r, tally, n, now_s, period_s, single(k != LIMITATION))
                        prepared = True
            for k in range(len(tallies)):
                _remember(tallies[k], n, law.tick & (TICKS - 1))
            _move(law, n, tick_s, logged[row], pulls[row])
            for i in range(n):
                pressures[row, np.uint64(first + i)] = law.mean[i]


@compiled
def _begin(law: Any, n: int, tick_s: float, pressure_cmh2o: float) -> None:
    for i in range(n):
        law.pressure[i] = law.target[i] = pressure_cmh2o
        law.last_event_s[i] = law.last_apnea_s[i] = -findings.LONG_AGO_S
        law.lag_gain[i] = min(tick_s / (law.rise.lag_s[i] + tick_s * HALF), ONE)
        law.floor_gain[i] = tick_s / (law.fall.floor_follows_s[i] + tick_s)


@compiled
def _begin_response(r: Any, tally: Any, n: int, tick_s: float, period_s: float) -> None:
    """Note what none of the trials needs, so that it can be passed over."""
    for i in range(n):
        r.highest[i], r.wanted[i], r.most_steps[i] = r.up_to_cmh2o[i], ONE, max(period_s / r.lockout_s[i], ONE)
        ticks = max(r.within_s[i] / tick_s, ONE)
        r.window_ticks[i], r.window_part[i] = ticks, ticks % ONE
        r.gain[i] = ONE / (r.full_after_cmh2o[i] + TINY)
        r.keeps_rising |= r.keeps_rising_cmh2o_per_min[i] + r.answered_late[i] > 0
        r.counts |= r.keeps_rising or r.count[i] > 1 or r.grows_per_repeat[i] + r.count_restarts[i] > 0
        r.matters |= (
            r.keeps_rising
            or r.step_cmh2o[i] + r.hold_s[i] + r.rebound_cmh2o[i] + r.rebound_hold_s[i] + r.hold_until_event_s[i] > 0
        )
        tally.total[i] = tally.spent[i] = tally.unlocked_s[i] = ZERO
    tally.last_tick = -TICKS
    for tick in range(TICKS):
        _remember(tally, n, tick)


@compiled
def _remember(tally: Any, n: int, place: int) -> None:
    for i in range(n):
        tally.totals[np.uint64(place), i] = tally.total[i]


@compiled
def _follow_ramp(law: Any, n: int, now_s: float) -> None:
    limits = law.limits
    for i in range(n):
        start = min(limits.start_cmh2o[i], limits.min_cmh2o[i])
        law.lowest[i] = mix(start, limits.min_cmh2o[i], fraction(now_s / (limits.ramp_s[i] + TINY)))


@compiled
def _fall(law: Any, n: int, tick_s: float) -> None:
    """Run the holds down, and fall for as long as none is left."""
    fall, limits, irregular = law.fall, law.limits, law.irregular_breathing
    per_tick, minutes = ONE / tick_s, tick_s / _MINUTE_S
    for i in range(n):
        free = positive(ONE - max(law.hold_s[i], law.search_hold_s[i]) * per_tick)
        law.hold_s[i], law.search_hold_s[i] = positive(law.hold_s[i] - tick_s), positive(law.search_hold_s[i] - tick_s)
        law.fallen_s[i] = (law.fallen_s[i] + tick_s) * free
        above = positive(law.target[i] - limits.min_cmh2o[i])
        lasting = min(law.lasting[i], above)
        lasting += positive(above - fall.at_most_cmh2o[i] - lasting) * law.floor_gain[i]
        later = fraction((law.fallen_s[i] - fall.later_s[i]) / _CHANGE_S + HALF)
        rate = mix(fall.cmh2o_per_min[i], fall.later_cmh2o_per_min[i], later)
        rate = (rate + (above - lasting) * fall.fraction_per_min[i]) * unless(law.irregular[i], irregular.bars_fall[i])
        ahead = max(law.ahead[i] - rate * minutes, -rate * minutes * free)
        step = max(-ahead, fall.in_steps_cmh2o[i]) if ahead < ZERO else ZERO
        sinking = fall.lasting_cmh2o_per_min[i] + lasting * fall.lasting_fraction_per_min[i] + TINY
        sinks = min(sinking * free * minutes, lasting)
        drop = law.irregular[i] * irregular.drop_cmh2o_per_min[i] + law.leaking[i] * law.leak.drop_cmh2o_per_min[i]
        drop = min(step, above - lasting) + sinks + drop * minutes
        law.ahead[i], law.lasting[i] = ahead + step, lasting - sinks
        law.target[i] = min(max(law.target[i] - drop, law.lowest[i]), limits.max_cmh2o[i])


@compiled
def _move(law: Any, n: int, tick_s: float, logged_cmh2o: float, pull: float) -> None:
    """Follow the target, and leave the tick's mean pressure in ``mean``. Then apply the pull.

    Under the pull, the floor keeps its part of the height over the minimum.
    """
    minutes = tick_s / _MINUTE_S
    for i in range(n):
        gap = law.target[i] - law.pressure[i]
        moved = min(min(gap * law.lag_gain[i], law.rise.fastest_cmh2o_per_min[i] * minutes), gap)
        law.mean[i] = mean = law.pressure[i] + moved * HALF
        pulled, above = pull * (logged_cmh2o - mean), max(law.target[i] - law.limits.min_cmh2o[i], _LEAST_HEIGHT_CMH2O)
        law.lasting[i] = positive(law.lasting[i] + pulled * min(law.lasting[i] / above, ONE))
        law.pressure[i] += moved + pulled
        law.target[i] += pulled
