"""The paper's Eq. 1, and the flow that an obstructed effort would draw through an open airway."""

import numpy as np

from polygraph.calibration import Calibration
from polygraph.planning.balance import match_expiration
from polygraph.planning.grid import Grid
from polygraph.recording import Floats
from polygraph.schedule import RATE_HZ

_LONGEST_EXPIRATION = 2.5  # inspirations; the rest of a longer cycle is a pause


def resistive_pressure(flow_lps: Floats, calibration: Calibration) -> Floats:
    """Return what a flow loses in the lung and the open circuit. Eq. 1 with the lung alone gives half the flow."""
    return calibration.lung.resistance_cmh2o_per_lps * flow_lps + calibration.open_drop(flow_lps)


def muscle_pressure(grid: Grid, flow_lps: Floats, calibration: Calibration) -> Floats:
    """Return ΔPmus = -V/C less the resistive pressure, with the volume counted from each cycle's start."""
    recoil = grid.volume(flow_lps) / calibration.lung.compliance_l_per_cmh2o
    return -recoil - resistive_pressure(flow_lps, calibration)


def half_sine(time_s: Floats, start_s: Floats, length_s: Floats) -> Floats:
    """Return a half sine of height 1, and zero outside it."""
    phase = (time_s - start_s) / length_s
    return np.where((phase > 0) & (phase < 1), np.sin(np.pi * phase), 0.0)


def expiratory_time(grid: Grid, ti_s: Floats) -> Floats:
    return np.clip(grid.lengths / RATE_HZ - ti_s, 2 / RATE_HZ, _LONGEST_EXPIRATION * ti_s)


def sine_peak(grid: Grid, amplitude: Floats, ti_s: Floats) -> Floats:
    """Return the inspiratory peak of `sine_breaths`."""
    return amplitude / (1 + ti_s / expiratory_time(grid, ti_s))


def sine_breaths(grid: Grid, amplitude: Floats, ti_s: Floats) -> Floats:
    """Return two half sines a cycle, of equal volume and with the given peak-to-valley."""
    ti, te = grid.spread(ti_s), grid.spread(expiratory_time(grid, ti_s))
    flow = half_sine(grid.time_s, 0 * ti, ti) - half_sine(grid.time_s, ti, te)
    return match_expiration(grid, flow) * grid.spread(sine_peak(grid, amplitude, ti_s))
