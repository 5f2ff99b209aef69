"""A device whose rules are known, and are none of the built-in models'."""

import numpy as np

from hardware import Command


class Known:
    """Rises by ``step`` after any pause of ``pause_s``, up to ``cap``. After ``hold`` min it falls by ``fall`` at a
    time, every ``every`` min."""

    interval_s = 2.0

    def __init__(self, step=1.0, pause_s=10, cap=20.0, hold=3.0, fall=0.5, every=2.0, relief=0.0, oscillation=0.0):
        self.step, self.pause_s, self.cap, self.hold, self.fall, self.every = step, pause_s, cap, hold, fall, every
        self.relief, self.oscillation = relief, oscillation
        self.pressure, self.still_s, self.falls_at_s, self.events = 6.0, 0.0, np.inf, []

    def start(self):
        return Command(self.pressure, self.relief)

    def update(self, time_s, flow_lps, pressure_cmh2o):
        if np.std(flow_lps.reshape(-1, 40).mean(axis=1)) < 0.02:
            self.still_s += self.interval_s
        else:
            if self.still_s >= self.pause_s - self.interval_s:
                self.pressure, self.falls_at_s = min(self.pressure + self.step, self.cap), time_s + 60 * self.hold
            self.still_s = 0.0
        if time_s >= self.falls_at_s:
            self.pressure, self.falls_at_s = max(self.pressure - self.fall, 6.0), time_s + 60 * self.every
        return Command(self.pressure, self.relief, self.oscillation if self.still_s >= 4 else 0.0, 5.0)
