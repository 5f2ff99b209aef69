"""Each clause of "Uncertain traits" in docs/comparing.md, on rankings that are written out by hand."""

import pandas as pd
import pytest

from bench.comparison.draws import Draw
from bench.comparison.robustness import DrawFindings, Drawn, study_draws
from tests.bench.comparison.rankings import device, ranked, runs_of

PCRIT, GAIN = "pcrit_cmh2o", "loop_gain"
# What device a leaves, beside the 4 events an hour of device b.
WINS, EDGES, TIES, SLIPS, LOSES = device(1), device(3.5), device(4), device(4.5), device(7)


def patient(a, **traits):
    return Drawn(traits, ranked(a=a, b=device(4)))


def findings(*drawn, checks=(), estimated=None):
    drawn = [each if isinstance(each, Drawn) else patient(each) for each in drawn]
    return DrawFindings(pd.DataFrame(), estimated or patient(WINS), dict(enumerate(drawn, 1)), dict(checks))


def check(trait, end, a):
    return Draw(0, ((trait, end),)), patient(a, **{trait: 4.0})


def test_the_lowest_penalty_leads_a_draw_and_the_very_same_leads_too():
    assert [patient(a).leaders for a in (WINS, EDGES, TIES, SLIPS)] == [["a"], ["a"], ["a", "b"], ["b"]]


def test_a_device_beyond_the_patient_model_leads_no_draw():
    assert patient(device(1, beyond=True)).leaders == ["b"]


def test_the_device_that_leads_most_often_is_listed_first():
    assert list(findings(WINS, LOSES, LOSES).leads.items()) == [("b", 2), ("a", 1)]


@pytest.mark.parametrize(("wins", "draws", "holds"), [(3, 4, True), (11, 15, False)])
def test_a_lead_holds_in_three_quarters_of_the_draws(wins, draws, holds):
    assert findings(*[WINS] * wins, *[SLIPS] * (draws - wins)).holds == holds


def test_the_rival_is_the_device_that_most_often_takes_the_first_rank():
    to_b, to_c = (Drawn({}, ranked(a=device(7), b=device(b), c=device(c))) for b, c in ((1, 4), (4, 1)))
    assert findings(to_b, to_c, to_c).rival == "c"
    assert (findings(WINS, SLIPS).rival, findings(WINS, SLIPS).suspects()) == (None, [])


@pytest.mark.parametrize(("position", "end"), [(0.0, "low"), (1.0, "high")])
def test_the_choice_hangs_on_the_first_trait_that_alone_gives_the_rival_the_first_rank(position, end):
    checks = [check("delay_s", 1.0, SLIPS), check(PCRIT, position, LOSES), check(GAIN, 1.0, LOSES)]
    found = findings(WINS, LOSES, checks=checks)
    assert found.as_json()["hangs_on"] == {"trait": PCRIT, "end": end, "value": 4, "leader": "b"}
    assert found.sentence.endswith(f"alone at the {end} end of its likely range (4 cmH2O), b is ahead of a.")


@pytest.mark.parametrize(
    ("drawn", "checks", "ending"),
    [
        ([WINS, WINS], [], "a leads for 2. None of them takes the first rank from a."),
        ([WINS, TIES], [], "a leads for 2 and b leads for 1 (a tie counts for each). None of them takes the first"),
        ([WINS, SLIPS], [], "a leads for 1 and b leads for 1. Where a does not lead, it is less than a point behind."),
        (
            [LOSES, LOSES],
            [check(PCRIT, 1.0, WINS)],
            "b leads for 2. It takes several unknowns together to change the lead: Pcrit did not do so alone.",
        ),
    ],
)
def test_the_verdict_counts_the_draws_that_each_device_leads(drawn, checks, ending):
    assert findings(*drawn, checks=checks).sentence.startswith(f"Of 2 plausible patients, {ending}")


def test_nothing_is_said_of_a_trait_until_it_has_been_checked():
    found = findings(LOSES)
    assert (found.sentence, found.as_json()["hangs_on"]) == ("Of 1 plausible patient, b leads for 1.", None)


