"""The nights of an experiment: a file on this machine, a scenario, or a cohort's patient."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

from bench.comparison.cohort.night import true_night
from bench.comparison.experiment import Experiment
from bench.comparison.labels import path_labels
from bench.comparison.messages import Said
from bench.comparison.store import content_hash, key_of
from bench.files.scenario import Scenario, is_scenario, load_scenario
from bench.preparing.options import PlanOptions, chosen_patient
from bench.preparing.schedules import make_schedule, schedule_folder, schedule_scenario, score_source
from bench.synthesis import synthesize
from bench.synthesis.cohort import Cohort
from bench.synthesis.course import patient_name, patient_scenario
from hardware.rigfile import RigFile
from polygraph.calibration import Calibration
from polygraph.errors import InputError
from polygraph.night import ScoredNight
from polygraph.schedule import Schedule
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.steps import score_recording

# Of a cohort, only the first patients keep their pressure curves and events, as examples for the report.
EXAMPLES = 3

Planning = Callable[[PlanOptions, RigFile, Calibration | None], Schedule]


@dataclass(frozen=True)
class FileNight:
    """A source that is read on this machine. ``scenario`` is what it holds, if it is one."""

    source: str
    label: str
    scenario: Scenario | None

    # Whether a worker can make the night by itself, with no file.
    portable: ClassVar[bool] = False
    keeps_curves: ClassVar[bool] = True

    def digest(self) -> str:
        if self.scenario:
            return key_of(self.scenario.model_dump(exclude={"experiment", "description"}))
        return key_of(content_hash(schedule_folder(self.source) or self.source))

    def titrated(self, options: PlanOptions) -> bool:
        """Say whether its effective pressure is looked for, as that of every reacting patient is."""
        if folder := schedule_folder(self.source):
            return (folder / "patient.npz").is_file()
        return chosen_patient(options, self.scenario, "reacting") == "reacting"

    def given_traits(self, options: PlanOptions) -> set[str] | None:
        """Return the traits that are set, or None if the night cannot be planned again with others."""
        if schedule_folder(self.source) or not self.titrated(options):
            return None
        return {*options.traits, *(self.scenario.patient.model_dump(exclude_none=True) if self.scenario else ())}

    def planning(self, options: PlanOptions) -> Planning:
        """Score the night, and return the call that plans it."""
        if schedule_folder(self.source):
            return lambda options, rig_file, _: make_schedule(self.source, rig_file, options)
        return _planning(self.scenario, score_source(self.source, options))

    def failure(self, reason: str) -> Said:
        return Said("" if Path(self.source).name in reason else self.source, reason)


@dataclass(frozen=True)
class ScenarioNight(FileNight):
    scenario: Scenario

    portable: ClassVar[bool] = True

    def planning(self, options: PlanOptions) -> Planning:
        return _planning(self.scenario, score_recording(synthesize(self.scenario).recording, options.scoring))


@dataclass(frozen=True)
class CohortNight:
    cohort: Cohort
    number: int
    portable: bool = True

    @property
    def label(self) -> str:
        return patient_name(self.number)

    @property
    def keeps_curves(self) -> bool:
        return self.number <= EXAMPLES

    def digest(self) -> str:
        return key_of(key_of(self.cohort.model_dump(exclude={"patients", "titrate"})), self.number)

    def titrated(self, options: PlanOptions) -> bool:
        return self.cohort.titrate

    def given_traits(self, options: PlanOptions) -> None:
        return None

    def planning(self, options: PlanOptions) -> Planning:
        scenario = patient_scenario(self.cohort, self.number)
        return _planning(scenario, true_night(scenario, options.scoring or ScoreSettings()))

    def failure(self, reason: str) -> Said:
        return Said(self.label, reason.removeprefix(f"{self.label}: "))


Night = FileNight | CohortNight


def nights_of(experiment: Experiment, options: PlanOptions) -> dict[str, Night]:
    """Return each night under a hash of what it holds."""
    of_a_file = replace(options, scoring=None, planning={}, patient=None, traits={}, channels=options.channels or None)
    portable = of_a_file == PlanOptions() and not (options.scoring and options.scoring.flow_limitation_model)
    if cohort := experiment.cohort:
        patients = (CohortNight(cohort, number, portable) for number in range(1, cohort.patients + 1))
        return {night.digest(): night for night in patients}
    nights: dict[str, FileNight] = {}
    for source, label in zip(experiment.sources, _labels(experiment.sources), strict=True):
        scenario = _scenario(source)
        night = ScenarioNight(source, label, scenario) if scenario and portable else FileNight(source, label, scenario)
        if (first := nights.setdefault(night.digest(), night)) is not night:
            raise InputError(f"{source}: this is the same night as {first.source}, and would count as two")
    return dict(nights)


def _planning(scenario: Scenario | None, scored: ScoredNight) -> Planning:
    return lambda options, rig_file, calibration: schedule_scenario(
        scenario, scored, rig_file, options, "reacting", calibration
    )


def _scenario(source: str) -> Scenario | None:
    try:
        return load_scenario(source) if is_scenario(source) else None
    except InputError:
        return None  # it fails again as a night, without stopping the others


def _labels(sources: Sequence[str]) -> list[str]:
    """Name each night by its path. A lone schedule is named for the night that it was planned from."""
    if len(sources) == 1 and (folder := schedule_folder(sources[0])):
        with suppress(InputError, KeyError):
            return [Schedule.load(folder).source["name"]]
    return path_labels(sources)
