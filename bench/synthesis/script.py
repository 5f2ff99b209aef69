"""The script of a night: which cycle comes when."""

from collections.abc import Iterator
from itertools import cycle as repeat_forever

import numpy as np
import pandas as pd

from bench.files.scenario import Night, Phase
from bench.synthesis.episodes import Cycle, Sleeper, seconds
from bench.synthesis.noise import wander
from bench.synthesis.reflex import reflex_cycles
from polygraph.patient.settings import PatientSettings

_SETTLING_S = 120.0  # quiet breathing that opens a night, if it is long enough, so that events have a baseline
_CLOSING_S = 25.0  # and that ends it, so that the last desaturation is recorded
_CLUSTERING = 0.22  # shape of the gamma law of the gaps: most are a breath or two, and a few last many minutes


def write_script(
    night: Night, duration_s: float, rng: np.random.Generator, traits: PatientSettings | None = None
) -> pd.DataFrame:
    """Return a row for each cycle, with its ``onset_s``, its ``ti_s`` and the fields of a ``Cycle``.

    The rows follow on without a gap, and the last runs past the end. ``traits`` serve the pattern ``chemoreflex``.
    """
    cycles: list[Cycle] = []
    now_s = 0.0
    for phase, end_s in _phases(night, duration_s):
        margins_s = (0.0 if cycles else _SETTLING_S, _CLOSING_S if end_s == duration_s else 0.0)
        if phase.pattern == "chemoreflex":
            added = reflex_cycles(Sleeper(night, phase, rng), phase, traits or PatientSettings(), end_s - now_s, rng)
        else:
            added = _phase_cycles(Sleeper(night, phase, rng), phase, end_s - now_s, margins_s, rng)
        _narrow_airway(added, phase, rng)
        cycles += _placed(added, phase)
        now_s += seconds(added)
    sleeper = Sleeper(night, phase, rng)
    while now_s <= duration_s:
        cycles += _placed([sleeper.breath()], phase)
        now_s += cycles[-1].ttot_s
    return tabulate(cycles, night, rng)


def tabulate(cycles: list[Cycle], night: Night, rng: np.random.Generator) -> pd.DataFrame:
    """Lay cycles end to end, and give each its ``onset_s`` and ``ti_s``."""
    script = pd.DataFrame([vars(cycle) for cycle in cycles])
    ttot_s, usual_s = script["ttot_s"], 60 / night.rate_per_min
    # A long cycle is mostly a long expiration, and a narrow airway draws inspiration out.
    duty = 0.39 * (usual_s / ttot_s) ** 0.5 * (1 + 0.2 * script["limitation"])
    duty *= np.exp(0.1 * night.variability * wander(rng, len(script), 2))
    return script.assign(onset_s=ttot_s.cumsum() - ttot_s, ti_s=duty.clip(upper=0.6) * ttot_s)


def true_events(script: pd.DataFrame) -> pd.DataFrame:
    """Return each event, from where its first reduced breath starts or would start, to its first recovery breath."""
    run = (script["kind"] != script["kind"].shift()).cumsum()
    runs = script.groupby(run).agg(onset_s=("onset_s", "first"), duration_s=("ttot_s", "sum"), type=("kind", "first"))
    return runs[runs["type"] != "normal"].reset_index(drop=True)


def true_spans(script: pd.DataFrame, duration_s: float, column: str) -> pd.DataFrame:
    """Return ``onset_s, duration_s`` and the ``stage`` or ``position``, where one is stated, in a lab's words."""
    labels = script[column].fillna("").replace("awake", "wake")
    firsts = script.assign(**{column: labels})[(labels != labels.shift()) & (script["onset_s"] < duration_s)]
    spans = firsts[["onset_s"]].assign(duration_s=np.diff(firsts["onset_s"], append=duration_s))
    return spans.join(firsts[column])[firsts[column] != ""].reset_index(drop=True)


def _placed(cycles: list[Cycle], phase: Phase) -> list[Cycle]:
    for cycle in cycles:
        cycle.stage, cycle.position = phase.stage, phase.position
    return cycles


