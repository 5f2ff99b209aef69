import re
import signal
import socket

import pytest
import yaml
from click.testing import CliRunner

from bench.cli import cli
from bench.files.rigs import load_rig
from bench.jobs.check import check
from hardware.drivers.asl import AslLung
from hardware.drivers.settings import AcquisitionSettings, ChamberSettings, LungSettings
from hardware.emulator.faults import Fault
from hardware.emulator.server import Emulator
from hardware.rigfile import RigFile
from tests.builders import small_schedule
from tests.hardware.emulator.served import emulated, playing, record, served

FLOW = {"channel": "ai0", "gain": 0.5, "zero_v": 0.12}
CHAMBER = {"channel": "ai2", "gain": 10, "zero_v": -0.08}


def run(*arguments):
    return CliRunner().invoke(cli, ["check", *map(str, arguments)])


def troubles(findings):
    return {step: detail for step, status, detail in findings if status in ("failed", "misconfigured")}


@pytest.mark.parametrize("controller", ["alicat", "pace", "analog"])
def test_a_sound_rig_passes_and_is_left_safe(tmp_path, controller):
    with emulated(tmp_path, controller=controller) as emulator:
        result = run("--rig", emulator.rig_path, "--mask-pressure", 4)
        state = emulator.state
    assert result.exit_code == 0, result.output
    assert "4 breaths gave 4 triggers" in result.output
    assert (state["lung_running"], state["chamber_setpoint_cmh2o"], state["breaths"]) == (False, 0, 11)


@pytest.mark.parametrize(
    ("overrides", "step", "advice"),
    [
        ({"acquisition": {"flow": FLOW | {"zero_v": 0}}}, "flow zero", r"flow\.zero_v to 0\.1(1[7-9]|2[0-2])"),
        ({"acquisition": {"chamber": CHAMBER | {"zero_v": 0}}}, "chamber zero", r"chamber\.zero_v to -0\.0(79|80)"),
        ({"acquisition": {"flow": FLOW | {"gain": -0.5}}}, "flow", "sign of acquisition.flow.gain"),
        ({"acquisition": {"flow": FLOW | {"gain": 1.5}}}, "flow", "plausible"),
        ({"acquisition": {"chamber": CHAMBER | {"range_v": 1}}}, "sensor ranges", "range_v"),
        ({"acquisition": {"trigger_terminal": "PFI1"}}, "trigger", "no trigger came"),
        ({"acquisition": {"trigger_terminal": "PFI5"}}, "sampling", "PFI5 is no input"),
        ({"acquisition": {"device": "Dev3"}}, "card", "no device Dev3"),
        ({"chamber": {"unit": "psi"}}, "chamber steps", "controller's unit"),
        ({"chamber": {"controller": "analog", "output": "Dev1/ao0"}}, "controller", "USB-6210, which has no analog"),
        ({"lung": {"inspiration_sign": "positive"}}, "flow", "lung.inspiration_sign"),
        ({"lung": {"profile_directory": "D:\\breaths"}}, "trigger", r"ERROR\(14\)"),
        ({"lung": {"template": "absent.vr3"}}, "lung files", "absent.vr3"),
        ({"calibration": "absent.json"}, "calibration", "absent.json"),
    ],
)
def test_a_wrong_setting_is_named_with_its_remedy(tmp_path, overrides, step, advice):
    with emulated(tmp_path, **overrides) as emulator:
        found = troubles(check(emulator.rig_path, move=step != "calibration"))
        assert (emulator.state["lung_running"], emulator.state["chamber_setpoint_cmh2o"]) == (False, 0)
    assert list(found) == [step]
    assert re.search(advice, found[step])


@pytest.mark.parametrize(
    ("fault", "step", "advice"),
    [
        ("missed-trigger@3", "trigger", "no effort"),
        ("bouncing-trigger@2", "trigger", "trigger_filter"),
        ("controller-stuck", "chamber steps", "supply"),
        ("lung-unreachable", "lung", "Start the TAI server"),
        ("mask-overpressure", "mask zero", "switch the device off"),
        ("mask-overpressure@2", "trigger", "mask pressure reached"),
        ("chamber-overpressure", "chamber steps", "outside its limits"),
        ("controller-saves", "setpoint source", "LSS u"),
    ],
)
def test_a_faulty_instrument_is_named_with_its_remedy(tmp_path, fault, step, advice):
    with emulated(tmp_path, fault) as emulator:
        found = troubles(check(emulator.rig_path))
    assert list(found) == [step]
    assert advice in found[step]


