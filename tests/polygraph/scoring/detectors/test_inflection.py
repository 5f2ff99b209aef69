import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import make_smoothing_spline

from benchmarks.detector_breaths import model_errors
from benchmarks.inflection_model import fractal_noise, model_flow
from polygraph.scoring.detectors.inflection import breaths_in_flow, breaths_in_pressure
from polygraph.scoring.detectors.spline import smoothing_splines
from tests.polygraph.scoring.detectors.breathing import clock, flow, noisy, off_beat, scaled


@given(st.lists(st.integers(5, 40), min_size=1, max_size=4), st.floats(1e-4, 1), st.sampled_from([20, 250]))
def test_splines_of_many_segments_equal_scipys_of_each(lengths, penalty, rate_hz):
    values = np.random.default_rng(0).normal(size=sum(lengths))
    first = np.cumsum(lengths) - lengths
    fit, bend = smoothing_splines(values, first, rate_hz, penalty)
    for start, length in zip(first, lengths, strict=True):
        part, time_s = slice(start, start + length), np.arange(length) / rate_hz
        spline = make_smoothing_spline(time_s, values[part], lam=penalty)
        np.testing.assert_allclose(fit[part], spline(time_s), atol=1e-5)
        np.testing.assert_allclose(bend[part], spline(time_s, 2), atol=1e-2, rtol=1e-4)


@pytest.mark.parametrize("seed", [1, 2])
def test_errors_on_the_papers_model_are_within_its_table_1(seed):
    signal, truth = model_flow(250, 0.02, seed)
    errors = model_errors(breaths_in_flow(signal, 250), truth)
    assert len(errors) == 1000
    assert abs(errors["ti_s"].mean()) <= 0.036
    assert errors["ti_s"].std() <= 0.069
    assert errors["te_s"].std() <= 0.066
    assert errors["ttot_s"].std() <= 0.042
    assert errors["tidal_volume"].std() == pytest.approx(0.053, rel=0.2)
    assert errors["ventilation"].std() == pytest.approx(0.602, rel=0.2)


def test_onsets_scatter_more_with_noise_and_less_at_a_higher_rate():
    def scatter(rate_hz, noise_level):
        signal, truth = model_flow(rate_hz, noise_level, breaths_each=10)
        return model_errors(breaths_in_flow(signal, rate_hz), truth)["onset_s"].std()

    assert scatter(500, 0.02) < scatter(500, 0.07) < scatter(50, 0.07)


def test_the_models_truth_is_what_its_clean_flow_holds():
    signal, truth = model_flow(500, 0, breaths_per_min=[15], breaths_each=40, drift_sd=0)
    assert truth["onset_s"].tolist() == list(range(4, 164, 4))
    breaths = signal[2000:-2000].reshape(40, 2000)
    volume = np.cumsum(breaths - breaths.mean(axis=1, keepdims=True), axis=1) / 500
    np.testing.assert_allclose(volume.max(axis=1), truth["tidal_volume"], rtol=0.04)
    np.testing.assert_allclose(volume.argmax(axis=1) / 500, truth["ti_s"], atol=0.03)


@pytest.mark.parametrize("hurst", [0.5, 0.9])
def test_fractal_noise_has_unit_variance_and_the_memory_of_its_hurst_exponent(hurst):
    rng = np.random.default_rng(0)
    noise = np.array([fractal_noise(32, hurst, rng) for _ in range(2000)])
    assert np.mean(noise**2) == pytest.approx(1, abs=0.05)
    assert np.mean(noise[:, 1:] * noise[:, :-1]) == pytest.approx(2 ** (2 * hurst - 1) - 1, abs=0.05)


def test_a_half_sine_inspiration_gives_its_timing_volume_and_ventilation():
    breath = breaths_in_flow(flow(), 20).median()
    volume = 0.5 * 1.6 * 2 / np.pi
    assert breath[["ti_s", "te_s", "ttot_s"]].tolist() == pytest.approx([1.6, 2.4, 4], abs=0.1)
    assert breath[["peak_flow", "tidal_volume", "ventilation"]].tolist() == pytest.approx(
        [0.5, volume, 15 * volume], rel=0.02
    )


@given(st.floats(1e-4, 1e4), st.floats(-50, 50))
def test_gain_and_offset_move_no_onset(gain, offset):
    signal = noisy(flow(60))
    moved, plain = breaths_in_flow(gain * (signal + offset), 20), breaths_in_flow(signal, 20)
    np.testing.assert_allclose(moved[["onset_s", "ti_s"]], plain[["onset_s", "ti_s"]], atol=1e-3)


def test_a_leak_that_grows_past_the_breaths_size_loses_no_breath():
    onsets = breaths_in_flow(noisy(flow()) + np.interp(clock(240), [60, 100, 150, 190], [0, 2, 2, 0]), 20)["onset_s"]
    assert len(onsets) == 58
    assert off_beat(onsets).max() < 0.15


@pytest.mark.parametrize("ttot_s", [2, 4, 8])
def test_a_sine_has_no_inflection_and_begins_where_it_crosses_its_mean(ttot_s):
    breaths = breaths_in_flow(np.sin(2 * np.pi * (clock(80) / ttot_s - 0.5)), 20)
    assert len(breaths) >= 80 / ttot_s - 2
    assert off_beat(breaths["onset_s"] - ttot_s / 2, ttot_s).max() < 0.1


def test_an_inspiration_with_two_humps_is_one_breath():
    phase = clock(240) % 6
    breaths = breaths_in_flow(flow(240, 6) - 0.35 * np.exp(-(((phase - 1.2) / 0.4) ** 2)), 20)
    assert len(breaths) == 38
    assert off_beat(breaths["onset_s"], 6).max() < 0.2


def test_noise_in_an_apnea_is_no_breath():
    onsets = breaths_in_flow(noisy(scaled(flow(), 100, 160), 0.01), 20)["onset_s"]
    assert onsets[onsets.between(97, 162)].tolist() == pytest.approx([160], abs=0.15)


def test_epiglottic_pressure_gives_onsets_and_nadirs_while_mask_pressure_falls():
    breaths = breaths_in_pressure(noisy(np.interp(clock(240), [100, 130], [10, 3]) - 8 * flow(), 0.02), 20)
    assert len(breaths) == 58
    assert off_beat(breaths["onset_s"]).max() < 0.15
    assert breaths["ti_s"].to_numpy() == pytest.approx(1.65, abs=0.15)
    assert breaths["nadir_pressure"].to_numpy() == pytest.approx(-4, abs=0.4)
