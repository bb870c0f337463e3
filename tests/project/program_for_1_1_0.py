"""A user's program that was written against release 1.1.0. Never change it.

It uses what that release added, in the current folder, and writes what it gets to the file that it
is given. data/program-1.1.0.json is what that release wrote. Sampled T-cells have been mended
since, so of them it keeps only what any right answer would give.
"""

import contextlib
import io
import json
import math
import subprocess
import sys
import urllib.request
from pathlib import Path

import numpy as np
import xarray as xr

import tcellsweep as ts
from tcellsweep.cli import main

MODEL = {"dwell": "gamma", "dwell_cv": 1.2, "steps": 30}
got = {}


def command(line):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main(line.split()) == 0, line
    return output.getvalue()


def use_the_theory():
    g_thy = ts.theory.thymic_threshold(survival=0.6, rounds=20, **MODEL)
    g_act = ts.theory.activation_threshold(
        probability=np.array([1e-6]), g_thy=g_thy, rounds=20, **MODEL
    )
    got["thresholds"] = [[g, g.error, g.unreliable, isinstance(g, float)] for g in (g_thy, g_act)]
    got["probability"] = ts.theory.probability([[0], [500]], [200, 300], log10=True, g_thy=140)
    named = ts.theory.probability(z_f=xr.DataArray([0, 500], dims="dose"), g_act=250)
    got["named"] = [named.name, named.dims, named.values]
    got["rate"] = ts.theory.stimulation_rate([0.1, 1], steps=2.67)
    small = {"m_c": 5, "m_v": 50, "z_v": 500, "pool": 1000, "rounds": 9}
    sampled = ts.theory.thymic_threshold(0.5, samples=4000, seed=1, **small)
    one = ts.estimate(z_f=0, g_act=60, g_thy=sampled, samples=4000, seed=1, **small)
    got["sampled"] = [abs(sampled - 58) < 3, 0 < sampled.error < 1, abs(one.survival - 0.5) < 0.1]
    got["sampled"] += [one.survival_error > 0, one.status, list(one.parameters)]

    Path("table.csv").write_text(
        "copies,class\n900,constitutive\n" + "20,variable\n70,variable\n" * 99
    )
    for name, table in (("file", "table.csv"), ("numbers", np.linspace(5, 300, 200))):
        one = ts.estimate(z_f=300, g_act=120, peptides=table, samples=500, seed=1)
        got[name] = [one.estimate, one.parameters, one.survival]


def use_a_service(address, page):
    keys = {"z_f": [0, 200, 400, 600], "g_act": range(140, 521, 20), "g_thy": [140, math.inf]}
    sweep = ts.Sweep(**keys, rounds=20, method="exact", seed=1)
    with ts.connect(address) as service:
        cube = (job := service.submit(sweep, "a")).result()
        with urllib.request.urlopen(f"{page}/slice.json?name=a&compare=g_thy") as reply:
            view = json.load(reply)
        command(f"fetch a --out cube.zarr --address {address}")
        job.delete()
        got["jobs"] = service.jobs()
    got["slice.json"] = {k: view[k] for k in ("compare", "comparable", "rows", "row_labels", "z_f")}
    got["slice.json"]["ratios"] = np.array(view["discrimination"]["log10_estimate"]).round(4)
    got["slice.json"]["survival"] = [bar["label"] for bar in view["survival"]]
    got["to_dict"], got["format"] = sweep.to_dict(), cube.attrs["format_version"]
    got["cube"] = [list(cube), sorted(cube.coords), cube.estimate.dims, cube.survival.values[0, 0]]

    selected = cube.tcell.sel(g_thy=140, method="exact", drop=True)
    for found in (selected.tcell.sensitivity(1e-6), selected.tcell.detection_limit(1e-6, ratio=50)):
        got[found.name] = [
            found.dims,
            found.values,
            found.g_act.values,
            found.error.values.round(3),
        ]
    got["table"] = list(cube.tcell.table())
    plots = ts.plot.discrimination(cube), ts.plot.roc({"a": selected}), ts.plot.survival(cube)
    got["plots"] = [[axes.get_xlabel(), axes.get_ylabel()] for axes in plots]


def use_the_commands():
    flags = "--dwell lognormal --dwell-cv 0.9 --steps 40 --g-thy 140 --rounds 3 --pool inf"
    printed = json.loads(command(f"estimate --z-f 9 --g-act 160 {flags} --method exact --json"))
    got["--json"] = {name: printed[name] for name in ("estimate", "survival", "parameters")}
    got["--peptides"] = command("estimate --z-f 9 --g-act 60 --peptides table.csv --seed 1")
    got["plot"] = command("plot cube.zarr --kind survival --x g_thy --out a.png")
    got["export"] = command("export cube.zarr --select g_thy=inf").splitlines()[0]


use_the_theory()
words = [sys.executable, "-m", "tcellsweep", "serve", "--root", "root", "--workers", "1"]
with subprocess.Popen(
    [*words, "--port", "0", "--dashboard-port", "0"], stdout=subprocess.PIPE, text=True
) as server:
    try:
        use_a_service(*(server.stdout.readline().split()[1] for _ in range(2)))
    finally:
        server.terminate()
use_the_commands()
Path(sys.argv[1]).write_text(json.dumps(got, default=lambda array: array.tolist()))
