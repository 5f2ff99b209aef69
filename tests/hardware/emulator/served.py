"""An emulator with the real drivers on it."""

from contextlib import contextmanager

import numpy as np

from bench.files.rigs import load_rig
from hardware.drivers.rig import instruments
from hardware.emulator.faults import Fault
from hardware.emulator.server import Emulator
from hardware.twin.physics import RATE_HZ

# With these, no stall of a busy computer passes for an instrument's fault.
PATIENT = {"chamber": {"timeout_s": 10}, "lung": {"timeout_s": 60}, "acquisition": {"timeout_s": 30}}


def emulated(folder, *faults, controller="alicat", **sections):
    """An emulator that is as cheap as can be. ``sections`` are written over its rig file's."""
    quick = {name: keys | sections.get(name, {}) for name, keys in PATIENT.items()}
    quick["acquisition"] = {"rate_hz": 200} | quick["acquisition"]
    faults = [Fault.parse(fault) for fault in faults]
    return Emulator(folder / "emulator", speed=5000, controller=controller, faults=faults, overrides=sections | quick)


@contextmanager
def served(folder, speed=5000, **options):
    with Emulator(folder / "emulator", speed=speed, **options) as emulator, drivers_of(emulator) as made:
        yield emulator, made


def drivers_of(emulator):
    rig = load_rig(emulator.rig_path)
    return instruments(rig.lung, rig.chamber, rig.acquisition, rig.limits)


def let_pass(emulator, seconds):
    """Move the rig's time on, as if the client had slept."""
    with emulator._simulation.now():
        emulator._simulation.run(round(seconds * RATE_HZ))


def record(acquisition, until_s):
    """Read up to a time on the acquisition's clock. Return the rows, NaN where lost, and the triggers."""
    blocks = [acquisition.read()]
    while blocks[-1].first + len(blocks[-1].samples) < until_s * 20:
        blocks.append(acquisition.read())
    rows = np.full((blocks[-1].first + len(blocks[-1].samples), 3), np.nan)
    for block in blocks:
        rows[block.first :][: len(block.samples)] = block.samples
    return rows, np.array([time_s for block in blocks for time_s in block.triggers_s])


def playing(made, schedule):
    made.lung.load(schedule)
    made.acquisition.start()
    made.lung.start()
    return made.acquisition
