"""Steps 1 to 5 in order: from a recording, or a bare flow, to a scored night."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from polygraph.errors import InputError
from polygraph.night import RATE_HZ, LabScoring, LabStages, Methods, ScoredNight, Signals, Summary
from polygraph.readers.recordings.roles import no_breathing
from polygraph.recording import Recording, Span
from polygraph.scoring import left_out, methods
from polygraph.scoring.analysis.effort import Belt, read_belts
from polygraph.scoring.analysis.excursion import Excursion, breathing_excursion, usable_samples
from polygraph.scoring.analysis.oximetry import find_desaturations
from polygraph.scoring.analysis.spans import (
    Indices,
    cover,
    cover_seconds,
    from_table,
    lasting,
    means,
    samples,
    to_table,
    totals,
)
from polygraph.scoring.breath_signs import add_signs, copy_signs
from polygraph.scoring.confirmation import Consequences
from polygraph.scoring.findings import Findings
from polygraph.scoring.limitations import limitations
from polygraph.scoring.own_labels import types_from_labels
from polygraph.scoring.positions import find_positions
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.step1_signals import flow_signals, prepare_signals
from polygraph.scoring.step2_stable import find_movement
from polygraph.scoring.step3_breaths import add_attempts, ampd_breaths
from polygraph.scoring.step4_apneas import aasm_apneas, classify_apneas
from polygraph.scoring.step5_hypopneas import classify_hypopneas, find_hypopneas, find_hypopneas_without_spo2
from polygraph.scoring.summary import Scored, count_events, oximetry_holds, summarise
from polygraph.wording import counted

_SHORTEST_S = 10.0
_NO_SPANS: Indices = np.empty((0, 2), np.int64)


class _Known(NamedTuple):
    """What is known of a night beside its breathing. The tables are those of a `ScoredNight`."""

    stages: pd.DataFrame | None = None
    arousals: pd.DataFrame | None = None
    positions: pd.DataFrame | None = None


def score_recording(
    recording: Recording, settings: ScoreSettings | None = None, *, stages: pd.DataFrame | None = None
) -> ScoredNight:
    """Find a night's breaths and events. A missing channel lowers what can be said, and the summary warns of it.

    With a lab's ``stages``, as `read_stages` gives them, the indices are per hour of sleep, and the arousals that
    came with them confirm hypopneas.

    Raises `InputError` if no channel shows breathing.
    """
    settings = settings or ScoreSettings()
    if problem := no_breathing(recording):
        raise InputError(f"{recording.name}: {problem}")
    if recording.duration_s < _SHORTEST_S:
        raise InputError(f"{recording.name}: it lasts {recording.duration_s:g} s, which is too short to score")
    signals = prepare_signals(recording, settings)
    breath_method, apnea_method = _choose_methods(recording, signals, settings)

    # Sound is scored where the flow sensor has failed too.
    unscorable = {} if breath_method == apnea_method == "tracheal" else dict(signals.unscorable)
    unscorable["gap"] = cover_seconds(recording.gaps, signals.size) | unscorable.get("gap", False)
    if (movement := find_movement(recording, signals.size, settings)) is not None:
        unscorable["movement"] = movement
    signals = replace(signals, unscorable=left_out.without_islands(unscorable))

    lab = None if stages is None else LabStages.from_table(stages)
    night = _score(recording, signals, breath_method, apnea_method, settings, _known(recording, lab))
    if night.breaths.empty:
        reasons = ", ".join(night.left_out["reason"].unique())
        cause = f"the signal is flat or cannot be scored{f' ({reasons})' if reasons else ''}"
        raise InputError(f"{recording.name}: no breaths were found: {cause}")
    said = [*recording.warnings, *signals.warnings, *limitations(night, movement is not None, settings)]
    said += lab.warnings if lab else ()
    channels = {channel.role: channel.label for channel in recording.channels if channel.role}
    return replace(night, summary=night.summary | {"channels": channels, "warnings": said + night.summary["warnings"]})


def score_flow(
    flow_20hz: ArrayLike,
    settings: ScoreSettings | None = None,
    *,
    sensor: str = "flow",
    spo2: ArrayLike | None = None,
    arousals: pd.DataFrame | None = None,
) -> ScoredNight:
    """Score a linear flow that is zero at rest and positive on inspiration, such as the bench's.

    NaN is left out, and nothing else is. Apneas have no type. ``sensor`` is the role whose thresholds apply:
    ``nasal_pressure`` gives those of a pressure whose root we took. A flow with no breaths or no events is no error.

    With ``spo2``, in percent at 20 Hz and NaN where it is invalid, a hypopnea needs a desaturation, as in a recording.
    One that ends in one of the ``arousals`` (``onset_s, duration_s``) counts too.
    """
    settings, flow = settings or ScoreSettings(), np.asarray(flow_20hz, dtype=float)
    recording = Recording("flow", len(flow) / RATE_HZ, ())
    signals = flow_signals(flow if len(flow) > 1 else np.full(2, np.nan), sensor, settings)
    if spo2 is not None:
        saturation = np.asarray(spo2, dtype=float)
        if saturation.shape != flow.shape:
            raise ValueError(f"spo2 should have the flow's {len(flow)} samples, not {saturation.size}")
        signals = replace(signals, spo2=saturation if len(flow) > 1 else None)
    known = _Known(arousals=arousals)
    return _score(recording, signals, settings.breaths or "ampd", settings.apneas or "aasm", settings, known)


def with_events(night: ScoredNight, events: pd.DataFrame) -> ScoredNight:
    """Put a lab's own ``onset_s, duration_s, type`` in place of ours. Time that the lab did not judge is left out."""
    lab = LabScoring.from_table(events)
    size, warnings = night.signals.size, list(lab.warnings)
    unjudged = {"not judged by the lab": cover_seconds(lab.left_out, size)}
    skipped = left_out.as_table(left_out.as_masks(night.left_out, size) | unjudged)

    given = lab.events[["onset_s", "duration_s", "type"]].sort_values("onset_s", kind="stable", ignore_index=True)
    end_s = given["onset_s"] + given["duration_s"]
    onset_s = np.fmax(given["onset_s"], end_s.cummax().shift())
    if overlapping := int((onset_s > given["onset_s"] + 1e-6).sum()):
        which = counted(overlapping, "of the lab's events overlaps", "of the lab's events overlap")
        warnings.append(f"{which} an earlier one, and will start at its end instead.")
        given = given.assign(onset_s=onset_s, duration_s=end_s - onset_s).query("duration_s > 0")
    hidden = means(cover(from_table(skipped), size), from_table(given)) > 0.5
    if hidden.any():
        which = counted(int(hidden.sum()), "of the lab's events lies", "of the lab's events lie")
        warnings.append(f"{which} in left-out time, and will not count.")

    used: Methods = {"breaths": night.summary["methods"]["breaths"], "apneas": "the lab's scoring"}
    known = _Known(night.stages, _arousal_table(lab.arousals) if lab.arousals else night.arousals, night.positions)
    kept = given[~hidden].reset_index(drop=True)
    scored = Scored(night.duration_s, night.signals, night.breaths, kept, skipped, used, *known)
    figures, warnings = count_events(scored, needs_oximetry=False), night.summary["warnings"] + warnings
    summary: Summary = {**night.summary, **figures, "methods": used, "warnings": warnings}
    summary.pop("typed_by_labels_s", None)
    return replace(night, events=scored.events, left_out=skipped, summary=summary, arousals=known.arousals)


