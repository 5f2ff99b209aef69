"""How a copy answers its findings: the counts, lockouts, steps, limits and holds.

Every function works on the first ``n`` trials of `memory`'s records.
"""

from typing import Any

import numpy as np

from hardware.devices.copy.arithmetic import (
    HALF,
    ONE,
    ZERO,
    compiled,
    fraction,
    mix,
    positive,
    raised,
    single,
    unless,
)
from hardware.devices.copy.memory import TICKS
from hardware.devices.copy.rules import NUMBERS

_MOST_REPEATS, _LEAST = single(3), single(0.001)
# A lockout or a bar lets a part of a step through this long before it ends.
_ENDING_S = single(15)
_MINUTE_S, _LOWEST_CMH2O, _RANGE_CMH2O = single(60), single(4), single(16)
_LONGEST_WINDOW_S = max(high for (_, name), (_, high) in NUMBERS.items() if name == "within_s")


@compiled
def prepare(law: Any, limitation: Any, n: int, now_s: float) -> None:
    """Before a decision, find how far anything bars a rise, and how far flow limitation is to be answered."""
    for i in range(n):
        allowed = fraction((now_s - law.barred_until_s[i]) / _ENDING_S + ONE)
        allowed *= fraction((now_s - law.limits.ramp_s[i]) / _MINUTE_S + ONE)
        allowed *= unless(law.leaking[i], law.leak.bars_rise[i])
        law.allowed[i], law.rising[i] = allowed * unless(law.irregular[i], law.irregular_breathing.bars_rise[i]), ZERO
        no_event = fraction((now_s - law.last_event_s[i] - limitation.event_within_s[i]) / _MINUTE_S + ONE)
        limitation.wanted[i] = unless(limitation.needs_event[i], no_event)


@compiled
def has_findings(r: Any, tally: Any, tick: int, tick_s: float) -> bool:
    return bool(r.waiting or (r.keeps_rising and (tick - tally.last_tick) * tick_s < _LONGEST_WINDOW_S))


@compiled
def look_back(r: Any, tally: Any, n: int, tick: int) -> None:
    """Leave in ``before`` the tally's total at the start of the rule's window."""
    if r.waiting:
        tally.last_tick, r.waiting = tick, 0
    if not r.counts:
        for i in range(n):
            tally.before[i] = tally.total[i]
        return
    for i in range(n):
        place = tick - r.window_ticks[i]
        newer, older = (
            tally.totals[np.uint32(place & (TICKS - 1)), i],
            tally.totals[np.uint32(place - 1 & (TICKS - 1)), i],
        )
        tally.before[i] = mix(newer, older, r.window_part[i])


@compiled
def answer(law: Any, r: Any, tally: Any, n: int, now_s: float, period_s: float, ends_search: float) -> None:
    """Answer the findings of one type that have come since the last decision, ``period_s`` ago."""
    rise, limits = law.rise, law.limits
    for i in range(n):
        found, target = r.found[i], law.target[i]
        tally.total[i] += found
        begun = max(tally.before[i], tally.spent[i])
        counted = tally.total[i] - begun
        reached = positive(counted + ONE - r.count[i])
        answered = min(reached, max(mix(found, min(found, ONE), r.count_restarts[i]), r.answered_late[i]))
        reached, answered = min(reached, ONE) * r.wanted[i], answered * r.wanted[i]

        own_unlocked_s = max(tally.unlocked_s[i], now_s)
        unlocked_s = raised(own_unlocked_s, law.unlocked_s[i], rise.shared_lockout[i])
        steps = min(answered, r.most_steps[i]) * fraction((now_s - unlocked_s) / _ENDING_S + ONE)
        step = steps * (r.step_cmh2o[i] + r.step_per_10_s[i] * r.overlong[i] / max(found, _LEAST))
        step *= ONE + r.grows_per_repeat[i] * min(positive(counted - r.count[i]), _MOST_REPEATS)
        step += reached * r.keeps_rising_cmh2o_per_min[i] * (period_s / _MINUTE_S)
        step *= positive(unless(r.smaller_at_20[i], (target - _LOWEST_CMH2O) / _RANGE_CMH2O))
        # A finding during a fall shows that the fall went too far.
        answered = min(answered, ONE)
        rebounds = answered * fraction(law.fallen_s[i] / _ENDING_S)
        step = (step + rebounds * r.rebound_cmh2o[i]) * law.allowed[i]
        step -= rise.largest_step_only[i] * min(step, law.rising[i])
        step = positive(min(step, min(r.highest[i], limits.max_cmh2o[i]) - target))
        law.lasting[i] += r.lasting[i] * step
        floor = limits.min_cmh2o[i] + law.lasting[i]
        highest = min(law.pressure[i] + rise.most_pending_cmh2o[i], floor + rise.most_above_floor_cmh2o[i])
        step = min(step, positive(highest - target))
        law.target[i], law.rising[i] = target + step, law.rising[i] + step

        under_limit = fraction((r.highest[i] - target) / HALF + ONE)
        used = r.count_restarts[i] * min(steps, ONE) * counted
        tally.spent[i] = begun + used if used > _LEAST else tally.spent[i]
        tally.unlocked_s[i] = own_unlocked_s + steps * (r.lockout_s[i] - ONE) * under_limit
        law.unlocked_s[i] = max(law.unlocked_s[i], tally.unlocked_s[i])

        holds = mix(min(found, ONE), min(steps, ONE) * under_limit, r.holds_only_if_answered[i])
        law.hold_s[i] = raised(raised(law.hold_s[i], r.hold_s[i], holds), r.rebound_hold_s[i], rebounds * under_limit)
        search_hold_s = law.search_hold_s[i] * unless(ends_search, holds)
        law.search_hold_s[i] = raised(search_hold_s, r.hold_until_event_s[i], answered * answered)
        r.found[i] = r.overlong[i] = ZERO
