"""The reacting patient's control of breathing: its drive, its airway and its arousals, one cycle at a time.

Drive and ventilation are fractions of eupnea. ``docs/patient.md`` gives the equations and their sources.

    weight   w = 1 - (mask - max(passive, 0)) / 6 cmH2O, kept within 0 to 1
    reflex   tau · dc/dt = -c + gain · (1 - ventilation(t - delay))
    deficit  tau · dx/dt = -x + the ventilation that the airway or a pause took away; x = 0 when the airway opens
    opening  w · x / (x at the recorded event's end) + (1 - w) · c / (c that wakes the sleeper) >= 1
    drive    w · recorded drive + (1 - w) · calm breath · (1 + c)

At room pressure w is 1, so each event ends when it has cost as much air as it did in the recording. Under treatment
w is 0, and the patient is the chemoreflex alone.
"""

from operator import attrgetter

import numpy as np

from polygraph.night import RATE_HZ
from polygraph.patient.airway import OPEN_CMH2O
from polygraph.patient.chemoreflex import AROUSAL_DRIVE, Reflex
from polygraph.patient.episodes import AROUSAL_BREATHS, LEAK, PRESSURE_RISE, RESPIRATORY, SPONTANEOUS
from polygraph.patient.pressure_arousals import PressureArousals
from polygraph.planning.grid import Grid
from polygraph.recording import Floats
from polygraph.schedule import Patient

# Assumed: this far above the airway's closing pressure, nothing is left of the recorded disturbance.
_CALM_FROM_CMH2O = 6.0
# Assumed: a deficit within this fraction of the recorded one is the same deficit, since no rig plays it exactly.
_SAME_WITHIN = 0.2
# Assumed: a lasting deficit this small is calm breathing's own scatter, and wakes nobody.
_SLEPT_THROUGH_DEFICIT = 0.03
_NO_DEFICIT = _SLEPT_THROUGH_DEFICIT / 10
# When the airway opens, flow rebounds by these multiples of its fall, without and with an arousal (Younes 2004).
_REBOUND = (1.8, 2.67)
# An arousal is scored only after 10 s of sleep (AASM), which is about three breaths.
_NEXT_AROUSAL_BREATHS = AROUSAL_BREATHS + 3
# The log's ``unrest`` is the mean obstructive deficit over about this long. Nothing depends on it.
_LOGGED_MEAN_S = 600.0

# ``episode`` is x and ``share`` is the recording's part in the drive. ``docs/formats.md`` lists the main ones.
_STATE = (
    *("chemical_drive", "episode", "unrest", "share", "since_arousal", "slept_through", "pause_stays"),
    *("closing_cmh2o", "collapsible", "since_opening", "recovery", "rebound", "arousal_cause"),
)
_STATE_OF = attrgetter(*_STATE)


def deficits_at_onsets(deficit: Floats, opens: Floats, grid: Grid, time_constant_s: float) -> Floats:
    """Return x at the start of each recorded cycle, before the airway ``opens`` there."""
    levels, steps = [0.0], (1 - np.exp(-grid.lengths / RATE_HZ / time_constant_s)).tolist()
    for value, opened, step in zip(deficit.tolist(), opens.tolist(), steps, strict=True):
        level = 0.0 if opened else levels[-1]
        levels.append(level + step * (value - level))
    return np.array(levels[:-1])


