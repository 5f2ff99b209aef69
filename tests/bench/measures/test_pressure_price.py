"""Pressure movement, leak and their arousals in the outcomes, and devices that try to fool the patient."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.comparison.ranking import rank
from bench.files.notes import is_note
from bench.measures.outcomes.measure import measure_outcomes
from bench.measures.outcomes.movement import movement_figures
from bench.preparing.playing import play_on_twin
from benchmarks.bad_devices import BAD_DEVICES
from hardware.playing.player import play_in_memory
from hardware.rigfile import RigFile
from hardware.twin.rig import twin_rig
from polygraph.patient.live import ReactingPatient
from tests.builders import Blower
from tests.patients import osa_patient, patient_of, slept
from tests.planned import TWIN, night_of

TIME_S = np.arange(72000) / 20
FLOW = np.where(TIME_S % 300 < 270, 0.5 * np.sin(np.pi * TIME_S / 2), 0)
RISE, FASTEST, BEYOND = "pressure_rise_cmh2o_per_h", "pressure_fastest_rise_cmh2o", "beyond_patient_model"


def moved(set_cmh2o, samples=slice(None)):
    mask = set_cmh2o - 0.5 * FLOW + np.random.default_rng(0).normal(0, 0.02, len(FLOW))
    return movement_figures(FLOW[samples], mask[samples])


@cache
def under(device):
    return measure_outcomes(play_on_twin(osa_patient(), RigFile(), device, 0)).figures


def test_relief_pulses_and_oscillation_are_no_movement():
    in_pause = TIME_S % 300 >= 270
    tests = in_pause * (2.0 * (TIME_S % 10 < 2) + 0.5 * np.sin(8 * np.pi * TIME_S))
    for set_cmh2o in (8.0, 8 + tests, 8 - 3.0 * (FLOW <= 0.05), 8 + tests - 3.0 * (FLOW <= 0.05)):
        figures = moved(set_cmh2o)
        assert figures[RISE] < 0.6 and figures[FASTEST] < 0.4 and not figures[BEYOND]


@given(size=st.floats(0.8, 12), count=st.integers(1, 40), relief=st.sampled_from([0, 3]))
def test_every_rise_counts_in_full(size, count, relief):
    figures = moved(5 + size * (TIME_S * count / 3600 % 1 > 0.5) - relief * (FLOW <= 0.05))
    assert figures[RISE] == pytest.approx(size * count, abs=0.3 * count + 0.6)
    assert figures[FASTEST] == pytest.approx(size, abs=0.4)


@pytest.mark.parametrize(
    ("set_cmh2o", "beyond"),
    [
        (4 + 5.5 * (TIME_S > 99), False),
        (4 + 6.5 * (TIME_S > 99), True),
        (4 + 8.0 * (TIME_S % 2 < 1), True),
        (4 + 5 * (TIME_S % 360) / 360, False),
        (4 + 7 * (TIME_S % 360) / 360, True),
    ],
)
def test_a_device_is_flagged_for_one_great_jump_or_for_restless_pressure(set_cmh2o, beyond):
    assert moved(set_cmh2o)[BEYOND] is beyond


def test_a_short_run_may_climb_and_lost_samples_hide_no_rise():
    climb = moved(4 + TIME_S / 40, slice(12000))
    assert climb[RISE] == pytest.approx(90, rel=0.03) and climb[FASTEST] < 0.5 and not climb[BEYOND]
    assert moved(np.where(abs(TIME_S - 100) < 20, np.nan, 4 + 3 * (TIME_S > 100)))[RISE] == pytest.approx(3, abs=0.4)
    assert np.isnan(moved(np.nan * TIME_S)[RISE])


@pytest.mark.parametrize(("pressure", "leak_lpm"), [(9, 0), (20, 23.4)])
def test_the_leak_that_is_reported_is_the_one_that_the_device_met(pressure, leak_lpm):
    schedule, device = patient_of(night_of("n" * 100)), Blower(float(pressure))
    run = play_in_memory(schedule, twin_rig(TWIN, device), sleeper=ReactingPatient(schedule))
    flow_lpm, mask = 60 * np.mean(device.flow[20:]), np.mean(device.pressure[20:])
    figures = measure_outcomes(run).figures
    assert flow_lpm - TWIN.vent_lpm_per_root_cmh2o * mask**0.5 == pytest.approx(leak_lpm, abs=0.5)
    assert figures["leak_p95_lpm"] == pytest.approx(leak_lpm, abs=0.8)
    assert figures["arousal_index"] == figures["leak_arousal_index"] == pytest.approx(9 * (leak_lpm > 0))


@pytest.mark.parametrize("pressure", [9, 20])
def test_a_rig_that_cannot_leak_says_so_and_warns_if_it_mattered(pressure):
    run = slept(patient_of(night_of("n" * 20)), pressure)
    figures = measure_outcomes(replace(run, meta=run.meta | {"rig": "hardware"})).figures
    (said,) = (text for text in figures["warnings"] if "Leak was not played" in text)
    assert np.isnan(figures["leak_p95_lpm"]) and not figures["leak_played"] and is_note(said) == (pressure == 9)


def test_a_full_lung_is_a_note_on_the_twin_and_a_warning_on_a_piston():
    run = slept(patient_of(night_of("n" * 20)), 21)
    for rig in ("twin", "hardware"):
        figures = measure_outcomes(replace(run, meta=run.meta | {"rig": rig})).figures
        (said,) = (text for text in figures["warnings"] if "piston" in text)
        assert f"{figures['peak_lung_volume_l'] + 0.5:.2f} L" in said and "2.5 L" in said
        assert is_note(said) == (rig == "twin")


@pytest.mark.parametrize("name", BAD_DEVICES)
def test_a_device_that_swings_wakes_the_patient_and_ranks_after_a_model(name):
    bad, model = under(BAD_DEVICES[name]), under("resmed-like")
    assert bad[RISE] > 140 and bad[BEYOND] and any("beyond what this patient" in text for text in bad["warnings"])
    assert bad["arousal_index"] > model["arousal_index"] + 5
    assert model["pressure_arousal_index"] < 3 and not model[BEYOND]
    runs = pd.DataFrame([bad, model]).assign(device=["bad", "model"], source="night", repeat=0)
    assert rank(runs).table.set_index("device")["rank"].to_dict() == {"model": 1, "bad": 2}


def test_relief_is_no_obstruction_no_movement_and_no_arousal():
    steady, relieved = under("fixed:pressure=10"), under("fixed:pressure=10,relief=3")
    assert relieved["obstructed_pct"] < steady["obstructed_pct"] + 2
    assert relieved[RISE] < 2 and relieved["pressure_arousal_index"] == 0
