"""The pre-flight check: try each instrument and sensor, and say what to mend. The steps are in ``checks``."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Literal, NamedTuple

from hardware.commissioning.checks import chamber, contact, night, promises, timing
from hardware.commissioning.checks.breaths import Breaths
from hardware.commissioning.checks.interactive import Interactive
from hardware.commissioning.checks.sensors import Sensors
from hardware.commissioning.checks.trial import Note, Trial
from hardware.drivers.alicat import AlicatChamber
from hardware.drivers.asl import AslLung
from hardware.drivers.asl_live import InteractiveAsl
from hardware.drivers.daqmx import CardInUse
from hardware.drivers.link import DEMO
from hardware.drivers.rig import instruments
from hardware.drivers.transcript import Session
from hardware.errors import RigError, SetupError
from hardware.playing.interrupts import Interrupts
from hardware.rigfile import RigFile
from polygraph.schedule import Schedule

Status = Literal["ok", "note", "skipped", "failed", "misconfigured"]
_PASSES = ("ok", "note")


class Finding(NamedTuple):
    """One line of the check. ``failed`` blames an instrument and ``misconfigured`` the rig file; a ``note`` passes."""

    step: str
    status: Status
    detail: str


def check_rig(
    rig_file: RigFile, session: Session | None, move: bool, mask_cmh2o: float | None, shortest_cycle_s: float
) -> list[Finding]:
    """Run every step that can be run, and leave the lung stopped and the chamber vented.

    Ctrl+C raises KeyboardInterrupt once that is done. If it cannot be done, the findings are returned to say so.
    """

    def steps(check: _Check) -> None:
        check.at_rest(mask_cmh2o, shortest_cycle_s)
        if move:
            check.moving(shortest_cycle_s)

    return _checked(rig_file, session, steps)


def check_night(rig_file: RigFile, session: Session | None, schedule: Schedule) -> list[Finding]:
    """Load a night in DEMO, whatever simulator the rig file names. Only the ASL software is contacted."""
    in_demo = rig_file.model_copy(update={"lung": rig_file.lung.model_copy(update={"identity": DEMO})})
    return _checked(in_demo, session, lambda check: check.night(schedule))


def _checked(rig_file: RigFile, session: Session | None, steps: Callable[["_Check"], None]) -> list[Finding]:
    sections = rig_file.lung, rig_file.chamber, rig_file.acquisition, rig_file.limits
    with Interrupts() as interrupts, instruments(*sections, session) as made:
        check = _Check(Trial(rig_file, made))
        try:
            with suppress(KeyboardInterrupt), interrupts.allowed():
                steps(check)
        finally:
            safe = check.make_safe()
        if safe:
            interrupts.check()
    return check.findings


class _Check:
    """The steps in their order. One is skipped if a step that it needs did not pass."""

    def __init__(self, trial: Trial) -> None:
        self.findings: list[Finding] = []
        self._trial = trial

    def night(self, schedule: Schedule) -> None:
        trial = self._trial
        assert isinstance(trial.lung, AslLung)
        self._lung()
        self._step("night's script", partial(night.script, trial.lung, trial.rig, schedule), "lung files", "lung")

    def at_rest(self, mask_cmh2o: float | None, shortest_cycle_s: float) -> None:
        trial, sensors = self._trial, Sensors(self._trial, mask_cmh2o)
        # The card goes first, since it is the one that shows another run, which must be left alone.
        self._step("card", partial(contact.card_model, trial))
        self._lung()
        self._step("status time", partial(timing.status, trial, shortest_cycle_s), "lung")
        self._step("controller", partial(contact.controller, trial))
        if isinstance(trial.chamber, AlicatChamber):
            self._step("setpoint source", partial(contact.setpoint_source, trial.chamber), "controller")
        self._step("sampling", sensors.sampling, "card")
        if trial.rig.acquisition.plugin:
            self._step("card plug-in", partial(promises.acquisition, trial), "sampling")
        else:
            self._step("sensor ranges", sensors.ranges)
        self._step("flow zero", sensors.flow_zero, "sampling", "lung")
        self._step("mask zero", sensors.mask_zero, "sampling", "lung")
        self._step("chamber zero", sensors.chamber_zero, "sampling", "controller")
        self._step("trigger at rest", sensors.quiet_trigger, "sampling", "lung")

    def moving(self, shortest_cycle_s: float) -> None:
        trial, breaths, settings = self._trial, Breaths(self._trial), self._trial.rig.chamber
        sound = "mask zero", "chamber zero", "sensor ranges", "card plug-in", "setpoint source"
        self._step("chamber steps", partial(chamber.steps, trial), *sound)
        self._step("setpoint time", partial(timing.setpoint, trial, shortest_cycle_s), "chamber steps")
        self._step("chamber vents", partial(chamber.vents, trial), "chamber steps")
        if isinstance(trial.chamber, AlicatChamber) and settings.watchdog_s:
            self._step(
                "watchdog", partial(chamber.watchdog, trial, trial.chamber, settings.watchdog_s), "chamber vents"
            )
        if settings.plugin:
            self._step("chamber plug-in", partial(promises.chamber, trial), "chamber vents")
        if trial.in_demo:
            self.findings.append(Finding("trigger", "skipped", "DEMO plays no breath: set lung.identity for this step"))
            return
        self._step("trigger", breaths.triggers, "chamber vents", "lung files", "trigger at rest")
        self._step("flow", breaths.flow, "trigger")
        if isinstance(trial.lung, InteractiveAsl) and trial.rig.lung.interactive_template:
            interactive = Interactive(trial, trial.lung)
            self._step("change time", partial(interactive.reply_time, shortest_cycle_s), "flow")
            self._step("change delay", interactive.delay, "change time")
            self._step("live breath", interactive.shape, "change delay")
        if trial.rig.lung.plugin:
            self._step("lung plug-in", partial(promises.lung, trial), "trigger")

    def make_safe(self) -> bool:
        """Stop and vent whichever instrument was reached, and say whether each confirmed it."""
        lung, controller = self._trial.lung, self._trial.chamber
        for needs, step, action in (("lung", "stop", lung.stop), ("controller", "vent", controller.vent)):
            if any(finding.step == needs and finding.status in _PASSES for finding in self.findings):
                self._step(step, action)
        return all(finding.status == "ok" for finding in self.findings if finding.step in ("stop", "vent"))

    def _lung(self) -> None:
        trial = self._trial
        if isinstance(trial.lung, AslLung):
            self._step("lung files", partial(contact.lung_files, trial.lung, trial.rig))
        self._step("lung", partial(contact.lung_at_rest, trial))

    def _step(self, step: str, action: Callable[[], str | None], *needs: str) -> None:
        if unmet := [found.step for found in self.findings if found.step in needs and found.status not in _PASSES]:
            self.findings.append(Finding(step, "skipped", f"needs: {', '.join(unmet)}"))
            return
        try:
            detail = action() or "done"
        except CardInUse:
            raise
        except (RigError, SetupError) as error:
            self.findings.append(
                Finding(step, "failed" if isinstance(error, RigError) else "misconfigured", str(error))
            )
        else:
            self.findings.append(Finding(step, "note" if isinstance(detail, Note) else "ok", str(detail)))
