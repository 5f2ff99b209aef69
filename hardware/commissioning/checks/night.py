"""A whole night's script in the ASL software's DEMO mode, which needs no simulator, controller or card."""

from hardware.commissioning.checks.breaths import require_playing
from hardware.commissioning.checks.timing import time_of
from hardware.commissioning.checks.trial import Note
from hardware.drivers.asl import AslLung
from hardware.errors import RigError
from hardware.rigfile import RigFile
from polygraph.schedule import Schedule


def script(lung: AslLung, rig: RigFile, schedule: Schedule) -> str:
    """Write, select, start and stop each script of the night, as a replay would."""
    first: int | None = 0
    starts_s, count = [], len(schedule.cycles)
    while first is not None:
        try:
            end = lung.load(schedule, first)
            starts_s.append(time_of(lung.start))
        except RigError as error:
            raise RigError(
                f"a script of {min(count - first, rig.lung.max_segments):,} cycles did not start: {error}. If it is "
                "too long, lower lung.max_segments or raise lung.start_timeout_s"
            ) from None
        require_playing(lung, rig)
        lung.stop()
        first = end
    scripts = "one script" if len(starts_s) == 1 else f"{len(starts_s)} scripts"
    detail = (
        f"{count:,} cycles ({schedule.duration_s / 3600:.1f} h) were loaded, started and stopped in {scripts}; "
        f"a start took up to {max(starts_s):.1f} s"
    )
    if max(starts_s) > rig.acquisition.buffer_s / 2:
        return Note(f"{detail}, in which the card is not read: set acquisition.buffer_s to twice that")
    return detail
