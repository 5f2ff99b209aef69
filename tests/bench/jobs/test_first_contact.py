"""What the sources say that real instruments do, put to ``check`` and the drivers through the emulator."""

import re

import pytest

from bench.files.rigs import load_rig
from bench.jobs.check import check
from hardware.connect import open_rig
from hardware.drivers.asl_files import Model
from hardware.emulator import controllers
from hardware.emulator.asl import SLOW_COMMAND_S
from hardware.emulator.faults import Fault
from hardware.errors import RigError, SetupError
from polygraph.errors import InputError
from tests.bench.jobs.test_check import run, troubles
from tests.builders import small_schedule
from tests.hardware.emulator.served import emulated, playing, record, served
from tests.hardware.emulator.test_refusals import code_of

DEMO = {"identity": "DEMO"}


def test_demo_does_not_move_a_piston_whose_software_is_open_already(tmp_path):
    small_schedule(3).save(tmp_path / "night")
    with emulated(tmp_path, "lung-open-on-com1", lung=DEMO) as emulator:
        for findings in (check(emulator.rig_path), check(emulator.rig_path, night=tmp_path / "night")):
            assert re.fullmatch("the ASL software is already open on COM1.*DEMO.*", troubles(findings)["lung"])
            assert not any("moves no piston" in finding.detail for finding in findings)
        assert emulator.state["breaths"] == 0


def test_in_demo_the_check_passes_without_breaths_and_a_replay_is_refused(tmp_path):
    with emulated(tmp_path, lung=DEMO) as emulator:
        findings = check(emulator.rig_path)
        assert (troubles(findings), emulator.state["breaths"]) == ({}, 0)
        assert ("trigger", "skipped") in [finding[:2] for finding in findings]
        with pytest.raises(SetupError, match="DEMO, which moves no piston"), open_rig(load_rig(emulator.rig_path)):
            pass


def test_software_that_was_left_in_demo_is_opened_again_on_the_simulator(tmp_path):
    with served(tmp_path, faults=[Fault("lung-open-in-demo"), Fault("lung-slow-script")]) as (_, made):
        assert len(record(playing(made, small_schedule(3)), 10)[1]) == 3


def test_the_emulator_times_out_on_a_slow_script_that_is_allowed_no_time(tmp_path):
    with emulated(tmp_path, "lung-open-on-com1", "lung-slow-script") as emulator:
        assert code_of(emulator, "sf name=emulator to=5000") == 8


def test_a_whole_night_is_loaded_in_demo_with_no_card_or_controller(tmp_path):
    small_schedule(7).save(tmp_path / "night")
    with emulated(tmp_path, "card-unplugged", "controller-silent", lung={"max_segments": 3}) as emulator:
        result = run("--rig", emulator.rig_path, "--night", tmp_path / "night", "--out", tmp_path / "kept")
        assert (result.exit_code, emulator.state["breaths"]) == (0, 0), result.output
    assert re.search(r"7 cycles .* in 3\s+scripts", result.output)
    assert len(list((emulator.folder / "vars" / "apap-bench").glob("*.in"))) == 7
    assert {path.name for path in (tmp_path / "kept" / "transcripts").iterdir()} == {
        "001-lung-1.jsonl",
        "001-check-1.jsonl",
    }
    with pytest.raises(InputError, match="ASL 5000"):
        check(None, night=tmp_path / "night")


@pytest.mark.parametrize("row", ["spont_breath_esophageal_pressure", "exp_spont_breath_esophageal_pressure"])
def test_a_rest_model_that_makes_an_effort_is_never_played(tmp_path, row):
    with served(tmp_path) as (emulator, made):
        template = emulator.folder / "vars" / "interactive.vr3"
        template.write_bytes(Model(template).patched({row: 30}))
        with pytest.raises(SetupError, match=rf"interactive\.vr3: {row} is 30"):
            made.lung.require_live(small_schedule(3))
        assert f"{row} is 30" in troubles(check(emulator.rig_path, move=False))["lung files"]


