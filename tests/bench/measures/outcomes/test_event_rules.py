"""Each clause of "How events are scored" in docs/outcomes.md, on cycles that are written out by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from bench.measures.outcomes.events import find_reras, obstructed_hypopneas, type_events
from bench.measures.outcomes.fates import fates_of, unchanged_events
from polygraph.scoring.settings import ScoreSettings
from tests.polygraph.scoring.levels import table

SCORING = ScoreSettings()
NOTHING = table()
# letter: what was planned, whether the airway was meant to narrow and did, the effort, and the air that came
_LETTERS = {
    ".": ("normal", False, False, 1, 1),
    "s": ("normal", False, False, 0.5, 0.5),
    "l": ("normal", True, True, 1, 0.71),
    "h": ("obstructive_hypopnea", True, True, 1, 0.69),
    "t": ("obstructive_hypopnea", True, False, 1, 1),
    "o": ("obstructive_apnea", True, True, 1, 0.0),
    "w": ("central_hypopnea", False, False, 0.5, 0.5),
    "c": ("central_apnea", False, False, 0, 0),
}


def cycles_of(letters, **columns):
    """A cycle of one second for each letter, from 100 s on, with calm ones around them."""
    rows = [_LETTERS[letter] for letter in ("." * 100 + letters + "." * 60)]
    kind, narrowed, obstructed, asked, got = map(np.array, zip(*rows, strict=True))
    onset_s = np.arange(len(rows), dtype=float)
    timing = {"onset_s": onset_s, "ttot_s": 1.0, "middle_s": onset_s + 0.25, "logged": True}
    airway = {"kind": kind, "narrowed": narrowed, "obstructed": obstructed, "effortless": asked == 0}
    return pd.DataFrame(timing | airway | {"asked": asked, "got": got, "source": got, "excursion": got} | columns)


def body(fall=0, arousals=()):
    """SpO2 is lowest at 135 s."""
    spo2 = np.interp(np.arange(4000) / 20, [115, 135, 140, 150], [96, 96 - fall, 96 - fall, 96])
    rows = [(onset_s, 5, cause) for onset_s, cause in arousals]
    return SimpleNamespace(spo2_pct=spo2, arousals=table(*rows, columns=("onset_s", "duration_s", "cause")))


def times(events):
    return [tuple(row) for row in events[["onset_s", "duration_s"]].to_numpy().tolist()]


def hypopneas(letters, found=NOTHING, patient=None, scoring=SCORING):
    return times(obstructed_hypopneas(found, cycles_of(letters), patient, scoring))


@pytest.mark.parametrize(("letter", "expected"), [("h", [(100, 20)]), ("l", []), ("s", [])])
def test_obstructed_breaths_that_stay_30_per_cent_under_open_breathing_are_a_hypopnea(letter, expected):
    assert hypopneas(letter * 20) == expected


@pytest.mark.parametrize(("seconds", "count"), [(9, 0), (10, 1), (180, 1), (181, 0)])
def test_it_lasts_from_10_s_to_3_minutes(seconds, count):
    assert hypopneas("h" * seconds) == [(100, seconds)] * count


def test_it_may_last_to_the_end_of_the_run():
    assert times(obstructed_hypopneas(NOTHING, cycles_of("h" * 10)[:110], None, SCORING)) == [(100, 10)]


@pytest.mark.parametrize(("onset_s", "count"), [(90, 1), (91, 0), (105, 0), (119, 0), (120, 1)])
def test_it_lies_apart_from_the_events_that_the_scorer_found(onset_s, count):
    assert len(hypopneas("h" * 20, table((onset_s, 10, "apnea")))) == count


@pytest.mark.parametrize(
    ("rule_pct", "patient", "count"),
    [
        pytest.param(3, body(2), 0, id="a fall of 2"),
        pytest.param(3, body(3), 1, id="a fall of 3"),
        pytest.param(3, body(0, [(120, "respiratory")]), 1, id="an arousal"),
        pytest.param(4, body(3), 0, id="a fall of 3 by the 4 % rule"),
        pytest.param(4, body(4), 1, id="a fall of 4 by the 4 % rule"),
        pytest.param(4, body(0, [(120, "respiratory")]), 0, id="an arousal by the 4 % rule"),
    ],
)
def test_a_reacting_patients_hypopnea_needs_a_desaturation_or_an_arousal(rule_pct, patient, count):
    assert len(hypopneas("h" * 20, patient=patient, scoring=ScoreSettings(desaturation_pct=rule_pct))) == count


def test_a_desaturation_that_an_earlier_event_explains_does_not_confirm_it():
    assert hypopneas("h" * 20, table((80, 18, "apnea")), body(4)) == []


def reras(letters, arousal=(120, "respiratory"), events=NOTHING):
    return times(find_reras(events, cycles_of(letters), body(0, [arousal]), SCORING))


@pytest.mark.parametrize(("letters", "expected"), [("." * 10 + "l" * 10, [(110, 10)]), ("." * 11 + "l" * 9, [])])
def test_a_rera_is_10_s_of_obstructed_breaths(letters, expected):
    assert reras(letters) == expected


@pytest.mark.parametrize(
    ("onset_s", "cause", "count"),
    [
        (119.9, "respiratory", 0),
        (119.99, "respiratory", 1),
        (124.9, "respiratory", 1),
        (125.1, "respiratory", 0),
        (120, "leak", 0),
    ],
)
def test_a_rera_ends_in_a_respiratory_arousal(onset_s, cause, count):
    assert len(reras("l" * 20, (onset_s, cause))) == count


@pytest.mark.parametrize(
    ("event", "expected"),
    [((80, 10), [(100, 20)]), ((100, 10), [(110, 10)]), ((101, 10), []), ((120, 10), [(100, 20)])],
)
def test_a_rera_may_follow_an_event_but_its_last_10_s_belong_to_none(event, expected):
    assert reras("l" * 20, events=table((*event, "hypopnea"))) == expected


@pytest.mark.parametrize(
    ("found", "letters", "confirmed", "expected"),
    [
        ("apnea", "c" * 12, False, ("central_apnea", "central")),
        ("apnea", "o" * 12, False, ("obstructive_apnea", "obstructive")),
        ("apnea", "c" * 11 + "o", False, ("mixed_apnea", "obstructive")),
        ("apnea", "o" + "c" * 11, False, ("obstructive_apnea", "obstructive")),
        ("apnea", "s" + "o" * 11, False, ("obstructive_apnea", "obstructive")),
        ("hypopnea", "h" * 5 + "w" * 15, False, ("obstructive_hypopnea", "obstructive")),
        ("hypopnea", "h" * 4 + "w" * 16, False, ("central_hypopnea", "central")),
        ("hypopnea", "h" * 4 + "w" * 4, False, ("obstructive_hypopnea", "obstructive")),
        ("hypopnea", "h" * 3 + "w" * 5, False, ("central_hypopnea", "central")),
        ("hypopnea", "w" * 5 + "s" * 15, False, ("central_hypopnea", "central")),
        ("hypopnea", "w" * 4 + "s" * 16, False, ("hypopnea", "unconfirmed")),
        ("hypopnea", "t" * 20, False, ("hypopnea", "unconfirmed")),
        ("hypopnea", "s" * 20, True, ("central_hypopnea", "central")),
    ],
)
def test_an_event_is_typed_by_its_obstructed_breaths(found, letters, confirmed, expected):
    events = type_events(table((100, len(letters), found)), cycles_of(letters), confirmed)
    assert events.to_numpy().tolist() == [[100, len(letters), *expected]]


def test_typed_events_come_in_order():
    events = type_events(table((120, 10, "apnea"), (100, 10, "apnea")), cycles_of("o" * 10), False)
    assert events[["onset_s", "cause"]].to_numpy().tolist() == [[100, "obstructive"], [120, "central"]]


def fates(letter="o", left=(), reacting=False, duration_s=20, **now):
    """The source has one event at 100 s. ``now`` has what its cycles were on the bench."""
    cycles = cycles_of(letter * 20)
    for name, value in now.items():
        cycles.loc[100:119, name] = value
    source = pd.DataFrame({"bench_onset_s": [100], "duration_s": duration_s, "type": _LETTERS[letter][0]}, index=[7])
    return fates_of(source, table(*left), cycles, reacting)


@pytest.mark.parametrize(
    ("how", "fate"),
    [
        pytest.param({"got": 0.5, "left": [(110, 10, "central_apnea")]}, "persisted", id="as deep and half as long"),
        pytest.param({"got": 0.5, "left": [(111, 20, "central_apnea")]}, "reduced", id="under half as long"),
        pytest.param({"got": 0.16, "left": [(100, 20, "hypopnea")]}, "reduced", id="less deep"),
        pytest.param(
            {"got": 0.14, "left": [(100, 20, "hypopnea")]}, "persisted", id="of another type, with no more air"
        ),
        pytest.param({"letter": "h", "got": 0.9, "left": [(100, 20, "hypopnea")]}, "persisted", id="a hypopnea still"),
        pytest.param({"got": 0.33}, "persisted", id="no event, and the flow as small as it was"),
        pytest.param({"got": 0.34}, "reduced", id="only obstructed"),
        pytest.param({"got": 0.0, "reacting": True}, "reduced", id="a reacting patient is scored afresh"),
        pytest.param({"got": 1.0, "obstructed": np.arange(20) < 11}, "reduced", id="most breaths obstructed"),
        pytest.param({"got": 1.0, "obstructed": np.arange(20) < 10}, "abolished", id="half of them obstructed"),
        pytest.param({"got": 1.0, "obstructed": False, "left": [(115, 20, "apnea")]}, "reduced", id="5 s are left"),
        pytest.param({"got": 1.0, "obstructed": False, "left": [(80, 24, "apnea")]}, "abolished", id="4 s are left"),
        pytest.param({"letter": "w", "got": 0.66}, "persisted", id="central, and a third of a normal breath short"),
        pytest.param({"letter": "w", "got": 0.68}, "abolished", id="central, with more air"),
        pytest.param({"logged": np.arange(20) > 0}, "not_logged", id="a cycle was lost"),
        pytest.param({"duration_s": 81.5}, "not_logged", id="the run ended in it"),
        pytest.param({"duration_s": 80.5}, "persisted", id="the run ended with it"),
    ],
)
def test_a_source_events_fate(how, fate):
    assert fates(**how)["fate"].tolist() == [fate]


def test_what_is_left_of_an_event_is_what_overlaps_it_most():
    left = [(95, 10, "apnea"), (106, 8, "hypopnea"), (115, 10, "apnea")]
    assert fates(left=left)[["cause", "residual_type"]].to_numpy().tolist() == [["obstructive", "hypopnea"]]


def test_each_source_event_has_its_own_fate():
    source = pd.DataFrame({"bench_onset_s": [100, 130, 160], "duration_s": 20, "type": "obstructive_apnea"})
    cycles = cycles_of("t" * 80, source=0.0)
    left = table((70, 10, "apnea"), (96, 9, "apnea"), (106, 6, "apnea"), (113, 12, "hypopnea"), (160, 20, "apnea"))
    found = fates_of(source, left, cycles, reacting=False)
    assert found[["fate", "residual_type"]].to_numpy().tolist() == [
        ["reduced", "hypopnea"],
        ["abolished", ""],
        ["persisted", "apnea"],
    ]


def test_an_event_whose_flow_is_as_small_as_it_was_counts_once():
    assert times(unchanged_events(fates("w"))) == [(100, 20)]
    assert unchanged_events(fates("w", left=[(100, 20, "hypopnea")])).empty
    assert unchanged_events(fates("w", got=1.0)).empty