def test_a_vent_is_proved_from_below_zero_too(tmp_path):
    overrides = {"chamber": {"vent_timeout_s": 0.2}, "acquisition": {"rate_hz": 200}}
    with Emulator(tmp_path, speed=5000, faults=[Fault("controller-traps-vacuum")], overrides=overrides) as emulator:
        found = troubles(check(emulator.rig_path))
        assert abs(emulator.state["chamber_cmh2o"]) < 1
    assert list(found) == ["chamber vents"]
    assert re.search("from -20 cmH2O, the chamber still reads -(19|20).*LCZA", found["chamber vents"])


def test_trapped_pressure_is_not_taken_for_a_sensors_zero(tmp_path):
    with served(tmp_path, overrides={"chamber": {"vent_timeout_s": 0.1}}) as (emulator, made):
        made.chamber.set_pressure(9)
        made.acquisition.start()
        record(made.acquisition, 3)
        made.acquisition.stop()
        emulator.inject(Fault("controller-traps"))
        found = troubles(check(emulator.rig_path, move=False))
    assert list(found) == ["chamber zero", "vent"]
    assert "Open the chamber to the room" in found["chamber zero"]


@pytest.mark.parametrize(("watchdog_s", "failed"), [(0.5, []), (None, ["watchdog"])])
def test_a_watchdog_is_believed_only_once_silence_has_vented_the_chamber(tmp_path, watchdog_s, failed):
    overrides = {"chamber": {"watchdog_s": 0.5}, "acquisition": {"rate_hz": 200}, "lung": {"identity": "DEMO"}}
    with Emulator(tmp_path, speed=300, watchdog_s=watchdog_s, overrides=overrides) as emulator:
        findings = check(emulator.rig_path)
    assert "watchdog" in [finding.step for finding in findings]
    assert list(troubles(findings)) == failed


def test_triggers_that_come_in_long_batches_are_noted_on_hardware(tmp_path):
    with Emulator(tmp_path, speed=5000, overrides={"kind": "hardware"}) as emulator:
        (card,) = [finding for finding in check(emulator.rig_path, move=False) if finding.step == "sampling"]
        assert emulator.state["breaths"] == 0
    assert card.status == "note"
    assert "batches" in card.detail


def test_a_lung_that_was_left_playing_is_stopped(tmp_path):
    with served(tmp_path) as (emulator, made):
        playing(made, small_schedule(50))
        assert "it was playing, and has been stopped" in run("--rig", emulator.rig_path, "--still").output
        assert not emulator.state["lung_running"]


@pytest.mark.parametrize(("faults", "status"), [([], 130), ([Fault("lung-ignores-stop")], 1)])
def test_ctrl_c_makes_the_rig_safe_or_says_that_it_could_not(tmp_path, monkeypatch, faults, status):
    start = AslLung.start
    monkeypatch.setattr(AslLung, "start", lambda lung: (start(lung), signal.raise_signal(signal.SIGINT)))
    with Emulator(tmp_path, speed=5000, faults=faults, overrides={"lung": {"stop_timeout_s": 0.1}}) as emulator:
        result = run("--rig", emulator.rig_path)
        assert (result.exit_code, emulator.state["chamber_setpoint_cmh2o"]) == (status, 0)
        assert emulator.state["lung_running"] == ("did not confirm its stop" in result.stderr) == bool(faults)


def test_every_instrument_is_tried_when_none_answers(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        port = deaf.getsockname()[1]
        overrides = {
            "lung": {"port": port},
            "chamber": {"resource": f"TCPIP0::127.0.0.1::{port}::SOCKET"},
            "acquisition": {"grpc_address": f"127.0.0.1:{port}"},
        }
        with Emulator(tmp_path, overrides=overrides) as emulator:
            result = run("--rig", emulator.rig_path)
    assert result.exit_code == 1
    assert re.findall(r"(?m)^(\w+) +failed", result.stdout) == ["card", "lung", "controller"]


def test_the_example_names_every_key_with_its_default_and_only_loopback(tmp_path):
    text = run("--example").stdout
    (tmp_path / "rig.yaml").write_text(text)
    rig, keys = load_rig(tmp_path / "rig.yaml"), yaml.safe_load(text)
    for section, model in (("lung", LungSettings), ("chamber", ChamberSettings), ("acquisition", AcquisitionSettings)):
        assert keys[section].keys() == model.model_fields.keys()
        paths = {"template", "vars_directory"}
        assert getattr(rig, section).model_dump(exclude=paths) == model().model_dump(exclude=paths)
    assert (rig.limits, rig.lung_model, rig.watch) == (RigFile().limits, RigFile().lung_model, RigFile().watch)
    assert set(re.findall(r"\d+\.\d+\.\d+\.\d+", text)) == {"127.0.0.1"}
