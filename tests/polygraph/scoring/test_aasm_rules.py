"""One test for each rule of Berry et al. 2012 for adults, and for the limits that Liu et al. 2019 add."""

import pytest

from polygraph.scoring.steps import score_recording
from tests.polygraph.scoring.sleeper import CALM, NOX, Part, around, record, types

DEVICE = ("flow", "thorax", "abdomen", "spo2")
THERMAL = ("thermistor", "thorax", "abdomen", "spo2")


@pytest.mark.parametrize("roles", [DEVICE, THERMAL], ids=["device flow", "thermistor"])
def test_an_apnea_is_a_drop_of_90_per_cent(roles):
    assert types(around(Part(20, 0.08, effort=1, fall=4)), roles) == ["obstructive_apnea"]
    assert types(around(Part(20, 0.13, effort=1, fall=4)), roles)[0].endswith("hypopnea")


def test_on_nasal_pressure_the_90_per_cent_is_of_the_pressure():
    assert types(around(Part(20, 0.08**0.5, effort=1, fall=4))) == ["obstructive_apnea"]
    assert types(around(Part(20, 0.13**0.5, effort=1, fall=4))) == ["central_hypopnea"]


@pytest.mark.parametrize("roles", [NOX, DEVICE])
def test_an_apnea_lasts_at_least_10_seconds(roles):
    assert types(around(Part(10, 0)), roles) == ["central_apnea"]
    assert types(around(Part(8, 0)), roles) == []


def test_an_apnea_needs_no_desaturation():
    assert types(around(Part(20, 0, effort=1, fall=0))) == ["obstructive_apnea"]


def test_an_apnea_is_obstructive_when_effort_goes_on():
    assert types(around(Part(24, 0, effort=0.5, paradox=True))) == ["obstructive_apnea"]


def test_an_apnea_is_central_when_effort_is_absent_throughout():
    assert types(around(Part(24, 0, effort=0))) == ["central_apnea"]


def test_an_apnea_is_mixed_when_effort_is_absent_first_and_then_present():
    assert types(around(Part(12, 0, effort=0), Part(12, 0, effort=0.8))) == ["mixed_apnea"]


def test_effort_that_stops_before_the_apnea_ends_is_not_mixed():
    assert types(around(Part(12, 0, effort=0.8), Part(12, 0, effort=0))) == ["obstructive_apnea"]


def test_an_attempt_counts_from_a_tenth_of_the_effort_baseline():
    assert types(around(Part(24, 0, effort=0.13))) == ["obstructive_apnea"]
    assert types(around(Part(24, 0, effort=0.07))) == ["central_apnea"]


def test_one_stray_movement_of_the_belts_is_no_effort_and_two_attempts_are():
    assert types(around(Part(20, 0), Part(4, 0, effort=0.5), Part(12, 0))) == ["central_apnea"]
    assert types(around(Part(20, 0), Part(8, 0, effort=0.5), Part(12, 0))) == ["mixed_apnea"]


def test_an_apnea_lasts_at_most_three_minutes():
    (event,) = score_recording(record(around(Part(172, 0, effort=1)))).events.itertuples()
    assert event.duration_s == pytest.approx(173, abs=1.5)
    assert types(around(Part(200, 0, effort=1))) == []


def test_an_apnea_needs_the_thermistor_to_fall_too():
    roles = (*NOX, "thermistor")
    assert types(around(Part(20, 0, effort=1, mouth=0.5)), roles) == ["obstructive_apnea"]
    assert types(around(Part(20, 0, effort=1, mouth=0.95, fall=4)), roles) == []


def test_the_thermistor_falls_against_the_breathing_outside_the_apnea():
    assert types(around(Part(120, 0, mouth=0.75)), ("flow", "thermistor")) == ["apnea"]


def test_two_pauses_with_only_faint_breaths_between_are_one_apnea():
    assert types(around(Part(12, 0), Part(100, 0.3), Part(20, 0)), ("flow",)) == ["apnea"]


def test_effort_that_soon_dies_away_leaves_an_apnea_central():
    assert types(around(Part(12, 0, effort=0.8), Part(32, 0)), ("flow", "thorax")) == ["central_apnea"]


def test_without_a_thermistor_the_belt_flow_confirms_an_apnea():
    roles = (*NOX, "rip_flow")
    assert types(around(Part(20, 0, effort=1, paradox=True)), roles) == ["obstructive_apnea"]
    assert types(around(Part(20, 0, effort=1)), roles) == []


@pytest.mark.parametrize("roles", [DEVICE, THERMAL], ids=["device flow", "thermistor"])
def test_a_hypopnea_is_a_drop_of_30_per_cent(roles):
    assert len(types(around(Part(20, 0.66, fall=4)), roles)) == 1
    assert types(around(Part(20, 0.74, fall=4)), roles) == []


def test_a_hypopnea_on_nasal_pressure_is_a_drop_of_a_quarter_of_the_flow():
    assert types(around(Part(20, 0.7, fall=4))) == ["central_hypopnea"]
    assert types(around(Part(20, 0.8, fall=4))) == []


def test_a_hypopnea_lasts_at_least_10_seconds():
    assert types(around(Part(12, 0.5, fall=4))) == ["central_hypopnea"]
    assert types(around(Part(8, 0.5, fall=4))) == []


def test_a_hypopnea_needs_a_desaturation_of_3_per_cent():
    assert types(around(Part(20, 0.5, fall=3))) == ["central_hypopnea"]
    assert types(around(Part(20, 0.5, fall=2))) == []


def test_the_alternative_rule_needs_4_per_cent():
    assert types(around(Part(20, 0.5, fall=4)), desaturation_pct=4) == ["central_hypopnea"]
    assert types(around(Part(20, 0.5, fall=3)), desaturation_pct=4) == []


