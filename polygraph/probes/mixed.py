"""A probe that plays every type of obstruction in a random order, on breathing that varies as a sleeper's does.

The other probes each repeat one stimulus, which shows whether a device answers it. This one shows how the device counts
lone and mixed events, and what one event does to its answer to the next. The events happen at any pressure.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from polygraph.probes.breaths import CALM_TTOT_S, CALM_VOLUME_L, Breath, Shape

# Each is dealt once, in a random order, before any comes again.
_EPISODES = ("apnea", "apnea", "hypopnea", "hypopnea", "hypopnea", "shallow", "snore", "snore", "snore", "shape")


def mixed_breaths(random: np.random.Generator) -> Iterator[Breath]:
    while True:
        ttot_s = random.uniform(3.0, 4.8)
        volume_l = CALM_VOLUME_L * ttot_s / CALM_TTOT_S * random.uniform(0.88, 1.05)
        shape = Shape(tilt=random.uniform(-0.2, 0.2), arch=random.uniform(0.5, 0.9))
        calm = Breath(ttot_s, ttot_s * random.uniform(0.36, 0.46), volume_l, shape)
        spread = random.uniform(0.06, 0.18)
        for episode in random.permutation(_EPISODES):
            gap_s = random.choice([15, 30, 60, 150], p=[0.35, 0.3, 0.2, 0.15]) * random.uniform(0.8, 1.4)
            for breath in itertools.chain(_episode(episode, calm, random), [calm] * round(gap_s / ttot_s)):
                yield _varied(breath, spread, random)


def _episode(episode: str, calm: Breath, random: np.random.Generator) -> list[Breath]:
    peak_lps = math.pi / 2 * calm.volume_l / calm.ti_s
    count = max(round(random.uniform(8, 30) / calm.ttot_s), 2)

    def sized(size: float) -> Breath:
        return calm._replace(volume_l=min(size * calm.volume_l, 0.8))

    gasp = random.choice([1.0, 1.4, 2.0])
    recovery = [sized(1 + (gasp - 1) * part) for part in (1.0, 0.7, 0.3)]
    match episode:
        case "apnea":
            limit_lps = random.choice([0.0, 0.0, 0.1]) * peak_lps
            return [calm._replace(kind="obstructive_apnea", limit_lps=limit_lps)] * count + recovery
        case "hypopnea":
            limit_lps = random.uniform(0.2, 0.6) * peak_lps
            return [calm._replace(kind="obstructive_hypopnea", limit_lps=limit_lps)] * count + recovery
        case "shallow":
            return [sized(random.uniform(0.35, 0.7))._replace(kind="central_hypopnea")] * count + recovery
        case "snore":
            breaths = random.choice([1, 2, 3, 4, 7, 14])
            # A sleeper who pulls harder against the same airway snores more loudly.
            effort = random.choice([1.0, 1.4, 1.8])
            limit_lps = random.uniform(0.5, 0.85) * effort * peak_lps
            return [sized(effort)._replace(limit_lps=limit_lps)] * breaths
    shape = Shape(random.uniform(0.3, 0.7), random.uniform(-0.3, 0.3), max(random.uniform(-0.3, 0.3), 0))
    flattened = sized(random.uniform(0.7, 1.0))._replace(shape=shape, ti_s=calm.ti_s * random.uniform(1, 1.2))
    return [flattened] * random.choice([2, 4, 8, 14])


def _varied(breath: Breath, spread: float, random: np.random.Generator) -> Breath:
    longer, larger = np.clip(random.lognormal(0, spread, 2), 0.75, 1.25).tolist()
    plateau, tilt, scoop, arch = breath.shape
    return breath._replace(
        ttot_s=breath.ttot_s * longer,
        ti_s=breath.ti_s * math.sqrt(longer),
        volume_l=breath.volume_l * larger,
        shape=Shape(plateau + random.normal(0, 0.05), tilt + random.normal(0, 0.08), scoop, arch),
    )
