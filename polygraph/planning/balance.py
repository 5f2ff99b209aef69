"""Making each cycle's inspired and expired volumes equal, as the lung simulator needs.

Nasal pressure is lopsided: a cycle's inspired volume can be several times its expired one. Both ways of balancing keep
the cycle's peak-to-valley amplitude.
"""

import numpy as np

from polygraph.planning.grid import Grid, ratio
from polygraph.recording import Floats

# Flow under this fraction of the amplitude is shifted less and less, so that onsets and pauses stay where they are.
_NEAR_ZERO = 0.1
_MOST_LOPSIDED = 8.0
# Net volume over total volume. From the first value to the second, a cycle counts more and more as exhaled by mouth.
_BY_MOUTH = (0.2, 0.5)


def match_expiration(grid: Grid, flow: Floats, most: float = np.inf) -> Floats:
    """Scale each cycle's expiration to the volume of its inspiration, but by no more than the factor ``most``."""
    inward, outward = np.maximum(flow, 0), np.maximum(-flow, 0)
    return inward - outward * grid.spread(np.minimum(ratio(grid.sum(inward), grid.sum(outward)), most))


def balance_by_gain(grid: Grid, flow: Floats) -> Floats:
    """Scale inspiration and expiration apart, as in the paper."""
    inspired, expired = grid.sum(np.maximum(flow, 0)), grid.sum(np.maximum(-flow, 0))
    # No gain can balance a cycle that hardly leaves one side of zero.
    one_sided = np.maximum(inspired, expired) > _MOST_LOPSIDED * np.minimum(inspired, expired)
    flow = flow - grid.spread(np.where(one_sided, (inspired - expired) / grid.lengths, 0.0))

    balanced = match_expiration(grid, flow)
    return balanced * grid.spread(ratio(grid.amplitude(flow), grid.amplitude(balanced)))


def balance_by_shift(grid: Grid, flow: Floats) -> Floats:
    """Move the cycle up or down, which keeps its shape, but pin its zero crossings."""
    amplitude = grid.amplitude(flow)
    freedom = np.tanh(ratio(np.abs(flow), _NEAR_ZERO * grid.spread(amplitude)))
    # Air that left through the mouth has no expiration to grow, so it goes out in the pause after the inspiration.
    unexhaled = np.clip((ratio(grid.sum(flow), grid.sum(np.abs(flow))) - _BY_MOUTH[0]) / np.ptp(_BY_MOUTH), 0, 1)
    after_peak = grid.position > grid.spread(grid.max(np.where(flow >= grid.spread(grid.max(flow)), grid.position, 0)))
    unpinned = after_peak * grid.spread(unexhaled)
    freedom = np.maximum(freedom, unpinned)
    shifted = flow
    for _ in range(3):
        shifted = shifted - freedom * grid.spread(ratio(grid.sum(shifted), grid.sum(freedom * (shifted != 0))))
        shifted[(shifted * flow <= 0) & (unpinned == 0)] = 0.0
    # A cycle with only one phase has now vanished; it is left to the gain method.
    lost = grid.amplitude(shifted) < amplitude / 2
    balanced = balance_by_gain(grid, np.where(grid.spread(lost), flow, shifted))
    return balanced * grid.spread(ratio(amplitude, grid.amplitude(balanced)))
