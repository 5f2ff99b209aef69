"""Runs of breaths: quiet breathing, and each type of event with its lead-in and its recovery."""

import math
from dataclasses import dataclass

import numpy as np

from bench.files.scenario import Night, Phase

# Scatter of cycle time and of size from breath to breath, as standard deviations of the logarithm, and mean cycle time.
_STAGES = {"nrem": (0.11, 0.13, 1.0), "rem": (0.18, 0.19, 0.93), "awake": (0.24, 0.25, 0.9)}


@dataclass
class Cycle:
    """One breath, one attempt against a closed airway or, with no ``drive``, one pause.

    ``size`` is the flow's peak-to-valley, and ``drive`` what it would be through an open airway, both over a quiet
    breath's. ``limitation`` is how far inspiration is flattened, ``snore`` how loud it is, from 0 to about 1.
    ``paradox`` is 1 where the chest is drawn in by an obstructed effort, and 0 where it merely moves less.
    """

    ttot_s: float
    size: float
    drive: float
    limitation: float = 0.0
    snore: float = 0.0
    paradox: float = 0.0
    kind: str = "normal"
    quiet: bool = False
    arousal: bool = False
    moving: bool = False
    stage: str = "nrem"
    position: str | None = None


def seconds(cycles: list[Cycle]) -> float:
    return sum(cycle.ttot_s for cycle in cycles)