def _known(recording: Recording, lab: LabStages | None) -> _Known:
    """A lab's own positions go before the recording's, since it knows its sensor."""
    if lab is None:
        return _Known(positions=find_positions(recording))
    marked = pd.DataFrame(list(lab.positions), columns=["onset_s", "duration_s", "position"])
    arousals = _arousal_table(lab.arousals) if lab.arousals else None
    return _Known(lab.stages, arousals, marked if len(marked) else find_positions(recording))


def _arousal_table(arousals: tuple[Span, ...]) -> pd.DataFrame:
    return pd.DataFrame(list(arousals), columns=["onset_s", "duration_s"], dtype=float)


def _choose_methods(recording: Recording, signals: Signals, settings: ScoreSettings) -> tuple[str, str | None]:
    if signals.flow is not None:
        best_signal = "flow"
    elif signals.thorax is not None or signals.abdomen is not None:
        best_signal = "belt"
    elif recording.by_role("epiglottic_pressure"):
        best_signal = "epiglottic pressure"
    elif recording.by_role("tracheal_sound") or not signals.warnings:
        best_signal = "sound"
    else:
        raise InputError(f"{recording.name}: no channel can be scored: {' '.join(signals.warnings)}")
    breaths, apneas = methods.DEFAULTS[best_signal]
    return settings.breaths or breaths, settings.apneas or apneas


