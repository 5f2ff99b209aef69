"""The parametric breath that comes nearest to an ordered one.

Its effort rises, holds and is released, and its expiration is passive, so it may start on air that the last one left.
Numba compiles the work on a breath's samples once and caches it.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from hardware.protocols import Limits
from polygraph.calibration import Calibration, LungModel
from polygraph.schedule import RATE_HZ

Floats = NDArray[np.float64]

# A tenth of a sleeper's breath. Less is a ripple, as of the heartbeat in a central apnea.
_RIPPLE_L = 0.05
_ONSET = 0.05
_UNHINDERED = 0.97
_LEAST_PCT, _LONGEST_EFFORT_PCT = 4, 90
# Of the rise, the hold and the release. Trading rise for hold keeps the inspiratory time.
_MOVES = ((1, 0, 0), (-1, 0, 0), (-1, 1, 0), (1, -1, 0), (0, 0, 1), (0, 0, -1))
_STEPS_PCT = (8.0, 4.0, 2.0, 1.0)
# Beside the errors of peak flow and inspiratory time, those of the flow's course count this much.
_INSPIRED_WEIGHT, _EXPIRED_WEIGHT = 1.0, 0.1
_MOST_ROUNDS, _VOLUME_TOLERANCE = 12, 0.003


class Effort(NamedTuple):
    """A parametric breath. ``pmus_cmh2o`` is positive, and the last three are percent of ``ttot_s``."""

    ttot_s: float
    pmus_cmh2o: float = 0.0
    rise_pct: float = 30.0
    hold_pct: float = 0.0
    release_pct: float = 10.0

    def waveform(self) -> Floats:
        """Return the muscle pressure at 20 Hz, negative on inspiration."""
        curve = np.empty(round(self.ttot_s * RATE_HZ))
        _draw(curve, *self[2:])
        return -self.pmus_cmh2o * curve


class Fitter:
    """Fits breaths in turn, within the limits through an open tube. ``shortfall_l`` is what that cost the last."""

    def __init__(self, lung: LungModel, calibration: Calibration, limits: Limits) -> None:
        self._compliance, self._limits = lung.compliance_l_per_cmh2o, limits
        self._calibration = calibration.model_copy(update={"lung": lung})
        self._table = calibration.open_tube.points(lung.resistance_cmh2o_per_lps + 0.5 / RATE_HZ / self._compliance)
        self._free_stroke_l = limits.volume_max_l - limits.held_l(lung.compliance_ml_per_cmh2o)
        self._left_l = self.shortfall_l = 0.0
        # Compiled now, so that no breath waits for it.
        self._within_limits(self._nearest(np.array([0.0, 0.5, 0.0, -0.5]), math.inf))

    def fit(self, pmus_cmh2o: Floats, open_flow_lps: Floats) -> tuple[Effort, Floats]:
        """Return the breath that asks for the same volume, peak flow and inspiratory time, and its own open flow.

        Both efforts are tried behind the airway's limit. A lung that fills less recoils less, so a fit through an open
        tube would pull too hard and too long there.
        """
        limit_lps, asked = self._airway_limit(pmus_cmh2o, open_flow_lps), np.empty(len(pmus_cmh2o))
        _ask(-np.asarray(pmus_cmh2o, dtype=np.float64), 1.0, 0.0, limit_lps, self._compliance, *self._table, asked)
        nearest = effort = Effort(len(asked) / RATE_HZ)
        if (wanted := as_one_breath(asked)).any():
            nearest = self._nearest(wanted, limit_lps)
            effort = self._within_limits(nearest)
        flow_lps = self._breathe(effort.waveform())[0]
        self.shortfall_l = _inspired_l(self._breathe(nearest.waveform())[0]) - _inspired_l(flow_lps)
        self._left_l = _ask(-effort.waveform(), 1.0, self._left_l, limit_lps, self._compliance, *self._table, asked)
        return effort, flow_lps

    def _airway_limit(self, pmus_cmh2o: Floats, open_flow_lps: Floats) -> float:
        """Return the flow limit that an effort was made for. At the end of inspiration it holds just what came in."""
        (inward,) = np.nonzero(open_flow_lps[: open_flow_lps.cumsum().argmax() + 1] > 0)
        if not len(inward):
            return math.inf
        flow, last = open_flow_lps[: inward[-1] + 1], inward[-1]
        # The table's pressures count half a sample's volume.
        came_l = self._compliance * -(pmus_cmh2o[last] + np.interp(flow[-1], *self._table)) + flow[-1] / RATE_HZ
        if came_l > _UNHINDERED * flow.sum() / RATE_HZ:
            return math.inf
        limits = np.linspace(0, flow.max(), 20)
        return float(np.interp(came_l, np.minimum(flow, limits[:, None]).sum(axis=1) / RATE_HZ, limits))

    def _nearest(self, wanted: Floats, limit_lps: float) -> Effort:
        """Step the rise, hold and release up and down in ever smaller steps, with the volume right at each."""
        curve, flow = np.empty((2, len(wanted)))
        lung = (self._left_l, limit_lps, self._compliance, *self._table)

        def tried(effort: Effort) -> tuple[float, Effort]:
            _draw(curve, *effort[2:])
            pmus = _sized(curve, effort.pmus_cmh2o, volume_l, lung, flow)
            return _misfit(flow, wanted), Effort(effort.ttot_s, pmus, *effort[2:])

        volume_l, rise_pct = _inspired_l(wanted), min(max(round(60 * np.mean(wanted > 0)), _LEAST_PCT), 50)
        guess = (2 * volume_l + self._left_l) / self._compliance
        least, best = tried(Effort(len(wanted) / RATE_HZ, guess, float(rise_pct), 8.0, 20.0))
        for step_pct in _STEPS_PCT:
            for move in _MOVES:
                while (near := _moved(best, move, step_pct)) and (better := tried(near))[0] < least:
                    least, best = better
        return best

    def _within_limits(self, effort: Effort) -> Effort:
        pmus = min(effort.pmus_cmh2o, self._limits.pmus_max_cmh2o)
        while True:
            effort = effort._replace(pmus_cmh2o=math.floor(100 * pmus) / 100)
            flow_lps, volume_l = (each.max() for each in self._breathe(effort.waveform()))
            if not effort.pmus_cmh2o or (flow_lps <= self._limits.flow_max_lps and volume_l <= self._free_stroke_l):
                return effort
            pmus *= 0.98

    def _breathe(self, pmus_cmh2o: Floats) -> tuple[Floats, Floats]:
        """Return the flow and the volume. The air that is left recoils like a steady push."""
        flow_lps, volume_l = self._calibration.open_flow(pmus_cmh2o + self._left_l / self._compliance)
        return flow_lps, volume_l + self._left_l


def as_one_breath(flow_lps: Floats) -> Floats:
    """Return the cycle's largest inspiration, moved to its start and grown to hold the air of any others.

    Ripples are left out, since a row of them played as one long breath would look like a limited one.
    """
    inspired = np.maximum(flow_lps, 0)
    inward = inspired > _ONSET * inspired.max()
    starts, stops = np.flatnonzero(np.diff(inward, prepend=False, append=False)).reshape(-1, 2).T
    before_l = np.append(0.0, inspired.cumsum() / RATE_HZ)
    volumes_l = before_l[stops] - before_l[starts]
    if not (volumes_l > _RIPPLE_L).any():
        return np.zeros(len(flow_lps))
    largest = volumes_l.argmax()
    growth = math.sqrt(volumes_l[volumes_l > _RIPPLE_L].sum() / volumes_l[largest])
    own = np.minimum(flow_lps, 0.0)
    start, stop = max(starts[largest] - 1, 0), stops[largest] + 1
    own[start:stop] = flow_lps[start:stop]
    samples = np.arange(len(flow_lps))
    return growth * np.interp(start + samples / growth, samples, own, right=0.0)


def _moved(effort: Effort, move: tuple[int, int, int], step_pct: float) -> Effort | None:
    rise, hold, release = (pct + step_pct * way for pct, way in zip(effort[2:], move, strict=True))
    playable = min(rise, release) >= _LEAST_PCT and hold >= 0 and rise + hold + release <= _LONGEST_EFFORT_PCT
    return Effort(effort.ttot_s, effort.pmus_cmh2o, rise, hold, release) if playable else None


def _inspired_l(flow_lps: Floats) -> float:
    return float(np.maximum(flow_lps, 0).sum()) / RATE_HZ


@njit(cache=True)
def _draw(curve: Floats, rise_pct: float, hold_pct: float, release_pct: float) -> None:
    """Fill in an effort of 1. The lung's own curves are not known, and are taken as quarter sines."""
    for i in range(len(curve)):
        pct = 100 * i / len(curve)
        released = (pct - rise_pct - hold_pct) / release_pct
        if pct < rise_pct:
            curve[i] = math.sin(math.pi / 2 * pct / rise_pct)
        else:
            curve[i] = 1 - math.sin(math.pi / 2 * max(released, 0.0)) if released < 1 else 0.0


