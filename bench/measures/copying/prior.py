"""What devices are usually like: the cost of each unusual rule, and draws of plausible ones.

One night shows a device's pressure rise only some dozens of times, so a rule has to earn its place. All of this is
assumed, after the devices of Johnson & Johnson 2015. Costs are in units of log probability.
"""

import numpy as np

from bench.measures.copying.space import FLATNESS, LIMITATION, Axes, Space
from hardware.devices.copy.breaths import SIGNS
from polygraph.recording import Floats

# A number this near the usual is hardly a rule of its own. Beyond that its cost grows only slowly.
NEAR_USUAL = 0.08

# What it costs for a number to leave its default, and how often a draw makes it do so. The rest are rare.
_ANY, _COMMON, _UNCOMMON, _RARE = (0.05, 1.0), (0.35, 0.6), (0.75, 0.25), (1.4, 0.1)
_NAMES = {
    _ANY: "threshold sharpness flow_under flow_margin for_s within_s from_cmh2o full_after_cmh2o by_mean min_cmh2o "
    "lag_s fastest_cmh2o_per_min variation_over",
    _COMMON: "step_cmh2o count count_restarts lockout_s up_to_cmh2o hold_s holds_only_if_answered taken_as_obstructive "
    "max_cmh2o cmh2o_per_min fraction_per_min later_s floor_follows_s lasting_cmh2o_per_min lasting_fraction_per_min "
    "flat square plateau level",
    _UNCOMMON: "smaller_at_20 step_per_10_s grows_per_repeat lasting needs_obstruction needs_event event_within_s "
    "hold_at_limit_s bars_rise_s includes_any_without_flow obstructive_if_limited "
    "obstructive_if_limited_before obstructive_if_small_breaths most_pending_cmh2o largest_step_only "
    "shared_lockout in_steps_cmh2o at_most_cmh2o over_lpm by_spread not_after_event_s shouldered scooped small",
}
_HOW_COMMON = {name: how for how, names in _NAMES.items() for name in names.split()}
# Devices agree on these, so each has a bell-shaped prior with this standard deviation along its axis.
_SPREADS = {
    **{"for_s": 0.09, "flow_under": 0.16, "flow_margin": 0.25, "within_s": 0.2, "sharpness": 0.25, "from_cmh2o": 0.25},
    **{"variation_over": 0.1},
    **dict.fromkeys(FLATNESS, 0.4),
}
_APNEA_STEP_SPREAD = 0.12
_BELL_COST, _BELL_SCALE = 3.0, 2.5
# Numbers that most devices have only one of. The second is judged against the first, and not against its default.
_ALIKE_IN_EVENTS = (
    *("hold_s", "holds_only_if_answered", "lasting", "within_s", "lockout_s", "grows_per_repeat", "count_restarts"),
    *("smaller_at_20", "rebound_cmh2o", "rebound_hold_s", "answered_late"),
)
_ALIKE = (
    *((("obstructive_apnea", name), ("hypopnea", name)) for name in _ALIKE_IN_EVENTS),
    (("obstructive_apnea", "hold_s"), ("snoring", "hold_s")),
    *((("snoring", name), (LIMITATION, name)) for name in ("hold_s", "lasting")),
    (("fall", "cmh2o_per_min"), ("fall", "later_cmh2o_per_min")),
)
_DRAWN_ALIKE = 0.75
# The signs of a sleeper's open breath, and the score above which a device would rise all night for such breaths. Few
# do, but a fit can be tempted to explain a slow drift that way.
_OPEN_BREATH = {
    **{"flat": 0.3, "square": 0.35, "plateau": 0.2, "level": 0.3, "shouldered": 0.2, "early": 0.2},
    **{"small": 0.25, "long": 0.3, "shallow": 0.45, "threshold": -1.0},
}
_OPEN_SCORE = -5.0
# A larger step than these more often patches up one missed rise than it is a rule.
_LARGEST = {"step_cmh2o": 1.3, "step_per_10_s": 0.7, "rebound_cmh2o": 1.5, "grows_per_repeat": 1.0}
# The largest published step for one breath is 0.6 cmH2O, and many breaths repeat it.
_LARGEST_FOR_A_BREATH, _BREATH_WEIGHT = 0.7, 10.0
# The costs and scales of that score, of a mix of signs that does not add up to 1, and of steps beyond those sizes.
_OTHER_COSTS, _OTHER_SCALES = (3.0, 10.0, 3.0), (1.6, 0.4, 1.0)


