"""``emulate``: the twin behind the real instruments' protocols."""

from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from hardware.devices.registry import DEFAULT_SPEC, make_device
from hardware.emulator.faults import Fault
from hardware.errors import SetupError

if TYPE_CHECKING:
    from hardware.emulator.server import Emulator

_REHEARSAL_S = 60


def emulate(
    out: str | Path,
    *,
    speed: float = 1.0,
    controller: str = "alicat",
    device: str | None = None,
    seed: int = 0,
    faults: Iterable[str] = (),
    watchdog_s: float | None = None,
    change_delay_breaths: int = 1,
) -> "Emulator":
    """Return a context manager that serves a rig on loopback while it is entered. Its ``rig_path`` reaches that rig.

    ``device`` is the virtual device on the mask, and ``faults`` are written ``NAME`` or ``NAME@BREATH``.
    ``watchdog_s`` switches the Alicat's watchdog on, with that time. ``change_delay_breaths`` says which breath a
    change in the lung's interactive mode reaches: 0 is the one under way, and 1 the next.
    """
    if find_spec("grpc") is None:
        raise SetupError('the emulator needs gRPC: install apap-bench with its extra, as in pip install ".[emulator]"')
    if seed < 0:
        raise SetupError(f"the seed must be 0 or more, not {seed}")
    from hardware.emulator.server import Emulator

    parsed = [Fault.parse(fault) for fault in faults]
    on_mask = make_device(device or DEFAULT_SPEC)
    if type(on_mask).__module__.startswith("hardware."):
        _compile(device or DEFAULT_SPEC)
    return Emulator(
        Path(out),
        speed=speed,
        controller=controller,
        device=on_mask,
        seed=seed,
        faults=parsed,
        watchdog_s=watchdog_s,
        change_delay_breaths=change_delay_breaths,
    )


def _compile(spec: str) -> None:
    """Run a spare device for a moment. Its first use compiles it, and no instrument would answer meanwhile."""
    from hardware.twin.parameters import TwinParameters
    from hardware.twin.physics import RATE_HZ
    from hardware.twin.plant import Plant

    Plant(TwinParameters(), make_device(spec)).advance(round(_REHEARSAL_S * RATE_HZ))
