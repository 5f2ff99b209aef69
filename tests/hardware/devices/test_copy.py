"""A copy's law on made-up findings, its senses on made-up flow, and its file."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hardware.devices.copy import law
from hardware.devices.copy.device import Copy
from hardware.devices.copy.file import FORMAT_VERSION, Accuracy, CopyFile
from hardware.devices.copy.findings import BREATH, CLOCK, DIP, FINDING, LEVELS
from hardware.devices.copy.rules import NUMBERS, RECORD, Baseline, Rules
from hardware.devices.front_end import VENT
from hardware.devices.registry import device_notices, device_warnings, make_device, self_contained
from hardware.errors import SetupError

SAMPLE = Path(__file__).parents[2] / "formats" / str(FORMAT_VERSION) / "copy.json"
STEP = {"step_cmh2o": 1}
FALL = {"cmh2o_per_min": 0.5, "later_cmh2o_per_min": 0.5}
SHARP = {"threshold": 15, "flat": 30}


def dip(time_s, left=0.0, length_s=20, **more):
    return {"time_s": time_s, "type": DIP, "under_s": [length_s * (left < level) for level in LEVELS], **more}


def breaths(*times_s, **signs):
    return [{"time_s": time_s, "type": BREATH, **signs} for time_s in times_s]


def pressure(found, at_s=600, start=8.0, **sections):
    """The pressure at ``at_s``, with the clock ticking as it does in the device."""
    listed = sorted([*found, *({"time_s": t} for t in range(4, at_s + 1, 4))], key=lambda row: row["time_s"])
    rows = np.zeros(len(listed), FINDING)
    rows["type"] = CLOCK
    for row, values in zip(rows, listed, strict=True):
        for name, value in values.items():
            row[name] = value
    numbers = Rules.model_validate(sections).numbers().view(RECORD)
    return law.run(numbers, law.new_state(start), rows, np.zeros((len(rows), 4)))


THREE = [dip(100), dip(160), dip(220)]


@pytest.mark.parametrize(
    ("rule", "found", "rise"),
    [
        ({}, THREE, 3),
        ({}, [dip(100, length_s=7)], 0),
        ({}, [dip(100, length_s=10)], 0.5),
        ({}, [dip(100, left=0.25)], 0),
        ({}, [dip(100, open=1)], 0),
        ({"step_per_10_s": 0.5}, [dip(100, length_s=30)], 2),
        ({"count": 2}, THREE, 2),
        ({"count": 2, "count_restarts": 1}, THREE, 1),
        ({"count": 2, "within_s": 40}, THREE, 0),
        ({"grows_per_repeat": 1, "within_s": 300}, THREE, 6),
        ({"lockout_s": 120}, THREE, 2),
        ({"smaller_at_20": 1}, [dip(100)], 0.75),
        ({"up_to_cmh2o": 9.5}, THREE, 1.5),
        ({"up_to_cmh2o": 6, "or_up_by_cmh2o": 2}, THREE, 2),
    ],
)
def test_the_answer_to_apneas(rule, found, rise):
    assert pressure(found, obstructive_apnea=STEP | rule) == pytest.approx(8 + rise)


@pytest.mark.parametrize(
    ("rule", "found", "rise"),
    [
        ({"taken_as_obstructive": 1}, [dip(100, open=1)], 1),
        ({"obstructive_if_ended_by": 1.5}, [dip(100, open=1, ended_by=2), dip(200, open=1, ended_by=1)], 1),
        ({"obstructive_if_limited": 1}, [dip(100, open=1, obstructed=1), dip(200, open=1)], 1),
        ({"includes_any_without_flow": 1}, [dip(100), dip(200, left=0.07)], 1),
        ({"drop_cmh2o": 0.5}, [dip(100, open=1)], -0.5),
        ({"bars_rise_s": 300}, [dip(100, open=1), dip(300), dip(420)], 1),
    ],
)
def test_the_answer_to_central_apneas(rule, found, rise):
    assert pressure(found, obstructive_apnea=STEP, central_apnea=rule) == pytest.approx(8 + rise)


@pytest.mark.parametrize(
    ("sections", "found", "rise"),
    [
        ({"hypopnea": STEP}, [dip(100, left=0.4), dip(200, left=0.65), dip(300)], 1),
        ({"hypopnea": STEP | {"needs_obstruction": 1}}, [dip(100, left=0.4), dip(200, left=0.4, obstructed=1)], 1),
        ({"hypopnea": STEP | {"count": 2}}, [dip(100), dip(160, left=0.4)], 1),
        ({"snoring": STEP}, breaths(100, snore_cmh2o=0.02) + breaths(200, snore_cmh2o=0.04), 0.5),
        ({"snoring": STEP | {"count": 3}}, breaths(100, 104, 108, snore_cmh2o=0.1), 1),
        ({"flow_limitation": STEP | SHARP}, breaths(100, flat=1) + breaths(104, flat=0.2), 1),
        ({"flow_limitation": STEP | SHARP | {"index_up_to": 0.3}}, breaths(100, flat=1), 0.3),
        ({"flow_limitation": STEP | SHARP | {"needs_event": 1}}, [*breaths(100, 300, flat=1), dip(200)], 1),
        ({"obstructive_apnea": STEP, "leak": {"bars_rise": 1}}, [dip(100, leak_lpm=50), dip(200, leak_lpm=10)], 1),
        ({"obstructive_apnea": STEP, "limits": {"max_cmh2o": 10}}, THREE, 2),
        ({"obstructive_apnea": STEP, "limits": {"ramp_s": 220}}, THREE, 1),
        ({"obstructive_apnea": STEP, "rise": {"fastest_cmh2o_per_min": 0.3}}, [dip(540)], 0.3),
        ({"obstructive_apnea": STEP, "rise": {"lag_s": 60}}, [dip(540)], 1 - np.exp(-1)),
        ({"obstructive_apnea": STEP, "rise": {"most_pending_cmh2o": 0.4}}, [dip(100)], 0.4),
        ({"irregular_breathing": {"drop_cmh2o_per_min": 1}}, breaths(480, variation=0.5), -2),
    ],
)
def test_the_other_answers(sections, found, rise):
    assert pressure(found, **sections) == pytest.approx(8 + rise, abs=0.07)


@pytest.mark.parametrize(
    ("sections", "found", "expected"),
    [
        ({"fall": FALL}, [], 7),
        ({"fall": FALL, "limits": {"min_cmh2o": 9}}, [], 9),
        ({"fall": FALL | {"later_s": 120, "later_cmh2o_per_min": 0.1}}, [], 10.2),
        ({"fall": {"fraction_per_min": 0.1}}, [], 4 + 8 / np.e),
        (
            {"fall": {"lasting_fraction_per_min": 0.1}, "hypopnea": STEP | {"lasting": 1}},
            [dip(0, left=0.4)],
            12 + 1 / np.e,
        ),
        ({"fall": FALL | {"at_most_cmh2o": 2}, "obstructive_apnea": STEP}, [dip(0)], 11),
        ({"fall": {"lasting_cmh2o_per_min": 0.05}, "obstructive_apnea": STEP | {"lasting": 1}}, [dip(0)], 12.5),
        ({"fall": FALL, "obstructive_apnea": {"hold_s": 360}}, [dip(0)], 10),
        ({"fall": FALL, "obstructive_apnea": {"up_to_cmh2o": 11, "hold_at_limit_s": 360}}, [dip(0)], 10),
        ({"fall": FALL, "flow_limitation": SHARP | {"hold_until_event_s": 900}}, [*breaths(0, flat=1), dip(480)], 11),
        ({"fall": FALL, "flow_limitation": SHARP | {"rebound_cmh2o": 2}}, breaths(0, 300, flat=1), 9),
        ({"fall": FALL, "irregular_breathing": {"bars_fall": 1}}, breaths(240, variation=0.5), 10),
    ],
)
def test_the_holds_and_the_fall(sections, found, expected):
    assert pressure(found, start=12.0, **sections) == pytest.approx(expected, abs=0.07)


@given(st.integers(0, 2**32))
def test_any_rules_keep_the_pressure_within_the_limits(seed):
    random = np.random.default_rng(seed)
    numbers = np.array([random.uniform(*span) for span in NUMBERS.values()])
    numbers.view(RECORD)["limits"] = (6, 6, 15, 0, 0)
    rules = Rules.of_numbers(numbers, Baseline()).model_dump()
    found = [dip(t, random.random() / 2, random.uniform(6, 60), open=t % 2) for t in random.integers(0, 600, 20)]
    found += breaths(*random.uniform(0, 600, 50), flat=1, square=1, snore_cmh2o=0.2, variation=0.4, leak_lpm=40)
    assert 6 <= pressure(found, start=6.0, **rules) <= 15


@pytest.mark.parametrize(
    ("left", "conductance", "kind"), [(0, 0, "obstructive_apnea"), (0, 0.06, "central_apnea"), (0.35, 0, "hypopnea")]
)
def test_the_device_finds_and_types_an_event_in_its_outlets_flow(left, conductance, kind):
    device = Copy(Rules())
    command, time_s = device.start(), np.arange(200 * 200) / 200
    test = command.oscillation_cmh2o / 2 * np.sin(2 * np.pi * command.oscillation_hz * time_s)
    flow = 0.4 * np.sin(np.pi * time_s / 2) * np.where((time_s >= 120) & (time_s < 140), left, 1)
    flow += VENT * np.sqrt(4 + test) + conductance * test
    for end in range(800, len(time_s) + 1, 800):
        device.update(end / 200, flow[end - 800 : end], 4 + test[end - 800 : end])
    assert device.events == [(pytest.approx(120, abs=2), pytest.approx(20, abs=3), kind)]


def test_the_sample_opens_whole():
    assert json.loads(CopyFile.load(SAMPLE).text()) == json.loads(SAMPLE.read_bytes())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_opens(encoding, tmp_path):
    (tmp_path / "copy.json").write_text(SAMPLE.read_text(encoding="utf-8"), encoding=encoding, newline="\r\n")
    assert CopyFile.load(tmp_path / "copy.json") == CopyFile.load(SAMPLE)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format_version": 1', '"format_version": 2', "copy format 2 is unknown"),
        ('"rules"', '"figures"', "not a copy of a device"),
        ('"rules":', '"rules"', "not valid JSON"),
        ('"lag_s"', '"lag"', "rules.rise.lag: Extra inputs"),
        ('"ramp_s": ', '"ramp_s": -9', "rules.limits.ramp_s: Input should be greater"),
    ],
)
def test_a_damaged_file_is_refused_by_name(old, new, cause, tmp_path):
    (tmp_path / "bad.json").write_text(SAMPLE.read_text(encoding="utf-8").replace(old, new))
    with pytest.raises(SetupError, match=f"bad.json: .*{cause}"):
        make_device(f"copy:file={tmp_path / 'bad.json'}")


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("copy", "as in copy:file=FILE.json"),
        ("copy:mine.json", "write copy:file=mine.json"),
        ("copy:file=nowhere.json", "nowhere.json: cannot read"),
        (f"copy:file={SAMPLE},min=12,max=8", r"min \(12\) is above max \(8\)"),
    ],
)
def test_a_wrong_spec_is_refused(spec, cause):
    with pytest.raises(SetupError, match=cause):
        make_device(spec)


def test_a_self_contained_spec_needs_no_file(tmp_path):
    spec = f"copy:file={shutil.copy(SAMPLE, tmp_path)},min=6"
    carried, rules, notices = self_contained(spec), make_device(spec).rules, device_notices(spec)
    (tmp_path / "copy.json").unlink()
    assert make_device(carried).rules == rules
    assert make_device(carried).start().pressure_cmh2o == pytest.approx(6)
    assert device_notices(carried) == notices
    assert f"{CopyFile.load(SAMPLE).accuracy.rms_cmh2o:.2f} cmH2O RMS" in notices[0]
    assert "its own limits" in notices[0]
    assert (self_contained("fixed"), device_notices("fixed"), device_warnings("fixed")) == ("fixed", [], [])


@pytest.mark.parametrize(
    ("change", "doubt"),
    [
        ({"rms_cmh2o": 0.55}, "held-out error is 0.55"),
        ({"fitted_rms_cmh2o": 2.5}, "were fitted to by 2.50"),
        ({"held_out_h": 0.25}, "only 15 min"),
        ({"constant_rms_cmh2o": 0.4}, "a fixed pressure comes as near"),
    ],
)
def test_a_copy_is_too_poor_to_rank_with(change, doubt):
    good = Accuracy(rms_cmh2o=0.5, bias_cmh2o=0, constant_rms_cmh2o=2, fitted_rms_cmh2o=0.5, held_out_h=1, fitted_h=7)
    poor = good.model_copy(update=change)
    assert (good.good_enough_to_rank, poor.good_enough_to_rank) == (True, False)
    assert doubt in poor.doubt
