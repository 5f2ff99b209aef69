import pytest

from benchmarks.other_devices import SPECS
from tests.hardware.devices.lettered import MINUTE, play


@pytest.mark.parametrize("spec", SPECS)
def test_each_rises_for_obstructive_apneas_and_keeps_to_its_limits(spec):
    played = play(f"{spec}:min=5,max=7", 3 * MINUTE + ("ooooo" + "n" * 10) * 8, closing_cmh2o=12)
    assert set(played.pressure[:180]) == {5}
    assert played.pressure.max() == 7
    assert [event.type.endswith("apnea") for event in played.events] == [True] * 8
