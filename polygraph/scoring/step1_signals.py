"""Step 1: every channel at 20 Hz and smoothed, the flow zeroed, upright and linear, and lost signal marked."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import savgol_coeffs, savgol_filter

from polygraph.night import Signals
from polygraph.recording import Channel, Floats, Recording
from polygraph.scoring.analysis import quality
from polygraph.scoring.analysis.coupling import undo_high_pass
from polygraph.scoring.analysis.filters import average, fill_gaps
from polygraph.scoring.analysis.linearity import has_root_cusp, has_root_steps
from polygraph.scoring.analysis.oximetry import valid_spo2
from polygraph.scoring.analysis.resampling import at_rails, resample
from polygraph.scoring.analysis.snoring import SLOWEST_VIBRATION_HZ, sound_level, vibration_level
from polygraph.scoring.analysis.spans import Mask, frames, odd, samples
from polygraph.scoring.analysis.splice import SensorFlow, from_sensors, splice, stretches
from polygraph.scoring.analysis.stillness import Stillness, find_stillness
from polygraph.scoring.analysis.zero import belt_vote, shape_vote, true_zero
from polygraph.scoring.settings import ScoreSettings

FLOW_ROLES = ("nasal_pressure", "flow", "thermistor", "rip_flow")
BELTS = ("thorax", "abdomen")
SLOWEST_BREATHING_HZ = 2.0

# The breath's shape outvotes the belts where it is clear, since belts get plugged in either way round.
_SHAPE_WEIGHT = {"nasal_pressure": 2.0, "flow": 2.0, "thermistor": 0.5, "rip_flow": 0.5}
_TIED_VOTE = 0.1  # breaths as even as a sine keep the polarity that they were stored with
_ZERO_SMOOTHING_S = 0.25
_CLEARLY_OPPOSED = -0.15
_LATE_START_MIN = 5


@dataclass(frozen=True)
class _Trace:
    """A breathing channel at 20 Hz, bridged where it is missing or stuck, and which of its minutes show breathing."""

    channel: Channel
    raw: Floats
    smooth: Floats
    missing: Mask
    stuck: Mask
    stillness: Stillness
    breathing: Mask

    @property
    def dead(self) -> Mask:
        return self.missing | self.stuck

    @property
    def centred(self) -> Floats:
        return np.where(self.dead, 0.0, self.smooth - np.median(self.smooth[::5]))


def prepare_signals(recording: Recording, settings: ScoreSettings | None = None) -> Signals:
    """Return the recording's channels ready for scoring. A channel that never shows breathing is set aside."""
    settings, size = settings or ScoreSettings(), samples(recording.duration_s)
    warnings: list[str] = []
    traces = _traces(recording, size, settings, warnings)
    if any(role in traces for role in FLOW_ROLES):
        signals = _with_flow(traces, settings, warnings)
    else:
        signals = _belts_alone(traces, settings) if traces else Signals(size)
    if (audio := recording.by_role("audio")) and (sound := sound_level(audio, size, settings)) is not None:
        signals = replace(signals, snore=sound, snore_source="audio")
    if oximeter := recording.by_role("spo2"):
        spo2 = valid_spo2(oximeter, size)
        signals = replace(signals, spo2=spo2 if np.isfinite(spo2).any() else None)
    return replace(signals, warnings=tuple(warnings))


def flow_signals(flow: Floats, sensor: str, settings: ScoreSettings) -> Signals:
    """Prepare a flow that is at 20 Hz, linear, zeroed and upright already. Only its NaN cannot be scored."""
    missing = ~np.isfinite(flow)
    values = np.where(missing, 0.0, smooth(fill_gaps(flow), settings))
    return Signals(len(flow), values, sensor, "L/s", root_taken=sensor == "nasal_pressure", unscorable={"gap": missing})


