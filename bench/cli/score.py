import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bench.cli.console import figure, warn
from bench.cli.night_option import night_option
from polygraph.scoring.method_names import APNEA_METHODS, BREATH_METHODS
from polygraph.wording import counted

if TYPE_CHECKING:
    from polygraph.night import Breakdown, Summary
    from polygraph.scoring.settings import ScoreSettings

_FILE = click.Path(path_type=Path)


def _roles(context: click.Context, option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str] | None:
    channels: dict[str, str] = {}
    for pair in pairs:
        role, equals, label = pair.partition("=")
        role = role.strip().lower()
        if not (role and equals):
            raise click.BadParameter(f"{pair!r} should be ROLE=LABEL, such as thorax=RESP")
        if channels.setdefault(role, label) != label:
            raise click.BadParameter(f"{role} is given twice")
    return channels or None


channel_option = click.option(
    "--channel",
    "channels",
    multiple=True,
    callback=_roles,
    metavar="ROLE=LABEL",
    help="Give a channel its role; with no LABEL, do without that role.",
)
rate_option = click.option(
    "--rate", "rate_hz", type=float, metavar="HZ", help="The sample rate of a table that has no time column."
)

_STAGES: dict[str, tuple[str, Any, str, str]] = {
    "stages": ("--stages", _FILE, "FILE", "A lab's hypnogram: count events per hour of sleep, and none in wake."),
    "stage_codes": ("--stage-codes", str, "CODE=STAGE,...", "What its codes mean, such as 0=W,1=N1,2=N2,3=N3,4=R."),
    "epoch_s": ("--epoch", float, "S", "The length of its epochs, if it only counts them [30]."),
    "stages_start": ("--stages-start", str, "TIME", "When it starts: seconds into the recording, or a time of day."),
}
STAGE_KEYS = tuple(_STAGES)


def stages_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add ``--stages`` and the options that describe its file. The command gets them under ``STAGE_KEYS``."""
    for key, (flag, kind, metavar, text) in reversed(_STAGES.items()):
        command = click.option(flag, key, type=kind, metavar=metavar, help=text)(command)
    return command


_SCORING: dict[str, tuple[str, dict[str, Any]]] = {
    "breaths": (
        "--breaths",
        {"type": click.Choice(list(BREATH_METHODS)), "help": "How to find breaths [ampd, given a flow signal]."},
    ),
    "apneas": (
        "--apneas",
        {"type": click.Choice(list(APNEA_METHODS)), "help": "How to find apneas [aasm, given a flow signal]."},
    ),
    "desaturation_pct": (
        "--desaturation",
        {"type": float, "metavar": "PCT", "help": "The fall in SpO2 that a hypopnea needs: 3 or 4 [3]."},
    ),
    "flow_limitation_model": (
        "--flow-limitation-model",
        {"type": _FILE, "metavar": "FILE", "help": "A network from train-flow-limitation, in place of ours."},
    ),
}


def scoring_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options for reading and scoring, and hand the command ``channels``, ``rate_hz`` and ``scoring``."""

    @functools.wraps(command)
    def gather(scoring_file: Path | None, **given: Any) -> None:
        from bench.files.settings_file import build, load_settings
        from polygraph.scoring.settings import ScoreSettings

        filed = load_settings(scoring_file, ScoreSettings).model_dump(exclude_unset=True) if scoring_file else {}
        if scoring_file and filed.get("flow_limitation_model"):
            filed["flow_limitation_model"] = scoring_file.parent / filed["flow_limitation_model"]
        chosen = {key: value for key in _SCORING if (value := given.pop(key)) is not None}
        command(scoring=build(ScoreSettings, "scoring", **(filed | chosen)), **given)

    options = [
        channel_option,
        rate_option,
        *(click.option(flag, key, **how) for key, (flag, how) in _SCORING.items()),
        click.option("--scoring", "scoring_file", type=_FILE, metavar="FILE", help="Scoring thresholds, in YAML."),
    ]
    return functools.reduce(lambda wrapped, option: option(wrapped), reversed(options), gather)


@click.command("score")
@click.argument("source")
@click.option("--out", required=True, type=_FILE, metavar="DIR", help="The folder for the tables and the report.")
@click.option("--reference", type=_FILE, metavar="FILE", help="A lab's own scoring, to compare with ours.")
@stages_options
@night_option
@scoring_options
@click.option("--force", is_flag=True, help="Replace an earlier scoring.")
def command(
    source: str,
    out: Path,
    reference: Path | None,
    night: str | None,
    channels: dict[str, str] | None,
    rate_hz: float | None,
    scoring: "ScoreSettings",
    force: bool,
    **hypnogram: Any,
) -> None:
    """Find a night's breaths, apneas and hypopneas."""
    from bench.jobs.score import score

    summary = score(
        source,
        out,
        channels=channels,
        rate_hz=rate_hz,
        settings=scoring,
        reference=reference,
        force=force,
        night=night,
        **hypnogram,
    ).summary
    warn(summary["warnings"])
    click.echo("\n".join([*_lines(summary), f"Report: {out / 'report.html'}"]))


def _lines(summary: "Summary") -> Iterator[str]:
    sleep_h, counts = summary["sleep_h"], summary["counts"]
    hours = f"{summary['analysed_h']:.2f} h analysed" if sleep_h is None else f"{sleep_h:.2f} h of sleep"
    events = ", ".join(counted(count, kind.replace("_", " ")) for kind, count in counts.items() if count)
    yield (
        f"AHI {figure(summary['ahi'])}/h over {hours}, with {counted(summary['breaths'], 'breath')}. "
        f"Events: {events or 'none'}."
    )
    if summary["wake_events"]:
        yield f"Not counted: {counted(summary['wake_events'], 'event')} outside sleep."
    if summary["by_stage"]:
        yield _by("stage", {stage.upper(): row for stage, row in summary["by_stage"].items()})
    if len(summary["by_position"]) > 1:
        yield _by("position", summary["by_position"])
    if against := summary.get("reference"):
        yield (
            f"Against {against['name']}: F1 {figure(against['f1'], '.2f')}; "
            f"{counted(against['matched'], 'event pairs', 'events pair')}, of our {against['found']} and its "
            f"{against['reference']}."
        )


def _by(what: str, rows: dict[str, "Breakdown"]) -> str:
    rated = {name: row for name, row in rows.items() if row["ahi"] is not None}
    parts = [f"{name} {figure(row['ahi'])}/h ({row['hours']:.2f} h)" for name, row in rated.items()] or ["n/a"]
    return f"By {what}: {', '.join(parts)}."
