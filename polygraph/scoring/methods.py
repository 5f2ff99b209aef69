"""The detectors that can be chosen by name. A module is imported only when it is used.

A breath detector has ``find_breaths(recording, signals, settings)``, whose `Findings` hold a row per breath, in order:
``onset_s, ti_s, ttot_s, amplitude, origin``, and if it likes columns of its own. An apnea detector has
``find_apneas(recording, signals, breaths, settings)``, whose rows are ``onset_s, duration_s``. Either raises
`InputError` when the recording does not have the signal that it needs. The scorer drops what lies in left-out
time and gives apneas their type.
"""

from collections.abc import Callable
from importlib import import_module
from types import ModuleType

import pandas as pd

from polygraph.night import Signals
from polygraph.recording import Recording
from polygraph.scoring.findings import Findings
from polygraph.scoring.settings import ScoreSettings

# The paper's methods are its steps. Every other one is the module of its name in `detectors`.
_STEPS = {"ampd": "step3_breaths", "aasm": "step4_apneas"}

# The breath and apnea methods used when none is chosen, by the best signal that the recording has.
DEFAULTS: dict[str, tuple[str, str | None]] = {
    "flow": ("ampd", "aasm"),
    "belt": ("belt", "aasm"),
    "sound": ("tracheal", "tracheal"),
    "epiglottic pressure": ("inflection", None),
}


def breath_detector(name: str) -> Callable[[Recording, Signals, ScoreSettings], Findings]:
    return _module(name).find_breaths


def apnea_detector(name: str) -> Callable[[Recording, Signals, pd.DataFrame, ScoreSettings], Findings]:
    return _module(name).find_apneas


def _module(name: str) -> ModuleType:
    inner = _STEPS.get(name) or f"detectors.{name.replace('-', '_')}"
    return import_module(f"polygraph.scoring.{inner}")
