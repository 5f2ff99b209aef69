"""Looking the name of an event, a stage or a position up in ``names.toml``."""

import re
from functools import cache, lru_cache
from typing import NamedTuple

from polygraph.night import EVENT_TYPES
from polygraph.readers.text.decoding import data_file, fold, squeeze
from polygraph.readers.text.units import seconds_per

LEFT_OUT, OTHER, UNKNOWN = "left_out", "other", "unknown"

_NUMBER = r"(\d+(?:[.,]\d+)?)"
_STATED_LENGTH = (
    re.compile(rf"\b(?:dur\w*|dauer)\W{{0,4}}{_NUMBER} ?([a-z]*)"),
    re.compile(rf"(?<![\w.,:]){_NUMBER} ?(s|se[ck]\w*)\b"),
)
_LONGEST_NAME = 300
_TABLE = data_file("events/names.toml")
_WHOLE_NAMES = {squeeze(name): kind for kind, names in _TABLE["names"].items() for name in names}
_compiled = cache(lambda pattern: re.compile(fold(pattern), re.VERBOSE))


class Named(NamedTuple):
    """An event type, ``LEFT_OUT``, ``OTHER`` or ``UNKNOWN``. It is not ``sure`` if some words were not understood."""

    type: str
    sure: bool = True


@lru_cache(maxsize=8192)
def event_type(name: str) -> Named:
    """Return what a name stands for. One like 'Arousal (Apnea)' is ``OTHER``; `event_said` gives its apnea."""
    if kind := _WHOLE_NAMES.get(squeeze(name)):
        return Named(kind, sure=squeeze(name) not in _TABLE["doubtful"])
    words = _words(name)
    if said := event_said(name):
        return Named(OTHER) if _about_an_event(words) else said
    if _kinds(words):
        return Named(UNKNOWN)
    known = _any("other", words) or _any("desaturation", words) or is_arousal(name) or stage_of(name)
    return Named(OTHER if known or position_of(name) else UNKNOWN)


def is_known(name: str) -> bool:
    return event_type(name).type != UNKNOWN


def is_event(name: str) -> bool:
    return event_type(name).type in EVENT_TYPES


@lru_cache(maxsize=8192)
def event_said(name: str) -> Named | None:
    """Return the apnea or hypopnea that a name says, unless it denies it or only counts such events."""
    words = _words(name)
    kept = [word for before, word in zip(["", *words], words, strict=False) if not _any("negation", [before])]
    kinds, causes = _kinds(kept), _found("causes", kept)
    if not kinds or _any("summary", words):
        return None
    kind = next(iter(kinds))
    cause = next(iter(causes)) if len(causes) == 1 else ""
    beside = ("filler", "arousal", "desaturation", "negation", "opening", "closing")
    understood = {word for word in kept if any(_any(group, [word]) for group in beside)}
    understood = understood.union(*kinds.values(), *causes.values())
    typed = f"{cause}_{kind}" if cause and (cause, kind) != ("mixed", "hypopnea") else kind
    return Named(typed, understood >= set(kept) and len(causes) <= 1 and len(kinds) == 1)


def is_cause(name: str) -> bool:
    """Say whether a name is only 'obstructive', 'central' or 'mixed'."""
    words = _words(name)
    return len(words) == 1 and bool(_found("causes", words)) and not _kinds(words)


@lru_cache(maxsize=8192)
def is_arousal(name: str) -> bool:
    """Say whether a name is an arousal's, and not that of a limb movement or an event that came with one."""
    words = _words(re.sub(r"(?i)micro\W+", "micro", name))
    if not _any("arousal", words) or _any("summary", words) or _any("negation", words):
        return False
    return _any("arousal", words[:1]) or not (event_said(name) or {"with", "effort", "rera"} & set(words))


def is_consequence(name: str) -> bool:
    """Say whether a name is an arousal's or a desaturation's, and no more."""
    return not event_said(name) and (is_arousal(name) or _any("desaturation", _words(name)))


