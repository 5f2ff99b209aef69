"""Files that each released format version wrote, kept in tests/formats/VERSION, open whole. They are synthetic."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml

import bench
from bench.files.rigs import load_rig
from bench.files.scenario import load_scenario
from hardware import read_run
from hardware.playing import runlog
from hardware.twin.parameters import TwinParameters
from polygraph import Calibration, InputError, Schedule, calibration, plan_night, schedule
from tests.planned import amplitude_errors, night_of, replayed

SAMPLES = Path(__file__).parent / "formats"


@pytest.fixture(params=sorted(path.parent.name for path in SAMPLES.glob("*/run")))
def stored(request, tmp_path):
    return shutil.copytree(SAMPLES / request.param, tmp_path / "stored")


def read_json(path):
    return json.loads(path.read_bytes())


def holds(opened, written):
    """Say whether every key and value that was written is still there. Later releases may add keys."""
    if isinstance(written, dict):
        return all(key in opened and holds(opened[key], value) for key, value in written.items())
    if isinstance(written, list):
        return len(opened) == len(written) and all(map(holds, opened, written))
    return opened == written


@pytest.mark.parametrize(
    ("module", "name"), [(calibration, "calibration.json"), (schedule, "run/schedule"), (runlog, "run")]
)
def test_the_current_version_has_a_sample(module, name):
    assert (SAMPLES / str(module.FORMAT_VERSION) / name).exists()


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*/calibration.json")), ids=lambda path: path.parent.name)
def test_a_calibration_opens_whole(path):
    assert holds(Calibration.load(path).model_dump(mode="json"), read_json(path))


def test_a_calibration_of_version_1_plans_for_the_linear_rig_that_it_measured():
    old = Calibration.load(SAMPLES / "1" / "calibration.json")
    twin = TwinParameters.as_stored(read_json(SAMPLES / "1" / "run" / "run.json")["rig_file"]["twin"])
    assert old.open_drop([-2, 0.1, 3]) == pytest.approx([-19.984, 0.9992, 29.976])
    assert (old.effort_dependence_per_lps, twin.effort_dependence_per_lps, twin.fall_limit_cmh2o_per_s) == (0, 0, None)
    run = replayed(plan_night(night_of("nnnnhhhBnnnoooB" * 4), old), twin)
    assert np.abs(amplitude_errors(run)).mean() < 0.02


@pytest.mark.parametrize("stored", sorted(path.parent for path in SAMPLES.glob("*/rig.yaml")))
def test_a_rig_file_opens_whole(stored):
    opened, written = load_rig(stored / "rig.yaml"), yaml.safe_load((stored / "rig.yaml").read_bytes())
    assert opened.calibration == stored / written.pop("calibration")
    assert opened.lung.template == stored / written["lung"].pop("template")
    assert str(opened.lung.vars_directory).endswith(written["lung"].pop("vars_directory"))
    assert holds(opened.model_dump(mode="json"), written)


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*/scenario.yaml")))
def test_a_scenario_opens_whole(path):
    assert holds(load_scenario(path).model_dump(mode="json"), yaml.safe_load(path.read_bytes()))


def test_a_run_and_its_schedule_open_whole(stored):
    run, expected = read_run(stored / "run"), read_json(stored / "expected.json")
    plan = run.schedule
    assert holds(run.meta, read_json(stored / "run" / "run.json"))
    assert plan.fingerprint == run.meta["schedule_fingerprint"]
    assert run.cycles["played"].sum() == len(plan.cycles) == expected["cycles"]
    assert (len(plan.events), len(plan.leaks)) == (expected["events"], expected["leaks"])
    assert len(run.device_report["events"]) == expected["device_events"]
    assert (run.drift and run.drift.cmh2o) == expected.get("tube_drift_cmh2o")
    signals = vars(run) | vars(plan) | plan.traces
    found = {name: np.sqrt(np.nanmean(signals[name] ** 2)) for name in expected["rms"]}
    assert found == pytest.approx(expected["rms"], rel=1e-3)


def test_a_stored_run_can_be_validated_and_its_schedule_played(stored):
    assert bench.validate(stored / "run").figures["cycles"] > 10
    assert bench.replay(stored / "run" / "schedule", stored / "again").run.meta["status"] == "completed"


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("calibration.json", Calibration.load),
        ("run/schedule/schedule.json", lambda path: Schedule.load(path.parent)),
        ("run/run.json", lambda path: read_run(path.parent)),
    ],
)
def test_a_later_version_is_refused_by_name(stored, name, load):
    (stored / name).write_text(json.dumps(read_json(stored / name) | {"format_version": 99}))
    with pytest.raises(InputError, match="format 99 is unknown"):
        load(stored / name)
