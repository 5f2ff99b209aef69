"""Playing a schedule on the twin for its outcomes alone, with whichever patient it holds."""

from hardware.connect import open_rig
from hardware.playing.cycles import Sleeper
from hardware.playing.player import play_in_memory
from hardware.playing.runlog import Run
from hardware.rigfile import RigFile
from polygraph.probes.night import is_probe_night
from polygraph.schedule import Schedule


def sleeper_of(schedule: Schedule, earlier: Run | None = None) -> Sleeper | None:
    """Return who decides the schedule's breaths, if anyone does, in the state in which an ``earlier`` run left them."""
    if schedule.patient is None:
        return None
    from polygraph.patient.live import ReactingPatient
    from polygraph.probes.live import ProbeSleeper

    return (ProbeSleeper if is_probe_night(schedule) else ReactingPatient)(schedule, earlier and earlier.cycles)


def play_on_twin(schedule: Schedule, rig_file: RigFile, device: str, seed: int) -> Run:
    """Return the run that `replay` would store. ``schedule`` has been checked against the rig's limits."""
    facts = {"seed": seed, "device": device, "rig_file": rig_file.in_use()}
    with open_rig(rig_file, device=device, seed=seed) as rig:
        return play_in_memory(schedule, rig, facts=facts, sleeper=sleeper_of(schedule))
