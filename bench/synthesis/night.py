"""A whole synthetic night, and its EDF file."""

import hashlib
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import edfio
import numpy as np
import pandas as pd

from bench.files.scenario import MAX_HOURS, MIN_HOURS, Scenario
from bench.synthesis.airflow import QUIET_PEAK_TO_VALLEY_LPS, breathe
from bench.synthesis.body import simulate_body
from bench.synthesis.script import true_events, true_spans, write_script
from bench.synthesis.sensors import FULL_SCALE, Recorder, Trace
from bench.synthesis.sound import Acoustics, tracheal_sound
from polygraph.errors import InputError
from polygraph.recording import Channel, Recording

_START = datetime(2020, 1, 1, 22, 0)


@dataclass(frozen=True)
class SyntheticNight:
    """A recording and the truth about it.

    ``events``
        ``onset_s, duration_s, type``.
    ``breaths``
        ``onset_s, ti_s, ttot_s, amplitude, flow_limitation, snoring, kind``, with attempts against a closed airway.
        ``amplitude`` is the flow's peak-to-valley in L/s, and ``kind`` is ``normal`` or an event type.
    ``stages``
        ``onset_s, duration_s, stage``, which is ``wake``, ``nrem`` or ``rem``.
    ``sound``
        The tracheal sound of the same night, if it was asked for. It is no part of ``recording``.
    """

    recording: Recording
    events: pd.DataFrame = field(repr=False)
    breaths: pd.DataFrame = field(repr=False)
    _traces: tuple[Trace, ...] = field(repr=False)
    sound: Channel | None = field(default=None, repr=False)
    stages: pd.DataFrame | None = field(default=None, repr=False)

    @property
    def ahi(self) -> float:
        """True events per hour of recording."""
        return 3600 * len(self.events) / self.recording.duration_s

    def write_edf(self, path: str | Path) -> None:
        """Write the recording as EDF+, with a header that says it is synthetic."""
        signals = [
            edfio.EdfSignal.from_digital(
                trace.counts,
                trace.rate_hz,
                label=trace.label,
                physical_dimension=trace.unit,
                physical_range=(-trace.limit, trace.limit),
                digital_range=(-FULL_SCALE, FULL_SCALE),
            )
            for trace in self._traces
        ]
        header = edfio.Recording(startdate=_START.date(), equipment_code="apap-bench", additional=["synthetic"])
        edfio.Edf(signals, recording=header, starttime=_START.time(), annotations=()).write(Path(path))


def synthesize(
    scenario: Scenario, *, seed: int | None = None, hours: float | None = None, acoustics: Acoustics | None = None
) -> SyntheticNight:
    """Generate a scenario's night. ``seed`` and ``hours`` replace its own, and ``acoustics`` adds its sound."""
    night, name = scenario.night, scenario.name or "scenario"
    if night is None:
        raise InputError(f"{name}: this scenario holds an experiment but no night; run it with compare")
    seed = scenario.seed if seed is None else seed
    hours = night.duration_h if hours is None else hours
    if seed < 0:
        raise InputError(f"{name}: the seed must be 0 or more, not {seed}")
    if not MIN_HOURS <= hours <= MAX_HOURS:
        raise InputError(f"{name}: hours must be from {MIN_HOURS:.3f} (a minute) to {MAX_HOURS:g}, not {hours:g}")

    duration_s = float(round(3600 * hours))
    script_rng, air_rng, body_rng, sensor_rng, sound_rng = np.random.default_rng(seed).spawn(5)
    script = write_script(night, duration_s, script_rng, scenario.patient)
    events = true_events(script)
    air = breathe(script, duration_s, night.variability, air_rng)
    body = simulate_body(night, script, events, air, body_rng)
    traces = Recorder(script, air, body, night.noise, sensor_rng).traces()
    sound = None if acoustics is None else tracheal_sound(script, air, body, acoustics, sound_rng)

    digest = hashlib.sha256()
    for trace in traces:
        digest.update(trace.counts.data)
    channels = tuple(trace.channel() for trace in traces)
    recording = Recording(name, duration_s, channels, start=_START, sha256=digest.hexdigest(), origin="synthetic")
    breaths, stages = true_breaths(script, duration_s), true_spans(script, duration_s, "stage")
    return SyntheticNight(recording, events, breaths, traces, sound, stages)


def true_breaths(script: pd.DataFrame, duration_s: float) -> pd.DataFrame:
    whole = script[(script["drive"] > 0) & (script["onset_s"] + script["ttot_s"] <= duration_s)]
    return (
        whole[["onset_s", "ti_s", "ttot_s"]]
        .assign(
            amplitude=whole["size"] * QUIET_PEAK_TO_VALLEY_LPS,
            flow_limitation=whole["limitation"],
            snoring=whole["snore"] > 0,
            kind=whole["kind"],
        )
        .reset_index(drop=True)
    )
