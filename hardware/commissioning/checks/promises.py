"""Checking a plug-in for the behaviour that the player relies on and that the other steps do not test."""

import time

import numpy as np

from hardware.commissioning.checks.breaths import TIMING_S, gentle_breaths
from hardware.commissioning.checks.timing import PROMPT_S, usual_time_s
from hardware.commissioning.checks.trial import Trial
from hardware.errors import RigError
from hardware.protocols import LOG_RATE_HZ

_LONGEST_READ_S = 0.5
_CLOCK_TRIAL_S, _CLOCK_TOLERANCE = 2.0, 0.25
_STILL_LPS = 0.05


def acquisition(trial: Trial) -> str:
    card = trial.card
    card.stop()
    card.stop()
    card.start()
    if (first := card.read().first) != 0:
        raise RigError(f"start must set the clock to zero, and the first sample after it is number {first}")
    if (read_s := usual_time_s(card.read)) > _LONGEST_READ_S:
        raise RigError(f"read must return within {_LONGEST_READ_S:g} s, and takes {read_s:.1f} s")
    # An emulator's clock may be sped up.
    if trial.rig.kind == "hardware":
        trial.catch_up()
        began = time.monotonic()
        rate_hz = len(trial.record(_CLOCK_TRIAL_S)[0]) / (time.monotonic() - began)
        if abs(rate_hz / LOG_RATE_HZ - 1) > _CLOCK_TOLERANCE:
            raise RigError(f"it must give {LOG_RATE_HZ:g} samples a second, and gives {rate_hz:.0f}")
    return "it stops twice, starts again at zero, and reads promptly"


def chamber(trial: Trial) -> str:
    trial.chamber.vent()
    trial.chamber.vent()
    return "it vents twice in a row"


def lung(trial: Trial) -> str:
    """Play the test breaths from the second on, and stop them long before their end."""
    schedule, made = gentle_breaths(trial.rig, repeats=4), trial.lung
    made.stop()
    made.load(schedule, 1)
    if len(trial.record(1.0)[1]) or made.is_running():
        raise RigError("load must move nothing, and the lung began to play")
    made.start()
    ttot_s = schedule.cycles["ttot_s"].tolist()
    times_s = trial.record(ttot_s[1] + 0.25, wait_s=trial.rig.watch.start_timeout_s)[1]
    if len(times_s) < 2 or abs(times_s[1] - times_s[0] - ttot_s[1]) > TIMING_S:
        raise RigError(
            f"load must begin at first_cycle, and the first breath did not last that cycle's {ttot_s[1]:g} s"
        )
    if not made.is_running():
        raise RigError("is_running must be True while the lung plays, and was False")
    if (status_s := usual_time_s(made.is_running)) > PROMPT_S:
        raise RigError(f"is_running must return at once while the lung plays, and takes {status_s:.2f} s")
    made.stop()
    made.stop()
    trial.catch_up()
    samples, times_s = trial.record(2 * max(ttot_s))
    if len(times_s) or np.abs(samples[len(samples) // 2 :, 0]).max() > _STILL_LPS:
        raise RigError("stop must halt the lung, and it went on breathing: stop it by hand")
    return "it loads without moving, begins at any cycle, tells its state at once, and stops in mid-script"
