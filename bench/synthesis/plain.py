"""A night with no recorder in between: its true flow and SpO2, and what happened in it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bench.files.scenario import Scenario
from bench.synthesis.airflow import breathe
from bench.synthesis.body import OXIMETER_RATE_HZ, saturation
from bench.synthesis.night import true_breaths
from bench.synthesis.script import true_events, true_spans, write_script
from polygraph.recording import Floats


class PlainNight(NamedTuple):
    """The tables are those of a `SyntheticNight`. A breath's ``effort`` is its drive over a quiet breath's."""

    flow_lps: Floats
    spo2_pct: Floats
    breaths: pd.DataFrame
    events: pd.DataFrame
    stages: pd.DataFrame
    positions: pd.DataFrame


def plain_night(scenario: Scenario, rate_hz: int) -> PlainNight:
    """Return a scenario's night with both signals at ``rate_hz``."""
    night = scenario.night
    assert night is not None
    duration_s = float(round(3600 * night.duration_h))
    script_rng, air_rng, body_rng = np.random.default_rng(scenario.seed).spawn(3)
    script = write_script(night, duration_s, script_rng, scenario.patient)
    events, breaths = true_events(script), true_breaths(script, duration_s)
    air = breathe(script, duration_s, night.variability, air_rng, rate_hz)
    slow_s = np.arange(duration_s * OXIMETER_RATE_HZ) / OXIMETER_RATE_HZ
    spo2_pct = np.interp(air.time_s, slow_s, saturation(night, events, slow_s, body_rng))
    effort = script["drive"].to_numpy()[np.searchsorted(script["onset_s"], breaths["onset_s"])]
    stages, positions = (true_spans(script, duration_s, column) for column in ("stage", "position"))
    return PlainNight(air.flow_lps, spo2_pct, breaths.assign(effort=effort), events, stages, positions)
