import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bench.cli.console import figure, warn
from bench.cli.plan import plan_options, rig_option, show_patient
from bench.cli.progress import showing_progress

if TYPE_CHECKING:
    from bench.jobs.replay import Replay


@click.command("replay")
@click.argument("source", metavar="SOURCE_OR_SCHEDULE")
@click.option("--out", required=True, type=click.Path(path_type=Path), metavar="DIR", help="The run's folder.")
@rig_option
@click.option(
    "--device",
    metavar="SPEC",
    help="NAME[:key=value,...]: the twin's virtual device, or the name and settings of the one on a real rig "
    "[fixed:pressure=4].",
)
@click.option("--max-duration", "max_duration_s", type=float, metavar="S", help="Play no more than this many seconds.")
@click.option("--seed", type=int, metavar="N", help="Seeds the twin's scatter and noise [0].")
@click.option("--resume", is_flag=True, help="Stop a lung that is still running, and go on with the run in DIR.")
@plan_options
@click.option("--force", is_flag=True, help="Replace an earlier run, and stop a lung that was left playing.")
def command(source: str, out: Path, **given: Any) -> None:
    """Play a night on the twin or a rig, with a device on its mask."""
    from bench.jobs.replay import replay

    with showing_progress() as progress:
        result = replay(source, out, progress=progress, warn=warn, **given)
    _show(result)


def _show(result: "Replay") -> None:
    from hardware.devices.registry import BUILT_IN, MODEL_NOTICE

    run, figures = result.run, result.outcomes.figures
    meta = run.meta
    warn(warning for warning in meta["warnings"] + figures["warnings"] if warning not in meta.get("notices", ()))
    click.echo(
        f"Played {run.cycles['played'].sum()} of {len(run.cycles)} cycles ({run.schedule.duration_s / 3600:.2f} h) "
        f"on the {meta['rig']}, with {meta.get('device')}."
    )
    click.echo(
        f"Residual AHI {figure(figures['residual_ahi'])}/h (obstructive {figure(figures['residual_obstructive_ahi'])}, "
        f"central {figure(figures['residual_central_ahi'])}), of {figure(figures['source_ahi'])}/h played. Pressure: "
        f"median {figure(figures['pressure_median_cmh2o'])}, 95th percentile {figure(figures['pressure_p95_cmh2o'])} "
        "cmH2O."
    )
    if "odi" in figures:
        click.echo(
            f"ODI {figure(figures['odi'])}/h, T90 {figure(figures['t90_pct'])} %, hypoxic burden "
            f"{figure(figures['hypoxic_burden'])} %min/h, arousals {figure(figures['arousal_index'])}/h."
        )
    if not math.isnan(drift := figures.get("tube_drift_cmh2o", math.nan)):
        left = figures["tube_drift_uncorrected_cmh2o"]
        click.echo(f"Tube drift since calibration: {drift:+z.1f} cmH2O, and {left:+z.1f} on average after correction.")
    show_patient(run.schedule)
    if meta.get("device_name", "").lower() in BUILT_IN.keys() - {"fixed"}:
        click.echo(MODEL_NOTICE)
    click.echo(f"Report: {run.folder / 'report.html'}")
