"""The player on the twin. The same faults through the real drivers are in ``tests/bench/jobs/test_faults.py``."""

import gc
import logging
import signal
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from hardware.errors import DeviceError, RigError, SetupError
from hardware.playing.locks import folder_lock
from hardware.playing.player import play_to_folder
from hardware.playing.runlog import read_run
from hardware.protocols import Block, WatchSettings
from hardware.twin.parameters import TwinParameters
from tests.builders import Blower, small_schedule
from tests.hardware.rigs import from_second, logged_s, raising, tapped_twin

SCHEDULE = small_schedule(12, apneic=range(4, 9))
SAFE_STATE = [("lung.stop",), ("chamber.vent",), ("acquisition.stop",)]


def failed(tmp_path, match, **hooks):
    rig, calls = tapped_twin(**hooks)
    with pytest.raises(RigError, match=match) as caught:
        play_to_folder(SCHEDULE, rig, tmp_path)
    run = read_run(tmp_path)
    assert calls[-3:] == SAFE_STATE
    assert (run.meta["status"], run.meta["reason"]) == ("failed", str(caught.value))
    return run


def test_the_chamber_is_set_before_the_start_and_then_once_on_each_trigger(tmp_path):
    rig, calls = tapped_twin()
    run = play_to_folder(SCHEDULE, rig, tmp_path)
    started = calls.index(("lung.start",))
    sent = [
        [call[1] for call in part if call[0] == "chamber.set_pressure"] for part in (calls[:started], calls[started:])
    ]
    assert sent == [[-20.0], SCHEDULE.cycles["pch_cmh2o"].tolist()]
    assert calls[-3:] == SAFE_STATE
    assert (run.meta["status"], run.meta["reason"], run.meta["warnings"]) == ("completed", None, [])
    assert run.cycles["played"].all()


def test_the_logged_flow_lies_on_the_schedules_clock(tmp_path):
    schedule = small_schedule(resistance=9.5)
    run = play_to_folder(schedule, tapped_twin(TwinParameters().without_faults())[0], tmp_path)
    assert run.flow_lps[80:-1] == pytest.approx(schedule.source_flow_lps[80:-1], abs=0.008)


def test_progress_names_the_current_event_and_pressure(tmp_path):
    seen = []
    play_to_folder(SCHEDULE, tapped_twin(device=Blower(6.0))[0], tmp_path, progress=seen.append)
    assert [step.bench_s for step in seen if step.kind == "obstructive_apnea"] == [16, 20, 24, 28, 32]
    assert all(step.pressure_cmh2o == pytest.approx(6, abs=0.3) for step in seen)
    assert seen[-1].bench_s == seen[-1].duration_s == 48


def test_a_schedule_past_the_limits_moves_nothing_and_writes_nothing(tmp_path):
    rig, calls = tapped_twin()
    with pytest.raises(SetupError, match="chamber_max_cmh2o"):
        play_to_folder(small_schedule(3, pch_cmh2o=[0, 0, 26]), rig, tmp_path / "run")
    assert calls == []
    assert not (tmp_path / "run").exists()


def test_a_lung_that_is_playing_is_refused_and_left_alone(tmp_path):
    rig, calls = tapped_twin(lung_is_running=lambda _: True)
    with pytest.raises(SetupError, match="already playing"):
        play_to_folder(SCHEDULE, rig, tmp_path)
    assert calls == [("lung.is_running",)]


def test_a_folder_that_is_in_use_or_holds_a_run_is_refused(tmp_path):
    with folder_lock(tmp_path), pytest.raises(SetupError, match="another run"):
        play_to_folder(SCHEDULE, tapped_twin()[0], tmp_path)
    play_to_folder(SCHEDULE, tapped_twin()[0], tmp_path)
    with pytest.raises(SetupError, match="already holds"):
        play_to_folder(SCHEDULE, tapped_twin()[0], tmp_path)


@pytest.mark.parametrize(
    "step", ["lung_load", "lung_start", "acquisition_start", "acquisition_read", "chamber_set_pressure"]
)
def test_a_failure_at_any_step_ends_in_the_safe_state(tmp_path, step):
    assert logged_s(failed(tmp_path, "it broke", **{step: raising(RigError("it broke"))})) == 0


