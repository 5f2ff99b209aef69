import signal

import pytest

from hardware.playing.interrupts import Interrupts


def test_a_signal_waits_for_a_safe_moment_before_and_after_a_call_that_it_may_break_into():
    def safe_call(interrupts):
        with interrupts.allowed():
            pass

    for before in (lambda _: None, safe_call, lambda interrupts: interrupts.during(int)):
        with Interrupts() as interrupts:
            before(interrupts)
            try:
                signal.raise_signal(signal.SIGTERM)
            except KeyboardInterrupt:
                pytest.fail("it broke in")
            with pytest.raises(KeyboardInterrupt, match="SIGTERM"):
                interrupts.during(pytest.fail)
            with pytest.raises(KeyboardInterrupt, match="SIGTERM"), interrupts.allowed():
                pytest.fail("the call began")


@pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="only POSIX has it")
@pytest.mark.parametrize(("handler", "stops"), [(signal.SIG_IGN, False), (lambda *_: None, True)])
def test_a_closed_terminal_stops_a_run_unless_it_was_started_under_nohup(handler, stops):
    before, stopped = signal.signal(signal.SIGHUP, handler), False
    try:
        with Interrupts() as interrupts:
            interrupts.during(lambda: signal.raise_signal(signal.SIGHUP))
    except KeyboardInterrupt:
        stopped = True
    finally:
        signal.signal(signal.SIGHUP, before)
    assert stopped == stops
