"""Fitting the tube to a calibration sweep: its open curve, its flow limits and its puff."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq, isotonic_regression, nnls

from hardware.commissioning.sweep_log import Floats, SweepLog
from hardware.commissioning.sweep_schedule import PULLS_S, PUSH_S
from hardware.errors import RigError
from polygraph.calibration import Curve, OpenCurve
from polygraph.schedule import RATE_HZ

# A flow under this fraction of what an open tube would pass is taken to be limited by the tube.
LIMITED = 0.72
_NO_FLOW_LPS = 0.004
_GRID_CMH2O = 0.25
_OPEN_GRID_LPS = np.concatenate([np.arange(1, 10) / 10, np.arange(5, 21) / 5])
_OPEN_WIDTH_LPS = 0.15
_MOST_EFFORT_DEPENDENCE = 10.0
_FEWEST_PROBES = 3


class LimitedFlows(NamedTuple):
    """The probes' limited flows, as ``transmural_cmh2o, flow_lps``. Inspiration's are free of effort dependence."""

    inspiration: pd.DataFrame
    expiration: pd.DataFrame
    effort_dependence_per_lps: float


def open_points(log: SweepLog) -> tuple[pd.DataFrame, float]:
    """Return the pressure that the sines lose outside the lung at each flow, and the blower's resistance."""
    rows = log.rows("sine")
    rows = rows.reshape(-1, 2 * rows.shape[1])
    flow = log.flow[rows]
    if flow.std() < 0.01:
        raise RigError("no flow was measured with the chamber at its lowest: check the tube and the flow sensor")
    volume = (np.cumsum(flow, axis=1) - flow / 2) / RATE_HZ
    drop = -(log.pmus[rows] + volume / log.lung.compliance_l_per_cmh2o + log.lung.resistance_cmh2o_per_lps * flow)
    # The volume at a row's start is unknown, but nothing is lost where nothing flows.
    near_zero = np.exp(-0.5 * (flow / (0.3 * flow.std(axis=1, keepdims=True))) ** 2)
    drop -= np.array([[np.polyfit(q, p, 1, w=w)[1]] for q, p, w in zip(flow, drop, near_zero, strict=True)])
    power = np.sum(flow**2)
    sag = float(np.sum((log.held_cmh2o - log.mask[rows]) * flow) / power)
    if np.sum(drop * flow) / power <= max(sag, 0.0):
        raise RigError("the flow runs against the effort: check the signs of the flow sensor and of the lung's profile")
    return pd.DataFrame({"flow_lps": flow.ravel(), "drop_cmh2o": drop.ravel()}), sag


def open_curve(points: pd.DataFrame) -> OpenCurve:
    """Fit each direction by itself, since a tube and its fittings need not be the same both ways."""
    flow, drop = points.to_numpy().T
    inward, outward = (_one_way(sign * flow[sign * flow > 0], sign * drop[sign * flow > 0]) for sign in (1, -1))
    return OpenCurve(
        flow_lps=(*-_OPEN_GRID_LPS[::-1], 0.0, *_OPEN_GRID_LPS), drop_cmh2o=(*-outward[::-1], 0.0, *inward)
    )


def _one_way(flow: Floats, drop: Floats) -> Floats:
    """Fit R·q + K·q², which carries the curve past the largest flow, and add the local mean of what that leaves."""
    (linear, turbulent), _ = nnls(np.column_stack([flow, flow**2]), drop)
    left = drop - linear * flow - turbulent * flow**2
    weight = np.exp(-0.5 * ((flow - np.minimum(_OPEN_GRID_LPS, flow.max())[:, None]) / _OPEN_WIDTH_LPS) ** 2)
    fitted = linear * _OPEN_GRID_LPS + turbulent * _OPEN_GRID_LPS**2 + weight @ left / weight.sum(axis=1)
    return np.maximum.accumulate(fitted.clip(0)).round(3)


def limited_flows(log: SweepLog, tube: OpenCurve) -> LimitedFlows:
    """Return the limited flows of the probes, against the pressure across the tube's upstream end."""
    rows, resistance = log.rows("probe"), log.lung.resistance_cmh2o_per_lps
    flow, chamber, alveolar = log.flow[rows], log.chamber[rows], _alveolar_pressure(log, tube)
    free = tube.flow_for(log.held_cmh2o - alveolar, resistance)

    def in_pulls(signal: Floats) -> Floats:
        return np.array([signal[:, _samples(span)].mean(axis=1) for span in PULLS_S])

    inspired, unlimited, across = in_pulls(flow), in_pulls(free), in_pulls(log.mask[rows] - chamber)
    dependence = _effort_dependence(inspired, unlimited, across)
    limit, held = _without_effort(inspired[1], unlimited[1], dependence), inspired[1] < LIMITED * unlimited[1]
    # With a strong effort dependence, an effort that is hardly over the limit is also cut down a long way.
    held &= limit < 0.9 * unlimited[1]
    # Where only some probes are held, they are those that scatter made narrower.
    held &= across[1] < across[1].min(where=~held, initial=np.inf)
    inspiration = pd.DataFrame({"transmural_cmh2o": across[1, held], "flow_lps": limit[held]})

    push = _samples(PUSH_S)
    held = (free[:, push] < -0.1) & (flow[:, push] > LIMITED * free[:, push])
    across = (alveolar + resistance * flow - chamber)[:, push]
    expiration = pd.DataFrame({"transmural_cmh2o": across[held], "flow_lps": -flow[:, push][held]})
    return LimitedFlows(inspiration, expiration, dependence)


