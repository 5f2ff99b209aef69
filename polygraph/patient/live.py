"""The reacting patient as the player meets it. It knows the rig by its calibration and its sensors alone."""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from polygraph.errors import InputError
from polygraph.patient.actuator import actuate, rig_tables, sense
from polygraph.patient.drive import BreathingControl
from polygraph.patient.drive_v2 import BreathingControlV2
from polygraph.planning.grid import Grid
from polygraph.schedule import Order, Schedule

# A breath keeps its recorded shape while it is mostly the recorded one, and no more than this many times its size.
_MOSTLY, _MOST_ENLARGED = 0.5, 1.6
# Under this many calm breaths' peak flow, an airway may limit the next breath.
_NARROW = 2.0
_REPLAYED_CYCLES = 40
# ``due`` is the ventilation under which a cycle is in deficit.
_COLUMNS = ("drive", "ventilation", "due", "aroused", "mask_cmh2o", "chamber_cmh2o")


class ReactingPatient:
    """Decides a schedule's cycles in turn. ``past`` is the table of a run's cycles, to go on from after a break."""

    def __init__(self, schedule: Schedule, past: pd.DataFrame | None = None) -> None:
        patient, calibration = schedule.patient, schedule.calibration
        if patient is None or calibration is None:
            raise InputError(f"{schedule.source.get('name', 'the schedule')}: this schedule holds no reacting patient")
        grid = Grid(schedule.bounds)
        self._follows_airway = patient.stays_collapsible
        self._control = (BreathingControl if patient.stays_collapsible else BreathingControlV2)(patient, grid)
        self.columns: tuple[str, ...] = (*_COLUMNS, *self._control.columns)
        self._past, self._bounds = past, grid.bounds.tolist()
        self._curves, self._rig, self._covered = rig_tables(calibration, int(grid.lengths.max()))
        self._calm_lps, self._recorded_lps = schedule.traces["calm_flow_lps"], schedule.traces["planned_flow_lps"]
        self._calm_peak = grid.max(self._calm_lps).tolist()
        self._inspiration = grid.sum(self._calm_lps > 0).astype(int).tolist()
        self._recorded, self._largest = patient.cycles["drive"].tolist(), patient.cycles["largest"].tolist()
        self._closing = [*patient.cycles["closing_cmh2o"].tolist(), -np.inf]
        self._resistance = patient.value("upstream_resistance_cmh2o_per_lps")
        self._seal_cmh2o = float(patient.mask_seal()[0])
        self._eupnea_lps = patient.value("ventilation_lpm") / 60
        self._free, self._pmus = np.zeros((2, self._bounds[-1]))
        self._mask = self._chamber = 0.0

    def begin(self, cycle: int, mask_cmh2o: float, chamber_cmh2o: float) -> None:
        """Get ready to decide ``cycle``, at the pressures that the sensors show."""
        self._mask, self._chamber = mask_cmh2o, chamber_cmh2o
        if cycle and self._past is not None:
            self._go_on(self._past.iloc[:cycle])

    def order(self, cycle: int) -> Order:
        """Decide the next cycle."""
        control, mask = self._control, self._mask
        drive, closing = control.decide(cycle, mask)
        largest, recorded, calm_peak = self._largest[cycle], self._recorded[cycle], self._calm_peak[cycle]
        drive = largest if largest < drive else drive
        limit_lps = (mask - closing) / self._resistance
        narrows_next = mask - self._closing[cycle + 1] < _NARROW * self._resistance * calm_peak

        own = slice(self._bounds[cycle], self._bounds[cycle + 1])
        if control.share >= _MOSTLY and 0 < drive <= _MOST_ENLARGED * recorded:
            shape, size = self._recorded_lps[own], drive / recorded
        else:
            shape, size = self._calm_lps[own], drive
        free, pmus, chamber, follows = self._free[own], self._pmus[own], self._chamber, self._follows_airway
        curves, rig, covered = self._curves, self._rig, self._covered
        setpoint, self._chamber, inflow_lps = actuate(
            curves, rig, covered, shape, size, limit_lps, closing, mask, chamber, narrows_next, follows, free, pmus
        )
        ventilation = inflow_lps / self._eupnea_lps
        wanted = control.expect(cycle, drive, ventilation, limit_lps < drive * calm_peak)
        state = (drive, ventilation, wanted, control.since_arousal == 0, mask, self._chamber)
        return Order(setpoint, pmus, free, state + control.state())

    def feel(self, cycle: int, samples: NDArray[np.float32]) -> None:
        """Take the flow and pressures of a cycle that has ended. Where they were lost, it went as expected."""
        inflow_lps, inspiratory_cmh2o, lowest, highest, above_seal = sense(
            samples, self._inspiration[cycle], self._seal_cmh2o
        )
        if not math.isnan(inflow_lps + inspiratory_cmh2o + above_seal):
            self._control.felt(cycle, inflow_lps / self._eupnea_lps, [lowest, highest, above_seal])
            self._mask = inspiratory_cmh2o

    def _go_on(self, past: pd.DataFrame) -> None:
        decided: Any = past[list(self.columns)].dropna().tail(_REPLAYED_CYCLES)
        for row in decided.itertuples():
            self._control.ventilation[row.Index] = row.ventilation
        if len(decided):
            self._control.restore(decided.iloc[-1][list(self._control.columns)].tolist())
