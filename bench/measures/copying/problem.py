"""What a fit minimises: how far the rules' pressure lies from the logged one, and how unusual the rules are.

The rules run over the whole of each stretch from their own counts, timers and holds. A patient's breathing answers the
pressure, and so wears a device's errors off, which logged breathing cannot do. A slow pull towards the logged pressure
stands in for that. Without it, one missed step would outweigh every rule that acts after it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.special import expit

from bench.measures.copying.space import Space
from bench.measures.copying.stretches import STEP_S, Stretch
from hardware.devices.copy import law
from hardware.devices.copy.findings import BREATH, SIGNS
from hardware.devices.copy.rules import RECORD, Baseline, Rules
from polygraph.recording import Floats

Evidence = Sequence[tuple[Stretch, NDArray[np.bool_]]]

BASELINES = [
    Baseline.model_validate({"size": size, "of": of, "over_s": over_s})
    for size in ("rms", "peak_to_peak")
    for of, over_s in (
        ("breathing_between_events", 180),
        ("breathing_between_events", 60),
        ("largest_breaths", 120),
        ("all_breathing", 120),
        ("all_breathing", 300),
    )
]
PULL_S = 150.0
# Beyond this, an error counts in proportion and not by its square: a device may have rules that the family lacks.
_LARGE_CMH2O = 0.6
# Neighbouring errors are alike, so it takes this many times their RMS to weigh as one standard deviation of a rule.
_ERRORS_PER_SURPRISE = 6.0
# Beyond this a surprise, too, counts in proportion, which favours a few clear rules over many faint ones.
_LARGE_SURPRISE = 0.25
_LEAST_RMS_CMH2O = 0.03
# Wide enough to step over the corners of the rules' ramps.
_DIFFERENCE = 0.01


class Candidate(NamedTuple):
    """Rules as a point of the `Space` and a place in `BASELINES`."""

    cost: float
    point: Floats
    baseline: int


class Problem:
    """``evidence`` pairs each stretch with the steps of it that may be fitted. The others' pressures are never read."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = [(stretch, fitted) for stretch, fitted in evidence if fitted.any()]
        self._findings = [[stretch.findings(baseline) for stretch, _ in self._evidence] for baseline in BASELINES]
        found = np.concatenate(
            [
                findings[fitted.take((findings["time_s"] // STEP_S).astype(int), mode="clip")]
                for (_, fitted), findings in zip(self._evidence, self._findings[0], strict=True)
            ]
        )
        self._breaths = found[found["type"] == BREATH]
        self.space = Space(evidence, self._breaths)
        self._surprise_cmh2o = 0.1 * _ERRORS_PER_SURPRISE

    def rules(self, candidate: Candidate) -> Rules:
        """Return a candidate's rules. No breath will count as more limited than the most limited one in the runs."""
        rules = Rules.of_numbers(self.space.numbers(candidate.point[None])[0], BASELINES[candidate.baseline])
        rule = rules.flow_limitation
        scores = sum(getattr(rule, sign) * self._breaths[sign] for sign in SIGNS) - rule.threshold
        highest = float(expit(np.max(scores, initial=-np.inf)))
        return rules.model_copy(update={"flow_limitation": rule.model_copy(update={"index_up_to": highest})})

    def weigh_by(self, best: Candidate) -> None:
        """Trust the runs the more, the better that the rules explain them. Costs from before no longer compare."""
        errors = self._errors(best.point[None], best.baseline, PULL_S)
        self._surprise_cmh2o = _ERRORS_PER_SURPRISE * max(float(np.sqrt(np.mean(errors**2))), _LEAST_RMS_CMH2O)

    def costs(self, points: Floats, baseline: int, pull_s: float = PULL_S) -> Floats:
        return (self._residuals(points, baseline, pull_s) ** 2).sum(axis=1) / 2

    def descend(
        self, point: Floats, baseline: int, steps: int, moved: NDArray[np.bool_], pull_s: float = PULL_S
    ) -> Candidate:
        """Return the best rules near ``point``, along the axes that may be ``moved``."""
        axes = np.flatnonzero(moved)

        def placed(values: Floats) -> Floats:
            points = np.tile(point, (len(values), 1))
            points[:, axes] = values
            return points

        def residuals(values: Floats) -> Floats:
            return self._residuals(placed(values[None]), baseline, pull_s)[0]

        def slopes(values: Floats) -> Floats:
            shifts = np.where(values > 1 - _DIFFERENCE, -_DIFFERENCE, _DIFFERENCE)
            rows = self._residuals(placed(np.vstack([values, values + np.diag(shifts)])), baseline, pull_s)
            return (rows[1:] - rows[0]).T / shifts

        start = np.clip(point[axes], 0.002, 0.998)
        found = least_squares(residuals, start, slopes, bounds=(0, 1), max_nfev=steps, ftol=3e-3)
        return Candidate(float(found.cost), placed(found.x[None])[0], baseline)

    def _residuals(self, points: Floats, baseline: int, pull_s: float) -> Floats:
        surprises = self._surprise_cmh2o * _softened(self.space.surprises(points), _LARGE_SURPRISE)
        return np.hstack([self._errors(points, baseline, pull_s), surprises])

    def _errors(self, points: Floats, baseline: int, pull_s: float) -> Floats:
        rules, errors = self.space.numbers(points).view(RECORD)[:, 0], []
        for (stretch, fitted), findings in zip(self._evidence, self._findings[baseline], strict=True):
            # After a gap in what may be fitted, the rules go on from the logged pressure.
            resumes = fitted & ~np.append(True, fitted[:-1])
            pulls = np.where(resumes, 1.0, fitted * STEP_S / pull_s)
            errors.append((_run(rules, stretch, findings, pulls) - stretch.set_cmh2o)[:, fitted & ~resumes])
        return _softened(np.hstack(errors), _LARGE_CMH2O)


def free_run(rules: Rules, stretch: Stretch) -> Floats:
    """Return the pressure that the rules set on a stretch's flow, with no pull."""
    pulls = np.zeros(len(stretch.set_cmh2o))
    return _run(rules.numbers().view(RECORD), stretch, stretch.findings(rules.baseline), pulls)[0]


def _run(rules: NDArray, stretch: Stretch, findings: NDArray, pulls: Floats) -> Floats:
    states = law.new_state(stretch.start_cmh2o).repeat(len(rules))
    return law.run_beside(rules, states, findings, stretch.times_s, stretch.set_cmh2o, pulls)


def _softened(values: Floats, scale: float) -> Floats:
    """Return values whose squares grow only in proportion beyond ``scale``."""
    return values * np.sqrt(2 / (1 + np.sqrt(1 + (values / scale) ** 2)))
