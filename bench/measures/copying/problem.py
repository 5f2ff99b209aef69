"""What a fit minimises: how far the rules' pressure lies from the logged one, and how unusual the rules are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from bench.measures.copying.errors import Errors, add_up
from bench.measures.copying.prior import Prior
from bench.measures.copying.space import Space
from bench.measures.copying.stretches import STEP_S, Stretch
from bench.measures.copying.timing import decision_times, staircase
from hardware.devices.copy.breaths import SIGNS
from hardware.devices.copy.dips import SIZES
from hardware.devices.copy.law import Clock
from hardware.devices.copy.rules import Baseline, Rules
from polygraph.recording import Floats

# Each stretch, with the weight of each of its steps.
Evidence = Sequence[tuple[Stretch, Floats]]
# The places in `BASELINES` for apneas and for hypopneas.
Baselines = tuple[int, int]

BASELINES = [
    Baseline.model_validate({"size": size, "of": of, "over_s": over_s})
    for size in SIZES
    for of, over_s in (
        ("breathing_between_events", 180),
        ("breathing_between_events", 60),
        ("largest_breaths", 180),
        ("all_breathing", 120),
        ("all_breathing", 300),
    )
]
# The cost is in units of log probability, as if an hour held this many independent errors of an unknown size.
ERRORS_PER_H, _FEWEST_HOURS, _LEAST_ERROR_CMH2O = 14.0, 2.0, 0.005
# What it costs for apneas and hypopneas to be measured in different ways.
_TWO_BASELINES = 1.5
# The summed squares of the errors from about one small step.
_DIFFERENT = 0.5
_DIFFERENCE = 0.008


class Candidate(NamedTuple):
    cost: float
    point: Floats
    baselines: Baselines


class Problem:
    """``stairs`` is the size and the period of the steps in which the log falls, if it does."""

    def __init__(self, evidence: Evidence) -> None:
        evidence = [(stretch, weights) for stretch, weights in evidence if weights.any()]
        logs = [np.where(weights > 0, stretch.set_cmh2o, np.nan) for stretch, weights in evidence]
        (every_s, firsts_s), self.stairs = decision_times(logs), staircase(logs)
        self._parts = [
            Errors(stretch, weights, Clock(STEP_S, every_s, first_s), BASELINES)
            for (stretch, weights), first_s in zip(evidence, firsts_s, strict=True)
        ]
        self._breaths = np.concatenate(
            [s.breaths[w.take((s.breaths["time_s"] // STEP_S).astype(int), mode="clip") > 0] for s, w in evidence]
        )
        logged = np.concatenate(logs)
        self.space = Space([stretch for stretch, _ in evidence], logged[np.isfinite(logged)], self._breaths)
        self.prior = Prior(self.space)
        steps = sum(weights.sum() for _, weights in evidence)
        self._independent = ERRORS_PER_H * max(steps * STEP_S / 3600, _FEWEST_HOURS)
        self._scales = np.concatenate([part.scales for part in self._parts])
        self._weights = np.concatenate([part.weights for part in self._parts]) / np.float32(steps * _LEAST_ERROR_CMH2O)

    def rules(self, candidate: Candidate) -> Rules:
        """Return a candidate's rules. No breath will count as more limited than the most limited one in the runs."""
        sections = Rules().with_numbers(self.space.numbers(candidate.point[None])[0]).model_dump()
        rule, clock = sections["flow_limitation"], self._parts[0].clock
        scores = sum(rule[sign] * self._breaths[sign] for sign in SIGNS) - rule["threshold"]
        rule["index_up_to"] = float(expit(np.max(scores, initial=-np.inf)))
        sections["decisions"] = {"every_s": clock.every_s, "first_at_s": clock.first_at_s}
        for name, baseline in zip(("obstructive_apnea", "hypopnea"), candidate.baselines, strict=True):
            sections[name]["baseline"] = BASELINES[baseline]
        return Rules.model_validate(sections)

    def cost(self, point: Floats, baselines: Baselines) -> float:
        return float(self._costs(*self._errors(point[None], baselines), baselines)[0])

    def compared(self, point: Floats, draws: Floats, baselines: Baselines) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the costs of the ``draws``, and whether each gives another pressure than the ``point`` does."""
        errors, surprises = self._errors(np.vstack([draws, point]), baselines)
        changes = errors[:, : len(draws)] - errors[:, len(draws), None]
        return self._costs(errors, surprises, baselines)[:-1], np.einsum("ij,ij->j", changes, changes) > _DIFFERENT

    def best_sizes(self, without: Floats, draws: Floats, baselines: Baselines) -> tuple[Floats, Floats]:
        """Return the factor by which each draw's step is best multiplied, and about what the draw would then cost.

        ``without`` is the point that has no such step.
        """
        errors, surprises = self._errors(np.vstack([without, draws]), baselines)
        effects = errors[:, 1 : len(surprises)] - errors[:, :1]
        weighed = effects * self._weights[:, None]
        factors = np.clip(-(errors[:, 0] @ weighed) / (np.einsum("ij,ij->j", weighed, effects) + 1e-9), 0.05, 6)
        return factors, self._costs(errors[:, :1] + effects * factors, surprises[1:], baselines)

    def slope_and_curvature(self, point: Floats, baselines: Baselines, axes: NDArray) -> tuple[Floats, Floats]:
        """Return the cost's gradient and its Gauss-Newton Hessian along these ``axes``."""
        # The cost has corners, so a side and a width that differ from point to point get a descent past more of them.
        shifts = _DIFFERENCE * np.random.default_rng(int(1e6 * point.sum())).choice([-2, -1, 1, 2], len(axes))
        shifts = np.where(np.abs(point[axes] + shifts - 0.5) > 0.5, -shifts, shifts)
        points = np.tile(point, (len(axes) + 1, 1))
        points[np.arange(len(axes)), axes] += shifts
        errors, surprises = self._errors(points, baselines)
        sizes = np.hypot(errors[:, len(axes)], self._scales)
        by_error = self._independent * self._weights / sizes / (1 + self._weights @ (sizes - self._scales))
        by_surprise = 2 * self.prior.costs / (1 + surprises[-1] ** 2)
        weighed = np.vstack([errors[:, : len(points)], surprises.T], dtype=np.float32)
        weighed *= np.sqrt(np.append(by_error, by_surprise), dtype=np.float32)[:, None]
        changes = weighed[:, :-1] - weighed[:, -1:]
        return weighed[:, -1] @ changes / shifts, changes.T @ changes / np.outer(shifts, shifts)

    def _costs(self, errors: Floats, surprises: Floats, baselines: Baselines) -> Floats:
        sums = np.zeros(errors.shape[1], np.float32)
        add_up(errors, self._scales, self._weights, sums)
        unusual = np.log1p(surprises**2) @ self.prior.costs + _TWO_BASELINES * (baselines[0] != baselines[1])
        return self._independent * np.log1p(sums[: len(surprises)], dtype=float) + unusual

    def _errors(self, points: Floats, baselines: Baselines) -> tuple[Floats, Floats]:
        """Return a column of errors and a row of surprises for each of the ``points``."""
        numbers = self.space.numbers(points)
        errors = [part.of(numbers, baselines) for part in self._parts]
        return errors[0] if len(errors) == 1 else np.vstack(errors), self.prior.surprises(points, numbers)
