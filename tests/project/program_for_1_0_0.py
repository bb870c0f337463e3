"""A user's program that was written against release 1.0.0. Never change it.

It uses every public name, command, flag and route, in the current folder, and writes what it gets
to the file that it is given. data/program-1.0.0.json is what that release wrote.
"""

import contextlib
import dataclasses
import io
import json
import re
import subprocess
import sys
import urllib.request
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import xarray as xr

import tcellsweep as ts
import tcellsweep.accessor
import tcellsweep.plot
from tcellsweep.theory import cumulant

COMMANDS = "run estimate paper show plot export serve worker certs submit status cancel fetch"
MODEL = {"tau_bar": 0.05, "z_c": 400, "z_v": 60, "p": 0.25, "m_c": 40, "m_v": 160}
(main,) = (point.load() for point in entry_points(group="console_scripts", name="tcellsweep"))
got = {}


def command(line):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
        assert main(line.split()) == 0, line
    return output.getvalue()


def start(line):
    words = [sys.executable, "-m", "tcellsweep", *line.split()]
    return subprocess.Popen(words, stdout=subprocess.PIPE, text=True)


def use_the_library():
    for method in ("is", "is_terms", "is_hybrid", "ss", "ldt", "exact"):
        one = ts.estimate(z_f=500, g_act=150, n=201, method=method, samples=3000, seed=1, **MODEL)
        got[method] = {k: v for k, v in vars(one).items() if not k.startswith("_")}
        if method == "exact":  # Its estimate of its own error may improve.
            del got[method]["squared_relative_error"]
    one = ts.estimate(z_f=500, g_act=300, rel_error=0.05, max_samples=1e5, seed=1, composition=True)
    assert isinstance(one, ts.Estimate)
    got["estimate"] = [one.relative_error, one.confidence_interval(0.9, log10=True), str(one)]
    got["composition"] = [one.conditional_mean, one.histogram, one.unweighted_self_sufficient]
    got["theory"] = [
        ts.theory.stimulation_rate(dwell_time=[0.1, 1]),
        ts.theory.rate_distribution(rate=0.01, tilt=46, tau_bar=0.05),
        cumulant(theta=[0.02], z_f=1000, variant="extended"),
    ]
    got["Status"] = {status.name: status for status in ts.Status}

    axes = {"z_f": [0, 1000], "g_act": [200, 400], "n": [1551, 3102], "variant": "extended"}
    sweep = ts.Sweep(**axes, samples=2000, seed=1, composition=True)
    Path("sweep.json").write_text(json.dumps(sweep.to_dict()))
    got["Sweep"] = [sweep.to_dict(), sweep.cells, ts.Sweep.from_file("sweep.json") == sweep]
    options = {"client": None, "overwrite": True, "progress": False, "storage_options": None}
    ts.run(sweep=sweep, path="cube.zarr", workers=1, **options)
    cube = ts.open_cube(path="cube.zarr", storage_options=None)
    got["cube"] = {
        str(k): [v.dims, v.attrs, v.values.ravel()[:9]] for k, v in cube.variables.items()
    }
    got["names"] = [list(cube.data_vars), sorted(cube.coords), list(cube.tcell.table())]
    got["attributes"] = {k: cube.attrs[k] for k in ("format_version", "seed", "specification")}
    got["accessor"] = [
        {name: array.values for name, array in derived.items()}
        for derived in (
            xr.open_zarr("cube.zarr").tcell.confidence_interval(level=0.9),
            cube.tcell.discrimination(level=0.9),
            cube.tcell.threshold(probability=1e-5).to_dataset(),
        )
    ]
    cell = cube.sel(z_f=1000, g_act=200, n=1551)
    drawn = [
        ts.plot.activation_curves(cube, ax=None, x="z_f", level=0.9),
        ts.plot.squared_relative_error(cube, x="g_act", log=False),
        ts.plot.scaling(cube, level=0.9),
        ts.plot.probability_map(cube),
        ts.plot.composition(cell, weighted=False),
        ts.plot.joint_composition(cell, weighted=False),
        ts.plot.self_sufficient(cube, weighted=False, log=False),
    ]
    got["plots"] = [[axes.get_xlabel() for axes in np.ravel(plot)] for plot in drawn]
    try:
        ts.open_cube("nothing")
    except ts.CubeError as error:
        got["missing"] = isinstance(error, FileNotFoundError)
    return sweep


def use_the_commands():
    for name in COMMANDS.split():
        got[f"flags of {name}"] = dict.fromkeys(
            re.findall(r"--[\w-]+\w(?=[ \]])", command(f"{name} -h").split("\n\n")[0]), True
        )
    flags = " ".join(f"--{name} {value}" for name, value in MODEL.items())
    got["--json"] = json.loads(command(f"estimate --z-f 500 --g-act 150 {flags} --seed 1 --json"))
    got["run"] = command("run sweep.json --out cube.zarr --workers 1 --quiet")
    got["--dry-run"] = command("run sweep.json --out cube.zarr --dry-run").splitlines()[:3]
    got["show"] = command("show cube.zarr --all --select n=1551")
    got["export"] = command("export cube.zarr --format csv").splitlines()[0]
    command("export cube.zarr --out cube.nc --overwrite")
    command("plot cube.zarr --kind error --x z_f --out error.svg")
    command("certs keys --days 2")


def use_a_service(sweep, address, page):
    with ts.connect(address=address, tls="keys") as service:
        assert isinstance(service, ts.Service)
        job = service.submit(sweep=sweep, name="a", overwrite=True)
        assert isinstance(job, ts.Job)
        assert isinstance(job.wait(timeout=90, progress=False), ts.Progress)
        assert (
            service.job(name="a").result(partial=False, timeout=9).equals(ts.open_cube("cube.zarr"))
        )
        got["Progress"] = [dataclasses.asdict(job.cancel()), job.progress().finished]
        got["jobs"] = [job.name for job in service.jobs()]
        try:
            service.job("nothing")
        except ts.ServiceError as error:
            got["refused"] = isinstance(error, ValueError)
    where = f"--address {address} --tls keys"
    command(f"submit sweep.json --name b --wait --overwrite {where}")
    got["status"] = [json.loads(command(f"status b --json {where}")), command(f"cancel b {where}")]
    command(f"fetch b --out copy.zarr --overwrite {where}")

    def read(route):
        with urllib.request.urlopen(page + route) as reply:
            return reply.read().decode()

    got["pages"] = [
        bool(read(route)) for route in ("", "/", "/static/style.css", "/bokeh/bokeh.min.js")
    ]
    got["list.json"] = json.loads(read("/list.json"))
    got["slice.json"] = json.loads(read("/slice.json?name=a&n=3102")) | {"code": None}
    got["table.csv"] = read("/table.csv?name=a") == command("export cube.zarr")


sweep = use_the_library()
use_the_commands()
hosts = "--host 127.0.0.1 --port 0 --dashboard-host 127.0.0.1 --dashboard-port 0"
with start(f"serve --root root {hosts} --workers 0 --tls keys") as server:
    address, page = (server.stdout.readline().split()[1] for _ in range(2))
    with start(f"worker {address} --host 127.0.0.1 --patience 9 --workers 1 --tls keys") as worker:
        try:
            use_a_service(sweep, address, page)
        finally:
            worker.terminate()
            server.terminate()
Path(sys.argv[1]).write_text(json.dumps(got, default=lambda array: array.tolist()))