class Prior:
    """A point costs the sum of ``costs`` · log(1 + `surprises`²)."""

    def __init__(self, space: Space) -> None:
        self._space, named, names = space, space.named, [name for _, name in space.axes]
        self._leads, self._follows = np.array([[space.axes.index(key) for key in pair] for pair in _ALIKE]).T
        self._spreads = np.array([_SPREADS.get(name, 0.0) for name in names])
        self._spreads[named(("obstructive_apnea", "step_cmh2o"))] = _APNEA_STEP_SPREAD
        costs, self._often = np.array([_HOW_COMMON.get(name, _RARE) for name in names]).T
        costs[self._follows] = costs[named((LIMITATION, "up_to_cmh2o"), ("snoring", "up_to_cmh2o"))] = _UNCOMMON[0]
        costs[named("irregular_breathing")] *= 1.5
        self.costs = np.append(np.where(self._spreads, _BELL_COST, costs), _OTHER_COSTS)
        self._scales = np.append(np.where(self._spreads, _BELL_SCALE * self._spreads, NEAR_USUAL), _OTHER_SCALES)
        self._open = np.array(
            [_OPEN_BREATH.get(name, 0.0) * (section == LIMITATION) for section, name in space.keys[:-1]]
        )
        self._largest = np.array([_LARGEST.get(name, np.inf) for _, name in space.keys[:-1]])
        self._breath_steps, self._counts = (
            [space.keys.index((section, name)) for section in (LIMITATION, "snoring")]
            for name in ("step_cmh2o", "count")
        )
        self._signs, self._limits, self._steps = named(*SIGNS), named("up_to_cmh2o"), named("step_cmh2o")
        self._switches = (space.spans == 1) & ~self._signs & ~named("lasting")
        self._modest = named("threshold", "lag_s", "step_cmh2o", "step_per_10_s", "rebound_cmh2o", "fall")

    def usual(self, points: Floats) -> Floats:
        """Return what each number of each of the ``points`` would be if it were no rule of its own."""
        usual = np.tile(self._space.default, (len(points), 1))
        usual[:, self._follows] = points[:, self._leads]
        return usual

    def surprises(self, points: Floats, numbers: Floats) -> Floats:
        """Return a row for each of the ``points``, which have these ``numbers``."""
        too_keen, unmixed = np.maximum(numbers @ self._open - _OPEN_SCORE, 0), points @ self._signs - 1
        too_large = np.maximum(numbers - self._largest, 0).sum(axis=1)
        for_a_breath = numbers[:, self._breath_steps] / numbers[:, self._counts]
        too_large += _BREATH_WEIGHT * np.maximum(for_a_breath - _LARGEST_FOR_A_BREATH, 0).sum(axis=1)
        return np.column_stack([points - self.usual(points), too_keen, unmixed, too_large]) / self._scales

    def draws(self, changed: Axes, random: np.random.Generator) -> Floats:
        """Draw a point for each row of ``changed``, with those axes off their defaults, and most rarer rules off."""
        shape, default = changed.shape, self._space.default
        drawn, anywhere = random.random(shape) < self._often, random.random(shape)
        anywhere = np.where(self._switches, anywhere < 0.8, np.where(self._modest, 0.75 * anywhere, anywhere))
        anywhere = np.where(self._limits, self._space.reached * (0.3 + 0.7 * anywhere), anywhere)
        anywhere = np.where(self._spreads, default + self._spreads * random.normal(size=shape), anywhere)
        points = np.where(drawn | changed | self._steps, anywhere, default)
        mix = (drawn[:, self._signs] * random.random((len(points), len(SIGNS)))) ** 3 + 1e-6
        points[:, self._signs] = mix / mix.sum(axis=1, keepdims=True)
        for lead, follow in zip(self._leads, self._follows, strict=True):
            alike = (random.random(len(points)) < _DRAWN_ALIKE) & ~changed[:, follow]
            points[alike, follow] = points[alike, lead]
        return np.clip(points, 0, 1)

    def kept_alike(self, before: Floats, after: Floats) -> Floats:
        """Return the points ``after``, with each unchanged number following the one that it was like ``before``."""
        for lead, follow in zip(self._leads, self._follows, strict=True):
            if abs(before[lead] - before[follow]) < NEAR_USUAL:
                after[:, follow] = np.where(after[:, follow] == before[follow], after[:, lead], after[:, follow])
        return after
