"""Each clause of "How devices are ranked" in docs/comparing.md, on both sides of its threshold."""

import numpy as np
import pandas as pd
import pytest

from bench.comparison.penalty import points, with_penalty
from bench.comparison.ranking import Difference, mean_interval, paired, rank, too_much
from tests.bench.comparison.rankings import device, ranked, ranks, runs_of


@pytest.mark.parametrize(
    ("figure", "amount"),
    [
        ("residual_ahi", 3),
        ("obstructed_pct", 10),
        ("arousal_index", 6),
        ("hypoxic_burden", 30),
        ("pressure_mean_cmh2o", 3),
    ],
)
def test_what_costs_three_points(figure, amount):
    assert sum(points({figure: amount}).values()) == pytest.approx(3)


def test_a_figure_that_was_not_measured_costs_nothing_and_pressure_is_no_part_of_the_treatment():
    runs = with_penalty(pd.DataFrame({"residual_ahi": [2], "arousal_index": [np.nan], "pressure_mean_cmh2o": [8]}))
    assert runs[["penalty", "treatment_penalty"]].to_numpy().tolist() == [[10, 2]]


@pytest.mark.parametrize("key", ["source", "closing_pressure_cmh2o", "pcrit_cmh2o", "repeat", "draw"])
def test_a_run_is_ranked_only_if_every_device_has_it(key):
    runs = pd.DataFrame({"device": ["a", "a", "b"], "source": 0, "pcrit_cmh2o": np.nan, key: [0, 1, 0]})
    assert paired(runs).index.tolist() == [0, 2]


def test_each_night_weighs_the_same_however_many_seeds_it_has():
    runs = runs_of(a=device((0, 6)))
    ranking = rank(pd.concat([runs, runs[:1].assign(repeat=1, seed=1)]), "patient")
    assert (ranking.rows["a"]["residual_ahi"], ranking.unit, ranking.count) == (3, "patient", 2)
    assert not {"source", "repeat", "seed"} & set(ranking.table)


def test_one_night_has_its_intervals_over_the_seeds():
    ranking = ranked("repeat", a=device((1, 2, 3)), b=device((4, 6, 8)))
    assert (ranking.unit, ranking.count, ranking.pairs[0].events.mean) == ("seed", 3, -4)


def test_the_interval_is_students_at_95_per_cent():
    gap = ranked("repeat", a=device((1, 2, 3)), b=device((4, 6, 8))).pairs[0].events
    half = 4.3027 / np.sqrt(3)  # t for two degrees of freedom, from the tables, times the SD of 1
    assert (gap.low, gap.high) == pytest.approx((-4 - half, -4 + half), abs=1e-3)


def test_two_values_give_an_interval_and_one_gives_none():
    assert mean_interval(np.array([1.0, 3.0]), 0.9) == pytest.approx((2, 2 - 6.314, 2 + 6.314), abs=1e-3)
    assert mean_interval(np.array([1.0]), 0.9) == pytest.approx((1, np.nan, np.nan), nan_ok=True)


@pytest.mark.parametrize(
    ("low", "high", "sure"), [(0.1, 2, True), (-2, -0.1, True), (0, 2, False), (-2, 0, False), (np.nan, np.nan, False)]
)
def test_a_difference_is_sure_if_its_interval_excludes_zero(low, high, sure):
    assert Difference(0, low, high, 0, 0).sure == sure


@pytest.mark.parametrize(
    ("other", "signs"),
    [
        ("0.9 events more", (0, 0, 0)),
        ("1 event more", (-1, 0, -1)),
        ("0.4 cmH2O more", (0, 0, 0)),
        ("0.5 cmH2O more", (0, -1, 0)),
        ("3 events more and 1 cmH2O less", (-1, 1, -1)),
    ],
)
def test_a_difference_counts_from_one_event_half_a_cmh2o_and_one_point(other, signs):
    ranking = ranked(
        base=device((2, 2)),
        **{
            "0.9 events more": device(2.9),
            "1 event more": device(3),
            "0.4 cmH2O more": device(2, 9.4),
            "0.5 cmH2O more": device(2, 9.5),
            "3 events more and 1 cmH2O less": device(5, 8),
        },
    )
    pair = ranking.pair(other, "base")
    assert (pair.first, pair.second) == ("base", other)
    assert (pair.events.sign, pair.pressure.sign, pair.penalty.sign) == signs


