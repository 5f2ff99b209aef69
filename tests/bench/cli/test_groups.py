import re

import click
import pytest
from click.testing import CliRunner

from bench.cli import cli
from bench.cli.groups import GROUPS, OTHER, grouped


def sections(command):
    """The flags under each title of a command's help."""
    text = CliRunner().invoke(grouped(command), ["--help"]).output
    blocks = re.findall(r"^(\S[^\n]*):\n((?:  .*\n)+)", text, re.MULTILINE)
    return {title: re.findall(r"^  (?:-\w, )?(--[\w-]+)", rows, re.MULTILINE) for title, rows in blocks}


def command_with(*flags):
    return click.Command("any", params=[click.Option([flag]) for flag in flags])


def test_the_usual_options_come_first_and_an_unlisted_one_last():
    planning = GROUPS["Planning the replay"].split()
    assert list(sections(command_with("--new", *planning, "--force", "--out")).items()) == [
        ("Options", ["--out", "--force", "--help"]),
        ("Planning the replay", planning),
        (OTHER, ["--new"]),
    ]


def test_a_few_options_stay_in_one_list():
    assert sections(command_with("--pcrit", "--out")) == {"Options": ["--pcrit", "--out", "--help"]}


@pytest.mark.parametrize("name", cli.list_commands(click.Context(cli)))
def test_help_shows_every_option_once(name):
    command = cli.get_command(click.Context(cli), name)
    flags = [each.opts[-1] for each in command.params if isinstance(each, click.Option) and not each.hidden]
    assert sorted(flag for group in sections(command).values() for flag in group) == sorted([*flags, "--help"])
    assert OTHER not in sections(command)
