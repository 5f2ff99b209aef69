from pathlib import Path
from typing import Any

import click

from bench.cli.console import warn
from bench.cli.plan import rig_option
from bench.cli.progress import showing_progress


@click.command("characterise")
@click.option(
    "--device",
    metavar="SPEC",
    help="NAME[:key=value,...]: the twin's virtual device, or the name and settings of the one on a real rig.",
)
@click.option("--out", required=True, type=click.Path(path_type=Path), metavar="DIR", help="The run's folder.")
@rig_option
@click.option("--hours", type=float, metavar="H", help="The night's length. A shorter one leaves more unknown [8].")
@click.option("--seed", type=int, metavar="N", help="Seeds the twin's scatter and noise [0].")
@click.option("--resume", is_flag=True, help="Stop a lung that is still running, and go on with the run in DIR.")
@click.option("--force", is_flag=True, help="Replace an earlier run, and stop a lung that was left playing.")
def command(device: str | None, out: Path, **given: Any) -> None:
    """Play a night of probes to a device, and report what it does."""
    from bench.jobs.characterise import characterise
    from bench.reports import character_words as say
    from bench.reports.origin import run_notices
    from bench.reports.palette import words

    with showing_progress() as progress:
        character = characterise(device, out, progress=progress, warn=warn, **given)
    meta, stimuli = character.run.meta, say.shown_stimuli(character)
    warn(warning for warning in meta["warnings"] + character.warnings if warning not in meta.get("notices", ()))
    lines = [
        f"Probed {meta.get('device')} for {character.bench_h:.2f} h on the {meta['rig']}.",
        say.headline(character),
        *(f"  {words(say.STIMULUS_NAMES[key])}: {say.finding_words(key, character)[0]}" for key in stimuli),
        f"  Fall: {say.hold_and_fall_words(character.falls)[0]}",
        f"  A patient who needs 12 cmH2O: {say.isetta_words(character.isetta)[0]}",
        *(notice for notice in run_notices(character.run) if notice not in meta.get("notices", ())),
    ]
    click.echo("\n".join(lines).replace("₂", "2").replace("−", "-"))
    click.echo(f"Report: {out / 'report.html'}")
