"""Each clause of "Equivalence to a reference" in docs/comparing.md."""

import numpy as np
import pandas as pd
import pytest

from bench.comparison.equivalence import Equivalence, Gap, Likeness, _gap, study_equivalence
from polygraph.errors import InputError

AHI, PRESSURE = "residual_ahi", "pressure_mean_cmh2o"


def study(over="source", given=(), **differences):
    """The reference has 10 of each figure. The new device differs by these amounts, one for each of ``over``."""
    new = pd.DataFrame(differences, dtype=float) + 10
    sides = [figures.assign(device=name) for name, figures in (("old", new.fillna(0) * 0 + 10), ("new", new))]
    runs = pd.concat(sides).assign(source="night", repeat=0, draw=0, closing_pressure_cmh2o=np.nan)
    return study_equivalence(runs.assign(**{over: runs.index}).reset_index(drop=True), "old", dict(given))


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("differences", "finding"),
    [
        pytest.param([0], "equivalent", id="one pair of runs, identical"),
        pytest.param([0.01], "undecided", id="one pair of runs, nearly identical"),
        pytest.param([4], "undecided", id="one pair of runs, at twice the margin"),
        pytest.param([4.1], "different", id="one pair of runs, beyond twice the margin"),
        pytest.param([1, 1.1], "equivalent", id="the interval lies inside"),
        pytest.param([2, 2], "equivalent", id="the interval lies on the margin"),
        pytest.param([1.9, 1, 1.9], "undecided", id="every night lies inside, and the interval does not"),
        pytest.param([3, -3, *[0] * 8], "equivalent", id="four nights in five lie inside"),
        pytest.param([3, -3, *[0] * 7], "undecided", id="fewer nights lie inside"),
        pytest.param([1, *[6] * 9], "different", id="the interval lies beyond"),
        pytest.param([2.1, 15], "different", id="every night lies beyond"),
        pytest.param([2, 15], "undecided", id="one night lies on the margin"),
        pytest.param([-3, 15], "undecided", id="the nights lie beyond on both sides"),
        pytest.param([], "undecided", id="no night has the figure"),
    ],
)
def test_the_finding_for_a_figure_with_a_margin_of_2(differences, side, finding):
    assert _gap(side * np.array(differences, float), 2).finding == finding


def test_the_interval_is_students_at_90_per_cent():
    assert _gap(np.array([1.0, 3.0]), 2)[:3] == pytest.approx((2, 2 - 6.314, 2 + 6.314), abs=1e-3)


def test_five_figures_have_a_margin_and_others_count_once_they_are_given_one():
    manual = {AHI: 2, "obstructed_pct": 5, "arousal_index": 3, PRESSURE: 1, "pressure_p95_cmh2o": 1.5}
    differences = {figure: [0] for figure in manual} | {"odi": [9]}
    plain, given = study(**differences), study(given={"odi": 4, AHI: 1}, **differences)
    assert (plain.margins, plain.headline) == (manual, "new is equivalent to old, within the margins.")
    assert (given.margins, given.devices["new"].finding) == (manual | {"odi": 4, AHI: 1}, "different")


def test_a_margin_for_a_figure_that_no_run_has_is_refused():
    runs = pd.DataFrame({"device": ["old"], AHI: 1.0, "odi": np.nan})
    with pytest.raises(InputError, match="--margin odi"):
        study_equivalence(runs, "old", {"odi": 1})


def test_one_different_figure_outweighs_an_undecided_one_and_that_an_equivalent_one():
    assert study(residual_ahi=[3.9], pressure_mean_cmh2o=[-2.5]).headline == (
        "new is different from old: its mean pressure is 2.5 cmH2O lower, and the margin is 1."
    )
    assert study(residual_ahi=[0.5], pressure_mean_cmh2o=[0]).headline == (
        "new is undecided against old: its residual AHI is 0.5 events/h higher, and 1 run cannot show on which side "
        "of the margin of 2 it lies."
    )


def test_the_sentence_names_the_figure_that_lies_most_margins_away():
    gaps = {AHI: Gap(5, 5, 5, "different"), PRESSURE: Gap(-3, -3, -3, "different")}
    found = Equivalence("old", {AHI: 2, PRESSURE: 1}, {"new": Likeness("different", gaps, [], "night", 2)})
    assert "its mean pressure is 3.0 cmH2O lower" in found.headline


def test_a_figure_that_one_device_lacks_leaves_the_finding_undecided():
    found = study(residual_ahi=[0], arousal_index=[np.nan])
    assert found.headline == "new is undecided against old: one of them has no arousal index."
    assert found.devices["new"].furthest == []


@pytest.mark.parametrize(("over", "unit"), [("source", "night"), ("draw", "plausible patient"), ("repeat", "seed")])
def test_the_interval_is_over_nights_or_else_draws_or_else_seeds(over, unit):
    found = study(over, residual_ahi=[5, 7])
    stored = found.as_json()["new"]
    assert (stored["paired_over"], stored["paired_count"]) == (unit, 2)
    assert (stored["figures"][AHI]["mean"], stored["figures"][AHI]["margin"]) == (6, 2)
    assert ("averaged over the plausible patients" in found.headline) == (over == "draw")
    assert [apart["draw"] for apart in stored["furthest_apart"]] == {"source": [0, 0], "draw": [1, 0], "repeat": [0]}[
        over
    ]


def test_the_five_nights_on_which_they_differ_by_the_most_margins_are_shown():
    found = study(residual_ahi=[1, -8, 0, 3, 2, 0.5], pressure_mean_cmh2o=[0, 0, 5, 2, 0, 0]).devices["new"]
    assert [(each.source, each.figure, each.device, each.reference, each.margins) for each in found.furthest] == [
        (2, PRESSURE, 15, 10, 5),
        (1, AHI, 2, 10, 4),
        (3, PRESSURE, 12, 10, 2),
        (4, AHI, 12, 10, 1),
        (0, AHI, 11, 10, 0.5),
    ]


def test_each_device_is_paired_with_the_reference_on_the_nights_that_both_have():
    rows = [("old", 0, 2), ("old", 1, 30), ("same", 0, 2), ("worse", 0, 9), ("worst", 1, 50), ("apart", 2, 2)]
    runs = pd.DataFrame(rows, columns=["device", "source", AHI]).assign(repeat=0, draw=0)
    found = study_equivalence(runs, "old", {})
    assert found.headline == "Against old, same is equivalent, 2 devices are different and apart is undecided."
    assert [each.count for each in found.devices.values()] == [1, 1, 1, 0]
    assert found.sentence("apart") == "apart is undecided against old: they have no run in common."
    assert list(study_equivalence(runs[:1], "old", {}).devices) == ["old"]
