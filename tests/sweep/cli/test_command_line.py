"""The commands that need no service."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import tcellsweep as ts
from support import ROOT, read_exactly, run_command
from tcellsweep import paper
from tcellsweep.cli.parser import PLOT_KINDS
from tcellsweep.paper.figures import EXHIBITS
from tcellsweep.paper.sweeps import declare_sweeps

EXAMPLE = ROOT / "examples/curves.toml"


@pytest.fixture(scope="module")
def stored(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("cube") / "my cube.zarr"
    grid = {"z_f": [0, 1000], "g_act": [300, 1000], "n": [1551, 31020]}
    ts.run(ts.Sweep(**grid, samples=2000, composition=True, seed=2**100), path, client=client)
    return path


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "tcellsweep", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"dask", "distributed", "numba", "numpy", "xarray"}


@pytest.mark.parametrize(
    ("model", "paths"),
    [
        ("", ["is: tilted class totals, or jumps", "exact: convolution of the self background"]),
        ("m_c = 2\nm_v = 3", ["is: tilted class totals, or jumps", "exact: inversion"]),
        ("g_thy = 140", ["is: tilted class totals of survivors", "exact: convolution of the surv"]),
        ("g_thy = 140\npool = [2000, inf]", ["is: sampled T-cells", "is: tilted class totals of"]),
    ],
)
def test_a_dry_run_names_the_paths(model, paths, tmp_path, command):
    methods = sorted({path.partition(":")[0] for path in paths})
    file = tmp_path / "sweep.toml"
    file.write_text(f"z_f = 0\ng_act = [150, 160]\nsamples = 10\nmethod = {methods}\n{model}")
    lines = re.findall(r"(?m)^path +(.*) \(2 cells\)$", command("run", file, "--dry-run")[1])
    assert [line[: len(path)] for line, path in zip(lines, paths, strict=True)] == paths


def test_estimate_and_run_agree_on_what_is_near_one(command):
    g_act = ts.theory.activation_threshold(0.95)
    assert "Try g_act from" in command("estimate", "--z-f", 0, "--g-act", g_act, "--seed", 1)[1]


@pytest.mark.cluster
def test_run_prints_a_table_and_a_dry_run_sees_what_is_done(path, command):
    code, out, _ = command("run", EXAMPLE, "--out", path, "--dry-run")
    assert (code, path.exists()) == (0, False)
    assert re.search(
        r"cells +114 .*\nalready done +0\nto do +114\nexpected time .*\nexpected size", out
    )

    result = run_command("run", EXAMPLE, "--out", path)
    assert result.returncode == 0
    assert "Dashboard: http://127.0.0.1:" in result.stderr
    value = ts.open_cube(path).estimate.sel(z_f=0, g_act=400, variant="basic").item()
    assert re.search(rf"\n400 +{value:.2e} ±\d", result.stdout)
    assert len(result.stdout.splitlines()) < 30
    assert "already done   114" in command("run", EXAMPLE, "--out", path, "--dry-run")[1]


def test_estimate(command):
    arguments = (
        "estimate",
        "--z-f",
        1000,
        "--g_act",
        1000,
        "--n",
        31020,
        "--samples",
        "1e5",
        "--seed",
        1,
    )
    expected = ts.estimate(z_f=1000, g_act=1000, n=31020, samples=1e5, seed=1)
    assert json.loads(command(*arguments, "--json")[1])["log10_estimate"] == expected.log10_estimate
    assert re.match(r"estimate +2\.\d+e-369\n", command(*arguments)[1])


def test_show_flags_unreliable_cells_and_says_what_to_do(stored, command):
    code, out, _ = command("show", stored, "--select", "n=31020")
    assert code == 0
    assert re.search(r"e-369 ±[\d.]+%!", out)
    assert "Raise samples" in out


def test_exports_keep_every_digit(stored, tmp_path, command):
    cube = ts.open_cube(stored)
    for name in ("cube.csv", "cube.nc"):
        assert command("export", stored, "--out", tmp_path / name)[0] == 0
    table = read_exactly(tmp_path / "cube.csv")
    for name in ("estimate", "log10_estimate", "squared_relative_error", "hits", "self_sufficient"):
        np.testing.assert_array_equal(table[name], cube[name].values.ravel())
    assert command("export", stored)[1] == (tmp_path / "cube.csv").read_text()
    exported = xr.load_dataset(tmp_path / "cube.nc")
    xr.testing.assert_equal(exported, cube)
    assert int(exported.attrs["seed"]) == 2**100
    code, _, error = command("export", stored, "--out", tmp_path / "cube.csv")
    assert (code, "--overwrite" in error) == (2, True)


@pytest.mark.parametrize(
    "kind", sorted(PLOT_KINDS.keys() - {"discrimination", "limit", "potency", "roc", "survival"})
)
def test_plot(kind, stored, tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    selection = "--select", "z_f=1000", "--select", "g_act=300"
    assert command("plot", stored, "--kind", kind, *selection)[:2] == (0, f"my cube-{kind}.png\n")
    assert (tmp_path / f"my cube-{kind}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "missing.toml", "--out", "x"], "missing.toml: it cannot be read"),
        (["run", EXAMPLE], "--out is missing"),
        (["run", EXAMPLE, "--out", "x", "--workers", "0"], "workers = '0'"),
        (["run", EXAMPLE, "--out", EXAMPLE], "is a file"),
        (["estimate", "--z-f", "-1", "--g-act", "5"], "z_f = '-1'"),
        (["show", "nothing.zarr"], "no cube at"),
        (["show", "CUBE", "--select", "zf=0"], "did you mean 'z_f'"),
        (["show", "CUBE", "--select", "z_f=5"], "the cube has only 0.0, 1000.0"),
        (["export", "CUBE", "--out", "cube.xlsx"], ".csv or .nc"),
        (["plot", "CUBE", "--out", "no/folder.png"], "does not exist"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(
    arguments, message, stored, tmp_path, command, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    code, out, error = command(*(stored if a == "CUBE" else a for a in arguments))
    assert (code, out) == (2, "")
    assert message in error
    assert not list(tmp_path.iterdir())


def test_the_paper_report(tmp_path, client, command, monkeypatch):
    def with_few_costly_samples(*, full):
        keys = {name: sweep.to_dict() for name, sweep in declare_sweeps(full=full).items()}
        few = {"samples": 300}
        return {
            n: ts.Sweep(**k | few if "simple" in n or "extended" in n else k)
            for n, k in keys.items()
        }

    run = ts.run
    monkeypatch.setattr(paper, "declare_sweeps", with_few_costly_samples)
    monkeypatch.setattr(
        ts, "run", lambda sweep, path, workers: run(sweep, path, client=client), raising=False
    )
    assert command("paper", "--out", tmp_path)[0] == 0
    report = (tmp_path / "report.html").read_text()
    assert report.count('src="data:image/png') == len(EXHIBITS) == report.count("src=")
    assert "300 samples in the basic model" in report
    row = re.search(r">590\.6</td><td[^>]*>([\d.]+)</td><td[^>]*>([\d.]+) ± ([\d.]+)<", report)
    assert abs(float(row[2]) - 440.249) < 4.5 * float(row[3]) < float(row[1]) - 500
