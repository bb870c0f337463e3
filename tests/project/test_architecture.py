"""Which folder may import what."""

import ast
import sys
from collections import Counter
from graphlib import TopologicalSorter

import pytest

import tcellsweep as ts
from support import ROOT

# From the top down. A module may import from its own layer, and from the rows below.
LAYERS = [
    *("__main__", "cli", "paper", "__init__", "service", "running point plot theory accessor"),
    *("dashboard", "analysis work", "audit cluster", "spec", "text", "engine.cells"),
    *(
        "engine.methods.__init__ engine.methods.calibration",
        "engine.methods.importance",
        "engine.methods.population",
    ),
    *("engine.methods", "engine.methods.composition", "engine.methods.statistics"),
    *("engine.laws.convolution engine.laws.transform", "engine.laws.terms", "engine.laws"),
    *("engine.model", "engine storage version"),
]
ROWS = {name: row for row, names in enumerate(LAYERS) for name in names.split()}
FOLDERS = "engine", "storage", "sweep"
INPUT_AND_OUTPUT = {"os", "io", "pathlib", "shutil", "socket", "subprocess", "tempfile"}
LIBRARIES = {
    "engine": {"numpy", "scipy", "numba"} | sys.stdlib_module_names - INPUT_AND_OUTPUT,
    "storage": {"numpy", "xarray", "zarr", "fsspec", "psutil"} | sys.stdlib_module_names,
}


def imports(folder, pattern="**/*.py"):
    for file in (ROOT / folder).glob(pattern):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((file, f"{node.module}.{alias.name}") for alias in node.names)


def package(module):
    return ".".join(module.split(".")[: 2 if module.startswith("tcellsweep") else 1])


def name_of(file):
    parts = file.relative_to(ROOT).with_suffix("").parts
    return ".".join(parts[parts[0] == "sweep" :])


def graph():
    """The modules that each one imports, inside functions and for annotations too."""
    known = {name_of(file) for folder in FOLDERS for file in (ROOT / folder).rglob("*.py")}
    found = {name: set() for name in known}
    for file, module in (pair for folder in FOLDERS for pair in imports(folder)):
        if (parts := module.split("."))[0] == "tcellsweep":
            tried = [parts[1:], [*parts[1:], "__init__"], parts[1:-1], [*parts[1:-1], "__init__"]]
            found[name_of(file)].add(next(n for n in map(".".join, tried) if n in known))
    return found


def layer(module):
    return max((name for name in ROWS if f"{module}.".startswith(f"{name}.")), key=len)


def test_no_import_runs_upwards_or_sideways():
    pairs = [(user, used) for user, imported in graph().items() for used in imported]
    assert len(pairs) > 500
    wrong = [(a, b) for a, b in pairs if layer(a) != layer(b) and ROWS[layer(a)] >= ROWS[layer(b)]]
    assert not wrong


def test_imports_have_no_cycle():
    assert len(list(TopologicalSorter(graph()).static_order())) > 100


@pytest.mark.parametrize("folder", LIBRARIES)
def test_the_lower_layers_use_only_their_libraries(folder):
    used = {package(m) for file, m in imports(folder) if file.name != "kernel_cache.py"}
    assert used - LIBRARIES[folder] == {f"tcellsweep.{folder}"}


def test_a_public_name_of_the_engine_means_one_thing():
    names = Counter()
    for file in (ROOT / "engine").rglob("*.py"):
        for node in ast.parse(file.read_text(encoding="utf-8")).body:
            names.update([node.name] if isinstance(node, ast.ClassDef) else [])
            targets = (n for target in getattr(node, "targets", ()) for n in ast.walk(target))
            names.update(n.id for n in targets if isinstance(n, ast.Name))
    assert len(names) > 200
    repeated = {name for name, count in names.items() if count > 1 and name[0] != "_"}
    assert repeated == {"METHOD", "VARIANT"}  # What each module gives to its registry.


def test_dask_is_used_only_by_the_cluster_package_and_by_run():
    users = {f for f, module in imports("sweep") if package(module) in ("dask", "distributed")}
    assert {f.name for f in users if f.parent.name != "cluster"} == {"running.py"}


def test_the_paper_uses_only_the_public_interface():
    used = {package(m) for _, m in imports("sweep/paper") if m.startswith("tcellsweep")}
    assert used == {"tcellsweep", "tcellsweep.paper"}


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(ts, name).__doc__ for name in ts.__all__)
