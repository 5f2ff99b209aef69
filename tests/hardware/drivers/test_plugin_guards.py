"""The guards that docs/instruments.md promises around a lab's own instruments, each tried against a mock."""

import sys
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from hardware.drivers import plugins
from hardware.drivers.plugins import PluginAcquisition, PluginChamber, PluginLung
from hardware.drivers.settings import AcquisitionSettings, ChamberSettings, LungSettings
from hardware.errors import RigError, SetupError
from hardware.protocols import Limits
from polygraph.schedule import Order
from tests.hardware.drivers.stand_ins import Clock, fails

LUNG, CHAMBER, CARD = ["load", "start", "is_running", "stop"], ["set_pressure", "vent"], ["start", "read", "stop"]
PLUGIN = {"plugin": "lab_mock:make"}
FIVE_CYCLES = SimpleNamespace(cycles=range(5))
ROW = (0.1, 4.0, 9.0)


@pytest.fixture
def lab(monkeypatch):
    """Return a call that installs a mock with these methods as the lab's instrument."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(plugins, "time", Clock())
    monkeypatch.setattr(plugins, "entry_points", lambda group: SimpleNamespace(names={"acme"}))

    def install(*methods, failure=None):
        made = Mock(spec_set=methods)
        monkeypatch.setitem(sys.modules, "lab_mock", SimpleNamespace(make=Mock(return_value=made, side_effect=failure)))
        return made

    return install


def lung(**settings):
    return PluginLung(LungSettings(**PLUGIN | settings), Limits(), Clock())


def chamber(*readings):
    return PluginChamber(ChamberSettings(**PLUGIN), Limits(), iter(readings).__next__, Clock())


def card():
    return PluginAcquisition(AcquisitionSettings(**PLUGIN), Clock())


def calls(made):
    return " ".join(name for name, *_ in made.method_calls)


@pytest.mark.parametrize(
    ("failure", "error"),
    [
        (TypeError, SetupError),
        (ValueError, SetupError),
        (OSError, RigError),
        (RigError, RigError),
        (SetupError, SetupError),
    ],
)
def test_a_plug_in_that_cannot_be_made_is_a_setting_to_mend_or_a_failure_of_the_rig(lab, failure, error):
    lab(*LUNG, failure=failure("why"))
    with fails("^why" if failure is error else "cannot be made with lung.options: .*why", error):
        lung().connect()


@pytest.mark.parametrize(
    ("plugin", "cause"),
    [
        ("acne", r"not installed \(did you mean acme"),
        ("lab_mock:absent", "cannot be loaded"),
        ("lab_mock:make", "lacks stop"),
    ],
)
def test_a_plug_in_that_is_absent_or_cannot_stop_is_refused_before_anything_moves(lab, plugin, cause):
    made = lab("load", "start", "is_running")
    with fails(cause, SetupError):
        lung(plugin=plugin).start()
    assert not calls(made)


@pytest.mark.parametrize(
    ("failure", "error"), [(OSError, RigError), (SetupError, SetupError), (KeyboardInterrupt,) * 2]
)
def test_whatever_a_plug_in_raises_ends_the_run_as_one_of_our_errors(lab, failure, error):
    lab(*LUNG).start.side_effect = failure("why")
    with fails("^why" if failure is error else "failed in start: OSError: why", error):
        lung().start()


def test_a_plug_in_is_connected_once_and_closed(lab):
    made, driver = lab(*LUNG, "connect", "close", "load_live"), lung()
    made.connect.return_value = "serial 7"
    assert driver.connect() == "lab_mock:make: serial 7"
    driver.load_live(FIVE_CYCLES)
    driver.start()
    driver.close()
    assert calls(made) == "connect load_live start close"
    made.load_live.assert_called_with(FIVE_CYCLES, 0)


@pytest.mark.parametrize(("end", "expected"), [(None, None), (1, 1), (np.int64(4), 4), (5, None)])
def test_a_lung_may_leave_the_end_of_the_night_out(lab, end, expected):
    lab(*LUNG).load.return_value = end
    assert lung().load(FIVE_CYCLES) == expected


@pytest.mark.parametrize(("first", "end"), [(2, 2), (0, 6), (0, True), (0, 3.0)])
def test_a_lung_that_loads_nothing_or_gives_no_cycle_is_refused(lab, first, end):
    lab(*LUNG).load.return_value = end
    with fails("load must return None or the first cycle left out"):
        lung().load(FIVE_CYCLES, first)


@pytest.mark.parametrize("optional", [["load_live"], ["order"], ["load_live", "order"]])
def test_a_reacting_patient_needs_both_optional_methods(lab, optional):
    lab(*LUNG, *optional)
    with fails("" if len(optional) == 2 else "lacks load_live or order", SetupError):
        lung().require_live(FIVE_CYCLES)


@pytest.mark.parametrize(("pmus", "sent"), [(-80, True), (80, True), (-80.1, False), (80.1, False)])
def test_an_effort_past_the_limit_never_reaches_the_lung_and_one_within_it_cannot_be_changed(lab, pmus, sent):
    made, order = lab(*LUNG, "order"), Order(0.0, np.array([0, pmus]), np.zeros(2), ())
    made.order.side_effect = lambda cycle, effort: effort.fill(0)
    with fails("" if sent else "muscle pressure of 80.1"):
        assert lung().order(3, order).pmus_cmh2o[1] == pmus
    assert made.order.called == sent


@pytest.mark.parametrize("answer", [None, 0, "idle"])
def test_only_true_or_false_says_whether_a_lung_is_playing(lab, answer):
    lab(*LUNG).is_running.side_effect = [np.True_, answer]
    assert lung().is_running() is True
    with fails("must return True or False"):
        lung().is_running()


@pytest.mark.parametrize(
    ("playing", "stops", "cause"),
    [(0, 1, ""), (6, 1, ""), (7, 2, ""), (13, 2, ""), (14, 2, "did not confirm its stop")],
)
def test_a_stop_counts_once_the_lung_says_so_within_5_s_and_is_tried_on_a_new_connection(lab, playing, stops, cause):
    made = lab(*LUNG, "connect", "close")
    made.is_running.side_effect = [*[True] * playing, False]
    with fails(cause):
        lung().stop()
    assert calls(made).replace(" is_running", "") == " close ".join(["connect stop"] * stops)
    assert sys.modules["lab_mock"].make.call_count == stops


@pytest.mark.parametrize("how", ["vent", "release"])
def test_a_vent_that_fails_is_ordered_again_even_if_the_old_connection_cannot_be_closed(lab, how):
    made = lab(*CHAMBER, "close")
    made.vent.side_effect, made.close.side_effect = [OSError, None], OSError
    getattr(chamber(0, 0), how)()
    assert calls(made) == "vent close vent"


@pytest.mark.parametrize(("high", "vents", "cause"), [(0, 1, ""), (12, 2, ""), (24, 2, "still reads 9.0")])
def test_a_vent_counts_only_once_the_chambers_sensor_shows_it(lab, high, vents, cause):
    made = lab(*CHAMBER)
    with fails(cause):
        chamber(*[9] * high, 0, 0).vent()
    assert made.vent.call_count == vents


def test_a_setpoint_outside_the_limits_never_reaches_the_controller(lab):
    made, driver = lab(*CHAMBER, "close"), chamber()
    driver.set_pressure(25)
    with fails("takes -20 to 25"):
        driver.set_pressure(25.1)
    driver.close()
    assert made.method_calls == [("set_pressure", (25,)), ("close",)]


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        ((2, [ROW], [0.1]), ""),
        ((np.int64(9), [], [], 0.5), ""),
        ((1, [ROW], []), "first is 1, and the next sample is number 2"),
        ((2.0, [ROW], []), "first is 2.0"),
        ((2, [ROW[:2]], []), "shape"),
        ((2, ROW, []), "shape"),
        ((2, [ROW], [np.nan]), "not a number"),
        ((2, [ROW], [], np.inf), "not a number"),
        ((2, [ROW]), "read must return"),
        (None, "read must return"),
    ],
)
def test_a_block_of_the_wrong_shape_or_that_goes_back_in_time_ends_the_run(lab, block, cause):
    lab(*CARD).read.side_effect = [(0, [ROW, ROW], []), block]
    driver = card()
    driver.read()
    with fails(cause):
        assert driver.read().samples.shape == (len(block[1]), 3)


def test_a_card_that_is_started_again_is_stopped_first_and_counts_from_zero(lab):
    made, driver = lab(*CARD, "close"), card()
    made.read.return_value = (0, [ROW], [])
    for _ in range(2):
        driver.start()
        assert driver.read().first == 0
    made.stop.side_effect = OSError
    with fails("failed in stop"):
        driver.close()
    driver.close()
    assert calls(made) == "start read stop start read stop close close"
