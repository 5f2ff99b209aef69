"""``calibrate``, ``plan`` and ``validate``, as they are typed."""

import json
import shutil
from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from bench.cli import cli
from polygraph import Calibration, Schedule

NIGHT = """
seed: 4
night: {hours: 0.3, pattern: regular, events_per_hour: {obstructive_apnea: 20, obstructive_hypopnea: 20}}
"""
DRIFTED = """
calibration: calibration.json
twin: {closing_offset_cmh2o: -1.5, tube_resistance_cmh2o_per_lps: 10.9, fall_time_constant_s: 1.0}
"""


def typed(line, status=0):
    result = CliRunner().invoke(cli, line.split(), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def figures(run):
    typed(f"validate {run}")
    return json.loads(Path(run, "agreement.json").read_bytes())


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planning")
    (folder / "night.yaml").write_text(NIGHT)
    (folder / "drifted.yaml").write_text(DRIFTED)
    (folder / "weak.yaml").write_text("calibration: calibration.json\nlimits: {pmus_max_cmh2o: 10}")
    (folder / "stiff.yaml").write_text("lung_model: {compliance_ml_per_cmh2o: 50}")
    with chdir(folder):
        typed("calibrate --out calibration.json")
        typed("plan night.yaml --out plan")
        typed("replay plan --out run")
    return folder


@pytest.fixture(autouse=True)
def here(prepared, tmp_path):
    with chdir(shutil.copytree(prepared, tmp_path / "copy")):
        yield tmp_path / "copy"


def test_calibrate_writes_a_calibration_that_says_where_it_was_measured_and_a_plot(here):
    assert Calibration.load(here / "calibration.json").rig == "twin"
    assert (here / "calibration.png").read_bytes().startswith(b"\x89PNG")
    assert "--force" in typed("calibrate --out calibration.json", 2).stderr


def test_plan_writes_a_row_for_each_cycle():
    cycles = pd.read_csv("plan/cycles.csv")
    assert list(cycles)[:6] == ["source_onset_s", "bench_onset_s", "ttot_s", "kind", "pmus_peak_cmh2o", "pch_cmh2o"]
    assert {"normal", "obstructive_apnea", "obstructive_hypopnea"} <= set(cycles["kind"])
    assert cycles["ttot_s"].sum() == pytest.approx(0.3 * 3600, rel=0.05)


def test_the_twin_with_its_faults_is_at_least_as_good_as_the_papers_bench(here):
    found = figures("run")
    assert found["rig"] == "twin"
    assert abs(found["amplitude_bias_pct"]) < 1.5 and 0 < found["amplitude_sd_pct"] < 6.8
    assert found["ttot_sd_s"] < 0.288 and found["r_open"] > 0.98
    assert found["apneas_matched"] >= 4 and found["apnea_sensitivity"] > 0.847 and found["apnea_ppv"] > 0.903
    assert (here / "run" / "agreement.html").is_file()


def test_refining_a_drifted_rig_lowers_its_error_on_a_new_seed():
    typed("replay night.yaml --rig drifted.yaml --out first --seed 1")
    typed("replay night.yaml --rig drifted.yaml --refine first --out second --seed 2")
    before, after = figures("first"), figures("second")
    assert before["amplitude_bias_pct"] < -4  # the player has corrected the closing pressure's part of it
    assert abs(after["amplitude_bias_pct"]) < 1
    assert after["amplitude_sd_pct"] < before["amplitude_sd_pct"]


def test_a_labs_own_events_are_replayed_in_place_of_ours(here):
    (here / "lab.csv").write_text("onset_s,duration_s,type\n100,15,central_apnea\n")
    typed("plan night.yaml --events lab.csv --out theirs")
    assert Schedule.load(here / "theirs").events["type"].tolist() == ["central_apnea"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("plan night.yaml --out plan", "--force"),
        ("plan night.yaml --out run --force", "a run's folder"),
        ("plan night.yaml --out new --closing-pressure 30", "at most 20"),
        ("plan night.yaml --out new --tidal-volume 0.4 --ventilation 6", "not both"),
        ("plan plan --out new --closing-pressure 9", "a schedule already"),
        ("plan sequence-snoring --out new --refine run", "which is not this"),
        ("plan night.yaml --out plan --force --rig weak.yaml", "limits.pmus_max_cmh2o is 10"),
        ("plan night.yaml --out new --refine run --rig stiff.yaml", "another lung_model"),
        ("compare night.yaml sequence-snoring --device fixed --out new --events lab.csv", "belongs to one night"),
        ("compare night.yaml sequence-snoring --device fixed --out new --refine run", "belongs to one night"),
        ("validate plan", "not a run"),
    ],
)
def test_a_wrong_call_is_refused_and_nothing_is_lost(here, line, cause):
    before = {path: path.read_bytes() for path in here.rglob("*.*")}
    assert cause in typed(line, 2).stderr
    assert {path: path.read_bytes() for path in here.rglob("*.*")} == before
