"""What planning makes of each recorded cycle. A letter is a cycle of 4 s, as in `night_of`."""

from contextlib import nullcontext
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from polygraph.errors import InputError
from polygraph.patient import planning
from polygraph.patient.episodes import RESPIRATORY, SPONTANEOUS
from polygraph.patient.live import ReactingPatient
from polygraph.patient.settings import PatientSettings
from polygraph.planning.grid import Grid
from polygraph.planning.settings import PlanSettings
from polygraph.schedule import Trait
from tests.planned import night_of
from tests.polygraph.patient.straight_rig import calibration

LETTERS = "n" * 12 + "oooooBBnnn" + "hhhhnnnn" + "ccccnnnnnnnnnnnnn" + "wwwwnnnn" + "ffnnnnXnnn"
APNEA, HYPOPNEA, PAUSE, SHALLOW, FLAT, GASP = (np.flatnonzero(np.array(list(LETTERS)) == each) for each in "ohcwfX")
CALM = np.arange(12)


def plan(night, settings=None, **traits):
    return planning.plan_patient(night, calibration(), settings, PatientSettings(**traits))


@cache
def planned():
    return plan(night_of(LETTERS), pcrit_cmh2o=9, upstream_resistance_cmh2o_per_lps=10, arousal_threshold=1.3)


@cache
def with_a_labs_scoring():
    """The sleeper is awake for the first 16 s and from the central hypopnea on, and is aroused three times."""
    stages = pd.DataFrame({"onset_s": [0, 16, 188], "duration_s": [16, 172, 999], "stage": ["wake", "n2", "wake"]})
    arousals = pd.DataFrame({"onset_s": [32, 68, 136], "duration_s": 5})
    return plan(replace(night_of(LETTERS), stages=stages, arousals=arousals), PlanSettings(tidal_volume_l=0.4))


def column(name, schedule=None):
    return (schedule or planned()).patient.cycles[name].to_numpy()


def where(name, schedule=None):
    return np.flatnonzero(column(name, schedule)).tolist()


def per_cycle(measure, trace):
    return getattr(Grid(planned().bounds), measure)(planned().traces.get(trace, planned().source_flow_lps))


def test_given_traits_are_kept_beside_what_the_night_shows():
    traits = planned().patient.traits
    assert {name: trait.value for name, trait in traits.items() if trait.basis == "given"} == {
        "pcrit_cmh2o": 9,
        "upstream_resistance_cmh2o_per_lps": 10,
        "arousal_threshold": 1.3,
    }
    assert (traits["recorded_arousal_threshold"].value, traits["breaths_per_min"][::3]) == (1.56, (15, "fitted"))


def test_calm_ventilation_is_assumed_unless_it_or_the_tidal_volume_is_given():
    assert planned().patient.traits["ventilation_lpm"][:4] == (6.5, 5.5, 9, "assumed")
    assert per_cycle("volume", "calm_flow_lps")[:80].max() == pytest.approx(6.5 / 15, abs=0.002)
    given = with_a_labs_scoring()
    assert (given.patient.traits["ventilation_lpm"][::3], given.settings["tidal_volume_l"]) == ((6, "given"), 0.4)


def test_the_assumed_resistance_lets_a_calm_breath_pass_whole_at_8_cmh2o():
    schedule = with_a_labs_scoring()
    peak_lps = np.median(Grid(schedule.bounds).max(schedule.traces["calm_flow_lps"]))
    assert schedule.patient.value("upstream_resistance_cmh2o_per_lps") * peak_lps == pytest.approx(8, abs=0.01)


def test_an_apnea_closes_at_pcrit_and_a_limited_breath_by_its_flow_behind_the_resistance():
    closing, table = column("closing_cmh2o"), planned().cycles
    assert closing[APNEA] == pytest.approx([9] * 5, abs=0.01)
    for cycles in (HYPOPNEA, FLAT):
        assert closing[cycles] == pytest.approx(-10 * per_cycle("max", "source")[cycles], rel=0.25)
    assert np.flatnonzero(closing > -100).tolist() == table.index[table["obstructed"]].tolist()
    assert table.index[table["obstructed"]].tolist() == [*APNEA, *HYPOPNEA, *FLAT]
    assert table.index[table["closed"]].tolist() == [*APNEA]


