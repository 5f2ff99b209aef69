"""What a hypnogram's numbers mean: what the user or a legend states or, failing that, the usual reading."""

import re
from collections.abc import Mapping
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from polygraph.errors import InputError
from polygraph.readers.events.cells import workbook_sheets
from polygraph.readers.events.names import code_of, stage_of
from polygraph.readers.limits import MEGABYTE
from polygraph.readers.text.decoding import data_file, head_text, is_text, read_head

_CODE, _NAME = r"(?P<code>(?<![\w.])-?\d\d?(?![\w.]))", r"(?P<name>\b[^\W\d][\w /-]{0,40}?)(?: ?\([^()=:]*\)[ a-z]*)?"
_ENTRIES = (  # 0=Wake, or Wake=0
    rf"{_CODE}(?P<sep>[ \t]*[-=:,(\t ])\s*(?:{{\s*\w+: *)?{_NAME}(?= +-?\d+(?: *[=:]|(?P=sep)[a-zA-Z])|[^\w /(-]|$)",
    rf"{_NAME}[ \t]*[=:(\t ] *{_CODE}(?! *[=:])",
)
_END_CHARACTERS, _NIGHT_S = 16_384, 3 * 3600
_LEGEND_FILE = r"(?i)(?:{stem}[_.-])?(?:stage_?)?(?:legend|codes|description)(?:\.\w+)?|{stem}\.json"
# Natural logarithms of odds against another known coding, and against any other. A reading that overrules the usual one
# must lead that, and all others, by more again. They were set on simulated nights.
_KNOWN, _UNKNOWN, _OVERRULING, _CLEAR = 8.0, 19.0, 9.0, 2.0


def given_legend(codes: Mapping[Any, str]) -> dict[str, str]:
    legend = {str(code): stage_of(str(name), among_stages=True) or "" for code, name in codes.items()}
    if wrong := [name for code, name in codes.items() if not legend[str(code)]]:
        raise InputError(f"--stage-codes: {wrong[0]!r} is not a stage; use W, N1, N2, N3, N4, R, NREM or unscored")
    return legend


