"""The patient's flow on the bench's clock, in litres per second."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from polygraph.calibration import Calibration
from polygraph.errors import InputError
from polygraph.night import APNEAS, RATE_HZ, ScoredNight
from polygraph.planning.balance import balance_by_gain, balance_by_shift
from polygraph.planning.grid import Grid
from polygraph.planning.largest import fraction_of_largest, fraction_of_rig
from polygraph.planning.lung import sine_breaths
from polygraph.planning.settings import DEFAULT_TIDAL_VOLUME_L, LEAST_DEFAULT_TIDAL_VOLUME_L, PlanSettings
from polygraph.recording import Floats

_BASELINE_S = 120.0
_FEWEST_FOR_BASELINE = 3
MOST_SHRUNK = 0.05
# The fraction of breaths that are played whole once a flow in L/s has had to be scaled down.
_FITTED = 0.99
_LEAST_BELIEVED_L = 0.15


def ordinary_breaths(cycles: pd.DataFrame) -> NDArray[np.bool_]:
    """Return the breaths outside events or, in a recording that has none, all of them."""
    breath = cycles["breath"].to_numpy(bool)
    normal = breath & (cycles["kind"] == "normal").to_numpy(bool)
    return normal if normal.any() else breath


class Source(NamedTuple):
    """The cycles' flow, end to end in L/s: as recorded, and as it is to be played.

    ``shrunk_to`` is the fraction of its size that each cycle keeps. ``tidal_volume_l`` is the median normal breath's.
    """

    recorded_lps: Floats
    balanced_lps: Floats
    shrunk_to: Floats
    tidal_volume_l: float
    warnings: list[str]


def source_flow(
    night: ScoredNight, cycles: pd.DataFrame, grid: Grid, settings: PlanSettings, calibration: Calibration
) -> Source:
    flow, warnings = recorded_flow(night, cycles, grid)
    balanced = (balance_by_shift if settings.uses("balance") else balance_by_gain)(grid, flow)
    ordinary = ordinary_breaths(cycles)
    volumes = (grid.sum(np.abs(flow)) / (2 * RATE_HZ))[ordinary]
    volume, taken = float(np.median(volumes)), fraction_of_largest(grid, balanced, settings)
    if volume <= 0:
        raise InputError(f"{night.name}: most breaths have no flow, so there is nothing to replay")

    if settings.ventilation_lpm is not None:
        scale = settings.ventilation_lpm / float(np.median(volumes / (grid.lengths[ordinary] / RATE_HZ / 60)))
    elif settings.tidal_volume_l is not None:
        scale = settings.tidal_volume_l / volume
    elif night.signals.flow is not None and night.signals.flow_unit == "L/s":
        scale, told = _scale_of_litres(volume, taken)
        warnings += told
    else:
        scale = _fitting_volume(grid, balanced / volume, settings, calibration) / volume

    shrunk_to = 1 / np.maximum(taken * scale, 1.0)
    warnings += _too_large(night.name, shrunk_to, volume * scale, settings)
    return Source(flow * scale, balanced * grid.spread(shrunk_to * scale), shrunk_to, volume * scale, warnings)


def recorded_flow(night: ScoredNight, cycles: pd.DataFrame, grid: Grid) -> tuple[Floats, list[str]]:
    """Return the cycles' flow end to end, in the recording's unit."""
    if night.signals.flow is not None:
        return np.nan_to_num(night.signals.flow[grid.spread(cycles["start"].to_numpy()) + grid.position]), []
    size = np.where(cycles["kind"].isin(APNEAS) | ~cycles["breath"], 0.0, cycles["amplitude"].fillna(0))
    warning = "The recording has no flow signal: each breath is played as a sine of its size and timing."
    return sine_breaths(grid, size, cycles["ti_s"].to_numpy()), [warning]


def _fitting_volume(grid: Grid, unit_flow: Floats, settings: PlanSettings, calibration: Calibration) -> float:
    """Return the default tidal volume, or a lower one that lets the largest breaths be played whole on this rig.

    ``unit_flow`` has a median breath of 1 L.
    """
    volume_l = min(DEFAULT_TIDAL_VOLUME_L, 1 / fraction_of_largest(grid, unit_flow, settings).max())
    volume_l /= max(fraction_of_rig(grid, volume_l * unit_flow, calibration).max(), 1.0)
    return max(float(np.floor(100 * volume_l)) / 100, LEAST_DEFAULT_TIDAL_VOLUME_L)


def _too_large(name: str, shrunk_to: Floats, volume_l: float, settings: PlanSettings) -> list[str]:
    """Warn of the breaths that are played smaller, or refuse a stated size that many breaths cannot have."""
    shrunk = int((shrunk_to < 1).sum())
    if not shrunk:
        return []
    verb = "is" if shrunk == 1 else "are"
    beyond = (
        f"With a median breath of {volume_l:.2f} L, {shrunk} of {len(shrunk_to)} breaths {verb} over "
        f"{settings.largest_flow_lps:g} L/s or {settings.largest_volume_l:g} L"
    )
    stated = settings.ventilation_lpm is not None or settings.tidal_volume_l is not None
    if stated and shrunk > max(MOST_SHRUNK * len(shrunk_to), 1):
        raise InputError(
            f"{name}: {beyond}. Give a lower --tidal-volume, or a higher --largest-flow or --largest-volume"
        )
    return [f"{beyond}, and {verb} played at that size (--largest-flow, --largest-volume)."]


def _scale_of_litres(volume_l: float, taken: Floats) -> tuple[float, list[str]]:
    """Keep a flow in L/s as it is, unless much of it is too large for the lung. A cannula's unit is often nominal."""
    recorded = f"By its unit, the flow's median breath is {volume_l:.2f} L"
    if (taken > 1).sum() > max(MOST_SHRUNK * len(taken), 1):
        scale = 1 / float(np.quantile(taken, _FITTED, method="higher"))
        return scale, [f"{recorded}, and many are too large for the lung. It is played at {volume_l * scale:.2f} L."]
    if volume_l < _LEAST_BELIEVED_L:
        return 1.0, [f"{recorded}, and it is played so. If the sensor was not calibrated, give --tidal-volume."]
    return 1.0, []


def baseline_amplitude(cycles: pd.DataFrame, amplitude: Floats, usable: NDArray[np.bool_]) -> Floats:
    """Return the median amplitude of the usable breaths in the two minutes before each cycle's event."""
    onsets = cycles["start"].to_numpy()
    event_start = np.where(cycles["event"] >= 0, cycles.groupby("event")["start"].transform("min"), onsets)
    known = pd.Series(amplitude[usable], index=pd.to_timedelta(onsets[usable] / RATE_HZ, unit="s"))
    running = known.rolling(pd.Timedelta(seconds=_BASELINE_S), min_periods=_FEWEST_FOR_BASELINE).median()
    running = running.ffill().fillna(known.median())
    return running.to_numpy()[np.maximum(np.searchsorted(onsets[usable], event_start) - 1, 0)]
