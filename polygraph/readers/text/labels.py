"""Looking labels up in the table of roles, ``roles.toml``."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from polygraph.readers.text.decoding import data_file, fold, squeeze
from polygraph.readers.text.units import split_unit

AIRFLOW, NASAL, PRESSURE = "airflow", "nasal", "pressure"
_BY_WORDS = 1000
_TABLE = data_file("text/roles.toml")
_KINDS = _TABLE["roles"] | {AIRFLOW: _TABLE[AIRFLOW]}


class Meaning(NamedTuple):
    """A role, or one of the three kinds of label that leave the sensor open. A lower rank is a better fit."""

    kind: str
    rank: int


def meaning(label: str) -> Meaning | None:
    """Return what a label says about its channel."""
    label = re.sub(r" #\d+$|(?i:_type)$", "", label)
    name = split_unit(label)[0]
    for key in (_key(label), _key(name), squeeze(name)):
        if key in _WHOLE_LABELS:
            return _WHOLE_LABELS[key]
    words = _words(name)
    if re.search(_TABLE["never"], words, re.VERBOSE):
        return None
    for kind, entry in _KINDS.items():
        if any(re.search(pattern, words) for pattern in entry["words"]):
            return Meaning(kind, _BY_WORDS)
    return None


def is_unknown(label: str) -> bool:
    """Say whether a label tells nothing: neither a role, nor that its channel is derived or unrelated."""
    patterns = (_TABLE["never"], _TABLE["unrelated"])
    return meaning(label) is None and not any(re.search(pattern, _words(label), re.VERBOSE) for pattern in patterns)


def may_be_spo2(label: str) -> bool:
    words = _words(label)
    return bool(re.search(_TABLE["maybe_spo2"], words) and not re.search(_TABLE["not_spo2"], words))


def transducer_role(transducer: str) -> str | None:
    """Return the airflow role that an EDF transducer field points to, if it points to just one."""
    roles = [role for role, pattern in _TABLE["transducers"].items() if re.search(pattern, fold(transducer))]
    return roles[0] if len(roles) == 1 else None


def recorder(labels: Iterable[str]) -> tuple[str, str] | None:
    """Return the make of recorder that the labels give away, and the role of its plain airflow channel."""
    keys = set(map(squeeze, labels))
    known = (entry for entry in _TABLE["recorders"] if keys & set(map(squeeze, entry["labels"])))
    return next(((entry["name"], entry["role"]) for entry in known), None)


def is_belt_sum(label: str) -> bool:
    return re.search(_TABLE["belt_sum"], squeeze(label)) is not None


def is_private(label: str) -> bool:
    return re.search(_TABLE["private"], squeeze(label)) is not None


def headings(*columns: str) -> list[str]:
    """Return the usual headings for ``time``, or for the columns of a list of events."""
    return [name for column in columns for name in (data_file("events/headings.toml") | _TABLE["headings"])[column]]


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))))


def _key(label: str) -> str:
    """Keep brackets, which alone tell a thermistor's 'Resp (nasal)' from a cannula's 'Resp nasal'."""
    return "(".join(map(squeeze, label.split("(")))


_LISTS = {kind: entry["labels"] for kind, entry in _KINDS.items()} | {k: _KINDS[AIRFLOW][k] for k in (NASAL, PRESSURE)}
_WHOLE_LABELS = {_key(label): Meaning(kind, rank) for kind in _LISTS for rank, label in enumerate(_LISTS[kind])}
