import re
import sys

import numpy as np
import pytest
import yaml

from bench.files.rigs import load_rig
from bench.jobs.check import check
from hardware.connect import open_rig, stop_rig
from hardware.errors import RigError, SetupError
from hardware.playing.player import make_safe, play_to_folder
from polygraph.errors import InputError
from polygraph.patient.live import ReactingPatient
from polygraph.schedule import Order
from tests.builders import small_schedule
from tests.hardware.drivers.own import CONNECTED, RIGS
from tests.patients import osa_patient, slept

CLASSES = {"lung": "Lung", "chamber": "Chamber", "acquisition": "Card"}


def own_rig(folder, section=None, **keys):
    rig = {
        name: {"plugin": f"tests.hardware.drivers.own:{made}", "options": {"bench": str(folder)}}
        for name, made in CLASSES.items()
    }
    rig["chamber"]["vent_timeout_s"] = 0.1
    if section:
        rig[section]["options"] |= keys.pop("options", {})
        rig[section] |= keys
    (folder / "rig.yaml").write_text(yaml.safe_dump({"kind": "emulator", **rig}))
    return folder / "rig.yaml"


def first_trouble(rig):
    return next(finding for finding in check(rig) if finding.status in ("failed", "misconfigured"))


def test_a_rig_of_plug_ins_passes_the_check_and_plays_a_night(tmp_path):
    findings = {step: status for step, status, _ in check(own_rig(tmp_path))}
    assert set(findings.values()) <= {"ok", "note"}
    assert {"lung plug-in", "chamber plug-in", "card plug-in"} <= findings.keys()
    schedule = small_schedule()
    with open_rig(load_rig(tmp_path / "rig.yaml")) as rig:
        run = play_to_folder(schedule, rig, tmp_path / "run")
        with pytest.raises(RigError, match="takes -20 to 25"):
            rig.chamber.set_pressure(26)
    assert np.corrcoef(run.flow_lps, schedule.source_flow_lps)[0, 1] > 0.98


def test_a_lung_plays_the_reacting_patient_only_if_it_takes_orders(tmp_path):
    schedule = osa_patient().head(60)

    def played(made):
        with open_rig(load_rig(own_rig(tmp_path, "lung", plugin=f"tests.hardware.drivers.own:{made}"))) as rig:
            return play_to_folder(schedule, rig, tmp_path / "run", sleeper=ReactingPatient(schedule))

    with pytest.raises(SetupError, match="lacks load_live or order"):
        played("Lung")
    assert played("LiveLung").flow_lps == pytest.approx(slept(schedule, 4).flow_lps, abs=0.05)


def test_plug_ins_that_were_left_playing_are_made_safe(tmp_path):
    rig_file = load_rig(own_rig(tmp_path))
    with open_rig(rig_file) as rig:
        rig.lung.load(small_schedule(100))
        rig.lung.start()
    assert RIGS[str(tmp_path)].lung.is_running()
    stop_rig(rig_file)
    assert not RIGS[str(tmp_path)].lung.is_running()


@pytest.mark.parametrize("how", ["loudly", "without a word"])
def test_plug_ins_that_have_lost_their_connection_are_reached_again_to_stop_and_vent(tmp_path, how):
    with open_rig(load_rig(own_rig(tmp_path, "chamber", vent_timeout_s=1))) as rig:
        rig.lung.load(small_schedule(100))
        rig.chamber.set_pressure(9)
        rig.acquisition.start()
        rig.lung.start()
        while rig.acquisition.read().first < 60:
            pass
        for instrument in CONNECTED:
            instrument.lost = how
        assert make_safe(rig.lung.stop, rig.chamber.vent, lambda: None) == []
        assert not RIGS[str(tmp_path)].lung.is_running()
        assert abs(rig.acquisition.read().samples[-1, 2]) < 1


@pytest.mark.parametrize(
    ("section", "flaw", "step", "cause"),
    [
        ("lung", "always from the start", "lung plug-in", "begin at first_cycle"),
        ("lung", "plays on", "lung plug-in", "stop must halt"),
        ("chamber", "does not vent", "chamber vents", "still reads -(19|20)"),
        ("chamber", "raises", "chamber steps", "own:Chamber failed in set_pressure: OSError: the port is gone"),
        ("acquisition", "keeps its clock", "card plug-in", "clock to zero"),
        ("acquisition", "transposed", "sampling", r"shape \(3, "),
    ],
)
def test_the_check_names_the_promise_that_a_plug_in_breaks(tmp_path, section, flaw, step, cause):
    found = first_trouble(own_rig(tmp_path, section, options={"flaw": flaw}))
    assert (found.step, found.status) == (step, "failed")
    assert re.search(cause, found.detail)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"plugin": "absent"}, "absent is not installed"),
        ({"plugin": "absent:Class"}, "No module named 'absent'"),
        ({"plugin": "tests.hardware.drivers.own:Card"}, "lacks set_pressure and vent"),
        ({"options": {"colour": 1}}, "chamber.options.*colour"),
    ],
)
def test_a_plug_in_that_cannot_be_made_is_a_setting_to_mend(tmp_path, keys, cause):
    found = first_trouble(own_rig(tmp_path, "chamber", **keys))
    assert (found.step, found.status) == ("controller", "misconfigured")
    assert re.search(cause, found.detail)


def test_options_without_a_plug_in_are_refused(tmp_path):
    with pytest.raises(InputError, match="options are a plug-in's"):
        load_rig(own_rig(tmp_path, "lung", plugin=None))


@pytest.mark.parametrize("plugin", ["beside_the_rig:Chamber", "acme"])
def test_a_plug_in_is_found_beside_the_rig_file_or_by_its_entry_point(tmp_path, monkeypatch, plugin):
    (tmp_path / "beside_the_rig.py").write_text("from tests.hardware.drivers.own import Chamber\n")
    (about := tmp_path / "site" / "acme-1.dist-info").mkdir(parents=True)
    (about / "METADATA").write_text("Name: acme\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[apap_bench.chambers]\nacme = tests.hardware.drivers.own:Chamber\n")
    monkeypatch.setattr(sys, "path", [*sys.path, str(about.parent)])
    assert ("controller", "ok", plugin) in check(own_rig(tmp_path, "chamber", plugin=plugin), move=False)


@pytest.mark.parametrize("sign", [-1, 1])
def test_an_effort_past_the_limit_never_reaches_a_plug_in(tmp_path, sign):
    with open_rig(load_rig(own_rig(tmp_path))) as rig, pytest.raises(RigError, match=r"muscle pressure of 80\.1"):
        rig.lung.order(0, Order(0.0, sign * np.array([0, 80.1]), np.zeros(2), ()))
