"""Each guard of the pressure controllers, on both sides of its limit."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest
from pydantic import ValidationError

from hardware.drivers import alicat as alicat_module
from hardware.drivers import gauge
from hardware.drivers.alicat import AlicatChamber
from hardware.drivers.pace import PaceChamber
from hardware.drivers.settings import ChamberSettings
from hardware.errors import RigError, SetupError
from hardware.protocols import Block, Limits
from tests.hardware.drivers.stand_ins import Clock, ScriptedLine, fails

VENT = ":SOUR:PRES:LEV:IMM:AMPL:VENT"
IDENTITY, MBAR, ROOM, NO_ERROR = "*IDN Druck,Pace6000", ':UNIT:PRES "mbar"', ":SENS:PRES 0", ':SYST:ERR +0,"No error"'
TAKES_ZERO, CONTROLS = ":SOUR:PRES 0", ":OUTP:STAT 1"


def alicat(*replies, **settings):
    return AlicatChamber(ScriptedLine(*replies), ChamberSettings(**{"unit": "cmH2O"} | settings), Limits())


def pace(*replies, **settings):
    return PaceChamber(ScriptedLine(*replies), ChamberSettings(controller="pace", **settings), Limits())


@pytest.mark.parametrize(("cmh2o", "taken"), [(-20, True), (25, True), (-20.1, False), (25.1, False), (np.nan, False)])
def test_a_setpoint_outside_the_limits_is_refused_and_not_clamped(cmh2o, taken):
    chamber = alicat(f"A 0 {cmh2o}")
    with fails("" if taken else "takes -20 to 25"):
        chamber.set_pressure(cmh2o)
    assert chamber.line.sent == [f"AS{cmh2o}"] * taken


@pytest.mark.parametrize(
    ("readings", "cause"),
    [
        pytest.param([1, -1], "", id="within 1 cmH2O"),
        pytest.param([9, 0, -1.1, 0, 1.1, 0, 0], "", id="on its way past zero"),
        pytest.param([*[9] * 11, 0, 0], "", id="just in time"),
        pytest.param([1.1] * 12, "still reads 1.1 cmH2O after 10 s", id="stays above"),
        pytest.param([-1.1] * 12, "still reads -1.1 cmH2O", id="stays below"),
    ],
)
def test_a_vent_counts_once_two_readings_in_a_row_are_near_zero_and_fails_after_10_s(readings, cause):
    chamber = alicat("A 9 0", *(f"A {reading} 0" for reading in readings))
    with fails(cause):
        chamber.vent()
    assert chamber.line.sent == ["AS0", *["A"] * len(readings)]


@pytest.mark.parametrize(("reading", "cause"), [(399, ""), (-399, ""), (401, "gauge"), (-401, "gauge")])
def test_a_controller_that_reads_like_absolute_pressure_is_refused(reading, cause):
    for chamber in (alicat(f"A {reading} 0"), pace(IDENTITY, MBAR, f":SENS:PRES {reading * 0.980665}", NO_ERROR)):
        with fails(cause, SetupError):
            assert f"reads {reading}.00 cmH2O" in chamber.connect()


@pytest.mark.parametrize(
    ("kept", "taken"),
    [("8.320", True), ("8.321", False), ("8.280", True), ("8.279", False), ("8.3", True), ("8.4", False), ("8", True)],
)
def test_an_alicat_must_read_its_setpoint_back_to_the_last_digit_that_it_shows(kept, taken):
    with fails("" if taken else "ignores the setpoint"):
        alicat(f"A 0 {kept}").set_pressure(8.3)


@pytest.mark.parametrize(
    ("unit", "sent", "shown"), [("psi", "0.1422", "0.14"), ("inH2O", "3.937", "3.9"), ("mbar", "9.8066", "9.81")]
)
def test_an_alicat_is_set_and_read_in_its_own_unit(unit, sent, shown):
    chamber = alicat(f"A 0 {shown}", f"A {sent} 0", unit=unit)
    chamber.set_pressure(9.99999)
    assert (chamber.line.sent, "reads 10.00 cmH2O" in chamber.connect()) == ([f"AS{sent}", "A"], True)


def test_a_forgotten_unit_sends_the_smallest_number():
    chamber = AlicatChamber(ScriptedLine("A 0 0.3556"), ChamberSettings(), Limits())
    chamber.set_pressure(25)
    assert chamber.line.sent == ["AS0.3556"]


@pytest.mark.parametrize("reply", ["B 0 8", "A 8", "?"])
def test_only_a_whole_frame_of_its_own_unit_is_an_alicats_answer(reply):
    with fails("not a frame from unit A"):
        alicat(reply).set_pressure(8)


@pytest.mark.parametrize("word", ["POV", "OPL", "HLD", "EXH", "ADC", "LCK"])
def test_an_alicat_that_cannot_regulate_fails_even_if_its_setpoint_is_unchanged(word):
    chamber = alicat("A 0 8", f"A 8 8 {word}")
    chamber.set_pressure(8)
    with fails("" if word == "LCK" else rf"cannot regulate: .*\({word}\)"):
        chamber.set_pressure(8)
    assert chamber.line.sent == ["AS8", "A"]


def test_a_setpoint_is_sent_again_once_it_was_lost_or_another_went_unconfirmed():
    chamber = alicat("A 0 8", "A 0 0", "A 0 8", RigError("silent"), "A 0 8")
    chamber.set_pressure(8)
    chamber.set_pressure(8)
    with fails("silent"):
        chamber.set_pressure(3)
    chamber.set_pressure(8)
    assert chamber.line.sent == ["AS8", "A", "AS8", "AS3", "AS8"]


@pytest.mark.parametrize(
    ("replies", "sent", "cause"),
    [
        (["A 9 0 HLD", "A 9 0", "A 0 0", "A 0 0"], ["AS0", "AC", "A", "A"], ""),
        (["A 9 0 HLD", "A 9 0 HLD"], ["AS0", "AC"], "valves are held"),
        (["A 9 0 ADC"], ["AS0"], "converter"),
        (["A 9 0", "A 0 0 ADC"], ["AS0", "A"], "converter"),
        (["A 9 0 POV EXH OPL", "A 0 0 EXH", "A 0 0 OPL"], ["AS0", "A", "A"], ""),
    ],
)
def test_a_vent_frees_held_valves_and_believes_no_failed_converter(replies, sent, cause):
    chamber = alicat(*replies)
    with fails(cause):
        chamber.vent()
    assert chamber.line.sent == sent


@pytest.mark.parametrize(
    ("replies", "sent", "source"),
    [
        (["A 10v05", "a u"], ["AVE", "ALSS"], "U"),
        (["A 10v05", "?"], ["AVE", "ALSS"], None),
        (["A 10v04"], ["AVE"], None),
        (["A 7v20"], ["AVE"], None),
        (["A GP"], ["AVE"], None),
        ([RigError("silent"), "A 0 0"], ["AVE", "A"], None),
    ],
)
def test_firmware_that_would_lock_its_panel_is_not_asked_for_its_setpoint_source(replies, sent, source):
    chamber = alicat(*replies)
    assert (chamber.setpoint_source(), chamber.line.sent) == (source, sent)


@pytest.fixture
def threads(monkeypatch):
    """The threads that an Alicat's driver makes. A test runs them itself."""
    made = []

    class Thread(SimpleNamespace):
        def start(self):
            made.append(self)

        def join(self):
            self.joined = True

    monkeypatch.setattr(alicat_module, "threading", SimpleNamespace(Thread=Thread, Event=threading.Event))
    return made


