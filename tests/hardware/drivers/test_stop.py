"""The one stop, under the player and under the guardian."""

import json
import subprocess
import sys
import threading
from contextlib import contextmanager, nullcontext
from types import SimpleNamespace

import pytest

from bench.files.rigs import load_rig
from hardware.drivers import guardian
from hardware.drivers.asl_commands import AslCommands
from hardware.drivers.link import LinkSettings
from hardware.drivers.settings import LungSettings
from hardware.drivers.tai import Tai, TaiSilent
from hardware.drivers.transcript import Session, Transcript
from hardware.emulator.asl import SLOW_COMMAND_S
from hardware.emulator.faults import Fault
from hardware.errors import RigError
from hardware.transcripts.playback import play_back
from hardware.transcripts.reading import read_transcripts
from polygraph.calibration import LungModel
from tests.hardware.drivers.test_asl import GREETING, IDLE, OPEN, RUNNING, STATUS, refused, said
from tests.hardware.drivers.wire import Socket, transcript
from tests.hardware.emulator.served import served


@pytest.fixture
def breathing(tmp_path, monkeypatch):
    """An emulator whose lung is in interactive mode, and whose slow `sm` takes longer than a usual reply may."""
    monkeypatch.setitem(SLOW_COMMAND_S, "sm", 0.3)
    with served(tmp_path, speed=1, overrides={"lung": {"timeout_s": 0.1}}) as (emulator, made):
        made.lung.load_rest(LungModel(), 600)
        made.lung.commands.start("data", False)
        made.lung.commands.enter_interactive()
        yield emulator, made


def guarded(emulator, ending, **changes):
    """Run a player that starts a guardian and then ends so. Its standard error stays open until the guardian's end."""
    settings = LinkSettings.of(load_rig(emulator.rig_path).lung)._replace(**changes)
    session = Session.begin(emulator.folder / "run", holds_patient=True)
    player = (
        "import os; from hardware.drivers.guardian import Guardian, LinkSettings, Session\n"
        f"guardian = Guardian({settings!r}, {session!r}); guardian.start(); {ending}"
    )
    return subprocess.run([sys.executable, "-c", player], capture_output=True, text=True, timeout=120)


FREEZES = "guardian.expect(0.05); os._exit(guardian._process.wait())"


@pytest.mark.parametrize(
    ("ending", "fault", "trouble"), [("os._exit(0)", "lung-slow-sm", "died"), (FREEZES, "lung-crashes", "frozen")]
)
def test_the_guardian_stops_a_slow_or_crashed_lung_and_its_transcript_plays_back(breathing, ending, fault, trouble):
    emulator, _ = breathing
    emulator.inject(Fault(fault))
    result = guarded(emulator, ending)
    assert (result.returncode, result.stderr, emulator.state["lung_running"]) == (0, "", False)
    (traffic,) = read_transcripts(emulator.folder / "run")
    assert trouble in traffic.records[1]["note"]
    assert play_back(traffic) == ("001-guardian", 1, 0, None)


def test_a_guardian_that_cannot_stop_the_lung_says_so_and_fails(breathing):
    emulator, _ = breathing
    emulator.inject(Fault("lung-ignores-stop"))
    result = guarded(emulator, FREEZES, stop_timeout_s=0.05, slow_reply_s=0.1)
    assert (result.returncode, "LUNG MAY STILL BE RUNNING" in result.stderr) == (1, True)


def test_a_disk_that_hangs_does_not_hold_up_the_guardians_stop(breathing, monkeypatch):
    emulator, _ = breathing
    settings = LinkSettings.of(load_rig(emulator.rig_path).lung)
    stopped, waits = threading.Event(), []
    monkeypatch.setattr(Transcript, "_write", lambda *_: waits or waits.append(stopped.wait(30)))
    monkeypatch.setattr(guardian, "_wait_for_trouble", lambda: "the player has frozen")
    monkeypatch.setattr(guardian.logging, "disable", lambda: None)
    status = guardian._main(json.dumps([settings, Session.begin(emulator.folder, holds_patient=True)]))
    assert (status, emulator.state["lung_running"], waits) == (0, False, [])
    stopped.set()


def test_a_guardian_that_is_dismissed_leaves_the_lung_alone(breathing):
    emulator, _ = breathing
    assert (
        guarded(emulator, "assert guardian.expect(60); guardian.dismiss(); assert not guardian.expect(1)").stderr == ""
    )
    assert emulator.state["lung_running"]


