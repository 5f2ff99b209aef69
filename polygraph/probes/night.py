"""The schedule of a night of probes. It holds all that decides a breath, so a stored night plays as it did."""

import math
from typing import Any

import numpy as np
import pandas as pd

from polygraph.calibration import Calibration
from polygraph.errors import InputError
from polygraph.planning.grid import Grid
from polygraph.planning.lung import muscle_pressure
from polygraph.probes.breaths import Breath
from polygraph.probes.script import LONGEST_H, Probe, probe_script
from polygraph.probes.stimuli import calm_breaths, stimulus_breaths
from polygraph.schedule import RATE_HZ, Patient, Schedule, Trait

FORMAT_VERSION = 2
NAME = "probes"
LARGEST_VOLUME_L = 0.9
_LARGEST_FLOW_LPS = 1.1
# Orders stay within this fraction of those, since a limited breath can leave some air in the lung for the next.
_ORDERED = 0.96
_SEED = 2015
_NOT_STORED = ("active_min", "rest_min", "priority")

# The bands are those of Isetta et al. 2015. The flow in each, as a fraction of the calm peak, is assumed.
_TRAITS = {
    "probe_night_version": FORMAT_VERSION,
    "upstream_resistance_cmh2o_per_lps": 15.0,
    "follows_up_to_cmh2o": 10.5,
    "isetta_apneas_under_cmh2o": 5.0,
    "isetta_severe_under_cmh2o": 7.0,
    "isetta_mild_under_cmh2o": 10.0,
    "isetta_limited_under_cmh2o": 12.0,
    "isetta_severe_flow": 0.25,
    "isetta_mild_flow": 0.45,
    "isetta_limited_flow": 0.65,
}


def probe_night(
    calibration: Calibration, hours: float = LONGEST_H, leaks: bool = True, shapes: bool = True
) -> Schedule:
    """Return the night of probes for a calibrated rig. `ProbeSleeper` plays it, and `probe_script` has the options."""
    return schedule_probes(probe_script(hours, leaks, shapes), calibration, hours)


def schedule_probes(script: list[Probe], calibration: Calibration, hours: float) -> Schedule:
    """The schedule's own efforts are the largest that the night may ask for, so that a rig's limits are checked."""
    breaths, rows, probes = _laid_out(script)
    grid = Grid.of_lengths([breath.samples for breath in breaths])
    flow = np.concatenate([breath.flow_lps() for breath in breaths])
    calm = np.concatenate([Breath(breath.ttot_s, 0.4 * breath.ttot_s).flow_lps() for breath in breaths])

    airways = pd.DataFrame(breaths)
    volume_l, peak_lps = airways["volume_l"].clip(lower=1e-3), grid.max(flow).clip(1e-3)
    most, wanted = np.minimum(LARGEST_VOLUME_L / volume_l, _LARGEST_FLOW_LPS / peak_lps), 1 + airways["recovery"]
    largest, checked = (_ORDERED * most).clip(upper=wanted), most.clip(upper=wanted)
    columns = (
        airways[["limit_lps", "closing_cmh2o", "follows_cmh2o", "isetta", "recovery"]]
        .assign(largest=largest)
        .join(rows)
    )
    pmus = muscle_pressure(grid, flow * grid.spread(checked.to_numpy()), calibration)
    cycles = pd.DataFrame(
        {
            "source_onset_s": grid.starts / RATE_HZ,
            "bench_onset_s": grid.starts / RATE_HZ,
            "ttot_s": grid.lengths / RATE_HZ,
            "kind": airways["kind"],
            "pmus_peak_cmh2o": grid.min(pmus).round(3),
            "pch_cmh2o": max(calibration.chamber_min_cmh2o, -6.0),
            "obstructed": np.isfinite(airways["limit_lps"]) | np.isfinite(airways["closing_cmh2o"]),
        }
    )
    leaking = [(probe["onset_s"], probe["active_s"], probe["leak_lps"]) for probe in probes if probe["leak_lps"]]
    traits = {name: Trait(value, None, None, "given", "set by the night of probes") for name, value in _TRAITS.items()}
    return Schedule(
        cycles=cycles,
        pmus_cmh2o=_as_stored(pmus),
        source_flow_lps=_as_stored(flow),
        lung=calibration.lung,
        calibration=calibration,
        traces={"planned_flow_lps": _as_stored(flow), "calm_flow_lps": _as_stored(calm)},
        leaks=pd.DataFrame(leaking, columns=["bench_onset_s", "duration_s", "flow_lps"], dtype=float),
        source={"name": NAME, "origin": "synthetic", "duration_s": len(flow) / RATE_HZ},
        settings={"hours": hours, "probes": probes},
        patient=Patient(traits, columns.astype("<f4").astype(float)),
    )


