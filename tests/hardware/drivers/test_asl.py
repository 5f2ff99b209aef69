from contextlib import contextmanager
from types import SimpleNamespace

import pytest

from hardware.drivers.asl import AslLung
from hardware.drivers.tai import Tai
from hardware.errors import RigError, SetupError
from hardware.playing.player import require_idle
from tests.builders import small_schedule
from tests.hardware.drivers.wire import CONNECT, Socket, transcript

GREETING = (CONNECT, ">ASL0000: ")
STATUS = "tc SIM_STATUS=?"
SELECT = r"sf name=from00000 path=\VARS\apap-bench to=90000"
RUN = "rs wf=0 ow=1 name=apap-bench to=90000"
OPEN = r'oa id=DEMO path="C:\ASL 3.6\asl.exe" gui=0 to=90000'


def said(command, data=""):
    return f"{command}\r\n", f"{command}\r\n" + (f"{data}\r\n" if data else "") + ">ASLDEMO: "


def refused(command, code, text="no"):
    return said(command, f"!ASLDEMO: ERROR({code:02d}) {command[:2].upper()}: {text}")


IDLE, RUNNING = said(STATUS, "<ASLDEMO: SIM_STATUS=IDLE"), said(STATUS, "<ASLDEMO: SIM_STATUS=RUNNING")


@contextmanager
def lung_on(settings, *exchanges, **changes):
    with transcript(Socket, *exchanges) as wire:
        lung = AslLung(Tai(wire.connect, "lab:6341", 1.0), settings.model_copy(update=changes))
        yield lung
        lung.close()


def test_a_night_is_opened_selected_started_and_stopped(lung_settings):
    wire = [GREETING, refused(STATUS, 3), said(OPEN), IDLE, said(SELECT), said(RUN), said("es"), IDLE]
    with lung_on(lung_settings, *wire) as lung:
        assert lung.load(small_schedule(3)) is None
        lung.start()
        lung.stop()


def test_connecting_leaves_open_software_alone(lung_settings):
    asked = said(
        "tc SW_VERSION=? FW_VERSION=? TAI_VERSION=?", "<ASLDEMO: SW_VERSION=3.6 FW_VERSION=4.1\r\nTAI_VERSION=8"
    )
    with lung_on(lung_settings, GREETING, asked) as lung:
        assert lung.connect() == "SW_VERSION 3.6, FW_VERSION 4.1, TAI_VERSION 8"


@pytest.mark.parametrize("end", ["", " ", " \r\n", "\n"])
@pytest.mark.parametrize("echo", [STATUS, f">ASL1234: {STATUS}"])
def test_a_reply_is_read_whatever_follows_its_prompt_and_however_it_is_cut_up(lung_settings, echo, end):
    lung_settings = lung_settings.model_copy(update={"identity": "1234"})
    reply = f"{echo}\r\n<ASL1234: SIM_STATUS=idle\r\n>ASL1234:{end}"
    with lung_on(lung_settings, (CONNECT, *f">ASL0000:{end}"), *[(f"{STATUS}\r\n", *reply)] * 2) as lung:
        assert [lung.is_running(), lung.is_running()] == [False, False]


def test_a_long_night_is_split_and_exported_once(lung_settings, tmp_path):
    schedule, selects = small_schedule(5), [said(SELECT.replace("00000", f"0000{first}")) for first in (0, 2, 4)]
    with lung_on(lung_settings, GREETING, *[step for sf in selects for step in (IDLE, sf)], max_segments=2) as lung:
        assert lung.load(schedule) == 2
        (tmp_path / "apap-bench" / "cycle00004.in").unlink()
        assert [lung.load(schedule, 2), lung.load(schedule, 4)] == [4, None]
    assert not (tmp_path / "apap-bench" / "cycle00004.in").exists()
    assert (tmp_path / "apap-bench" / "from00004.sct").read_bytes().count(b"\r\n") == 1


def test_another_night_or_an_earlier_cycle_is_exported_anew_and_no_cycle_outside_the_night(lung_settings, tmp_path):
    loads, profile = [IDLE, said(SELECT.replace("00000", "00001")), *[IDLE, said(SELECT)] * 2], "cycle00000.in"
    with lung_on(lung_settings, GREETING, *loads) as lung:
        lung.load(small_schedule(2), 1)
        lung.load(small_schedule(2))
        before = (tmp_path / "apap-bench" / profile).read_bytes()
        lung.load(small_schedule(2, peak_lps=0.2))
        assert (tmp_path / "apap-bench" / profile).read_bytes() != before
        for first in (-1, 2):
            with pytest.raises(SetupError, match=f"from cycle {first}"):
                lung.load(small_schedule(2), first)


