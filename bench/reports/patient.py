"""The patient on a page: which one it is, its traits, and its SpO2, arousals and drive beside the recording's."""

from typing import Any

import numpy as np

from bench.measures.outcomes.body import Body
from bench.reports.page import number
from bench.reports.palette import GREEN, GREY, INK, PURPLE, VERMILION
from bench.reports.viewer import Lane, Row, Trace, spans
from polygraph.schedule import RATE_HZ, Schedule

UNCHECKED_NOTICE = (
    "The reacting patient is a model: no person's response has been checked against their own treated night, so this "
    "ranks devices and prescribes nothing."
)
TRAIT_NAMES = {
    "pcrit_cmh2o": ("Pcrit", "cmH₂O", 1),
    "upstream_resistance_cmh2o_per_lps": ("Upstream resistance", "cmH₂O per L/s", 0),
    "loop_gain": ("Loop gain", "at 1 cycle/min", 2),
    "delay_s": ("Chemoreflex delay", "s", 0),
    "time_constant_s": ("Chemoreflex time constant", "s", 0),
    "arousal_threshold": ("Arousal threshold", "× calm drive", 2),
    "pressure_tolerance_cmh2o": ("Sudden rise that arouses", "cmH₂O", 1),
    "seal_pressure_cmh2o": ("Mask seal pressure", "cmH₂O", 1),
    "leak_lpm_per_cmh2o": ("Leak above the seal pressure", "L/min per cmH₂O", 1),
    "ventilation_lpm": ("Calm ventilation", "L/min", 1),
    "breaths_per_min": ("Breathing rate", "/min", 1),
    "breath_variability": ("Breath-to-breath variability", "SD of the logarithm", 2),
}
_PRESSURE_CAUSES = {"pressure": "A pressure rise", "leak": "Leak"}
_SECOND = round(RATE_HZ)


def patient_notices(schedule: Schedule) -> list[str]:
    return [] if schedule.patient is None else [UNCHECKED_NOTICE]


def trait_rows(schedule: Schedule) -> list[dict[str, Any]]:
    """Return each trait of a reacting patient as it is shown."""
    rows, patient = [], schedule.patient
    for key, (name, unit, digits) in TRAIT_NAMES.items():
        if patient is None or key not in patient.traits:
            continue
        trait = patient.traits[key]
        between = "" if trait.low is None else f"{number(trait.low, digits)} to {number(trait.high, digits)}"
        shown = {"name": name, "unit": unit, "value": number(trait.value, digits), "between": between}
        rows.append(shown | {"basis": patient.basis_words(key), "method": trait.method})
    return rows


def arousal_rows(body: Body) -> list[Row]:
    by_pressure = body.arousals["cause"].isin(_PRESSURE_CAUSES)
    return [
        Row("In the recording", GREY, spans(body.source_arousals, "Arousal in the recording"), group="Arousals"),
        Row("On the bench", PURPLE, spans(body.arousals[~by_pressure], "Arousal on the bench"), group="Arousals"),
        *(
            Row(name, VERMILION, spans(caused, f"Arousal from {name.lower()}"), group="Arousals")
            for cause, name in _PRESSURE_CAUSES.items()
            if len(caused := body.arousals[body.arousals["cause"] == cause])
        ),
    ]


def body_lanes(body: Body, schedule: Schedule) -> list[Lane]:
    """Return SpO2 and drive, once a second."""
    recorded = [] if body.source_spo2_pct is None else [Trace("Source", GREY, body.source_spo2_pct[::_SECOND], 1.0)]
    spo2 = [*recorded, Trace("Bench" if recorded else "Model alone", GREEN, body.spo2_pct[::_SECOND], 1.0)]
    drives = [
        Trace(name, colour, np.repeat(values, np.diff(schedule.bounds))[::_SECOND], 1.0)
        for name, colour, values in (("Source", INK, body.source_drive), ("Bench", VERMILION, body.drive))
    ]
    return [Lane("SpO₂", "%", spo2, 80, least_span=8, slow=True), Lane("Drive", "× calm", drives, 72, least_span=1.5)]
