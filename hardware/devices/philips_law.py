"""The pressure law of the Philips-like model: steps for events and snoring, and searches between them."""

import math
from collections import deque
from typing import Literal

from hardware.devices.settings import AutoSettings

SEARCH_CMH2O_PER_S = 0.5 / 60
QUIET_S = 4 * 60
UPWARD_S = 150
SEARCH_STEP_CMH2O, SEARCH_HOLD_S = 1.5, 10 * 60
APNEA_CAP_CMH2O, APNEA_RISE_CMH2O, APNEA_RUN_S = 11.0, 3.0, 8 * 60
RETREAT_CMH2O, RETREAT_S = 2.0, 15 * 60
SNORE_GAP_S = 30
TREND_S, REVERSAL_CMH2O = 5 * 60, 2.0

# Assumed: the shape index (0 to 1) that is flow limitation, the change in it that a search acts on, the time that a
# step takes, and how far apart a pair of events may lie.
LIMITED_INDEX = 0.4
SHAPE_CHANGE = 0.2
STEP_S = 15
PAIR_S = 3 * 60

Mode = Literal["watch", "hold", "up", "down", "retreat", "variable"]


class PhilipsLaw:
    """Told of events and snores as they end, and asked for the pressure once a second.

    ``mode`` is what it does between events: it watches, holds, searches up or down, retreats from apneas that
    pressure does not help, or waits for variable breathing to pass.
    """

    def __init__(self, settings: AutoSettings) -> None:
        self.pressure_cmh2o = self._target_cmh2o = settings.min
        self.mode: Mode = "watch"
        self._settings = settings
        self._time_s = 0
        self._rate = SEARCH_CMH2O_PER_S
        self._history: deque[float] = deque([settings.min], maxlen=TREND_S)
        self._since_s = self._until_s = 0.0
        self._then: Mode = "watch"
        self._index = self._mark = 0.0
        self._unpaired: str | None = None
        self._snores = 0
        self._event_s = self._unpaired_s = self._apnea_s = self._snore_s = -math.inf
        self._next_event_step_s = self._next_snore_step_s = self._leak_over_s = 0.0
        self._cap_cmh2o, self._snore_free_cmh2o = APNEA_CAP_CMH2O, -math.inf

    @property
    def stepping(self) -> bool:
        """Whether the pressure is moving faster than in a search."""
        return self._rate > SEARCH_CMH2O_PER_S and self.pressure_cmh2o != self._target_cmh2o

    def event(self, event_type: Literal["apnea", "hypopnea"]) -> None:
        """Answer an obstructive apnea or a hypopnea."""
        now = self._time_s
        if now - self._unpaired_s > PAIR_S:
            self._unpaired = None
        self._event_s = now
        if self.mode != "retreat":
            self._interrupt()
        if event_type == "apnea":
            if now - self._apnea_s > APNEA_RUN_S:
                self._cap_cmh2o = max(APNEA_CAP_CMH2O, self._target_cmh2o + APNEA_RISE_CMH2O)
            self._apnea_s = now
        if now < self._leak_over_s or (event_type == "apnea" and self.mode == "retreat"):
            return
        if event_type == "apnea" and self._target_cmh2o >= self._cap_cmh2o:
            floor = min(self._snore_free_cmh2o + 1, self._target_cmh2o)
            self._move(max(self._target_cmh2o - RETREAT_CMH2O, floor), RETREAT_CMH2O / RETREAT_S)
            self._enter("retreat", RETREAT_S + SEARCH_HOLD_S)
            self._unpaired = None
        elif self._unpaired is None or now < self._next_event_step_s:
            self._unpaired, self._unpaired_s = event_type, now
        else:
            cap = max(self._cap_cmh2o, self._target_cmh2o) if "apnea" in (event_type, self._unpaired) else math.inf
            self._step_up(cap)
            self._unpaired, self._next_event_step_s = None, now + STEP_S + 30

    def snore(self) -> None:
        now = self._time_s
        self._snores = self._snores + 1 if now - self._snore_s <= SNORE_GAP_S else 1
        self._snore_s = now
        if self._snores >= 3 and now >= max(self._next_snore_step_s, self._leak_over_s):
            self._step_up(math.inf)
            self._snores, self._event_s, self._next_snore_step_s = 0, now, now + STEP_S + 60
            self._snore_free_cmh2o = self._target_cmh2o

    def pass_second(self, index: float = 0.0, variable: bool = False, large_leak: bool = False) -> float:
        """Return the pressure, given the shape index of the last four breaths and the state of breathing and mask."""
        self._time_s += 1
        self._index = index
        if large_leak and self._time_s >= self._leak_over_s:
            self._move(self.pressure_cmh2o - 1, 1 / 10)
            self._enter("hold", 10 + 120)
            self._leak_over_s = self._until_s
        elif self._time_s >= self._leak_over_s:
            self._between_events(variable and self._time_s - self._event_s > TREND_S)
        if gap := self._target_cmh2o - self.pressure_cmh2o:
            reached = abs(gap) <= self._rate
            self.pressure_cmh2o = (
                self._target_cmh2o if reached else self.pressure_cmh2o + math.copysign(self._rate, gap)
            )
        self._history.append(self.pressure_cmh2o)
        return self.pressure_cmh2o

    def _between_events(self, variable: bool) -> None:
        now, over = self._time_s, self._time_s >= self._until_s
        if self.mode in ("hold", "retreat"):
            if over:
                self._enter(self._then)
        elif variable != (self.mode == "variable"):
            trend = self.pressure_cmh2o - self._history[0] if variable else 0.0
            self._move(self.pressure_cmh2o - min(max(trend, -REVERSAL_CMH2O), REVERSAL_CMH2O), SEARCH_CMH2O_PER_S)
            self._enter("variable" if variable else "watch")
        elif self.mode == "watch":
            if self._index >= LIMITED_INDEX and self.pressure_cmh2o == self._target_cmh2o:
                self._enter("up")
            elif now - self._since_s >= QUIET_S and self.pressure_cmh2o > self._settings.min:
                self._enter("down")
        elif self.mode == "down":
            if self._index >= self._mark + SHAPE_CHANGE:
                self._end_search(SEARCH_STEP_CMH2O, then="up")
            elif self.pressure_cmh2o <= self._settings.min:
                self._enter("watch")
        elif self.mode == "up" and over:
            if self._index <= self._mark - SHAPE_CHANGE:
                self._enter("up")
            else:
                self._end_search(-SEARCH_STEP_CMH2O, then="watch")

    def _enter(self, mode: Mode, seconds: float = UPWARD_S) -> None:
        self.mode, self._then, self._mark = mode, "watch", self._index
        self._since_s, self._until_s = self._time_s, self._time_s + seconds
        if mode in ("up", "down"):
            self._move(self._settings.max if mode == "up" else self._settings.min, SEARCH_CMH2O_PER_S)

    def _end_search(self, step_cmh2o: float, then: Mode) -> None:
        self._move(self.pressure_cmh2o + step_cmh2o, SEARCH_STEP_CMH2O / STEP_S)
        self._enter("hold", SEARCH_HOLD_S)
        self._then = then

    def _interrupt(self) -> None:
        """End a search, a reversal or a hold. A step that is under way goes on."""
        if self.mode in ("up", "down", "variable"):
            self._target_cmh2o = self.pressure_cmh2o
        self._enter("watch")

    def _step_up(self, cap_cmh2o: float) -> None:
        self._interrupt()
        self._move(min(max(self._target_cmh2o, self.pressure_cmh2o) + 1, cap_cmh2o), 1 / STEP_S)

    def _move(self, target_cmh2o: float, rate_cmh2o_per_s: float) -> None:
        self._target_cmh2o = min(max(target_cmh2o, self._settings.min), self._settings.max)
        self._rate = rate_cmh2o_per_s
