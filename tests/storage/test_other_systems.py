"""File systems and operating systems that promise less than Linux on a local disk, by stand-ins."""

import errno
import fcntl
import os
import resource

import pytest

import tcellsweep as ts
from support import assert_same_bits
from tcellsweep.cluster.settings import many_descriptors
from tcellsweep.storage.files import write_atomically

SWEEP = ts.Sweep(z_f=0, g_act=300, samples=100, seed=1)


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
