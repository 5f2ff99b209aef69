"""How a breath becomes a setpoint and an effort, and what the patient feels. All goes through `ReactingPatient`."""

import numpy as np
import pytest

from polygraph.calibration import LungModel, through_open_tube
from polygraph.patient.episodes import LEAK, PRESSURE_RISE
from tests.polygraph.patient.straight_rig import CALM_LPS, calibration, sleeper_of, state_of

OPEN = -100
# These regulators cover half and a third of a step in 0.9 s.
HALF_S, THIRD_S = 0.9 / np.log(2), 0.9 / np.log(1.5)
INSPIRING = CALM_LPS > 0


def ordered(closing, following=OPEN, mask=10.0, chamber=0.0, **how):
    sleeper = sleeper_of(closing_cmh2o=[closing, following], **how)
    sleeper.begin(0, mask, chamber)
    order = sleeper.order(0)
    return order._replace(state=state_of(sleeper, order))


def setpoint(*arguments, **how):
    return pytest.approx(ordered(*arguments, **how).pch_cmh2o, abs=0.01)


@pytest.mark.parametrize(("closing", "chamber"), [(14, 12), (11, 10), (10, 10), (40, 25)])
def test_a_shut_tube_closes_at_the_airways_pressure_and_at_least_2_cmh2o_over_the_mask(closing, chamber):
    assert setpoint(closing) == chamber


@pytest.mark.parametrize(("closing", "limit_lps"), [(9.8, 0.01), (6, 0.2), (-1.8, 0.59)])
def test_a_narrow_tube_passes_what_the_airway_would(closing, limit_lps):
    assert setpoint(closing) == 10 - 2 - 10 * limit_lps


@pytest.mark.parametrize(("closing", "limit_lps"), [(6, 0.2 * (1 + 0.5 * 0.2)), (0, 0.5)])
def test_the_tube_is_set_wider_for_what_the_effort_beyond_its_limit_takes_away(closing, limit_lps):
    assert setpoint(closing, rig=calibration(effort_dependence_per_lps=0.5)) == 10 - 2 - 10 * limit_lps


def test_an_open_tube_waits_at_the_airways_closing_pressure_unless_that_would_limit_the_breath():
    assert [setpoint(-2.2), setpoint(OPEN)] == [-4.2, -20]
    assert setpoint(6, traits={"upstream_resistance_cmh2o_per_lps": 5}) == 1


@pytest.mark.parametrize(("following", "size", "chamber"), [(-5.9, 1, 1), (-6.1, 1, -20), (0, 0.25, 3)])
def test_before_a_narrow_breath_the_tube_is_only_just_open(following, size, chamber):
    assert setpoint(OPEN, following, drive=size, calm=size) == chamber


@pytest.mark.parametrize(
    ("regulator", "now", "sent"),
    [
        ((HALF_S, THIRD_S), 0, 12),
        ((HALF_S, THIRD_S), 10, -2),
        ((99, 99), 5, 9),
        ((99, 99), -20, 25),
        ((99, 99), 25, -20),
    ],
)
def test_a_slow_chamber_is_overdriven_at_most_fourfold_and_never_past_its_limits(regulator, now, sent):
    order = ordered(6, chamber=float(now), rig=calibration(*regulator))
    lag_s = regulator[0] if sent > now else regulator[1]
    assert order.pch_cmh2o == pytest.approx(sent, abs=0.02)
    assert order.state["chamber_cmh2o"] == pytest.approx(sent + (now - sent) * np.exp(-4 / lag_s), abs=0.02)


def test_an_open_tube_is_sent_to_its_widest_even_from_there():
    assert setpoint(OPEN, chamber=-21.0, rig=calibration(99, 99)) == -20


def test_through_an_open_tube_the_effort_draws_the_calm_breath():
    order = ordered(OPEN, chamber=-20.0)
    assert through_open_tube(order.pmus_cmh2o, LungModel(), 10)[0] == pytest.approx(CALM_LPS, abs=1e-3)
    assert order.state["ventilation"] == pytest.approx(1)


def test_the_patient_expects_no_more_air_than_the_airway_or_a_tube_that_is_still_narrow_passes():
    half = np.clip(CALM_LPS, 0, 0.2).sum() / CALM_LPS[INSPIRING].sum()
    behind_airway, behind_tube = (
        ordered(6, chamber=-20.0, rig=calibration(1e4)),
        ordered(OPEN, chamber=6.0, rig=calibration(1e4, 1e4)),
    )
    assert [order.state["ventilation"] for order in (behind_airway, behind_tube)] == pytest.approx(
        [half] * 2, abs=0.005
    )
    assert ordered(14, chamber=-20.0, rig=calibration(1e4)).state["ventilation"] == 0


