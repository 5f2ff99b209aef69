"""The effective pressure, as docs/patient.md defines it."""

import pytest

from bench.comparison.titration import is_effective, lowest_passing


@pytest.mark.parametrize(("ahi", "obstructed_pct", "effective"), [(4.9, 2, True), (5, 0, False), (0, 2.1, False)])
def test_a_pressure_is_effective_under_5_events_an_hour_with_at_most_2_per_cent_obstructed(
    ahi, obstructed_pct, effective
):
    figures = {"residual_ahi": 30, "residual_obstructive_ahi": ahi, "obstructed_pct": obstructed_pct}
    assert is_effective(figures) == effective


@pytest.mark.parametrize(("needed", "found"), [(-1, 0), (0, 0), (7, 7), (8, 8), (9, 9), (20, 20), (21, None)])
def test_the_lowest_effective_pressure_from_0_to_20_is_found_from_any_guess(needed, found):
    assert {lowest_passing(lambda pressure: pressure >= needed, guess) for guess in range(21)} == {found}
