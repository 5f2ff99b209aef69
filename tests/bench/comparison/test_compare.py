import json
import shutil
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace

import pandas as pd
import pytest
from click.testing import CliRunner

from bench.cli import cli
from bench.comparison import finished, workers
from bench.comparison.summary import summarise
from bench.jobs.compare import compare
from bench.jobs.replay import replay
from bench.jobs.synth import synth
from hardware.errors import RigError
from polygraph.errors import InputError

LOW, HIGH = "fixed:pressure=4", "fixed:pressure=14"
NIGHT = "seed: {seed}\nnight: {{hours: 0.2, pattern: regular, events_per_hour: {{obstructive_apnea: 30}}}}\n"


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nights")
    for seed in (1, 2):
        (folder / f"night{seed}.yaml").write_text(NIGHT.format(seed=seed))
    synth(folder / "night2.yaml", folder / "night2.edf")
    return [folder / "night1.yaml", folder / "night2.edf"]


@pytest.fixture(scope="module")
def swept(nights, tmp_path_factory):
    out = tmp_path_factory.mktemp("swept")
    compare(nights, out, devices=[LOW, HIGH], closing_pressures_cmh2o=[6, 9])
    return out


def invoke(*arguments):
    return CliRunner().invoke(cli, ["compare", *map(str, arguments)])


def test_every_device_meets_every_night_at_every_closing_pressure(swept):
    table, summary = pd.read_csv(swept / "comparison.csv"), json.loads((swept / "comparison.json").read_text())
    assert table.groupby(["source", "device", "closing_pressure_cmh2o"]).size().tolist() == [1] * 8
    left = table.groupby("device")["residual_obstructive_ahi"]
    assert left.max()[HIGH] < 5 < 20 < left.min()[LOW]
    assert [row["device"] for row in summary["ranking"]] == [HIGH, LOW]
    assert "holds across closing pressures of 6 to 9" in summary["verdict"][2]
    assert set(table["rig"]) == {"twin"}


def test_a_warning_is_said_once_with_the_nights_that_it_concerns(swept):
    warnings = json.loads((swept / "comparison.json").read_text())["warnings"]
    (short,) = (text for text in warnings if "were analysed" in text)
    assert short.startswith("night1.yaml and night2.edf: Only ")


def test_local_cores_give_identical_results(nights, swept, tmp_path):
    compare(nights, tmp_path, devices=[LOW, HIGH], closing_pressures_cmh2o=[6, 9], jobs=2)
    assert (tmp_path / "comparison.csv").read_bytes() == (swept / "comparison.csv").read_bytes()


def test_a_cluster_needs_no_shared_folder_and_is_given_up_without_workers(nights, swept, tmp_path, monkeypatch, caplog):
    from distributed import LocalCluster

    (tmp_path / "worker").mkdir()
    with ExitStack() as stack:
        cluster = stack.enter_context(LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None))
        options = ["--no-nanny", "--nthreads", "1", "--no-dashboard", "--host", "127.0.0.1"]
        worker = subprocess.Popen(
            [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, *options],
            cwd=tmp_path / "worker",
            stderr=subprocess.DEVNULL,
        )
        stack.callback(worker.wait)
        stack.callback(worker.kill)
        cluster.wait_for_workers(1, timeout=120)
        # These relative paths lead nowhere from the worker's folder. It makes the scenario, and is sent the recording.
        monkeypatch.chdir(nights[0].parent)
        names, out = [night.name for night in nights], tmp_path / "out"
        given = {"devices": [LOW, HIGH], "closing_pressures_cmh2o": [6, 9], "scheduler": cluster.scheduler_address}
        compare(names, out, **given)
        assert (out / "comparison.csv").read_bytes() == (swept / "comparison.csv").read_bytes()

        def lose_the_worker(done, total):
            if done == 9:
                worker.kill()

        monkeypatch.setattr(workers, "PATIENCE_S", 0.3)
        with pytest.raises(RigError, match=r"has had no workers .* Finished runs are kept"):
            compare(names, out, seeds=5, progress=lose_the_worker, **given)
        assert "no workers left" in caplog.text
        assert len(list((out / "results").iterdir())) >= 9


