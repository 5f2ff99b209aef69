"""Pauses in a flow signal that are not flat, which is the usual look of a central apnea.

Through an open airway the last expiration dies away slowly, and each heartbeat moves a little air. Both count towards a
peak-to-valley excursion, but neither is a breath. In a breath the flow falls, from inspiration into expiration. An
expiratory tail only rises, and the cardiogenic ripple is faster than breathing, so a filter removes it.
"""

import numpy as np

from polygraph.night import RATE_HZ
from polygraph.recording import Floats
from polygraph.scoring.analysis.filters import average, running_extreme
from polygraph.scoring.analysis.spans import Indices, lasting, runs, samples
from polygraph.scoring.settings import ScoreSettings

LAST_EXPIRATION_S = 1.5  # from the trough of the last normal breath to the start of an event
_HEARTBEAT_S = 1.0
_FALL_S = 3.0  # the longest time from a breath's peak to its trough
_STEP = 4  # the flow comes smoothed, so every fourth sample is enough


def find_pauses(flow: Floats, baseline: Floats, settings: ScoreSettings) -> Indices:
    """Return the spans of an apnea's length in which no fall of the flow reaches an apnea's limit.

    ``baseline`` is the excursion of normal breaths at each sample. A span runs from the end of an ordinary expiration
    to the next inspiration.
    """
    flow = flow[::_STEP]
    slow = average(flow, _HEARTBEAT_S / _STEP)
    # The filter makes breaths smaller too, and the more so the faster they are.
    baseline = baseline[::_STEP] * (np.abs(slow).sum() / (np.abs(flow).sum() or 1.0))
    reach = round(_FALL_S * RATE_HZ / _STEP)
    peak = running_extreme(np.maximum, np.pad(slow, (reach // 2, 0), mode="edge"), reach)[: len(slow)]
    inhaling = slow > (1 - settings.reduced_drop) * baseline / 2
    resting = (peak - slow <= (1 - settings.apnea_drop) * baseline) & ~inhaling

    # A fall shows only after it has happened, so each end moves back: to the last trough, and to the next peak.
    spans = lasting(runs(resting), samples(settings.min_event_s) // _STEP - reach)
    before = (spans[:, :, None] + np.arange(-reach, 0)).clip(min=0)
    start = before[:, 0, 0] + slow[before[:, 0]].argmin(axis=1)
    stop = before[:, 1, 0] + slow[before[:, 1]].argmax(axis=1)
    pauses = np.column_stack([start * _STEP + samples(LAST_EXPIRATION_S), stop * _STEP])
    return lasting(pauses, samples(settings.min_event_s))
