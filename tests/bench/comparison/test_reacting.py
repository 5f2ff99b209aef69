"""Comparisons with the reacting patient, and when it is the one that is played."""

import json
import shutil

import pandas as pd
import pytest
from click.testing import CliRunner

from bench.cli import cli
from bench.jobs.compare import compare
from bench.jobs.plan import plan
from bench.preparing.options import PlanOptions
from tests.bench.reports.inputs import text_of

LOW, HIGH = "fixed:pressure=4", "fixed:pressure=15"
NIGHT = "night: {hours: 0.2, pattern: regular, events_per_hour: {obstructive_apnea: 40}}\n"


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    out = tmp_path_factory.mktemp("reacting")
    (out / "night.yaml").write_text(NIGHT + "patient: {loop_gain: 0.5}")
    arguments = ["--device", LOW, "--device", HIGH, "--sweep-pcrit", "6,1", "--draws", "0", "--out", str(out)]
    result = CliRunner().invoke(cli, ["compare", str(out / "night.yaml"), *arguments])
    assert result.exit_code == 0, result.output
    return out, result.stdout


def test_a_sweep_of_pcrit_ranks_at_each_value(swept):
    out, said = swept
    summary, runs = json.loads((out / "comparison.json").read_text()), pd.read_csv(out / "comparison.csv")
    assert [(at["pcrit_cmh2o"], at["ranking"][0]["device"]) for at in summary["sweep"]] == [(1, HIGH), (6, HIGH)]
    left = runs[runs["device"] == LOW].set_index("pcrit_cmh2o")["residual_apnea_index"]
    assert left[1] + 10 < left[6]
    assert "holds across Pcrit values of 1 to 6 cmH2O" in said


def test_pressure_is_set_against_the_effective_one_which_rises_with_pcrit(swept):
    out, said = swept
    runs = pd.read_csv(out / "comparison.csv")
    effective = runs.groupby("pcrit_cmh2o")["effective_pressure_cmh2o"].mean()
    assert effective[6] - effective[1] == pytest.approx(5, abs=2)
    over = runs["pressure_median_cmh2o"] - runs["effective_pressure_cmh2o"]
    assert runs["pressure_over_effective_cmh2o"].tolist() == pytest.approx(over.tolist(), abs=1e-6)
    assert "Median over" in said
    assert "Median over effective" in text_of(out / "report.html")


@pytest.fixture(scope="module")
def drawn(swept):
    out = swept[0] / "drawn"
    return out, compare(swept[0] / "night.yaml", out, devices=["fixed:pressure=6"], against="fixed:pressure=13")


def test_by_default_every_device_meets_the_same_draws_of_the_traits_that_were_not_given(drawn):
    out, comparison = drawn
    runs, ranges = pd.read_csv(out / "draws.csv"), comparison.entries[0].result.ranges
    assert (len(runs), len(pd.read_csv(out / "comparison.csv"))) == (8, 2)
    assert set(json.loads((out / "patient.json").read_text())["night.yaml"]) <= set(runs)
    assert set(runs["loop_gain"]) == {0.5} and {"pcrit_cmh2o", "arousal_threshold"} <= set(ranges)
    for trait, ends in ranges.items():
        assert runs.groupby("draw")[trait].nunique().tolist() == [1] * 4
        assert runs[trait].nunique() == 4 and runs[trait].between(*ends).all()
    assert runs.groupby("device")["penalty"].nunique().tolist() == [4, 4]
    assert "Pcrit fitted" not in text_of(out / "report.html")


def test_a_fixed_6_cmh2o_differs_from_a_pressure_that_treats_a_severe_night(drawn):
    stored = json.loads((drawn[0] / "comparison.json").read_text())
    assert stored["against"]["fixed:pressure=6"]["finding"] == "different"
    assert "Where they part most" in text_of(drawn[0] / "report.html")


def test_the_number_of_draws_may_change_in_one_folder_and_only_new_ones_are_played(drawn, tmp_path):
    shutil.copytree(drawn[0], tmp_path, dirs_exist_ok=True)
    counts, given = [], {"devices": ["fixed:pressure=6", "fixed:pressure=13"], "out": tmp_path}
    compare(drawn[0].parent / "night.yaml", draws=2, progress=lambda *count: counts.append(count), **given)
    assert counts[0] == (7, 7)
    compare(drawn[0].parent / "night.yaml", draws=0, **given)
    assert not (tmp_path / "draws.csv").exists()


def test_a_device_is_equivalent_to_itself_under_another_name(swept, tmp_path):
    same = "resmed-like:min=4"
    arguments = ["--device", same, "--against", "resmed-like", "--draws", "0", "--max-duration", "400"]
    result = CliRunner().invoke(cli, ["compare", str(swept[0] / "night.yaml"), *arguments, "--out", str(tmp_path)])
    assert f"{same} is equivalent to resmed-like" in result.stdout and "Margins: residual_ahi 2," in result.stdout


def test_patient_json_says_where_each_trait_came_from(swept):
    traits = json.loads((swept[0] / "patient.json").read_text())["night.yaml"]
    assert traits["loop_gain"] == {"value": 0.5, "basis": "given"}
    assert traits["pcrit_cmh2o"] == {"value": 1, "basis": "given"}
    assert traits["upstream_resistance_cmh2o_per_lps"]["basis"] == "assumed"


@pytest.mark.parametrize(
    ("more", "planned", "options", "played"),
    [
        ("", False, PlanOptions(), "reacting"),
        ("", True, PlanOptions(), "recorded"),
        ("sequence: true", False, PlanOptions(), "recorded"),
        ("sequence: true", False, PlanOptions(patient="reacting"), "reacting"),
        ("plan: {closing_pressure_cmh2o: 8}", False, PlanOptions(), "recorded"),
        ("", False, PlanOptions(planning={"flow_limitation": "collapse"}), "recorded"),
    ],
)
def test_the_patient_reacts_unless_the_source_or_a_setting_says_otherwise(tmp_path, more, planned, options, played):
    source = tmp_path / "night.yaml"
    source.write_text("night: {hours: 0.05}\n" + more)
    if planned:
        plan(source, source := tmp_path / "schedule")
    run = compare(source, tmp_path / "out", devices=[HIGH], options=options).runs.iloc[0]
    assert (run["patient"], pd.notna(run["effective_pressure_cmh2o"])) == (played, played == "reacting")