def test_a_stopped_sweep_goes_on_where_it_left_off(nights, swept, tmp_path):
    def stop_after_three(done, total):
        if done == 3:
            raise KeyboardInterrupt

    arguments = {"devices": [LOW, HIGH], "closing_pressures_cmh2o": [6, 9]}
    with pytest.raises(KeyboardInterrupt):
        compare(nights, tmp_path, progress=stop_after_three, **arguments)
    counts = []
    compare(nights, tmp_path, progress=lambda done, total: counts.append(done), **arguments)
    assert counts == [3, 4, 5, 6, 7, 8]
    assert (tmp_path / "comparison.csv").read_bytes() == (swept / "comparison.csv").read_bytes()


def test_another_experiment_does_not_replace_a_finished_one(nights, swept):
    before = (swept / "comparison.csv").read_bytes()
    with pytest.raises(InputError, match="--force"):
        compare(nights[:1], swept, devices=[LOW, "fixed:pressure=9"])
    assert (swept / "comparison.csv").read_bytes() == before


def test_one_bad_night_does_not_stop_the_others(nights, tmp_path):
    (tmp_path / "bad.edf").write_text("not a recording")
    arguments = ["--device", LOW, "--device", HIGH, "--draws", 0, "--max-duration", 300, "--out", tmp_path / "out"]
    result = invoke(tmp_path / "bad.edf", nights[0], *arguments)
    assert result.exit_code == 0
    assert "left out" in result.stderr and "bad.edf" in result.stderr
    assert "bad.edf" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert len(pd.read_csv(tmp_path / "out" / "comparison.csv")) == 2


def test_a_night_that_lacks_a_closing_pressure_is_left_out_of_the_sweep_alone(nights, swept, tmp_path):
    shutil.copytree(swept, tmp_path, dirs_exist_ok=True)
    whole = compare(nights, tmp_path, devices=[LOW, HIGH], closing_pressures_cmh2o=[6, 9])
    comparison = summarise(whole.entries[:-2], {})
    assert comparison.ranking.count == 2
    assert {closing: ranking.count for closing, ranking in comparison.sweep.items()} == {6: 1, 9: 1}
    assert "The sweep leaves out night2.edf" in " ".join(comparison.warnings)


def test_a_scenario_file_holds_the_whole_experiment(nights, tmp_path):
    experiment = {"sources": [str(nights[0])], "devices": [LOW, HIGH], "seeds": 2, "max_duration_s": 400}
    (tmp_path / "experiment.yaml").write_text(json.dumps({"experiment": experiment}))
    comparison = compare([tmp_path / "experiment.yaml"], tmp_path / "out", draws=0)
    assert comparison.runs[["device", "seed"]].values.tolist() == [[LOW, 0], [HIGH, 0], [LOW, 1], [HIGH, 1]]
    assert comparison.runs["analysed_h"].max() <= 400 / 3600


def test_an_experiment_that_cannot_be_read_says_why(tmp_path):
    (tmp_path / "typo.yaml").write_text("experimnt: {devices: [fixed]}")
    with pytest.raises(InputError, match="did you mean experiment"):
        compare(tmp_path / "typo.yaml", tmp_path / "out")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "name the devices"),
        (["--device", "nothing-like"], "no virtual device"),
        (["--device", LOW, "--sweep", "2,7"], "closing_pressures_cmh2o"),
        (["--device", LOW, "--sweep", "5", "--closing-pressure", "7"], "not both"),
        (["--device", LOW, "--jobs", "0"], "--jobs"),
        (["--device", LOW, "--draws", "-1"], "draws"),
        (["--device", LOW, "--draws", "2", "--patient", "recorded"], "uncertain traits of a reacting patient"),
        (["--device", LOW, "--margin", "odi=2"], "name the reference device"),
        (["--device", LOW, "--against", HIGH, "--margin", "ahi=2"], "those are residual_ahi, "),
        (["--device", LOW, "--against", HIGH, "--margin", "odi=0"], "margins.odi"),
        (["--device", LOW, "--against", HIGH, "--margin", "odi=1,5"], "not a figure and its margin"),
        (["--device", LOW, "--patients", "9"], "no source holds one"),
        (["--device", LOW, "--sweep-pcrit", "1,2", "--pcrit", "3"], "not both"),
        (["--device", LOW, "--sweep-pcrit", "1,2", "--sweep", "7"], "not both"),
    ],
)
def test_a_wrong_setting_is_refused_before_any_run(nights, tmp_path, arguments, cause):
    result = invoke(nights[0], "--out", tmp_path / "out", *arguments)
    assert (result.exit_code, cause in result.stderr) == (2, True)
    assert not (tmp_path / "out").exists()


