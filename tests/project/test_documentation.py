"""The examples in the README, the docs and the notebook, and the ways to install."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest
from matplotlib import pyplot

import tcellsweep as ts
from support import ROOT, assert_same_bits, tool
from tcellsweep import running
from tcellsweep.cli.parser import build_parser

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), ROOT / "deploy/README.md"]
# Other tests run these, which take long or never end; here their options are only parsed.
ONLY_PARSED = ("serve", "worker", "paper")


@pytest.fixture(scope="module")
def curves(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("docs") / "curves.zarr"
    ts.run(ts.Sweep.from_file(ROOT / "examples/curves.toml"), path, client=client)
    return path


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run_and_links_lead_somewhere(
    page, curves, tmp_path, client, processes, command, one_core, monkeypatch
):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r'(?:\]\(|src=")([^)"]+)', text):
        file, _, anchor = target.partition("#")
        linked = page.parent / file if file else page
        assert linked.exists(), target
        assert not anchor or re.search(
            f"(?im)^#+ {anchor.replace('-', '.{1,2}')}$", linked.read_text("utf-8")
        )

    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    if page.name != "README.md":
        shutil.copytree(curves, curves.name)
        run = running.run
        monkeypatch.setattr(running, "run", lambda *arguments: run(*arguments, client=client))
    if page.name == "service.md":
        monkeypatch.setenv("TCELLSWEEP_ADDRESS", processes.serve().address)
    scope = {}
    for language, code in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text):
        if language == "python":
            exec(code, scope)
        elif language == "toml":
            (tmp_path / "example.toml").write_text(code)
            ts.Sweep.from_file("example.toml")
        for line in re.findall(r"(?m)^tcellsweep (.*)", code):
            arguments = shlex.split(line)
            build_parser().parse_args(arguments)
            assert arguments[0] in ONLY_PARSED or command(*arguments)[0] == 0, line
    pyplot.close("all")


@pytest.mark.slow
def test_the_notebook_runs_in_a_real_kernel_without_a_warning(
    tmp_path, kernels, one_core, monkeypatch
):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(ROOT / "examples/analysis.ipynb", as_version=4)
    notebook.cells.append(
        nbformat.v4.new_code_cell("import psutil; assert not psutil.Process().children()")
    )
    shutil.copy(ROOT / "examples/synthetic-peptides.csv", tmp_path)
    nbclient.execute(notebook, cwd=tmp_path)
    stored = (ROOT / "examples/analysis.ipynb").read_text(encoding="utf-8")
    assert len(stored) < 300_000
    assert "127.0.0.1" not in stored
    now, before = (
        [output for cell in book.cells for output in cell.get("outputs", [])]
        for book in (notebook, nbformat.reads(stored, as_version=4))
    )
    for outputs in (now, before):
        assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
    printed = [[(o.name, o.text) for o in outputs if "text" in o] for outputs in (now, before)]
    assert printed[0] == printed[1]
    assert {name for name, _ in printed[0]} == {"stdout"}


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_outside_the_checkout_runs_the_same_sweep(source, curves, one_core, tmp_path):
    def call(*words, **options):
        return subprocess.run(words, check=True, capture_output=True, text=True, **options).stdout

    copy, site = tmp_path / "copy", tmp_path / "site"
    for folder in ("engine", "storage", "sweep"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / file, copy)
    pip, offline = (
        [sys.executable, "-m", "pip"],
        ["--no-deps", "--no-build-isolation", "--no-index"],
    )
    if source == "wheel":
        call(*pip, "wheel", *offline, "--wheel-dir", tmp_path, copy)
        requirement = next(tmp_path.glob("*.whl"))
    else:
        git = [tool("git"), "-C", copy, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for words in (["init"], ["add", "."], ["commit", "-m", "Test"]):
            call(*git, *words)
        requirement = f"git+{copy.as_uri()}"
    call(*pip, "install", *offline, "--target", site, requirement)

    for file in (f for f in (copy / "sweep").rglob("*") if f.is_file()):
        assert (site / "tcellsweep" / file.relative_to(copy / "sweep")).exists()
    # A cached kernel is found only by the same code, so these spare a compilation and hide nothing.
    for kernel in (installed := Path(ts.__file__).parent).rglob("*.kernel"):
        (cached := site / "tcellsweep" / kernel.relative_to(installed)).parent.mkdir(exist_ok=True)
        shutil.copy(kernel, cached)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert str(site) in call(
        sys.executable, "-c", "import tcellsweep; print(tcellsweep)", **options
    )
    call(site / "bin/tcellsweep", "run", ROOT / "examples/curves.toml", "--out", "cube", **options)
    assert_same_bits(ts.open_cube(tmp_path / "cube"), ts.open_cube(curves))
