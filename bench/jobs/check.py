"""``check``: try a rig before a night is trusted to it."""

import math
from contextlib import closing
from pathlib import Path

from bench.files.rigs import load_rig
from bench.preparing.calibrations import rig_calibration
from hardware.commissioning.preflight import Finding, check_night, check_rig
from hardware.drivers.transcript import Session, Transcript, files_by_session
from hardware.playing.locks import rig_lock
from hardware.rigfile import RigFile
from polygraph.errors import InputError
from polygraph.planning.cycles import SHORTEST_CYCLE_S
from polygraph.schedule import Schedule


def check(
    rig: str | Path | None,
    *,
    move: bool = True,
    mask_pressure_cmh2o: float | None = None,
    night: str | Path | None = None,
    out: str | Path | None = None,
) -> list[Finding]:
    """Try each instrument and the zero of each sensor, and return a finding for each step.

    With ``move`` it also steps the chamber across its limits, vents it from each, and plays a few gentle breaths.
    ``mask_pressure_cmh2o`` is what the device on the mask holds, if it is on. A fault of the rig is a finding, not an
    exception.

    With ``night``, which is a recording, scenario or schedule, it does only this: it loads that night's script in the
    ASL software's DEMO mode, and starts and stops it. That needs no simulator, controller or card.

    The instruments' transcripts go into ``transcripts``, under ``out`` or else beside the rig file.
    """
    if mask_pressure_cmh2o is not None and not 0 <= mask_pressure_cmh2o < math.inf:
        raise InputError(f"--mask-pressure must be a number from 0 up, not {mask_pressure_cmh2o:g}")
    rig_file, folder = load_rig(rig), None if out is None else Path(out)
    if folder is not None and folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file, and --out needs a folder")
    schedule = None if night is None else _night_for_demo(night, rig_file)
    if rig_file.kind == "twin":
        return [Finding("rig", "note", "this is the twin, which has no instruments to try"), _calibration(rig_file)]
    with rig_lock(rig_file):
        # A night's breaths are in its files, and none of them goes over the line.
        session = rig_file.new_session(folder, holds_patient=False)
        if schedule is None:
            findings = check_rig(rig_file, session, move, mask_pressure_cmh2o, SHORTEST_CYCLE_S)
            findings.append(_calibration(rig_file))
        else:
            findings = check_night(rig_file, session, schedule)
    findings.insert(0, Finding("rig", "ok", rig_file.kind))
    return findings if session is None else [*findings, _keep(findings, session)]


def _night_for_demo(source: str | Path, rig_file: RigFile) -> Schedule:
    """Plan on the twin, since a rig that is not built yet has no calibration. No piston limits its size."""
    from bench.preparing.options import PlanOptions
    from bench.preparing.schedules import make_schedule

    if rig_file.kind == "twin" or rig_file.lung.plugin:
        raise InputError("--night loads a script into the ASL software, so it needs a --rig whose lung is an ASL 5000")
    return make_schedule(source, RigFile(lung_model=rig_file.lung_model), PlanOptions())


def _keep(findings: list[Finding], session: Session) -> Finding:
    """Put the findings beside the traffic that led to them."""
    with closing(Transcript(session, "check")) as transcript:
        for finding in findings:
            transcript.note(**finding._asdict())
    if session.number not in files_by_session(Path(session.folder)):
        return Finding("transcripts", "note", f"{session.folder} cannot be written, so none was kept: give --out")
    return Finding("transcripts", "ok", f"number {session.number} in {session.folder}; `bug-report` packs them")


def _calibration(rig_file: RigFile) -> Finding:
    if rig_file.calibration is None:
        then = "run `apap-bench calibrate` before a replay" if rig_file.kind == "hardware" else "the twin's is used"
        return Finding("calibration", "note", f"the rig file names none: {then}")
    try:
        calibration = rig_calibration(rig_file)
    except InputError as error:
        return Finding("calibration", "misconfigured", str(error))
    return Finding("calibration", "ok", f"{rig_file.calibration}, measured on the {calibration.rig}")
