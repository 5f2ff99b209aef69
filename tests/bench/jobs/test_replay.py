import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pyedflib
import pytest
from click.testing import CliRunner

from bench.cli import cli
from bench.cli.progress import describe
from bench.jobs.replay import replay, write_results
from hardware.errors import RigError
from hardware.playing.player import Progress, play_to_folder
from hardware.playing.runlog import read_run
from tests.builders import small_schedule
from tests.hardware.rigs import tapped_twin

SCHEDULE = small_schedule(75, ttot_s=4.05, apneic=range(50, 55))


@pytest.fixture
def run_cli(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SCHEDULE.save(tmp_path / "plan")
    return lambda line: CliRunner().invoke(cli, line.split(), catch_exceptions=False)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    SCHEDULE.save(folder / "plan")
    return replay(folder / "plan", folder / "run", seed=3).run


def cut_short(source, out, at_s, **how):
    def interrupt(progress):
        if progress.bench_s >= at_s:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        replay(source, out, progress=interrupt, **how)


def read_edf(path):
    with pyedflib.EdfReader(str(path)) as edf:
        assert edf.filetype == pyedflib.FILETYPE_EDFPLUS
        assert set(edf.getSampleFrequencies()) == {20}
        labels = edf.getSignalLabels()
        units = {label: edf.getPhysicalDimension(at) for at, label in enumerate(labels)}
        signals = {label: edf.readSignal(at) for at, label in enumerate(labels)}
        return signals, units, list(zip(*edf.readAnnotations(), strict=True))


def test_a_scenario_is_scored_planned_and_played_and_the_run_records_how(run_cli, tmp_path):
    (tmp_path / "night.yaml").write_text("night: {hours: 0.1, events_per_hour: {central_apnea: 20}}")
    result = run_cli(
        "replay night.yaml --out run --max-duration 120 --seed 7 --device fixed:pressure=6 --tidal-volume 0.4"
    )
    assert (result.exit_code, "on the twin" in result.stdout) == (0, True)
    run = read_run("run")
    meta = run.meta
    assert (meta["format_version"], meta["rig"], meta["status"], meta["seed"]) == (3, "twin", "completed", 7)
    assert (meta["device_name"], meta["device_settings"]) == ("fixed", {"pressure": 6})
    assert meta["settings"]["planning"]["tidal_volume_l"] == 0.4
    assert (len(meta["source"]["sha256"]), meta["rig_file"]["limits"]["mask_max_cmh2o"]) == (64, 30)
    assert meta["software_version"] in run_cli("--version").stdout
    assert run.schedule.calibration.rig == "twin"
    assert 110 < run.schedule.duration_s <= 120


def test_the_folder_holds_the_tables_and_outcomes(done):
    cycles = pd.read_csv(done.folder / "cycles.csv")
    assert {"source_onset_s", "bench_onset_s", "ttot_s", "kind", "pmus_peak_cmh2o", "pch_cmh2o"} <= set(cycles)
    assert len(cycles) == 75
    outcomes = json.loads((done.folder / "outcomes.json").read_text())
    assert outcomes["residual_obstructive_ahi"] == pytest.approx(3600 / SCHEDULE.duration_s, rel=0.01)
    assert outcomes["pressure_median_cmh2o"] == pytest.approx(4, abs=0.1)
    assert "twin" in (done.folder / "report.html").read_text(encoding="utf-8")


def test_signals_edf_opens_in_a_strict_reader_with_the_logged_values_and_the_events(done):
    signals, units, annotations = read_edf(done.folder / "signals.edf")
    expected = {
        "Flow": ("L/s", done.flow_lps),
        "Source flow": ("L/s", SCHEDULE.source_flow_lps),
        "Pressure": ("cmH2O", done.pressure_cmh2o),
        "Chamber": ("cmH2O", done.chamber_cmh2o),
    }
    for label, (unit, values) in expected.items():
        assert units[label] == unit
        assert signals[label][: len(values)] == pytest.approx(values, abs=1e-3)
    assert (202.5, 20.25, "obstructive_apnea") in annotations
    assert "residual obstructive_apnea" in [text for *_, text in annotations]


def test_signals_edf_marks_lost_samples(done, tmp_path):
    flow = done.flow_lps.copy()
    flow[200:300] = np.nan
    write_results(replace(done, folder=tmp_path, flow_lps=flow))
    signals, _, annotations = read_edf(tmp_path / "signals.edf")
    assert np.flatnonzero(signals["Logged"][: len(flow)] < 0.5).tolist() == list(range(200, 300))
    assert (10, 5, "not logged") in annotations


def test_a_run_that_logged_nothing_still_gets_its_results(tmp_path):
    with pytest.raises(RigError):
        play_to_folder(SCHEDULE, tapped_twin(lung_start=lambda _: None)[0], tmp_path, facts={"device": "fixed"})
    write_results(read_run(tmp_path))
    assert json.loads((tmp_path / "outcomes.json").read_text())["residual_ahi"] is None
    assert not read_edf(tmp_path / "signals.edf")[0]["Logged"].any()


def test_the_same_seed_gives_the_same_signals_and_another_does_not(done, tmp_path):
    same, other = (replay(done.folder, tmp_path / str(seed), seed=seed).run.flow_lps for seed in (3, 4))
    assert np.array_equal(same, done.flow_lps)
    assert not np.array_equal(other, done.flow_lps)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--device nonesuch", "no virtual device"),
        ("--device fixed:pressure=99", "pressure"),
        ("--max-duration 0", "--max-duration"),
        ("--max-duration nan", "--max-duration"),
        ("--max-duration 1", "shorter than the first cycle"),
        ("--seed -1", "--seed"),
        ("--rig absent.yaml", "absent.yaml"),
        ("--rig tight.yaml", "limits.chamber_max_cmh2o is 5"),
        ("--rig real.yaml --device resmed-like", "only on the twin"),
        ("--closing-pressure 9", "a schedule already"),
        ("--resume", "not a run"),
        ("--resume --force", "one of them"),
        ("--out plan --force", "a schedule's folder"),
    ],
)
def test_bad_input_is_refused_with_its_cause_and_leaves_no_folder(run_cli, tmp_path, options, cause):
    (tmp_path / "tight.yaml").write_text("limits: {chamber_max_cmh2o: 5}")
    (tmp_path / "real.yaml").write_text("kind: hardware")
    result = run_cli(f"replay plan --out run {options}")
    assert (result.exit_code, cause in result.stderr) == (2, True), result.stderr
    assert not (tmp_path / "run").exists()


