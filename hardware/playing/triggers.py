"""Which cycle the lung is playing, from triggers that may be missed, doubled or late.

Counting triggers would put the chamber on the wrong breath for the rest of the night after one fault. Instead each
trigger is compared with the times that the schedule gives. One that fits is simply taken. After one that does not, the
few likely readings (it was spurious, some were missed, the lung fell behind) are all kept until later triggers decide.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

# What a reading pays for each fault that it assumes. Misses come in runs, so further ones are cheap.
_EXTRA = 4.0
_MISSED = 4.0
_MISSED_AGAIN = 0.3
_SLIP = 6.0
_SLIP_AFTER_LOSS = 3.0
_SLIP_PER_S = 0.05

_BOUNCE_S = 0.05
_READINGS = 8
_LOOK_BACK_CYCLES = 8
_DECIDE_AFTER = 8
_DECIDE_ANYHOW_AFTER = 32


@dataclass(slots=True, order=True)
class _Reading:
    """``cycle`` had the last true trigger. The schedule's zero lies between two times on the acquisition's clock."""

    cost: float
    cycle: int
    earliest_s: float
    latest_s: float
    triggers: tuple[tuple[int, float], ...] = ()


class Heard(NamedTuple):
    """What a trigger meant.

    ``cycle`` is the one that it began, or None if it was spurious, and ``slip_s`` is how late it came for that cycle.
    ``onsets`` gives the trigger time of each cycle for which that has changed, with None for one that is withdrawn.
    """

    cycle: int | None
    slip_s: float
    onsets: dict[int, float | None]


class TriggerTracker:
    """Follows a lung that began ``first_cycle`` at some time within ``started_s``, on the acquisition's clock.

    ``onsets_s`` are the schedule's, followed by the end of the last cycle that the lung has loaded.
    """

    def __init__(
        self,
        onsets_s: Sequence[float],
        first_cycle: int,
        started_s: tuple[float, float],
        tolerance_s: float,
    ) -> None:
        self._onsets, self._count, self._first = list(onsets_s), len(onsets_s) - 1, first_cycle
        self._tolerance_s = tolerance_s
        earliest_s, latest_s = (time_s - self._onsets[first_cycle] for time_s in started_s)
        self._readings = [_Reading(0.0, first_cycle - 1, earliest_s, latest_s)]
        self._previous_s = self._deaf_until_s = -math.inf
        self._in_doubt = 0

    @property
    def last_heard(self) -> int:
        """The last cycle whose trigger came."""
        return self._readings[0].cycle

    def onset_s(self, cycle: int) -> float:
        """Return when ``cycle`` is expected to begin; for the number of cycles, when the last one ends."""
        return self._onsets[cycle] + self._readings[0].latest_s

    def cycle_at(self, time_s: float) -> int:
        """Return the cycle that is playing, going by the clock where its trigger is overdue."""
        best = self._readings[0]
        return best.cycle if best.cycle < self._first else self._cycle_by_clock(best, time_s - self._tolerance_s)

    def missed_at(self, time_s: float) -> int:
        """Return how many triggers in a row are overdue."""
        return self._missed(self._readings[0], self.cycle_at(time_s))

    def deaf_until(self, time_s: float) -> None:
        """Excuse the triggers before ``time_s``, which were lost with the samples. The clock may have slipped too."""
        self._deaf_until_s = time_s

    def was_deaf_to(self, cycle: int) -> bool:
        return self._onsets[cycle] + self._readings[0].earliest_s < self._deaf_until_s

    def hear(self, time_s: float) -> Heard:
        """Take the next trigger."""
        if self.hear_if_expected(time_s, time_s):
            return Heard(self.last_heard, 0.0, {self.last_heard: time_s})
        if time_s - self._previous_s < _BOUNCE_S:
            return Heard(None, 0.0, {})
        self._previous_s = time_s
        return self._weigh(time_s)

    def hear_if_expected(self, time_s: float, now_s: float) -> bool:
        """Take a trigger only if it is plainly the next cycle's, and that cycle still plays at ``now_s``."""
        best, onsets = self._readings[0], self._onsets
        cycle = best.cycle + 1
        if self._in_doubt or best.earliest_s != best.latest_s or cycle >= self._count:
            return False
        zero_s, within_s = time_s - onsets[cycle], self._tolerance_s / 5
        if not -within_s < zero_s - best.latest_s < within_s or time_s - self._previous_s < _BOUNCE_S:
            return False
        if now_s - zero_s >= onsets[cycle + 1]:
            return False
        self._previous_s, best.cycle, best.earliest_s, best.latest_s = time_s, cycle, zero_s, zero_s
        return True

    def _weigh(self, time_s: float) -> Heard:
        before = self._readings[0]
        cheapest: dict[tuple[int, float], _Reading] = {}
        for new_one in sorted(branch for reading in self._readings for branch in self._branches(reading, time_s)):
            cheapest.setdefault((new_one.cycle, new_one.latest_s), new_one)

        def with_overdue(reading: _Reading) -> float:
            return reading.cost + _miss_cost(
                self._missed(reading, self._cycle_by_clock(reading, time_s - self._tolerance_s))
            )

        self._readings = sorted(cheapest.values(), key=with_overdue)[:_READINGS]
        best = self._readings[0]
        old, new = dict(before.triggers), dict(best.triggers)
        onsets = {
            cycle: new.get(cycle) for cycle in sorted(old.keys() | new.keys()) if old.get(cycle) != new.get(cycle)
        }
        taken = new.get(best.cycle) == time_s
        slip_s = self._slip_s(before, best.cycle, time_s) if taken else 0.0

        self._in_doubt += 1
        fitted = taken and abs(slip_s) < self._tolerance_s
        if self._in_doubt >= (_DECIDE_AFTER if fitted else _DECIDE_ANYHOW_AFTER):
            self._readings, self._in_doubt = [replace(best, cost=0.0, triggers=())], 0
        return Heard(best.cycle if taken else None, slip_s, onsets)

    def _branches(self, reading: _Reading, time_s: float) -> Iterator[_Reading]:
        yield replace(reading, cost=reading.cost + _EXTRA)
        expected = self._cycle_by_clock(reading, time_s)
        lost_touch = self._onsets[max(reading.cycle, 0)] + reading.earliest_s < self._deaf_until_s
        for cycle in range(max(reading.cycle + 1, expected - _LOOK_BACK_CYCLES), min(expected + 3, self._count)):
            slip_s = abs(self._slip_s(reading, cycle, time_s))
            timing = min(slip_s, _SLIP_AFTER_LOSS) if lost_touch else _SLIP * min(slip_s / self._tolerance_s, 1.0) ** 2
            timing += _SLIP_PER_S * slip_s
            cost = reading.cost + timing + _miss_cost(self._missed(reading, cycle - 1))
            zero_s = time_s - self._onsets[cycle]
            yield _Reading(cost, cycle, zero_s, zero_s, (*reading.triggers, (cycle, time_s)))

    def _slip_s(self, reading: _Reading, cycle: int, time_s: float) -> float:
        zero_s = time_s - self._onsets[cycle]
        return zero_s - min(max(zero_s, reading.earliest_s), reading.latest_s)

    def _cycle_by_clock(self, reading: _Reading, time_s: float) -> int:
        """Return the last cycle that has begun by ``time_s``."""
        expected = bisect_right(self._onsets, time_s - reading.latest_s) - 1
        return max(reading.cycle, min(expected, self._count - 1))

    def _missed(self, reading: _Reading, cycle: int) -> int:
        """Count the triggers up to that of ``cycle`` that could have been heard and were not."""
        excused = bisect_right(self._onsets, self._deaf_until_s - reading.earliest_s) - 1
        return max(cycle - max(reading.cycle, excused), 0)


def _miss_cost(count: int) -> float:
    return _MISSED + _MISSED_AGAIN * (count - 1) if count else 0.0
