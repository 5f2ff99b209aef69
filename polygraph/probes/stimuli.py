"""The breaths that make up each probe's stimulus. Each generator goes on for as long as it is asked."""

import itertools
from collections.abc import Iterator

import numpy as np

from polygraph.probes.breaths import CALM_TI_S, CALM_TTOT_S, CALM_VOLUME_L, LIMITED_SHAPES, ROUND, Breath, Shape
from polygraph.probes.mixed import mixed_breaths
from polygraph.probes.script import Probe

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
# The pressures that end all flow limitation in the successive stretches of a sleep probe, and how far under each the
# airway closes.
_SLEEP_NEEDS_CMH2O = (7.0, 10.0, 5.5, 8.5, 12.0, 6.5, 9.5, 5.0, 11.0, 7.5)
_CLOSES_UNDER_CMH2O = 6.5


def stimulus_breaths(probe: Probe, random: np.random.Generator) -> Iterator[Breath]:
    match probe.stimulus:
        case "calm" | "leak":
            return calm_breaths(random)
        case "swing":
            ttot_s = 60 / probe.breaths_per_min
            return itertools.repeat(Breath(ttot_s, ttot_s / 2, SWING_VOLUME_L, sine=True))
        case "wake":
            return _awake(random)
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
            return _asleep(random)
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


def _awake(random: np.random.Generator) -> Iterator[Breath]:
    """About 16 uneven breaths of 500 mL a minute, with sighs and swallows, after Isetta et al. 2016."""
    while True:
        for _ in range(random.integers(6, 20)):
            ttot_s = float(np.clip(3.6 * random.lognormal(0, 0.2), 2.5, 6))
            size = 1.6 if random.random() < 0.05 else float(np.clip(random.lognormal(0, 0.28), 0.45, 1.5))
            shape = Shape(random.uniform(0.75, 1.2), random.uniform(-0.4, 0.4), max(random.uniform(-0.4, 0.2), 0))
            yield Breath(ttot_s, ttot_s * random.uniform(0.33, 0.46), 0.5 * size, shape)
        yield Breath(random.uniform(2.5, 4), 1.0, 0.0, limit_lps=0.0)


def _asleep(random: np.random.Generator) -> Iterator[Breath]:
    """Stretches of about 7 min, each with its own need of pressure and its own rate, size and shape of breath."""
    for need_cmh2o in itertools.cycle(_SLEEP_NEEDS_CMH2O):
        ttot_s, duty = random.uniform(3.0, 4.8), random.uniform(0.36, 0.46)
        volume_l = CALM_VOLUME_L * ttot_s / CALM_TTOT_S * random.uniform(0.88, 1.08)
        plateau, tilt, spread = random.uniform(0.75, 1.1), random.uniform(-0.3, 0.2), random.uniform(0.05, 0.16)
        airways = _airways(need_cmh2o - _CLOSES_UNDER_CMH2O, random)
        for size, airway in itertools.islice(airways, round(420 / ttot_s)):
            own_s = ttot_s * float(np.clip(random.lognormal(0, spread / 1.5), 0.8, 1.3))
            shape = Shape(plateau + random.normal(0, 0.07), tilt + random.normal(0, 0.1))
            own_l = size * volume_l * float(np.clip(random.lognormal(0, spread), 0.6, 1.4))
            yield airway._replace(ttot_s=own_s, ti_s=duty * (own_s + ttot_s) / 2, volume_l=own_l, shape=shape)
        if random.random() < 0.25:
            yield from itertools.islice(_awake(random), 20)


def _airways(closing_cmh2o: float, random: np.random.Generator) -> Iterator[tuple[float, Breath]]:
    """Yield each breath's relative size and its airway: runs of narrowing, each ended by an arousal."""
    while True:
        chance = random.random()
        if chance < 0.12:
            size, event_type = (
                (0.0, "central_apnea") if chance < 0.06 else (random.uniform(0.3, 0.6), "central_hypopnea")
            )
            yield from [(size, Breath(kind=event_type))] * int(random.integers(2, 7))
        elif chance < 0.3:
            for _ in range(random.integers(10, 30)):
                yield 1.0, Breath(closing_cmh2o=closing_cmh2o + random.normal(0.5, 0.6), recovery=0.5)
        else:
            deepest, ease = closing_cmh2o + abs(random.normal(0, 3.0)), random.uniform(0, 4)
            for breath in range(random.integers(2, 11)):
                closing = deepest - ease * 0.5**breath + random.normal(0, 0.3)
                yield 1.0, Breath(kind="obstructive_hypopnea", closing_cmh2o=closing, recovery=0.5)
        recovery = random.uniform(0.3, 1.5)
        yield from [(1.0, Breath(recovery=recovery))] * int(random.integers(3, 14))
