"""The reacting patient through the real drivers, and the fault table for it."""

import signal
import threading
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from bench.files.rigs import load_rig
from bench.jobs.check import check
from hardware.connect import open_rig
from hardware.errors import RigError
from hardware.playing.player import play_in_memory, play_to_folder
from hardware.playing.runlog import read_run
from hardware.protocols import WatchSettings
from polygraph.patient.live import ReactingPatient
from tests.bench.jobs.test_faults import IMPATIENT, emulator, is_safe, posix, replay, wait_for
from tests.patients import osa_patient, slept

pytestmark = pytest.mark.usefixtures("without_reports")


@cache
def night():
    return osa_patient(pcrit_cmh2o=7).head(40)


def played(tmp_path, rig, schedule=None, progress=None, **watch):
    schedule = schedule or night()
    with open_rig(load_rig(rig.rig_path)) as opened:
        opened = replace(opened, watch=WatchSettings(**watch))
        return play_to_folder(schedule, opened, tmp_path / "run", progress=progress, sleeper=ReactingPatient(schedule))


def assert_as_logged(run):
    """Every cycle has its own time, and the flow of the effort that the log gives for it."""
    cycles, starts = run.cycles, run.schedule.bounds[:-1]
    assert cycles["played"].all()
    gaps_s = np.abs(cycles["trigger_s"].diff() - cycles["ttot_s"].shift())
    assert (gaps_s > 0.02).sum() == run.meta["faults"].get("restart", 0) + run.meta["faults"].get("break", 0)
    got, logged = (np.maximum.reduceat(each, starts) for each in (run.flow_lps, run.schedule.traces["open_flow_lps"]))
    open_ = (cycles["pch_cmh2o"].rolling(2, min_periods=1).max() < -10).to_numpy()
    assert open_.sum() > 3
    assert np.median(np.abs(got - logged)[open_]) < 0.015


@pytest.mark.parametrize("delay", [0, 1, 2])
def test_each_breath_is_the_one_ordered_whenever_a_change_takes_effect(tmp_path, delay):
    with emulator(tmp_path, change_delay_breaths=delay) as rig:
        run = played(tmp_path, rig)
        assert is_safe(rig)
    assert run.meta["faults"] == {}
    assert_as_logged(run)


def test_a_night_moves_the_air_that_it_does_on_the_twin(tmp_path):
    patient = osa_patient(pcrit_cmh2o=7)
    schedule = patient.head(patient.events.query("type == 'obstructive_apnea'")["bench_onset_s"].iloc[0] + 30)
    with emulator(tmp_path, speed=5000) as rig:
        run = played(tmp_path, rig, schedule)
    twin, starts = slept(schedule, 4), run.schedule.bounds[:-1]
    ours, theirs = (np.add.reduceat(np.maximum(each.flow_lps, 0), starts) / 20 for each in (run, twin))
    assert theirs.min() < 0.5 * np.median(theirs)
    assert np.corrcoef(ours, theirs)[0, 1] > 0.95
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.05)


@pytest.mark.parametrize("delay", [0, 3])
def test_check_measures_when_a_change_takes_effect(tmp_path, delay):
    with emulator(
        tmp_path, speed=5000, change_delay_breaths=delay, overrides={"lung": {"change_delay_breaths": 1}}
    ) as rig:
        found = next(each for each in check(rig.rig_path, mask_pressure_cmh2o=4) if each.step == "change delay")
        assert is_safe(rig)
    assert (f"set lung.change_delay_breaths to {delay}" if delay < 3 else "only 2 ahead") in found.detail


def test_a_wrong_delay_fails_the_run_and_is_not_logged_as_a_night(tmp_path):
    overrides = {"lung": {"change_delay_breaths": 1}}
    with emulator(tmp_path, change_delay_breaths=2, overrides=overrides) as rig:
        with pytest.raises(RigError, match=r"left the ordered times.*apap-bench check"):
            played(tmp_path, rig, lung_restarts=0)
        assert is_safe(rig)
    assert not read_run(tmp_path / "run").cycles["played"].any()


