"""Single-precision arithmetic without branches, which the processor does for eight trials in one instruction.

A plain number such as ``1.0`` would make a whole expression double-precision and twice as slow. So a loop over the
trials uses these functions, and numbers that have been through `single`.
"""

from typing import Any

import numpy as np
from numba import njit
from numba.extending import register_jitable

single: Any = np.float32
ZERO, HALF, ONE, TINY = map(single, (0, 0.5, 1, 1e-6))
_SQUARINGS, _LARGEST_SCORE, _ROOT = 6, single(8), single(1 / 2**6)

OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": True}
compiled = register_jitable(**OPTIONS)
_NO_WRAPPERS: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
inlined = njit(forceinline=True, **_NO_WRAPPERS, **OPTIONS)


@inlined
def positive(value: float) -> float:
    return max(value, ZERO)


@inlined
def fraction(value: float) -> float:
    return min(max(value, ZERO), ONE)


@inlined
def mix(first: float, second: float, part_of_second: float) -> float:
    return first + part_of_second * (second - first)


@inlined
def unless(first: float, second: float) -> float:
    """Return 0 where both fractions are 1, and 1 where either is 0."""
    return ONE - first * second


@inlined
def raised(value: float, to: float, part: float) -> float:
    """Return the value after a ``part`` of the way up ``to`` another, if that is higher."""
    return value + part * positive(to - value)


@inlined
def logistic(score: float) -> float:
    small = -min(max(score, -_LARGEST_SCORE), _LARGEST_SCORE) * _ROOT
    exponential = ONE + small * (ONE + small * HALF)
    for _ in range(_SQUARINGS):
        exponential *= exponential
    return ONE / (ONE + exponential)
