"""Step 4: apneas by the AASM's rules of 2012, and their type by the effort in them."""

import numpy as np
import pandas as pd

from polygraph.errors import InputError
from polygraph.night import Signals
from polygraph.recording import Floats, Recording
from polygraph.scoring.analysis.effort import Belt
from polygraph.scoring.analysis.excursion import Excursion, breathing_excursion, envelope_gap
from polygraph.scoring.analysis.filters import safe_ratio
from polygraph.scoring.analysis.spans import Indices, Mask, cover, lasting, means, runs, samples, to_table, totals
from polygraph.scoring.analysis.splice import root_taken_at
from polygraph.scoring.findings import Findings
from polygraph.scoring.settings import ScoreSettings

_SETTLING_S, _LEADING_S = 2.0, 1.5
_OVER_NOISE = 2.0
# Less effort than this, in time and as a fraction of the apnea, is one stray movement.
_ATTEMPTS_S, _LEAST_FRACTION = 6.0, 0.3


def find_apneas(recording: Recording, signals: Signals, breaths: pd.DataFrame, settings: ScoreSettings) -> Findings:
    excursion = breathing_excursion(signals, settings)
    if excursion is None:
        raise InputError(f"{recording.name}: --apneas aasm needs a flow signal or a belt, and neither shows breathing")
    return Findings(to_table(aasm_apneas(signals, excursion, settings)))


def aasm_apneas(signals: Signals, excursion: Excursion, settings: ScoreSettings) -> Indices:
    """Return the spans in which the flow is all but gone for ten seconds, and a second sensor agrees.

    Each takes in the highly reduced breaths on either side, so that neither a puff nor a faint breath splits it.
    """
    size, baseline, usable = np.where(excursion.paused, 0.0, excursion.size), excursion.baseline, excursion.usable
    shortest, longest = samples(settings.min_event_s), samples(settings.max_event_s)
    blur = samples(settings.ripple_s) // 2  # what smoothing takes from the ends of a pause
    found, end = [], 0
    for start, stop in lasting(runs(excursion.down_by(settings.reduced_drop)), shortest).tolist():
        # The baseline stays at its value from the apnea's start, since the running one would sink in a long apnea.
        level, ahead = baseline[start], slice(stop, start + longest + 1)
        over = (size[ahead] > (1 - settings.reduced_drop) * max(level, baseline[stop - 1])) | ~usable[ahead]
        if start < end or not over.any():
            end = max(end, stop)
            continue
        stop += int(over.argmax())
        drop = settings.pressure_apnea_drop if root_taken_at(signals, start) else settings.apnea_drop
        still = runs(size[start:stop] <= (1 - drop) * level)
        # An apnea ends in a breath. A span that meets unusable time may be a sensor coming off or going on.
        if len(lasting(still, shortest - blur)) and start > 0 and usable[start - 1] and usable[stop]:
            found.append((start, end := stop))
    apneas = np.array(found, np.int64).reshape(-1, 2)
    return apneas[second_sensor_agrees(signals, apneas, settings.apnea_second_drop, settings)]


def second_sensor_agrees(signals: Signals, spans: Indices, drop: float, settings: ScoreSettings) -> Mask:
    """Return where the thermistor, or else the belt flow, falls too. If it does not, the mouth was breathing."""
    agreed, judged = np.ones(len(spans), bool), np.zeros(len(spans), bool)
    around = spans + np.array([-1, 1]) * samples(settings.effort_baseline_s)
    for role in ("thermistor", "rip_flow"):
        if (second := getattr(signals, role)) is not None and len(spans):
            working = ~signals.lost.get(role, np.zeros(signals.size, bool))
            size, counted = envelope_gap(second, settings.envelope_s), working & ~cover(spans, signals.size)
            baseline = safe_ratio(totals(size * counted, around), totals(counted, around))
            judges = ~judged & (means(working, spans) > 0.9) & (baseline > 0)
            agreed[judges] = (means(size, spans) <= (1 - drop) * baseline)[judges]
            judged |= judges
    return agreed


def classify_apneas(
    apneas: Indices, excursion: Excursion | None, belts: list[Belt], settings: ScoreSettings
) -> list[str]:
    """Name each apnea by the effort in the part of it that has no flow. Without a working belt it is ``apnea``.

    Effort is present wherever an attempt lifts either belt's excursion to a tenth of its baseline.
    """
    baselines = (
        np.array([_effort_baseline(belt, apneas, settings) for belt in belts]).reshape(len(belts), len(apneas)).T
    )
    types = []
    for (start, stop), levels in zip(apneas.tolist(), baselines, strict=True):
        if excursion is not None:
            start, stop = _without_flow(excursion, start, stop, settings)
        efforts = [
            belt.excursion[start:stop] >= settings.significant_effort * level
            for belt, level in zip(belts, levels, strict=True)
            if np.isfinite(level)
        ]
        types.append(_type_by_effort(np.logical_or.reduce(efforts), settings) if efforts else "apnea")
    return types


def _without_flow(excursion: Excursion, start: int, stop: int, settings: ScoreSettings) -> tuple[int, int]:
    """Trim an apnea of the faint breaths at its ends. They must stand out of the noise, which a root magnifies."""
    size = excursion.size[start:stop]
    faintest = np.maximum(
        (1 - settings.apnea_drop) * excursion.baseline[start:stop], _OVER_NOISE * np.quantile(size, 0.25)
    )
    inside = start + np.flatnonzero(size <= faintest)
    return (inside[0], inside[-1]) if len(inside) >= samples(settings.min_event_s) else (start, stop)


def _effort_baseline(belt: Belt, apneas: Indices, settings: ScoreSettings) -> Floats:
    """Return NaN unless the belt shows the breaths on both sides: one that has just died looks like no effort."""
    level = belt.baseline(apneas, settings)
    near = np.array([samples(_SETTLING_S), samples(settings.min_event_s + _SETTLING_S)])
    before, after = (means(belt.excursion, side) for side in (apneas[:, :1] - near[::-1], apneas[:, 1:] + near))
    shown = np.minimum(
        np.where(apneas[:, 0] > near[1], before, np.inf),
        np.where(apneas[:, 1] + near[1] < len(belt.motion), after, np.inf),
    )
    return np.where(shown >= settings.significant_effort * level, level, np.nan)


def _type_by_effort(effort: Mask, settings: ScoreSettings) -> str:
    # The belts still settle from the last breath at the start, and lead the next one at the end.
    settling, leading = (min(samples(seconds), len(effort) // 4) for seconds in (_SETTLING_S, _LEADING_S))
    effort = np.append(np.zeros(settling, bool), effort[settling : len(effort) - leading])
    if effort.sum() < min(samples(_ATTEMPTS_S), _LEAST_FRACTION * (len(effort) - settling)):
        return "central_apnea"
    pauses = lasting(runs(~effort), samples(settings.mixed_pause_s))
    if not len(pauses) or pauses[0, 0] > len(effort) / 3:
        return "obstructive_apnea"
    if effort[pauses[0, 1] :].sum() >= samples(_ATTEMPTS_S):
        return "mixed_apnea"
    return "central_apnea" if effort.mean() < 0.5 else "obstructive_apnea"
