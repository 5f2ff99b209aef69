"""A drawn patient's night, scored from its truth.

A cohort tests devices and not the scorer. Simulating a recorder, only to find the known breaths and events again,
would cost more than playing the night.
"""

import hashlib
from dataclasses import replace

import numpy as np
import pandas as pd

from bench.files.scenario import Scenario
from bench.synthesis.plain import plain_night
from polygraph.night import APNEAS, RATE_HZ, Methods, ScoredNight
from polygraph.scoring import left_out
from polygraph.scoring.analysis.oximetry import find_desaturations
from polygraph.scoring.breath_signs import BREATH_COLUMNS
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.step1_signals import flow_signals
from polygraph.scoring.summary import Scored, summarise

_METHODS: Methods = {"breaths": "the true breaths", "apneas": "the true events"}


def true_night(scenario: Scenario, settings: ScoreSettings) -> ScoredNight:
    """Return what a flawless scorer would make of the scenario's night, with its hypnogram."""
    truth = plain_night(scenario, round(RATE_HZ))
    duration_s, spo2 = len(truth.flow_lps) / RATE_HZ, np.rint(truth.spo2_pct)
    signals = replace(flow_signals(truth.flow_lps, "flow", settings), spo2=spo2)
    breaths, nothing = _as_scored(truth.breaths), left_out.as_table(signals.unscorable)
    scored = Scored(
        duration_s, signals, breaths, truth.events, nothing, _METHODS, truth.stages, positions=truth.positions
    )
    return ScoredNight(
        name=scenario.name,
        duration_s=duration_s,
        signals=signals,
        breaths=breaths,
        events=truth.events,
        left_out=nothing,
        summary=summarise(scored, find_desaturations(spo2, settings.desaturation_pct), [], settings),
        settings=settings.recorded(),
        sha256=hashlib.sha256(truth.flow_lps.data).hexdigest(),
        origin="synthetic",
        stages=truth.stages,
        positions=truth.positions,
    )


def _as_scored(breaths: pd.DataFrame) -> pd.DataFrame:
    """An attempt in an apnea shows in the belts alone, and has no shape."""
    attempt = breaths["kind"].isin(APNEAS)
    shape = breaths["flow_limitation"].mask(attempt)
    return breaths.assign(flow_limitation=shape, origin=np.where(attempt, "belt", "flow"))[BREATH_COLUMNS]
