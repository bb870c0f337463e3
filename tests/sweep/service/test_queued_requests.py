"""Several submissions of one name, when something goes wrong in between."""

import errno
import tracemalloc
import zlib

import pytest

import tcellsweep as ts
from support import until
from tcellsweep.cluster.pool import Pool
from tcellsweep.engine.cells.source import Source
from tcellsweep.service.registry import Registry
from tcellsweep.service.requests import Requests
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
    draw = Source.draw
    monkeypatch.setattr(
        Source,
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


def test_a_finished_cube_is_handed_out_by_the_page_and_never_loaded_whole(registry, monkeypatch):
    monkeypatch.setattr("tcellsweep.storage.layout._CHUNK_BYTES", 2**17)
    submit(registry, ts.Sweep(z_f=range(100), g_act=range(10**6, 10**6 + 300)))
    whole, source = registry.cube("name").records, registry.rows("name")
    requests = Requests(registry)
    tracemalloc.start()
    page = requests.on_records("name", source.header.generation, 250, 777)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert zlib.decompress(page) == whole[250:777].tobytes()
    assert peak < whole.nbytes / 4

    submit(registry, ts.Sweep(z_f=100, g_act=10**6))
    assert requests.on_records("name", source.header.generation, 0, 1) is None
    with pytest.raises(ts.CubeError, match="has changed"):
        source.rows(0, 1)
