"""The mean of the last so many values, as a record that compiled code can keep."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

LONGEST = 300
# Set ``length`` before use. ``values`` is a ring, and ``count`` is the number of values that were ever added.
MEAN = np.dtype([("value", "f8"), ("length", "i8"), ("count", "i8"), ("values", "f8", (LONGEST,))])


def new_mean(length: int) -> Any:
    mean = np.zeros(1, MEAN)[0]
    mean["length"] = length
    return mean


@register_jitable
def oldest(mean: Any) -> float:
    """Return the value that the next one will push out, or 0 while there are fewer than ``length``."""
    return mean["values"][mean["count"] % mean["length"]]


@register_jitable
def add(mean: Any, value: float) -> float:
    """Add a value, and return the new mean."""
    leaving = oldest(mean) if mean["count"] >= mean["length"] else mean["value"]
    mean["values"][mean["count"] % mean["length"]] = value
    mean["count"] += 1
    mean["value"] += (value - leaving) / min(mean["count"], mean["length"])
    return mean["value"]
