from dataclasses import replace

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polygraph.matching import pair_events
from polygraph.recording import Span
from polygraph.scoring.reference import compare_scoring
from polygraph.scoring.steps import score_recording, with_events
from tests.polygraph.scoring.sleeper import Part, around, record

NIGHT = score_recording(record(around(Part(20, 0), Part(60), Part(20, 0, effort=1), Part(60), Part(20, 0.5, fall=4))))


def events(*rows, **attrs):
    table = pd.DataFrame([(*row, "apnea")[:3] for row in rows], columns=["onset_s", "duration_s", "type"])
    table.attrs = attrs
    return table


def test_events_pair_from_an_overlap_of_three_tenths():
    assert pair_events(events((0, 100)), events((0, 30))) == [(0, 0)]
    assert pair_events(events((0, 100)), events((0, 29))) == []


def test_the_best_overlap_wins_and_no_event_pairs_twice():
    assert pair_events(events((0, 12), (10, 20)), events((500, 10), (4, 24))) == [(1, 1)]


@given(st.lists(st.tuples(st.integers(0, 200), st.integers(1, 60)), unique=True))
def test_a_list_pairs_with_itself_in_any_order(rows):
    assert pair_events(events(*rows), events(*rows[::-1])) == [(i, len(rows) - 1 - i) for i in range(len(rows))]


def test_a_comparison_counts_pairs_kinds_and_causes():
    theirs = events((120, 20, "obstructive_apnea"), (200, 20, "obstructive_apnea"), (280, 20, "apnea"), (350, 20))
    figures = compare_scoring(NIGHT, theirs)
    assert (figures["found"], figures["reference"], figures["matched"]) == (3, 4, 3)
    assert [figures[key] for key in ("f1", "kind_agreement", "cause_agreement")] == pytest.approx([6 / 7, 2 / 3, 1 / 2])
    assert figures["confusion"]["obstructive_apnea -> central_apnea"] == 1


def test_time_that_the_reference_did_not_judge_counts_for_neither_side():
    figures = compare_scoring(NIGHT, events((20, 20), (280, 20, "hypopnea"), left_out=[(0, 240)]))
    assert (figures["found"], figures["reference"], figures["f1"], figures["reference_ahi"]) == (1, 1, 1, 20)


def test_the_reference_s_events_in_a_gap_do_not_count_nor_does_its_time():
    night = score_recording(replace(record(around(Part(20, 0), Part(100))), gaps=(Span(200, 60),)))
    figures = compare_scoring(night, events((120, 20), (220, 20)))
    assert [figures[key] for key in ("f1", "reference_in_gaps", "reference_ahi")] == pytest.approx([1, 1, 12])


def labelled(roles, *marks, flattened=False):
    parts = around(Part(20, 0), Part(60), Part(20, 0), Part(60), Part(20, 0.5, flattened=flattened))
    recording = record(parts, roles, rate_hz=20)
    return score_recording(
        replace(recording, annotations=pd.DataFrame(marks, columns=["onset_s", "duration_s", "text"]))
    )


def test_without_a_belt_an_event_takes_its_type_from_the_label_that_it_overlaps_most():
    marks = [(110, 12, "Obstructive Apnea"), (124, 16, "Central Apnea"), (200, 20, "Apnea"), (230, 10, "Mixed Apnea")]
    night = labelled(("flow",), *marks, (290, 0, "Central Apnea"))
    assert night.events["type"].tolist() == ["central_apnea", "apnea", "central_hypopnea"]
    assert night.summary["counts"]["central_apnea"] == 1
    assert any("2 events" in warning and "own labels" in warning for warning in night.summary["warnings"])
    assert compare_scoring(night, events((124, 16, "central_apnea")))["confusion"] == {"central_apnea -> apnea": 1}


@pytest.mark.parametrize(
    ("roles", "label", "expected"),
    [
        (("flow",), "Central Apnea", "central_hypopnea"),
        (("flow",), "Central Hypopnea", "obstructive_hypopnea"),
        (("flow", "thorax"), "Central Apnea", "obstructive_hypopnea"),
    ],
)
def test_only_without_a_belt_does_a_labelled_apnea_outweigh_flattened_breaths(roles, label, expected):
    assert labelled(roles, (285, 10, label), flattened=True).events["type"].iloc[-1] == expected


def test_a_belt_goes_before_the_recording_s_labels():
    night = labelled(("flow", "thorax"), (120, 20, "Obstructive Apnea"), (280, 20, "Mixed Apnea"))
    assert night.events["type"].tolist() == ["central_apnea", "central_apnea", "obstructive_hypopnea"]


def test_an_empty_reference_has_no_sensitivity():
    figures = compare_scoring(NIGHT, events())
    assert (figures["f1"], figures["sensitivity"], figures["kind_agreement"]) == (0, None, None)


def test_a_lab_s_events_replace_ours_in_the_table_and_the_summary():
    night = with_events(NIGHT, events((300, 20, "hypopnea"), (100, 15, "mixed_apnea"), left_out=[(0, 60)]))
    assert night.events.to_numpy().tolist() == [[100, 15, "mixed_apnea"], [300, 20, "hypopnea"]]
    assert night.left_out.to_numpy().tolist() == [[0, 60, "not judged by the lab"]]
    assert (night.summary["ahi"], night.summary["counts"]["central_apnea"]) == (pytest.approx(20), 0)


def test_a_lab_s_events_that_overlap_or_lie_in_left_out_time_are_mended_with_a_warning():
    night = with_events(NIGHT, events((10, 20), (100, 30), (105, 10), (120, 30), left_out=[(0, 60)]))
    assert night.events[["onset_s", "duration_s"]].to_numpy().tolist() == [[100, 30], [130, 20]]
    assert [warning[:27] for warning in night.summary["warnings"][-2:]] == [
        "2 of the lab's events overl",
        "1 of the lab's events lies ",
    ]
