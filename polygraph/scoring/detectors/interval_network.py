"""Apneas by a 50-10-4-2 network on breath amplitudes and intervals: Várady et al. 2002, as Kim et al. give it.

The weights were fitted to synthetic nights by ``python -m benchmarks.train_interval_network``.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import resample_poly
from scipy.special import expit

from polygraph.night import RATE_HZ, Signals
from polygraph.recording import Floats, Recording
from polygraph.scoring.detectors.adapters import apnea_table, flow_for
from polygraph.scoring.detectors.swings import breath_size, turning_points
from polygraph.scoring.findings import Findings
from polygraph.scoring.settings import ScoreSettings

WEIGHTS_FILE = Path(__file__).with_suffix(".json")
FEATURE_RATE_HZ = 1.5625
WINDOW = 25

_UP, _DOWN = 5, 64  # 20 Hz to 1.5625 Hz
# The weights hold for these alone, so they are no settings.
_SMALLEST_SWING = 0.04
_LARGEST_AMPLITUDE = 2.0
_LONGEST_INTERVAL_S = 10.0


def find_apneas(recording: Recording, signals: Signals, breaths: pd.DataFrame, settings: ScoreSettings) -> Findings:
    flow = flow_for("--apneas interval-network", recording, signals)
    return apnea_table(apnea_probability(flow) >= settings.detectors.interval_network.probability, signals, settings)


def apnea_probability(flow: Floats) -> Floats:
    """Return for each sample of a 20 Hz flow the apnea unit's fraction of the two outputs."""
    activity = features(flow)
    for weights, biases in _layers():
        activity = expit(activity @ weights + biases)
    at = np.arange(len(activity)) * RATE_HZ / FEATURE_RATE_HZ
    return np.interp(np.arange(len(flow)), at, activity[:, 1] / activity.sum(axis=1))


def features(flow: Floats) -> Floats:
    """Return 25 amplitudes and 25 intervals for the 16 s around each tick of 1.5625 Hz, scaled to about -1 to 1.

    Both are taken from one turning point to the next, and amplitudes are relative to the breaths around them.
    """
    size = breath_size(flow, RATE_HZ)
    valleys, peaks = turning_points(flow, _SMALLEST_SWING * size)
    turns = np.unique(np.concatenate([[0], valleys, peaks, [len(flow)]]))
    lengths = np.diff(turns)
    amplitude = np.repeat(np.abs(np.diff(flow.take(turns, mode="clip"))), lengths) / size
    interval_s = np.repeat(lengths / RATE_HZ, lengths)
    columns = []
    for signal, largest in ((amplitude, _LARGEST_AMPLITUDE), (interval_s, _LONGEST_INTERVAL_S)):
        slow = resample_poly(2 * np.minimum(signal / largest, 1) - 1, _UP, _DOWN, padtype="edge")
        columns.append(sliding_window_view(np.pad(slow, WINDOW // 2, mode="edge"), WINDOW))
    return np.hstack(columns)


@cache
def _layers() -> list[tuple[Floats, Floats]]:
    layers = json.loads(WEIGHTS_FILE.read_text(encoding="utf-8"))["layers"]
    return [(np.array(layer["weights"]), np.array(layer["biases"])) for layer in layers]
