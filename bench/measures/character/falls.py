"""How long the device holds its pressure in calm breathing, and how it then falls."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from bench.measures.character.breaths import stretches
from bench.measures.character.responses import LEAST_RISE_CMH2O
from polygraph.recording import Floats

Law = Literal["none", "steps", "linear", "exponential", "unknown"]

_SHORTEST_CALM_MIN, _LEAST_HEIGHT_CMH2O, _LEAST_FALL_CMH2O = 6.0, 1.0, 0.12
# These stop by themselves once the pressure is high enough, so their end is not the start of a hold.
_REACTING = ("isetta", "sleep", "mixed")
# A law is named if it fits to within this, and this many times better than the other.
_FITS_CMH2O, _BETTER = 0.15, 1.5
# A step takes no more than this many breaths, and is at least this large.
_STEP_BREATHS, _LEAST_STEP_CMH2O = 5, 0.15


@dataclass(frozen=True)
class Fall:
    """One stretch of calm breathing that began at a raised pressure.

    ``hold_min`` runs from the last stimulus to the start of the fall, and is NaN unless that stimulus had raised the
    pressure. Where the ``law`` is ``none`` the pressure never fell, and the hold is at least that long.
    ``rate_cmh2o_per_min`` is the mean while it fell. An exponential fall tends to the night's lowest pressure.
    """

    after: str
    onset_s: float
    end_s: float
    from_cmh2o: float
    to_cmh2o: float
    hold_min: float
    law: Law = "none"
    rate_cmh2o_per_min: float = math.nan
    time_constant_min: float = math.nan
    step_cmh2o: float = math.nan
    step_every_min: float = math.nan


def measure_falls(breaths: pd.DataFrame, stimuli: list[str]) -> list[Fall]:
    """Return the fall in every long stretch of calm breathing. ``stimuli`` names the stimulus of each probe."""
    floor_cmh2o, falls = breaths["pressure_cmh2o"].min(), []
    for calm in stretches(breaths, ~breaths["event"]):
        earlier = breaths[breaths["event"] & (breaths.index < calm.index[0])].tail(1)
        if earlier.empty or earlier["part"].iloc[0] != calm["part"].iloc[0]:
            continue
        onset_s, pressure = earlier["end_s"].iloc[0], calm["pressure_cmh2o"].to_numpy()
        minutes = (calm["end_s"].to_numpy() - onset_s) / 60
        top = int(pressure.argmax())
        if minutes[-1] >= _SHORTEST_CALM_MIN and pressure[top] >= floor_cmh2o + _LEAST_HEIGHT_CMH2O:
            after, end_s = stimuli[earlier["probe"].iloc[0]], calm["end_s"].iloc[-1]
            fall = Fall(after, onset_s, end_s, pressure[top], pressure[top:].min(), minutes[-1])
            fall = _described(fall, minutes[top:], pressure[top:], floor_cmh2o)
            falls.append(
                fall if after not in _REACTING and _was_raised(breaths, calm) else replace(fall, hold_min=math.nan)
            )
    return falls


def _was_raised(breaths: pd.DataFrame, calm: pd.DataFrame) -> bool:
    """Say whether the stimulus before this calm breathing took the pressure to a new height, and left it there."""
    last = breaths.loc[: calm.index[0] - 1].iloc[-1]
    before = breaths["pressure_cmh2o"][breaths["probe"] == last["probe"]].loc[: calm.index[0]]
    top = calm["pressure_cmh2o"].max()
    return bool(top >= max(before.max() - LEAST_RISE_CMH2O / 2, before.min() + LEAST_RISE_CMH2O))


def _described(fall: Fall, minutes: Floats, pressure: Floats, floor_cmh2o: float) -> Fall:
    dropped = fall.from_cmh2o - fall.to_cmh2o
    if dropped < _LEAST_FALL_CMH2O:
        return fall
    if stepped := _in_steps(fall, minutes, pressure):
        return stepped
    height = fall.from_cmh2o - floor_cmh2o

    def linear(hold: float, rate: float) -> Floats:
        return np.maximum(fall.from_cmh2o - rate * np.maximum(minutes - hold, 0), floor_cmh2o)

    def exponential(hold: float, rate: float) -> Floats:
        return floor_cmh2o + height * np.exp(-rate / height * np.maximum(minutes - hold, 0))

    began = minutes[np.argmax(pressure < fall.from_cmh2o - _LEAST_FALL_CMH2O / 2)]
    ended = minutes[np.argmax(pressure < fall.to_cmh2o + 0.05)]
    guess = [began, dropped / max(ended - began, 0.1)]
    straight, curved = (
        least_squares(lambda values, law=law: law(*values) - pressure, guess, bounds=(0, np.inf))
        for law in (linear, exponential)
    )
    best, other = sorted((straight, curved), key=lambda fit: fit.cost)
    error, other_error = (math.sqrt(2 * fit.cost / len(minutes)) for fit in (best, other))
    hold_min = float(best.x[0] if error < _FITS_CMH2O else began)
    fall = replace(fall, hold_min=hold_min, law="unknown", rate_cmh2o_per_min=dropped / max(ended - hold_min, 0.1))
    if error > _FITS_CMH2O or other_error < _BETTER * error:
        return fall
    if best is straight:
        return replace(fall, law="linear", rate_cmh2o_per_min=best.x[1])
    return replace(fall, law="exponential", time_constant_min=height / best.x[1])


def _in_steps(fall: Fall, minutes: Floats, pressure: Floats) -> Fall | None:
    """Describe the fall as steps if quick drops with level pressure between them make up nearly all of it."""
    drop = pressure[:-_STEP_BREATHS] - pressure[_STEP_BREATHS:]
    edges = np.flatnonzero(np.diff(drop > _LEAST_STEP_CMH2O * 0.7, prepend=False, append=False)).reshape(-1, 2)
    quick = [(first, stop) for first, stop in edges.tolist() if stop - first <= 2 * _STEP_BREATHS]
    sizes = [pressure[first] - pressure[stop - 1 + _STEP_BREATHS] for first, stop in quick]
    level = np.mean(np.abs(drop) < _LEAST_STEP_CMH2O / 4) if len(drop) else 0.0
    if sum(sizes) < 0.8 * (fall.from_cmh2o - fall.to_cmh2o) or level < 0.4:
        return None
    at = minutes[[(first + stop + _STEP_BREATHS) // 2 for first, stop in quick]]
    step, every = float(np.median(sizes)), float(np.median(np.diff(at))) if len(at) > 1 else math.nan
    return replace(
        fall, hold_min=at[0], law="steps", rate_cmh2o_per_min=step / every, step_cmh2o=step, step_every_min=every
    )
