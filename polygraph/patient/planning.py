"""From a scored night to a reacting patient, and the schedule that carries it."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from polygraph.calibration import Calibration
from polygraph.errors import InputError
from polygraph.night import APNEAS, RATE_HZ, ScoredNight
from polygraph.patient import airway, episodes
from polygraph.patient.calm import Calm, calm_breathing
from polygraph.patient.chemoreflex import Evidence, arousal_drive, fit_arousal_threshold, fit_reflex, recorded_drive
from polygraph.patient.clock import even_cycles
from polygraph.patient.drive import deficits_at_onsets
from polygraph.patient.live import ReactingPatient
from polygraph.patient.pressure_arousals import pressure_traits
from polygraph.patient.settings import CALM_VENTILATION_LPM, PatientSettings, trait, unless_given
from polygraph.patient.ventilation import Breathing, against_eupnea, compressed, inspired_lps
from polygraph.planning.assembly import as_stored, schedule_of
from polygraph.planning.cycles import cut_cycles, wants_obstruction
from polygraph.planning.grid import Grid, ratio
from polygraph.planning.largest import fraction_of_largest
from polygraph.planning.settings import PlanSettings
from polygraph.planning.warnings import untyped_events
from polygraph.recording import Floats
from polygraph.schedule import Patient, Schedule, Trait
from polygraph.scoring.settings import ScoreSettings

# The patient is part of the test, so what is drawn for it does not change with the rig's seed.
_SEED = 0
# In an apnea, a cycle with less than this fraction of eupnea met a shut airway.
_SHUT = 0.2
# A limited breath was driven at least this much harder than it shows, and the chemoreflex drives none beyond this.
_LEAST_SURPLUS, _HARDEST = 1.35, 2.5
# The lung must fit a breath this much over a calm one.
_LEAST_HEADROOM = 1.2
# About what an open tube passes with the mask at room pressure. It is not taken from the calibration, so that a
# patient is the same on every rig.
_FASTEST_GASP_LPS = 1.8


def plan_patient(
    night: ScoredNight,
    calibration: Calibration,
    settings: PlanSettings | None = None,
    traits: PatientSettings | None = None,
) -> Schedule:
    """Return the schedule of a patient who reacts to treatment. Its own efforts are those of the untreated night."""
    settings, given, rng = settings or PlanSettings(), traits or PatientSettings(), np.random.default_rng(_SEED)
    scoring = ScoreSettings.as_recorded(night.settings)
    cycles = cut_cycles(night)
    cycles = even_cycles(cycles.assign(obstructed=wants_obstruction(cycles, settings, scoring)), rng)
    cycles["stage"] = episodes.sleep_stages(night, cycles)
    cycles["position"] = episodes.positions(night, cycles)
    cycles["asleep"] = cycles["stage"] != "wake"
    grid = Grid.of_lengths(cycles["length"])

    eupnea = _eupnea(cycles, settings)
    breathing = against_eupnea(night, cycles, grid, eupnea.value / 60)
    calm = calm_breathing(cycles, grid, breathing, eupnea.value / 60, rng)
    narrowed = airway.obstructed_breaths(cycles, breathing.ventilation, scoring)
    arousals = episodes.arousal_onsets(night, cycles, breathing.ventilation)
    fitted, chemical, wakes_at = _reflex(cycles, grid, breathing.ventilation, narrowed, arousals, given)
    resistance = airway.assumed_resistance(float(np.median(grid.max(calm.flow_lps))))
    found = {
        "pcrit_cmh2o": unless_given(given.pcrit_cmh2o, airway.estimate_pcrit(night)),
        "upstream_resistance_cmh2o_per_lps": unless_given(given.upstream_resistance_cmh2o_per_lps, resistance),
        **fitted,
        **pressure_traits(given),
        "ventilation_lpm": eupnea,
        **_calm_traits(cycles, calm),
    }

    largest = _largest_calm_breaths(night, grid, calm, settings)
    free = _recorded_efforts(cycles, grid, breathing, calm, narrowed, chemical, scoring)
    taken = _fraction_of_largest(grid, free, settings)
    free *= grid.spread(ratio(compressed(taken, np.ones(1)), taken))
    table = _airways(cycles, grid, breathing, free, narrowed, found, rng).assign(
        calm=calm.size,
        largest=largest,
        arousal_drive=wakes_at,
        awake=~cycles["asleep"],
        arousal=episodes.arousal_causes(arousals, narrowed | (cycles["event"] >= 0).to_numpy()),
    )
    table["largest"] = np.maximum(table["largest"], table["drive"])
    table = table.assign(**_openings(cycles, grid, table, found["time_constant_s"].value))
    patient = Patient(found, table.astype(np.float32).astype(float))
    return _schedule(night, cycles, grid, breathing, calm, free, patient, calibration, settings)


def _eupnea(cycles: pd.DataFrame, settings: PlanSettings) -> Trait:
    assumed = trait(CALM_VENTILATION_LPM, 5.5, 9, "a flow without a scale cannot tell: an adult asleep", fitted=False)
    if settings.tidal_volume_l is not None:
        return unless_given(round(settings.tidal_volume_l * 60 * RATE_HZ / cycles["usual"].median(), 3), assumed)
    return unless_given(settings.ventilation_lpm, assumed)


def _calm_traits(cycles: pd.DataFrame, calm: Calm) -> dict[str, Trait]:
    rate, slow, fast = 60 * RATE_HZ / cycles["usual"].quantile([0.5, 0.75, 0.25])
    shape = "their own open shape" if calm.own_shape else "an assumed shape, for want of open ones"
    spread = "SD of the steadiest runs of breaths" if calm.own_spread else "the night has no steady breathing"
    return {
        "breaths_per_min": trait(rate, slow, fast, f"median and quartiles; calm breaths have {shape}", fitted=True),
        "breath_variability": trait(calm.spread, 0.7 * calm.spread, 1.4 * calm.spread, spread, fitted=calm.own_spread),
    }


def _reflex(
    cycles: pd.DataFrame,
    grid: Grid,
    ventilation: Floats,
    narrowed: NDArray[np.bool_],
    arousals: NDArray[np.bool_],
    given: PatientSettings,
) -> tuple[dict[str, Trait], Floats, float]:
    """Return the chemoreflex and arousal traits, the recording's chemical drive, and the one that wakes."""
    in_event, obstructed = (cycles["event"] >= 0).to_numpy(), cycles["obstructed"].to_numpy()
    open_ = ~narrowed & ~in_event & cycles["breath"].to_numpy()
    nrem = (~cycles["stage"].isin(["wake", "rem"])).to_numpy()
    evidence = Evidence(grid, ventilation, open_, episodes.during_arousal(arousals), obstructed, nrem)
    traits = fit_reflex(evidence, given)
    chemical = recorded_drive(evidence, traits)
    ended_obstruction = arousals & np.roll(obstructed, 1)
    threshold = fit_arousal_threshold(chemical, ended_obstruction)
    traits["arousal_threshold"] = unless_given(given.arousal_threshold, threshold)
    traits["recorded_arousal_threshold"] = threshold
    return traits, chemical, arousal_drive(evidence, traits, ended_obstruction)


