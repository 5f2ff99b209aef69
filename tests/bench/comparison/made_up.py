"""Comparisons from made-up figures, so that a verdict can be tried without playing a night."""

from itertools import product

from bench.comparison.draws import first_draws, likely_ranges
from bench.comparison.result import Entry, Result
from bench.comparison.summary import summarise
from polygraph.schedule import Trait

ESTIMATED = {
    "pcrit_cmh2o": Trait(2.0, 0.0, 4.0, "fitted", ""),
    "upstream_resistance_cmh2o_per_lps": Trait(19.0, 14.0, 24.0, "assumed", ""),
    "loop_gain": Trait(0.6, 0.4, 0.8, "fitted", ""),
    "delay_s": Trait(12.0, None, None, "given", ""),
    "arousal_threshold": Trait(1.5, 1.25, 1.75, "fitted", ""),
}


def figures(ahi, pressure, obstructed=0.0, **others):
    pressures = {f"pressure_{name}_cmh2o": pressure for name in ("mean", "median", "p95")}
    events = {"source_ahi": 30.0, "residual_ahi": ahi, "residual_obstructive_ahi": ahi}
    return events | pressures | {"obstructed_pct": obstructed} | others


def entries_of(devices, nights=1, draws=(None,)):
    """Each device is a call from a night's number and the patient's traits to its `figures`."""
    entries = []
    for night, draw, (name, device) in product(range(nights), draws, devices.items()):
        drawn = draw.values(ESTIMATED) if draw else {}
        traits = {key: [drawn.get(key, trait.value), trait.basis] for key, trait in ESTIMATED.items()}
        found = device(night, {key: value for key, (value, _) in traits.items()})
        events = {"bench_onset_s": [100.0], "duration_s": [20.0], "type": ["obstructive_apnea"]}
        curve, ranges = [found["pressure_mean_cmh2o"]] * 60, likely_ranges(ESTIMATED)
        result = Result("twin", "synthetic", 0, None, 600.0, found, curve, events, [], traits, None, ranges)
        entries.append(Entry(f"night {night}", name, 0, result, draw))
    return entries


def compared(devices, nights=1, draws=0, **settings):
    """Play the checks that the draws ask for too."""
    entries = entries_of(devices, nights, [None, *first_draws(draws)])
    comparison = summarise(entries, settings)
    if (found := comparison.draws) and found.rival:
        pair = {name: devices[name] for name in (found.favourite, found.rival)}
        return summarise(entries + entries_of(pair, nights, found.suspects()), settings)
    return comparison


def constant(*values, **others):
    return lambda night, traits: figures(*values, **others)


def nightly(ahis, pressure, **others):
    return lambda night, traits: figures(ahis[night], pressure, **others)
