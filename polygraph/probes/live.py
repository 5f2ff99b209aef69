"""Playing a night of probes: the tube follows the mask pressure, so that a stimulus is the same at any pressure.

This shares no code with the reacting patient, so that a stored night of probes does not change when that model does.
"""

import math
from collections import deque
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from polygraph.probes.night import probes_of
from polygraph.recording import Floats
from polygraph.schedule import RATE_HZ, Order, Schedule

# The tube is kept this far past closing, which outlasts a device's pressure pulse, and this far past fully open.
_SEAL_CMH2O, _OPEN_CMH2O = 4.0, 4.0
_SHUT_LPS, _EFFORT_RISE_S = 0.02, 0.25
# The chamber is overdriven so as to arrive this long into the breath, by no more than this factor.
_ARRIVAL_S, _MOST_OVERDRIVEN = 0.7, 3.0
# The ventilation deficit follows each breath by this fraction, and dies away faster once the airway is open.
_DEFICIT_GROWS, _DEFICIT_FALLS = 0.35, 0.45
_RECENT_BREATHS = 10


class ProbeSleeper:
    """Decides the cycles of a night of probes in turn. ``past`` is the table of a run's cycles, to go on from.

    Its account of each cycle says whether the stimulus was played, whether the probe had been stopped, the airway's
    flow limit (-1 if it had none), and the peak flow that the effort would draw through an open airway.
    """

    columns: tuple[str, ...] = ("stimulated", "stopped", "limit_lps", "open_peak_lps")

    def __init__(self, schedule: Schedule, past: pd.DataFrame | None = None) -> None:
        probes_of(schedule)
        patient, calibration = schedule.patient, schedule.calibration
        assert patient is not None and calibration is not None
        self._patient, self._calibration, self._past = patient, calibration, past
        self._rows: list[Any] = list(patient.cycles.itertuples())
        self._bounds: list[int] = schedule.bounds.tolist()
        self._planned_lps, self._calm_lps = schedule.traces["planned_flow_lps"], schedule.traces["calm_flow_lps"]
        self._flows = np.linspace(0, 3, 301)
        self._drop = calibration.open_drop(self._flows)
        self._inward = calibration.inspiration.needed_for(self._flows)
        self._outward = calibration.expiration.needed_for(self._flows)
        time_s = np.arange(np.diff(self._bounds).max() + 1) / RATE_HZ
        self._covered = [calibration.regulator.covered(time_s, rising) for rising in (False, True)]
        self._masks = deque[float](maxlen=_RECENT_BREATHS)
        self._chamber = self._start = self._deficit = self._narrower = 0.0
        self._probe, self._stopped, self._paused, self._felt = -1.0, False, False, 0

    def begin(self, cycle: int, mask_cmh2o: float, chamber_cmh2o: float) -> None:
        """Get ready to decide ``cycle``. After a break a probe counts its rise anew, unless it had stopped."""
        self._masks.append(mask_cmh2o)
        self._chamber = chamber_cmh2o
        if cycle and self._past is not None and "stopped" in self._past:
            self._probe, self._start = self._rows[cycle - 1].probe, math.inf
            self._stopped = bool(self._past["stopped"].iloc[cycle - 1] == 1)

    def order(self, cycle: int) -> Order:
        """Decide the next cycle."""
        row, own = self._rows[cycle], slice(self._bounds[cycle], self._bounds[cycle + 1])
        # The lesser of two breaths, so that a device's test pulse is not taken for therapy.
        level = min(self._masks[-1], self._masks[max(len(self._masks) - 2, 0)])
        if row.probe != self._probe:
            self._probe, self._start, self._stopped = row.probe, math.inf, self._stopped and bool(row.skip_if_answered)
        # Before the lung starts the mask is at the expiratory pressure, which is no level to count a rise from.
        if row.stop_rise_cmh2o < math.inf and self._felt > 1:
            self._start = min(self._start, level)
            self._stopped |= level >= max(self._start + row.stop_rise_cmh2o, row.stop_above_cmh2o)
        if not math.isnan(row.pause_above_cmh2o):
            self._paused = level > row.pause_above_cmh2o
        if not math.isnan(follows_cmh2o := getattr(row, "follows_cmh2o", math.nan)):  # version 1 has none
            self._narrower = max(min(level, self._patient.value("follows_up_to_cmh2o")) - follows_cmh2o, 0.0)
        stimulated = bool(row.active) and not (self._stopped or self._paused)
        if row.active and not stimulated:
            free, limit_lps = self._calm_lps[own], math.inf
        else:
            planned = self._planned_lps[own]
            free = planned * min(1 + row.recovery * self._deficit, row.largest)
            limit_lps = self._airway_limit(row, level, planned.max())
        setpoint, pmus, passed = self._actuate(free, limit_lps)
        lost = 1 - passed if limit_lps < math.inf else 0.0
        self._deficit += (_DEFICIT_GROWS if lost > self._deficit else _DEFICIT_FALLS) * (lost - self._deficit)
        state = (stimulated, self._stopped, limit_lps if limit_lps < math.inf else -1.0, free.max())
        return Order(setpoint, pmus, free, state)

    def feel(self, cycle: int, samples: NDArray[np.float32]) -> None:
        """Take the mask pressure early in the cycle, which is inspiration, and add back what the flow made it sag."""
        flow_lps, mask_cmh2o, _ = samples[len(samples) // 8 : len(samples) // 3].mean(axis=0).tolist()
        if math.isfinite(flow_lps + mask_cmh2o):
            self._felt += 1
            self._masks.append(mask_cmh2o + self._calibration.source_resistance_cmh2o_per_lps * flow_lps)

    def _airway_limit(self, row: Any, mask_cmh2o: float, peak_lps: float) -> float:
        trait = self._patient.value
        if not row.isetta:
            collapsible = max(mask_cmh2o - row.closing_cmh2o - self._narrower, 0.0) / trait(
                "upstream_resistance_cmh2o_per_lps"
            )
            return float(min(row.limit_lps, collapsible))
        if mask_cmh2o >= trait("isetta_mild_under_cmh2o"):
            limited = mask_cmh2o < trait("isetta_limited_under_cmh2o")
            return trait("isetta_limited_flow") * peak_lps if limited else math.inf
        if row.isetta == 1:
            return math.inf
        if mask_cmh2o < trait("isetta_apneas_under_cmh2o"):
            return 0.0
        severe = mask_cmh2o < trait("isetta_severe_under_cmh2o")
        return trait("isetta_severe_flow" if severe else "isetta_mild_flow") * peak_lps

    def _actuate(self, free: Floats, limit_lps: float) -> tuple[float, Floats, float]:
        """Return the setpoint, the effort, and the fraction of the ``free`` breath that will pass."""
        lung, before = self._calibration.lung, self._chamber
        setpoint = self._setpoint(float(free.max()), limit_lps)
        chamber = before + (setpoint - before) * self._covered[int(setpoint > before)][: len(free) + 1]
        self._chamber, transmural = float(chamber[-1]), self._masks[-1] - chamber[:-1]
        tube_lps = np.interp(transmural, self._inward, self._flows)

        wanted, inward = np.maximum(free, 0), np.clip(free, 0, np.minimum(tube_lps, limit_lps))
        passed = float(inward.sum() / wanted.sum()) if wanted.any() else 1.0
        outward = np.maximum(-free, 0) * passed
        flow = inward - outward
        recoil = (flow.cumsum() - flow / 2) / RATE_HZ / lung.compliance_l_per_cmh2o
        # Expiration has to push a narrow tube open.
        narrow = (np.interp(outward, self._flows, self._outward) - transmural) * (outward > 0)
        push = np.maximum(np.interp(outward, self._flows, self._drop), narrow)
        pull = np.interp(wanted, self._flows, self._drop)
        pmus = push - pull - recoil - lung.resistance_cmh2o_per_lps * (wanted - outward)
        if limit_lps <= 0:  # the effort waits for the tube to shut, so that an apnea does not begin with a sip of air
            pmus *= np.clip((tube_lps <= _SHUT_LPS).cumsum() / RATE_HZ / _EFFORT_RISE_S, 0, 1)
        return setpoint, pmus, passed

    def _setpoint(self, peak_lps: float, limit_lps: float) -> float:
        rig, before = self._calibration, self._chamber
        if limit_lps <= 0:
            level = max(self._masks) + _SEAL_CMH2O - rig.closing_offset_cmh2o
        elif limit_lps < 1.3 * peak_lps:
            # Pulling harder narrows the tube, so it is set to pass the limit at the peak of the effort.
            dependence = rig.effort_dependence_per_lps
            unpulled = limit_lps * (1 + dependence * max(peak_lps, limit_lps)) / (1 + dependence * limit_lps)
            mask = self._masks[-1] - rig.source_resistance_cmh2o_per_lps * limit_lps
            level = mask - float(np.interp(unpulled, self._flows, self._inward))
        else:
            level = min(self._masks) - float(np.interp(1.5 * peak_lps, self._flows, self._inward)) - _OPEN_CMH2O
        covered = self._covered[int(level > before)]
        setpoint = before + (level - before) / max(covered[round(_ARRIVAL_S * RATE_HZ)], 1 / _MOST_OVERDRIVEN)
        # The regulator's overshoot has to stay within the chamber's limits too.
        furthest = max(float(covered.max()), 1.0)
        low, high = (before + (end - before) / furthest for end in (rig.chamber_min_cmh2o, rig.chamber_max_cmh2o))
        return float(min(max(setpoint, low, rig.chamber_min_cmh2o), high, rig.chamber_max_cmh2o))
