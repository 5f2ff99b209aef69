"""The chemoreflex and the arousal threshold of docs/patient.md, fitted to breathing that follows a known one."""

from functools import cache

import numpy as np
import pytest

from polygraph.patient.chemoreflex import (
    Evidence,
    Reflex,
    arousal_drive,
    fit_arousal_threshold,
    fit_reflex,
    recorded_drive,
    response,
)
from polygraph.patient.pressure_arousals import pressure_traits
from polygraph.patient.settings import PatientSettings
from polygraph.planning.grid import Grid
from polygraph.schedule import Patient, Trait

ASSUMED = {"loop_gain": (0.63, 0.55, 0.78), "delay_s": (12, 8, 16), "time_constant_s": (60, 30, 120)}
# With a time constant of a minute, a lasting disturbance gets this many times the answer of one cycle a minute.
STEADY = np.hypot(1, 2 * np.pi)


def traits_of(**values):
    usual = {"loop_gain": 0.5, "delay_s": 12, "time_constant_s": 60}
    return {name: Trait(value, None, None, "given", "") for name, value in (usual | values).items()}


def evidence_of(ventilation, open_=True, aroused=False, obstructed=False):
    marks = (np.broadcast_to(mark, len(ventilation)) for mark in (open_, aroused, obstructed, True))
    return Evidence(Grid.of_lengths([80] * len(ventilation)), np.array(ventilation, float), *marks)


