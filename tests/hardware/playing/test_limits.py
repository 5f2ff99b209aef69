from dataclasses import replace

import numpy as np
import pytest

from hardware.errors import SetupError
from hardware.playing.limits import check_schedule
from hardware.protocols import Limits
from tests.builders import small_schedule
from tests.planned import calibration_of


def calibrated(rig="twin", **how):
    linear = {"open_resistance_cmh2o_per_lps": 10.0, "open_curve": None}
    calibration = calibration_of().model_copy(update={"rig": rig, **linear})
    return replace(small_schedule(**how), calibration=calibration)


@pytest.mark.parametrize(
    ("key", "needed"),
    [
        ("chamber_min_cmh2o", -20.0),
        ("chamber_max_cmh2o", 9.0),
        ("pmus_max_cmh2o", 0.8 / np.pi / 0.08 + np.hypot(0.8 / np.pi / 0.08, 17.25 * 0.4)),
        ("flow_max_lps", 0.4),
        ("volume_max_l", 0.4 * 4 / np.pi),
    ],
)
def test_each_limit_refuses_just_past_the_closed_form_of_a_sine_breath(key, needed):
    schedule = calibrated(apneic=[5])
    check_schedule(schedule, Limits(**{key: needed * 1.02}))
    with pytest.raises(SetupError, match=key):
        check_schedule(schedule, Limits(**{key: needed * 0.98}))


def test_the_refusal_names_the_first_cycle_at_fault_however_late_it_comes():
    schedule = small_schedule(500, pch_cmh2o=[0] * 498 + [30, 31])
    with pytest.raises(
        SetupError, match=r"sine: .* at 1992 s needs a chamber pressure of 30 cmH2O.* is 25 \(and 1 more"
    ):
        check_schedule(schedule, Limits())


def test_hardware_refuses_a_schedule_that_was_planned_for_the_twin():
    check_schedule(calibrated("hardware"), Limits(device_max_cmh2o=4), "hardware")
    with pytest.raises(SetupError, match="planned for the twin"):
        check_schedule(calibrated(), Limits(), "hardware")


def test_an_effort_past_its_limit_is_named_by_its_own_cycle_with_the_options_that_shrink_it():
    schedule = calibrated(cycles=4)
    schedule = replace(schedule, pmus_cmh2o=schedule.pmus_cmh2o * np.repeat([1, 1, 1, 2], 80))
    with pytest.raises(SetupError, match=r"at 12 s needs a muscle pressure .* is 15\. --largest-flow"):
        check_schedule(schedule, Limits(pmus_max_cmh2o=15))


@pytest.mark.parametrize(
    ("limits", "kind", "ending"),
    [
        ({"volume_max_l": 0.4}, "twin", "make the breaths smaller"),
        ({"volume_max_l": 0.4}, "emulator", "or the residual volume"),
        ({"chamber_min_cmh2o": -10, "volume_max_l": 5}, "emulator", "more are past it)"),
    ],
)
def test_the_advice_suits_the_limit_and_only_a_piston_counts_the_mask_pressure(limits, kind, ending):
    with pytest.raises(SetupError) as refusal:
        check_schedule(calibrated(), Limits(**limits), kind)
    assert str(refusal.value).endswith(ending)


def test_without_a_calibration_the_volume_is_taken_through_no_tube_at_all():
    schedule = small_schedule(resistance=0.0)
    tidal_l = 0.4 * 4 / np.pi
    check_schedule(schedule, Limits(volume_max_l=1.005 * tidal_l))
    with pytest.raises(SetupError, match="volume_max_l"):
        check_schedule(schedule, Limits(volume_max_l=0.995 * tidal_l))
