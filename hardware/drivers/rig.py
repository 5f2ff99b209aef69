"""The real instruments, put together from their sections of a rig file."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from hardware.drivers.acquisition import NiAcquisition
from hardware.drivers.alicat import AlicatChamber
from hardware.drivers.analog import AnalogChamber
from hardware.drivers.asl import AslLung
from hardware.drivers.asl_live import InteractiveAsl
from hardware.drivers.controller import Controller, Gauge
from hardware.drivers.daqmx import Daqmx, grpc_channel
from hardware.drivers.gauge import chamber_pressure
from hardware.drivers.guardian import Guardian
from hardware.drivers.link import DEMO, LinkSettings
from hardware.drivers.pace import PaceChamber
from hardware.drivers.plugins import PluginAcquisition, PluginChamber, PluginLung
from hardware.drivers.settings import AcquisitionSettings, ChamberSettings, LungSettings
from hardware.drivers.transcript import Session, Transcript
from hardware.drivers.visa import Line, open_resource
from hardware.errors import RigError, SetupError
from hardware.protocols import Limits, Rig, RigKind

_GRPC_MARGIN_S = 4.0


class Instruments(NamedTuple):
    lung: AslLung | PluginLung
    chamber: Controller
    acquisition: NiAcquisition | PluginAcquisition


@contextmanager
def instruments(
    lung: LungSettings,
    chamber: ChamberSettings,
    acquisition: AcquisitionSettings,
    limits: Limits,
    session: Session | None = None,
) -> Iterator[Instruments]:
    """Give each driver its transport and transcript, with nothing connected yet, and let go of them at the end."""
    with ExitStack() as stack:

        def transcript(instrument: str, settings: dict[str, Any]) -> Transcript:
            return stack.enter_context(closing(Transcript(session, instrument, settings)))

        channel = None
        if acquisition.grpc_address is not None:
            channel = grpc_channel(acquisition.grpc_address, acquisition.timeout_s + _GRPC_MARGIN_S)
            stack.callback(channel.close)
        # A plug-in's options may hold a password.
        of_card = transcript("card", acquisition.model_dump(exclude={"options"}))
        of_chamber = transcript("chamber", chamber.model_dump(exclude={"options"}) | {"limits": limits.model_dump()})
        of_lung = transcript("lung", {"plugin": lung.plugin} if lung.plugin else LinkSettings.of(lung)._asdict())
        card: NiAcquisition | PluginAcquisition = (
            PluginAcquisition(acquisition, of_card)
            if acquisition.plugin
            else NiAcquisition(Daqmx(channel, of_card), acquisition)
        )
        controller = _controller(chamber, limits, Daqmx(channel, of_chamber), partial(chamber_pressure, card))
        made = Instruments(_lung(lung, limits, of_lung, session), controller, card)
        for close in (made.lung.close, made.chamber.close, made.acquisition.close):
            stack.callback(_let_go, close)
        yield made


@contextmanager
def open_instruments(
    kind: RigKind,
    lung: LungSettings,
    chamber: ChamberSettings,
    acquisition: AcquisitionSettings,
    limits: Limits,
    session: Session | None = None,
) -> Iterator[Rig]:
    """Connect to the instruments, and disconnect at the end. Stopping and venting after a run are the player's."""
    with instruments(lung, chamber, acquisition, limits, session) as made:
        if isinstance(made.lung, AslLung):
            made.lung.exporter()
            if lung.identity == DEMO:
                raise SetupError(
                    "lung.identity is DEMO, which moves no piston and fires no trigger: name the simulator's port or "
                    "serial number. To try a night's script in DEMO, use `apap-bench check --night`"
                )
        # The card goes first, since it is the one that shows another run, whose setpoints must be left alone.
        failures = []
        for instrument in (made.acquisition, made.lung, made.chamber):
            try:
                instrument.connect()
            except RigError as error:
                failures.append(str(error))
        if failures:
            raise RigError("; ".join(failures))
        if isinstance(made.lung, AslLung):
            made.lung.on_slow_stop = made.chamber.release
        yield Rig(kind, *made, limits)


def _let_go(close: Callable[[], None]) -> None:
    """A plug-in that fails to disconnect must not hide how the run ended."""
    with suppress(RigError):
        close()


def _lung(
    settings: LungSettings, limits: Limits, transcript: Transcript, session: Session | None
) -> AslLung | PluginLung:
    if settings.plugin:
        return PluginLung(settings, limits, transcript)
    link = LinkSettings.of(settings)
    return InteractiveAsl(link.tai(transcript), settings, limits, Guardian(link, session))


def _controller(settings: ChamberSettings, limits: Limits, daqmx: Daqmx, gauge: Gauge) -> Controller:
    if settings.plugin:
        return PluginChamber(settings, limits, gauge, daqmx.transcript)
    if settings.controller == "analog":
        return AnalogChamber(daqmx, settings, limits, gauge)
    return line_controller(settings, limits, daqmx.transcript)


def line_controller(settings: ChamberSettings, limits: Limits, transcript: Transcript) -> AlicatChamber | PaceChamber:
    name = f"the chamber's controller at {settings.resource}"
    line = Line(partial(open_resource, settings), name, settings.attempts, transcript)
    return (AlicatChamber if settings.controller == "alicat" else PaceChamber)(line, settings, limits)
