"""The events are the patient's, whatever the recorder's polarity, gain, offset, rate or filter."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

from polygraph.scoring.steps import score_flow, score_recording
from tests.polygraph.scoring.sleeper import Part, altered, around, record, signals

NIGHT = around(Part(20, 0, effort=1), Part(60), Part(24, 0), Part(60), Part(24, 0.5, fall=4, flattened=True))
TYPES = ["obstructive_apnea", "central_apnea", "obstructive_hypopnea"]
SENSORS = st.sampled_from(["nasal_pressure", "flow"])


@cache
def night_on(sensor):
    return record(NIGHT, (sensor, "thorax", "abdomen", "spo2"))


@cache
def scored_on(sensor):
    return score_recording(night_on(sensor))


def assert_same_events(night, sensor, within_s):
    ours, theirs = night.events, scored_on(sensor).events
    assert ours["type"].tolist() == theirs["type"].tolist() == TYPES
    np.testing.assert_allclose(ours[["onset_s", "duration_s"]], theirs[["onset_s", "duration_s"]], atol=within_s)


@settings(max_examples=12)
@given(SENSORS, st.sampled_from([-1, 1]), st.floats(-6, 6), st.floats(-50, 50))
def test_inverting_the_flow_or_changing_its_gain_or_offset_leaves_the_events(sensor, sign, decades, offset):
    changed = altered(night_on(sensor), sensor, lambda x, t: sign * 10**decades * (x + offset))
    assert_same_events(score_recording(changed), sensor, 0.051)


@settings(max_examples=12)
@given(SENSORS, st.sampled_from([8, 10, 12.5, 77 / 3, 32, 256]) | st.floats(8, 300))
def test_the_sample_rate_leaves_the_events(sensor, rate_hz):
    original = night_on(sensor)
    time_s = np.arange(round(original.duration_s * rate_hz)) / rate_hz
    changed = altered(original, sensor, lambda x, t: np.interp(time_s, t, x), rate_hz)
    assert_same_events(score_recording(changed), sensor, 0.5)


@pytest.mark.parametrize("belt", ["thorax", "abdomen"])
def test_a_belt_plugged_in_backwards_leaves_the_events_and_is_turned_upright(belt):
    inverted = score_recording(altered(night_on("nasal_pressure"), belt, lambda x, t: 3 - 40 * x))
    assert_same_events(inverted, "nasal_pressure", 0.051)
    upright = [getattr(night.signals, belt) for night in (inverted, scored_on("nasal_pressure"))]
    assert np.corrcoef(*upright)[0, 1] > 0.999


@pytest.mark.parametrize("cutoff_hz", [0.01, 0.03, 0.1])
def test_a_high_pass_filter_on_the_pressure_leaves_the_events(cutoff_hz):
    original, kept = night_on("nasal_pressure"), np.exp(-2 * np.pi * cutoff_hz / 100)
    filtered = altered(original, "nasal_pressure", lambda x, t: lfilter([kept, -kept], [1, -kept], x))
    assert_same_events(score_recording(filtered), "nasal_pressure", 0.5)


FLOW = signals(around(Part(24, 0), Part(40)), 20)["flow"]
TIME_S = np.arange(len(FLOW)) / 20
SCORED = score_flow(FLOW)


@given(st.floats(0.8, 1.2), st.floats(-0.015, 0.015), st.integers(0, 1000))
def test_nearly_the_same_flow_gives_nearly_the_same_onsets_and_apneas(gain, offset_lps, seed):
    noise = 0.01 * np.random.default_rng(seed).standard_normal(len(FLOW))
    ours, theirs = score_flow(gain * FLOW + offset_lps + noise), SCORED
    np.testing.assert_allclose(ours.breaths["onset_s"], theirs.breaths["onset_s"], atol=0.12)
    np.testing.assert_allclose(
        ours.events[["onset_s", "duration_s"]], theirs.events[["onset_s", "duration_s"]], atol=0.4
    )


@settings(max_examples=10)
@given(st.floats(120, 142))
def test_a_puff_of_15_ml_is_no_breath_and_does_not_split_an_apnea(at_s):
    puff = np.exp(-0.5 * ((TIME_S - at_s) / 0.06) ** 2)
    ours, theirs = score_flow(FLOW + puff * 0.015 * 20 / puff.sum()), SCORED
    assert len(ours.breaths) == len(theirs.breaths)
    np.testing.assert_allclose(
        ours.events[["onset_s", "duration_s"]], theirs.events[["onset_s", "duration_s"]], atol=0.3
    )