def test_the_airway_was_shut_only_in_an_apnea_and_under_a_fifth_of_eupnea():
    night = night_of("n" * 20 + "oonhn")
    sizes = np.r_[np.ones(20), 0.16, 0.2, 1, 0.05, 1]
    flow = np.outer(sizes, np.sin(2 * np.pi * np.arange(80) / 80)).ravel()
    breaths = night.breaths.assign(amplitude=sizes)
    schedule = plan(replace(night, breaths=breaths, signals=replace(night.signals, flow=flow)), pcrit_cmh2o=-4)
    assert schedule.cycles.index[schedule.cycles["closed"]].tolist() == [20]


def test_a_limited_breath_was_driven_at_least_35_per_cent_harder_than_it_shows():
    night = night_of("n" * 12)
    night = replace(night, breaths=night.breaths.assign(snoring=np.arange(12) == 3, flow_limitation=np.arange(12) == 6))
    schedule = plan(night)
    planned_lps, recorded_lps = map(
        Grid(schedule.bounds).amplitude, (schedule.traces["planned_flow_lps"], schedule.source_flow_lps)
    )
    assert planned_lps / recorded_lps == pytest.approx([1, 1, 1, 1.35, 1, 1, 1.35, 1, 1, 1, 1, 1], abs=0.04)


def test_a_flat_breath_that_is_too_large_to_be_obstructed_is_rounded_at_its_own_size():
    night = night_of("nnnnBnnnn")
    flow = np.minimum(night.signals.flow, 0.6)
    breaths = night.breaths.assign(flow_limitation=0.5 * (np.arange(9) == 4))
    schedule = plan(replace(night, breaths=breaths, signals=replace(night.signals, flow=flow)))
    free, calm = (schedule.traces[name][320:400] for name in ("planned_flow_lps", "calm_flow_lps"))
    assert free == pytest.approx(calm * np.ptp(schedule.source_flow_lps[320:400]) / np.ptp(calm), rel=0.06)


def test_an_obstructed_breath_is_driven_by_the_reflex_from_calm_breathing_to_two_and_a_half_times_that():
    schedule = plan(night_of("B" * 6 + "n" * 20 + "B" * 4 + "o" * 20 + "nn"), PlanSettings(ventilation_lpm=3))
    driven = (column("drive", schedule) / column("calm", schedule))[30:50]
    assert driven[[0, -1]] == pytest.approx([1, 2.5], abs=0.01)
    assert 1.1 < driven[8] < driven[10] < 2.4


def test_a_gasp_is_compressed_to_1_8_litres_a_second_and_may_be_played_as_recorded():
    assert per_cycle("max", "planned_flow_lps")[GASP] == pytest.approx([1.8], abs=0.02)
    largest_lps = column("largest") * per_cycle("max", "calm_flow_lps")
    assert largest_lps[CALM] == pytest.approx([1.8] * 12, abs=0.01)
    assert (column("largest") >= column("drive")).all()


def test_a_lower_largest_flow_is_kept():
    schedule = planning.plan_patient(night_of("n" * 20 + "Xn"), calibration(), PlanSettings(largest_flow_lps=1))
    assert schedule.traces["planned_flow_lps"].max() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("times", "refused"), [(1.19, True), (1.21, False)])
def test_the_lung_must_take_a_breath_a_fifth_larger_than_a_calm_one(times, refused):
    with (
        pytest.raises(InputError, match="letters: calm breaths come too near the limits") if refused else nullcontext()
    ):
        plan(night_of("nnnn"), PlanSettings(tidal_volume_l=0.5, largest_volume_l=0.5 * times))


def test_an_event_is_short_of_eupnea_and_a_flat_breath_of_its_own_drive():
    got, deficit = column("ventilation"), column("lack")
    assert where("lack") == sorted([*APNEA, *HYPOPNEA, *PAUSE, *SHALLOW, *FLAT[got[FLAT] < 1]])
    assert (got[APNEA].tolist(), deficit[PAUSE].tolist()) == ([0] * 5, [1] * 4)
    assert deficit[SHALLOW] == pytest.approx(1 - got[SHALLOW])
    for cycles in (APNEA, HYPOPNEA):
        assert deficit[cycles] == pytest.approx(np.minimum(column("drive"), 1)[cycles] - got[cycles], abs=1e-6)
    assert column("need")[[*CALM, *FLAT, *GASP]].tolist() == [1] * 15


