"""Step 5 of docs/scoring.md, one clause at a time and on both sides of each threshold."""

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from polygraph.scoring.analysis.spans import to_samples
from polygraph.scoring.confirmation import Consequences, confirm
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.step5_hypopneas import classify_hypopneas, find_hypopneas, find_hypopneas_without_spo2
from tests.polygraph.scoring.levels import (
    NORMAL,
    amid,
    belt_of,
    excursion_of,
    in_seconds,
    signals_of,
    spans,
    steps,
    swinging,
    table,
)

SETTINGS = ScoreSettings()
HALVED = amid((20, 0.5))
FOUND = [(120, 140)]


def breaths_at(onsets_s, limitation=0.0, snoring=False):
    columns = {"onset_s": np.array(onsets_s, float), "ti_s": 1.0, "flow_limitation": limitation, "snoring": snoring}
    return pd.DataFrame(columns)


NO_BREATHS = breaths_at([])


def hypopneas(
    size, nadirs=(160,), arousals=(), apneas=(), known=(), breaths=NO_BREATHS, settings=SETTINGS, signals=None, **how
):
    after = Consequences(to_samples(nadirs), to_samples(arousals))
    excursion, signals = excursion_of(3 * size, **how), signals or signals_of(size)
    return in_seconds(find_hypopneas(signals, excursion, spans(*apneas), breaths, after, settings, spans(*known)))


def without_spo2(size, breaths=NO_BREATHS, apneas=()):
    excursion = excursion_of(3 * size)
    return in_seconds(find_hypopneas_without_spo2(signals_of(size), excursion, spans(*apneas), breaths, SETTINGS))


@pytest.mark.parametrize(
    ("sensor", "size", "expected"),
    [("flow", 0.69, FOUND), ("flow", 0.71, []), ("nasal_pressure", 0.74, FOUND), ("nasal_pressure", 0.76, [])],
)
def test_the_flow_is_down_30_per_cent_or_a_quarter_on_nasal_pressure(sensor, size, expected):
    assert hypopneas(amid((20, size)), signals=signals_of(HALVED, flow_sensor=sensor)) == expected


@pytest.mark.parametrize(("seconds", "expected"), [(9.95, []), (10, FOUND)])
def test_the_drop_lasts_10_s(seconds, expected):
    assert hypopneas(amid((seconds, 0.5), (20 - seconds, 0.8))) == expected


@pytest.mark.parametrize(("seconds", "count"), [(11.45, 0), (11.5, 1)])
def test_the_10_s_count_from_the_end_of_the_last_normal_expiration(seconds, count):
    assert len(hypopneas(amid((seconds, 0.5)))) == count


@pytest.mark.parametrize(("seconds", "count"), [(25, 1), (25.05, 0)])
def test_a_hypopnea_is_no_longer_than_the_longest_event(seconds, count):
    assert len(hypopneas(amid((seconds, 0.5)), settings=ScoreSettings(max_event_s=25))) == count


@pytest.mark.parametrize(("size", "expected"), [(0.84, FOUND), (0.86, [(124, 136)])])
def test_a_hypopnea_takes_in_the_breaths_beside_it_that_are_under_85_per_cent(size, expected):
    assert hypopneas(amid((4, size), (12, 0.5), (4, size))) == expected


@pytest.mark.parametrize(("trough_s", "start_s"), [(121.4, 121.4), (121.6, 120)])
def test_it_starts_no_sooner_than_the_last_normal_breaths_trough(trough_s, start_s):
    assert hypopneas(HALVED, signal=steps((trough_s, 0), (0.05, -1), (259.95 - trough_s, 0))) == [(start_s, 140)]


@pytest.mark.parametrize(("onset_s", "end_s"), [(137.1, 137.1), (136.9, 140), (140, 140), (140.1, 138)])
def test_it_ends_where_the_first_normal_breath_starts(onset_s, end_s):
    earlier = 138 if onset_s >= 140 else 133
    assert hypopneas(HALVED, breaths=breaths_at([earlier, onset_s])) == [(120, end_s)]


@pytest.mark.parametrize(
    ("nadirs", "arousals", "expected"), [([160], [], FOUND), ([], [140], FOUND), ([], [], []), ([200], [160], [])]
)
def test_it_needs_a_desaturation_or_an_arousal(nadirs, arousals, expected):
    assert hypopneas(HALVED, nadirs, arousals) == expected


@pytest.mark.parametrize(("first", "second", "expected"), [(0.4, 0.6, (120, 132)), (0.6, 0.4, (140, 152))])
def test_a_desaturation_confirms_only_the_reduction_that_lost_more_air(first, second, expected):
    assert hypopneas(amid((12, first), (8, 1), (12, second))) == [expected]


def test_a_short_deep_reduction_can_lose_more_air_than_a_long_shallow_one():
    assert hypopneas(amid((24, 0.65), (6, 1), (12, 0.2)), [175]) == [(150, 162)]


def test_a_hypopnea_with_two_desaturations_counts_once():
    assert hypopneas(HALVED, [150, 170]) == FOUND


