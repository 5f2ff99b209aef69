"""Step 4 of docs/scoring.md, one clause at a time and on both sides of each threshold."""

import pytest

from polygraph.errors import InputError
from polygraph.night import Signals
from polygraph.recording import Recording
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.step4_apneas import aasm_apneas, classify_apneas, find_apneas, second_sensor_agrees
from tests.polygraph.scoring.levels import (
    NORMAL,
    amid,
    belt_of,
    during,
    excursion_of,
    in_seconds,
    signals_of,
    spans,
    steps,
    swinging,
)

SETTINGS = ScoreSettings()
PAUSE = amid((20, 0))
FOUND = [(120, 140)]


def apneas(size, signals=None, **excursion):
    return in_seconds(aasm_apneas(signals or signals_of(size), excursion_of(size, **excursion), SETTINGS))


@pytest.mark.parametrize(("size", "expected"), [(0.099, FOUND), (0.101, [])])
def test_the_flow_is_down_90_per_cent_of_its_baseline(size, expected):
    assert apneas(3 * amid((20, size)), baseline=3) == expected


@pytest.mark.parametrize(("pressure", "expected"), [(0.099, FOUND), (0.101, [])])
def test_on_nasal_pressure_it_is_the_pressure_that_is_down_90_per_cent(pressure, expected):
    assert apneas(amid((20, pressure**0.5)), signals_of(PAUSE, root_taken=True)) == expected


@pytest.mark.parametrize(("seconds", "count"), [(9.95, 0), (10, 1), (180, 1), (180.05, 0)])
def test_an_apnea_lasts_from_10_s_to_3_minutes(seconds, count):
    assert apneas(amid((seconds, 0))) == [(120, 120 + seconds)] * count


@pytest.mark.parametrize(("seconds", "count"), [(9.6, 0), (9.65, 1)])
def test_the_part_without_flow_lasts_10_s_less_what_smoothing_takes(seconds, count):
    assert len(apneas(amid((5, 0.3), (seconds, 0)))) == count


def test_two_short_pauses_do_not_add_up_to_an_apnea():
    assert apneas(amid((8, 0), (4, 0.3), (8, 0))) == []


@pytest.mark.parametrize(("size", "expected"), [(0.34, [(120, 148)]), (0.36, [(124, 144)])])
def test_an_apnea_takes_in_the_breaths_beside_it_that_are_down_65_per_cent(size, expected):
    assert apneas(3 * amid((4, size), (20, 0), (4, size)), baseline=3) == expected


def test_a_pause_with_a_cardiogenic_ripple_counts_as_no_flow():
    assert apneas(amid((20, 0.4)), paused=FOUND) == FOUND


def test_a_baseline_that_sinks_in_an_apnea_neither_ends_nor_splits_it():
    sinking = amid(*[(15, 1), (5, 0.1)] * 3)
    assert apneas(amid((60, 0.05)), baseline=sinking) == [(120, 180)]
    assert apneas(amid((20, 0.05), (10, 0.2)), baseline=amid((15, 1), (15, 0.2))) == [(120, 150)]


def test_only_a_breath_near_the_higher_of_the_baselines_at_its_ends_closes_an_apnea():
    assert apneas(amid((20, 0), (4, 0.6)), baseline=amid((10, 1), (10, 2), (4, 1))) == [(120, 144)]


def test_a_pause_that_is_too_long_does_not_hide_the_next():
    assert apneas(amid((200, 0), (20, 1), (20, 0))) == [(340, 360)]


def test_one_breath_parts_two_apneas():
    assert apneas(amid((20, 0), (4, 1), (20, 0))) == [(120, 140), (144, 164)]


@pytest.mark.parametrize(
    ("unusable", "expected"), [((110, 120), []), ((140, 150), []), ((110, 119.95), FOUND), ((140.05, 150), FOUND)]
)
def test_a_pause_that_meets_unusable_time_may_be_a_sensor_coming_off(unusable, expected):
    assert apneas(PAUSE, unusable=[unusable]) == expected


def test_an_apnea_needs_a_breath_before_it_and_after_it():
    assert apneas(steps((20, 0), NORMAL, (20, 0), NORMAL, (20, 0), (0.05, 1))) == [(140, 160), (280, 300)]
    assert apneas(steps((0.05, 1), (20, 0), NORMAL, (20, 0))) == [(0.05, 20.05)]
    assert apneas(amid((30, 0)), unusable=[(135, 140)]) == []


def test_the_method_needs_a_flow_or_a_belt():
    with pytest.raises(InputError, match=r"night\.edf: --apneas aasm needs a flow signal or a belt"):
        find_apneas(Recording("night.edf", 10, ()), Signals(200), None, SETTINGS)


