"""The twin's equations, stepped at 200 Hz.

    blower ── mask (vent, leak) ── flow sensor ── collapsible tube ── lung (R, C, ΔPmus)

Numba compiles these once and caches them. They keep all state in one record, so a night comes out the same however
it is cut into calls.
"""

import math
from statistics import NormalDist

import numpy as np
from numba import njit
from numpy.typing import NDArray

from hardware.twin.parameters import TwinParameters

RATE_HZ = 200.0
STEP_S = 1 / RATE_HZ

# Flow bends into its limit over this fraction of the limit, to either side of it.
_BEND = 0.3
# The tube holds half its volume this far above its closing pressure, and its wall follows with this time constant.
_HALF_FULL_CMH2O = 3.0
_WALL_S = 0.03
_SNORE_CMH2O_PER_LPS = 3.0
# A regulator that would need a slower valve to overshoot by its fraction overshoots less.
_SLOWEST_VALVE_S = 0.5
# The blower's own breath detection, for expiratory relief.
_VENT_ESTIMATE_S = 15.0
_TRIGGER_FILTER_S = 0.1
_TRIGGER_LPS = 0.05
_CYCLE_LPS = 0.02

# Five 12-bit slices of one random word pick five normal deviates from here.
_NORMAL = np.array([NormalDist().inv_cdf((i + 0.5) / 4096) for i in range(4096)])

_INPUTS = (
    *TwinParameters.model_fields,
    *("lung_resistance", "compliance", "pmus_position", "pmus_stride", "setpoint", "scatter", "leak"),
    *("seal", "seal_leak"),
    *("pressure", "relief", "oscillation", "oscillation_hz"),
)
_MEMORY = (
    *("volume", "blower", "mask", "chamber", "chamber_step", "opening", "tube_volume"),
    *("vent_estimate", "sensed", "inspiring"),
)
STATE = np.dtype([*((name, "f8") for name in _INPUTS + _MEMORY), ("step", "i8"), ("random", "u8")])
# Where each field lies when the record is seen as a row of floats, which is far quicker to write to and to pass.
FIELD = {name: place for place, name in enumerate(_INPUTS + _MEMORY)}


@njit(cache=True, inline="always")
def _follow(time_constant_s: float) -> float:
    """Return the fraction of the way that a first-order lag covers in one step."""
    return 1.0 - math.exp(-STEP_S / time_constant_s) if time_constant_s > 0 else 1.0


@njit(cache=True, inline="always")
def _valve_lag_s(overshoot: float, time_constant_s: float) -> float:
    """Return the lag of a valve that makes a first-order regulator overshoot by this fraction of a step."""
    if overshoot <= 0:
        return 0.0
    damping_squared = 1 / (1 + (math.pi / math.log(overshoot)) ** 2)
    return min(time_constant_s / (4 * damping_squared), _SLOWEST_VALVE_S)


@njit(cache=True, inline="always")
def _largest_step(limit_per_s: float) -> float:
    """Return how far a rate limit lets the chamber go in one step. The state holds no limit as NaN."""
    return limit_per_s * STEP_S if limit_per_s > 0 else math.inf


@njit(cache=True, inline="always")
def _flushed(value: float) -> float:
    """End a decay before it reaches the subnormal numbers, which a processor is very slow with."""
    return value if abs(value) > 1e-30 else 0.0


@njit(cache=True, inline="always", error_model="numpy")
def _open_flow(pressure: float, resistance: float, turbulence: float) -> float:
    """Solve pressure = resistance * flow + turbulence * flow * |flow|."""
    return 2 * pressure / (resistance + math.sqrt(resistance * resistance + 4 * turbulence * abs(pressure)))


@njit(cache=True, inline="always", error_model="numpy")
def _limit(opening: float, resistance: float, knee: float) -> float:
    """Return the most that the tube passes when its upstream end is ``opening`` above the closing pressure."""
    return opening * opening / (resistance * (opening + knee)) if opening > 0 else 0.0


@njit(cache=True, inline="always")
def _passes_freely(flow: float, opening: float, resistance: float, knee: float) -> bool:
    """Say, without a division, whether a flow is too far under `_limit` to bend."""
    return opening > 0 and flow * resistance * (opening + knee) <= (1 - _BEND) * opening * opening


