from pathlib import Path
from typing import Any

import click

from bench.cli.console import figure, warn
from bench.cli.plan import plan_options, rig_option, show_patient
from bench.cli.progress import counting_runs

_COLUMNS = {
    "pressure_cmh2o": "Pressure, cmH2O",
    "residual_obstructive_ahi": "Obstructive AHI",
    "residual_central_ahi": "Central AHI",
    "obstructed_pct": "Obstructed, % of time",
}


@click.command("titrate")
@click.argument("source")
@click.option("--out", required=True, type=click.Path(path_type=Path), metavar="DIR", help="The titration's folder.")
@click.option("--max-duration", "max_duration_s", type=float, metavar="S", help="Play only the start of the night.")
@click.option("--seed", type=int, default=0, metavar="N", help="Seeds the twin's scatter and noise [0].")
@click.option("--jobs", type=int, metavar="N", help="Local cores to use [all].")
@rig_option
@plan_options
@click.option("--force", is_flag=True, help="Replace an earlier titration.")
def command(out: Path, **given: Any) -> None:
    """Find the lowest fixed pressure that treats a night on the twin."""
    from bench.comparison.titration import CRITERION
    from bench.jobs.titrate import titrate

    with counting_runs() as progress:
        titration = titrate(out=out, progress=progress, **given)
    warn(titration.warnings)
    click.echo("  ".join(_COLUMNS.values()))
    for row in titration.table.to_dict("records"):
        click.echo("  ".join(f"{figure(row[key]):>{len(title)}}" for key, title in _COLUMNS.items()))
    show_patient(titration.schedule)
    click.echo(f"{titration.answer} Effective means {CRITERION}.")
    click.echo("This is a yardstick for devices, and no prescription.")
    click.echo(f"Report: {out / 'report.html'}")
