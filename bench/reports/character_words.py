"""A device's character in sentences, for the page and the terminal."""

import math
from dataclasses import replace

from bench.measures.character.falls import Fall
from bench.measures.character.findings import Finding, responses_to
from bench.measures.character.isetta import NEEDED_CMH2O, PUBLISHED_MIN, IsettaTest
from bench.measures.character.measure import Character
from bench.measures.character.responses import LEAST_RISE_CMH2O, Response
from bench.measures.character.waveform import OSCILLATION_BAND_HZ, AirwayTests, Relief
from bench.reports.page import distinct, known, number, percent
from polygraph.wording import counted

STIMULUS_NAMES = {
    "obstructive_apnea": "obstructive apneas",
    "obstructive_hypopnea": "obstructive hypopneas",
    "central_apnea": "central apneas",
    "central_hypopnea": "central hypopneas",
    "flow_limitation": "flow limitation",
    "limitation_after_events": "flow limitation soon after apneas",
    "snoring": "snoring",
    "wake": "breathing while awake",
}
SHAPE_NAMES = {
    "mild": "mildly flattened",
    "moderate": "moderately flattened",
    "severe": "severely flattened",
    "early_peak": "flat with an early peak",
    "late_peak": "flat with a late peak",
    "scooped": "scooped",
    "mixed": "flat and scooped in turn",
    "soft": "soft snoring",
    "loud": "loud snoring",
}
NOT_PLAYED = "Unknown: this night did not play it."
_ISETTA_APNEAS_UNDER_CMH2O = 5.0


def _cmh2o(value: float, digits: int = 1) -> str:
    return f"{number(value, digits)} cmH₂O"


def _listed(items: list[str], last: str = "and") -> str:
    return f"{', '.join(items[:-1])} {last} {items[-1]}" if len(items) > 1 else "".join(items)


def shown_stimuli(character: Character) -> list[str]:
    """Flow limitation after events is mentioned only if the device answers it and ignores flow limitation alone."""
    alone, after = (character.findings[key].answered for key in ("flow_limitation", "limitation_after_events"))
    return [key for key in STIMULUS_NAMES if key != "limitation_after_events" or (after == "yes" and alone != "yes")]


def headline(character: Character) -> str:
    findings, shown = character.findings, shown_stimuli(character)
    yes, no = ([STIMULUS_NAMES[key] for key in shown if findings[key].answered == answer] for answer in ("yes", "no"))
    if yes:
        return f"The device raises its pressure for {_listed(yes)}" + (
            f", and not for {_listed(no, 'or')}." if no else "."
        )
    if no:
        return f"The device did not raise its pressure for {_listed(no, 'or')}."
    return "The probes that were played do not tell what the device answers."


def _shape_name(response: Response) -> str:
    return SHAPE_NAMES.get("severe" if response.by_tube and response.shape == "mixed" else response.shape, "awake")


def probe_name(response: Response) -> str:
    if response.stimulus == "leak":
        return f"Leak of {response.leak_lpm:.0f} L/min"
    if not response.event_s:
        return _shape_name(response).capitalize()
    name = f"{response.event_s:.0f} s"
    if response.depth < 1:
        depth = response.delivered_depth if known(response.delivered_depth) else response.depth
        form = "round" if response.stimulus.startswith("central") else "flat, snored" if response.by_tube else "flat"
        return f"{name}, {percent(depth, 0)} % less air, {form}"
    return f"Apneas of {name}" + (f" in a leak of {response.leak_lpm:.0f} L/min" if response.leak_lpm else "")


def response_words(response: Response) -> str:
    if response.stimulus == "leak" and known(response.change_cmh2o):
        expected = response.earlier_trend_cmh2o_per_min * response.stimulus_s / 60
        change = f"{number(response.change_cmh2o, signed=True)} cmH₂O in {response.stimulus_s:.0f} s"
        return f"{change}, where the trend before it would give {number(expected, signed=True)}"
    if response.answered == "unknown":
        return f"unknown: {response.why_unknown}"
    played = counted(response.events, "event") if response.event_s else f"{response.stimulus_s:.0f} s"
    if response.answered == "no":
        return f"no rise in {played}"
    return f"+{_cmh2o(response.rise_cmh2o)} for {played}"


