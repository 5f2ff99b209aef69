"""Where a plan cannot be what its night and settings ask for."""

import numpy as np
import pandas as pd

from polygraph.calibration import Calibration
from polygraph.errors import InputError
from polygraph.night import APNEAS, ScoredNight
from polygraph.planning.chamber import flow_limit
from polygraph.planning.contract import Demand
from polygraph.planning.largest import fraction_of_effort
from polygraph.planning.settings import PlanSettings
from polygraph.planning.source import MOST_SHRUNK
from polygraph.wording import counted

# Apneas are doubted when most of their cycles have this fraction of a normal breath.
_BREATHING = 0.5
_MANY_OPEN = 0.05


def plan_warnings(
    night: ScoredNight, cycles: pd.DataFrame, demand: Demand, calibration: Calibration, settings: PlanSettings
) -> list[str]:
    return [
        *_beyond_the_lung(night, demand, calibration),
        *_of_settings(night, demand, calibration, settings),
        *_unlike_their_events(cycles, demand, settings),
    ]


def _beyond_the_lung(night: ScoredNight, demand: Demand, calibration: Calibration) -> list[str]:
    """Warn of the few breaths that the strongest effort cannot drive through this tube, and refuse many."""
    over = fraction_of_effort(demand.grid, demand.flow_lps, calibration) > 1
    if not (count := int(over.sum())):
        return []
    need, lose = ("needs", "loses its top") if count == 1 else ("need", "lose their tops")
    beyond = f"{count} of {len(over)} breaths {need} more than the lung's strongest effort"
    limit = f"limits.pmus_max_cmh2o is {calibration.pmus_max_cmh2o:g} in the calibration"
    if count > max(MOST_SHRUNK * len(over), 1):
        raise InputError(
            f"{night.name}: {beyond} ({limit}). Give a lower --tidal-volume, or calibrate with a higher limit"
        )
    return [f"{beyond}, and {lose} ({limit})."]


def untyped_events(night: ScoredNight, settings: PlanSettings) -> list[str]:
    count = int(night.events["type"].isin(["apnea", "hypopnea"]).sum())
    events = counted(count, "event of unknown cause is", "events of unknown cause are")
    return [f"{events} played as {settings.untyped_events} (--untyped-events)."] if count else []


def _of_settings(night: ScoredNight, demand: Demand, calibration: Calibration, settings: PlanSettings) -> list[str]:
    warnings = untyped_events(night, settings)
    peak = demand.grid.max(demand.flow_lps)
    if starved := int((peak > flow_limit(np.full_like(peak, calibration.chamber_min_cmh2o), peak, calibration)).sum()):
        breaths = "1 breath needs" if starved == 1 else f"{starved} breaths need"
        warnings.append(f"{breaths} more flow than the tube passes at the lowest chamber pressure.")
    if settings.closing_pressure_cmh2o < calibration.mask_pressure_cmh2o + 0.5:
        warnings.append("The closing pressure is hardly above the calibration's mask pressure: apneas will leak.")
    return warnings


def _unlike_their_events(cycles: pd.DataFrame, demand: Demand, settings: PlanSettings) -> list[str]:
    """Say when the flow does not bear the events out, as with a lab's scoring that is on another clock."""
    warnings = []
    breathing = demand.grid.amplitude(demand.flow_lps) > _BREATHING * demand.effort_lps
    in_apnea = cycles["kind"].isin(APNEAS).to_numpy(bool)
    if (breathing & in_apnea).sum() > in_apnea.sum() / 2:
        warnings.append(
            "The flow goes on through most of the apneas, and is played as it was recorded. If the events are from "
            "--events, check that they are this recording's, and on its clock."
        )
    event_types = ["obstructive_apnea"] + ["obstructive_hypopnea"] * (settings.flow_limitation != "shape")
    narrowed = cycles.assign(narrow=demand.limited | demand.closed)[cycles["kind"].isin(event_types)].groupby("event")
    if (left_open := int((~narrowed["narrow"].any()).sum())) > _MANY_OPEN * narrowed.ngroups:
        events = "event" if narrowed.ngroups == 1 else "events"
        have, they_are, them = ("has", "It is", "it") if left_open == 1 else ("have", "They are", "them")
        warnings.append(
            f"{left_open} of {narrowed.ngroups} obstructive {events} {have} no breath small enough for the tube to "
            f"limit. {they_are} played through an open tube, so no pressure treats {them}."
        )
    return warnings
