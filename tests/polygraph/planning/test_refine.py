from pathlib import Path

import numpy as np
import pytest

from polygraph.calibration import Calibration, Curve
from polygraph.errors import InputError
from polygraph.planning.refine import learn
from polygraph.planning.step6_schedule import plan_night
from tests.planned import CURVED, DRIFTED, amplitude_errors, calibration_of, night_of, replayed

NIGHT = night_of(("nnnnnnhhhhhBnnnnooooB" * 20) + "nn")


def learnt(run):
    return learn(run.schedule, run.flow_lps, run.pressure_cmh2o, run.chamber_cmh2o, run.setpoints_cmh2o)


@pytest.fixture(scope="module")
def first_plan():
    return plan_night(NIGHT, calibration_of())


def test_a_run_measures_the_drift_since_the_calibration(first_plan):
    found, truth = learnt(replayed(first_plan, DRIFTED)).calibration, calibration_of(DRIFTED)
    assert found.open_resistance_cmh2o_per_lps == pytest.approx(truth.open_resistance_cmh2o_per_lps, rel=0.02)
    # Breathing meets the tube on the narrowing side of its hysteresis loop.
    opening = 1.5 - DRIFTED.closing_offset_cmh2o + DRIFTED.hysteresis_cmh2o / 2
    law = opening**2 / (DRIFTED.tube_resistance_cmh2o_per_lps * (opening + DRIFTED.knee_cmh2o))
    assert found.inspiration.at(1.5) == pytest.approx(law, abs=0.015)
    assert found.regulator.covered([0.5, 1, 2], False, 28) == pytest.approx(
        truth.regulator.covered([0.5, 1, 2], False, 28), abs=0.03
    )


def test_refining_removes_most_of_a_drifted_rigs_error_on_a_new_seed(first_plan):
    before = replayed(first_plan, DRIFTED, seed=1)
    calibration, gains = learnt(before)
    after = replayed(plan_night(NIGHT, calibration, gains=gains), DRIFTED, seed=2)
    assert np.abs(amplitude_errors(after)).mean() < np.abs(amplitude_errors(before)).mean() / 3
    assert before.drift.cmh2o > 0.7
    assert after.drift.cmh2o == pytest.approx(0, abs=0.2)


def test_refining_a_calibration_of_version_1_learns_the_curve_and_the_rate_limit():
    old = Calibration.load(Path(__file__).parents[2] / "formats" / "1" / "calibration.json")
    before = replayed(plan_night(NIGHT, old), CURVED, seed=1)
    calibration, gains = learnt(before)
    assert calibration.open_drop([0.3, 1.0]) == pytest.approx([2.46, 14.5], rel=0.05)
    assert calibration.regulator.fall.fastest_cmh2o_per_s == pytest.approx(15, rel=0.2)
    after = replayed(plan_night(NIGHT, calibration, gains=gains), CURVED, seed=2)
    assert amplitude_errors(after).std() < amplitude_errors(before).std() / 3


def test_the_tubes_scatter_is_not_learnt(first_plan):
    run = replayed(first_plan)
    limited = (first_plan.cycles["kind"] == "obstructive_hypopnea").to_numpy()
    assert learnt(run).gains[limited].std() * 0.5 < amplitude_errors(run)[limited].std() / 2


def test_a_run_that_was_cut_short_refines_the_whole_night(first_plan):
    calibration, gains = learnt(replayed(first_plan.head(400)))
    cycles = plan_night(NIGHT, calibration, gains=gains).cycles
    assert len(cycles) == len(first_plan.cycles)
    assert (cycles["gain"][100:] == 1).all()


def test_a_treated_run_is_refused(first_plan):
    with pytest.raises(InputError, match="not held at 4"):
        learnt(replayed(first_plan.head(200), pressure=8.0))


def test_gains_of_other_cycles_are_refused(first_plan):
    calibration, gains = learnt(replayed(first_plan.head(200)))
    with pytest.raises(InputError, match="other cycles"):
        plan_night(night_of("nn--" + "n" * 60), calibration, gains=gains)


def test_an_expiration_faster_than_the_calibration_measured_is_not_taken_for_an_error():
    short = Curve(transmural_cmh2o=(-2, 2), values=(0, 0.35))
    schedule = plan_night(night_of("nnnB" * 5), calibration_of().model_copy(update={"expiration": short}))
    assert schedule.traces["planned_flow_lps"].min() < -0.5
    assert learnt(replayed(schedule)).gains.min() > 0.98