def _samples(span_s: tuple[float, float]) -> slice:
    return slice(round(span_s[0] * RATE_HZ), round(span_s[1] * RATE_HZ))


def _alveolar_pressure(log: SweepLog, tube: OpenCurve) -> Floats:
    """Return the pressure in the lung during each probe."""
    rows, lung = log.rows("probe"), log.lung
    ends = log.bounds[1:][log.parts == "rest"]
    rested = ends[np.searchsorted(ends, rows[:, :1], side="right") - 1]
    # What still flows at the end of the rest tells how far the lung is from its resting volume.
    still_flowing = log.flow[rested - np.arange(1, 5)].mean(axis=1, keepdims=True)
    recoil = -tube.at(still_flowing) - lung.resistance_cmh2o_per_lps * still_flowing
    volume = (np.nancumsum(log.flow) - log.flow / 2) / RATE_HZ
    return log.held_cmh2o + recoil + (volume[rows] - volume[rested]) / lung.compliance_l_per_cmh2o + log.pmus[rows]


def _without_effort(flow: Floats, free: Floats, dependence: float) -> Floats:
    """Solve flow = limit / (1 + dependence * (free - limit)) for the limit."""
    return flow * (1 + dependence * free) / (1 + dependence * flow)


def _effort_dependence(flow: Floats, free: Floats, across: Floats) -> float:
    """Return the dependence that gives a probe's hard pull the same limit as the gentle ones on either side of it.

    Within one breath the closing pressure does not scatter, and a chamber that is still moving is allowed for.
    """
    usable = ((flow > 0.03) & (flow < LIMITED * free)).all(axis=0)
    if usable.sum() < _FEWEST_PROBES:
        return 0.0
    flow, free, across = flow[:, usable], free[:, usable], across[:, usable]

    def excess(dependence: float) -> float:
        limit = _without_effort(flow, free, dependence)
        before, hard, after = (limit - np.polyfit(across[1], limit[1], 1)[0] * across).sum(axis=1)
        return float(hard - (before + after) / 2)

    if excess(0.0) >= 0:
        return 0.0
    if excess(_MOST_EFFORT_DEPENDENCE) <= 0:
        raise RigError("the tube all but shuts when the lung pulls harder: it is too slack to plan a flow through")
    return round(float(brentq(excess, 0.0, _MOST_EFFORT_DEPENDENCE, xtol=1e-4)), 3)


def displacement_points(log: SweepLog) -> pd.DataFrame:
    """Return the tube's volume below that of the open tube. Closing against reopening cancels any flow offset."""
    close, reopen = log.rows("close"), log.rows("reopen")
    volume = (log.flow[close].sum(axis=1) - log.flow[reopen].sum(axis=1)) / (2 * RATE_HZ)
    across = (log.mask - log.chamber)[close[:, -8:]].mean(axis=1)
    wide_open = (log.mask - log.chamber)[reopen[:, -8:]].mean()
    return pd.DataFrame({"transmural_cmh2o": np.append(across, wide_open), "volume_l": np.append(volume, 0.0)})


def flow_curve(points: pd.DataFrame, widest_cmh2o: float, phase: str) -> Curve:
    """Fit limited flows, and go on in a straight line past the largest that the lung could demand."""
    across, flow = points.to_numpy().T
    flowing = flow > 0.05
    if flowing.sum() < 5 or (flow < 0.02).sum() < 2:
        raise RigError(
            f"the sweep did not take the tube from limited to closed in {phase}: check that the chamber is sealed, "
            "and that the rig's limits span the tube's closing pressure"
        )
    smooth = smooth_curve(across, flow, width=0.5)
    grid, values = np.array(smooth.transmural_cmh2o), np.array(smooth.values)
    upper = across >= np.median(across[flowing])
    slope = max(float(np.polyfit(across[upper], flow[upper], 1)[0]), 1e-3)
    end = max(widest_cmh2o, grid[-1] + 1)
    first = max(int(np.argmax(values > _NO_FLOW_LPS)), 1)
    return Curve(
        transmural_cmh2o=(*grid[first - 1 :], round(end, 3)),
        values=(0.0, *values[first:], round(values[-1] + slope * (end - grid[-1]), 5)),
    )


def smooth_curve(across: Floats, values: Floats, width: float) -> Curve:
    """Fit local straight lines and make them rise. No form is assumed: a real tube follows no formula."""
    grid = np.arange(np.ceil(across.min() / _GRID_CMH2O), across.max() / _GRID_CMH2O) * _GRID_CMH2O
    grid = grid[np.abs(across - grid[:, None]).min(axis=1) <= width]
    offset = across - grid[:, None]
    weight = np.exp(-0.5 * (offset / width) ** 2)
    weight /= weight.sum(axis=1, keepdims=True)
    centre, mean = (weight * offset).sum(axis=1), weight @ values
    spread = offset - centre[:, None]
    slope = (weight * spread) @ values / ((weight * spread**2).sum(axis=1) + (0.1 * width) ** 2)
    fitted = isotonic_regression(mean - slope * centre).x
    return Curve(transmural_cmh2o=tuple(grid), values=tuple(fitted.round(5)))
