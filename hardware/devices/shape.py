"""Measures of one inspiration's shape. All but the shoulders and the notch follow Johnson & Johnson 2015.

They are written as loops because they are compiled into the functions that call them.
"""

import math

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Flow = NDArray[np.float64]

compiled = register_jitable(error_model="numpy")


@compiled
def mean_flow(flow: Flow) -> float:
    total = 0.0
    for value in flow:
        total += value
    return total / len(flow)


@compiled
def middle_flow(flow: Flow) -> float:
    """The mean flow in the middle half."""
    return mean_flow(flow[len(flow) // 4 : len(flow) - len(flow) // 4])


@compiled
def flatness(flow: Flow) -> float:
    """RMS departure from 1 of the flow over its mean, in the middle half: 0.44 for a half sine, 0 for a square."""
    middle, mean, squares = flow[len(flow) // 4 : len(flow) - len(flow) // 4], mean_flow(flow), 0.0
    for value in middle:
        squares += (value / mean - 1) ** 2
    return math.sqrt(squares / len(middle))


@compiled
def shoulders(flow: Flow) -> float:
    """The third harmonic over the first: 0 for a half sine, a third for a square, and more for an M."""
    first = third = 0.0
    # Each sine follows from the two before it, which is several times quicker than `math.sin`.
    sine, twice_cosine = math.sin(math.pi / 2 / len(flow)), 2 * math.cos(math.pi / len(flow))
    before = -sine
    for value in flow:
        first += value * sine
        third += value * sine * (3 - 4 * sine * sine)
        before, sine = sine, twice_cosine * sine - before
    return third / first


@compiled
def notch(flow: Flow) -> float:
    """The depth of the deepest dip between two peaks, under the lower of them, as a fraction of the highest flow."""
    depth = left = right = 0.0
    first, last = 0, len(flow) - 1
    while first <= last:
        left, right = max(left, flow[first]), max(right, flow[last])
        if left < right:
            depth, first = max(depth, left - flow[first]), first + 1
        else:
            depth, last = max(depth, right - flow[last]), last - 1
    return depth / max(left, right)


@compiled
def roundness(flow: Flow) -> float:
    """Likeness to a half sine of the same volume, from 5 % to 95 %: 1 for the sine itself, about 0.6 for a square."""
    arch = np.empty(len(flow))
    for i in range(len(flow)):
        arch[i] = math.sin(math.pi * (0.05 + 0.9 * i / (len(flow) - 1)))
    mean, arch_mean, gap = mean_flow(flow), mean_flow(arch), 0.0
    for i in range(len(flow)):
        gap += abs(flow[i] / mean - arch[i] / arch_mean)
    return 1 - gap / len(flow)


@compiled
def skew(flow: Flow) -> float:
    """The top 5 % of the flow in the middle third, over that in the first third. An early peak gives under 1."""
    third, top = len(flow) // 3, max(1, round(0.05 * len(flow)))
    return _sum_of_highest(flow[third : len(flow) - third], top) / _sum_of_highest(flow[:third], top)


@compiled
def _sum_of_highest(flow: Flow, count: int) -> float:
    total = 0.0
    for i in range(len(flow)):
        higher = 0
        for j in range(len(flow)):
            higher += flow[j] > flow[i] or (flow[j] == flow[i] and j < i)
        total += flow[i] if higher < count else 0.0
    return total


@compiled
def weighted_peak_flow(flow: Flow) -> float:
    """The mean flow between 20 % and 80 % of the inspired volume."""
    whole, volume, total, count = mean_flow(flow) * len(flow), 0.0, 0.0, 0
    for value in flow:
        if volume + value >= 0.2 * whole and volume < 0.8 * whole:
            total, count = total + value, count + 1
        volume += value
    return total / count


@compiled
def measures(flow: Flow) -> tuple[float, float, float, float, float]:
    """Return the mean flow, middle flow, flatness, shoulders and notch."""
    return mean_flow(flow), middle_flow(flow), flatness(flow), shoulders(flow), notch(flow)


@compiled
def grade(value: float, none: float, full: float) -> float:
    """Return 0 at ``none``, 1 at ``full``, and a straight line between."""
    fraction = (value - none) / (full - none)
    return 0.0 if fraction < 0 else 1.0 if fraction > 1 else fraction
