"""The events that a recording marks itself, such as those in a device's log, and the types that we take from them."""

import numpy as np
import pandas as pd

from polygraph.night import APNEAS, EVENT_TYPES, UNTYPED
from polygraph.readers.events.names import event_type
from polygraph.recording import Recording

_SLACK_S = 2.0  # a label may have no duration, and a device's log counts whole seconds


def labelled_events(recording: Recording) -> pd.DataFrame:
    """Return the ``onset_s, duration_s, type`` of the annotations that name an apnea or a hypopnea."""
    marks = recording.annotations
    types = pd.Series([event_type(text).type for text in marks["text"]], marks.index, object)
    events = marks[["onset_s", "duration_s"]].astype(float).assign(type=types)
    return events[types.isin(EVENT_TYPES)].reset_index(drop=True)


def types_from_labels(events: pd.DataFrame, recording: Recording, *, has_belt: bool) -> pd.Series:
    """Return the events' types, with each untyped one called obstructive, central or mixed as its label is.

    Its label is the typed one that it overlaps most. Whether it is an apnea or a hypopnea stays our own finding.
    Without a belt, a labelled apnea also outweighs the shape of the faint breaths that made it a hypopnea to us.
    """
    types = events["type"].copy()
    if recording.annotations.empty:
        return types
    labels = labelled_events(recording).fillna({"duration_s": 0.0})
    labels = labels[~labels["type"].isin(UNTYPED)]
    starts_s, ends_s = labels["onset_s"].to_numpy(), (labels["onset_s"] + labels["duration_s"]).to_numpy()
    for row, onset_s, duration_s, own in events.itertuples() if len(labels) else ():
        overlap_s = np.minimum(ends_s, onset_s + duration_s) - np.maximum(starts_s, onset_s)
        label = labels["type"].iloc[overlap_s.argmax()]
        if overlap_s.max() > -_SLACK_S and (own in UNTYPED or (label in APNEAS and not has_belt)):
            cause = label.partition("_")[0]
            types[row] = f"{cause}_apnea" if own in APNEAS else f"{cause.replace('mixed', 'obstructive')}_hypopnea"
    return types
