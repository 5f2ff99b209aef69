import itertools
import os
import threading
from contextlib import contextmanager

import pytest

from hardware.drivers.alicat import AlicatChamber
from hardware.drivers.pace import PaceChamber
from hardware.drivers.settings import ChamberSettings
from hardware.drivers.transcript import Transcript
from hardware.drivers.visa import Line, open_resource
from hardware.errors import RigError, SetupError
from hardware.protocols import Limits
from tests.hardware.drivers.wire import CONNECT, Resource, silence, transcript

VENT = ":SOUR:PRES:LEV:IMM:AMPL:VENT"
VENTED = [("A", "A +0.00 0.00")] * 2
PACE_CONNECTS = [
    ("*IDN?", "*IDN GE Druck,Pace5000 User Interface,1,2"),
    ("*CLS\n:UNIT:PRES MBAR\n:UNIT:PRES?", ":UNIT:PRES MBAR"),
    (":SENS:PRES?", ":SENS:PRES 0.9806650"),
    (":SOUR:PRES:SLEW:MODE MAX\n:SOUR:PRES:SLEW:OVER 0\n:SYST:ERR?", ':SYST:ERR 0, "No error"'),
]


@contextmanager
def chamber_on(driver, *exchanges, **settings):
    with transcript(Resource, (CONNECT,), *exchanges) as wire:
        yield driver(Line(wire.connect, "it", 3), ChamberSettings(**{"unit": "cmH2O", **settings}), Limits())


def pace_takes(mbar, kept=None):
    return f":SOUR:PRES {mbar}\n:SOUR:PRES?", f":SOUR:PRES:LEV:IMM:AMPL {kept or mbar}0000"


def test_an_alicat_is_polled_set_and_vented():
    wire = [("B", "B +00.03 0.00"), ("BS5.44", "B +00.03 5.44 LCK"), ("BS-20", "B 5.4 -20.0"), ("BS0", "B -19.9 0.00")]
    wire += [("B", f"B {reading} 0.00") for reading in (-9.0, 0.2, 1.4, 0.6, 0.1)]
    with chamber_on(AlicatChamber, *wire, unit_id="B") as chamber:
        assert "reads 0.03 cmH2O" in chamber.connect()
        chamber.set_pressure(5.44)
        chamber.set_pressure(-20)
        chamber.vent()


@pytest.mark.parametrize(
    ("unit", "sent", "shown"), [("mbar", "9.8066", "9.81"), ("inH2O", "3.937", "3.9"), ("psi", "0.1422", "0.14")]
)
def test_an_alicat_gets_its_own_unit_and_may_round_it(unit, sent, shown):
    with chamber_on(AlicatChamber, (f"AS{sent}", f"A +0.00 {shown}"), unit=unit) as chamber:
        chamber.set_pressure(9.99999)


def test_an_alicat_that_ignores_its_setpoint_is_found_out():
    with (
        chamber_on(AlicatChamber, *[("AS8", "A +0.00 0.00")] * 3) as chamber,
        pytest.raises(RigError, match="setpoint source must be serial"),
    ):
        chamber.set_pressure(8)


@pytest.mark.parametrize("word", ["POV", "HLD", "EXH", "OPL", "ADC"])
def test_an_alicats_status_word_is_a_failure(word):
    with chamber_on(AlicatChamber, ("AS8", f"A +0.00 8.00 {word}")) as chamber, pytest.raises(RigError, match=word):
        chamber.set_pressure(8)


def test_venting_releases_an_alicats_held_valves():
    with chamber_on(AlicatChamber, ("AS0", "A +9.00 0.00 HLD"), ("AC", "A +9.00 0.00"), *VENTED) as chamber:
        chamber.vent()


def test_a_vent_that_is_out_of_time_fails_only_while_the_pressure_is_still_there(monkeypatch):
    clock = itertools.count(0, 60)
    monkeypatch.setattr(Transcript, "now", lambda _: next(clock))
    with chamber_on(AlicatChamber, ("AS0", "A +9.00 0.00"), *VENTED, ("AS0", "A -9 0"), ("A", "A -1.1 0")) as chamber:
        chamber.vent()
        with pytest.raises(RigError, match=r"still reads -1\.1 cmH2O"):
            chamber.vent()


def test_an_alicat_gets_a_setpoint_again_only_if_it_has_lost_it():
    wire = [("AS8", "A +0.00 8.00"), ("A", "A +8.00 8.00"), ("A", "A +0.00 0.00"), ("AS8", "A +0.00 8.00")]
    with chamber_on(AlicatChamber, *wire) as chamber:
        for _ in range(3):
            chamber.set_pressure(8)


@pytest.mark.parametrize(
    ("firmware", "asked", "source"),
    [
        ("A   10v20.0-R24 Jan  9 2025", [("ALSS", "A U")], "U"),
        ("A 10v05", [("ALSS", "a s")], "S"),
        ("A 10v05", [("ALSS", "?")], None),
        ("A 10v04", [], None),
        ("A 7v09.0-R22", [], None),
        ("A GP", [], None),
    ],
)
def test_only_an_alicat_that_knows_the_question_is_asked_for_its_setpoint_source(firmware, asked, source):
    with chamber_on(AlicatChamber, ("AVE", firmware), *asked) as chamber:
        assert chamber.setpoint_source() == source


@pytest.mark.parametrize("psi", ["+14.70", "-14.70", "+8.00"])
def test_a_controller_of_absolute_pressure_gets_no_setpoint(psi):
    with (
        chamber_on(AlicatChamber, ("A", f"A {psi} 14.70"), unit="psi") as chamber,
        pytest.raises(SetupError, match="gauge"),
    ):
        chamber.connect()