@pytest.mark.parametrize(("template", "cause"), [(None, "is not set"), ("vars/emulator.vr3", "parametric effort")])
def test_a_lung_without_a_parametric_model_is_refused_before_a_run_begins(tmp_path, template, cause):
    with emulator(tmp_path, overrides={"lung": {"interactive_template": template}}):
        result = replay(tmp_path, schedule=night())
    assert (result.exit_code, cause in result.stderr, (tmp_path / "run" / "run.json").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("fault", "notes"),
    [
        ("missed-trigger@7", {"missed_trigger"}),
        ("missed-trigger@2", set()),
        ("doubled-trigger@7", {"extra_trigger"}),
        ("lung-drops@7", {"retry"}),
        ("lung-busy@7", {"retry"}),
    ],
)
def test_a_passing_fault_costs_no_breath(tmp_path, fault, notes):
    with emulator(tmp_path, fault, overrides=IMPATIENT) as rig:
        run = played(tmp_path, rig)
    assert set(run.notes["kind"]) == notes
    assert_as_logged(run)


def test_the_night_goes_on_after_an_overflow(tmp_path):
    with emulator(tmp_path, "overflow@7") as rig:
        run = played(tmp_path, rig)
    assert run.meta["faults"]["lost_samples"] == 1
    assert run.cycles["played"][-3:].all()


@pytest.mark.parametrize("delay", [0, 1])
def test_a_reply_of_15_s_pauses_the_night_and_the_repeated_breaths_are_no_part_of_it(tmp_path, delay):
    with emulator(tmp_path, "lung-slow@7", change_delay_breaths=delay) as rig:
        run = played(tmp_path, rig)
        assert is_safe(rig)
    assert run.meta["faults"]["restart"] == 1
    assert run.cycles["trigger_s"].diff().max() > 15
    assert_as_logged(run)


def test_the_lung_of_a_stalled_player_is_stopped_and_the_night_then_goes_on(tmp_path):
    stalls = []

    def stall(progress):
        if progress.bench_s > 10 and not stalls:
            # The driver's timer is set for the end of the next breath, which need not be waited for.
            (timer,) = [thread for thread in threading.enumerate() if isinstance(thread, threading.Timer)]
            stalls.append(timer.interval)
            timer.function()
            wait_for(lambda: not rig.state["lung_running"], 60)

    with emulator(tmp_path) as rig:
        run = played(tmp_path, rig, progress=stall)
    assert night().cycles["ttot_s"].min() < stalls[0] <= 2 * night().cycles["ttot_s"].max()
    assert (len(stalls), run.meta["faults"]["restart"]) == (1, 1)
    assert_as_logged(run)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("triggers-stop", "triggers stopped.*check the trigger's cable"),
        ("lung-stops", "triggers stopped.*is not playing"),
        ("mask-overpressure", "mask pressure reached"),
        ("card-unplugged", "acquisition card"),
    ],
)
def test_a_lasting_fault_ends_in_the_safe_state(tmp_path, fault, cause):
    with emulator(tmp_path, f"{fault}@7") as rig:
        with pytest.raises(RigError, match=cause):
            played(tmp_path, rig)
        assert is_safe(rig)
    assert read_run(tmp_path / "run").cycles["played"][:2].all()


@pytest.mark.parametrize("faults", [["lung-unreachable@7"], ["lung-ignores-stop", "mask-overpressure@7"]])
def test_a_lung_that_cannot_be_stopped_is_said_to_be_running(tmp_path, faults):
    with emulator(tmp_path, *faults, overrides=IMPATIENT) as rig:
        with pytest.raises(RigError, match="LUNG MAY STILL BE RUNNING"):
            played(tmp_path, rig)
        assert rig.state["chamber_setpoint_cmh2o"] == 0


@posix
def test_ctrl_c_ends_in_the_safe_state_and_the_run_is_resumed(tmp_path):
    with emulator(tmp_path) as rig:
        with pytest.raises(KeyboardInterrupt):
            played(tmp_path, rig, progress=lambda at: at.bench_s > 10 and signal.raise_signal(signal.SIGINT))
        assert is_safe(rig)
        assert (replay(tmp_path, "--resume", schedule=night()).exit_code, is_safe(rig)) == (0, True)
    run = read_run(tmp_path / "run")
    assert (run.meta["status"], set(run.cycles["part"])) == ("completed", {1, 2})
    assert run.cycles["played"].sum() >= len(run.cycles) - 2
    assert run.cycles["drive"].notna().all()


def test_breaths_that_the_limits_make_smaller_are_noted(tmp_path):
    with emulator(tmp_path) as rig:
        rig.rig_path.write_text(rig.rig_path.read_text().replace("volume_max_l: 5.0", "pmus_max_cmh2o: 7"))
        with open_rig(load_rig(rig.rig_path)) as opened:
            run = play_in_memory(night(), opened, sleeper=ReactingPatient(night()))
    assert run.meta["faults"]["smaller_breath"] > 3
    assert run.schedule.pmus_cmh2o.min() >= -7
