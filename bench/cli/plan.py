import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bench.cli.console import warn
from bench.cli.night_option import night_option
from bench.cli.score import STAGE_KEYS, scoring_options, stages_options
from polygraph.wording import counted

if TYPE_CHECKING:
    from bench.preparing.options import PlanOptions
    from polygraph.schedule import Schedule

rig_option = click.option(
    "--rig", type=click.Path(path_type=Path), metavar="FILE", help="The rig file. Without it, the twin."
)

_PLANNING: dict[str, tuple[str, dict[str, Any]]] = {
    "flow_limitation": (
        "--flow-limitation",
        {
            "type": click.Choice(["events", "collapse", "shape"]),
            "help": "Narrow the tube in obstructive events (the default), for every flow-limited breath, or for none "
            "of those, keeping their exact shape.",
        },
    ),
    "closing_pressure_cmh2o": (
        "--closing-pressure",
        {"type": float, "metavar": "P", "help": "The mask pressure, in cmH2O, up to which apneas stay shut [7]."},
    ),
    "tidal_volume_l": (
        "--tidal-volume",
        {"type": float, "metavar": "L", "help": "The median normal breath's volume [0.3 to 0.5, unless in L/s]."},
    ),
    "ventilation_lpm": (
        "--ventilation",
        {"type": float, "metavar": "L/MIN", "help": "Set the minute ventilation instead."},
    ),
    "untyped_events": (
        "--untyped-events",
        {
            "type": click.Choice(["obstructive", "central"]),
            "help": "How to play events of unknown cause [obstructive].",
        },
    ),
    "largest_flow_lps": (
        "--largest-flow",
        {"type": float, "metavar": "L/S", "help": "Play the few breaths above this flow smaller [2.4]."},
    ),
    "largest_volume_l": (
        "--largest-volume",
        {"type": float, "metavar": "L", "help": "Play the few breaths above this volume smaller [2]."},
    ),
    "method": (
        "--method",
        {
            "type": click.Choice(["model", "paper"]),
            "help": "Plan through the calibrated model, or as the paper [model].",
        },
    ),
    "without": (
        "--without",
        {
            "type": click.Choice(["balance", "effort", "lead", "puff"]),
            "multiple": True,
            "help": "Leave one of the model's improvements out.",
        },
    ),
}
_TRAITS = {
    "pcrit_cmh2o": ("--pcrit", "P", "The mask pressure, in cmH2O, at which the airway shuts when supine [estimated]."),
    "upstream_resistance_cmh2o_per_lps": (
        "--upstream-resistance",
        "R",
        "The narrowed airway's resistance, in cmH2O per L/s [assumed, about 20].",
    ),
    "loop_gain": ("--loop-gain", "G", "The chemoreflex's gain at one cycle a minute [from the night]."),
    "delay_s": ("--reflex-delay", "S", "The delay of that reflex [from the night]."),
    "time_constant_s": ("--reflex-time-constant", "S", "The time constant of that reflex [from the night]."),
    "arousal_threshold": ("--arousal-threshold", "X", "The drive that arouses, over calm drive [from the night]."),
    "pressure_tolerance_cmh2o": ("--pressure-tolerance", "P", "The sudden rise, in cmH2O, that arouses [assumed, 5]."),
    "seal_pressure_cmh2o": (
        "--seal-pressure",
        "P",
        "The pressure, in cmH2O, above which the mask leaks [assumed, 12].",
    ),
    "leak_lpm_per_cmh2o": ("--seal-leak", "L/MIN", "The leak for each cmH2O above that pressure [assumed, 3]."),
}


def plan_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options for scoring and planning, and hand them to the command as ``options``."""

    @functools.wraps(command)
    def gather(**given: Any) -> None:
        from bench.preparing.options import PlanOptions

        planning = {key: value for key in _PLANNING if (value := given.pop(key)) not in (None, ())}
        traits = {key: value for key in _TRAITS if (value := given.pop(key)) is not None}
        keys = ("channels", "rate_hz", "night", "scoring", "events", "refine", "patient", *STAGE_KEYS)
        command(options=PlanOptions(planning=planning, traits=traits, **{key: given.pop(key) for key in keys}), **given)

    path = click.Path(path_type=Path)
    options: list[Callable[..., Any]] = [
        click.option(
            "--patient",
            type=click.Choice(["recorded", "reacting"]),
            help="Play the night as it was, or as it would go under the device [titrate and compare: reacting].",
        ),
        *(click.option(flag, key, type=float, metavar=name, help=text) for key, (flag, name, text) in _TRAITS.items()),
        night_option,
        stages_options,
        click.option("--events", type=path, metavar="FILE", help="Replay a lab's own scoring in place of ours."),
        click.option(
            "--refine", type=path, metavar="RUN", help="Correct the plan from a run of this night at 4 cmH2O."
        ),
        *(click.option(flag, key, **how) for key, (flag, how) in _PLANNING.items()),
    ]
    return scoring_options(functools.reduce(lambda wrapped, option: option(wrapped), reversed(options), gather))


def show_patient(schedule: "Schedule") -> None:
    from bench.reports.origin import patient_words

    if schedule.patient is not None:
        click.echo(f"Patient: {patient_words(schedule).replace('₂', '2')}.")


@click.command("plan")
@click.argument("source")
@click.option("--out", required=True, type=click.Path(path_type=Path), metavar="DIR", help="The schedule's folder.")
@rig_option
@click.option("--device", metavar="SPEC", help="The device. Breaths must fit a piston's stroke at its top pressure.")
@plan_options
@click.option("--force", is_flag=True, help="Replace an earlier schedule.")
def command(source: str, out: Path, rig: Path | None, device: str | None, options: "PlanOptions", force: bool) -> None:
    """Turn a night into muscle and chamber pressures for a rig."""
    from bench.jobs.plan import plan

    schedule = plan(source, out, rig=rig, options=options, force=force, device=device)
    warn(schedule.warnings)
    cycles = schedule.cycles
    click.echo(
        f"{counted(len(cycles), 'cycle')} over {schedule.duration_s / 3600:.2f} h, {cycles['obstructed'].sum()} of "
        f"them obstructed, with {counted(len(schedule.events), 'event')}."
    )
    show_patient(schedule)
    click.echo(f"Schedule: {out}")
