import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from bench.comparison.labels import path_labels
from bench.comparison.penalty import TERMS
from bench.comparison.ranking import paired, rank
from bench.comparison.summary import as_json, summarise
from bench.comparison.verdict import evidence, finding, headline, steadiness, trade_off
from tests.bench.comparison.made_up import compared, constant, entries_of, figures


def runs_of(over="source", **devices):
    """Each device has ([residual AHI of each night or seed], pressure), and perhaps other figures."""
    rows = [
        {"source": "night", "repeat": 0, "device": device, over: index} | figures(ahi, pressure, **dict(*others))
        for device, (events, pressure, *others) in devices.items()
        for index, ahi in enumerate(events)
    ]
    return pd.DataFrame(rows)


def ranked(**devices):
    return rank(runs_of(**devices))


def ranks(ranking):
    return {device: row["rank"] for device, row in ranking.rows.items()}


def test_the_penalty_weighs_events_obstruction_arousals_oxygen_and_pressure():
    others = {"obstructed": 10, "arousal_index": 14, "hypoxic_burden": 50}
    row = ranked(a=([2], 8, others)).rows["a"]
    assert (row["treatment_penalty"], row["penalty"]) == pytest.approx((2 + 3 + 7 + 5, 25))


@pytest.mark.parametrize("figure", ["obstructed", "arousal_index", "hypoxic_burden"])
def test_each_figure_of_treatment_can_decide_and_is_then_given_as_the_reason(figure):
    ranking = ranked(a=([2], 8, {figure: 14}), b=([2.1], 8, {figure: 1}))
    assert ranks(ranking) == {"b": 1, "a": 2}
    assert finding(ranking.pairs[0], ranking).startswith("b ranks ahead: it treats better (1.0 against 14.0 ")


@pytest.mark.parametrize(("below", "above"), [((3, 14.5), (3, 15.5)), ((4.9, 5), (5.1, 5))])
def test_crossing_a_line_of_undertreatment_does_not_change_a_rank(below, above):
    def order(ahi, obstructed):
        return ranks(ranked(a=([ahi], 6, {"obstructed": obstructed}), b=([4], 10, {"obstructed": 12})))

    assert order(*below) == order(*above) == {"a": 1, "b": 2}


def test_less_pressure_wins_between_devices_that_treat_alike():
    ranking = ranked(a=([2.0, 3.0, 2.0], 15), b=([2.2, 3.1, 2.4], 9))
    assert headline(ranking) == ("b did best: 2.6 events/h left at a mean pressure of 9.0 cmH2O.", "b")
    assert finding(ranking.pairs[0], ranking) == "b ranks ahead: it uses 6.0 cmH2O less pressure."
    assert trade_off(ranking) is None


@pytest.mark.parametrize(("more", "shared"), [(0.3, True), (0.99, True), (1.0, False)])
def test_a_difference_in_events_under_the_margin_is_a_tie_however_sure_it_is(more, shared):
    ranking = ranked(a=([2] * 30, 9), b=([2 + more] * 30, 9))
    (pair,) = ranking.pairs
    assert pair.events.sure
    assert (ranks(ranking)["b"], pair.better, pair.events.sign) == ((1, None, 0) if shared else (2, "a", -1))
    assert (headline(ranking).sentence == "a and b cannot be told apart.") == shared


def test_ties_do_not_chain_but_part_at_the_widest_gap_and_different_ranks_are_never_called_alike():
    ranking = ranked(a=([2], 9), b=([2.2], 9), c=([2.9], 9), d=([3.1], 9))
    assert ranks(ranking) == {"a": 1, "b": 1, "c": 3, "d": 3}
    assert finding(ranking.pair("b", "c"), ranking) == "b ranks ahead, by less than a point."
    assert headline(ranking) == ("a and b share the first rank, and cannot be told apart.", None)
    narrow = ranked(a=([2], 9), c=([2.9], 9), d=([3.1], 9))
    assert headline(narrow) == ("a ranks first, but is less than a point ahead of c.", None)