@pytest.mark.parametrize("other", ["apneas", "known"])
def test_a_desaturation_that_another_event_explains_confirms_no_hypopnea(other):
    size, before = amid((12, 0), (8, 1), (12, 0.5)), [(120, 132)]
    kept = before if other == "known" else []
    assert hypopneas(size, [160], **{other: before}) == kept
    assert hypopneas(size, [150, 180], **{other: before}) == [*kept, (140, 152)]


def test_hypopneas_come_in_order():
    assert hypopneas(HALVED, known=[(20, 40), (200, 220)]) == [(20, 40), (120, 140), (200, 220)]


def test_a_reduction_that_holds_an_apnea_is_no_hypopnea():
    size, apnea = amid((12, 0.5), (12, 0), (12, 0.5)), [(132, 144)]
    assert hypopneas(size, [160, 170], apneas=apnea) == without_spo2(size, apneas=apnea) == []


def test_a_hypopnea_does_not_grow_into_an_apnea_beside_it():
    assert hypopneas(amid((12, 0.5), (4, 0.8), (12, 0)), [150, 180], apneas=[(136, 148)]) == [(120, 136)]


@pytest.mark.parametrize(("after", "count"), [(0.5, 0), (0.6, 0), (0.68, 1)])
def test_a_drop_without_a_recovery_is_a_sensor_that_slipped(after, count):
    assert len(hypopneas(steps(NORMAL, (20, 0.5), (200, after)))) == count


@pytest.mark.parametrize(("seconds", "count"), [(42, 1), (50, 0)])
def test_the_recovery_comes_within_15_s_of_the_baseline_giving_way(seconds, count):
    assert len(hypopneas(steps(NORMAL, (seconds, 0.5), (2, 1), (200, 0.5)))) == count


@pytest.mark.parametrize(
    ("unusable", "expected"),
    [((110, 120), []), ((140, 150), []), ((133, 134), []), ((110, 119.95), FOUND), ((140.05, 150), FOUND)],
)
def test_a_reduction_that_meets_unusable_time_is_not_scored(unusable, expected):
    assert hypopneas(HALVED, unusable=[unusable]) == expected


def test_a_hypopnea_needs_a_breath_before_it_and_after_it():
    assert hypopneas(steps((12, 0.3), NORMAL, NORMAL, (6, 0.1), (6, 0.5)), [30, 280]) == []
    assert hypopneas(steps((0.05, 1), (11.95, 0.3), NORMAL), [30]) == [(0.05, 12)]


@pytest.mark.parametrize(("size", "expected"), [(0.89, FOUND), (0.91, [])])
def test_the_second_sensor_is_down_10_per_cent(size, expected):
    assert hypopneas(HALVED, signals=signals_of(HALVED, thermistor=swinging(amid((20, size))))) == expected


@pytest.mark.parametrize(("size", "expected"), [(0.69, FOUND), (0.71, [])])
def test_the_baseline_is_the_last_minutes_breathing(size, expected):
    assert hypopneas(steps((100, 0.6), (60, 1), (20, size), (120, 0.9)), [200]) == [(160, 180)] * len(expected)


@pytest.mark.parametrize(("size", "expected"), [(0.55, FOUND), (0.57, [])])
def test_normal_breaths_are_taken_to_be_four_fifths_of_those_that_end_an_event(size, expected):
    assert hypopneas(steps((120, 0.7), (20, size), NORMAL)) == expected


def test_the_baseline_holds_through_a_long_hypopnea_from_which_breathing_recovers():
    assert hypopneas(amid((50, 0.65)), [180]) == [(120, 170)]
    assert hypopneas(steps((240, 0.65), NORMAL, (50, 0.65), NORMAL, (240, 0.65)), [420]) == [(360, 410)]


@pytest.mark.parametrize(("size", "count"), [(0.69, 1), (0.71, 0)])
def test_where_hypopneas_fill_most_of_the_time_the_baseline_is_the_largest_breaths(size, count):
    unstable = steps(*[(10, 1), (30, size)] * 9)
    assert hypopneas(unstable, [210]) == [(170, 200)] * count
    assert hypopneas(unstable, [210, 211], apneas=[(175, 190)]) == []


def test_a_few_large_breaths_on_one_side_are_no_baseline():
    assert hypopneas(steps(NORMAL, (10, 2), (20, 1), (2, 2), NORMAL)) == []


def test_nor_are_large_breaths_that_lie_over_a_minute_away():
    gasps = [(14, 2), (50, 1), (14, 2)]
    assert hypopneas(amid(*gasps, (150, 1), *gasps), [360]) == []


@pytest.mark.parametrize(("size", "expected"), [(0.59, FOUND), (0.61, [])])
def test_without_spo2_the_flow_is_down_40_per_cent(size, expected):
    assert without_spo2(amid((20, size))) == expected


@pytest.mark.parametrize(("seconds", "expected"), [(9.95, []), (10, FOUND)])
def test_without_spo2_the_40_per_cent_last_10_s(seconds, expected):
    assert without_spo2(amid((seconds, 0.5), (20 - seconds, 0.65))) == expected


