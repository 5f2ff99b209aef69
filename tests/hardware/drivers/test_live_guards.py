"""What docs/safety.md promises if a breath is not sent in time, against a mock lung on a clock that tests move."""

import io
import json
import subprocess
import threading
from concurrent.futures import Future
from types import SimpleNamespace
from unittest.mock import MagicMock, Mock

import pandas as pd
import pytest

from hardware.drivers import asl_live, guardian
from hardware.drivers.asl_live import InteractiveAsl
from hardware.drivers.link import LinkSettings
from hardware.drivers.parametric import Effort
from hardware.drivers.settings import LungSettings
from hardware.errors import RigError, SetupError
from hardware.protocols import Limits
from polygraph.calibration import LungModel
from polygraph.schedule import Order
from tests.hardware.drivers.stand_ins import Clock, fails

FIRST = 10
# A stop may take 65 s, and the guardian waits 3 s more.
FOR_THE_STOP_S = 68


class Bench:
    """A lung whose cycles from `FIRST` on last 4 s and pull as hard as their number. Its jobs wait to be `done`."""

    def __init__(self, delay):
        self.clock, self.guardian, self.timers, self.jobs, self.waits_s = Clock(), Mock(), [], [], []
        tai = Mock(transcript=self.clock)
        self.lung = lung = InteractiveAsl(tai, LungSettings(change_delay_breaths=delay), Limits(), self.guardian)
        self.commands = lung.commands = Mock(**{"is_playing.return_value": False})
        lung.exporter, lung._in_background = Mock(), self._later
        lung._fitter = Mock(fit=lambda pmus, flow: (Effort(4.0, pmus), "played"), shortfall_l=0.1)

    def start(self):
        self.lung.load_rest(LungModel(), 600)
        for cycle in range(FIRST - 1, FIRST + 5):
            self.lung.order(cycle, Order(0.0, cycle, None, ()))
        self.lung.lead_in(FIRST)
        self.lung.start()
        return self

    def timer(self, wait_s, action):
        self.timers.append(Mock(wait_s=wait_s, action=action))
        return self.timers[-1]

    def wait(self, futures, timeout_s):
        self.waits_s.append(timeout_s)
        return SimpleNamespace(done=[future for future in futures if future.done()])

    def _later(self, job):
        self.jobs.append((job, Future()))
        return self.jobs[-1][1]

    def done(self, after_s=0.0):
        self.clock.time_s += after_s
        job, future = self.jobs.pop(0)
        future.set_result(job())

    def play_to(self, last):
        for cycle in range(FIRST - 2, last + 1):
            assert self.lung.prompt(cycle, 0.0) is None
            self.done()
        return self

    def halted(self):
        while self.jobs:
            self.done()
        return self.commands.stop_for_restart.call_count


@pytest.fixture
def bench_of(monkeypatch):
    def make(delay=1):
        bench = Bench(delay)
        monkeypatch.setattr(asl_live, "time", bench.clock)
        monkeypatch.setattr(asl_live, "threading", SimpleNamespace(Timer=bench.timer, Lock=threading.Lock))
        monkeypatch.setattr(asl_live, "wait", bench.wait)
        return bench

    return make


@pytest.mark.parametrize(("ttot_s", "cause"), [(0.4, ""), (20, ""), (0.35, "at 4 s lasts 0.35 s"), (20.05, "at 4 s")])
def test_interactive_mode_takes_3_to_150_breaths_a_minute(bench_of, ttot_s, cause):
    lung, cycles = bench_of().lung, pd.DataFrame({"bench_onset_s": [0, 4], "ttot_s": [4, ttot_s]})
    with fails(cause, SetupError):
        lung.require_live(SimpleNamespace(cycles=cycles, lung=None))
    lung.exporter().rest_model.assert_called_once()


def test_without_a_calibration_no_breath_can_be_kept_within_the_limits(bench_of):
    with fails("without a calibration", SetupError):
        bench_of().lung.load_live(SimpleNamespace(calibration=None))


def test_a_lung_that_is_playing_gets_no_script(bench_of):
    bench = bench_of()
    bench.commands.is_playing.return_value = True
    with fails("playing already", SetupError):
        bench.start()
    assert not bench.lung.exporter().write_rest.called


def test_the_script_without_effort_outlasts_the_night(bench_of):
    _, breath_s, count = bench_of().start().lung.exporter().write_rest.call_args.args
    assert breath_s * count > 2 * 600


def test_the_guardian_stands_before_the_lung_moves(bench_of):
    bench = bench_of()
    bench.guardian.start.side_effect = RigError("cannot be started")
    with fails("cannot be started"):
        bench.start()
    assert not bench.commands.start.called


def test_a_script_is_played_without_interactive_mode_or_a_guardian(bench_of):
    bench = bench_of()
    bench.lung.load_rest(LungModel(), 600)
    bench.lung.load(SimpleNamespace(cycles=range(3), fingerprint=""))
    bench.lung.start()
    bench.lung.halt()
    assert bench.commands.start.called
    assert not (bench.guardian.start.called or bench.commands.enter_interactive.called or bench.halted())


