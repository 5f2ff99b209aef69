import textwrap
from pathlib import Path

import click

from bench.cli.plan import rig_option
from hardware.errors import RigError, SetupError

_WIDTH = 110


@click.command("check")
@rig_option
@click.option("--still", is_flag=True, help="Leave out the steps that move the chamber or the lung.")
@click.option(
    "--mask-pressure", type=float, metavar="P", help="What the device on the mask holds, in cmH2O, if it is on."
)
@click.option(
    "--night",
    is_flag=False,
    flag_value="osa-moderate",
    metavar="[SOURCE]",
    help="Only load a whole night's script in the ASL software's DEMO mode, which needs no simulator, controller or "
    "card [osa-moderate: 9 h].",
)
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", help="Keep the transcripts here [beside the rig file]."
)
@click.option("--example", is_flag=True, help="Print a commented rig file to start from, and try nothing.")
def command(
    rig: Path | None, still: bool, mask_pressure: float | None, night: str | None, out: Path | None, example: bool
) -> None:
    """Try a rig's instruments and sensors, and say what to mend.

    It steps the chamber across its limits, vents it from each, and plays a few gentle breaths, in about a minute.
    """
    if example:
        from importlib.resources import files

        click.echo((files("hardware.drivers") / "rig.example.yaml").read_text(encoding="utf-8"), nl=False)
        return

    from bench.jobs.check import check

    findings = check(rig, move=not still, mask_pressure_cmh2o=mask_pressure, night=night, out=out)
    for step, status, detail in findings:
        start = f"{step:<17}{status:<15}"
        lines = textwrap.wrap(detail, _WIDTH - len(start), break_long_words=False, break_on_hyphens=False)
        click.echo(start + f"\n{' ' * len(start)}".join(lines))
    for status, error in (("failed", RigError), ("misconfigured", SetupError)):
        if found := [finding for finding in findings if finding.status == status]:
            more = f" (and {len(found) - 1} more)" if len(found) > 1 else ""
            raise error(f"{rig}: {found[0].step}: {found[0].detail}{more}")
