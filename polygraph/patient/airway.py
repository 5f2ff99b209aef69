"""An airway for every breath: a closing pressure, referred to room air, behind an upstream resistance.

A narrowed airway passes (mask pressure - closing pressure) / resistance (Smith et al. 1988). The recording was made
at room pressure, so the flow of a limited breath gives its closing pressure. An apnea only says that it was above zero.
Between events the recording shows the airway as the dilator muscles held it, and not as it is when they rest.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri

from polygraph.night import RATE_HZ, ScoredNight
from polygraph.patient.settings import trait
from polygraph.planning.balance import match_expiration
from polygraph.planning.grid import Grid, ratio
from polygraph.recording import Floats
from polygraph.schedule import Trait
from polygraph.scoring.analysis.filters import average
from polygraph.scoring.settings import ScoreSettings

# A closing pressure that no breath meets.
OPEN_CMH2O = -100.0
# Assumed: calm breathing needs this much over Pcrit. It ties both Pcrit and the resistance to a titrated pressure.
_THERAPY_OVER_PCRIT_CMH2O = 8.0
# Pcrit varies by this SD between patients (Patil et al. 2007), and by this between measures (Kirkness et al. 2011).
_BETWEEN_PATIENTS_CMH2O, _BETWEEN_EVENTS_CMH2O = 2.4, 1.5
# It is this much lower off the back (Ong et al. 2011). Where the position is unknown, half of that widens the spread.
_OFF_THE_BACK, _OFF_THE_BACK_CMH2O = ("side", "prone", "upright"), -2.2
# It is higher in REM sleep and lower in slow-wave sleep (Carberry et al. 2016).
_BY_STAGE_CMH2O = {"rem": 2.3, "n3": -1.6}
_LIKENESS_OF_NEIGHBOURS = 0.7
# Assumed: this long after an event, the airway needs `_THERAPY_OVER_PCRIT_CMH2O` less. It fades with the time squared.
_COLLAPSIBLE_S = 300.0
# Fractions of eupnea: a larger breath is unobstructed whatever its shape, and a smaller one is too small for any drive.
_FREE, _SHORT = 1.25, 0.6
_SMOOTHING_S = 0.75


def estimate_pcrit(night: ScoredNight) -> Trait:
    """Take Pcrit from the pressure that Loredo et al.'s regression predicts for a night this severe."""
    ahi, lowest, mean = (night.summary.get(key) for key in ("ahi", "spo2_lowest_pct", "spo2_mean_pct"))
    if not (isinstance(ahi, float) and isinstance(lowest, float) and isinstance(mean, float)):
        method = "the night has no oximetry: median and quartiles of patients with OSA (Eckert et al. 2013)"
        return trait(0.3, -1.5, 1.9, method, fitted=False)
    titrated = 30.8 + 0.03 * ahi - 0.05 * lowest - 0.2 * mean
    pcrit = titrated - _THERAPY_OVER_PCRIT_CMH2O
    method = (
        f"{_THERAPY_OVER_PCRIT_CMH2O:g} cmH2O under the pressure that the AHI and SpO2 predict (Loredo et al.), with "
        "the SD between patients (Patil et al. 2007); a polygraph cannot measure it"
    )
    return trait(pcrit, pcrit - _BETWEEN_PATIENTS_CMH2O, pcrit + _BETWEEN_PATIENTS_CMH2O, method, fitted=True)


def assumed_resistance(calm_peak_lps: float) -> Trait:
    resistance = _THERAPY_OVER_PCRIT_CMH2O / calm_peak_lps
    method = (
        f"the night cannot tell: a calm breath is taken to pass whole {_THERAPY_OVER_PCRIT_CMH2O:g} cmH2O over Pcrit"
    )
    return trait(resistance, 0.75 * resistance, 1.25 * resistance, method, fitted=False)


def obstructed_breaths(cycles: pd.DataFrame, ventilation: Floats, scoring: ScoreSettings) -> NDArray[np.bool_]:
    """Mark the sleeping breaths that the airway limited, in a scored event or not."""
    flat = (cycles["flow_limitation"] >= scoring.flow_limited) | cycles["snoring"]
    # A small breath whose effort did not shrink with it met a narrow airway, whatever its shape.
    strained = (ventilation < _SHORT) & (cycles["effort"] > ventilation / _SHORT)
    between_events = (cycles["kind"] == "normal") & cycles["breath"] & ((flat & (ventilation < _FREE)) | strained)
    return ((cycles["obstructed"] | between_events) & cycles["asleep"]).to_numpy(bool)