def test_a_limited_breath_pulls_as_hard_as_a_free_one_and_breathes_out_what_came_in():
    free, limited = ordered(OPEN, chamber=-20.0), ordered(6, chamber=6.0)
    assert limited.pmus_cmh2o[20] == pytest.approx(free.pmus_cmh2o[20], abs=0.1)
    volume_l, flows = 0.0, []
    for pmus in limited.pmus_cmh2o:
        pull = -pmus - volume_l / 0.08
        # To breathe out, the lung must push 1 cmH2O harder, which opens the tube.
        flows.append(min((pull + (pull < -1)) / (17.25 + 0.025 / 0.08), 0.2))
        volume_l += flows[-1] / 20
    inspired = np.clip(CALM_LPS, 0, 0.2)
    expected = np.where(INSPIRING, inspired, CALM_LPS * inspired.sum() / CALM_LPS[INSPIRING].sum())
    assert flows == pytest.approx(expected, abs=0.003)


def test_an_attempt_waits_until_the_tube_is_shut_and_then_rises_in_a_quarter_of_a_second():
    shut, closing = ordered(14, chamber=12.0), ordered(14, chamber=0.0, rig=calibration(HALF_S))
    # The chamber is on its way to 24 cmH2O, and the tube passes 0.02 L/s at 7.8.
    waited = int(np.ceil(-20 * HALF_S * np.log(1 - 7.8 / 24)))
    expected = shut.pmus_cmh2o * np.clip((np.arange(80) - waited) / 5, 0, 1)
    assert shut.pmus_cmh2o[0] < 0
    assert closing.pmus_cmh2o[:40] == pytest.approx(expected[:40])


def test_an_attempt_is_not_played_if_the_tube_never_shuts():
    assert not ordered(14, chamber=-20.0, rig=calibration(1e4)).pmus_cmh2o.any()


SQUARE_LPS = 0.3 * np.sign(CALM_LPS)


@pytest.mark.parametrize(
    ("mask", "how", "peak_lps"),
    [
        pytest.param(0.0, {"drive": 2}, 0.3, id="untreated"),
        pytest.param(3.0, {"drive": 2}, 0.3 * 1.5 / 2, id="half recorded"),
        pytest.param(3.6, {"drive": 2}, 0.4 * 1.4, id="mostly calm"),
        pytest.param(3.0, {"drive": 0.5}, 0.3 * 1.5, id="recorded and enlarged"),
        pytest.param(3.0, {"drive": 0.4}, 0.4 * 0.7, id="too much enlarged"),
        pytest.param(0.0, {"drive": 0}, 0, id="a pause"),
        pytest.param(9.0, {"calm": 2, "largest": 1.5}, 0.4 * 1.5, id="no larger than the lung takes"),
    ],
)
def test_a_breath_keeps_its_recorded_shape_while_it_is_mostly_the_recorded_one(mask, how, peak_lps):
    order = ordered(OPEN, mask=mask, recorded_lps=SQUARE_LPS, **how)
    assert order.open_flow_lps.max() == pytest.approx(peak_lps, abs=1e-3)


@pytest.mark.parametrize(("closing", "wanted"), [(5.9, 0), (6.1, 0.5)])
def test_a_breath_is_in_deficit_only_if_the_airway_limits_its_peak(closing, wanted):
    assert ordered(closing, drive=0.5, calm=0.5).state["due"] == pytest.approx(wanted)


def felt(pressures, flow=CALM_LPS, **how):
    """Return the state after each cycle. A pressure is one number, or a cycle's samples."""
    sleeper, states = sleeper_of(len(pressures) + 1, **how), []
    sleeper.begin(0, 8.0, -20.0)
    sleeper.order(0)
    for cycle, pressure in enumerate(pressures):
        sleeper.feel(cycle, np.column_stack(np.broadcast_arrays(flow, pressure, 0)).astype(np.float32))
        states.append(state_of(sleeper, sleeper.order(cycle + 1)))
    return {column: [state[column] for state in states] for column in sleeper.columns}


def test_the_airway_meets_the_mask_pressure_of_mid_inspiration():
    assert felt([np.arange(80) / 10])["mask_cmh2o"] == pytest.approx([1.95])


