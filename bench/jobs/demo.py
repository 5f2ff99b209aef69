"""``demo``: the whole job on a shipped night.

Most imports wait until the second process has started, so that both make theirs at the same time.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from joblib.externals.loky import ProcessPoolExecutor

from bench.files.output import check_free

if TYPE_CHECKING:
    from bench.comparison.result import Comparison
    from bench.measures.agreement import Agreement
    from polygraph.night import ScoredNight

NIGHT = "osa-short"
DEVICES = ("resmed-like", "philips-like", "devilbiss-like")
STEPS = (
    f"Scoring {NIGHT}, a short synthetic night",
    "Calibrating the twin, and replaying the night as recorded",
    "Checking the twin's flow against the source",
    f"Treating the reacting patient with {DEVICES[0]}",
    f"Comparing {', '.join(DEVICES)}",
)
_PAGES = {
    "score": "score/report.html",
    "run": "run/report.html",
    "agreement": "run/agreement.html",
    "treated": "treated/report.html",
    "comparison": "comparison/report.html",
}


@dataclass(frozen=True)
class Demo:
    night: "ScoredNight"
    agreement: "Agreement"
    comparison: "Comparison"


def demo(
    out: str | Path = "demo",
    *,
    max_duration_s: float | None = None,
    force: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Demo:
    """Score a synthetic night of 2 h, replay it on the twin, check the replay, and treat its reacting patient.

    ``report.html`` in the folder ``out`` leads to the rest. ``progress`` is told each of `STEPS` as it begins.
    """
    folder, say = Path(out), progress or (lambda step: None)
    check_free(folder, ("score", "run", "treated", "comparison", "report.html"), force)

    # The comparison takes as long as all the rest, and needs none of it.
    with _meanwhile(partial(_compare, NIGHT, folder / "comparison", max_duration_s, force)) as compared:
        say(STEPS[0])
        from bench.jobs.replay import replay_schedule
        from bench.jobs.score import score
        from bench.jobs.validate import validate
        from bench.preparing.options import PatientKind, PlanOptions
        from bench.preparing.schedules import schedule_night
        from bench.reports.demo import write_demo_index
        from hardware.rigfile import RigFile
        from polygraph.schedule import Schedule

        def planned(patient: PatientKind) -> Schedule:
            schedule = schedule_night(NIGHT, night, RigFile(), PlanOptions(), patient)
            return schedule if max_duration_s is None else schedule.head(max_duration_s)

        night = score(NIGHT, folder / "score", force=force)
        say(STEPS[1])
        replayed = replay_schedule(planned("recorded"), folder / "run", force=force)
        say(STEPS[2])
        agreement = validate(replayed.run.folder)
        say(STEPS[3])
        treated = replay_schedule(planned("reacting"), folder / "treated", device=DEVICES[0], force=force)
        say(STEPS[4])
        comparison = compared()

    runs = {"run": (replayed.run, replayed.outcomes), "treated": (treated.run, treated.outcomes)}
    write_demo_index(
        folder / "report.html", night=night, runs=runs, agreement=agreement, comparison=comparison, pages=_PAGES
    )
    return Demo(night, agreement, comparison)


def _compare(night: str, out: Path, max_duration_s: float | None, force: bool) -> "Comparison":
    from bench.jobs.compare import compare

    return compare([night], out, devices=DEVICES, draws=0, max_duration_s=max_duration_s, force=force)


@contextmanager
def _meanwhile(call: Callable[[], "Comparison"]) -> Iterator[Callable[[], "Comparison"]]:
    """Start ``call`` in another process, and yield a way to wait for its result."""
    worker = ProcessPoolExecutor(max_workers=1)
    try:
        yield worker.submit(call).result
    finally:
        worker.shutdown(kill_workers=True)
