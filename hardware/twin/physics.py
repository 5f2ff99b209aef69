"""The twin's equations, stepped at 200 Hz.

    blower ── mask (vent, leak) ── flow sensor ── collapsible tube ── lung (R, C, ΔPmus)

Numba compiles these once and caches them. They keep all state in one record, so a night comes out the same however
it is cut into calls.
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from numba import njit
from numba.extending import register_jitable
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

# ``arriving`` is a ring with a place for each coming step, and holds the setpoints on their way to the regulator.
# It is longer than any latency that the parameters allow, and NaN where there is no setpoint.
RING_STEPS = 1024
_INPUTS = (
    *TwinParameters.model_fields,
    *("lung_resistance", "compliance", "pmus_position", "pmus_stride", "scatter", "leak", "seal", "seal_leak"),
    *("pressure", "relief", "oscillation", "oscillation_hz"),
)
_PER_STEP = ("rise", "fall", "most_rise", "most_fall", "valve_gain", "blower_gain")
_MEMORY = (
    *("volume", "blower", "mask", "setpoint", "chamber", "chamber_step", "opening", "tube_volume"),
    *("vent_estimate", "sensed", "inspiring", "wave_hz", "sine", "cosine", "step_sine", "step_cosine"),
)
STATE = np.dtype(
    [
        *((name, "f8") for name in _INPUTS + _PER_STEP + _MEMORY),
        *(("step", "i8"), ("random", "u8"), ("arriving", "f8", (RING_STEPS,))),
    ]
)
# Where each field lies when the record is seen as a row of floats, which is far quicker to write to and to pass.
FIELD = {name: place for place, name in enumerate(STATE.names or ())}

# A product and a sum may be done as one operation, and a division by a constant as a product.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "arcp"}}
_compiled = register_jitable(**_OPTIONS)


def new_state(twin: TwinParameters) -> NDArray:
    """Return an array of one `STATE` record, with the twin's parameters and what each of its lags does in a step."""
    state = np.zeros(1, STATE)
    for name, value in twin:
        state[name] = value
    state["rise"], state["fall"] = _follow(twin.rise_time_constant_s), _follow(twin.fall_time_constant_s)
    state["most_rise"] = (twin.rise_limit_cmh2o_per_s or math.inf) * STEP_S
    state["most_fall"] = (twin.fall_limit_cmh2o_per_s or math.inf) * STEP_S
    quicker_s = min(twin.rise_time_constant_s, twin.fall_time_constant_s)
    state["valve_gain"] = _follow(_valve_lag_s(twin.regulator_overshoot, quicker_s))
    state["blower_gain"] = _follow(twin.blower_time_constant_s)
    state["vent_estimate"], state["arriving"] = twin.vent_lpm_per_root_cmh2o / 60, np.nan
    return state


def _follow(time_constant_s: float) -> float:
    """Return the fraction of the way that a first-order lag covers in one step."""
    return 1.0 - math.exp(-STEP_S / time_constant_s) if time_constant_s > 0 else 1.0


def _valve_lag_s(overshoot: float, time_constant_s: float) -> float:
    """Return the lag of a valve that makes a first-order regulator overshoot by this fraction of a step."""
    if overshoot <= 0:
        return 0.0
    damping_squared = 1 / (1 + (math.pi / math.log(overshoot)) ** 2)
    return min(time_constant_s / (4 * damping_squared), _SLOWEST_VALVE_S)


_WALL_GAIN, _VENT_GAIN, _TRIGGER_GAIN = map(_follow, (_WALL_S, _VENT_ESTIMATE_S, _TRIGGER_FILTER_S))


@_compiled
def _flushed(value: float) -> float:
    """End a decay before it reaches the subnormal numbers, which a processor is very slow with."""
    return value if abs(value) > 1e-30 else 0.0


@_compiled
def _open_flow(pressure: float, resistance: float, turbulence: float) -> float:
    """Solve pressure = resistance * flow + turbulence * flow * |flow|."""
    return 2 * pressure / (resistance + math.sqrt(resistance * resistance + 4 * turbulence * abs(pressure)))


@_compiled
def _limit(opening: float, resistance: float, knee: float) -> float:
    """Return the most that the tube passes when its upstream end is ``opening`` above the closing pressure."""
    return opening * opening / (resistance * (opening + knee)) if opening > 0 else 0.0


@_compiled
def _passes_freely(flow: float, opening: float, resistance: float, knee: float) -> bool:
    """Say, without a division, whether a flow is too far under `_limit` to bend."""
    return opening > 0 and flow * resistance * (opening + knee) <= (1 - _BEND) * opening * opening


