import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from bench.cli import cli
from bench.files.scenario import load_scenario
from bench.preparing.nights import scored_night
from bench.synthesis import synthesize
from polygraph.errors import InputError
from polygraph.scoring.reference import compare_scoring
from polygraph.scoring.steps import score_recording
from tests.polygraph.scoring.sleeper import Part, around, signals


def run(*arguments):
    return CliRunner().invoke(cli, [str(argument) for argument in arguments], catch_exceptions=False)


def write_night(path, parts):
    flow = signals(parts, 20)["flow"]
    pd.DataFrame({"time_s": np.arange(len(flow)) / 20, "Flow (L/s)": flow}).to_csv(path, index=False)
    return path


@pytest.fixture
def night(tmp_path):
    return write_night(tmp_path / "night.csv", around(Part(20, 0), Part(80), Part(20, 0.5)))


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))


def test_score_writes_the_tables_the_summary_and_the_report(night, tmp_path):
    result = run("score", night, "--out", tmp_path / "out")
    assert result.exit_code == 0
    assert "AHI 20.0/h" in result.stdout
    assert "warning: There is no usable SpO2" in result.stderr
    assert pd.read_csv(tmp_path / "out/events.csv")["type"].tolist() == ["apnea", "hypopnea"]
    breaths = pd.read_csv(tmp_path / "out/breaths.csv")
    assert list(breaths)[:5] == ["onset_s", "ti_s", "ttot_s", "amplitude", "flow_limitation"]
    assert len(breaths) == 85
    assert {"ahi", "analysed_h", "counts", "warnings", "settings", "sha256"} <= set(summary(tmp_path / "out"))
    assert "night.csv" in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_a_role_with_no_label_is_done_without(night, tmp_path):
    pd.read_csv(night).assign(SpO2=96).to_csv(night, index=False)
    assert "Events: 1 apnea." in run("score", night, "--out", tmp_path / "stuck").stdout
    assert "1 hypopnea" in run("score", night, "--out", tmp_path / "without", "--channel", "spo2=").stdout


def test_a_reference_is_compared_and_is_never_overwritten(night, tmp_path):
    theirs = tmp_path / "events.csv"
    theirs.write_text("onset_s,duration_s,type\n120,20,central_apnea\n")
    result = run("score", night, "--out", tmp_path / "out", "--reference", theirs)
    assert "F1 0.67" in result.stdout
    assert summary(tmp_path / "out")["reference"]["confusion"] == {"central_apnea -> apnea": 1}
    assert run("score", night, "--out", tmp_path, "--reference", theirs, "--force").exit_code == 2
    assert theirs.read_text().endswith("central_apnea\n")


def test_an_earlier_scoring_is_replaced_only_with_force_and_survives_a_failure(night, tmp_path):
    run("score", night, "--out", tmp_path / "out")
    assert "--force" in run("score", night, "--out", tmp_path / "out").stderr
    assert run("score", tmp_path / "absent.edf", "--out", tmp_path / "out", "--force").exit_code == 2
    assert summary(tmp_path / "out")["ahi"] == pytest.approx(20)
    assert run("score", night, "--out", tmp_path / "out", "--force").exit_code == 0


def test_a_belt_alone_in_a_table_without_times_gives_breaths(tmp_path):
    pd.DataFrame({"RESP": signals([Part(120)], 125)["thorax"]}).to_csv(tmp_path / "belt.csv", index=False)
    assert (
        run("score", tmp_path / "belt.csv", "--out", tmp_path, "--channel", "thorax=RESP", "--rate", 125).exit_code == 0
    )
    breaths = pd.read_csv(tmp_path / "breaths.csv")
    assert len(breaths) == pytest.approx(30, abs=1)
    assert breaths["flow_limitation"].isna().all()


def test_thresholds_come_from_a_file_and_options_overrule_it(night, tmp_path):
    (tmp_path / "lab.yaml").write_text("min_event_s: 30\ndesaturation_pct: 5\n")
    run("score", night, "--out", tmp_path, "--scoring", tmp_path / "lab.yaml", "--desaturation", 4)
    assert summary(tmp_path)["ahi"] == 0
    assert summary(tmp_path)["settings"]["desaturation_pct"] == 4


