"""A cohort's patients, each device over them, and the subgroups, in one result."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bench.comparison.cohort.estimates import Estimate, median_of, percent_of
from bench.comparison.cohort.subgroups import FEWEST_PATIENTS, Subgroup, find_subgroups
from bench.comparison.penalty import EVENTS, OBSTRUCTED
from bench.comparison.ranking import EXCESS, Ranking
from bench.synthesis.cohort import Cohort
from bench.synthesis.course import patient_name
from polygraph.wording import counted, listed

CONTROLLED_UNDER_AHI = 5.0
CONTROLLED = "controlled_pct"
MEDIANS = (
    EVENTS,
    "pressure_median_cmh2o",
    "pressure_p95_cmh2o",
    OBSTRUCTED,
    "odi",
    "reported_minus_measured_ahi",
    EXCESS,
)
_OF_THE_NIGHT = ("sleep_h", "source_ahi", "effective_pressure_cmh2o")


@dataclass(frozen=True)
class CohortFindings:
    """What a cohort shows beyond its ranking.

    ``patients``
        The rows of ``cohort.csv``: ``source``, each trait as it was drawn, and what was measured of the night.
    ``runs``
        A row for each ranked patient and device, with the mean of its seeds.
    ``devices``
        For each device, best first, the median over patients of each of `MEDIANS`, and ``controlled_pct``.
    ``kinds``
        The subgroups: the patients under and over the middle of each trait's range, and the devices that suit them.
    """

    ranges: Cohort
    patients: pd.DataFrame = field(repr=False)
    runs: pd.DataFrame = field(repr=False)
    devices: dict[str, dict[str, Estimate]] = field(repr=False)
    kinds: list[Subgroup] = field(repr=False)

    @property
    def suitability(self) -> str:
        """Say in which subgroups the best device is not that of the whole cohort."""
        if len(self.devices) < 2:
            return "Add a device (--device) to see which suits which patients."
        if not self.kinds:
            return f"Subgroups of patients are compared once a trait has {FEWEST_PATIENTS} patients on each side."
        suited: dict[tuple[str, ...], list[str]] = {}
        for subgroup in (subgroup for subgroup in self.kinds if subgroup.differs):
            suited.setdefault(tuple(sorted(subgroup.suits)), []).append(subgroup.name)
        if not suited:
            patients = counted(self.runs["source"].nunique(), "patient")
            return f"Among {patients}, no subgroup is significantly better served by another device."
        parts = [
            f"{listed(devices)} {'suit' if devices[1:] else 'suits'} patients with {', or '.join(names)}"
            for devices, names in suited.items()
        ]
        return f"The choice depends on the patient: {'; '.join(parts)}."

    def as_json(self) -> dict[str, Any]:
        return {
            "devices": [
                {"device": device, **{name: estimate._asdict() for name, estimate in figures.items()}}
                for device, figures in self.devices.items()
            ],
            "kinds": [_subgroup_as_json(subgroup) for subgroup in self.kinds],
        }


def study_cohort(cohort: Cohort, ranked: pd.DataFrame, ranking: Ranking) -> CohortFindings:
    """Take the `paired` runs of a cohort, and their ranking."""
    runs = ranked.groupby(["source", "device"], sort=False, as_index=False).mean(numeric_only=True)
    drawn = pd.DataFrame([{"source": patient_name(k), **cohort.draw(k)} for k in range(1, cohort.patients + 1)])
    patients = drawn.join(runs.groupby("source")[list(_OF_THE_NIGHT)].first(), on="source")
    devices = {device: _over_patients(runs[runs["device"] == device]) for device in ranking.table["device"]}
    return CohortFindings(cohort, patients, runs, devices, find_subgroups(cohort, patients, runs, ranking))


def _over_patients(runs: pd.DataFrame) -> dict[str, Estimate]:
    medians = {figure: median_of(runs[figure]) for figure in MEDIANS}
    return medians | {CONTROLLED: percent_of(runs[EVENTS] < CONTROLLED_UNDER_AHI)}


def _subgroup_as_json(subgroup: Subgroup) -> dict[str, Any]:
    devices = [
        {"device": device, **{name: cell.mean._asdict() | {"higher": cell.higher} for name, cell in cells.items()}}
        for device, cells in subgroup.cells.items()
    ]
    place = {
        "kind": subgroup.name,
        "trait": subgroup.trait,
        "side": subgroup.side,
        "cut": subgroup.cut,
        "patients": subgroup.count,
    }
    return place | {"suits": subgroup.suits, "differs": subgroup.differs, "devices": devices}
