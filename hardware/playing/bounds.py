"""The quick look that the watch takes at each block of samples."""

import numpy as np
from numba import njit, types
from numpy.typing import NDArray


# With its signature stated it is compiled on import, and never while a real lung waits for a setpoint.
@njit(types.b1(types.Array(types.f4, 2, "A", readonly=True), types.f8, types.f8), cache=True)
def all_between(samples: NDArray[np.float32], low: float, high: float) -> bool:
    """Say whether there are samples, and all lie from ``low`` to ``high``, which NaN does not.

    NumPy's minimum and maximum would take a tenth of a night on the twin.
    """
    for row in range(samples.shape[0]):
        for column in range(samples.shape[1]):
            if not low <= samples[row, column] <= high:
                return False
    return samples.size > 0
