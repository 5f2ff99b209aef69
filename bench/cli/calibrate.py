from pathlib import Path

import click

from bench.cli.plan import rig_option
from bench.cli.progress import showing_progress


@click.command("calibrate")
@rig_option
@click.option("--out", required=True, type=click.Path(path_type=Path), metavar="FILE", help="The calibration, as JSON.")
@click.option("--force", is_flag=True, help="Replace an earlier calibration.")
def command(rig: Path | None, out: Path, force: bool) -> None:
    """Measure a rig's tube and regulator.

    This takes about 17 minutes on hardware. Fix the device on the mask at 4 cmH2O first.
    """
    from bench.jobs.calibrate import calibrate, plot_path

    with showing_progress() as progress:
        found = calibrate(out, rig=rig, force=force, progress=progress)
    click.echo(
        f"Measured on the {found.rig}, at a mask pressure of {found.mask_pressure_cmh2o:.1f} cmH2O:\n"
        f"  open resistance    {found.open_resistance_cmh2o_per_lps:.2f} cmH2O/(L/s) at 0.5 L/s, "
        f"{found.open_drop(1.5) / 1.5:.2f} at 1.5 L/s\n"
        f"  closing offset     {found.closing_offset_cmh2o:.2f} cmH2O, scatter {found.scatter_cmh2o:.2f}\n"
        f"  effort dependence  {found.effort_dependence_per_lps:.2f} per L/s of flow that the tube withholds"
    )
    for name, steps in (("rising", found.regulator.rise), ("falling", found.regulator.fall)):
        if steps:
            speed = f"up to {steps.fastest_cmh2o_per_s:.0f} cmH2O/s"
            click.echo(f"  chamber {name:<11}{speed}, overshoot {100 * steps.overshoot:.0f} %")
    click.echo(f"Calibration: {out} (name it under `calibration:` in the rig file)\nPlot: {plot_path(out)}")
