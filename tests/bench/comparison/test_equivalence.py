import pytest
from scipy import stats

from bench.comparison.summary import as_json, summarise
from polygraph.errors import InputError
from tests.bench.comparison.made_up import compared, constant, entries_of, figures, nightly


def against(differences, **margins):
    """Compare a device whose residual AHI differs from the reference's by this much on each night."""
    devices = {"old": constant(20, 9), "new": nightly([20 + gap for gap in differences], 9)}
    return compared(devices, len(differences), against="old", margins=margins)


@pytest.mark.parametrize(
    ("differences", "finding"),
    [
        ([0], "equivalent"),
        ([0.5], "undecided"),
        ([3.9], "undecided"),
        ([4.1], "different"),
        ([-4.1], "different"),
        ([0.5, -0.5, 1, 0], "equivalent"),
        ([1.9, 1.0, 1.9], "undecided"),
        ([-1.9, -1.0, -1.9], "undecided"),
        ([0, 9], "undecided"),
        ([2.5, 15], "different"),
        ([-2.5, -15], "different"),
        ([1, *[6] * 9], "different"),
        ([5, -5] * 30, "undecided"),
        ([-3, 1, 1, 1] * 5, "undecided"),
        ([3, -3, *[0] * 8], "equivalent"),
    ],
)
def test_the_finding_follows_the_interval_and_the_nights(differences, finding):
    comparison = against(differences)
    assert {name: found["finding"] for name, found in as_json(comparison)["against"].items()} == {"new": finding}
    assert comparison.verdict[0].startswith(f"new is {finding} ")


def test_the_interval_is_that_of_two_one_sided_tests():
    differences = [0.4, -0.2, 1.1, 0.7]
    gap = against(differences).against.devices["new"].gaps["residual_ahi"]
    assert stats.ttest_1samp(differences, gap.high, alternative="less").pvalue == pytest.approx(0.05)


def test_margins_can_be_set_and_are_stated():
    comparison = against([1, 1.1, 0.9], residual_ahi=0.5)
    assert comparison.verdict[0] == (
        "new is different from old: its residual AHI is 1.0 events/h higher, and the margin is 0.5."
    )
    stated = {key: gap["margin"] for key, gap in as_json(comparison)["against"]["new"]["figures"].items()}
    assert stated == {"residual_ahi": 0.5, "obstructed_pct": 5, "pressure_mean_cmh2o": 1, "pressure_p95_cmh2o": 1.5}
    with pytest.raises(InputError, match="--margin odi: none of these runs"):
        against([1], odi=3)


def test_the_nights_on_which_they_part_most_come_first():
    furthest = against([1, -7, 0, 3]).against.devices["new"].furthest
    assert [(apart.source, apart.device, apart.margins) for apart in furthest] == [
        ("night 1", 13, 3.5),
        ("night 3", 23, 1.5),
        ("night 0", 21, 0.5),
    ]


def test_one_night_is_judged_over_its_draws():
    devices = {"old": constant(2, 9), "new": lambda night, traits: figures(2, 9 + (traits["pcrit_cmh2o"] - 2) / 10)}
    found = compared(devices, draws=4, against="old").against.devices["new"]
    assert (found.finding, found.unit, found.count) == ("equivalent", "plausible patient", 5)
    assert (found.furthest[0].figure, found.furthest[0].draw > 0) == ("pressure_mean_cmh2o", True)


def test_many_devices_get_one_sentence():
    devices = {"old": constant(2, 9), "a": constant(2, 9), "b": constant(2, 14), "c": constant(9, 9)}
    sentence = compared(devices, against="old").verdict[0]
    assert sentence == "Against old, a is equivalent and 2 devices are different."


def test_nothing_is_equivalent_to_a_reference_that_failed():
    comparison = summarise(entries_of({"new": constant(2, 9)}), {"against": "old"})
    assert comparison.verdict[0] == "new is undecided against old: they have no run in common."
