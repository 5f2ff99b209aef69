"""The breaths that make up each probe's stimulus. Each generator goes on for as long as it is asked."""

import itertools
from collections.abc import Iterator

import numpy as np

from polygraph.probes.breaths import CALM_TI_S, CALM_TTOT_S, CALM_VOLUME_L, LIMITED_SHAPES, ROUND, Breath
from polygraph.probes.mixed import mixed_breaths
from polygraph.probes.script import Probe
from polygraph.probes.sleeper import awake_breaths, sleeping_breaths

SWING_VOLUME_L = 0.5
# The fraction of its open peak flow at which the tube limits a breath. The effort is raised to keep the volume.
_TUBE_PLATEAUS = {"soft": 0.64, "loud": 0.5, "mild": 0.85, "moderate": 0.65, "severe": 0.4, "mixed": 0.4}
_LIMITED = Breath(ti_s=1.8, volume_l=0.9 * CALM_VOLUME_L)
_GAP_BREATHS = (8, 7, 10, 8, 9)
_RECOVERY = 0.7
# The plateau of a severely limited inspiration over its mean flow.
_FLAT_PEAK = 1.08
# 75 events an hour, which is about what the published test left under the device that treated least.
_ISETTA_EVENT_BREATHS, _ISETTA_GAP_BREATHS = 5, 7


def stimulus_breaths(probe: Probe, random: np.random.Generator) -> Iterator[Breath]:
    match probe.stimulus:
        case "calm" | "leak":
            return calm_breaths(random)
        case "swing":
            ttot_s = 60 / probe.breaths_per_min
            return itertools.repeat(Breath(ttot_s, ttot_s / 2, SWING_VOLUME_L, sine=True))
        case "wake":
            return awake_breaths(random)
        case "snoring" | "flow_limitation" | "limitation_after_events" if probe.by_tube:
            return itertools.repeat(_limited_by_tube(_TUBE_PLATEAUS[probe.shape]))
        case "flow_limitation" | "limitation_after_events":
            shapes = ["severe"] * 8 + ["scooped"] * 8 if probe.shape == "mixed" else [probe.shape]
            return itertools.cycle(_LIMITED._replace(shape=LIMITED_SHAPES[shape]) for shape in shapes)
        case "isetta":
            gap, event = Breath(isetta=1, recovery=_RECOVERY), Breath(isetta=2, kind="obstructive_apnea")
            return itertools.cycle([event] * _ISETTA_EVENT_BREATHS + [gap] * _ISETTA_GAP_BREATHS)
        case "mixed":
            return mixed_breaths(random)
        case "sleep":
            return sleeping_breaths(probe.shape, random)
    return _events(probe)


def calm_breaths(random: np.random.Generator) -> Iterator[Breath]:
    while True:
        yield Breath(volume_l=CALM_VOLUME_L * random.uniform(0.96, 1.04))


def _limited_by_tube(plateau: float) -> Breath:
    passed = np.minimum(np.sin(np.linspace(0, np.pi, 200)), plateau).mean()
    peak_lps = _LIMITED.volume_l / _LIMITED.ti_s / passed
    return _LIMITED._replace(volume_l=2 / np.pi * peak_lps * _LIMITED.ti_s, limit_lps=plateau * peak_lps)


def _events(probe: Probe) -> Iterator[Breath]:
    volume_l = (1 - probe.depth) * CALM_VOLUME_L
    if probe.stimulus.startswith("central") or (probe.shape and not probe.by_tube):
        event, gap = Breath(volume_l=volume_l, shape=LIMITED_SHAPES.get(probe.shape, ROUND)), Breath()
    else:
        event, gap = Breath(limit_lps=_FLAT_PEAK * volume_l / CALM_TI_S), Breath(recovery=_RECOVERY)
    event = event._replace(kind=probe.stimulus)
    for gap_breaths in itertools.cycle(_GAP_BREATHS):
        yield from [event] * round(probe.event_s / CALM_TTOT_S) + [gap] * gap_breaths
