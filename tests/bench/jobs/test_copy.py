"""Copying a device whose rules are known, from half an hour of probes and with a short search."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from bench.cli import cli
from bench.comparison.copying.judge import accuracy_of, judge, minute_means
from bench.comparison.copying.originals import read_originals
from bench.jobs.compare import compare
from bench.jobs.copy import copy_device
from bench.jobs.running import start_run
from bench.jobs.shadow import shadow
from bench.measures.copying import fit
from bench.measures.copying.stretches import stretches_of
from bench.preparing.calibrations import rig_calibration
from bench.preparing.playing import play_on_twin, sleeper_of
from hardware import Command
from hardware.devices import front_end
from hardware.devices.copy import breaths, dips
from hardware.devices.copy.device import Copy
from hardware.devices.copy.file import CopyFile
from hardware.devices.copy.rules import Baseline, Rules
from hardware.playing.player import play_in_memory
from hardware.rigfile import RigFile
from hardware.twin.rig import twin_rig
from polygraph.errors import InputError
from polygraph.probes.night import probe_night
from tests.bench.measures.shadow.test_shadow import card_in

STAIRS = "tests.bench.jobs.test_copy:Stairs"
SAMPLE = Path(__file__).parents[2] / "formats" / "1" / "copy.json"


class Stairs:
    """Rises by 1.5 cmH2O after a pause of any type, holds for a minute, and falls by 0.2 a minute to 7."""

    interval_s, events = 4.0, []

    def __init__(self, relief=2.0):
        self.relief, self.pressure, self.still_s, self.hold_s = relief, 7.0, 0.0, 0.0

    def start(self):
        return Command(self.pressure, self.relief)

    def update(self, time_s, flow_lps, pressure_cmh2o):
        still = np.std(flow_lps) < 0.03
        if self.still_s >= 8 and not still and time_s > 30:
            self.pressure, self.hold_s = min(self.pressure + 1.5, 16), 60.0
        self.still_s, self.hold_s = (self.still_s + 4) * still, self.hold_s - 4
        self.pressure = max(self.pressure - 0.2 * 4 / 60 * (self.hold_s < 0), 7.0)
        return self.start()


@pytest.fixture(scope="module")
def night():
    return probe_night(rig_calibration(RigFile()), hours=0.5)


def stored_run(schedule, folder, device):
    return start_run(schedule, folder, RigFile(), device, 0, False, None, lambda run: run).folder


def renamed(run, folder, **meta):
    shutil.copytree(run, folder)
    (folder / "run.json").write_text(json.dumps(json.loads((run / "run.json").read_bytes()) | meta))
    return folder


@pytest.fixture(scope="module")
def run(night, tmp_path_factory):
    return stored_run(night, tmp_path_factory.mktemp("stairs") / "run", STAIRS)


@pytest.fixture(scope="module", autouse=True)
def _short_search():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fit, "ROUNDS", ((2, 12),))
        yield


@pytest.fixture(scope="module")
def copied(run):
    """The copy of a run that no longer says what its device was, and the command's output."""
    hidden = renamed(run, run.parent / "hidden", device="<b>X</b>", device_name="<b>X</b>")
    result = CliRunner().invoke(cli, ["copy", str(hidden), "--out", str(run.parent / "new" / "x.json"), "--jobs", "1"])
    assert result.exit_code == 0, result.output
    return run.parent / "new" / "x.json", result


def test_the_copy_has_the_rules_that_it_was_shown_and_its_error_tells_of_the_one_that_it_was_not(copied):
    """So short a night plays central apneas only in the part that is held out."""
    stored = CopyFile.load(copied[0])
    limits, apnea = stored.rules.limits, stored.rules.obstructive_apnea
    assert (limits.min_cmh2o, limits.relief_cmh2o) == pytest.approx((7, 2), abs=0.1)
    assert apnea.step_cmh2o == pytest.approx(1.5, abs=0.3)
    assert stored.accuracy.fitted_rms_cmh2o < 0.5
    assert stored.accuracy.bias_cmh2o < -1


def test_the_output_and_the_page_give_the_error_and_warn(copied):
    path, result = copied
    error, page = f"{CopyFile.load(path).accuracy.rms_cmh2o:.2f}", path.with_suffix(".html").read_text(encoding="utf-8")
    assert f"{error} cmH2O RMS" in result.stdout
    assert "too poor a copy to rank with" in result.stderr
    assert all(text in page for text in (error, "too poor", "Copy, closed loop", "Expiratory relief of 2.0"))
    assert "<b>X</b>" not in page


def test_the_fit_reads_no_held_out_pressure_and_does_not_depend_on_the_cores(run, copied):
    (original,) = read_originals([run])
    (stretch,) = original.stretches
    fitted = original.fitted(stretch)
    assert 0.1 < 1 - fitted.mean() < 0.25
    spoilt = replace(stretch, set_cmh2o=np.where(fitted, stretch.set_cmh2o, 25.0))
    assert fit.fit_rules([(spoilt, original.weights(stretch))], jobs=2) == CopyFile.load(copied[0]).rules


def test_the_right_rules_are_judged_right_also_on_another_rigs_run(run, tmp_path):
    (original,) = read_originals([renamed(run, tmp_path / "run", rig="hardware", rig_file={})])
    rules = {
        "limits": {"start_cmh2o": 7, "min_cmh2o": 7, "relief_cmh2o": 2},
        "obstructive_apnea": {"step_cmh2o": 1.5, "hold_s": 60},
        "central_apnea": {"taken_as_obstructive": 1},
        "fall": {"cmh2o_per_min": 0.2},
    }
    accuracy = accuracy_of([judge(Rules.model_validate(rules), original)])
    assert abs(accuracy.bias_cmh2o) < 0.4
    assert accuracy.rms_cmh2o < accuracy.constant_rms_cmh2o


