"""One recording from several files that each know their start time."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import pandas as pd

from polygraph.readers.recordings.timeline import Piece, gaps_between, join
from polygraph.recording import Channel, Recording, Span, no_annotations


def merge(
    name: str, parts: Sequence[tuple[datetime, Recording]], start: datetime, join_alike: bool = True
) -> Recording:
    """Put the parts on one clock that begins at ``start``. ``join_alike`` makes one channel of namesakes."""
    placed: dict[tuple[str, str, float, int], list[tuple[float, Channel]]] = defaultdict(list)
    spans, notes = [], []
    for number, (part_start, part) in enumerate(parts):
        offset_s = (part_start - start).total_seconds()
        recorded = gaps_between([*part.gaps, Span(part.duration_s, 0.0)])
        spans += [Span(offset_s + onset_s, duration_s) for onset_s, duration_s in recorded]
        if len(part.annotations):
            notes.append(part.annotations.assign(onset_s=part.annotations["onset_s"] + offset_s))
        for channel in part.channels:
            alike = channel.label, channel.unit, channel.rate_hz, 0 if join_alike else number
            placed[alike].append((offset_s, channel))
    duration_s = max(onset_s + length_s for onset_s, length_s in spans)
    channels = tuple(_joined(pieces, duration_s) for pieces in placed.values())
    warnings = tuple(dict.fromkeys(warning for _, part in parts for warning in part.warnings))
    annotations = pd.concat(notes or [no_annotations()]).drop_duplicates().sort_values("onset_s", ignore_index=True)
    origin = "synthetic" if any(part.origin == "synthetic" for _, part in parts) else "recorded"
    return Recording(
        name, round(duration_s, 6), channels, gaps_between(spans), warnings, annotations, start, origin=origin
    )


def _joined(placed: list[tuple[float, Channel]], duration_s: float) -> Channel:
    model = placed[0][1]
    pieces = [Piece(round(offset_s * model.rate_hz), channel.size, channel.fetch) for offset_s, channel in placed]
    return replace(model, size=round(duration_s * model.rate_hz), fetch=join(pieces))