def test_a_desaturation_long_after_or_before_is_not_the_hypopnea_s():
    assert types(around(Part(20, 0.5), Part(60, fall=4))) == []
    assert types([Part(120, fall=4), Part(40), Part(20, 0.5), CALM]) == []


def test_a_drop_with_no_recovery_is_a_sensor_that_slipped():
    assert types([CALM, Part(32, 0.5, fall=4), Part(200, 0.5)]) == []


def test_one_desaturation_confirms_one_hypopnea():
    parts = around(Part(12, 0.4), Part(8), Part(12, 0.6, fall=4))
    (deeper,) = score_recording(record(parts)).events["onset_s"]
    assert deeper == pytest.approx(119, abs=1.5)


def test_a_hypopnea_needs_the_thermistor_to_fall_too():
    assert types(around(Part(20, 0.5, mouth=0.5, fall=4)), (*NOX, "thermistor")) == []


def test_a_hypopnea_of_which_part_is_an_apnea_is_one_apnea():
    parts = around(Part(12, 0.5, effort=1), Part(12, 0, effort=1), Part(12, 0.5, effort=1, fall=5))
    assert types(parts) == ["obstructive_apnea"]


@pytest.mark.parametrize("roles", [NOX, (*NOX, "audio")], ids=["vibration", "audio"])
def test_a_hypopnea_is_obstructive_with_snoring(roles):
    assert types(around(Part(20, 0.5, fall=4, snoring=True)), roles) == ["obstructive_hypopnea"]


def test_a_hypopnea_is_obstructive_with_flattening():
    assert types(around(Part(20, 0.5, fall=4, flattened=True))) == ["obstructive_hypopnea"]


def test_a_hypopnea_is_obstructive_with_paradox():
    assert types(around(Part(20, 0.5, fall=4, paradox=True))) == ["obstructive_hypopnea"]


def test_a_hypopnea_with_none_of_the_three_signs_is_central():
    assert types(around(Part(20, 0.5, fall=4)), (*NOX, "audio")) == ["central_hypopnea"]


def test_a_hypopnea_is_untyped_where_the_signs_cannot_be_looked_for():
    assert types(around(Part(20, 0.5, fall=4)), ("thermistor", "spo2")) == ["hypopnea"]


@pytest.mark.parametrize("flow", [0, 0.5])
def test_duration_runs_from_the_last_expiration_to_the_first_normal_breath(flow):
    (event,) = score_recording(record(around(Part(24, flow, fall=4)))).events.itertuples()
    assert 118 <= event.onset_s <= 120
    assert event.onset_s + event.duration_s == pytest.approx(144, abs=0.8)


def test_the_baseline_is_the_breathing_of_the_two_minutes_before():
    quieter = [CALM, Part(240, 0.5), Part(20, 0.45, fall=4), Part(120, 0.5), Part(20, 0.25, fall=4), Part(120, 0.5)]
    assert score_recording(record(quieter)).events["onset_s"].tolist() == [pytest.approx(499, abs=1)]


def test_in_unstable_breathing_the_baseline_is_the_largest_breaths():
    assert types(around(*[Part(48, 0.5, fall=4), Part(12)] * 8)) == ["central_hypopnea"] * 8


def test_apneas_that_fill_most_of_the_time_keep_their_baseline():
    assert types(around(*[Part(52, 0, effort=1), Part(8)] * 8)) == ["obstructive_apnea"] * 8


def waxing(cycles, pause_s=20, sizes=(0.4, 0.7, 1, 1.3, 1.3, 1, 0.7, 0.4)):
    return around(*[Part(pause_s, 0), *(Part(4, size) for size in sizes)] * cycles)


def test_cheyne_stokes_is_three_central_events_with_waxing_and_waning_between():
    (span,) = score_recording(record(waxing(3))).summary["cheyne_stokes"]
    assert span == pytest.approx({"onset_s": 119, "duration_s": 126}, abs=5)
    assert score_recording(record(waxing(2))).summary["cheyne_stokes"] == []


def test_cheyne_stokes_has_a_cycle_of_at_least_40_seconds():
    assert score_recording(record(waxing(5, 12, (0.4, 1, 1.3, 1, 0.4)))).summary["cheyne_stokes"] == []


def test_central_apneas_that_end_abruptly_are_not_cheyne_stokes():
    assert score_recording(record(waxing(5, sizes=(1.5, 1.4, 1.2, 1, 1, 0.8, 0.6, 0.4)))).summary["cheyne_stokes"] == []


@pytest.mark.parametrize(("cycles", "calm_s", "expected"), [(12, 6600, True), (8, 6800, False), (12, 600, False)])
def test_a_cheyne_stokes_night_has_five_such_events_an_hour_over_two_hours(cycles, calm_s, expected):
    night = score_recording(record([*waxing(cycles), Part(calm_s)], rate_hz=20))
    assert night.summary["cheyne_stokes_breathing"] is expected


def test_the_ahi_and_odi_count_per_hour_analysed():
    summary = score_recording(record(around(Part(20, 0, fall=5), Part(80), Part(20, 0.5, fall=3)))).summary
    assert (summary["ahi"], summary["odi"], summary["analysed_h"]) == pytest.approx((20, 20, 0.1))
    assert summary["severity"] == "moderate"


@pytest.mark.parametrize("noise", [7, 9])
def test_noise_in_the_pressure_does_not_hide_either_half_of_a_mixed_apnea(noise):
    mixed = [Part(16, 0), Part(16, 0, effort=1), Part(60)]
    night = score_recording(record(around(*mixed * 6), rate_hz=25, noise=noise))
    assert night.events["type"].tolist() == ["mixed_apnea"] * 6
