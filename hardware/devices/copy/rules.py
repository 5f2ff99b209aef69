"""The family of rules that a copy is made of. ``docs/copying.md`` explains each number.

The family covers what Johnson & Johnson 2015 describe of real devices. Each number has the range in which it is
fitted, and a default that it keeps where the runs say nothing. Pressures are in cmH2O.
"""

from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

HIGHEST_CMH2O = 30.0


def _number(default: float, low: float, high: float) -> Any:
    return Field(default, ge=low, le=high)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)


class Baseline(Section):
    """How the size of the flow is measured, and the recent breathing that it is compared with."""

    size: Literal["rms", "peak_to_peak"] = "rms"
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


class Response(Section):
    """A step up, once ``count`` of a finding have come ``within_s``, and at most once in ``lockout_s``."""

    step_cmh2o: float = _number(0, 0, 4)
    count: float = _number(1, 1, 8)
    within_s: float = _number(120, 10, 900)
    count_restarts: float = _number(0, 0, 1)
    grows_per_repeat: float = _number(0, 0, 2)
    lockout_s: float = _number(1, 1, 600)
    smaller_at_20: float = _number(0, 0, 1)
    up_to_cmh2o: float = _number(HIGHEST_CMH2O, 4, HIGHEST_CMH2O)
    hold_s: float = _number(0, 0, 2400)
    lasting: float = _number(0, 0, 1)


class Apnea(Response):
    flow_under: float = _number(0.2, 0.05, 0.4)
    for_s: float = _number(10, 5, 25)
    step_per_10_s: float = _number(0, 0, 2)
    or_up_by_cmh2o: float = _number(0, 0, 8)
    hold_at_limit_s: float = _number(0, 0, 2400)


class Hypopnea(Response):
    flow_under: float = _number(0.55, 0.3, 0.8)
    for_s: float = _number(10, 5, 30)
    step_per_10_s: float = _number(0, 0, 2)
    needs_obstruction: float = _number(0, 0, 1)


class FlowLimitation(Response):
    """A breath's index is the logistic function of its weighted signs, less the threshold."""

    threshold: float = _number(8, 0, 30)
    flat: float = _number(8, 0, 30)
    square: float = _number(0, 0, 30)
    scooped: float = _number(0, 0, 15)
    small: float = _number(0, 0, 15)
    long: float = _number(0, 0, 15)
    shallow: float = _number(0, 0, 15)
    index_up_to: float = _number(1, 0, 1)
    needs_event: float = _number(0, 0, 1)
    event_within_s: float = _number(480, 60, 1200)
    rebound_cmh2o: float = _number(0, 0, 3)
    hold_until_event_s: float = _number(0, 0, 1800)


class Snoring(Response):
    """By the RMS vibration of the pressure in an inspiration."""

    from_cmh2o: float = _number(0.025, 0.01, 0.2)
    full_after_cmh2o: float = _number(0.03, 0.005, 0.3)


class CentralApnea(Section):
    taken_as_obstructive: float = _number(0, 0, 1)
    obstructive_if_ended_by: float = _number(4, 1, 4)
    obstructive_if_limited: float = _number(0, 0, 1)
    includes_any_without_flow: float = _number(0, 0, 1)
    drop_cmh2o: float = _number(0, 0, 2)
    bars_rise_s: float = _number(0, 0, 1200)
    hold_s: float = _number(0, 0, 2400)


class IrregularBreathing(Section):
    variation_over: float = _number(0.3, 0.2, 0.6)
    drop_cmh2o_per_min: float = _number(0, 0, 3)
    bars_rise: float = _number(0, 0, 1)
    bars_fall: float = _number(0, 0, 1)


class Leak(Section):
    over_lpm: float = _number(30, 5, 90)
    bars_rise: float = _number(0, 0, 1)
    drop_cmh2o_per_min: float = _number(0, 0, 3)


class Rise(Section):
    lag_s: float = _number(0, 0, 180)
    fastest_cmh2o_per_min: float = _number(6, 0.2, 30)
    most_pending_cmh2o: float = _number(5, 0.2, 5)


class Fall(Section):
    """Once no hold is left: a steady fall, and a fraction of the pressure above the floor.

    The fall ends at a floor, which sinks at the two ``lasting`` rates. The floor is raised by the ``lasting`` part of
    each step, and lies ``at_most_cmh2o`` under the pressure.
    """

    cmh2o_per_min: float = _number(0, 0, 2)
    later_s: float = _number(600, 60, 2400)
    later_cmh2o_per_min: float = _number(0, 0, 2)
    fraction_per_min: float = _number(0, 0, 0.5)
    at_most_cmh2o: float = _number(16, 0.5, 16)
    lasting_cmh2o_per_min: float = _number(0, 0, 0.3)
    lasting_fraction_per_min: float = _number(0, 0, 0.1)


class Rules(Section):
    """Everything that decides a copy's pressure."""

    baseline: Baseline = Baseline()
    limits: Limits = Limits()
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

    @classmethod
    def of_numbers(cls, numbers: NDArray[np.float64], baseline: Baseline) -> Self:
        """Undo `numbers`."""
        sections: dict[str, Any] = {section: {} for section, _ in NUMBERS}
        for (section, name), value in zip(NUMBERS, numbers.tolist(), strict=True):
            sections[section][name] = value
        return cls(baseline=baseline, **sections)


_SECTIONS = {section: type(rule).model_fields for section, rule in Rules() if section != "baseline"}
# The range of every number, by its section and name.
NUMBERS: dict[tuple[str, str], tuple[float, float]] = {
    (section, name): (field.metadata[0].ge, field.metadata[1].le)
    for section, fields in _SECTIONS.items()
    for name, field in fields.items()
}
# The same numbers as compiled code reads them.
RECORD = np.dtype([(section, [(name, "f8") for name in fields]) for section, fields in _SECTIONS.items()])