def test_the_files_of_a_playing_lung_are_not_touched(lung_settings, tmp_path):
    with lung_on(lung_settings, GREETING, RUNNING) as lung, pytest.raises(SetupError, match="playing already"):
        lung.load(small_schedule(3))
    assert not (tmp_path / "apap-bench").exists()


def test_a_refusal_shows_the_servers_own_text(lung_settings):
    with lung_on(lung_settings, GREETING, IDLE, said(SELECT), refused(RUN, 20, "x.vr3 not found")) as lung:
        lung.load(small_schedule(3))
        with pytest.raises(RigError, match=r"ERROR\(20\) RS: x.vr3 not found"):
            lung.start()


@pytest.mark.parametrize("unsure", [[refused(RUN, 8)], [(f"{RUN}\r\n", ""), GREETING]])
def test_a_start_that_may_have_taken_effect_is_asked_about_and_never_repeated(lung_settings, unsure):
    with lung_on(lung_settings, GREETING, IDLE, said(SELECT), *unsure, RUNNING, *unsure, IDLE) as lung:
        lung.load(small_schedule(3))
        lung.start()
        with pytest.raises(RigError, match="rs"):
            lung.start()


def test_a_stop_is_repeated_until_the_status_confirms_it(lung_settings):
    with lung_on(lung_settings, GREETING, said("es"), RUNNING, refused("es", 11), GREETING, IDLE) as lung:
        lung.stop()


def test_a_stop_that_is_not_confirmed_says_so(lung_settings):
    with (
        lung_on(lung_settings, GREETING, said("es"), RUNNING, stop_timeout_s=-1) as lung,
        pytest.raises(RigError, match="did not confirm its stop"),
    ):
        lung.stop()


def test_software_that_crashed_is_opened_again_to_stop_the_piston(lung_settings):
    wire = [GREETING, refused("es", 15), refused(STATUS, 15), said(OPEN), RUNNING, said("es"), IDLE]
    with lung_on(lung_settings, *wire) as lung:
        lung.stop()


def test_a_stop_after_ctrl_c_does_not_read_the_interrupted_reply(lung_settings):
    broken = (IDLE[0], KeyboardInterrupt(), IDLE[1])
    with lung_on(lung_settings, GREETING, broken, GREETING, said("es"), IDLE) as lung:
        with pytest.raises(KeyboardInterrupt):
            lung.is_running()
        lung.stop()


def test_a_start_that_takes_effect_after_ctrl_c_is_stopped_too(lung_settings):
    start = [GREETING, IDLE, said(SELECT), (f"{RUN}\r\n", KeyboardInterrupt())]
    stop = [GREETING, refused("es", 3), IDLE, IDLE, RUNNING, said("es"), IDLE]
    with lung_on(lung_settings, *start, *stop, stop_timeout_s=120) as lung:
        lung.load(small_schedule(3))
        with pytest.raises(KeyboardInterrupt):
            lung.start()
        lung.stop()


def test_a_lung_that_hangs_up_is_tried_three_times(lung_settings):
    with lung_on(lung_settings, *[GREETING, (IDLE[0], "")] * 3) as lung, pytest.raises(RigError, match="lab:6341"):
        lung.is_running()


def test_a_lung_that_stays_silent_is_given_up(lung_settings):
    impatient = {"timeout_s": 0.02, "slow_reply_s": 0.01}
    with lung_on(lung_settings, GREETING, IDLE[:1], **impatient) as lung, pytest.raises(RigError, match="timed out"):
        lung.is_running()


def test_a_wait_for_the_lung_is_cut_into_slices_that_ctrl_c_can_end_on_windows(lung_settings, monkeypatch):
    waits_s = []
    monkeypatch.setattr(Socket, "settimeout", lambda _, timeout_s: waits_s.append(timeout_s))
    with lung_on(lung_settings, GREETING, (IDLE[0], *[TimeoutError()] * 50, IDLE[1])) as lung:
        assert not lung.is_running()
    assert 0 < max(waits_s) <= 0.1


