"""How long ``compare`` takes for one night and the three models, with its default draws and cores.

python -m benchmarks.draws RECORDING
"""

import argparse
import subprocess
import sys
import time
from tempfile import TemporaryDirectory

from bench.jobs.demo import DEVICES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("source", help="a recording or a scenario")
    devices = [word for device in DEVICES for word in ("--device", device)]
    with TemporaryDirectory() as out:
        started_s = time.perf_counter()
        command = [sys.executable, "-m", "bench", "compare", parser.parse_args().source, *devices, "--out", out]
        subprocess.run(command, check=True)
        print(f"\nThe whole command took {time.perf_counter() - started_s:.0f} s.")


if __name__ == "__main__":
    main()