def test_only_force_replaces_a_run_and_only_with_one_that_can_be_played(run_cli, tmp_path):
    assert run_cli("replay plan --out run --max-duration 30").exit_code == 0
    for name in ("agreement.json", "card.json", "my notes.txt"):
        (tmp_path / "run" / name).write_text("old")
    (tmp_path / "tight.yaml").write_text("limits: {chamber_max_cmh2o: 5}")
    for options in ("", "--force --rig tight.yaml"):
        assert run_cli(f"replay plan --out run {options}").exit_code == 2
        assert len(read_run("run").cycles) == 7
    assert run_cli("replay plan --out run --max-duration 60 --force").exit_code == 0
    assert len(read_run("run").cycles) == 14
    assert [path.name for path in (tmp_path / "run").iterdir() if path.is_file() and path.read_bytes() == b"old"] == [
        "my notes.txt"
    ]


def test_a_resumed_run_keeps_its_device_and_length(run_cli):
    cut_short("plan", "run", 20, device="fixed:pressure=9", max_duration_s=100)
    assert "--resume" in run_cli("replay plan --out run").stderr
    result = run_cli("replay plan --out run --resume")
    run = read_run("run")
    assert (result.exit_code, "resumed" in result.stderr, run.meta["status"]) == (0, True, "completed")
    assert run.cycles["part"].tolist() == [1] * 6 + [2] * 18
    assert np.median(run.pressure_cmh2o[-400:]) == pytest.approx(9, abs=0.1)
    assert (24.3, -1, "break") in read_edf("run/signals.edf")[2]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("other", "another night or plan"),
        ("plan --device fixed:pressure=5", "device is fixed:pressure=4"),
        ("plan --seed 1", "seed is 0"),
        ("plan --rig drifted.yaml", "other parameters"),
        ("plan --rig real.yaml", "was on the twin"),
        ("plan --max-duration 10", "already played past"),
    ],
)
def test_resume_refuses_to_join_two_different_runs(run_cli, tmp_path, line, cause):
    small_schedule(75, ttot_s=4.05).save(tmp_path / "other")
    (tmp_path / "drifted.yaml").write_text("twin: {puff_l: 0}")
    (tmp_path / "real.yaml").write_text("kind: hardware")
    cut_short("plan", "run", 20)
    result = run_cli(f"replay {line} --out run --resume")
    assert (result.exit_code, cause in result.stderr) == (2, True), result.stderr
    assert read_run("run").meta["parts"] == 1


def test_resuming_a_completed_run_plays_nothing_and_rebuilds_its_results(done):
    before = (done.folder / "outcomes.json").read_text()
    (done.folder / "outcomes.json").unlink()
    assert replay(done.folder, done.folder, resume=True).run.meta == done.meta
    assert (done.folder / "outcomes.json").read_text() == before


def test_a_plans_warnings_come_before_the_night_is_played(tmp_path):
    replace(SCHEDULE.head(10), warnings=("No belts.",)).save(tmp_path / "plan")
    said = []
    replay(tmp_path / "plan", tmp_path / "run", warn=said.extend, progress=said.append)
    assert said[0] == "No belts."


def test_progress_shows_the_time_the_pressures_and_the_event():
    line = describe(Progress(3725.0, 32400.0, "central_apnea", 7.26, -20.0))
    assert " ".join(line.split()) == "1:02:05/9:00:00 mask 7.3, chamber -20.0 cmH2O central apnea"