@njit(cache=True, inline="always", error_model="numpy")
def _expiratory_limit(alveolar_opening: float, lung_resistance: float, resistance: float, knee: float) -> float:
    """Solve flow = _limit(alveolar_opening - lung_resistance * flow): the lung's own resistance lies upstream."""
    if alveolar_opening <= 0:
        return 0.0
    a = lung_resistance + resistance
    b = resistance * (alveolar_opening - knee)
    opening = (b + math.sqrt(b * b + 4 * a * resistance * knee * alveolar_opening)) / (2 * a)
    return (alveolar_opening - opening) / lung_resistance


@njit(cache=True, inline="always", error_model="numpy")
def _bend(free: float, limit: float) -> float:
    """Return the lesser of two flows, with the corner rounded."""
    width = _BEND * limit
    if free <= limit - width:
        return free
    near = width - abs(free - limit)
    return min(free, limit) - (near * near / (4 * width) if near > 0 else 0.0)


@njit(cache=True, error_model="numpy", nogil=True)
def integrate(state: NDArray, pmus: NDArray, sensors: NDArray, outlet: NDArray, outlet_at: int) -> None:
    """Take a step for each row of ``sensors``, and fill it with flow, mask pressure and chamber pressure.

    ``state`` is a `STATE` record, seen as floats.
    The flow and pressure at the blower go to the two rows of ``outlet``, from column ``outlet_at`` on.
    """
    s = state.view(STATE)[0]
    rise, fall = _follow(s.rise_time_constant_s), _follow(s.fall_time_constant_s)
    most_rise, most_fall = _largest_step(s.rise_limit_cmh2o_per_s), _largest_step(s.fall_limit_cmh2o_per_s)
    valve_gain = _follow(_valve_lag_s(s.regulator_overshoot, min(s.rise_time_constant_s, s.fall_time_constant_s)))
    blower_gain, wall_gain = _follow(s.blower_time_constant_s), _follow(_WALL_S)
    vent_gain, trigger_gain = _follow(_VENT_ESTIMATE_S), _follow(_TRIGGER_FILTER_S)
    resistance, sag = s.tube_resistance_cmh2o_per_lps, s.blower_resistance_cmh2o_per_lps
    in_series, elastance = s.lung_resistance + resistance + sag, 1 / s.compliance
    vent, play = s.vent_lpm_per_root_cmh2o / 60, s.hysteresis_cmh2o / 2
    mask_compliance = s.mask_compliance_ml_per_cmh2o / 1000

    # Each step waits for the last one's results, so those stay out of memory, and off paths that do not need them.
    volume, blower, mask, chamber, chamber_step = s.volume, s.blower, s.mask, s.chamber, s.chamber_step
    opening, tube_volume, word = s.opening, s.tube_volume, s.random
    offset, seal = s.closing_offset_cmh2o + s.scatter, s.seal if s.seal_leak > 0 else math.inf

    for i in range(len(sensors)):
        turn = 2 * math.pi * (s.step + i) * STEP_S
        blower = supply = _flushed(blower + blower_gain * (s.pressure - s.relief * (1 - s.inspiring) - blower))
        root, leak = math.sqrt(max(mask, 0.0)), 0.0
        if s.leak > 0 or mask > seal:
            leak = s.leak * root + s.seal_leak * max(mask - seal, 0.0)
            supply -= sag * leak
        if s.oscillation > 0:
            supply += s.oscillation / 2 * math.sin(turn * s.oscillation_hz)

        error = s.setpoint - chamber
        asked = min(rise * error, most_rise) if error > 0 else max(fall * error, -most_fall)
        chamber_step = _flushed(chamber_step + valve_gain * (asked - chamber_step))
        chamber += chamber_step

        position = (s.pmus_position + i) * s.pmus_stride
        at = int(position)
        effort = pmus[at] + (position - at) * (pmus[at + 1] - pmus[at]) if at + 1 < len(pmus) else 0.0
        alveolar = volume * elastance + effort

        # The wall lags the pressure across it by the width of its hysteresis loop.
        across = mask - (chamber + offset)
        opening = min(max(opening, across - play), across + play)

        flow = free = _open_flow(supply - alveolar, in_series, s.tube_turbulence_cmh2o_per_lps2)
        snore = 0.0
        if free > 0:
            if not _passes_freely(free, opening, resistance, s.knee_cmh2o):
                limit = _limit(opening, resistance, s.knee_cmh2o)
                if free > limit:
                    limit /= 1 + s.effort_dependence_per_lps * (free - limit)
                flow = _bend(free, limit)
                if free > limit > 0:
                    snore = s.snore_fraction * flow * min(1.0, 2 * (free / limit - 1)) * math.sin(turn * s.snore_hz)
        else:
            upstream = opening + alveolar - mask
            if not _passes_freely(-free, upstream + s.lung_resistance * free / (1 - _BEND), resistance, s.knee_cmh2o):
                flow = -_bend(-free, _expiratory_limit(upstream, s.lung_resistance, resistance, s.knee_cmh2o))
        volume += flow * STEP_S

        # The tube's own volume comes and goes through the flow sensor.
        square = max(opening, 0.0) ** 2
        swell = wall_gain * (s.puff_l * square / (square + _HALF_FULL_CMH2O**2) - tube_volume)
        tube_volume = _flushed(tube_volume + swell)
        sensed_flow = flow + swell * RATE_HZ + snore

        before, mask = mask, supply - sag * flow
        outlet_flow = sensed_flow + vent * root + leak + mask_compliance * (mask - before) * RATE_HZ
        sensed_mask = mask - _SNORE_CMH2O_PER_LPS * snore

        if s.relief > 0 and root > 0:
            s.vent_estimate += vent_gain * (outlet_flow / root - s.vent_estimate)
            s.sensed += trigger_gain * (outlet_flow - s.vent_estimate * root - s.sensed)
            s.inspiring = 1.0 if s.sensed > (_CYCLE_LPS if s.inspiring else _TRIGGER_LPS) else 0.0

        word ^= word << np.uint64(13)
        word ^= word >> np.uint64(7)
        word ^= word << np.uint64(17)
        bits = np.int64(word >> np.uint64(4))
        sensors[i, 0] = sensed_flow + s.flow_noise_lps * _NORMAL[bits & 4095]
        sensors[i, 1] = sensed_mask + s.pressure_noise_cmh2o * _NORMAL[bits >> 12 & 4095]
        sensors[i, 2] = chamber + s.pressure_noise_cmh2o * _NORMAL[bits >> 24 & 4095]
        outlet[0, outlet_at + i] = outlet_flow + s.flow_noise_lps * _NORMAL[bits >> 36 & 4095]
        outlet[1, outlet_at + i] = sensed_mask + s.pressure_noise_cmh2o * _NORMAL[bits >> 48 & 4095]

    s.volume, s.blower, s.mask, s.chamber, s.chamber_step = volume, blower, mask, chamber, chamber_step
    s.opening, s.tube_volume, s.random = opening, tube_volume, word
    s.step += len(sensors)
    s.pmus_position += len(sensors)


@njit(cache=True, nogil=True)
def decimate(samples: NDArray, first: int, factor: int, sums: NDArray) -> NDArray:
    """Return the rows that ``samples`` complete, each a triangular mean centred on a multiple of ``factor``.

    ``first`` is the index of the first sample, and ``sums`` carries the two unfinished rows between calls.
    """
    rows = np.empty(((first + len(samples)) // factor - first // factor, samples.shape[1]), np.float32)
    for channel in range(samples.shape[1]):
        ending, next_one = sums[0, channel], sums[1, channel]
        if first == 0 and len(samples):
            ending = samples[0, channel] * factor * (factor - 1) / 2
        row, phase = 0, first % factor
        for i in range(len(samples)):
            ending += samples[i, channel] * (factor - phase)
            next_one += samples[i, channel] * phase
            phase += 1
            if phase == factor:
                rows[row, channel] = ending * (1 / factor**2)
                ending, next_one, row, phase = next_one, 0.0, row + 1, 0
        sums[0, channel], sums[1, channel] = ending, next_one
    return rows
