import json
import shutil

import pandas as pd
import pytest
from click.testing import CliRunner

from bench.cli import cli
from bench.comparison import runner
from bench.comparison.experiment import design
from bench.jobs.compare import compare
from bench.preparing import calibrations
from bench.preparing.options import PlanOptions
from bench.synthesis.cohort import TRAITS

LOW, HIGH = "fixed:pressure=2", "fixed:pressure=14"
TABLES = ("comparison.csv", "cohort.csv")


def scenario(folder, **cohort):
    experiment = {"devices": [LOW, HIGH], "cohort": {"patients": 4, "hours": 0.25, "ahi": [30, 60]} | cohort}
    (folder / "mine.yaml").write_text(json.dumps({"seed": 5, "experiment": experiment}))
    return folder / "mine.yaml"


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    out = tmp_path_factory.mktemp("cohort")
    return out, compare(scenario(out), out)


def test_each_patient_is_played_with_the_drawn_traits_and_counted_over_sleep(played):
    out, comparison = played
    drawn, runs = (pd.read_csv(out / name, index_col="source") for name in ("cohort.csv", "comparison.csv"))
    traits = json.loads((out / "patient.json").read_text())
    assert list(drawn.columns[: len(TRAITS)]) == list(TRAITS)
    assert drawn.index.tolist() == list(traits) == [f"patient-000{number}" for number in (1, 2, 3, 4)]
    for name in ("pcrit_cmh2o", "loop_gain", "arousal_threshold"):
        assert [each[name] for each in traits.values()] == [{"value": value, "basis": "given"} for value in drawn[name]]
    assert drawn["sleep_h"].tolist() == pytest.approx((0.25 * (1 - drawn["wake_pct"] / 100)).tolist(), abs=0.01)
    assert drawn["source_ahi"].tolist() == pytest.approx(drawn["ahi"].tolist(), rel=0.3)
    left = runs.groupby("device")["residual_obstructive_ahi"].mean()
    assert left[HIGH] < 5 < left[LOW]
    assert (comparison.ranking.best, comparison.cohort.ranges.seed) == ([HIGH], 5)


def test_only_the_first_patients_keep_their_curves_and_events(played):
    kept = {entry.source for entry in played[1].entries if entry.result.pressure_cmh2o or entry.result.events}
    assert kept == {"patient-0001", "patient-0002", "patient-0003"}


def test_an_enlarged_cohort_plays_only_its_new_patients(played, tmp_path):
    shutil.copytree(played[0], tmp_path, dirs_exist_ok=True)
    counts = []
    compare(scenario(tmp_path), tmp_path, patients=5, progress=lambda done, total: counts.append(done))
    assert counts == [8, 9, 10]
    assert all((tmp_path / name).read_text().startswith((played[0] / name).read_text()) for name in TABLES)


def test_a_worker_makes_the_same_night_from_its_number_and_the_calibration_sent_along(played, tmp_path, monkeypatch):
    def one_worker(call, tasks, **where):
        tasks = list(tasks)
        assert [(task.schedule, len(task.trials)) for task in tasks] == [(None, 2), (None, 2)]
        monkeypatch.delattr(calibrations, "_twin_calibration")
        return map(call, tasks)

    monkeypatch.setattr(runner, "spread", one_worker)
    compare(scenario(tmp_path), tmp_path, patients=2, jobs=2)
    assert all((played[0] / name).read_text().startswith((tmp_path / name).read_text()) for name in TABLES)


def test_a_given_trait_holds_for_every_patient_and_titration_can_be_asked_for(tmp_path):
    options = PlanOptions(traits={"pcrit_cmh2o": 3})
    comparison = compare(scenario(tmp_path, patients=2, titrate=True), tmp_path, devices=[HIGH], options=options)
    assert set(comparison.cohort.patients["pcrit_cmh2o"]) == set(comparison.runs["pcrit_cmh2o"]) == {3}
    assert comparison.cohort.patients["effective_pressure_cmh2o"].between(8, 17).all()


def test_one_value_as_a_european_types_it_and_an_empty_section_are_read_as_meant(tmp_path):
    assert design([scenario(tmp_path, pcrit_cmh2o="−1,5")])[0].cohort.pcrit_cmh2o == (-1.5, -1.5)
    (tmp_path / "bare.yaml").write_text("experiment:\n  devices: [fixed]\n  cohort:\n")
    assert design([tmp_path / "bare.yaml"])[0].cohort.patients == 40


def test_the_shipped_cohort_takes_another_size():
    experiment, _ = design(["cohort"], patients=1000)
    assert (experiment.cohort.patients, experiment.cohort.hours, len(experiment.devices)) == (1000, 4, 4)


@pytest.mark.parametrize(
    ("cohort", "arguments", "cause"),
    [
        ({"loop_gain": [1, 0.5]}, [], "mine.yaml: experiment: cohort.loop_gain: give the lower limit first"),
        ({"leak_lpm": [0, 5, 1, 5]}, [], "give one number, or a range"),
        ({"pcrit": 2}, [], "did you mean pcrit_cmh2o"),
        ({"ahi": [5, 500]}, [], "cohort.ahi[2]"),
        ({}, ["--patients", "0"], "at least 2"),
        ({}, ["healthy"], "cannot go with healthy"),
        ({}, ["--sweep-pcrit", "1,2"], "no sweep"),
        ({}, ["--patient", "recorded"], "reacting patient"),
        ({}, ["--flow-limitation", "collapse"], "a setting of the recorded patient"),
        ({}, ["--draws", "2"], "a cohort draws its own"),
        ({}, ["--rate", "25"], "--rate belongs to a recording"),
    ],
)
def test_what_a_cohort_cannot_mean_is_refused_before_any_run(tmp_path, cohort, arguments, cause):
    out = tmp_path / "out"
    result = CliRunner().invoke(cli, ["compare", str(scenario(tmp_path, **cohort)), *arguments, "--out", str(out)])
    assert (result.exit_code, out.exists()) == (2, False)
    assert cause in result.stderr