def _score(
    recording: Recording,
    signals: Signals,
    breath_method: str,
    apnea_method: str | None,
    settings: ScoreSettings,
    known: _Known,
) -> ScoredNight:
    excursion, belts = breathing_excursion(signals, settings), read_belts(signals, settings)
    # The default methods are handed what is measured already.
    if breath_method == "ampd" and excursion is not None:
        breathing = Findings(ampd_breaths(signals, excursion, belts, settings))
    else:
        breathing = methods.breath_detector(breath_method)(recording, signals, settings)
    breaths = breathing.rows
    if apnea_method == "aasm" and excursion is not None:
        found = Findings(to_table(aasm_apneas(signals, excursion, settings)))
    elif apnea_method:
        found = methods.apnea_detector(apnea_method)(recording, signals, breaths, settings)
    else:
        found = Findings(to_table(_NO_SPANS))
    signals, warnings = _apply_findings(signals, breathing, found)

    usable = usable_samples(signals)
    apneas = from_table(found.rows).clip(0, signals.size)
    apneas = lasting(apneas[totals(~usable, apneas) == 0], samples(settings.min_event_s), samples(settings.max_event_s))
    breaths = breaths[means(usable, from_table(breaths, "ti_s") + np.array([0, 1])) > 0.5].reset_index(drop=True)
    breaths = _complete(breaths, signals, excursion, apneas, belts, settings)

    desaturations, hypopneas = None, _NO_SPANS
    if signals.spo2 is not None and oximetry_holds(signals.spo2, usable):
        desaturations = find_desaturations(signals.spo2, settings.desaturation_pct)
    if excursion is not None:
        excursion = excursion.within(usable)
        if desaturations is None:
            hypopneas = find_hypopneas_without_spo2(signals, excursion, apneas, breaths, settings)
        consequences = Consequences.of(desaturations, known.arousals, settings)
        if len(consequences.nadirs) or len(consequences.arousals):
            hypopneas = find_hypopneas(signals, excursion, apneas, breaths, consequences, settings, hypopneas)

    # A single belt that stands in for the flow cannot also show whether there was effort.
    effort_belts = belts if signals.flow is not None or len(belts) > 1 or apnea_method == "tracheal" else []
    types = classify_apneas(apneas, excursion, effort_belts, settings) if effort_belts else ["apnea"] * len(apneas)
    types += classify_hypopneas(hypopneas, breaths, belts, signals.snore is not None, settings)
    events = to_table(np.concatenate([apneas, hypopneas])).assign(type=pd.Series(types, dtype=str))

    events, skipped = events.sort_values("onset_s", ignore_index=True), left_out.as_table(signals.unscorable)
    labelled = types_from_labels(events, recording, has_belt=bool(effort_belts))
    typed_s = events["onset_s"][labelled != events["type"]].tolist()
    events = events.assign(type=labelled)
    used: Methods = {"breaths": breath_method, "apneas": apnea_method}
    scored = Scored(recording.duration_s, signals, breaths, events, skipped, used, *known)
    summary = summarise(scored, desaturations, warnings, settings)
    if typed_s:
        summary["typed_by_labels_s"] = typed_s
    return ScoredNight(
        recording.name,
        recording.duration_s,
        signals,
        breaths,
        events,
        skipped,
        summary,
        settings.recorded(),
        recording.sha256,
        recording.origin,
        *known,
    )


def _apply_findings(signals: Signals, *findings: Findings) -> tuple[Signals, list[str]]:
    """Take the detectors' warnings, and leave out the time that they could not judge."""
    unscorable = dict(signals.unscorable)
    for found in findings:
        told = pd.DataFrame(list(found.left_out), columns=["onset_s", "duration_s", "reason"])
        for reason, mask in left_out.as_masks(told, signals.size).items():
            unscorable[reason] = mask | unscorable.get(reason, False)
    warnings = dict.fromkeys(warning for found in findings for warning in found.warnings)
    return replace(signals, unscorable=unscorable), list(warnings)


def _complete(
    breaths: pd.DataFrame,
    signals: Signals,
    excursion: Excursion | None,
    apneas: Indices,
    belts: list[Belt],
    settings: ScoreSettings,
) -> pd.DataFrame:
    """Add the attempts that the flow does not show, and each breath's signs of obstruction."""
    if signals.flow is None or excursion is None:
        return add_signs(breaths, signals, apneas, belts, settings)
    if (breaths["origin"] == "flow").all():
        return add_signs(
            add_attempts(breaths, signals.flow, excursion, belts, settings), signals, apneas, belts, settings
        )
    in_flow = add_signs(ampd_breaths(signals, excursion, belts, settings), signals, apneas, [], settings)
    return copy_signs(add_signs(breaths, signals, apneas, belts, settings), in_flow)