def smooth(signal: Floats, settings: ScoreSettings) -> Floats:
    """Apply the Savitzky-Golay filter."""
    window, order = odd(settings.smoothing_s), settings.smoothing_order
    if len(signal) < window:
        return savgol_filter(signal, window, order, mode="nearest")
    # This takes half the time of SciPy's own filter, which is left to fit the two ends.
    inner = np.einsum("ij,j->i", sliding_window_view(signal, window), savgol_coeffs(window, order))
    first, last = savgol_filter([signal[:window], signal[-window:]], window, order)
    return np.concatenate([first[: window // 2], inner, last[window // 2 + 1 :]])


def signed_root(pressure: Floats) -> Floats:
    return np.copysign(np.sqrt(np.abs(pressure)), pressure)


def _traces(recording: Recording, size: int, settings: ScoreSettings, warnings: list[str]) -> dict[str, _Trace]:
    channels = {}
    for role in (*FLOW_ROLES, *BELTS):
        if (channel := recording.by_role(role)) and channel.rate_hz < SLOWEST_BREATHING_HZ:
            warnings.append(f"'{channel.label}' is sampled at {channel.rate_hz:g} Hz, too slowly to show breaths.")
        elif channel:
            channels[role] = channel
    stillness = {role: find_stillness(channel, size) for role, channel in channels.items()}
    traces = {}
    for role, channel in channels.items():
        others = [still for other, still in stillness.items() if other != role]
        stuck = stillness[role].stuck(others, rests_at_zero=role not in BELTS)
        raw = resample(channel, size)
        missing = np.isnan(raw)
        raw = fill_gaps(np.where(stuck, np.nan, raw))
        breathing = quality.shows_breathing(raw, ~(missing | stuck))
        if breathing.any():
            traces[role] = _Trace(channel, raw, smooth(raw, settings), missing, stuck, stillness[role], breathing)
        else:
            warnings.append(f"'{channel.label}' is flat or only noise: it shows no breathing.")
    return traces


def _belts_alone(traces: dict[str, _Trace], settings: ScoreSettings) -> Signals:
    belts = {role: trace.centred for role, trace in traces.items()}
    lost = {
        role: trace.dead | quality.signal_lost(belts[role], trace.breathing, trace.dead, settings)
        for role, trace in traces.items()
    }
    gap = np.logical_and.reduce([trace.missing for trace in traces.values()])
    unscorable = {"gap": gap, "belt lost": np.logical_and.reduce(list(lost.values()))}
    return Signals(len(gap), thorax=belts.get("thorax"), abdomen=belts.get("abdomen"), unscorable=unscorable, lost=lost)


def _with_flow(traces: dict[str, _Trace], settings: ScoreSettings, warnings: list[str]) -> Signals:
    flows, given = _working_flows(traces, settings, warnings)
    first = next(iter(flows))
    flow, size = flows[first], len(flows[first].values)
    if len(flows) > 1:
        signals: Signals = splice(flows, given)
    else:
        signals = Signals(size, flow.values, first, root_taken=flow.root_taken, unscorable=flow.unscorable)
    if signals.flow_sensor == "flow" and traces["flow"].channel.unit == "L/s":
        signals = replace(signals, flow_unit="L/s")
    if first == "nasal_pressure" and traces[first].channel.rate_hz >= SLOWEST_VIBRATION_HZ:
        typical = quality.typical_range(flow.values, traces[first].breathing)
        snore = vibration_level(traces[first].channel, flow.values, not flow.root_taken, typical, settings)
        signals = replace(signals, snore=snore * from_sensors(signals, first), snore_source=first)
    others = {role: trace for role, trace in traces.items() if role not in (first, "nasal_pressure", "flow")}
    return _with_other_sensors(signals, others, settings, warnings)


def _working_flows(
    traces: dict[str, _Trace], settings: ScoreSettings, warnings: list[str]
) -> tuple[dict[str, SensorFlow], dict[str, Mask]]:
    """Return the flow of each sensor that is needed, best first, and the samples that it is needed for."""
    belts = [traces[role].centred for role in BELTS if role in traces]
    roles = [role for role in FLOW_ROLES if role in traces]
    flows: dict[str, SensorFlow] = {}
    given: dict[str, Mask] = {}
    wanted = np.ones(len(traces[roles[0]].raw), bool)
    for role in roles:
        if flows and not stretches(wanted & ~traces[role].dead).any():
            continue
        trace = (
            _before_treatment(traces[role], traces.get("flow"), settings) if role == "nasal_pressure" else traces[role]
        )
        flow = _flow(trace, belts, settings, warnings)
        taken = stretches(wanted & flow.works) if flows else flow.works
        if taken.any() or not flows:
            flows[role], given[role] = flow, taken
            wanted &= ~taken
    if len(flows) > 1 and not given[roles[0]].any():
        warnings.append(
            f"'{traces[roles[0]].channel.label}' is lost or clipped all night, and is not used as the flow."
        )
        del flows[roles[0]], given[roles[0]]
    return flows, given


def _before_treatment(cannula: _Trace, device: _Trace | None, settings: ScoreSettings) -> _Trace:
    """Do not use the cannula during the treated part of a split night: under a mask it shows the mask's pressure."""
    if device is None or np.count_nonzero(cannula.breathing[: device.breathing.argmax()]) < _LATE_START_MIN:
        return cannula
    treated = np.repeat(device.breathing, samples(quality.FRAME_S))[: len(device.raw)]
    treated &= ~(device.dead | quality.signal_lost(device.centred, device.breathing, device.dead, settings))
    untreated = ~frames(treated, samples(quality.FRAME_S)).all(axis=1)
    return replace(cannula, stuck=cannula.stuck | treated, breathing=cannula.breathing & untreated)


def _with_other_sensors(
    signals: Signals, traces: dict[str, _Trace], settings: ScoreSettings, warnings: list[str]
) -> Signals:
    """Add the belts and the second flow sensors, and mark where each of them has failed."""
    assert signals.flow is not None
    flow_lost = np.logical_or.reduce(list(signals.unscorable.values()))
    named, lost = {}, {}
    for role, trace in traces.items():
        named[role] = values = trace.centred
        lost[role] = trace.dead | quality.belt_dead(values, signals.flow, flow_lost, settings)
        if role in BELTS:
            if belt_vote(signals.flow * ~lost[role], values) < _CLEARLY_OPPOSED:
                named[role] = -values
            still = trace.stillness
            lost[role] |= still.blind(settings.significant_effort)
            if (still.where(still.too_coarse(settings.significant_effort)) & ~trace.stuck & ~flow_lost).any():
                warnings.append(
                    f"'{trace.channel.label}' is stored in steps too coarse to show {settings.significant_effort:.0%} "
                    "of an effort, so it cannot make an apnea central. Export it with more digits or a narrower range."
                )
    return replace(signals, lost=lost, **named)  # type: ignore[arg-type]


def _is_rooted(trace: _Trace, usable: Mask) -> bool:
    """Say whether the recorder took the square root: by the stored steps or, if resampled, by the breaths' shape."""
    breathing = np.repeat(trace.breathing, samples(quality.FRAME_S))[: len(usable)]
    return has_root_steps(trace.channel) or has_root_cusp(trace.raw[usable & breathing])


def _flow(trace: _Trace, belts: list[Floats], settings: ScoreSettings, warnings: list[str]) -> SensorFlow:
    channel, sensor = trace.channel, trace.channel.role or "flow"
    clipped = quality.clipped(at_rails(channel, len(trace.raw)), settings)
    usable = ~(trace.dead | clipped)

    # Savitzky-Golay undershoots before each breath, just where the pause shows the zero. A plain mean does not.
    resting = average(trace.raw, _ZERO_SMOOTHING_S)
    needs_root = sensor == "nasal_pressure" and settings.square_root is not False
    if needs_root and settings.square_root is None and _is_rooted(trace, usable):
        needs_root = False
        warnings.append(f"The recorder has taken the square root of '{channel.label}', so it is not taken again.")
    restored = undo_high_pass(trace.raw, usable) if needs_root else 0.0
    zero = true_zero(resting + restored, usable, linear=not needs_root) - restored
    flow = np.where(trace.dead, 0.0, trace.smooth - zero)
    if needs_root:
        flow = signed_root(flow)

    lost = quality.signal_lost(flow, trace.breathing, ~usable, settings)
    if settings.invert_flow is None:
        seen = flow * (usable & ~lost)
        belt_votes = sum(belt_vote(seen, belt) for belt in belts) / max(len(belts), 1)
        inverted = _SHAPE_WEIGHT[sensor] * (shape_vote(seen) + _TIED_VOTE) + belt_votes < 0
    else:
        inverted = settings.invert_flow
    unscorable = {"gap": trace.missing, "clipping": clipped, "flow lost": lost | trace.stuck}
    return SensorFlow(-flow if inverted else flow, needs_root, unscorable)
