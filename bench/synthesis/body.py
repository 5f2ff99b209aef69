"""What the rest of the body does: oxygen, heart, posture and movement."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from bench.files.scenario import Night
from bench.synthesis.airflow import RATE_HZ, Airflow
from bench.synthesis.noise import drift, lag
from polygraph.recording import Floats

OXIMETER_RATE_HZ = 3
_SIDE_DEG = 85
_ROLLS_DEG = (0, 0, -85, 85, -50, 50)  # supine twice as often as each of the others


@dataclass(frozen=True)
class Body:
    """``spo2_pct`` and ``pulse_bpm`` are at ``OXIMETER_RATE_HZ``, and the other signals at the airflow's rate.

    ``heartbeat`` swings from about -1 to 1, and ``moving`` from 0 at rest to about 1. ``posture`` counts the turns
    made so far, with fractions during a turn, and ``roll_rad`` is 0 on the back.
    """

    spo2_pct: Floats
    pulse_bpm: Floats
    beats_s: Floats
    heartbeat: Floats
    moving: Floats
    posture: Floats
    roll_rad: Floats


def simulate_body(
    night: Night, script: pd.DataFrame, events: pd.DataFrame, air: Airflow, rng: np.random.Generator
) -> Body:
    slow_s = np.arange(len(air.time_s) * OXIMETER_RATE_HZ // RATE_HZ) / OXIMETER_RATE_HZ
    pulse_bpm = _pulse(night, script, slow_s, rng)
    beats = 2 * np.pi * np.cumsum(np.interp(air.time_s, slow_s, pulse_bpm)) / (60 * RATE_HZ)

    moving = script["moving"].to_numpy()
    turning, rolls_rad = _turns(script, rng)
    posture = uniform_filter1d(np.cumsum(turning)[air.row].astype(float), RATE_HZ, origin=RATE_HZ // 2 - 1)
    return Body(
        spo2_pct=saturation(night, events, slow_s, rng),
        pulse_bpm=pulse_bpm,
        beats_s=np.interp(np.arange(2 * np.pi, beats[-1], 2 * np.pi), beats, air.time_s),
        heartbeat=0.85 * np.sin(beats) + 0.35 * np.sin(2 * beats + 1),
        moving=lag((moving * rng.uniform(0.3, 1.3, len(script)))[air.row], 0.3 * RATE_HZ),
        posture=posture,
        roll_rad=np.interp(posture, np.arange(len(rolls_rad)), rolls_rad),
    )


def _turns(script: pd.DataFrame, rng: np.random.Generator) -> tuple[NDArray[np.bool_], Floats]:
    """Return the cycles in which the sleeper turns, and the roll at first and after each. A stated position holds."""
    moving, position = script["moving"].to_numpy(), script["position"].fillna("").to_numpy(str)
    turning = moving & ~np.roll(moving, 1) & (rng.random(len(script)) < 0.25) & (position == "")
    turning[1:] |= position[1:] != position[:-1]
    stated = np.append(position[0], position[turning])
    free_deg = rng.choice(_ROLLS_DEG, len(stated))
    rolls_deg = np.select([stated == "supine", stated == "side"], [0, np.copysign(_SIDE_DEG, free_deg)], free_deg)
    return turning, np.radians(rolls_deg + rng.normal(0, 8, len(stated)))


def saturation(night: Night, events: pd.DataFrame, time_s: Floats, rng: np.random.Generator) -> Floats:
    """Let saturation fall through each event and come back faster, both late by the blood's trip to the finger."""
    delay_s = rng.uniform(12, 20)
    fall = np.zeros(len(time_s))
    for onset_s, duration_s, event_type in events[["onset_s", "duration_s", "type"]].itertuples(index=False):
        # A short apnea may cost under 3 %. A hypopnea that did would not be one.
        hypopnea = event_type.endswith("hypopnea")
        depth = 4 + rng.gamma(2, 0.03 * duration_s) if hypopnea else 0.26 * duration_s * rng.lognormal(0, 0.3)
        start_s = onset_s + delay_s + rng.uniform(-2, 2)
        knots_s = start_s + np.cumsum([0, duration_s / 2, duration_s / 2, 3, rng.uniform(7, 12)])
        span = slice(*np.searchsorted(time_s, knots_s[[0, -1]]))
        dip = np.interp(time_s[span], knots_s, min(depth, 35) * np.array([0, 0.35, 1, 1, 0]))
        fall[span] = np.maximum(fall[span], dip)
    resting = night.spo2_pct + 0.6 * drift(rng, time_s, 1200) + 0.25 * drift(rng, time_s, 30)
    return np.minimum(resting, 100) - gaussian_filter1d(fall, 2.2 * OXIMETER_RATE_HZ)


def _pulse(night: Night, script: pd.DataFrame, time_s: Floats, rng: np.random.Generator) -> Floats:
    """Let the pulse wander, and surge after each arousal."""
    arousals_s = script.loc[script["arousal"], "onset_s"].to_numpy()
    kicks, _ = np.histogram(arousals_s + 7, np.append(time_s, time_s[-1] + 1))
    width = 3.5 * OXIMETER_RATE_HZ
    surges = gaussian_filter1d(kicks.astype(float), width) * width * np.sqrt(2 * np.pi)
    return night.pulse_bpm + 2.5 * drift(rng, time_s, 900) + 1.3 * drift(rng, time_s, 15) + 10 * surges
