"""``characterise`` on the twin and through the drivers, against a device whose rules the tests know."""

import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from bench.cli import cli
from bench.jobs.characterise import characterise, probe_schedule
from bench.jobs.emulate import emulate
from bench.measures.character.measure import measure_character
from bench.preparing.calibrations import rig_calibration
from bench.preparing.playing import play_on_twin
from hardware.playing.limits import check_schedule
from hardware.protocols import Limits
from hardware.rigfile import RigFile
from polygraph import InputError
from polygraph.probes.night import schedule_probes
from polygraph.probes.script import Probe

KNOWN = "tests.bench.jobs.known_device:Known"
APNEAS = Probe("apneas", "obstructive_apnea", 2.5, 0.7, 0, 20, 1.0, stop_rise_cmh2o=None)


def probed(device, *script):
    schedule = schedule_probes([Probe("opening", "calm", 0, 1, 0), *script], rig_calibration(RigFile()), 1)
    return play_on_twin(schedule, RigFile(), device, 0)


@pytest.fixture(scope="module")
def known_run():
    return probed(
        f"{KNOWN}:step=0.8,cap=10,relief=2,oscillation=0.5,pause_s=14,every=1.5",
        APNEAS._replace(event_s=8),
        APNEAS._replace(active_min=9, rest_min=8),
        Probe("flat", "flow_limitation", 1.5, 0.3, 0, shape="severe"),
        Probe("swing", "swing", 0.5, 0, 0, breaths_per_min=15),
    )


def test_a_device_with_known_rules_is_read_back(known_run):
    found = measure_character(known_run)
    apneas, (fall,), tests = found.findings["obstructive_apnea"], found.falls, found.airway_tests
    assert (apneas.ignored_up_to_s, apneas.answered_from_s) == (8, 20)
    assert (apneas.rise_cmh2o, apneas.stopped_at_cmh2o) == pytest.approx((4, 10), abs=0.05)
    assert apneas.step_cmh2o == pytest.approx(0.8, abs=0.05)
    assert [found.findings[key].answered for key in ("flow_limitation", "snoring")] == ["no", "unknown"]
    assert (fall.hold_min, fall.step_cmh2o, fall.step_every_min) == pytest.approx((3, 0.5, 1.5), rel=0.05)
    assert (found.relief.relief_cmh2o, found.swings[0].swing_cmh2o) == pytest.approx((2, 2), abs=0.3)
    assert (tests.oscillation_cmh2o, tests.oscillation_hz) == pytest.approx((0.5, 5), rel=0.05)
    assert np.isnan(tests.pulse_cmh2o)


def test_breaths_that_the_rig_did_not_deliver_tell_nothing(known_run):
    never_shut = known_run.schedule.traces["open_flow_lps"]
    found = measure_character(replace(known_run, flow_lps=never_shut))
    assert found.findings["obstructive_apnea"].answered == "unknown"
    assert "did not deliver" in found.warnings[0]


def test_a_pulse_is_an_airway_test_and_no_answer():
    found = measure_character(probed("philips-like", APNEAS._replace(active_min=0.4)))
    tests = found.airway_tests
    assert (tests.pulse_cmh2o, tests.pulse_s) == pytest.approx((2, 2), abs=0.15)
    assert np.isnan(tests.oscillation_cmh2o)
    assert (found.responses[0].rise_cmh2o < 0.1, found.responses[0].why_unknown) == (True, "it was too short")


def test_a_ramp_is_no_answer():
    found = measure_character(probed("fixed:pressure=6,ramp=10", APNEAS))
    assert found.responses[0].why_unknown == "the pressure was rising already"
    assert "ramp" in found.warnings[0]


def test_no_rise_at_the_maximum_is_unknown():
    flat = Probe("flat", "flow_limitation", 1.5, 0, 0, shape="severe")
    run = probed(f"{KNOWN}:cap=8", APNEAS, flat)
    assert measure_character(run).findings["flow_limitation"].answered == "no"
    at_maximum = measure_character(replace(run, meta=run.meta | {"device": "AirSense:max=8"}))
    assert at_maximum.findings["flow_limitation"].answered == "unknown"


def test_the_command_writes_each_rise_and_a_page(tmp_path):
    result = CliRunner().invoke(cli, ["characterise", "--device", KNOWN, "--hours", "0.5", "--out", str(tmp_path)])
    assert result.exit_code == 0, result.output
    written = json.loads((tmp_path / "character.json").read_bytes())
    rises = written["rise_cmh2o"]
    assert written["bench_h"] == pytest.approx(0.5, abs=0.003)
    assert min(rises["obstructive_apnea"], rises["central_apnea"]) > 1.9
    assert max(rises[key] for key in ("obstructive_hypopnea", "flow_limitation", "snoring", "wake")) < 0.1
    assert rises["central_hypopnea"] is None and written["isetta"] is None
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "raises its pressure for obstructive apneas and central apneas, and not for" in page
    assert "Unknown from this night: central hypopneas" in page
    for command in (["validate"], ["replay", "--out", str(tmp_path / "again")]):
        refused = CliRunner().invoke(cli, [*command, str(tmp_path)])
        assert refused.exit_code == 2 and "this is a night of probes" in refused.output


@pytest.mark.parametrize("stop_s", [0, 70])
def test_an_interrupted_night_has_results_and_resumes(tmp_path, stop_s):
    def interrupt(progress):
        if progress.bench_s >= stop_s:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        characterise(KNOWN, tmp_path, hours=0.05, progress=interrupt)
    assert json.loads((tmp_path / "character.json").read_bytes())["status"] == "aborted"
    with pytest.raises(InputError, match=r"0\.05 h long"):
        characterise(None, tmp_path, hours=1, resume=True)
    found = characterise(None, tmp_path, resume=True)
    assert found.run.meta["status"] == "completed" and found.bench_h > 0.047
    assert found.responses[0].why_unknown == ("the run was broken off during it" if stop_s else "")


def test_a_device_must_be_named(tmp_path):
    with pytest.raises(InputError, match="--device is missing"):
        characterise(None, tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_piston_gets_a_lung_that_leaves_room_or_a_refusal():
    rig_file = RigFile(kind="emulator")
    schedule = probe_schedule(rig_file, "resmed-like", 0.5)
    assert schedule.lung.compliance_ml_per_cmh2o == 50 and "50 mL/cmH2O" in schedule.warnings[0]
    check_schedule(schedule, rig_file.limits_for("resmed-like"), "emulator")
    with pytest.raises(InputError, match="exceed the piston's stroke"):
        probe_schedule(RigFile(kind="emulator", limits=Limits(volume_max_l=1.7)), "resmed-like", 0.5)


def test_a_device_is_probed_through_the_drivers(tmp_path):
    with emulate(tmp_path / "rig", speed=5000, device=KNOWN) as emulator:
        found = characterise(KNOWN, tmp_path / "run", rig=emulator.rig_path, hours=0.05)
        state = json.loads((tmp_path / "rig" / "state.json").read_bytes())
    assert found.run.meta["rig"] == "emulator"
    assert found.findings["obstructive_apnea"].rise_cmh2o == pytest.approx(2, abs=0.1)
    assert not state["lung_running"] and state["chamber_setpoint_cmh2o"] == 0
