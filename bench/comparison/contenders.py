"""The devices of a comparison: what is sent to a worker for each, and a hash that changes when the device does."""

from typing import NamedTuple

from bench.comparison.device_code import code_files
from bench.comparison.isolation import DeviceCrashError, isolated
from bench.comparison.store import content_hash, key_of
from hardware.devices.registry import BUILT_IN, COPY, device_names, parse_spec, self_contained
from hardware.errors import SetupError


class Contender(NamedTuple):
    """``name`` is the spec as it was typed, and ``spec`` one that needs no file.

    A plug-in is ``isolated`` in a process of its own. ``crash`` says how it ended that process while it was being
    built, if it did.
    """

    name: str
    spec: str
    digest: str
    isolated: bool = False
    crash: str | None = None


def contender(name: str, comparison: str) -> Contender:
    """Build the device once, so that a wrong spec is refused before any run."""
    spec, model = self_contained(name), parse_spec(name).name
    if model.lower() not in (*BUILT_IN, COPY) and (":" in model or model in device_names()):
        try:
            return Contender(name, spec, _digest(spec, isolated(comparison, code_files, spec)), isolated=True)
        except DeviceCrashError as error:
            return Contender(name, spec, spec, isolated=True, crash=str(error))
        except SetupError:
            pass  # it fails again below, unless only this process knows it, as a class in a notebook
    return Contender(name, spec, _digest(spec, code_files(spec)))


def _digest(spec: str, files: list[str]) -> str:
    return key_of(spec, [content_hash(file) for file in files])
