"""Which folder may import what."""

import ast
import sys

import pytest

import tcellsweep as ts
from support import ROOT

# From the top down. A module may import from its own layer, and from those below it.
LAYERS = [
    *("cli paper", "service", "running point plot theory accessor", "dashboard", "analysis"),
    *("work", "cluster", "spec", "text"),
    *("engine.cells", "engine.methods", "engine.laws", "engine.model", "engine", "storage"),
]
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


def depth(module):
    """None for another library, and for the package's own root."""
    layers = ((i, name) for i, names in enumerate(LAYERS) for name in names.split())
    return next((i for i, name in layers if f"{module}.".startswith(f"tcellsweep.{name}.")), None)


@pytest.mark.parametrize("folder", ["engine", "storage", "sweep"])
def test_no_import_runs_upwards(folder):
    checked = 0
    for file, module in imports(folder):
        parts = file.relative_to(ROOT).with_suffix("").parts
        own = depth(".".join(["tcellsweep", *parts[folder == "sweep" :]]))
        assert own is not None or file.stem in ("__init__", "__main__"), f"{file} has no layer"
        if own is not None and depth(module) is not None:
            assert depth(module) >= own, f"{file} imports {module}"
            checked += 1
    assert checked > 20


@pytest.mark.parametrize("folder", LIBRARIES)
def test_the_lower_layers_use_only_their_libraries(folder):
    used = {package(m) for file, m in imports(folder) if file.name != "kernel_cache.py"}
    assert used - LIBRARIES[folder] == {f"tcellsweep.{folder}"}


def test_dask_is_used_only_by_the_cluster_package_and_by_run():
    users = {f for f, module in imports("sweep") if package(module) in ("dask", "distributed")}
    assert {f.name for f in users if f.parent.name != "cluster"} == {"running.py"}


def test_the_paper_uses_only_the_public_interface():
    used = {package(m) for _, m in imports("sweep/paper") if m.startswith("tcellsweep")}
    assert used == {"tcellsweep", "tcellsweep.paper"}


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(ts, name).__doc__ for name in ts.__all__)