def test_a_bug_ends_in_the_safe_state_too(tmp_path):
    run = failed(tmp_path, "ZeroDivisionError", acquisition_read=from_second(28, raising(ZeroDivisionError())))
    assert logged_s(run) == 20


@pytest.mark.parametrize(
    ("step", "warning"),
    [("lung_stop", "LUNG MAY STILL BE RUNNING"), ("chamber_vent", "UNDER PRESSURE"), ("acquisition_stop", "not stop")],
)
def test_each_step_of_the_way_out_is_tried_when_another_fails(tmp_path, step, warning):
    assert logged_s(failed(tmp_path, warning, **{step: raising(OSError("gone"))})) == 48


def test_an_interrupted_run_whose_lung_does_not_stop_has_failed(tmp_path):
    interrupt = from_second(20, raising(KeyboardInterrupt()))
    failed(tmp_path, "interrupted.*STILL BE RUNNING", acquisition_read=interrupt, lung_stop=raising(RigError("no")))


def test_signals_abort_the_run_but_cannot_break_into_the_way_out(tmp_path):
    finished = []

    def interrupting(real):
        signal.raise_signal(signal.SIGINT)
        finished.append(real())

    def terminate(block):
        signal.raise_signal(signal.SIGTERM)
        return block

    before = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
    rig, _ = tapped_twin(acquisition_read=from_second(20, terminate), lung_stop=interrupting, chamber_vent=interrupting)
    with pytest.raises(KeyboardInterrupt):
        play_to_folder(SCHEDULE, rig, tmp_path)
    run = read_run(tmp_path)
    assert (run.meta["status"], run.meta["reason"], logged_s(run)) == ("aborted", "interrupted by SIGTERM", 16)
    assert len(finished) == 2
    assert (signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)) == before


