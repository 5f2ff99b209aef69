"""A model of Philips Respironics' System One Auto, after Johnson & Johnson 2015."""

import math
from typing import Any

from hardware.devices.auto import AutoDevice
from hardware.devices.philips_law import PhilipsLaw
from hardware.devices.philips_scorer import PULSE_CMH2O, PhilipsScorer
from hardware.devices.protocol import Command
from hardware.devices.sensing import Measured
from hardware.devices.settings import AutoSettings


class PhilipsLike(AutoDevice):
    """Steps up for pairs of events and for snoring, and searches for the lowest pressure that keeps breaths round."""

    Settings = AutoSettings

    def __init__(self, **settings: Any) -> None:
        super().__init__(AutoSettings(**settings), window_s=1)
        self._law, self._scorer = PhilipsLaw(self.settings), PhilipsScorer()

    def _score(self, measured: Measured, treating: bool) -> None:
        law, scorer = self._law, self._scorer
        ended, snores, large_leaks = scorer.take(measured)
        self.events += ended
        if not treating:
            return
        for large_leak in large_leaks:
            law.pass_second(scorer.index, scorer.variable, large_leak)
        for _ in range(snores):
            law.snore()
        for event in ended:
            if event.type != "central_apnea":
                law.event("hypopnea" if event.type == "hypopnea" else "apnea")

    def _titrate(self, elapsed_s: int) -> tuple[float, float]:
        return self._law.pressure_cmh2o, 1.0 if self._law.stepping else float(math.ceil(self._scorer.idle_s))

    def _command(self, pressure_cmh2o: float) -> Command:
        relief = self.settings.relief_at(pressure_cmh2o)
        return (
            Command(pressure_cmh2o - relief + PULSE_CMH2O) if self._scorer.pulsing else Command(pressure_cmh2o, relief)
        )
