"""Calm breathing, eupnea and the patient's cycles, from breaths that are written out by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from polygraph.errors import InputError
from polygraph.patient import ventilation
from polygraph.patient.calm import calm_breathing
from polygraph.patient.clock import even_cycles
from polygraph.patient.ventilation import Breathing, against_eupnea, compressed, inspired_lps
from polygraph.planning.grid import Grid


def breath(ti=32, power=0.8, te=None, length=80, lean=1):
    """An arch, and a sine that lets the same air out."""
    inward, te = np.sin(np.pi * (np.arange(ti) / ti) ** lean) ** power, te or length - ti
    outward = np.sin(np.linspace(0, np.pi, te, endpoint=False))
    return np.r_[inward, -outward * inward.sum() / outward.sum(), np.zeros(length - ti - te)]


def calm_of(breaths, size=1.0, **columns):
    grid, usual = Grid.of_lengths([len(each) for each in breaths]), {"breath": True, "kind": "normal", "asleep": True}
    cycles = pd.DataFrame(
        usual | {"usual": 80, "flow_limitation": 0.0, "snoring": False} | columns, range(len(breaths))
    )
    flow = np.concatenate(breaths)
    breathing = Breathing(flow, flow, np.broadcast_to(size, len(breaths)), [])
    return calm_breathing(cycles, grid, breathing, 0.1, np.random.default_rng(0)), grid


def inspiratory_samples(calm, grid):
    return grid.sum(calm.flow_lps > 0) + 1


def test_every_calm_breath_moves_eupnea_and_lets_out_what_came_in():
    calm, grid = calm_of([breath(), breath(length=50), breath(length=120)] * 4)
    assert inspired_lps(grid, calm.flow_lps) == pytest.approx([0.1] * 12)
    assert grid.sum(calm.flow_lps) == pytest.approx([0] * 12, abs=1e-9)
    assert np.average(calm.size, weights=grid.lengths) == pytest.approx(1)


def test_a_calm_breath_has_the_persons_own_shape():
    own = breath(36, te=30)
    calm, _ = calm_of([own] * 3)
    assert calm.flow_lps[:80] == pytest.approx(own * 0.1 / np.maximum(own, 0).mean(), abs=0.03)


@pytest.mark.parametrize(
    ("breaths", "how", "own"),
    [
        pytest.param([breath()] * 3, {"size": [0.81, 2.19, 1]}, True, id="three full breaths"),
        pytest.param([breath()] * 3, {"size": [0.79, 1, 1]}, False, id="one is too small"),
        pytest.param([breath()] * 3, {"size": [2.21, 1, 1]}, False, id="one is a gasp"),
        pytest.param([breath()] * 3, {"asleep": False}, False, id="awake"),
        pytest.param([breath()] * 3, {"breath": False}, False, id="a pause"),
        pytest.param([breath()] * 3, {"kind": "hypopnea"}, False, id="in an event"),
        pytest.param([breath()] * 3, {"usual": [62, 114, 80]}, True, id="near the usual pace"),
        pytest.param([breath()] * 3, {"usual": 61}, False, id="slow"),
        pytest.param([breath()] * 3, {"usual": 115}, False, id="quick"),
        pytest.param([breath(18), breath(46), breath()], {}, True, id="a fifth to three fifths are inspiration"),
        pytest.param([breath(15)] * 3, {}, False, id="a short inspiration"),
        pytest.param([breath(49)] * 3, {}, False, id="a long inspiration"),
        pytest.param([np.roll(breath(te=28), 20)] * 3, {}, True, id="a late inspiration"),
        pytest.param([breath(lean=0.7), breath(lean=1.4), breath()], {}, True, id="leaning either way"),
        pytest.param([breath(lean=2.3)] * 3, {}, False, id="leaning too far"),
        pytest.param([breath(te=22)] * 3, {}, True, id="a quick expiration"),
        pytest.param([breath(te=19)] * 3, {}, False, id="a blown expiration"),
        pytest.param([breath(power=0.5)] * 3, {}, True, id="a full arch"),
        pytest.param([breath(power=0.15)] * 3, {}, False, id="flat"),
    ],
)
def test_a_shape_is_learned_from_three_or_more_full_round_breaths_in_sleep(breaths, how, own):
    assert calm_of(breaths, **how)[0].own_shape == own


def test_without_them_the_inspiration_is_round_and_the_expiration_peaks_early():
    calm, grid = calm_of([breath()])
    assert (inspiratory_samples(calm, grid)[0], calm.flow_lps.argmax(), calm.flow_lps.argmin()) == (32, 16, 44)


@pytest.mark.parametrize("sign", ["flow_limitation", "snoring"])
def test_each_shape_is_the_mean_of_12_from_the_quarter_of_the_breaths_surest_to_be_open(sign):
    fuller = [breath(28, 0.6), breath(37, 0.6)]
    calm, grid = calm_of([breath(33)] * 72 + fuller * 12, **{sign: np.arange(96) < 72})
    assert sorted(set(inspiratory_samples(calm, grid))) == pytest.approx([28, 37], abs=1)


@pytest.mark.parametrize(("own", "played"), [(18, 0.33), (46, 0.48)])
def test_inspiration_takes_from_a_third_to_nearly_half_of_a_usual_cycle(own, played):
    assert inspiratory_samples(*calm_of([breath(own)] * 3))[0] == np.ceil(80 * played)


def test_a_longer_cycle_is_partly_a_longer_pause():
    breaths = [breath()] * 60 + [breath(length=160), breath(8, length=20)]
    calm, grid = calm_of(breaths)
    usual, long, short = inspiratory_samples(calm, grid)[-3:]
    assert (long / usual, short / 20) == pytest.approx((2**0.6, 0.55), abs=0.04)
    assert 2 * calm.size[60] / calm.size[0] == pytest.approx(2**0.7)


def alternating(*steps):
    """A run of 20 breaths for each step by which one breath differs from the last."""
    return np.exp(np.repeat(steps, 20) * np.resize([0.5, -0.5], 20 * len(steps)))


@pytest.mark.parametrize(
    ("steps", "spread"),
    [((0.2, 0.04, 0.3), 0.02), ((0.01, 0.07, 0.08, 0.09, 0.2, 0.2), 0.025), ((0.3, 0.3, 0.3), 0.048)],
)
def test_variability_is_that_of_the_steadiest_third_and_no_more_than_cpap_cards_show(steps, spread):
    calm, _ = calm_of([breath()] * 20 * len(steps), 2 * alternating(*steps))
    assert (calm.own_spread, calm.spread, calm.size.std()) == (True, *[pytest.approx(spread, abs=0.001)] * 2)


@pytest.mark.parametrize(
    ("count", "how", "own"),
    [
        (60, {"size": 0.21}, True),
        (59, {}, False),
        (60, {"size": 0.19}, False),
        (60, {"asleep": np.arange(60) > 0}, False),
    ],
)
def test_without_three_runs_of_20_ordinary_breaths_it_is_assumed_to_be_a_tenth(count, how, own):
    calm, _ = calm_of([breath()] * count, **how)
    assert (calm.own_spread, calm.spread) == (own, pytest.approx(0 if own else 0.1, abs=0.02))


def test_the_size_that_a_breaths_length_explains_is_no_variability():
    pace = np.resize([0.8, 1.25], 60)
    assert calm_of([breath()] * 60, pace**-0.3, usual=80 / pace)[0].spread == pytest.approx(0)


def test_one_sigh_in_a_steady_run_is_cut_down():
    calm, _ = calm_of([breath()] * 60, np.where(np.arange(60) % 20, 1, 3))
    assert calm.size[0] / calm.size[1] == pytest.approx(np.exp(0.5))


def scaled(monkeypatch, gains):
    """A cycle of 4 s for each gain of the sensor."""
    flow, grid = np.outer(gains, breath()).ravel(), Grid.of_lengths([80] * len(gains))
    monkeypatch.setattr(ventilation, "recorded_flow", lambda *_: (flow, []))
    breathing = against_eupnea(SimpleNamespace(name="night.edf"), None, grid, 0.1)
    for flow in breathing[:2]:
        assert inspired_lps(grid, flow) == pytest.approx(0.1 * breathing.ventilation)
    return breathing.ventilation


def test_eupnea_is_the_mean_of_the_minutes_around_whatever_the_sensors_gain(monkeypatch):
    found = scaled(monkeypatch, np.repeat([1.0, 3.0], 100))
    # The window is a triangle that reaches 5 minutes to each side, so an eighth of it lies beyond 150 s.
    assert found[[20, 62, 100, 180]] == pytest.approx([1, 1 / (1 + 2 / 8), 3 / 2, 1], abs=0.01)


def test_a_cannula_that_has_all_but_lost_its_signal_is_not_magnified(monkeypatch):
    assert scaled(monkeypatch, np.repeat([2, 0.03], [400, 100]))[-1] == pytest.approx(0.03 / (0.15 * 2))
    with pytest.raises(InputError, match=r"night\.edf: most breaths have no flow"):
        scaled(monkeypatch, np.repeat([1.0, 0.0], [10, 200]))


def test_gasps_are_compressed_in_order_from_three_fifths_of_the_largest():
    sizes = compressed(np.array([0.5, 1.2, 1.21, 2, 3, 99]), np.full(6, 2.0))
    assert sizes[[0, 1, 2, 5]] == pytest.approx([0.5, 1.2, 1.21, 2], abs=1e-4)
    assert 1.7 < sizes[3] < sizes[4] < 2


def recut(*cycles, usual=80):
    """Each cycle is its samples, its amplitude and its event, or -1. Return the lengths of what they become."""
    length, amplitude, event = np.transpose([*[(usual, 2, -1)] * 5, *cycles, *[(usual, 2, -1)] * 5])
    timing = {"start": (length.cumsum() - length).astype(int), "length": length.astype(int), "ti_s": 1.6}
    marks = {"event": event, "kind": np.where(event < 0, "normal", "apnea"), "breath": True, "obstructed": False}
    even = even_cycles(pd.DataFrame(timing | marks | {"amplitude": amplitude}), np.random.default_rng(0))
    assert even["start"].tolist() == [0, *even["length"].cumsum()[:-1]]
    return even[5:-5]


@pytest.mark.parametrize(
    ("cycles", "lengths"),
    [
        pytest.param([(129, 2, -1)], [129], id="a long breath"),
        pytest.param([(130, 2, -1)], [80, 50], id="a breath and a pause"),
        pytest.param([(90, 2, -1), (49, 2, -1), (71, 2, -1)], [90, 120], id="a scrap joins the neighbour that it fits"),
        pytest.param([(90, 2, -1), (50, 2, -1), (70, 2, -1)], [90, 50, 70], id="a short breath"),
        pytest.param([(90, 2, -1), (49, 2, -1), (72, 2, -1)], [90, 49, 72], id="a scrap that fits neither"),
        pytest.param([(120, 0.29, 0), (120, 0.29, 0)], [80, 80, 80], id="an apnea"),
        pytest.param([(120, 0.31, 0), (120, 0.31, 0)], [120, 120], id="breaths in an apnea"),
        pytest.param([(110, 0, 0), (110, 0, 1)], [110, 110], id="two apneas"),
    ],
)
def test_cycles_are_about_a_breath_long_so_that_a_calm_one_fits(cycles, lengths):
    assert recut(*cycles)["length"].tolist() == pytest.approx(lengths, abs=5 if len(set(lengths)) == 1 else 0)


def test_the_larger_breath_names_a_joined_cycle_and_a_pause_holds_none():
    assert recut((90, 2, -1), (40, 1, -1), (70, 3, -1))["amplitude"].tolist() == [2, 3]
    assert recut((160, 2, -1), (80, 0, 0))["breath"].tolist() == [True, False, False]


@pytest.mark.parametrize(("samples", "seconds"), [(35, 2), (170, 8)])
def test_the_usual_cycle_lasts_2_to_8_s(samples, seconds):
    assert recut((samples, 2, -1), usual=samples)["usual"].tolist() == [20 * seconds]
