"""Each guard of the watch, on both sides of its limit."""

from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

from hardware.errors import RigError
from hardware.playing.watch import Watch
from hardware.protocols import Limits, WatchSettings

NOTHING = np.empty((0, 3), np.float32)


def rows(mask=4.0, chamber=0.0, lost=False):
    return np.array([(0, 4, 0), (0, mask, chamber), [np.nan] * 3 if lost else (0, 5, 1)], np.float32)


def stops(cause):
    return pytest.raises(RigError, match=cause) if cause else nullcontext()


@pytest.mark.parametrize("lost", [False, True])
@pytest.mark.parametrize("limits", [{}, {"chamber_min_cmh2o": -60, "chamber_max_cmh2o": 60}])
@pytest.mark.parametrize(
    ("mask", "cause"), [(30, ""), (-30, ""), (30.1, "reached 30.1"), (-30.1, "reached -30.1"), (-45, "reached -45")]
)
def test_the_mask_limit_holds_for_suction_as_for_pressure(mask, cause, limits, lost):
    with stops(cause):
        Watch(Limits(**limits), WatchSettings()).check_samples(rows(mask=mask, lost=lost))


@pytest.mark.parametrize("lost", [False, True])
@pytest.mark.parametrize(("chamber", "cause"), [(28, ""), (-23, ""), (28.1, "reached 28.1"), (-23.1, "reached -23.1")])
def test_the_chamber_may_pass_either_limit_by_the_tolerance_and_no_more(chamber, cause, lost):
    with stops(cause):
        Watch(Limits(), WatchSettings(chamber_tolerance_cmh2o=3)).check_samples(rows(chamber=chamber, lost=lost))


@pytest.mark.parametrize("mask", [4, 29])
def test_the_watch_keeps_the_latest_pressures(mask):
    watch = Watch(Limits(), WatchSettings())
    watch.check_samples(rows(mask=mask))
    assert (watch.mask_cmh2o, watch.chamber_cmh2o) == (5, 1)


@pytest.mark.parametrize(("volume_l", "cause"), [(2.5, ""), (2.51, "volume reached 2.51")])
def test_a_piston_may_fill_to_its_limit_and_no_more(volume_l, cause):
    with stops(cause):
        Watch(Limits(), WatchSettings(), SimpleNamespace(peak_l=lambda _: volume_l)).check_samples(rows())


@pytest.mark.parametrize("silence", [NOTHING, np.float32([[0, np.nan, 0]]), np.float32([[0, 4, np.nan]])])
@pytest.mark.parametrize("sample", [rows(), rows(mask=29)])
def test_silence_on_either_pressure_counts_from_the_last_sample(monkeypatch, silence, sample):
    watch, clock = Watch(Limits(), WatchSettings()), SimpleNamespace()
    monkeypatch.setattr("hardware.playing.watch.time", clock)
    for time_s, samples in ((100, silence), (104, sample), (106, silence), (111, silence)):
        clock.monotonic = lambda time_s=time_s: time_s
        watch.check_samples(samples)
    clock.monotonic = lambda: 111.1
    with stops("no sample for 5 s"):
        watch.check_samples(silence)


@pytest.mark.parametrize(
    ("cycles", "cause"),
    [
        ([(10, 0)] * 2, ""),
        ([(10, 0)] * 3, "it is at 0.0 cmH2O and was set to 10.0"),
        ([(-10, 0)] * 3, "does not follow"),
        ([(2, 0)] * 9, ""),
        ([(2.1, 0)] * 3, "does not follow"),
        ([(10, 0.9), (10, 1.7), (10, 2.5)], "does not follow"),
        ([(10, 1.1), (10, 2.1), (10, 3.0), (10, 3.8)], ""),
        ([(10, 0), (10, 0), (10, 10), (0, 10), (0, 10)], ""),
        ([(10, 0), (10, 0), (1, 1), (1, 1), (10, 1)], "does not follow"),
        ([(10, 0), (10, 0), (2.125, 0.125), (10, 0.125)], "does not follow"),
        ([(10, 0), (10, 0), (None, 0), (None, 0)], ""),
    ],
)
def test_a_chamber_is_stuck_after_three_cycles_without_progress_unless_it_followed_a_step_between(cycles, cause):
    """Each cycle is its setpoint and the pressure at its end."""
    watch = Watch(Limits(), WatchSettings())
    watch.check_samples(np.zeros((1, 3), np.float32))
    with stops(cause):
        for setpoint, reached in [*cycles, (0, 0)]:
            watch.check_chamber(setpoint)
            watch.check_samples(np.float32([[0, 4, reached]]))


def test_a_cycle_in_which_the_chamber_was_sent_elsewhere_is_not_judged():
    watch = Watch(Limits(), WatchSettings(stuck_cycles=1))
    watch.check_samples(rows())
    watch.check_chamber(10)
    watch.skip_cycle()
    watch.check_chamber(10)
    with stops("does not follow"):
        watch.check_chamber(10)
