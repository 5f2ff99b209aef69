"""The delayed chemoreflex of Terrill et al. 2015, and its fit to a night.

    tau · dc/dt = -c - gain · (V(t - delay) - 1),    drive = 1 + c + gamma · arousal

V is ventilation over eupnea. The loop gain that is reported is the gain for a disturbance of one cycle a minute.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from polygraph.night import RATE_HZ
from polygraph.patient.settings import PatientSettings, trait, unless_given
from polygraph.planning.grid import Grid
from polygraph.recording import Floats
from polygraph.schedule import Patient, Trait

# What an arousal adds to drive (a published mean of gamma).
AROUSAL_DRIVE = 0.18
_WINDOW_S, _STEP_S = 420, 120
_DELAYS_S, _TIME_CONSTANTS_S = (8.0, 10.0, 12.0, 14.0, 16.0), (30.0, 60.0, 120.0)
_FEWEST_WINDOWS, _FEWEST_OPEN_BREATHS, _FEWEST_AROUSALS = 8, 15, 10
# A lower fit has found no reflex, only noise or the likeness of neighbouring breaths.
_LEAST_LOOP_GAIN = 0.15
_LEAST_THRESHOLD = 1.05
# Events are taken to bring at least this part of the drive that arouses.
_LEAST_FROM_EVENTS = 0.25
# How far a fit may miss a known trait however long the night is, from synthetic nights. It widens each range.
_GAIN_ERROR, _THRESHOLD_ERROR, _DELAY_ERROR_S = 0.15, 0.25, 3.0
_GELL = "median and quartiles of 50 patients (Gell et al. 2022)"
_ASSUMED = {
    "loop_gain": trait(0.63, 0.55, 0.78, f"the night cannot tell: {_GELL}", fitted=False),
    "delay_s": trait(12, 8, 16, "the night cannot tell: an assumption", fitted=False),
    "time_constant_s": trait(60, 30, 120, "the night cannot tell: an assumption", fitted=False),
}
_ASSUMED_THRESHOLD = trait(1.56, 1.35, 1.73, f"the night cannot tell: {_GELL}", fitted=False)


class Evidence(NamedTuple):
    """What each cycle shows: its ventilation, whether that was its drive, and whether it was aroused or obstructed."""

    grid: Grid
    ventilation: Floats
    open: NDArray[np.bool_]
    aroused: NDArray[np.bool_]
    obstructed: NDArray[np.bool_]
    nrem: NDArray[np.bool_]


def steady_gain(loop_gain: float, time_constant_s: float) -> float:
    """Return the gain for a lasting disturbance."""
    return loop_gain * math.hypot(1, 2 * math.pi * time_constant_s / 60)


class Reflex:
    """The reflex, stepped cycle by cycle. ``ventilation`` holds what each cycle moved, or is expected to."""

    def __init__(self, patient: Patient, grid: Grid) -> None:
        lag_s = patient.value("time_constant_s")
        left_lungs = grid.starts + grid.lengths / 2 - patient.value("delay_s") * RATE_HZ
        self._arriving = (np.searchsorted(grid.bounds, left_lungs, side="right") - 1).tolist()
        self.gain = steady_gain(patient.value("loop_gain"), lag_s)
        self.steps: list[float] = (1 - np.exp(-grid.lengths / RATE_HZ / lag_s)).tolist()
        self.ventilation = [1.0] * len(self.steps)

    def after(self, k: int, ventilation: float, chemical_drive: float) -> float:
        """Return the chemical drive above eupnea at the end of cycle ``k``, from that at its start."""
        self.ventilation[k] = ventilation
        arrived = self.ventilation[self._arriving[k]] if self._arriving[k] >= 0 else 1.0
        return chemical_drive + self.steps[k] * (self.gain * (1 - arrived) - chemical_drive)


def response(grid: Grid, ventilation: Floats, delay_s: float, time_constant_s: float) -> Floats:
    """Return the chemical drive above eupnea at the start of each cycle, for a loop gain of 1."""
    second, kept = round(RATE_HZ), math.exp(-1 / time_constant_s)
    each_second = ventilation[np.searchsorted(grid.bounds, np.arange(0, grid.bounds[-1], second), side="right") - 1]
    felt = lfilter([1 - kept], [1, -kept], 1 - each_second)
    at_s = grid.starts / RATE_HZ - delay_s
    return steady_gain(1, time_constant_s) * np.interp(at_s, np.arange(len(felt)) + 0.5, felt, left=0)


def fit_reflex(evidence: Evidence, settings: PatientSettings) -> dict[str, Trait]:
    """Fit the loop gain in each window, with the delay and time constant that suit the whole night best."""
    windows = _windows(evidence)
    fitted = dict(_ASSUMED)
    if len(windows) >= _FEWEST_WINDOWS:
        delays = _DELAYS_S if settings.delay_s is None else (settings.delay_s,)
        lags = _TIME_CONSTANTS_S if settings.time_constant_s is None else (settings.time_constant_s,)
        fits = {pair: _regress(evidence, windows, *pair) for pair in product(delays, lags)}
        best = min(fits, key=lambda pair: fits[pair][1].sum())
        gain, low, high = _median_with_interval(fits[best][0], overlap=_WINDOW_S / _STEP_S)
        if gain >= _LEAST_LOOP_GAIN and low > 0:
            method = f"median of {len(windows)} windows of 7 min, with its 95 % interval and the method's own error"
            fitted["loop_gain"] = trait(*_widened(gain, low, high, _GAIN_ERROR, 0.0), method, fitted=True)
            favourites = np.array(list(fits))[np.argmin([misfit for _, misfit in fits.values()], axis=0)]
            (delay_s, lag_s), (early, late) = best, np.quantile(favourites[:, 0], [0.25, 0.75])
            method = "best over all windows, with the quartiles of each window's best and the method's own error"
            fitted["delay_s"] = trait(*_widened(delay_s, early, late, _DELAY_ERROR_S, 0.0), method, fitted=True)
            method = "best of those tried, which a night can hardly tell apart"
            fitted["time_constant_s"] = trait(lag_s, min(lags), max(lags), method, fitted=True)
    return {name: unless_given(getattr(settings, name), found) for name, found in fitted.items()}


def recorded_drive(evidence: Evidence, traits: dict[str, Trait]) -> Floats:
    """Return the chemical drive above eupnea in each recorded cycle.

    An obstructed sleeper's mean ventilation lies under true eupnea. The open breaths around show by how much, for they
    are larger than the reflex alone makes them.
    """
    loop_gain, delay_s, lag_s = (traits[name].value for name in ("loop_gain", "delay_s", "time_constant_s"))
    chemical = loop_gain * response(evidence.grid, evidence.ventilation, delay_s, lag_s)
    surplus = (evidence.ventilation - 1 - chemical - AROUSAL_DRIVE * evidence.aroused) * evidence.open
    starts, reach = evidence.grid.starts, _WINDOW_S * RATE_HZ / 2
    around = np.searchsorted(starts, np.column_stack([starts - reach, starts + reach]))
    level = np.maximum(_sums(surplus, around) / np.maximum(_sums(evidence.open, around), _FEWEST_OPEN_BREATHS), 0)
    return (1 + level + chemical) / (1 + level / (1 + steady_gain(loop_gain, lag_s))) - 1


def fit_arousal_threshold(chemical: Floats, arousals: NDArray[np.bool_]) -> Trait:
    """Return the median drive at the onset of the arousals that ended an obstruction."""
    if arousals.sum() < _FEWEST_AROUSALS:
        return _ASSUMED_THRESHOLD
    threshold, low, high = _median_with_interval(1 + chemical[arousals], overlap=1)
    if threshold < _LEAST_THRESHOLD:
        return _ASSUMED_THRESHOLD
    method = f"median drive at {arousals.sum()} arousals, with its 95 % interval and the method's own error"
    return trait(*_widened(threshold, low, high, _THRESHOLD_ERROR, 1.0), method, fitted=True)


def arousal_drive(evidence: Evidence, traits: dict[str, Trait], arousals: NDArray[np.bool_]) -> float:
    """Return the chemical drive at which obstruction wakes the bench's patient, above the night's mean drive.

    The threshold includes the drive that an obstructed sleeper has all night long, which the bench's reflex does not
    have. That part is taken off, in the proportion that the recording's ``arousals`` show.
    """
    above_eupnea, recorded = traits["arousal_threshold"].value - 1, traits["recorded_arousal_threshold"]
    if not arousals.any():
        return above_eupnea
    loop_gain, delay_s, lag_s = (traits[name].value for name in ("loop_gain", "delay_s", "time_constant_s"))
    chemical = loop_gain * response(evidence.grid, evidence.ventilation, delay_s, lag_s)
    return above_eupnea * float(np.clip(np.median(chemical[arousals]) / (recorded.value - 1), _LEAST_FROM_EVENTS, 1))


def _windows(evidence: Evidence) -> NDArray[np.int64]:
    """Return the first and last cycle of each window that is NREM, and holds an obstruction and open breaths."""
    grid = evidence.grid
    begins = np.arange(0, grid.bounds[-1] - _WINDOW_S * RATE_HZ + 1, _STEP_S * RATE_HZ)
    windows = np.searchsorted(grid.starts, np.column_stack([begins, begins + _WINDOW_S * RATE_HZ]))
    usable = (_sums(~evidence.nrem, windows) == 0) & (_sums(evidence.obstructed, windows) > 0)
    return windows[usable & (_sums(evidence.open, windows) >= _FEWEST_OPEN_BREATHS)]


def _sums(values: NDArray, windows: NDArray[np.int64]) -> Floats:
    running = np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])
    return running[windows[:, 1]] - running[windows[:, 0]]


def _regress(evidence: Evidence, windows: NDArray[np.int64], delay_s: float, lag_s: float) -> tuple[Floats, Floats]:
    """Return each window's loop gain and misfit, from its open breaths. Arousal and a level are fitted too."""
    chemical = response(evidence.grid, evidence.ventilation, delay_s, lag_s)
    rows = np.column_stack([chemical, evidence.aroused, np.ones(len(chemical)), evidence.ventilation - 1])
    rows *= evidence.open[:, None]
    products = _sums(rows[:, :, None] * rows[:, None, :], windows)
    normal, target = products[:, :3, :3] + 1e-3 * np.eye(3), products[:, :3, 3]
    weights = np.linalg.solve(normal, target[..., None])[..., 0]
    misfit = products[:, 3, 3] - (weights * target).sum(axis=1)
    return weights[:, 0].astype(float), np.log(np.maximum(misfit, 1e-9))


def _median_with_interval(values: Floats, overlap: float) -> tuple[float, float, float]:
    """The interval is between order statistics. Of values that ``overlap``, only one in so many is independent."""
    reach = min(0.98 / math.sqrt(len(values) / overlap), 0.5)
    median, low, high = np.quantile(values, [0.5, 0.5 - reach, 0.5 + reach]).tolist()
    return median, low, high


def _widened(value: float, low: float, high: float, error: float, least: float) -> tuple[float, float, float]:
    return value, max(value - math.hypot(value - low, error), least), value + math.hypot(high - value, error)
