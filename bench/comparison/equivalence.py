"""Whether each device behaves as a reference does, within stated margins."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from bench.comparison.penalty import AROUSALS, EVENTS, OBSTRUCTED, PRESSURE
from bench.comparison.ranking import PAIRED_BY, mean_interval, paired
from polygraph.errors import InputError
from polygraph.recording import Floats
from polygraph.wording import counted, listed

Finding = Literal["equivalent", "different", "undecided"]


class Figure(NamedTuple):
    name: str
    unit: str
    margin: float | None = None


# The figures that take a margin. The defaults are this project's judgement; a figure with none counts only if given.
FIGURES = {
    EVENTS: Figure("residual AHI", "events/h", 2.0),
    OBSTRUCTED: Figure("obstructed breathing", "% of the time", 5.0),
    AROUSALS: Figure("arousal index", "arousals/h", 3.0),
    PRESSURE: Figure("mean pressure", "cmH2O", 1.0),
    "pressure_p95_cmh2o": Figure("95th percentile pressure", "cmH2O", 1.5),
    "residual_obstructive_ahi": Figure("obstructive AHI", "events/h"),
    "residual_central_ahi": Figure("central AHI", "events/h"),
    "reported_ahi": Figure("reported AHI", "events/h"),
    "odi": Figure("ODI", "desaturations/h"),
    "hypoxic_burden": Figure("hypoxic burden", "%·min/h"),
    "pressure_median_cmh2o": Figure("median pressure", "cmH2O"),
    "pressure_rise_cmh2o_per_h": Figure("total rise in pressure", "cmH2O/h"),
    "leak_p95_lpm": Figure("95th percentile leak", "L/min"),
}
# A 90 % interval inside the margins is two one-sided t tests at 5 %.
CONFIDENCE = 0.9
# Large differences of opposite sign can cancel in a mean, so this fraction of the nights must be inside the margin too.
_INSIDE = 0.8
_FURTHEST = 5
_DRAWN = "plausible patient"


class Gap(NamedTuple):
    """A device's figure minus the reference's, with its interval."""

    mean: float
    low: float
    high: float
    finding: Finding


class Apart(NamedTuple):
    """One night or drawn patient, and the ``figure`` in which the two differ by the most ``margins``."""

    source: str
    draw: int
    figure: str
    device: float
    reference: float
    margins: float


@dataclass(frozen=True)
class Likeness:
    """One device against the reference, over ``count`` of ``unit``. ``furthest`` is where they differ most."""

    finding: Finding
    gaps: dict[str, Gap]
    furthest: list[Apart]
    unit: str
    count: int


@dataclass(frozen=True)
class Equivalence:
    reference: str
    margins: dict[str, float]
    devices: dict[str, Likeness] = field(repr=False)

    @property
    def headline(self) -> str:
        """One sentence for any number of devices."""
        if len(self.devices) == 1:
            return self.sentence(next(iter(self.devices)))
        parts = []
        for finding in ("equivalent", "different", "undecided"):
            if names := [device for device, found in self.devices.items() if found.finding == finding]:
                parts.append(f"{f'{len(names)} devices are' if names[1:] else f'{names[0]} is'} {finding}")
        return f"Against {self.reference}, {listed(parts)}."

    def sentence(self, device: str) -> str:
        found = self.devices[device]
        if found.finding == "equivalent":
            return f"{device} is equivalent to {self.reference}, within the margins."
        deciding = [key for key, gap in found.gaps.items() if gap.finding == found.finding]
        if not deciding:
            return f"{device} is undecided against {self.reference}: they have no run in common."
        key = max(deciding, key=lambda key: abs(found.gaps[key].mean) / self.margins[key])
        (name, unit, _), gap = FIGURES[key], found.gaps[key]
        if np.isnan(gap.mean):
            return f"{device} is undecided against {self.reference}: one of them has no {name}."
        size = f"its {name} is {abs(gap.mean):.1f} {unit} {'higher' if gap.mean > 0 else 'lower'}"
        if found.unit == _DRAWN:
            # The ranking beside this sentence is of the estimated patient alone, so its figures differ.
            size = f"averaged over the {_DRAWN}s, {size}"
        if found.finding == "different":
            return f"{device} is different from {self.reference}: {size}, and the margin is {self.margins[key]:g}."
        return (
            f"{device} is undecided against {self.reference}: {size}, and {counted(found.count, found.unit)} cannot "
            f"show on which side of the margin of {self.margins[key]:g} it lies."
        )

    def as_json(self) -> dict[str, Any]:
        return {
            device: {
                "finding": found.finding,
                "reference": self.reference,
                "paired_over": found.unit,
                "paired_count": found.count,
                "figures": {key: gap._asdict() | {"margin": self.margins[key]} for key, gap in found.gaps.items()},
                "furthest_apart": [apart._asdict() for apart in found.furthest],
            }
            for device, found in self.devices.items()
        }


def study_equivalence(
    runs: pd.DataFrame, reference: str, given: Mapping[str, float], night: str = "night"
) -> Equivalence:
    """Test every other device against ``reference``, or the reference to itself if it is alone.

    ``runs`` has a ``draw`` of 0 for the estimated patient. ``given`` margins replace or add to the defaults.
    """
    measured = [key for key in FIGURES if key in runs and runs[key].notna().any()]
    if missing := [key for key in given if key not in measured]:
        raise InputError(f"--margin {missing[0]}: none of these runs has that figure")
    defaults = {key: margin for key in measured if (margin := FIGURES[key].margin)}
    margins = defaults | dict(given)
    others = [device for device in runs["device"].unique() if device != reference] or [reference]
    return Equivalence(reference, margins, {name: _likeness(runs, name, reference, margins, night) for name in others})


def _likeness(runs: pd.DataFrame, device: str, reference: str, margins: dict[str, float], night: str) -> Likeness:
    both = paired(runs[runs["device"].isin([device, reference])])
    if not {device, reference} <= set(both["device"]):
        return Likeness("undecided", {}, [], night, 0)
    unit, keys = _unit(both, night)
    sides = [both[both["device"] == name] for name in (device, reference)]
    own, others = (side.groupby(keys, dropna=False)[list(margins)].mean() for side in sides)
    gaps = {key: _gap(values.dropna().to_numpy(float), margins[str(key)]) for key, values in (own - others).items()}
    findings = {gap.finding for gap in gaps.values()}
    finding: Finding = (
        "different" if "different" in findings else "undecided" if "undecided" in findings else "equivalent"
    )
    furthest = _furthest(sides[0], sides[1], margins, by_draw=unit != night)
    return Likeness(finding, {str(key): gap for key, gap in gaps.items()}, furthest, unit, len(own))


def _unit(runs: pd.DataFrame, night: str) -> tuple[str, list[str]]:
    """Return what the interval is over: nights, or else the versions of one night's patient, or else seeds."""
    if runs["source"].nunique() > 1:
        return night, ["source"]
    keys = [key for key in PAIRED_BY if key in runs and key != "repeat"]
    if len(runs[keys].drop_duplicates()) > 1:
        return _DRAWN, keys
    return ("seed" if runs["repeat"].nunique() > 1 else "run"), ["repeat"]