def finding_words(stimulus: str, character: Character) -> list[str]:
    """Return the answer in a sentence, and then what is known and not known of it."""
    finding, own = character.findings[stimulus], responses_to(stimulus, character.responses)
    yes, no = ([each for each in own if each.answered == answer] for answer in ("yes", "no"))
    if not own:
        return [NOT_PLAYED]
    if not yes and not no:
        return [f"Unknown: {own[0].why_unknown}."]
    if not yes and finding.answered == "unknown":
        return ["Unknown: the pressure did not rise, but the log cannot show whether this rig's tube snored."]
    if not yes:
        at = _listed(distinct(number(each.start_cmh2o, 0) for each in sorted(no, key=lambda each: each.start_cmh2o)))
        return [f"No rise of {_cmh2o(LEAST_RISE_CMH2O)} or more, when tried at {at} cmH₂O."]
    step = ("about {} an event" if yes[0].event_s else "up to {} a minute").format(_cmh2o(finding.step_cmh2o))
    words = [f"Rises by {step}, and by {number(finding.rise_cmh2o)} in one probe."]
    if finding.answered == "unknown":
        words.insert(0, "Unknown: a tube snores only in flat breaths, and the rise may be an answer to those.")
    if yes[0].event_s:
        words += _thresholds(finding, yes[0].depth < 1)
    elif yes[0].shape:
        answered = distinct(_shape_name(each) for each in yes)
        ignored = distinct(_shape_name(each) for each in no if _shape_name(each) not in answered)
        words.append(f"Answered: {'; '.join(answered)}." + (f" Not answered: {'; '.join(ignored)}." if ignored else ""))
    if "limitation" in stimulus and yes[0].by_tube:
        words.append("This rig flattens a breath with the tube, which may also snore. Other shapes are unknown.")
    if stimulus != "wake":
        words.append(_ceiling(finding))
    also = [
        STIMULUS_NAMES[key]
        for key in ("flow_limitation", "snoring")
        if character.findings[key].rise_cmh2o >= LEAST_RISE_CMH2O
    ]
    if stimulus == "obstructive_hypopnea" and also:
        words.append(f"It also rises for {_listed(also)}, which these events hold, so it may not score them as events.")
    return words


def _thresholds(finding: Finding, has_depth: bool) -> list[str]:
    words = [f"Answered at a length of {finding.answered_from_s:.0f} s"]
    words[0] += (
        f", and not at {finding.ignored_up_to_s:.0f} s." if known(finding.ignored_up_to_s) else "; shorter is unknown."
    )
    if has_depth:
        less = finding.ignored_up_to_depth
        words.append(f"Answered with {percent(finding.answered_from_depth, 0)} % less air")
        words[1] += f", and not with {percent(less, 0)} %." if known(less) else "; shallower is unknown."
    return words


def _ceiling(finding: Finding) -> str:
    highest, stopped = finding.answered_up_to_cmh2o, finding.stopped_at_cmh2o
    if not known(stopped):
        return f"Answered up to {_cmh2o(highest)}; higher is unknown."
    if stopped < highest - 1:
        return f"At {_cmh2o(stopped)} it once stopped rising, though another probe took it to {number(highest)}."
    if stopped > highest + 1:
        return f"Answered up to {_cmh2o(highest)}, and no longer at {number(stopped)}."
    return f"Stops rising at {_cmh2o(highest)}."


def fall_words(fall: Fall) -> str:
    if fall.law == "none":
        return f"no fall in {(fall.end_s - fall.onset_s) / 60:.0f} min"
    rate = f"{_cmh2o(fall.rate_cmh2o_per_min, 2)} a minute"
    every = f" every {number(fall.step_every_min)} min" if known(fall.step_every_min) else ", once"
    law = {
        "linear": f"falls steadily by {rate}",
        "exponential": f"falls exponentially, with a time constant of {number(fall.time_constant_min, 0)} min",
        "steps": f"falls by a step of {_cmh2o(fall.step_cmh2o)}{every}",
        "unknown": f"falls by about {rate}, by an unknown law",
    }[fall.law]
    return f"after {number(fall.hold_min)} min it {law}" if known(fall.hold_min) else law


