"""The tube's drift is found from the sensors, and the chamber is corrected for it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.measures.outcomes.drift import drift_figures, drift_warnings, rig_difference
from hardware.playing.drift import DriftCorrection
from hardware.playing.log import MemoryLog
from hardware.playing.logwriter import LogWriter
from hardware.playing.player import play, play_in_memory, play_to_folder
from hardware.playing.runlog import Drift, read_run
from hardware.protocols import WatchSettings
from hardware.twin.parameters import TwinParameters
from hardware.twin.rig import twin_rig
from polygraph.patient.live import ReactingPatient
from polygraph.planning.settings import PlanSettings
from polygraph.planning.step6_schedule import plan_night
from tests.hardware.rigs import from_second, tapped_twin
from tests.patients import patient_of
from tests.planned import TWIN, Steady, amplitude_errors, calibration_of, night_of

LETTERS = "nnnnnnhhhhhhBnnooooB" * 8


@cache
def planned(letters=LETTERS, **how):
    return plan_night(night_of(letters), calibration_of(), PlanSettings(**how))


def off_by(cmh2o, per_h=0.0):
    return TwinParameters(closing_offset_cmh2o=TWIN.closing_offset_cmh2o + cmh2o, closing_drift_cmh2o_per_h=per_h)


def played(schedule, twin, device=None, **watch):
    rig = replace(twin_rig(twin, device or Steady(4.0)), watch=WatchSettings(**watch))
    return play_in_memory(schedule, rig, sleeper=schedule.patient and ReactingPatient(schedule))


def hypopnea_error(run):
    """The mean amplitude error of the hypopneas after the first."""
    return amplitude_errors(run)[(run.cycles["kind"] == "obstructive_hypopnea").to_numpy()][6:].mean()


@pytest.mark.parametrize("drift", [-1.8, -1, 1, 1.8])
def test_a_tube_that_is_off_is_found_and_its_hypopneas_keep_their_size(drift):
    run, calibrated = played(planned(), off_by(drift)), hypopnea_error(played(planned(), off_by(0)))
    assert drift_figures(run)["tube_drift_cmh2o"] == pytest.approx(drift, abs=0.2)
    assert hypopnea_error(run) == pytest.approx(calibrated, abs=0.03)
    assert abs(hypopnea_error(played(planned(), off_by(drift), drift_limit_cmh2o=0)) - calibrated) > 0.1
    assert run.meta["warnings"] == drift_warnings(drift_figures(run)) == []


def test_a_tube_that_drifts_through_the_night_is_followed():
    schedule = planned(LETTERS * 6)
    run = played(schedule, off_by(0, per_h=3600 / schedule.duration_s))
    truth = run.cycles["bench_onset_s"] / schedule.duration_s
    assert (run.cycles["tube_drift_cmh2o"] - truth)[40:].abs().max() < 0.3


@pytest.mark.parametrize(
    "device", [Steady(4.0), Steady(5.5), Steady(5.0, relief_cmh2o=3.0), Steady(4.0, oscillation_cmh2o=1.0)]
)
def test_what_a_device_does_is_not_taken_for_drift(device):
    run = played(planned(), off_by(0), device)
    assert run.cycles["drift_reading_cmh2o"].count() > 20
    assert run.drift.cmh2o == pytest.approx(0, abs=0.15)
    assert run.cycles["drift_correction_cmh2o"].abs().median() < 0.05


def test_a_wide_hysteresis_loop_is_measured_and_not_taken_for_drift():
    twin = TwinParameters(hysteresis_cmh2o=1.0)
    calibration = calibration_of(twin)
    assert calibration.drift_baseline.hysteresis_cmh2o == pytest.approx(1.0, abs=0.15)
    schedule = plan_night(night_of(LETTERS), calibration)
    for device in (Steady(4.0), Steady(5.0, relief_cmh2o=3.0)):
        assert played(schedule, twin, device).drift.cmh2o == pytest.approx(0, abs=0.2)


def test_a_schedule_with_an_older_calibration_plays_as_it_did_until_the_tube_has_clearly_drifted():
    older = replace(planned(), calibration=calibration_of().model_copy(update={"drift_baseline": None}))
    assert played(older, off_by(0)).cycles["drift_correction_cmh2o"].abs().median() < 0.05
    assert played(older, off_by(-1)).cycles["drift_correction_cmh2o"].median() == pytest.approx(1, abs=0.3)


def test_the_reacting_patient_meets_the_same_airway_on_a_drifted_tube():
    schedule = patient_of(night_of(LETTERS), pcrit_cmh2o=3)

    def limited_flow(drift, **watch):
        run = played(schedule, off_by(drift), Steady(6.0), **watch)
        return np.median(run.flow_lps[schedule.bounds[:-1] + 18][run.cycles["closing_cmh2o"] > 1])

    assert limited_flow(1) == pytest.approx(limited_flow(0), abs=0.015)
    assert limited_flow(1, drift_limit_cmh2o=0) < limited_flow(0) - 0.03


def test_a_treated_night_gives_no_estimate_and_no_correction():
    run = played(planned(), off_by(1), Steady(16.0))
    assert run.drift is None and np.isnan(drift_figures(run)["tube_drift_cmh2o"])
    assert not run.cycles["drift_correction_cmh2o"].any()


def test_the_estimate_is_held_while_no_breath_is_limited():
    cycles = played(planned(LETTERS + "n" * 100), off_by(-1)).cycles.tail(90)
    assert cycles["tube_drift_cmh2o"].nunique() == 1
    assert cycles["drift_correction_cmh2o"].to_numpy() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("drift", [-4, 4])
def test_beyond_its_bound_the_correction_stops_and_the_run_warns(drift):
    run = played(planned(), off_by(drift))
    assert run.cycles["drift_correction_cmh2o"].abs().max() == 2
    assert run.drift.cmh2o * np.sign(drift) > 3
    assert run.meta["faults"] == {"drift_limit": 1} and "Calibrate the rig again" in run.meta["warnings"][0]
    assert ("sooner" if drift > 0 else "later") in drift_warnings(drift_figures(run))[0]


def test_the_papers_method_is_measured_but_not_corrected():
    run = played(planned(method="paper"), off_by(1))
    np.testing.assert_array_equal(run.setpoints_cmh2o, run.schedule.cycles["pch_cmh2o"])
    assert list(drift_figures(run).values()) == pytest.approx([1, 1], abs=0.25)
    assert run.meta["faults"] == {} and drift_warnings(drift_figures(run))


def test_a_flow_sensors_zero_is_not_taken_for_drift():
    def shifted(block):
        return block._replace(samples=block.samples + np.float32([0.04, 0, 0]))

    rig, _ = tapped_twin(off_by(0), Steady(4.0), acquisition_read=from_second(0, shifted))
    assert play_in_memory(planned(LETTERS * 3), rig).drift.cmh2o == pytest.approx(0, abs=0.2)


def test_lost_samples_give_no_reading():
    def torn(block):
        samples = block.samples.copy()
        samples[5:6] = np.nan
        return block._replace(samples=samples)

    rig, _ = tapped_twin(off_by(1), Steady(4.0), acquisition_read=from_second(0, torn))
    assert play_in_memory(planned(), rig).drift is None


def test_the_log_keeps_the_correction_and_a_resumed_run_starts_with_it(tmp_path):
    whole = planned()
    rig, calls = tapped_twin(off_by(-1), Steady(4.0))
    first = play_to_folder(whole.head(320), rig, tmp_path)
    sent = [call[1] for call in calls if call[0] == "chamber.set_pressure"][1:]
    assert first.setpoints_cmh2o == pytest.approx(sent, abs=1e-3)
    assert first.cycles.equals(played(whole.head(320), off_by(-1)).cycles)
    play(whole, twin_rig(off_by(-1), Steady(4.0)), lambda: LogWriter.resume(first, whole))
    resumed = read_run(tmp_path).cycles.query("part == 2")
    assert resumed["tube_drift_cmh2o"].iloc[0] == first.drift.cmh2o
    assert resumed["drift_correction_cmh2o"].iloc[0] == pytest.approx(1, abs=0.2)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.floats(-6, 6), st.lists(st.floats(-20, 25), min_size=1, max_size=8))
def test_a_correction_is_bounded_and_takes_no_step_past_the_chambers_limits(drift, setpoints):
    schedule, rig = planned("nnhhhB"), twin_rig(TWIN, Steady(4.0))
    log = MemoryLog(schedule, "twin", {})
    log.earlier_drift = Drift(drift, 0.05)
    correction, before = DriftCorrection(schedule, rig, log), 0.0
    for setpoint in setpoints:
        sent = correction.corrected(setpoint)
        assert -20 <= sent <= 25 and -1e-9 <= (setpoint - sent) * np.sign(drift) <= 2 + 1e-9
        if sent > max(setpoint, before):
            assert sent + schedule.calibration.regulator.rise.overshoot * (sent - before) <= 25 + 1e-9
        before = sent


def test_runs_on_tubes_that_differed_are_named():
    def run(drift, left=0.0):
        return {"tube_drift_cmh2o": drift, "tube_drift_uncorrected_cmh2o": left}

    assert rig_difference({"a": run(0.1), "b": run(0.5), "treated": run(None, None), "old": {}}) is None
    assert "-0.2 cmH2O for b and +0.9 cmH2O for a. The chamber was" in rig_difference({"a": run(0.9), "b": run(-0.2)})
    assert "not corrected is +0.0 cmH2O for a and +1.0" in rig_difference({"a": run(0), "b": run(3, 1)})