def _fraction_of_largest(grid: Grid, flow_lps: Floats, settings: PlanSettings) -> Floats:
    fastest = {"largest_flow_lps": min(settings.largest_flow_lps, _FASTEST_GASP_LPS)}
    return fraction_of_largest(grid, flow_lps, settings.model_copy(update=fastest))


def _largest_calm_breaths(night: ScoredNight, grid: Grid, calm: Calm, settings: PlanSettings) -> Floats:
    """Return the most drive that each cycle's calm breath may have before it overruns the lung."""
    largest = 1 / _fraction_of_largest(grid, calm.flow_lps, settings)
    if np.median(largest) < _LEAST_HEADROOM:
        raise InputError(
            f"{night.name}: calm breaths come too near the limits of {settings.largest_flow_lps:g} L/s and "
            f"{settings.largest_volume_l:g} L. Give a lower --ventilation, or a higher --largest-flow or "
            "--largest-volume"
        )
    return largest


def _recorded_efforts(
    cycles: pd.DataFrame,
    grid: Grid,
    breathing: Breathing,
    calm: Calm,
    narrowed: NDArray[np.bool_],
    chemical: Floats,
    scoring: ScoreSettings,
) -> Floats:
    """Return the flow that each recorded effort would have drawn through an open airway, which flattens no breath."""
    shown = airway.excursion(grid, breathing.balanced_lps) / airway.excursion(grid, calm.flow_lps)
    pulled = np.maximum(calm.size * np.clip(1 + chemical, 1, _HARDEST), _LEAST_SURPLUS * shown)
    rounded = narrowed | ((cycles["flow_limitation"] >= scoring.flow_limited) & cycles["asleep"]).to_numpy()
    size = np.where(narrowed, pulled, shown)
    return np.where(grid.spread(rounded), calm.flow_lps * grid.spread(size), breathing.balanced_lps)


