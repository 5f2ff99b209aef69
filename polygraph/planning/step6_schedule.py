"""Step 6: a muscle pressure and a chamber pressure for every cycle of a scored night."""

import numpy as np
import pandas as pd

from polygraph.calibration import Calibration
from polygraph.errors import InputError
from polygraph.night import RATE_HZ, ScoredNight
from polygraph.planning.assembly import schedule_of
from polygraph.planning.contract import Demand, RigInputs
from polygraph.planning.cycles import cut_cycles, wants_obstruction
from polygraph.planning.demand import demand_of
from polygraph.planning.grid import Grid
from polygraph.planning.largest import EXPIRATORY_FLOW_FACTOR
from polygraph.planning.plain import plain_inputs
from polygraph.planning.release import EARLIEST_S, released_early
from polygraph.planning.settings import PlanSettings
from polygraph.planning.shaped import cancel_puff, shaped_inputs
from polygraph.planning.source import source_flow
from polygraph.planning.warnings import plan_warnings
from polygraph.recording import Floats
from polygraph.schedule import Schedule
from polygraph.scoring.settings import ScoreSettings

# The most that any effort draws through an open tube, over the largest breath allowed. It is above 1 because
# planning enlarges some breaths.
_MOST_DRAWN = 1.18
_WITHIN_LIMIT = 0.999


def plan_night(
    night: ScoredNight, calibration: Calibration, settings: PlanSettings | None = None, gains: pd.Series | None = None
) -> Schedule:
    """Return the schedule that replays ``night`` on a calibrated rig.

    ``gains`` are factors on the cycles' flow, by source onset, learnt from an earlier run of the same night.
    """
    settings = settings or PlanSettings()
    cycles = cut_cycles(night)
    grid = Grid.of_lengths(cycles["length"])
    source = source_flow(night, cycles, grid, settings, calibration)
    cycles["shrunk_to"] = source.shrunk_to
    cycles["gain"] = 1.0 if gains is None else _gains_by_cycle(night, cycles, gains)
    cycles["obstructed"] = wants_obstruction(cycles, settings, ScoreSettings.as_recorded(night.settings))

    demand = demand_of(cycles, grid, source.balanced_lps, calibration, settings)
    warnings = (*source.warnings, *plan_warnings(night, cycles, demand, calibration, settings))
    samples = grid.spread(cycles["start"].to_numpy()) + grid.position
    if settings.uses("lead"):
        demand = released_early(demand, samples[grid.starts] == samples[grid.starts - 1] + 1, calibration)
        cycles["start"] = samples[demand.grid.starts]
    inputs = _rig_inputs(demand, calibration, settings)

    waveforms = {
        "pmus_cmh2o": inputs.pmus_cmh2o,
        "source_flow_lps": source.recorded_lps,
        "planned_flow_lps": inputs.flow_lps,
    }
    table = _cycle_table(cycles, demand, inputs)
    return schedule_of(night, table, waveforms, calibration, settings, source.tidal_volume_l, warnings)


def _gains_by_cycle(night: ScoredNight, cycles: pd.DataFrame, gains: pd.Series) -> Floats:
    """Line the gains up with the cycles. A run that was cut short has none for the last ones."""
    starts = cycles["start"].to_numpy()[: len(gains)]
    early = starts - np.rint(gains.index.to_numpy()[: len(starts)] * RATE_HZ)
    if len(gains) > len(cycles) or ((early < 0) | (early > EARLIEST_S * RATE_HZ)).any():
        raise InputError(
            f"{night.name}: the run to refine from had other cycles; plan with the options it was made with"
        )
    return np.append(gains.to_numpy(), np.ones(len(cycles) - len(gains)))


def _rig_inputs(demand: Demand, calibration: Calibration, settings: PlanSettings) -> RigInputs:
    inputs = (shaped_inputs if settings.uses("effort") else plain_inputs)(demand, calibration, settings.uses("lead"))
    if settings.uses("puff"):
        inputs = cancel_puff(demand.grid, inputs, calibration)
    return _bounded(demand.grid, inputs, calibration, settings)


def _bounded(grid: Grid, inputs: RigInputs, calibration: Calibration, settings: PlanSettings) -> RigInputs:
    """Weaken the rare effort that is sized for a narrow tube and would overrun the lung through an open one.

    What planning adds to the largest breaths can also pass the lung's strongest effort, and is cut off there.
    """
    strongest = calibration.pmus_max_cmh2o or np.inf
    pmus = inputs.pmus_cmh2o.clip(-_WITHIN_LIMIT * strongest, _WITHIN_LIMIT * strongest)
    # A cycle starts with the volume that the last one left, so one pass may not be enough.
    for _ in range(10):
        flow, volume = calibration.open_flow(pmus)
        size = np.maximum(
            np.abs(flow) / (EXPIRATORY_FLOW_FACTOR * settings.largest_flow_lps),
            np.abs(volume) / settings.largest_volume_l,
        )
        over = grid.max(size) / _MOST_DRAWN
        if over.max() <= 1:
            break
        pmus = pmus / grid.spread(np.where(over > 1, 1.02 * over, 1.0))
    return inputs._replace(pmus_cmh2o=pmus)


def _cycle_table(cycles: pd.DataFrame, demand: Demand, inputs: RigInputs) -> pd.DataFrame:
    grid = demand.grid
    return pd.DataFrame(
        {
            "source_onset_s": cycles["start"] / RATE_HZ,
            "bench_onset_s": grid.starts / RATE_HZ,
            "ttot_s": grid.lengths / RATE_HZ,
            "kind": cycles["kind"],
            "pmus_peak_cmh2o": grid.min(inputs.pmus_cmh2o).round(3),
            "pch_cmh2o": inputs.pch_cmh2o.round(3),
            "obstructed": demand.limited | demand.closed,
            "closed": demand.closed,
            "flow_limitation": cycles["flow_limitation"].round(3),
            "shrunk_to": cycles["shrunk_to"].round(5),
            "gain": cycles["gain"].round(5),
        }
    )
