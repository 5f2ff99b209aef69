"""The published rules, then what the cards of real AutoSet devices show."""

import numpy as np
import pytest

from bench import shadow
from hardware.devices.limitation import SignReader, shipped_weights
from hardware.devices.resmed import MEASURED_APNEA_FRACTION, ResMedLaw, ResMedSettings
from hardware.devices.sensing import Breath
from tests.hardware.devices.lettered import MINUTE, play

CALM = 2 * MINUTE
ARCH = 0.4 * np.sin(np.pi * (np.arange(36) + 0.5) / 36)


def law_at(pressure, **settings):
    return ResMedLaw(ResMedSettings(min=pressure, **settings))


def step(pressure, limitation=0.0, snore=0.0, leak_lpm=0.0, **settings):
    law = law_at(pressure, **settings)
    law.breath(limitation, snore, leak_lpm)
    return law.target_cmh2o - pressure


def index_of(flow, period_s=4.0):
    signs = SignReader()
    for _ in range(40):
        signs.of(Breath(0.0, 4.0, ARCH, 0.0, True))
    return shipped_weights().index_of(signs.of(Breath(0.0, period_s, flow, 0.0, True)))


def test_an_apnea_is_flow_under_a_quarter_for_10_s():
    played = play("resmed-like", CALM + "cc" + MINUTE + "ccc" + MINUTE + "wwwww" + MINUTE)
    assert played.types == ["central_apnea"]
    assert played.events[0][:2] == pytest.approx((188, 12), abs=1.5)


@pytest.mark.parametrize("leak", [(0, 122, 0.25), (122, 99, 0.25)])
def test_a_short_apnea_is_found_though_a_change_of_leak_has_moved_the_zero(leak):
    played = play("resmed-like:min=10", CALM + "cccc" + MINUTE, leaks=[leak])
    assert played.types == ["central_apnea"]
    assert 10 <= played.events[0].duration_s <= 15


def test_a_hypopnea_needs_an_obstructed_breath():
    assert play("resmed-like:max=4", CALM + "h" * 8 + CALM + "w" * 8 + MINUTE).types == ["hypopnea"]


def test_a_hypopnea_needs_flow_under_a_half():
    assert play("resmed-like:max=4", CALM + "f" * 8 + MINUTE).events == []


def test_the_oscillation_tells_a_closed_airway_from_an_open_one_even_with_a_small_leak():
    played = play("resmed-like", CALM + "oooo" + MINUTE + "cccc" + MINUTE, leaks=[(0, 999, 0.6)])
    assert played.types == ["obstructive_apnea", "central_apnea"]


def test_with_a_leak_over_30_lpm_an_apnea_has_no_type():
    assert play("resmed-like", CALM + "ooooo" + MINUTE, leaks=[(0, 999, 1.0)]).types == ["apnea"]


def test_a_mixed_apnea_is_answered_as_obstructive():
    assert play("resmed-like", CALM + "mmmmMM" + MINUTE).types == ["obstructive_apnea"]


def test_flow_limitation_combines_flatness_shape_ventilation_and_duty_cycle():
    flat = np.minimum(2 * ARCH, 0.28)
    scooped = ARCH * (1 - 0.6 * np.exp(-(((np.arange(36) - 18) / 4) ** 2)))
    assert index_of(ARCH) < 0.001 < index_of(ARCH / 2) < 0.02
    assert index_of(scooped) > 20 * index_of(ARCH)
    assert 20 * index_of(ARCH) < index_of(flat) < 0.1 < index_of(flat / 2)
    assert index_of(np.repeat(flat, 2)[:50] * 0.75) > index_of(flat)


@pytest.mark.parametrize(("mode", "pressure", "largest"), [("standard", 4, 3), ("standard", 12, 1.75), ("her", 4, 2.5)])
def test_the_apnea_step_follows_the_published_line_per_10_s(mode, pressure, largest):
    law = law_at(pressure, mode=mode)
    law.obstructive_apnea(20)
    assert law.target_cmh2o - pressure == pytest.approx(2 * largest * MEASURED_APNEA_FRACTION)


def test_the_limitation_step_is_at_most_0_6_on_a_three_breath_mean():
    law, pressures = law_at(4), [4.0]
    for _ in range(4):
        law.breath(1.0, 0.0, 0.0)
        pressures.append(law.target_cmh2o)
    assert np.diff(pressures) == pytest.approx([0.2, 0.4, 0.6, 0.6])


def test_the_limitation_step_is_smaller_when_mild_leaking_or_above_15():
    full = step(15, limitation=1)
    assert full == pytest.approx(step(4, limitation=1, leak_lpm=24))
    assert 0 < max(step(15, limitation=0.5), step(15, limitation=1, leak_lpm=40), step(18, limitation=1)) < 0.7 * full


