"""A card's night, split into what a virtual device may be shown and what it is judged against."""

from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import butter, resample_poly, sosfiltfilt

from bench.measures.card import channels
from bench.measures.card.channels import flow_files, labelled, values_at
from bench.measures.logged import logged_events
from hardware.devices.protocol import DEVICE_RATE_HZ
from polygraph.errors import InputError
from polygraph.readers.recordings.nights import NightChoice
from polygraph.readers.recordings.resmed import read_card
from polygraph.readers.recordings.resmed_settings import settings_files
from polygraph.recording import Channel, Floats, Recording
from polygraph.scoring.analysis.filters import fill_gaps
from polygraph.scoring.analysis.spans import cover_seconds, runs, samples
from polygraph.scoring.own_labels import labelled_events
from polygraph.wording import counted

STEP_S = 2.0
# Over breathing and any change of pressure that a device makes, and under its forced oscillation.
FAST_HZ = 2.0
_SHORTEST_PART_S = 10.0
_LEAST_RATE_HZ = 10.0


@dataclass(frozen=True)
class MaskOn:
    """One stretch with the mask on, at the card's rate. It holds nothing of the pressure that the real device chose.

    ``flow_lps`` is the patient's, ``leak_lps`` the leak beyond the vent, and ``ripple_cmh2o`` what the mask pressure
    does above `FAST_HZ`.
    """

    onset_s: float
    rate_hz: float
    flow_lps: Floats
    leak_lps: Floats
    ripple_cmh2o: Floats

    @property
    def duration_s(self) -> float:
        return len(self.flow_lps) / self.rate_hz

    def at_device_rate(self, signal: Floats) -> Floats:
        ratio = Fraction(DEVICE_RATE_HZ / self.rate_hz).limit_denominator(100)
        return resample_poly(signal, ratio.numerator, ratio.denominator, padtype="edge")


@dataclass(frozen=True)
class CardNight:
    """``pressure_cmh2o``, ``flow_limitation`` and ``events`` are the real device's, the first two every `STEP_S`."""

    name: str
    start: datetime
    duration_s: float
    parts: list[MaskOn]
    pressure_cmh2o: Floats
    flow_limitation: Floats
    events: pd.DataFrame
    warnings: list[str]
    settings_files: list[Path]

    @property
    def time_s(self) -> Floats:
        return np.arange(len(self.pressure_cmh2o), dtype=np.float64) * STEP_S


def read_night(card: Path, night: NightChoice | None = None) -> CardNight:
    """Read the chosen night of a card or of one day's folder, or else the latest."""
    flow_files(card)
    recording, files = read_card(card, night=night)
    flow = labelled(recording, channels.FLOW)
    if flow is None or flow.rate_hz < _LEAST_RATE_HZ or recording.start is None:
        raise InputError(f"{card}: the card has no flow channel of {_LEAST_RATE_HZ:g} Hz or more")
    parts = _parts(recording, flow)
    if not parts:
        raise InputError(f"{card}: the card holds under {_SHORTEST_PART_S:g} s of flow")
    time_s = np.arange(0, recording.duration_s, STEP_S)
    pressure, warnings = _chosen_pressure(recording, time_s)
    limitation = values_at(labelled(recording, channels.FLOW_LIMITATION), time_s)
    events, unplayed = _events_with_flow(labelled_events(recording), parts)
    warnings = [*recording.warnings, *warnings, *unplayed]
    stored = settings_files(files[0].parent)
    return CardNight(
        recording.name, recording.start, recording.duration_s, parts, pressure, limitation, events, warnings, stored
    )


def _events_with_flow(events: pd.DataFrame, parts: list[MaskOn]) -> tuple[pd.DataFrame, list[str]]:
    """Keep the card's events that a virtual device gets to see, and warn of the others."""
    spans = [(part.onset_s, part.duration_s) for part in parts]
    kept = logged_events(events, cover_seconds(spans, samples(sum(spans[-1]))))
    if len(kept) == len(events):
        return kept, []
    which = counted(len(events) - len(kept), "of the card's events lies", "of the card's events lie")
    return kept, [f"{which} in time for which the card has no flow, and will not count."]


def _parts(card: Recording, flow: Channel) -> list[MaskOn]:
    rate_hz, flow_lps = flow.rate_hz, flow.read() * _to_lps(flow)
    time_s, leak = np.arange(flow.size) / rate_hz, labelled(card, channels.LEAK)
    mask = values_at(labelled(card, channels.FAST_MASK), time_s)
    leak_lps = values_at(leak, time_s) * _to_lps(leak)
    high_pass = butter(4, FAST_HZ, "highpass", fs=rate_hz, output="sos")
    return [
        MaskOn(a / rate_hz, rate_hz, flow_lps[a:b], _filled(leak_lps[a:b]), sosfiltfilt(high_pass, _filled(mask[a:b])))
        for a, b in runs(np.isfinite(flow_lps)).tolist()
        if b - a >= _SHORTEST_PART_S * rate_hz
    ]


def _to_lps(channel: Channel | None) -> float:
    return 1 / 60 if channel and "min" in channel.unit.lower() else 1.0


def _filled(signal: Floats) -> Floats:
    return fill_gaps(signal) if np.isfinite(signal).any() else np.zeros(len(signal))


def _chosen_pressure(card: Recording, time_s: Floats) -> tuple[Floats, list[str]]:
    """Return the pressure that the algorithm set or, failing that, the mask pressure's mean, and a warning if so."""
    target = values_at(labelled(card, channels.TARGET), time_s)
    if np.isfinite(target).any():
        return target, []
    mask = pd.Series(values_at(labelled(card, channels.MASK), time_s))
    if not mask.count():
        return target, ["The card has no pressure, so only events are compared."]
    mean = mask.rolling(15, center=True, min_periods=1).mean().where(mask.notna()).to_numpy()
    return mean, ["The card has no set pressure. The mean mask pressure is used, which expiratory relief lowers."]
