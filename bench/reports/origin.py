"""Where a page's figures come from: the source, the rig, the device and the settings, in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bench.reports.page import duration, flatten, source_words
from hardware.devices.registry import MODEL_NOTICE
from hardware.playing.runlog import Run
from polygraph.schedule import RATE_HZ, Schedule

RIGS = {
    "twin": "twin (a simulation, not hardware)",
    "emulator": "emulator (the twin behind the real drivers, not hardware)",
    "hardware": "hardware",
}
_MAIN_TRAITS = {
    "pcrit_cmh2o": "Pcrit {:.1f} cmH₂O",
    "loop_gain": "loop gain {:.2f}",
    "arousal_threshold": "arousal threshold {:.2f}",
}
_SHOWN_APART = ("rig_file", "settings", "notices", "warnings")


def plan_words(planning: Mapping[str, Any]) -> str:
    """Return the planning settings that change a result most."""
    shown = {
        "closing_pressure_cmh2o": "closing pressure {} cmH₂O",
        "method": "method ‘{}’",
        "flow_limitation": "flow-limitation mode ‘{}’",
        "tidal_volume_l": "tidal volume {} L",
        "ventilation_lpm": "ventilation {} L/min",
        "without": "without {}",
    }
    given = flatten(planning)
    return ", ".join(pattern.format(given[key]) for key, pattern in shown.items() if key in given)


def patient_words(schedule: Schedule) -> str:
    """Say which patient was played and, of a reacting one, where its main traits came from."""
    if schedule.patient is None:
        return "recorded"
    patient = schedule.patient
    shown = (f"{text.format(patient.value(key))} ({patient.basis_words(key)})" for key, text in _MAIN_TRAITS.items())
    return f"reacting, with {', '.join(shown)}"


def run_facts(run: Run) -> dict[str, str]:
    schedule, meta = run.schedule, run.meta
    refinements = schedule.settings.get("refinements")
    logged_s = np.isfinite(run.flow_lps).sum() / RATE_HZ
    facts = {
        "Rig": RIGS[meta["rig"]],
        "Source": source_words(schedule.source.get("name", ""), schedule.source.get("origin", "")),
        "Device": str(meta.get("device", "not recorded")),
        "Patient": patient_words(schedule),
        "Plan": plan_words({} if schedule.patient else schedule.settings.get("planning", {}))
        + (f", refined {refinements}×" if refinements else ""),
        "Seed": str(meta.get("seed", "none")),
        "Run": f"{meta['status']}, {duration(logged_s)} logged of {duration(schedule.duration_s)}",
    }
    return {name: text for name, text in facts.items() if text}


def where_run(run: Run) -> str:
    return "on hardware" if run.meta["rig"] == "hardware" else f"on the {run.meta['rig']}"


def run_notices(run: Run) -> list[str]:
    return [*run.meta.get("notices", ()), *([] if run.meta["rig"] == "hardware" else [MODEL_NOTICE])]


def run_settings(run: Run) -> dict[str, Any]:
    schedule = run.schedule
    return {
        "Run": {key: value for key, value in run.meta.items() if key not in _SHOWN_APART},
        "Rig": run.meta.get("rig_file"),
        "Planning": schedule.settings.get("planning"),
        "Scoring of the source": schedule.settings.get("scoring"),
    }


def run_warnings(run: Run) -> list[str]:
    status, reason = run.meta["status"], run.meta.get("reason")
    unfinished = f"The run is not complete ({status}{f': {reason}' if reason else ''}). Figures cover what was logged."
    return [*([] if status == "completed" else [unfinished]), *run.schedule.warnings, *run.meta.get("warnings", ())]
