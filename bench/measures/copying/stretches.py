"""A run as the fit sees it: what the device could sense, and the pressure that it set. Nothing names the device."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from bench.measures.copying.outlet import Signals, outlet
from bench.measures.outcomes.leak import leak_lpm
from hardware.devices.copy import breaths, dips
from hardware.devices.copy.rules import Baseline
from hardware.devices.front_end import hear, new_memory
from hardware.devices.settings import LOWEST_CMH2O
from hardware.playing.runlog import Run
from polygraph.errors import InputError
from polygraph.recording import Floats
from polygraph.schedule import RATE_HZ

STEP_S = 20.0
SHORTEST_S = 120.0
_STEP, _LONGEST_LEAD = round(STEP_S * RATE_HZ), round(60 * RATE_HZ)
_BREATHING_LPS, _LEAST_RELIEF_CMH2O = 0.1, 0.3


@dataclass(frozen=True)
class Stretch:
    """One unbroken part of a run, which began ``onset_s`` into its schedule.

    ``set_cmh2o`` is the device's pressure in each `STEP_S`, and ``logged`` is false where its samples were lost.
    ``relief_cmh2o`` is NaN if the pressure never rose high enough to show it.
    """

    onset_s: float
    set_cmh2o: Floats
    logged: NDArray[np.bool_]
    relief_cmh2o: float
    seconds: NDArray
    breaths: NDArray

    @property
    def times_s(self) -> Floats:
        """The middle of each step, from the start of the stretch."""
        return (np.arange(len(self.set_cmh2o), dtype=np.float64) + 0.5) * STEP_S

    @property
    def start_cmh2o(self) -> float:
        return float(self.set_cmh2o[0])

    def dips(self, baseline: Baseline) -> NDArray:
        """Return the dips that a copy with this baseline would have found."""
        return dips.find_dips(dips.new_state(baseline), self.seconds, self.breaths).copy()


def stretches_of(run: Run) -> Iterator[Stretch]:
    """Yield a stretch for each part of the log, since a device may start afresh when a run is resumed."""
    bounds, cycle = run.schedule.bounds, 0
    for part, cycles in groupby(run.cycles["part"]):
        first, cycle = cycle, cycle + len(list(cycles))
        known = np.flatnonzero(np.isfinite(run.flow_lps[bounds[first] : bounds[cycle]]))
        if part and len(known) >= SHORTEST_S * RATE_HZ:
            # A virtual device's clock starts with the log, a few seconds before the lung does.
            lead = round(RATE_HZ * np.nan_to_num(run.cycles["trigger_s"].iloc[first])) % _LONGEST_LEAD
            length = (lead + known[-1] + 1) // _STEP * _STEP - lead
            yield _stretch(run, slice(bounds[first], bounds[first] + length), lead)


def _stretch(run: Run, span: slice, lead: int) -> Stretch:
    """The stretch begins ``lead`` samples before the ``span``, with the lung at rest."""
    calibration = run.schedule.calibration
    if calibration is None:
        raise InputError(f"{run.folder}: this run's schedule has no calibration, which a copy needs")
    flow, pmus, leak = (
        np.pad(_filled(values[span].astype(float)), (lead, 0))
        for values in (run.flow_lps, run.schedule.pmus_cmh2o, _leak_lps(run))
    )
    mask, chamber = (np.pad(_filled(p[span]), (lead, 0), "edge") for p in (run.pressure_cmh2o, run.chamber_cmh2o))
    supplied = mask + calibration.source_resistance_cmh2o_per_lps * (flow + leak)
    set_cmh2o, relief = _set_pressure(supplied.reshape(-1, _STEP), flow.reshape(-1, _STEP))
    smooth = np.interp(np.arange(len(flow)), (np.arange(len(set_cmh2o)) + 0.5) * _STEP, set_cmh2o)
    signals = Signals(flow, mask, chamber, pmus, leak, smooth)
    memory, state, seconds, found = new_memory(breaths.WINDOW_S), breaths.new_state(), [], []
    for flows, pressures, end_s in outlet(signals, calibration):
        heard = hear(*memory, flows, pressures, end_s, 0.0)
        seconds.append(heard[0])
        found.append(breaths.find_breaths(state, *heard))
    logged = np.pad(np.isfinite(run.pressure_cmh2o[span]), (lead, 0), "edge").reshape(-1, _STEP).mean(axis=1) > 0.5
    return Stretch(
        (span.start - lead) / RATE_HZ, set_cmh2o, logged, relief, np.concatenate(seconds), np.concatenate(found)
    )


def _filled(values: Floats) -> Floats:
    known = np.isfinite(values)
    return values if known.all() else np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])


def _leak_lps(run: Run) -> Floats:
    """Return the leak that was played at each sample, which only a simulated mask has."""
    each_second = leak_lpm(run)
    if each_second is None:
        return np.zeros(len(run.flow_lps))
    return np.resize(np.repeat(_filled(each_second) / 60, round(RATE_HZ)), len(run.flow_lps))


def _set_pressure(supplied: Floats, flow: Floats) -> tuple[Floats, float]:
    """Return the pressure of each row of samples, and the relief. Medians pass over pulses and oscillations."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        inspiratory = np.nanmedian(np.where(flow > _BREATHING_LPS, supplied, np.nan), axis=1)
        expiratory = np.nanmedian(np.where(flow < -_BREATHING_LPS, supplied, np.nan), axis=1)
        # Relief is whole only where it leaves the pressure above the lowest that a device gives.
        relief = float(np.nanmedian(np.where(expiratory > LOWEST_CMH2O + 0.3, inspiratory - expiratory, np.nan)))
    typical = np.median(supplied, axis=1)
    if not relief >= _LEAST_RELIEF_CMH2O:
        return typical, 0.0 if np.isfinite(relief) else np.nan
    without_breaths = np.where(typical > LOWEST_CMH2O + 0.3, typical + relief, np.nan)
    return _filled(np.where((flow > _BREATHING_LPS).mean(axis=1) > 0.15, inspiratory, without_breaths)), relief