@njit(cache=True, error_model="numpy")
def _ask(
    curve: Floats,
    pmus: float,
    held_l: float,
    limit_lps: float,
    compliance: float,
    flows: Floats,
    pressures: Floats,
    flow: Floats,
) -> float:
    """Fill in the ``flow`` that an effort asks for while no more than the limit comes. Return the air that is left."""
    piece = 0
    for i in range(len(curve)):
        drive = pmus * curve[i] - held_l / compliance
        while piece > 0 and drive < pressures[piece]:
            piece -= 1
        while piece < len(flows) - 2 and drive > pressures[piece + 1]:
            piece += 1
        along = (drive - pressures[piece]) / (pressures[piece + 1] - pressures[piece])
        flow[i] = flows[piece] + along * (flows[piece + 1] - flows[piece])
        held_l += min(flow[i], limit_lps) / RATE_HZ
    return held_l


@njit(cache=True, error_model="numpy")
def _sized(
    curve: Floats, pmus: float, volume_l: float, lung: tuple[float, float, float, Floats, Floats], flow: Floats
) -> float:
    """Return the effort that asks for ``volume_l``, by the secant method from a guess, and fill in its ``flow``."""
    before = inspired_before = 0.0
    for _ in range(_MOST_ROUNDS):
        _ask(curve, pmus, lung[0], lung[1], lung[2], lung[3], lung[4], flow)
        inspired = 0.0
        for value in flow:
            inspired += max(value, 0.0) / RATE_HZ
        if abs(inspired / volume_l - 1) < _VOLUME_TOLERANCE:
            break
        slope = (inspired - inspired_before) / (pmus - before)
        before, inspired_before = pmus, inspired
        pmus = min(max(pmus + (volume_l - inspired) / slope, pmus / 2), 2 * pmus) if slope > 0 else 1.5 * pmus
    return pmus


@njit(cache=True, error_model="numpy")
def _misfit(flow: Floats, wanted: Floats) -> float:
    """In the inspiratory time, a sample with under a tenth of the peak flow counts in part."""
    peak = wanted_peak = time = wanted_time = course = 0.0
    for i in range(len(flow)):
        peak, wanted_peak = max(peak, flow[i]), max(wanted_peak, wanted[i])
    for i in range(len(flow)):
        time += min(max(10 * flow[i] / wanted_peak, 0.0), 1.0)
        wanted_time += min(max(10 * wanted[i] / wanted_peak, 0.0), 1.0)
        course += (_INSPIRED_WEIGHT if wanted[i] > 0 else _EXPIRED_WEIGHT) * (flow[i] - wanted[i]) ** 2
    return (peak / wanted_peak - 1) ** 2 + (time / wanted_time - 1) ** 2 + course / wanted_peak**2 / len(flow)
