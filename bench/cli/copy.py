from pathlib import Path
from typing import Any

import click

from bench.cli.console import warn
from bench.cli.progress import showing_steps


@click.command("copy")
@click.argument("runs", nargs=-1, required=True, type=click.Path(path_type=Path), metavar="RUN...")
@click.option("--out", required=True, type=click.Path(path_type=Path), metavar="FILE.json", help="The copy's file.")
@click.option("--seed", type=int, default=0, metavar="N", help="Seeds the fit's starting points [0].")
@click.option("--jobs", type=int, metavar="N", help="Local cores to use [all].")
@click.option("--force", is_flag=True, help="Replace an earlier copy.")
def command(**given: Any) -> None:
    """Fit a virtual device to the runs of a real one.

    RUN is a folder from characterise or replay. All must be of one device with the same settings.
    """
    from bench.jobs.copy import STEPS, copy_device

    with showing_steps(len(STEPS)) as progress:
        copy = copy_device(progress=progress, **given)
    warn(copy.warnings)
    accuracy = copy.accuracy
    click.echo(
        f"On {60 * accuracy.held_out_h:.0f} min of held-out breathing, in closed loop on the twin, the copy is "
        f"{accuracy.rms_cmh2o:.2f} cmH2O RMS from the original. A fixed pressure would be "
        f"{accuracy.constant_rms_cmh2o:.2f}."
    )
    click.echo(f"Use it as --device {copy.spec}")
    click.echo(f"Report: {copy.report}")
