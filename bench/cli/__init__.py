"""The ``apap-bench`` command. Command modules import the heavy ones only when they run, so that help is instant."""

import gc
import sys
from importlib import import_module

import click

from bench.cli.groups import grouped
from hardware.errors import DeviceError, RigError, SetupError
from polygraph.errors import InputError

COMMANDS = (
    "demo",
    "inspect",
    "synth",
    "score",
    "plan",
    "replay",
    "validate",
    "titrate",
    "compare",
    "characterise",
    "copy",
    "add-card",
    "shadow",
    "check",
    "calibrate",
    "emulate",
    "bug-report",
    "train-flow-limitation",
)


class _Commands(click.Group):
    """Finds ``command`` in the module named for it, and turns errors into one message and an exit status."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return grouped(import_module(f"bench.cli.{cmd_name.replace('-', '_')}").command)

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except (InputError, SetupError) as error:
            message, status = f"error: {error}", 2
        except DeviceError as error:
            message, status = f"the device under test failed, and the rig did not: {error}", 1
        except RigError as error:
            message, status = f"the rig failed: {error}", 1
        except BrokenPipeError:
            raise
        except OSError as error:
            message, status = f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}", 2
        except KeyboardInterrupt:
            message, status = "interrupted", 130
        click.echo(message, err=True)
        ctx.exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="apap-bench")
@click.option("--notes", is_flag=True, help="Print the facts about the recording too, and not only warnings.")
def cli(notes: bool) -> None:
    """Replay a patient's night against auto-adjusting CPAP devices. A research tool, not for diagnosis."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        # A Windows pipe cannot encode every channel label.
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        cli(prog_name="apap-bench")
    finally:
        gc.freeze()  # or Python would spend most of a second collecting the libraries as it exits
