"""How well a device treated a night. Events are scored from the logged flow, alike on the twin and on hardware."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bench.measures.card.comparison import CardComparison
from bench.measures.logged import logged_events
from bench.measures.outcomes.airway import airway_cycles, open_flow, scoring_of, without_tests
from bench.measures.outcomes.body import Body, patient_body
from bench.measures.outcomes.drift import drift_figures, drift_warnings
from bench.measures.outcomes.events import find_reras, obstructed_hypopneas, type_events
from bench.measures.outcomes.fates import FATES, NOT_LOGGED, fates_of, unchanged_events
from bench.measures.outcomes.leak import leak_figures, leak_warnings
from bench.measures.outcomes.movement import movement_figures, movement_warnings
from bench.measures.outcomes.oximetry import OXIMETRY_KEYS, oximetry_figures
from bench.measures.outcomes.responses import central_rises, time_to_control
from bench.measures.outcomes.volume import peak_lung_volume, volume_warnings
from bench.measures.pressure import pressure_figures
from hardware.devices.registry import BUILT_IN, DEFAULT_SPEC
from hardware.playing.runlog import Run
from polygraph.errors import InputError
from polygraph.night import APNEAS, EVENT_TYPES, RATE_HZ
from polygraph.probes.night import is_probe_night
from polygraph.recording import Floats
from polygraph.schedule import Schedule
from polygraph.scoring.settings import ScoreSettings
from polygraph.scoring.steps import score_flow

NO_SPO2_NOTICE = (
    "The recorded patient has no SpO2: events are scored from the flow, against what an open airway would have given, "
    "and typed by the effort that the bench played."
)
_REACTING_NOTICE = (
    "Events are scored by the AASM's rules, with a desaturation or an arousal for each hypopnea, and typed by the "
    "effort that the bench played. The arousals and SpO2 are modelled: {}."
)
_SCALED, _MODELLED = (
    "SpO2 is the recording's, scaled by the ventilation deficit that remains",
    "with no oximeter in the recording, SpO2 is a model's alone",
)

ROUGH_UNDER_H = 0.25
_OXIMETRY_LOST_SHARE = 0.1


@dataclass(frozen=True)
class Outcomes:
    """The figures of ``outcomes.json`` and the rows behind them, on the bench's clock.

    ``events``
        The residual events: ``onset_s, duration_s, type, cause``, with a cause of ``obstructive`` or ``central``.
    ``fates``
        The source's events: ``bench_onset_s, source_onset_s, duration_s, type, cause, fate, residual_type``. The fate
        is ``persisted``, ``reduced``, ``abolished`` or ``not_logged``.
    ``unconfirmed``
        Hypopneas by flow alone that are left out of the AHI: the airway was open and the patient had no event.
        A reacting patient has none.
    ``reported``
        ``onset_s, duration_s, type`` as the device or its card gave them, or None if there is no such account.
    ``card``
        What ``add-card`` found, or None.
    ``body``
        A reacting patient's SpO2, arousals and drive beside the recording's, or None.
    ``reras``
        ``onset_s, duration_s`` of flow limitation that ended in an arousal and was no event. None without a ``body``.

    A figure that cannot be measured is NaN, and null in the file.
    """

    figures: dict[str, Any]
    events: pd.DataFrame = field(repr=False)
    fates: pd.DataFrame = field(repr=False)
    unconfirmed: pd.DataFrame = field(repr=False)
    reported: pd.DataFrame | None = field(repr=False)
    card: CardComparison | None = field(default=None, repr=False)
    body: Body | None = field(default=None, repr=False)
    reras: pd.DataFrame | None = field(default=None, repr=False)


def measure_outcomes(run: Run) -> Outcomes:
    """Score what is left of the night's events, and the pressure that it took. A short run counts as far as it got."""
    require_patients_night(run.schedule, run.folder)
    schedule, scoring = run.schedule, scoring_of(run.schedule)
    flow, pressure = without_tests(run, open_flow(schedule))
    cycles, body = airway_cycles(run, flow, pressure), patient_body(run, flow)
    logged = np.isfinite(flow)
    counted = logged & (schedule.traces["asleep"] > 0) if "asleep" in schedule.traces else logged
    time = _Counted(counted)

    typed, flat_breaths = _score(run, flow, cycles, body, scoring)
    typed = typed[time.touches(typed["onset_s"], typed["duration_s"])]
    events, unconfirmed = (rows.reset_index(drop=True) for rows in _split(typed, typed["cause"] != "unconfirmed"))
    fates = fates_of(schedule.events, events, cycles, reacting=body is not None)
    judged = fates[(fates["fate"] != NOT_LOGGED) & time.touches(fates["bench_onset_s"], fates["duration_s"])]
    card = CardComparison.load(run.folder)
    reported = card.events if card else _own_events(run)
    volume_l = peak_lung_volume(schedule, run.flow_lps, run.pressure_cmh2o)
    reras = None if body is None else find_reras(typed, cycles, body, scoring)
    if reras is not None:
        reras = reras[time.holds(reras["onset_s"] + reras["duration_s"] - 1)].reset_index(drop=True)
    movement, drift = movement_figures(run.flow_lps, run.pressure_cmh2o), drift_figures(run)
    figures = {
        "rig": run.meta["rig"],
        "status": run.meta["status"],
        "patient": "recorded" if body is None else "reacting",
        "analysed_h": logged.sum() / RATE_HZ / 3600,
        **({"sleep_h": time.hours} if "asleep" in schedule.traces else {}),
        **_indices(judged, events, time),
        "flow_only_ahi": time.per_hour(len(typed)),
        **{f"events_{fate}": int((judged["fate"] == fate).sum()) for fate in FATES},
        "flow_limited_pct": time.percent(flat_breaths),
        "obstructed_pct": time.percent(cycles[cycles["obstructed"]]),
        **({} if body is None else _body_figures(body, judged, events, time, scoring)),
        **({} if reras is None else {"rera_index": time.per_hour(len(reras))}),
        **pressure_figures(pressure),
        **movement,
        **leak_figures(run),
        **drift,
        "peak_lung_volume_l": volume_l,
        "time_to_control_s": time_to_control(judged, events, counted),
        **central_rises(judged, cycles, pressure),
        **_reported_figures(card, reported, logged, time.per_hour(len(events))),
        "method": _method(body),
        "warnings": [
            *_warnings(time, "sleep" if "asleep" in schedule.traces else "flow", body),
            *movement_warnings(movement),
            *leak_warnings(run),
            *drift_warnings(drift),
            *volume_warnings(run, volume_l),
            *(card.figures["warnings"] if card else []),
        ],
    }
    return Outcomes(figures, events, fates, unconfirmed, reported, card, body, reras)


