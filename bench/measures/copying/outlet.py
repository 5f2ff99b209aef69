"""What a copy would have sensed at its outlet during a run, rebuilt from the log and from what the bench played.

The 20 Hz log holds no snoring and no answer to the copy's own test of the airway, so both are added from the played
effort and the chamber pressure. The original's tests are taken out.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from hardware.devices.copy.device import OSCILLATION_CMH2O
from hardware.devices.front_end import OSCILLATION_HZ, VENT
from hardware.devices.protocol import DEVICE_RATE_HZ
from polygraph.calibration import Calibration
from polygraph.recording import Floats
from polygraph.schedule import RATE_HZ

# A copy runs on the twin, so a limited breath is given the snore that the twin's tube makes: at most this amplitude
# for each L/s of flow, reached once the effort would draw half as much again.
SNORE_CMH2O_PER_LPS, SNORE_HZ = 0.45, 35.0
# A limited flow stays a little under its limit until the effort would draw this many times the flow.
_LIMITED_FROM, _LOUDEST_FROM = 1.04, 1.45
_NO_EFFORT_CMH2O, _NO_EFFORT_S = 0.3, 3.0
_OPEN_LPS, _INSPIRING_LPS = 0.025, 0.02
_PIECE_S = 600


class Signals(NamedTuple):
    """A stretch of a run at 20 Hz, without gaps. ``set_cmh2o`` is the device's pressure without relief and tests."""

    flow_lps: Floats
    mask_cmh2o: Floats
    chamber_cmh2o: Floats
    pmus_cmh2o: Floats
    leak_lps: Floats
    set_cmh2o: Floats


def outlet(signals: Signals, calibration: Calibration) -> Iterator[tuple[Floats, Floats, float]]:
    """Yield the 200 Hz flow and pressure in pieces of whole seconds, each with the time at which it ends."""
    flow = np.where(_without_effort(signals.pmus_cmh2o), 0.0, signals.flow_lps)
    excess = _excess_effort(flow, signals, calibration)
    snore = SNORE_CMH2O_PER_LPS * np.maximum(flow, 0) * np.minimum(excess / (_LOUDEST_FROM - _LIMITED_FROM), 1)
    is_open = calibration.inspiration.at(signals.mask_cmh2o - signals.chamber_cmh2o) > _OPEN_LPS
    airway = calibration.lung.resistance_cmh2o_per_lps + calibration.open_resistance_cmh2o_per_lps
    root = np.sqrt(np.maximum(signals.set_cmh2o, 1.0))
    escaping = VENT * root + signals.leak_lps
    conductance = (is_open & (excess == 0)) / airway + escaping / (2 * root**2)

    factor, rate = round(DEVICE_RATE_HZ / RATE_HZ), round(RATE_HZ)
    turns = 2 * np.pi * np.arange(_PIECE_S * DEVICE_RATE_HZ) / DEVICE_RATE_HZ
    test, vibration = OSCILLATION_CMH2O / 2 * np.sin(OSCILLATION_HZ * turns), np.sin(SNORE_HZ * turns)
    total_s = len(flow) // rate
    for start_s in range(0, total_s, _PIECE_S):
        end_s = min(start_s + _PIECE_S, total_s)
        piece, count = slice(start_s * rate, end_s * rate), (end_s - start_s) * rate * factor
        flows, conductances, pressures, snores = (
            np.repeat(values, factor)
            for values in (flow[piece] + escaping[piece], conductance[piece], signals.set_cmh2o[piece], snore[piece])
        )
        yield flows + conductances * test[:count], pressures + test[:count] + snores * vibration[:count], float(end_s)


def _without_effort(pmus_cmh2o: Floats) -> Floats:
    """Find where the effort has been still for longer than an expiration. Any flow there is the device's doing."""
    width = round(_NO_EFFORT_S * RATE_HZ)
    back = (width - 1) // 2
    swing = maximum_filter1d(pmus_cmh2o, width, origin=back) - minimum_filter1d(pmus_cmh2o, width, origin=back)
    return swing < _NO_EFFORT_CMH2O


def _excess_effort(flow_lps: Floats, signals: Signals, calibration: Calibration) -> Floats:
    """Return by what fraction the flow through an open airway would exceed each inspiratory flow."""
    lung, inspiring = calibration.lung, flow_lps > _INSPIRING_LPS
    volume_l = np.cumsum(flow_lps) / RATE_HZ
    driving = signals.mask_cmh2o - signals.pmus_cmh2o - volume_l / lung.compliance_l_per_cmh2o
    # The lung's volume is not logged, but no pressure drives the flow at the moment when an inspiration begins.
    began = np.maximum.accumulate(np.where(inspiring, 0, np.arange(len(flow_lps))))
    at_onset = lung.resistance_cmh2o_per_lps * flow_lps[began] + calibration.open_drop(flow_lps[began])
    free = calibration.open_tube.flow_for(driving - driving[began] + at_onset, lung.resistance_cmh2o_per_lps)
    return np.where(inspiring, np.maximum(free / np.maximum(flow_lps, _INSPIRING_LPS) - _LIMITED_FROM, 0.0), 0.0)