@pytest.mark.parametrize(("flow", "mask"), [(np.nan, 11), (0, np.nan)])
def test_a_cycle_with_a_lost_sample_went_as_expected(flow, mask):
    lost = np.arange(80) == 70
    states = felt([np.where(lost, mask, 11)], np.where(lost, flow, 0))
    assert (states["mask_cmh2o"], states["chemical_drive"]) == ([8], pytest.approx([0], abs=1e-6))


def test_the_reflex_takes_the_air_that_came_and_not_a_devices_oscillation():
    oscillation = np.sin(2 * np.pi * np.arange(80) / 5)
    step = 0.5 * np.hypot(1, 2 * np.pi) * (1 - np.exp(-4 / 60))
    assert felt([8], CALM_LPS / 2)["chemical_drive"] == pytest.approx([step / 2], rel=0.01)
    shaken = felt([8, 8 + 4 * oscillation], CALM_LPS / 2 + 0.1 * oscillation)
    assert shaken["chemical_drive"][0] == pytest.approx(step / 2, rel=0.03)
    assert shaken["recent_rise_cmh2o"] == pytest.approx([0, 0], abs=1e-5)


def test_a_rise_fades_over_a_minute_and_a_fall_takes_it_back_to_no_less_than_zero():
    kept = np.exp(-4 / 60)
    states = felt([6, 9, 9, 8, 2, 3])
    assert states["recent_rise_cmh2o"] == pytest.approx([0, 3, 3 * kept, 3 * kept**2 - 1, 0, 1])
    assert states["rise_stimulus"] == pytest.approx([0, *[9 / 25] * 4, 10 / 25])


def test_a_rise_on_top_of_a_recent_one_counts_by_the_increase_of_the_square():
    recent = 2 * np.exp(-4 / 60)
    assert felt([4, 6, 6.5])["rise_stimulus"][-1] == pytest.approx((4 + (recent + 0.5) ** 2 - recent**2) / 25)


@pytest.mark.parametrize(
    ("pressures", "woken"),
    [([4, 8.9], False), ([4, 9], True), ([11, 4], False), ([4, 6.5] * 3, False), ([4, 6.501] * 4, True)],
)
def test_one_rise_of_the_tolerance_wakes_the_sleeper_as_do_four_of_half_that_size(pressures, woken):
    states = felt(pressures)
    assert states["arousal_cause"] == [0] * (len(pressures) - 1) + [PRESSURE_RISE * woken]
    assert not woken or states["rise_stimulus"][-1] == states["recent_rise_cmh2o"][-1] == 0


def test_pressure_does_not_arouse_a_patient_who_is_awake():
    states = felt([4, 20], awake=1)
    assert states["rise_stimulus"] == states["leak_stimulus"] == [0, 0]


def test_a_blower_that_gives_way_to_the_inspiration_has_not_lowered_its_pressure():
    assert felt([np.where(CALM_LPS > 0.2, 6, 8), 8])["recent_rise_cmh2o"] == [0, 0]
    assert felt([np.repeat([6, 8], 40), 8], np.full(80, 0.05))["recent_rise_cmh2o"] == [0, 1]
    assert felt([np.repeat([6, 8], 40), 8], np.full(80, 0.03))["recent_rise_cmh2o"] == [0, 2]


@pytest.mark.parametrize(("swing", "excess"), [(3.5, 0), (4, 0.5), (5.5, 2)])
def test_a_swing_within_the_breath_counts_by_its_excess_over_relief_each_time_that_it_is_repeated(swing, excess):
    swinging = 4 + swing * INSPIRING
    assert felt([4, swinging, swinging, swinging])["rise_stimulus"] == pytest.approx(np.arange(4) * excess**2 / 25)


def test_only_the_smaller_of_two_swings_in_a_row_is_repeated():
    assert felt([4 + 5.5 * INSPIRING, 4 + 4 * INSPIRING])["rise_stimulus"] == pytest.approx([0, 0.5**2 / 25])


def test_the_mask_leaks_above_its_seal_and_every_150_litres_wake_the_sleeper():
    # For half of each cycle the mask leaks 600 L/min, which makes 20 L.
    states = felt([np.repeat([14, 11], 40)] * 9, traits={"leak_lpm_per_cmh2o": 300})
    assert states["leak_stimulus"] == pytest.approx(np.array([1, 2, 3, 4, 5, 6, 7, 0, 1]) * 20 / 150)
    assert states["arousal_cause"] == [0] * 7 + [LEAK, 0]
