"""``apap-bench synth``"""

import click

from polygraph.wording import counted


def _list_shipped(ctx: click.Context, _option: click.Parameter, wanted: bool) -> None:
    if not wanted:
        return
    from bench.files.scenario import load_scenario, shipped_scenarios

    for name in shipped_scenarios():
        click.echo(f"{name:31} {load_scenario(name).description}")
    ctx.exit()


@click.command("synth")
@click.argument("scenario")
@click.option("--out", required=True, metavar="FILE.edf", help="The night. Its true events and breaths go beside it.")
@click.option("--seed", type=int, help="Draw another night from the scenario.  [default: the scenario's]")
@click.option("--hours", type=float, help="Cut the night short, or repeat its phases.  [default: the scenario's]")
@click.option("--sound", is_flag=True, help="Also write the tracheal sound as FILE.wav, 72 MB an hour.")
@click.option("--force", is_flag=True, help="Replace files that exist.")
@click.option(
    "--list",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_list_shipped,
    help="List the shipped scenarios.",
)
def command(scenario: str, out: str, seed: int | None, hours: float | None, sound: bool, force: bool) -> None:
    """Write a synthetic night with known breaths and events.

    SCENARIO is a YAML file or the name of a shipped one, such as osa-moderate.
    """
    from bench.jobs.synth import synth

    night = synth(scenario, out, seed=seed, hours=hours, sound=sound, force=force)
    click.echo(
        f"{night.recording.name}: a synthetic night of {night.recording.duration_s / 3600:.2f} h with "
        f"{counted(len(night.breaths), 'breath')} and {counted(len(night.events), 'event')}, true AHI {night.ahi:.1f}/h"
    )
    click.echo(
        f"wrote {out}, with the truth beside it in .events.csv and .breaths.csv" + ", and the sound in .wav" * sound
    )
