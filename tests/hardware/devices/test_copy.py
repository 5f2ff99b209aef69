"""A copy's law on made-up findings, its senses on made-up flow, and its file."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hardware.devices.copy import law
from hardware.devices.copy.breaths import BREATH, SIGNS
from hardware.devices.copy.device import Copy
from hardware.devices.copy.dips import DIP, LEVELS, SIZES
from hardware.devices.copy.file import FORMAT_VERSION, Accuracy, CopyFile
from hardware.devices.copy.memory import TRIALS, new_memory
from hardware.devices.copy.rules import NUMBERS, Rules
from hardware.devices.front_end import VENT
from hardware.devices.registry import device_notices, device_warnings, make_device, self_contained
from hardware.errors import SetupError
from tests.test_formats import holds

SAMPLE = Path(__file__).parents[2] / "formats" / str(FORMAT_VERSION) / "copy.json"
FIRST = SAMPLE.parents[1] / "1" / "copy.json"
STEP = {"step_cmh2o": 1}
FALL = {"cmh2o_per_min": 0.5, "later_cmh2o_per_min": 0.5}
SHARP = {"threshold": 15, "flat": 30}


def dip(time_s, left=0.0, length_s=20, **more):
    return {"time_s": time_s, "under_s": length_s * (left < LEVELS), **more}


def breaths(*times_s, **signs):
    return [{"time_s": time_s, **signs} for time_s in times_s]


def table(listed, dtype):
    rows = np.zeros(len(listed), dtype)
    for row, values in zip(rows, sorted(listed, key=lambda values: values["time_s"]), strict=True):
        for name, value in values.items():
            row[name] = value
    return rows


def pressures(found, numbers, start, every_s=0.0, first_at_s=0.0):
    """The pressure after 10 min under each set of numbers, with the clock ticking as it does in the device."""
    dips = table([each for each in found if "under_s" in each], DIP)
    findings = table([each for each in found if "under_s" not in each], BREATH), dips, dips
    memory, clock = new_memory(numbers), law.Clock(5.0, every_s, first_at_s)
    logged, means = np.full(120, start, np.float32), np.zeros((120, len(numbers)), np.float32)
    law.run(*memory, law.new_tallies(), clock, *findings, logged, 0 * logged, means)
    return memory.laws["pressure"].ravel()[: len(numbers)]


def pressure(found, start=8.0, **sections):
    rules = Rules.model_validate(sections)
    return pressures(found, rules.numbers()[None], start, **dict(rules.decisions))[0]


THREE = [dip(100), dip(160), dip(220)]
SNORE = breaths(100, snore_cmh2o=0.1)


@pytest.mark.parametrize(
    ("rule", "found", "rise"),
    [
        ({}, THREE, 3),
        ({}, [dip(100, length_s=7)], 0),
        ({}, [dip(100, length_s=10)], 0.5),
        ({}, [dip(100, left=0.27)], 0),
        ({}, [dip(100, open=1)], 0),
        ({"step_per_10_s": 0.5}, [dip(100, length_s=30)], 2),
        ({"count": 2}, THREE, 2),
        ({"count": 2, "count_restarts": 1}, THREE, 1),
        ({"count": 2, "within_s": 40}, THREE, 0),
        ({"grows_per_repeat": 1, "within_s": 300}, THREE, 6),
        ({"lockout_s": 120}, THREE, 2),
        ({"lockout_s": 200}, THREE, 1),
        ({"lockout_s": 200, "count_restarts": 1, "answered_late": 1}, THREE, 2),
        ({"step_cmh2o": 0, "keeps_rising_cmh2o_per_min": 0.5, "within_s": 120}, [dip(100)], 1),
        ({"smaller_at_20": 1}, [dip(100)], 0.75),
        ({"up_to_cmh2o": 9.5}, THREE, 1.5),
        ({"up_to_cmh2o": 6, "or_up_by_cmh2o": 2}, THREE, 2),
    ],
)
def test_the_answer_to_apneas(rule, found, rise):
    assert pressure(found, obstructive_apnea=STEP | rule) == pytest.approx(8 + rise, abs=0.015)


@pytest.mark.parametrize(
    ("rule", "found", "rise"),
    [
        ({"taken_as_obstructive": 1}, [dip(100, open=1)], 1),
        ({"obstructive_if_ended_by": 1.5}, [dip(100, open=1, ended_by=2), dip(200, open=1, ended_by=1)], 1),
        ({"obstructive_if_limited": 1}, [dip(100, open=1, limited=1), dip(200, open=1)], 1),
        ({"obstructive_if_limited_before": 1}, [dip(100, open=1, limited_before=1), dip(200, open=1)], 1),
        ({"obstructive_if_small_breaths": 1}, [dip(100, open=1, small_breaths=1), dip(200, open=1)], 1),
        ({"obstructive_under_cmh2o": 9.5}, [dip(time_s, open=1) for time_s in (100, 200, 300)], 2),
        ({"includes_any_without_flow": 1}, [dip(100), dip(200, left=0.07)], 1),
        ({"drop_cmh2o": 0.5}, [dip(100, open=1)], -0.5),
        ({"bars_rise_s": 300}, [dip(100, open=1), dip(300), dip(420)], 1),
    ],
)
def test_the_answer_to_central_apneas(rule, found, rise):
    assert pressure(found, obstructive_apnea=STEP, central_apnea=rule) == pytest.approx(8 + rise, abs=0.015)


@pytest.mark.parametrize(
    ("sections", "found", "rise"),
    [
        ({"hypopnea": STEP}, [dip(100, left=0.4), dip(200, left=0.67), dip(300)], 1),
        ({"hypopnea": STEP | {"needs_obstruction": 1}}, [dip(100, left=0.4), dip(200, left=0.4, limited=1)], 1),
        ({"hypopnea": STEP | {"count": 2}}, [dip(100), dip(160, left=0.4)], 1),
        ({"snoring": STEP}, breaths(100, snore_cmh2o=0.02) + breaths(200, snore_cmh2o=0.04), 0.5),
        ({"snoring": STEP | {"count": 3}}, breaths(100, 104, 108, snore_cmh2o=0.1), 1),
        ({"snoring": STEP | {"by_mean": 1}}, breaths(100, mean_snore_cmh2o=0.1) + breaths(200, snore_cmh2o=0.1), 1),
        ({"flow_limitation": STEP | SHARP}, breaths(100, flat=1) + breaths(104, flat=0.2), 1),
        ({"hypopnea": STEP | {"flow_margin": 0.2}}, [dip(100, left=0.62)], 0.31),
        ({"obstructive_apnea": STEP, "decisions": {"every_s": 250}}, [dip(240), dip(520)], 1),
        ({"obstructive_apnea": STEP, "decisions": {"every_s": 250, "first_at_s": 30}}, [dip(240), dip(520)], 2),
        ({"obstructive_apnea": STEP, "snoring": STEP, "rise": {"largest_step_only": 1}}, [dip(100), *SNORE], 1),
        (
            {"obstructive_apnea": STEP, "snoring": STEP | {"lockout_s": 99}, "rise": {"shared_lockout": 1}},
            [*SNORE, dip(130), dip(230)],
            2,
        ),
        ({"obstructive_apnea": STEP, "rise": {"most_above_floor_cmh2o": 5.5}}, THREE, 1.5),
        ({"flow_limitation": STEP | SHARP | {"index_up_to": 0.3}}, breaths(100, flat=1), 0.3),
        ({"flow_limitation": STEP | SHARP | {"needs_event": 1}}, [*breaths(100, 300, flat=1), dip(200)], 1),
        (
            {"obstructive_apnea": STEP, "leak": {"bars_rise": 1}},
            [dip(100), dip(200), *breaths(90, leak_lpm=50), *breaths(190, leak_lpm=10)],
            1,
        ),
        ({"obstructive_apnea": STEP, "limits": {"max_cmh2o": 10}}, THREE, 2),
        ({"obstructive_apnea": STEP, "limits": {"ramp_s": 220}}, THREE, 1),
        ({"obstructive_apnea": STEP, "rise": {"fastest_cmh2o_per_min": 0.3}}, [dip(540)], 0.3),
        ({"obstructive_apnea": STEP, "rise": {"lag_s": 60}}, [dip(540)], 1 - np.exp(-1)),
        ({"obstructive_apnea": STEP, "rise": {"most_pending_cmh2o": 0.4}}, [dip(100)], 0.4),
        ({"irregular_breathing": {"drop_cmh2o_per_min": 1}}, breaths(485, variation=0.5), -2),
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
            {"fall": {"lasting_fraction_per_min": 0.1, "lasting_cmh2o_per_min": 0}, "hypopnea": STEP | {"lasting": 1}},
            [dip(0, left=0.4)],
            12 + 1 / np.e,
        ),
        ({"fall": FALL | {"at_most_cmh2o": 2, "floor_follows_s": 0}, "obstructive_apnea": STEP}, [dip(0)], 10.9),
        ({"fall": FALL | {"at_most_cmh2o": 2, "floor_follows_s": 7200}}, [], 6.9),
        ({"fall": FALL | {"in_steps_cmh2o": 2}}, [], 6),
        ({"fall": FALL, "obstructive_apnea": {"rebound_hold_s": 300}}, [dip(120)], 9.5),
        ({"fall": FALL, "obstructive_apnea": {"hold_s": 360, "count": 2, "holds_only_if_answered": 1}}, [dip(0)], 7),
        ({"fall": {"lasting_cmh2o_per_min": 0.05}, "obstructive_apnea": STEP | {"lasting": 1}}, [dip(0)], 12.5),
        ({"fall": FALL, "obstructive_apnea": {"hold_s": 360}}, [dip(0)], 10),
        ({"fall": FALL, "obstructive_apnea": {"up_to_cmh2o": 11, "hold_at_limit_s": 360}}, [dip(0)], 10),
        ({"fall": FALL, "flow_limitation": SHARP | {"hold_until_event_s": 900}}, [*breaths(0, flat=1), dip(480)], 11),
        ({"fall": FALL, "flow_limitation": SHARP | {"rebound_cmh2o": 2}}, breaths(300, flat=1), 9),
        ({"fall": FALL, "irregular_breathing": {"bars_fall": 1}}, breaths(240, variation=0.5), 10),
    ],
)
def test_the_holds_and_the_fall(sections, found, expected):
    assert pressure(found, start=12.0, **sections) == pytest.approx(expected, abs=0.09)


@given(st.integers(0, 2**32))
def test_any_rules_keep_the_pressure_within_the_limits_and_give_the_same_beside_others(seed):
    random = np.random.default_rng(seed)
    numbers = random.uniform(*np.transpose(list(NUMBERS.values())), (TRIALS + 8, len(NUMBERS)))
    numbers[:, [section == "limits" for section, _ in NUMBERS]] = (6, 6, 15, 0, 0)
    found = [dip(t, random.random() / 2, random.uniform(6, 60), open=t % 2) for t in random.integers(0, 600, 20)]
    found += breaths(*random.uniform(0, 600, 50), flat=1, square=1, snore_cmh2o=0.2, variation=0.4, leak_lpm=40)
    together = pressures(found, numbers, 12.0)
    assert 6 - 1e-4 <= together.min() <= together.max() <= 15 + 1e-4
    assert pressures(found, numbers[[-1] * 8], 12.0)[0] == pytest.approx(together[-1], abs=0.01)


def outlet_of(device, breathing, conductance=0.0):
    """Play 200 s of a flow to the device, with the vent's flow and the airway's answer to its test."""
    command, time_s = device.start(), np.arange(200 * 200) / 200
    test = command.oscillation_cmh2o / 2 * np.sin(2 * np.pi * command.oscillation_hz * time_s)
    flow = breathing(time_s) + VENT * np.sqrt(4 + test) + conductance * test
    for end in range(1000, len(time_s) + 1, 1000):
        command = device.update(end / 200, flow[end - 1000 : end], 4 + test[end - 1000 : end])
    return command


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    ("left", "conductance", "kind"), [(0, 0, "obstructive_apnea"), (0, 0.06, "central_apnea"), (0.35, 0, "hypopnea")]
)
def test_the_device_finds_and_types_an_event_in_its_outlets_flow(left, conductance, kind, size):
    device = Copy(Rules.model_validate({"hypopnea": {"baseline": {"size": size}}}))
    outlet_of(device, lambda t: 0.4 * np.sin(np.pi * t / 2) * np.where((t >= 120) & (t < 148), left, 1), conductance)
    slow = size == "rms_over_12_s" and left  # which shows a dip only once most of its window lies in it
    assert device.events == [
        (pytest.approx(129 if slow else 120, abs=4), pytest.approx(28, abs=7 if slow else 3), kind)
    ]


@pytest.mark.parametrize(
    ("sign", "limited"),
    [
        *((sign, lambda phase: np.minimum(np.sin(phase), 0.4)) for sign in SIGNS[:5]),
        ("scooped", lambda phase: np.minimum(np.sin(phase), 0.5) - 0.3 * np.sin(phase) ** 4),
        ("early", lambda phase: np.sin(phase) * (1 - phase / np.pi) ** 2),
        ("shallow", lambda phase: 0.2 * np.sin(phase)),
    ],
)
def test_each_sign_tells_its_shape_from_a_round_breath(sign, limited):
    indices = []
    for shape in (np.sin, limited):
        device = Copy(Rules.model_validate({"flow_limitation": {"threshold": 15, "flat": 0, sign: 30}}))
        outlet_of(device, lambda t, shape=shape: 0.5 * shape(np.pi * (t / 2 % 1)) * np.where(t % 4 < 2, 1, -1))
        indices.append(device.flow_limitation)
    assert indices[0] == 0
    assert indices[1] > 0.5


def test_tidy_rules_hold_no_limit_that_is_never_met_and_no_sign_that_is_never_answered():
    untidy = {
        "obstructive_apnea": {"step_cmh2o": 1.23456, "up_to_cmh2o": 20},
        "hypopnea": {"up_to_cmh2o": 12},
        "flow_limitation": {"square": 3},
        "snoring": {"hold_s": 60, "by_mean": 1},
    }
    kept = {"obstructive_apnea": {"step_cmh2o": 1.23}, "hypopnea": untidy["hypopnea"], "snoring": untidy["snoring"]}
    assert Rules.model_validate(untidy).tidied() == Rules.model_validate(kept)


def test_the_sample_opens_whole_and_the_defaults_that_it_leaves_out_are_as_they_were():
    stored = CopyFile.load(SAMPLE)
    assert json.loads(stored.text()) == json.loads(SAMPLE.read_bytes())
    assert holds(stored.rules.model_dump(), json.loads(SAMPLE.with_name("copy-in-full.json").read_bytes()))


def test_version_1_opens_whole():
    written = json.loads(FIRST.read_bytes())
    opened, baseline = CopyFile.load(FIRST).model_dump(mode="json"), written["rules"].pop("baseline")
    assert holds(opened, written | {"format_version": FORMAT_VERSION})
    assert opened["rules"]["obstructive_apnea"]["baseline"] == opened["rules"]["hypopnea"]["baseline"] == baseline


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_opens(encoding, tmp_path):
    (tmp_path / "copy.json").write_text(SAMPLE.read_text(encoding="utf-8"), encoding=encoding, newline="\r\n")
    assert CopyFile.load(tmp_path / "copy.json") == CopyFile.load(SAMPLE)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format_version": 2', '"format_version": 3', "copy format 3 is unknown"),
        ('"rules"', '"figures"', "not a copy of a device"),
        ('"rules":', '"rules"', "not valid JSON"),
        ('"max_cmh2o"', '"max"', "rules.limits.max: Extra inputs"),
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
        ({"constant_rms_cmh2o": 0.45, "rms_cmh2o": 0.3}, "a fixed pressure would pass"),
    ],
)
def test_a_copy_is_too_poor_to_rank_with(change, doubt):
    good = Accuracy(rms_cmh2o=0.5, bias_cmh2o=0, constant_rms_cmh2o=2, fitted_rms_cmh2o=0.5, held_out_h=1, fitted_h=7)
    poor = good.model_copy(update=change)
    assert (good.good_enough_to_rank, poor.good_enough_to_rank) == (True, False)
    assert doubt in poor.doubt
