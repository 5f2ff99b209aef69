import json
import subprocess
import sys
import time

import pytest
from click.testing import CliRunner

from bench.cli import cli
from bench.jobs.calibrate import calibrate
from hardware.twin.parameters import TwinParameters


@pytest.mark.usefixtures("without_drawing")
def test_the_command_serves_a_rig_that_can_be_calibrated(tmp_path):
    command = [sys.executable, "-m", "bench", "emulate", "--out", tmp_path, "--speed", "5000", "--controller", "pace"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as emulator:
        try:
            while emulator.poll() is None and not (tmp_path / "rig.yaml").exists():
                time.sleep(0.05)
            text = (tmp_path / "rig.yaml").read_text()
            (tmp_path / "rig.yaml").write_text(text.replace("acquisition:", "acquisition:\n  rate_hz: 200"))
            found = calibrate(tmp_path / "calibration.json", rig=tmp_path / "rig.yaml")
            state = json.loads((tmp_path / "state.json").read_text())
        finally:
            emulator.terminate()
    twin = TwinParameters()
    assert found.rig == "emulator"
    drop = twin.tube_resistance_cmh2o_per_lps + twin.tube_turbulence_cmh2o_per_lps2 + 0.5
    assert found.open_drop(1.0) == pytest.approx(drop, rel=0.02)
    assert found.regulator.fall.fastest_cmh2o_per_s == pytest.approx(twin.fall_limit_cmh2o_per_s, rel=0.05)
    assert (state["lung_running"], state["chamber_setpoint_cmh2o"]) == (False, 0)


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("--speed", "0", "from 1 up"),
        ("--speed", "nan", "from 1 up"),
        ("--fault", "gremlins", "choose from missed-trigger"),
        ("--fault", "overflow@soon", "overflow@20"),
        ("--device", "unknown", "unknown"),
        ("--change-delay", "4", "0 to 3"),
        ("--seed", "-1", "0 or more"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_written(tmp_path, option, value, cause):
    result = CliRunner().invoke(cli, ["emulate", "--out", str(tmp_path / "out"), option, value])
    assert result.exit_code == 2
    assert cause in result.output
    assert not (tmp_path / "out").exists()
