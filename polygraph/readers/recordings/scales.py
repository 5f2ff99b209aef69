"""The unit that each role is given in."""

from dataclasses import replace

import numpy as np

from polygraph.readers.recordings.evidence import Evidence
from polygraph.readers.text.units import look_up
from polygraph.recording import Channel

_STANDARD = {  # for each quantity, its unit and the roles that measure it
    "flow": ("L/s", ["flow"]),
    "pressure": ("cmH2O", ["nasal_pressure", "epiglottic_pressure"]),
    "acceleration": ("g", ["acc_x", "acc_y", "acc_z"]),
}


def in_standard_unit(channel: Channel) -> tuple[Channel, str | None]:
    """Return the channel in its role's unit where its own can be converted, and a warning if that took a judgement."""
    if channel.role == "spo2":
        return _in_percent(channel)
    measured, factor = look_up(channel.unit)
    unit, roles = _STANDARD.get(measured or "", ("", []))
    return _scaled(channel, factor, unit) if channel.role in roles else channel, None


def _in_percent(channel: Channel) -> tuple[Channel, str | None]:
    samples = Evidence(channel).values
    plausible_fractions = np.count_nonzero((samples > 0.5) & (samples < 1.001))
    if plausible_fractions > np.count_nonzero((samples > 50) & (samples < 100.1)):
        return _scaled(channel, 100.0, "%"), f"'{channel.label}' holds SpO2 as a fraction; it was read as a percentage."
    return channel, None


def _scaled(channel: Channel, factor: float, unit: str) -> Channel:
    return replace(channel, unit=unit, fetch=lambda start, stop: channel.fetch(start, stop) * factor)
