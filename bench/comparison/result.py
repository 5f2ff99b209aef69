"""What is kept of each run, and the comparison that the runs add up to."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bench.comparison import verdict
from bench.comparison.cohort.findings import CohortFindings
from bench.comparison.draws import Draw, likely_ranges
from bench.comparison.equivalence import Equivalence
from bench.comparison.ranking import Ranking
from bench.comparison.robustness import DrawFindings
from bench.measures.outcomes.airway import scoring_of
from bench.measures.outcomes.measure import measure_outcomes
from hardware.playing.runlog import Run
from polygraph.planning.grid import ratio
from polygraph.schedule import RATE_HZ, Schedule

CURVE_STEP_S = 10.0
_MANY_FLAT_BREATHS = 0.15


@dataclass(frozen=True)
class Result:
    """One run, cut down to plain values that are small enough to send between machines.

    ``figures`` are the numbers of ``outcomes.json``. ``pressure_cmh2o`` is the mean mask pressure of each
    `CURVE_STEP_S`, None where nothing was logged. ``events`` are the patient's, as the columns ``bench_onset_s,
    duration_s, type``. ``origin`` is ``recorded`` or ``synthetic``. ``traits`` are a reacting patient's, each
    as its value and its basis, and ``ranges`` has the low and high end of those that can be drawn.
    """

    rig: str
    origin: str
    seed: int | None
    closing_pressure_cmh2o: float | None
    duration_s: float
    figures: dict[str, float | None]
    pressure_cmh2o: list[float | None] = field(repr=False)
    events: dict[str, list[Any]] = field(repr=False)
    warnings: list[str]
    traits: dict[str, list[Any]] = field(default_factory=dict)
    effective_pressure_cmh2o: float | None = None
    ranges: dict[str, list[float]] = field(default_factory=dict)

    @property
    def pcrit_cmh2o(self) -> float | None:
        return self.traits["pcrit_cmh2o"][0] if self.traits else None

    def against(self, effective_pressure_cmh2o: float | None) -> Self:
        return replace(self, effective_pressure_cmh2o=effective_pressure_cmh2o)

    def without_curves(self) -> Self:
        return replace(self, pressure_cmh2o=[], events={})

    @classmethod
    def of_titration(cls, schedule: Schedule, effective_pressure_cmh2o: float | None) -> Self:
        origin = schedule.source.get("origin", "recorded")
        return cls("twin", origin, None, None, schedule.duration_s, {}, [], {}, []).against(effective_pressure_cmh2o)

    @classmethod
    def of(cls, run: Run) -> Self:
        schedule, outcomes = run.schedule, measure_outcomes(run).figures
        steps = np.arange(0, len(run.pressure_cmh2o), round(CURVE_STEP_S * RATE_HZ))
        logged = np.add.reduceat(np.isfinite(run.pressure_cmh2o), steps, dtype=float)
        curve = ratio(np.add.reduceat(np.nan_to_num(run.pressure_cmh2o), steps), logged, np.nan).round(2)
        planning = {} if schedule.patient else schedule.settings.get("planning", {})
        traits = schedule.patient.traits if schedule.patient else {}
        plain = {key: value.item() if isinstance(value, np.generic) else value for key, value in outcomes.items()}
        numbers = {key: value for key, value in plain.items() if value is None or isinstance(value, int | float)}
        return cls(
            rig=run.meta["rig"],
            origin=schedule.source.get("origin", "recorded"),
            seed=run.meta.get("seed"),
            closing_pressure_cmh2o=planning.get("closing_pressure_cmh2o"),
            duration_s=schedule.duration_s,
            figures={key: None if pd.isna(value) else value for key, value in numbers.items()},
            pressure_cmh2o=[None if np.isnan(value) else float(value) for value in curve],
            events={name: schedule.events[name].tolist() for name in ("bench_onset_s", "duration_s", "type")},
            warnings=list(dict.fromkeys([*schedule.warnings, *outcomes["warnings"], *_untreatable(schedule)])),
            traits={name: [trait.value, trait.basis] for name, trait in traits.items()},
            ranges=likely_ranges(traits),
        )


def _untreatable(schedule: Schedule) -> list[str]:
    cycles = schedule.cycles
    flat = ((cycles.get("flow_limitation", 0) >= scoring_of(schedule).flow_limited) & ~cycles["obstructed"]).mean()
    if schedule.patient or flat < _MANY_FLAT_BREATHS:
        return []
    return [
        f"{flat:.0%} of the breaths are flow-limited in shape but played through an open tube. No pressure rounds "
        "them, so a device that responds to shape runs high. Pressure treats them in the reacting patient, and "
        "with --flow-limitation collapse."
    ]


class Entry(NamedTuple):
    """A result and its place in the experiment. Runs that differ only in ``device`` are a pair.

    With no ``draw``, its patient is the estimated one.
    """

    source: str
    device: str
    repeat: int
    result: Result
    draw: Draw | None = None


@dataclass(frozen=True)
class Comparison:
    """Devices ranked on the same nights.

    ``runs``
        The rows of ``comparison.csv``: ``source, device, closing_pressure_cmh2o, repeat, seed, rig`` and the outcomes.
        ``entries`` has the same runs in the same order, with their pressure curves.
    ``ranking``, ``sweep``
        The ranking over all runs, and at each value of ``swept`` alone: the closing pressure, or Pcrit.
    ``failures``
        Why each night or run that is missing could not be done.
    ``cohort``
        Where the nights are a cohort's: what was drawn, each device over the patients, and which suits which subgroup.
    ``draws``
        Where plausible patients were drawn: their runs, how often each device leads, and what the choice hangs on.
        ``runs`` and ``ranking`` are of the estimated patient alone.
    ``against``
        Where a reference was named: whether each other device is equivalent to it.
    ``notices``, ``poor_copies``
        How closely each copy of a real device follows it, and those that are too far from it to be called best.
    """

    runs: pd.DataFrame = field(repr=False)
    ranking: Ranking = field(repr=False)
    sweep: dict[float, Ranking] = field(repr=False)
    entries: tuple[Entry, ...] = field(repr=False)
    settings: dict[str, Any]
    failures: tuple[str, ...]
    warnings: tuple[str, ...]
    swept: str = "closing_pressure_cmh2o"
    cohort: CohortFindings | None = field(default=None, repr=False)
    draws: DrawFindings | None = field(default=None, repr=False)
    against: Equivalence | None = field(default=None, repr=False)
    notices: tuple[str, ...] = ()
    poor_copies: tuple[str, ...] = ()

    @property
    def headline(self) -> verdict.Headline:
        """The ranking in one sentence, and the device that did ``best``, which is None if none can be named."""
        return verdict.headline(self.ranking, self.draws, self.sweep, self.poor_copies)

    @property
    def verdict(self) -> list[str]:
        """The answer in one sentence, what the ranking rests on, and whether it holds for other patients.

        With a reference, the answer is whether the devices are equivalent to it.
        """
        holds = [self.draws.sentence] if self.draws else []
        if self.cohort:
            holds.append(self.cohort.suitability)
        elif len(self.sweep) > 1 or not self.draws:
            holds.append(verdict.steadiness(self.sweep, self.swept))
        answer = self.against.headline if self.against else self.headline.sentence
        return [answer, verdict.evidence(self.ranking), " ".join(holds)]
