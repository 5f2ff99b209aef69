"""What a comparison runs: every device on every night or drawn patient, at every swept value, with every seed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from bench.comparison.equivalence import FIGURES
from bench.files.scenario import Scenario, is_scenario, load_scenario, shipped_scenarios
from bench.files.settings_file import build
from bench.synthesis.cohort import Cohort
from polygraph.errors import InputError


class Experiment(BaseModel):
    """The ``experiment`` of a scenario file. Seeds count up from ``seed``."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    sources: tuple[str, ...] = ()
    devices: tuple[str, ...] = ()
    seeds: int = Field(1, ge=1, le=1000)
    seed: int = Field(0, ge=0)
    closing_pressures_cmh2o: tuple[Annotated[float, Field(ge=4, le=20)], ...] = ()
    pcrits_cmh2o: tuple[Annotated[float, Field(ge=-8, le=14)], ...] = ()
    max_duration_s: float | None = Field(None, gt=0)
    rig: str | None = None
    cohort: Cohort | None = None
    draws: int | None = Field(None, ge=0, le=1000)
    against: str | None = None
    margins: dict[str, Annotated[float, Field(gt=0)]] = {}

    @field_validator("margins")
    @classmethod
    def _of_known_figures(cls, margins: dict[str, float]) -> dict[str, float]:
        if unknown := [key for key in margins if key not in FIGURES]:
            raise ValueError(f"{unknown[0]} is not a figure that takes a margin; those are {', '.join(FIGURES)}")
        return margins

    @field_validator("closing_pressures_cmh2o", "pcrits_cmh2o")
    @classmethod
    def _in_order(cls, pressures: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(pressures)))

    @model_validator(mode="after")
    def _one_patient(self) -> Self:
        if self.closing_pressures_cmh2o and self.pcrits_cmh2o:
            raise ValueError("sweep the closing pressure or Pcrit, not both: they belong to different patients")
        if self.margins and not self.against:
            raise ValueError("margins are for equivalence: name the reference device with --against")
        if self.cohort and self.sources:
            raise ValueError(f"a cohort draws its own nights, and cannot go with {self.sources[0]}")
        if self.cohort and (self.closing_pressures_cmh2o or self.pcrits_cmh2o):
            raise ValueError("a cohort draws each patient's Pcrit, so it takes no closing pressure and no sweep")
        return self


def design(
    sources: Sequence[str | Path], patients: int | None = None, **given: Any
) -> tuple[Experiment, Scenario | None]:
    """Return the experiment, and the scenario that holds it, if any. What is ``given`` overrides the scenario's."""
    nights: list[str] = []
    stored: dict[str, Any] = {}
    holder = None
    for source in sources:
        found = _stored(source)
        if found and stored:
            raise InputError(f"{source}: only one of the sources may hold an experiment")
        if found:
            stored, holder = found[0].model_dump(), found[1]
        nights += stored["sources"] if found else [str(source)]
    if not stored and (patients is not None or not given.get("devices")):
        for source in filter(is_scenario, sources):
            load_scenario(source)  # an experiment was meant, so say why its file cannot be read
    chosen = {key: value for key, value in given.items() if value not in (None, (), {})}
    chosen["margins"] = stored.get("margins", {}) | chosen.get("margins", {})
    if patients is not None:
        if not stored.get("cohort"):
            raise InputError("--patients sizes a cohort, and no source holds one; try the shipped scenario `cohort`")
        chosen["cohort"] = stored["cohort"] | {"patients": patients}
    experiment = build(Experiment, "compare", **(stored | chosen | {"sources": tuple(dict.fromkeys(nights))}))
    if not (experiment.sources or experiment.cohort):
        raise InputError("there is no night to compare the devices on: give a recording, a scenario or a schedule")
    if not experiment.devices:
        raise InputError(f"{sources[0]}: name the devices to compare, as in --device resmed-like --device philips-like")
    if experiment.against and experiment.against not in experiment.devices:
        experiment = experiment.model_copy(update={"devices": (experiment.against, *experiment.devices)})
    return experiment, holder


def _stored(source: str | Path) -> tuple[Experiment, Scenario] | None:
    """Return a scenario's experiment, with its paths taken from the file's folder, and the scenario."""
    try:
        scenario = load_scenario(source) if is_scenario(source) else None
    except InputError:
        return None  # it fails again as a night, without stopping the others
    if scenario is None or not scenario.experiment:
        return None
    stated = dict(scenario.experiment)
    if stated.get("cohort", {}) is None:  # a section with no lines asks for the defaults
        stated["cohort"] = {}
    experiment = build(Experiment, f"{source}: experiment", **stated)
    folder, shipped = Path(source).parent, shipped_scenarios()
    nights = [name if name in shipped else str(folder / name) for name in experiment.sources]
    located = {
        "sources": (str(source), *nights) if scenario.night else tuple(nights),
        "rig": experiment.rig and str(folder / experiment.rig),
    }
    cohort = experiment.cohort
    if cohort and cohort.seed is None:
        cohort = cohort.model_copy(update={"seed": scenario.seed})
    return experiment.model_copy(update=located | {"cohort": cohort}), scenario
