"""The control of breathing against an airway with no rig in between, which passes just what the patient expects."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from polygraph.patient.episodes import LEAK, PRESSURE_RISE, RESPIRATORY, SPONTANEOUS
from polygraph.patient.live import ReactingPatient
from polygraph.schedule import Schedule
from tests.patients import patient_of
from tests.planned import night_of

CALM = "n" * 20
APNEA = "oooooBBBnnnn"


@cache
def patient(letters, **traits):
    return patient_of(night_of(letters), **{"pcrit_cmh2o": 3, "upstream_resistance_cmh2o_per_lps": 20} | traits)


def breathed(schedule, pressure, past=None, first=0):
    """Each cycle's state. ``pressure`` is a number, or a function of the cycle's onset and the time within it."""
    at = pressure if callable(pressure) else lambda onset_s, into_s: pressure
    sleeper, bounds, states = ReactingPatient(schedule, past), schedule.bounds, []
    sleeper.begin(first, float(at(bounds[first] / 20, 0.0)), 0.0)
    for cycle in range(first, len(bounds) - 1):
        order = sleeper.order(cycle)
        states.append(order.state)
        flow = order.open_flow_lps * order.state[1] / max(order.state[0], 1e-9)
        mask = np.broadcast_to(at(bounds[cycle] / 20, np.arange(len(flow)) / 20), len(flow))
        sleeper.feel(cycle, np.column_stack([flow, mask, mask]).astype(np.float32))
    return pd.DataFrame(states, columns=sleeper.columns, index=range(first, len(bounds) - 1), dtype=float)


def arousals(cycles, cause):
    return cycles.index[cycles["arousal_cause"] == cause].tolist()


def test_at_room_pressure_the_airway_opens_when_the_recordings_did():
    schedule = patient(CALM + APNEA + "hhhhhhhhBBBnn" + "oooBBB" + CALM)
    cycles = breathed(schedule, 0)
    assert arousals(cycles, RESPIRATORY) == [25, 40, 48]
    assert cycles["drive"].to_numpy() == pytest.approx(schedule.patient.cycles["drive"])
    assert cycles["closing_cmh2o"].tolist() == schedule.patient.cycles["closing_cmh2o"].tolist()


def test_a_half_treated_event_outlasts_the_recorded_one_and_ends_in_an_arousal_with_a_rebound():
    schedule = patient(CALM + APNEA + CALM)
    closing = schedule.patient.cycles["closing_cmh2o"][22]
    cycles = breathed(schedule, closing + 3.5)
    (woke,) = arousals(cycles, RESPIRATORY)
    assert 26 < woke < 34
    assert (cycles["ventilation"][20:woke] < 0.75).all() and cycles["drive"][25:woke].max() < 1.9
    fall = cycles["due"][woke - 1] - cycles["ventilation"][woke - 1]
    assert cycles["rebound"][woke] == pytest.approx(1.67 * fall)
    assert cycles["drive"][woke] >= 1 + 1.67 * fall - 1e-6
    assert (cycles["ventilation"][woke : woke + 3] > 1.2).all()
    assert (cycles["closing_cmh2o"][woke:] == -100).all()
    assert cycles.index[cycles["aroused"] > 0].tolist() == [woke]
    assert 0 == cycles["unrest"][19] < cycles["unrest"].iloc[-1] < cycles["unrest"][woke - 1] < 0.1


def test_an_arousal_opens_the_airway_in_mid_event_and_the_next_needs_three_breaths_of_sleep():
    schedule = patient(CALM + "o" * 30 + "BBB" + CALM, arousal_threshold=1.02, loop_gain=1.5, delay_s=5)
    cycles = breathed(schedule, schedule.patient.cycles["closing_cmh2o"][22] + 2)
    first, *later = arousals(cycles, RESPIRATORY)
    assert later and np.diff([first, *later]).min() >= 6 and first < 40
    assert (cycles["ventilation"][first : first + 3] > 1.2).all() and cycles["ventilation"][first + 3] < 0.5
    leaky = patient(CALM * 3, seal_pressure_cmh2o=4, leak_lpm_per_cmh2o=10)
    assert set(np.diff(arousals(breathed(leaky, 60), LEAK))) == {6}


def test_the_rebound_fades_over_three_breaths():
    schedule = patient(CALM + APNEA + CALM, loop_gain=0.05, arousal_threshold=4)
    cycles = breathed(schedule, schedule.patient.cycles["closing_cmh2o"][22] + 1.5)
    (woke,) = arousals(cycles, RESPIRATORY)
    rebound = cycles["rebound"][woke]
    assert rebound > 1 and cycles["drive"][woke : woke + 2].tolist() == pytest.approx([1 + rebound, 1 + rebound / 1.5])


def test_a_heavy_sleepers_late_opening_is_an_arousal_only_if_the_recorded_one_was():
    schedule = patient(CALM + APNEA * 4 + "ooooo" + CALM, loop_gain=0.05, arousal_threshold=4)
    cycles = breathed(schedule, lambda s, _: max(schedule.patient.cycles["closing_cmh2o"][70] + 1.5, 0) * (s > 260))
    late = cycles.loc[74:].query("since_opening == 0").iloc[0]
    assert late["arousal_cause"] == 0 and late["rebound"] == pytest.approx(0.8 * 0.75, abs=0.15)


def test_a_spontaneous_arousal_comes_at_any_pressure():
    night = replace(night_of(CALM * 2), arousals=pd.DataFrame({"onset_s": [80.0], "duration_s": 5.0}))
    cycles = breathed(patient_of(night), 10)
    assert arousals(cycles, SPONTANEOUS) == [20] and cycles["share"][19:24].tolist() == [0, 1, 1, 1, 0]


def test_a_pause_after_recovery_breaths_goes_with_them():
    schedule = patient(CALM + "oooooBBBccccB" + CALM)
    untreated, treated = (breathed(schedule, pressure)["ventilation"][28:32] for pressure in (0, 11))
    assert untreated.max() < 0.1 and treated.min() > 0.7


def test_a_breath_that_moved_less_than_expected_adds_to_the_deficit():
    schedule = patient(CALM + "hhhhhhhhBBB")
    expected, felt = ReactingPatient(schedule), ReactingPatient(schedule)
    for cycle in range(24):
        expected.order(cycle), felt.order(cycle)
    felt.feel(22, np.zeros((80, 3), np.float32))
    deficit = expected.columns.index("episode")
    assert felt.order(24).state[deficit] > 1.1 * expected.order(24).state[deficit]


def test_a_heavier_sleeper_bears_the_same_obstruction_for_longer():
    light, heavy = (patient(CALM + APNEA + CALM, arousal_threshold=value) for value in (1.3, 2))
    pressure = light.patient.cycles["closing_cmh2o"][22] + 3.5
    assert arousals(breathed(light, pressure), RESPIRATORY)[0] + 2 < arousals(breathed(heavy, pressure), RESPIRATORY)[0]
    assert arousals(breathed(light, 0), RESPIRATORY) == arousals(breathed(heavy, 0), RESPIRATORY) == [25]


def test_a_treated_airway_stays_collapsible_between_events_and_is_open_long_after():
    cycles = breathed(patient(CALM + APNEA * 4 + CALM * 8), 12)
    assert not cycles["aroused"].any() and cycles["drive"].max() < 1.5
    assert (cycles["closing_cmh2o"][20:68] > 0).all()
    assert (cycles["closing_cmh2o"][:20] == -100).all() and (cycles["closing_cmh2o"][-50:] < -10).all()


@pytest.mark.parametrize("gap_cycle", [37, 39, 41, 49])
def test_a_sudden_drop_obstructs_where_the_recording_breathed(gap_cycle):
    cycles = breathed(patient(CALM + APNEA * 4), lambda onset_s, _: 11.0 * (onset_s < 4 * (gap_cycle - 1)))
    assert cycles["ventilation"][gap_cycle - 2] > 0.7 > 0.1 > cycles["ventilation"][gap_cycle : gap_cycle + 2].max()
    assert not arousals(cycles, PRESSURE_RISE)


def test_a_light_sleeper_is_not_woken_by_calm_breathing():
    assert not breathed(patient(CALM * 10, arousal_threshold=1.02, loop_gain=0.9), 10)["aroused"].any()


def test_an_event_that_ended_without_an_arousal_is_opened_by_drive_alone():
    cycles = breathed(patient(CALM + APNEA * 4 + "ooooo" + CALM), 0)
    assert arousals(cycles, RESPIRATORY) == [25, 37, 49, 61] and cycles["since_opening"][73] == 0


def test_a_central_apnea_keeps_its_recovery_and_its_arousal_under_pressure():
    cycles = breathed(patient(CALM + "cccccBBB" + CALM), 11)
    assert arousals(cycles, RESPIRATORY) == [25]
    assert cycles["share"][20:36].min() == 1 and cycles["share"][38:].max() == 0


@pytest.mark.parametrize(
    ("pressure", "traits", "woken"),
    [
        (lambda s, _: 4 + 5.1 * (s > 100), {}, 1),
        (lambda s, _: 4 + 4.8 * (s > 100), {}, 0),
        (lambda s, _: 4 + 7.0 * (s > 100), {"pressure_tolerance_cmh2o": 8}, 0),
        (lambda s, _: 4 + 2.6 * (s % 100 > 50 and s < 400), {}, 1),
        (lambda s, _: 4 + 2.6 * (s % 100 > 50 and s < 300), {}, 0),
        (lambda s, _: 4 + s / 80, {}, 0),
        (lambda s, _: 4 + 8 * (s % 180) / 180, {}, 3),
        (lambda s, _: 12 - 8.0 * (s > 100), {}, 0),
        (lambda s, _: 12 - 8.0 * (100 < s < 112), {}, 1),
    ],
)
def test_a_rise_wakes_by_its_size_and_speed_and_a_fall_does_not(pressure, traits, woken):
    assert len(arousals(breathed(patient(CALM * 8, **traits), pressure), PRESSURE_RISE)) == woken


def test_relief_and_test_pulses_do_not_wake_but_a_jump_disguised_as_relief_does():
    def during_inspiration(rise):
        return lambda onset_s, into_s: 6.0 + rise * (onset_s % 80 > 40) * (into_s < 1.2)

    assert not arousals(breathed(patient(CALM * 8), during_inspiration(3)), PRESSURE_RISE)
    assert len(arousals(breathed(patient(CALM * 8), during_inspiration(12)), PRESSURE_RISE)) >= 7


@pytest.mark.parametrize(
    ("pressure", "traits", "every_s"),
    [(20, {}, 375), (16, {}, 750), (16, {"seal_pressure_cmh2o": 6, "leak_lpm_per_cmh2o": 6}, 150), (12, {}, np.inf)],
)
def test_every_150_litres_of_leak_wake_the_sleeper(pressure, traits, every_s):
    cycles = breathed(patient(CALM * 10, **traits), pressure)
    assert len(woke := arousals(cycles, LEAK)) == 800 // every_s
    assert 4 * np.array(woke) == pytest.approx(every_s * np.arange(1, len(woke) + 1), rel=0.03)


def test_a_resumed_patient_goes_on_from_its_state():
    schedule = patient(CALM + APNEA * 4)
    whole = breathed(schedule, 13)
    resumed = breathed(schedule, 13, whole, first=38)
    assert resumed["collapsible"].all() and resumed["leak_stimulus"][38] > 0
    for name in ("drive", "closing_cmh2o", "leak_stimulus"):
        assert resumed[name].to_numpy() == pytest.approx(whole[name][38:], abs=0.01)


@pytest.mark.parametrize(
    ("pressure", "sums"),
    [
        (0, (-389.3514, 12574.328, 1120.2935)),
        (5, (-387.0022, 11320.278, 1256.9513)),
        (16, (-407.28, 11075.241, 1590.4791)),
    ],
)
def test_a_patient_of_format_2_breathes_as_in_the_release_that_stored_it(pressure, sums):
    schedule = Schedule.load(Path(__file__).parents[2] / "formats/2/run/schedule")
    sleeper, orders = ReactingPatient(schedule), []
    sleeper.begin(0, float(pressure), 0.0)
    for cycle in range(len(schedule.cycles)):
        orders.append(sleeper.order(cycle))
        if cycle >= 3:
            flow = np.minimum(orders[cycle - 3].open_flow_lps, 0.1 + pressure / 20)
            sleeper.feel(cycle - 3, np.column_stack([flow, np.full((len(flow), 2), pressure)]).astype(np.float32))
    totals = [(each.pch_cmh2o, np.abs(each.pmus_cmh2o).sum(), sum(each.state)) for each in orders]
    assert np.sum(totals, axis=0) == pytest.approx(sums, rel=1e-6)
    assert schedule.patient.mask_seal()[1] == 0