def test_the_log_gets_the_breath_that_is_played_and_what_the_limits_took_from_it(bench_of):
    lung = bench_of().lung
    played = lung.order(3, Order(7.0, 5.0, "asked", ()))
    assert (played.pch_cmh2o, played.pmus_cmh2o.min(), played.open_flow_lps) == (7, -5, "played")
    assert [lung.shortfall_l(3), lung.shortfall_l(3)] == [0.1, 0]


@pytest.mark.parametrize(("delay", "efforts"), [(0, [0, 0, 10, 11]), (1, [0, 10, 11, 12]), (2, [10, 11, 12, 13])])
def test_each_breath_is_sent_once_and_as_many_breaths_ahead_as_the_lung_needs(bench_of, delay, efforts):
    bench = bench_of(delay).start().play_to(FIRST + 1)
    assert [bench.lung.prompt(FIRST + 1, into_s) for into_s in (1.0, 2.0)] == [None, None]
    assert (bench.halted(), bench.commands.start.call_count, bench.commands.enter_interactive.call_count) == (0, 1, 1)
    assert [call.args[1] for call in bench.commands.change.call_args_list] == efforts


@pytest.mark.parametrize(
    ("delay", "confirmed_s", "restart"), [(1, 3.85, None), (1, 3.95, FIRST + 2), (0, 0.45, None), (0, 0.55, FIRST + 1)]
)
@pytest.mark.parametrize("cycle", [FIRST + 1, FIRST + 2])
def test_an_order_is_confirmed_before_its_breath_ends_or_within_half_a_second_if_it_acts_at_once(
    bench_of, delay, confirmed_s, restart, cycle
):
    bench = bench_of(delay).start().play_to(FIRST)
    bench.lung.prompt(FIRST + 1, 0.25)
    bench.done(confirmed_s - 0.25)
    assert bench.lung.prompt(cycle, 0.0) == (restart and min(restart, cycle))
    assert bench.halted() == bool(restart)


@pytest.mark.parametrize(
    ("delay", "cycle", "into_s", "restart"),
    [
        (1, FIRST + 1, 3.0, None),
        (1, FIRST + 2, 0.0, FIRST + 2),
        (0, FIRST + 1, 0.45, None),
        (0, FIRST + 1, 0.55, FIRST + 1),
    ],
)
def test_an_order_without_a_reply_stops_the_lung_once_its_time_is_up(bench_of, delay, cycle, into_s, restart):
    bench = bench_of(delay).start().play_to(FIRST)
    bench.lung.prompt(FIRST + 1, 0.0)
    assert (bench.lung.prompt(cycle, into_s), bench.halted()) == (restart, bool(restart))


@pytest.mark.parametrize(
    ("last", "cycle", "into_s", "restart"),
    [
        pytest.param(FIRST, FIRST + 3, 0.0, FIRST + 1, id="breaths were skipped"),
        pytest.param(FIRST, FIRST + 1, 3.95, FIRST + 1, id="the breath is nearly over"),
        pytest.param(FIRST - 3, FIRST - 1, 0.0, FIRST, id="before the night began"),
    ],
)
def test_a_player_that_is_late_sends_no_order_and_restarts_at_the_first_unordered_cycle(
    bench_of, last, cycle, into_s, restart
):
    bench = bench_of().start().play_to(last)
    bench.commands.change.reset_mock()
    assert (bench.lung.prompt(cycle, into_s), bench.halted(), bench.commands.change.called) == (restart, 1, False)
    bench.guardian.expect.assert_called_with(FOR_THE_STOP_S)


@pytest.mark.parametrize(("after_s", "wait_s"), [(1, 2.9), (4, 0)])
def test_a_reply_is_not_waited_for_past_its_deadline(bench_of, after_s, wait_s):
    bench = bench_of().start().play_to(FIRST)
    bench.lung.prompt(FIRST + 1, 0.0)
    bench.clock.time_s += after_s
    bench.lung.prompt(FIRST + 2, 0.0)
    assert bench.waits_s[-1] == pytest.approx(wait_s)


def test_a_stalled_players_lung_is_stopped_after_two_breaths_and_by_the_guardian_3_s_later(bench_of):
    bench = bench_of().start().play_to(FIRST)
    bench.lung.prompt(FIRST + 1, 0.5)
    *earlier, timer = bench.timers
    assert [each.wait_s for each in bench.timers] == [2 + 2, 2 + 4, 4 + 4, 4 + 4 - 0.5]
    assert [call.args[0] for call in bench.guardian.expect.call_args_list] == [7, 9, 11, 10.5]
    assert all(each.cancel.called for each in earlier) and timer.start.called and not timer.cancel.called


@pytest.mark.parametrize("cycle", [FIRST, FIRST + 1])
def test_a_lung_that_its_thread_has_stopped_is_stopped_once_and_gets_no_more_orders(bench_of, cycle):
    bench = bench_of().start().play_to(FIRST)
    assert not bench.lung.is_halting()
    bench.timers[-1].action()
    assert (bench.lung.prompt(cycle, 0.0), bench.lung.is_halting()) == (cycle, True)
    assert (bench.halted(), bench.lung.is_halting(), bench.commands.change.call_count) == (1, False, 3)


