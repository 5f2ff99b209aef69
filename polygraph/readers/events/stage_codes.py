"""What a hypnogram's numbers mean: what its legend states or, without one, the usual reading."""

import re
from collections.abc import Iterable, Mapping
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from polygraph.errors import InputError
from polygraph.readers.events.names import is_code, stage_of
from polygraph.readers.text.decoding import data_file, head_text, is_text, read_head

_CODE, _NAME = r"(?P<code>(?<![\w.])-?\d\d?(?![\w.]))", r"(?P<name>\b[^\W\d][\w /-]{0,40}?)(?: ?\([^()=:]*\)[ a-z]*)?"
_LEGEND_ENTRIES = (
    re.compile(rf'{_CODE}"?[ \t]*[-=:\t ]\s*(?:{{\s*"\w+": *)?"?{_NAME}(?= +-?\d+ *[=:]|[^\w /(-]|$)'),
    re.compile(rf'{_NAME}"?[ \t]*[=:\t ] *"?{_CODE}(?! *[=:])'),
)
_STATED_BYTES = 16_384
_EPISODE_S, _MOST_EPISODES = 600.0, 48  # stages this far apart count as independent samples of the night
# Natural logarithms of odds: against another known coding, against any other, and for a reading that leaves no doubt.
_KNOWN, _UNKNOWN, _CLEAR = 8.0, 18.0, 2.0


def given_legend(codes: Mapping[Any, str]) -> dict[str, str]:
    """Return the user's codes with our names for their stages."""
    legend = {str(code): stage_of(str(name), among_stages=True) or "" for code, name in codes.items()}
    if wrong := [name for code, name in codes.items() if not legend[str(code)]]:
        raise InputError(f"--stage-codes: {wrong[0]!r} is not a stage; use W, N1, N2, N3, N4, R, NREM or unscored")
    return legend


def stated_texts(path: Path) -> list[str]:
    """Return the head of the file, and of those that describe it: Visbrain's, and BIDS's, which may be inherited."""
    stem = path.name.removesuffix(".gz").rpartition(".")[0] or path.name
    above = (file for folder in path.absolute().parents[:4] for file in sorted(folder.glob("*events.json")))
    inherited = [file for file in above if {*file.stem.split("_")} <= {*stem.split("_")}]
    files = [path, path.parent / f"{stem}.json", path.parent / f"{stem}_description.txt", *inherited]
    return [head_text(head) for file in files if file.is_file() and is_text(head := read_head(file, _STATED_BYTES))]


def numbered_stages(
    rows: pd.DataFrame, given: dict[str, str], texts: list[str], path: Path, warnings: list[str]
) -> pd.Series:
    """Return the stage of each row that has a number. Beside an 'R', numbers are Rechtschaffen and Kales's."""
    coded = rows["name"].map(is_code)
    numbers = rows["name"][coded].str.replace(",", ".").astype(float).astype(int)
    if legend := {round(float(code)): stage for code, stage in given.items() if is_code(code)}:
        if numbers.isin(legend).mean() < 0.5:
            raise InputError(f"{path}: --stage-codes should name its numbers, which are {sorted(set(numbers))}")
    elif not (legend := _stated_legend(texts, numbers)) and rows["stage"].eq("rem").any():
        legend = _legend(range(6), _table()["codings"]["rechtschaffen_kales"].split())
    elif not legend:
        sequence = numbers.reindex(rows.index).mask(rows["stage"].eq("wake"), 0).dropna().astype(int)
        legend = _usual_legend(sequence, rows["duration_s"][sequence.index], path)
        told = ", ".join(f"{code} {legend.get(code, 'unscored')}" for code in sorted(set(numbers)))
        warnings.append(f"The stages' numbers were read as {told}. If they mean others, give --stage-codes.")
        return numbers.map(legend).fillna("unscored")
    if left := sorted(set(numbers) - set(legend)):
        warnings.append(f"No stage is known for the numbers {left}, so they are unscored; --stage-codes can name them.")
    return numbers.map(legend).fillna("unscored")


