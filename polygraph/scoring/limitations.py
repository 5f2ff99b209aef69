"""Warnings about what cannot be scored because a channel is missing or failing."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from polygraph.night import RATE_HZ, ScoredNight, Summary
from polygraph.scoring.analysis.splice import flow_sources
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.summary import SENSOR_NAMES
from polygraph.wording import counted, listed

_SHORT_NIGHT_H = 1.0
_BREATHS_PER_MIN = (7, 35)
_FLOW_NAMES = SENSOR_NAMES | {"nasal_pressure": "nasal pressure", "flow": "flow channel"}


def limitations(night: ScoredNight, sees_movement: bool, settings: ScoreSettings) -> Iterator[str]:
    """Yield a warning for each thing that could not be judged, and for each stretch that could not be scored."""
    signals, summary = night.signals, night.summary
    belts = sum(belt is not None for belt in (signals.thorax, signals.abdomen))
    if summary["methods"]["apneas"] is None:
        yield "There is no flow, belt or sound, so breaths are found but no events."
        return
    if signals.flow is None:
        source = "sound, which shows no hypopneas" if not belts else "belt motion, which can miss obstructive ones"
        yield f"There is no flow signal: events are scored from {source}."
    elif len(flow_sources(signals)) > 1:
        yield _changes_of_sensor(night)
    elif signals.flow_sensor in ("thermistor", "rip_flow"):
        yield f"The only flow signal is the {SENSOR_NAMES[signals.flow_sensor]}, which cannot show flow limitation."
    if not belts:
        yield "There is no working effort belt, so the signals do not tell obstructive apneas from central ones."
    elif belts == 1:
        yield "There is only one effort belt, so paradox cannot be seen."
    if typed := len(summary.get("typed_by_labels_s", ())):
        which = counted(typed, "event that the signals cannot type is", "events that the signals cannot type are")
        yield f"{which} called obstructive, central or mixed as in the recording's own labels."
    if summary["odi"] is None and (belts or signals.flow is not None):
        yield (
            "There is no usable SpO2, so hypopneas are scored without a desaturation: on a drop of "
            f"{settings.unconfirmed_drop:.0%}, or of {settings.hypopnea_drop:.0%} with flow limitation or snoring."
        )
    if signals.snore_source == "nasal_pressure":
        yield "There is no audio: snoring is taken from the vibration of the nasal pressure."
    elif signals.snore is None:
        yield "There is no audio, nor a nasal pressure fast enough to vibrate, so snoring is not judged."
    if not sees_movement:
        yield "There is no accelerometer, so periods of movement are not left out."
    yield from _losses(summary)
    yield from _doubts(summary)
    if summary["analysed_h"] < _SHORT_NIGHT_H:
        yield f"Only {_minutes(summary['analysed_h'] * 3600)} were analysed, so the indices per hour are rough."


def _changes_of_sensor(night: ScoredNight) -> str:
    sources = flow_sources(night.signals)
    parts = [f"the {_FLOW_NAMES[role]} for {_minutes(mask.sum() / RATE_HZ)}" for role, mask in sources.items()]
    said = f"No one sensor shows the flow all night, so it is taken from {listed(parts)}, brought to one size."
    indirect = " or the ".join(_FLOW_NAMES[role] for role in ("thermistor", "rip_flow") if role in sources)
    return f"{said} The {indirect} shows the breaths' size and shape less well." if indirect else said


def _doubts(summary: Summary) -> Iterator[str]:
    """Yield what is more likely a fault of the file than a trait of the patient."""
    per_min, (slowest, fastest) = summary["breaths_per_min"], _BREATHS_PER_MIN
    if per_min and not slowest <= per_min <= fastest:
        yield f"{per_min:.0f} breaths a minute are unusual in an adult: check the sample rate, or the unit of time."
    mean_pct, lowest_pct = summary["spo2_mean_pct"], summary["spo2_lowest_pct"]
    if summary["odi"] == 0 and mean_pct and lowest_pct and np.isclose(mean_pct, lowest_pct):
        yield "SpO2 never changes, so no hypopnea is scored. If the oximeter is stuck, drop it with --channel spo2=."


def _losses(summary: Summary) -> Iterator[str]:
    if summary["left_out_h"]:
        parts = ", ".join(f"{_minutes(hours * 3600)} ({reason})" for reason, hours in summary["left_out_h"].items())
        yield f"Left out of the AHI and the replay: {parts}."
    lost = pd.DataFrame(summary["signal_loss"], columns=["signal", "duration_s"]).groupby("signal")["duration_s"].sum()
    for name, seconds in lost.items():
        if name != "SpO2":
            yield f"The {name} does not follow the breathing for {_minutes(seconds)}, and is not used there."
        elif summary["odi"] is not None:
            yield f"SpO2 is invalid for {_minutes(seconds)}, which count neither in the hypopnea index nor in the ODI."


def _minutes(seconds: float) -> str:
    return f"{seconds / 60:.0f} min" if seconds >= 120 else f"{seconds:.0f} s"