def test_a_large_gap_that_every_night_shows_is_firm_though_its_interval_is_wide():
    ranking = ranked(a=([3, 3, 3], 9), b=([3.5, 8, 50.3], 9))
    assert not ranking.pairs[0].penalty.sure
    assert finding(ranking.pairs[0], ranking) == "a ranks ahead: it treats better (3.0 against 20.6 events/h)."
    assert headline(ranking).best == "a"


def test_a_lead_that_a_night_contradicts_names_no_best_unless_the_interval_bears_it_out():
    ranking = ranked(a=([3, 3, 3], 9), b=([2, 14, 3], 9))
    assert headline(ranking) == ("a ranks first on average, but b did better for 1 of the 3 nights.", None)
    assert finding(ranking.pairs[0], ranking).endswith("but b did better for 1 of the 3 nights.")
    assert headline(ranked(a=([3] * 12, 9), b=([2] + [8] * 11, 9))).best == "a"


@pytest.mark.parametrize(
    ("sparing", "sentence", "best"),
    [
        (([3], 6), "b did best on balance: a treats better (1.0 against 3.0 events/h), but uses 6.0 cmH2O more", "b"),
        (([3], 10), "a treats better and b uses 2.0 cmH2O less pressure, so they share the first rank.", None),
        (([5], 6), "a treats better (1.0 against 5.0 events/h), and b ranks first only because it uses 6.0", None),
        (([9], 11.5), "a did best: 1.0 events/h", "a"),
    ],
)
def test_a_trade_off_is_said(sparing, sentence, best):
    ranking = ranked(a=([1], 12), b=sparing)
    assert (headline(ranking).sentence[: len(sentence)], headline(ranking).best) == (sentence, best)
    assert re.fullmatch(r"a treats better \(.*\), and b uses [\d.]+ cmH2O less pressure\.", trade_off(ranking))
    assert trade_off(ranking)[:-1] in finding(ranking.pairs[0], ranking)


def test_a_device_that_undertreats_is_not_called_best():
    assert headline(ranked(a=([5], 9), b=([20], 9))).sentence.startswith("No device treats well enough: a ranks first")
    ranking = ranked(a=([5], 9), b=([4.9], 12))
    assert headline(ranking) == (
        "a ranks first, but does not treat well enough: it leaves 5.0 obstructive events/h.",
        None,
    )


@pytest.mark.parametrize(("obstructed", "said"), [(14.9, False), (15, True)])
def test_much_obstructed_breathing_is_held_against_the_best_device(obstructed, said):
    ranking = ranked(a=([0], 9, {"obstructed": obstructed}), b=([4.9], 12))
    assert (headline(ranking).best, ranking.rows["a"]["undertreats"]) == ("a", said)
    assert headline(ranking).sentence.endswith("though breathing was obstructed for 15 % of the time.") == said


def test_the_headline_counts_the_nights_that_a_good_mean_hides():
    sentence = headline(ranked(good=([0, 0, 9], 8), poor=([8, 8, 12], 8))).sentence
    assert sentence.endswith(", though 1 of the 3 nights still had 5 or more obstructive events/h.")
    assert "though" not in headline(rank(runs_of("repeat", good=([0, 0, 9], 8), poor=([8, 8, 12], 8)))).sentence


def test_a_device_beyond_the_patient_model_ranks_last_whatever_its_figures():
    beyond = {"beyond_patient_model": True}
    ranking = ranked(jumper=([0], 5, beyond), poor=([4], 12), alike=([0.1], 5))
    assert ranks(ranking) == {"alike": 1, "poor": 2, "jumper": 3}
    assert "because jumper moves its pressure" in finding(ranking.pair("poor", "jumper"), ranking)
    assert ranks(ranked(jumper=([0], 5, beyond), alike=([0.1], 5))) == {"alike": 1, "jumper": 2}
    assert headline(ranked(jumper=([0], 5, beyond), poor=([4], 12))).sentence.startswith("poor did best: ")
    assert headline(ranked(a=([0], 5, beyond), b=([4], 9, beyond))).sentence.startswith("The patient model cannot")


