"""Plausible patients for one night: each uncertain trait takes a value from its likely range."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from polygraph.patient.settings import PatientSettings
from polygraph.schedule import Trait

TRAITS = tuple(PatientSettings.model_fields)
DEFAULT_DRAWS = 4
# By default a comparison is drawn only if one draw takes no more runs than this.
QUICK_RUNS = 6
_NAMES = {"pcrit": "Pcrit", "delay": "the chemoreflex delay", "time_constant": "the chemoreflex time constant"}
_UNITS = {
    "_lpm_per_cmh2o": " L/min per cmH2O",
    "_cmh2o_per_lps": " cmH2O per L/s",
    "_cmh2o": " cmH2O",
    "_lpm": " L/min",
    "_s": " s",
}


class Draw(NamedTuple):
    """Where each trait lies in its likely range, from 0 at the low end to 1 at the high end.

    Draws count from 1. A ``number`` of 0 is a check, which moves one trait and leaves the others as estimated.
    """

    number: int
    positions: tuple[tuple[str, float], ...]

    def values(self, estimated: Mapping[str, Trait]) -> dict[str, float]:
        """Return the traits of this draw for a patient. One that was given has no range, and stays as it is."""
        ranges = likely_ranges(estimated)
        return {
            name: round(float(np.interp(at, [0, 1], ranges[name])), 3) for name, at in self.positions if name in ranges
        }


def first_draws(count: int) -> list[Draw]:
    """Return draws that cover every range evenly. They are Sobol' points, so more draws keep the first ones."""
    if not count:
        return []
    from scipy.stats import qmc

    points = qmc.Sobol(len(TRAITS), seed=0).random_base2((count - 1).bit_length())[:count].round(6)
    return [Draw(number, tuple(zip(TRAITS, point, strict=True))) for number, point in enumerate(points.tolist(), 1)]


def likely_ranges(estimated: Mapping[str, Trait]) -> dict[str, list[float]]:
    """Return the range of each trait that can be set and is uncertain, as far as its setting allows."""
    ranges = {}
    for name in TRAITS:
        trait, limits = estimated.get(name), PatientSettings.model_fields[name].metadata
        if trait is not None and trait.low is not None and trait.high is not None:
            least = max((limit.ge for limit in limits if hasattr(limit, "ge")), default=-np.inf)
            most = min((limit.le for limit in limits if hasattr(limit, "le")), default=np.inf)
            ranges[name] = np.clip([trait.low, trait.high], least, most).tolist()
    return {name: ends for name, ends in ranges.items() if ends[0] < ends[1]}


def any_unknown(given: Collection[str]) -> bool:
    return not set(TRAITS) <= set(given)


def trait_words(key: str) -> tuple[str, str]:
    """Return a trait's name as a sentence gives it, and the unit that follows its value."""
    suffix = next((suffix for suffix in _UNITS if key.endswith(suffix)), "")
    stem = key.removesuffix(suffix)
    return _NAMES.get(stem, f"the {stem.replace('_', ' ')}"), _UNITS.get(suffix, "")
