"""Which folder may import what."""

import ast
import sys

import pytest

import tcellsweep as ts
from support import ROOT

INPUT_AND_OUTPUT = {"os", "io", "pathlib", "shutil", "socket", "subprocess", "tempfile"}
ALLOWED = {
    "engine": {"tcellsweep.engine", "numpy", "scipy", "numba"}
    | sys.stdlib_module_names - INPUT_AND_OUTPUT,
    "storage": {
        "tcellsweep.storage",
        "numpy",
        "pandas",
        "xarray",
        "zarr",
        "fsspec",
        "psutil",
    }
    | sys.stdlib_module_names,
}


def imports(folder, pattern="**/*.py"):
    for file in (ROOT / folder).glob(pattern):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield file, "." * node.level + (node.module or "")


def package(module):
    return ".".join(module.split(".")[: 2 if module.startswith("tcellsweep") else 1])


@pytest.mark.parametrize("folder", ALLOWED)
def test_the_lower_layers_import_only_what_they_may(folder):
    used = {package(m) for file, m in imports(folder) if file.name != "kernel_cache.py"}
    assert "numpy" in used
    assert not used - ALLOWED[folder]


def test_dask_is_used_only_by_the_cluster_package_and_by_run():
    users = {f for f, module in imports("sweep") if package(module) in ("dask", "distributed")}
    assert {f.name for f in users if f.parent.name != "cluster"} == {"running.py"}


def test_the_paper_uses_only_the_public_interface():
    used = {package(m) for _, m in imports("sweep/paper") if m.startswith("tcellsweep")}
    assert used == {"tcellsweep", "tcellsweep.paper"}


def test_every_public_name_exists_and_is_documented():
    assert all(getattr(ts, name).__doc__ for name in ts.__all__)