def test_the_snore_step_is_at_most_0_6_and_smaller_when_soft_leaking_or_above_10():
    assert step(10, snore=1) == pytest.approx(0.6)
    assert 0 < max(step(10, snore=0.3), step(10, snore=1, leak_lpm=40), step(14, snore=1)) < 0.4


def test_for_her_answers_one_breath_by_at_most_0_5_and_tapers_above_10():
    assert step(10, limitation=1, mode="her") == step(10, snore=1, mode="her") == pytest.approx(0.5)
    assert step(14, limitation=1, mode="her") < 0.4


def test_limited_breaths_raise_it_until_they_are_round():
    pressure = play("resmed-like", CALM + "f" * 60, closing_cmh2o=9).pressure
    assert 5.5 < pressure[240] < 9
    assert pressure[-1] < pressure[240] + 0.5


def test_measured_the_oscillation_is_4_17_hz_of_about_1_cmh2o():
    mask = play("resmed-like", CALM + "c" * 8 + MINUTE).mask_cmh2o[126 * 20 : 150 * 20]
    spectrum = np.abs(np.fft.rfft(mask - mask.mean()))
    assert np.fft.rfftfreq(len(mask), 1 / 20)[spectrum.argmax()] == pytest.approx(4.17, abs=0.03)
    assert 0.66 < np.ptp(mask) < 1.05


def test_measured_the_oscillation_starts_3_to_4_s_in_and_ends_with_the_first_breath():
    seconds = np.flatnonzero(play("resmed-like", CALM + "ccccc" + MINUTE).commands["oscillation_cmh2o"])
    assert 3 <= seconds[0] - 120 <= 4
    assert seconds[-1] + 1 - 140 <= 1
    assert len(seconds) == seconds[-1] + 1 - seconds[0]


@pytest.mark.parametrize(("pressure", "per_10_s"), [(8.5, 0.7), (9.3, 0.6), (10.5, 0.5)])
def test_measured_the_apnea_step_comes_once_breathing_resumes(pressure, per_10_s):
    played = play(f"resmed-like:min={pressure}", CALM + "ooo" + MINUTE, closing_cmh2o=14)
    rise = played.pressure[140] - pressure
    assert played.pressure[:133].max() == pytest.approx(pressure, abs=0.02)
    assert 0.6 <= rise <= 0.9
    assert rise / played.events[0].duration_s * 10 == pytest.approx(per_10_s, abs=0.08)


def test_measured_central_apneas_raise_nothing_and_a_round_hypopnea_under_0_06():
    pressure = play("resmed-like:min=8", CALM + "cccc" + MINUTE + "w" * 7 + MINUTE).pressure
    assert pressure[:196].max() == 8
    assert pressure.max() < 8.06


@pytest.mark.parametrize(
    ("mode", "cause", "minutes"),
    [("standard", "apnea", 40), ("standard", "limitation", 20), ("standard", "snore", 20), ("her", "limitation", 60)],
)
def test_measured_the_decay_is_exponential_towards_the_minimum(mode, cause, minutes):
    law = law_at(6, mode=mode)
    law.obstructive_apnea(20 * (cause == "apnea"))
    law.breath(cause == "limitation", cause == "snore", 0.0)
    above = [law.target_cmh2o - 6]
    for _ in range(2):
        law.wait(minutes * 60)
        above.append(law.target_cmh2o - 6)
    assert np.array(above) / above[0] == pytest.approx(np.exp([0, -1, -2]))


def test_measured_the_rise_is_0_06_to_0_24_per_index_second():
    law = law_at(7)
    for index in [0.3] * 5 + [0.0] * 2:
        law.breath(index, 0.0, 0.0)
    assert 0.06 <= (law.target_cmh2o - 7) / (0.3 * 5 * 4.0) <= 0.24


def test_measured_with_relief_an_apnea_sits_at_the_expiratory_pressure():
    mask = play("resmed-like:min=10,relief=3", CALM + "ccccc" + MINUTE).mask_cmh2o
    assert mask[124 * 20 : 139 * 20].mean() == pytest.approx(7, abs=0.15)


def test_on_a_real_autoset_s_flow_it_is_nearer_to_that_device_than_a_constant_is(shared_data, tmp_path):
    figures = shadow(shared_data / "resmed" / "as11_autoset", tmp_path).figures
    assert figures["rms_cmh2o"] < 0.5 < figures["constant_rms_cmh2o"]
    assert figures["device_median_cmh2o"] == pytest.approx(figures["card_median_cmh2o"], abs=0.5)
    assert figures["flow_limitation_auc"] > 0.9
    assert (figures["apneas_found"], figures["apnea_type_agreement"]) == (2, 1)
