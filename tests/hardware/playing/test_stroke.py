import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench.preparing.schedules import PlanOptions, schedule_night, score_source
from hardware.commissioning.sweep_schedule import sweep_schedule
from hardware.errors import RigError, SetupError
from hardware.playing.limits import check_schedule
from hardware.playing.stroke import Piston
from hardware.playing.watch import Watch
from hardware.protocols import Limits, WatchSettings
from hardware.rigfile import RigFile
from polygraph.calibration import LungModel
from tests.builders import small_schedule
from tests.hardware.rigs import tapped_twin

OPTIONS = {"largest-volume": "largest_volume_l", "tidal-volume": "tidal_volume_l", "ventilation": "ventilation_lpm"}


def breathing(tidal_l, mask_cmh2o, zero_lps=0.0, breaths=30):
    flow = tidal_l * np.pi / 4 * np.sin(2 * np.pi * np.arange(80 * breaths) / 80) + zero_lps
    return np.column_stack([flow, np.full_like(flow, mask_cmh2o), 0 * flow]).astype(np.float32)


def offer_in(refusal):
    offer = str(refusal.value).partition("To fit")[2]
    offered = {OPTIONS[flag]: float(value) for flag, value in re.findall(r"--([\w-]+) ([\d.]+)", offer)}
    lung = LungModel(compliance_ml_per_cmh2o=re.search(r"compliance_ml_per_cmh2o to (\d+)", offer)[1])
    return RigFile(lung_model=lung), offered


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    path = tmp_path_factory.mktemp("stroke") / "night.yaml"
    path.write_text("night: {phases: [{minutes: 10, events_per_hour: {obstructive_apnea: 40}}]}")
    return path, score_source(path, PlanOptions())


def test_a_piston_counts_the_residual_volume_and_the_devices_pressure_and_the_twin_does_not():
    schedule = small_schedule(resistance=0.0)
    needed = 0.7 + 0.08 * 12 + 0.4 * 4 / np.pi
    limits = Limits(residual_volume_l=0.7, device_max_cmh2o=12, volume_max_l=needed - 0.02)
    check_schedule(schedule, limits, "twin")
    check_schedule(schedule, limits.model_copy(update={"volume_max_l": needed + 0.02}), "emulator")
    with pytest.raises(SetupError, match=r"volume of 2\.17 L.*residual volume of 0\.7 L, and 0\.96 L .* 12 cmH2O"):
        check_schedule(schedule, limits, "hardware")


@pytest.mark.parametrize(
    ("highest", "planning"), [(20, {}), (16, {"tidal_volume_l": 0.9}), (20, {"ventilation_lpm": 12})]
)
def test_the_plan_that_a_refusal_offers_fits(night, highest, planning):
    limits = Limits(device_max_cmh2o=highest)
    with pytest.raises(SetupError, match="To fit") as refusal:
        check_schedule(schedule_night(*night, RigFile(), PlanOptions(planning=planning)), limits, "emulator")
    rig, offered = offer_in(refusal)
    schedule = schedule_night(*night, rig, PlanOptions(planning=planning | offered))
    check_schedule(schedule, limits, "emulator")
    assert (schedule.cycles["shrunk_to"] < 1).mean() < 0.05
    assert schedule.settings["tidal_volume_l"] > 0.25


@pytest.mark.parametrize(("highest", "planning"), [(20, {}), (20, {"ventilation_lpm": 13})])
def test_the_plan_that_is_offered_for_a_reacting_patient_fits_and_spares_calm_breaths(night, highest, planning):
    limits = Limits(device_max_cmh2o=highest)
    refused = schedule_night(*night, RigFile(), PlanOptions(planning=planning), "reacting")
    with pytest.raises(SetupError, match="To fit") as refusal:
        check_schedule(refused, limits, "emulator")
    rig, offered = offer_in(refusal)
    schedule = schedule_night(*night, rig, PlanOptions(planning=planning | offered), "reacting")
    check_schedule(schedule, limits, "emulator")
    if not planning:
        assert np.array_equal(schedule.traces["calm_flow_lps"], refused.traces["calm_flow_lps"])


