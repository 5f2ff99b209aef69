"""What a planning method is given for each cycle, and what it returns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polygraph.planning.grid import Grid
from polygraph.recording import Floats


@dataclass(frozen=True)
class Demand:
    """A night to be played. ``flow_lps`` has a value for each sample and is balanced; the rest, one for each cycle.

    A ``limited`` cycle is to pass its flow through a narrowed tube, and a ``closed`` one none. ``effort_lps`` is the
    peak-to-valley that either would have through an open tube. ``most_gain`` is the largest factor by which a cycle
    may still be enlarged. ``closed_cmh2o`` is the chamber pressure of an apnea.
    """

    grid: Grid
    flow_lps: Floats
    ti_s: Floats
    effort_lps: Floats
    most_gain: Floats
    limited: NDArray[np.bool_]
    closed: NDArray[np.bool_]
    closed_cmh2o: float


class RigInputs(NamedTuple):
    """The rig's two inputs, and the flow expected of them at the planning pressure."""

    pmus_cmh2o: Floats
    pch_cmh2o: Floats
    flow_lps: Floats
