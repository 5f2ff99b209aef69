"""Each limit that is checked before anything moves, on a rig whose tube is a plain resistance."""

from dataclasses import replace

import numpy as np
import pytest

from hardware.errors import SetupError
from hardware.playing.limits import check_schedule
from hardware.protocols import Limits
from polygraph.calibration import LungModel
from tests.builders import small_schedule
from tests.polygraph.patient.straight_rig import calibration

TIDAL_L = 0.4 * 4 / np.pi
# Its chamber is at -20 cmH2O, and at 9 in the cycle at 8 s. A breath peaks at 0.4 L/s, with an effort of 10.8 cmH2O.
SCHEDULE = replace(small_schedule(4, apneic=[2]), calibration=calibration())
UNCALIBRATED = replace(SCHEDULE, calibration=None)
SMALLER = "--largest-flow, --largest-volume and --tidal-volume make the breaths smaller"


def refusal(schedule=SCHEDULE, *kind, **limits):
    try:
        check_schedule(schedule, Limits(**limits), *kind)
    except SetupError as error:
        return str(error)
    return ""


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("key", "within", "past", "ending"),
    [
        ("chamber_min_cmh2o", -20, -19.9, "is -19.9 (and 2 more are past it)"),
        (
            "chamber_max_cmh2o",
            9,
            8.9,
            "at 8 s needs a chamber pressure of 9 cmH2O, and limits.chamber_max_cmh2o is 8.9",
        ),
        ("pmus_max_cmh2o", 10.8, 10.7, SMALLER),
        ("flow_max_lps", 0.405, 0.395, SMALLER),
        ("volume_max_l", 1.01 * TIDAL_L, 0.99 * TIDAL_L, SMALLER),
    ],
)
def test_a_schedule_may_reach_each_limit_and_not_pass_it_in_either_direction(key, within, past, ending, sign):
    schedule = replace(SCHEDULE, pmus_cmh2o=sign * SCHEDULE.pmus_cmh2o)
    said = refusal(schedule, **{key: past})
    assert (refusal(schedule, **{key: within}), f"limits.{key}" in said, said[-len(ending) :]) == ("", True, ending)


def test_the_first_cycle_past_each_limit_is_named():
    schedule = replace(small_schedule(4, pch_cmh2o=[0, 30, 31, 0]), pmus_cmh2o=np.r_[np.zeros(319), 81])
    assert refusal(schedule) == (
        "sine: the schedule is outside the rig's limits: the cycle at 4 s needs a chamber pressure of 30 cmH2O, and "
        "limits.chamber_max_cmh2o is 25 (and 1 more are past it); the cycle at 12 s needs a muscle pressure of 81 "
        "cmH2O, and limits.pmus_max_cmh2o is 80"
    )


@pytest.mark.parametrize("planned_for", ["twin", "emulator", "hardware"])
@pytest.mark.parametrize("kind", ["twin", "emulator", "hardware"])
def test_hardware_plays_only_what_was_planned_for_hardware(planned_for, kind):
    schedule = replace(SCHEDULE, calibration=calibration().model_copy(update={"rig": planned_for}))
    refused = kind == "hardware" and planned_for != "hardware"
    assert refusal(schedule, kind, device_max_cmh2o=4)[6:39] == "this schedule was planned for the" * refused


@pytest.mark.parametrize("kind", ["emulator", "hardware"])
def test_a_piston_also_holds_the_residual_volume_and_what_the_device_pushes_in(kind):
    schedule, held = small_schedule(4, resistance=0), {"residual_volume_l": 0.7, "device_max_cmh2o": 10}
    assert not refusal(schedule, kind, **held, volume_max_l=1.5 + 1.005 * TIDAL_L)
    said = refusal(schedule, kind, **held, volume_max_l=1.5 + 0.995 * TIDAL_L)
    assert "residual volume of 0.7 L, and 0.80 L" in said and said.endswith("limits.device_max_cmh2o)")


def test_a_piston_that_is_too_small_is_told_what_would_fit():
    assert "To fit" in refusal(SCHEDULE, "emulator")
    assert refusal(SCHEDULE, "emulator", device_max_cmh2o=4, flow_max_lps=0.3).endswith(SMALLER)


def test_flow_is_checked_only_with_a_calibration_and_through_the_schedules_own_lung():
    assert not refusal(UNCALIBRATED, flow_max_lps=0.1)
    assert not refusal(replace(SCHEDULE, lung=LungModel(resistance_cmh2o_per_lps=50)), flow_max_lps=0.2)
