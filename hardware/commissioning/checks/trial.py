"""What the check's steps share: the instruments, and a way to record from them."""

import numpy as np
from numpy.typing import NDArray

from hardware.drivers.link import DEMO
from hardware.drivers.rig import Instruments
from hardware.errors import RigError
from hardware.playing.watch import Watch
from hardware.protocols import LOG_RATE_HZ, Block
from hardware.rigfile import RigFile

PRESSURE_ZERO_CMH2O = 0.3
SETTLE_S = 3.0


class Note(str):
    """What a step returns when it passes with a remark."""


class Trial:
    """A rig that is being tried. Once `watch_pressures` is called, a pressure past its limit ends a recording."""

    def __init__(self, rig_file: RigFile, made: Instruments) -> None:
        self.rig = rig_file
        self.lung, self.chamber, self.card = made
        self._watch = Watch(rig_file.limits, rig_file.watch)
        self._watching = False
        self.in_demo = rig_file.lung.identity == DEMO and not rig_file.lung.plugin

    def watch_pressures(self) -> None:
        self._watching = True

    def catch_up(self) -> None:
        """Drop what was sampled while a step waited for an instrument."""
        while self.card.read().backlog_s > 1 / LOG_RATE_HZ:
            pass

    def until_trigger(self, wait_s: float) -> list[Block]:
        """Return what is sampled up to the next trigger, as soon as that has come."""
        blocks: list[Block] = []
        while not blocks or not blocks[-1].triggers_s:
            blocks.append(self.card.read())
            self._watch.check_samples(blocks[-1].samples)
            if not blocks[-1].triggers_s and (blocks[-1].first - blocks[0].first) / LOG_RATE_HZ > wait_s:
                raise RigError(f"no trigger came for {wait_s:g} s")
        return blocks

    def record(self, duration_s: float, wait_s: float = 0.0) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
        """Return samples and their triggers. With ``wait_s``, the duration runs from a trigger that comes by then."""
        first, count, blocks, times_s = None, 0, [], list[float]()
        while count / LOG_RATE_HZ < duration_s + (min(times_s[0], wait_s) if times_s else wait_s):
            block = self.card.read()
            first = block.first if first is None else first
            if block.first != first + count:
                raise RigError("the card lost samples: try another USB cable or port, and close other programs")
            blocks.append(block.samples)
            times_s += [time_s - first / LOG_RATE_HZ for time_s in block.triggers_s]
            count += len(block.samples)
            # Before the sensors' zeros are known, only a card that is silent is a fault.
            self._watch.check_samples(block.samples if self._watching else np.zeros_like(block.samples))
        return np.concatenate(blocks), np.array(times_s)
