"""Central apneas as an open airway shows them: a slow expiratory tail with the heartbeat on it."""

import numpy as np
import pytest

from polygraph.scoring.steps import score_recording
from tests.polygraph.scoring.sleeper import Part, altered, around, record

TROUGH_S, TROUGH = 118.2, -0.5  # of the last breath before 120 s


def scored(role, *parts, pulse_bpm=60, ripple=0.05, tail_s=0.0):
    end_s = 120 + sum(part.seconds for part in parts)

    def change(samples, time_s):
        flow = np.sign(samples) * np.sqrt(np.abs(samples)) if role == "nasal_pressure" else samples
        inside = (time_s >= TROUGH_S) & (time_s < end_s)
        if tail_s:
            flow = np.where(inside, TROUGH * np.exp(-(time_s - TROUGH_S).clip(0) / tail_s), flow)
        flow = flow + inside * ripple * np.sin(2 * np.pi * pulse_bpm / 60 * time_s)
        return flow * np.abs(flow) if role == "nasal_pressure" else flow

    return score_recording(altered(record(around(*parts), (role,), rate_hz=25, noise=0.1), role, change))


@pytest.mark.parametrize("role", ["flow", "thermistor", "nasal_pressure"])
@pytest.mark.parametrize(("pulse_bpm", "ripple", "tail_s"), [(45, 0.1, 2), (60, 0.05, 4), (75, 0.0, 5), (100, 0.12, 3)])
def test_a_pause_with_a_tail_and_a_heartbeat_is_an_apnea_with_no_breath_in_it(role, pulse_bpm, ripple, tail_s):
    night = scored(role, Part(11, 0), pulse_bpm=pulse_bpm, ripple=ripple, tail_s=tail_s)
    (event,) = night.events.itertuples()
    assert event.type == "apnea"
    assert event.onset_s == pytest.approx(TROUGH_S, abs=1)
    assert event.onset_s + event.duration_s == pytest.approx(131, abs=0.5)
    assert not night.breaths["onset_s"].between(118, 130).any()


def test_a_shorter_pause_is_no_apnea():
    assert "apnea" not in scored("flow", Part(9, 0), tail_s=3).events["type"].tolist()


def test_faint_breaths_under_a_heartbeat_are_a_hypopnea():
    assert scored("flow", Part(20, 0.15)).events["type"].str.endswith("hypopnea").tolist() == [True]
