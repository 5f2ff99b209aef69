"""``plan``: turn a night into a schedule for a rig."""

from pathlib import Path

from bench.files.output import check_free, clear
from bench.files.rigs import load_rig
from bench.preparing.options import PlanOptions
from bench.preparing.schedules import make_schedule
from hardware.playing.limits import check_schedule
from polygraph.errors import InputError
from polygraph.schedule import SCHEDULE_FILES, Schedule


def plan(
    source: str | Path,
    out: str | Path,
    *,
    rig: str | Path | None = None,
    options: PlanOptions | None = None,
    force: bool = False,
    device: str | None = None,
) -> Schedule:
    """Score a recording or scenario, and write its schedule into the folder ``out``. Without ``rig``, for the twin.

    A schedule that the rig's limits would not let `replay` play is refused. The lung's stroke must allow for the
    highest pressure of ``device``, or without one for the rig file's ``limits.device_max_cmh2o``.
    """
    folder = Path(out)
    if (folder / "run.json").exists():
        raise InputError(f"{folder}: this is a run's folder; choose another --out")
    check_free(folder, SCHEDULE_FILES, force)
    rig_file = load_rig(rig)
    limits = rig_file.limits if device is None else rig_file.limits_for(device)
    schedule = make_schedule(source, rig_file, options or PlanOptions())
    check_schedule(schedule, limits, rig_file.kind)
    clear(folder, SCHEDULE_FILES)
    schedule.save(folder)
    return schedule
