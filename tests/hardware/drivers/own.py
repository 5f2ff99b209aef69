"""A lab's own instruments, which are those of one twin. ``flaw`` makes one of them break a promise."""

from hardware.twin.parameters import TwinParameters
from hardware.twin.rig import twin_rig
from polygraph.schedule import Order
from tests.builders import Blower

RIGS, CONNECTED = {}, []


class _Own:
    lost = None

    def __init__(self, bench, flaw=None):
        self.bench, self.flaw = bench, flaw

    def connect(self):
        if self.bench not in RIGS:
            RIGS[self.bench] = twin_rig(TwinParameters(), Blower(4.0))
        self.rig = RIGS[self.bench]
        CONNECTED.append(self)


class Lung(_Own):
    stopped = True

    def load(self, schedule, first_cycle):
        self.rig.lung.load(schedule, 0 if self.flaw == "always from the start" else first_cycle)

    def start(self):
        self.stopped = False
        self.rig.lung.start()

    def is_running(self):
        return not self.stopped and self.rig.lung.is_running()

    def stop(self):
        if self.lost:
            raise OSError("the connection is lost")
        self.stopped = True
        if self.flaw != "plays on":
            self.rig.lung.stop()


class LiveLung(Lung):
    def load_live(self, schedule, first_cycle):
        self.rig.lung.load_live(schedule, first_cycle)

    def order(self, cycle, pmus_cmh2o):
        self.rig.lung.order(cycle, Order(0.0, pmus_cmh2o, pmus_cmh2o, ()))


class Chamber(_Own):
    def set_pressure(self, cmh2o):
        if self.flaw == "raises":
            raise OSError("the port is gone")
        self.rig.chamber.set_pressure(cmh2o)

    def vent(self):
        if self.lost == "loudly":
            raise OSError("the connection is lost")
        if self.flaw != "does not vent" and not self.lost:
            self.rig.chamber.vent()


class Card(_Own):
    started = False

    def start(self):
        if not (self.started and self.flaw == "keeps its clock"):
            self.rig.acquisition.start()
        self.started = True

    def read(self):
        first, samples, triggers_s = self.rig.acquisition.read()[:3]
        return first, (samples.T if self.flaw == "transposed" else samples).tolist(), list(triggers_s)

    def stop(self):
        pass