def _airways(
    cycles: pd.DataFrame,
    grid: Grid,
    breathing: Breathing,
    free: Floats,
    narrowed: NDArray[np.bool_],
    traits: dict[str, Trait],
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Return each recorded cycle's drive and closing pressure, the air that it got, and its ventilation deficit."""
    shut = narrowed & cycles["kind"].isin(APNEAS).to_numpy() & (breathing.ventilation < _SHUT)
    limit = airway.flow_limits(grid, free, airway.excursion(grid, breathing.balanced_lps))
    limit = np.where(shut, 0.0, np.where(narrowed, limit, np.inf))
    closing = np.maximum(-limit * traits["upstream_resistance_cmh2o_per_lps"].value, airway.OPEN_CMH2O)
    closing = np.where(shut, airway.apneic_closing_pressures(cycles, shut, traits["pcrit_cmh2o"].value, rng), closing)

    eupnea_lps = traits["ventilation_lpm"].value / 60
    drive, got = (inspired_lps(grid, flow) / eupnea_lps for flow in (free, np.minimum(free, grid.spread(limit))))
    central = ((cycles["event"] >= 0) & cycles["asleep"]).to_numpy() & ~narrowed
    # An event has a deficit even where the minutes around it moved little more air.
    required = np.where(cycles["event"] >= 0, np.maximum(_LEAST_SURPLUS * got, 1.0), 1.0)
    wanted = np.where(central, required, np.minimum(required, drive) * narrowed)
    return pd.DataFrame(
        {
            "drive": drive,
            "closing_cmh2o": closing,
            "ventilation": got,
            "need": required,
            "lack": np.maximum(wanted - got, 0),
            "central": central,
            "after_overshoot": episodes.after_overshoot(cycles, grid, central),
        }
    )


def _openings(cycles: pd.DataFrame, grid: Grid, table: pd.DataFrame, time_constant_s: float) -> dict[str, NDArray]:
    """Return where the recording's airway opened, and the deficit that it took.

    An event's cycles carry the deficit at its own end, and the cycles after it keep that until the next event.
    """
    in_event = ((cycles["event"] >= 0) & cycles["asleep"]).to_numpy()
    opens = (episodes.event_ends(cycles) & np.roll(in_event, 1)) | (table["arousal"] == episodes.RESPIRATORY).to_numpy()
    reached = pd.Series(deficits_at_onsets(table["lack"].to_numpy(float), opens, grid, time_constant_s))
    at_openings = reached.where(opens)
    # An event whose deficit peaks before its end did not open at that peak.
    peak = reached.groupby(np.append(0, opens[:-1]).cumsum()).transform("max")
    return {
        "passive_cmh2o": airway.passive_closing_pressures(cycles, grid, table["closing_cmh2o"].to_numpy(float)),
        "in_event": in_event,
        "opens": opens,
        "opening_deficit": peak.where(in_event & ~opens, at_openings.ffill()).fillna(0).to_numpy(),
        "recovering": episodes.recovering(grid, opens, in_event),
    }


def _schedule(
    night: ScoredNight,
    cycles: pd.DataFrame,
    grid: Grid,
    breathing: Breathing,
    calm: Calm,
    free: Floats,
    patient: Patient,
    calibration: Calibration,
    settings: PlanSettings,
) -> Schedule:
    """Put the patient in a schedule, whose efforts and setpoints are those that it would give at room pressure."""
    closing = patient.cycles["closing_cmh2o"]
    table = pd.DataFrame(
        {
            "source_onset_s": cycles["start"] / RATE_HZ,
            "bench_onset_s": grid.starts / RATE_HZ,
            "ttot_s": grid.lengths / RATE_HZ,
            "kind": cycles["kind"],
            "pmus_peak_cmh2o": 0.0,
            "pch_cmh2o": 0.0,
            "obstructed": closing > airway.OPEN_CMH2O,
            "closed": closing >= 0,
            "flow_limitation": cycles["flow_limitation"].round(3),
        }
    )
    tidal_volume_l = patient.value("ventilation_lpm") / patient.value("breaths_per_min")
    warnings = [*breathing.warnings, *untyped_events(night, settings)]
    if table["obstructed"].any() and not (table["obstructed"] & table["kind"].isin(APNEAS)).any():
        warnings.append(
            "The night has no obstructive apnea, so Pcrit does not set the pressure that treats it: the upstream "
            "resistance does. Vary --upstream-resistance instead."
        )
    waveforms = {
        "pmus_cmh2o": np.zeros(len(free)),
        "source_flow_lps": breathing.recorded_lps,
        "planned_flow_lps": free,
        "calm_flow_lps": calm.flow_lps,
    }
    schedule = schedule_of(night, table, waveforms, calibration, settings, tidal_volume_l, warnings)
    schedule = replace(schedule, patient=patient)
    untreated = ReactingPatient(schedule)
    orders = [untreated.order(cycle) for cycle in range(len(table))]
    pmus = as_stored(np.concatenate([order.pmus_cmh2o for order in orders]))
    played = table.assign(pmus_peak_cmh2o=grid.min(pmus).round(3), pch_cmh2o=np.round([o.pch_cmh2o for o in orders], 3))
    return replace(schedule, cycles=played, pmus_cmh2o=pmus)
