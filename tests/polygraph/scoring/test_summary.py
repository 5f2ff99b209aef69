"""Each figure of a night whose events, oximetry and positions are known."""

from dataclasses import replace

import numpy as np
import pytest

from polygraph.recording import Channel
from polygraph.scoring.steps import score_flow, score_recording
from tests.polygraph.scoring.sleeper import CALM, Part, altered, around, between, record, signals

# In 720 s: two obstructive apneas, a mixed one, a central one and a central hypopnea. SpO2 fails for the last 120 s.
OBSTRUCTIVE, REST = Part(20, 0, effort=1, fall=9), Part(60)
EVENTS = [OBSTRUCTIVE, REST, OBSTRUCTIVE, REST, Part(12, 0), Part(12, 0, effort=1), REST, Part(20, 0), REST]
BREATHING = record([CALM, *EVENTS, Part(20, 0.5, fall=4), Part(256)], rate_hz=20)
POSITION = Channel.from_array("Position", np.repeat([1, 2, 3], [250, 50, 420]), 1, "", "position")
RECORDING = altered(replace(BREATHING, channels=(*BREATHING.channels, POSITION)), "spo2", between(600, 720, 0))
SUMMARY = score_recording(RECORDING).summary


def figures(*keys):
    return [SUMMARY[key] for key in keys]


def test_apneas_count_over_the_night_and_hypopneas_over_its_time_with_spo2():
    assert figures("recorded_h", "analysed_h", "hypopnea_h") == pytest.approx([0.2, 0.2, 1 / 6], rel=0.01)
    assert figures("apnea_index", "hypopnea_index", "ahi") == pytest.approx([20, 6, 26], rel=0.01)


def test_mixed_apneas_count_as_obstructive():
    assert figures("obstructive_ahi", "central_ahi") == pytest.approx([15, 5 + 6], rel=0.01)


def test_oximetry_counts_over_its_valid_time():
    spo2 = RECORDING.by_role("spo2").read()[:600]
    expected = [18, spo2.mean(), 87, 100 * (spo2 < 90).mean()]
    assert figures("odi", "spo2_mean_pct", "spo2_lowest_pct", "spo2_below_90_pct") == pytest.approx(expected, rel=0.02)


def test_a_position_has_the_events_that_begin_in_it_and_an_index_from_a_minute_on():
    groups = list(SUMMARY["by_position"].values())
    assert [group["events"] for group in groups] == [2, 1, 2]
    assert [group["ahi"] for group in groups[::2]] == pytest.approx([2 * 3600 / 250, 3600 / 420 + 12], rel=0.01)
    assert groups[1]["ahi"] is None


def test_the_breaths_give_their_rate_and_the_sensor_its_rule():
    assert SUMMARY["breaths_per_min"] == pytest.approx(15, abs=0.1)
    assert SUMMARY["flow_rule"] == "nasal_pressure"


def test_spo2_that_is_valid_for_under_a_quarter_of_the_night_is_not_used():
    flow = signals(around(Part(20, 0)), 20)["flow"]
    odis = [
        score_flow(flow, spo2=np.where(np.arange(5200) < valid, 96, np.nan)).summary["odi"] for valid in (1200, 1400)
    ]
    assert odis == [None, 0]


@pytest.mark.parametrize(("seconds", "severity"), [(116, "severe"), (124, "moderate"), (244, "mild"), (724, "normal")])
def test_severity_begins_at_5_15_and_30_events_an_hour(seconds, severity):
    flow = signals([Part(60), Part(20, 0), Part(seconds - 80)], 20)["flow"]
    assert score_flow(flow).summary["severity"] == severity
