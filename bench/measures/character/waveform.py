"""What the mask pressure does within a breath or an apnea: expiratory relief, airway tests and the swing."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter, uniform_filter1d
from scipy.signal import find_peaks

from bench.measures.character.breaths import stretches
from bench.measures.character.responses import Answer
from hardware.playing.runlog import Run
from polygraph.recording import Floats
from polygraph.schedule import RATE_HZ

LEAST_RELIEF_CMH2O = 0.3
# Relief never goes under the lowest pressure of some devices, so it shows in full only this far above that.
_RELIEF_SHOWS_CMH2O = 3.0
OSCILLATION_BAND_HZ = (2.0, 9.0)
_LEAST_OSCILLATION_CMH2O, _OVER_NOISE = 0.03, 6.0
_LEAST_PULSE_CMH2O = 0.5
_SHORTEST_APNEA_S, _MOST_APNEAS = 16.0, 8


@dataclass(frozen=True)
class Relief:
    """How much lower the pressure is in calm expiration, at the higher pressures of the night."""

    present: Answer
    relief_cmh2o: float = math.nan
    at_cmh2o: float = math.nan
    onset_s: float = math.nan


@dataclass(frozen=True)
class AirwayTests:
    """What the device does to the pressure in an apnea. A size is NaN where there is no such test.

    The oscillation's size is peak to peak. ``onset_s`` and ``end_s`` are those of one apnea that shows the tests.
    """

    present: Answer
    onset_s: float = math.nan
    end_s: float = math.nan
    oscillation_cmh2o: float = math.nan
    oscillation_hz: float = math.nan
    oscillation_after_s: float = math.nan
    pulse_cmh2o: float = math.nan
    pulse_s: float = math.nan
    pulse_after_s: float = math.nan


@dataclass(frozen=True)
class Swing:
    """The median of each breath's highest less its lowest mask pressure, and the volume that the rig delivered."""

    breaths_per_min: int
    at_cmh2o: float
    swing_cmh2o: float
    volume_l: float
    onset_s: float


def measure_relief(breaths: pd.DataFrame) -> Relief:
    calm = breaths[~breaths["stimulated"]].dropna()
    if calm.empty:
        return Relief("unknown")
    high = calm[calm["pressure_cmh2o"] >= calm["pressure_cmh2o"].quantile(0.9) - 0.1]
    relief, at_cmh2o = high["relief_cmh2o"].median(), high["pressure_cmh2o"].median()
    would_show = at_cmh2o >= min(breaths["pressure_cmh2o"].min(), 4.0) + _RELIEF_SHOWS_CMH2O
    present: Answer = "yes" if relief >= LEAST_RELIEF_CMH2O else "no" if would_show else "unknown"
    longest = max(stretches(breaths, pd.Series(breaths.index.isin(high.index), breaths.index)), key=len)
    return Relief(
        present, relief if present != "unknown" else math.nan, at_cmh2o, longest["onset_s"].iloc[len(longest) // 3]
    )


def measure_swings(run: Run, breaths: pd.DataFrame, probes: pd.DataFrame) -> list[Swing]:
    swings, bounds = [], run.schedule.bounds
    for number, rate in probes["breaths_per_min"][probes["stimulus"] == "swing"].items():
        own = breaths[(breaths["probe"] == number) & breaths["stimulated"]].iloc[2:]
        if len(own) >= 3:
            swing = np.median([np.ptp(run.pressure_cmh2o[bounds[at] : bounds[at + 1]]) for at in own.index])
            at_cmh2o, volume_l = own["pressure_cmh2o"].median(), own["volume_l"].median()
            swings.append(Swing(rate, at_cmh2o, float(swing), volume_l, own["onset_s"].iloc[0]))
    return swings


def measure_airway_tests(run: Run, breaths: pd.DataFrame, probes: pd.DataFrame) -> AirwayTests:
    """Look in the first obstructive apneas, where no flow disturbs the pressure. A test must show in half of them."""
    chosen = probes.index[(probes["stimulus"] == "obstructive_apnea") & (probes["leak_lps"] == 0)]
    found: list[tuple[float, ...]] = []
    for apnea in stretches(breaths, breaths["event"] & breaths["probe"].isin(chosen)):
        onset_s, end_s = apnea["onset_s"].iloc[0], apnea["end_s"].iloc[-1]
        pressure = run.pressure_cmh2o[round(onset_s * RATE_HZ) : round(end_s * RATE_HZ)]
        if end_s - onset_s >= _SHORTEST_APNEA_S and np.isfinite(pressure).all() and len(found) < _MOST_APNEAS:
            # A median keeps the edges of a pulse whole, and none of an oscillation.
            slow = median_filter(pressure, round(RATE_HZ) + 1)
            found.append((onset_s, end_s, *_oscillation(pressure, slow), *_pulse(slow)))
    if not found:
        return AirwayTests("unknown")
    table = pd.DataFrame(found)
    sizes = table.iloc[:, 2:].loc[:, table.notna().mean() >= 0.5]
    shown = table.iloc[int(sizes.notna().sum(axis=1).argmax()), :2]
    return AirwayTests("no" if sizes.empty else "yes", *shown, *sizes.median().reindex(table.columns[2:]))


def _oscillation(pressure: Floats, slow: Floats) -> tuple[float, float, float]:
    fast = pressure - slow
    hz = np.fft.rfftfreq(8 * len(fast), 1 / RATE_HZ)
    within = (hz >= OSCILLATION_BAND_HZ[0]) & (hz <= OSCILLATION_BAND_HZ[1])
    spectrum = np.abs(np.fft.rfft(fast * np.hanning(len(fast)), 8 * len(fast)))[within]
    peak_hz = float(hz[within][spectrum.argmax()])
    turning, second = np.exp(-2j * np.pi * peak_hz * np.arange(len(fast)) / RATE_HZ), round(RATE_HZ)
    # The median takes a little of the oscillation with it, so the size is read against a smoothed one.
    seen, size = (
        4 * np.abs(uniform_filter1d(wave * turning, second))
        for wave in (fast, pressure - uniform_filter1d(slow, second))
    )
    running = seen > seen.max() / 2
    # Each logged sample is a triangular mean over two sample times, which weakens a fast wave by this much.
    size_cmh2o = float(np.median(size[running]) / np.sinc(peak_hz / RATE_HZ) ** 2)
    lasting = running.sum() >= 2 * RATE_HZ
    if not lasting or size_cmh2o < _LEAST_OSCILLATION_CMH2O or spectrum.max() < _OVER_NOISE * np.median(spectrum):
        return math.nan, math.nan, math.nan
    return size_cmh2o, peak_hz, running.argmax() / RATE_HZ


def _pulse(pressure: Floats) -> tuple[float, float, float]:
    _, pulses = find_peaks(pressure, prominence=_LEAST_PULSE_CMH2O, width=0.5 * RATE_HZ)
    if not len(pulses["widths"]):
        return math.nan, math.nan, math.nan
    first, stop = round(pulses["left_ips"][0]), round(pulses["right_ips"][0])
    return (
        float(np.median(pressure[first:stop]) - np.median(pressure[:first])),
        (stop - first) / RATE_HZ,
        first / RATE_HZ,
    )
