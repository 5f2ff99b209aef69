"""What events and hypnograms share: marks on the recording's clock, and the arousals among them."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from polygraph.readers.events.names import edge_of, is_arousal, stated_length_s
from polygraph.readers.events.placing import place
from polygraph.readers.listing import Listing
from polygraph.recording import Recording, Span

_SHORTEST_AROUSAL_S = 3.0


def marks_of(listing: Listing, recording: Recording, path: Path, warnings: list[str]) -> pd.DataFrame:
    """Return ``onset_s, duration_s, name``. A length is 0 where neither the list nor the name gives one."""
    warnings += listing.warnings
    stated_s = [stated_length_s(name) or 0.0 for name in listing.names]
    lengths_s = np.where(listing.durations_s > 0, listing.durations_s, stated_s)
    return _paired(place(replace(listing, durations_s=lengths_s), recording, path, warnings))


def arousals_among(marks: pd.DataFrame, recording: Recording) -> tuple[Span, ...]:
    chosen = marks[marks["name"].map(is_arousal).astype(bool) & marks["onset_s"].between(0, recording.duration_s)]
    lengths_s = chosen["duration_s"].where(chosen["duration_s"] > 0, _SHORTEST_AROUSAL_S)
    chosen = chosen.assign(duration_s=lengths_s).sort_values(["onset_s", "duration_s"])
    return tuple(Span(*row) for row in chosen.loc[~repeats(chosen), ["onset_s", "duration_s"]].to_numpy().tolist())


def repeats(marks: pd.DataFrame) -> pd.Series:
    """Flag the rows, in order of onset, that mostly coincide with the one before, as on a second channel."""
    ends_s = marks["onset_s"] + marks["duration_s"]
    shared_s = np.minimum(ends_s, ends_s.shift()) - marks["onset_s"]
    return shared_s > np.maximum(marks["duration_s"], marks["duration_s"].shift()) / 2


def _paired(marks: pd.DataFrame) -> pd.DataFrame:
    """Make one of the two marks that open and close something."""
    onsets_s, lengths_s = marks["onset_s"].to_numpy(), marks["duration_s"].to_numpy(copy=True)
    kept, opened, names = np.ones(len(marks), bool), {}, marks["name"].tolist()
    edges = {name: edge_of(name) for name in set(names)}
    for row in np.argsort(onsets_s, kind="stable"):
        if lengths_s[row] or (edge := edges[names[row]]) is None:
            continue
        if edge[0] == "opening":
            opened[edge[1]] = row
        elif (first := opened.pop(edge[1], None)) is not None:
            lengths_s[first], kept[row] = onsets_s[row] - onsets_s[first], False
    return marks.assign(duration_s=lengths_s.round(6))[kept]
