"""Step 5: hypopneas by the AASM's rules of 2012, obstructive on snoring, paradox or flow limitation."""

import numpy as np
import pandas as pd

from polygraph.night import Signals
from polygraph.recording import Floats
from polygraph.scoring.analysis.effort import Belt, opposition
from polygraph.scoring.analysis.excursion import Excursion, at_samples
from polygraph.scoring.analysis.filters import safe_ratio
from polygraph.scoring.analysis.pauses import LAST_EXPIRATION_S
from polygraph.scoring.analysis.spans import (
    Indices,
    Mask,
    cover,
    from_table,
    grow,
    holding,
    lasting,
    means,
    reduce,
    runs,
    samples,
    totals,
)
from polygraph.scoring.analysis.splice import from_sensors
from polygraph.scoring.confirmation import Consequences, confirm
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.step4_apneas import second_sensor_agrees

_HALF_BREATH_S = 3.0
_RECOVERY_S = 15.0
_RECOVERED = 0.85
_OVERSHOOT = 0.8  # normal breaths against those that end an event
_LARGEST_BREATHS = 0.9


def find_hypopneas(
    signals: Signals,
    excursion: Excursion,
    apneas: Indices,
    breaths: pd.DataFrame,
    consequences: Consequences,
    settings: ScoreSettings,
    known: Indices,
) -> Indices:
    """Return the reductions that hold no apnea, and have a desaturation of their own or end in an arousal.

    ``known`` are hypopneas that were found otherwise. They are kept, and no other overlaps them.
    """
    apneas = np.concatenate([apneas, known])
    apneic, baseline = cover(apneas, signals.size), _baseline(excursion, settings)
    drop: float | Floats = settings.hypopnea_drop
    if (cannula := from_sensors(signals, "nasal_pressure")).any():
        drop = np.where(cannula, settings.pressure_hypopnea_drop, drop)
    spans = _reductions(signals, excursion, breaths, baseline, drop, apneic, settings)
    deficit = (1 - safe_ratio(excursion.size, baseline, 1.0)).clip(min=0)
    events = np.concatenate([spans, apneas])
    confirmed, unexplained = confirm(events, totals(deficit, events), consequences, settings)
    spans = spans[confirmed[: len(spans)]]

    # Where hypopneas fill most of the time they become the baseline, so look again against the largest breaths.
    largest = _largest_breaths(excursion, settings)
    unstable = _reductions(
        signals, excursion, breaths, largest, settings.hypopnea_drop, apneic | cover(spans, signals.size), settings
    )
    shown, _ = confirm(unstable, totals(deficit, unstable), unexplained, settings)
    spans = np.concatenate([known, spans, unstable[shown]])
    return spans[np.argsort(spans[:, 0])]


def find_hypopneas_without_spo2(
    signals: Signals, excursion: Excursion, apneas: Indices, breaths: pd.DataFrame, settings: ScoreSettings
) -> Indices:
    """Return the reductions that are deep, or whose breaths are flow-limited or snored.

    With no desaturation to confirm it, a reduction must hold against the breathing on both sides. Otherwise the
    calm after every arousal would count.
    """
    level = np.minimum(*excursion.levels.usual(settings))
    baseline = at_samples(level, signals.size)
    spans = _reductions(
        signals, excursion, breaths, baseline, settings.hypopnea_drop, cover(apneas, signals.size), settings
    )
    deep = lasting(runs(excursion.size <= (1 - settings.unconfirmed_drop) * baseline), samples(settings.min_event_s))
    return spans[(totals(cover(deep, signals.size), spans) > 0) | _breath_signs(spans, breaths, settings)[0]]