@pytest.mark.parametrize(("nights", "last"), [(10, "a"), (11, "b")])
def test_one_odd_night_among_many_does_not_put_a_device_beyond_the_model(nights, last):
    runs = runs_of(a=([0] * nights, 8), b=([4] * nights, 8))
    assert list(rank(runs.assign(beyond_patient_model=runs.index == 0)).rows)[-1] == last


def test_a_poor_copy_and_a_lead_that_a_sweep_takes_away_are_not_called_best():
    ranking, swapped = ranked(a=([1], 9), b=([4], 9)), ranked(a=([4], 9), b=([1], 9))
    assert headline(ranking, poor_copies=["b"], sweep={5.0: ranking, 9.0: ranking}).best == "a"
    assert headline(ranking, poor_copies=["a"]).best is None
    assert headline(ranking, sweep={5.0: ranking, 9.0: swapped}).best is None
    assert "a is ahead of b at 5 cmH2O, and behind it at 10" in steadiness({5.0: ranking, 10.0: swapped})
    assert steadiness({5.0: ranking, 10.0: ranking}) == "The ranking holds across closing pressures of 5 to 10 cmH2O."
    assert "some tie" in steadiness({5.0: ranking, 10.0: ranked(a=([1], 9), b=([1], 9))})


def test_the_interval_is_the_paired_t_interval():
    a, b = [30.0, 5.0, 12.0, 50.0], [33.0, 7.5, 14.0, 53.5]
    gap = ranked(a=(a, 9), b=(b, 9)).pairs[0].events
    assert (gap.low, gap.high) == pytest.approx(tuple(stats.ttest_rel(a, b).confidence_interval()))


def test_more_seeds_do_not_count_as_more_nights():
    once = runs_of(a=([1, 9], 9), b=([4, 10], 9))
    often = pd.concat([once.assign(repeat=seed) for seed in range(20)])
    assert rank(often).pairs[0].events == rank(once).pairs[0].events
    assert "2 nights" in evidence(rank(often))


def test_one_run_each_gives_no_interval_and_says_so():
    ranking = ranked(a=([1], 9), b=([9], 9))
    assert np.isnan(ranking.pairs[0].events.low)
    assert "no intervals" in evidence(ranking)


def test_a_night_that_one_device_lacks_counts_for_none_unless_it_lacks_most():
    assert len(paired(runs_of(a=([1, 2, 99], 9), b=([3, 4], 9)))) == 4
    others = entries_of({"a": constant(1, 9), "b": constant(4, 9)}, nights=4)
    for done, devices, nights in ((1, ["a", "b"], 4), (2, ["c", "a", "b"], 2)):
        ranking = summarise(others + entries_of({"c": constant(1, 5)}, nights=done), {}).ranking
        assert (list(ranking.rows), ranking.count) == (devices, nights)


def test_a_plug_in_that_never_lists_an_event_has_no_reported_ahi():
    def reporting(ahis):
        return lambda night, traits: figures(1, 9, reported_ahi=ahis[night], reported_minus_measured_ahi=None)

    rows = compared({"silent": reporting([None, None]), "scoring": reporting([4, None])}, nights=2).ranking.rows
    assert np.isnan(rows["silent"]["reported_ahi"]) and rows["scoring"]["reported_ahi"] == 2


def test_nights_with_one_file_name_are_told_apart_by_their_folders():
    assert path_labels(["a/1/night.edf", "a/2/night.edf", "x.edf"]) == ["1/night.edf", "2/night.edf", "x.edf"]


def test_the_ranking_does_not_depend_on_the_order_of_the_runs():
    random = np.random.default_rng(0)
    runs = runs_of("repeat", **{name: (random.uniform(0, 5, 3), random.uniform(8, 10)) for name in "abcdef"})
    assert ranks(rank(runs)) == ranks(rank(runs.sample(frac=1, random_state=1)))


