"""``copy``: fit a virtual device to the runs of another, and say how near it comes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from joblib import cpu_count

from bench.comparison.copying.judge import accuracy_of, judge
from bench.comparison.copying.originals import doubts_about, read_originals
from bench.files.output import check_free_files
from bench.measures.copying.fit import fit_rules
from bench.reports.copy import write_copy_report
from hardware.devices.copy.file import Accuracy, CopyFile, Original
from hardware.devices.registry import COPY
from polygraph.errors import InputError

STEPS = ("Reading the runs", "Fitting the rules", "Playing the held-out breathing against the copy")


@dataclass(frozen=True)
class DeviceCopy:
    """A copy that has been written. ``spec`` is what ``--device`` takes, and ``report`` is its page."""

    spec: str
    accuracy: Accuracy
    warnings: tuple[str, ...]
    report: Path


def copy_device(
    runs: Sequence[str | Path] | str | Path,
    out: str | Path,
    *,
    seed: int = 0,
    jobs: int | None = None,
    force: bool = False,
    progress: Callable[[str], None] | None = None,
) -> DeviceCopy:
    """Fit rules to ``runs``, the folders of one device's runs, and write them to the JSON file ``out``.

    A part of each run is held out of the fit, and the copy is judged there. A page of the same name shows it over the
    original. ``seed`` draws the search's starting points, and ``jobs`` cores give the same copy sooner. ``progress``
    is called with each step as it begins.
    """
    path, tell = Path(out), progress or (lambda step: None)
    report = _check_out(path, force)
    if seed < 0:
        raise InputError(f"--seed should be 0 or more, not {seed}")
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs must be at least 1, not {jobs}")

    tell(STEPS[0])
    originals = read_originals([runs] if isinstance(runs, str | Path) else runs)
    tell(STEPS[1])
    evidence = [(stretch, original.weights(stretch)) for original in originals for stretch in original.stretches]
    rules = fit_rules(evidence, seed, jobs or cpu_count())
    tell(STEPS[2])
    judged = [judge(rules, original) for original in originals]

    rigs = tuple(dict.fromkeys(original.run.meta["rig"] for original in originals))
    source = Original(device=originals[0].device, rigs=rigs, runs=tuple(original.label for original in originals))
    stored, spec = CopyFile(original=source, accuracy=accuracy_of(judged), rules=rules), f"{COPY}:file={path}"
    warnings = (*stored.warnings(spec), *doubts_about(originals))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(stored.text(), encoding="utf-8", errors="replace")
    write_copy_report(stored, judged, spec, warnings, report)
    return DeviceCopy(spec, stored.accuracy, warnings, report)


def _check_out(path: Path, force: bool) -> Path:
    """Refuse before the work what could not be written, or used afterwards. Return the path of the page."""
    if path.is_dir() or path.suffix.lower() != ".json":
        raise InputError(f"{path}: --out should name a file that ends in .json")
    if "," in str(path):
        raise InputError(f"{path}: --device cannot name a file with a comma in its path; choose another --out")
    if (folder := next(parent for parent in path.absolute().parents if parent.exists())).is_file():
        raise InputError(f"{folder}: this is a file, so it cannot hold {path.name}")
    report = path.with_suffix(".html")
    check_free_files(path, report, force=force)
    return report