def test_a_late_reply_is_not_taken_for_the_next_answer(caplog):
    late = "A +0.00 8.00"
    wire = [("AS8", silence(), silence(), late), (CONNECT,), ("AS8", late), ("AS-3", "A +7.00 -3.00")]
    with chamber_on(AlicatChamber, *wire) as chamber:
        chamber.set_pressure(8)
        chamber.set_pressure(-3)
    assert [record.getMessage() for record in caplog.records] == [
        "it failed on `AS8`, and is asked again: it is silent"
    ]


def test_a_vent_after_ctrl_c_does_not_read_the_interrupted_reply():
    with chamber_on(
        AlicatChamber, ("AS8", KeyboardInterrupt(), "A +0.00 8.00"), ("AS0", "A +1.00 0.00"), *VENTED
    ) as chamber:
        with pytest.raises(KeyboardInterrupt):
            chamber.set_pressure(8)
        chamber.vent()


@pytest.mark.parametrize("noise", ["?", "B +0.00 8.00", "A +0.\xff0 8.00", ""])
def test_a_garbled_reply_is_asked_for_again(noise):
    with chamber_on(AlicatChamber, ("AS8", noise), ("AS8", "A +0.00 8.00")) as chamber:
        chamber.set_pressure(8)


def test_a_silent_controller_is_tried_a_bounded_number_of_times():
    wire = [("AS8",), (CONNECT,), ("AS8",), (CONNECT,), ("AS8",)]
    with chamber_on(AlicatChamber, *wire) as chamber, pytest.raises(RigError, match="3 times: it is silent"):
        chamber.set_pressure(8)


@pytest.mark.parametrize("driver", [AlicatChamber, PaceChamber])
@pytest.mark.parametrize("cmh2o", [25.01, -20.01, float("nan")])
def test_a_setpoint_outside_the_limits_is_refused_with_nothing_sent(driver, cmh2o):
    with transcript(Resource) as wire, pytest.raises(RigError, match="takes -20 to 25"):
        driver(Line(wire.connect, "it", 3), ChamberSettings(), Limits()).set_pressure(cmh2o)


def test_a_pace_is_set_up_controlled_vented_and_handed_back():
    control = [(f"{VENT} 0\n{VENT}?", f"{VENT} 0"), (":OUTP:STAT 1\n:OUTP:STAT?", ":OUTP:STAT 1")]
    vent = [pace_takes("0.000"), (f"{VENT} 1\n{VENT}?", f"{VENT} 1"), *[(":SENS:PRES?", ":SENS:PRES 0.1")] * 2]
    wire = [*PACE_CONNECTS, pace_takes("9.807"), *control, pace_takes("-19.613"), *vent, pace_takes("0.981"), *control]
    with chamber_on(PaceChamber, *wire, (":LOC",)) as chamber:
        assert "reads 1.00 cmH2O" in chamber.connect()
        chamber.set_pressure(10)
        chamber.set_pressure(-20)
        chamber.vent()
        chamber.set_pressure(1)
        chamber.close()


def test_a_paces_second_module_is_named_after_the_first_keyword():
    vent = VENT.replace("SOUR", "SOUR2")
    wire = [(":SOUR2:PRES 0.000\n:SOUR2:PRES?", ":SOUR2:PRES:LEV:IMM:AMPL 0.0"), (f"{vent} 1\n{vent}?", f"{vent} 2")]
    with chamber_on(PaceChamber, *wire, *[(":SENS2:PRES?", ":SENS2:PRES 0.1")] * 2, module=2) as chamber:
        chamber.vent()


def test_a_pace_that_keeps_its_setpoint_is_vented_all_the_same():
    wire = [*[pace_takes("0.000", kept="5.000")] * 3, (f"{VENT} 1\n{VENT}?", f"{VENT} 1")]
    with chamber_on(PaceChamber, *wire) as chamber, pytest.raises(RigError, match="ignores the setpoint"):
        chamber.vent()


def test_another_instrument_is_not_taken_for_a_pace():
    with chamber_on(PaceChamber, ("*IDN?", "*IDN Acme,DMM")) as chamber, pytest.raises(SetupError, match="Acme"):
        chamber.connect()


def test_a_resource_name_that_visa_cannot_read_is_a_setting_to_mend():
    with pytest.raises(SetupError, match=r"chamber\.resource: nonsense"):
        open_resource(ChamberSettings(resource="nonsense"))


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_an_alicat_is_reached_on_a_serial_port_through_pyvisa():
    instrument, port = os.openpty()
    heard = []

    def answer():
        heard.append(os.read(instrument, 100))
        os.write(instrument, b"A +00.00 +08.00\r")

    settings = ChamberSettings(resource=f"ASRL{os.ttyname(port)}::INSTR", unit="cmH2O", timeout_s=10)
    chamber = AlicatChamber(Line(lambda: open_resource(settings), "it", 1), settings, Limits())
    threading.Thread(target=answer, daemon=True).start()
    try:
        chamber.set_pressure(8)
    finally:
        chamber.close()
        os.close(port)
        os.close(instrument)
    assert heard == [b"AS8\r"]


def test_a_missing_serial_port_is_a_failure_of_the_rig(tmp_path):
    settings = ChamberSettings(resource=f"ASRL{tmp_path / 'absent'}::INSTR")
    with pytest.raises(RigError, match="the connection failed"):
        AlicatChamber(Line(lambda: open_resource(settings), "it", 1), settings, Limits()).connect()
