"""The rules as a point in a unit cube, which is what the optimiser moves."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bench.measures.copying.stretches import Stretch
from hardware.devices.copy.findings import SIGNS
from hardware.devices.copy.rules import HIGHEST_CMH2O, NUMBERS, RECORD, Rules
from hardware.devices.sensing import SNORE_CMH2O
from polygraph.recording import Floats

USUAL_MAX_CMH2O = 20.0
# Half as much again as the largest published step for a breath.
_LARGEST_BREATH_STEP_CMH2O = 1.5
# Steps, times and rates span decades, so their axes are stretched at the low end.
_STRETCHED = ("_cmh2o", "_s", "_per_min", "count")
_NEVER_STRETCHED = ("up_to_cmh2o", "min_cmh2o", "max_cmh2o", "for_s", "or_up_by_cmh2o")
_BEND = 4.0
# How far along its axis a number commonly lies from its default. The rest are rules that few devices have.
_SPREADS = {
    **dict.fromkeys(("hold_s", "threshold"), 0.8),
    **dict.fromkeys(("cmh2o_per_min", "later_cmh2o_per_min"), 0.7),
    **dict.fromkeys(("fraction_per_min", "lasting_fraction_per_min", "min_cmh2o", "max_cmh2o"), 0.5),
    **dict.fromkeys(("count", "lockout_s", "smaller_at_20", "up_to_cmh2o", "count_restarts", "flat", "square"), 0.4),
    **dict.fromkeys(("needs_obstruction", "bars_rise_s", "full_after_cmh2o", "lag_s", "fastest_cmh2o_per_min"), 0.4),
    "step_cmh2o": 0.6,
    **dict.fromkeys(("within_s", "step_per_10_s"), 0.3),
    **dict.fromkeys(("lasting", "at_most_cmh2o", "lasting_cmh2o_per_min"), 0.5),
    "hold_at_limit_s": 0.4,
    "ramp_s": 0.04,
    "for_s": 0.05,
    "flow_under": 0.15,
    "taken_as_obstructive": 0.25,
}
_OTHER_SPREAD = 0.2
# The signs of a sleeper's open breath, which is flatter than a half sine, and the score above which a device would
# rise all night for such breaths. Few do, but a fit can be tempted to explain a slow drift that way.
_OPEN_BREATH = {"flat": 0.3, "square": 0.35, "scooped": 0.0, "small": 0.25, "long": 0.3, "shallow": 0.45}
_OPEN_SCORE, _OPEN_SCORE_SPREAD = -5.0, 0.2
# Numbers that most devices have only one of.
_ALIKE = (
    (("obstructive_apnea", "hypopnea"), "hold_s"),
    (("hypopnea", "snoring"), "hold_s"),
    (("snoring", "flow_limitation"), "hold_s"),
    (("obstructive_apnea", "hypopnea"), "lasting"),
    (("snoring", "flow_limitation"), "lasting"),
    (("obstructive_apnea", "hypopnea"), "within_s"),
    (("obstructive_apnea", "hypopnea"), "lockout_s"),
    (("obstructive_apnea", "hypopnea"), "grows_per_repeat"),
)


class Space:
    """``default`` is the point of rules that do nothing. What the log shows directly is fixed, and is no axis."""

    def __init__(self, evidence: Sequence[tuple[Stretch, NDArray[np.bool_]]], breaths: NDArray) -> None:
        stretches = [stretch for stretch, _ in evidence]
        logged = np.concatenate([stretch.set_cmh2o[fitted] for stretch, fitted in evidence])
        lowest, highest = np.clip([logged.min(), logged.max()], 0, HIGHEST_CMH2O)
        top = max(highest, USUAL_MAX_CMH2O)
        reliefs = [stretch.relief_cmh2o for stretch in stretches if np.isfinite(stretch.relief_cmh2o)]
        start, relief = np.clip(stretches[0].start_cmh2o, 0, top), min(np.median(reliefs or [0.0]), 6.0)
        ranges = NUMBERS | {key: (4.0, top) for key in NUMBERS if key[1] == "up_to_cmh2o"}
        ranges["limits", "start_cmh2o"], ranges["limits", "relief_cmh2o"] = (start, start), (relief, relief)
        ranges["limits", "min_cmh2o"] = (lowest, max(lowest, np.percentile(logged, 25)))
        ranges["limits", "max_cmh2o"] = (max(highest - 0.1, ranges["limits", "min_cmh2o"][1]), top)
        ranges["flow_limitation", "step_cmh2o"] = ranges["snoring", "step_cmh2o"] = (0.0, _LARGEST_BREATH_STEP_CMH2O)
        ranges["flow_limitation", "index_up_to"] = (1.0, 1.0)
        # A threshold that only the loudest few snores pass would be a guess, and a patient may snore louder all night.
        snores = breaths["snore_cmh2o"][breaths["snore_cmh2o"] > SNORE_CMH2O]
        quietest, loudest = NUMBERS["snoring", "from_cmh2o"]
        ranges["snoring", "from_cmh2o"] = (quietest, min(np.median(snores) if len(snores) else SNORE_CMH2O, loudest))
        self._low, high = np.array(list(ranges.values())).T
        self._span = high - self._low
        self._free = self._span > 1e-6
        self.axes = [key for key, free in zip(NUMBERS, self._free, strict=True) if free]
        self._stretched = np.array([n.endswith(_STRETCHED) and n not in _NEVER_STRETCHED for _, n in self.axes])
        self.default = self.point(Rules().numbers())
        self.default[[key == ("limits", "min_cmh2o") for key in self.axes]] = 0.0
        self._highest = (highest - 4) / (top - 4)
        self._spreads = np.array([_SPREADS.get(name, _OTHER_SPREAD) for _, name in self.axes])
        pairs = [[(section, name) for section in sections] for sections, name in _ALIKE]
        pairs += [[("fall", "cmh2o_per_min"), ("fall", "later_cmh2o_per_min")]]
        self._alike = np.array([[self.axes.index(key) for key in pair] for pair in pairs]).T

    def named(self, *names: str) -> NDArray[np.bool_]:
        """Say which axes have one of these names, or lie in a section that has."""
        return np.array([section in names or name in names for section, name in self.axes])

    def plausible(self, count: int, random: np.random.Generator) -> Floats:
        """Draw points such as devices have: with most of the rarer rules off, and limits that the runs reached."""
        shape = (count, len(self.axes))
        changed = random.random(shape) < self._spreads
        points = np.where(changed, random.random(shape), self.default)
        points = np.where(self.named("step_cmh2o"), random.uniform(0.1, 0.9, shape), points)
        points = np.where(self.named("for_s", "flow_under"), random.normal(self.default, self._spreads, shape), points)
        points = np.where(changed & self.named("up_to_cmh2o"), self._highest * random.uniform(0.35, 1, shape), points)
        points = np.where(changed & self.named("at_most_cmh2o"), random.uniform(0.2, 0.7, shape), points)
        points = np.where(self.named("taken_as_obstructive"), random.random(shape) < 0.3, points)
        # A breath of middling flatness should be near the threshold, whichever signs the index heeds.
        weights, threshold = self.named(*SIGNS), self.named("threshold")
        total = self.numbers(points)[:, self._free][:, weights].sum(axis=1) * random.uniform(0.35, 0.9, count)
        points[:, threshold] = total[:, None] / NUMBERS["flow_limitation", "threshold"][1]
        for first, second in self._alike.T:
            points[:, second] = np.where(random.random(count) < 0.7, points[:, first], points[:, second])
        return np.clip(points, 0, 1)

    def surprises(self, points: Floats) -> Floats:
        """Return how unusual each number of each of the ``points`` is, in standard deviations."""
        differences = points[:, self._alike[0]] - points[:, self._alike[1]]
        rule = self.numbers(points).view(RECORD)["flow_limitation"]
        score = sum(rule[sign] * value for sign, value in _OPEN_BREATH.items()) - rule["threshold"]
        too_keen = np.maximum(score - _OPEN_SCORE, 0) / _OPEN_SCORE_SPREAD
        return np.hstack([(points - self.default) / self._spreads, differences / 0.15, too_keen])

    def numbers(self, points: Floats) -> Floats:
        """Return the rules' numbers at each of the ``points``."""
        numbers = np.tile(self._low, (len(points), 1))
        along = np.where(self._stretched, np.expm1(_BEND * points) / np.expm1(_BEND), points)
        numbers[:, self._free] += np.clip(along, 0, 1) * self._span[self._free]
        return numbers

    def point(self, numbers: Floats) -> Floats:
        """Undo `numbers`, for one point."""
        along = np.clip((numbers - self._low)[self._free] / self._span[self._free], 0, 1)
        return np.where(self._stretched, np.log1p(along * np.expm1(_BEND)) / _BEND, along)