class Sleeper:
    """Draws the breaths of one phase. Each breath remembers the one before it."""

    def __init__(self, night: Night, phase: Phase, rng: np.random.Generator) -> None:
        time_scatter, size_scatter, pace = _STAGES[phase.stage]
        self._phase, self._rng = phase, rng
        self._ttot_s = pace * 60 / night.rate_per_min
        self._time_scatter, self._size_scatter = night.variability * time_scatter, night.variability * size_scatter
        self._time, self._size = rng.standard_normal(2).tolist()

    def breath(self, size: float = 1.0, pace: float = 1.0) -> Cycle:
        """Return an open breath near ``size``, lasting near ``pace`` times the usual."""
        # Heavy tails: real breathing has more odd breaths than a Gaussian would give.
        self._time = 0.45 * self._time + 0.73 * min(max(self._rng.standard_t(6), -4), 4)
        self._size = 0.45 * self._size + 0.73 * min(max(self._rng.standard_t(6), -4), 4)
        longer, larger = math.exp(self._time_scatter * self._time), math.exp(self._size_scatter * self._size)
        return Cycle(max(1.3, self._ttot_s * pace * longer), size * larger, size * larger)

    def quiet(self, duration_s: float) -> list[Cycle]:
        """Return as many quiet breaths as fit."""
        cycles = []
        while (cycle := self.breath()).ttot_s <= duration_s:
            duration_s -= cycle.ttot_s
            cycle.quiet = True
            cycles.append(cycle)
        if self._phase.pattern == "cheyne_stokes":
            for cycle, swell in zip(cycles, np.sin(np.linspace(0, np.pi, len(cycles) + 2)[1:-1]), strict=True):
                cycle.size = cycle.drive = cycle.size * (0.85 + 0.8 * swell)
        return cycles

    def event(self, event_type: str) -> list[Cycle]:
        """Return an apnea or hypopnea, with the breaths that lead to it and recover from it."""
        shortest, longest = self._phase.event_duration_s
        duration_s = shortest + (longest - shortest) * self._rng.beta(1.3, 2.2)
        if event_type == "central_apnea":
            body = [Cycle(duration_s, 0.0, 0.0)]
        elif event_type == "mixed_apnea":
            pause_s = max(6.0, duration_s * self._rng.uniform(0.35, 0.6))
            body = [Cycle(pause_s, 0.0, 0.0), *self._attempts(max(duration_s - pause_s, 1.5 * self._ttot_s))]
        elif event_type == "obstructive_apnea":
            body = self._attempts(duration_s)
        else:
            body = self._shallow(duration_s, obstructed=event_type == "obstructive_hypopnea")
        for cycle in body:
            cycle.kind = event_type
        if self._phase.pattern == "cheyne_stokes":
            return [self.breath(0.8), self.breath(0.55), *body, self.breath(0.55), self.breath(0.8)]
        obstructed = not event_type.startswith("central")
        return [
            self._lead_in(event_type.startswith("obstructive")),
            *body,
            *self._recovery(obstructed, "hypopnea" in event_type),
        ]

    def dip(self) -> list[Cycle]:
        """Return a few smaller breaths that cost no oxygen, and so are no event."""
        size = self._rng.uniform(0.6, 0.85)
        return [*(self.breath(size) for _ in range(self._rng.integers(2, 6))), self.breath(1.15)]

    def sigh(self) -> list[Cycle]:
        """Return a deep breath and the pause after it, too short for an apnea."""
        pause = Cycle(self._rng.uniform(0.5, 4.5), 0.0, 0.0)
        return [self.breath(self._rng.uniform(1.7, 2.4), 1.3), pause, self.breath(0.85)]

    def swallow(self) -> list[Cycle]:
        """Return a breath that is cut short, a second or two without flow, and the breath that makes up for it."""
        return [self.breath(0.9, 0.8), Cycle(self._rng.uniform(0.8, 2.5), 0.0, 0.0), self.breath(1.25)]

    def movement(self) -> list[Cycle]:
        """Return the ragged breaths of someone who stirs or turns over."""
        cycles = [self.breath(*self._rng.uniform((0.8, 0.65), (1.8, 1.15))) for _ in range(self._rng.integers(1, 6))]
        for cycle in cycles:
            cycle.moving = True
        cycles[0].arousal = True
        return cycles

    def _lasting(self, duration_s: float) -> list[Cycle]:
        """Return whole breaths that together last ``duration_s``."""
        cycles = [self.breath() for _ in range(max(2, round(duration_s / self._ttot_s)))]
        stretch = duration_s / seconds(cycles)
        for cycle in cycles:
            cycle.ttot_s *= stretch
        return cycles

    def _attempts(self, duration_s: float) -> list[Cycle]:
        """Return efforts that grow against an airway which lets a trickle through at most."""
        cycles = self._lasting(duration_s)
        trickle, paradox = 0.08 * self._rng.random() ** 2, float(self._rng.random() < 0.75)
        efforts = np.linspace(self._rng.uniform(0.45, 0.9), self._rng.uniform(1.0, 1.7), len(cycles))
        for cycle, effort in zip(cycles, efforts, strict=True):
            cycle.size, cycle.drive = min(0.09, trickle * cycle.size), effort * cycle.drive
            cycle.limitation, cycle.paradox = 1.0, paradox
        return cycles

    def _shallow(self, duration_s: float, obstructed: bool) -> list[Cycle]:
        cycles = self._lasting(duration_s)
        depth = self._rng.uniform(*self._phase.hypopnea_flow)
        snore = self._rng.uniform(0.4, 1.1) * (self._rng.random() < 0.6)
        paradox = float(self._rng.random() < 0.4)
        for cycle, progress in zip(cycles, np.linspace(0, 1, len(cycles)), strict=True):
            effort = cycle.drive * (0.85 + 0.45 * progress)
            cycle.size = cycle.drive = min(0.68, depth * cycle.size * (1.1 - 0.2 * progress))
            if obstructed:
                cycle.drive, cycle.limitation = max(effort, cycle.size), self._rng.uniform(0.7, 1.0)
                cycle.snore, cycle.paradox = snore * self._rng.uniform(0.6, 1.2), paradox
        return cycles

    def _lead_in(self, obstructed: bool) -> Cycle:
        cycle = self.breath(self._rng.uniform(0.72, 0.95))
        if obstructed:
            cycle.drive, cycle.limitation = 1.15 * cycle.size, self._rng.uniform(0.2, 0.9)
        return cycle

    def _recovery(self, obstructed: bool, mild: bool) -> list[Cycle]:
        overshoot = self._rng.uniform(0.2, 0.6) if mild else self._rng.uniform(0.4, 1.1)
        course = (0.9, 1.0, 0.5) if obstructed else (0.3, 0.8, 0.5)
        cycles = [self.breath(1 + overshoot * fraction, 1 - 0.15 * fraction) for fraction in course]
        cycles[0].arousal = True
        if obstructed and self._rng.random() < 0.6:
            cycles[0].snore = self._rng.uniform(0.7, 1.3)
        if self._phase.movements_per_hour and self._rng.random() < 0.12:
            cycles[1].moving = True
        return cycles
