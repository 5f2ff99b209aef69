"""Where the player gets each cycle from: a fixed schedule, or a patient who decides it two breaths ahead."""

from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from hardware.errors import SetupError
from hardware.playing.log import Log
from hardware.protocols import LOG_RATE_HZ, Lung
from polygraph.schedule import Order, Schedule

# The circulation's delay is longer than this many breaths, so deciding so early costs nothing.
AHEAD = 2
# A cycle is used once this fraction of its samples has come.
_LEAST_LOGGED = 0.8


class Sleeper(Protocol):
    """A patient who reacts. It is asked for every cycle in turn, and ``columns`` names an order's ``state``."""

    columns: tuple[str, ...]

    def begin(self, cycle: int, mask_cmh2o: float, chamber_cmh2o: float) -> None:
        """Get ready to decide ``cycle``, at the pressures that the sensors show."""

    def order(self, cycle: int) -> Order:
        """Decide the next cycle."""

    def feel(self, cycle: int, samples: NDArray[np.float32]) -> None:
        """Take the logged rows of a cycle that has ended."""


@runtime_checkable
class LiveLung(Protocol):
    """A lung whose effort can be set breath by breath while it plays. Its cycles keep the schedule's times."""

    def require_live(self, schedule: Schedule) -> None:
        """Raise `SetupError` unless it is set up for this."""

    def load_live(self, schedule: Schedule, first_cycle: int = 0) -> None:
        """Get ready to play from ``first_cycle`` on, to the night's end. Nothing moves."""

    def order(self, cycle: int, order: Order) -> Order:
        """Take a cycle without blocking, and return it with the effort that the lung will play, and its open flow.

        The first two come before the start, and each later one as the cycle two before it begins.
        """


class Cycles(Protocol):
    def load(self, first: int) -> int:
        """Get the lung ready from ``first`` on, and return the first cycle that it cannot hold."""

    def begin(self, first: int, mask_cmh2o: float, chamber_cmh2o: float) -> None:
        """The rig has settled, and the lung is about to start."""

    def setpoint(self, cycle: int) -> float:
        """Return the chamber pressure for a cycle."""

    def effort(self, cycle: int) -> NDArray[np.float64]:
        """Return the muscle pressure that the lung played in a cycle."""

    def ended(self, cycle: int, samples: NDArray[np.float32]) -> None:
        """Take the logged rows of a cycle. This is left out if any were lost."""

    def began(self, cycle: int) -> None:
        """A cycle has begun, and has its setpoint."""


def cycles_of(schedule: Schedule, lung: Lung, log: Log, sleeper: Sleeper | None) -> Cycles:
    return _Fixed(schedule, lung) if sleeper is None else _Reacting(schedule, lung, log, sleeper)


def require_playable(schedule: Schedule, lung: Lung, sleeper: Sleeper | None) -> None:
    name = schedule.source.get("name", "the schedule")
    if (schedule.patient is None) != (sleeper is None):
        raise SetupError(f"{name}: a reacting patient must be given if, and only if, the schedule holds one")
    if sleeper is None:
        return
    if not isinstance(lung, LiveLung):
        raise SetupError(f"{name}: this rig's lung cannot change its effort while it plays; use --patient recorded")
    lung.require_live(schedule)


class CycleRows:
    """Cuts the acquisition's blocks into cycles as they end."""

    def __init__(self, schedule: Schedule) -> None:
        self._lengths: list[int] = np.diff(schedule.bounds).tolist()
        self._playing, self._first_row = -1, 0
        # The blocks of the acquisition's rows from ``_start`` to ``_end``, among which none was lost.
        self._blocks: list[NDArray[np.float32]] = []
        self._start = self._end = 0

    def hear(self, first: int, end: int, samples: NDArray[np.float32]) -> None:
        """Take the acquisition's rows from ``first`` to ``end``."""
        if first == end:
            return
        if first != self._end or not self._blocks:
            self._blocks, self._start = [samples], first
        else:
            self._blocks.append(samples)
        self._end = end

    def before(self, cycle: int, onset_s: float) -> NDArray[np.float32] | None:
        """Hear that ``cycle`` began, and return the rows of the one before it, or None if any were lost.

        The last few may be yet to come, and are then left out.
        """
        blocks, first, start, stop = self._blocks, self._start, self._first_row, round(onset_s * LOG_RATE_HZ)
        follows = self._playing == cycle - 1 >= 0
        self._playing, self._first_row = cycle, stop
        if not blocks:
            return None
        rows = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        self._start = stop if stop > first else first
        self._blocks = [rows[self._start - first :]] if self._end > stop else []
        if not follows or first > start:
            return None
        if start > first or stop < self._end:
            rows = rows[start - first : stop - first]
        return rows if len(rows) > _LEAST_LOGGED * self._lengths[cycle - 1] else None


class _Fixed:
    def __init__(self, schedule: Schedule, lung: Lung) -> None:
        self._schedule, self._lung = schedule, lung
        self._setpoints: list[float] = schedule.cycles["pch_cmh2o"].to_numpy(float).tolist()
        self._pmus, self._bounds = schedule.pmus_cmh2o, schedule.bounds.tolist()

    def load(self, first: int) -> int:
        return self._lung.load(self._schedule, first) or len(self._setpoints)

    def begin(self, first: int, mask_cmh2o: float, chamber_cmh2o: float) -> None:
        pass

    def setpoint(self, cycle: int) -> float:
        return self._setpoints[cycle]

    def effort(self, cycle: int) -> NDArray[np.float64]:
        return self._pmus[self._bounds[cycle] : self._bounds[cycle + 1]]

    def ended(self, cycle: int, samples: NDArray[np.float32]) -> None:
        pass

    def began(self, cycle: int) -> None:
        pass


class _Reacting:
    """Until a cycle is decided, its setpoint is the schedule's, which is the untreated patient's."""

    def __init__(self, schedule: Schedule, lung: Lung, log: Log, sleeper: Sleeper) -> None:
        assert isinstance(lung, LiveLung)
        self._schedule, self._lung, self._log, self._sleeper = schedule, lung, log, sleeper
        self._setpoints: list[float] = schedule.cycles["pch_cmh2o"].to_numpy(float).tolist()
        self._efforts: dict[int, NDArray[np.float64]] = {}
        self._started, self._undecided = False, 0

    def load(self, first: int) -> int:
        self._lung.load_live(self._schedule, first)
        return len(self._setpoints)

    def begin(self, first: int, mask_cmh2o: float, chamber_cmh2o: float) -> None:
        self._sleeper.begin(first, mask_cmh2o, chamber_cmh2o)
        self._log.patient(self._sleeper.columns)
        self._undecided = first
        self._decide(first + AHEAD - 1)

    def setpoint(self, cycle: int) -> float:
        if self._started and cycle >= self._undecided:  # only after lost samples does the lung get this far ahead
            self._decide(cycle)
        return self._setpoints[cycle]

    def effort(self, cycle: int) -> NDArray[np.float64]:
        return self._efforts[cycle]

    def ended(self, cycle: int, samples: NDArray[np.float32]) -> None:
        self._sleeper.feel(cycle, samples)

    def began(self, cycle: int) -> None:
        self._started = True
        self._decide(cycle + AHEAD)

    def _decide(self, last: int) -> None:
        while (cycle := self._undecided) <= last and cycle < len(self._setpoints):
            order = self._sleeper.order(cycle)
            played = self._lung.order(cycle, order)
            self._log.order(cycle, played)
            self._setpoints[cycle], self._efforts[cycle] = order.pch_cmh2o, played.pmus_cmh2o
            self._undecided += 1
