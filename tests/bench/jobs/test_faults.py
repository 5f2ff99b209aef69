"""Nothing is left running and nothing is lost: ``replay`` through the real drivers, against the emulator."""

import json
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from click.testing import CliRunner

from bench.cli import cli
from hardware.devices.registry import make_device
from hardware.emulator.faults import Fault
from hardware.emulator.server import Emulator
from hardware.playing.logpart import part_paths
from hardware.playing.player import play_to_folder
from hardware.playing.runlog import read_run
from tests.builders import small_schedule
from tests.hardware.emulator.served import PATIENT, drivers_of
from tests.hardware.rigs import logged_s, tapped_twin

# Each cycle has a setpoint of its own, so that a chamber on the wrong breath shows.
SCHEDULE = small_schedule(12, ttot_s=3.0, pch_cmh2o=-20.0 + np.arange(12))
LONG = small_schedule(120, ttot_s=3.0, pch_cmh2o=-20.0 + np.arange(120) % 12)
IMPATIENT = {"chamber": {"timeout_s": 0.5, "vent_timeout_s": 0.5}, "lung": {"stop_timeout_s": 0.1}}
# A sped-up rig is seen only between reads. These keep them short, where the reaction inside a breath matters.
CLOSELY = {"speed": 100, "overrides": {"acquisition": {"buffer_s": 2, "rate_hz": 1000}}}
pytestmark = pytest.mark.usefixtures("without_reports")
posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


def emulator(tmp_path, *faults, speed=1000, overrides=PATIENT, **how):
    overrides = {section: keys | overrides.get(section, {}) for section, keys in PATIENT.items()}
    overrides["acquisition"].setdefault("rate_hz", 200)
    faults = [Fault.parse(fault) for fault in faults]
    return Emulator(tmp_path / "rig", speed=speed, faults=faults, overrides=overrides, **how)


def arguments(tmp_path, schedule, out="run", rig="rig/rig.yaml"):
    if not (tmp_path / "schedule").exists():
        schedule.save(tmp_path / "schedule")
    return ["replay", str(tmp_path / "schedule"), "--out", str(tmp_path / out), "--rig", str(tmp_path / rig)]


def replay(tmp_path, *more, schedule=SCHEDULE, **where):
    return CliRunner().invoke(cli, [*arguments(tmp_path, schedule, **where), *more], catch_exceptions=False)


