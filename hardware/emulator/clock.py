"""When the emulated rig's time passes.

At speed 1 it passes by itself, as on a real rig. Sped up, it passes only as the client reads the card, and no faster
than the speed, so a slow client loses nothing. While the card is being restarted it keeps to real time, by which the
client measures the hole.
"""

import math
import time

from hardware.twin.physics import RATE_HZ

# A client that reads nothing for this long is taken to be dead, and the rig goes on without it.
_PATIENCE_S = 60.0
_SLICE_S = 0.02
_MOST_STEPS = round(10 * RATE_HZ)


class Clock:
    def __init__(self, speed: float) -> None:
        self._speed = speed
        self._next_step_at = self._paced_to = time.monotonic()
        self._held_until = self._real_time_until = -math.inf

    @property
    def sped_up(self) -> bool:
        return self._speed > 1

    @property
    def held(self) -> bool:
        return self.sped_up and time.monotonic() < self._held_until

    @property
    def slice_steps(self) -> int:
        """How far a held clock may go on in one piece."""
        return math.ceil(min(_SLICE_S * self._speed * RATE_HZ, _MOST_STEPS))

    @property
    def until_next_step_s(self) -> float:
        return max(self._next_step_at - time.monotonic(), 0.0)

    def hold(self) -> None:
        """A client is reading the card."""
        self._held_until, self._real_time_until = time.monotonic() + _PATIENCE_S, math.inf

    def release(self) -> None:
        """The card has stopped."""
        now = time.monotonic()
        if self.held:
            self._next_step_at = now
        self._held_until, self._real_time_until = -math.inf, now + _PATIENCE_S

    def elapsed_steps(self, playing: bool) -> int:
        """Return the steps by which the rig is behind its clock. The caller must take them."""
        now = time.monotonic()
        if self.held:
            self._next_step_at = now
            return 0
        rate_hz = RATE_HZ * (self._speed if playing and now > self._real_time_until else 1)
        steps = max(math.floor(min((now - self._next_step_at) * rate_hz, _MOST_STEPS)) + 1, 0)
        self._next_step_at = now if steps > _MOST_STEPS else self._next_step_at + steps / rate_hz
        return steps

    def pace(self, steps: int) -> float:
        """Count steps taken while held, and return the seconds to wait so as not to exceed the speed."""
        now = time.monotonic()
        self._paced_to = max(self._paced_to, now - _SLICE_S) + steps / (RATE_HZ * self._speed)
        return max(self._paced_to - now, 0.0)
