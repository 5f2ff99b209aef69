"""The family of rules that a copy is made of. ``docs/copying.md`` explains each number.

The family covers what Johnson & Johnson 2015 describe of real devices. Each number has a range, and a default that it
keeps where the runs say nothing. A file leaves the defaults out, so they are part of its format.
"""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

HIGHEST_CMH2O = 30.0
LARGEST_WEIGHT = 1000.0
_ACTIONS = (
    *("step_cmh2o", "step_per_10_s", "keeps_rising_cmh2o_per_min", "rebound_cmh2o"),
    *("hold_s", "rebound_hold_s", "hold_until_event_s"),
)


def _number(default: float, low: float, high: float) -> Any:
    return Field(default, ge=low, le=high)


def _fraction(default: float = 0.0) -> Any:
    return _number(default, 0, 1)


def _weight(default: float = 0.0) -> Any:
    return _number(default, 0, LARGEST_WEIGHT)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)


class Baseline(Section):
    """How the size of the flow is measured, and the recent breathing that it is compared with."""

    size: Literal["rms", "peak_to_peak", "rms_over_12_s", "peak_flow", "tidal_volume"] = "rms"
    of: Literal["all_breathing", "breathing_between_events", "largest_breaths"] = "breathing_between_events"
    over_s: float = _number(180, 20, 1200)


class Limits(Section):
    """Nothing is answered during the ramp, which leads from the starting pressure up to the minimum."""

    start_cmh2o: float = _number(4, 0, HIGHEST_CMH2O)
    min_cmh2o: float = _number(4, 0, HIGHEST_CMH2O)
    max_cmh2o: float = _number(20, 0, HIGHEST_CMH2O)
    ramp_s: float = _number(0, 0, 2700)
    relief_cmh2o: float = _number(0, 0, 6)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min_cmh2o > self.max_cmh2o:
            raise ValueError(f"min ({self.min_cmh2o:g}) is above max ({self.max_cmh2o:g})")
        return self


class Decisions(Section):
    """A device that decides by the clock answers nothing between these times. At 0 it answers at once."""

    every_s: float = _number(0, 0, 600)
    first_at_s: float = _number(0, 0, 600)


class Response(Section):
    """A step up, once ``count`` of a finding have come ``within_s``, and at most once in ``lockout_s``."""

    step_cmh2o: float = _number(0, 0, 4)
    count: float = _number(1, 1, 40)
    within_s: float = _number(60, 10, 900)
    count_restarts: float = _fraction()
    grows_per_repeat: float = _number(0, 0, 2)
    keeps_rising_cmh2o_per_min: float = _number(0, 0, 2)
    answered_late: float = _fraction()
    lockout_s: float = _number(1, 1, 600)
    smaller_at_20: float = _number(0, 0, 2)
    up_to_cmh2o: float = _number(HIGHEST_CMH2O, 4, HIGHEST_CMH2O)
    hold_s: float = _number(0, 0, 2400)
    holds_only_if_answered: float = _fraction()
    lasting: float = _fraction()
    rebound_cmh2o: float = _number(0, 0, 3)
    rebound_hold_s: float = _number(0, 0, 2400)

    @property
    def acts(self) -> bool:
        """Whether its findings raise or hold the pressure."""
        return any(getattr(self, name, 0) for name in _ACTIONS)


class Event(Response):
    """Flow that stays under a fraction of the baseline, give or take ``flow_margin``."""

    baseline: Baseline = Baseline()
    within_s: float = _number(240, 10, 900)
    for_s: float = _number(10, 5, 30)
    step_per_10_s: float = _number(0, 0, 2)


class Apnea(Event):
    flow_under: float = _number(0.2, 0.05, 0.4)
    flow_margin: float = _number(0.05, 0.025, 0.3)
    or_up_by_cmh2o: float = _number(0, 0, 8)
    hold_at_limit_s: float = _number(0, 0, 2400)


class Hypopnea(Event):
    flow_under: float = _number(0.55, 0.3, 0.85)
    flow_margin: float = _number(0.07, 0.025, 0.3)
    needs_obstruction: float = _fraction()


class FlowLimitation(Response):
    """A breath's index is the logistic function of its weighted signs, less the threshold."""

    threshold: float = _weight(8)
    flat: float = _weight(8)
    square: float = _weight()
    plateau: float = _weight()
    level: float = _weight()
    shouldered: float = _weight()
    scooped: float = _weight()
    early: float = _weight()
    small: float = _weight()
    long: float = _weight()
    shallow: float = _weight()
    index_up_to: float = _fraction(1)
    needs_event: float = _fraction()
    event_within_s: float = _number(480, 60, 1200)
    hold_until_event_s: float = _number(0, 0, 1800)


