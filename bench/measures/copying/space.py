"""The rules as a point in a unit cube, which is what the optimiser moves."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import NDArray

from bench.measures.copying.stretches import Stretch
from hardware.devices.copy.breaths import SIGNS
from hardware.devices.copy.rules import HIGHEST_CMH2O, LARGEST_WEIGHT, NUMBERS, Rules
from hardware.devices.sensing import SNORE_CMH2O
from polygraph.recording import Floats

Key = tuple[str, str]
Axes = NDArray[np.bool_]

USUAL_MAX_CMH2O = 20.0
# Half as much again as the largest published step for a breath.
_LARGEST_BREATH_STEP_CMH2O = 1.5
_MOST_EVENTS = 6.0
# A copy's own sensor shows this much vibration in a silent breath, which the log does not.
_SENSOR_NOISE_CMH2O = 0.018
# A ramp is looked for only if the log is not this level at its start, and a maximum only if it is at its highest.
_LEVEL_STEPS, _LEVEL_CMH2O = 8, 0.1
# Steps, times and rates span decades, so their axes are stretched at the low end.
_STRETCHED = ("_cmh2o", "_s", "_per_min", "count", "sharpness")
_NEVER_STRETCHED = ("up_to_cmh2o", "min_cmh2o", "max_cmh2o", "for_s", "or_up_by_cmh2o", "obstructive_under_cmh2o")
_BEND = 4.0

# In the cube, flow limitation is a mix of the signs. Its threshold is in standard deviations of that mix over the
# runs' breaths, and its sharpness is the score for each standard deviation. A change of mix then moves neither.
LIMITATION = "flow_limitation"
FLATNESS = ("flat", "square", "plateau", "level")
_THRESHOLD, _SHARPNESS = (LIMITATION, "threshold"), (LIMITATION, "sharpness")
_MIX = {**{(LIMITATION, sign): (0.0, 1.0) for sign in SIGNS}, _THRESHOLD: (-1.0, 4.0), _SHARPNESS: (1.5, 18.0)}
_DEFAULTS = {
    **dict(zip(NUMBERS, Rules().numbers().tolist(), strict=True)),
    **{(LIMITATION, sign): 1 / len(FLATNESS) for sign in FLATNESS},
    **{("obstructive_apnea", "step_cmh2o"): 0.8, _THRESHOLD: 1.0, _SHARPNESS: 8.0, ("limits", "min_cmh2o"): 0.0},
}


class Space:
    """``default`` is the point of rules that answer apneas alone. What the log shows directly is fixed, and is no axis.

    ``logged`` and ``breaths`` are the pressures and the breaths of the ``stretches`` that may be fitted.
    ``reached`` is where the highest of those pressures lies on the axis of a step's limit.
    """

    def __init__(self, stretches: Sequence[Stretch], logged: Floats, breaths: NDArray) -> None:
        ranges = _ranges(stretches, logged, breaths)
        self.keys = list(ranges)
        self._low, high = np.array(list(ranges.values())).T
        self._free = np.flatnonzero(high - self._low > 1e-6)
        self.spans, self.axes = (high - self._low)[self._free], [self.keys[at] for at in self._free]
        self._stretched = np.array([n.endswith(_STRETCHED) and n not in _NEVER_STRETCHED for _, n in self.axes])
        self._mix, self._threshold = [self.keys.index((LIMITATION, s)) for s in SIGNS], self.keys.index(_THRESHOLD)
        self._rates = [self.keys.index(("fall", name)) for name in ("cmh2o_per_min", "later_cmh2o_per_min")]
        signs = structured_to_unstructured(breaths[list(SIGNS)]) if len(breaths) > 1 else np.zeros((2, len(SIGNS)))
        self._mean, self._covariance = signs.mean(axis=0), np.cov(signs.T) + 1e-3 * np.eye(len(SIGNS))
        self.default = self.point({})
        lowest, highest = ranges["hypopnea", "up_to_cmh2o"]
        self.reached = (logged.max() - lowest) / (highest - lowest)

    def named(self, *names: str | Key) -> Axes:
        """Say which axes have one of these names or keys, or lie in a section that has."""
        return np.array([key in names or key[0] in names or key[1] in names for key in self.axes])

    def numbers(self, points: Floats) -> Floats:
        """Return the rules' numbers at each of the ``points``."""
        numbers = np.tile(self._low, (len(points), 1))
        along = np.where(self._stretched, np.expm1(_BEND * points) / np.expm1(_BEND), points)
        numbers[:, self._free] += along * self.spans
        # A fall that slows down is the floor's to explain.
        numbers[:, self._rates[1]] = numbers[:, self._rates].max(axis=1)
        mix, sharpness = numbers[:, self._mix] + 1e-9, numbers[:, -1]
        weights = mix * (sharpness / np.sqrt((mix @ self._covariance * mix).sum(axis=1)))[:, None]
        numbers[:, self._mix] = np.minimum(weights, LARGEST_WEIGHT)
        threshold = weights @ self._mean + sharpness * numbers[:, self._threshold]
        numbers[:, self._threshold] = np.minimum(np.maximum(threshold, 0), LARGEST_WEIGHT)
        return numbers[:, :-1]

    def point(self, given: dict[Key, float]) -> Floats:
        """Return the point with the ``given`` numbers, and the defaults for the rest."""
        known = _DEFAULTS | given
        along = np.clip((np.array([known[key] for key in self.axes]) - self._low[self._free]) / self.spans, 0, 1)
        return np.where(self._stretched, np.log1p(along * np.expm1(_BEND)) / _BEND, along)

    def scaled(self, points: Floats, axes: Axes, factors: Floats) -> Floats:
        """Multiply each point's numbers by its factor, on stretched ``axes`` that begin at 0."""
        return np.where(axes, np.minimum(np.log1p(np.expm1(_BEND * points) * factors[:, None]) / _BEND, 1), points)