def test_a_watchdog_is_fed_four_times_in_its_time_and_through_a_failed_poll(threads):
    chamber, waits = alicat("A 0 0", RigError("silent"), "A 0 0", watchdog_s=2), []
    chamber.connect()
    chamber._stop_feeding.wait = lambda wait_s: waits.append(wait_s) or len(waits) > 2
    (feeder,) = threads
    feeder.target(*feeder.args)
    assert (waits, chamber.line.sent, feeder.daemon) == ([0.5] * 3, ["A"] * 3, True)


@pytest.mark.parametrize(("watchdog_s", "feeders"), [(2, 2), (None, 0)])
def test_feeding_pauses_in_a_test_of_the_watchdog_and_ends_with_the_connection(threads, watchdog_s, feeders):
    chamber = alicat("A 0 0", "A 0 0", watchdog_s=watchdog_s)
    chamber.connect()
    chamber.connect()
    with chamber.silent():
        assert chamber._stop_feeding.is_set() == bool(feeders)
    assert not chamber._stop_feeding.is_set()
    chamber.close()
    assert ([each.joined for each in threads], chamber.line.sent[-1]) == ([True] * feeders, "(closed)")


@pytest.mark.parametrize(
    ("replies", "error", "cause"),
    [
        (["*IDN Acme,DMM"], SetupError, "not a PACE"),
        ([IDENTITY, ":UNIT:PRES PSI"], RigError, "stays in PSI"),
        ([IDENTITY, MBAR, ROOM, ':SYST:ERR -113,"Undefined header"'], RigError, "refused its slew settings"),
        ([IDENTITY, MBAR, ":SENS:PRES nan"], RigError, "it answered"),
        ([IDENTITY, MBAR, ":SENS:PRES high"], RigError, "it answered"),
        ([IDENTITY, MBAR, ":SOUR:PRES 0"], RigError, "it answered"),
    ],
)
def test_a_pace_must_be_one_that_works_in_mbar_and_answers_what_it_is_asked(replies, error, cause):
    chamber = pace(*replies)
    with fails(cause, error):
        chamber.connect()
    chamber.close()
    chamber.close()
    assert chamber.line.sent.count(":LOC") == (error is RigError)
    assert chamber.line.sent[-1] == "(closed)"


