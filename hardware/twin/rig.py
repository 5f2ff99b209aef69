"""The twin behind the instrument protocols."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hardware.devices.protocol import Device
from hardware.errors import RigError
from hardware.protocols import CHANNELS, LOG_RATE_HZ, Block, Limits, Rig
from hardware.twin.parameters import TwinParameters
from hardware.twin.physics import RATE_HZ, decimate
from hardware.twin.plant import Plant
from polygraph import schedule as schedules

_FACTOR = round(RATE_HZ / LOG_RATE_HZ)
_BLOCK_STEPS = round(8 * RATE_HZ)


class _Lung:
    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.first_started_s: float | None = None

    def load(self, schedule: schedules.Schedule, first_cycle: int = 0) -> None:
        starts = schedule.bounds[first_cycle:-1]
        skipped_s = starts[0] / schedules.RATE_HZ
        if self.first_started_s is None:
            self._plant.hours_before = skipped_s / 3600
        leaks = schedule.leaks[["bench_onset_s", "duration_s", "flow_lps"]].to_numpy(float) - [skipped_s, 0, 0]
        onsets_s = starts / schedules.RATE_HZ - skipped_s
        self._plant.load(schedule.pmus_cmh2o[starts[0] :], schedules.RATE_HZ, onsets_s, schedule.lung, leaks.tolist())

    def require_live(self, schedule: schedules.Schedule) -> None:
        pass

    def load_live(self, schedule: schedules.Schedule, first_cycle: int = 0) -> None:
        self.load(replace(schedule, pmus_cmh2o=np.zeros_like(schedule.pmus_cmh2o)), first_cycle)
        if schedule.patient is not None:
            self._plant.fit_mask(*schedule.patient.mask_seal())
        self._starts: list[int] = (schedule.bounds - schedule.bounds[first_cycle]).tolist()

    def order(self, cycle: int, order: schedules.Order) -> schedules.Order:
        self._plant.change_effort(self._starts[cycle], order.pmus_cmh2o)
        return order

    def start(self) -> None:
        if self.first_started_s is None:
            self.first_started_s = self._plant.time_s
        self._plant.start()

    def is_running(self) -> bool:
        return self._plant.running

    def stop(self) -> None:
        self._plant.stop()


class _Chamber:
    def __init__(self, plant: Plant, limits: Limits) -> None:
        self._plant = plant
        self._low, self._high = limits.chamber_min_cmh2o, limits.chamber_max_cmh2o

    def set_pressure(self, cmh2o: float) -> None:
        if not self._low <= cmh2o <= self._high:
            raise RigError(f"the chamber takes {self._low:g} to {self._high:g} cmH2O, not {cmh2o:g}")
        self._plant.set_chamber(cmh2o)

    def vent(self) -> None:
        self._plant.set_chamber(0.0)


class _Acquisition:
    """Reading is what moves the twin's clock."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._sampling = False
        self._samples = np.empty((_BLOCK_STEPS, len(CHANNELS)))

    def start(self) -> None:
        self._sampling, self._taken = True, 0
        self._sums = np.zeros((2, len(CHANNELS)))

    def read(self) -> Block:
        if not self._sampling:
            raise RigError("the acquisition has not been started")
        samples, triggered = self._plant.advance_into(self._samples)
        first = self._taken
        self._taken += len(samples)
        rows = decimate(samples, first, _FACTOR, self._sums)
        return Block(first // _FACTOR, rows, (self._taken / RATE_HZ,) if triggered else ())

    def stop(self) -> None:
        self._sampling = False


def twin_rig(parameters: TwinParameters, device: Device, *, seed: int = 0, limits: Limits | None = None) -> Rig:
    """Return a simulated rig with ``device`` on its mask. ``seed`` draws the scatter, jitter and noise."""
    limits = limits or Limits()
    plant = Plant(parameters, device, seed)
    lung = _Lung(plant)

    def device_report() -> dict[str, Any]:
        began_s = lung.first_started_s or 0.0
        events = [
            (float(onset_s) - began_s, float(duration_s), str(kind)) for onset_s, duration_s, kind in device.events
        ]
        if wrong := [event for event in events if not math.isfinite(event[0] + event[1])]:
            raise ValueError(f"the event {wrong[0]} has no finite time")
        return {"events": [dict(zip(("onset_s", "duration_s", "type"), event, strict=True)) for event in events]}

    return Rig("twin", lung, _Chamber(plant, limits), _Acquisition(plant), limits, device_report)
