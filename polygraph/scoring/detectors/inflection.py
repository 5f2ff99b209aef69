"""Breath onsets at the inflection of flow or epiglottic pressure: Nguyen et al. 2017, PLoS ONE 12(6): e0179030.

No step looks at the signal's zero, so a baseline that moves with mask pressure or leak does not move the onsets.
"""

import numpy as np
import pandas as pd
from scipy.ndimage import percentile_filter

from polygraph.night import RATE_HZ, Signals
from polygraph.recording import Floats, Recording
from polygraph.scoring.analysis.filters import fill_gaps
from polygraph.scoring.analysis.quality import shows_breathing
from polygraph.scoring.analysis.resampling import resample
from polygraph.scoring.analysis.spans import Indices, Mask
from polygraph.scoring.detectors.adapters import finish, interleave, missing_signal
from polygraph.scoring.detectors.spline import smoothing_splines
from polygraph.scoring.detectors.swings import (
    breath_size,
    highest,
    low_pass,
    peak_within,
    spread,
    turning_points,
)
from polygraph.scoring.findings import Findings
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.settings.detectors import InflectionSettings

_DEFAULTS = InflectionSettings()
# How much a bend counts, by its height on the rise from valley to peak. Low down it may be the curve of the expiratory
# peak, and near the top the dip of a flow-limited inspiration.
_HEIGHTS, _WEIGHTS = (0.0, 0.35, 0.6, 0.95), (0.25, 1.0, 1.0, 0.0)
# A bend under this height is only the valley's own curve if it is no sharper than this. For a rise of 1 in a time of 1,
# a sine's is 4.9.
_VALLEY_HEIGHT, _SINE_BEND = 0.35, 6.0
# A valley is an expiratory peak, and no pause, if the last part of the way down to it holds this fraction of the fall.
_LAST_PART, _STEEP_FALL = 0.3, 0.12
# Two peaks are the humps of one inspiration if they come within this fraction of the usual time between peaks, with
# a dip of under this fraction of the usual breath.
_HUMPS_APART, _HUMPS_DIP = 0.5, 0.5
_PACE_PERCENTILE, _PACE_BREATHS = 70, 31
# A signal that rises from its very start may have begun its inspiration earlier.
_EDGE_S = 0.25
_SAMPLES_AT_ONCE = 500_000


def find_breaths(recording: Recording, signals: Signals, settings: ScoreSettings) -> Findings:
    """Find breaths in the flow, and in the epiglottic pressure those attempts that the flow does not show."""
    own, found = settings.detectors.inflection, []
    if signals.flow is not None:
        found.append(breaths_in_flow(signals.flow, RATE_HZ, own).assign(origin="flow"))
    if channel := recording.by_role("epiglottic_pressure"):
        pressure = resample(channel, signals.size)
        known, pressure = np.isfinite(pressure), fill_gaps(pressure)
        if shows_breathing(pressure, known).any():
            found.append(breaths_in_pressure(pressure, RATE_HZ, own).assign(origin="epiglottic_pressure"))
    if not found:
        needs = "airflow or an epiglottic pressure that shows breathing"
        raise missing_signal("--breaths inflection", needs, "flow", recording, signals)
    rows = finish(interleave(*found) if len(found) > 1 else found[0], signals)
    rows["te_s"] = rows["ttot_s"] - rows["ti_s"]
    if "tidal_volume" in rows:
        rows["ventilation"] = 60 * rows["tidal_volume"] / rows["ttot_s"]
    return Findings(rows)


def breaths_in_flow(flow: Floats, rate_hz: float, settings: InflectionSettings = _DEFAULTS) -> pd.DataFrame:
    """Return ``onset_s, ti_s, te_s, ttot_s, amplitude, peak_flow, tidal_volume, ventilation`` for each whole breath.

    Flow is positive on inspiration. Where it is in L/s, volume is in L and ventilation in L/min. Each breath's own
    mean flow is its zero, and expiration begins where the volume is then greatest.
    """
    smooth = low_pass(flow, rate_hz, settings.low_pass_hz)
    onsets, peaks, valleys = _landmarks(flow, smooth, rate_hz, settings)
    starts = np.rint(onsets).astype(np.int64)
    volume = np.cumsum(flow) - flow / 2
    zero = np.diff(volume[starts]) / np.diff(starts)

    index, span, first = spread(peaks, valleys + 1)
    inspired = volume[index] - volume[starts[span]] - zero[span] * (index - starts[span])
    fullest = highest(inspired, span, first)
    ends = index[fullest] + _vertex(inspired, fullest, first)
    table = _timing(onsets, ends, smooth[peaks] - smooth[valleys], rate_hz)
    tidal_volume = inspired[fullest] / rate_hz
    return table.assign(
        peak_flow=smooth[peaks] - zero, tidal_volume=tidal_volume, ventilation=60 * tidal_volume / table["ttot_s"]
    )


