"""Scenario files: a synthetic night, how to plan it, its mask leaks and an experiment, in YAML."""

from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

import scenarios
from bench.files.settings_file import load_settings
from polygraph.errors import InputError
from polygraph.patient.settings import PatientSettings
from polygraph.planning.settings import PlanSettings

MIN_HOURS = 1 / 60
MAX_HOURS = 48.0
BREATHS_AROUND_EVENT = 5  # the fewest breaths that decline before an event and recover after it

_SUFFIXES = (".yaml", ".yml")
_SHIPPED = Path(scenarios.__file__).parent

EventType = Literal["obstructive_apnea", "central_apnea", "mixed_apnea", "obstructive_hypopnea", "central_hypopnea"]
_EventSeconds = Annotated[float, Field(ge=10, le=120)]
_HypopneaFraction = Annotated[float, Field(ge=0.2, le=0.65)]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Breathing(_Section):
    """What happens during a stretch of the night. ``snoring`` and ``flow_limitation`` are fractions of breaths.

    On the side, obstructive events are ``supine_ratio`` times rarer than ``events_per_hour`` says. With no
    ``position`` the patient turns at random, and the events do not depend on it.
    """

    stage: Literal["nrem", "rem", "awake"] = "nrem"
    position: Literal["supine", "side"] | None = None
    supine_ratio: float = Field(1.0, ge=1, le=20)
    events_per_hour: dict[EventType, Annotated[float, Field(ge=0, le=120)]] = Field(default_factory=dict)
    event_duration_s: tuple[_EventSeconds, _EventSeconds] = (12, 35)
    hypopnea_flow: tuple[_HypopneaFraction, _HypopneaFraction] = (0.38, 0.62)
    pattern: Literal["clustered", "regular", "cheyne_stokes", "chemoreflex"] = "clustered"
    snoring: float = Field(0.0, ge=0, le=1)
    flow_limitation: float = Field(0.0, ge=0, le=1)
    dips_per_hour: float = Field(3.0, ge=0, le=20)
    sighs_per_hour: float = Field(2.0, ge=0, le=20)
    movements_per_hour: float = Field(4.0, ge=0, le=60)
    swallows_per_hour: float = Field(0.0, ge=0, le=120)

    @field_validator("event_duration_s", "hypopnea_flow")
    @classmethod
    def _lower_first(cls, limits: tuple[float, float]) -> tuple[float, float]:
        if limits[0] > limits[1]:
            raise ValueError("give the lower limit first, then the upper")
        return limits

    @property
    def event_rates(self) -> dict[EventType, float]:
        """Events an hour by type, in this position."""
        rarer = self.supine_ratio if self.position == "side" else 1.0
        return {name: rate if "central" in name else rate / rarer for name, rate in self.events_per_hour.items()}

    def most_events(self, rate_per_min: float) -> float:
        """Return the most events that fit in an hour, with the breaths that each needs around it."""
        return 3600 / (sum(self.event_duration_s) / 2 + BREATHS_AROUND_EVENT * 60 / rate_per_min)


class Phase(Breathing):
    """One stretch of the night. A key that it leaves out has the night's value."""

    minutes: float = Field(ge=1, le=60 * MAX_HOURS)


