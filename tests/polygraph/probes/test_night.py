"""The script of the probes, and the sleeper that plays it, against a mask pressure that the test sets."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polygraph import InputError, Schedule
from polygraph.probes.live import ProbeSleeper
from polygraph.probes.night import FORMAT_VERSION, LARGEST_VOLUME_L, probe_night, probes_of, schedule_probes
from polygraph.probes.script import Probe, probe_script
from polygraph.schedule import RATE_HZ
from tests.planned import calibration_of

SAMPLE = Path(__file__).parents[2] / "formats" / "probes"
MAIN = {"obstructive_apnea", "obstructive_hypopnea", "central_apnea", "flow_limitation", "snoring", "wake"}
SLEEP = Probe("sleep", "sleep", 2, 0, 0, shape="first", stop_rise_cmh2o=None)


def orders(schedule, mask_at):
    """Play as the player does: a cycle is felt as the next begins, and decided two ahead."""
    sleeper, lengths = ProbeSleeper(schedule), np.diff(schedule.bounds)
    sleeper.begin(0, mask_at(0), 0.0)
    for cycle in range(len(lengths)):
        if cycle >= 3:
            sleeper.feel(cycle - 3, np.tile([0.0, mask_at(cycle - 3), 0.0], (lengths[cycle - 3], 1)))
        yield sleeper.order(cycle)


def states(script, mask_at):
    schedule = schedule_probes(script, calibration_of(), 1)
    played = np.array([order.state for order in orders(schedule, mask_at)], float)
    return schedule.cycles.assign(**dict(zip(ProbeSleeper.columns, played.T, strict=True)))


@given(st.floats(0.05, 8), st.booleans())
def test_the_script_fills_the_hours_and_from_half_an_hour_holds_every_main_stimulus(hours, on_twin):
    script = probe_script(hours, leaks=on_twin, shapes=on_twin)
    assert sum(probe.active_min + probe.rest_min for probe in script) == pytest.approx(60 * hours)
    assert min(min(probe.active_min, probe.rest_min) for probe in script) >= 0
    assert hours < 0.5 or {probe.stimulus for probe in script} >= MAIN
    assert on_twin or all(probe.by_tube and not probe.leak_lps for probe in script)
    assert not any(probe.skip_if_answered for probe in script) or hours > 6


@pytest.mark.parametrize("hours", [0, -1, 8.01, float("nan")])
def test_a_length_out_of_range_is_refused(hours):
    with pytest.raises(InputError, match="--hours should be from"):
        probe_script(hours)


def test_the_night_ends_within_its_hours():
    assert 0.5 - 6 / 3600 < probe_night(calibration_of(), 0.5).duration_s / 3600 <= 0.5


def test_an_answered_probe_ends_its_event_and_then_gives_way_as_does_its_stronger_form():
    apneas = Probe("apneas", "obstructive_apnea", 3, 0.2, 0, 20, 1.0)
    script = [apneas, apneas._replace(skip_if_answered=True), apneas]
    shut = states(script, lambda cycle: 4.0 + (cycle >= 11))["limit_lps"].eq(0)
    assert list(np.flatnonzero(shut[:96])) == [*range(5), *range(13, 18)]
    assert shut[96:].sum() >= 15


def test_a_climb_goes_on_until_it_is_both_high_enough_and_has_risen():
    climb = Probe("climb", "flow_limitation", 4, 0, 0, shape="severe", stop_rise_cmh2o=1.5, stop_above_cmh2o=10)
    for start, stops_at in ((4, 10), (12, 13.5)):
        played = states([climb], lambda cycle, start=start: start + cycle / 4)["stimulated"].sum()
        assert start + (played - 4) / 4 == pytest.approx(stops_at, abs=0.26)


def test_a_pause_lasts_only_while_the_pressure_is_high():
    probe = Probe("snoring", "snoring", 2, 0, 0, shape="loud", stop_rise_cmh2o=None, pause_above_cmh2o=14, by_tube=True)
    played = states([probe], lambda cycle: 15.0 if 10 <= cycle < 20 else 13.0)
    assert list(np.flatnonzero(played["stimulated"] == 0)) == list(range(14, 23))


@pytest.mark.parametrize(
    ("mask_cmh2o", "in_events", "between"),
    [(4.9, 0, None), (5.1, 0.25, None), (7.1, 0.45, None), (10.1, 0.65, 0.65), (12.1, None, None)],
)
def test_isettas_patient_improves_by_bands_of_pressure(mask_cmh2o, in_events, between):
    played = states([Probe("isetta", "isetta", 0.8, 0, 0, stop_rise_cmh2o=None)], lambda _: mask_cmh2o)
    limits = played["limit_lps"] / played["open_peak_lps"][0]
    for limit, expected in ((limits[2], in_events), (limits[9], between)):
        assert limit < 0 if expected is None else limit == pytest.approx(expected, abs=0.001)


def test_a_sleeper_who_finds_the_pressure_high_needs_more_but_only_up_to_a_point():
    limits = {mask: states([SLEEP], lambda _, mask=mask: mask)["limit_lps"].mean() for mask in (5.5, 7, 10.5, 12)}
    assert limits[10.5] == pytest.approx(limits[7])
    assert (limits[7] - limits[5.5], limits[12] - limits[10.5]) == pytest.approx((0.1, 0.1))


@pytest.mark.parametrize("mask_cmh2o", [0.0, 4.0, 30.0])
def test_no_order_passes_the_chamber_or_the_breaths_that_were_checked(mask_cmh2o):
    calibration = calibration_of()
    schedule = schedule_probes([Probe("mixed", "mixed", 8, 0, 0), SLEEP._replace(active_min=40)], calibration, 1)
    played = list(orders(schedule, lambda _: mask_cmh2o))
    assert all(calibration.chamber_min_cmh2o <= each.pch_cmh2o <= calibration.chamber_max_cmh2o for each in played)
    assert max(each.open_flow_lps.clip(0).sum() / RATE_HZ for each in played) <= LARGEST_VOLUME_L + 1e-4
    drawn_l, checked_l = (
        calibration.open_flow(pmus)[1].max()
        for pmus in (np.concatenate([each.pmus_cmh2o for each in played]), schedule.pmus_cmh2o)
    )
    assert drawn_l <= checked_l + 0.01


def sample_orders(schedule):
    played = orders(schedule, lambda cycle: 4 + cycle % 40 / 3)
    return [[each.pch_cmh2o, each.pmus_cmh2o.min(), each.pmus_cmh2o.max(), *map(float, each.state)] for each in played]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_stored_night_plays_as_it_did(version):
    expected = json.loads((SAMPLE / str(version) / "orders.json").read_bytes())
    np.testing.assert_allclose(sample_orders(Schedule.load(SAMPLE / str(version) / "schedule")), expected, atol=0.002)


def test_a_night_from_a_later_release_is_refused():
    schedule = Schedule.load(SAMPLE / "1" / "schedule")
    traits = schedule.patient.traits
    traits["probe_night_version"] = traits["probe_night_version"]._replace(value=3)
    with pytest.raises(InputError, match="probe night format 3 is unknown"):
        probes_of(schedule)
