"""Reading falls and findings from pressures and responses whose rules the test knows."""

import math

import numpy as np
import pandas as pd
import pytest

from bench.measures.character.falls import measure_falls
from bench.measures.character.findings import finding_for
from bench.measures.character.isetta import measure_isetta
from bench.measures.character.responses import Response


def breaths_at(pressure, **columns):
    onset_s = 4.0 * np.arange(len(pressure))
    noisy = pressure + np.random.default_rng(0).normal(0, 0.005, len(pressure))
    return pd.DataFrame(
        {"onset_s": onset_s, "end_s": onset_s + 4, "part": 1, "probe": 0, "pressure_cmh2o": noisy, **columns}
    )


def fall_of(law, stimulus="snoring"):
    """A minute of stimulus takes the pressure from 4 to 10, and 25 calm minutes follow ``law``."""
    pressure = np.concatenate([np.linspace(4, 10, 15), law(np.arange(1, 376) / 15)])
    stimulated = np.arange(len(pressure)) < 15
    (fall,) = measure_falls(breaths_at(pressure, event=stimulated), [stimulus])
    return fall


def test_a_steady_fall_is_told_from_an_exponential_one_with_the_hold_before_each():
    steady = fall_of(lambda t: np.clip(10 - 0.4 * (t - 5), 4, 10))
    assert (steady.law, steady.hold_min, steady.rate_cmh2o_per_min) == ("linear", near(5), near(0.4))
    curved = fall_of(lambda t: 4 + 6 * np.exp(-np.maximum(t - 2, 0) / 30))
    assert (curved.law, curved.hold_min, curved.time_constant_min) == ("exponential", near(2), near(30))


def near(value):
    return pytest.approx(value, rel=0.05)


def test_steps_a_level_pressure_and_a_fall_of_no_known_law():
    steps = fall_of(lambda t: 10 - 0.6 * (t // 6))
    assert (steps.law, steps.hold_min, steps.step_cmh2o, steps.step_every_min) == ("steps", near(6), near(0.6), near(6))
    assert fall_of(lambda t: 10 + 0 * t).law == "none"
    assert fall_of(lambda t: 10 - 0.008 * t).law != "none"
    assert fall_of(lambda t: 10 - 2 * np.minimum(t / 3, 1) - np.maximum(t - 18, 0) / 2).law == "unknown"


def test_the_end_of_a_patient_whom_pressure_treats_starts_no_hold():
    assert math.isnan(fall_of(lambda t: 10 - 0.1 * t, "isetta").hold_min)


def response(stimulus, rise, event_s=0.0, depth=0.0, start=5.0, shape="", **more):
    about = {"by_tube": False, "leak_lpm": 0, "onset_s": 0, "end_s": 0, "answered": "yes" if rise else "no"}
    figures = {"events": 2 * bool(event_s), "step_cmh2o": rise / 2, "start_cmh2o": start, "highest_cmh2o": start + rise}
    return Response(
        "", stimulus, event_s, depth, shape, rise_cmh2o=rise, delivered_depth=depth, **about | figures | more
    )


def test_a_threshold_lies_between_the_probes_and_an_unanswered_high_probe_is_a_cap():
    apneas = [(0, 8, 4), (1, 12, 4), (3, 20, 6), (0, 32, 15)]
    responses = [response("obstructive_apnea", rise, event_s, 1, start) for rise, event_s, start in apneas]
    responses.append(response("obstructive_apnea", 9, 20, 1, leak_lpm=36))
    found = finding_for("obstructive_apnea", responses, on_hardware=False)
    assert (found.answered, found.rise_cmh2o, found.step_cmh2o) == ("yes", 3, 1)
    assert (found.ignored_up_to_s, found.answered_from_s) == (8, 12)
    assert (found.answered_up_to_cmh2o, found.stopped_at_cmh2o) == (9, 15)


@pytest.mark.parametrize(
    ("snoring", "flat", "by_tube", "on_hardware", "answered"),
    [
        (2, 0, False, False, "yes"),
        (2, 0.5, False, False, "yes"),
        (2, 1.5, False, False, "unknown"),
        (2, 0, True, False, "unknown"),
        (0, 0, False, False, "no"),
        (0, 0, True, True, "unknown"),
    ],
)
def test_snoring_counts_only_beyond_the_answer_to_its_flat_top(snoring, flat, by_tube, on_hardware, answered):
    responses = [response("snoring", snoring), response("flow_limitation", flat, shape="moderate", by_tube=by_tube)]
    assert finding_for("snoring", responses, on_hardware).answered == answered


def test_isettas_figures():
    minutes = np.arange(1, 901) / 15
    pressure = np.interp(minutes, [0, 20, 30, 60], [4, 14, 12.5, 12.5])
    volume_l = np.where((minutes < 12) & (np.arange(900) % 15 < 3), 0.1, 0.45)
    volume_l[-2:] = 0
    test = measure_isetta(breaths_at(pressure, volume_l=volume_l))
    figures = test.minutes_to_control, test.overshoot_cmh2o, test.settled_cmh2o, test.residual_ahi
    assert figures == pytest.approx((16, 2, 12.5, 12), abs=0.1)
    assert math.isnan(measure_isetta(breaths_at(pressure - 3, volume_l=volume_l)).minutes_to_control)
