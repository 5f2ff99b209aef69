"""A ranking in plain sentences, for the terminal and the page alike."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from bench.comparison.draws import trait_words
from bench.comparison.penalty import EVENTS, OBSTRUCTED, PENALTY, PRESSURE, TERMS, TREATMENT, points
from bench.comparison.ranking import BEYOND, MARGINS, OBSTRUCTIVE_AHI, UNDERTREATED, Pair, Ranking, too_much
from bench.comparison.robustness import DrawFindings
from polygraph.wording import counted, listed

# What can be swept: its name for one value and for several, and its option.
SWEPT = {
    "closing_pressure_cmh2o": ("closing pressure", "closing pressures", "--sweep"),
    "pcrit_cmh2o": ("Pcrit", "Pcrit values", "--sweep-pcrit"),
}
_MOST_NAMED = 3
_TOO_MUCH_MOVEMENT = "moves its pressure far more than real devices do"

Row = Mapping[Any, Any]


class Headline(NamedTuple):
    """One sentence, and the device that it calls best, if any."""

    sentence: str
    best: str | None = None


def headline(
    ranking: Ranking,
    draws: DrawFindings | None = None,
    sweep: Mapping[float, Ranking] | None = None,
    poor_copies: Collection[str] = (),
) -> Headline:
    """Call a device best only if it holds the first rank alone, treats well enough, and keeps its lead."""
    rows, leaders = ranking.rows, ranking.best
    name, top = leaders[0], rows[leaders[0]]
    figures = f"{top[EVENTS]:.1f} events/h left at a mean pressure of {top[PRESSURE]:.1f} cmH2O"
    if top[BEYOND]:
        which = "any of the devices: each" if ranking.pairs else f"{name}: it"
        return Headline(f"The patient model cannot judge {which} {_TOO_MUCH_MOVEMENT}.")
    if not ranking.pairs:
        return Headline(f"{name} is the only device: {figures}.")
    left = f"{top[OBSTRUCTIVE_AHI]:.1f} obstructive events/h"
    if all(too_much(row, OBSTRUCTIVE_AHI) for row in rows.values()):
        place = "shares the first rank" if leaders[1:] else "ranks first"
        return Headline(f"No device treats well enough: {name} {place}, and leaves {left}.")
    if leaders[1:]:
        return Headline(_shared([rows[leader] for leader in leaders], len(rows)))
    if doubt := _doubt(ranking, draws, sweep or {}, poor_copies):
        return Headline(doubt)
    thorough = _treats_best(list(rows.values()))
    if _trades(thorough, top):
        gain = f"{thorough['device']} treats better ({_gain(thorough, top)})"
        saving = f"{thorough[PRESSURE] - top[PRESSURE]:.1f} cmH2O"
        if too_much(top, OBSTRUCTIVE_AHI):
            return Headline(f"{gain}, and {name} ranks first only because it uses {saving} less pressure.")
        return Headline(f"{name} did best on balance: {gain}, but uses {saving} more pressure.", name)
    if too_much(top, OBSTRUCTIVE_AHI):
        return Headline(f"{name} ranks first, but does not treat well enough: it leaves {left}.")
    return Headline(f"{name} did best: {figures}{_reservation(ranking, draws)}.", name)


def _reservation(ranking: Ranking, draws: DrawFindings | None) -> str:
    """Return the weightiest thing to be said against the best device, as the end of a sentence."""
    name = ranking.best[0]
    if ranking.unit != "seed" and (missed := ranking.undertreated.get(name)):
        return (
            f", though {missed:,} of the {ranking.count:,} {ranking.unit}s still had "
            f"{UNDERTREATED[OBSTRUCTIVE_AHI]:g} or more obstructive events/h"
        )
    if draws and draws.leads[name] < len(draws.drawn):
        return f", though it leads for only {draws.leads[name]} of {len(draws.drawn)} plausible patients"
    if too_much(ranking.rows[name], OBSTRUCTED):
        return f", though breathing was obstructed for {ranking.rows[name][OBSTRUCTED]:.0f} % of the time"
    return ""


def _shared(leaders: Sequence[Row], devices: int) -> str:
    thorough, sparing = _treats_best(leaders), min(leaders, key=lambda row: row[PRESSURE])
    if _trades(thorough, sparing):
        others = f" with {counted(len(leaders) - 2, 'other')}" if leaders[2:] else ""
        return (
            f"{thorough['device']} treats better and {sparing['device']} uses "
            f"{thorough[PRESSURE] - sparing[PRESSURE]:.1f} cmH2O less pressure, so they share the first rank{others}."
        )
    names = [row["device"] for row in leaders]
    if len(names) > _MOST_NAMED:
        names = [names[0], f"{len(names) - 1} other devices"]
    return f"{listed(names)} {'share the first rank, and ' if len(leaders) < devices else ''}cannot be told apart."


def _doubt(
    ranking: Ranking, draws: DrawFindings | None, sweep: Mapping[float, Ranking], poor_copies: Collection[str]
) -> str | None:
    """Say why the only device of the first rank is not called best, if there is a reason."""
    name = ranking.best[0]
    if name in poor_copies:
        return f"{name} ranks first, but this copy is too far from its real device to rank with."
    if draws and not draws.holds:
        other, count = next((device, count) for device, count in draws.leads.items() if device != name)
        opening = f"hangs on {trait_words(draws.hinge.trait)[0]}" if draws.hinge else "is open"
        leads = f"{other} leads for {count}" if 2 * count > len(draws.drawn) else f"leads for only {draws.leads[name]}"
        return (
            f"The choice {opening}: {name} ranks first for the estimated patient, but {leads} of "
            f"{counted(len(draws.drawn), 'plausible one')}."
        )
    for value, at in sweep.items():
        if name not in at.best:
            return f"{name} ranks first on average, but {at.best[0]} does where the sweep is at {value:g} cmH2O."
    for pair in ranking.pairs:
        if pair.first == name and not pair.penalty.sign and not ranking.rows[pair.second][BEYOND]:
            if -pair.penalty.mean < MARGINS[PENALTY]:
                return f"{name} ranks first, but is less than a point ahead of {pair.second}."
            return f"{name} ranks first on average, but {_contrary(pair, ranking)}."
    return None


def _contrary(pair: Pair, ranking: Ranking) -> str:
    return f"{pair.second} did better for {pair.penalty.contrary:,} of the {ranking.count:,} {ranking.unit}s"


def _treats_best(rows: Sequence[Row]) -> Row:
    return min(rows, key=lambda row: (row[BEYOND], row[TREATMENT]))


def _trades(thorough: Row, sparing: Row) -> bool:
    """Say whether the first treats better and the second uses less pressure, each by its margin."""
    treats_better = sparing[TREATMENT] - thorough[TREATMENT] >= MARGINS[TREATMENT]
    return treats_better and thorough[PRESSURE] - sparing[PRESSURE] >= MARGINS[PRESSURE]


def _gain(better: Row, worse: Row) -> str:
    """Give the figure that does most to make one device treat better than another."""
    fewer, more = points(better), points(worse)
    figure = max((key for key in TERMS if key != PRESSURE), key=lambda key: more[key] - fewer[key])
    return f"{better[figure]:.1f} against {worse[figure]:.1f} {TERMS[figure].unit}"


def _traded(thorough: Row, sparing: Row) -> str:
    return (
        f"{thorough['device']} treats better ({_gain(thorough, sparing)}), and {sparing['device']} uses "
        f"{thorough[PRESSURE] - sparing[PRESSURE]:.1f} cmH2O less pressure"
    )


def trade_off(ranking: Ranking) -> str | None:
    """Name the device that treats best and the highest ranked one that uses less pressure, if there are two such."""
    judged = [row for row in ranking.rows.values() if not row[BEYOND]]
    thorough = _treats_best(judged) if judged else {}
    sparing = next((row for row in judged if _trades(thorough, row)), None)
    return f"{_traded(thorough, sparing)}." if sparing else None


def finding(pair: Pair, ranking: Ranking) -> str:
    """Say what sets two devices' ranks apart, and how firmly."""
    first, second = (ranking.rows[device] for device in (pair.first, pair.second))
    if second[BEYOND] and not first[BEYOND]:
        return f"{pair.first} ranks ahead, because {pair.second} {_TOO_MUCH_MOVEMENT}."
    traded = next((_traded(a, b) for a, b in ((first, second), (second, first)) if _trades(a, b)), None)
    if pair.tied:
        return f"{traded}, so they share a rank." if traded else "Cannot be told apart."
    if -pair.penalty.mean < MARGINS[PENALTY]:
        return f"{pair.first} ranks ahead, by less than a point."
    if traded:
        said = f"{traded}. On balance {pair.first} ranks ahead"
    elif second[TREATMENT] - first[TREATMENT] >= second[PRESSURE] - first[PRESSURE]:
        said = f"{pair.first} ranks ahead: it treats better ({_gain(first, second)})"
    else:
        said = f"{pair.first} ranks ahead: it uses {second[PRESSURE] - first[PRESSURE]:.1f} cmH2O less pressure"
    return f"{said}." if pair.penalty.sign else f"{said}, but {_contrary(pair, ranking)}."


