import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hardware.playing.limits import check_schedule
from hardware.protocols import Limits
from polygraph.errors import InputError
from polygraph.patient.chemoreflex import response, steady_gain
from polygraph.patient.oxygen import modelled
from polygraph.patient.planning import plan_patient
from polygraph.planning.grid import Grid
from polygraph.planning.settings import PlanSettings
from polygraph.planning.step6_schedule import plan_night
from polygraph.schedule import Schedule
from tests.patients import osa_night, osa_patient, patient_of, scored, slept
from tests.planned import calibration_of, night_of


def test_the_loop_gain_is_the_response_to_one_cycle_a_minute():
    grid = Grid.of_lengths([20] * 1800)
    drive = 0.6 * response(grid, 1 + 0.1 * np.sin(2 * np.pi * np.arange(1800) / 60), 12, 60)
    assert np.ptp(drive[-120:]) / 0.2 == pytest.approx(0.6, rel=0.01)
    assert steady_gain(0.6, 60) == pytest.approx(3.82, abs=0.005)


@pytest.mark.parametrize(("loop_gain", "threshold"), [(0.4, 1.3), (0.9, 1.8)])
def test_known_traits_come_back_from_a_recording(loop_gain, threshold):
    rates = {"obstructive_apnea": 20, "obstructive_hypopnea": 15}
    night = scored(
        {"hours": 1.5, "pattern": "chemoreflex", "events_per_hour": rates},
        3,
        loop_gain=loop_gain,
        arousal_threshold=threshold,
    )
    traits = patient_of(night).patient.traits
    for name, true in (("loop_gain", loop_gain), ("arousal_threshold", threshold)):
        assert traits[name].basis == "fitted"
        assert traits[name].low < true < traits[name].high
        assert traits[name].value == pytest.approx(true, abs=0.2)


def test_a_trait_that_the_night_cannot_tell_is_assumed_and_one_that_is_set_is_given():
    traits = patient_of(night_of("n" * 40), loop_gain=0.9).patient.traits
    assert (traits["loop_gain"].value, traits["loop_gain"].basis) == (0.9, "given")
    assert {name: traits[name][::3] for name in ("pcrit_cmh2o", "arousal_threshold")} == {
        "pcrit_cmh2o": (0.3, "assumed"),
        "arousal_threshold": (1.56, "assumed"),
    }


def test_pcrit_follows_the_nights_severity():
    summary, pcrit = osa_night().summary, osa_patient().patient.traits["pcrit_cmh2o"]
    titrated = 30.8 + 0.03 * summary["ahi"] - 0.05 * summary["spo2_lowest_pct"] - 0.2 * summary["spo2_mean_pct"]
    assert (pcrit.value, pcrit.basis) == (pytest.approx(titrated - 8, abs=0.001), "fitted")


def test_a_limited_breath_has_its_closing_pressure_under_room_air_and_an_apnea_over_it():
    schedule = patient_of(night_of("n" * 10 + "hhhh" + "n" * 10 + "ff" + "n" * 10 + "oooo" + "n" * 10), pcrit_cmh2o=5)
    closing, kind = schedule.patient.cycles["closing_cmh2o"], schedule.cycles["kind"]
    flat = closing[schedule.cycles["flow_limitation"].gt(0.5) & (kind == "normal")]
    assert len(flat) == 2 and -10 < flat.max() < closing[kind == "obstructive_hypopnea"].min() < 0
    assert closing[kind == "obstructive_apnea"].between(1, 9).all()


@given(letters=st.text("nnnBsLfhwocumM-", min_size=1, max_size=30), pressure=st.sampled_from([0, 5, 20]))
def test_any_night_plays_within_the_rigs_limits_and_keeps_its_clock(letters, pressure):
    night = night_of("nnn" + letters)
    schedule = patient_of(night)
    assert schedule.duration_s == plan_night(night, calibration_of()).duration_s
    run = slept(schedule, pressure)
    check_schedule(schedule, Limits())
    check_schedule(run.schedule, Limits())
    assert np.isfinite(run.flow_lps).all()


def test_calm_breaths_that_cannot_fit_the_lung_are_refused():
    with pytest.raises(InputError, match="letters: calm breaths come too near the limits"):
        plan_patient(night_of("n" * 20), calibration_of(), PlanSettings(largest_volume_l=0.4))


def test_a_saved_patient_plays_as_a_fresh_one(tmp_path):
    fresh = osa_patient().head(300)
    fresh.save(tmp_path)
    loaded = Schedule.load(tmp_path)
    assert (loaded.fingerprint, loaded.patient.traits) == (fresh.fingerprint, fresh.patient.traits)
    np.testing.assert_array_equal(slept(loaded, 5).flow_lps, slept(fresh, 5).flow_lps)
    assert osa_patient(pcrit_cmh2o=7).head(300).fingerprint != fresh.fingerprint


@pytest.mark.parametrize(("apnea_s", "fall"), [(20, (3, 7)), (30, (7, 13))])
def test_the_oxygen_model_falls_about_as_a_clinic_sees(apnea_s, fall):
    spo2 = modelled(np.concatenate([np.ones(60), np.zeros(apnea_s), np.full(20, 2.0), np.ones(100)]))
    assert np.ptp(spo2[:70]) < 0.01
    assert fall[0] < spo2[0] - spo2.min() < fall[1]
