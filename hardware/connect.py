"""From a rig file to a connected rig."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from hardware.devices.registry import DEFAULT_SPEC, make_device
from hardware.errors import RigError, SetupError
from hardware.playing.awake import kept_awake
from hardware.playing.interrupts import Interrupts
from hardware.playing.locks import rig_lock
from hardware.playing.player import make_safe
from hardware.protocols import Rig
from hardware.rigfile import RigFile


@contextmanager
def open_rig(rig_file: RigFile, *, device: str | None = None, seed: int = 0, out: Path | None = None) -> Iterator[Rig]:
    """Lock the rig and connect to it. Nothing moves.

    ``device`` and ``seed`` are the twin's. Any other rig has whatever device is on its mask, and ``device`` tells only
    its highest pressure. The computer is kept awake for as long as such a rig is open. Its transcripts go under
    ``out``, which is a run's folder, or else beside the rig file.
    """
    # The twin needs numba and the drivers need nidaqmx and PyVISA, and neither should wait for the other's imports.
    if rig_file.kind == "twin":
        from hardware.twin.rig import twin_rig

        twin = twin_rig(rig_file.twin, make_device(device or DEFAULT_SPEC), seed=seed, limits=rig_file.limits)
        yield replace(twin, watch=rig_file.watch)
        return

    from hardware.drivers.rig import open_instruments

    sections = rig_file.lung, rig_file.chamber, rig_file.acquisition, rig_file.limits_for(device)
    with (
        rig_lock(rig_file),
        kept_awake(),
        open_instruments(rig_file.kind, *sections, rig_file.new_session(out, holds_patient=True)) as rig,
    ):
        yield replace(rig, watch=rig_file.watch)


def stop_rig(rig_file: RigFile, *, out: Path | None = None) -> None:
    """Make a rig safe that a killed run may have left playing. Raise `RigError` unless that is confirmed.

    Nothing else that is wrong with the rig stands in the way, but a card that shows a live run does.
    """
    if rig_file.kind == "twin":
        return
    from hardware.drivers.daqmx import CardInUse
    from hardware.drivers.rig import instruments

    sections = rig_file.lung, rig_file.chamber, rig_file.acquisition, rig_file.limits
    with (
        rig_lock(rig_file),
        Interrupts() as interrupts,
        instruments(*sections, rig_file.new_session(out, holds_patient=True)) as (lung, chamber, card),
    ):
        try:
            card.connect()
        except (RigError, SetupError) as error:
            if isinstance(error, CardInUse):
                raise

        def vent() -> None:
            # Connecting refuses a controller of absolute pressure, to which a vent would mean a vacuum.
            chamber.connect()
            chamber.vent()

        if failures := make_safe(lung.stop, vent, card.stop):
            raise RigError("; ".join(failures))
        interrupts.check()
