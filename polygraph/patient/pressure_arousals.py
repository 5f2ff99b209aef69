"""How pressure wakes the sleeper: by rising quickly, and by making the mask leak.

    recent rise   r = the rises of the set pressure, less its falls, fading over a minute and never under 0
    swing         s = how far the pressure moves within breath after breath, beyond what relief does
    arousals      one whenever the increases of r² and each breath's s², added up, reach tolerance²
                  one for every 150 L that leak past the mask's seal

So one step of the tolerance wakes the sleeper, as do four separate steps of half of it. A slow rise hardly counts.
On an APAP arousals go with rises far more than with falls (Fuchs et al. 2002), and a sleeper sleeps through the sudden
drop by which Pcrit is measured (Younes 2004). No size is published, so every number here is assumed.
"""

import numpy as np

from polygraph.patient.settings import PatientSettings, trait, unless_given
from polygraph.recording import Floats
from polygraph.schedule import Patient, Trait

# Expiratory relief and airway tests reach no further than this.
RELIEF_CMH2O = 3.5
_ADAPTATION_S = 60.0
_LEAK_PER_AROUSAL_L = 150.0
_UNPUBLISHED = "a polygraph cannot tell it, and no figure is published"
_ASSUMED = {
    "pressure_tolerance_cmh2o": trait(5, 4, 7, f"the sudden rise that wakes the sleeper; {_UNPUBLISHED}", fitted=False),
    "seal_pressure_cmh2o": trait(12, 9, 16, f"the mask leaks above this; {_UNPUBLISHED}", fitted=False),
    "leak_lpm_per_cmh2o": trait(3, 2, 4.5, f"for each cmH2O above the seal pressure; {_UNPUBLISHED}", fitted=False),
}


def pressure_traits(given: PatientSettings) -> dict[str, Trait]:
    return {name: unless_given(getattr(given, name), assumed) for name, assumed in _ASSUMED.items()}


class PressureArousals:
    """``rise_stimulus`` and ``leak_stimulus`` each wake the sleeper at 1, and then start again."""

    columns = ("recent_rise_cmh2o", "rise_stimulus", "leak_stimulus")

    def __init__(self, patient: Patient, ttot_s: Floats) -> None:
        self._squared_tolerance = patient.value("pressure_tolerance_cmh2o") ** 2
        leak_lps = patient.mask_seal()[1]
        self._kept = np.exp(-ttot_s / _ADAPTATION_S).tolist()
        self._leak_step = (leak_lps * ttot_s / _LEAK_PER_AROUSAL_L).tolist()
        self._last_cmh2o: float | None = None
        self._last_swing = self._rise = self._rise_stimulus = self._leak_stimulus = 0.0

    def feel(self, k: int, asleep: bool, lowest_cmh2o: float, highest_cmh2o: float, above_seal_cmh2o: float) -> None:
        """Take cycle ``k``'s pressures. The set pressure is the lowest, which relief and test pulses do not change."""
        swing = highest_cmh2o - lowest_cmh2o - RELIEF_CMH2O
        swing, repeated = (swing, min(swing, self._last_swing)) if swing > 0 else (0.0, 0.0)
        set_cmh2o, before = lowest_cmh2o + swing, self._rise * self._kept[k]
        step = 0.0 if self._last_cmh2o is None else set_cmh2o - self._last_cmh2o
        self._rise = before + step if step > -before else 0.0
        self._last_cmh2o, self._last_swing = set_cmh2o, swing
        if asleep:
            increase = step * (2 * before + step) if step > 0 else 0.0
            self._rise_stimulus += (increase + repeated * repeated) / self._squared_tolerance
            self._leak_stimulus += self._leak_step[k] * above_seal_cmh2o

    def woken_by_rise(self) -> bool:
        if self._rise_stimulus < 1:
            return False
        self._rise = self._rise_stimulus = 0.0
        return True

    def woken_by_leak(self) -> bool:
        if self._leak_stimulus < 1:
            return False
        self._leak_stimulus = 0.0
        return True

    def state(self) -> tuple[float, ...]:
        return self._rise, self._rise_stimulus, self._leak_stimulus

    def restore(self, state: list[float]) -> None:
        self._rise, self._rise_stimulus, self._leak_stimulus = state
