"""A night at fixed pressures, and the lowest one that treats it: the yardstick for a device's pressure."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bench.measures.outcomes.airway import OBSTRUCTED_UNDER
from bench.measures.outcomes.measure import measure_outcomes
from bench.preparing.playing import play_on_twin
from hardware.rigfile import RigFile
from polygraph.planning.grid import Grid
from polygraph.schedule import Schedule

HIGHEST_CMH2O = 20
# A pressure is effective under this many obstructive events an hour, with obstructed breathing for no more of the time.
EFFECTIVE_AHI, EFFECTIVE_OBSTRUCTED_PCT = 5.0, 2.0
CRITERION = (
    f"under {EFFECTIVE_AHI:g} obstructive events an hour, and obstructed breathing for at most "
    f"{EFFECTIVE_OBSTRUCTED_PCT:g} % of the time"
)


@dataclass(frozen=True)
class Titration:
    """``table`` has a row for each ``pressure_cmh2o``, with the figures of ``outcomes.json``.

    ``effective_pressure_cmh2o`` is None if no pressure that was tried treats the night.
    """

    table: pd.DataFrame = field(repr=False)
    effective_pressure_cmh2o: float | None
    schedule: Schedule = field(repr=False)
    warnings: tuple[str, ...]

    @property
    def answer(self) -> str:
        if self.effective_pressure_cmh2o is None:
            return f"No pressure up to {self.table['pressure_cmh2o'].max():g} cmH2O treats this night on the twin."
        return f"The effective pressure is {self.effective_pressure_cmh2o:g} cmH2O on the twin."


def is_effective(figures: Mapping[Any, Any]) -> bool:
    few_events = figures["residual_obstructive_ahi"] < EFFECTIVE_AHI
    return bool(few_events and figures["obstructed_pct"] <= EFFECTIVE_OBSTRUCTED_PCT)


def for_workers(schedule: Schedule) -> Schedule:
    """Leave behind the traces that only pages show."""
    unread = ("thorax", "abdomen") if schedule.patient else ("thorax", "abdomen", "spo2", "planned_flow_lps")
    return replace(schedule, traces={name: trace for name, trace in schedule.traces.items() if name not in unread})


def at_pressure(task: tuple[Schedule, RigFile, int, int]) -> dict[str, Any]:
    """Return the outcomes of a schedule on a twin, at a fixed pressure and with a seed."""
    schedule, rig_file, pressure_cmh2o, seed = task
    run = play_on_twin(schedule, rig_file, f"fixed:pressure={pressure_cmh2o}", seed)
    return {"pressure_cmh2o": pressure_cmh2o, **measure_outcomes(run).figures}


def effective_pressure(
    schedule: Schedule, rig_file: RigFile, seed: int, played: Mapping[int, Mapping[str, Any]] | None = None
) -> float | None:
    """Search around the pressure that the airway suggests. Pressures that have been ``played`` are not played again."""

    def treats(pressure: int) -> bool:
        return is_effective((played or {}).get(pressure) or at_pressure((schedule, rig_file, pressure, seed)))

    return lowest_passing(treats, _first_guess(schedule))


def lowest_passing(passes: Callable[[int], bool], guess: int) -> float | None:
    """Step from ``guess`` to the lowest pressure that passes, where every higher one does too."""
    if passes(guess):
        while guess > 0 and passes(guess - 1):
            guess -= 1
        return float(guess)
    return next((float(at) for at in range(guess + 1, HIGHEST_CMH2O + 1) if passes(at)), None)


def _first_guess(schedule: Schedule) -> int:
    if schedule.patient is None:
        return HIGHEST_CMH2O // 2
    patient, peak_lps = schedule.patient, Grid(schedule.bounds).max(schedule.traces["calm_flow_lps"])
    closing = patient.cycles.filter(["closing_cmh2o", "passive_cmh2o"]).max(axis=1)
    opens = closing + OBSTRUCTED_UNDER * peak_lps * patient.value("upstream_resistance_cmh2o_per_lps")
    return int(np.clip(np.ceil(np.percentile(opens, 100 - EFFECTIVE_OBSTRUCTED_PCT)), 0, HIGHEST_CMH2O))
