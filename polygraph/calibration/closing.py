"""How far a tube's closing pressure has moved since its calibration, as one logged breath shows it.

While the tube limits an inspiration, its flow depends on the pressure across it and hardly on the effort. The
calibration gives the pressure that this flow needed then; what it needs now, less that, is the drift. Both pressures
are measured, so whatever the device does to the mask is no part of it. Numba compiles this once and caches it.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numba import njit, types
from numba.extending import register_jitable
from numpy.typing import NDArray

from polygraph.calibration import Calibration, DriftBaseline, LungModel
from polygraph.night import RATE_HZ

Floats = NDArray[np.float64]

# A sample is flow-limited if the effort would draw at least the first through an open tube, and gets under the
# second as a fraction of that. Under the third, the tube is shut.
_LEAST_EFFORT_LPS, _LIMITED_FRACTION, _SHUT_LPS = 0.12, 0.75, 0.04
# Above this the calibration's curve is extrapolated, and the flow says more of the tube's resistance than of its drift.
_MOST_LIMITED_LPS = 1.0
# A quarter of a second, which also averages out a device's test oscillation.
_FEWEST_SAMPLES = 5
# A faster chamber would turn a small delay between the sensors into a drift.
_STEADY_CMH2O_PER_S = 4.0
# A tube that stayed shut or open rules out a drift that is this many SDs of its scatter beyond the bound.
_RULED_OUT_SDS = 3.0
# A calibration's scatter comes from few breaths, and is taken to be no less than this.
_LEAST_SCATTER_CMH2O = 0.2
_FEWEST_FOR_BASELINE = 10
# A larger reading is a fault, such as a blocked flow sensor or a hose that has come off.
_LARGEST_CMH2O = 6.0
# The lung ends where it began, so the mean flow over about this long is the flow sensor's zero.
_ZERO_S, _FIRST_ZERO_S = 600.0, 120.0

_POINTS, _LARGEST_LPS, _LOWEST_CMH2O, _SPAN_CMH2O = 1024, 4.0, -20.0, 100.0
# The rows of the table: two by flow, one by driving pressure and two by transmural pressure.
# Numba would compile `_look_up` anew for each plain integer.
_NEEDED, _DROP, _OPEN_FLOW, _DISPLACED, _OFFSET = np.arange(5)
# The constants, and then the state. The wall's pressure is the transmural one, lagging by the tube's hysteresis.
_ELASTANCE, _RESISTANCE, _SAG, _DEPENDENCE, _SCATTER, _HALF_LOOP = range(6)
_ZERO, _ZERO_SAMPLES, _RECOIL, _WALL, _LIMITED_AT = range(6, 11)


class BreathReader:
    """Reads the cycles of a run in turn. ``scatter_cmh2o`` is the SD of one reading."""

    def __init__(self, calibration: Calibration, lung: LungModel) -> None:
        self.scatter_cmh2o = max(calibration.scatter_cmh2o, _LEAST_SCATTER_CMH2O)
        baseline = calibration.drift_baseline or DriftBaseline()
        flow, pressure = np.linspace(0, _LARGEST_LPS, _POINTS), _LOWEST_CMH2O + np.linspace(0, _SPAN_CMH2O, _POINTS)
        resistance, sag = lung.resistance_cmh2o_per_lps, calibration.source_resistance_cmh2o_per_lps
        self._table = np.array(
            [
                calibration.inspiration.needed_for(flow),
                calibration.open_drop(flow),
                calibration.open_tube.flow_for(pressure, resistance),
                calibration.displacement.at(pressure),
                baseline.offset_at(pressure),
            ]
        )
        constants = [1 / lung.compliance_l_per_cmh2o, resistance, sag, calibration.effort_dependence_per_lps]
        constants += [self.scatter_cmh2o, baseline.hysteresis_cmh2o / 2]
        self._state = np.array([*constants, 0.0, _FIRST_ZERO_S * RATE_HZ, np.nan, 0.0, np.nan])

    @property
    def limited_at_cmh2o(self) -> float:
        """The transmural pressure at which the last cycle was flow-limited, or NaN if it was not."""
        return float(self._state[_LIMITED_AT])

    def read(self, samples: NDArray[np.float32], pmus_cmh2o: Floats, expected_cmh2o: float) -> float:
        """Return the drift that a cycle's rows of flow, mask and chamber pressure show, or NaN if they show none.

        A tube that stayed shut or open gives only a bound. That is returned if it rules out ``expected_cmh2o``.
        """
        try:
            return _read(self._table, self._state, samples, pmus_cmh2o, expected_cmh2o)
        except TypeError:  # a lab's own driver may give another precision
            rows, pmus = np.asarray(samples, np.float32), np.asarray(pmus_cmh2o, np.float64)
            return _read(self._table, self._state, rows, pmus, expected_cmh2o)


def fit_baseline(
    calibration: Calibration, lung: LungModel, bounds: NDArray, signals: Sequence[Floats], loops_cmh2o: Sequence[float]
) -> DriftBaseline | None:
    """Return the baseline against which these cycles show no drift, or None if too few were flow-limited.

    ``signals`` are the flow, mask pressure, chamber pressure and effort. Of the widths of hysteresis in
    ``loops_cmh2o``, the one is taken that leaves the readings closest to a straight line.
    """
    rows, pmus, fits = np.column_stack(signals[:3]).astype(np.float32), signals[3], []
    for loop in loops_cmh2o:
        trial = calibration.model_copy(update={"drift_baseline": DriftBaseline(hysteresis_cmh2o=loop)})
        reader = BreathReader(trial, lung)
        found = np.array(
            [(reader.read(rows[a:b], pmus[a:b], 0.0), reader.limited_at_cmh2o) for a, b in pairwise(bounds)]
        )
        readings, across = found[np.isfinite(found).all(axis=1)].T
        if len(readings) >= _FEWEST_FOR_BASELINE:
            line = np.polynomial.Polynomial.fit(across, readings, 1)
            ends = np.quantile(across, [0.05, 0.95])
            fits.append((np.std(readings - line(across)), loop, ends.round(3).tolist(), line(ends).round(3).tolist()))
    if not fits:
        return None
    _, loop, transmural, offset = min(fits)
    return DriftBaseline(hysteresis_cmh2o=loop, transmural_cmh2o=transmural, offset_cmh2o=offset)


@register_jitable
def _look_up(table: Floats, row: np.integer, fraction: float) -> float:
    place = min(max(fraction, 0.0), 1 - 1e-9) * (_POINTS - 1)
    below = int(place)
    return table[row, below] + (place - below) * (table[row, below + 1] - table[row, below])


@register_jitable
def _at_flow(table: Floats, row: np.integer, flow_lps: float) -> float:
    return _look_up(table, row, abs(flow_lps) * (1 / _LARGEST_LPS))


@register_jitable
def _at_pressure(table: Floats, row: np.integer, cmh2o: float) -> float:
    return _look_up(table, row, (cmh2o - _LOWEST_CMH2O) * (1 / _SPAN_CMH2O))


# With its signature stated it is compiled on import, and never while a real lung waits for a setpoint.
@njit(
    types.f8(
        types.f8[:, ::1],
        types.f8[::1],
        types.Array(types.f4, 2, "A", readonly=True),
        types.Array(types.f8, 1, "A", readonly=True),
        types.f8,
    ),
    cache=True,
    error_model="numpy",
)
def _read(table: Floats, state: Floats, samples: NDArray[np.float32], pmus: Floats, expected: float) -> float:
    zero, sag, dependence = state[_ZERO], state[_SAG], state[_DEPENDENCE]
    margin, half_loop = _RULED_OUT_SDS * state[_SCATTER], state[_HALF_LOOP]
    state[_LIMITED_AT] = np.nan
    inspired, check, narrowest = 0.0, 0.0, np.inf
    for i in range(len(samples)):
        inspired += samples[i, 0] - zero
        check += samples[i, 1] + samples[i, 2]
        narrowest = min(narrowest, samples[i, 1] - samples[i, 2])
    if not math.isfinite(inspired + check):
        state[_RECOIL] = np.nan
        return np.nan
    state[_ZERO_SAMPLES] = min(state[_ZERO_SAMPLES] + len(samples), _ZERO_S * RATE_HZ)
    state[_ZERO] += inspired / state[_ZERO_SAMPLES]

    # The lung's recoil follows from its equation if the cycle starts with the tube open, and else from the last cycle.
    flow, recoil = samples[0, 0] - zero, state[_RECOIL]
    if math.isnan(recoil) or samples[0, 1] - samples[0, 2] - expected > _at_flow(table, _NEEDED, abs(flow) + _SHUT_LPS):
        lost = (state[_RESISTANCE] - sag) * flow + np.sign(flow) * _at_flow(table, _DROP, flow)
        recoil = samples[0, 1] - pmus[0] - lost
    state[_RECOIL] = recoil + inspired / RATE_HZ * state[_ELASTANCE]
    if narrowest > _at_flow(table, _NEEDED, _MOST_LIMITED_LPS) + _LARGEST_CMH2O:
        state[_WALL] = samples[-1, 1] - samples[-1, 2]
        return np.nan

    limited = shut = opened = 0
    total = at_least = at_most = limited_at = 0.0
    wall = state[_WALL]
    for i in range(1, min(len(samples) - 1, len(pmus))):
        flow, mask = samples[i, 0] - zero, samples[i, 1]
        across = mask - samples[i, 2]
        wall = min(max(wall, across - half_loop), across + half_loop)
        recoil += (samples[i - 1, 0] - zero + flow) * (state[_ELASTANCE] / (2 * RATE_HZ))
        driving = mask + sag * flow - recoil - pmus[i]
        if driving <= 0 or abs(samples[i + 1, 2] - samples[i - 1, 2]) > 2 * _STEADY_CMH2O_PER_S / RATE_HZ:
            continue
        free = _at_pressure(table, _OPEN_FLOW, driving)
        if free < _LEAST_EFFORT_LPS or flow > _MOST_LIMITED_LPS:
            continue
        opening = wall - _at_pressure(table, _OFFSET, across - expected)
        if flow > _LIMITED_FRACTION * free:
            bound = opening - _at_flow(table, _NEEDED, flow)
            if bound < expected - margin:
                opened, at_most = opened + 1, at_most + bound
            continue
        before = _at_pressure(table, _DISPLACED, samples[i - 1, 1] - samples[i - 1, 2] - expected)
        after = _at_pressure(table, _DISPLACED, samples[i + 1, 1] - samples[i + 1, 2] - expected)
        flow -= (after - before) * (RATE_HZ / 2)
        passed = max(flow, _SHUT_LPS)
        reading = opening - _at_flow(table, _NEEDED, passed * (1 + dependence * free) / (1 + dependence * passed))
        if flow >= _SHUT_LPS:
            limited, total, limited_at = limited + 1, total + reading, limited_at + across
        elif reading > expected + margin:
            shut, at_least = shut + 1, at_least + reading

    state[_WALL] = wall
    if limited >= _FEWEST_SAMPLES:
        state[_LIMITED_AT] = limited_at / limited
    for count, summed in ((limited, total), (shut, at_least), (opened, at_most)):
        if count >= _FEWEST_SAMPLES:
            return summed / count if abs(summed / count) < _LARGEST_CMH2O else np.nan
    return np.nan