class Snoring(Response):
    """By the RMS vibration of the pressure in an inspiration: its median, or ``by_mean`` its mean."""

    from_cmh2o: float = _number(0.025, 0.01, 0.2)
    full_after_cmh2o: float = _number(0.03, 0.003, 0.3)
    by_mean: float = _fraction()


class CentralApnea(Section):
    """An apnea is central if the airway is open, unless one of these says otherwise."""

    taken_as_obstructive: float = _fraction()
    obstructive_under_cmh2o: float = _number(3, 3, HIGHEST_CMH2O)
    obstructive_if_ended_by: float = _number(4, 1, 4)
    obstructive_if_limited: float = _fraction()
    obstructive_if_limited_before: float = _fraction()
    obstructive_if_small_breaths: float = _fraction()
    includes_any_without_flow: float = _fraction()
    drop_cmh2o: float = _number(0, 0, 2)
    bars_rise_s: float = _number(0, 0, 1200)
    hold_s: float = _number(0, 0, 2400)


class IrregularBreathing(Section):
    """By the change from breath to breath or, ``by_spread``, by the spread of the peak flows over 4 min."""

    variation_over: float = _number(0.3, 0.15, 0.6)
    by_spread: float = _fraction()
    not_after_event_s: float = _number(90, 0, 600)
    drop_cmh2o_per_min: float = _number(0, 0, 3)
    bars_rise: float = _fraction()
    bars_fall: float = _fraction()


class Leak(Section):
    over_lpm: float = _number(30, 5, 90)
    bars_rise: float = _fraction()
    drop_cmh2o_per_min: float = _number(0, 0, 3)


class Rise(Section):
    lag_s: float = _number(0, 0, 180)
    fastest_cmh2o_per_min: float = _number(6, 0.2, 30)
    most_pending_cmh2o: float = _number(5, 0.2, 5)
    most_above_floor_cmh2o: float = _number(26, 1, 26)
    largest_step_only: float = _fraction()
    shared_lockout: float = _fraction()


class Fall(Section):
    """Once no hold is left: a steady fall, and a fraction of the pressure above the floor, made ``in_steps_cmh2o``.

    The fall ends at a floor, which sinks at the two ``lasting`` rates. The floor is raised by the ``lasting`` part of
    each step, and follows the pressure up to ``at_most_cmh2o`` under it.
    """

    cmh2o_per_min: float = _number(0, 0, 2)
    later_s: float = _number(600, 60, 2400)
    later_cmh2o_per_min: float = _number(0, 0, 2)
    fraction_per_min: float = _number(0, 0, 0.5)
    in_steps_cmh2o: float = _number(0, 0, 2)
    at_most_cmh2o: float = _number(16, 0, 16)
    floor_follows_s: float = _number(300, 0, 7200)
    lasting_cmh2o_per_min: float = _number(0.01, 0, 0.3)
    lasting_fraction_per_min: float = _number(0, 0, 0.1)


class Rules(Section):
    """Everything that decides a copy's pressure."""

    limits: Limits = Limits()
    decisions: Decisions = Decisions()
    obstructive_apnea: Apnea = Apnea()
    central_apnea: CentralApnea = CentralApnea()
    hypopnea: Hypopnea = Hypopnea()
    flow_limitation: FlowLimitation = FlowLimitation()
    snoring: Snoring = Snoring()
    irregular_breathing: IrregularBreathing = IrregularBreathing()
    leak: Leak = Leak()
    rise: Rise = Rise()
    fall: Fall = Fall()

    def numbers(self) -> NDArray[np.float64]:
        """Return the values of `NUMBERS`, in its order."""
        return np.array([getattr(getattr(self, section), name) for section, name in NUMBERS], float)

    def with_numbers(self, numbers: NDArray[np.float64]) -> Self:
        """Return these rules with other values of `NUMBERS`."""
        sections = self.model_dump()
        for (section, name), value in zip(NUMBERS, numbers.tolist(), strict=True):
            sections[section][name] = value
        return self.model_validate(sections)

    def tidied(self) -> Self:
        """Return the rules to three figures, without limits that are never met or signs that are never answered."""
        rounded = self.with_numbers(np.array([float(f"{round(number, 4):.3g}") for number in self.numbers()]))
        sections = rounded.model_dump()
        for name, rule in rounded:
            if isinstance(rule, Response) and rule.up_to_cmh2o >= rounded.limits.max_cmh2o:
                del sections[name]["up_to_cmh2o"]
            if isinstance(rule, FlowLimitation | Snoring) and not rule.acts:
                del sections[name]
        return self.model_validate(sections)


# The range of every number that is fitted, by its section and name.
NUMBERS: dict[tuple[str, str], tuple[float, float]] = {
    (section, name): (field.metadata[0].ge, field.metadata[1].le)
    for section, rule in Rules()
    for name, field in type(rule).model_fields.items()
    if section != "decisions" and name != "baseline"
}
