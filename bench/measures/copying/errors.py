"""How far the pressure that rules set lies from the logged one.

The rules run over the whole of a stretch from their own counts, timers and holds. A pull towards the logged pressure
wears each error off, as a patient's response would. Without it, one missed step would outweigh every rule that acts
after it. The errors are then taken twice. As they are, they show each step and each slope. As they would be under a
much slower pull, they show whether the steps and the falls balance.
"""

from collections.abc import Sequence

import numpy as np
from numba import njit
from numpy.typing import NDArray

from bench.measures.copying.stretches import STEP_S, Stretch
from hardware.devices.copy import law
from hardware.devices.copy.memory import new_memory
from hardware.devices.copy.rules import Baseline, Rules
from polygraph.recording import Floats

PULL_S, _SLOW_PULL_S = 160.0, 1200.0
# Beyond these, an error counts in proportion and not by its square: a device may have rules that the family lacks.
_QUICK_CMH2O, _SLOW_CMH2O = 0.1, 0.7
_SLOW_WEIGHT, _SLOW_STEPS = 0.4, 6
# The processor takes this many trials in the time of one.
_AT_ONCE = 8


class Errors:
    """A stretch's errors, with a weight and a scale for each. No pressure is read in a step whose weight is 0."""

    def __init__(self, stretch: Stretch, weights: Floats, clock: law.Clock, baselines: Sequence[Baseline]) -> None:
        self.clock, self._breaths, self._dips = clock, stretch.breaths, [stretch.dips(each) for each in baselines]
        fitted = weights > 0
        # After a gap in what may be fitted, the rules go on from the logged pressure.
        resumes = fitted & ~np.append(True, fitted[:-1])
        self._logged = np.where(fitted, stretch.set_cmh2o, stretch.set_cmh2o[fitted][0]).astype(np.float32)
        self._pulls = np.where(resumes, 1.0, fitted * STEP_S / PULL_S).astype(np.float32)
        self._counted = (fitted & ~resumes).astype(np.float32)
        slow = _SLOW_WEIGHT * np.bincount(np.arange(len(weights)) // _SLOW_STEPS, weights)
        self.weights = np.append(weights, slow).astype(np.float32)
        self.scales = np.repeat([_QUICK_CMH2O, _SLOW_CMH2O], [len(weights), len(slow)]).astype(np.float32)

    def of(self, numbers: Floats, baselines: tuple[int, int]) -> Floats:
        """Return a column for each row of ``numbers``, and perhaps a few more."""
        padded = numbers[np.minimum(np.arange(-(-len(numbers) // _AT_ONCE) * _AT_ONCE), len(numbers) - 1)]
        findings = self._breaths, self._dips[baselines[0]], self._dips[baselines[1]]
        pressures = _run(padded, self.clock, findings, self._logged, self._pulls)
        return _quick_and_slow(pressures, self._logged, self._counted)


def free_run(rules: Rules, stretch: Stretch) -> Floats:
    """Return the pressure that the rules set on a stretch's flow, with no pull."""
    clock = law.Clock(STEP_S, rules.decisions.every_s, rules.decisions.first_at_s)
    findings = stretch.breaths, stretch.dips(rules.obstructive_apnea.baseline), stretch.dips(rules.hypopnea.baseline)
    logged = stretch.set_cmh2o.astype(np.float32)
    return _run(rules.numbers()[None], clock, findings, logged, np.zeros_like(logged))[:, 0].astype(float)


def _run(numbers: Floats, clock: law.Clock, findings: tuple[NDArray, ...], logged: NDArray, pulls: NDArray) -> NDArray:
    pressures = np.empty((len(logged), len(numbers)), np.float32)
    law.run(*new_memory(numbers), law.new_tallies(), clock, *findings, logged, pulls, pressures)
    return pressures


@njit(cache=True, fastmath=True)
def _quick_and_slow(pressures: NDArray, logged: NDArray, counted: NDArray) -> NDArray:
    (steps, trials), pull, slow_pull = pressures.shape, np.float32(STEP_S / PULL_S), np.float32(STEP_S / _SLOW_PULL_S)
    errors = np.zeros((steps + 1 + (steps - 1) // _SLOW_STEPS, trials), np.float32)
    pulled = np.zeros((1, trials), np.float32)
    for step in range(steps):
        row, wanted, counts = steps + step // _SLOW_STEPS, logged[step], counted[step]
        for i in range(trials):
            errors[step, i] = error = counts * (pressures[step, i] - wanted)
            pulled[0, i] = counts * (pulled[0, i] - slow_pull * pulled[0, i] + (pull - slow_pull) * error)
        for i in range(trials):
            errors[row, i] += (errors[step, i] + pulled[0, i]) / np.float32(_SLOW_STEPS)
    return errors


@njit(cache=True, fastmath=True)
def add_up(errors: NDArray, scales: NDArray, weights: NDArray, sums: NDArray) -> None:
    """Add to ``sums`` the weighted size of each column of ``errors``."""
    for row in range(len(errors)):
        scale, weight = scales[row], weights[row]
        for i in range(len(sums)):
            sums[i] += weight * (np.sqrt(errors[row, i] * errors[row, i] + scale * scale) - scale)
