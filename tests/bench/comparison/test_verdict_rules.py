"""When a device is called best, and what is said instead. The clauses are those of docs/comparing.md."""

from types import SimpleNamespace

import pytest

from bench.comparison.robustness import Hinge
from bench.comparison.verdict import evidence, finding, headline, steadiness, trade_off
from tests.bench.comparison.rankings import device, ranked

AHEAD = {"a": device(1), "b": device(4)}
BEHIND = {"a": device(4), "b": device(1)}
TIED = {"a": device(1), "b": device(1)}
A_DID_BEST = "a did best: 1.0 events/h left at a mean pressure of 9.0 cmH2O"


def draws(holds, hinge=None, **leads):
    return SimpleNamespace(holds=holds, hinge=hinge, leads=leads, drawn=range(sum(leads.values())))


def only_finding(**devices):
    ranking = ranked(**devices)
    return finding(ranking.pairs[0], ranking)


def test_a_lead_of_one_point_makes_a_device_best():
    assert headline(ranked(a=device(1), b=device(2))) == (f"{A_DID_BEST}.", "a")
    assert only_finding(a=device(1), b=device(2)) == "a ranks ahead: it treats better (1.0 against 2.0 events/h)."


def test_a_first_rank_by_less_than_a_point_does_not():
    ranking = ranked(a=device(1), b=device(1.9), c=device(2.1))
    assert headline(ranking) == ("a ranks first, but is less than a point ahead of b.", None)
    assert [finding(ranking.pair(*names), ranking) for names in ("ab", "bc")] == [
        "a ranks ahead, by less than a point.",
        "Cannot be told apart.",
    ]


def test_a_tie_further_down_takes_nothing_from_the_best():
    assert headline(ranked(**AHEAD, c=device(4))).best == "a"


def test_a_lone_device_is_not_called_best():
    assert headline(ranked(a=device(1))) == (
        "a is the only device: 1.0 events/h left at a mean pressure of 9.0 cmH2O.",
        None,
    )


def test_a_device_beyond_the_patient_model_is_never_best():
    wild, moves = device(1, beyond=True), "moves its pressure far more than real devices do."
    assert headline(ranked(a=wild)) == (f"The patient model cannot judge a: it {moves}", None)
    both = ranked(a=wild, b=device(4, beyond=True))
    assert headline(both) == (f"The patient model cannot judge any of the devices: each {moves}", None)
    assert finding(both.pairs[0], both).startswith("a ranks ahead: it treats better")
    assert trade_off(both) is None


@pytest.mark.parametrize("wild", [device(1, beyond=True), device(0, 12, beyond=True)])
def test_a_device_beyond_the_patient_model_takes_nothing_from_the_best(wild):
    ranking = ranked(a=device(1), wild=wild)
    assert (headline(ranking), trade_off(ranking)) == ((f"{A_DID_BEST}.", "a"), None)
    assert finding(ranking.pairs[0], ranking).startswith("a ranks ahead, because wild moves its pressure")


def test_a_device_beyond_the_patient_model_is_no_side_of_a_trade_off():
    assert trade_off(ranked(a=device(1), wild=device(4, 5, beyond=True))) is None


@pytest.mark.parametrize(
    ("a", "b", "opening", "best"),
    [
        (device(4.9), device(9), "a did best: 4.9 events/h", "a"),
        (device(9, obstructive=4.9), device(12), "a did best: 9.0 events/h", "a"),
        (device(5), device(4.9, 12), "a ranks first, but does not treat well enough: it leaves 5.0 obstructive", None),
        (device(6, obstructive=5), device(9), "No device treats well enough: a ranks first, and leaves 5.0 obs", None),
        (device(5), device(5.5), "No device treats well enough: a shares the first rank,", None),
    ],
)
def test_the_best_device_leaves_under_5_obstructive_events_an_hour(a, b, opening, best):
    said = headline(ranked(a=a, b=b))
    assert (said.sentence[: len(opening)], said.best) == (opening, best)


def test_a_poor_copy_is_not_called_best():
    assert headline(ranked(**AHEAD), poor_copies=["b"]).best == "a"
    assert headline(ranked(**AHEAD), poor_copies=["a"]) == (
        "a ranks first, but this copy is too far from its real device to rank with.",
        None,
    )


def test_the_best_device_keeps_the_first_rank_at_every_swept_value():
    ahead = ranked(**AHEAD)
    assert headline(ahead, sweep={5: ahead, 9: ranked(**TIED)}).best == "a"
    assert headline(ahead, sweep={5: ahead, 9: ranked(**BEHIND)}) == (
        "a ranks first on average, but b does where the sweep is at 9 cmH2O.",
        None,
    )


def test_a_night_that_reverses_an_unsure_lead_leaves_no_best():
    devices = {"a": device(3), "b": device((2, 20, 3))}
    assert headline(ranked(**devices)) == ("a ranks first on average, but b did better for 1 of the 3 nights.", None)
    assert only_finding(**devices).endswith("events/h), but b did better for 1 of the 3 nights.")


def test_an_unsure_lead_of_just_one_point_is_not_called_less_than_a_point():
    assert headline(ranked(a=device(3), b=device((2, 6)))).sentence.endswith("b did better for 1 of the 2 nights.")


