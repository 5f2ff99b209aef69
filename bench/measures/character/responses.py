"""Whether and by how much the device answered each probe."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from bench.measures.character.breaths import mean_inspiration, stretches
from hardware.playing.runlog import Run
from polygraph.probes.breaths import CALM_VOLUME_L
from polygraph.probes.night import probes_of

Answer = Literal["yes", "no", "unknown"]

LEAST_RISE_CMH2O = 0.3
# The stimulus has to last this long, or hold this many events, before a missing rise counts as no response.
LEAST_STIMULUS_S, LEAST_EVENTS = 80.0, 2
# The pressure has levelled off once the stimulus has gone on this long without a further rise.
_LEVELLED_S = 200.0
_RISING_CMH2O, _RISING_WINDOW_S = 0.03, 30.0
_ANSWER_DELAY_S = 30.0
_CALM_BREATHS = 10
_NEAR_MAXIMUM_CMH2O = 0.5
# How far delivery may miss: in volume as a fraction of a calm breath, and in shape as an RMS fraction of the peak.
_VOLUME_TOLERANCE, _SHAPE_TOLERANCE = 0.15, 0.1
_NOT_PROBES = ("calm", "swing", "isetta", "sleep", "mixed")


@dataclass(frozen=True)
class Response:
    """One probe and what came of it. ``why_unknown`` is empty unless ``answered`` is ``unknown``.

    ``rise_cmh2o`` is the largest rise over the lowest pressure before it, up to the end of the probe's calm breathing.
    ``step_cmh2o`` is the rise for each event, or each minute of a stimulus without events, until it levelled off.
    ``change_cmh2o`` is from the stimulus's start to its end. ``levelled_off`` says that the stimulus went on for
    minutes without taking the pressure over ``highest_cmh2o``. ``delivered_depth`` is the fraction of the tidal volume
    that the events really took away.
    """

    name: str
    stimulus: str
    event_s: float
    depth: float
    shape: str
    by_tube: bool
    leak_lpm: float
    onset_s: float
    end_s: float
    answered: Answer = "unknown"
    why_unknown: str = ""
    events: int = 0
    delivered_depth: float = math.nan
    stimulus_s: float = 0.0
    start_cmh2o: float = math.nan
    highest_cmh2o: float = math.nan
    rise_cmh2o: float = math.nan
    step_cmh2o: float = math.nan
    change_cmh2o: float = math.nan
    earlier_trend_cmh2o_per_min: float = math.nan
    delay_s: float = math.nan
    levelled_off: bool = False


def measure_responses(run: Run, breaths: pd.DataFrame, maximum_cmh2o: float) -> list[Response]:
    """Return the response to each probe that the run reached and did not skip. The device is set to that maximum."""
    probes, responses = probes_of(run.schedule), []
    for number, own in breaths.groupby("probe"):
        probe = probes.iloc[int(str(number))]
        if probe["stimulus"] not in _NOT_PROBES and own["event"].any():
            responses.append(_response(run, breaths, probe, own))
    return _unknown_at_the_maximum(responses, breaths["pressure_cmh2o"], maximum_cmh2o)


def _response(run: Run, breaths: pd.DataFrame, probe: Any, own: pd.DataFrame) -> Response:
    end_s = probe["onset_s"] + probe["active_s"] + probe["rest_s"]
    about = {key: probe[key] for key in ("name", "stimulus", "event_s", "depth", "shape", "by_tube", "onset_s")}
    response = Response(**about, leak_lpm=60 * probe["leak_lps"], end_s=end_s)
    played = own[own["event"]]
    logged_s = (own["end_s"] - own["onset_s"]).sum()
    if own["part"].nunique() > 1 or logged_s < 0.9 * (end_s - response.onset_s) or own["pressure_cmh2o"].isna().any():
        return replace(response, why_unknown="the run was broken off during it")
    calm = breaths[~breaths["stimulated"] & (breaths.index < own.index[0])].tail(_CALM_BREATHS)
    if not _delivered(run, probe, played, calm["relief_cmh2o"].median()):
        return replace(response, why_unknown="the rig did not deliver these breaths")
    begins_s, ends_s = _after_earlier_rise(breaths, own), played["end_s"].iloc[-1]
    if begins_s > (response.onset_s + ends_s) / 2:
        return replace(response, why_unknown="the pressure was rising already")

    own = own[own["onset_s"] >= begins_s]
    # The breath before the stimulus gives the pressure that it began at.
    span = breaths[breaths["part"] == own["part"].iloc[0]].loc[own.index[0] - 1 : own.index[-1]]
    time_s, pressure = span["end_s"].to_numpy(), span["pressure_cmh2o"].to_numpy()
    lowest = np.minimum.accumulate(np.where(time_s <= ends_s + _ANSWER_DELAY_S, pressure, np.inf))
    rise, top = pressure - lowest, int(np.argmax(pressure - lowest))
    reached_s = time_s[np.argmax(rise >= rise[top] - LEAST_RISE_CMH2O)]
    answered = bool(rise[top] >= LEAST_RISE_CMH2O)
    levelled_off = answered and bool(ends_s - reached_s >= _LEVELLED_S)
    rose_until_s = reached_s if levelled_off else ends_s
    rising_events = stretches(own, own["event"] & (own["onset_s"] < rose_until_s))
    doses = len(rising_events) if response.event_s else (rose_until_s - begins_s) / 60
    response = replace(
        response,
        step_cmh2o=rise[top] / max(doses, 1),
        events=len(stretches(own, own["event"])) if response.event_s else 0,
        delivered_depth=1 - played["volume_l"].median() / calm["volume_l"].median() if response.event_s else math.nan,
        stimulus_s=ends_s - begins_s,
        start_cmh2o=lowest[top] if answered else pressure[0],
        highest_cmh2o=pressure[top] if answered else pressure.max(),
        rise_cmh2o=rise[top],
        change_cmh2o=np.interp(ends_s, time_s, pressure) - pressure[0],
        earlier_trend_cmh2o_per_min=_trend(calm),
        delay_s=time_s[np.argmax(rise >= LEAST_RISE_CMH2O)] - begins_s if answered else math.nan,
        levelled_off=levelled_off,
    )
    enough = response.events >= LEAST_EVENTS if response.event_s else response.stimulus_s >= LEAST_STIMULUS_S
    if answered or enough:
        return replace(response, answered="yes" if answered else "no")
    return replace(response, why_unknown="it was too short")


def _trend(calm: pd.DataFrame) -> float:
    if len(calm) < 2:
        return math.nan
    return 60 * float(np.polyfit(calm["end_s"], calm["pressure_cmh2o"], 1)[0])


def _delivered(run: Run, probe: Any, played: pd.DataFrame, relief_cmh2o: float) -> bool:
    """Say whether the breaths had their volume, and the lung their shape. A device's relief changes both by itself."""
    assisted_l = np.fmax(relief_cmh2o, 0.0) * run.schedule.lung.compliance_l_per_cmh2o
    missed_l = abs((played["volume_l"] - played["wanted_l"]).median())
    # The tube is set two breaths ahead, so a device that rises fast gets more air through it than was meant.
    rise_cmh2o = played["pressure_cmh2o"].max() - played["pressure_cmh2o"].iloc[0]
    outran = probe["by_tube"] and probe["depth"] < 1 and rise_cmh2o >= LEAST_RISE_CMH2O
    if missed_l > _VOLUME_TOLERANCE * CALM_VOLUME_L + assisted_l and not outran:
        return False
    if "limitation" not in probe["stimulus"] or probe["by_tube"]:
        return True
    flows = run.schedule.source_flow_lps, run.schedule.traces["open_flow_lps"]
    wanted, made = (mean_inspiration(run, played.index, flow).clip(0) for flow in flows)
    return bool(np.sqrt(np.mean((made - wanted) ** 2)) < _SHAPE_TOLERANCE * wanted.max())