class Night(Breathing):
    """A patient, a recorder and the course of the night. ``phases`` repeat, or are cut, to fill ``hours``."""

    hours: float | None = Field(None, ge=MIN_HOURS, le=MAX_HOURS)
    rate_per_min: float = Field(14.5, ge=8, le=30)
    spo2_pct: float = Field(95.5, ge=85, le=100)
    pulse_bpm: float = Field(62.0, ge=40, le=120)
    variability: float = Field(1.0, ge=0, le=2)
    noise: float = Field(1.0, ge=0, le=10)
    phases: tuple[Phase, ...] = ()

    @model_validator(mode="after")
    def _can_be_breathed(self) -> Self:
        if self.hours is None and not self.phases:
            raise ValueError("give hours, or phases with their minutes")
        if self.duration_h > MAX_HOURS:
            raise ValueError(f"the phases last {self.duration_h:g} h, and the limit is {MAX_HOURS:g} h")
        for number, phase in enumerate(self.course(), start=1):
            rate, most = sum(phase.event_rates.values()), phase.most_events(self.rate_per_min)
            if rate > most:
                where = f" in phase {number}" if self.phases else ""
                raise ValueError(
                    f"events_per_hour adds up to {rate:g}{where}, but at most {int(most)} fit; "
                    "lower it or shorten event_duration_s"
                )
        return self

    @property
    def duration_h(self) -> float:
        return self.hours or sum(phase.minutes for phase in self.phases) / 60

    def course(self) -> list[Phase]:
        """Return the phases with the night's values filled in. A night without phases is a single one."""
        shared = {key: getattr(self, key) for key in Breathing.model_fields}
        phases = self.phases or (Phase(minutes=60 * MAX_HOURS),)
        return [Phase(**shared | phase.model_dump(exclude_unset=True)) for phase in phases]


class Leak(_Section):
    """A mask leak on the twin, in the night's time. ``flow_lps`` is its flow at 10 cmH2O."""

    onset_s: float = Field(ge=0, le=3600 * MAX_HOURS)
    duration_s: float = Field(gt=0, le=3600 * MAX_HOURS)
    flow_lps: float = Field(gt=0, le=2)


class Scenario(_Section):
    """A scenario file. ``plan`` holds settings of the planner, and ``experiment`` those of a comparison.

    ``patient`` states traits of the reacting patient. A ``sequence`` is a script, and so is played as recorded.
    """

    format_version: Literal[1] = 1
    name: str = ""
    description: str = ""
    seed: int = Field(0, ge=0)
    night: Night | None = None
    plan: dict[str, Any] = Field(default_factory=dict)
    patient: PatientSettings = PatientSettings()
    sequence: bool = False
    leaks: tuple[Leak, ...] = ()
    experiment: dict[str, Any] = Field(default_factory=dict)

    @field_validator("plan")
    @classmethod
    def _known_to_the_planner(cls, plan: dict[str, Any]) -> dict[str, Any]:
        return PlanSettings.model_validate(plan).model_dump(exclude_unset=True)

    @model_validator(mode="after")
    def _holds_something(self) -> Self:
        if self.night is None and not self.experiment:
            raise ValueError("a scenario needs a night or an experiment")
        for leak in self.leaks:
            if self.night is not None and leak.onset_s >= 3600 * self.night.duration_h:
                raise ValueError(f"the leak at {leak.onset_s:g} s starts after the night has ended")
        return self


def shipped_scenarios() -> list[str]:
    """Return the names of the scenarios that come with the package."""
    return sorted(path.stem for path in _SHIPPED.glob("*.yaml"))


def is_scenario(source: str | Path) -> bool:
    """Say whether ``source`` is a YAML file or the name of a shipped scenario."""
    return Path(source).suffix.lower() in _SUFFIXES or _is_shipped(source)


def load_scenario(source: str | Path) -> Scenario:
    """Read a YAML file or a shipped scenario. Without a ``name``, it takes the file's."""
    if not is_scenario(source):
        names = shipped_scenarios()
        guess = "".join(f" Did you mean {name}?" for name in get_close_matches(str(source), names, n=1))
        raise InputError(f"{source}: not a .yaml file, nor a shipped scenario ({', '.join(names)}).{guess}")
    path = _SHIPPED / f"{source}.yaml" if _is_shipped(source) else Path(source)
    scenario = load_settings(path, Scenario)
    return scenario.model_copy(update={"name": scenario.name or path.stem})


def _is_shipped(source: str | Path) -> bool:
    # A folder of that name is most often an earlier --out, so only a file hides a shipped scenario.
    return str(source) in shipped_scenarios() and not Path(source).is_file()
