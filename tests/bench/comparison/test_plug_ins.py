"""Plug-ins that fail, crash, change, or are written in C."""

import re
import shutil
import subprocess
import sys
import types
from pathlib import Path

import pytest

from bench.comparison import runner
from bench.comparison.contenders import contender
from bench.comparison.isolation import release
from bench.jobs.compare import compare
from bench.jobs.plan import plan
from bench.jobs.replay import replay
from hardware.devices.copy.file import Accuracy, CopyFile, Original
from hardware.devices.copy.rules import Rules
from polygraph.errors import InputError
from tests.bench.reports.inputs import text_of

HIGH = "fixed:pressure=14"
PLUG_INS = """
import ctypes, sys
from hardware import Command

class Steady:
    interval_s, events = 60.0, []

    def start(self):
        return Command(12.0)

    def update(self, time_s, flow_lps, pressure_cmh2o):
        return Command(12.0)

class Raises(Steady):
    def update(self, *samples):
        return 1 / 0

class Exits(Steady):
    def update(self, *samples):
        sys.exit(3)

class Crashes(Steady):
    def update(self, *samples):
        ctypes.string_at(0)

class Stillborn(Steady):
    def __init__(self):
        sys.exit("no licence")
"""


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plug-ins")
    (folder / "night.yaml").write_text(
        "night: {hours: 0.2, pattern: regular, events_per_hour: {obstructive_apnea: 40}}"
    )
    plan(folder / "night.yaml", folder / "schedule")
    return folder / "schedule"


@pytest.mark.skipif(sys.platform == "win32", reason="there ctypes turns a crash into an exception")
def test_plug_ins_that_fail_are_named_with_their_lines_and_the_others_are_ranked(night, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(PLUG_INS)
    monkeypatch.syspath_prepend(tmp_path)
    devices = [f"mine:{name}" for name in ("Stillborn", "Raises", "Exits", "Steady", "Crashes")]
    comparison = compare(night, tmp_path / "out", devices=[*devices, HIGH], max_duration_s=200)
    assert set(comparison.ranking.rows) == {"mine:Steady", HIGH}
    said = {
        name: next(text for text in comparison.failures if name in text) for name in devices if "Steady" not in name
    }
    assert re.search(r"ZeroDivisionError.*mine\.py, line 16", said["mine:Raises"])
    assert re.search(r"crashed its process \(SIGSEGV\), in .*mine\.py, line 24", said["mine:Crashes"])
    assert "sys.exit(3)" in said["mine:Exits"] and "no licence" in said["mine:Stillborn"]
    assert "memory" not in str(comparison.failures)


def test_a_plug_in_that_only_this_process_knows_is_played_here_and_not_taken_for_its_earlier_self(
    night, tmp_path, monkeypatch
):
    module = types.ModuleType("in_a_notebook")
    module.__file__ = str(tmp_path / "cell.py")
    Path(module.__file__).write_text(PLUG_INS)
    exec(PLUG_INS, vars(module))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    given = {"devices": ["in_a_notebook:Steady"], "max_duration_s": 200}
    assert compare(night, tmp_path / "out", **given).runs["pressure_mean_cmh2o"][0] == pytest.approx(12, abs=0.5)
    Path(module.__file__).write_text(PLUG_INS.replace("12.0", "5.0"))
    with pytest.raises(InputError, match="other nights, devices or settings"):
        compare(night, tmp_path / "out", **given)


def test_a_copy_reaches_a_worker_without_its_file_and_its_error_reaches_the_report(night, tmp_path, monkeypatch):
    def without_the_file(call, tasks, **where):
        tasks, text = list(tasks), file.read_text()
        file.unlink()
        answers = list(map(call, tasks))
        file.write_text(text)
        return answers

    errors = dict.fromkeys(["bias_cmh2o", "fitted_rms_cmh2o", "held_out_h", "fitted_h"], 0.5)
    accuracy = Accuracy(rms_cmh2o=1.3, constant_rms_cmh2o=2.0, **errors)
    original = Original(device="AirSense", rigs=("twin",), runs=("a",))
    (file := tmp_path / "poor.json").write_text(CopyFile(original=original, accuracy=accuracy, rules=Rules()).text())
    monkeypatch.setattr(runner, "spread", without_the_file)
    comparison = compare(night, tmp_path / "played", devices=[f"copy:file={file}", HIGH], max_duration_s=200)
    for name, device in (("a", f"copy:file={file}"), ("b", HIGH)):
        replay(night, tmp_path / name, device=device, max_duration_s=200)
    finished = compare([tmp_path / "a", tmp_path / "b"], tmp_path / "finished")
    assert comparison.poor_copies == finished.poor_copies == (f"copy:file={file}",)
    assert len(comparison.runs) == 2
    for folder in ("played", "finished"):
        text = text_of(tmp_path / folder / "report.html")
        assert "is a copy of AirSense" in text and "too poor a copy" in text


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_manuals_algorithm_in_c_raises_the_pressure_and_is_run_again_once_recompiled(night, tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs" / "plug-in-in-c.md").read_text(encoding="utf-8")
    blocks = dict(re.findall(r"^```(\w+)\n(.*?)^```", page, flags=re.M | re.S))
    (tmp_path / "in_c.py").write_text(blocks["python"])
    monkeypatch.syspath_prepend(tmp_path)

    def build(code):
        (tmp_path / "rise.c").write_text(code)
        subprocess.run(blocks["text"].splitlines()[0].split(), cwd=tmp_path, check=True)

    build(blocks["c"])
    run = compare(night, tmp_path / "out", devices=["in_c:Rise"]).runs.iloc[0]
    assert run["pressure_max_cmh2o"] > 6.5
    try:
        before = contender("in_c:Rise", "one").digest
        (tmp_path / "rise.so").unlink()
        build(blocks["c"].replace("+= 1", "+= 2"))
        assert contender("in_c:Rise", "one").digest != before
    finally:
        release()
