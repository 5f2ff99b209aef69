"""Finding where a sensor has stopped showing the patient's breathing."""

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from polygraph.recording import Floats
from polygraph.scoring.analysis.filters import average, fill_gaps, running_range, safe_ratio
from polygraph.scoring.analysis.spans import Mask, bridge, cover, frames, lasting, odd, runs, samples, totals
from polygraph.scoring.settings import ScoreSettings

FRAME_S = 60.0
_BREATH_S = 6.0
# Breathing has at least this many times the amplitude that its sensor's white noise would have in the same band.
_ABOVE_NOISE = 2.5
_WHITE_NOISE_IN_BAND = 0.083
_LOST_IN_NOISE = 0.35
_KNOCK_S = 8.0
_STUCK_S = 5.0
_CLIPPING_WINDOW_S = 30.0
_BELT_STEP = 5
_APNEA_WEIGHT = 0.3
_BELT_WINDOW_S = 90.0
_ENOUGH_AIR = 0.15  # of the flow's power in the minutes around


def shows_breathing(raw: Floats, known: Mask) -> Mask:
    """Return for each minute whether the unsmoothed signal holds more in the band of breathing than noise would."""
    length = samples(FRAME_S)
    smooth = average(raw, 0.75)
    band = frames((smooth - average(smooth, 8.0)) * known, length).std(axis=1)
    noise = np.median(frames(np.abs(np.diff(raw, 2, prepend=raw[0], append=raw[-1])), length)[:, ::4], axis=1) / 0.6745
    return band > np.maximum(_ABOVE_NOISE * _WHITE_NOISE_IN_BAND * noise, 1e-9 * np.abs(raw).max())


def typical_range(signal: Floats, breathing: Mask) -> float:
    """Return the peak-to-valley of an ordinary breath, from the minutes that show breathing."""
    ranges = np.ptp(frames(frames(signal, samples(FRAME_S))[breathing].ravel(), samples(_BREATH_S)), axis=1)
    # Drift passes for breathing in a sensor that fell off, and must not count even if it lasts most of the night.
    return float(np.median(ranges[ranges >= 0.15 * np.quantile(ranges, 0.9)]))


def signal_lost(flow: Floats, breathing: Mask, missing: Mask, settings: ScoreSettings) -> Mask:
    """Return where the flow stays too small for longer than any apnea, or up to a gap or an end of the recording."""
    size, window = len(flow), odd(_BREATH_S)
    swing, typical = running_range(flow, window), typical_range(flow, breathing)
    # The square root makes a dead sensor's noise look large, so near minutes of pure noise the bar is higher.
    noise = np.repeat(maximum_filter1d(~breathing, 3), samples(FRAME_S))[:size]
    small = maximum_filter1d(swing < np.where(noise, _LOST_IN_NOISE, settings.lost_flow) * typical, window) | missing
    small |= cover(lasting(runs(np.repeat(~breathing, samples(FRAME_S))[:size]), samples(settings.max_event_s)), size)
    # A knock on a loose cannula does not end the loss, but the few breaths between two apneas must not be bridged.
    quiet = runs(small)
    seen = totals(~missing, quiet)
    long = cover(quiet[seen >= samples(settings.max_event_s)], size)
    near = bridge(lasting(quiet, samples(2 * settings.min_event_s)), samples(_KNOCK_S))
    lost = [(start, stop) for start, stop in near.tolist() if long[start:stop].any()]
    edge = np.concatenate([[True], missing, [True]])
    lost += [
        (start, stop) for start, stop in quiet[seen >= samples(settings.min_event_s)] if edge[start : stop + 2].any()
    ]
    return cover(bridge(runs(cover(np.array(lost, int).reshape(-1, 2), size)), samples(30)), size) & ~missing


def clipped(railed: Mask, settings: ScoreSettings) -> Mask:
    """Return where the signal is stuck at a rail, or meets one so often that the size of breaths is unknown."""
    if not railed.any():
        return railed
    often = average(railed.astype(float), _CLIPPING_WINDOW_S) > settings.clipped_share
    often = cover(lasting(runs(often), samples(_CLIPPING_WINDOW_S)), len(railed))
    stuck = cover(lasting(runs(railed), samples(_STUCK_S)) + np.array([-1, 1]) * samples(1), len(railed))
    return often | stuck


def belt_dead(belt: Floats, flow: Floats, flow_lost: Mask, settings: ScoreSettings) -> Mask:
    """Return where a belt does not move with the breaths that the flow shows, at any phase."""
    window = odd(_BELT_WINDOW_S / _BELT_STEP)

    def mean(values: Floats) -> Floats:
        return uniform_filter1d(values, window)

    def banded(signal: Floats) -> Floats:
        smooth = average(signal, 0.75)
        band = (smooth - average(smooth, 5.0))[::_BELT_STEP]
        # One jolt must not outweigh a minute of breaths.
        limit = 2 * uniform_filter1d(np.abs(band), window)
        return np.clip(band, -limit, limit)

    moved, air = banded(belt), banded(flow)
    if len(moved) < 2:
        return np.zeros(len(belt), bool)
    # Attempts against a closed airway move the belt and no air, so those moments count for less.
    swing = maximum_filter1d(np.abs(air), odd(_BREATH_S / 2 / _BELT_STEP))
    moved = moved * np.clip(safe_ratio(2 * swing, maximum_filter1d(swing, window)), _APNEA_WEIGHT, 1)
    power = mean(moved**2)
    still = power <= 1e-12 * power.max()
    coherence = sum(safe_ratio(mean(moved * phase) ** 2, power * mean(phase**2)) for phase in (air, np.gradient(air)))
    # A long apnea has no breaths to follow, so there the belt is as good as on either side.
    judged = mean(air**2) >= _ENOUGH_AIR * maximum_filter1d(mean(air**2), odd(2 * settings.max_event_s / _BELT_STEP))
    coherence = fill_gaps(np.where(judged, coherence * ~still, np.nan))
    dead = np.repeat(coherence < settings.belt_coherence**2, _BELT_STEP)[: len(belt)] & ~flow_lost
    return cover(lasting(bridge(runs(dead), samples(20)), min(samples(30), len(belt))), len(belt))