@_compiled
def _expiratory_limit(alveolar_opening: float, lung_resistance: float, resistance: float, knee: float) -> float:
    """Solve flow = _limit(alveolar_opening - lung_resistance * flow): the lung's own resistance lies upstream."""
    if alveolar_opening <= 0:
        return 0.0
    a = lung_resistance + resistance
    b = resistance * (alveolar_opening - knee)
    opening = (b + math.sqrt(b * b + 4 * a * resistance * knee * alveolar_opening)) / (2 * a)
    return (alveolar_opening - opening) / lung_resistance


@_compiled
def _bend(free: float, limit: float) -> float:
    """Return the lesser of two flows, with the corner rounded."""
    width = _BEND * limit
    if free <= limit - width:
        return free
    near = width - abs(free - limit)
    return min(free, limit) - (near * near / (4 * width) if near > 0 else 0.0)


@njit(cache=True, nogil=True, **_OPTIONS)
def integrate(
    state: NDArray, pmus: NDArray, samples: NDArray, first: int, count: int, outlet: NDArray, outlet_at: int
) -> None:
    """Take ``count`` steps, and fill as many rows of ``samples`` with flow, mask pressure and chamber pressure.

    ``state`` is a `STATE` record, seen as floats. The rows begin at ``first``.
    The flow and pressure at the blower go to the two rows of ``outlet``, from column ``outlet_at`` on.
    """
    s, sensors = state.view(STATE)[0], samples[first : first + count]
    outlet_flow, outlet_pressure = outlet[0, outlet_at:], outlet[1, outlet_at:]
    wave_hz = s.oscillation_hz if s.oscillation > 0 else 0.0
    if wave_hz != s.wave_hz:
        angle = 2 * math.pi * STEP_S * wave_hz
        s.wave_hz, s.step_sine, s.step_cosine = wave_hz, math.sin(angle), math.cos(angle)
        s.sine, s.cosine = math.sin(angle * s.step), math.cos(angle * s.step)

    # Three short loops are much quicker than one long one, in which all else would wait for the flow.
    # First, what does not depend on the air. The effort and the oscillation wait in the columns of flow and mask.
    setpoint, chamber, chamber_step, sine, cosine = s.setpoint, s.chamber, s.chamber_step, s.sine, s.cosine
    for i in range(len(sensors)):
        place = (s.step + i) & (RING_STEPS - 1)
        if not math.isnan(s.arriving[place]):
            setpoint, s.arriving[place] = s.arriving[place], math.nan
        error = setpoint - chamber
        asked = min(s.rise * error, s.most_rise) if error > 0 else max(s.fall * error, -s.most_fall)
        chamber_step = _flushed(chamber_step + s.valve_gain * (asked - chamber_step))
        chamber += chamber_step

        position = (s.pmus_position + i) * s.pmus_stride
        at = max(int(position), 0)
        sensors[i, 0] = pmus[at] + (position - at) * (pmus[at + 1] - pmus[at]) if at < len(pmus) - 1 else 0.0
        sensors[i, 1], sensors[i, 2] = s.oscillation / 2 * sine, chamber
        if wave_hz:
            sine, cosine = sine * s.step_cosine + cosine * s.step_sine, cosine * s.step_cosine - sine * s.step_sine
    s.setpoint, s.chamber, s.chamber_step, s.sine, s.cosine = setpoint, chamber, chamber_step, sine, cosine

    # Then the air. Each step waits for the last one's results, so those stay out of memory.
    resistance, sag, knee = s.tube_resistance_cmh2o_per_lps, s.blower_resistance_cmh2o_per_lps, s.knee_cmh2o
    in_series, elastance = s.lung_resistance + resistance + sag, 1 / s.compliance
    turbulence, vent, play = s.tube_turbulence_cmh2o_per_lps2, s.vent_lpm_per_root_cmh2o / 60, s.hysteresis_cmh2o / 2
    mask_filling, bent_resistance = s.mask_compliance_ml_per_cmh2o / 1000 * RATE_HZ, s.lung_resistance / (1 - _BEND)
    offset, seal = s.closing_offset_cmh2o + s.scatter, s.seal if s.seal_leak > 0 else math.inf
    volume, blower, mask, opening, tube_volume = s.volume, s.blower, s.mask, s.opening, s.tube_volume
    wanted, leaks, relieves = s.pressure - s.relief * (1 - s.inspiring), s.leak > 0, s.relief > 0
    for i in range(len(sensors)):
        blower = _flushed(blower + s.blower_gain * (wanted - blower))
        supply, root, leak = blower + sensors[i, 1], math.sqrt(max(mask, 0.0)), 0.0
        if leaks or mask > seal:
            leak = s.leak * root + s.seal_leak * max(mask - seal, 0.0)
            supply -= sag * leak
        driving = supply - sensors[i, 0] - volume * elastance

        # The wall lags the pressure across it by the width of its hysteresis loop.
        across = mask - (sensors[i, 2] + offset)
        opening = min(max(opening, across - play), across + play)

        flow = free = _open_flow(driving, in_series, turbulence)
        snore = 0.0
        if driving > 0:
            if not _passes_freely(free, opening, resistance, knee):
                limit = _limit(opening, resistance, knee)
                if free > limit:
                    limit /= 1 + s.effort_dependence_per_lps * (free - limit)
                flow = _bend(free, limit)
                if free > limit > 0:
                    wave = math.sin(2 * math.pi * (s.step + i) * STEP_S * s.snore_hz)
                    snore = s.snore_fraction * flow * min(1.0, 2 * (free / limit - 1)) * wave
        else:
            upstream = opening + (supply - driving) - mask
            if not _passes_freely(-free, upstream + bent_resistance * free, resistance, knee):
                flow = -_bend(-free, _expiratory_limit(upstream, s.lung_resistance, resistance, knee))
        volume += flow * STEP_S

        # The tube's own volume comes and goes through the flow sensor.
        square = max(opening, 0.0) ** 2
        swell = _WALL_GAIN * (s.puff_l * square / (square + _HALF_FULL_CMH2O**2) - tube_volume)
        tube_volume = _flushed(tube_volume + swell)
        sensed_flow = flow + swell * RATE_HZ + snore

        before, mask = mask, supply - sag * flow
        outlet_flow[i] = blown = sensed_flow + vent * root + leak + mask_filling * (mask - before)
        sensors[i, 0], sensors[i, 1] = sensed_flow, mask - _SNORE_CMH2O_PER_LPS * snore

        if relieves and root > 0:
            s.vent_estimate += _VENT_GAIN * (blown / root - s.vent_estimate)
            s.sensed += _TRIGGER_GAIN * (blown - s.vent_estimate * root - s.sensed)
            s.inspiring = 1.0 if s.sensed > (_CYCLE_LPS if s.inspiring else _TRIGGER_LPS) else 0.0
            wanted = s.pressure - s.relief * (1 - s.inspiring)
    s.volume, s.blower, s.mask, s.opening, s.tube_volume = volume, blower, mask, opening, tube_volume

    # Last, the sensors' noise.
    word, flow_noise, pressure_noise = s.random, s.flow_noise_lps, s.pressure_noise_cmh2o
    for i in range(len(sensors)):
        word ^= word << np.uint64(13)
        word ^= word >> np.uint64(7)
        word ^= word << np.uint64(17)
        bits = np.int64(word >> np.uint64(4))
        outlet_flow[i] += flow_noise * _NORMAL[bits >> 36 & 4095]
        outlet_pressure[i] = sensors[i, 1] + pressure_noise * _NORMAL[bits >> 48 & 4095]
        sensors[i, 0] += flow_noise * _NORMAL[bits & 4095]
        sensors[i, 1] += pressure_noise * _NORMAL[bits >> 12 & 4095]
        sensors[i, 2] += pressure_noise * _NORMAL[bits >> 24 & 4095]
    s.random = word
    s.step += count
    s.pmus_position += count


