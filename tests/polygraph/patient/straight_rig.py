"""A calibration with straight lines, and a patient with sine breaths, whose orders can be worked out by hand."""

import numpy as np
import pandas as pd

from polygraph.calibration import Calibration, Curve, Regulator
from polygraph.patient.live import ReactingPatient
from polygraph.schedule import Patient, Schedule, Trait

# A cycle lasts 4 s, and a calm breath peaks at 0.4 L/s.
CALM_LPS = 0.4 * np.sin(2 * np.pi * (np.arange(80) + 0.5) / 80)
TRAITS = {
    "upstream_resistance_cmh2o_per_lps": 20,
    "ventilation_lpm": 60 * np.maximum(CALM_LPS, 0).mean(),
    "loop_gain": 0.5,
    "delay_s": 5,
    "time_constant_s": 60,
    "pressure_tolerance_cmh2o": 5,
    "seal_pressure_cmh2o": 12,
    "leak_lpm_per_cmh2o": 3,
}
_ONES = ("drive", "calm", "need", "arousal_drive", "ventilation")
_ZEROS = (
    "opening_deficit",
    "arousal",
    "central",
    "after_overshoot",
    "awake",
    "in_event",
    "opens",
    "recovering",
    "lack",
)


def calibration(rise_s=1e-4, fall_s=1e-4, **others):
    """The open tube has 10 cmH2O per L/s. It closes 2 cmH2O over the chamber, and each 1 more lets 0.1 L/s in."""
    return Calibration(
        rig="twin",
        mask_pressure_cmh2o=4,
        chamber_min_cmh2o=-20,
        chamber_max_cmh2o=25,
        open_resistance_cmh2o_per_lps=10,
        inspiration=Curve(transmural_cmh2o=(0, 2, 62), values=(0, 0, 6)),
        expiration=Curve(transmural_cmh2o=(0, 5, 65), values=(0, 0, 6)),
        displacement=Curve(transmural_cmh2o=(0, 1), values=(0, 0)),
        regulator=Regulator(delay_s=0, rise_time_constant_s=rise_s, fall_time_constant_s=fall_s),
        **others,
    )


def sleeper_of(count=2, rig=None, traits=(), recorded_lps=CALM_LPS, **columns):
    """``columns`` are those of the patient's cycles."""
    usual = dict.fromkeys(_ONES, 1.0) | dict.fromkeys(_ZEROS, 0.0) | {"closing_cmh2o": -100.0, "passive_cmh2o": -100.0}
    given = {name: Trait(value, None, None, "given", "") for name, value in (TRAITS | dict(traits)).items()}
    patient = Patient(given, pd.DataFrame(usual | {"largest": 3.0} | columns, index=range(count), dtype=float))
    onsets_s = 4.0 * np.arange(count)
    timing = {"source_onset_s": onsets_s, "bench_onset_s": onsets_s, "ttot_s": 4.0}
    cycles = pd.DataFrame(timing | {"kind": "normal", "pmus_peak_cmh2o": 0.0, "pch_cmh2o": 0.0, "obstructed": False})
    traces = {"calm_flow_lps": np.tile(CALM_LPS, count), "planned_flow_lps": np.tile(recorded_lps, count)}
    silent = np.zeros(80 * count)
    schedule = Schedule(cycles, silent, silent, calibration=rig or calibration(), traces=traces, patient=patient)
    return ReactingPatient(schedule)


def state_of(sleeper, order):
    return dict(zip(sleeper.columns, order.state, strict=True))
