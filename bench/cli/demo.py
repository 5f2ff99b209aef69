from pathlib import Path

import click

from bench.cli.compare import show_comparison
from bench.cli.progress import showing_steps
from bench.cli.validate import show_agreement


@click.command("demo")
@click.option("--out", default="demo", type=click.Path(path_type=Path), metavar="DIR", help="Where to write [demo].")
@click.option("--max-duration", "max_duration_s", type=float, metavar="S", help="Play only the start of the night.")
@click.option("--force", is_flag=True, help="Replace an earlier demo.")
def command(out: Path, max_duration_s: float | None, force: bool) -> None:
    """Do the whole job on a short synthetic night, on the twin."""
    from bench.jobs.demo import STEPS, demo

    with showing_steps(len(STEPS)) as progress:
        result = demo(out, max_duration_s=max_duration_s, force=force, progress=progress)
    summary = result.night.summary
    click.echo(f"\n{result.night.name} (synthetic): AHI {summary['ahi']:.1f}/h over {summary['analysed_h']:.1f} h.\n")
    show_agreement(result.agreement.figures)
    click.echo()
    show_comparison(result.comparison)
    click.echo(f"\nReport: {out / 'report.html'}")