@pytest.mark.parametrize("sensor", ["thermistor", "rip_flow"])
@pytest.mark.parametrize(("size", "expected"), [(0.79, FOUND), (0.81, [])])
def test_the_second_sensor_is_down_20_per_cent(sensor, size, expected):
    assert apneas(PAUSE, signals_of(PAUSE, **{sensor: swinging(amid((20, size)) / 100)})) == expected


@pytest.mark.parametrize(("lost_s", "by_thermistor"), [(0, True), (1.9, True), (2.1, False)])
@pytest.mark.parametrize("thermistor_falls", [True, False])
def test_the_belt_flow_judges_only_where_the_thermistor_does_not_work(lost_s, by_thermistor, thermistor_falls):
    falls, stays = swinging(PAUSE), swinging(amid((20, 1)))
    thermistor, belts = (falls, stays) if thermistor_falls else (stays, falls)
    lost = {"thermistor": during(PAUSE, (120, 120 + lost_s))}
    found = apneas(PAUSE, signals_of(PAUSE, thermistor=thermistor, rip_flow=belts, lost=lost))
    assert bool(found) == (thermistor_falls == by_thermistor)


def test_a_thermistor_that_shows_nothing_around_an_apnea_does_not_overrule_it():
    assert apneas(PAUSE, signals_of(PAUSE, thermistor=swinging(1 - PAUSE) * during(PAUSE, (126, 134)))) == FOUND


@pytest.mark.parametrize(("size", "agrees"), [(0.79, True), (0.81, False)])
def test_the_second_sensor_falls_against_its_working_minute_on_each_side_outside_events(size, agrees):
    levels = steps((60, 9), (60, 1.5), (20, size), (20, 0.5), (10, 0), (10, 0), (20, 0.5), (60, 9))
    levels[1200:1600] = 9
    lost = {"thermistor": during(levels, (60, 80), (160, 170))}
    signals = signals_of(levels, thermistor=swinging(levels), lost=lost)
    assert second_sensor_agrees(signals, spans((120, 140), (170, 180)), 0.2, SETTINGS)[0] == agrees


def typed(*effort, flow=None, settings=SETTINGS):
    """The apnea lasts as long as the steps of ``effort``."""
    apnea = spans((120, 120 + sum(seconds for seconds, _ in effort)))
    excursion = flow and excursion_of(3 * amid(*flow), baseline=3)
    (name,) = classify_apneas(apnea, excursion, [belt_of(2 * amid(*effort))], settings)
    return name.removesuffix("_apnea")


def test_effort_counts_from_a_tenth_of_the_belts_baseline():
    assert [typed((20, effort)) for effort in (0.099, 0.101)] == ["central", "obstructive"]


def test_effort_in_either_belt_is_enough():
    belts = [belt_of(PAUSE), belt_of(amid((20, 1)))]
    for order in (belts, belts[::-1]):
        assert classify_apneas(spans(*FOUND), None, order, SETTINGS) == ["obstructive_apnea"]


@pytest.mark.parametrize(("seconds", "expected"), [(2.95, "central"), (3, "obstructive")])
def test_under_6_s_of_effort_is_a_stray_movement(seconds, expected):
    assert typed((8, 0), (3, 1), (8, 0), (seconds, 1), (8, 0)) == expected


@pytest.mark.parametrize(("seconds", "expected"), [(2.95, "central"), (3.05, "obstructive")])
def test_in_a_short_apnea_effort_for_30_per_cent_of_it_is_enough(seconds, expected):
    assert typed((5, 0), (seconds, 1), (8.5 - seconds, 0)) == expected


@pytest.mark.parametrize(("more_s", "expected"), [(2.9, "central"), (3.1, "obstructive")])
def test_the_belts_settle_for_2_s_after_the_last_breath_and_lead_the_next_by_a_second_and_a_half(more_s, expected):
    assert typed((2 + more_s, 1), (11.5 - more_s, 0)) == expected
    assert typed((12 - more_s, 0), (1.5 + more_s, 1), settings=ScoreSettings(mixed_pause_s=12)) == expected


def test_no_more_than_a_quarter_of_a_short_apnea_is_put_down_to_settling():
    assert [typed((seconds, 1), (4 - seconds, 0)) for seconds in (1.5, 1.7)] == ["central", "obstructive"]


@pytest.mark.parametrize(("seconds", "expected"), [(9.95, "obstructive"), (10, "mixed")])
def test_an_apnea_without_effort_for_its_first_10_s_is_mixed(seconds, expected):
    assert typed((seconds, 0), (12, 1)) == expected


