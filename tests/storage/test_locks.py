"""A lock keeps a second writer out, and ends with its holder, whatever `flock` does."""

import errno
import fcntl
import os
import sys

import pytest

import tcellsweep as ts
from tcellsweep.service.registry import Registry
from tcellsweep.storage import lease, locks
from tcellsweep.storage.places import locate

HOLDER = """
import os, sys, time
from tcellsweep.storage import lease, locks, places
lease._RENEWAL_SECONDS = 0.1
{changes}
lock = places.locate(sys.argv[1]).lock()
if os.fork():
    print("held", flush=True)
time.sleep(99)
"""
ANOTHER_NODE = "lease._machine = locks._kernel = lambda: 'node7'; locks.fcntl.flock = lambda *_: 0"


def test_a_killed_writer_frees_the_cube_at_once_though_its_forked_child_lives(
    path, processes, monkeypatch
):
    holder = processes.start(sys.executable, "-c", HOLDER.format(changes=""), path)
    holder.expect("held")
    with pytest.raises(ts.CubeError, match=f"process {holder.popen.pid} on"):
        locate(path).lock()
    holder.popen.kill()
    holder.wait()
    monkeypatch.setattr(lease, "_EXPIRY_SECONDS", 1000)
    monkeypatch.setattr(lease, "_machine", lambda: "a new container")
    locate(path).lock().release()


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, None], ids=["Lustre", "NFS", "node-local"])
def poor_flock(request, monkeypatch):
    def flock(*_):
        if request.param:
            raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lease, "_EXPIRY_SECONDS", 1.5)
    monkeypatch.setattr(lease, "_RENEWAL_SECONDS", 0.2)


def test_a_writer_on_another_node_counts_until_it_is_killed(poor_flock, path, processes, client):
    holder = processes.start(sys.executable, "-c", HOLDER.format(changes=ANOTHER_NODE), path)
    holder.expect("held")
    sweep = ts.Sweep(z_f=0, g_act=300)
    with pytest.raises(ts.CubeError, match=r"Another writer \(process \d+ on node7\)"):
        ts.run(sweep, path, client=client)
    holder.kill()
    assert ts.run(sweep, path, client=client).estimate > 0


def test_a_root_has_one_service(poor_flock, tmp_path, monkeypatch):
    with Registry(tmp_path):
        monkeypatch.setattr(locks, "_kernel", lambda: "another node")
        with pytest.raises(ValueError, match="another service"), Registry(tmp_path):
            pass


@pytest.mark.parametrize("content", [b"", b"\0\0\0", b"[1]", b'{"id": "x"}'])
def test_a_lease_that_a_power_cut_garbled_expires(content, path, monkeypatch):
    monkeypatch.setattr(lease, "_EXPIRY_SECONDS", 0.1)
    monkeypatch.setattr(lease, "_RENEWAL_SECONDS", 0.1)
    (file := path / "_tcellsweep/writer.lease").parent.mkdir(parents=True)
    file.write_bytes(content)
    lock = locate(path).lock()
    file.write_bytes(b'{"id": "a rival"}')
    with pytest.raises(ts.CubeError, match="taken over"):
        lock.check()
    lock.release()
