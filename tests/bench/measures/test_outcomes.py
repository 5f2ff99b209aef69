import json
from dataclasses import replace

import numpy as np
import pytest

from bench.files.output import to_json
from bench.measures.outcomes.measure import measure_outcomes
from hardware.devices.protocol import Command
from hardware.devices.registry import make_device
from hardware.playing.player import play_to_folder
from hardware.twin.parameters import TwinParameters
from hardware.twin.rig import twin_rig
from tests.builders import Blower
from tests.hardware.devices.lettered import MINUTE, schedule_of

CALM = 2 * MINUTE
EACH_KIND = CALM + MINUTE.join(["ooooo", "ccccc", "mMMMM", "hhhhh", "wwwww"]) + MINUTE


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    def played(letters, device, seed=0, **options):
        device = make_device(device) if isinstance(device, str) else device
        rig = twin_rig(TwinParameters(), device, seed=seed)
        return play_to_folder(schedule_of(letters, **options), rig, tmp_path_factory.mktemp("run") / "run")

    return played


@pytest.fixture(scope="module")
def untreated(played):
    return played(EACH_KIND, "fixed:pressure=4")


class Scripted(Blower):
    """Holds the pressure that a function gives of the time since the first breath."""

    def __init__(self, pressure_at):
        super().__init__(pressure_at(0))
        self.pressure_at, self.began_s = pressure_at, None

    def update(self, time_s, flow_lps, pressure_cmh2o):
        self.flow.append(flow_lps.mean())
        if self.began_s is None and self.flow[-1] - self.flow[0] > 0.15:
            self.began_s = time_s - 1
        return Command(self.pressure_at(0 if self.began_s is None else time_s - self.began_s))


def test_untreated_each_event_persists_with_its_own_type(untreated):
    outcomes = measure_outcomes(untreated)
    assert list(outcomes.events["type"]) == list(untreated.schedule.events["type"])
    assert list(outcomes.events["cause"]) == ["obstructive", "central", "obstructive", "obstructive", "central"]
    assert set(outcomes.fates["fate"]) == {"persisted"}
    figures, hours = outcomes.figures, len(EACH_KIND) * 4 / 3600
    assert [figures[f"residual_{key}ahi"] for key in ("", "obstructive_", "central_")] == pytest.approx(
        [5 / hours, 3 / hours, 2 / hours], rel=0.01
    )
    assert figures["obstructed_pct"] == pytest.approx(100 * 14 / len(EACH_KIND), abs=1)
    assert np.isnan(figures["time_to_control_s"])
    assert "no SpO2" in figures["method"]


def test_pressure_abolishes_obstructive_events_and_leaves_central_ones(played):
    outcomes = measure_outcomes(played(EACH_KIND, "fixed:pressure=16"))
    assert list(outcomes.events["type"]) == ["central_apnea", "central_hypopnea"]
    assert list(outcomes.fates["fate"]) == ["abolished", "persisted", "abolished", "abolished", "persisted"]
    assert outcomes.figures["obstructed_pct"] == outcomes.figures["time_to_control_s"] == 0


def test_an_apnea_that_becomes_a_hypopnea_is_reduced(played):
    outcomes = measure_outcomes(played(CALM + "oooooo" + MINUTE, "fixed:pressure=9"))
    assert outcomes.fates[["fate", "residual_type"]].to_numpy().tolist() == [["reduced", "obstructive_hypopnea"]]


def test_flow_limited_time_is_that_of_the_flat_breaths_and_falls_with_pressure(played):
    low, high = (measure_outcomes(played(CALM + "f" * 30, f"fixed:pressure={p}")).figures for p in (4, 12))
    assert low["flow_limited_pct"] == pytest.approx(50, abs=10)
    assert high["flow_limited_pct"] < 10


def test_a_test_pulse_is_no_part_of_the_highest_pressure(played):
    run = played(CALM + "ooooo" + MINUTE, "philips-like:max=4", closing_cmh2o=12)
    assert run.pressure_cmh2o.max() > 5.9
    assert measure_outcomes(run).figures["pressure_max_cmh2o"] == pytest.approx(4, abs=0.08)


@pytest.mark.parametrize(
    ("pressure", "kind", "cause"), [(4, "mixed_apnea", "obstructive"), (16, "central_apnea", "central")]
)
def test_a_mixed_apnea_counts_as_obstructive_and_leaves_its_pause_when_treated(played, pressure, kind, cause):
    events = measure_outcomes(played(CALM + "mmmmMMM" + MINUTE, f"fixed:pressure={pressure}")).events
    assert events[["type", "cause"]].to_numpy().tolist() == [[kind, cause]]


def test_small_breaths_through_an_open_airway_where_the_patient_had_no_event_are_counted_apart(played):
    outcomes = measure_outcomes(played(CALM + "sssss" + MINUTE, "fixed"))
    assert (len(outcomes.events), len(outcomes.unconfirmed)) == (0, 1)
    assert outcomes.figures["flow_only_ahi"] > outcomes.figures["residual_ahi"] == 0


def test_an_obstruction_that_the_device_causes_counts_though_the_patient_had_no_event(played):
    outcomes = measure_outcomes(played(CALM + "f" * 20 + MINUTE, Scripted(lambda s: 2 if 150 < s < 180 else 8)))
    assert outcomes.fates.empty
    assert list(outcomes.events["cause"]) == ["obstructive"]