@contextmanager
def replaying(tmp_path, rig, until_breath):
    """Yield ``replay`` as a process of its own, once the lung has begun that breath."""
    command = [sys.executable, "-m", "bench", *arguments(tmp_path, LONG)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as process:
        try:
            wait_for(lambda: rig.state["breaths"] >= until_breath or process.poll() is not None)
            assert process.poll() is None, process.stderr.read()
            yield process
        finally:
            process.kill()


def wait_for(condition, timeout_s=180):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def is_safe(rig):
    return (rig.state["lung_running"], rig.state["chamber_setpoint_cmh2o"]) == (False, 0)


def breaths_on_their_own_setpoint(rig):
    """Return, for each breath, whether the first setpoint after its start was its own, and came in its first half."""
    setpoints = rig.setpoints()
    sent = setpoints.dropna().groupby("breath").first().reindex(range(1, 13))
    # An Alicat is not sent again what it got before the lung started.
    sent.loc[1] = sent.loc[1].fillna({"setpoint_cmh2o": setpoints["setpoint_cmh2o"][0], "after_trigger_s": 0})
    own = np.isclose(sent["setpoint_cmh2o"], SCHEDULE.cycles["pch_cmh2o"], atol=0.05)
    return (own & (sent["after_trigger_s"] < 1.5)).tolist()


@pytest.mark.parametrize("controller", ["alicat", "pace", "analog"])
def test_a_night_through_the_real_drivers_matches_the_twin(tmp_path, controller):
    with emulator(tmp_path, controller=controller) as rig:
        result = replay(tmp_path, "--device", "AirSense 10:min=4,max=12.5,epr=off")
        assert (result.exit_code, is_safe(rig)) == (0, True), result.stderr
        assert all(breaths_on_their_own_setpoint(rig))
    run, twin = read_run(tmp_path / "run"), play_to_folder(SCHEDULE, tapped_twin()[0], tmp_path / "twin")
    assert (run.meta["rig"], run.meta["status"], run.meta["faults"]) == ("emulator", "completed", {})
    assert (run.meta["device_name"], run.meta["device_settings"]) == (
        "AirSense 10",
        {"min": 4, "max": 12.5, "epr": "off"},
    )
    assert run.flow_lps == pytest.approx(twin.flow_lps, abs=0.04)


def test_a_night_too_long_for_one_script_is_played_in_several(tmp_path):
    with emulator(tmp_path, overrides={"lung": {"max_segments": 5}}) as rig:
        assert replay(tmp_path).exit_code == 0
        assert rig.state["breaths"] == 12
    run = read_run(tmp_path / "run")
    assert run.notes[["bench_s", "kind"]].to_numpy().tolist() == [[15, "script"], [30, "script"]]
    assert run.cycles["played"].all()
    assert np.corrcoef(run.flow_lps, SCHEDULE.source_flow_lps)[0, 1] > 0.99


@pytest.mark.parametrize(
    ("fault", "note", "bench_s"),
    [
        ("missed-trigger@5", "missed_trigger", 12),
        ("missed-trigger@12", "missed_trigger", 33),
        ("doubled-trigger@5", "extra_trigger", 12.6),
        ("bouncing-trigger@5", "extra_trigger", 12),
    ],
)
def test_a_faulty_trigger_is_logged_and_every_breath_keeps_its_setpoint(tmp_path, fault, note, bench_s):
    with emulator(tmp_path, fault, **CLOSELY) as rig:
        result = replay(tmp_path)
        assert breaths_on_their_own_setpoint(rig) == [True] * 12
    run = read_run(tmp_path / "run")
    assert (result.exit_code, set(run.notes["kind"])) == (0, {note})
    assert run.notes["bench_s"].iloc[0] == pytest.approx(bench_s, abs=0.2)
    assert "triggers: " in result.stderr
    assert np.corrcoef(run.flow_lps, SCHEDULE.source_flow_lps)[0, 1] > 0.99


def test_after_a_missed_first_trigger_the_second_breath_is_right(tmp_path):
    with emulator(tmp_path, "missed-trigger@1", **CLOSELY) as rig:
        assert replay(tmp_path).exit_code == 0
        assert all(breaths_on_their_own_setpoint(rig)[1:])
    run = read_run(tmp_path / "run")
    assert run.notes[["bench_s", "kind"]].to_numpy().tolist() == [[0, "missed_trigger"]]
    assert run.cycles["played"].all()


@pytest.mark.parametrize("fault", ["controller-late", "controller-drops", "lung-drops", "lung-busy"])
def test_a_passing_fault_of_a_connection_is_retried_and_logged(tmp_path, fault):
    with emulator(tmp_path, f"{fault}@5", overrides=IMPATIENT) as rig:
        assert (replay(tmp_path).exit_code, is_safe(rig)) == (0, True)
    run = read_run(tmp_path / "run")
    assert run.cycles["played"].all()
    assert "retry" in run.meta["faults"]


@pytest.mark.parametrize("breath", [3, 11])
def test_setpoints_go_out_on_time_while_a_status_takes_15_s_and_the_stop_waits_its_turn(tmp_path, breath):
    with emulator(tmp_path, f"lung-slow@{breath}", "lung-unopened-11", overrides={"lung": {"timeout_s": 1.5}}) as rig:
        result = replay(tmp_path)
        assert (result.exit_code, is_safe(rig)) == (0, True), result.stderr
        assert all(breaths_on_their_own_setpoint(rig))
    assert "late_setpoint" not in read_run(tmp_path / "run").meta["faults"]


def test_a_card_without_a_clocked_counter_takes_the_trigger_on_an_input(tmp_path):
    with emulator(tmp_path, "card-plain-counter") as rig:
        refused = replay(tmp_path)
        assert (refused.exit_code, "wire the trigger to an analog input" in refused.stderr) == (2, True)
        rig.rig_path.write_text(
            rig.rig_path.read_text().replace("acquisition:", "acquisition:\n  trigger_terminal: ai3")
        )
        assert replay(tmp_path).exit_code == 0
        assert all(breaths_on_their_own_setpoint(rig))


def test_a_device_that_gives_more_than_was_planned_for_stops_the_run_before_the_piston_ends(tmp_path):
    device = make_device("fixed:pressure=26,ramp=1")
    limits = {"volume_max_l": 2.2, "device_max_cmh2o": 4}
    with Emulator(tmp_path / "rig", speed=100, device=device, overrides=PATIENT | {"limits": limits}) as rig:
        result = replay(tmp_path, schedule=LONG)
        assert is_safe(rig)
        assert 2.1 < rig.state["peak_lung_volume_l"] < 2.4
    assert_failed(tmp_path, result, "lung's volume reached 2.2")


def test_an_overflow_leaves_a_marked_hole_and_the_night_goes_on_in_step(tmp_path):
    with emulator(tmp_path, "overflow@5") as rig:
        result = replay(tmp_path)
        assert (result.exit_code, is_safe(rig)) == (0, True)
        assert all(breaths_on_their_own_setpoint(rig)[-4:])
    run = read_run(tmp_path / "run")
    lost = np.isnan(run.flow_lps)
    assert run.meta["faults"]["lost_samples"] == 1
    assert lost.any()
    assert not lost[: 8 * 20].any()
    assert np.corrcoef(run.flow_lps[-4 * 60 :], SCHEDULE.source_flow_lps[-4 * 60 :])[0, 1] > 0.99


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("triggers-stop", "triggers stopped.*check the trigger's cable"),
        ("lung-stops", "triggers stopped.*is not playing"),
        ("mask-overpressure", "mask pressure reached"),
        ("chamber-overpressure", "chamber pressure reached"),
        ("card-unplugged", "acquisition card"),
        ("controller-stuck", "does not follow its setpoints.*UNDER PRESSURE.*still reads"),
        ("overflow", "restarts used up"),
    ],
)
def test_a_lasting_fault_ends_in_the_safe_state_with_its_cause(tmp_path, monkeypatch, fault, cause):
    # The driver waits for a status in real time, and a sped-up rig would miss four triggers before a slow one came.
    monkeypatch.setattr("hardware.drivers.asl._PROMPT_REPLY_S", 60)
    overrides = {"acquisition": {"restarts": 0}, "chamber": {"vent_timeout_s": 0.5 if "stuck" in fault else 60}}
    with emulator(tmp_path, f"{fault}@5", overrides=overrides) as rig:
        result = replay(tmp_path)
        assert is_safe(rig)
    assert_failed(tmp_path, result, cause)


