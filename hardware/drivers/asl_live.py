"""The ASL 5000 as a `PromptedLung`: in interactive mode, with a parametric breath for each cycle."""

import math
import threading
import time
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from hardware.drivers.asl import AslLung
from hardware.drivers.asl_commands import longest_stop_s
from hardware.drivers.guardian import Guardian
from hardware.drivers.link import LinkSettings
from hardware.drivers.settings import LungSettings
from hardware.drivers.tai import Tai
from hardware.errors import RigError, SetupError
from hardware.protocols import Limits
from polygraph.calibration import LungModel
from polygraph.schedule import Order, Schedule

if TYPE_CHECKING:
    from hardware.drivers.parametric import Effort

REST_S = 2.0
# An order must be confirmed this long before the breath's end, or this soon in a breath that it changes at once.
_MARGIN_S, _AT_ONCE_S = 0.1, 0.5
# The player's own thread gets this long to stop the lung before the guardian does.
_GUARDIAN_LATER_S = 3.0
# Interactive mode takes 3 to 150 breaths a minute.
_CYCLE_S = (0.4, 20.0)


class _Sent(NamedTuple):
    """``confirmed_at`` and ``deadline`` are on this computer's clock."""

    confirmed_at: "Future[float]"
    deadline: float


class InteractiveAsl(AslLung):
    """Starts on a script of breaths without effort, to which it also returns before each stop."""

    def __init__(self, tai: Tai, settings: LungSettings, limits: Limits, guardian: Guardian) -> None:
        super().__init__(tai, settings, limits.residual_volume_l)
        self._limits, self._guardian = limits, guardian
        self._live = False
        self._longest_stop_s = longest_stop_s(LinkSettings.of(settings))
        self._efforts: dict[int, Effort] = {}
        self._shortfalls_l: dict[int, float] = {}
        self._first = self._cycle = 0
        self._sent: _Sent | None = None
        self._timer: threading.Timer | None = None
        self._halt: Future[None] | None = None
        self._halt_lock = threading.Lock()

    def require_live(self, schedule: Schedule) -> None:
        self.exporter().rest_model(schedule.lung, REST_S)
        ttot_s = schedule.cycles["ttot_s"]
        if len(outside := schedule.cycles[~ttot_s.between(*_CYCLE_S)]):
            raise SetupError(
                f"the cycle at {outside['bench_onset_s'].iloc[0]:g} s lasts {outside['ttot_s'].iloc[0]:g} s, and the "
                f"ASL's interactive mode takes {_CYCLE_S[0]:g} to {_CYCLE_S[1]:g} s; use --patient recorded"
            )

    def load(self, schedule: Schedule, first_cycle: int = 0) -> int | None:
        self._live = False
        return super().load(schedule, first_cycle)

    def load_live(self, schedule: Schedule, first_cycle: int = 0) -> None:
        # Only a reacting patient should wait for numba.
        from hardware.drivers.parametric import Fitter

        if schedule.calibration is None:
            raise SetupError("a schedule without a calibration cannot be played in interactive mode")
        self._fitter, self._efforts = Fitter(schedule.lung, schedule.calibration, self._limits), {}
        self.load_rest(schedule.lung, schedule.duration_s)

    def load_rest(self, lung: LungModel, duration_s: float) -> None:
        """Select the breaths without effort. They outlast the night, in case the script's end would end the mode."""
        exporter = self.exporter()
        self._require_idle()
        self._select(exporter.write_rest(lung, REST_S, math.ceil(2 * duration_s / REST_S) + 100))
        self._live = True

    def order(self, cycle: int, order: Order) -> Order:
        effort, flow_lps = self._fitter.fit(order.pmus_cmh2o, order.open_flow_lps)
        self._efforts[cycle], self._shortfalls_l[cycle] = effort, self._fitter.shortfall_l
        return order._replace(pmus_cmh2o=effort.waveform(), open_flow_lps=flow_lps)

    def shortfall_l(self, cycle: int) -> float:
        return self._shortfalls_l.pop(cycle, 0.0)

    def lead_in(self, first_cycle: int) -> float:
        self._first, self._cycle = first_cycle, first_cycle - 3
        return REST_S

    def start(self) -> None:
        if not self._live:
            return super().start()
        self._sent = self._halt = None
        self._guardian.start()
        super().start()
        self._interactive = True
        self.commands.enter_interactive()

    def change(self, effort: "Effort") -> float:
        """Send a breath, and return when it was confirmed."""
        self.commands.change(*effort)
        return time.monotonic()

    def prompt(self, cycle: int, into_s: float) -> int | None:
        delay, last = self._settings.change_delay_breaths, self._cycle
        sent = self._sent
        decided = sent and (cycle != last or sent.confirmed_at.done() or (not delay and into_s > _AT_ONCE_S))
        if sent and decided and not self._came_in_time(sent):
            return self._lapse(min(cycle, last + (delay > 0)))
        if cycle == last and self._halt is None:
            return None
        began_at, ttot_s = time.monotonic() - into_s, self._effort(cycle).ttot_s
        deadline = began_at + (ttot_s - _MARGIN_S if delay else _AT_ONCE_S)
        unordered_s = ttot_s + self._effort(cycle + 1).ttot_s - into_s
        with self._halt_lock:
            in_step = cycle == last + 1 and self._halt is None and time.monotonic() < deadline
            if in_step:
                effort = self._effort(cycle + delay)
                self._cycle, self._sent = cycle, _Sent(self._in_background(lambda: self.change(effort)), deadline)
        if not in_step:
            return self._lapse(min(cycle, last + 1))
        self._halt_after(unordered_s)
        if not self._guardian.expect(unordered_s + _GUARDIAN_LATER_S):
            raise RigError("the process that guards the lung has ended")
        return None

    def halt(self) -> None:
        with self._halt_lock:
            if self._halt is None and self._interactive:
                self._halt = self._in_background(self.commands.stop_for_restart)

    def is_halting(self) -> bool:
        if self._halt is not None and self._halt.done():
            self._halt.result()
            return False
        return self._halt is not None

    def stop(self) -> None:
        self._cancel_timer()
        self._leave_stop_to_player()
        try:
            super().stop()
        finally:
            self._interactive = False
            self._guardian.dismiss()

    def close(self) -> None:
        if self._interactive:
            with suppress(RigError):
                self.stop()
        self._guardian.dismiss()
        super().close()

    def _effort(self, cycle: int) -> "Effort":
        from hardware.drivers.parametric import Effort

        return self._efforts.get(cycle, Effort(REST_S)) if cycle >= self._first else Effort(REST_S)

    def _came_in_time(self, sent: _Sent) -> bool:
        """On a real rig the time is up by the next breath, and only a sped-up emulator is waited for."""
        self._sent = None
        done = wait([sent.confirmed_at], max(sent.deadline - time.monotonic(), 0.0)).done
        return bool(done) and sent.confirmed_at.result() <= sent.deadline

    def _lapse(self, cycle: int) -> int:
        self.halt()
        self._leave_stop_to_player()
        return max(cycle, self._first)

    def _leave_stop_to_player(self) -> None:
        """Two stops at once would refuse each other's commands. The guardian still acts if this process dies."""
        self._guardian.expect(self._longest_stop_s + _GUARDIAN_LATER_S)

    def _halt_after(self, wait_s: float) -> None:
        self._cancel_timer()
        self._timer = threading.Timer(wait_s, self.halt)
        self._timer.daemon = True
        self._timer.start()

    def _cancel_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer.join()
            self._timer = None
