"""Several submissions of one name, when something goes wrong in between."""

import errno

import pytest

import tcellsweep as ts
from support import until
from tcellsweep.cluster.pool import Pool
from tcellsweep.engine import evidence
from tcellsweep.service.registry import Registry
from tcellsweep.storage.stored import StoredCube

FIRST = ts.Sweep(z_f=0, g_act=[200, 300], samples=3e7, seed=1)
SECOND = ts.Sweep(z_f=0, g_act=400, seed=1)


@pytest.fixture
def registry(tmp_path, client):
    with Registry(tmp_path) as registry, Pool(client) as pool:
        registry.start(pool, "")
        yield registry
        registry.stop()


def submit(registry, *sweeps):
    for sweep in sweeps:
        registry.submit("name", sweep, overwrite=False)
    return until(lambda: (progress := registry.job("name").progress).finished and progress)


def test_a_later_request_does_not_hide_a_failure(registry, monkeypatch):
    draw = evidence.Source.draw
    monkeypatch.setattr(
        evidence.Source,
        "draw",
        lambda s, *batch: 1 / 0 if s._thresholds == [300] else draw(s, *batch),
    )
    progress = submit(registry, FIRST, SECOND)
    assert (progress.state, progress.failed) == ("failed", 1)


def test_requests_behind_a_full_disk_are_still_owed(registry, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left")

    with monkeypatch.context() as patch:
        patch.setattr(StoredCube, "flush", full)
        assert "No space left" in submit(registry, FIRST, SECOND).message
    assert submit(registry, FIRST).state == "done"
    assert (ts.open_cube(tmp_path / "name.zarr").status == ts.Status.DONE).sum() == 3
