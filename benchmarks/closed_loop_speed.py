"""What a closed-loop night, a comparison, a titration and the demo cost, for ``docs/evidence/speed.md``.

python -m benchmarks.closed_loop_speed [RECORDING] [--beside CHECKOUT] [--repeats 3] [--nights-only]

RECORDING, or else a shipped night, is titrated, and the three models are compared on it with 4 draws. With CHECKOUT, a
folder with the source of an earlier release, both play the nights in turn, so that a machine whose speed varies slows
both alike. Each figure is the best of the repeats.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from benchmarks.common import print_table

NIGHT = "osa-severe"
DEVICES = ("fixed:pressure=8", "resmed-like", "philips-like", "devilbiss-like")
ROOT = Path(__file__).resolve().parents[1]

# Runs in a checkout, and so uses only what release 0.2 has. It prints the CPU time of a night for each device it reads.
_PLAYER = """
import sys, time
from bench.measures.outcomes.measure import measure_outcomes
from bench.preparing.options import PlanOptions
from bench.preparing.playing import play_on_twin
from bench.preparing.schedules import make_schedule
from hardware.rigfile import RigFile

schedule = make_schedule(sys.argv[1], RigFile(), PlanOptions(), "reacting")
for device in map(str.strip, sys.stdin):
    measure_outcomes(play_on_twin(schedule.head(900), RigFile(), device, 0))  # compiles what this device needs
    began = time.process_time()
    measure_outcomes(play_on_twin(schedule, RigFile(), device, 0))
    print(time.process_time() - began, flush=True)
"""


@contextmanager
def player_in(checkout: Path) -> Iterator[Callable[[str], float]]:
    """Yield a function that gives the CPU time of a night with a device, played by the code in ``checkout``."""
    command, pipe = [sys.executable, "-c", _PLAYER, NIGHT], subprocess.PIPE
    with subprocess.Popen(command, cwd=checkout, stdin=pipe, stdout=pipe, text=True) as process:

        def cpu_s(device: str) -> float:
            print(device, file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise SystemExit(f"{checkout} could not play {NIGHT} with {device}")
            return float(answer)

        yield cpu_s


def night_rows(players: list[Callable[[str], float]], repeats: int) -> Iterator[list[str]]:
    for device in DEVICES:
        turns = [[play(device) for play in players] for _ in range(repeats)]
        today_s, *earlier = map(min, zip(*turns, strict=True))
        beside = [cell for earlier_s in earlier for cell in (f"{earlier_s:.2f}", f"{today_s / earlier_s:.2f}")]
        yield [f"`{device}`", f"{today_s:.2f}", *beside]


def wall_s(*arguments: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.monotonic()
        subprocess.run([sys.executable, "-m", "bench", *arguments, "--out", folder], check=True, capture_output=True)
        return time.monotonic() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recording", nargs="?", default=NIGHT)
    parser.add_argument("--beside", type=Path, metavar="CHECKOUT")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--nights-only", action="store_true", help="leave out compare, titrate and demo")
    given = parser.parse_args()
    if given.beside and not (given.beside / "bench" / "preparing" / "playing.py").is_file():
        parser.error(f"{given.beside} is not a checkout of release 0.2 or later")

    heading = [f"8 h of `{NIGHT}` and its outcomes, with", "CPU, s"]
    with ExitStack() as stack:
        players = [stack.enter_context(player_in(checkout)) for checkout in (ROOT, given.beside) if checkout]
        print_table(heading + ["Earlier release, s", "Ratio"] * bool(given.beside), night_rows(players, given.repeats))
    if not given.nights_only:
        compare = ("compare", given.recording, "--draws=4", *(f"--device={model}" for model in DEVICES[1:]))
        jobs = compare, ("titrate", given.recording), ("demo",)
        rows = ([f"`{job[0]}`", f"{min(wall_s(*job) for _ in range(given.repeats)):.1f}"] for job in jobs)
        print_table(["Command", "Wall time, s"], rows)


if __name__ == "__main__":
    main()
