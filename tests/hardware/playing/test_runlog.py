import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hardware.devices.protocol import DeviceEvent
from hardware.errors import RigError, SetupError
from hardware.playing.logpart import part_paths
from hardware.playing.logwriter import LogWriter
from hardware.playing.player import play, play_to_folder
from hardware.playing.runlog import read_run
from polygraph.errors import InputError
from tests.builders import Blower, small_schedule
from tests.hardware.rigs import from_second, logged_s, raising, tapped_twin

SCHEDULE = small_schedule(12, apneic=range(4, 8))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return play_to_folder(SCHEDULE, tapped_twin()[0], tmp_path_factory.mktemp("run"))


@pytest.fixture
def copy(whole, tmp_path):
    return shutil.copytree(whole.folder, tmp_path / "run")


def edit_meta(folder, **changes):
    path = folder / "run.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@given(st.floats(0, 1), st.floats(0, 1), st.booleans())
def test_a_log_torn_at_any_byte_reads_as_a_true_part_of_the_run(whole, tmp_path_factory, lines, samples, zeros):
    folder = shutil.copytree(whole.folder, tmp_path_factory.mktemp("torn") / "run")
    edit_meta(folder, status="running", log_bytes={})
    for path, share in zip(part_paths(folder, 1), (lines, samples), strict=True):
        data = path.read_bytes()
        kept = round(share * len(data))
        path.write_bytes(data[: kept - kept % 12] + bytes(4096) if zeros else data[:kept])
    flow = read_run(folder).flow_lps
    known = np.isfinite(flow)
    assert np.array_equal(flow[known], whole.flow_lps[known])
    assert known[: known.sum()].all()
    assert known.any() or min(lines, samples) < 0.3


def test_a_trigger_between_two_samples_is_honoured(tmp_path):
    log = LogWriter.begin(tmp_path, SCHEDULE, "hardware", {})
    log.samples(0, np.repeat(np.arange(400, dtype=np.float32)[:, None] / 20, 3, axis=1))
    for cycle, trigger_s in ((0, 1.01), (1, 5.0), (1, None), (2, 9.0), (2, 9.135)):
        log.onset(cycle, trigger_s)
    log.close("aborted", "a test", {})
    times_s = read_run(tmp_path).flow_lps
    assert times_s[[0, 79, 80, 160, 239]] == pytest.approx([1.01, 4.96, 5.01, 9.135, 13.085])
    assert np.isnan(times_s[240:]).all()


@pytest.mark.parametrize("trigger_s", [1.01, 1.025, 1.04])
def test_a_trigger_between_two_samples_does_not_shave_the_peaks(tmp_path, trigger_s):
    log = LogWriter.begin(tmp_path, SCHEDULE, "hardware", {})
    log.samples(0, np.repeat(np.sin(2 * np.pi * np.arange(400) / 20, dtype=np.float32)[:, None], 3, axis=1))
    log.onset(0, trigger_s)
    log.close("aborted", "a test", {})
    expected = np.sin(2 * np.pi * (trigger_s + np.arange(80) / 20))
    assert read_run(tmp_path).flow_lps[:80] == pytest.approx(expected, abs=5e-4)


def test_a_resumed_run_appends_a_part_and_marks_the_break(tmp_path):
    def device():
        blower = Blower(4.0)
        blower.events = [DeviceEvent(10.0, 11.0, "apnea")]
        return blower

    cut = from_second(28, lambda block: block._replace(samples=block.samples[:30], triggers_s=()))
    stop = from_second(32, raising(RigError("unplugged")))
    with pytest.raises(RigError):
        rig, _ = tapped_twin(device=device(), acquisition_read=lambda real: stop(lambda: cut(real)))
        play_to_folder(SCHEDULE, rig, tmp_path)
    first_part = [path.read_bytes() for path in part_paths(tmp_path, 1)]

    play(SCHEDULE, tapped_twin(device=device())[0], lambda: LogWriter.resume(read_run(tmp_path), SCHEDULE))
    run = read_run(tmp_path)
    assert [path.read_bytes() for path in part_paths(tmp_path, 1)] == first_part
    assert (run.meta["status"], run.meta["faults"], logged_s(run)) == ("completed", {"break": 1}, 45.5)
    assert run.cycles["part"].tolist() == [1] * 6 + [2] * 6
    assert run.notes["bench_s"].tolist() == [24]
    assert [event["onset_s"] for event in run.device_report["events"]] == [2, 26]


@pytest.mark.parametrize("step", ["pandas.DataFrame.to_csv", "pathlib.Path.replace", "shutil.rmtree", "os.rename"])
def test_a_run_that_dies_while_it_is_lengthened_can_be_read_and_resumed(copy, monkeypatch, step):
    longer = small_schedule(15, apneic=range(4, 8))
    with monkeypatch.context() as dying, pytest.raises(SystemExit):
        dying.setattr(step, lambda *_, **__: raising(SystemExit())())
        LogWriter.resume(read_run(copy), longer)
    assert logged_s(read_run(copy)) == 48
    play(longer, tapped_twin()[0], lambda: LogWriter.resume(read_run(copy), longer))
    assert logged_s(read_run(copy)) == 60
    assert [path.name for path in copy.glob("schedule*")] == ["schedule"]


def test_a_reader_that_holds_run_json_as_on_windows_does_not_fail_the_run(tmp_path, monkeypatch):
    log, replace = LogWriter.begin(tmp_path, SCHEDULE, "hardware", {}), Path.replace
    attempts = [replace, raising(PermissionError()), raising(PermissionError())]
    monkeypatch.setattr(Path, "replace", lambda *paths: attempts.pop()(*paths))
    assert log.close("completed", None, {}) == ("completed", None)
    assert read_run(tmp_path).meta["status"] == "completed"


def test_a_folder_with_no_run_is_refused(tmp_path):
    with pytest.raises(SetupError, match=r"holds no run\.json"):
        read_run(tmp_path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"format_version": 99}, "format 99 is unknown"), ({"rig": "bench"}, "rig should be"), ({"parts": None}, "parts")],
)
def test_an_unknown_run_json_is_refused(copy, change, cause):
    edit_meta(copy, **change)
    with pytest.raises((InputError, SetupError), match=cause):
        read_run(copy)


def test_a_damaged_line_is_named(copy):
    lines = part_paths(copy, 1)[0]
    lines.write_bytes(lines.read_bytes().replace(b'"cycle": 0', b'"cycle": 99', 1))
    with pytest.raises(SetupError, match=r"001\.jsonl: the log is damaged at line 2"):
        read_run(copy)


@pytest.mark.parametrize("which", [0, 1])
def test_a_finished_run_that_was_copied_in_part_is_refused(copy, which):
    path = part_paths(copy, 1)[which]
    path.write_bytes(path.read_bytes()[:600])
    with pytest.raises(SetupError, match="cut off"):
        read_run(copy)
    path.unlink()
    with pytest.raises(SetupError, match="cannot read"):
        read_run(copy)


def test_a_schedule_that_was_swapped_is_refused(copy):
    small_schedule(12).save(copy / "schedule")
    with pytest.raises(SetupError, match="has been changed"):
        read_run(copy)