def suspects(outcomes, **traits):
    """Each trait has a value for the estimated patient, whom a wins, and then one for each draw."""
    rows = [dict(zip(traits, values, strict=True)) for values in zip(*traits.values(), strict=True)]
    estimated, *drawn = (patient(a, **row) for a, row in zip([WINS, *outcomes], rows, strict=True))
    return findings(*drawn, estimated=estimated).suspects()


def test_three_traits_are_checked_each_at_the_end_that_favours_the_rival_and_the_closest_first():
    found = suspects(
        [LOSES, WINS, LOSES], fixed=(1, 1, 1, 1), loose=(0, 1, 1, 0), close=(0, 3, 1, 2), exact=(1, 0, 1, 0)
    )
    assert found == [Draw(0, ((trait, end),)) for trait, end in (("exact", 0), ("close", 1), ("fixed", 0))]


@pytest.mark.parametrize(("draws", "first"), [(3, "airway"), (7, "other")])
def test_the_airway_is_suspected_first_until_enough_draws_point_elsewhere(draws, first):
    outcomes, twice = [LOSES, WINS, LOSES, WINS, LOSES, WINS, LOSES][:draws], (draws + 1) // 4
    found = suspects(outcomes, airway=(0, 1, 1, 0) * twice, other=(0, 1, 0, 0) * twice)
    assert found[0].positions[0][0] == first


def test_a_draw_that_puts_a_device_beyond_the_model_counts_against_it_whatever_its_figures():
    assert suspects([device(1, beyond=True)], trait=(0, 1)) == [Draw(0, (("trait", 1),))]
    wild_rival = Drawn({"trait": 1}, ranked(a=device(20), b=device(4, beyond=True)))
    found = findings(patient(LOSES, trait=0), wild_rival, estimated=patient(WINS, trait=0))
    assert found.suspects() == [Draw(0, (("trait", 0),))]


def study(rows, nights=1):
    """Rows are (draw, night, device, residual AHI). For the estimated patients, a, b and c leave 1, 4 and 7."""
    devices = {"a": device((1,) * nights), "b": device(4), "c": device(7)}
    draws = [Draw(number, ((PCRIT, 1.0),)) for number, *_ in rows]
    runs = pd.DataFrame(rows, columns=["draw", "source", "device", "residual_ahi"])
    runs = runs.assign(repeat=0, pressure_mean_cmh2o=9, pcrit_cmh2o=runs["draw"] + 2)
    return study_draws(runs_of(**devices), ranked(**devices), runs, draws, pd.DataFrame({PCRIT: [1, 2], "other": 0}))


def test_a_draw_counts_only_if_every_ranked_device_met_it_and_a_check_if_two_did():
    whole = [(1, 0, "a", 9), (1, 0, "b", 1), (1, 0, "c", 5), (1, 0, "unranked", 0)]
    other_night = [(1, 7, name, ahi) for name, ahi in zip("abc", (0, 50, 0), strict=True)]
    failed = [(2, 0, "a", 1), (2, 0, "b", 4), (2, 0, "c", None)]
    found = study([*whole, *other_night, *failed, (0, 0, "a", 9), (0, 0, "b", 1)])
    assert (list(found.drawn), found.leads, found.hinge.leader) == ([1], {"b": 1, "a": 0, "c": 0}, "b")
    assert (found.estimated.traits, found.drawn[1].traits) == ({PCRIT: 1.5}, {PCRIT: 3})
    assert set(found.runs["draw"]) == {1, 2}
    assert study(failed) is None


def test_a_night_without_draws_counts_in_each_draw_as_it_does_in_the_ranking():
    found = study([(1, 0, "a", 3), (1, 0, "b", 2), (1, 0, "c", 1), (0, 0, "a", 9), (0, 0, "b", 2)], nights=2)
    (checked,) = found.checks.values()
    for ranking, events in ((found.drawn[1].ranking, {"a": 2, "b": 3, "c": 4}), (checked.ranking, {"a": 5, "b": 3})):
        assert {name: row["residual_ahi"] for name, row in ranking.rows.items()} == events
