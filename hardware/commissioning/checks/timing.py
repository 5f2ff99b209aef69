"""How long the commands take that a night sends in every breath, against its shortest cycle."""

import statistics
import time
from collections.abc import Callable

import numpy as np

from hardware.commissioning.checks.trial import Note, Trial
from hardware.errors import RigError

# A call that holds up a setpoint should take no longer than this.
PROMPT_S = 0.05


def time_of(call: Callable[[], object]) -> float:
    began = time.monotonic()
    call()
    return time.monotonic() - began


def usual_time_s(call: Callable[[], object]) -> float:
    return statistics.median(time_of(call) for _ in range(3))


def setpoint(trial: Trial, shortest_cycle_s: float) -> str:
    """The player waits for each setpoint, which should be in force while its breath is still beginning."""
    setpoints = iter(np.linspace(0, min(1.0, trial.rig.limits.chamber_max_cmh2o), 5)[1:].tolist())
    # The first may include a PACE's switch to control.
    trial.chamber.set_pressure(next(setpoints))
    took_s = usual_time_s(lambda: trial.chamber.set_pressure(next(setpoints)))
    allowed_s = min(trial.rig.watch.trigger_tolerance_s, shortest_cycle_s / 2)
    if took_s > allowed_s:
        raise RigError(
            f"a setpoint takes {took_s:.2f} s, and a cycle of {shortest_cycle_s:g} s leaves it {allowed_s:g} s: "
            "check the line's speed. A plug-in's set_pressure must not wait for the pressure"
        )
    detail = f"a setpoint takes {1000 * took_s:.0f} ms"
    return Note(f"{detail}, which is slow for a breath") if took_s > PROMPT_S else detail


def status(trial: Trial, shortest_cycle_s: float) -> str:
    """A night asks for the status in the background, so a slow one costs no breath."""
    took_s = usual_time_s(trial.lung.is_running)
    detail = f"a status takes {1000 * took_s:.0f} ms"
    return Note(f"{detail}, so a stop will be slow to confirm") if took_s > shortest_cycle_s else detail


def live_changes(times_s: list[float], shortest_cycle_s: float) -> str:
    """A change may take half the shortest cycle. The rest is for the trigger, the setpoint and the patient's model."""
    usual_s, slowest_s, allowed_s = statistics.median(times_s), max(times_s), shortest_cycle_s / 2
    if usual_s > allowed_s:
        raise RigError(
            f"a live change (`ic`) takes {usual_s:.2f} s, and a night's shortest cycle of {shortest_cycle_s:g} s "
            f"leaves it {allowed_s:g} s, so a reacting night may be stopped. Keep the ASL's computer free, or use "
            "--patient recorded, which sends no live change"
        )
    detail = f"a live change (`ic`) takes {1000 * usual_s:.0f} ms, and the slowest took {1000 * slowest_s:.0f} ms"
    return Note(f"{detail}, which could pause a reacting night") if slowest_s > allowed_s else detail