def excursion(grid: Grid, flow_lps: Floats) -> Floats:
    """Return each cycle's peak-to-valley as a scorer sees it, without the ripple."""
    return grid.amplitude(average(flow_lps, _SMOOTHING_S))


def flattened(grid: Grid, free_lps: Floats, limit_lps: Floats) -> Floats:
    """Cut each inspiration off at its limit, and let out only what came in."""
    return match_expiration(grid, np.minimum(free_lps, grid.spread(limit_lps)))


def flow_limits(grid: Grid, free_lps: Floats, wanted: Floats) -> Floats:
    """Return the limit under which each free breath has the ``wanted`` excursion."""
    limit, highest = wanted / 2, grid.max(free_lps)
    for _ in range(3):
        limit = np.minimum(limit * ratio(wanted, excursion(grid, flattened(grid, free_lps, limit)), 1.0), highest)
    return limit


def apneic_closing_pressures(
    cycles: pd.DataFrame, shut: NDArray[np.bool_], pcrit_cmh2o: float, rng: np.random.Generator
) -> Floats:
    """Draw a closing pressure for each event with ``shut`` cycles, about Pcrit. Neighbours are alike."""
    event, kept = cycles["event"].to_numpy(), _LIKENESS_OF_NEIGHBOURS
    spread = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(event.max() + 2)).clip(-2.5, 2.5)
    spread -= spread[event[shut]].mean() if shut.any() else 0.0
    middle = pcrit_cmh2o + _by_stage_and_position(cycles).groupby(event).transform("first").to_numpy(float)
    unknown = (~cycles["position"].isin(["supine", *_OFF_THE_BACK])).groupby(event).transform("first").to_numpy(float)
    sd = np.hypot(_BETWEEN_EVENTS_CMH2O, unknown * _OFF_THE_BACK_CMH2O / 2)
    # The airway did shut at room pressure, so each draw takes its place in the part of the spread that is above zero.
    return middle - sd * ndtri(ndtr(-spread[event]) * ndtr(middle / sd))


def passive_closing_pressures(cycles: pd.DataFrame, grid: Grid, closing_cmh2o: Floats) -> Floats:
    """Return each cycle's closing pressure with the dilator muscles at rest.

    Each obstructive event gives its own, which lasts across the gaps in a run of events and fades in a long stretch
    without one. It moves with the stage and the position, and wake ends it.
    """
    shift, onset_s = _by_stage_and_position(cycles).to_numpy(float), grid.starts / RATE_HZ
    awake = np.append(np.flatnonzero(~cycles["asleep"]), len(cycles))
    rows = np.flatnonzero((cycles["event"] >= 0) & (closing_cmh2o > OPEN_CMH2O))
    passive = np.full(len(cycles), OPEN_CMH2O)
    for own in np.split(rows, np.flatnonzero(np.diff(cycles["event"].to_numpy()[rows])) + 1) if len(rows) else ():
        # The dilator muscles did least in the event's smaller breaths.
        level = np.quantile(closing_cmh2o[own], 0.75)
        stop = min(np.searchsorted(onset_s, onset_s[own[-1]] + 2 * _COLLAPSIBLE_S), awake[awake > own[-1]][0])
        after = slice(own[0], stop)
        faded = _THERAPY_OVER_PCRIT_CMH2O * ((onset_s[after] - onset_s[own[-1]]).clip(0) / _COLLAPSIBLE_S) ** 2
        passive[after] = np.maximum(passive[after], level + shift[after] - shift[own[0]] - faded)
    return passive


def _by_stage_and_position(cycles: pd.DataFrame) -> pd.Series:
    """Return how far each cycle's Pcrit lies from that of light sleep on the back."""
    return cycles["stage"].map(_BY_STAGE_CMH2O).fillna(0) + _OFF_THE_BACK_CMH2O * cycles["position"].isin(_OFF_THE_BACK)
