import pytest

from bench.preparing.options import PlanOptions
from bench.preparing.playing import play_on_twin
from bench.preparing.schedules import make_schedule
from benchmarks.other_devices import SPECS
from hardware.rigfile import RigFile


@pytest.fixture(scope="module")
def apneas():
    return make_schedule("sequence-obstructive-apneas", RigFile(), PlanOptions(), "recorded")


@pytest.mark.parametrize("spec", SPECS)
def test_each_rises_for_obstructive_apneas_and_keeps_to_its_limits(spec, apneas):
    pressure = play_on_twin(apneas, RigFile(), f"{spec}:min=5,max=7", 0).pressure_cmh2o
    minutes = pressure[: len(pressure) // 1200 * 1200].reshape(-1, 1200).mean(1)
    assert 4 < minutes[0] < 5.1
    assert 6 < minutes.max() < 7.1
