"""Breaths with known flow limitation: simulated patients of varied lungs, airways, efforts and sensors.

A breath is limited when, for half of its inspiration, more effort would have drawn no more flow. The label comes from
the simulated airway and never from the flow's shape.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from polygraph.night import RATE_HZ, Signals
from polygraph.recording import Floats
from polygraph.scoring.analysis.excursion import measure_excursion
from polygraph.scoring.analysis.spans import from_table, means
from polygraph.scoring.flow_shape.features import FEATURES, breath_features
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.step1_signals import signed_root, smooth
from polygraph.scoring.step3_breaths import ampd_breaths

_SAMPLES = int(150 * RATE_HZ)
_TIME_S = np.arange(_SAMPLES) / RATE_HZ
_ARCHED_FRACTION, _REOPENING_FRACTION = 0.35, 0.25
_LIMITED_FRACTION = 0.8  # flow is limited below this fraction of the open airway's flow
_LIMITED_FRACTION, _OPEN_FRACTION = 0.5, 0.1


class _Patient(NamedTuple):
    """What drives the lung, and the ceiling on its inflow as a multiple of the open airway's usual peak."""

    pmus_cmh2o: Floats
    ceiling: Floats
    compliance_l_per_cmh2o: float
    resistance_cmh2o_per_lps: float
    turbulence: float


def simulate_breaths(patients: int, seed: int) -> pd.DataFrame:
    """Return the features of every clearly open or clearly limited breath, with its ``label`` and ``night``."""
    rng, settings = np.random.default_rng(seed), ScoreSettings()
    drawn = [_patient(rng) for _ in range(patients)]
    flows, limiting = _breathe(drawn, rng)
    tables = []
    for night in range(patients):
        flow = _sense(flows[:, night], limiting[:, night], rng, settings)
        signals = Signals(_SAMPLES, flow, "flow")
        breaths = ampd_breaths(signals, measure_excursion(flow, np.ones(_SAMPLES, bool), settings), [], settings)
        limited = means(limiting[:, night], from_table(breaths, "ti_s"))
        table = pd.DataFrame(breath_features(flow, breaths), columns=FEATURES)
        clear = ((limited >= _LIMITED_FRACTION) | (limited <= _OPEN_FRACTION)) & breaths["onset_s"].between(15, 140)
        tables.append(table.assign(label=(limited >= _LIMITED_FRACTION).astype(int), night=night)[clear])
    return pd.concat(tables, ignore_index=True).dropna()


def _wander(rng: np.random.Generator, memory_s: float, shape: tuple[int, ...] = (_SAMPLES,)) -> Floats:
    noise = gaussian_filter1d(rng.standard_normal(shape), memory_s * RATE_HZ, axis=0, mode="wrap")
    return noise / noise.std(axis=0)


def _patient(rng: np.random.Generator) -> _Patient:
    count = 100
    ttot_s = rng.uniform(2.8, 5.5) * np.exp(rng.uniform(0.03, 0.15) * rng.standard_normal(count))
    ti_s = np.median(ttot_s) * rng.uniform(0.28, 0.44) * np.exp(0.08 * rng.standard_normal(count))
    onset_s = np.cumsum(ttot_s) - ttot_s[0]
    breath = np.searchsorted(onset_s, _TIME_S, side="right") - 1
    phase = (_TIME_S - onset_s[breath]) / ti_s[breath]

    # Effort rises along a curve between a parabola and an S, and then relaxes.
    bend = np.exp(rng.normal(0.15, 0.25) + 0.1 * rng.standard_normal(count))[breath]
    rise = np.sin(np.pi / 2 * np.minimum(phase, 1) * rng.uniform(0.8, 1)) ** bend
    relax = np.exp(-((np.maximum(phase - 1, 0) / rng.uniform(0.15, 0.5)) ** rng.uniform(1, 2)))
    drive = np.exp(rng.uniform(0.05, 0.4) * _wander(rng, 8)[(onset_s * RATE_HZ).astype(int) % _SAMPLES])
    drive *= np.exp(0.08 * rng.standard_normal(count))
    # Central hypopneas and arousals, or the network would learn that every small breath is limited.
    drive *= np.repeat(rng.choice([1, 1, 1, 0.25, 0.4, 0.55, 0.7, 1.6], count), rng.integers(4, 9))[:count]

    narrowing = rng.normal(0.1, 0.4) + rng.uniform(0.1, 0.6) * _wander(rng, 10)
    # Dilator muscles, tracheal pull and flapping tissue move the ceiling within a breath.
    within = rng.normal(0, 0.15) * (np.minimum(phase, 1.3) - 0.5) + rng.uniform(0, 0.15) * _wander(rng, 0.15)
    if rng.random() < _REOPENING_FRACTION:
        # The airway springs open as the effort ends, which leaves a spike after the plateau.
        within += rng.uniform(0.3, 1) * np.exp(-(((phase - rng.uniform(0.95, 1.1)) / rng.uniform(0.05, 0.12)) ** 2))
    compliance, resistance, turbulence = rng.uniform(0.05, 0.11), rng.uniform(4, 11), rng.uniform(0, 25)
    pmus = rng.uniform(5, 10) * drive[breath] * rise * relax
    if rng.random() < _ARCHED_FRACTION:
        # The effort that draws an arch near a half sine through an open airway, as a lung simulator's does.
        lean, fullness = np.exp(rng.normal(0, 0.15)), np.exp(rng.normal(-0.1, 0.15))
        inward = np.abs(np.sin(np.pi * np.minimum(phase, 1) ** lean)) ** fullness
        ratio = (ti_s / np.maximum(ttot_s - ti_s, 0.5))[breath]
        outward = ratio * np.sin(np.pi * np.clip((phase - 1) * ratio, 0, 1))
        flow = 0.4 * drive[breath] * (inward - outward * inward.sum() / outward.sum())
        volume = np.cumsum(flow) / RATE_HZ
        volume -= np.interp(_TIME_S, onset_s, np.interp(onset_s, _TIME_S, volume))
        pmus = volume / compliance + resistance * flow + turbulence * flow * np.abs(flow)
    return _Patient(pmus, np.exp(narrowing + within) * drive[breath] ** 0.5, compliance, resistance, turbulence)


