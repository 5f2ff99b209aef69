"""What the night viewer (``static/viewer.js``) draws: rows of events and lanes of signals on one time axis."""

import base64
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bench.reports.palette import BLUE, EVENT_COLOURS, GREEN, GREY, ORANGE, words
from bench.reports.plots import round_step
from polygraph.night import RATE_HZ
from polygraph.recording import Floats

_LOST = -32768
_LEVELS = 500


@dataclass(frozen=True)
class Trace:
    """A signal that starts at time zero. NaN leaves a gap; ``dots_s`` are marked on it when zoomed in."""

    name: str
    colour: str
    values: Floats
    rate_hz: float = RATE_HZ
    dashed: bool = False
    dots_s: Sequence[float] | Floats = ()


@dataclass(frozen=True)
class Lane:
    """Traces that share an axis. The axis follows what is in view, but never spans less than ``least_span``.

    ``slow`` traces are levels, not breaths: they are drawn as lines at any zoom, and their extremes stay in view.
    """

    title: str
    unit: str
    traces: Sequence[Trace]
    height: int = 84
    least_span: float = 0.0
    slow: bool = False


@dataclass(frozen=True)
class Row:
    """Spans ``(onset_s, duration_s, text)`` of one type. Those that ``shade`` are drawn behind the lanes too."""

    title: str
    colour: str
    spans: Sequence[tuple[float, float, str]]
    shade: bool = False
    group: str = ""


@dataclass(frozen=True)
class Viewer:
    """The buttons for the next and the previous event step through the first group of rows."""

    duration_s: float
    axis: str
    rows: Sequence[Row] = field(default_factory=list)
    lanes: Sequence[Lane] = field(default_factory=list)

    @property
    def shown_rows(self) -> list[Row]:
        return [row for row in self.rows if len(row.spans)]

    def data(self) -> dict[str, Any]:
        """Return what the script needs, as JSON values."""
        rows = [
            {
                "colour": row.colour,
                "shade": row.shade,
                "stops": row.group == self.shown_rows[0].group,
                "spans": [[round(float(onset), 2), round(float(span), 2), text] for onset, span, text in row.spans],
            }
            for row in self.shown_rows
        ]
        lanes = [
            {
                "leastSpan": lane.least_span,
                "slow": lane.slow,
                "traces": [_pack(t, lane.least_span) for t in lane.traces],
            }
            for lane in self.lanes
        ]
        return {"duration": max(float(self.duration_s), 1.0), "rows": rows, "lanes": lanes}


def spans(table: pd.DataFrame, texts: Iterable[object] | str, onset: str = "onset_s") -> list[tuple[float, float, str]]:
    """Return a table's rows as spans, with one text for all or one for each."""
    if table.empty:
        return []
    labels = [texts] * len(table) if isinstance(texts, str) else map(str, texts)
    return list(zip(table[onset], table["duration_s"], labels, strict=True))


def event_rows(events: pd.DataFrame, group: str, *, onset: str = "onset_s", shade: bool = False) -> list[Row]:
    """Give each type of event a row, so that colour is never the only cue."""
    if events.empty:
        return []
    rows = []
    for event_type in dict.fromkeys([*EVENT_COLOURS, *events["type"]]):
        chosen = events[events["type"] == event_type]
        texts = [f"{words(event_type)}, {fate}" for fate in chosen["fate"]] if "fate" in chosen else words(event_type)
        rows.append(
            Row(words(event_type), EVENT_COLOURS.get(event_type, GREY), spans(chosen, texts, onset), shade, group)
        )
    return rows


def patient_lanes(
    thorax: Floats | None,
    abdomen: Floats | None,
    spo2: Floats | None,
    *,
    whose: str = "",
    dots_s: Sequence[float] | Floats = (),
) -> list[Lane]:
    """Return lanes for the belts and the oximeter, as far as they were recorded."""
    belts = [
        Trace(name, colour, relative(values), dots_s=dots_s)
        for name, colour, values in (("Thorax", BLUE, thorax), ("Abdomen", ORANGE, abdomen))
        if values is not None
    ]
    lanes = [Lane(words(f"{whose}belts"), "relative", belts, 72, least_span=2)] if belts else []
    if spo2 is not None:
        each_second = Trace("", GREEN, spo2[:: round(RATE_HZ)], 1.0)
        lanes.append(Lane(f"{whose}SpO₂", "%", [each_second], 64, least_span=8, slow=True))
    return lanes


def relative(values: Floats) -> Floats:
    """Scale a signal that has no unit, so that an ordinary breath peaks near 1."""
    sample = np.abs(values[::7])
    sample = sample[sample > 0]
    return values / np.percentile(sample, 90) if sample.size else values


def _pack(trace: Trace, least_span: float) -> dict[str, Any]:
    """Round to 16-bit levels, and deflate their differences: low bytes first, then high bytes."""
    values = np.asarray(trace.values, dtype=float)
    valid = np.isfinite(values)
    offset, step = _levels(values[valid], least_span)
    levels = np.where(valid, np.rint((values - offset) / step), _LOST).astype("<i2")
    changes = np.diff(levels, prepend=np.int16(0))
    folded = ((changes << 1) ^ (changes >> 15)).astype("<i2")  # small changes of either sign leave the high byte zero
    packer = zlib.compressobj(strategy=zlib.Z_RLE)
    packed = packer.compress(folded.view(np.uint8).reshape(-1, 2).T.tobytes()) + packer.flush()
    return {
        "colour": trace.colour,
        "dashed": trace.dashed,
        "rate": trace.rate_hz,
        "offset": offset,
        "step": step,
        "dots": np.round(np.asarray(trace.dots_s, dtype=float), 2).tolist(),
        "samples": base64.b64encode(packed).decode("ascii"),
    }


def _levels(values: Floats, least_span: float) -> tuple[float, float]:
    """Choose a round step that is finer than a pixel for the bulk of the signal and still reaches its extremes."""
    if not values.size:
        return 0.0, 1.0
    low, high = np.percentile(values[:: 1 + values.size // 50_000], [1, 99])
    least, most = float(values.min()), float(values.max())
    step = round_step(max(max(high - low, least_span) / _LEVELS, (most - least) / 60_000, 1e-3))
    return round((least + most) / 2 / step) * step, step