def stated_texts(path: Path) -> list[str]:
    """Return both ends of the file and of those that describe it: a legend, Visbrain's, and BIDS's above it too."""
    stem = path.name.removesuffix(".gz").rpartition(".")[0] or path.name
    names = _LEGEND_FILE.format(stem=re.escape(stem))
    beside = [file for file in sorted(path.parent.glob("*")) if re.fullmatch(names, file.name)]
    above = (file for folder in path.absolute().parents[:4] for file in sorted(folder.glob("*events.json")))
    inherited = [file for file in above if {*file.stem.split("_")} <= {*stem.split("_")}]
    files = [path, *beside, *inherited]
    texts = [head_text(head) for file in files if file.is_file() and is_text(head := read_head(file, MEGABYTE))]
    if path.is_file() and read_head(path).startswith(b"PK\x03\x04"):
        texts[:0] = ["\n".join(map("\t".join, sheet.rows.values())) for sheet in workbook_sheets(path)]
    return [text[:_END_CHARACTERS] + text[_END_CHARACTERS:][-_END_CHARACTERS // 4 :] for text in texts]


def numbered(rows: pd.DataFrame, given: dict[str, str], texts: list[str], path: Path, warnings: list[str]) -> pd.Series:
    """Return the stage of each row that has a number. Beside an 'R', numbers are Rechtschaffen and Kales's."""
    numbers = rows["name"].map(code_of).dropna().astype(int)
    legend = {number: stage for code, stage in given.items() if (number := code_of(code)) is not None}
    stated = [pairs for text in texts if not legend and len(pairs := _stated(text)) <= 12]
    legend = legend or next((dict(pairs) for pairs in stated if _is_whole(pairs, numbers)), {})
    if not legend and rows["stage"].eq("rem").any():
        legend = dict(enumerate(("wake", "n1", "n2", "n3", "n3", "rem")))
    elif not legend and numbers.between(0, 5).any():
        legend = _usual(rows.assign(code=numbers).fillna({"code": rows["stage"].map({"wake": 0})}), path)
        for pairs in ({(code, stage) for code, stage in each if code in legend} for each in stated):
            if len({stage for _, stage in pairs} - {"unscored"}) > 1 and not pairs <= legend.items():
                raise InputError(f"{path}: its legend is unusual, and only partly understood; give it as --stage-codes")
        told = ", ".join(f"{code} {stage}" for code, stage in legend.items())
        warnings.append(f"The stages' numbers were read as {told}. If they mean others, give --stage-codes.")
    left = numbers[~numbers.isin(legend)].value_counts().sort_index()
    if left.sum() > len(rows) / 2 or (left > len(rows) / 10).sum() > 1:
        raise InputError(f"{path}: the stages' numbers are not known: {list(left.index)}; name them with --stage-codes")
    if len(left):
        warnings.append(f"Epochs numbered {list(left.index)} were taken as unscored; --stage-codes can name them.")
    return numbers.map(legend).fillna("unscored")


def _stated(text: str) -> set[tuple[int, str]]:
    """Return the entries of a legend such as '0=Wake, 1=N1' or BIDS's ``Levels``. There 'light' can only be sleep."""
    text = re.sub(r"[-=]+>|→", "=", re.sub(r"""["']|(?<=\d)\.0+\b""", "", text))
    found = ([(int(m["code"]), m["name"]) for m in re.finditer(entry, text)] for entry in _ENTRIES)
    named = ({(code, stage_of(name) or stage_of(f"{name} sleep")) for code, name in each} for each in found)
    return max(({(code, stage) for code, stage in each if stage} for each in named), key=len)


def _is_whole(pairs: set[tuple[int, str]], numbers: pd.Series) -> bool:
    """Say whether a legend gives each code one stage, has wake and light sleep, and explains most of the numbers."""
    stages = {*(legend := dict(pairs)).values()}
    whole = len(legend) == len(pairs) and "wake" in stages and stages & {"n2", "nrem"}
    return bool(whole and numbers.isin(legend).mean() > 0.5)


def _usual(rows: pd.DataFrame, path: Path) -> dict[int, str]:
    """Take the usual coding, unless it is in doubt, or is all but impossible and just one known coding fits."""
    table, rows = data_file("events/names.toml"), rows[rows["code"].between(0, 5)]
    order, codes = pd.factorize(rows["code"].astype(int))
    known = {name: tuple(np.array(stages.split())[codes]) for name, stages in table["codings"].items()}
    odds = _log_likelihoods(order, rows["duration_s"].to_numpy(), table["course"])
    four_is_deep = 5 in codes or rows["stage"].any() or odds[known["rk"]] > odds[known["aasm"]] + 2 * _CLEAR
    usual = "ucddb" if "ucddb" in path.name.lower() else "rk" if four_is_deep else "aasm"
    # A whole night is in doubt sooner where a 4 acts as much like deep sleep as like REM, or it would open in REM.
    close = [each for each in odds if odds[each] > odds[known[usual]] - _CLEAR and rows["duration_s"].sum() > _NIGHT_S]
    doubts = [each for each in close if each[0] == "wake" and known[usual][0] == "rem"]
    doubts += [known["rk"]] if usual == "aasm" and 4 in codes and known["rk"] in close else []
    for reading in odds:
        odds[reading] -= 0.0 if reading == known[usual] else _KNOWN if reading in known.values() else _UNKNOWN
    best, *others = sorted(odds, key=odds.__getitem__, reverse=True)
    legends = {each: dict(sorted(zip(codes, (s.replace("s4", "n3") for s in each), strict=True))) for each in odds}
    rival = next(each for each in others if legends[each] != legends[best])
    clear = best in known.values() and odds[best] > max(odds[rival] + _CLEAR, odds[known[usual]] + _OVERRULING)
    if doubts and legends[best] == legends[known[usual]]:
        best, clear = max(doubts, key=odds.__getitem__), False
    if legends[best] != legends[known[usual]] and not clear:
        spelt = [",".join(f"{code}={stage}" for code, stage in legends[each].items()) for each in (known[usual], best)]
        raise InputError(
            f"{path}: no legend says what the stages' numbers mean, and the night leaves the usual reading in doubt. "
            f"Look them up, and give --stage-codes: {spelt[0]} is the usual reading, and {spelt[1]} fits too"
        )
    return legends[best]


def _log_likelihoods(order: np.ndarray, lengths_s: np.ndarray, course: dict) -> dict[tuple, float]:
    """Score every way to give each code a stage, by the order of first appearance, the time in each, and the changes.

    The counts are Dirichlet-multinomial, so a patient's habit, such as going from wake straight to N2, counts against
    a reading only the first few times. Time counts in spells of 10 min, and in no more than 48 of them.
    """
    changes, late = np.zeros((order.max() + 1,) * 2), lengths_s.cumsum() > lengths_s.sum() / 2
    np.add.at(changes, (order[:-1], order[1:]), order[:-1] != order[1:])
    spells = np.column_stack([np.bincount(order, lengths_s * half) for half in (~late, late)])
    readings = np.array(list(permutations(range(len(course["stages"])), len(changes))))
    firsts, times = np.array(course["first"])[readings], np.array(course["time"])[readings]
    steps = np.array(course["changes"])[readings[:, :, None], readings[:, None, :]]
    scores = np.log(firsts / (sum(course["first"]) - firsts.cumsum(1) + firsts)).sum(1)
    for weights, counts in ((times, spells / max(600, lengths_s.sum() / 48)), (steps, changes)):
        scores += (gammaln(weights + counts) - gammaln(weights)).sum((1, 2))
    return dict(zip(map(tuple, np.array(course["stages"])[readings].tolist()), scores, strict=True))
