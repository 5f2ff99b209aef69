import pytest

from bench.comparison.draws import TRAITS, Draw, first_draws, likely_ranges
from bench.comparison.summary import as_json, summarise
from polygraph.patient.settings import PatientSettings
from polygraph.schedule import Trait
from tests.bench.comparison.made_up import ESTIMATED, compared, constant, entries_of, figures

RESISTANCE = "upstream_resistance_cmh2o_per_lps"


def failing_with(trait, end, way=0.6):
    """Three points ahead of `constant(1, 10)`, until a trait has gone some of the way to one end of its range."""
    middle, edge = ESTIMATED[trait].value, getattr(ESTIMATED[trait], end)
    return lambda night, traits: figures(max(1 + 3 * (traits[trait] - middle) / (edge - middle) / way, 0), 7)


def test_four_draws_take_each_trait_from_each_quarter_of_its_range_and_more_draws_keep_them():
    draws = first_draws(4)
    for trait in TRAITS:
        assert sorted(int(4 * dict(draw.positions)[trait]) for draw in draws) == [0, 1, 2, 3]
    assert first_draws(11)[:4] == draws
    assert [draw.number for draw in first_draws(11)] == list(range(1, 12))


def test_a_given_trait_is_not_drawn_and_a_range_is_cut_to_what_can_be_set():
    wide = ESTIMATED | {
        "loop_gain": Trait(0.2, 0.0, 9.0, "fitted", ""),
        "ventilation_lpm": Trait(6, 5, 9, "assumed", ""),
    }
    assert "delay_s" not in likely_ranges(wide)
    low, high = (Draw(1, tuple((trait, end) for trait in TRAITS)).values(wide) for end in (0.0, 1.0))
    assert (low[RESISTANCE], high[RESISTANCE], low["loop_gain"], high["loop_gain"]) == (14, 24, 0.05, 3)
    assert PatientSettings(**low).delay_s is None


def test_a_verdict_without_draws_says_that_the_traits_were_not_varied():
    assert "--draws 4" in compared({"a": constant(1, 8), "b": constant(4, 9)}).verdict[2]


def test_a_device_that_leads_in_every_draw_is_called_best():
    comparison = compared({"a": constant(1, 8), "b": constant(4, 9)}, draws=4)
    assert comparison.headline.best == "a"
    assert comparison.verdict[2] == "Of 4 plausible patients, a leads for 4. None of them takes the first rank from a."
    assert comparison.draws.suspects() == []


def test_a_device_that_loses_a_draw_by_a_hair_is_not_said_to_keep_the_lead():
    def slipping(night, traits):
        return figures(1 if traits[RESISTANCE] < 21.5 else 4.5, 7)

    comparison = compared({"a": slipping, "b": constant(1, 10), "c": constant(1, 10)}, draws=4)
    assert comparison.verdict[2] == (
        "Of 4 plausible patients, a leads for 3, b leads for 1 and c leads for 1 (a tie counts for each). "
        "Where a does not lead, it is less than a point behind."
    )


def test_a_pair_keeps_its_released_attributes():
    ranking = compared({"a": constant(1, 8), "b": constant(9, 9), "c": constant(1, 8)}).ranking
    apart, tied = ranking.pair("a", "b"), ranking.pair("a", "c")
    assert (apart.decided_on, apart.deciding.sign, apart.undertreats) == ("penalty", -1, -1)
    assert (tied.decided_on, tied.deciding.sign, tied.undertreats) == (None, 0, 0)


@pytest.mark.parametrize(
    ("trait", "end"), list(zip(likely_ranges(ESTIMATED), ["low", "high", "high", "low"], strict=True))
)
def test_the_unknown_that_the_choice_hangs_on_is_found_whichever_it_is(trait, end):
    comparison = compared({"gentle": failing_with(trait, end, 0.3), "firm": constant(1, 10)}, draws=4)
    hinge = as_json(comparison)["draws"]["hangs_on"]
    assert hinge == {"trait": trait, "end": end, "value": getattr(ESTIMATED[trait], end), "leader": "firm"}


@pytest.mark.parametrize(("way", "leads", "best"), [(0.5, 12, "gentle"), (0.375, 11, None)])
def test_a_device_is_called_best_only_if_it_leads_in_three_draws_of_four(way, leads, best):
    comparison = compared({"gentle": failing_with(RESISTANCE, "high", way), "firm": constant(1, 10)}, draws=16)
    assert (comparison.ranking.best, comparison.headline.best) == (["gentle"], best)
    assert comparison.draws.leads == {"gentle": leads, "firm": 16 - leads}
    assert "upstream resistance: with that alone at the high end of its likely range (24 " in comparison.verdict[2]
    assert not best or "leads for only 12 of 16" in comparison.verdict[0]
    assert best or comparison.verdict[0] == (
        "The choice hangs on the upstream resistance: gentle ranks first for the estimated patient, but leads for only "
        "11 of 16 plausible ones."
    )


def test_a_rival_that_leads_in_most_draws_is_named_in_the_headline():
    def lucky(night, traits):
        return figures(1 if traits["pcrit_cmh2o"] == 2 else 9, 7)

    assert "but firm leads for 4 of 4" in compared({"lucky": lucky, "firm": constant(1, 10)}, draws=4).verdict[0]


def test_no_trait_is_named_if_none_changes_the_lead_alone():
    def fragile(night, traits):
        return figures(1 + 9 * (traits["pcrit_cmh2o"] > 2 and traits[RESISTANCE] > 19), 7)

    comparison = compared({"gentle": fragile, "firm": constant(1, 10)}, draws=4)
    assert comparison.draws.hinge is None
    assert "It takes several unknowns together" in comparison.verdict[2]


def test_a_draw_that_one_device_lacks_counts_for_none():
    entries = entries_of({"a": constant(1, 8), "b": constant(4, 9)}, draws=[None, *first_draws(4)])
    assert list(summarise(entries[:-1], {}).draws.drawn) == [1, 2, 3]


def test_a_night_that_has_no_draws_still_counts_in_each_of_them():
    devices = {"a": lambda night, traits: figures(3 - 3 * night, 8), "b": lambda night, traits: figures(9 * night, 8)}
    entries = entries_of(devices, nights=2) + entries_of(devices, draws=first_draws(2))
    assert summarise(entries, {}).draws.leads == {"a": 2, "b": 0}


def test_clear_evidence_for_a_trait_has_it_checked_before_those_of_the_airway():
    def fragile(night, traits):
        return figures(9 + 30 * (traits["arousal_threshold"] - 1.5), 7)

    found = compared({"gentle": fragile, "firm": constant(8, 10)}, draws=4).draws
    assert found.suspects()[0].positions == (("arousal_threshold", 1.0),)