@pytest.mark.parametrize(
    ("column", "options", "cause"),
    [
        ("Flow", (), "flat"),
        ("EEG", (), "no breathing channel"),
        ("Flow", ("--channel", "flow"), "ROLE=LABEL"),
        ("Flow", ("--desaturation", "40"), "desaturation_pct"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(tmp_path, column, options, cause):
    pd.DataFrame({"time_s": np.arange(2400) / 20, column: 0.5}).to_csv(tmp_path / "bad.csv", index=False)
    result = run("score", tmp_path / "bad.csv", "--out", tmp_path / "out", *options)
    assert result.exit_code == 2
    assert cause in result.stderr
    assert not (tmp_path / "out").exists()


def test_scoring_needs_no_compiler_plotter_or_driver(night, tmp_path):
    script = (
        "import sys; from bench import score; score(*sys.argv[1:]);"
        "sys.exit(', '.join({'numba', 'sklearn', 'matplotlib', 'nidaqmx', 'pyvisa'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script, night, tmp_path / "out"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("name", ["osa-moderate", "central"])
def test_a_synthetic_night_is_scored_as_it_was_made(name):
    truth = synthesize(load_scenario(name), hours=1.5)
    figures = compare_scoring(score_recording(truth.recording), truth.events)
    assert figures["reference"] > 15
    assert min(figures["f1"], figures["kind_agreement"], figures["cause_agreement"]) > 0.93


@pytest.fixture
def labels(tmp_path):
    """A lab that calls its rounded breaths limited, so that its network must differ from ours."""
    rows = []
    for name, size in (("a.csv", 0.8), ("b.csv", 0.7), ("c.csv", 0.9)):
        write_night(tmp_path / name, [Part(80), Part(80, size, flattened=True)])
        rows += [f"{name};{4 * breath},2;{int(breath < 20)}" for breath in range(40)]
    path = tmp_path / "labels.csv"
    path.write_text("\n".join(["Recording;Onset (s);Label", *rows, "a.csv;9999;1"]), encoding="utf-16")
    return path


def test_a_retrained_network_is_cross_validated_by_night_and_used_by_score(labels, night, tmp_path):
    result = run("train-flow-limitation", labels, "--out", tmp_path / "net.json")
    assert "3 folds by night: AUC 1.00" in result.stdout
    assert "a.csv: 1 of 41 labels were passed over" in result.stderr
    run("score", night, "--out", tmp_path, "--flow-limitation-model", tmp_path / "net.json")
    assert summary(tmp_path)["flow_limited_pct"] > 90
    assert summary(tmp_path)["settings"]["flow_limitation_model"] == "net.json"
    assert "--force" in run("train-flow-limitation", labels, "--out", tmp_path / "net.json").stderr


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("recording,onset_s\na.csv,4\n", "no column is headed label"),
        ("recording,onset_s,label\na.csv,4,maybe\n", "'maybe'"),
        ("recording,onset_s,label\nz.csv,4,1\n", "'z.csv' is not at"),
        ("recording,onset_s,label\na.csv,4,1\nb.csv,4,0\n", "at least 10 breaths"),
        ("recording,onset_s,label\n" + "".join(f"a.csv,{4 * n},{n % 2}\n" for n in range(40)), "two nights"),
    ],
    ids=["column", "label", "recording", "few", "one night"],
)
def test_labels_that_cannot_train_a_network_are_refused(labels, tmp_path, text, cause):
    labels.write_text(text)
    result = run("train-flow-limitation", labels, "--out", tmp_path / "net.json")
    assert result.exit_code == 2
    assert "labels.csv" in result.stderr
    assert cause in result.stderr


def test_with_stages_the_indices_are_of_sleep(night, tmp_path):
    (stages := tmp_path / "stages.txt").write_text("7\n" * 6 + "0\n" * 9)
    described = ("--stage-codes", "7=W,0=N2", "--epoch", "20", "--stages-start", "60")
    result = run("score", night, "--out", tmp_path / "out", "--stages", stages, *described)
    assert "AHI 20.0/h over 0.05 h of sleep" in result.stdout and "1 event outside sleep" in result.stdout
    assert summary(tmp_path / "out")["sleep_h"] == 0.05
    assert pd.read_csv(tmp_path / "out/events.csv")["stage"].tolist() == ["wake", "n2"]
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "per hour of sleep," in page and "By stage" in page


def test_a_labs_list_is_replayed_whole_and_refused_if_it_has_no_event(night, tmp_path):
    (stages := tmp_path / "stages.txt").write_text("W\n" * 6 + "N2\n" * 6)
    (events := tmp_path / "lab.csv").write_text("onset,duration,type\n120,20,Apnea\n220,20,Hypopnea\n239,4,Arousal\n")
    scored = scored_night(night, events=events, stages=stages)
    assert (len(scored.events), scored.summary["wake_events"], len(scored.arousals)) == (2, 1, 1)
    events.write_text("onset,duration,type\n120,20,Desaturation\n")
    with pytest.raises(InputError, match=r"lab\.csv: lists no apnea or hypopnea to replay"):
        scored_night(night, events=events)
