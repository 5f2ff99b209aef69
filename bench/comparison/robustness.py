"""A ranking over the drawn patients: how often each device leads, and which trait the choice depends on.

A few draws of many traits can only raise suspicion. So a trait is named only after a check, in which it alone is moved
to one end of its likely range, has changed the lead.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bench.comparison.draws import TRAITS, Draw, trait_words
from bench.comparison.penalty import EVENTS, PENALTY, PRESSURE
from bench.comparison.ranking import BEYOND, Ranking, paired, rank
from polygraph.wording import counted, listed

# The fraction of the draws that a device must lead to be called best.
MOST = 0.75
_MOST_CHECKS = 3


class Drawn(NamedTuple):
    """One draw's ranking, and its traits as means over the nights."""

    traits: dict[str, float]
    ranking: Ranking

    @property
    def leaders(self) -> list[str]:
        """The device with the lowest penalty, and any that has the very same."""
        first = {device: self.ranking.rows[device][PENALTY] for device in self.ranking.best}
        return [device for device, penalty in first.items() if penalty == min(first.values())]


class Hinge(NamedTuple):
    """With ``trait`` alone at this ``end`` of its likely range, ``low`` or ``high``, ``leader`` takes the lead."""

    trait: str
    end: str
    value: float
    leader: str


@dataclass(frozen=True)
class DrawFindings:
    """The devices over the plausible patients.

    ``runs``
        The rows of ``draws.csv``.
    ``estimated``, ``drawn``
        The traits and ranking of the estimated patient, and of each draw by its number.
    ``checks``
        The same for each check that was played, which only the `favourite` and its `rival` meet.
    """

    runs: pd.DataFrame = field(repr=False)
    estimated: Drawn = field(repr=False)
    drawn: dict[int, Drawn] = field(repr=False)
    checks: dict[Draw, Drawn] = field(repr=False)

    @property
    def leads(self) -> dict[str, int]:
        """In how many draws each device leads, the most frequent first."""
        led = Counter(device for each in self.drawn.values() for device in each.leaders)
        return {device: led[device] for device in sorted(self.estimated.ranking.rows, key=lambda name: -led[name])}

    @property
    def favourite(self) -> str:
        return self.estimated.ranking.best[0]

    @property
    def holds(self) -> bool:
        return self.leads[self.favourite] >= MOST * len(self.drawn)

    @property
    def rival(self) -> str | None:
        """The device that most often leads the favourite by a whole rank, if any does."""
        upsets = (each for each in self.drawn.values() if self.favourite not in each.ranking.best)
        led = Counter(each.leaders[0] for each in upsets)
        return led.most_common(1)[0][0] if led else None

    @property
    def hinge(self) -> Hinge | None:
        for check, found in self.checks.items():
            if found.ranking.best == [self.rival]:
                ((trait, position),) = check.positions
                return Hinge(trait, "high" if position else "low", found.traits[trait], found.ranking.best[0])
        return None

    def suspects(self) -> list[Draw]:
        """Return the checks worth playing, in order: the traits that go most closely with the rival's gain."""
        if (rival := self.rival) is None:
            return []
        patients = [self.estimated, *self.drawn.values()]
        gain = pd.Series([_lead(each.ranking, rival, self.favourite) for each in patients])
        traits = pd.DataFrame([each.traits for each in patients])
        with np.errstate(invalid="ignore", divide="ignore"):
            r = traits.corrwith(gain).fillna(0)
        # The odds that a trait explains the gain. Before any draw, those listed first (the airway's) are likelier.
        odds = -(len(patients) - 1) / 2 * np.log(1.001 - r**2) - np.log(np.arange(1, len(r) + 1))
        return [Draw(0, ((str(trait), float(r[trait] > 0)),)) for trait in odds.nlargest(_MOST_CHECKS).index]

    @property
    def sentence(self) -> str:
        leads = [f"{device} leads for {count}" for device, count in self.leads.items() if count]
        ties = " (a tie counts for each)" if sum(self.leads.values()) > len(self.drawn) else ""
        said = f"Of {counted(len(self.drawn), 'plausible patient')}, {listed(leads)}{ties}."
        if hinge := self.hinge:
            name, unit = trait_words(hinge.trait)
            return (
                f"{said} The choice hangs on {name}: with that alone at the {hinge.end} end of its likely range "
                f"({hinge.value:.3g}{unit}), {hinge.leader} is ahead of {self.favourite}."
            )
        if self.rival is None and self.leads[self.favourite] < len(self.drawn):
            return f"{said} Where {self.favourite} does not lead, it is less than a point behind."
        if self.rival is None:
            return f"{said} None of them takes the first rank from {self.favourite}."
        if not self.checks:
            return said
        tried = listed([trait_words(check.positions[0][0])[0] for check in self.checks])
        return f"{said} It takes several unknowns together to change the lead: {tried} did not do so alone."

    def as_json(self) -> dict[str, Any]:
        return {
            "count": len(self.drawn),
            "traits": list(self.estimated.traits),
            "leads": self.leads,
            "hangs_on": self.hinge and self.hinge._asdict(),
        }


def study_draws(
    ranked: pd.DataFrame, ranking: Ranking, runs: pd.DataFrame, draws: Sequence[Draw], estimates: pd.DataFrame
) -> DrawFindings | None:
    """Take the estimated patients' `paired` runs and their ranking, and the drawn ``runs`` with the draw of each.

    ``estimates`` has a row for each night, with its uncertain traits. Return None if no draw met every device.
    """
    traits = [trait for trait in TRAITS if trait in estimates]
    usable = runs[runs["device"].isin(ranked["device"]) & runs["source"].isin(ranked["source"])]
    usable, places = usable.dropna(subset=[EVENTS, PRESSURE]), {draw: k for k, draw in enumerate(dict.fromkeys(draws))}
    found = {}
    for _, own in usable.groupby(np.array([places[draws[row]] for row in usable.index])):
        draw, own = draws[own.index[0]], paired(own)
        if own["device"].nunique() == (len(ranking.table) if draw.number else 2):
            drawn_traits = {trait: float(own[trait].mean()) for trait in traits}
            # A night that has no draws, such as a standard sequence, counts as it does in the ranking itself.
            if undrawn := set(ranked["source"]) - set(own["source"]):
                own = pd.concat([own, ranked[ranked["source"].isin(undrawn) & ranked["device"].isin(own["device"])]])
            found[draw] = Drawn(drawn_traits, rank(own))
    drawn = {draw.number: each for draw, each in found.items() if draw.number}
    checks = {draw: each for draw, each in found.items() if not draw.number}
    estimated = Drawn(estimates[traits].mean().to_dict(), ranking)
    return DrawFindings(runs[runs["draw"] > 0], estimated, drawn, checks) if drawn else None


def _lead(ranking: Ranking, device: str, other: str) -> float:
    """Return the points by which ``device`` is ahead. One that is beyond the patient model has no lead to keep."""
    own, others = ranking.rows[device], ranking.rows[other]
    lead = others[PENALTY] - own[PENALTY]
    return lead if own[BEYOND] == others[BEYOND] else abs(lead) * (-1 if own[BEYOND] else 1)
