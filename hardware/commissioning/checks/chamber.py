"""The chamber: that it follows setpoints, and loses its pressure when it should."""

import time
from contextlib import suppress

from hardware.commissioning.checks.trial import PRESSURE_ZERO_CMH2O, SETTLE_S, Trial
from hardware.drivers.alicat import AlicatChamber
from hardware.errors import RigError

# So small that it is harmless even if the controller takes it for psi, which is 70 times as much.
_FIRST_STEP_CMH2O = 0.25
_STEP_CMH2O = 5.0
_STEP_TOLERANCE = 0.1
_WATCHDOG_MARGIN_S = 0.5


def steps(trial: Trial) -> str:
    limits = trial.rig.limits
    trial.watch_pressures()
    small = (min(step, limits.chamber_max_cmh2o) for step in (_FIRST_STEP_CMH2O, _STEP_CMH2O))
    setpoints = *small, limits.chamber_max_cmh2o, limits.chamber_min_cmh2o
    return f"reads {', '.join(f'{_reach(trial, setpoint):.2f} for {setpoint:g}' for setpoint in setpoints)} cmH2O"


def vents(trial: Trial) -> str:
    """Vent from each limit. A valve or supply that is missing shows on one side of zero only."""
    found = []
    for setpoint in filter(None, (trial.rig.limits.chamber_min_cmh2o, trial.rig.limits.chamber_max_cmh2o)):
        _reach(trial, setpoint)
        try:
            trial.chamber.vent()
            found.append(f"{_require_vented(trial):.2f} from {setpoint:g}")
        except RigError as error:
            _let_down(trial)
            advice = "check that the controller has an exhaust, and that it is open"
            if isinstance(trial.chamber, AlicatChamber):
                advice = "the Alicat must control a setpoint of zero, not close its valves on it (`LCZA`)"
            raise RigError(f"vented from {setpoint:g} cmH2O, {error}: {advice}") from None
    return f"falls to {' and '.join(found)} cmH2O"


def watchdog(trial: Trial, alicat: AlicatChamber, watchdog_s: float) -> str:
    """Fall silent as a killed process would. A watchdog that closes the valves traps what it should let out."""
    limits = trial.rig.limits
    for setpoint in filter(
        None, (max(-_STEP_CMH2O, limits.chamber_min_cmh2o), min(_STEP_CMH2O, limits.chamber_max_cmh2o))
    ):
        _reach(trial, setpoint)
        with alicat.silent():
            deadline = time.monotonic() + watchdog_s + _WATCHDOG_MARGIN_S
            while time.monotonic() < deadline:
                trial.record(0.1)
            try:
                _require_vented(trial)
            except RigError as error:
                raise RigError(
                    f"{watchdog_s:g} s of silence at {setpoint:g} cmH2O should vent it, and {error}: the watchdog is "
                    "off, is set to a longer time, or traps the pressure. Mend that, or take chamber.watchdog_s out"
                ) from None
    return f"{watchdog_s:g} s of silence vent the chamber"


def _reach(trial: Trial, setpoint: float) -> float:
    trial.chamber.set_pressure(setpoint)
    reading = _settled(trial)
    if abs(reading - setpoint) > PRESSURE_ZERO_CMH2O + _STEP_TOLERANCE * abs(setpoint):
        supply = "vacuum" if setpoint < 0 else "air"
        raise RigError(
            f"set to {setpoint:g} cmH2O, the chamber reads {reading:.2f} after {SETTLE_S:g} s: check the "
            f"controller's unit and {supply} supply, the chamber's seal and acquisition.chamber.gain"
        )
    return reading


def _let_down(trial: Trial) -> None:
    """Regulate away what a vent has trapped, so that the check does not leave it there."""
    with suppress(RigError):
        _reach(trial, min(_FIRST_STEP_CMH2O, trial.rig.limits.chamber_max_cmh2o))


def _require_vented(trial: Trial) -> float:
    """Ask the chamber's own sensor, whatever the controller has said."""
    if abs(reading := _settled(trial)) > trial.rig.chamber.vented_cmh2o:
        raise RigError(f"the chamber's sensor still reads {reading:.1f} cmH2O")
    return reading


def _settled(trial: Trial) -> float:
    """Wait for the chamber, counting from now and not from samples that had piled up unread."""
    trial.catch_up()
    return float(trial.record(SETTLE_S)[0][-4:, 2].mean())
