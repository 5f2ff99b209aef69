import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bench.cli.console import figure, warn
from bench.cli.plan import plan_options, rig_option
from bench.cli.progress import counting_runs

if TYPE_CHECKING:
    from bench.comparison.cohort.findings import CohortFindings
    from bench.comparison.ranking import Ranking
    from bench.comparison.result import Comparison

_EXCESS = "pressure_over_effective_cmh2o"
# Each heading takes two lines, so that the table fits a terminal.
_COLUMNS = {
    "penalty": ("Penalty", "points"),
    "residual_ahi": ("AHI", "/h"),
    "obstructed_pct": ("Obstructed", "% of time"),
    "arousal_index": ("Arousals", "/h"),
    "hypoxic_burden": ("Hypoxic", "burden"),
    "pressure_mean_cmh2o": ("Mean", "cmH2O"),
    "pressure_p95_cmh2o": ("95th", "cmH2O"),
    _EXCESS: ("Median over", "effective"),
}
_OVER_PATIENTS = {
    "residual_ahi": "Residual AHI, /h",
    "pressure_median_cmh2o": "Median pressure, cmH2O",
    "controlled_pct": "Under 5/h, %",
}


def _pressures(context: click.Context, parameter: click.Parameter, value: str | None) -> tuple[float, ...]:
    try:
        return () if value is None else tuple(map(float, value.split(",")))
    except ValueError:
        raise click.BadParameter(f"{value!r} is not a list of pressures such as 5,7,10") from None


def _margins(context: click.Context, parameter: click.Parameter, given: tuple[str, ...]) -> dict[str, float]:
    margins = {}
    for item in (item for text in given for item in re.split(r",(?=\s*[a-z])", text)):
        key, _, value = item.partition("=")
        try:
            margins[key.strip()] = float(value)
        except ValueError:
            raise click.BadParameter(f"{item!r} is not a figure and its margin, such as residual_ahi=1.5") from None
    return margins


def show_comparison(comparison: "Comparison") -> None:
    from bench.comparison.verdict import trade_off
    from hardware.devices.registry import MODEL_NOTICE

    ranking, (answer, evidence, holds) = comparison.ranking, comparison.verdict
    width = max(len("Device"), *map(len, ranking.rows))
    _show_ranking(ranking, width)
    if comparison.cohort:
        _show_cohort(comparison.cohort, width)
    sentence = comparison.headline.sentence
    lines = [sentence, None if "treats better" in sentence else trade_off(ranking), holds, evidence]
    if against := comparison.against:
        margins = ", ".join(f"{key} {margin:g}" for key, margin in against.margins.items())
        each = [f"  {against.sentence(device)}" for device in against.devices] if len(against.devices) > 1 else []
        lines += [f"\n{answer}", *each, f"Margins: {margins}."]
    rigs = sorted(set(comparison.runs["rig"]))
    where = f"Measured on the {' and the '.join(rigs)}." + ("" if rigs == ["hardware"] else f" {MODEL_NOTICE}")
    click.echo("\n".join(filter(None, [*lines, where, *comparison.notices])))


def _show_ranking(ranking: "Ranking", width: int) -> None:
    columns = {key: title for key, title in _COLUMNS.items() if key in ranking.table and ranking.table[key].count()}
    lines = [[titles[line] for titles in columns.values()] for line in (0, 1)]
    lines += [
        [figure(row[key], "+.1f" if key == _EXCESS else ".1f") for key in columns] for row in ranking.rows.values()
    ]
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    places = [("Rank", "Device"), ("", ""), *((row["rank"], device) for device, row in ranking.rows.items())]
    for (rank, device), cells in zip(places, lines, strict=True):
        beyond = ["beyond the patient model"] if ranking.rows.get(device, {}).get("beyond_patient_model") else []
        click.echo("  ".join([f"{rank:>4}", f"{device:<{width}}", *map(str.rjust, cells, widths), *beyond]))


def _show_cohort(found: "CohortFindings", width: int) -> None:
    click.echo("\nThe median patient, and the percentage of patients left with under 5 events/h, with 95 % intervals:")
    click.echo("  ".join([f"{'Device':<{width}}", *(f"{title:>22}" for title in _OVER_PATIENTS.values())]))
    for device, figures in found.devices.items():
        cells = (f"{'{} ({} to {})'.format(*map(figure, figures[key])):>22}" for key in _OVER_PATIENTS)
        click.echo("  ".join([f"{device:<{width}}", *cells]))
    click.echo()


@click.command("compare")
@click.argument("sources", nargs=-1, required=True)
@click.option("--device", "devices", multiple=True, metavar="SPEC", help="NAME[:key=value,...]. Repeat per device.")
@click.option("--out", required=True, type=click.Path(path_type=Path), metavar="DIR", help="The comparison's folder.")
@click.option("--against", metavar="SPEC", help="A reference device: say whether each other one is equivalent to it.")
@click.option(
    "--margin",
    "margins",
    multiple=True,
    callback=_margins,
    metavar="KEY=VALUE",
    help="A margin of equivalence, such as residual_ahi=1 or pressure_mean_cmh2o=0.5.",
)
@click.option(
    "--draws",
    type=int,
    metavar="N",
    help="Plausible patients to draw for each night [4 in a small comparison, else 0].",
)
@click.option("--seeds", type=int, metavar="N", help="Runs of each device on each night [1].")
@click.option("--seed", type=int, metavar="N", help="The first seed [0].")
@click.option(
    "--sweep",
    "closing_pressures_cmh2o",
    callback=_pressures,
    metavar="P,P,...",
    help="Closing pressures to try on the recorded patient.",
)
@click.option(
    "--sweep-pcrit",
    "pcrits_cmh2o",
    callback=_pressures,
    metavar="P,P,...",
    help="Values of Pcrit to try on the reacting patient.",
)
@click.option("--patients", type=int, metavar="N", help="The size of a cohort [its scenario's].")
@click.option("--max-duration", "max_duration_s", type=float, metavar="S", help="Play only the start of each night.")
@click.option("--jobs", type=int, metavar="N", help="Local cores to use [all that the runs can use].")
@click.option("--scheduler", metavar="ADDRESS", help="A Dask scheduler to send the runs to.")
@rig_option
@plan_options
@click.option("--force", is_flag=True, help="Replace an earlier comparison, and make every run again.")
def command(out: Path, **given: Any) -> None:
    """Rank devices on the same nights.

    SOURCES are recordings, scenarios or schedules, or else finished runs. The scenario `cohort` draws its own
    patients. A comparison that was stopped goes on when the command is given again.
    """
    from bench.jobs.compare import compare

    with counting_runs() as progress:
        comparison = compare(out=out, progress=progress, **given)
    warn(comparison.warnings)
    warn(f"left out: {failure}" for failure in comparison.failures)
    show_comparison(comparison)
    click.echo(f"Report: {out / 'report.html'}")