def decimate(samples: NDArray, first: int, factor: int, sums: NDArray) -> NDArray:
    """Return the rows that ``samples`` complete, each a triangular mean centred on a multiple of ``factor``.

    ``first`` is the index of the first sample, and ``sums`` carries the two unfinished rows between calls.
    """
    count, channels = samples.shape
    # Numba takes longer to return a new array than to fill it.
    rows = np.empty(((first + count) // factor - first // factor, channels), np.float32)
    _fill_means(samples, first, factor, sums, rows)
    return rows


@njit(cache=True, **_OPTIONS)
def _fill_means(samples: NDArray, first: int, factor: int, sums: NDArray, rows: NDArray) -> None:
    for channel in range(samples.shape[1]):
        ending, next_one = sums[0, channel], sums[1, channel]
        if first == 0 and len(samples):
            ending = samples[0, channel] * factor * (factor - 1) / 2
        row, phase, width = 0, float(first % factor), float(factor)
        for i in range(len(samples)):
            ending += samples[i, channel] * (width - phase)
            next_one += samples[i, channel] * phase
            phase += 1
            if phase >= width:
                rows[row, channel] = ending / (width * width)
                ending, next_one, row, phase = next_one, 0.0, row + 1, 0.0
        sums[0, channel], sums[1, channel] = ending, next_one
