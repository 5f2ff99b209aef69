"""Breathing that a chemoreflex drives, in which the sleeper's traits decide each event's length and its recovery.

The airway collapses now and then, and stays so until drive reaches the arousal threshold. This shares no code with the
reacting patient, so a night made here tests whether the traits can be read back from a recording.
"""

import math
from itertools import groupby

import numpy as np

from bench.files.scenario import Phase
from bench.synthesis.episodes import Cycle, Sleeper, seconds
from polygraph.patient.settings import PatientSettings

_TYPICAL = {"loop_gain": 0.63, "arousal_threshold": 1.56, "delay_s": 12.0, "time_constant_s": 60.0}
_AROUSAL_DRIVE, _AROUSAL_BREATHS = 0.18, 3
_THRESHOLD_SCATTER = 0.05
_LONGEST_COLLAPSE_S, _SHORTEST_EVENT_S = 100.0, 10.0
# The time from one collapse to the next has about this much in it that is not waiting.
_USUAL_EPISODE_S = 45.0
_FAINTEST_DRIVE, _HARDEST_DRIVE = 0.1, 3.5


class _Blood:
    """The chemical drive, stepped through the ventilation that left the lungs a delay ago."""

    def __init__(self, traits: dict[str, float]) -> None:
        self.drive, self._lag_s = 0.0, traits["time_constant_s"]
        self._gain = traits["loop_gain"] * abs(1 + 2j * math.pi * self._lag_s / 60)
        self._on_its_way = [(traits["delay_s"], 1.0)]

    def breathe(self, duration_s: float, ventilation: float) -> None:
        self._on_its_way.append((duration_s, ventilation))
        while duration_s > 1e-9:
            left_s, arriving = self._on_its_way.pop(0)
            step_s, level = min(left_s, duration_s), self._gain * (1 - arriving)
            self.drive = level + (self.drive - level) * math.exp(-step_s / self._lag_s)
            if left_s > step_s:
                self._on_its_way.insert(0, (left_s - step_s, arriving))
            duration_s -= step_s


def reflex_cycles(
    sleeper: Sleeper, phase: Phase, stated: PatientSettings, duration_s: float, rng: np.random.Generator
) -> list[Cycle]:
    """Return ``duration_s`` of breathing, with about the phase's rate of obstructive apneas and hypopneas."""
    traits = _TYPICAL | stated.model_dump(exclude_none=True)
    apneas, hypopneas = (
        phase.events_per_hour.get(event_type, 0.0) for event_type in ("obstructive_apnea", "obstructive_hypopnea")
    )
    wait_s = max(3600 / (apneas + hypopneas) - _USUAL_EPISODE_S, 5.0) if apneas + hypopneas else math.inf
    blood, cycles = _Blood(traits), list[Cycle]()

    def take(added: float = 0.0, passes: float = math.inf) -> Cycle:
        nonlocal duration_s
        cycle = sleeper.breath()
        drive = min(cycle.size * (1 + blood.drive + added), _HARDEST_DRIVE)
        cycle.drive = drive if drive > _FAINTEST_DRIVE else 0.0
        cycle.size = min(cycle.drive, passes * cycle.size**0.3)
        blood.breathe(cycle.ttot_s, cycle.size)
        cycles.append(cycle)
        duration_s -= cycle.ttot_s
        return cycle

    while duration_s > 0:
        cycle = take()
        if duration_s < _LONGEST_COLLAPSE_S or rng.random() > cycle.ttot_s / wait_s:
            continue
        shut = rng.random() < apneas / (apneas + hypopneas)
        passes = 0.02 if shut else rng.uniform(*phase.hypopnea_flow)
        threshold, collapse = traits["arousal_threshold"] * rng.lognormal(0, _THRESHOLD_SCATTER), list[Cycle]()
        while 1 + blood.drive < threshold and seconds(collapse) < _LONGEST_COLLAPSE_S:
            collapse.append(take(passes=passes))
        _narrowed(collapse, "obstructive_apnea" if shut else "obstructive_hypopnea")
        for number in range(_AROUSAL_BREATHS if 1 + blood.drive >= threshold else 0):
            take(_AROUSAL_DRIVE).arousal = number == 0
    _name_pauses(cycles)
    return cycles


def _narrowed(collapse: list[Cycle], event_type: str) -> None:
    for cycle in collapse:
        limited = cycle.size < cycle.drive
        cycle.limitation, cycle.paradox = 0.9 * limited, float(limited and event_type == "obstructive_apnea")
        cycle.kind = event_type if seconds(collapse) >= _SHORTEST_EVENT_S else "normal"


def _name_pauses(cycles: list[Cycle]) -> None:
    for paused, run in groupby(cycles, lambda cycle: cycle.drive == 0 and cycle.kind == "normal"):
        if paused and seconds(pause := list(run)) >= _SHORTEST_EVENT_S:
            for cycle in pause:
                cycle.kind = "central_apnea"