def is_probe_night(schedule: Schedule) -> bool:
    return schedule.patient is not None and "probe_night_version" in schedule.patient.traits


def probes_of(schedule: Schedule) -> pd.DataFrame:
    """Return a row for each probe: the fields of `Probe`, timed by ``onset_s``, ``active_s`` and ``rest_s``."""
    name = schedule.source.get("name", "the schedule")
    if schedule.patient is None or not is_probe_night(schedule):
        raise InputError(f"{name}: this is not a night of probes")
    if (version := schedule.patient.value("probe_night_version")) > FORMAT_VERSION:
        raise InputError(
            f"{name}: probe night format {version:g} is unknown to this release, which reads up to {FORMAT_VERSION}"
        )
    return pd.DataFrame(schedule.settings["probes"])


def _as_stored(values: np.ndarray) -> np.ndarray:
    return values.astype("<f4").astype(float)


def _laid_out(script: list[Probe]) -> tuple[list[Breath], pd.DataFrame, list[dict[str, Any]]]:
    """Return the breaths, the rule that may stop each, and the probes with their times. None runs past its end."""
    breaths: list[Breath] = []
    rows, probes, samples, end_min = [], [], 0, 0.0
    for number, probe in enumerate(script):
        # A probe is the same whichever others the night holds.
        random = np.random.default_rng([_SEED, *probe.name.encode()])
        edges, in_event = [samples], False
        stages = (stimulus_breaths(probe, random), probe.active_min), (calm_breaths(random), probe.rest_min)
        for active, (stream, minutes) in zip((True, False), stages, strict=True):
            end_min += minutes
            while minutes and samples + (breath := next(stream)).samples <= round(end_min * 60 * RATE_HZ):
                begins_event = breath.kind != "normal" and not in_event
                ends_too_late = samples + probe.event_s * RATE_HZ > round(end_min * 60 * RATE_HZ)
                if begins_event and ends_too_late:
                    break
                # An event that has begun is played to its end, and so are the breaths that recover from it. A pause
                # of NaN goes on as the breath before did.
                may_stop = begins_event or not (active and probe.event_s)
                rise = probe.stop_rise_cmh2o if may_stop and probe.stop_rise_cmh2o else math.inf
                pause = math.nan if in_event and breath.kind != "normal" else probe.pause_above_cmh2o or math.inf
                rows.append((number, active, rise, probe.stop_above_cmh2o, probe.skip_if_answered, pause))
                breaths.append(breath)
                samples, in_event = samples + breath.samples, breath.kind != "normal"
            edges.append(samples)
        described = {key: value for key, value in probe._asdict().items() if key not in _NOT_STORED}
        active_s, rest_s = (np.diff(edges) / RATE_HZ).tolist()
        probes.append(described | {"onset_s": edges[0] / RATE_HZ, "active_s": active_s, "rest_s": rest_s})
    columns = ["probe", "active", "stop_rise_cmh2o", "stop_above_cmh2o", "skip_if_answered", "pause_above_cmh2o"]
    return breaths, pd.DataFrame(rows, columns=columns), probes