@pytest.mark.parametrize(
    ("found", "sentence", "best"),
    [
        (draws(True, a=4, b=0), f"{A_DID_BEST}.", "a"),
        (draws(True, a=3, b=1), f"{A_DID_BEST}, though it leads for only 3 of 4 plausible patients.", "a"),
        (draws(False, a=2, b=2), "The choice is open: {}, but leads for only 2 of 4 plausible ones.", None),
        (draws(False, b=3, a=2), "The choice is open: {}, but b leads for 3 of 5 plausible ones.", None),
        (
            draws(False, Hinge("pcrit_cmh2o", "high", 4, "b"), a=2, b=1),
            "The choice hangs on Pcrit: {}, but leads for only 2 of 3 plausible ones.",
            None,
        ),
    ],
)
def test_the_best_device_holds_its_lead_over_the_draws(found, sentence, best):
    assert headline(ranked(**AHEAD), found) == (sentence.format("a ranks first for the estimated patient"), best)


@pytest.mark.parametrize(
    ("over", "a", "ending"),
    [
        ("source", device((0, 0, 5)), ", though 1 of the 3 nights still had 5 or more obstructive events/h."),
        ("repeat", device((0, 0, 5)), " cmH2O."),
        ("source", device(0, obstructed=15), ", though breathing was obstructed for 15 % of the time."),
        ("source", device(0, obstructed=14.9), " cmH2O."),
    ],
)
def test_what_speaks_against_the_best_device_is_said_with_it(over, a, ending):
    said = headline(ranked(over, a=a, b=device(20)))
    assert (said.sentence[-len(ending) :], said.best) == (ending, "a")


@pytest.mark.parametrize(("ahi", "pressure", "stated"), [(3, 8.5, True), (3, 8.6, False), (2.9, 8.5, False)])
def test_a_trade_off_is_one_point_of_treatment_against_half_a_cmh2o(ahi, pressure, stated):
    ranking = ranked(a=device(2), b=device(ahi, pressure))
    traded = "a treats better (2.0 against 3.0 events/h), and b uses 0.5 cmH2O less pressure"
    assert (trade_off(ranking), finding(ranking.pairs[0], ranking), headline(ranking)) == (
        (
            f"{traded}.",
            f"{traded}, so they share a rank.",
            ("a treats better and b uses 0.5 cmH2O less pressure, so they share the first rank.", None),
        )
        if stated
        else (None, "Cannot be told apart.", ("a and b cannot be told apart.", None))
    )


def test_a_device_that_wins_on_pressure_is_best_on_balance_unless_it_undertreats():
    fair, poor = (ranked(a=device(1, 12), b=device(ahi, 6)) for ahi in (3, 5))
    assert headline(fair) == (
        "b did best on balance: a treats better (1.0 against 3.0 events/h), but uses 6.0 cmH2O more pressure.",
        "b",
    )
    assert finding(fair.pairs[0], fair).endswith("b uses 6.0 cmH2O less pressure. On balance b ranks ahead.")
    assert headline(poor) == (
        "a treats better (1.0 against 5.0 events/h), and b ranks first only because it uses 6.0 cmH2O less pressure.",
        None,
    )


@pytest.mark.parametrize(
    ("b", "reason"),
    [
        (device(10, 10, arousals=4), "it treats better (8.0 against 10.0 events/h)"),
        (device(9, 9, arousals=6), "it treats better (2.0 against 6.0 arousals/h)"),
        (device(9, 10, arousals=2), "it treats better (8.0 against 9.0 events/h)"),
        (device(9, 11, arousals=2), "it uses 2.0 cmH2O less pressure"),
    ],
)
def test_the_reason_for_a_rank_is_the_figure_that_gives_most_points(b, reason):
    assert only_finding(a=device(8, arousals=2), b=b) == f"a ranks ahead: {reason}."


@pytest.mark.parametrize(
    ("devices", "sentence"),
    [
        (TIED | {"c": device(4)}, "a and b share the first rank, and cannot be told apart."),
        (TIED | {"c": device(1)}, "a, b and c cannot be told apart."),
        (TIED | {"c": device(1), "d": device(1)}, "a and 3 other devices cannot be told apart."),
        (
            TIED | {"c": device(2, 8)},
            "a treats better and c uses 1.0 cmH2O less pressure, so they share the first rank with 1 other.",
        ),
    ],
)
def test_no_device_is_best_where_several_share_the_first_rank(devices, sentence):
    assert headline(ranked(**devices)) == (sentence, None)


def test_the_verdict_says_what_its_intervals_cover():
    assert "no intervals" in evidence(ranked(**AHEAD))
    assert evidence(ranked(a=device(3), b=device((2, 6)))) == "Intervals are over 2 nights."
    assert "not other patients" in evidence(ranked("repeat", a=device((1, 2, 3)), b=device((4, 6, 8))))


@pytest.mark.parametrize(
    ("sweep", "swept", "words"),
    [
        ([AHEAD], "pcrit_cmh2o", "uncertain traits were not varied"),
        ([AHEAD], "closing_pressure_cmh2o", "Only one closing pressure was tried"),
        ([AHEAD, AHEAD], "pcrit_cmh2o", "holds across Pcrit values of 0 to 1 cmH2O."),
        ([AHEAD, TIED], "closing_pressure_cmh2o", "no two devices swap places, but some tie"),
        ([AHEAD, TIED, BEHIND], "pcrit_cmh2o", "a is ahead of b at 0 cmH2O, and behind it at 2 cmH2O."),
    ],
)
def test_a_ranking_holds_across_a_sweep_unless_two_devices_swap_places(sweep, swept, words):
    assert words in steadiness({at: ranked(**devices) for at, devices in enumerate(sweep)}, swept)