def test_no_plan_is_offered_where_none_fits(night):
    with pytest.raises(SetupError, match="No plan fits"):
        check_schedule(schedule_night(*night, RigFile(), PlanOptions()), Limits(volume_max_l=1.2), "emulator")


def test_the_calibration_sweep_fits_a_piston_with_the_default_limits():
    limits = RigFile(kind="hardware").limits_for(None)
    check_schedule(sweep_schedule(LungModel(), limits), limits, "hardware")
    assert limits.device_max_cmh2o == 4


@pytest.mark.parametrize(
    ("kind", "device", "highest"),
    [
        ("hardware", "fixed:pressure=9.5", 9.5),
        ("hardware", "AirSense 10:min=4,max=12", 12),
        ("hardware", "AirSense 10:max=high", 15),
        ("hardware", "AirSense 10", 15),
        ("emulator", None, 15),
        ("emulator", "resmed-like", 20),
    ],
)
def test_a_device_that_tells_its_highest_pressure_is_counted_with_that(kind, device, highest):
    assert RigFile(kind=kind, limits={"device_max_cmh2o": 15}).limits_for(device).device_max_cmh2o == highest


@settings(max_examples=15)
@given(tidal_l=st.floats(0.3, 2), mask_cmh2o=st.floats(0, 20), zero_lps=st.floats(-0.02, 0.02))
def test_the_volume_is_followed_whatever_the_flow_sensors_zero(tidal_l, mask_cmh2o, zero_lps):
    piston = Piston(0.5, LungModel(), 10.0)
    piston.peak_l(breathing(tidal_l, mask_cmh2o, zero_lps))
    peak_l = piston.peak_l(breathing(tidal_l, mask_cmh2o, zero_lps, breaths=2))
    assert peak_l == pytest.approx(0.5 + 0.08 * mask_cmh2o + tidal_l, abs=0.1)


def test_air_that_only_refills_an_emptied_lung_is_not_counted():
    piston, emptying = Piston(0.5, LungModel(), 10.0), breathing(0, 4, zero_lps=-0.5, breaths=1)[:20]
    piston.peak_l(np.vstack([breathing(0.5, 4), emptying]))
    assert piston.peak_l(breathing(1.5, 4, breaths=1)) == pytest.approx(0.5 + 0.32 + 1.0, abs=0.06)


def test_volume_stops_a_piston_and_not_the_twin():
    twin, samples = tapped_twin()[0], breathing(0.5, 20)
    Watch.over(twin, small_schedule()).check_samples(samples)
    with pytest.raises(RigError, match=r"volume reached 2\.[56]"):
        Watch.over(replace(twin, kind="hardware"), small_schedule()).check_samples(samples)


@given(row=st.integers(0, 3), mask=st.integers(-35, 35), chamber=st.integers(-35, 35), lost=st.booleans())
def test_a_pressure_past_its_limit_is_found_in_any_row(row, mask, chamber, lost):
    samples = np.zeros((5, 3), np.float32)
    samples[row], samples[4] = (0, mask, chamber), np.nan if lost else 0
    try:
        Watch(Limits(), WatchSettings()).check_samples(samples)
    except RigError:
        assert abs(mask) > 30 or not -22 <= chamber <= 27
    else:
        assert abs(mask) <= 30 and -22 <= chamber <= 27


def test_a_rise_of_mask_pressure_fills_the_lung_at_its_time_constant_and_stays_counted_over_lost_samples():
    piston, tau_s = Piston(0.5, LungModel(), 10.0), 0.08 * 17.25
    assert piston.peak_l(np.float32([[0, 4, 0]])) == pytest.approx(0.82)
    filled_l = 0.08 * 16 * (1 - np.exp(-np.arange(301) / 20 / tau_s))
    samples = np.float32([(20 * step_l, 20, 0) for step_l in np.diff(filled_l)])
    assert [piston.peak_l(row[None]) for row in samples] == pytest.approx(0.82 + filled_l[1:], abs=0.001)
    assert piston.peak_l(np.float32([[np.nan] * 3, [0, 20, 0]])) == pytest.approx(2.1, abs=0.001)


def test_a_slow_inspiration_is_counted_from_the_first_sample():
    slow = np.float32([[0.08, 0, 0]] * 100)
    assert Piston(0.5, LungModel(), 10.0).peak_l(slow) == pytest.approx(0.9)
