"""A copy's rules as sentences. A rule that does next to nothing is left out."""

from hardware.devices.copy.rules import Apnea, CentralApnea, Fall, FlowLimitation, Hypopnea, Response, Rules

NO_ANSWER = "No rise was found."
_LEAST_CMH2O, _LEAST_RATE, _LEAST_S = 0.02, 0.003, 20.0
_SIZES = {
    "rms": "RMS flow",
    "peak_to_peak": "Peak-to-peak flow",
    "rms_over_12_s": "RMS flow over 12 s",
    "peak_flow": "Peak flow",
    "tidal_volume": "Tidal volume",
}
_SIGNS = {
    "flat": "a flat middle",
    "square": "a square outline",
    "plateau": "a long time near the peak",
    "level": "an even middle",
    "shouldered": "high shoulders",
    "early": "an early peak",
    "scooped": "a dip in the middle",
    "small": "less flow than usual",
    "long": "a long inspiration",
    "shallow": "a small volume",
}


def rules_in_words(rules: Rules) -> dict[str, str]:
    """Return a few sentences under each title."""
    limits, top = rules.limits, rules.limits.max_cmh2o
    irregular, leak, rise = rules.irregular_breathing, rules.leak, rules.rise
    snoring = _response(rules.snoring, "loudly snored breath", top)
    sentences: dict[str, list[str | bool]] = {
        "Limits": [
            f"From {limits.min_cmh2o:.1f} to {top:.1f} cmH₂O.",
            limits.ramp_s > 60 and f"Answers nothing for the first {_time(limits.ramp_s)}.",
            limits.relief_cmh2o > 0 and f"Expiratory relief of {limits.relief_cmh2o:.1f} cmH₂O.",
        ],
        "Obstructive apnea": _event(rules.obstructive_apnea, "apnea", top),
        "Central apnea": _central(rules.central_apnea),
        "Hypopnea": _event(rules.hypopnea, "hypopnea", top),
        "Flow limitation": _limitation(rules.flow_limitation, top),
        "Snoring": snoring,
        "Irregular breathing": [
            *_while(irregular.bars_rise, irregular.drop_cmh2o_per_min),
            irregular.bars_fall > 0.3 and f"Slows the fall by {irregular.bars_fall:.0%}.",
        ],
        f"Leak over {leak.over_lpm:.0f} L/min": _while(leak.bars_rise, leak.drop_cmh2o_per_min),
        "Rise": [
            rules.decisions.every_s > 0 and f"Decides every {_time(rules.decisions.every_s)}.",
            rise.largest_step_only > 0.5 and "Of several reasons to rise, it takes the largest.",
            rise.shared_lockout > 0.5 and "After any step it waits before a step of another type too.",
            rise.most_pending_cmh2o < 3 and f"At most {rise.most_pending_cmh2o:.1f} cmH₂O at a time.",
            rise.most_above_floor_cmh2o < 12 and f"At most {rise.most_above_floor_cmh2o:.1f} cmH₂O over the floor.",
            f"At most {rise.fastest_cmh2o_per_min:.1f} cmH₂O a minute.",
            rise.lag_s > _LEAST_S and f"Follows its steps with a lag of {_time(rise.lag_s)}.",
        ],
        "Fall": _fall(rules.fall, any(isinstance(rule, Response) and rule.lasting > 0.1 for _, rule in rules)),
    }
    said = {title: " ".join(part for part in parts if isinstance(part, str)) for title, parts in sentences.items()}
    return {title: text or "No effect was found." for title, text in said.items()}


