"""File systems and operating systems that promise less than Linux on a local disk, by stand-ins."""

import errno
import fcntl
import os
import resource
import subprocess
import sys

import pytest

import tcellsweep as ts
from support import ROOT, assert_same_bits
from tcellsweep.cluster.settings import many_descriptors
from tcellsweep.storage.files import write_atomically

SWEEP = ts.Sweep(z_f=0, g_act=300, samples=100, seed=1)
ON_WINDOWS = """
import os, select, signal, sys
import numba, psutil, xarray, zarr  # These know the real system.
sys.modules.update(fcntl=None, resource=None)
del os.register_at_fork, select.poll, signal.SIGHUP, signal.pthread_sigmask

import tcellsweep as ts
from tcellsweep.cli import main

cube, specification = sys.argv[1:]
alone = ts.estimate(z_f=0, g_act=300, samples=100, seed=1)
assert ts.open_cube(cube).estimate.item() == alone.estimate
assert 0 < ts.theory.probability(z_f=0, g_act=300) < 1
assert callable(ts.connect)
assert main(["show", cube]) == main(["export", cube, "--out", "cube.csv"]) == 0
for command in (["run", specification, "--out", "new"], ["serve", "--root", "new"], ["worker"]):
    assert main(command) == 1
"""


def failing(number):
    def fail(*_):
        raise OSError(number, os.strerror(number))

    return fail


def test_a_sweep_runs_where_nothing_can_be_synced(path, client, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.ENOTSUP))
    assert_same_bits(ts.run(SWEEP, path, client=client), ts.open_cube(path))


@pytest.mark.parametrize("number", [errno.EIO, errno.ENOSPC])
def test_a_sync_that_loses_data_is_an_error_and_keeps_the_old_file(number, path, monkeypatch):
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", failing(number))
    with pytest.raises(OSError, match=os.strerror(number)):
        write_atomically(path, b"new")
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"old"]


def test_macos_syncs_through_the_drives_cache_where_the_volume_can(path, monkeypatch):
    calls = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("fsync"))
    for control in (lambda _, request: calls.append(request), failing(errno.ENOTSUP)):
        monkeypatch.setattr(fcntl, "fcntl", control)
        write_atomically(path, b"new")
    assert calls == [51, 51, "fsync", "fsync"]


def test_macos_grants_fewer_open_files_than_its_hard_limit_says(monkeypatch):
    def set_limit(_, wanted):
        if wanted[0] > 10_240:
            raise ValueError("current limit exceeds maximum limit")
        limits[:] = wanted

    limits = [256, resource.RLIM_INFINITY]
    monkeypatch.setattr(resource, "getrlimit", lambda _: tuple(limits))
    monkeypatch.setattr(resource, "setrlimit", set_limit)
    with many_descriptors:
        assert 7_000 < limits[0] <= 10_240
    assert limits == [256, resource.RLIM_INFINITY]


def test_windows_computes_points_and_reads_cubes_and_asks_for_wsl_otherwise(path, client):
    ts.run(SWEEP, path, client=client)
    command = [sys.executable, "-c", ON_WINDOWS, path, ROOT / "examples/curves.toml"]
    result = subprocess.run(command, cwd=path.parent, capture_output=True, text=True)
    assert ["WSL" in line for line in result.stderr.splitlines()] == [True] * 3, result.stderr
    assert result.returncode == 0
    assert sorted(file.name for file in path.parent.iterdir()) == ["cube.csv", "cube.zarr"]
