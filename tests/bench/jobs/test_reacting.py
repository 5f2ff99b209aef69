"""The reacting patient through the commands: its files, its log, going on after a break, and titration."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from bench import PlanOptions, replay, titrate, validate
from bench.cli import cli
from bench.comparison.titration import effective_pressure, lowest_passing
from bench.preparing.playing import play_on_twin, sleeper_of
from bench.preparing.schedules import make_schedule
from hardware import SetupError, read_run
from hardware.playing.player import play_in_memory
from hardware.rigfile import RigFile
from polygraph import InputError
from tests.bench.jobs.test_replay import cut_short, read_edf
from tests.bench.reports.inputs import text_of
from tests.hardware.rigs import tapped_twin
from tests.patients import osa_patient

DEVICE = "fixed:pressure=5"
NIGHT = "night: {hours: 0.2, pattern: regular, events_per_hour: {obstructive_apnea: 40}}\npatient: {loop_gain: 0.5}\n"


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plan")
    osa_patient().head(900).save(folder)
    return folder


@pytest.fixture(scope="module")
def whole(plan, tmp_path_factory):
    return replay(plan, tmp_path_factory.mktemp("run"), device=DEVICE, seed=2)


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "night.yaml").write_text(NIGHT)
    return lambda line: CliRunner().invoke(cli, line.split(), catch_exceptions=False)


def test_a_run_has_spo2_oximetry_and_the_patients_traits(whole):
    folder = whole.run.folder
    outcomes, (signals, units, _) = json.loads((folder / "outcomes.json").read_text()), read_edf(folder / "signals.edf")
    assert all(outcomes[key] >= 0 for key in ("odi", "t90_pct", "hypoxic_burden", "arousal_index", "source_odi"))
    assert units["SpO2"] == "%" and 80 < np.median(signals["SpO2"]) < 100
    assert json.loads((folder / "patient.json").read_text())["traits"]["pcrit_cmh2o"]["basis"] == "fitted"
    page = text_of(folder / "report.html")
    assert all(words in page for words in ("prescribes nothing", "Hypoxic burden", "Drive", "Loop gain"))


def test_the_log_keeps_what_was_played_and_the_same_seed_gives_the_same_night(whole):
    again = play_on_twin(osa_patient().head(900), RigFile(), DEVICE, 2)
    np.testing.assert_array_equal(again.flow_lps, whole.run.flow_lps)
    np.testing.assert_array_equal(again.schedule.pmus_cmh2o, whole.run.schedule.pmus_cmh2o)
    np.testing.assert_array_equal(again.cycles["drive"], whole.run.cycles["drive"])
    assert np.abs(whole.run.schedule.pmus_cmh2o - osa_patient().head(900).pmus_cmh2o).max() > 3


def test_a_resumed_run_goes_on_with_the_patients_state(plan, whole, tmp_path):
    state = whole.run.cycles
    at = int(state["chemical_drive"].iloc[:-20].idxmax()) - 1
    cut_short(plan, tmp_path, state["bench_onset_s"][at], device=DEVICE, seed=2)
    first = read_run(tmp_path).cycles_begun
    resumed = replay(plan, tmp_path, resume=True).run
    assert resumed.meta["status"] == "completed" and set(resumed.cycles["part"]) == {1, 2}
    after = slice(first, first + 2)
    assert state["chemical_drive"][after].min() > 0.15
    for column in ("chemical_drive", "episode", "drive"):
        assert resumed.cycles[column][after].tolist() == pytest.approx(state[column][after].tolist(), abs=0.05)


def test_a_run_that_another_release_planned_is_resumed_with_its_own_plan(plan, tmp_path):
    run, replanned = tmp_path / "run", tmp_path / "replanned"
    cut_short(plan, run, 60, device=DEVICE, max_duration_s=120)
    same = osa_patient().head(300)
    replace(same, traces=same.traces | {"calm_flow_lps": same.traces["calm_flow_lps"] / 2}).save(replanned)
    with pytest.raises(InputError, match="another night or plan"):
        replay(replanned, run, resume=True)
    meta = json.loads((run / "run.json").read_bytes())
    (run / "run.json").write_text(json.dumps(meta | {"software_version": "0.1.9"}))
    with pytest.raises(InputError, match=r"release 0\.1\.9 planned this run"):
        replay(replanned, run, resume=True, max_duration_s=200)
    resumed = replay(replanned, run, resume=True, max_duration_s=120).run
    assert (resumed.meta["status"], resumed.schedule.fingerprint) == ("completed", meta["schedule_fingerprint"])


def test_a_log_whose_last_effort_was_torn_still_opens(plan, tmp_path):
    cut_short(plan, tmp_path, 60, device=DEVICE)
    meta = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(meta | {"status": "running", "log_bytes": {}}))
    decided = read_run(tmp_path).cycles["drive"].count()
    efforts = tmp_path / "log" / "001.efforts.f32"
    efforts.write_bytes(efforts.read_bytes()[:-5])
    assert read_run(tmp_path).cycles["drive"].count() == decided - 1


def test_each_cycle_is_ordered_two_breaths_ahead():
    schedule, (rig, calls) = osa_patient().head(40), tapped_twin()
    play_in_memory(schedule, rig, sleeper=sleeper_of(schedule))
    steps = [call[0] for call in calls if call[0] in ("lung.order", "lung.start", "chamber.set_pressure")]
    assert steps[1:8] == ["lung.order"] * 2 + ["lung.start"] + ["chamber.set_pressure", "lung.order"] * 2


def test_a_lung_that_plays_only_scripts_is_refused_before_it_moves():
    schedule, (rig, calls) = osa_patient().head(40), tapped_twin()
    with pytest.raises(SetupError, match="--patient recorded"):
        play_in_memory(schedule, replace(rig, lung=object()), sleeper=sleeper_of(schedule))
    assert not calls


def test_validation_says_that_a_reacting_patient_is_not_meant_to_agree(whole):
    assert any("reacting patient is not meant" in warning for warning in validate(whole.run.folder).figures["warnings"])


def test_plan_defaults_to_the_recorded_patient_and_a_trait_asks_for_the_reacting_one(command, tmp_path):
    def planned(options):
        assert command(f"plan night.yaml --out plan --force {options}").exit_code == 0
        return json.loads((tmp_path / "plan" / "patient.json").read_text())

    assert planned("")["patient"] == "recorded"
    traits = planned("--pcrit 4")["traits"]
    assert [(traits[name]["value"], traits[name]["basis"]) for name in ("pcrit_cmh2o", "loop_gain")] == [
        (4, "given"),
        (0.5, "given"),
    ]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--patient reacting --closing-pressure 8", "--closing-pressure is a setting of the recorded patient"),
        ("--patient recorded --loop-gain 1", "loop_gain is a trait of the reacting patient"),
        ("--loop-gain 9", "loop_gain"),
        ("--arousal-threshold 0.9", "arousal_threshold"),
    ],
)
def test_settings_that_do_not_fit_the_patient_are_refused(command, options, cause):
    result = command(f"plan night.yaml --out plan {options}")
    assert (result.exit_code, cause in result.stderr) == (2, True)


def test_a_schedule_cannot_change_its_patient(plan, tmp_path):
    with pytest.raises(InputError, match="holds the reacting patient"):
        replay(plan, tmp_path, options=PlanOptions(patient="recorded"))


def test_events_in_wake_are_played_and_do_not_count(command, tmp_path):
    (tmp_path / "stages.csv").write_text("onset,duration,stage\n0,360,W\n360,360,N2\n")
    assert command("replay night.yaml --stages stages.csv --out run").exit_code == 0
    figures, events = json.loads((tmp_path / "run" / "outcomes.json").read_text()), pd.read_csv("run/events.csv")
    assert figures["sleep_h"] == pytest.approx(0.1, abs=0.005)
    assert (events["onset_s"] + events["duration_s"]).min() > 350 > pd.read_csv("run/fates.csv")["bench_onset_s"].min()
    assert figures["residual_ahi"] == pytest.approx(len(events) / figures["sleep_h"])


def test_titration_names_the_lowest_pressure_that_treats_the_night(plan, tmp_path):
    titration = titrate(plan, tmp_path, jobs=1)
    table, stored = pd.read_csv(tmp_path / "titration.csv"), json.loads((tmp_path / "titration.json").read_text())
    assert table["pressure_cmh2o"].tolist() == list(range(21))
    treated = (table["residual_obstructive_ahi"] < 5) & (table["obstructed_pct"] <= 2)
    assert 5 <= stored["effective_pressure_cmh2o"] == treated.idxmax() <= 14
    assert effective_pressure(titration.schedule, RigFile(), 0) == titration.effective_pressure_cmh2o
    assert f"effective pressure is {treated.idxmax()} cmH₂O" in text_of(tmp_path / "report.html")
    with pytest.raises(InputError, match="--force"):
        titrate(plan, tmp_path)


@pytest.mark.parametrize("guess", [0, 6, 7, 20])
@pytest.mark.parametrize(("lowest", "found"), [(0, 0), (7, 7), (25, None)])
def test_the_search_finds_the_same_pressure_from_any_guess(guess, lowest, found):
    assert lowest_passing(lambda pressure: pressure >= lowest, guess) == found


def test_a_night_without_apneas_says_that_pcrit_does_not_set_its_pressure(tmp_path, whole):
    (tmp_path / "night.yaml").write_text(NIGHT.replace("obstructive_apnea", "obstructive_hypopnea"))
    schedule = make_schedule(tmp_path / "night.yaml", RigFile(), PlanOptions(), "reacting")
    assert any("Pcrit does not set" in warning for warning in schedule.warnings)
    assert not any("Pcrit does not set" in warning for warning in whole.run.schedule.warnings)


def test_a_night_without_sleep_is_not_titrated(tmp_path):
    schedule = osa_patient().head(120)
    replace(schedule, traces={**schedule.traces, "asleep": np.zeros(len(schedule.pmus_cmh2o))}).save(tmp_path / "plan")
    with pytest.raises(InputError, match="plan: the patient is awake"):
        titrate(tmp_path / "plan", tmp_path / "out")


def test_lost_oximetry_is_warned_of(tmp_path):
    schedule = osa_patient().head(300)
    spo2 = schedule.traces["spo2"].copy()
    spo2[len(spo2) // 2 :] = np.nan
    replace(schedule, traces={**schedule.traces, "spo2": spo2}).save(tmp_path / "plan")
    replay(tmp_path / "plan", tmp_path / "run")
    assert "no SpO2 for 50% of the time" in (tmp_path / "run" / "outcomes.json").read_text()