@pytest.fixture(scope="module")
def runs(nights, tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for name, night, device in (("1-low", 0, LOW), ("1-high", 0, HIGH), ("2-low", 1, LOW), ("2-high", 1, HIGH)):
        replay(nights[night], folder / name, device=device)
    return folder


class TestFinishedRuns:
    def test_they_are_paired_by_schedule_and_keep_their_outcomes(self, runs, tmp_path):
        comparison = compare(sorted(runs.iterdir()), tmp_path)
        assert (comparison.ranking.best, comparison.ranking.unit, comparison.ranking.count) == ([HIGH], "night", 2)
        stored = [json.loads((run / "outcomes.json").read_text())["residual_ahi"] for run in runs.iterdir()]
        assert sorted(comparison.runs["residual_ahi"]) == pytest.approx(sorted(stored))

    @pytest.mark.parametrize("names", [("1-low", "2-high"), ("1-low", "2-low"), ("1-low", "1-high", "2-low")])
    def test_different_schedules_are_not_ranked_as_one(self, runs, tmp_path, names):
        result = invoke(*(runs / name for name in names), "--out", tmp_path)
        assert result.exit_code == 2
        assert "different schedules" in result.stderr

    def test_runs_on_different_twins_are_warned_of(self, runs, tmp_path):
        (tmp_path / "drifted.yaml").write_text("twin: {closing_offset_cmh2o: -1}")
        replay(runs / "1-low", tmp_path / "run", device=HIGH, rig=tmp_path / "drifted.yaml")
        assert "different constants" in compare([runs / "1-low", tmp_path / "run"], tmp_path / "a").warnings[0]
        assert "different constants" not in str(compare([runs / "1-low", runs / "1-high"], tmp_path / "b").warnings)

    def test_a_rig_that_drifted_or_was_calibrated_otherwise_is_warned_of(self, runs, tmp_path, monkeypatch):
        def read(folder):
            run = read_finished(folder)
            if folder.name == "1-low":
                return run._replace(result=replace(run.result, figures=run.result.figures | {"tube_drift_cmh2o": 0}))
            stiffer = run.calibration.model_copy(update={"open_resistance_cmh2o_per_lps": 30})
            drifted = replace(run.result, figures=run.result.figures | {"tube_drift_cmh2o": 1.2})
            return run._replace(calibration=stiffer, result=drifted)

        both, read_finished = [runs / "1-low", runs / "1-high"], finished._read
        assert "rig differed" not in str(compare(both, tmp_path / "a").warnings)
        monkeypatch.setattr(finished, "_read", lambda folder: read_finished(folder)._replace(calibration=None))
        assert "rig differed" not in str(compare(both, tmp_path / "uncalibrated").warnings)
        monkeypatch.setattr(finished, "_read", read)
        said = " ".join(compare(both, tmp_path / "b").warnings)
        assert "+1.2 cmH2O for" in said and "an open resistance of" in said

    def test_the_reference_is_named_by_its_device_or_by_a_folder(self, runs, tmp_path):
        for index, reference in enumerate([HIGH, str(runs / "1-high")]):
            found = compare([runs / "1-low", runs / "1-high"], tmp_path / str(index), against=reference).against
            assert (found.reference, found.devices[LOW].finding) == (HIGH, "different")
        result = invoke(runs / "1-low", runs / "1-high", "--against", "other", "--out", tmp_path)
        assert (result.exit_code, f"one of these devices: {LOW}, {HIGH}" in result.stderr) == (2, True)

    def test_a_run_gives_what_the_same_seed_gives_in_a_sweep(self, runs, tmp_path):
        again = compare([runs / "1-low"], tmp_path, devices=[HIGH]).runs.iloc[0]
        stored = json.loads((runs / "1-high" / "outcomes.json").read_text())
        assert again["patient"] == "recorded"
        assert again["pressure_mean_cmh2o"] == stored["pressure_mean_cmh2o"]
