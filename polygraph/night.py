"""What scoring makes of a recording."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, NotRequired, Self, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from polygraph.recording import Floats, Span

RATE_HZ = 20.0

APNEAS = ("obstructive_apnea", "central_apnea", "mixed_apnea", "apnea")
HYPOPNEAS = ("obstructive_hypopnea", "central_hypopnea", "hypopnea")
EVENT_TYPES = APNEAS + HYPOPNEAS
UNTYPED = ("apnea", "hypopnea")  # where the signals cannot tell obstructive from central

SLEEP_STAGES = ("n1", "n2", "n3", "nrem", "rem")
STAGES = ("wake", *SLEEP_STAGES, "unscored")

_SPANS = ("left_out", "arousals")


@dataclass(frozen=True)
class Signals:
    """The channels after step 1: all of one length at 20 Hz, and None where the recording has none.

    ``flow`` is linear, zero at no flow and positive on inspiration. ``flow_sensor`` is the role it came from, and
    ``flow_unit`` is ``L/s`` or, where the sensor has no scale, empty. Belts rise on inspiration. Gaps hold zero,
    except in ``spo2``, which is NaN wherever it is invalid. ``snore`` is 1 at the faintest snore.
    ``root_taken`` says that the flow is our square root of a pressure, which has an apnea threshold of its own.

    ``unscorable`` marks, by reason, the samples at which breathing cannot be seen at all. ``lost`` marks, by role,
    those at which a belt or a second flow sensor does not work.
    """

    size: int
    flow: Floats | None = None
    flow_sensor: str | None = None
    flow_unit: str = ""
    thermistor: Floats | None = None
    rip_flow: Floats | None = None
    thorax: Floats | None = None
    abdomen: Floats | None = None
    spo2: Floats | None = None
    snore: Floats | None = None
    snore_source: str | None = None
    root_taken: bool = False
    unscorable: dict[str, NDArray[np.bool_]] = field(default_factory=dict)
    lost: dict[str, NDArray[np.bool_]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


class Breakdown(TypedDict):
    """The counted time in one stage or position, and the events in it."""

    hours: float
    events: int
    ahi: float | None


class EventFigures(TypedDict):
    """The figures that follow from a night's events. An index is None where there is no time to count it over.

    With a hypnogram, counts and indices are of sleep alone. Without one, ``sleep_h`` is None.
    """

    ahi: float | None
    severity: str | None
    apnea_index: float | None
    hypopnea_index: float | None
    obstructive_ahi: float | None
    central_ahi: float | None
    counts: dict[str, int]
    recorded_h: float
    analysed_h: float
    sleep_h: float | None
    hypopnea_h: float
    wake_events: int
    arousal_index: float | None
    by_stage: dict[str, Breakdown]
    by_position: dict[str, Breakdown]
    left_out_h: dict[str, float]
    left_out: list[dict[str, Any]]
    cheyne_stokes: list[dict[str, float]]
    cheyne_stokes_h: float
    cheyne_stokes_breathing: bool


class OximetryFigures(TypedDict):
    """All None without a usable SpO2."""

    odi: float | None
    spo2_mean_pct: float | None
    spo2_lowest_pct: float | None
    spo2_below_90_pct: float | None


class Methods(TypedDict):
    breaths: str
    apneas: str | None


class Summary(EventFigures, OximetryFigures):
    """The contents of ``summary.json``, as plain JSON values."""

    breaths: int
    breaths_per_min: float | None
    flow_limited_pct: float | None
    snoring_pct: float | None
    snore_source: str | None
    flow_sensor: str | None
    flow_rule: str | None
    signal_loss: list[dict[str, Any]]
    methods: Methods
    warnings: list[str]
    channels: NotRequired[dict[str, str]]
    typed_by_labels_s: NotRequired[list[float]]
    reference: NotRequired[dict[str, Any]]


class LabScoring(NamedTuple):
    """A lab's ``onset_s, duration_s, type``, the time that it did not judge, and what reading its file passed over.

    The public calls pass this as one table, with the rest in its ``attrs``.
    """

    events: pd.DataFrame
    left_out: tuple[Span, ...] = ()
    warnings: tuple[str, ...] = ()
    arousals: tuple[Span, ...] = ()

    @classmethod
    def from_table(cls, table: pd.DataFrame) -> Self:
        left_out, arousals = (tuple(Span(*span) for span in table.attrs.get(key, ())) for key in _SPANS)
        return cls(_with_attrs(table), left_out, tuple(table.attrs.get("warnings", ())), arousals)

    def as_table(self) -> pd.DataFrame:
        return _with_attrs(self.events, left_out=self.left_out, warnings=self.warnings, arousals=self.arousals)


class LabStages(NamedTuple):
    """A lab's ``onset_s, duration_s, stage``, and what else its file holds. It is passed as one table likewise."""

    stages: pd.DataFrame
    arousals: tuple[Span, ...] = ()
    positions: tuple[tuple[float, float, str], ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_table(cls, table: pd.DataFrame) -> Self:
        stages = _with_attrs(table)[["onset_s", "duration_s", "stage"]].sort_values("onset_s", ignore_index=True)
        if unknown := set(stages["stage"]) - set(STAGES):
            raise ValueError(f"a stage should be one of {', '.join(STAGES)}, not {unknown.pop()!r}")
        return cls(stages, *(tuple(table.attrs.get(key, ())) for key in cls._fields[1:]))

    def as_table(self) -> pd.DataFrame:
        return _with_attrs(self.stages, arousals=self.arousals, positions=self.positions, warnings=self.warnings)


def _with_attrs(table: pd.DataFrame, **attrs: tuple[object, ...]) -> pd.DataFrame:
    table = table.copy()
    table.attrs = {key: list(values) for key, values in attrs.items()}
    return table


@dataclass(frozen=True)
class ScoredNight:
    """Breaths and events, in seconds from the start of the recording.

    ``breaths``
        ``onset_s, ti_s, ttot_s, amplitude, flow_limitation, snoring, effort, origin``, in order and not overlapping.
        Attempts during an apnea are rows too. ``origin`` is the signal that gave the onset (``flow``, ``belt``,
        ``sound``); ``effort`` is the belt's excursion over its baseline, NaN without a working belt.
    ``events``
        ``onset_s, duration_s, type``, in order and not overlapping. Those in wake are here too.
    ``left_out``
        ``onset_s, duration_s, reason``: time that counts neither in the AHI nor in a replay.
    ``summary``
        ``ahi, analysed_h, counts, warnings`` and more, as plain JSON values.
    ``stages``
        A lab's hypnogram as ``onset_s, duration_s, stage``, in order and not overlapping, or None. A stage is ``wake``,
        ``n1``, ``n2``, ``n3``, ``rem``, ``nrem`` (of no stated depth) or ``unscored``.
    ``arousals``
        A lab's own arousals as ``onset_s, duration_s``, or None.
    ``positions``
        How the patient lay, as ``onset_s, duration_s, position``, or None.
    """

    name: str
    duration_s: float
    signals: Signals = field(repr=False)
    breaths: pd.DataFrame = field(repr=False)
    events: pd.DataFrame = field(repr=False)
    left_out: pd.DataFrame = field(repr=False)
    summary: Summary
    settings: dict[str, Any]
    sha256: str = ""
    origin: str = "recorded"
    stages: pd.DataFrame | None = field(default=None, repr=False)
    arousals: pd.DataFrame | None = field(default=None, repr=False)
    positions: pd.DataFrame | None = field(default=None, repr=False)
