"""What pressure does to the reacting patient, on the twin."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from bench.measures.outcomes.measure import measure_outcomes
from hardware.twin.parameters import TwinParameters
from polygraph.matching import pair_events
from polygraph.patient.planning import plan_patient
from polygraph.planning.grid import Grid
from polygraph.planning.settings import PlanSettings
from tests.patients import osa_night, osa_patient, patient_of, slept
from tests.planned import calibration_of, night_of


@cache
def at(pressure, **traits):
    return measure_outcomes(slept(osa_patient(**traits), pressure))


def volumes(run):
    return Grid(run.schedule.bounds).sum(np.maximum(run.flow_lps, 0)) / 20


def test_at_room_pressure_the_night_comes_back():
    outcomes, summary = at(0), osa_night().summary
    source = osa_patient().events.rename(columns={"bench_onset_s": "onset_s"})
    assert 2 * len(pair_events(outcomes.events, source)) / (len(source) + len(outcomes.events)) > 0.9
    assert outcomes.figures["residual_ahi"] == pytest.approx(summary["ahi"], rel=0.1)
    assert outcomes.figures["odi"] == pytest.approx(summary["odi"], rel=0.1)
    for key in ("hypoxic_burden", "arousal_index"):
        assert outcomes.figures[key] == pytest.approx(outcomes.figures[f"source_{key}"], rel=0.15)


def test_a_treated_patient_breathes_calmly_and_keeps_their_oxygen():
    run = slept(osa_patient(), 16)
    breaths, figures = volumes(run), at(16).figures
    assert 6 < breaths.sum() / run.schedule.duration_s * 60 < 7
    assert (
        np.mean(breaths > 1.5 * np.median(breaths))
        < 0.03
        < np.mean(volumes(slept(osa_patient(), 0)) > 1.5 * np.median(breaths))
    )
    assert 0.05 < breaths.std() / breaths.mean() < 0.25
    assert [figures[key] for key in ("residual_obstructive_ahi", "odi", "t90_pct", "obstructed_pct")] == [0] * 4
    assert figures["arousal_index"] == figures["leak_arousal_index"] > 0
    assert [at(12).figures[key] for key in ("residual_ahi", "arousal_index")] == [0, 0]


def test_apneas_go_first_then_hypopneas_then_flow_limitation():
    steps = [at(pressure).figures for pressure in range(0, 16, 2)]

    def gone(key, under):
        return max(i for i, figures in enumerate(steps) if figures[key] >= under)

    untreated, half_treated = steps[0], steps[2]
    assert untreated["residual_apnea_index"] > untreated["residual_hypopnea_index"]
    assert half_treated["residual_apnea_index"] < half_treated["residual_hypopnea_index"]
    assert gone("residual_apnea_index", 2) <= gone("residual_hypopnea_index", 2) < gone("obstructed_pct", 2)
    for key in ("residual_obstructive_ahi", "hypoxic_burden", "obstructed_pct"):
        assert all(later[key] <= earlier[key] + 1.5 for earlier, later in pairwise(steps)), key
    assert all(at(pressure).unconfirmed.empty for pressure in range(0, 16, 2))


def test_a_higher_pcrit_takes_more_pressure():
    low, high = (at(8, pcrit_cmh2o=pcrit).figures["residual_obstructive_ahi"] for pcrit in (-3, 7))
    assert low < 3 < 15 < high


@pytest.mark.parametrize("pressure", [2, 4, 6])
def test_half_treated_events_end_in_an_arousal(pressure):
    events, aroused_s = at(pressure).events, at(pressure).body.arousals["onset_s"].to_numpy()
    after_s = aroused_s - (events["onset_s"] + events["duration_s"]).to_numpy()[:, None]
    assert len(events) > 10 and ((after_s > -5) & (after_s < 10)).any(axis=1).mean() > 0.7


def test_an_event_that_outlasts_the_recorded_one_has_its_desaturation_later():
    untreated, half = at(0), at(6)
    assert half.events["duration_s"].median() > untreated.events["duration_s"].median() + 3
    ends = ((half.events["onset_s"] + half.events["duration_s"]).to_numpy()[:-1] * 20).astype(int)
    mean = np.nanmean([half.body.spo2_pct[end - 600 : end + 900] for end in ends[ends > 600]], axis=0)
    assert 10 < mean.argmin() / 20 - 30 < 30 and np.ptp(mean) > 1.5


def test_flow_limitation_that_ends_in_an_arousal_and_is_no_event_is_a_rera():
    schedule = patient_of(night_of("n" * 30 + "oooooBBB" + "n" * 60), pcrit_cmh2o=3, arousal_threshold=1.2)
    closing = schedule.patient.cycles["closing_cmh2o"].max()
    scoring = schedule.settings["scoring"] | {"desaturation_pct": 4}
    schedule = replace(schedule, settings=schedule.settings | {"scoring": scoring})
    untreated, limited, treated = (measure_outcomes(slept(schedule, closing + above)) for above in (-1, 4.8, 9))
    assert [(len(each.events), len(each.reras)) for each in (untreated, limited, treated)] == [(1, 0), (0, 1), (0, 0)]
    (rera,), (aroused_s,) = limited.reras.to_numpy(), limited.body.arousals["onset_s"]
    assert rera.sum() == pytest.approx(aroused_s, abs=4) and limited.figures["rera_index"] == pytest.approx(3600 / 392)


def test_an_unstable_chemoreflex_gives_central_apneas_only_under_pressure():
    untreated, treated = (at(pressure, loop_gain=1.6, delay_s=16).figures for pressure in (0, 14))
    assert untreated["residual_central_ahi"] < 5 < 20 < treated["residual_central_apnea_index"]
    assert treated["odi"] > 15


def test_a_central_apnea_stays_unless_it_only_followed_an_overshoot():
    calm = "n" * 30
    schedule = patient_of(night_of(calm + "ccccBB" + calm + "oooooBBBccccB" + calm))
    assert list(measure_outcomes(slept(schedule, 0)).fates["fate"]) == ["persisted"] * 3
    assert list(measure_outcomes(slept(schedule, 16)).fates["fate"]) == ["persisted", "abolished", "abolished"]


def test_the_tube_passes_what_the_airway_would_on_any_calibrated_rig():
    other = TwinParameters(closing_offset_cmh2o=2, tube_resistance_cmh2o_per_lps=6, knee_cmh2o=3)
    night = night_of("n" * 20 + ("o" * 8 + "BB" + "n" * 8) * 3)
    for twin in (TwinParameters(), other):
        schedule = patient_of(night, twin, pcrit_cmh2o=4, upstream_resistance_cmh2o_per_lps=20)
        run = slept(schedule, 8, twin)
        closing = run.cycles["closing_cmh2o"].to_numpy()
        settled = (closing > 3) & (np.roll(closing, 1) > 3)
        assert settled.sum() > 5
        plateaus = run.flow_lps[schedule.bounds[:-1] + 18]
        assert np.abs(plateaus - (8 - closing) / 20)[settled].mean() < 0.04
        assert (
            schedule.fingerprint == patient_of(night, pcrit_cmh2o=4, upstream_resistance_cmh2o_per_lps=20).fingerprint
        )


def test_drive_follows_the_air_that_came_and_not_the_air_that_was_planned():
    schedule = patient_of(night_of("n" * 120))
    leaky = TwinParameters(tube_resistance_cmh2o_per_lps=25)
    usual, starved = (slept(schedule, 10, twin).cycles["drive"].iloc[60:].mean() for twin in (TwinParameters(), leaky))
    assert starved > 1.2 * usual


def test_gasps_are_compressed_to_fit_the_lung_and_calm_breaths_are_not():
    night = night_of(("n" * 20 + "oooooXX") * 3)
    run = slept(plan_patient(night, calibration_of(), PlanSettings(largest_volume_l=0.9)), 0)
    assert 0.7 < volumes(run).max() < 1.0
    treated = slept(plan_patient(night, calibration_of(), PlanSettings(largest_volume_l=0.9, ventilation_lpm=8)), 16)
    assert volumes(treated).sum() / treated.schedule.duration_s * 60 == pytest.approx(8, rel=0.05)


def test_without_an_oximeter_spo2_is_the_models_and_says_so():
    outcomes = measure_outcomes(slept(patient_of(night_of("n" * 30 + "oooooooBBB" + "n" * 30)), 0))
    spo2 = outcomes.body.spo2_pct
    assert 94 <= spo2[0] <= 98 and 4 <= spo2[0] - np.nanmin(spo2) <= 15
    assert 148 < np.nanargmin(spo2) / 20 < 175
    assert "model's alone" in outcomes.figures["method"] and np.isnan(outcomes.figures["source_odi"])


def test_wake_is_played_as_recorded_and_a_labs_own_arousals_are_kept():
    stages = pd.DataFrame({"onset_s": [0.0, 120.0], "duration_s": [120.0, 999.0], "stage": ["wake", "n2"]})
    arousals = pd.DataFrame({"onset_s": [200.0, 340.0], "duration_s": 6.0})
    night = replace(night_of("nnsBnnBsnn" * 3 + "n" * 50 + "oooooBB" + "n" * 20), stages=stages, arousals=arousals)
    run = slept(patient_of(night), 16)
    assert volumes(run)[:28].std() > 3 * volumes(run)[60:].std()
    assert measure_outcomes(run).body.arousals["onset_s"].tolist() == [200]
    assert measure_outcomes(slept(patient_of(night), 0)).body.arousals["onset_s"].tolist() == [200, 340]
