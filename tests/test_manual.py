"""Runs what the manual shows: ``$`` lines of console blocks and Python blocks, in order, in an empty folder a page."""

import re
import shlex
import shutil
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from bench import synth
from bench.cli import cli

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# A block that opens with a comment such as "# night.yaml" is a file that later commands use.
FILE_NAME = re.compile(r"# ([\w-]+\.(?:py|yaml))\n")


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.M | re.S)


def links(page):
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8"))
    return [((page.parent / target).resolve() if target else page, anchor) for target, anchor in found]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), flags=re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def commands(text):
    lines = re.findall(r"^(?:\$ )?apap-bench (.*)", text.replace("\\\n", " "), flags=re.M)
    return [shlex.split(line.split("&&")[0], comments=True) for line in lines]


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    path = tmp_path_factory.mktemp("manual") / "recording.edf"
    synth("osa-severe", path, hours=0.2)
    return path


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if {"console", "python"} & dict(blocks(page)).keys()],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
@pytest.mark.usefixtures("without_drawing")
def test_the_examples_run(page, recording, tmp_path, monkeypatch):
    for made in recording.parent.iterdir():
        shutil.copy(made, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    names = {}
    for language, text in blocks(page):
        if file := FILE_NAME.match(text):
            Path(file[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, names)
        elif language == "console":
            for arguments in commands(text):
                result = CliRunner().invoke(cli, arguments, catch_exceptions=False)
                assert result.exit_code == 0, f"apap-bench {shlex.join(arguments)}\n{result.output}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_commands_that_need_a_rig_or_a_file_have_only_options_that_exist(page):
    for name, *arguments in (shown for _, text in blocks(page) for shown in commands(text)):
        command = cli.get_command(click.Context(cli), name)
        assert command, name
        known = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)} | {"--help"}
        assert {word.split("=")[0] for word in arguments if word.startswith("--")} <= known


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.exists(), target
        assert not anchor or anchor in anchors(target), f"{target.name}#{anchor}"


def test_the_readme_links_every_page():
    assert set(PAGES[1:]) <= {target for target, _ in links(PAGES[0])}
