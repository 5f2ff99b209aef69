"""Which hypopneas a desaturation or an arousal confirms. Times are in seconds."""

import numpy as np
import pandas as pd
import pytest

from polygraph.recording import Channel
from polygraph.scoring.analysis.oximetry import find_desaturations, valid_spo2
from polygraph.scoring.confirmation import Consequences, confirm, confirm_further_hypopneas
from polygraph.scoring.settings import ScoreSettings


def table(*spans):
    return pd.DataFrame(list(spans), columns=["onset_s", "duration_s"], dtype=float)


def spo2(*points, seconds=400):
    return np.interp(np.arange(20 * seconds) / 20, *np.transpose(points))


def confirmed(events, nadirs=(), arousals=(), deficit=None):
    """``events`` are pairs of start and end."""
    events, given = 20 * np.array(events), Consequences(*(20 * np.array(each, int) for each in (nadirs, arousals)))
    return confirm(events, np.array(deficit or [1.0] * len(events)), given, ScoreSettings())[0].tolist()


@pytest.mark.parametrize(("nadir_s", "expected"), [(144, False), (146, True), (199, True), (201, False)])
def test_a_nadir_lies_from_15_s_before_the_end_to_40_s_after(nadir_s, expected):
    assert confirmed([(100, 160)], nadirs=[nadir_s]) == [expected]


def test_a_nadir_within_15_s_of_the_start_is_too_soon_to_be_the_event_s():
    assert [confirmed([(100, 112)], nadirs=[nadir_s]) for nadir_s in (114, 116)] == [[False], [True]]


def test_a_desaturation_goes_to_the_event_that_lost_most_and_has_none():
    events = [(100, 115), (120, 135)]
    assert confirmed(events, nadirs=[150], deficit=[2, 1]) == [True, False]
    assert confirmed(events, nadirs=[150], deficit=[1, 2]) == [False, True]
    assert confirmed(events, nadirs=[140, 150], deficit=[1, 2]) == [True, True]


@pytest.mark.parametrize(("onset_s", "expected"), [(119, False), (120, True), (135, True), (136, False)])
def test_an_arousal_begins_from_10_s_before_the_end_to_5_s_after(onset_s, expected):
    assert confirmed([(100, 130)], arousals=[onset_s]) == [expected]


def test_an_arousal_goes_to_the_event_that_ends_nearest():
    assert [confirmed([(100, 115), (116, 127)], arousals=[at]) for at in (118, 122)] == [[True, False], [False, True]]


@pytest.mark.parametrize(("desaturation_pct", "expected"), [(3, [True, True]), (4, [False, True])])
def test_arousals_confirm_under_the_3_per_cent_rule_only(desaturation_pct, expected):
    falling, settings = spo2((215, 96), (235, 91), (250, 96)), ScoreSettings(desaturation_pct=desaturation_pct)
    found = confirm_further_hypopneas(table((100, 20), (200, 20)), table(), falling, table((120, 5)), settings)
    assert found.tolist() == expected


def test_what_a_scored_event_accounts_for_confirms_no_further_one():
    rest = (spo2((115, 96), (150, 91), (165, 96)), table((128, 5)), ScoreSettings())
    assert confirm_further_hypopneas(table((115, 20)), table(), *rest).tolist() == [True]
    assert confirm_further_hypopneas(table((115, 20)), table((100, 27)), *rest).tolist() == [False]


def test_a_desaturation_runs_from_the_last_high_value_to_the_first_lowest():
    falls = find_desaturations(spo2((100, 96), (110, 92), (120, 92), (130, 96)), 3)
    assert falls.to_numpy().tolist() == [[100, 10, 4]]


@pytest.mark.parametrize(("rise", "falls"), [(1, [7]), (2, [4, 5])])
def test_a_rise_of_one_point_does_not_end_a_desaturation_and_one_of_two_does(rise, falls):
    values = spo2((100, 96), (110, 92), (113, 92), (117, 92 + rise), (120, 92 + rise), (130, 89), (135, 89), (150, 96))
    assert find_desaturations(values, 3)["fall_pct"].tolist() == falls


def test_a_fall_goes_on_through_a_small_rise_to_a_nadir_that_is_only_a_little_lower():
    values = np.repeat([96, 93.5, 94, 93, 96], 20 * 10).astype(float)
    assert find_desaturations(values, 3)["fall_pct"].tolist() == [3]


def test_only_the_last_two_minutes_of_a_slow_fall_count():
    assert [len(find_desaturations(spo2((10, 96), (end_s, 92)), 3)) for end_s in (150, 210)] == [1, 0]


@pytest.mark.parametrize(("lost_s", "count"), [(10, 1), (11, 0)])
def test_a_fall_is_told_across_a_dropout_of_up_to_10_s(lost_s, count):
    values = spo2((100, 96), (109, 92), (150, 92), (160, 96))
    values[2000 : 20 * (100 + lost_s)] = np.nan
    assert len(find_desaturations(values, 3)) == count


def test_error_codes_jumps_and_the_scraps_between_them_are_invalid():
    stored = np.repeat([96, 127, 96, 0, 96, 39, 45, 45, 53, 62], [20, 5, 3, 5, 20, 10, 10, 10, 10, 10])
    valid = np.isfinite(valid_spo2(Channel.from_array("SpO2", stored, 1), 20 * len(stored))[10::20])
    assert valid[[10, 22, 26, 30, 40, 58, 68, 83, 93, 98]].tolist() == [1, 0, 0, 0, 1, 0, 1, 1, 0, 1]