def _breathe(patients: list[_Patient], rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Integrate all patients at once: a one-compartment lung behind a nose and a collapsible pharynx."""
    pmus, ceiling, compliance, resistance, turbulence = (np.array(part).T for part in zip(*patients, strict=True))
    count = len(patients)
    sharpness = rng.uniform(4, 12, count)
    # Suction narrows some airways further, so that flow falls as effort grows, and the wall takes time to follow.
    dependence = rng.uniform(0, 0.6, count) * (rng.random(count) < 0.6)
    wall_s = rng.uniform(0.08, 0.5, count)

    def run(limit: Floats) -> tuple[Floats, Floats]:
        flow, limiting = np.zeros_like(pmus), np.zeros_like(pmus)
        volume, suction = np.zeros(count), np.zeros(count)
        for at in range(_SAMPLES):
            driving = pmus[at] - volume / compliance
            free = 2 * driving / (resistance + np.sqrt(resistance**2 + 4 * turbulence * np.abs(driving)))
            most = limit[at] * (1 - dependence * np.tanh(suction))
            demand = np.maximum(free, 0) / most
            passed = (1 + demand**sharpness) ** (-1 / sharpness)
            flow[at], limiting[at] = free * passed, passed < _LIMITED_FRACTION
            suction += (np.maximum(free / limit[at] - 0.8, 0) - suction) / (wall_s * RATE_HZ)
            volume += flow[at] / RATE_HZ
        return flow, limiting

    usual_peak = np.quantile(run(np.full_like(pmus, np.inf))[0], 0.9, axis=0)
    return run(ceiling * usual_peak)


def _sense(flow: Floats, limiting: Floats, rng: np.random.Generator, settings: ScoreSettings) -> Floats:
    """Record a flow through a pneumotachograph or a cannula, and take it through step 1's filter and root."""
    peak = np.quantile(flow, 0.95)
    heartbeat = np.sin(2 * np.pi * rng.uniform(0.85, 1.4) * _TIME_S) * rng.uniform(0, 0.04) * peak
    flow = gaussian_filter1d(flow, rng.uniform(0.03, 0.12) * RATE_HZ) + heartbeat
    flow *= 1 + (rng.uniform(0, 0.03) + rng.uniform(0, 0.08) * limiting) * _wander(rng, 0.08)
    if rng.random() < 0.5:
        return smooth(flow + peak * (rng.normal(0, 0.04) + rng.uniform(0, 0.03) * _wander(rng, 0.03)), settings)
    pressure = np.sign(flow) * np.abs(flow / peak) ** rng.uniform(1.7, 2.1) * np.where(flow < 0, rng.uniform(0.6, 2), 1)
    if rng.random() < 0.3:
        kept = np.exp(-2 * np.pi * rng.uniform(0.005, 0.03) / RATE_HZ)
        pressure = lfilter([kept, -kept], [1, -kept], pressure)
    return signed_root(smooth(pressure + rng.normal(0, 0.01) + rng.uniform(0, 0.03) * _wander(rng, 0.03), settings))
