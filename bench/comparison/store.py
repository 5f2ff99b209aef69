"""The results of a sweep on disk, each under a hash of all that went into it, so that a stopped sweep can go on."""

import hashlib
import json
from collections.abc import Collection
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bench.comparison.result import Result
from bench.files.output import check_free, write_json
from polygraph.calibration import read_versioned
from polygraph.errors import InputError

FORMAT_VERSION = 1
RESULTS = "results"
PRODUCTS = ("comparison.csv", "comparison.json", "cohort.csv", "draws.csv", "patient.json", "report.html")
# The keys of drawn runs begin so. They go with the estimated patient's runs, so their number may change freely.
DRAWN = "draw-"


def key_of(*inputs: Any) -> str:
    return hashlib.sha256(json.dumps(inputs, sort_keys=True, default=str).encode()).hexdigest()[:24]


def content_hash(path: str | Path | None) -> str | None:
    """Hash a file, or all files in a folder. A name that cannot be read stands for itself."""
    if path is None:
        return None
    try:
        hashes = []
        for file in sorted(Path(path).rglob("*")) if Path(path).is_dir() else [Path(path)]:
            if not file.is_dir():
                with file.open("rb") as stream:
                    hashes.append(hashlib.file_digest(stream, "sha256").hexdigest())
    except OSError:
        return str(path)
    return key_of(hashes)


class Store:
    def __init__(self, out: Path) -> None:
        self._out, self._folder = out, out / RESULTS

    def check_holds_only(self, keys: Collection[str], force: bool) -> None:
        """Refuse a folder with anything in it that this sweep would replace and not make again, unless ``force``."""
        held = set(self._files())
        check_free(self._out, () if held else PRODUCTS, force)
        if not force and {key for key in held if not key.startswith(DRAWN)} - set(keys):
            raise InputError(
                f"{self._out}: holds runs of other nights, devices or settings; choose another --out, or pass --force "
                "to replace them"
            )

    def load(self, key: str) -> Result | None:
        """Return a finished run. One whose file is missing or damaged is simply run again."""
        try:
            stored = read_versioned(self._folder / f"{key}.result.json", "result", FORMAT_VERSION)
            return Result(**stored["result"])
        except (InputError, KeyError, TypeError):
            return None

    def save(self, key: str, result: Result) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        partial = self._folder / f"{key}.partial"
        write_json({"format_version": FORMAT_VERSION, "result": asdict(result)}, partial)
        partial.replace(self._folder / f"{key}.result.json")

    def keep_only(self, keys: Collection[str]) -> None:
        for key, path in self._files().items():
            if key not in keys:
                path.unlink()

    def _files(self) -> dict[str, Path]:
        return {path.name.split(".")[0]: path for path in self._folder.glob("*.result.json")}
