"""Saying each warning once, with the nights that it concerns."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from bench.files.notes import is_note
from polygraph.wording import listed

_NAMED = 5
# A figure that stands by itself: no part of a word, a time or a date. What is quoted is a name.
_FIGURE = re.compile(r"(?<!\w)'[^']*'|(?<![\w:.,/=-])(\d+(?:,\d{3})*(?:\.\d+)?)(?![\w:/-]|[.,]\d)")


class Said(NamedTuple):
    """A message about one night. It has no ``night`` if its own words name that."""

    night: str
    text: str


def said_once(messages: Iterable[Said]) -> list[str]:
    """Join messages that differ only in their figures, which become ranges. A warning is never joined to a note."""
    alike: dict[tuple[object, ...], list[Said]] = {}
    for said in dict.fromkeys(messages):
        key = (is_note(said.text), *_split(said.text)[0]) if said.night else said
        alike.setdefault(key, []).append(said)
    return [_joined(group) if group[0].night else group[0].text for group in alike.values()]


def naming_devices(warnings: Mapping[tuple[str, str], Sequence[str]]) -> Iterator[Said]:
    """Take the warnings of each night and device. One that the night's other devices lack is put to its device."""
    devices = Counter(night for night, _ in warnings)
    worded = {run: {text: tuple(_split(text)[0]) for text in texts} for run, texts in warnings.items()}
    having = Counter((night, words) for (night, _), own in worded.items() for words in set(own.values()))
    for (night, device), own in worded.items():
        for text, words in own.items():
            yield Said(night if having[night, words] == devices[night] else f"{device} on {night}", text)


def _split(text: str) -> tuple[list[str], list[str]]:
    """Return the words around the figures, and the figures."""
    figures = [match for match in _FIGURE.finditer(text) if match[1]]
    starts, ends = [0, *(match.end() for match in figures)], [*(match.start() for match in figures), len(text)]
    return [text[start:end] for start, end in zip(starts, ends, strict=True)], [match[1] for match in figures]


def _joined(group: Sequence[Said]) -> str:
    nights = list(dict.fromkeys(said.night for said in group))
    if len(nights) > _NAMED:
        nights = [*nights[: _NAMED - 2], f"{len(nights) - _NAMED + 2:,} more"]
    ranges = [_range(figures) for figures in zip(*(_split(said.text)[1] for said in group), strict=True)]
    parts = zip(_split(group[0].text)[0], [*ranges, ""], strict=True)
    return f"{listed(nights)}: {''.join(words + figure for words, figure in parts)}"


def _range(figures: Sequence[str]) -> str:
    ordered = sorted(figures, key=lambda figure: float(figure.replace(",", "")))
    return " to ".join(dict.fromkeys([ordered[0], ordered[-1]]))