@pytest.mark.parametrize(("seconds", "expected"), [(9.9, "mixed"), (10.1, "obstructive")])
def test_the_pause_of_a_mixed_apnea_begins_in_its_first_third(seconds, expected):
    assert typed((seconds, 1), (10, 0), (21.5 - seconds, 1)) == expected


@pytest.mark.parametrize(("seconds", "expected"), [(5.95, "central"), (6, "mixed")])
def test_the_effort_of_a_mixed_apnea_comes_back_for_6_s(seconds, expected):
    assert typed((8, 1), (14, 0), (seconds, 1), (4, 0)) == expected


def test_only_the_first_pause_decides_whether_an_apnea_is_mixed():
    assert typed((12, 0), (8, 1), (12, 0)) == "mixed"


@pytest.mark.parametrize(("seconds", "expected"), [(5, "obstructive"), (7, "central")])
def test_an_apnea_that_is_not_mixed_goes_by_what_fills_most_of_it(seconds, expected):
    assert typed((4.5, 1), (seconds, 0), (7, 1), settings=ScoreSettings(mixed_pause_s=4)) == expected


@pytest.mark.parametrize(
    ("faint", "floor", "seconds", "expected"),
    [
        pytest.param(0.11, 0, 10, "central", id="faint breaths"),
        pytest.param(0.09, 0, 10, "obstructive", id="no breaths"),
        pytest.param(0.31, 0.15, 10, "central", id="faint breaths over twice the noise"),
        pytest.param(0.29, 0.15, 10, "obstructive", id="only noise"),
        pytest.param(0.11, 0, 9.95, "obstructive", id="too little is left"),
    ],
)
def test_the_effort_of_faint_breaths_at_its_ends_does_not_type_an_apnea(faint, floor, seconds, expected):
    assert typed((10, 1), (seconds, 0), (10, 1), flow=[(10, faint), (seconds, floor), (10, faint)]) == expected


def test_effort_between_the_faint_breaths_does():
    assert typed((20, 0), (10, 1), (10, 0), flow=[(10, 0.3), (20, 0), (10, 0.3)]) == "mixed"


@pytest.mark.parametrize(
    ("belt", "expected"),
    [
        pytest.param(belt_of(PAUSE, lost=FOUND), "apnea", id="lost"),
        pytest.param(belt_of(PAUSE, lost=[(115, 118.1)]), "apnea", id="lost for over a tenth, with 5 s on each side"),
        pytest.param(belt_of(PAUSE, lost=[(100, 117.9)]), "central_apnea", id="lost for under a tenth"),
        pytest.param(belt_of(steps(NORMAL, (32, 0), (108, 1))), "apnea", id="shows no breath after"),
        pytest.param(belt_of(steps((108, 1), (32, 0), NORMAL)), "apnea", id="shows no breath before"),
        pytest.param(belt_of(steps(NORMAL, (20, 0), (2, 1), (10, 0), (108, 1))), "apnea", id="only settles after"),
        pytest.param(belt_of(steps(NORMAL, (30, 0), (110, 1))), "central_apnea", id="shows a late breath"),
        pytest.param(belt_of(3 * steps((108, 1), (12, 0.08), (20, 0), NORMAL)), "apnea", id="under a tenth before"),
        pytest.param(belt_of(3 * steps((108, 1), (12, 0.1), (20, 0), NORMAL)), "central_apnea", id="a tenth before"),
    ],
)
def test_an_apnea_has_no_type_unless_a_belt_works_in_it_and_shows_the_breaths_on_both_sides(belt, expected):
    assert classify_apneas(spans(*FOUND), None, [belt], SETTINGS) == [expected]


@pytest.mark.parametrize(("edge_s", "expected"), [(11, "central_apnea"), (13, "apnea")])
def test_at_the_ends_of_the_recording_the_breaths_of_one_side_are_enough(edge_s, expected):
    belt = belt_of(steps((edge_s + 20, 0), NORMAL, (edge_s + 20, 0)))
    found = spans((edge_s, edge_s + 20), (edge_s + 140, edge_s + 160))
    assert classify_apneas(found, None, [belt], SETTINGS) == [expected] * 2


def test_the_effort_baseline_is_the_working_belts_mean_over_the_minute_on_each_side():
    belt = belt_of(steps((60, 9), (30, 9), (30, 1), (20, 5), (60, 4), (60, 9)), lost=[(60, 90)])
    assert belt.baseline(spans(*FOUND), SETTINGS).tolist() == [3]