@cache
def breathing(gain=0.4, delay_s=12, lag_s=60, seconds=1260):
    """Now and then four breaths are obstructed, and every other time an arousal follows. The rest obey the reflex."""
    cycle, drive, ventilation = np.arange(seconds // 4), [0.0], []
    obstructed, aroused = cycle % 23 < 4, np.isin(cycle % 46, [4, 5, 6])
    steady, step = gain * np.hypot(1, 2 * np.pi * lag_s / 60), 1 - np.exp(-1 / lag_s)
    for k in cycle.tolist():
        felt = (drive[max(4 * k - delay_s, 0)] + drive[max(4 * k - delay_s + 1, 0)]) / 2
        ventilation.append(0.3 if obstructed[k] else 1.1 + felt + 0.3 * aroused[k])
        for _ in range(4):
            drive.append(drive[-1] + step * (steady * (1 - ventilation[-1]) - drive[-1]))
    return evidence_of(ventilation, ~obstructed, aroused, obstructed)


def fitted(evidence, **given):
    return fit_reflex(evidence, PatientSettings(**given))


def test_a_step_in_ventilation_is_answered_after_the_delay_and_at_the_time_constant():
    grid, expected = Grid.of_lengths([80] * 40), STEADY * 0.1 * (1 - np.exp(-np.arange(-12, 148, 4).clip(0) / 60))
    assert response(grid, np.full(40, 0.9), 12, 60) == pytest.approx(expected, abs=0.006)
    reflex, drives = Reflex(Patient(traits_of(delay_s=13.9), None), grid), [0.0]
    for k in range(39):
        drives.append(reflex.after(k, 0.9, drives[-1]))
    assert drives == pytest.approx(0.5 * expected)


@pytest.mark.parametrize(
    ("gain", "delay_s", "lag_s"), [(0.4, 12, 60), (0.8, 8, 30), (0.16, 16, 120), (0.4, 10, 30), (0.4, 14, 30)]
)
def test_a_known_reflex_comes_back_with_the_methods_own_error_as_its_range(gain, delay_s, lag_s):
    traits = fitted(breathing(gain, delay_s, lag_s))
    assert traits["loop_gain"][:3] == pytest.approx((gain, gain - 0.15, gain + 0.15), abs=0.002)
    assert (traits["delay_s"][:3], traits["time_constant_s"][:3]) == (
        (delay_s, delay_s - 3, delay_s + 3),
        (lag_s, 30, 120),
    )
    assert {trait.basis for trait in traits.values()} == {"fitted"}


NIGHT = breathing()  # of its eight windows, the last begins at cycle 210


@pytest.mark.parametrize(
    "evidence",
    [
        pytest.param(breathing(seconds=1256), id="seven windows"),
        pytest.param(breathing(0.14), id="a fit under 0.15"),
        pytest.param(NIGHT._replace(nrem=np.arange(315) > 0), id="a breath of REM or wake"),
        pytest.param(NIGHT._replace(obstructed=np.arange(315) < 210), id="a window without obstruction"),
        pytest.param(NIGHT._replace(open=NIGHT.open & (np.arange(315) < 225)), id="a window with 14 open breaths"),
    ],
)
def test_a_night_that_cannot_tell_gets_gells_reflex(evidence):
    assert {name: trait[:4] for name, trait in fitted(evidence).items()} == {
        name: (*values, "assumed") for name, values in ASSUMED.items()
    }


def test_one_obstructed_breath_and_15_open_ones_make_a_window():
    evidence = NIGHT._replace(obstructed=np.arange(315) < 211, open=NIGHT.open & (np.arange(315) < 226))
    assert fitted(evidence)["loop_gain"].basis == "fitted"


@pytest.mark.parametrize(("seconds", "basis"), [(1260, "assumed"), (3660, "fitted")])
def test_a_gain_is_believed_if_its_interval_lies_above_zero(seconds, basis):
    night = breathing(seconds=seconds)
    contrary = night.open & (np.arange(seconds // 4) >= seconds // 4 - 105)
    ventilation = np.where(contrary, 1.1 - 0.2 * (night.ventilation - 1.1), night.ventilation)
    assert fitted(night._replace(ventilation=ventilation))["loop_gain"].basis == basis


def test_the_gain_is_fitted_with_the_delay_and_time_constant_that_were_given():
    traits = fitted(breathing(0.4, 20, 15), delay_s=20, time_constant_s=15)
    assert [trait[::3] for trait in traits.values()] == [(0.4, "fitted"), (20, "given"), (15, "given")]


@pytest.mark.parametrize(
    ("ventilation", "open_", "expected"),
    [
        pytest.param(1.1, True, 0, id="open breaths above the mean show the true eupnea"),
        pytest.param(0.9, True, 0.5 * STEADY * 0.1, id="smaller ones do not lower it"),
        pytest.param(1.1, False, -0.5 * STEADY * 0.1, id="nor do obstructed ones raise it"),
    ],
)
def test_the_recorded_drive_is_against_the_eupnea_of_the_open_breaths_around(ventilation, open_, expected):
    drive = recorded_drive(evidence_of([ventilation] * 300, open_), traits_of())
    assert drive[200] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("cycles", "aroused", "surplus"),
    [
        (range(238, 253), False, 0.3),
        (range(148, 163), False, 0.3),
        (range(120, 148), False, 0),
        (range(248, 258), False, 0.1),
        (range(220, 250), True, 0.12),
        (range(253, 290), False, 0),
    ],
)
def test_open_breaths_count_within_7_minutes_in_full_from_15_on_and_less_an_arousals_drive(cycles, aroused, surplus):
    open_, traits = np.isin(np.arange(300), cycles), traits_of(delay_s=400)
    drive = recorded_drive(evidence_of(1 + 0.3 * open_, open_, aroused), traits)
    assert drive[200] == pytest.approx((1 + surplus) / (1 + surplus / (1 + 0.5 * STEADY)) - 1)


def threshold_of(drives):
    return fit_arousal_threshold(np.append(np.array(drives) - 1, 9), np.append(np.ones(len(drives), bool), False))


@pytest.mark.parametrize(
    ("drives", "expected"),
    [
        ([1.4] * 10, (1.4, 1.15, 1.65, "fitted")),
        ([1.06] * 10, (1.06, 1, 1.31, "fitted")),
        ([1.4] * 9, (1.56, 1.35, 1.73, "assumed")),
        ([1.04] * 10, (1.56, 1.35, 1.73, "assumed")),
    ],
)
def test_the_arousal_threshold_is_the_median_drive_at_10_or_more_arousals(drives, expected):
    assert threshold_of(drives)[:4] == expected


def test_its_range_joins_the_medians_95_per_cent_interval_and_the_methods_own_error():
    # Of 100 values, the interval reaches 9.8 places to each side.
    below, above = np.hypot(0.098 * np.array([4, 8]), 0.25)
    drives = np.interp(np.linspace(0, 1, 100), [0, 0.5, 1], [1, 3, 7])
    assert threshold_of(drives)[:3] == pytest.approx((3, 3 - below, 3 + above), abs=0.02)


@pytest.mark.parametrize(("recorded", "part"), [(1 + 0.1 * STEADY, 0.5), (1.1, 1), (9, 0.25)])
def test_the_bench_wakes_at_the_part_of_the_threshold_that_the_events_brought(recorded, part):
    evidence, traits = evidence_of([0.9] * 200), traits_of(arousal_threshold=1.8, recorded_arousal_threshold=recorded)
    assert arousal_drive(evidence, traits, np.arange(200) == 199) == pytest.approx(0.8 * part, abs=1e-3)
    assert arousal_drive(evidence, traits, np.zeros(200, bool)) == pytest.approx(0.8)


def test_the_traits_of_pressure_are_assumed_unless_they_are_given():
    assert [trait[:4] for trait in pressure_traits(PatientSettings()).values()] == [
        (5, 4, 7, "assumed"),
        (12, 9, 16, "assumed"),
        (3, 2, 4.5, "assumed"),
    ]
    assert pressure_traits(PatientSettings(leak_lpm_per_cmh2o=0))["leak_lpm_per_cmh2o"][:4] == (0, None, None, "given")
