"""What a copy's rules make of each breath and each dip: flow limitation, snoring, apneas and hypopneas.

A finding near a threshold counts in part. The pressure is therefore a continuous function of the rules' numbers, which
is what lets a least-squares fit find them. Every function works on the first ``n`` trials of `memory`'s records.
"""

from typing import Any

from hardware.devices.copy.arithmetic import (
    HALF,
    ONE,
    TINY,
    ZERO,
    compiled,
    fraction,
    inlined,
    logistic,
    mix,
    positive,
    raised,
    single,
    unless,
)
from hardware.devices.copy.dips import LEVEL_COUNT, LEVEL_STEP

# A finding goes from nothing to its full weight over these spans of length, of time, and of a fraction of its limit.
_LENGTH_SPAN_S, _TIME_SPAN_S, _LIMIT_SPAN = single(4), single(40), single(0.3)
_SHORTEST_S, _LONGEST_S = single(10), single(60)
# An apnea that follows another within this time belongs to the same series.
_SERIES_S = single(480)
LONG_AGO_S, _FAINT = single(1500), single(0.02)
# No probe ends an apnea with a larger breath than this, so a fit could only guess at one.
_LARGEST_ENDING = single(2.5)
_LEAST_INDEX, _LEAST_SNORE_CMH2O, _LEAST_LEAK_LPM = single(0.005), 0.01, 3.5


@inlined
def _over(value: float, limit: float) -> float:
    return fraction((value / limit - ONE) / _LIMIT_SPAN + HALF)


@compiled
def place_threshold(event: Any, n: int) -> None:
    """Spread an event's threshold, with its margin, over the levels at which dips are timed."""
    for level in range(LEVEL_COUNT):
        low = single((level + 0.5) * LEVEL_STEP if level else -1.0)
        high = single((level + 1.5) * LEVEL_STEP if level < LEVEL_COUNT - 1 else 2.0)
        total = ZERO
        for i in range(n):
            least, width = event.flow_under[i] - event.flow_margin[i], event.flow_margin[i] + event.flow_margin[i]
            event.levels[level, i] = fraction((high - least) / width) - fraction((low - least) / width)
            total += event.levels[level, i]
        event.uses_level[level] = total > 0


@compiled
def take_limitation(r: Any, n: int, breath: Any) -> None:
    flat, square, plateau, level, early = breath.flat, breath.square, breath.plateau, breath.level, breath.early
    shouldered, scooped, small, long, shallow = (
        breath.shouldered,
        breath.scooped,
        breath.small,
        breath.long,
        breath.shallow,
    )
    total = ZERO
    for i in range(n):
        score = r.flat[i] * flat + r.square[i] * square + r.plateau[i] * plateau + r.level[i] * level
        score += r.shouldered[i] * shouldered + r.scooped[i] * scooped + r.early[i] * early
        score += r.small[i] * small + r.long[i] * long + r.shallow[i] * shallow
        r.amount[i] = index = min(positive(logistic(score - r.threshold[i]) - _LEAST_INDEX), r.index_up_to[i])
        r.found[i] += index
        total += index
    r.waiting |= total > 0


@compiled
def take_snore(r: Any, n: int, breath: Any) -> None:
    median, mean, total = breath.snore_cmh2o, breath.mean_snore_cmh2o, ZERO
    if max(median, mean) > _LEAST_SNORE_CMH2O:
        for i in range(n):
            loudness = fraction((mix(median, mean, r.by_mean[i]) - r.from_cmh2o[i]) * r.gain[i])
            r.found[i] += loudness
            total += loudness
        r.waiting |= total > 0


@compiled
def take_state(law: Any, n: int, breath: Any) -> None:
    """Judge by the latest breath whether the mask leaks, and whether the breathing is irregular."""
    time_s, leak_lpm, variation, spread = breath.time_s, breath.leak_lpm, breath.variation, breath.spread
    rule = law.irregular_breathing
    for i in range(n):
        # Events make breathing irregular too, but they are no sign of wake.
        no_event = fraction((time_s - law.last_event_s[i] - rule.not_after_event_s[i]) / _TIME_SPAN_S + ONE)
        law.irregular[i] = _over(mix(variation, spread, rule.by_spread[i]), rule.variation_over[i]) * no_event
        law.leaking[i] = ZERO
    if leak_lpm > _LEAST_LEAK_LPM:
        for i in range(n):
            law.leaking[i] = _over(leak_lpm, law.leak.over_lpm[i])