def random_device(random, nights):
    base, slope = random.uniform(0, [5, 5, 12, 4, 10]), random.normal(0, 0.6)
    scatter, beyond = random.exponential(0.7, nights), bool(random.random() < 0.1)

    def device(night, traits):
        ahi = max(base[0] + scatter[night] + slope * (traits["pcrit_cmh2o"] - 2), 0)
        others = {"arousal_index": base[3], "hypoxic_burden": base[4], "beyond_patient_model": beyond}
        return figures(ahi, 6 + base[1], base[2], **others)

    return device


@settings(max_examples=25)
@given(seed=st.integers(0, 10**6), devices=st.integers(2, 12), nights=st.integers(1, 3), draws=st.sampled_from([0, 4]))
def test_no_rank_contradicts_the_figures_or_a_sentence(seed, devices, nights, draws):
    random = np.random.default_rng(seed)
    comparison = compared({f"<{n}>": random_device(random, nights) for n in range(devices)}, nights, draws)
    rows, stored = comparison.ranking.rows, as_json(comparison)
    for pair in stored["pairs"]:
        first, second, said = rows[pair["first"]], rows[pair["second"]], pair["finding"]
        ahead = re.findall(r"(<\d+>) ranks ahead", said)
        assert ahead == ([pair["first"]] if first["rank"] < second["rank"] else [])
        assert ahead == ([pair["better"]] if pair["better"] else [])
        assert (first["rank"] == second["rank"]) == ("told apart" in said or "share a rank" in said)
        assert first["beyond_patient_model"] <= second["beyond_patient_model"]
        if first["beyond_patient_model"] == second["beyond_patient_model"]:
            assert any(first[figure] <= second[figure] for figure in TERMS)
            for device in re.findall(r"(<\d+>)(?: ranks ahead: it)? uses [\d.]+ cmH2O less", said):
                assert rows[device]["pressure_mean_cmh2o"] == min(row["pressure_mean_cmh2o"] for row in (first, second))
        assert all(float(own) <= float(other) for own, other in re.findall(r"([\d.]+) against ([\d.]+)", said))

    sentence, leaders = stored["verdict"][0], comparison.ranking.best
    assert sentence.endswith(".") and ". " not in sentence and len(sentence) < 160
    assert re.findall(r"(<\d+>) did best", sentence) == ([stored["best"]] if stored["best"] else [])
    assert all([device] == leaders for device in re.findall(r"(<\d+>) (?:ranks first|did best)", sentence))
    if "share the first" in sentence or "told apart" in sentence:
        assert len(leaders) > 1 and set(re.findall(r"<\d+>", sentence)) <= set(leaders)
    if best := stored["best"]:
        assert not rows[best]["beyond_patient_model"] and rows[best]["residual_obstructive_ahi"] < 5
        assert not draws or stored["draws"]["leads"][best] >= 3


@pytest.mark.parametrize(("ahi", "pressure", "traded"), [(3, 8.5, True), (3, 8.6, False), (2.9, 8.5, False)])
def test_a_trade_off_needs_a_point_of_treatment_and_half_a_cmh2o(ahi, pressure, traded):
    assert bool(trade_off(ranked(a=([2], 9), b=([ahi], pressure)))) == traded


def test_an_interval_above_zero_is_as_sure_as_one_below():
    (pair,) = ranked(a=([1, 1], 10), b=([4, 4], 9)).pairs
    assert (pair.pressure.sure, pair.pressure.sign, pair.events.sure, pair.events.sign) == (True, 1, True, -1)


def test_a_run_that_does_not_say_is_not_beyond_the_patient_model():
    assert ranked(a=([1], 9), b=([4], 9, {"beyond_patient_model": False})).best == ["a"]


@pytest.mark.parametrize(
    ("count", "ahi", "sentence"),
    [
        (3, 2, "a, b and c cannot be told apart."),
        (4, 2, "a and 3 other devices cannot be told apart."),
        (2, 9, "No device treats well enough: a shares the first rank, and leaves 9.0 obstructive events/h."),
    ],
)
def test_tied_devices_are_named_while_they_are_few(count, ahi, sentence):
    assert headline(ranked(**dict.fromkeys("abcd"[:count], ([ahi], 9)))).sentence == sentence