def test_the_log_gives_the_findings_that_a_copy_makes_at_its_outlet(night):
    """Snoring and the airway test are not in the log."""
    live, memory, state = [], front_end.new_memory(breaths.WINDOW_S), breaths.new_state()

    class Overheard(Copy):
        def update(self, time_s, *samples):
            heard = front_end.hear(*memory, *samples, time_s, 0.0)
            live.append((heard[0], breaths.find_breaths(state, *heard)))
            return super().update(time_s, *samples)

    played = play_in_memory(night, twin_rig(RigFile().twin, Overheard(Rules())), sleeper=sleeper_of(night))
    rebuilt, summaries = next(stretches_of(played)), []
    for seconds, found in (map(np.concatenate, zip(*live, strict=True)), (rebuilt.seconds, rebuilt.breaths)):
        apneas = dips.find_dips(dips.new_state(Baseline()), seconds, found)
        apneas, snores = apneas[apneas["under_s"][:, 1] > 10], found["snore_cmh2o"]
        summaries.append([snores[snores > 0.025].sum(), apneas["open"].sum(), (1 - apneas["open"]).sum()])
        summaries[-1].append(apneas["time_s"][0] % 20 + 20)  # the log is put on the device's clock
    assert min(summaries[0]) > 1
    assert summaries[1] == pytest.approx(summaries[0], rel=0.15)


@pytest.mark.parametrize(
    ("meta", "cause"),
    [
        ({"device": "Other"}, "a different device than"),
        ({"device": f"{STAIRS}:relief=1"}, "other settings than"),
        ({"device_sha256": "0"}, "file was changed"),
    ],
)
def test_runs_of_different_devices_are_refused(run, meta, cause, tmp_path):
    with pytest.raises(InputError, match=f"second: .*{cause}"):
        copy_device([run, renamed(run, tmp_path / "second", **meta)], tmp_path / "x.json")
    assert not list(tmp_path.glob("x.*"))


def test_other_relief_under_the_same_name_is_refused(run, night, tmp_path):
    other = renamed(stored_run(night, tmp_path / "a", f"{STAIRS}:relief=0"), tmp_path / "b", device=STAIRS)
    with pytest.raises(InputError, match=r"expiratory relief is 0\.0 cmH2O, not 2\.0"):
        read_originals([run, other])


@pytest.mark.parametrize(
    ("device", "duration_s", "cause"),
    [("fixed:pressure=9,relief=2", 900, "never moved from 9.0"), (STAIRS, 300, "too short")],
)
def test_a_run_that_shows_no_rule_is_refused(night, device, duration_s, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        copy_device(stored_run(night.head(duration_s), tmp_path / "run", device), tmp_path / "x.json")


@pytest.mark.parametrize(
    ("out", "cause"), [("x.json", "already exists"), ("x", "ends in .json"), ("a,b.json", "comma"), ("y.json", "twice")]
)
def test_what_could_not_be_written_or_used_is_refused(run, out, cause, tmp_path):
    (tmp_path / "x.html").write_text("mine")
    with pytest.raises(InputError, match=cause):
        copy_device([run, run], tmp_path / out)
    assert (tmp_path / "x.html").read_text() == "mine"


def test_a_minute_that_was_mostly_lost_has_no_mean():
    pressure = np.repeat([5.0, np.nan, np.nan, 7.0, 9.0], [1000, 200, 700, 500, 100])
    assert minute_means(pressure) == pytest.approx([5, np.nan], nan_ok=True)


def test_a_comparison_gives_the_copys_error_and_takes_no_result_of_a_file_that_has_changed(tmp_path):
    stored, spec = json.loads(SAMPLE.read_bytes()), f"copy:file={tmp_path / 'x.json'}"
    stored["accuracy"]["rms_cmh2o"] = 1.23

    def compared(pressure):
        stored["rules"]["limits"] |= dict.fromkeys(("start_cmh2o", "min_cmh2o", "max_cmh2o"), pressure)
        (tmp_path / "x.json").write_text(json.dumps(stored))
        return compare(["sequence-obstructive-apneas"], tmp_path / "out", devices=[spec, "fixed"], max_duration_s=120)

    assert compared(6).runs.set_index("device")["pressure_mean_cmh2o"][spec] == pytest.approx(6, abs=0.1)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "1.23 cmH2O RMS" in page
    assert "too poor a copy" in page
    with pytest.raises(InputError, match="holds runs of other"):
        compared(9)


def test_a_copy_of_version_1_treats_about_as_it_did_when_it_was_stored(night):
    """Apneas and hypopneas come first. The flat breaths after them are now measured between the samples."""
    played = play_on_twin(night, RigFile(), f"copy:file={SAMPLE}", 0)
    before = np.array(json.loads(SAMPLE.with_name("copy-minutes.json").read_bytes()))
    assert np.ptp(before) > 4
    moved = minute_means(played.pressure_cmh2o) - before
    assert np.abs(moved[:14]).max() < 0.1
    assert np.sqrt(np.mean(moved**2)) < 0.55


def test_a_copy_shadows_a_card_within_its_limits(tmp_path):
    figures = shadow(card_in(tmp_path / "card"), tmp_path / "out", device=f"copy:file={SAMPLE}").figures
    assert figures["settings_from_card"] == {"min": 7, "max": 15}
    assert (figures["apneas_found"], len(figures["notices"])) == (1, 1)
