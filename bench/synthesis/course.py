"""From a drawn patient's traits to the course of their night: wake, sleep cycles, positions, events and leaks."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from bench.files.scenario import Breathing, Scenario
from bench.synthesis.cohort import Cohort
from polygraph.patient.settings import PatientSettings

# Pcrit is higher in REM sleep (Carberry et al. 2016) and lower on the side (Ong et al. 2011). Measured again, it agrees
# within twice the scatter (Kirkness et al. 2011).
_REM_CMH2O, _SIDE_CMH2O, _SCATTER_CMH2O = 2.3, -2.2, 1.5
# The rest is assumed, and the same for every patient.
_SLEEP_CYCLE_MIN = 90
_REM_FRACTIONS = (0.1, 0.3)  # of the first sleep cycle and of the last
_CENTRAL_FRACTION = 0.03
_ASLEEP = {"snoring": 0.3, "flow_limitation": 0.25}
_MOVEMENTS_AWAKE_PER_HOUR = 30
_LEAKS, _LEAKING_FRACTION = 3, 0.25
_FULLEST = 0.99


class _Stretch(NamedTuple):
    minutes: float
    stage: str
    position: str


def patient_name(number: int) -> str:
    return f"patient-{number:04}"


def patient_scenario(cohort: Cohort, number: int) -> Scenario:
    """Return the night of a cohort's patient. They count from 1."""
    traits, rng = cohort.draw(number), cohort.random(number, 1)
    seed = int(rng.integers(2**31))
    stretches = _stretches(60 * cohort.hours, traits["wake_pct"] / 100, rng)
    rates = _event_rates(stretches, traits)
    phases = [_phase(stretch, rate, traits) for stretch, rate in zip(stretches, rates, strict=True)]
    return Scenario.model_validate(
        {
            "name": patient_name(number),
            "seed": seed,
            "night": {"hours": cohort.hours, "rate_per_min": traits["rate_per_min"], "phases": phases},
            "patient": {key: value for key, value in traits.items() if key in PatientSettings.model_fields},
            "leaks": _leaks(3600 * cohort.hours, traits["leak_lpm"] / 60, rng),
        }
    )


def _stretches(minutes: float, awake_fraction: float, rng: np.random.Generator) -> list[_Stretch]:
    """Lay out the sleep cycles, half of whose NREM is spent supine. Half of the time awake opens the night."""
    count = max(round(minutes / _SLEEP_CYCLE_MIN), 1)
    awake, cycle = minutes * awake_fraction, minutes * (1 - awake_fraction) / count
    waking = np.full(count, awake / 2 / max(count - 1, 1))
    waking[0] = awake - waking[1:].sum()
    rem_fractions = np.interp(np.arange(count) + 0.5, (0, count), _REM_FRACTIONS)
    # REM is spent in each position by turns, so that no patient has all of it in one by chance.
    orders = [("supine", "side"), ("side", "supine")][:: rng.choice([1, -1])]
    stretches = []
    for index, (wake, rem) in enumerate(zip(waking, rem_fractions * cycle, strict=True)):
        first, second = orders[index % 2]
        half = (cycle - rem) / 2
        parts = [(wake, "awake", first), (half, "nrem", first), (half, "nrem", second), (rem, "rem", second)]
        stretches += [_Stretch(max(float(length), 1.0), *where) for length, *where in parts if length >= 0.5]
    return stretches


def _event_rates(stretches: list[_Stretch], traits: Mapping[str, float]) -> list[float]:
    """Divide the AHI by stage and position. What does not fit in the worst stretches goes to the others."""
    minutes, stage, position = (np.array(column) for column in zip(*stretches, strict=True))
    weights = (stage != "awake") * np.where(stage == "rem", traits["rem_ratio"], 1)
    weights = weights * np.where(position == "supine", traits["supine_ratio"], 1)
    most = _FULLEST * Breathing().most_events(traits["rate_per_min"])

    def surplus(level: float) -> float:
        return np.average(np.minimum(level * weights, most), weights=minutes * (weights > 0)) - traits["ahi"]

    full = most / weights[weights > 0].min()
    return np.minimum(weights * (brentq(surplus, 0, full) if surplus(full) > 0 else full), most).tolist()


def _phase(stretch: _Stretch, events_per_hour: float, traits: Mapping[str, float]) -> dict[str, Any]:
    """An obstruction is an apnea as often as the airway's closing pressure lies above that of the room."""
    if stretch.stage == "awake":
        restless = {key: traits[key] for key in ("swallows_per_hour", "sighs_per_hour")}
        return stretch._asdict() | restless | {"movements_per_hour": _MOVEMENTS_AWAKE_PER_HOUR}
    pcrit = traits["pcrit_cmh2o"] + _REM_CMH2O * (stretch.stage == "rem") + _SIDE_CMH2O * (stretch.position == "side")
    obstructive, shut = (1 - _CENTRAL_FRACTION) * events_per_hour, float(ndtr(pcrit / _SCATTER_CMH2O))
    rates = {
        "obstructive_apnea": obstructive * shut,
        "obstructive_hypopnea": obstructive * (1 - shut),
        "central_apnea": events_per_hour - obstructive,
    }
    return stretch._asdict() | _ASLEEP | {"events_per_hour": rates}


def _leaks(duration_s: float, flow_lps: float, rng: np.random.Generator) -> list[dict[str, float]]:
    """Put one leak somewhere in each of the night's equal parts."""
    part_s = duration_s / _LEAKS
    onsets_s = part_s * (np.arange(_LEAKS) + rng.uniform(0, 1 - _LEAKING_FRACTION, _LEAKS))
    leak = {"duration_s": _LEAKING_FRACTION * part_s, "flow_lps": flow_lps}
    return [{"onset_s": float(onset_s), **leak} for onset_s in onsets_s if flow_lps > 0]
