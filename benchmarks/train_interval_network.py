"""Fit the weights of ``--apneas interval-network`` to seeded synthetic nights.

python -m benchmarks.train_interval_network [--out FILE]
"""

import argparse
import json
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from bench.files.scenario import Night, Scenario
from bench.synthesis import synthesize
from polygraph.night import APNEAS, RATE_HZ
from polygraph.recording import Floats
from polygraph.scoring.analysis.spans import Mask, cover, from_table, to_samples
from polygraph.scoring.detectors.interval_network import FEATURE_RATE_HZ, WEIGHTS_FILE, features
from polygraph.scoring.detectors.swings import low_pass
from polygraph.scoring.step1_signals import prepare_signals

SEED = 2002
NIGHTS = 40
EPOCHS = 1000
TRAINING_FRACTION = 0.1
_SUDDEN_APNEAS = 8


def examples(rng: np.random.Generator) -> tuple[Floats, Mask]:
    """Return the windows of an hour of one random sleeper, and whether each is centred in an apnea."""
    event_types = ("obstructive_apnea", "central_apnea", "mixed_apnea", "obstructive_hypopnea", "central_hypopnea")
    night = Night(
        hours=1,
        rate_per_min=rng.uniform(9, 24),
        events_per_hour=dict(zip(event_types, rng.uniform(20, 50) * rng.dirichlet([3, 2, 1, 2, 1]), strict=True)),
        event_duration_s=(10, rng.uniform(25, 60)),
        snoring=rng.uniform(0, 0.6),
        flow_limitation=rng.uniform(0, 0.6),
        variability=rng.uniform(0.5, 2),
        noise=rng.uniform(0.5, 4),
    )
    truth = synthesize(Scenario(night=night), seed=int(rng.integers(2**31)))
    channel = truth.recording.by_role("nasal_pressure")
    flow = prepare_signals(replace(truth.recording, channels=(channel,))).flow
    apneas = from_table(truth.events[truth.events["type"].isin(APNEAS)])
    # The simulator's breaths wane before an apnea. Here some stop at full size, and some apneas pass a little air.
    onsets = to_samples(truth.breaths["onset_s"])
    first = rng.choice(len(onsets) - 12, _SUDDEN_APNEAS)
    sudden = np.column_stack([onsets[first], onsets[first + rng.integers(5, 12, _SUDDEN_APNEAS)]])
    size = flow.std()
    for start, stop in np.concatenate([apneas[rng.random(len(apneas)) < 0.5], sudden]).tolist():
        attempts = np.sin(2 * np.pi * night.rate_per_min / 60 * np.arange(stop - start) / RATE_HZ)
        flow[start:stop] = max(rng.uniform(-0.15, 0.15), 0) * size * attempts
    # Sensors differ in how much they pick up of the heartbeat and the room.
    flutter = low_pass(rng.standard_normal(len(flow)), RATE_HZ, rng.uniform(0.5, 1.5))
    windows = features(flow + 10 ** rng.uniform(-2.7, -1) * size * flutter / flutter.std())
    in_apnea = cover(np.concatenate([apneas, sudden]), len(flow))
    return windows, in_apnea[(np.arange(len(windows)) * RATE_HZ / FEATURE_RATE_HZ).astype(int)]


def train(nights: int = NIGHTS, epochs: int = EPOCHS) -> dict[str, object]:
    """Return the contents of the weights file: sigmoid units, fitted by gradient descent with momentum."""
    rng = np.random.default_rng(SEED)
    windows, apnea = map(np.concatenate, zip(*(examples(rng) for _ in range(nights)), strict=True))
    taken = rng.random(len(apnea)) < TRAINING_FRACTION
    network = MLPClassifier(
        (10, 4),
        activation="logistic",
        solver="sgd",
        alpha=0.01,
        learning_rate_init=0.05,
        max_iter=epochs,
        n_iter_no_change=epochs,
        random_state=SEED,
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        network.fit(windows[taken], np.column_stack([~apnea[taken], apnea[taken]]))
    return {
        "format_version": 1,
        "trained_on": f"{taken.sum()} windows of {nights} synthetic hours, seed {SEED}; no recording",
        "outputs": ["normal", "apnea"],
        "layers": [
            {"weights": weights.round(4).tolist(), "biases": biases.round(4).tolist()}
            for weights, biases in zip(network.coefs_, network.intercepts_, strict=True)
        ],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=WEIGHTS_FILE)
    parser.parse_args().out.write_text(json.dumps(train()) + "\n", encoding="utf-8")
