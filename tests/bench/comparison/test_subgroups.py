import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bench.comparison.cohort.estimates import mean_of, median_of, percent_of
from tests.bench.comparison.cohorts import cohort_of, gentle, steady


def test_a_device_that_suits_one_kind_is_named_for_that_kind_alone():
    comparison = cohort_of(60, {"steady": steady, "gentle": gentle})
    assert comparison.ranking.best == ["steady"]
    assert comparison.verdict[1:] == [
        "Intervals are over 60 patients.",
        "The choice depends on the patient: gentle suits patients with Pcrit under 0.25 cmH2O.",
    ]
    higher = {
        (subgroup.name, device, figure)
        for subgroup in comparison.cohort.kinds
        for device, cells in subgroup.cells.items()
        for figure, cell in cells.items()
        if cell.higher and subgroup.trait != "ahi"
    }
    assert higher == {("Pcrit from 0.25 cmH2O", "gentle", "residual_ahi")}


def test_devices_that_differ_only_by_chance_suit_no_kind_although_single_tests_would_say_so():
    def noisy(traits, rng):
        return rng.exponential(4), rng.normal(9, 2)

    comparison = cohort_of(40, dict.fromkeys("abcd", noisy))
    found = comparison.cohort
    runs = found.runs.drop(columns="pcrit_cmh2o").merge(found.patients, on="source")
    single_tests = [
        stats.ttest_ind(*(side for _, side in own[figure].groupby(own[subgroup.trait] < subgroup.cut))).pvalue
        for subgroup in found.kinds[::2]
        for _, own in runs.groupby("device")
        for figure in ("residual_ahi", "pressure_mean_cmh2o")
    ]
    assert min(single_tests) < 0.05
    assert not any(
        cell.higher for subgroup in found.kinds for cells in subgroup.cells.values() for cell in cells.values()
    )
    assert "no subgroup is significantly better served" in comparison.verdict[2]


def test_too_few_patients_are_not_split():
    comparison = cohort_of(6, {"steady": steady, "gentle": gentle})
    assert comparison.cohort.kinds == []
    assert "once a trait has 5 patients on each side" in comparison.verdict[2]


@pytest.mark.parametrize("count", [6, 7, 40, 301])
def test_the_intervals_are_those_of_scipy(count):
    values = pd.Series(10 + np.random.default_rng(count).exponential(3, count))
    assert median_of(values)[1:] == pytest.approx(tuple(stats.quantile_test(values).confidence_interval()))
    assert mean_of(values)[1:] == pytest.approx(tuple(stats.ttest_1samp(values, 0).confidence_interval()))
    wilson = stats.binomtest(int((values > 12).sum()), count).proportion_ci(method="wilson")
    assert percent_of(values > 12)[1:] == pytest.approx(100 * np.array(wilson))


def test_five_patients_give_a_median_with_no_interval():
    value, low, high = median_of(pd.Series([1, 2, 3, 4, 9, np.nan]))
    assert value == 3 and np.isnan([low, high]).all()
