"""The rules of docs/architecture.md."""

import ast
import subprocess
import sys
from collections import defaultdict
from functools import cache
from graphlib import CycleError, TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("polygraph", "hardware", "bench")


@cache
def imports_of(folder):
    """The project's modules that each module in ``folder`` imports, wherever in the file it does."""
    found = {}
    for path in (ROOT / folder).rglob("*.py"):
        names = set()
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                inner = {f"{node.module}.{alias.name}" for alias in node.names}
                modules = {name for name in inner if (ROOT / f"{name.replace('.', '/')}.py").is_file()}
                names |= modules | ({node.module} if inner - modules else set())
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        found[module] = {name for name in names if name.split(".")[0] in (*PACKAGES, "tests", "benchmarks")}
    assert found
    return found


def taken_by(folder, but):
    return {name for names in imports_of(folder).values() for name in names if not name.startswith(but)}


def loaded_by(code):
    listing = subprocess.run(
        [sys.executable, "-c", f"{code}\nimport sys; print(*sys.modules)"], capture_output=True, text=True, check=True
    )
    return set(listing.stdout.split())


def test_polygraph_imports_neither_of_the_others():
    assert not taken_by("polygraph", but="polygraph")


def test_hardware_imports_only_the_schedule_and_the_calibration():
    allowed = {"polygraph.schedule", "polygraph.calibration", "polygraph.calibration.closing"}
    assert taken_by("hardware", but="hardware") == allowed


def test_bench_imports_nothing_from_outside_the_wheel():
    assert not taken_by("bench", but=PACKAGES)


def test_virtual_devices_share_no_code_with_the_scorer_or_the_twin():
    assert taken_by("hardware/devices", but="hardware.devices") <= {"hardware.errors"}


def test_the_player_and_the_sweep_know_no_particular_rig():
    imports = imports_of("hardware")
    for module in ("hardware.playing.player", "hardware.commissioning.sweep"):
        assert not [name for name in imports[module] if name.startswith(("hardware.twin", "hardware.drivers"))]


def layers():
    """For each folder, which of its modules and subfolders each of them imports. Imports for types count too."""
    graphs = defaultdict(lambda: defaultdict(set))
    for package in PACKAGES:
        for module, names in imports_of(package).items():
            for name in names - {module}:
                here, there = [*module.split("."), "__init__"], [*name.split("."), "__init__"]
                depth = next(i for i, (a, b) in enumerate(zip(here, there, strict=False)) if a != b)
                graphs[".".join(here[:depth])][here[depth]].add(there[depth])
    return graphs


def test_the_modules_and_subfolders_of_every_folder_form_layers():
    graphs = layers()
    assert {"polygraph", "polygraph.scoring", "hardware", "bench.measures"} <= graphs.keys()
    for folder, graph in graphs.items():
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            pytest.fail(f"in {folder}, these import each other: {' > '.join(error.args[1])}")


def test_bench_runs_from_commands_down_to_files():
    order = ["__main__", "cli", "jobs", "reports", "comparison", "preparing", "measures", "synthesis", "files"]
    for upper, lower in layers()["bench"].items():
        assert lower <= set(order[order.index(upper) + 1 :]), upper


@pytest.mark.parametrize("name", PACKAGES)
def test_a_package_keeps_at_most_seven_modules_in_its_root(name):
    assert len(list((ROOT / name).glob("[!_]*.py"))) <= 7


def test_help_loads_no_heavy_library():
    code = "from bench.cli import cli\ncli(['--help'], standalone_mode=False)"
    assert not loaded_by(code) & {"numpy", "pandas", "pydantic", "rich"}


@pytest.mark.parametrize("name", PACKAGES)
def test_every_public_name_exists_and_is_in_the_manual(name):
    package, manual = import_module(name), (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert package.__all__
    for public in package.__all__:
        assert not isinstance(getattr(package, public), type(package)), f"a module hides {name}.{public}"
        assert f"`{public}" in manual
