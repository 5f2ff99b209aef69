"""A lab's apneas and hypopneas, with an account of every row that is not among them."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from polygraph.errors import InputError
from polygraph.night import APNEAS, EVENT_TYPES, HYPOPNEAS, LabScoring
from polygraph.readers.events.marks import arousals_among, marks_of, repeats
from polygraph.readers.events.names import LEFT_OUT, OTHER, UNKNOWN, Named, event_said, event_type, is_arousal
from polygraph.readers.events.opening import open_listings
from polygraph.readers.listing import Listing
from polygraph.recording import Recording, Span
from polygraph.wording import counted, listed

_PLAUSIBLE_S = (2, 600)
_MOST_QUOTED = 5
_AROUSAL_LAG_S, _DESATURATION_LAG_S = 10.0, 30.0  # at most, from the end of an event to the start of what it causes


def read_events(path: str | Path, recording: Recording) -> pd.DataFrame:
    """Read the apneas and hypopneas that a lab or a device scored in ``recording``.

    ``path`` is a table in text or .xlsx, JSON, XML, EDF+ or WFDB annotations, a DOMINO export or a ResMed card.
    Returns ``onset_s, duration_s, type`` in order, in seconds from the start of the recording. ``attrs["left_out"]``
    lists the (onset_s, duration_s) that the scorer did not judge, ``attrs["arousals"]`` those of the arousals, and
    ``attrs["warnings"]`` says what was passed over or assumed.

    Raises ``InputError`` if the file is not a list of events, or its events are not of this recording.
    """
    path, warnings = Path(path), list[str]()
    listings = open_listings(path, recording)
    parts = [marks_of(listing, recording, path, warnings) for listing in listings if not listing.only_stages]
    marks = pd.concat(parts, ignore_index=True).sort_values(["onset_s", "duration_s"], kind="stable")
    meanings = _meanings(marks)
    marks["type"] = pd.Series([named.type for named in meanings], marks.index, dtype=str)
    unknown = [*marks.loc[marks["type"] == UNKNOWN, "name"], *(name for each in listings for name in each.unread)]
    free_text = any(listing.free_text for listing in listings)

    passed_over = {_not_known(unknown, free_text): len(unknown)}
    events = marks.loc[marks["type"].isin(EVENT_TYPES), ["onset_s", "duration_s", "type"]]
    if events.empty:
        _refuse_if_unread(path, unknown, free_text, listings)
        warnings.append(f"{path.name} lists no apnea or hypopnea.")
    events = _with_length(events, path, passed_over)
    events = _distinct(_inside(events, recording, path, passed_over), passed_over).reset_index(drop=True)
    if total := sum(passed_over.values()):
        causes = listed([f"{count:,} {cause}" for cause, count in passed_over.items() if count])
        warnings.append(f"{path.name}: {counted(total, 'row was', 'rows were')} passed over: {causes}.")
    warnings += _doubts(marks["name"].tolist(), meanings, free_text) + _about_times(events, listings)

    unjudged = marks.loc[marks["type"] == LEFT_OUT, ["onset_s", "duration_s"]].to_numpy().tolist()
    arousals = arousals_among(marks[marks["type"] == OTHER], recording)
    return LabScoring(
        events, tuple(Span(*row) for row in unjudged), tuple(dict.fromkeys(warnings)), arousals
    ).as_table()


def _meanings(marks: pd.DataFrame) -> list[Named]:
    """'Arousal (Apnea)' is the arousal of an apnea listed just before it. If none is, it is that apnea itself."""
    meanings = {name: event_type(name) for name in marks["name"].unique()}
    found = [meanings[name] for name in marks["name"]]
    spans_s = marks[["onset_s", "duration_s"]].to_numpy(float).cumsum(axis=1)
    for name, named in meanings.items():
        if named.type == OTHER and (said := event_said(name)):
            alike = APNEAS if said.type in APNEAS else HYPOPNEAS
            events_s = spans_s[np.array([meanings[each].type in alike for each in marks["name"]], bool)]
            rows = np.flatnonzero(marks["name"] == name)
            lag_s = _AROUSAL_LAG_S if is_arousal(name) else _DESATURATION_LAG_S
            follows = [
                ((events_s[:, 0] <= end) & (onset <= events_s[:, 1] + lag_s)).any() for onset, end in spans_s[rows]
            ]
            # Where few rows of a name follow an event, those do so by chance.
            for row in rows[~np.array(follows)] if 2 * sum(follows) >= len(rows) else rows:
                found[row] = Named(said.type, sure=False)
    return found


def _not_known(names: list[str], free_text: bool) -> str:
    quoted = [] if free_text else [repr(name[:40]) for name in dict.fromkeys(names) if name][:_MOST_QUOTED]
    return f"with a name that is not known ({', '.join(quoted)})" if quoted else "that could not be understood"


def _refuse_if_unread(path: Path, unknown: list[str], free_text: bool, listings: list[Listing]) -> None:
    """A list without events is a calm night only if all of it was understood."""
    if unknown:
        raise InputError(
            f"{path}: holds no apnea or hypopnea, and {counted(len(unknown), 'row')} {_not_known(unknown, free_text)}; "
            f"the types are {', '.join(EVENT_TYPES)}"
        )
    if all(listing.free_text and not listing.names and listing.start for listing in listings):
        raise InputError(f"{path}: holds no apnea or hypopnea: it has no annotations")


def _doubts(names: list[str], meanings: list[Named], free_text: bool) -> list[str]:
    unsure = Counter((name, named.type) for name, named in zip(names, meanings, strict=True) if not named.sure)
    if not unsure:
        return []
    if free_text:
        return [f"{counted(unsure.total(), 'annotation was', 'annotations were')} typed by only some of the words."]
    said = [f"'{name[:40]}' was read as {kind}" for (name, kind), _ in unsure.most_common(_MOST_QUOTED)]
    more = [f"{counted(len(unsure) - len(said), 'more name')} in part"] if len(unsure) > len(said) else []
    return [f"{listed(said + more)}."]


def _about_times(events: pd.DataFrame, listings: list[Listing]) -> list[str]:
    warnings = [
        f"The list only says in which {listing.untimed_within_s:g} s an event lies, so its events fill that time."
        for listing in listings
        if listing.untimed_within_s and len(events)
    ]
    ends_s = (events["onset_s"] + events["duration_s"]).cummax().shift()
    if overlapping := int((events["onset_s"] < ends_s - 1).sum()):
        warnings.append(f"{counted(overlapping, 'event begins', 'events begin')} before the one before has ended.")
    return warnings


def _with_length(events: pd.DataFrame, path: Path, passed_over: dict[str, int]) -> pd.DataFrame:
    lasting = events[events["duration_s"] > 0]
    if len(events) and lasting.empty:
        raise InputError(f"{path}: the events have no durations")
    passed_over["with no duration"] = len(events) - len(lasting)
    if len(lasting) and not _PLAUSIBLE_S[0] <= (median_s := lasting["duration_s"].median()) <= _PLAUSIBLE_S[1]:
        raise InputError(
            f"{path}: the median event lasts {median_s:g}, which is unlikely to be seconds; "
            "give seconds, or the unit in the headings, as in 'duration [ms]'"
        )
    return lasting


def _inside(events: pd.DataFrame, recording: Recording, path: Path, passed_over: dict[str, int]) -> pd.DataFrame:
    onsets_s = events["onset_s"].clip(lower=0)
    lengths_s = ((events["onset_s"] + events["duration_s"]).clip(upper=recording.duration_s) - onsets_s).round(6)
    inside = events.assign(onset_s=onsets_s, duration_s=lengths_s)[lengths_s > 0]
    if len(events) and inside.empty:
        which = f"all {len(events)} events lie" if len(events) > 1 else "its one event lies"
        raise InputError(
            f"{path}: {which} outside {recording.name}, which lasts {recording.duration_s:.0f} s; "
            "the list may be of another night"
        )
    passed_over["outside the recording"] = len(events) - len(inside)
    return inside


def _distinct(events: pd.DataFrame, passed_over: dict[str, int]) -> pd.DataFrame:
    """Count an apnea or a hypopnea once, however many channels list it. A copy that gives its cause types it."""
    for _, alike in events.groupby(events["type"].isin(APNEAS)):
        copies = alike["type"].mask(alike["type"].isin(("apnea", "hypopnea"))).groupby((~repeats(alike)).cumsum())
        events.loc[alike.index, "type"] = copies.transform("first").fillna(alike["type"]).mask(repeats(alike))
    distinct = events.dropna(subset="type")
    passed_over["listed twice"] = len(events) - len(distinct)
    return distinct