@pytest.mark.parametrize("device", ["resmed-like", "philips-like", "fixed:pressure=10,relief=3"])
def test_a_device_s_airway_tests_and_relief_leave_a_central_apnea_whole(played, device):
    outcomes = measure_outcomes(played(CALM + ("cccc" + MINUTE) * 3, device))
    assert list(outcomes.events["type"]) == ["central_apnea"] * 3
    assert (outcomes.figures["central_events_judged"], outcomes.figures["central_pressure_rises"]) == (3, 0)


def test_a_device_that_ventilates_through_a_central_apnea_ends_it(played):
    ventilator = Scripted(lambda s: 14 if 120 <= s < 140 and s % 4 < 2 else 4)
    outcomes = measure_outcomes(played(CALM + "ccccc" + MINUTE, ventilator))
    assert outcomes.events.empty
    assert list(outcomes.fates["fate"]) == ["abolished"]


def test_a_rise_on_a_central_apnea_is_counted_unless_an_obstruction_explains_it(played):
    letters = CALM + "ccccc" + CALM + "ccccc" + CALM + "ooooo" + MINUTE + "ccccc" + MINUTE
    figures = measure_outcomes(played(letters, Scripted(lambda s: 4 + (s > 142) + (s > 502)))).figures
    assert (figures["central_events_judged"], figures["central_pressure_rises"]) == (2, 1)
    assert figures["central_rise_median_cmh2o"] == pytest.approx(0.5, abs=0.05)


def test_time_to_control_runs_from_the_first_obstruction_to_the_first_of_five_prevented(played):
    night = CALM + ("ooooo" + "n" * 10) * 9
    device = Scripted(lambda s: 14 if 160 < s < 220 or s > 280 else 4)
    assert measure_outcomes(played(night, device)).figures["time_to_control_s"] == 180


def test_five_prevented_events_are_no_control_if_events_come_back(played):
    night = CALM + ("ooooo" + "n" * 10) * 9
    assert np.isnan(
        measure_outcomes(played(night, Scripted(lambda s: 14 if s < 500 else 4))).figures["time_to_control_s"]
    )


def test_a_plug_in_that_lists_no_events_reports_no_ahi_and_a_model_reports_zero(untreated):
    def reported(device):
        run = replace(untreated, meta=untreated.meta | {"device": device}, device_report={"events": []})
        return measure_outcomes(run).figures["reported_ahi"]

    assert np.isnan(reported("mine:Device")) and reported("resmed-like:max=9") == 0


def test_pressure_figures_are_of_the_mask_without_the_swing_of_breathing(played):
    figures = measure_outcomes(played(10 * MINUTE, Scripted(lambda s: 5 + s / 60))).figures
    names = ("mean", "median", "p95", "max")
    assert [figures[f"pressure_{name}_cmh2o"] for name in names] == pytest.approx([10, 10, 14.5, 14.95], abs=0.06)


def test_the_device_s_own_ahi_stands_beside_the_measured_one(played):
    run = played(CALM + "ooooo" + MINUTE + "wwwww" + MINUTE, "resmed-like")
    figures = measure_outcomes(run).figures
    assert (
        figures["reported_ahi"] == pytest.approx(figures["residual_ahi"] / 2) == -figures["reported_minus_measured_ahi"]
    )
    silent = measure_outcomes(replace(run, device_report={}))
    assert silent.reported is None
    assert np.isnan(silent.figures["reported_ahi"])


def test_the_chamber_and_the_kind_of_rig_play_no_part(untreated):
    blind = replace(
        untreated, chamber_cmh2o=untreated.chamber_cmh2o * np.nan, meta=untreated.meta | {"rig": "hardware"}
    )
    only_the_twin = {"rig": "twin", "leak_played": True, "leak_p95_lpm": 0.0}
    assert to_json(measure_outcomes(blind).figures | only_the_twin) == to_json(measure_outcomes(untreated).figures)


@pytest.mark.parametrize("gain", [0.75, 1.3])
def test_a_flow_sensor_s_gain_changes_no_event(untreated, gain):
    scaled = measure_outcomes(replace(untreated, flow_lps=untreated.flow_lps * gain))
    assert list(scaled.events["type"]) == list(untreated.schedule.events["type"])


@pytest.mark.parametrize(("logged_s", "events"), [(0, 0), (3, 0), (210, 1)])
def test_a_run_that_was_cut_short_counts_as_far_as_it_got(untreated, logged_s, events):
    lost = np.where(np.arange(len(untreated.flow_lps)) < logged_s * 20, 0, np.nan)
    outcomes = measure_outcomes(
        replace(untreated, flow_lps=untreated.flow_lps + lost, pressure_cmh2o=untreated.pressure_cmh2o + lost)
    )
    assert list(outcomes.fates["fate"]) == ["persisted"] * events + ["not_logged"] * (5 - events)
    figures = json.loads(to_json(outcomes.figures))
    assert figures["analysed_h"] * 3600 == pytest.approx(logged_s, abs=0.5)
    assert (figures["residual_ahi"] is None) == (logged_s == 0)
    assert "rough" in figures["warnings"][0]


def test_the_same_seed_gives_the_same_figures(played):
    first, again, other = (measure_outcomes(played(EACH_KIND, "resmed-like", seed)).figures for seed in (1, 1, 2))
    assert to_json(first) == to_json(again) != to_json(other)
