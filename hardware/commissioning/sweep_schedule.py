"""The breaths and chamber steps that a calibration plays."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hardware.protocols import Limits
from polygraph.calibration import Calibration, LungModel, through_open_tube
from polygraph.schedule import RATE_HZ, Schedule

# Where, in a probe, the lung pulls gently, hard and gently again, and where it forces the expiration.
PULLS_S = ((1.5, 1.75), (2.0, 2.25), (2.5, 2.75))
PUSH_S = (3.3, 4.2)

_PULL_CMH2O = 25.0
_PAST_CMH2O = 2.0
_LEVELS_CMH2O = (-8.0, 14.0)
# Steps end this far inside the chamber's limits, so that a regulator may overshoot before that has been measured.
_FRACTION_OF_LIMITS = 0.7
_STEP_FRACTIONS = (0.06, 0.12, 0.2, 0.3, 0.42, 0.56, 0.75, 1.0)
_SINE_FRACTIONS = (0.1, 0.2, 0.35, 0.55, 0.78, 1.0)
_STRONGEST_SINE_CMH2O = 45.0
# The piston's stroke is worked out for a little more than the 4 cmH2O that the device is to hold.
_MASK_CMH2O = 6.0
_LEAST_STROKE_L = 0.2
# The baseline's breaths go up and down a staircase between these flow limits, and are of an ordinary strength.
_BASELINE_FLOWS_LPS, _BASELINE_STAIRS, _BASELINE_ROUNDS = (0.11, 0.5), (0, 1, 2, 3, 2, 1), 10
_BASELINE_BREATH_S, _BASELINE_PULL_CMH2O = 3.2, 18.0
BASELINE_S = _BASELINE_BREATH_S * len(_BASELINE_STAIRS) * _BASELINE_ROUNDS


class _Cycle(NamedTuple):
    part: str
    chamber_cmh2o: float
    pmus_cmh2o: NDArray[np.float64]


def sweep_schedule(lung: LungModel, limits: Limits) -> Schedule:
    """Return about 14 minutes of cycles, each with its purpose in the column ``part``.

    ``sine``
        Ever larger breaths through the open tube, for its pressure-flow curve. A ``lead-in`` starts each size.
    ``step``
        Chamber steps of many sizes, up and down, with the lung at rest, for the regulator's response.
    ``close`` and ``reopen``
        The same around the closing pressure, for the tube's puff.
    ``probe``
        A pull of two strengths and a slow push at one chamber pressure, for the most that the tube passes each way
        and how that depends on effort. An open ``rest`` comes before each, to let trapped air out.
    ``past``
        Every other probe is reached from the narrower side, so that the fit lies midway in the tube's hysteresis.
    """
    resting = _FRACTION_OF_LIMITS * limits.chamber_min_cmh2o
    low, high = max(_LEVELS_CMH2O[0], limits.chamber_min_cmh2o), min(_LEVELS_CMH2O[1], limits.chamber_max_cmh2o)
    parts = [
        _Cycle("rest", resting, _still(2.0)),
        *_sines(lung, limits),
        *_steps(resting, min(high, _FRACTION_OF_LIMITS * limits.chamber_max_cmh2o)),
    ]
    for level in np.arange(low, high + 0.01, 1.0):
        parts += [_Cycle("close", level, _still(2.0)), _Cycle("reopen", resting, _still(2.0))]
    parts.append(_Cycle("rest", resting, _still(2.0)))
    probe = _probe(lung, limits)
    for count, level in enumerate(np.arange(low, high + 0.01, 1 / 3)):
        if count % 2:
            parts.append(_Cycle("past", min(level + _PAST_CMH2O, limits.chamber_max_cmh2o), _still(1.0)))
        parts += [_Cycle("probe", min(level, high), probe), _Cycle("rest", resting, _still(3.0))]
    return _as_schedule(parts, lung)


def baseline_schedule(calibration: Calibration, limits: Limits) -> Schedule:
    """Return 3 minutes of flow-limited breaths, reached from either side, for the tube that the sweep has found."""
    lowest, highest = calibration.inspiration.needed_for(_BASELINE_FLOWS_LPS).tolist()
    transmural = np.linspace(lowest, highest, max(_BASELINE_STAIRS) + 1)
    levels = (calibration.mask_pressure_cmh2o - transmural).clip(limits.chamber_min_cmh2o, limits.chamber_max_cmh2o)
    corners_s, fractions = [1.1, 1.3, 2.0, 2.3, 2.9, 3.1], [0, -0.8, -1, 0.2, 0.4, 0]
    effort = _BASELINE_PULL_CMH2O * np.interp(_times(_BASELINE_BREATH_S), corners_s, fractions)
    effort *= _fraction_within_limits(np.tile(effort, 3), calibration.lung, limits)
    breaths = [_Cycle("baseline", levels[stair], effort) for stair in _BASELINE_STAIRS]
    return _as_schedule(breaths * _BASELINE_ROUNDS, calibration.lung)


def _sines(lung: LungModel, limits: Limits) -> list[_Cycle]:
    wave = -_STRONGEST_SINE_CMH2O * np.sin(2 * np.pi * _times(2.0) / 2.0)
    wave *= _fraction_within_limits(np.concatenate([_SINE_FRACTIONS[-2] * wave, wave, wave]), lung, limits)
    wide_open = limits.chamber_min_cmh2o
    breaths = [
        _Cycle(part, wide_open, fraction * wave) for fraction in _SINE_FRACTIONS for part in ("lead-in", "sine", "sine")
    ]
    return [_Cycle("rest", wide_open, _still(3.0)), *breaths, _Cycle("rest", wide_open, _still(6.0))]


def _steps(bottom_cmh2o: float, top_cmh2o: float) -> list[_Cycle]:
    """Step down from the top and back, twice for each size, and end at the bottom."""
    levels = [top_cmh2o - fraction * (top_cmh2o - bottom_cmh2o) for fraction in _STEP_FRACTIONS for _ in range(2)]
    steps = [_Cycle("step", each, _still(3.5)) for level in levels for each in (level, top_cmh2o)]
    return [_Cycle("rest", top_cmh2o, _still(5.0)), *steps, _Cycle("rest", bottom_cmh2o, _still(5.0))]


def _probe(lung: LungModel, limits: Limits) -> NDArray[np.float64]:
    corners_s = [1.25, 1.4, 1.75, 1.9, 2.25, 2.4, 2.8, 3.1, 4.2, 4.4]
    fractions = [0, -0.4, -0.4, -1, -1, -0.55, -0.55, 0, 0.6, 0]
    effort = _PULL_CMH2O * np.interp(_times(4.5), corners_s, fractions)
    return effort * _fraction_within_limits(effort, lung, limits)


def _fraction_within_limits(pmus_cmh2o: NDArray[np.float64], lung: LungModel, limits: Limits) -> float:
    """Return the fraction of an effort that is safe whatever the tube, which has not been measured yet."""
    flow_lps, volume_l = through_open_tube(pmus_cmh2o, lung, 0.0)
    stroke_l = limits.volume_max_l - limits.residual_volume_l - _MASK_CMH2O * lung.compliance_l_per_cmh2o
    allowed = (limits.pmus_max_cmh2o, limits.flow_max_lps, max(stroke_l, _LEAST_STROKE_L))
    peaks = np.abs([pmus_cmh2o, flow_lps, volume_l]).max(axis=1)
    return min(1.0, 0.99 * float(np.min(allowed / peaks)))


def _as_schedule(parts: list[_Cycle], lung: LungModel) -> Schedule:
    names, chamber, efforts = zip(*parts, strict=True)
    ttot_s = np.array([len(effort) for effort in efforts]) / RATE_HZ
    onsets_s = np.cumsum(ttot_s) - ttot_s
    cycles = pd.DataFrame(
        {
            "source_onset_s": onsets_s,
            "bench_onset_s": onsets_s,
            "ttot_s": ttot_s,
            "kind": "normal",
            "pmus_peak_cmh2o": [effort.min() for effort in efforts],
            "pch_cmh2o": chamber,
            "obstructed": np.array(chamber) > chamber[0],
            "part": names,
        }
    )
    pmus = np.concatenate(efforts)
    source = {"name": "calibration sweep", "origin": "synthetic"}
    return Schedule(cycles, pmus, np.zeros_like(pmus), lung, source=source)


def _times(duration_s: float) -> NDArray[np.float64]:
    return np.arange(round(duration_s * RATE_HZ)) / RATE_HZ


def _still(duration_s: float) -> NDArray[np.float64]:
    return np.zeros_like(_times(duration_s))