@lru_cache(maxsize=8192)
def stage_of(name: str, *, among_stages: bool = False) -> str | None:
    """Return the sleep stage that a name says. A bare number is none: what it means depends on the others."""
    words = _words(name.partition("|")[0])
    left = "".join(word for word in words if not _any("stage_filler", [word]))
    if is_code(name):
        return None
    if stage := next(iter(_found("stages", [left])), None):
        # 'No' could be said of anything.
        return stage if among_stages or left not in ("light", "no", "unknown", "i") or len(words) > 1 else None
    if words and not left:
        return "unscored" if "?" in name else "nrem" if words == ["sleep"] else None
    return "unscored" if among_stages and _any("unscored", [left]) else None


def code_of(name: str) -> int | None:
    """Return the small whole number that a name is, however a program wrote it: 2, 2.0 or 2.000e+00."""
    match = re.fullmatch(r"(-?\d{1,2})(?:[.,]0+(?:[eE]\+0+)?)?", name.strip(), re.ASCII)
    return int(match[1]) if match else None


def is_code(name: str) -> bool:
    return code_of(name) is not None


@lru_cache(maxsize=8192)
def position_of(name: str) -> str | None:
    words = _words(name)
    left = [word for word in words if not _any("position_filler", [word])]
    for position, pattern in _TABLE["positions"].items():
        if left and len(_matching(pattern, left)) == len(left):
            return position
    return "unknown" if "position" in words and left == ["unknown"] else None


def stated_length_s(name: str) -> float | None:
    """Return the duration that stands in a name, as in 'Respiratory Event - Dur: 23.8 sec. - Hypopnea'."""
    for pattern in _STATED_LENGTH:
        if match := pattern.search(fold(name[:_LONGEST_NAME])):
            return float(match[1].replace(",", ".")) * (seconds_per(match[2]) or 1.0)
    return None


def edge_of(name: str) -> tuple[str, str] | None:
    """Return ``opening`` or ``closing``, and the rest of the name, if this is one of two marks around an event."""
    words, text = _words(name), name.strip()
    if text.count("(") != text.count(")") and (text[0] == "(" or text[-1] == ")"):
        return "opening" if text[0] == "(" else "closing", " ".join(words)
    for edge in ("opening", "closing"):
        if marks := _matching(_TABLE["words"][edge], words):
            return edge, " ".join(word for word in words if word not in marks)
    return None


def _about_an_event(words: list[str]) -> bool:
    """Say whether the name speaks of an arousal or a desaturation before it speaks of the event."""
    first = min(words.index(word) for found in _kinds(words).values() for word in found)
    return _any("arousal", words[:first]) or _any("desaturation", words[:first])


def _words(name: str) -> list[str]:
    """What follows '@@' is the channel that an EDF+ annotation belongs to."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name[:_LONGEST_NAME].partition("@@")[0])
    return re.findall(r"[^\W_]+", fold(parted))


def _kinds(words: list[str]) -> dict[str, list[str]]:
    """'A. Obstructive' is an apnea, but the 'a' in 'a hypopnea' is none, and a lone 'A' is DOMINO's artefact."""
    hypopneas = _matching(_TABLE["kinds"]["hypopnea"], words)
    kinds = _found("kinds", [word for word in words if word not in hypopneas])
    kinds = ({"hypopnea": hypopneas} if hypopneas else {}) | kinds
    spelt_out = {kind: found for kind, found in kinds.items() if max(map(len, found)) > 1}
    return spelt_out or (kinds if len(words) <= 3 and _found("causes", words) else {})


def _any(group: str, words: list[str]) -> bool:
    return bool(_matching(_TABLE["words"][group], words))


def _found(section: str, words: list[str]) -> dict[str, list[str]]:
    return {name: found for name, pattern in _TABLE[section].items() if (found := _matching(pattern, words))}


def _matching(pattern: str, words: list[str]) -> list[str]:
    return list(filter(_compiled(pattern).fullmatch, words))
