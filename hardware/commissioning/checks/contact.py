"""First contact with each instrument, in which nothing is set moving."""

from hardware.commissioning.checks.trial import Note, Trial
from hardware.drivers.alicat import AlicatChamber
from hardware.drivers.asl import AslLung
from hardware.drivers.asl_live import REST_S
from hardware.errors import RigError, SetupError
from hardware.rigfile import RigFile


def card_model(trial: Trial) -> str:
    product = trial.card.connect()
    return f"{product}, which has no analog output" if "6210" in product else product


def lung_files(lung: AslLung, rig: RigFile) -> str:
    exporter = lung.exporter()
    detail = f"the template gives the planned lung; files go to {exporter.folder}"
    if rig.lung.interactive_template is not None:
        exporter.rest_model(rig.lung_model, REST_S)
        if not exporter.states_rest_effort():
            return Note(f"{detail}. lung.interactive_template does not state its effort: check that it is 0")
    return detail


def lung_at_rest(trial: Trial) -> str:
    lung = trial.lung
    try:
        described = lung.connect()
    except RigError as error:
        advice = "Start the TAI server, and check lung.host, port, identity and software"
        raise RigError(f"{error}. {advice if isinstance(lung, AslLung) else 'Check lung.options'}") from None
    if lung.is_running():
        lung.stop()
        return Note(f"it was playing, and has been stopped; {described}")
    if trial.in_demo:
        return Note(f"the software is in DEMO, which moves no piston; {described}")
    return f"idle; {described}"


def controller(trial: Trial) -> str:
    """Connect and order a vent. The chamber's zero shows whether that took effect."""
    try:
        described = trial.chamber.connect()
        trial.chamber.release()
    except RigError as error:
        raise RigError(f"{error}. Check its power, its cable and the chamber section") from None
    return described


def setpoint_source(alicat: AlicatChamber) -> str:
    source = alicat.setpoint_source()
    if source is None:
        return Note("its firmware does not tell: see in its manual that a serial setpoint is not saved to memory")
    if source != "U":
        fault = "saves each setpoint, and a night's thousands may wear its memory out" if source == "S" else "is analog"
        raise SetupError(f"the Alicat's setpoint source {fault}: choose the unsaved serial source (`LSS u`)")
    return "serial, and not saved"