@pytest.mark.parametrize("opening", [said(OPEN), refused(OPEN, 3)], ids=["not open", "open and busy"])
def test_error_11_at_first_contact_may_mean_either(lung_settings, opening):
    with lung_on(lung_settings, GREETING, refused(STATUS, 11), GREETING, opening, IDLE) as lung:
        assert not lung.is_running()


def test_busy_software_is_asked_again_and_not_opened_again(lung_settings):
    busy = [step for command in (STATUS, SELECT, RUN) for step in (refused(command, 11), GREETING)]
    with lung_on(
        lung_settings, GREETING, IDLE, *busy[:2], IDLE, *busy[2:4], said(SELECT), *busy[4:], said(RUN)
    ) as lung:
        assert not lung.is_running()
        lung.load(small_schedule(3))
        lung.start()


def test_a_stop_does_not_wait_for_a_status_that_is_outstanding(lung_settings):
    wire = [GREETING, IDLE, said(SELECT), said(RUN), IDLE[:1], GREETING, said("es"), IDLE]
    with transcript(Socket, *wire) as socket:
        lung = AslLung(Tai(socket.connect, "lab:6341", 1.0), lung_settings.model_copy(update={"slow_reply_s": 3600}))
        lung.load(small_schedule(3))
        lung.start()
        while len(socket.exchanges) > 3:
            assert lung.is_running()
        lung.stop()


def test_the_chamber_need_not_wait_for_a_stop_that_is_slow(lung_settings):
    vents = []
    with lung_on(lung_settings, GREETING, said("es"), IDLE, said("es"), RUNNING, said("es"), IDLE) as lung:
        lung.on_slow_stop = lambda: vents.append("ordered")
        lung.stop()
        assert not vents
        lung.stop()
    assert vents == ["ordered"]


def test_a_status_that_is_not_idle_is_shown_with_the_keys_that_could_mend_it(lung_settings):
    reply = said(STATUS, "<ASLDEMO: SIM_STATUS=STOP")
    shown = r"SIM_STATUS reads STOP, not IDLE.*lung\.status_field or lung\.idle_status"
    with lung_on(lung_settings, GREETING, reply, reply, said("es"), reply, stop_timeout_s=-1) as lung:
        for call in (lambda: lung.load(small_schedule(3)), lambda: require_idle(SimpleNamespace(lung=lung)), lung.stop):
            with pytest.raises((SetupError, RigError), match=shown):
                call()
    with lung_on(lung_settings, GREETING, reply, idle_status="stop") as lung:
        assert not lung.is_running()


def test_software_that_names_no_simulator_is_not_taken_for_demo_unless_it_was_opened_here(lung_settings):
    unnamed = tuple(text.replace("DEMO", "0000") for text in IDLE)
    with lung_on(lung_settings, GREETING, unnamed) as lung, pytest.raises(SetupError, match="does not name"):
        lung.is_running()
    with lung_on(lung_settings, GREETING, refused(STATUS, 3), said(OPEN), unnamed) as lung:
        assert not lung.is_running()


@pytest.mark.parametrize(("identity", "prompt"), [("42", "0042"), ("0", "COM2"), ("COM3", "COM3"), ("COM3", "0000")])
def test_the_rig_files_simulator_is_known_in_its_prompt(lung_settings, identity, prompt):
    with lung_on(lung_settings, GREETING, [each.replace("DEMO", prompt) for each in IDLE], identity=identity) as lung:
        assert not lung.is_running()


def test_a_stop_is_not_confirmed_by_another_simulator(lung_settings):
    wire = [[text.replace("DEMO", "COM2") for text in each] for each in (said("es"), IDLE)]
    with lung_on(lung_settings, GREETING, *wire, identity="COM1") as lung, pytest.raises(RigError, match="on COM2"):
        lung.stop()


def test_a_demo_that_is_playing_is_not_closed(lung_settings):
    with (
        lung_on(lung_settings, GREETING, RUNNING, RUNNING, identity="COM1") as lung,
        pytest.raises(SetupError, match="already open on DEMO"),
    ):
        lung.is_running()


def test_a_reply_without_the_status_is_not_taken_for_idle(lung_settings):
    with lung_on(lung_settings, GREETING, said(STATUS)) as lung, pytest.raises(RigError, match="status_field"):
        lung.is_running()