def test_a_stop_for_a_restart_that_fails_ends_the_run(bench_of):
    bench = bench_of().start()
    bench.lung.halt()
    bench.jobs[0][1].set_exception(RigError("stopped from outside"))
    with fails("stopped from outside"):
        bench.lung.is_halting()


def test_no_run_goes_on_without_its_guardian(bench_of):
    bench = bench_of().start()
    bench.guardian.expect.return_value = False
    with fails("the process that guards the lung has ended"):
        bench.play_to(FIRST)


@pytest.mark.parametrize("failure", [None, RigError("not confirmed")])
@pytest.mark.parametrize("way_out", ["stop", "close"])
def test_the_guardian_waits_for_the_players_own_stop_and_is_dismissed_after_it(bench_of, way_out, failure):
    bench, order = bench_of().start().play_to(FIRST), Mock()
    order.attach_mock(bench.guardian, "guardian")
    order.attach_mock(bench.commands.stop, "stop")
    bench.commands.stop.side_effect = failure
    with fails(failure and way_out == "stop" and "not confirmed"):
        getattr(bench.lung, way_out)()
    steps = [("guardian.expect", (FOR_THE_STOP_S,)), ("stop", (True, False)), ("guardian.dismiss", ())]
    assert [call[:2] for call in order.mock_calls[:3]] == steps
    bench.lung.close()
    assert bench.commands.stop.call_count == bench.timers[-1].cancel.call_count == 1


def test_closing_a_lung_that_never_started_dismisses_its_guardian_and_lets_go_of_the_line(bench_of):
    bench = bench_of()
    bench.lung.close()
    assert (bench.guardian.dismiss.called, bench.lung._tai.close.called, bench.commands.stop.called) == (1, 1, 0)


SETTINGS = LinkSettings.of(LungSettings())


@pytest.fixture
def popen(monkeypatch):
    """No process is started."""
    started = MagicMock(**{"return_value.poll.return_value": None, "return_value.__exit__.return_value": False})
    flags = {
        "PIPE": subprocess.PIPE,
        "DEVNULL": subprocess.DEVNULL,
        "CREATE_NEW_PROCESS_GROUP": 1,
        "CREATE_NO_WINDOW": 2,
    }
    monkeypatch.setattr(guardian, "subprocess", SimpleNamespace(Popen=started, **flags))
    return started


@pytest.mark.parametrize("system", ["posix", "nt"])
def test_the_guardian_is_out_of_reach_of_ctrl_c_and_gets_each_promise_at_once(monkeypatch, popen, system):
    monkeypatch.setattr(guardian, "os", SimpleNamespace(name=system))
    guard = guardian.Guardian(SETTINGS)
    guard.start()
    assert guard.expect(7)
    how = popen.call_args.kwargs
    assert (how["start_new_session"], how["creationflags"], how["bufsize"]) == (system == "posix", 3, 0)
    assert (how["cwd"] / "hardware").is_dir()
    assert float(popen().stdin.write.call_args.args[0]) == 7


@pytest.mark.parametrize("trouble", ["never started", "ended", "pipe broken", "dismissed"])
def test_the_player_is_told_when_no_guardian_stands(popen, trouble):
    guard = guardian.Guardian(SETTINGS)
    if trouble != "never started":
        guard.start()
    popen().poll.return_value = 0 if trouble == "ended" else None
    popen().stdin.write.side_effect = BrokenPipeError if trouble == "pipe broken" else None
    if trouble == "dismissed":
        guard.dismiss()
    assert guard.expect(7) is False


def test_a_new_guardian_dismisses_the_last_and_one_that_cannot_start_fails_the_run(popen):
    guard, process = guardian.Guardian(SETTINGS), popen.return_value
    guard.start()
    popen.side_effect = OSError(2, "No such file")
    with fails("cannot be started: No such file"):
        guard.start()
    assert process.method_calls == [("stdin.write", (b"dismissed\n",)), ("kill",)]


@pytest.mark.parametrize(
    ("said", "failure", "stops", "status"),
    [(b"60\ndismissed\n", None, 0, 0), (b"60\n", None, 1, 0), (b"", RigError("no reply"), 67, 1)],
)
def test_the_guardian_repeats_the_stop_for_65_s_and_says_so_if_it_fails(
    monkeypatch, capsys, said, failure, stops, status
):
    lung, logging = Mock(transcript=Clock(), **{"stop.side_effect": failure}), Mock()
    monkeypatch.setattr(guardian, "AslCommands", lambda tai, settings: lung)
    monkeypatch.setattr(guardian, "logging", logging)
    monkeypatch.setattr("sys.stdin", SimpleNamespace(buffer=SimpleNamespace(raw=io.BytesIO(said))))
    assert guardian._main(json.dumps([SETTINGS, None])) == status
    assert (lung.stop.call_args_list, logging.disable.called) == ([((True, True),)] * stops, bool(stops))
    assert ("THE LUNG MAY STILL BE RUNNING" in capsys.readouterr().err) == bool(status)