def _ranges(stretches: Sequence[Stretch], logged: Floats, breaths: NDArray) -> dict[Key, tuple[float, float]]:
    """Return the range of each number, as far as the log leaves it open."""
    lowest, highest = np.clip([np.percentile(logged, 0.3), logged.max()], 0, HIGHEST_CMH2O)
    top = max(highest, USUAL_MAX_CMH2O)
    reliefs = [stretch.relief_cmh2o for stretch in stretches if np.isfinite(stretch.relief_cmh2o)]
    start, relief = np.clip(logged[0], 0, top), min(np.median(reliefs or [0.0]), 6.0)
    ranges = NUMBERS | _MIX | {key: (4.0, top) for key in NUMBERS if key[1] == "up_to_cmh2o"}
    ranges["limits", "start_cmh2o"], ranges["limits", "relief_cmh2o"] = (start, start), (relief, relief)
    if np.ptp(logged[1:_LEVEL_STEPS]) > _LEVEL_CMH2O:
        ranges["limits", "min_cmh2o"] = (lowest, max(lowest, np.percentile(logged, 25)))
    else:
        ranges["limits", "min_cmh2o"], ranges["limits", "ramp_s"] = (lowest, lowest), (0.0, 0.0)
    stayed = (logged > highest - _LEVEL_CMH2O).sum() >= _LEVEL_STEPS
    ranges["limits", "max_cmh2o"] = (
        max(highest - _LEVEL_CMH2O, ranges["limits", "min_cmh2o"][1]) if stayed else top,
        top,
    )
    ranges[LIMITATION, "step_cmh2o"] = ranges["snoring", "step_cmh2o"] = (0.0, _LARGEST_BREATH_STEP_CMH2O)
    ranges["obstructive_apnea", "count"] = ranges["hypopnea", "count"] = (1.0, _MOST_EVENTS)
    ranges[LIMITATION, "index_up_to"], ranges["central_apnea", "obstructive_under_cmh2o"] = (1.0, 1.0), (3.0, 14.0)
    ranges["hypopnea", "flow_under"] = (0.38, NUMBERS["hypopnea", "flow_under"][1])
    # No device measures an event quite as a copy does, so a sharper threshold would only fit this night's chances.
    ranges["hypopnea", "flow_margin"], ranges["obstructive_apnea", "flow_margin"] = (0.04, 0.3), (0.03, 0.2)
    # A threshold that only the loudest few snores pass would be a guess, and a patient may snore louder all night.
    snores = breaths["snore_cmh2o"][breaths["snore_cmh2o"] > SNORE_CMH2O]
    loud = np.percentile(snores, 70) if len(snores) else SNORE_CMH2O
    ranges["snoring", "from_cmh2o"] = (_SENSOR_NOISE_CMH2O, min(float(loud), NUMBERS["snoring", "from_cmh2o"][1]))
    return ranges
