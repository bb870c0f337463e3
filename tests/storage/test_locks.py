"""A lock keeps a second writer out, and ends with its holder, whatever `flock` does."""

import errno
import fcntl
import os
import sys

import psutil
import pytest

import tcellsweep as ts
from support import until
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


@pytest.mark.parametrize("kind", ["another device", "the same device", "no real lock"])
def test_a_lock_that_one_kernel_grants_twice_does_not_make_two_writers(kind, tmp_path, monkeypatch):
    """Two mounts of a share have one lease, and each a lock of its own."""
    monkeypatch.setattr(lease, "_RENEWAL_SECONDS", 0.1)
    if kind == "the same device":
        status = tmp_path.stat()
        monkeypatch.setattr(os, "fstat", lambda _: status)
        monkeypatch.setattr(os.path, "samestat", lambda *_: True)
    if kind == "no real lock":
        monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    first = locks.FolderLock(tmp_path / "first.lock", "the cube")
    (tmp_path / "second.lease").symlink_to("first.lease")
    if kind != "the same device":
        monkeypatch.setattr(lease, "_machine", lambda: "another container")
    with pytest.raises(ts.CubeError, match="Another writer"):
        locks.FolderLock(tmp_path / f"{'first' if kind == 'no real lock' else 'second'}.lock", "it")
    first.check()
    first.release()


def test_a_writer_counts_while_it_is_hidden_and_not_once_it_is_a_zombie(
    path, processes, monkeypatch
):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(lease, "_EXPIRY_SECONDS", 1000)
    monkeypatch.setattr(lease, "_RENEWAL_SECONDS", 0.1)
    holder = processes.start(sys.executable, "-c", HOLDER.format(changes=""), path)
    holder.expect("held")

    def hidden(pid):
        raise psutil.NoSuchProcess(pid)

    with monkeypatch.context() as hidepid:  # As on login nodes.
        hidepid.setattr(psutil, "Process", hidden)
        hidepid.setattr(psutil, "pid_exists", lambda _: False)
        with pytest.raises(ts.CubeError, match="Another writer"):
            locate(path).lock()
    holder.popen.kill()
    until(lambda: psutil.Process(holder.popen.pid).status() == psutil.STATUS_ZOMBIE)
    locate(path).lock().release()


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
