"""Playing a card's flow to a virtual device, open loop: what the device does changes nothing in the patient."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from bench.measures.shadow.night import CardNight, MaskOn
from hardware.devices.protocol import DEVICE_RATE_HZ, Command, Device, DeviceEvent
from hardware.errors import SetupError
from polygraph.recording import Floats

# An average mask's vent, in L/s per root of cmH2O. A card's flow has had its own taken out.
VENT = 10.5 / 60
HIGHEST_CMH2O = 40.0
_INSPIRING_LPS, _RELIEF_EDGE_S = 0.05, 0.3


class Played(NamedTuple):
    """What the device set and, if it says, its flow-limitation index, at the night's ``time_s``. NaN with no mask."""

    pressure_cmh2o: Floats
    flow_limitation: Floats
    events: pd.DataFrame


class Outlet:
    """What a device would measure under its own command while the card's patient breathes.

    The device's own oscillation is left out, because the recorded flow cannot answer it. The real device's stands in.
    """

    def __init__(self, part: MaskOn) -> None:
        self._flow_lps = part.at_device_rate(part.flow_lps + part.leak_lps)
        self._ripple_cmh2o = part.at_device_rate(part.ripple_cmh2o)
        edge = round(_RELIEF_EDGE_S * part.rate_hz)
        self._relieved = part.at_device_rate(uniform_filter1d((part.flow_lps < _INSPIRING_LPS).astype(float), edge))

    def __len__(self) -> int:
        return len(self._flow_lps)

    def under(self, command: Command, samples: slice) -> tuple[Floats, Floats]:
        """Return the flow, with vent and leak, and the pressure."""
        own: Floats | float = command.pressure_cmh2o
        if command.relief_cmh2o:
            own = np.maximum(own - command.relief_cmh2o * self._relieved[samples], 0.0)
        # What the ripple drives through the vent is still in a card's flow.
        return self._flow_lps[samples] + VENT * own**0.5, own + self._ripple_cmh2o[samples]


def play_night(night: CardNight, new_device: Callable[[], Device], name: str) -> Played:
    """Play each stretch with the mask on to a new device, as a real one starts afresh when the mask is put back."""
    time_s, events = night.time_s, []
    shown = np.full((len(time_s), 2), np.nan)
    for part in night.parts:
        device = new_device()
        try:
            decisions = np.array(_play(Outlet(part), device))
            events += [_on_card(event, part.onset_s) for event in device.events]
        except Exception as error:
            raise SetupError(f"device {name} failed on the card's flow: {type(error).__name__}: {error}") from error
        inside = (time_s >= part.onset_s) & (time_s < part.onset_s + part.duration_s)
        shown[inside] = decisions[decisions[:, 0].searchsorted(time_s[inside] - part.onset_s, "right") - 1, 1:]
    table = pd.DataFrame(events, columns=DeviceEvent._fields).astype({"onset_s": float, "duration_s": float})
    return Played(shown[:, 0], shown[:, 1], table.astype({"type": object}))


def _play(outlet: Outlet, device: Device) -> list[tuple[float, float, float]]:
    """Return the time, the pressure and the flow-limitation index of each of the device's answers."""
    command, done, decisions = device.start(), 0, []
    while True:
        time_s = done / DEVICE_RATE_HZ
        decisions.append((time_s, _pressure(command, time_s), float(getattr(device, "flow_limitation", math.nan))))
        stop = done + max(1, round(device.interval_s * DEVICE_RATE_HZ))
        if stop > len(outlet):
            return decisions
        command, done = device.update(stop / DEVICE_RATE_HZ, *outlet.under(command, slice(done, stop))), stop


def _pressure(command: Command, time_s: float) -> float:
    if not isinstance(command, Command):
        raise TypeError(f"at {time_s:g} s it returned {command!r}, which is not a Command")
    if not 0 <= command.relief_cmh2o <= command.pressure_cmh2o <= HIGHEST_CMH2O:
        raise ValueError(f"at {time_s:g} s it asked for {command}; a blower gives 0 to {HIGHEST_CMH2O:g} cmH2O")
    return command.pressure_cmh2o


def _on_card(event: DeviceEvent, switched_on_s: float) -> DeviceEvent:
    onset_s, duration_s, event_type = event
    if not math.isfinite(onset_s + duration_s):
        raise ValueError(f"its event {event} has no finite time")
    return DeviceEvent(switched_on_s + onset_s, duration_s, str(event_type))
