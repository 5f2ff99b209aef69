"""The CPU time that each virtual device takes for 8 h, and how often it is woken.

python -m benchmarks.device_speed [SOURCE]

Each treats the reacting patient once on the twin. A new one is then timed on what the first was shown.
"""

import argparse
import time

from bench.preparing.options import PlanOptions
from bench.preparing.playing import sleeper_of
from bench.preparing.schedules import make_schedule
from benchmarks.common import markdown
from hardware.devices.protocol import Command, Device
from hardware.devices.registry import BUILT_IN, make_device
from hardware.playing.player import play_in_memory
from hardware.rigfile import RigFile
from hardware.twin.parameters import TwinParameters
from hardware.twin.rig import twin_rig
from polygraph.recording import Floats

REPEATS = 3
Shown = list[tuple[float, Floats, Floats]]


class Watched:
    """Keeps all that a device is shown."""

    def __init__(self, device: Device) -> None:
        self.device, self.events, self.interval_s = device, device.events, device.interval_s
        self.shown: Shown = []

    def start(self) -> Command:
        return self.device.start()

    def update(self, time_s: float, flow_lps: Floats, pressure_cmh2o: Floats) -> Command:
        self.shown.append((time_s, flow_lps.copy(), pressure_cmh2o.copy()))
        command = self.device.update(time_s, flow_lps, pressure_cmh2o)
        self.interval_s = self.device.interval_s
        return command


def cpu_s(device: Device, shown: Shown) -> float:
    began = time.process_time()
    device.start()
    for interval in shown:
        device.update(*interval)
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", nargs="?", default="osa-severe")
    schedule = make_schedule(parser.parse_args().source, RigFile(), PlanOptions(), "reacting")
    nights, rows = schedule.duration_s / (8 * 3600), []
    for name in BUILT_IN:
        watched = Watched(make_device(name))
        play_in_memory(schedule, twin_rig(TwinParameters(), watched), sleeper=sleeper_of(schedule))
        least_s = min(cpu_s(make_device(name), watched.shown) for _ in range(REPEATS))
        rows.append([name, f"{least_s / nights:.2f}", f"{len(watched.shown) / nights:,.0f}"])
    print(markdown(["Device", "CPU for 8 h, s", "Times woken"], rows))


if __name__ == "__main__":
    main()