@pytest.mark.parametrize("controller", ["alicat", "pace"])
@pytest.mark.parametrize("fault", ["controller-silent", "controller-ignores"])
def test_a_dead_controller_stops_the_lung_and_is_named(tmp_path, fault, controller):
    overrides = IMPATIENT | {"chamber": IMPATIENT["chamber"] | {"attempts": 2}}
    with emulator(tmp_path, f"{fault}@5", controller=controller, overrides=overrides) as rig:
        result = replay(tmp_path)
        assert (rig.state["lung_running"], rig.state["breaths"] < 12) == (False, True)
        vented = rig.state["chamber_setpoint_cmh2o"] == 0
    assert_failed(tmp_path, result, "controller|Alicat|PACE")
    assert vented or "MAY STILL BE UNDER PRESSURE" in result.stderr


@pytest.mark.parametrize("faults", [["lung-unreachable@5"], ["lung-ignores-stop", "mask-overpressure@5"]])
def test_a_lung_that_cannot_be_stopped_is_said_to_be_running_and_the_chamber_is_vented(tmp_path, faults):
    with emulator(tmp_path, *faults, overrides=IMPATIENT) as rig:
        result = replay(tmp_path)
        assert rig.state["chamber_setpoint_cmh2o"] == 0
    assert_failed(tmp_path, result, "LUNG MAY STILL BE")


def assert_failed(tmp_path, result, cause):
    run = read_run(tmp_path / "run")
    assert (result.exit_code, run.meta["status"]) == (1, "failed")
    assert run.meta["reason"] in result.stderr
    assert re.search(cause, run.meta["reason"])
    assert run.cycles["played"][:2].all()
    assert json.loads((tmp_path / "run" / "outcomes.json").read_text())["status"] == "failed"
    assert (tmp_path / "run" / "report.html").exists()


def test_a_failed_run_is_resumed_once_the_rig_is_mended(tmp_path):
    with emulator(tmp_path, "card-unplugged@5") as rig:
        assert replay(tmp_path).exit_code == 1
        rig.clear_faults()
        assert (replay(tmp_path, "--resume").exit_code, is_safe(rig)) == (0, True)
    run = read_run(tmp_path / "run")
    assert (run.meta["status"], run.meta["reason"], run.meta["faults"]["break"]) == ("completed", None, 1)
    assert run.cycles["played"].sum() >= 10


def leave_playing(rig):
    with drivers_of(rig) as made:
        made.chamber.set_pressure(9)
        made.lung.load_rest(SCHEDULE.lung, 3600)
        made.lung.commands.start("left", False)


@pytest.mark.parametrize("option", ["--resume", "--force"])
@pytest.mark.parametrize(("old", "new"), [("emulator.vr3", "absent.vr3"), ("channel: ai0", "channel: ai20")])
def test_a_rig_left_playing_is_made_safe_though_it_cannot_play_again(tmp_path, option, old, new):
    with emulator(tmp_path, "lung-stops@2") as rig:
        assert replay(tmp_path).exit_code == 1
        leave_playing(rig)
        rig.rig_path.write_text(rig.rig_path.read_text().replace(old, new))
        assert (replay(tmp_path, option).exit_code, is_safe(rig)) == (2, True)