def test_a_cycle_that_interactive_mode_cannot_play_is_refused_beforehand(tmp_path):
    with served(tmp_path) as (_, made):
        made.lung.require_live(small_schedule(2, ttot_s=20.0))
        with pytest.raises(SetupError, match=r"lasts 20\.5 s"):
            made.lung.require_live(small_schedule(2, ttot_s=20.5))


def test_a_live_change_that_is_too_slow_for_the_shortest_cycle_fails_the_check(tmp_path, monkeypatch):
    monkeypatch.setitem(SLOW_COMMAND_S, "ic", 0.07)
    monkeypatch.setattr("bench.jobs.check.SHORTEST_CYCLE_S", 0.1)
    monkeypatch.setattr("hardware.commissioning.checks.timing.usual_time_s", lambda _: 0.0)
    with emulated(tmp_path, "lung-slow-ic") as emulator:
        found = troubles(check(emulator.rig_path))
    assert list(found) == ["change time"]
    assert "leaves it 0.05 s" in found["change time"]


@pytest.mark.parametrize(
    ("fault", "lung", "step", "advice"),
    [
        ("lung-says-stop", {}, "lung", "SIM_STATUS reads STOP.*lung.status_field"),
        ("lung-always-idle", {"status_field": "ASL_STATUS"}, "trigger", "cannot confirm a stop"),
        ("lung-window-open", {}, "lung", "Close the ASL software's own window first"),
    ],
)
def test_the_check_says_what_to_do_about_the_lungs_software(tmp_path, fault, lung, step, advice):
    with emulated(tmp_path, fault, lung=lung | {"stop_timeout_s": 0.05}) as emulator:
        assert re.search(advice, troubles(check(emulator.rig_path, move=step == "trigger"))[step])
        assert not emulator.state["lung_running"]


@pytest.mark.parametrize("shown", [False, True])
def test_a_lab_may_ask_for_the_softwares_window(tmp_path, shown):
    with served(tmp_path, overrides={"lung": {"show_window": shown}}) as (emulator, made):
        made.lung.connect()
        assert emulator.state["window_shown"] == shown


def test_a_pace_gets_time_to_take_control_and_state_3_sends_the_user_to_its_panel(tmp_path, monkeypatch):
    monkeypatch.setattr(controllers, "SWITCH_S", 0.15)
    with served(tmp_path, controller="pace", faults=[Fault("controller-slow-switch")]) as (emulator, made):
        made.chamber.connect()
        made.chamber.set_pressure(7)
        assert emulator.state["chamber_setpoint_cmh2o"] == pytest.approx(7, abs=0.001)
    overrides = {"chamber": {"switch_timeout_s": 0.05}}
    with served(tmp_path, controller="pace", faults=[Fault("vent-needs-panel")], overrides=overrides) as (
        emulator,
        made,
    ):
        made.chamber.connect()
        made.chamber.vent()
        with pytest.raises(RigError, match=r"state 3.*acknowledge that on its front panel"):
            made.chamber.set_pressure(7)
        emulator.clear_faults()
        made.chamber.set_pressure(7)
        assert emulator.state["chamber_setpoint_cmh2o"] == pytest.approx(7, abs=0.001)


@pytest.mark.parametrize(
    "more", [{}, {"chassis": "cDAQ1", "counter": "cDAQ1/_ctr1", "trigger_terminal": "/cDAQ1/PFI0"}]
)
def test_a_compactdaq_module_is_clocked_by_its_chassis(tmp_path, more):
    with served(tmp_path, overrides={"acquisition": {"device": "cDAQ1Mod1", **more}}) as (_, made):
        rows, triggers_s = record(playing(made, small_schedule(3)), 10)
    assert (len(triggers_s), round(rows[:, 1].mean())) == (3, 4)
