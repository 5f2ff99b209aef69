"""Obstructed breaths, oximetry and the limits of the patient model, as docs/outcomes.md defines them."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from bench.measures.outcomes.airway import airway_cycles, scoring_of
from bench.measures.outcomes.movement import movement_figures
from bench.measures.outcomes.oximetry import oximetry_figures
from tests.builders import small_schedule
from tests.polygraph.scoring.levels import steps

SCHEDULE = small_schedule(5)
OPEN_LPS = SCHEDULE.source_flow_lps[:80]


def last_cycle(flow_lps, effort=1.0, gain=1.0):
    """Four calm breaths come before it."""
    asked_lps = np.r_[np.tile(OPEN_LPS, 4), effort * OPEN_LPS]
    schedule = replace(SCHEDULE, traces={"open_flow_lps": asked_lps})
    run = SimpleNamespace(schedule=schedule, cycles=schedule.cycles)
    return airway_cycles(run, gain * np.r_[np.tile(OPEN_LPS, 4), flow_lps], np.full(400, 4.0)).iloc[-1]


@pytest.mark.parametrize(
    ("flow_lps", "effort", "obstructed"),
    [
        pytest.param(np.minimum(OPEN_LPS, 0.81 * 0.4), 1, False, id="81 % of the peak"),
        pytest.param(np.minimum(OPEN_LPS, 0.79 * 0.4), 1, True, id="79 % of the peak"),
        pytest.param(OPEN_LPS * (np.arange(80) < 30), 1, False, id="84 % of the volume"),
        pytest.param(OPEN_LPS * (np.arange(80) < 28), 1, True, id="78 % of the volume"),
        pytest.param(0.5 * OPEN_LPS, 0.5, False, id="small for want of effort"),
        pytest.param(0.2 * OPEN_LPS, 0.29, False, id="short by under a tenth of a normal breath"),
        pytest.param(0.18 * OPEN_LPS, 0.29, True, id="short by more"),
        pytest.param(0.24 * OPEN_LPS, 0.31, True, id="a small breath with a low peak"),
    ],
)
def test_a_breath_with_under_80_per_cent_of_an_open_airways_volume_or_peak_is_obstructed(flow_lps, effort, obstructed):
    assert last_cycle(flow_lps, effort)["obstructed"] == obstructed


@pytest.mark.parametrize(("gain", "got"), [(0.7, 1), (1.4, 1), (0.35, 0.5), (2.1, 1.5)])
def test_a_flow_sensors_gain_is_allowed_for_and_half_the_air_going_missing_is_not(gain, got):
    assert last_cycle(OPEN_LPS, gain=gain)[["got", "excursion"]].tolist() == pytest.approx([got, got], rel=0.02)


def test_a_cycle_with_under_a_fifth_of_a_normal_effort_has_none():
    assert [last_cycle(0 * OPEN_LPS, effort)["effortless"] for effort in (0.19, 0.21)] == [True, False]


def test_a_run_is_scored_by_the_rules_of_its_source_but_not_by_its_recorders_settings():
    rules = {"desaturation_pct": 4, "hypopnea_drop": 0.4, "apnea_drop": 0.8, "min_event_s": 8}
    scoring = scoring_of(SimpleNamespace(settings={"scoring": rules | {"invert_flow": True}}))
    assert scoring.model_dump(exclude_defaults=True) == rules


# In 6 minutes SpO2 falls by 3 points and then by 7, each time for 20 s from 10 s after an event's end.
SPO2 = steps((110, 96), (20, 93), (130, 96), (20, 89), (80, 96))
ENDS_S = np.array([100, 250])


def oximetry(spo2=SPO2, counted=True, ends_s=ENDS_S, least_fall_pct=3):
    return oximetry_figures(spo2, np.broadcast_to(counted, len(spo2)), ends_s, least_fall_pct)


def test_the_odi_the_time_under_90_and_the_area_under_each_events_baseline():
    assert oximetry() == pytest.approx({"odi": 20, "t90_pct": 100 / 18, "hypoxic_burden": (3 + 7) * 20 / 60 / 0.1})
    assert oximetry(least_fall_pct=4)["odi"] == 10
    assert oximetry(SPO2 + 0.6)["t90_pct"] == 0


def test_they_count_over_sleep_with_a_valid_spo2():
    expected = {"odi": 20, "t90_pct": 100 / 9, "hypoxic_burden": 7 * 20 / 60 / 0.05}
    late = np.arange(len(SPO2)) >= 3600
    for figures in (
        oximetry(counted=late, ends_s=ENDS_S[1:]),
        oximetry(np.where(late, SPO2, np.nan), ends_s=ENDS_S[1:]),
    ):
        assert figures == pytest.approx(expected)
    assert np.isnan(list(oximetry(counted=False).values())).all()


def test_the_burden_counts_a_desaturation_once_and_only_with_an_event():
    burdens = [oximetry(ends_s=np.array(ends_s))["hypoxic_burden"] for ends_s in ([], [250], [248, 250])]
    assert burdens == pytest.approx([0, *[7 * 20 / 60 / 0.1] * 2])


@pytest.mark.parametrize(("high_s", "baseline"), [(152, 98), (148, 96)])
def test_an_events_baseline_is_the_highest_spo2_of_the_100_s_before_its_end(high_s, baseline):
    spo2 = steps((high_s, 98), (260 - high_s, 96), (20, 89), (80, 96))
    assert (oximetry(spo2, ends_s=ENDS_S[1:])["hypoxic_burden"] > 7 * 20 / 60 / 0.1 + 0.1) == (baseline == 98)


@pytest.mark.parametrize(
    ("pressure", "beyond"),
    [
        pytest.param(steps((20, 4), (20, 10)), False, id="6 cmH2O at once"),
        pytest.param(steps((20, 4), (9, 7), (20, 10.1)), True, id="more in 10 s"),
        pytest.param(steps((20, 4), (11, 7), (20, 10.1)), False, id="more in a longer time"),
        pytest.param(steps(*[(20, 4), (20, 6.95)] * 10), False, id="under 30 in a short run"),
        pytest.param(steps(*[(20, 4), (20, 7.05)] * 10), True, id="over 30 in a short run"),
        pytest.param(steps(*[(90, 4), (90, 6.95)] * 15), False, id="59 an hour"),
        pytest.param(steps(*[(90, 4), (90, 7.05)] * 15), True, id="61 an hour"),
    ],
)
def test_a_device_is_beyond_the_patient_model_above_60_cmh2o_of_rises_an_hour_or_6_in_10_s(pressure, beyond):
    assert movement_figures(0 * pressure, pressure)["beyond_patient_model"] == beyond


@pytest.mark.parametrize(("step", "risen"), [(0.24, 0), (0.26, 3 * 0.26)])
def test_rises_count_from_a_quarter_of_a_cmh2o(step, risen):
    pressure = steps(*[(60, 4), (60, 4 + step)] * 3)
    assert movement_figures(0 * pressure, pressure)["pressure_rise_cmh2o_per_h"] == pytest.approx(risen / 0.1)
