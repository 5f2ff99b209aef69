"""The AASM's confirmation of a hypopnea: a desaturation of its own or, under the 3 % rule, an arousal that ends it."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from polygraph.recording import Floats
from polygraph.scoring.analysis.oximetry import find_desaturations
from polygraph.scoring.analysis.spans import Indices, Mask, from_table, samples
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.sleep import WITHOUT_AROUSALS_PCT

_QUICKEST_FALL_S = 15.0  # from an event's start to its lowest SpO2 at the finger
_AROUSAL_LAG_S = (-10.0, 5.0)  # from an event's end to the start of the arousal that ends it


class Consequences(NamedTuple):
    """The samples at which desaturations reach their nadir and arousals begin. Each can confirm only one event."""

    nadirs: Indices
    arousals: Indices

    @classmethod
    def of(cls, desaturations: pd.DataFrame | None, arousals: pd.DataFrame | None, settings: ScoreSettings) -> Self:
        """Take tables of ``onset_s, duration_s``. Under the 4 % rule arousals do not count."""
        none = np.empty(0, np.int64)
        return cls(
            none if desaturations is None else from_table(desaturations)[:, 1],
            np.sort(from_table(arousals)[:, 0])
            if arousals is not None and settings.desaturation_pct < WITHOUT_AROUSALS_PCT
            else none,
        )


def confirm(
    events: Indices, deficit: Floats, consequences: Consequences, settings: ScoreSettings
) -> tuple[Mask, Consequences]:
    """Return which events are confirmed, and the desaturations and arousals that belong to none of them.

    ``deficit`` is the ventilation that each event lost. It decides between events that end near one desaturation.
    """
    desaturated, nadirs = _desaturating(events, deficit, consequences.nadirs, settings)
    aroused, arousals = _arousing(events, consequences.arousals)
    return desaturated | aroused, Consequences(nadirs, arousals)


def confirm_further_hypopneas(
    candidates: pd.DataFrame, scored: pd.DataFrame, spo2: Floats, arousals: pd.DataFrame | None, settings: ScoreSettings
) -> Mask:
    """Return which candidates have a desaturation or an arousal that none of the ``scored`` events accounts for.

    The tables have ``onset_s, duration_s``, and ``spo2`` is in percent at 20 Hz. The longer event has the first claim.
    """
    consequences = Consequences.of(find_desaturations(spo2, settings.desaturation_pct), arousals, settings)
    _, unexplained = confirm(from_table(scored), scored["duration_s"].to_numpy(float), consequences, settings)
    return confirm(from_table(candidates), candidates["duration_s"].to_numpy(float), unexplained, settings)[0]


def _desaturating(events: Indices, deficit: Floats, nadirs: Indices, settings: ScoreSettings) -> tuple[Mask, Indices]:
    """Give each desaturation to the event with the largest deficit, of those that end near it and have none."""
    order = np.argsort(events[:, 1], kind="stable")
    soonest, latest = (samples(seconds) for seconds in settings.desaturation_lag_s)
    near = np.searchsorted(events[order, 1], np.column_stack([nadirs - latest, nadirs - soonest]))
    explains, left = np.zeros(len(events), bool), []
    for nadir, (first, last) in zip(nadirs.tolist(), near.tolist(), strict=True):
        free = [
            at for at in order[first:last] if not explains[at] and nadir - events[at, 0] > samples(_QUICKEST_FALL_S)
        ]
        if free:
            explains[max(free, key=deficit.__getitem__)] = True
        else:
            left.append(nadir)
    return explains, np.array(left, np.int64)


def _arousing(events: Indices, onsets: Indices) -> tuple[Mask, Indices]:
    """Give each arousal to the event whose end is nearest."""
    ended = np.zeros(len(events), bool)
    if not len(events):
        return ended, onsets
    lags = onsets[:, None] - events[:, 1]
    soonest, latest = (samples(seconds) for seconds in _AROUSAL_LAG_S)
    distance = np.where((lags >= soonest) & (lags <= latest), np.abs(lags), np.inf)
    given = np.isfinite(distance).any(axis=1)
    ended[distance[given].argmin(axis=1)] = True
    return ended, onsets[~given]