def _phases(night: Night, duration_s: float) -> Iterator[tuple[Phase, float]]:
    """Yield each phase, with the events that its position leaves, and the time at which it ends."""
    end_s = 0.0
    course = [phase.model_copy(update={"events_per_hour": phase.event_rates}) for phase in night.course()]
    for phase in repeat_forever(course):
        end_s = min(end_s + 60 * phase.minutes, duration_s)
        yield phase, end_s
        if end_s == duration_s:
            return


def _phase_cycles(
    sleeper: Sleeper, phase: Phase, duration_s: float, margins_s: tuple[float, float], rng: np.random.Generator
) -> list[Cycle]:
    """Spread the phase's episodes over it, and fill the time between them with quiet breaths."""
    episodes = _episodes(sleeper, phase, duration_s, rng)
    spare_s = duration_s - sum(map(seconds, episodes))
    weights = np.ones(len(episodes) + 1)
    if phase.pattern == "clustered":
        weights = rng.gamma(_CLUSTERING, size=len(weights)) + 1e-9
    margins = np.array(margins_s) * min(1.0, 0.5 * spare_s / max(sum(margins_s), 1.0))
    gaps_s = (spare_s - margins.sum()) * weights / weights.sum()
    gaps_s[0] += margins[0]
    gaps_s[-1] += margins[1]

    cycles: list[Cycle] = []
    owed_s = 0.0
    for gap_s, episode in zip(gaps_s, [*episodes, []], strict=True):
        quiet = sleeper.quiet(gap_s + owed_s)
        owed_s += gap_s - seconds(quiet)
        cycles += quiet + episode
    return cycles


def _episodes(sleeper: Sleeper, phase: Phase, duration_s: float, rng: np.random.Generator) -> list[list[Cycle]]:
    """Draw the phase's episodes in random order. Where time runs out, events have the first claim on it."""
    hours = duration_s / 3600
    event_types = sorted(phase.events_per_hour)
    # Rounding the running total keeps the sum of the rates, and gives rare types their chance in a short phase.
    totals = np.cumsum([0.0, *(phase.events_per_hour[event_type] * hours for event_type in event_types)])
    counts = np.diff(np.floor(totals + rng.uniform(0.2, 0.8))).astype(int)
    wanted = [sleeper.event(str(event_type)) for event_type in rng.permutation(np.repeat(event_types, counts))]
    others = [
        (sleeper.movement, phase.movements_per_hour),
        (sleeper.dip, phase.dips_per_hour),
        (sleeper.sigh, phase.sighs_per_hour),
    ]
    if phase.swallows_per_hour:  # even a count of none would use up a random number, and so change the night
        others.append((sleeper.swallow, phase.swallows_per_hour))
    wanted += [draw() for draw, rate in others for _ in range(int(rate * hours + rng.random()))]
    fitting = int(np.searchsorted(np.cumsum([seconds(episode) for episode in wanted]), duration_s))
    return [wanted[index] for index in rng.permutation(fitting)]


def _narrow_airway(cycles: list[Cycle], phase: Phase, rng: np.random.Generator) -> None:
    """Make the phase's set fractions of quiet breaths flat and snored, in runs, where the airway is slackest."""
    quiet = [cycle for cycle in cycles if cycle.quiet]
    if not quiet:
        return
    slackness = wander(rng, len(quiet), 40)
    ranks = (np.argsort(np.argsort(-slackness)) + 0.5) / len(quiet)
    for cycle, rank in zip(quiet, ranks, strict=True):
        if rank < phase.flow_limitation:
            cycle.limitation = rng.uniform(0.55, 0.8) + 0.2 * (1 - rank / phase.flow_limitation)
            # A limited breath no longer follows its effort, so it varies less.
            cycle.drive, cycle.size = 1.1 * cycle.drive, cycle.size**0.6 * (1 - 0.17 * cycle.limitation)
            cycle.drive = max(cycle.drive, cycle.size)
        else:
            cycle.limitation = 0.3 * rng.random() ** 2
        if rank < phase.snoring:
            cycle.snore = rng.uniform(0.4, 1.0)
