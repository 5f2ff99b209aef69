"""Reacting patients from short synthetic nights, and a short way to play them on the twin."""

from dataclasses import replace
from functools import cache

from bench.files.scenario import Scenario
from bench.synthesis import synthesize
from hardware.playing.player import play_in_memory
from hardware.twin.rig import twin_rig
from polygraph.patient.live import ReactingPatient
from polygraph.patient.planning import plan_patient
from polygraph.patient.settings import PatientSettings
from polygraph.scoring.steps import score_recording
from tests.planned import TWIN, Steady, calibration_of

OSA = {
    "hours": 0.75,
    "events_per_hour": {"obstructive_apnea": 28, "obstructive_hypopnea": 14},
    "flow_limitation": 0.3,
}


def scored(night, seed=1, **traits):
    scenario = Scenario.model_validate({"seed": seed, "night": night, "patient": traits})
    recording = synthesize(scenario).recording
    # Like a home polygraph and like the bench, it has one flow sensor, so no second one can overrule an event.
    simple = tuple(each for each in recording.channels if each.role in ("nasal_pressure", "thorax", "abdomen", "spo2"))
    return score_recording(replace(recording, channels=simple))


@cache
def osa_night():
    return scored(OSA)


@cache
def osa_patient(**traits):
    return patient_of(osa_night(), **traits)


def patient_of(night, twin=TWIN, **traits):
    return plan_patient(night, calibration_of(twin), traits=PatientSettings(**traits))


def slept(schedule, pressure, twin=TWIN, seed=0):
    rig = twin_rig(twin, Steady(float(pressure)), seed=seed)
    return play_in_memory(schedule, rig, sleeper=schedule.patient and ReactingPatient(schedule))