def require_patients_night(schedule: Schedule, name: object) -> None:
    if is_probe_night(schedule):
        raise InputError(
            f"{name}: this is a night of probes, not a patient's night; play it with `characterise`, and fit a device "
            "to it with `copy`"
        )


class _Counted:
    """The time over which indices count: what was logged and, with a hypnogram, asleep."""

    def __init__(self, samples: NDArray[np.bool_]) -> None:
        self.samples, self.hours = samples, np.count_nonzero(samples) / RATE_HZ / 3600

    def holds(self, times_s: pd.Series) -> NDArray[np.bool_]:
        return self.samples.take((times_s.to_numpy(float) * RATE_HZ).astype(int), mode="clip")

    def touches(self, onsets_s: pd.Series, durations_s: pd.Series) -> NDArray[np.bool_]:
        return np.logical_or.reduce([self.holds(onsets_s + part * durations_s) for part in (0.0, 0.5, 0.99)])

    def per_hour(self, count: float) -> float:
        return float(count / self.hours) if self.hours else np.nan

    def percent(self, breaths: pd.DataFrame) -> float:
        return self.per_hour(breaths["ttot_s"][self.holds(breaths["onset_s"])].sum()) / 36


def _split(table: pd.DataFrame, chosen: pd.Series) -> tuple[pd.DataFrame, pd.DataFrame]:
    return table[chosen], table[~chosen]