def _time(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"


def _response(rule: Response, finding: str, top_cmh2o: float, answered: bool = False) -> list[str | bool]:
    hold = rule.hold_s > _LEAST_S and f"Holds the pressure for {_time(rule.hold_s)}."
    keeps_rising, rebounds = rule.keeps_rising_cmh2o_per_min >= _LEAST_CMH2O, rule.rebound_cmh2o > 0.1
    if rule.step_cmh2o < _LEAST_CMH2O and not (answered or keeps_rising or rebounds):
        return [NO_ANSWER, hold]
    counted = f", once {rule.count:.1f} have come within {_time(rule.within_s)}" if rule.count > 1.2 else ""
    return [
        f"Rises by {rule.step_cmh2o:.2f} cmH₂O for each {finding}{counted}.",
        bool(counted) and rule.count_restarts > 0.5 and "The count then starts again.",
        keeps_rising and f"It then goes on rising by {rule.keeps_rising_cmh2o_per_min:.2f} cmH₂O a minute.",
        rule.grows_per_repeat > 0.1
        and f"Each repeat within {_time(rule.within_s)} makes the step {rule.grows_per_repeat:.0%} larger.",
        rule.lockout_s > _LEAST_S and f"At most one step in {_time(rule.lockout_s)}.",
        rule.answered_late > 0.5 and "What comes in that time is answered afterwards.",
        rule.smaller_at_20 > 0.1 and f"The step is {rule.smaller_at_20 / 2:.0%} smaller at 12 cmH₂O than at 4.",
        rebounds and f"During a fall it rises by a further {rule.rebound_cmh2o:.1f} cmH₂O.",
        rule.up_to_cmh2o < top_cmh2o - 0.5 and f"Only up to {rule.up_to_cmh2o:.1f} cmH₂O.",
        hold,
        rule.rebound_hold_s > rule.hold_s + 60 and f"After a fall it holds for {_time(rule.rebound_hold_s)}.",
        rule.lasting > 0.1 and f"{rule.lasting:.0%} of the step is lasting.",
    ]


def _event(rule: Apnea | Hypopnea, name: str, top_cmh2o: float) -> list[str | bool]:
    by_length = rule.step_per_10_s >= _LEAST_CMH2O
    response = _response(rule, name, top_cmh2o, by_length)
    if response[0] == NO_ANSWER:
        return response
    size = _SIZES[rule.baseline.size]
    sentences = [f"{size} under {rule.flow_under:.0%} of the baseline for {rule.for_s:.0f} s.", response[0]]
    sentences += [by_length and f"Each further 10 s of it adds {rule.step_per_10_s:.2f}.", *response[1:]]
    if isinstance(rule, Hypopnea):
        return [*sentences, rule.needs_obstruction > 0.5 and "It must hold a flattened or snored breath."]
    return [
        *sentences,
        rule.or_up_by_cmh2o > 0.5 and f"A series of apneas may always add {rule.or_up_by_cmh2o:.1f} cmH₂O.",
        rule.hold_at_limit_s > rule.hold_s + 60 and f"At its limit it holds for {_time(rule.hold_at_limit_s)}.",
    ]


def _central(rule: CentralApnea) -> list[str | bool]:
    if rule.taken_as_obstructive > 0.9:
        return ["Answered as an obstructive apnea."]
    return [
        f"Counts as {rule.taken_as_obstructive:.0%} of an obstructive apnea."
        if rule.taken_as_obstructive > 0.1
        else NO_ANSWER,
        rule.obstructive_if_ended_by < 2.5
        and f"It is obstructive if it ends in a breath of {rule.obstructive_if_ended_by:.1f} times the baseline.",
        rule.obstructive_if_limited > 0.5 and "It is obstructive if it holds a flattened or snored breath.",
        rule.obstructive_if_limited_before > 0.5 and "It is obstructive if such a breath came in the minute before.",
        rule.obstructive_if_small_breaths > 0.5 and "It is obstructive if it holds several small breaths.",
        rule.obstructive_under_cmh2o > 4
        and f"Under {rule.obstructive_under_cmh2o:.1f} cmH₂O it is answered as obstructive.",
        rule.includes_any_without_flow > 0.5 and "Any apnea with no flow at all is taken as central.",
        rule.drop_cmh2o > 0.05 and f"Falls by {rule.drop_cmh2o:.2f} cmH₂O.",
        rule.bars_rise_s > _LEAST_S and f"No rise for the next {_time(rule.bars_rise_s)}.",
        rule.hold_s > _LEAST_S and f"Holds the pressure for {_time(rule.hold_s)}.",
    ]


def _limitation(rule: FlowLimitation, top_cmh2o: float) -> list[str | bool]:
    weights = {words: getattr(rule, sign) for sign, words in _SIGNS.items()}
    response = _response(rule, "fully limited breath", top_cmh2o)
    if response[0] == NO_ANSWER or sum(weights.values()) < rule.threshold - 3:
        return [NO_ANSWER]
    clear = 0.15 * sum(weights.values())
    signs = [words for words in sorted(weights, key=weights.__getitem__, reverse=True) if weights[words] > clear]
    return [
        bool(signs) and f"Judged by {', '.join(signs)}.",
        *response,
        rule.needs_event > 0.5 and f"Only within {_time(rule.event_within_s)} of an obstructive event.",
        rule.hold_until_event_s > rule.hold_s + 60
        and f"Holds for {_time(rule.hold_until_event_s)} unless an event or snoring comes.",
    ]


def _while(bars_rise: float, drop_cmh2o_per_min: float) -> list[str | bool]:
    return [
        bars_rise > 0.2 and f"Steps are {bars_rise:.0%} smaller.",
        drop_cmh2o_per_min > _LEAST_CMH2O and f"Falls by {drop_cmh2o_per_min:.2f} cmH₂O a minute.",
    ]


def _fall(rule: Fall, lasts: bool) -> list[str | bool]:
    changes = abs(rule.later_cmh2o_per_min - rule.cmh2o_per_min) > max(0.01, 0.2 * rule.cmh2o_per_min)
    return [
        (rule.cmh2o_per_min > _LEAST_RATE or changes) and f"By {rule.cmh2o_per_min:.2f} cmH₂O a minute.",
        changes and f"After {_time(rule.later_s)} of falling, by {rule.later_cmh2o_per_min:.2f}.",
        rule.fraction_per_min > _LEAST_RATE
        and f"Exponentially, with a time constant of {_time(60 / rule.fraction_per_min)}.",
        rule.in_steps_cmh2o > 0.1 and f"In steps of {rule.in_steps_cmh2o:.1f} cmH₂O.",
        rule.at_most_cmh2o < 10
        and f"It stops at a floor, which rises to {rule.at_most_cmh2o:.1f} cmH₂O under the pressure.",
        lasts and "The lasting part of each step raises a floor.",
        (lasts or rule.at_most_cmh2o < 10)
        and f"It sinks by {rule.lasting_cmh2o_per_min:.3f} cmH₂O and {rule.lasting_fraction_per_min:.1%} a minute.",
    ]