@compiled
def _measure_dip(event: Any, n: int, dip: Any) -> bool:
    """Leave in ``event`` how far the dip is such an event, and its length. Return whether it is in any trial."""
    for i in range(n):
        event.amount[i] = event.length_s[i] = ZERO
    for level in range(LEVEL_COUNT):
        under_s = dip.under_s[level]
        if under_s > 0 and event.uses_level[level]:
            for i in range(n):
                part = event.levels[level, i] * fraction((under_s - event.for_s[i]) / _LENGTH_SPAN_S + HALF)
                event.amount[i] += part
                event.length_s[i] += part * under_s
    total = ZERO
    for i in range(n):
        event.length_s[i] /= event.amount[i] + TINY
        total += event.amount[i]
    event.waiting |= total > 0
    return bool(total > 0)


@inlined
def _add_event(law: Any, event: Any, i: int, amount: float, time_s: float) -> None:
    event.found[i] += amount
    event.overlong[i] += amount * positive(min(event.length_s[i], _LONGEST_S) / _SHORTEST_S - ONE)
    law.last_event_s[i] = mix(max(law.last_event_s[i], time_s - LONG_AGO_S), time_s, amount)


@compiled
def take_apnea(law: Any, apnea: Any, n: int, dip: Any) -> None:
    """Tell a central apnea from an obstructive one, and answer the central one at once."""
    if not _measure_dip(apnea, n, dip):
        return
    rule, time_s, is_open, ended_by = law.central_apnea, dip.time_s, dip.open, min(dip.ended_by, _LARGEST_ENDING)
    limited, before, small = dip.limited, dip.limited_before, dip.small_breaths
    no_flow = fraction((dip.under_s[0] - _SHORTEST_S) / _LENGTH_SPAN_S + ONE)
    for i in range(n):
        amount, target = apnea.amount[i], law.target[i]
        central = amount * max(is_open, rule.includes_any_without_flow[i] * no_flow)
        central *= (ONE - rule.taken_as_obstructive[i]) * (ONE - _over(ended_by, rule.obstructive_if_ended_by[i]))
        central *= unless(rule.obstructive_if_limited[i], limited) * unless(rule.obstructive_if_small_breaths[i], small)
        central *= unless(rule.obstructive_if_limited_before[i], before)
        central *= fraction(target - rule.obstructive_under_cmh2o[i] + HALF)
        law.target[i] = target = max(target - central * rule.drop_cmh2o[i], min(law.limits.min_cmh2o[i], target))
        law.barred_until_s[i] = mix(max(law.barred_until_s[i], time_s), time_s + rule.bars_rise_s[i], central)
        law.hold_s[i] = raised(law.hold_s[i], rule.hold_s[i], central)

        obstructive, series_s = amount - central, positive(law.series_until_s[i] - time_s)
        series_from = mix(target, law.series_from[i], fraction(series_s / _TIME_SPAN_S))
        law.series_until_s[i] = time_s + mix(series_s, _SERIES_S, obstructive)
        if amount > _FAINT:
            law.series_from[i] = series_from
            apnea.highest[i] = max(apnea.up_to_cmh2o[i], series_from + apnea.or_up_by_cmh2o[i])
        at_limit = obstructive * fraction((target - apnea.highest[i]) / HALF + ONE + HALF)
        law.hold_s[i] = raised(law.hold_s[i], apnea.hold_at_limit_s[i], at_limit)
        _add_event(law, apnea, i, obstructive, time_s)

        # One apnea may end at several levels, a few seconds apart.
        earlier = law.last_apnea[i] if time_s - law.last_apnea_s[i] < _SHORTEST_S else ZERO
        law.last_apnea[i] = min(earlier + amount, ONE) if amount > _FAINT else law.last_apnea[i]
        law.last_apnea_s[i] = time_s if amount > _FAINT else law.last_apnea_s[i]
        law.apnea[i], law.central[i], law.length_s[i] = obstructive, central, apnea.length_s[i]


@compiled
def take_hypopnea(law: Any, hypopnea: Any, n: int, dip: Any) -> None:
    """A dip that held an apnea is no hypopnea."""
    if not _measure_dip(hypopnea, n, dip):
        return
    time_s, round_breaths = dip.time_s, ONE - dip.limited
    for i in range(n):
        held_apnea = law.last_apnea[i] if law.last_apnea_s[i] > time_s - hypopnea.length_s[i] - _LENGTH_SPAN_S else ZERO
        amount = hypopnea.amount[i] * (ONE - held_apnea) * unless(hypopnea.needs_obstruction[i], round_breaths)
        _add_event(law, hypopnea, i, amount, time_s)
        law.hypopnea[i] = amount
        law.length_s[i] = hypopnea.length_s[i] if amount >= HALF else law.length_s[i]
