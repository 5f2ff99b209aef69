"""From the script to continuous airflow, lung volume and effort."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from bench.synthesis.noise import lag, wander
from polygraph.recording import Floats

RATE_HZ = 50
QUIET_PEAK_TO_VALLEY_LPS = 0.9

_PHASE = np.linspace(0, 1, 65)
# The ceilings that a narrow airway puts on inspiration, after the classes of Aittokallio et al. 2001.
_CEILINGS = np.array(
    [
        np.ones_like(_PHASE),  # flat
        1 + 0.5 * np.exp(-(((_PHASE - 0.13) / 0.12) ** 2)),  # an early peak, then flat
        1.15 - 0.35 * np.exp(-(((_PHASE - 0.5) / 0.22) ** 2)),  # two peaks
        1 + 0.35 * np.exp(-(((_PHASE - 0.82) / 0.12) ** 2)),  # flat, then a late peak
        1 + 0.09 * np.sin(7 * np.pi * _PHASE),  # several small peaks
        1.25 - 0.5 * _PHASE,  # falling as effort grows
    ]
)


@dataclass(frozen=True)
class Airflow:
    """The sleeper's breathing, before any sensor.

    ``withheld_l`` is the volume that the effort would have moved through an open airway, less the volume it did move.
    ``row`` is the script's row at each sample.
    """

    time_s: Floats
    row: NDArray[np.intp]
    flow_lps: Floats
    volume_l: Floats
    withheld_l: Floats


def breathe(
    script: pd.DataFrame, duration_s: float, variability: float, rng: np.random.Generator, rate_hz: int = RATE_HZ
) -> Airflow:
    """Give each cycle a shape of its own, and sample them all."""
    onset_s, ti_s, ttot_s = (script[name].to_numpy() for name in ("onset_s", "ti_s", "ttot_s"))
    open_in, out = _inspirations(len(script), variability, rng), _expirations(len(script), variability, rng)
    limited_in = _flatten(open_in, script["limitation"].to_numpy(), rng)
    flow, volume = _whole_cycles(limited_in, out, ti_s, ttot_s, script["size"].to_numpy())
    _, effort = _whole_cycles(open_in, out, ti_s, ttot_s, np.ones(len(script)))
    blocked = (script["drive"] - script["size"]).to_numpy()

    time_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    row = np.searchsorted(onset_s, time_s, side="right") - 1
    halves_s = np.append(np.column_stack([onset_s, onset_s + ti_s]), onset_s[-1] + ttot_s[-1])
    position = np.interp(time_s, halves_s, np.arange(len(halves_s)) * (len(_PHASE) - 1))

    def sample(table: Floats) -> Floats:
        return gaussian_filter1d(np.interp(position, np.arange(table.size), table.ravel()), 0.03 * rate_hz)

    # The lung does not come back to quite the same volume each time.
    resting_l = np.interp(time_s, onset_s + ti_s, 0.02 * wander(rng, len(script), 3))
    flow_lps = sample(flow)
    flow_lps += np.abs(flow_lps) * 0.09 * lag(wander(rng, len(time_s), 0.15 * rate_hz), 0.1 * rate_hz)
    return Airflow(time_s, row, flow_lps, sample(volume) + resting_l, sample(effort * blocked[:, None]))


def _inspirations(count: int, variability: float, rng: np.random.Generator) -> Floats:
    """Return rounded arches, some leaning early and some late, some pointed and some full."""
    lean = np.exp(-0.14 + 0.24 * variability * wander(rng, count, 4))[:, None]
    fullness = np.exp(-0.24 + 0.16 * variability * wander(rng, count, 4))[:, None]
    return np.abs(np.sin(np.pi * _PHASE**lean)) ** fullness


def _expirations(count: int, variability: float, rng: np.random.Generator) -> Floats:
    """Return passive expirations: an early peak, a decay, and often a pause before the next breath."""
    rise = np.exp(-0.45 + 0.22 * variability * wander(rng, count, 4))[:, None]
    decay = np.exp(0.7 + 0.38 * variability * wander(rng, count, 8))[:, None]
    return _PHASE**rise * (1 - _PHASE) ** decay


def _flatten(arches: Floats, limitation: Floats, rng: np.random.Generator) -> Floats:
    """Press the arches under a ceiling. One kind of ceiling lasts for a run of breaths."""
    runs = np.cumsum(rng.random(len(arches)) < 0.2)
    chosen = rng.choice(len(_CEILINGS), runs[-1] + 1, p=[0.28, 0.24, 0.16, 0.08, 0.08, 0.16])[runs]
    depth = limitation[:, None]
    ceiling = (1.25 - 0.92 * depth**0.8) * (1 + depth * (_CEILINGS[chosen] - 1))
    return arches / (1 + (arches / ceiling) ** 6) ** (1 / 6)


def _whole_cycles(into: Floats, out: Floats, ti_s: Floats, ttot_s: Floats, size: Floats) -> tuple[Floats, Floats]:
    """Join the halves so that what goes in comes out. Return flow and volume, a row for each cycle."""
    step_in_s, step_out_s = ti_s[:, None] / (len(_PHASE) - 1), (ttot_s - ti_s)[:, None] / (len(_PHASE) - 1)
    out = out * (into.sum(axis=1, keepdims=True) * step_in_s) / (out.sum(axis=1, keepdims=True) * step_out_s)
    scale = (size * QUIET_PEAK_TO_VALLEY_LPS / (into.max(axis=1) + out.max(axis=1)))[:, None]
    into, out = scale * into[:, :-1], -scale * out[:, :-1]
    moved_l = np.hstack([into * step_in_s, out * step_out_s])
    return np.hstack([into, out]), np.cumsum(moved_l, axis=1) - moved_l / 2