def _reductions(
    signals: Signals,
    excursion: Excursion,
    breaths: pd.DataFrame,
    baseline: Floats,
    drop: float | Floats,
    taken: Mask,
    settings: ScoreSettings,
) -> Indices:
    """Return the spans down by ``drop`` that hold no other event, each up to the breaths that are near normal."""
    size, usable = excursion.size, excursion.usable
    cores = lasting(runs((size <= (1 - drop) * baseline) & usable), samples(settings.min_event_s))
    spans = grow(
        cores[totals(taken, cores) == 0],
        (size <= (1 - drop + settings.hypopnea_hysteresis) * baseline) & usable & ~taken,
    )
    spans = lasting(spans, 0, samples(settings.max_event_s))

    # A sensor that slips shows a drop too, but no recovery.
    after = np.column_stack([spans[:, 1], spans[:, 1] + samples(_RECOVERY_S)])
    recovers = _RECOVERED * reduce(np.maximum, size, after) > means(size, spans)
    inside = (spans[:, 0] > 0) & (spans[:, 1] < len(size)) & (totals(~usable, spans + np.array([-1, 1])) == 0)
    spans = _on_breaths(spans[recovers & inside], excursion.signal, breaths)
    spans = lasting(spans, samples(settings.min_event_s + LAST_EXPIRATION_S))
    return spans[second_sensor_agrees(signals, spans, settings.hypopnea_second_drop, settings)]


def _on_breaths(spans: Indices, signal: Floats, breaths: pd.DataFrame) -> Indices:
    """Start each span no sooner than the last normal breath's trough, and end it where the next normal one starts."""
    reach = samples(_HALF_BREATH_S)
    ahead = np.minimum(spans[:, :1] + np.arange(reach // 2), len(signal) - 1)
    onsets = np.append(-reach, from_table(breaths, "ti_s")[:, 0])
    onset = onsets[np.searchsorted(onsets, spans[:, 1], side="right") - 1]
    stop = np.where(spans[:, 1] - onset < reach, onset, spans[:, 1])
    return np.column_stack([spans[:, 0] + signal[ahead].argmin(axis=1), stop])


def _largest_breaths(excursion: Excursion, settings: ScoreSettings) -> Floats:
    """Return the size of the few largest breaths in the minute before or in the minute after, whichever is less."""
    sides = excursion.levels.around(settings.baseline_s / 2, _LARGEST_BREATHS, floor=0.0)
    return at_samples(np.minimum(*sides), len(excursion.size))


def _baseline(excursion: Excursion, settings: ScoreSettings) -> Floats:
    """Return the level of the last minute's breathing, kept from sinking where breathing returns to a higher one.

    Hypopneas in a row leave no stable breathing, so the breaths that end one are its baseline as much as those before.
    """
    (before, after), far = (excursion.levels.usual(settings, part) for part in (0.5, 1))
    return at_samples(np.maximum.reduce([before, _OVERSHOOT * after, np.minimum(*far)]), len(excursion.size))


def classify_hypopneas(
    hypopneas: Indices, breaths: pd.DataFrame, belts: list[Belt], hears_snoring: bool, settings: ScoreSettings
) -> list[str]:
    """Name each hypopnea. It is central only where the breaths' shape and one more sign could be looked for."""
    narrowed, shape_known = _breath_signs(hypopneas, breaths, settings)
    during = opposition(belts, hypopneas)
    before = opposition(belts, np.column_stack([hypopneas[:, 0] - samples(settings.baseline_s), hypopneas[:, 0]]))
    paradox = (during > 0) & ~(before >= during)

    looked_for = shape_known.astype(int) + np.isfinite(during) + hears_snoring
    otherwise = np.where(looked_for >= 2, "central_hypopnea", "hypopnea")
    return np.where(narrowed | paradox, "obstructive_hypopnea", otherwise).tolist()


def _breath_signs(spans: Indices, breaths: pd.DataFrame, settings: ScoreSettings) -> tuple[Mask, Mask]:
    """Return in which spans enough breaths snore or are flow-limited, and in which their shape could be judged."""
    within = holding(spans, from_table(breaths, "ti_s").mean(axis=1))

    def often(sign: pd.Series, known: Mask) -> tuple[Mask, Mask]:
        counted = (within >= 0) & known
        total, count = (
            np.bincount(within[rows], minlength=len(spans)) for rows in (counted & sign.to_numpy(bool), counted)
        )
        return (count > 0) & (total >= settings.obstructed_share * count), count > 0

    limitation = breaths["flow_limitation"]
    limited, shape_known = often(limitation >= settings.flow_limited, limitation.notna().to_numpy())
    return limited | often(breaths["snoring"], np.ones(len(breaths), bool))[0], shape_known