@pytest.mark.parametrize("sign", [{"limitation": 1.0}, {"snoring": True}, {}])
def test_without_spo2_30_per_cent_is_enough_with_flow_limitation_or_snoring(sign):
    breaths = breaths_at([124, 128], **sign)
    assert [without_spo2(amid((20, size)), breaths) for size in (0.69, 0.71)] == [FOUND if sign else [], []]


def test_without_spo2_the_drop_holds_against_the_breathing_on_both_sides():
    size = steps(NORMAL, (20, 0.5), (120, 0.8))
    assert without_spo2(size) == without_spo2(size[::-1]) == []


def typed(limitation=0.0, snoring=False, belts=(), hears_snoring=True):
    """The hypopnea has ten breaths. The one before it and the one after it are flat and snored."""
    inside = [np.broadcast_to(sign, 10) for sign in (limitation, snoring)]
    breaths = breaths_at([119.4, *range(120, 140, 2), 139.6], *(np.r_[True, sign, True] for sign in inside))
    return classify_hypopneas(spans(*FOUND), breaths, list(belts), hears_snoring, SETTINGS)[0].removesuffix("_hypopnea")


@pytest.mark.parametrize("sign", ["limitation", "snoring"])
def test_it_is_obstructive_if_30_per_cent_of_its_breaths_are_flow_limited_or_snored(sign):
    assert [typed(**{sign: 1.0 * (np.arange(10) < count)}) for count in (2, 3)] == ["central", "obstructive"]


def test_a_breath_is_flow_limited_from_a_probability_of_a_half():
    assert [typed(limitation) for limitation in (0.49, 0.5)] == ["central", "obstructive"]


def test_breaths_whose_shape_cannot_be_judged_do_not_dilute_those_that_can():
    assert typed([1, 0, 0, *[np.nan] * 7]) == typed([1, *[np.nan] * 9]) == "obstructive"
    assert typed([0, *[np.nan] * 9]) == "central"


def belts_with(chest, lost=()):
    """``chest`` is 1 where it moves with the abdomen, and -1 where it moves against it."""
    return [belt_of(chest, lost), belt_of(np.ones(len(chest)))]


@pytest.mark.parametrize(
    ("chest", "expected"),
    [
        pytest.param(amid((11, -1), (9, 1)), "obstructive", id="mostly opposed"),
        pytest.param(amid((9, -1), (11, 1)), "central", id="mostly together"),
        pytest.param(steps((140, -1), NORMAL), "central", id="as opposed as before"),
        pytest.param(steps((10, 1), (130, -1), NORMAL), "obstructive", id="more than in the 2 minutes before"),
    ],
)
def test_it_is_obstructive_with_a_paradox_that_is_new(chest, expected):
    assert typed(belts=belts_with(chest)) == expected


@pytest.mark.parametrize(("lost", "expected"), [((0, 121.9), "obstructive"), ((0, 122.1), "central")])
def test_paradox_needs_both_belts_to_work_in_nine_tenths_of_the_hypopnea(lost, expected):
    belts = belts_with(amid((20, -1)), [lost])
    assert typed(belts=belts) == typed(belts=belts[::-1]) == expected


@pytest.mark.parametrize("shape", [True, False])
@pytest.mark.parametrize("belts", [2, 1])
@pytest.mark.parametrize("sound", [True, False])
def test_it_is_central_only_if_two_of_the_three_signs_could_be_looked_for(shape, belts, sound):
    found = typed(0.0 if shape else np.nan, belts=belts_with(amid((20, 1)))[:belts], hears_snoring=sound)
    assert found == ("central" if [shape, belts == 2, sound].count(True) >= 2 else "hypopnea")


@pytest.mark.parametrize(("rule_pct", "count"), [(3, 1), (3.9, 1), (4, 0)])
def test_a_labs_arousals_confirm_hypopneas_except_under_the_4_per_cent_rule(rule_pct, count):
    assert len(Consequences.of(None, table((100, 5)), ScoreSettings(desaturation_pct=rule_pct)).arousals) == count


def test_without_spo2_or_a_labs_arousals_nothing_confirms():
    assert [len(each) for each in Consequences.of(None, None, SETTINGS)] == [0, 0]


def test_what_confirms_an_event_is_used_up_and_the_rest_is_left():
    given = Consequences(to_samples([160, 165, 300]), to_samples([140, 300]))
    confirmed, left = confirm(spans((400, 420), *FOUND), np.ones(2), given, SETTINGS)
    assert (confirmed.tolist(), in_seconds(left.nadirs[None]), left.arousals.tolist()) == (
        [False, True],
        [(165, 300)],
        [6000],
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"min_event_s": 30, "max_event_s": 30},
        {"hypopnea_drop": 0.65},
        {"pressure_hypopnea_drop": 0.65},
        {"apnea_drop": 0.64},
        {"pressure_apnea_drop": 0.64},
        {"desaturation_lag_s": (10, 10)},
    ],
)
def test_thresholds_that_contradict_each_other_are_refused(settings):
    with pytest.raises(ValidationError, match="should"):
        ScoreSettings(**settings)
