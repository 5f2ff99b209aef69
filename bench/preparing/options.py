"""The options that every command which plays a night shares, and which patient they ask for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from bench.files.scenario import Scenario
from bench.files.settings_file import build
from bench.preparing.stage_options import StageOptions
from polygraph.errors import InputError
from polygraph.patient.settings import PatientSettings
from polygraph.planning.settings import PlanSettings
from polygraph.readers.recordings.nights import NightChoice
from polygraph.scoring.settings import ScoreSettings

PatientKind = Literal["recorded", "reacting"]

_ONLY_RECORDED = {
    "closing_pressure_cmh2o": "--closing-pressure",
    "flow_limitation": "--flow-limitation",
    "method": "--method",
    "without": "--without",
}


@dataclass(frozen=True)
class PlanOptions:
    """How to read, score and plan a source.

    ``channels``, ``rate_hz``, ``night``
        Labels by role, the rate of a table with no time column, and which night of a card or folder.
    ``events``, ``stages``
        A lab's own scoring, to be replayed in place of ours, and its hypnogram.
    ``stage_codes``, ``epoch_s``, ``stages_start``
        What the hypnogram does not state: its codes, as a mapping or as ``"0=W,1=N1"``; its epoch length; and when it
        starts, in seconds or as ``"23:05:00"``.
    ``planning``
        Fields of `PlanSettings`, which override a scenario's and those of the run in ``refine``.
    ``patient``, ``traits``
        ``recorded`` or ``reacting``, or None for the command's default. ``traits`` holds fields of `PatientSettings`,
        which override a scenario's and ask for the reacting patient.
    """

    channels: Mapping[str, str] | None = None
    rate_hz: float | None = None
    scoring: ScoreSettings | None = None
    planning: Mapping[str, Any] = field(default_factory=dict)
    events: str | Path | None = None
    refine: str | Path | None = None
    patient: PatientKind | None = None
    traits: Mapping[str, Any] = field(default_factory=dict)
    stages: str | Path | None = None
    night: NightChoice | None = None
    stage_codes: Mapping[Any, str] | str | None = None
    epoch_s: float | None = None
    stages_start: float | str | None = None

    @property
    def hypnogram(self) -> StageOptions:
        return StageOptions(self.stages, self.stage_codes, self.epoch_s, self.stages_start)

    @property
    def are_defaults(self) -> bool:
        """Say whether nothing is asked that a schedule has settled already, apart from which patient it holds."""
        given = (self.channels, self.rate_hz, self.planning, self.events, self.refine, self.traits, self.stages)
        return not any(given) and self.night is None and self.scoring in (None, ScoreSettings())


def check_options(options: PlanOptions) -> None:
    """Refuse a wrong option, before the slow part."""
    options.hypnogram.check()
    build(PlanSettings, "planning", **options.planning)
    build(PatientSettings, "patient", **options.traits)
    chosen_patient(options, None, "recorded")


def chosen_patient(options: PlanOptions, scenario: Scenario | None, default: PatientKind) -> PatientKind:
    """Return the patient that is named, or else the only one that the settings or a standard sequence can mean."""
    if options.patient not in (None, "recorded", "reacting"):
        raise InputError(f"patient: should be recorded or reacting, not {options.patient!r}")
    fixed = [flag for key, flag in _ONLY_RECORDED.items() if key in options.planning]
    fixed += ["--refine"] * (options.refine is not None)
    if options.patient == "reacting" or options.traits:
        if options.patient == "recorded":
            raise InputError(
                f"{next(iter(options.traits))} is a trait of the reacting patient, not of the recorded one"
            )
        if fixed:
            raise InputError(f"{fixed[0]} is a setting of the recorded patient, and cannot go with the reacting one")
        return "reacting"
    scripted = scenario is not None and (scenario.sequence or bool(_ONLY_RECORDED.keys() & scenario.plan.keys()))
    return "recorded" if fixed or scripted else options.patient or default


def plan_settings(inherited: Mapping[str, Any], options: PlanOptions, patient: PatientKind) -> PlanSettings:
    scales = {"tidal_volume_l", "ventilation_lpm"}
    dropped = (scales if scales & set(options.planning) else set()) | set(
        _ONLY_RECORDED if patient == "reacting" else ()
    )
    kept = {key: value for key, value in inherited.items() if key not in dropped}
    return build(PlanSettings, "planning", **(kept | dict(options.planning)))
