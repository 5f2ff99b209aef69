"""Taking a patient's data out of a transcript.

In a run, each live change is a breath's effort, each setpoint is its obstruction, and the card's lines hold the flow.
Even the times of the commands give the breathing's rhythm. Names may hide in any path.
"""

import re
import statistics
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from hardware.transcripts.reading import GAP, Record, Traffic, is_ending

# What is sent to begin or end a run holds no breath. Every other call is taken to hold one.
_SET_UP_AND_STOP = (
    *("connect", "versions", "setpoint_source", "select", "load", "load_live", "start", "enter_interactive"),
    *("stop", "stop_for_restart", "release", "vent", "close"),
)
_MOST_EXAMPLES = 50
_COARSE_S = 60
# Error codes, identities and a PACE's states are numbers too, and are kept.
_NUMBER = re.compile(r"(ERROR\s*\(\d+\)|ASL\w{4}:|(?:VENT|STAT|state) \d\b|cmH2O)|[+-]?\d+\.?\d*(?:[eE][+-]?\d+)?")
# A path may hold spaces and commas, so it is taken to run to the end of its clause. A card's terminals are no paths.
_PATH_START = r"[A-Za-z]:[\\/]|\\\\|~?/(?!dev/|[\w-]+/(?:ai/|PFI))(?=[^/\s][^/]*/)"
_PATH = re.compile(rf"(?m)(?<![\w/:])(?:{_PATH_START}).*?(?=: |; |$)")
_MESSAGES = ("text", "detail", "note", "returned")


class Names(NamedTuple):
    """Regular expressions and their stand-ins. Those for messages are kept off the commands, which they might match."""

    anywhere: Mapping[str, str]
    in_messages: Mapping[str, str]


def without_names(value: Any, names: Names, is_message: bool = False) -> Any:
    """Replace ``names`` throughout a record, and take every path out of its messages."""
    if isinstance(value, dict):
        return {key: without_names(item, names, is_message or key in _MESSAGES) for key, item in value.items()}
    if isinstance(value, list):
        return [without_names(item, names, is_message) for item in value]
    if not isinstance(value, str):
        return value
    for pattern, stand_in in {**(names.in_messages if is_message else {}), **names.anywhere}.items():
        value = re.sub(pattern, stand_in, value)
    return _PATH.sub("(path)", value) if is_message else value


def without_numbers(value: Any) -> Any:
    if isinstance(value, list):
        return [without_numbers(item) for item in value]
    if isinstance(value, str):
        return _NUMBER.sub(lambda found: found[1] or "#", value)
    return value if value is None or isinstance(value, bool) else "#"


def masked(traffic: Traffic, names: Names) -> Traffic:
    """Return a transcript that may be sent to others. That of a check loses only its names and paths."""
    if traffic.header.get("instrument") in ("lung", "guardian"):
        traffic = traffic._replace(records=_whole_replies(traffic.records))
    records = list(_without_breaths(traffic)) if traffic.header.get("holds_patient", True) else traffic.records
    return Traffic(traffic.name, without_names(traffic.header, names), without_names(records, names))


def _whole_replies(records: list[Record]) -> list[Record]:
    """Join the pieces of the lung's replies, since a name or a number may be cut in two."""
    joined: list[Record] = []
    for record in records:
        if "heard" in record and joined and "heard" in joined[-1]:
            record = record | {"heard": joined.pop()["heard"] + record["heard"]}
        joined.append(record)
    return joined


def _without_breaths(traffic: Traffic) -> Iterator[Record]:
    """Of the calls made for a breath, keep one example of each distinct exchange, and their durations."""
    examples: set[str] = set()
    took_s: dict[str, list[float]] = defaultdict(list)
    reads: list[Record] = []
    left_out = False
    for group in traffic.grouped():
        first, kept = group[0], group
        if "reads" in first:
            reads.append(first)
            continue
        if "call" not in first:
            # Traffic outside a call is the card's set-up, or the end of a call whose beginning is lost.
            kept = group if "note" in first or traffic.header.get("instrument") == "card" else []
        elif first["call"] not in _SET_UP_AND_STOP:
            if is_ending(group[-1]):
                took_s[first["call"]].append(group[-1]["t"] - first["t"])
            kept = _example(group)
            course = repr([{**record, "t": 0} for record in kept])
            if course in examples or (len(examples) >= _MOST_EXAMPLES and "raised" not in group[-1]):
                kept = []
            else:
                examples.add(course)
        if kept and left_out:
            yield GAP
        yield from kept
        left_out = not kept
    yield from _summaries(took_s, reads)


def _example(call: list[Record]) -> list[Record]:
    """Mask a call's numbers, and move it to the start of its minute."""
    shift_s = call[0]["t"] % _COARSE_S
    blank = [{key: value if key == "t" else without_numbers(value) for key, value in each.items()} for each in call]
    if blank != call:
        blank[0]["masked"] = True
    return [record | {"t": round(record["t"] - shift_s, 4)} for record in blank]


def _summaries(took_s: Mapping[str, list[float]], reads: list[Record]) -> Iterator[Record]:
    for name, times_s in took_s.items():
        median_s, longest_s = round(statistics.median(times_s), 4), round(max(times_s), 4)
        yield {"summary": name, "count": len(times_s), "median_s": median_s, "longest_s": longest_s}
    if reads:
        sums = {key: sum(each[key] for each in reads) for key in ("reads", "lost_rows")}
        peaks = {key: max(each[key] for each in reads) for key in ("longest_s", "backlog_s")}
        yield {"summary": "read", "count": sums.pop("reads"), **sums, **peaks}
