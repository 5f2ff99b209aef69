"""What the auto-adjusting models make of their outlet's flow and pressure: seconds and breaths."""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from hardware.devices.front_end import FRAME_HZ, hear, inspiration_of, new_memory

# What `hear` returns: a row for each `Second`, a row for each inspiration, and the patient's flow at 20 Hz.
Measured = tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]

# In L/s per cmH2O of oscillation. Assumed: an open adult airway and lung take about 0.06, and a closed one none.
OPEN_IN_PHASE = 0.03
# On real cards the flow lags by a quarter period or more, and apneas that the device called central lie above this.
OPEN_IN_ANY_PHASE = 0.09
# Assumed.
SNORE_CMH2O = 0.025
# The first breath counts as one after a pause.
ONSET_BEFORE_START_S = -10.0


class Breath(NamedTuple):
    """One inspiration, known as soon as it ends. ``period_s`` runs from the onset before.

    ``snore_cmh2o`` is the RMS vibration of the pressure. ``settled`` is false where a change of leak may
    have made the shape.
    """

    onset_s: float
    period_s: float
    flow_lps: NDArray[np.float64]
    snore_cmh2o: float
    settled: bool

    @property
    def ti_s(self) -> float:
        return len(self.flow_lps) / FRAME_HZ


class Second(NamedTuple):
    """The patient's flow in the second that ends at ``time_s``."""

    time_s: float
    volume_l: float
    mean_square: float
    # Over the model's window. The RMS is taken about the window's own mean.
    rms_lps: float
    swing_lps: float
    # How long breathing has paused, and the length of a pause that ended in this second.
    still_s: float
    ended_pause_s: float
    # Without and with the vent.
    leak_lpm: float
    total_leak_lpm: float
    # An oscillation's flow beyond the vent's and the leak's, in phase with its pressure and a quarter period behind,
    # each times that pressure; and that pressure squared.
    echo_flow: float
    echo_lag: float
    echo_pressure: float


@register_jitable
def airway_is_open(in_phase: float, lagging: float, power: float) -> bool:
    """Judge by the sums of the ``echo_`` fields over a forced oscillation. Flow that leads only fills the mask."""
    return in_phase > OPEN_IN_PHASE * power or math.hypot(in_phase, max(lagging, 0.0)) > OPEN_IN_ANY_PHASE * power


class BreathFinder:
    """Takes the vent and leak out of the flow, and lists its breaths. For callers that are not compiled."""

    def __init__(self) -> None:
        self._memory = new_memory(window_s=1)
        self._last_onset_s = ONSET_BEFORE_START_S

    def take(self, time_s: float, flow_lps: NDArray[np.float64], pressure_cmh2o: NDArray[np.float64]) -> list[Breath]:
        """Take the samples of the whole seconds that end at ``time_s``, and return the inspirations that ended."""
        _, inspirations, frames = hear(*self._memory, flow_lps, pressure_cmh2o, time_s, 0.0)
        breaths = []
        for row in inspirations.tolist():
            onset_s, flow, snore_cmh2o, settled = inspiration_of(row, frames, time_s)
            breaths.append(Breath(onset_s, onset_s - self._last_onset_s, flow, snore_cmh2o, settled))
            self._last_onset_s = onset_s
        return breaths
