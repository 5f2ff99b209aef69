from dataclasses import replace

import numpy as np
import pytest

from hardware.commissioning.sweep import fit_sweep, measure_calibration
from hardware.commissioning.sweep_schedule import baseline_schedule, sweep_schedule
from hardware.devices.protocol import Command
from hardware.errors import RigError
from hardware.playing.limits import check_schedule
from hardware.protocols import Limits
from hardware.twin.parameters import TwinParameters
from hardware.twin.plant import Plant
from hardware.twin.rig import twin_rig
from polygraph.calibration import LungModel
from tests.builders import Blower
from tests.planned import CURVED, DRIFTED, TWIN, calibration_of, replayed

STIFF = TwinParameters(tube_resistance_cmh2o_per_lps=16, closing_offset_cmh2o=1.5, knee_cmh2o=0.3, puff_l=0.03)
LINEAR = TwinParameters.as_stored({})


@pytest.mark.parametrize("twin", [TWIN, DRIFTED, STIFF, CURVED, LINEAR])
def test_the_sweep_finds_the_twins_hidden_parameters(twin):
    found, resistance = calibration_of(twin), twin.tube_resistance_cmh2o_per_lps
    assert found.mask_pressure_cmh2o == pytest.approx(4, abs=0.02)
    flow = np.array([-2.5, -1.0, -0.3, 0.3, 0.5, 1.0, 2.0])
    drop = (resistance + 0.5 + twin.tube_turbulence_cmh2o_per_lps2 * np.abs(flow)) * flow
    assert found.open_drop(flow) == pytest.approx(drop, rel=0.03)
    assert found.open_resistance_cmh2o_per_lps == pytest.approx(drop[4] / 0.5, rel=0.02)
    assert found.effort_dependence_per_lps == pytest.approx(twin.effort_dependence_per_lps, rel=0.15, abs=0.05)
    assert found.closing_offset_cmh2o == pytest.approx(twin.closing_offset_cmh2o, abs=0.6)
    assert found.scatter_cmh2o == pytest.approx(0.2, abs=0.08)
    assert found.drift_baseline.hysteresis_cmh2o == pytest.approx(twin.hysteresis_cmh2o, abs=0.16)
    assert np.ptp(found.displacement.values) == pytest.approx(twin.puff_l, rel=0.25)
    opening = np.array([1.0, 2.0, 4.0])
    law = opening**2 / (resistance * (opening + twin.knee_cmh2o))
    assert found.inspiration.at(opening + twin.closing_offset_cmh2o) == pytest.approx(law, abs=0.025, rel=0.05)
    assert found.expiration.at(opening + twin.closing_offset_cmh2o) == pytest.approx(law, abs=0.04, rel=0.08)


def test_a_first_order_regulators_delay_and_time_constants_are_found():
    found = calibration_of(LINEAR).regulator
    assert found.delay_s == pytest.approx(0.05, abs=0.02)
    assert (found.rise_time_constant_s, found.fall_time_constant_s) == pytest.approx((0.15, 0.5), rel=0.05)


@pytest.mark.parametrize("twin", [TWIN, CURVED])
@pytest.mark.parametrize("step", [1.0, 5.0, 13.0, 25.0, -2.5, -10.0, -20.0])
def test_the_measured_steps_foretell_one_of_another_size(twin, step):
    plant = Plant(twin.model_copy(update={"pressure_noise_cmh2o": 0.0}), Blower(4.0))
    plant.set_chamber(step)
    chamber = plant.advance(1200)[0][:, 2]
    foretold = step * calibration_of(twin).regulator.covered(np.arange(1, 1201) / 200, step > 0, abs(step))
    assert foretold == pytest.approx(chamber, abs=0.15 + 0.04 * abs(step))


def test_the_sweep_keeps_within_tight_limits_whatever_the_lung():
    lung, limits = LungModel(compliance_ml_per_cmh2o=250), Limits(flow_max_lps=2.5, volume_max_l=2, pmus_max_cmh2o=20)
    found = measure_calibration(twin_rig(TWIN, Blower(4.0), limits=limits), lung).calibration
    assert found.lung == lung
    assert found.inspiration.at(0.0) == pytest.approx(calibration_of().inspiration.at(0.0), abs=0.02)
    assert found.open_drop(0.5) == pytest.approx(calibration_of().open_drop(0.5), rel=0.03)


@pytest.mark.parametrize("tight", [{}, {"volume_max_l": 1.3}, {"flow_max_lps": 1, "pmus_max_cmh2o": 10}])
def test_the_baselines_breaths_fit_a_piston(tight):
    limits = Limits(device_max_cmh2o=4, chamber_min_cmh2o=-1, chamber_max_cmh2o=3, **tight)
    schedule = baseline_schedule(calibration_of(), limits)
    check_schedule(schedule, limits, "hardware")
    assert schedule.cycles["pch_cmh2o"].agg(["min", "max"]).tolist() == [pytest.approx(-0.5, abs=0.5), 3]


def test_a_device_that_changes_its_pressure_is_named_as_the_cause():
    class Ramp(Blower):
        def update(self, time_s, flow_lps, pressure_cmh2o):
            return Command(4 + time_s / 200)

    with pytest.raises(RigError, match="fixed pressure"):
        measure_calibration(twin_rig(TWIN, Ramp(4.0)), LungModel())


def test_limits_that_cannot_close_the_tube_are_named_as_the_cause():
    with pytest.raises(RigError, match="closing pressure"):
        measure_calibration(twin_rig(TWIN, Blower(4.0), limits=Limits(chamber_max_cmh2o=2)), LungModel())


@pytest.fixture(scope="module")
def run():
    return replayed(sweep_schedule(LungModel(), Limits()))


@pytest.mark.parametrize(
    ("signal", "factor", "cause"),
    [
        ("flow_lps", -1, "signs"),
        ("flow_lps", 0, "no flow"),
        ("flow_lps", np.nan, "lost"),
        ("chamber_cmh2o", 0, "setpoint"),
    ],
)
def test_a_miswired_rig_is_named_as_the_cause(run, signal, factor, cause):
    with pytest.raises(RigError, match=cause):
        fit_sweep(replace(run, **{signal: getattr(run, signal) * factor}), "twin", Limits())