def hold_and_fall_words(falls: list[Fall]) -> list[str]:
    if not falls:
        return ["Unknown: this night had no long calm stretch at a raised pressure."]
    largest = max(falls, key=lambda fall: (fall.from_cmh2o - fall.to_cmh2o, fall.end_s - fall.onset_s))
    if largest.law == "none":
        longest_min = max(fall.end_s - fall.onset_s for fall in falls) / 60
        return [f"It never fell in calm breathing of up to {longest_min:.0f} min. What it does later is unknown."]
    words = [f"From {_cmh2o(largest.from_cmh2o)} it {fall_words(replace(largest, hold_min=math.nan))}."]
    if holds := distinct(
        number(hold) for hold in sorted(f.hold_min for f in falls if f.law != "none" and known(f.hold_min))
    ):
        span = holds[0] if len(holds) == 1 else f"{holds[0]} to {holds[-1]}"
        words.append(f"After a stimulus that raised it, the pressure starts to fall {span} min later.")
    else:
        words.append("How long it holds first is unknown.")
    return words + [
        f"Once, at {_cmh2o(fall.from_cmh2o)}, there was {fall_words(fall)}."
        for fall in sorted((fall for fall in falls if fall.law == "none"), key=lambda f: f.onset_s - f.end_s)[:1]
    ]


def leak_responses(character: Character) -> list[Response]:
    return [each for each in character.responses if each.leak_lpm]


def leak_words(character: Character) -> list[str]:
    if character.run.meta["rig"] != "twin":
        return ["Unknown: only the twin can make a mask leak."]
    return [f"{probe_name(each)}: {response_words(each)}." for each in leak_responses(character)] or [NOT_PLAYED]


def isetta_words(test: IsettaTest | None) -> list[str]:
    if test is None:
        return [NOT_PLAYED]
    settled = f"settles at {_cmh2o(test.settled_cmh2o)}"
    if known(test.minutes_to_control):
        reached = f"Reaches {NEEDED_CMH2O:g} cmH₂O in {test.minutes_to_control:.0f} min"
        words = [f"{reached}, overshoots by {number(test.overshoot_cmh2o)} and {settled}."]
    else:
        words = [f"Does not reach {NEEDED_CMH2O:g} cmH₂O in {test.minutes:.0f} min, and {settled}."]
    if test.minutes < PUBLISHED_MIN - 1:
        words.append(
            f"The test lasted {test.minutes:.0f} min and the published ones 120, which bears on the mean and the AHI."
        )
    if test.start_cmh2o >= _ISETTA_APNEAS_UNDER_CMH2O:
        words.append(f"It began at {_cmh2o(test.start_cmh2o)}, above this patient's apneas, which shortens its times.")
    return words


def relief_words(relief: Relief) -> str:
    if relief.present == "unknown":
        return "Unknown: the pressure was never high enough for relief to show."
    if relief.present == "no":
        return f"No expiratory relief, at {_cmh2o(relief.at_cmh2o)}."
    return f"Gives {_cmh2o(relief.relief_cmh2o)} less in expiration, at {number(relief.at_cmh2o)}."


def airway_test_words(tests: AirwayTests) -> str:
    if tests.present == "unknown":
        return "Unknown: no apnea was long enough."
    words = []
    if known(tests.oscillation_cmh2o):
        when = f"from {tests.oscillation_after_s:.0f} s into" if tests.oscillation_after_s >= 1 else "throughout"
        size = f"{_cmh2o(tests.oscillation_cmh2o, 2)} peak to peak"
        words.append(f"Oscillates by {size} at {number(tests.oscillation_hz)} Hz {when} an apnea.")
    if known(tests.pulse_cmh2o):
        words.append(
            f"Gives a pulse of {_cmh2o(tests.pulse_cmh2o)} for {number(tests.pulse_s)} s, "
            f"{tests.pulse_after_s:.0f} s into an apnea."
        )
    low, high = OSCILLATION_BAND_HZ
    return " ".join(words) or f"No pulse in an apnea, and no oscillation of {low:g} to {high:g} Hz. Faster is unknown."