def test_force_vents_the_chamber_though_the_lung_will_not_stop(tmp_path):
    with emulator(tmp_path, "lung-ignores-stop", overrides=IMPATIENT) as rig:
        leave_playing(rig)
        result = replay(tmp_path, "--force")
        assert (result.exit_code, rig.state["chamber_setpoint_cmh2o"]) == (1, 0)
    assert "LUNG MAY STILL BE" in result.stderr


def test_a_playing_lung_is_left_alone_by_a_new_run_that_cannot_reach_the_card(tmp_path):
    with emulator(tmp_path) as rig:
        leave_playing(rig)
        rig.inject(Fault("card-unplugged"))
        assert (replay(tmp_path).exit_code, rig.state["lung_running"]) == (1, True)
        assert (replay(tmp_path, "--force").exit_code, is_safe(rig)) == (1, True)


@posix
def test_a_signal_from_outside_ends_the_run_in_the_safe_state(tmp_path):
    """The player's own tests send each signal, and this one shows that the command's process takes them."""
    with emulator(tmp_path, speed=20) as rig, replaying(tmp_path, rig, until_breath=3) as process:
        process.send_signal(signal.SIGTERM)
        breaths = rig.state["breaths"]
        assert process.wait(180) == 130
        assert is_safe(rig)
        assert rig.state["breaths"] <= breaths + 1
        assert "Traceback" not in process.stderr.read()
    run = read_run(tmp_path / "run")
    assert (run.meta["status"], run.meta["reason"]) == ("aborted", "interrupted by SIGTERM")
    assert logged_s(run) >= 6


def test_a_killed_run_keeps_its_signal_excludes_others_while_it_lives_and_is_resumed(tmp_path):
    # The kill takes the block that is being read: 0.1 s, which is 0.6 s on a rig at this speed.
    with emulator(tmp_path, speed=6) as rig:
        with replaying(tmp_path, rig, until_breath=1) as process:
            shutil.copy(rig.rig_path, tmp_path / "rig" / "copy.yaml")
            for more, where, cause in (
                (["--force"], {"out": "other", "rig": "rig/copy.yaml"}, "the rig is in use"),
                (["--force"], {}, "another run is using this folder"),
                (["--resume"], {}, "another run is using this folder"),
            ):
                refused = replay(tmp_path, *more, **where)
                assert (refused.exit_code, cause in refused.stderr) == (2, True), refused.stderr
            wait_for(lambda: rig.state["breaths"] >= 7)
            assert process.poll() is None
        # A sped-up rig waits for its client, so its clock still shows the moment of the kill.
        first = rig.setpoints().dropna().iloc[0]
        played_s = rig.state["time_s"] - (first["time_s"] - first["after_trigger_s"]) + 3 * (first["breath"] - 1)
        killed = read_run(tmp_path / "run")
        assert (killed.meta["status"], rig.state["lung_running"]) == ("running", True)
        assert played_s - 1 <= logged_s(killed) <= played_s
        assert CliRunner().invoke(cli, ["validate", str(killed.folder)]).exit_code == 0

        fresh = replay(tmp_path, out="other")
        assert (fresh.exit_code, "--resume" in fresh.stderr) == (2, True)
        assert replay(tmp_path, "--resume", "--seed", "5").exit_code == 2
        assert is_safe(rig)
        begun = killed.cycles_begun
        assert replay(tmp_path, "--resume", "--max-duration", str(3 * begun + 9)).exit_code == 0
    run = read_run(tmp_path / "run")
    assert (run.meta["status"], run.cycles["part"].tolist()) == ("completed", [1] * begun + [2] * 3)
    assert run.notes.query("kind == 'break'")["bench_s"].tolist() == [3 * begun]
    assert np.array_equal(run.flow_lps[: begun * 60], killed.flow_lps[: begun * 60], equal_nan=True)
    assert np.corrcoef(run.flow_lps[begun * 60 :], LONG.source_flow_lps[: 3 * 60])[0, 1] > 0.97
    assert not (run.folder / "agreement.json").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="limits the file size of a running process")
def test_a_full_disk_ends_in_the_safe_state_and_run_json_still_says_so(tmp_path):
    import resource

    with emulator(tmp_path, speed=50) as rig, replaying(tmp_path, rig, until_breath=4) as process:
        room = part_paths(tmp_path / "run", 1)[1].stat().st_size + 4001
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (room, room))
        assert (process.wait(180), is_safe(rig)) == (1, True)
        assert "the disk is full" in process.stderr.read()
    run = read_run(tmp_path / "run")
    assert (run.meta["status"], "the disk is full" in run.meta["reason"]) == ("failed", True)
    assert logged_s(run) > 20