@pytest.mark.parametrize(
    ("events", "contrary", "sign"),
    [((2.1, 20, 3), 0, -1), ((2, 20, 3), 1, 0), ((2, 2, 20), 2, 0), ((2, *[8] * 11), 1, -1)],
)
def test_a_lead_stands_if_no_night_reverses_it_by_a_point_or_if_it_is_sure(events, contrary, sign):
    gap = ranked(a=device(3), b=device(events)).pairs[0].penalty
    assert (gap.contrary, gap.sign) == (contrary, sign)


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ((2, 2.5, 2.9), [1, 1, 1]),
        ((2, 2.75, 3), [1, 2, 2]),
        ((2, 2.25, 3), [1, 1, 3]),
        ((0, 2, 2.5, 6, 6.5, 9), [1, 2, 2, 4, 4, 6]),
    ],
)
def test_devices_within_a_point_share_a_rank_and_a_wider_group_is_split_at_its_widest_gap(events, expected):
    ranking = ranked(**{f"leaves {ahi}": device(ahi) for ahi in reversed(events)})
    assert ranks(ranking) == {f"leaves {ahi}": place for ahi, place in zip(events, expected, strict=True)}
    assert ranking.best == [f"leaves {ahi}" for ahi in events[: expected.count(1)]]


def test_a_device_beyond_the_patient_model_ranks_after_all_others():
    wild = {"wild": device(0, beyond=True), "wilder": device(2, beyond=True)}
    ranking = ranked(**wild, poor=device(4), good=device(1), alike=device(1.5))
    assert ranks(ranking) == {"good": 1, "alike": 1, "poor": 3, "wild": 4, "wilder": 5}
    pairs = [ranking.pair(*names) for names in (("good", "alike"), ("poor", "good"), ("wild", "poor"), tuple(wild))]
    assert [(pair.decided_on, pair.better, pair.worse) for pair in pairs] == [
        (None, None, None),
        ("penalty", "good", "poor"),
        ("beyond_patient_model", "poor", "wild"),
        ("penalty", "wild", "wilder"),
    ]


@pytest.mark.parametrize(("nights", "beyond"), [(10, True), (11, False)])
def test_a_tenth_of_its_runs_put_a_device_beyond_the_model(nights, beyond):
    row = ranked(a=device(1, beyond=(True, *[False] * (nights - 1)))).rows["a"]
    assert row["beyond_patient_model"] == beyond


def test_runs_of_an_earlier_release_are_neither_beyond_the_model_nor_undertreated():
    runs = runs_of(a=device(9), b=device(1)).drop(columns=["residual_obstructive_ahi", "obstructed_pct"])
    for old in (runs.drop(columns="beyond_patient_model"), runs.assign(beyond_patient_model=None)):
        assert not rank(old).table[["beyond_patient_model", "undertreats"]].to_numpy().any()


def test_a_penalty_that_the_runs_bring_is_kept():
    assert rank(runs_of(a=device(1), b=device(9)).assign(penalty=[9, 1])).best == ["b"]


def test_a_device_undertreats_from_5_obstructive_events_an_hour_or_15_per_cent_obstructed():
    ranking = ranked(
        enough=device(4.9, 4, obstructed=14.9),
        central=device(20, obstructive=0),
        events=device(5),
        obstructed=device(0, 20, obstructed=15),
    )
    assert {name for name, row in ranking.rows.items() if row["undertreats"]} == {"events", "obstructed"}
    pairs = [("enough", "events"), ("events", "obstructed"), ("events", "central")]
    assert [ranking.pair(*names).undertreats for names in pairs] == [-1, 0, 1]
    assert not too_much({"residual_obstructive_ahi": np.nan}, "residual_obstructive_ahi")


def test_the_nights_with_5_or_more_obstructive_events_an_hour_are_counted_for_each_device():
    assert ranked(b=device((5, 9, 4.9)), a=device((0, 0, 5), obstructed=20)).undertreated == {"a": 1, "b": 2}
