import time
from pathlib import Path
from typing import Any

import click

from hardware.emulator.faults import LASTING, PASSING


@click.command("emulate", epilog=f"Faults that happen once: {', '.join(PASSING)}.\n\nLasting: {', '.join(LASTING)}.")
@click.option("--out", required=True, type=click.Path(path_type=Path), metavar="DIR", help="Where rig.yaml appears.")
@click.option("--speed", default=1.0, metavar="X", help="Run up to X times as fast as real time [1].")
@click.option(
    "--controller",
    type=click.Choice(["alicat", "pace", "analog"]),
    default="alicat",
    help="The chamber's controller in rig.yaml [alicat].",
)
@click.option("--device", metavar="SPEC", help="The virtual device on the mask [fixed:pressure=4].")
@click.option("--seed", default=0, metavar="N", help="Seeds the twin's scatter and noise [0].")
@click.option("--fault", "faults", multiple=True, metavar="NAME[@BREATH]", help="Inject a fault. May be repeated.")
@click.option("--watchdog", "watchdog_s", type=float, metavar="S", help="Switch the Alicat's watchdog on.")
@click.option(
    "--change-delay",
    "change_delay_breaths",
    default=1,
    metavar="N",
    help="A live change of the lung's effort takes N breaths; 0 is at once [1].",
)
def command(out: Path, **given: Any) -> None:
    """Serve the twin behind the real protocols, on loopback, until stopped."""
    from bench.jobs.emulate import emulate
    from hardware.playing.interrupts import Interrupts

    with Interrupts() as interrupts, emulate(out, **given) as emulator:
        click.echo(f"Serving an emulated rig until Ctrl+C. Use it with --rig {emulator.rig_path}")
        while True:
            interrupts.check()
            emulator.raise_failure()
            time.sleep(0.05)
