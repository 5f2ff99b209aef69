"""From each night of an experiment to its schedules, on this machine or on a worker."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Protocol, Self

from bench.comparison.draws import Draw
from bench.comparison.experiment import Experiment
from bench.comparison.nights import Night
from bench.preparing.calibrations import rig_calibration
from bench.preparing.options import PlanOptions
from hardware.playing.limits import check_schedule
from hardware.rigfile import RigFile
from polygraph.calibration import Calibration
from polygraph.schedule import Schedule


class Schedules(Protocol):
    """Plans one night at a swept value, for the estimated patient or for a draw, ready to be played."""

    def __call__(self, swept: float | None, draw: Draw | None = None) -> Schedule: ...


@dataclass(frozen=True)
class Planner:
    """It is small enough to send with every night. With a ``calibration``, it does not measure the twin again."""

    experiment: Experiment
    rig_file: RigFile
    options: PlanOptions
    calibration: Calibration | None = None

    def calibrated(self) -> Self:
        return self if self.calibration else replace(self, calibration=rig_calibration(self.rig_file))

    def options_at(self, swept: float | None) -> PlanOptions:
        options = self.options
        if swept is None:
            return options
        if self.experiment.pcrits_cmh2o:
            return replace(options, traits={**options.traits, "pcrit_cmh2o": swept})
        return replace(options, planning={**options.planning, "closing_pressure_cmh2o": swept})

    def schedules(self, night: Night) -> Schedules:
        """Score the night, once for all its swept values and draws."""
        plan = night.planning(self.options)

        def planned(options: PlanOptions) -> Schedule:
            schedule = plan(options, self.rig_file, self.calibration)
            if self.experiment.max_duration_s is not None:
                schedule = schedule.head(self.experiment.max_duration_s)
            check_schedule(schedule, self.rig_file.limits)
            return schedule

        estimated: Callable[[float | None], Schedule] = lru_cache(1)(lambda swept: planned(self.options_at(swept)))

        def ready(swept: float | None, draw: Draw | None = None) -> Schedule:
            schedule, options = estimated(swept), self.options_at(swept)
            if draw is None or schedule.patient is None:
                return schedule
            return planned(replace(options, traits={**options.traits, **draw.values(schedule.patient.traits)}))

        return ready