class BreathingControl:
    """Decides each cycle in turn, from the air that the cycles before it got and from the mask pressure.

    ``collapsible``
        The recording's airway has opened and this one has not, so it stays at its passive closing pressure.
    ``recovery``
        How much of the recorded recovery from the last event is played: none unless the airway opened at that time.
    ``rebound``
        The drive above eupnea with which an opening at any other time began, and -1 for one at a recorded time.
    """

    columns = (*_STATE, *PressureArousals.columns)

    def __init__(self, patient: Patient, grid: Grid) -> None:
        cycles, ttot_s = patient.cycles, grid.lengths / RATE_HZ
        self._recorded, self._calm, self._required, self._closing, self._passive, self._opens_at, self._arousal = (
            cycles[name].tolist()
            for name in ("drive", "calm", "need", "closing_cmh2o", "passive_cmh2o", "opening_deficit", "arousal")
        )
        self._central, self._after_overshoot, self._awake, self._in_event, self._opens, self._recovering = (
            (cycles[name] > 0).tolist()
            for name in ("central", "after_overshoot", "awake", "in_event", "opens", "recovering")
        )
        self._calm_from = (cycles["passive_cmh2o"].clip(lower=0) + _CALM_FROM_CMH2O).tolist()
        self._last_aroused = (cycles["arousal"].where(cycles["opens"] > 0).ffill() != 0).tolist()
        self._arousal_drive = float(cycles["arousal_drive"].iloc[0])
        self._reflex, self._pressure = Reflex(patient, grid), PressureArousals(patient, ttot_s)
        self._mean_step = (1 - np.exp(-ttot_s / _LOGGED_MEAN_S)).tolist()

        self.ventilation = self._reflex.ventilation
        self._wanted, self._deficit = [0.0] * len(cycles), [0.0] * len(cycles)
        self._decided = 0
        self.chemical_drive = self.episode = self.unrest = self.share = self.recovery = self.rebound = 0.0
        self.since_arousal = self.since_opening = self.slept_through = float(_NEXT_AROUSAL_BREATHS)
        self.closing_cmh2o, self.arousal_cause = OPEN_CMH2O, 0
        self.pause_stays, self.collapsible = True, False

    def decide(self, k: int, mask_cmh2o: float) -> tuple[float, float]:
        """Return the drive of cycle ``k``, and its airway's closing pressure."""
        self._decided, self.arousal_cause = k, 0
        self.since_arousal += 1
        self.since_opening += 1
        self.slept_through += 1
        weight = (self._calm_from[k] - mask_cmh2o) / _CALM_FROM_CMH2O
        weight = 0.0 if weight < 0 else 1.0 if weight > 1 else weight
        stimulus = self._stimulus(k, weight)
        if self._opens[k]:
            self._at_recorded_opening(k, stimulus)
        elif self._arousal[k] == SPONTANEOUS:
            self._open(SPONTANEOUS, -1.0)
        if self.since_opening >= _NEXT_AROUSAL_BREATHS and not (self._central[k] or self._awake[k]):
            self._between_recorded_openings(k, stimulus)
        self.closing_cmh2o, self.share = self._airway(k), self._recorded_fraction(k, weight)
        return self.share * self._recorded[k] + (1 - self.share) * self._own_drive(k), self.closing_cmh2o

    def expect(self, k: int, drive: float, ventilation: float, limited: bool) -> float:
        """Go on with what cycle ``k`` is expected to move. Return the ventilation under which it is in deficit."""
        if self._central[k]:
            wanted = self._required[k] * self.pause_stays
        else:
            wanted = min(self._required[k], drive) if limited else 0.0
        self._wanted[k] = wanted
        self._deficit[k] = deficit = wanted - ventilation if wanted > ventilation else 0.0
        self.episode += self._reflex.steps[k] * (deficit - self.episode)
        self.unrest += self._mean_step[k] * (deficit * (not self._central[k]) - self.unrest)
        self.chemical_drive = self._reflex.after(k, ventilation, self.chemical_drive)
        return wanted

    def felt(self, k: int, ventilation: float, pressures: list[float]) -> None:
        """Put what an earlier cycle really moved in place of what was expected, and take its pressures."""
        self.ventilation[k] = ventilation
        if self._wanted[k] and k >= self._decided - self.since_opening:
            deficit = self._wanted[k] - ventilation if self._wanted[k] > ventilation else 0.0
            episode = self.episode + self._reflex.steps[k] * (deficit - self._deficit[k])
            self.episode = episode if episode > 0 else 0.0
        lowest, highest, above_seal = pressures
        self._pressure.feel(k, not self._awake[k], lowest, highest, above_seal)

    def state(self) -> tuple[float, ...]:
        return _STATE_OF(self) + self._pressure.state()

    def restore(self, state: list[float]) -> None:
        for name, value in zip(_STATE, state, strict=False):
            setattr(self, name, value)
        self._pressure.restore(state[len(_STATE) :])

    def _recorded_part(self, k: int) -> float:
        """Return the deficit over the one at which the recording's airway opened."""
        margin = 1 + _SAME_WITHIN if self._in_event[k] and not self._opens[k] else 1 - _SAME_WITHIN
        return (self.episode + _NO_DEFICIT) / (margin * (self._opens_at[k] + _NO_DEFICIT))

    def _own_part(self) -> float:
        """Return the chemical drive, as far as a deficit has caused it, over the drive that wakes this sleeper."""
        from_deficit = self._reflex.gain * (self.episode - _SLEPT_THROUGH_DEFICIT)
        return max(min(self.chemical_drive, from_deficit), 0.0) / self._arousal_drive if from_deficit > 0 else 0.0

    def _stimulus(self, k: int, weight: float) -> float:
        """Return how near the airway is to opening, which it does at 1."""
        in_event = self._in_event[k] or self._opens[k] or self.collapsible
        if self._recovering[k] and not self._opens[k]:
            weight = max(weight, self.recovery)
        recorded = self._recorded_part(k) if in_event and weight else 0.0
        return weight * recorded + (1 - weight) * self._own_part()

    def _at_recorded_opening(self, k: int, stimulus: float) -> None:
        """A central event that stayed ends as it did. An obstruction ends here only if drive has opened the airway."""
        after_pause = self._central[k - 1]
        just_opened = self.since_opening <= AROUSAL_BREATHS and self.rebound >= 0
        if self.pause_stays if after_pause else (stimulus >= 1 and not just_opened):
            self.recovery = 1.0 if after_pause else min(self._recorded_part(k), 1.0)
            self.collapsible = self.collapsible and after_pause
            self._open(RESPIRATORY * (self._arousal[k] > 0), -1.0)
            self.episode = 0.0
        else:
            self.recovery, self.slept_through = 0.0, 0.0
            self.collapsible = self.collapsible or not (after_pause or just_opened)

    def _between_recorded_openings(self, k: int, stimulus: float) -> None:
        """Drive opens the airway, with an arousal unless the recorded event ended without. Pressure only arouses."""
        if stimulus >= 1:
            aroused = not self.collapsible or self._last_aroused[k] or self._own_part() >= 1
            self._open(RESPIRATORY * aroused, (_REBOUND[aroused] - 1) * self._deficit[k - 1])
            self.episode, self.collapsible = 0.0, False
        elif self._pressure.woken_by_rise():
            self._open(PRESSURE_RISE, 0.0)
        elif self._pressure.woken_by_leak():
            self._open(LEAK, 0.0)

    def _open(self, arousal_cause: int, rebound: float) -> None:
        self.since_opening, self.rebound, self.arousal_cause = 0.0, rebound, arousal_cause
        if arousal_cause:
            self.since_arousal = 0.0

    def _airway(self, k: int) -> float:
        """Return the closing pressure."""
        if self.since_opening < AROUSAL_BREATHS:
            return self._closing[k] if self.rebound < 0 else OPEN_CMH2O
        if not self.collapsible:
            return self._closing[k]
        # The passive pressure stands for all of a recorded event's breaths.
        return self._passive[k] if self._in_event[k] else max(self._passive[k], self._closing[k])

    def _recorded_fraction(self, k: int, weight: float) -> float:
        """Return the recording's part in this breath. Recorded recovery breaths need their event and its opening."""
        if self._central[k]:
            if k == 0 or not self._central[k - 1]:
                self.pause_stays = self.recovery > 0 or not self._after_overshoot[k]
            return float(self.pause_stays)
        if self._awake[k]:
            return 1.0
        if self.since_opening < AROUSAL_BREATHS and self.rebound >= 0:
            return 0.0
        if self._recovering[k]:
            return self.recovery
        return 1.0 if self.since_opening < AROUSAL_BREATHS else weight

    def _own_drive(self, k: int) -> float:
        drive = self._calm[k] * (1 + self.chemical_drive) + AROUSAL_DRIVE * (self.since_arousal < AROUSAL_BREATHS)
        if self.rebound > 0 and self.since_opening < AROUSAL_BREATHS:
            return max(drive, 1 + self.rebound * (1 - self.since_opening / AROUSAL_BREATHS))
        return drive if drive > 0 else 0.0
