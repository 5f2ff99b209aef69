"""Four gentle breaths, for the lung's timing, its trigger and the flow sensor."""

import time

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hardware.commissioning.checks.trial import SETTLE_S, Trial
from hardware.drivers.asl import AslLung
from hardware.errors import RigError, SetupError
from hardware.protocols import LOG_RATE_HZ
from hardware.rigfile import RigFile
from polygraph.schedule import RATE_HZ, Schedule

# Unequal, so that a lung that keeps a period of its own is found out. The third has no effort.
_BREATHS = ((3.0, 1.0), (4.0, 1.0), (2.0, 0.0), (3.0, 1.0))
_EFFORT_CMH2O = 5.0
TIMING_S = 0.05
_LEAST_FLOW_LPS = 0.03
_TUBE_CMH2O_PER_LPS = (2.0, 50.0)


class Breaths:
    """`triggers` plays the breaths that `flow` judges."""

    def __init__(self, trial: Trial) -> None:
        self._trial, self._rig = trial, trial.rig

    def triggers(self) -> str:
        schedule = self._breaths = gentle_breaths(self._rig)
        # The tube is opened first, so that the breaths meet no limit.
        self._trial.chamber.set_pressure(self._rig.limits.chamber_min_cmh2o)
        self._trial.record(SETTLE_S)
        if self._trial.lung.load(schedule) is not None:
            raise SetupError(f"lung.max_segments must be at least {len(_BREATHS)} for this step")
        self._trial.lung.start()
        if isinstance(self._trial.lung, AslLung):
            require_playing(self._trial.lung, self._rig)
        self._played, times_s = self._trial.record(schedule.duration_s + 2, wait_s=self._rig.watch.start_timeout_s)
        if not len(times_s):
            raise RigError(
                "the lung played, and no trigger came: check that its TTL output is enabled and wired to "
                f"{self._rig.acquisition.trigger_terminal}"
            )
        expected_s = schedule.cycles["bench_onset_s"].to_numpy()
        self._began_s, heard_s = times_s[0], times_s - times_s[0]
        if len(heard_s) == len(expected_s) and (error_s := np.abs(heard_s - expected_s).max()) <= TIMING_S:
            return f"{len(heard_s)} breaths gave {len(heard_s)} triggers, within {error_s * 1000:.0f} ms of their times"
        if len(heard_s) > len(expected_s):
            advice = "check the cable, or lengthen acquisition.trigger_filter"
        elif len(heard_s) < len(expected_s):
            advice = "the third breath has no effort, and the lung must fire for it too; else check the cable"
        else:
            advice = "the lung leaves gaps between segments, or does not take a breath's length from its profile"
        raise RigError(f"triggers came at {_listed(heard_s)} s, and were expected at {_listed(expected_s)} s: {advice}")

    def flow(self) -> str:
        """Compare the second breath with the lung's equation, through a tube of any plausible resistance."""
        start, stop = self._breaths.bounds[1:3]
        at = round(self._began_s * LOG_RATE_HZ)
        flow, effort = self._played[at + start : at + stop, 0], -self._breaths.pmus_cmh2o[start:stop]
        peak_lps, lung = np.ptp(flow) / 2, self._rig.lung_model
        if peak_lps < _LEAST_FLOW_LPS:
            raise RigError(
                f"a test breath gave {peak_lps:.3f} L/s: check that the tube is open, the flow sensor's wiring and "
                "gain, and lung.profile_units_per_cmh2o"
            )
        if (flow - flow.mean()) @ effort < 0:
            raise RigError(
                "inspiration reads as negative flow: if the piston drew air in first, change the sign of "
                "acquisition.flow.gain, and otherwise lung.inspiration_sign"
            )
        elastic = (stop - start) / RATE_HZ / (2 * np.pi * lung.compliance_l_per_cmh2o)
        most, least = effort.max() / np.hypot(np.add(_TUBE_CMH2O_PER_LPS, lung.resistance_cmh2o_per_lps), elastic)
        if not least <= peak_lps <= most:
            raise RigError(
                f"a test breath gave {peak_lps:.2f} L/s, where {least:.2f} to {most:.2f} is plausible: check "
                "acquisition.flow.gain (L/s per volt) and lung.profile_units_per_cmh2o"
            )
        return f"a test breath gave {peak_lps:.2f} L/s, inspiration positive"


def require_playing(lung: AslLung, rig: RigFile) -> None:
    """A status that reads idle while the lung plays would confirm any stop, so it must be seen to change."""
    deadline = time.monotonic() + rig.lung.stop_timeout_s
    while not lung.commands.is_playing():
        if time.monotonic() > deadline:
            raise SetupError(
                f"the lung was started, and {rig.lung.status_field} still reads {rig.lung.idle_status}. If the script "
                "did start, that field cannot confirm a stop: try the other lung.status_field"
            )
        time.sleep(0.05)


def gentle_breaths(rig: RigFile, repeats: int = 1) -> Schedule:
    ttot_s, efforts = np.array(_BREATHS * repeats).T
    peaks, onsets_s = -min(_EFFORT_CMH2O, rig.limits.pmus_max_cmh2o) * efforts, np.cumsum(ttot_s) - ttot_s
    phases = [np.linspace(0, 2 * np.pi, round(length * RATE_HZ), endpoint=False) for length in ttot_s]
    pmus = np.concatenate([peak * np.sin(phase) for peak, phase in zip(peaks, phases, strict=True)])
    cycles = pd.DataFrame({"source_onset_s": onsets_s, "bench_onset_s": onsets_s, "ttot_s": ttot_s})
    cycles = cycles.assign(kind="normal", pmus_peak_cmh2o=peaks, pch_cmh2o=0.0, obstructed=False)
    return Schedule(cycles, pmus, np.zeros_like(pmus), rig.lung_model)


def _listed(times_s: NDArray[np.float64]) -> str:
    return ", ".join(f"{time_s:.3f}" for time_s in times_s[:8]) + (" ..." if len(times_s) > 8 else "")