def test_the_player_waits_for_a_slow_lung_and_has_the_chamber_vented_meanwhile(breathing):
    emulator, made = breathing
    made.lung.stop()
    made.lung.start()
    emulator.inject(Fault("lung-slow-sm"))
    vented = threading.Event()
    made.lung.on_slow_stop = vented.set
    made.lung.stop()
    assert (emulator.state["lung_running"], vented.is_set()) == (False, True)


class Hurried(Transcript):
    """Each pause lasts a second, on a clock that only pauses move."""

    time_s = 0.0

    def now(self):
        return self.time_s

    def sleep(self, wait_s):
        self.time_s += bool(wait_s)


@contextmanager
def commands_on(*exchanges):
    with transcript(Socket, GREETING, *exchanges) as wire:
        settings = LinkSettings.of(LungSettings(software=r"C:\ASL 3.6\asl.exe"))
        yield AslCommands(Tai(wire.connect, "lab:6341", 1.0, Hurried()), settings)


def stop_on(*exchanges, interactive=False):
    with commands_on(*exchanges) as lung:
        lung.stop(interactive, False)


def test_a_silent_lung_gets_20_s_for_each_command_one_sm_and_no_wait_under_the_usual():
    clock, waits = Hurried(), []

    def ask(command, timeout_s):
        waits.append((command[:2], timeout_s))
        clock.time_s += timeout_s
        raise TaiSilent("timed out")

    tai = SimpleNamespace(ask=ask, transcript=clock, abandon=threading.Event())
    with pytest.raises(RigError, match="did not confirm its stop: timed out"):
        AslCommands(tai, LinkSettings.of(LungSettings())).stop(True, False)
    assert waits == [("sm", 20), ("es", 20), ("tc", 20), ("tc", 4), ("tc", 1.5)]


def test_software_whose_stop_times_out_gets_longer_than_5_s():
    stop_on(*[refused("es", 8), RUNNING] * 20, said("es"), IDLE)


def test_error_11_in_a_stop_may_mean_that_the_software_has_closed():
    with commands_on(IDLE, said("es"), refused(STATUS, 11), GREETING, said(OPEN), IDLE) as lung:
        assert not lung.is_playing()
        lung.stop(False, False)


def test_a_lung_that_someone_else_has_stopped_is_not_made_ready_to_start_again():
    with commands_on(said("sm"), RUNNING, said("es"), IDLE, refused("sm", 3), IDLE) as lung:
        lung.stop_for_restart()
        with pytest.raises(RigError, match="stopped from outside"):
            lung.stop_for_restart()


def test_a_lung_that_ignores_the_stop_is_given_up_after_5_s_and_a_busy_one_after_65():
    with commands_on(*[said("es"), RUNNING] * 6) as lung, pytest.raises(RigError, match="SIM_STATUS reads RUNNING"):
        lung.stop(False, False)
    busy = [refused("es", 11), GREETING, RUNNING]
    stop_on(*busy * 65, said("es"), IDLE)
    with commands_on(*busy * 66) as lung, pytest.raises(RigError, match=r"ERROR\(11\)"):
        lung.stop(False, False)


@pytest.mark.parametrize(
    ("first", "again"), [([said("sm")], []), ([refused("sm", 8)], []), ([refused("sm", 11), GREETING], [said("sm")])]
)
def test_the_way_back_to_the_script_is_ordered_again_only_if_it_was_refused(first, again):
    stop_on(*first, said("es"), RUNNING, *again, said("es"), IDLE, interactive=True)


@pytest.mark.parametrize(
    ("lines", "trouble"),
    [([], "died"), ([b"60\n"], "died"), ([b"60\n", b"0\n", None], "frozen"), ([b"60\n", b"dismissed\n"], None)],
)
def test_the_guardian_acts_on_a_closed_pipe_or_a_missed_promise_and_not_once_dismissed(monkeypatch, lines, trouble):
    over = threading.Event()
    pipe = (line or (over.wait(5) and b"") for line in lines)
    monkeypatch.setattr(sys, "stdin", SimpleNamespace(buffer=SimpleNamespace(raw=pipe)))
    assert guardian._wait_for_trouble() == (trouble and f"the player has {trouble}")
    over.set()


@pytest.mark.parametrize("refusals", [0, 10, 11, 12])
def test_the_guardian_repeats_the_whole_stop_for_as_long_as_it_is_told_to(refusals):
    stops = []

    def stop(*how):
        stops.append(how)
        if len(stops) <= refusals:
            raise RigError("not yet")

    lung = SimpleNamespace(stop=stop, transcript=Hurried())
    lung.transcript.time_s = 100
    with pytest.raises(RigError, match="not yet") if refusals == 12 else nullcontext():
        guardian.stop_lung(lung, 10)
    assert stops == [(True, True)] * min(refusals + 1, 12)