def test_ctrl_c_as_a_run_completes_is_passed_on(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        play_to_folder(SCHEDULE, tapped_twin(chamber_vent=lambda _: signal.raise_signal(signal.SIGINT))[0], tmp_path)
    assert read_run(tmp_path).meta["status"] == "completed"


def test_ctrl_c_breaks_into_a_slow_load(tmp_path):
    def load(*_):
        signal.raise_signal(signal.SIGINT)
        pytest.fail("the load went on")

    with pytest.raises(KeyboardInterrupt):
        play_to_folder(SCHEDULE, tapped_twin(lung_load=load)[0], tmp_path)
    assert read_run(tmp_path).meta["status"] == "aborted"


def test_a_run_can_be_played_from_a_thread(tmp_path):
    thread = threading.Thread(target=play_to_folder, args=(SCHEDULE, tapped_twin()[0], tmp_path))
    thread.start()
    thread.join()
    assert read_run(tmp_path).meta["status"] == "completed"


def test_a_lung_that_never_triggers_fails_the_run(tmp_path):
    failed(tmp_path, "none came within 30 s", acquisition_read=from_second(0, lambda b: b._replace(triggers_s=())))


def test_a_mask_pressure_over_its_limit_keeps_the_lung_from_starting(tmp_path):
    rig, calls = tapped_twin(device=Blower(32.0))
    with pytest.raises(RigError, match="mask pressure reached 32"):
        play_to_folder(SCHEDULE, rig, tmp_path)
    assert ("lung.start",) not in calls


def test_the_samples_that_broke_a_limit_are_in_the_log(tmp_path):
    burst = from_second(20, lambda block: block._replace(samples=block.samples + np.float32([0, 0, 60])))
    assert np.nanmax(failed(tmp_path, "chamber pressure reached", acquisition_read=burst).chamber_cmh2o) > 39


def test_a_chamber_that_takes_setpoints_and_does_not_move_fails_the_run(tmp_path):
    def stuck_open(real, _):
        real(-20.0)

    assert logged_s(failed(tmp_path, "does not follow", chamber_set_pressure=stuck_open)) == 28


def test_a_slow_regulator_is_not_taken_for_a_stuck_one(tmp_path):
    slow = TwinParameters(rise_time_constant_s=5, fall_time_constant_s=5, regulator_overshoot=0)
    schedule = small_schedule(40, ttot_s=1.5, apneic=[*range(5, 15), *range(20, 40, 2)])
    assert play_to_folder(schedule, tapped_twin(slow)[0], tmp_path).meta["status"] == "completed"


def test_an_acquisition_that_gives_nothing_fails_the_run(tmp_path):
    rig, _ = tapped_twin(acquisition_read=lambda _: Block(0, np.empty((0, 3), np.float32), ()))
    with pytest.raises(RigError, match="no sample"):
        play_to_folder(SCHEDULE, replace(rig, watch=WatchSettings(silence_s=0.01)), tmp_path)


def test_a_stall_that_overflows_the_buffer_is_not_taken_for_a_silent_card(tmp_path):
    def overflowing(real):
        block = real()
        if block.first != 20 * 20:
            return block
        time.sleep(0.02)
        return Block(block.first + len(block.samples), block.samples[:0], ())

    rig, _ = tapped_twin(acquisition_read=overflowing)
    run = play_to_folder(SCHEDULE, replace(rig, watch=WatchSettings(silence_s=0.01)), tmp_path)
    assert (run.meta["status"], run.meta["faults"]["lost_samples"]) == ("completed", 1)


def test_a_lung_that_is_slow_to_start_begins_on_its_first_cycle(tmp_path):
    unread = []

    def start(real):
        unread.extend([rig.acquisition.read()._replace(backlog_s=left_s) for left_s in (16.0, 8.0, 0.0)])
        real()

    rig, _ = tapped_twin(lung_start=start, acquisition_read=lambda real: unread.pop(0) if unread else real())
    run = play_to_folder(SCHEDULE, rig, tmp_path)
    assert run.meta["faults"] == {}
    assert run.cycles["trigger_s"].tolist() == pytest.approx(32 + 4 * np.arange(12), abs=0.05)


def test_lost_samples_are_marked_and_never_closed_up(tmp_path):
    def lossy(real):
        block = real()
        while 20 * 20 <= block.first < 40 * 20:
            block = real()
        return block

    schedule = small_schedule(14)
    whole = play_to_folder(schedule, tapped_twin()[0], tmp_path / "whole")
    run = play_to_folder(schedule, tapped_twin(acquisition_read=lossy)[0], tmp_path / "lossy")
    lost = np.isnan(run.flow_lps)
    assert np.flatnonzero(lost).tolist() == list(range(12 * 20, 32 * 20))
    assert run.flow_lps[~lost] == pytest.approx(whole.flow_lps[~lost])
    assert run.cycles["played"].tolist() == [True] * 3 + [False] * 5 + [True] * 6
    assert run.notes.query("kind == 'lost_samples'")["bench_s"].tolist() == [12]


def test_a_device_whose_report_fails_fails_the_run_after_the_rig_is_safe(tmp_path):
    rig, calls = tapped_twin()
    with pytest.raises(DeviceError, match="own report cannot be read"):
        play_to_folder(SCHEDULE, replace(rig, device_report=raising(KeyError())), tmp_path)
    assert calls[-3:] == SAFE_STATE


def test_a_drivers_retry_is_noted_and_the_collector_is_frozen_only_while_a_run_plays(tmp_path):
    drivers, frozen = logging.getLogger("hardware.drivers"), []

    def start(real):
        drivers.warning("asked again")
        frozen.append(gc.get_freeze_count())
        real()

    gc.unfreeze()
    handlers = list(drivers.handlers)
    run = play_to_folder(SCHEDULE, tapped_twin(lung_start=start)[0], tmp_path)
    assert run.notes[["kind", "text"]].to_numpy().tolist() == [["retry", "asked again"]]
    assert (frozen[0] > 0, gc.get_freeze_count(), drivers.handlers) == (True, 0, handlers)


def test_a_setting_that_is_refused_in_a_run_stays_a_setting_unless_the_rig_is_left_unsafe(tmp_path):
    refuse = raising(SetupError("no such model"))
    with pytest.raises(SetupError, match="no such model"):
        play_to_folder(SCHEDULE, tapped_twin(lung_load=refuse)[0], tmp_path / "safe")
    failed(tmp_path / "unsafe", "no such model.*UNDER PRESSURE", lung_load=refuse, chamber_vent=raising(OSError()))


def test_a_virtual_device_that_fails_is_not_called_a_failure_of_the_rig(tmp_path):
    with pytest.raises(DeviceError, match="its code broke"):
        play_to_folder(SCHEDULE, tapped_twin(acquisition_read=raising(DeviceError("its code broke")))[0], tmp_path)