def evidence(ranking: Ranking) -> str:
    """Say what the ranking rests on."""
    if ranking.count == 1:
        return "The ranking is of one run of each device, so it has no intervals: add nights or --seeds to get them."
    if ranking.unit == "seed":
        return (
            f"Intervals are over {ranking.count} runs of one night: they cover the rig's scatter, not other patients."
        )
    return f"Intervals are over {ranking.count:,} {ranking.unit}s."


def steadiness(sweep: Mapping[float, Ranking], swept: str = "closing_pressure_cmh2o") -> str:
    """Say whether the ranking holds across the closing pressures, or the values of Pcrit."""
    one, several, option = SWEPT[swept]
    if len(sweep) < 2 and swept == "pcrit_cmh2o":
        return (
            "The patient's uncertain traits were not varied: before choosing, compare the recordings or scenarios "
            "with --draws 4 or more."
        )
    if len(sweep) < 2:
        return f"Only one {one} was tried, and a patient's is unknown: sweep it ({option}) before choosing."
    span = f"{several} of {min(sweep):g} to {max(sweep):g} cmH2O"
    for pair in next(iter(sweep.values())).pairs:
        better = {closing: ranking.pair(pair.first, pair.second).better for closing, ranking in sweep.items()}
        at = {device: [f"{c:g}" for c in sweep if better[c] == device] for device in (pair.first, pair.second)}
        if all(at.values()):
            return (
                f"The ranking does not hold across {span}: {pair.first} is ahead of {pair.second} at "
                f"{listed(at[pair.first])} cmH2O, and behind it at {listed(at[pair.second])} cmH2O."
            )
    orders = {frozenset(zip(r.table["device"], r.table["rank"], strict=True)) for r in sweep.values()}
    if len(orders) == 1:
        return f"The ranking holds across {span}."
    return f"The ranking holds across {span} in that no two devices swap places, but some tie at some of them."
