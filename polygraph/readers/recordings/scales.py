"""The unit that each role is given in."""

from dataclasses import replace

import numpy as np

from polygraph.readers.recordings.evidence import Evidence
from polygraph.readers.text.units import look_up
from polygraph.recording import Channel

_STANDARD = {"flow": "L/s", "pressure": "cmH2O", "acceleration": "g"}
_ROLE_QUANTITY = {
    "flow": "flow",
    "nasal_pressure": "pressure",
    "epiglottic_pressure": "pressure",
    "acc_x": "acceleration",
    "acc_y": "acceleration",
    "acc_z": "acceleration",
}


def in_standard_unit(channel: Channel) -> tuple[Channel, str | None]:
    """Return the channel in its role's unit where its own can be converted, and a warning if that took a judgement."""
    if channel.role == "spo2":
        return _in_percent(channel)
    measured, factor = look_up(channel.unit)
    if measured is None or measured != _ROLE_QUANTITY.get(channel.role or ""):
        return channel, None
    return _scaled(channel, factor, _STANDARD[measured]), None


def _in_percent(channel: Channel) -> tuple[Channel, str | None]:
    samples = Evidence(channel).values
    plausible_fractions = np.count_nonzero((samples > 0.5) & (samples < 1.001))
    if plausible_fractions > np.count_nonzero((samples > 50) & (samples < 100.1)):
        return _scaled(channel, 100.0, "%"), f"'{channel.label}' holds SpO2 as a fraction; it was read as a percentage."
    return channel, None


def _scaled(channel: Channel, factor: float, unit: str) -> Channel:
    return replace(channel, unit=unit, fetch=lambda start, stop: channel.fetch(start, stop) * factor)
