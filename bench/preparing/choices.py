"""What the user chose in planning a schedule, as against what a release decides for itself."""

from collections.abc import Mapping
from typing import Any

from polygraph.patient.settings import PatientSettings
from polygraph.schedule import Schedule
from polygraph.scoring.settings import ScoreSettings


def differing_choices(stored: Schedule, planned: Schedule) -> list[str]:
    """Say how the options of a schedule that this release has ``planned`` differ from those of a ``stored`` one.

    Releases may differ in their defaults and in the traits that they fit, so those are no difference.
    """
    then, now = _choices(stored), _choices(planned)
    planning = [schedule.settings.get("planning", {}) for schedule in (stored, planned)]
    # Release 0.1 did not store which settings were given.
    for name in {*stored.settings.get("given", planning[0]), *planned.settings.get("given", ())}:
        then[name], now[name] = (settings.get(name) for settings in planning)
    scored, defaults = _flat(stored.settings.get("scoring", {})), _flat(ScoreSettings().recorded())
    for name, value in _flat(planned.settings.get("scoring", {})).items():
        if value != defaults.get(name):
            then[name], now[name] = scored.get(name), value
    return [
        f"{name} was {_words(then.get(name))} and is now {_words(now.get(name))}"
        for name in sorted(then.keys() | now.keys())
        if then.get(name) != now.get(name)
    ]


def _choices(schedule: Schedule) -> dict[str, Any]:
    traits = schedule.patient.traits if schedule.patient else {}
    apneas = schedule.source.get("summary", {}).get("methods", {}).get("apneas")
    return {
        "the patient": schedule.described_patient()["patient"],
        "--events": "given" if apneas == "the lab's scoring" else None,
        "--stages": "given" if "asleep" in schedule.traces else None,
        "--refine": "given" if schedule.settings.get("refinements") else None,
        **{
            name: trait.value
            for name, trait in traits.items()
            if trait.basis == "given" and name in PatientSettings.model_fields
        },
    }


def _flat(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in settings.items():
        flat |= _flat(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {prefix + name: value}
    return flat


def _words(value: Any) -> str:
    return "not given" if value is None else str(value)