def _score(
    run: Run, flow: Floats, cycles: pd.DataFrame, body: Body | None, scoring: ScoreSettings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the typed events, and the breaths with a flow-limited shape."""
    if body is None:
        night = score_flow(flow, scoring)
    else:
        sensor = run.schedule.source.get("summary", {}).get("flow_rule") or "flow"
        night = score_flow(flow, scoring, sensor=sensor, spo2=body.spo2_pct, arousals=body.arousals)
    found = pd.concat([night.events, obstructed_hypopneas(night.events, cycles, body, scoring)])
    typed = type_events(found, cycles, confirmed=body is not None)
    if body is None:
        # The patient's own oximeter or scorer confirmed these, and the bench has changed nothing about them.
        unchanged = unchanged_events(fates_of(run.schedule.events, typed, cycles, reacting=False))
        typed = type_events(pd.concat([found, unchanged]), cycles, confirmed=False)
    return typed, night.breaths[night.breaths["flow_limitation"] >= scoring.flow_limited]


def _indices(source: pd.DataFrame, events: pd.DataFrame, time: _Counted) -> dict[str, float]:
    causes, types = (Counter(events[column].tolist()) for column in ("cause", "type"))
    apneas = sum(types[kind] for kind in APNEAS)
    counts = {
        "source_ahi": len(source),
        "source_obstructive_ahi": (source["cause"] == "obstructive").sum(),
        "source_central_ahi": (source["cause"] == "central").sum(),
        "residual_ahi": len(events),
        "residual_obstructive_ahi": causes["obstructive"],
        "residual_central_ahi": causes["central"],
        "residual_apnea_index": apneas,
        "residual_hypopnea_index": len(events) - apneas,
        **{f"residual_{kind}_index": types[kind] for kind in EVENT_TYPES if "_" in kind},
    }
    return {key: time.per_hour(count) for key, count in counts.items()}


def _body_figures(
    body: Body, source: pd.DataFrame, events: pd.DataFrame, time: _Counted, scoring: ScoreSettings
) -> dict[str, float]:
    """Return the oximetry and the arousal index of the run, and of the source over the same time."""

    def figures(spo2: Floats | None, ends_s: pd.Series, arousals: pd.DataFrame) -> dict[str, float]:
        oximetry = dict.fromkeys(OXIMETRY_KEYS, np.nan)
        if spo2 is not None:
            oximetry = oximetry_figures(spo2, time.samples, ends_s.to_numpy(float), scoring.desaturation_pct)
        return oximetry | {"arousal_index": time.per_hour(time.holds(arousals["onset_s"]).sum())}

    recorded = figures(body.source_spo2_pct, source["bench_onset_s"] + source["duration_s"], body.source_arousals)
    played = figures(body.spo2_pct, events["onset_s"] + events["duration_s"], body.arousals)
    causes = Counter(body.arousals["cause"][time.holds(body.arousals["onset_s"])].tolist())
    played["pressure_arousal_index"] = time.per_hour(causes["pressure"] + causes["leak"])
    played["leak_arousal_index"] = time.per_hour(causes["leak"])
    return played | {f"source_{key}": value for key, value in recorded.items()}


def _reported_figures(
    card: CardComparison | None, reported: pd.DataFrame | None, logged: NDArray[np.bool_], measured_ahi: float
) -> dict[str, float]:
    if card:  # it may cover less than the run, and is judged on the time that they share
        reported_ahi, measured_ahi = card.figures["reported_ahi"], card.figures["measured_ahi"]
    else:
        reported_ahi = np.nan if reported is None else _reported_ahi(reported, logged)
    return {"reported_ahi": reported_ahi, "reported_minus_measured_ahi": reported_ahi - measured_ahi}


def _method(body: Body | None) -> str:
    if body is None:
        return NO_SPO2_NOTICE
    return _REACTING_NOTICE.format(_MODELLED if body.source_spo2_pct is None else _SCALED)


def _own_events(run: Run) -> pd.DataFrame | None:
    """Return a virtual device's own events. One of another maker that lists none may not score events at all."""
    built_in = str(run.meta.get("device", DEFAULT_SPEC)).partition(":")[0].strip().lower() in BUILT_IN
    if "events" not in run.device_report or not (run.device_report["events"] or built_in):
        return None
    events = pd.DataFrame(run.device_report["events"], columns=["onset_s", "duration_s", "type"])
    return events.astype({"onset_s": float, "duration_s": float})


def _reported_ahi(reported: pd.DataFrame, logged: NDArray[np.bool_]) -> float:
    """Count the apneas and hypopneas in logged time. A plug-in may list snores and the like too."""
    counted = reported[reported["type"].astype(str).str.lower().str.endswith("pnea")]
    return len(logged_events(counted, logged)) / logged.sum() * RATE_HZ * 3600 if logged.any() else np.nan


def _warnings(time: _Counted, counted: str, body: Body | None) -> list[str]:
    warnings = []
    if time.hours < ROUGH_UNDER_H:
        warnings.append(f"Only {time.hours * 60:.1f} min of {counted} were logged, so the figures per hour are rough.")
    if body is not None and body.source_spo2_pct is not None and time.hours:
        lost = np.isnan(body.source_spo2_pct[time.samples]).mean()
        if lost >= _OXIMETRY_LOST_SHARE:
            warnings.append(
                f"The recording has no SpO2 for {lost:.0%} of the time that counts. No desaturation can confirm a "
                "hypopnea there, so the hypopneas per hour may be too few."
            )
    return warnings
