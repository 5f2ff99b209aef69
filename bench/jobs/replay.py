"""``replay``: play a night on a rig, and write what came of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from bench.files.output import write_csv, write_json
from bench.files.rigs import load_rig
from bench.files.signals_edf import write_signals_edf
from bench.jobs.running import check_resume_or_force, check_set_up, resume_run, start_run
from bench.measures.outcomes.measure import Outcomes, measure_outcomes
from bench.preparing.choices import differing_choices
from bench.preparing.options import PlanOptions
from bench.preparing.schedules import make_schedule
from bench.reports.run import write_run_report
from hardware.playing.player import OnProgress
from hardware.playing.runlog import Run, read_meta
from hardware.rigfile import RigFile
from polygraph.errors import InputError
from polygraph.planning.cycles import LONGEST_CYCLE_S
from polygraph.schedule import Schedule


@dataclass(frozen=True)
class Replay:
    """A completed run, and how well the device treated it."""

    run: Run
    outcomes: Outcomes


def replay(
    source: str | Path,
    out: str | Path,
    *,
    rig: str | Path | None = None,
    device: str | None = None,
    max_duration_s: float | None = None,
    seed: int | None = None,
    options: PlanOptions | None = None,
    resume: bool = False,
    force: bool = False,
    progress: OnProgress | None = None,
    warn: Callable[[Sequence[str]], None] | None = None,
) -> Replay:
    """Play a recording, scenario or schedule, and write the run into the folder ``out``. Without ``rig``, on the twin.

    ``device`` is ``NAME[:key=value,...]``: the twin's virtual device, or a description of the one on a real rig.
    ``max_duration_s`` keeps the whole cycles that end by then. ``resume`` goes on with the run in ``out``, whose
    device, seed and length are kept. ``force`` replaces that run. Both first make safe a rig left playing.
    ``warn`` gets the plan's warnings before anything moves. ``progress`` is called as it plays, and must not block.

    The rig is left safe however the run ends. One that fails raises `RigError` and one that is interrupted raises
    KeyboardInterrupt, both after writing the results for the part that was played.
    """
    folder, rig_file = Path(out), load_rig(rig)
    if max_duration_s is not None and not 0 < max_duration_s < math.inf:
        raise InputError(f"--max-duration should be a number of seconds above 0, not {max_duration_s:g}")
    check_resume_or_force(resume, force)

    def planned() -> Schedule:
        # A resumed run keeps its patient, as it keeps its device.
        reacting = resume and read_meta(folder).get("patient") == "reacting"
        return make_schedule(source, rig_file, options or PlanOptions(), "reacting" if reacting else "recorded")

    if resume:
        return resume_run(
            lambda run: _same_night(run, planned(), max_duration_s), folder, rig_file, device, seed, progress, _replayed
        )
    # Planning takes seconds, so what can be refused without it is refused first.
    notices = check_set_up(folder, rig_file, device, seed or 0, force)["notices"]
    schedule = planned() if max_duration_s is None else planned().head(max_duration_s)
    if warn:
        warn([*schedule.warnings, *notices])
    return replay_schedule(
        schedule, folder, rig_file=rig_file, device=device, seed=seed or 0, force=force, progress=progress
    )


def replay_schedule(
    schedule: Schedule,
    out: str | Path,
    *,
    rig_file: RigFile | None = None,
    device: str | None = None,
    seed: int = 0,
    force: bool = False,
    progress: OnProgress | None = None,
) -> Replay:
    """Do as `replay` does, with a schedule and a rig file that are in hand."""
    return start_run(schedule, Path(out), rig_file or RigFile(), device, seed, force, progress, _replayed)


def write_results(run: Run) -> Outcomes:
    """Rebuild a run's tables, ``signals.edf``, ``outcomes.json`` and report from its log."""
    folder, outcomes = run.folder, measure_outcomes(run)
    tables = {"cycles": run.cycles, "events": outcomes.events, "fates": outcomes.fates, "notes": run.notes}
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    write_json(outcomes.figures, folder / "outcomes.json")
    write_json(run.schedule.described_patient(), folder / "patient.json")
    body = None if outcomes.body is None else (outcomes.body.spo2_pct, outcomes.body.arousals)
    write_signals_edf(run, outcomes.events, body, folder / "signals.edf")
    write_run_report(run, outcomes, folder / "report.html")
    return outcomes


def _replayed(run: Run) -> Replay:
    return Replay(run, write_results(run))


def _same_night(run: Run, planned: Schedule, max_duration_s: float | None) -> Schedule:
    """Return the run's own schedule, or the same night at the length that is now asked for."""
    played = run.schedule
    if planned.head(played.duration_s).fingerprint != played.fingerprint:
        release, recording = run.meta.get("software_version"), played.source.get("sha256")
        same_recording = recording and recording == planned.source.get("sha256")
        differences = differing_choices(played, planned) if same_recording else []
        if differences or not same_recording or release == version("apap-bench"):
            about = "; ".join([str(played.source.get("name")), *differences])
            raise InputError(
                f"{run.folder}: this run played another night or plan ({about}); give the source and options that it "
                "began with, or the run's folder as the source"
            )
        # Another release planned the same recording in its own way, and the run goes on with that plan. Its cycles may
        # be cut elsewhere, so the same --max-duration may end up to one cycle later.
        if max_duration_s is not None and planned.head(max_duration_s).duration_s > played.duration_s + LONGEST_CYCLE_S:
            raise InputError(
                f"{run.folder}: release {release} planned this run, so it can be finished but not made longer than "
                f"its {played.duration_s:.0f} s; leave --max-duration out"
            )
        planned = played
    wanted = played if max_duration_s is None else planned.head(max_duration_s)
    if len(wanted.cycles) == len(played.cycles):
        return played
    if len(wanted.cycles) <= run.cycles_begun:
        raise InputError(f"{run.folder}: this run has already played past --max-duration {max_duration_s:g}")
    return wanted