def _after_earlier_rise(breaths: pd.DataFrame, own: pd.DataFrame) -> float:
    """Return when the probe began, or when a rise that was under way by then ended."""
    part = breaths[breaths["part"] == own["part"].iloc[0]]
    time_s = own["onset_s"].to_numpy()
    now, before = (np.interp(at, part["end_s"], part["pressure_cmh2o"]) for at in (time_s, time_s - _RISING_WINDOW_S))
    return float(time_s[now - before < _RISING_CMH2O].min(initial=math.inf))


def _unknown_at_the_maximum(responses: list[Response], pressure: pd.Series, maximum_cmh2o: float) -> list[Response]:
    """A device at its maximum cannot answer. That is the one it is set to, or where it gave up on what it answers."""
    top_cmh2o = pressure.max() - _NEAR_MAXIMUM_CMH2O
    if not top_cmh2o > pressure.min() + _NEAR_MAXIMUM_CMH2O:
        return responses
    answered = {each.stimulus for each in responses if each.answered == "yes"}
    stuck = [each for each in responses if each.answered == "no" and each.start_cmh2o >= top_cmh2o]
    gave_up = any(each.stimulus in answered for each in stuck)
    if not (gave_up or pressure.max() >= maximum_cmh2o - _NEAR_MAXIMUM_CMH2O):
        return responses
    why = "the device was at the highest pressure that it ever gave"
    return [replace(each, answered="unknown", why_unknown=why) if each in stuck else each for each in responses]
