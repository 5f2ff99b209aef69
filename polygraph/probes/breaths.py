"""The breaths of the probes: how one is described, and its flow."""

import math
from typing import NamedTuple

import numpy as np

from polygraph.recording import Floats
from polygraph.schedule import RATE_HZ

CALM_VOLUME_L, CALM_TI_S, CALM_TTOT_S = 0.45, 1.6, 4.0
_HEART_HZ = 1.15


class Shape(NamedTuple):
    """An inspiration made by effort alone, from a half sine.

    It is cut off at ``plateau`` of the peak. ``tilt`` above 0 puts its peak late and under 0 early, and ``scoop`` is
    the fraction that is taken out of its middle. The sine is raised to the power ``arch``, so under 1 it is fuller.
    """

    plateau: float = 1.0
    tilt: float = 0.0
    scoop: float = 0.0
    arch: float = 1.0


ROUND = Shape()
LIMITED_SHAPES = {
    "mild": Shape(0.8),
    "moderate": Shape(0.5),
    "severe": Shape(0.3),
    "early_peak": Shape(0.45, tilt=-0.35),
    "late_peak": Shape(0.45, tilt=0.35),
    "scooped": Shape(0.45, scoop=0.35),
}


class Breath(NamedTuple):
    """One cycle of a probe. Its volume is what it would draw through an open airway.

    ``kind``
        ``normal`` or an event type.
    ``limit_lps``
        The most that the airway passes, whatever the mask pressure. At 0 it is shut.
    ``closing_cmh2o``
        The closing pressure of a collapsible airway, which mask pressure opens.
    ``follows_cmh2o``
        Where a stretch of sleep begins: the mask pressure over which its airway is made that much narrower.
    ``isetta``
        1 in the gaps between the events of Isetta's patient, 2 during them, and 0 in any other probe.
    ``recovery``
        How much larger the breath grows, as a fraction, after a complete obstruction.
    ``sine``
        Expiration mirrors inspiration, as in a test of the pressure swing.
    ``ripple_lps``
        The amplitude of the flow that the heartbeat makes.
    """

    ttot_s: float = CALM_TTOT_S
    ti_s: float = CALM_TI_S
    volume_l: float = CALM_VOLUME_L
    shape: Shape = ROUND
    kind: str = "normal"
    limit_lps: float = math.inf
    closing_cmh2o: float = -math.inf
    follows_cmh2o: float = math.nan
    isetta: int = 0
    recovery: float = 0.0
    sine: bool = False
    ripple_lps: float = 0.0

    @property
    def samples(self) -> int:
        return round(self.ttot_s * RATE_HZ)

    def flow_lps(self) -> Floats:
        """Return the flow through an open airway. As much goes out as came in."""
        inspiring = round(self.ti_s * RATE_HZ)
        phase = np.arange(inspiring) / inspiring
        plateau, tilt, scoop, arch = self.shape
        inward = np.minimum(np.sin(np.pi * phase) ** arch, plateau) * (1 + tilt * (2 * phase - 1))
        inward *= 1 - scoop * np.sin(np.pi * phase) ** 4
        phase = np.arange(self.samples - inspiring) / (self.samples - inspiring)
        # A sleeper's expiration peaks early and dies away.
        outward = np.sin(np.pi * phase) if self.sine else np.sin(np.pi * phase) * np.exp(-2.5 * phase)
        flow = self.volume_l * RATE_HZ * np.concatenate([inward / inward.sum(), -outward / outward.sum()])
        beats = round(self.ttot_s * _HEART_HZ) * np.arange(self.samples) / self.samples
        return flow + self.ripple_lps * np.sin(2 * np.pi * beats) if self.ripple_lps else flow
