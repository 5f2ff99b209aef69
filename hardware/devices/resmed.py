"""A model of ResMed's AutoSet, after Johnson & Johnson 2015 and what SD cards of real devices show."""

import math
from collections import deque
from functools import lru_cache
from typing import Any, Literal, NamedTuple

from hardware.devices.auto import AutoDevice
from hardware.devices.front_end import OSCILLATION_HZ
from hardware.devices.limitation import shipped_weights
from hardware.devices.protocol import Command
from hardware.devices.resmed_scorer import APNEA_RMS_S, OSCILLATE_AFTER_S, ResMedScorer
from hardware.devices.sensing import Measured
from hardware.devices.settings import AutoSettings
from hardware.devices.shape import grade

OSCILLATION_CMH2O = 1.0
HIGH_LEAK_LPM = 24.0
APNEA_DECAY_S, SNORE_DECAY_S = 40 * 60, 20 * 60
# A real AirSense 10 took this fraction of the published largest step for an apnea.
MEASURED_APNEA_FRACTION = 0.28

# Assumed.
RISE_CMH2O_PER_S = 0.3

_APNEA, _LIMITATION, _SNORE = range(3)


class Tuning(NamedTuple):
    """The largest steps in cmH2O: per 10 s of apnea at 4 cmH2O, and per breath."""

    apnea_step: float
    limitation_step: float
    limitation_breaths: int
    limitation_tapers_above: float
    limitation_decay_s: float
    snore_step: float


MODES = {"standard": Tuning(3.0, 0.6, 3, 15.0, 20 * 60, 0.6), "her": Tuning(2.5, 0.5, 1, 10.0, 60 * 60, 0.5)}


class ResMedSettings(AutoSettings):
    mode: Literal["standard", "her"] = "standard"


@lru_cache
def _decays(seconds: float, limitation_decay_s: float) -> tuple[float, ...]:
    return tuple(math.exp(-seconds / decay_s) for decay_s in (APNEA_DECAY_S, limitation_decay_s, SNORE_DECAY_S))


class ResMedLaw:
    """The pressure is the minimum plus a term each for apneas, flow limitation and snoring. Each decays by itself."""

    def __init__(self, settings: ResMedSettings) -> None:
        self.target_cmh2o = self._min_cmh2o = settings.min
        self._max_cmh2o, self._tuning = settings.max, MODES[settings.mode]
        self._terms = [0.0, 0.0, 0.0]
        self._limitation = deque([0.0] * self._tuning.limitation_breaths, maxlen=self._tuning.limitation_breaths)

    def wait(self, seconds: float) -> None:
        terms, (apnea, limitation, snore) = self._terms, _decays(seconds, self._tuning.limitation_decay_s)
        self._terms = terms = [terms[_APNEA] * apnea, terms[_LIMITATION] * limitation, terms[_SNORE] * snore]
        self.target_cmh2o = min(self._min_cmh2o + sum(terms), self._max_cmh2o)

    def obstructive_apnea(self, duration_s: float) -> None:
        largest = 0.5 + (self._tuning.apnea_step - 0.5) * grade(self.target_cmh2o, 20, 4)
        self._add(_APNEA, MEASURED_APNEA_FRACTION * largest * duration_s / 10)

    def breath(self, limitation: float, snore: float, leak_lpm: float) -> None:
        """Answer one breath. ``limitation`` and ``snore`` run from 0 to 1."""
        self._limitation.append(limitation)
        if snore or any(self._limitation):
            mean = sum(self._limitation) / len(self._limitation)
            tuning, pressure = self._tuning, self.target_cmh2o
            trust = grade(leak_lpm, 2.5 * HIGH_LEAK_LPM, HIGH_LEAK_LPM)
            taper = grade(pressure, 21, tuning.limitation_tapers_above)
            self._add(_LIMITATION, tuning.limitation_step * mean * trust * taper)
            if snore:
                self._add(_SNORE, tuning.snore_step * snore * trust * grade(pressure, 21, 10))

    def _add(self, term: int, step_cmh2o: float) -> None:
        raised_cmh2o = min(self.target_cmh2o + step_cmh2o, self._max_cmh2o)
        self._terms[term] += raised_cmh2o - self.target_cmh2o
        self.target_cmh2o = raised_cmh2o


class ResMedLike(AutoDevice):
    """Rises for obstructive apneas, flow limitation and snoring, and decays towards the minimum.

    ``flow_limitation`` is its index as a card would show it.
    """

    Settings = ResMedSettings

    def __init__(self, **settings: Any) -> None:
        checked = ResMedSettings(**settings)
        super().__init__(checked, APNEA_RMS_S)
        self.scorer, self._law = ResMedScorer(shipped_weights()), ResMedLaw(checked)
        self._pressure_cmh2o = checked.min

    @property
    def flow_limitation(self) -> float:
        return self.scorer.shown_index

    def _score(self, measured: Measured, treating: bool) -> None:
        breaths, events = self.scorer.take(measured)
        self.events += events
        self.pause_lps = self.scorer.pause_lps
        if treating:
            for limitation, snore, leak_lpm in breaths:
                self._law.breath(limitation, snore, leak_lpm)
            for event in events:
                if event.type == "obstructive_apnea":
                    self._law.obstructive_apnea(event.duration_s)

    def _titrate(self, elapsed_s: int) -> tuple[float, float]:
        self._law.wait(elapsed_s)
        target, scorer = self._law.target_cmh2o, self.scorer
        highest = self._pressure_cmh2o + (0.0 if scorer.oscillating else RISE_CMH2O_PER_S)
        self._pressure_cmh2o = pressure = target if target < highest else highest
        if scorer.oscillating or target > highest:
            return pressure, 1.0
        return pressure, float(math.ceil(OSCILLATE_AFTER_S - scorer.paused_s))

    def _command(self, pressure_cmh2o: float) -> Command:
        oscillation = OSCILLATION_CMH2O if self.scorer.oscillating else 0.0
        return Command(pressure_cmh2o, self.settings.relief_at(pressure_cmh2o), oscillation, OSCILLATION_HZ)
