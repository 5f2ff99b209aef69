"""A source as a scored night, with a lab's own events and stages where they are given."""

from collections.abc import Mapping
from pathlib import Path

from bench.preparing.sources import open_source
from bench.preparing.stage_options import StageOptions
from polygraph.errors import InputError
from polygraph.night import ScoredNight
from polygraph.readers import read_events
from polygraph.readers.recordings.nights import NightChoice
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.steps import score_recording, with_events


def scored_night(
    source: str | Path,
    *,
    channels: Mapping[str, str] | None = None,
    rate_hz: float | None = None,
    night: NightChoice | None = None,
    settings: ScoreSettings | None = None,
    events: str | Path | None = None,
    stages: StageOptions | str | Path | None = None,
) -> ScoredNight:
    """Score a recording or scenario. A lab's ``events`` take the place of ours, and its ``stages`` say which count.

    Both files are read before the slow part. Raises `InputError` if ``events`` leaves none to replay.
    """
    recording = open_source(source, channels=channels, rate_hz=rate_hz, night=night)
    listed = None if events is None else read_events(events, recording)
    if listed is not None and listed.empty:
        raise InputError(f"{events}: lists no apnea or hypopnea to replay; leave out --events to replay ours")
    hypnogram = stages if isinstance(stages, StageOptions) else StageOptions(stages)
    scored = score_recording(recording, settings, stages=hypnogram.read(recording))
    if listed is None:
        return scored
    scored = with_events(scored, listed)
    if scored.events.empty:
        raise InputError(f"{events}: all of its events lie in time that is left out of {recording.name}")
    return scored