def _gap(values: Floats, margin: float) -> Gap:
    if not len(values):
        return Gap(np.nan, np.nan, np.nan, "undecided")
    mean, low, high = mean_interval(values, CONFIDENCE)
    # One pair of runs has no interval. It is taken to be uncertain by a whole margin.
    least, most = (low, high) if len(values) > 1 else (mean - margin, mean + margin)
    always = len(values) > 1 and bool((values * np.sign(mean) > margin).all())
    if least > margin or most < -margin or always:
        return Gap(mean, low, high, "different")
    inside = -margin <= least and most <= margin and np.mean(abs(values) <= margin) >= _INSIDE
    return Gap(mean, low, high, "equivalent" if inside else "undecided")


def _furthest(own: pd.DataFrame, others: pd.DataFrame, margins: dict[str, float], by_draw: bool) -> list[Apart]:
    mine, theirs = (
        side.assign(draw=side["draw"] * by_draw).groupby(["source", "draw"])[list(margins)].mean()
        for side in (own, others)
    )
    apart = ((mine - theirs).abs() / pd.Series(margins)).fillna(0)
    furthest = []
    for (source, draw), size in apart.max(axis=1).nlargest(_FURTHEST).items():
        key = apart.loc[source, draw].idxmax()
        if size > 0:
            furthest.append(Apart(source, draw, key, mine[key][source, draw], theirs[key][source, draw], size))
    return furthest
