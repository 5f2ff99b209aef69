"""A command's options in titled groups in ``--help``, the usual few first."""

import copy
from functools import partial

import click

USUAL, OTHER = "Options", "Other options"
# Groups, and the flags in each, are shown in this order. A flag that is not listed is shown last, under OTHER.
GROUPS = {
    USUAL: "--out --device --rig --patient --reference --hours --max-duration --resume --force --help",
    "Testing for equivalence": "--against --margin",
    "Varying the patient": "--draws --patients --sweep --sweep-pcrit",
    "Repeats and cores": "--seeds --seed --jobs --scheduler",
    "Reading the recording": "--night --channel --rate",
    "A lab's own scoring": "--events --stages --stage-codes --epoch --stages-start",
    "Scoring": "--desaturation --breaths --apneas --flow-limitation-model --scoring",
    "The reacting patient": "--pcrit --upstream-resistance --loop-gain --reflex-delay --reflex-time-constant "
    "--arousal-threshold --pressure-tolerance --seal-pressure --seal-leak",
    "Planning the replay": "--closing-pressure --flow-limitation --untyped-events --tidal-volume --ventilation "
    "--largest-flow --largest-volume --refine --method --without",
}
_LONGEST_SINGLE_LIST = 10


def grouped(command: click.Command) -> click.Command:
    """Return the command with its help in groups, unless its options are few enough to read as one list."""
    if sum(isinstance(each, click.Option) for each in command.params) <= _LONGEST_SINGLE_LIST:
        return command
    regrouped = copy.copy(command)
    regrouped.format_options = partial(_write_groups, command)  # type: ignore[method-assign]
    return regrouped


def _write_groups(command: click.Command, ctx: click.Context, formatter: click.HelpFormatter) -> None:
    rows = {
        max(each.opts, key=len): row
        for each in command.get_params(ctx)
        if isinstance(each, click.Option) and (row := each.get_help_record(ctx))
    }
    groups = {title: [rows.pop(flag) for flag in flags.split() if flag in rows] for title, flags in GROUPS.items()}
    for title, group in (groups | {OTHER: list(rows.values())}).items():
        if group:
            with formatter.section(title):
                formatter.write_dl(group)
