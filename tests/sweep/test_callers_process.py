"""No setting of the caller's process breaks a sweep, and a sweep leaves none changed."""

import os
import signal
import sys

import pytest

import tcellsweep as ts
from support import ROOT, assert_same_bits, run_command, until

SCRIPT = """
import copy, logging, os, pathlib, resource, signal, sys, threading, warnings
import dask, distributed, numpy as np, xarray as xr, zarr
import tcellsweep as ts

sys.path.append(pathlib.Path("lib"))
np.seterr(all="raise")
warnings.simplefilter("error")
xr.set_options(arithmetic_broadcast=False, arithmetic_join="exact", keep_attrs=False)
zarr.config.set({"default_zarr_format": 2, "array.order": "F"})
if "read_missing_chunks" in zarr.config.get("array"):
    zarr.config.set({"array.read_missing_chunks": False})
dask.config.set({
    "distributed.scheduler.no-workers-timeout": "1ms",
    "distributed.scheduler.blocked-handlers": ["gather"],
    "distributed.comm.require-encryption": True,
    "distributed.comm.tls.ciphers": "ECDHE-RSA-AES128-GCM-SHA256",
    "distributed.comm.tls.max-version": 1.2,
    "temporary-directory": "/dev/null/nowhere",
})
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_NOFILE, (512, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))

def settings():
    levels = [logging.getLogger(name).level for name in ("", "distributed", "distributed.client")]
    limits, mask = resource.getrlimit(resource.RLIMIT_NOFILE), signal.pthread_sigmask(0, [])
    options = np.geterr(), dict(xr.get_options()), copy.deepcopy(dask.config.config)
    return levels, limits, mask, options, list(sys.path), dict(os.environ)

def run(name, samples):
    sweep = ts.Sweep(z_f=[0, 1000], g_act=[200, 1e4], samples=samples, seed=1)
    ts.run(sweep, name, workers=1, progress=False)

before = settings()
other = threading.Thread(target=run, args=["short", 10_000])
other.start()
run("long", 1e8)
other.join()
cube = ts.open_cube("short")
cube.tcell.discrimination(), cube.tcell.confidence_interval(), ts.plot.activation_curves(cube)
assert ts.estimate(z_f=0, g_act=200, seed=1).estimate == cube.estimate[0, 0].item()
assert settings() == before
"""


def test_overlapping_runs_under_unusual_settings(processes, tmp_path, path, client):
    environment = os.environ | {"DASK_DISTRIBUTED__WORKER__LIFETIME__DURATION": "1ms"}
    script = processes.start(sys.executable, "-c", SCRIPT, cwd=tmp_path, env=environment)
    assert (script.wait(), script.output) == (0, "")
    sweep = ts.Sweep(z_f=[0, 1000], g_act=[200, 1e4], seed=1)
    assert_same_bits(ts.open_cube(tmp_path / "short"), ts.run(sweep, path, client=client))


def test_a_service_outlives_an_idle_timeout_that_is_meant_for_other_clusters(processes):
    server = processes.serve(env=os.environ | {"DASK_DISTRIBUTED__SCHEDULER__IDLE_TIMEOUT": "1ms"})
    job = ts.connect(server.address).submit(ts.Sweep(z_f=0, g_act=300), "late")
    assert until(lambda: job.progress().finished)
    assert server.popen.poll() is None


def test_output_in_an_encoding_that_lacks_our_characters(tmp_path, client):
    path = tmp_path / "細胞.zarr"
    ts.run(ts.Sweep.from_file(ROOT / "examples/curves.toml"), path, client=client)
    environment = os.environ | {"PYTHONIOENCODING": "iso8859-2"}
    result = run_command("run", ROOT / "examples/curves.toml", "--out", path, env=environment)
    assert (result.returncode, "Probability +- relative" in result.stdout) == (0, True)


def test_ctrl_c_ends_a_run_even_if_a_finaliser_swallows_it(client, path, monkeypatch, request):
    class Swallower:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def show(meter, progress):
        shown.append(progress)
        assert len(shown) == 1
        Swallower()

    shown, before = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    monkeypatch.setattr("tcellsweep.text.meter.Meter.show", show)
    with pytest.raises(KeyboardInterrupt):
        ts.run(ts.Sweep(z_f=0, g_act=200, samples=1e12), path, client=client)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