@pytest.mark.parametrize(("kept", "taken"), [(9.826, True), (9.828, False), (9.787, True), (9.785, False)])
def test_a_pace_takes_control_only_once_it_has_read_its_setpoint_back(kept, taken):
    chamber = pace(f":SOUR:PRES:LEV:IMM:AMPL {kept}", f"{VENT} 0", CONTROLS)
    with fails("" if taken else "ignores the setpoint of 9.81 mbar"):
        chamber.set_pressure(10)
    assert chamber.line.sent[::2] == [":SOUR:PRES 9.807", *[f"{VENT} 0", CONTROLS] * taken]


def test_a_vent_state_is_not_taken_for_a_paces_setpoint():
    with fails("it answered"):
        pace(f"{VENT} 0").set_pressure(0)


@pytest.mark.parametrize(
    ("states", "cause"),
    [
        *(([f"{VENT} {state}", CONTROLS], "") for state in (0, 2, 3, 4)),
        ([*[f"{VENT} 1"] * 6, f"{VENT} 0", *[":OUTP:STAT 0"] * 6, CONTROLS], ""),
        ([f"{VENT} 1"] * 8, "goes on venting after 5 s: look at its front panel"),
        ([f"{VENT} 0", *[":OUTP:STAT 0"] * 7, f"{VENT} 0"], "does not switch to control after 5 s: look"),
        ([f"{VENT} 3", *[":OUTP:STAT 0"] * 7, f"{VENT} 3"], "trapped pressure"),
    ],
)
def test_a_pace_gets_5_s_to_end_its_vent_and_to_take_control(states, cause):
    chamber = pace(TAKES_ZERO, *states)
    with fails(cause):
        chamber.set_pressure(0)
    assert not chamber.line.replies


def test_a_pace_is_vented_with_its_setpoint_at_zero_and_must_then_take_control_again():
    control = [TAKES_ZERO, f"{VENT} 0", CONTROLS]
    chamber = pace(*control, TAKES_ZERO, TAKES_ZERO, f"{VENT} 1", ROOM, ROOM, *control)
    chamber.set_pressure(0)
    chamber.set_pressure(0)
    chamber.line.sent.clear()
    chamber.vent()
    chamber.set_pressure(0)
    orders = [command for command in chamber.line.sent if not command.endswith("?")]
    assert orders == [":SOUR:PRES 0.000", f"{VENT} 1", ":SOUR:PRES 0.000", f"{VENT} 0", CONTROLS]


@pytest.mark.parametrize(
    ("replies", "cause"),
    [
        ([":SOUR:PRES 5", f"{VENT} 1"], "ignores the setpoint"),
        ([TAKES_ZERO, f"{VENT} 5"], "vent state 5, which is not known"),
        ([TAKES_ZERO, f"{VENT} 2", *[":SENS:PRES 0.99"] * 12], "still reads 1.0 cmH2O"),
    ],
)
def test_a_paces_vent_is_ordered_whatever_fails_and_only_its_sensor_confirms_it(replies, cause):
    chamber = pace(*replies)
    with fails(cause):
        chamber.vent()
    assert f"{VENT} 1" in chamber.line.sent


@pytest.mark.parametrize(
    "settings",
    [
        {"watchdog_s": 2, "controller": "pace"},
        {"watchdog_s": 2, "plugin": "mine:Chamber"},
        {"volts": (5, 5)},
        {"volts": (-11, 0)},
        {"volts": (0, 11)},
        {"pressures_cmh2o": (1, 40)},
        {"pressures_cmh2o": (-40, -1)},
        {"pressures_cmh2o": (0, 0)},
    ],
)
def test_a_chamber_that_could_not_vent_or_has_no_such_watchdog_is_refused(settings):
    with pytest.raises(ValidationError):
        ChamberSettings(**settings)


def card_giving(monkeypatch, *blocks, sampling=True):
    """Each read takes a second, and gives a block's chamber pressures and its backlog."""
    clock, waiting = Clock(), list(blocks)
    monkeypatch.setattr(gauge, "time", clock)

    def read():
        if not card.sampling:
            raise SetupError("it was not started")
        clock.sleep(1)
        pressures, backlog_s = waiting.pop(0)
        return Block(0, np.float32([(0, 4, pressure) for pressure in pressures]).reshape(-1, 3), (), backlog_s)

    card = SimpleNamespace(sampling=sampling, read=read, start=lambda: setattr(card, "sampling", not card.sampling))
    return card


@pytest.mark.parametrize("sampling", [True, False])
def test_only_a_fresh_sample_of_the_chambers_sensor_confirms_a_vent(monkeypatch, sampling):
    blocks = [([], 0), ([0], 0.3), ([0, 0, np.nan], 0), ([], 0), ([0, 0, 7], 0.2)]
    assert gauge.chamber_pressure(card_giving(monkeypatch, *blocks, sampling=sampling)) == 7


def test_a_sensor_that_gives_none_in_5_s_or_fails_confirms_no_vent(monkeypatch):
    with fails("cannot confirm it: it gives no fresh sample"):
        gauge.chamber_pressure(card_giving(monkeypatch, *[([0], 9)] * 5))
    card = card_giving(monkeypatch, sampling=False)
    card.start = lambda: None
    with fails("cannot confirm it: it was not started"):
        gauge.chamber_pressure(card)
