from pathlib import Path

import click


@click.command("bug-report")
@click.argument("run", required=False, type=click.Path(path_type=Path))
@click.option("--rig", type=click.Path(path_type=Path), metavar="FILE", help="The rig file [the run's own settings].")
@click.option(
    "--out",
    default="bug-report.zip",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="The file to write [bug-report.zip].",
)
@click.option("--force", is_flag=True, help="Replace an earlier report.")
@click.option(
    "--play",
    type=click.Path(path_type=Path),
    metavar="REPORT",
    help="Pack nothing, and play the transcripts of a report or a folder back to the drivers.",
)
@click.pass_context
def command(ctx: click.Context, run: Path | None, rig: Path | None, out: Path, force: bool, play: Path | None) -> None:
    """Pack a rig's transcripts for a bug report, with no patient's data.

    It takes the transcripts beside the rig file and those in the folder RUN, with the rig's settings, its templates
    and the software's versions. No instrument is contacted, and nothing is sent anywhere.
    """
    from bench.jobs.bug_report import bug_report, play_transcripts

    if play is None:
        names = bug_report(out, rig=rig, run=run, force=force)
        transcripts = sum(name.endswith(".jsonl") for name in names)
        others = ", ".join(name for name in names if not name.endswith(".jsonl"))
        click.echo(f"{out} holds {others} and {transcripts} transcripts. It is all text: read it before you send it.")
        if not transcripts:
            click.echo("warning: no transcript was found; run `apap-bench check`, or name the run's folder", err=True)
        return
    if run or rig:
        raise click.UsageError("--play takes no RUN and no --rig")
    played = play_transcripts(play)
    for name, calls, skipped, difference in played:
        same = f"{calls} calls are the same" + (f", and {skipped} cannot be played" if skipped else "")
        click.echo(f"{name}: {f'differs {difference}' if difference else same}")
    ctx.exit(int(any(each.difference for each in played)))