def _stated_legend(texts: Iterable[str], numbers: pd.Series) -> dict[int, str]:
    """Return the first legend, such as '0=Wake, 1=N1' or BIDS's ``Levels``, that explains most of the ``numbers``."""
    for text in texts:
        found = ((entry.finditer(text)) for entry in _LEGEND_ENTRIES)
        pairs = max(({(int(m["code"]), s) for m in each if (s := stage_of(m["name"]))} for each in found), key=len)
        legend = dict(pairs)
        if len(legend) == len(pairs) > 1 and "wake" in legend.values() and numbers.isin(legend).mean() > 0.5:
            return legend
    return {}


def _usual_legend(numbers: pd.Series, lengths_s: pd.Series, path: Path) -> dict[int, str]:
    """Take the usual coding, unless the night would be all but impossible by it and just one known coding fits."""
    table = _table()
    codings = [dict(enumerate(coding.split())) for coding in table["codings"].values()]
    known = numbers.between(0, max(map(len, codings)) - 1)
    if known.mean() < 0.5 or (numbers[~known].value_counts() > 0.1 * len(numbers)).sum() > 1:
        raise InputError(f"{path}: the stages' numbers are not known; give them as in --stage-codes 10=W,11=N1,...")
    codes, order = np.unique(numbers[known], return_inverse=True)
    named = [at for at, name in enumerate(table["codings"]) if name in path.name.lower() and name == "ucddb"]
    fitting = [tuple(map(codings[at].get, codes)) for at in (*named, *range(len(codings))) if codes[-1] in codings[at]]
    odds = _log_likelihoods(order, lengths_s[known].to_numpy(), table["course"])
    for reading in odds:
        odds[reading] -= 0.0 if reading == fitting[0] else _KNOWN if reading in fitting else _UNKNOWN
    best = max(odds, key=odds.__getitem__)
    legend = _legend(codes, best)
    rival = max(value for reading, value in odds.items() if _legend(codes, reading) != legend)
    if best != fitting[0] and (best not in fitting or odds[best] - rival < _CLEAR):
        raise InputError(
            f"{path}: no legend says what the stages' numbers mean, and the usual reading makes an unlikely night. "
            f"Look them up, and give them as in --stage-codes {_spelt(_legend(codes, fitting[0]))} (the usual "
            f"reading) or --stage-codes {_spelt(legend)} (the best fit)"
        )
    return legend


def _spelt(legend: Mapping[int, str]) -> str:
    return ",".join(f"{code}={'W' if stage == 'wake' else stage.upper()}" for code, stage in legend.items())


def _legend(codes: Iterable[int], reading: Iterable[Any]) -> dict[int, str]:
    return {int(code): stage.replace("s4", "n3") for code, stage in zip(codes, reading, strict=True)}


def _table() -> dict[str, Any]:
    return data_file("events/names.toml")


def _log_likelihoods(order: np.ndarray, lengths_s: np.ndarray, course: dict) -> dict[tuple, float]:
    """Score every way to give each code a stage: by the order in which the stages appear, their time, and the changes.

    The counts are Dirichlet-multinomial, so a patient's habit, such as going from wake straight to N2, counts against
    a reading only the first few times.
    """
    changes = np.zeros((order.max() + 1,) * 2)
    np.add.at(changes, (order[:-1], order[1:]), order[:-1] != order[1:])
    late = lengths_s.cumsum() > lengths_s.sum() / 2
    episodes = np.column_stack([np.bincount(order, lengths_s * half) for half in (~late, late)])
    episodes /= max(_EPISODE_S, lengths_s.sum() / _MOST_EPISODES)
    readings = np.array(list(permutations(range(len(course["stages"])), len(changes))))
    firsts = np.array(course["first"])[readings[:, pd.unique(order)]]
    scores = np.log(firsts / (sum(course["first"]) - firsts.cumsum(1) + firsts)).sum(1)
    steps = np.array(course["changes"])[readings[:, :, None], readings[:, None, :]]
    for weights, counts in ((np.array(course["time"])[readings], episodes), (steps, changes)):
        scores += (gammaln(weights + counts) - gammaln(weights)).sum((1, 2))
    return dict(zip(map(tuple, np.array(course["stages"])[readings].tolist()), scores, strict=True))