def test_an_event_has_a_deficit_even_where_the_minutes_around_it_moved_no_more_air():
    schedule = plan(night_of("ss" + "w" * 12 + "ss"))
    assert column("lack", schedule)[2:14] == pytest.approx(0.35 * column("ventilation", schedule)[2:14], abs=1e-5)
    assert not schedule.warnings


def test_central_cycles_are_those_of_events_in_sleep_with_an_open_airway():
    assert (where("central"), where("after_overshoot")) == ([*PAUSE, *SHALLOW], [*PAUSE])
    lab = with_a_labs_scoring()
    assert (where("central", lab), where("in_event", lab)) == ([*PAUSE], [*APNEA, *HYPOPNEA, *PAUSE])
    assert where("awake", lab) == [0, 1, 2, 3, *range(SHALLOW[0], len(LETTERS))]


def test_a_flat_breath_in_wake_is_played_as_recorded():
    lab = with_a_labs_scoring()
    flat = slice(80 * FLAT[0], 80 * FLAT[-1])
    assert lab.traces["planned_flow_lps"][flat] == pytest.approx(lab.source_flow_lps[flat], abs=1e-3)


def test_an_arousal_after_any_event_is_respiratory_and_the_airway_opens_at_each_end_in_sleep():
    lab, ends = with_a_labs_scoring(), [cycles[-1] + 1 for cycles in (APNEA, HYPOPNEA, PAUSE)]
    assert where("arousal", lab) == [8, ends[0], ends[2]]
    assert column("arousal", lab)[where("arousal", lab)].tolist() == [SPONTANEOUS, RESPIRATORY, RESPIRATORY]
    assert where("opens", lab) == ends


def test_the_arousal_after_a_first_event_that_is_central_is_respiratory():
    assert column("arousal", plan(night_of("nnnnwwwBnn")))[7] == RESPIRATORY


def test_an_arousal_from_flat_breaths_opens_the_airway_too():
    arousals = pd.DataFrame({"onset_s": [28], "duration_s": 5})
    schedule = plan(replace(night_of("nnnnfffnnn"), arousals=arousals))
    assert (where("opens", schedule), where("recovering", schedule)) == ([7], [7, 8, 9])
    assert "no obstructive apnea, so Pcrit does not set the pressure" in schedule.warnings[-1]
    assert not planned().warnings


def test_an_event_carries_the_deficit_that_it_ended_with_until_the_next():
    deficit = column("opening_deficit")
    assert deficit[CALM].tolist() == [0] * 12
    assert deficit[PAUSE[0] : SHALLOW[0]] == pytest.approx([1 - np.exp(-16 / 60)] * 17, abs=1e-6)


def test_the_schedules_own_efforts_and_setpoints_are_those_of_the_untreated_night():
    schedule, table = planned(), planned().cycles
    assert table["pch_cmh2o"][APNEA].tolist() == pytest.approx([9 - 2] * 5, abs=0.01)
    assert table["pmus_peak_cmh2o"].tolist() == pytest.approx(Grid(schedule.bounds).min(schedule.pmus_cmh2o), abs=1e-3)
    assert ReactingPatient(schedule).order(0).pmus_cmh2o == pytest.approx(schedule.pmus_cmh2o[:80], abs=1e-5)
    assert table["source_onset_s"][CALM].tolist() == table["bench_onset_s"][CALM].tolist() == [*range(0, 48, 4)]


def test_the_reflex_is_fitted_to_open_breaths_in_nrem_and_the_threshold_to_arousals_from_obstruction(monkeypatch):
    seen = {}

    def spy(name, result):
        monkeypatch.setattr(planning, name, lambda *arguments: seen.setdefault(name, arguments) and result(*arguments))

    spy("fit_reflex", planning.fit_reflex)
    spy("fit_arousal_threshold", lambda *_: Trait(1.5, 1, 2, "fitted", ""))
    stages = pd.DataFrame({"onset_s": [0, 4, 8], "duration_s": [4, 4, 99], "stage": ["wake", "rem", "n3"]})
    plan(replace(night_of("nnnfoooBnwwwBnn"), stages=stages))
    evidence, at_arousals = seen["fit_reflex"][0], seen["fit_arousal_threshold"][1]
    marked = [
        np.flatnonzero(marks).tolist() for marks in (~evidence.nrem, ~evidence.open, evidence.aroused, at_arousals)
    ]
    assert marked == [[0, 1], [3, 4, 5, 6, 9, 10, 11], [7, 8, 9, 12, 13, 14], [7]]