def breaths_in_pressure(pressure: Floats, rate_hz: float, settings: InflectionSettings = _DEFAULTS) -> pd.DataFrame:
    """Return ``onset_s, ti_s, te_s, ttot_s, amplitude, nadir_pressure`` from a pressure that falls on inspiration.

    Expiration begins where the pressure comes back to the line between two onsets. The nadir is taken from that line.
    """
    smooth = low_pass(-pressure, rate_hz, settings.low_pass_hz)
    onsets, peaks, valleys = _landmarks(-pressure, smooth, rate_hz, settings)
    starts = np.rint(onsets).astype(np.int64)
    index, span, first = spread(peaks, valleys + 1)
    slope = np.diff(smooth[starts]) / np.diff(starts)
    above = smooth[index] - smooth[starts[span]] - slope[span] * (index - starts[span])
    # Where the pressure never gets back to the line, expiration begins at its nearest approach.
    ends = index[highest(-np.maximum(above, 0), span, first)]
    table = _timing(onsets, ends.astype(float), smooth[peaks] - smooth[valleys], rate_hz)
    return table.assign(nadir_pressure=-above[first])


def _landmarks(
    signal: Floats, smooth: Floats, rate_hz: float, settings: InflectionSettings
) -> tuple[Floats, Indices, Indices]:
    """Return onsets in samples, and between each two the peak and the valley that follows it."""
    size = breath_size(smooth, rate_hz)
    valleys, peaks = turning_points(smooth, settings.smallest_swing * size)
    peaks = _apart(peaks, smooth, size, settings.shortest_breath_s * rate_hz)
    before = np.append(0, peaks[:-1])
    if len(peaks) and valleys[0] < _EDGE_S * rate_hz:
        before, peaks = before[1:], peaks[1:]
    if len(peaks) < 2:
        return np.empty(0), peaks[:0], peaks[:0]
    valleys = peak_within(-smooth, before, peaks)
    late = valleys - np.rint(_LAST_PART * (valleys - before)).astype(np.int64)
    steep = smooth[late] - smooth[valleys] >= _STEEP_FALL * (smooth[before] - smooth[valleys])
    steep[0] = steep[1]  # the fall to the first valley may be cut off
    penalty = (1 - settings.smoothing) / settings.smoothing
    batches = np.array_split(np.arange(len(peaks)), min(len(signal) // _SAMPLES_AT_ONCE + 1, len(peaks)))
    onsets = [_inflections(signal, valleys[at], peaks[at], steep[at], rate_hz, penalty) for at in batches]
    return np.concatenate(onsets), peaks[:-1], valleys[1:]


def _apart(peaks: Indices, smooth: Floats, size: Floats, shortest: float) -> Indices:
    """Of two peaks that are too close for two breaths, keep the higher."""
    if len(peaks) < 2:
        return peaks
    pace = percentile_filter(np.diff(peaks), _PACE_PERCENTILE, size=min(_PACE_BREATHS, len(peaks) - 1))
    kept = [int(peaks[0])]
    for peak, least in zip(peaks[1:].tolist(), np.maximum(_HUMPS_APART * pace, shortest).tolist(), strict=True):
        dip = min(smooth[peak], smooth[kept[-1]]) - smooth[kept[-1] : peak].min()
        if peak - kept[-1] >= least or (peak - kept[-1] >= shortest and dip > _HUMPS_DIP * size[peak]):
            kept.append(peak)
        elif smooth[peak] > smooth[kept[-1]]:
            kept[-1] = peak
    return np.array(kept, np.int64)


def _inflections(
    signal: Floats, valleys: Indices, peaks: Indices, steep: Mask, rate_hz: float, penalty: float
) -> Floats:
    """Return where the spline from each valley to the next peak bends upwards most."""
    index, span, first = spread(valleys, peaks + 1)
    fit, bend = smoothing_splines(signal[index], first, rate_hz, penalty)
    low, high = np.minimum.reduceat(fit, first), np.maximum.reduceat(fit, first)
    height = (fit - low[span]) / np.maximum(high - low, np.finfo(float).tiny)[span]
    tops = (bend > np.roll(bend, 1)) & (bend >= np.roll(bend, -1))
    best = highest(np.maximum(bend, 0) * tops * np.interp(height, _HEIGHTS, _WEIGHTS), span, first)
    # Flow that runs from expiration into inspiration like a sine has no inflection: halfway up stands in for it.
    gentle = bend[best] * ((peaks - valleys) / rate_hz) ** 2 < _SINE_BEND * (high - low)
    round_valley = steep & gentle & (height[best] < _VALLEY_HEIGHT)
    halfway = highest(-np.abs(height - 0.5), span, first)
    onsets = np.where(round_valley, index[halfway], index[best] + _vertex(bend, best, first))
    return np.minimum(onsets, peaks - 1.0)


def _vertex(values: Floats, at: Indices, first: Indices) -> Floats:
    """Return how far the top of a parabola through three samples lies from ``at``, or 0 at the end of a span."""
    before, here, after = (values.take(at + shift, mode="clip") for shift in (-1, 0, 1))
    inside = (at > first) & (at + 1 < np.append(first[1:], len(values))) & (here > before) & (here >= after)
    return np.divide(after - before, 2 * (2 * here - before - after), out=np.zeros(len(at)), where=inside)


def _timing(onsets: Floats, expirations: Floats, amplitude: Floats, rate_hz: float) -> pd.DataFrame:
    ti_s, ttot_s = (expirations - onsets[:-1]) / rate_hz, np.diff(onsets) / rate_hz
    return pd.DataFrame(
        {
            "onset_s": onsets[:-1] / rate_hz,
            "ti_s": ti_s,
            "te_s": ttot_s - ti_s,
            "ttot_s": ttot_s,
            "amplitude": amplitude,
        }
    )
