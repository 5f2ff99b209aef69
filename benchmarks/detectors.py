"""All breath and apnea methods on the same data: the tables of ``docs/evidence/detectors.md``.

python -m benchmarks.detectors NIGHTS DATA [--parts PART ...] [--page docs/evidence/detectors.md]

NIGHTS has a ``recording.mmrx`` and an ``events.json`` in a subfolder for each night. DATA has ``bidmc/`` and
``resmed/aircurve10_vauto/``. With ``--page``, each table replaces the one between its markers there.
"""

import argparse
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from benchmarks import detector_apneas, detector_breaths, tracheal
from benchmarks.common import real_nights
from polygraph.readers import read_events, read_recording
from polygraph.recording import Recording

PARTS: dict[str, Callable[[Path, Path], str]] = {
    "breaths": lambda nights, data: detector_breaths.same_data(
        (recording for recording, _ in read_nights(nights)), data / "bidmc", data / "resmed" / "aircurve10_vauto"
    ),
    "apneas-real": lambda nights, _: detector_apneas.real_nights(read_nights(nights)),
    "apneas-synthetic": lambda *_: detector_apneas.synthetic_nights(),
    "table-1": lambda *_: detector_breaths.table_1(),
    "grid": lambda *_: detector_breaths.grid(),
    "bench": lambda *_: detector_breaths.bench_flow(),
    "speed": lambda *_: detector_breaths.speed(),
    "tracheal": lambda *_: tracheal.report(),
}


def read_nights(folder: Path) -> Iterator[tuple[Recording, pd.DataFrame]]:
    for path in real_nights(folder).values():
        recording = read_recording(path)
        yield recording, read_events(path.with_name("events.json"), recording)


def with_table(page: str, part: str, table: str) -> str:
    """Return the page with ``table`` between ``<!-- part -->`` and the next ``<!-- end -->``."""
    page, count = re.subn(f"(?s)(<!-- {part} -->).*?(<!-- end -->)", lambda m: f"{m[1]}\n\n{table}\n\n{m[2]}", page)
    if count != 1:
        raise SystemExit(f"the page needs one <!-- {part} --> with an <!-- end --> after it")
    return page


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("nights", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--page", type=Path)
    given = parser.parse_args()
    if {"breaths", "apneas-real"} & set(given.parts):
        real_nights(given.nights)  # an empty folder stops it now, and not after the slow parts
    if "breaths" in given.parts and not any(given.data.glob("bidmc/*_RESP.csv.gz")):
        parser.error(f"{given.data} has no bidmc/*_RESP.csv.gz")
    for part in given.parts:
        table = PARTS[part](given.nights, given.data)
        print(f"{part}\n\n{table}\n", flush=True)
        if given.page:
            given.page.write_text(with_table(given.page.read_text(encoding="utf-8"), part, table), encoding="utf-8")


if __name__ == "__main__":
    main()
