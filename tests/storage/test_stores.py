"""Paths, locks, damage, and the cube format."""

import json
import os
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import fsspec
import pytest
import xarray as xr
import zarr

import tcellsweep as ts
from support import assert_same_bits, cells_done, needs, start_s3, until
from tcellsweep.storage import lease, places, reading, stores
from tcellsweep.storage.places import locate
from tcellsweep.storage.writer import CubeWriter
from tcellsweep.work.ledger import Ledger

SWEEP = ts.Sweep(z_f=[0, 1000], g_act=[200, 400], seed=1)
LARGER = ts.Sweep(z_f=[0, 500, 1000], g_act=[200, 400], samples=20_000, seed=1)


@pytest.mark.parametrize("name", ["~/à côté/a [b]*::c.zarr", Path("deep/er/cube")])
def test_paths_as_people_write_them(name, tmp_path, client, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    assert_same_bits(ts.run(SWEEP, name, client=client), ts.open_cube(name))
    assert (tmp_path / str(name).removeprefix("~/") / "zarr.json").exists()


def test_file_urls_are_decoded_unless_the_cube_lies_under_the_literal_name(tmp_path, client):
    target = tmp_path / "my dir/100% #1.zarr"
    cube = ts.run(SWEEP, target.as_uri(), client=client)
    assert [entry.name for entry in tmp_path.iterdir()] == ["my dir"]
    literal = shutil.copytree(target, tmp_path / "old%20dir/c.zarr")
    local = target.as_uri().replace("file://", "file://localhost")
    for name in (target, bytes(target), local, f"file:{target}", f"file://{literal}"):
        assert_same_bits(ts.open_cube(name), cube)
    with pytest.raises(ts.CubeError, match="give it as text"):
        ts.run(SWEEP, Path("s3://bucket/c.zarr"), client=client)


def test_a_folder_that_holds_only_litter_is_empty(path, client):
    (path / "lost+found").mkdir(parents=True)
    for name in (".DS_Store", "._.DS_Store", "Thumbs.db", ".gitkeep"):
        (path / name).touch()
    assert_same_bits(ts.run(SWEEP, path, client=client), ts.open_cube(path))


def test_a_read_only_cube_is_returned_if_it_is_finished_and_starts_no_worker(
    path, client, monkeypatch
):
    cube = ts.run(SWEEP, path, client=client)
    with read_only(path):
        monkeypatch.setattr(subprocess, "Popen", None)
        assert_same_bits(ts.run(SWEEP, path), cube)
        with pytest.raises(OSError, match="cannot be written"):
            ts.run(LARGER, path)


@contextmanager
def read_only(folder):
    """Permissions do not hold root back, but a mount does."""
    if os.geteuid():
        do, undo = ["chmod", "-R", "a-w"], ["chmod", "-R", "u+w"]
    else:
        do, undo = ["mount", "--bind", "-o", "ro", folder], ["umount", "--lazy"]
    needs(not subprocess.run([*do, folder]).returncode, "a folder cannot be made read-only")
    start = subprocess.Popen
    try:
        yield
    finally:
        start([*undo, folder]).wait()


@pytest.mark.parametrize("kind", ["file", "folder", "zarr2", "zarr3"])
def test_what_is_not_a_cube_is_never_touched(kind, path, client):
    if kind == "file":
        path.write_text("thesis")
    elif kind == "folder":
        path.mkdir()
        (path / "thesis.tex").write_text("thesis")
    else:
        xr.Dataset({"estimate": ("x", [1.0])}).to_zarr(
            path, zarr_format=int(kind[-1]), consolidated=False
        )
    before = sorted(path.parent.rglob("*"))
    for attempt in (
        lambda: ts.run(SWEEP, path, client=client, overwrite=True),
        lambda: ts.open_cube(path),
    ):
        with pytest.raises(
            ts.CubeError, match="is a file" if kind == "file" else "not a tcellsweep cube"
        ):
            attempt()
    assert sorted(path.parent.rglob("*")) == before


def test_a_dataset_that_xarray_saved_is_not_taken_for_a_cube(path, client):
    copy = path.with_name("copy.zarr")
    ts.run(SWEEP, path, client=client).sortby("g_act", ascending=False).to_zarr(
        copy, consolidated=False
    )
    with pytest.raises(ts.CubeError, match="not a tcellsweep cube"):
        ts.open_cube(copy)


def test_a_writer_whose_cube_was_deleted_leaves_the_next_one_alone(path, client):
    stale = Ledger(LARGER, locate(path))
    shutil.rmtree(path)
    cube = ts.run(SWEEP, path, client=client)
    with pytest.raises(ts.CubeError, match="moved or deleted"):
        stale.close()
    assert_same_bits(ts.open_cube(path), cube)


def test_a_missing_cube(path):
    with pytest.raises(FileNotFoundError, match="no cube at"):
        ts.open_cube(path)


def test_a_newer_format_is_named(path, client):
    ts.run(SWEEP, path, client=client)
    root = json.loads((path / "zarr.json").read_text())
    root["attributes"]["format_version"] = 99
    (path / "zarr.json").write_text(json.dumps(root))
    for attempt in (lambda: ts.open_cube(path), lambda: ts.run(LARGER, path, client=client)):
        with pytest.raises(ts.CubeError, match=r"format version 99.*Upgrade"):
            attempt()


def flip_a_bit(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.write_bytes(data)


DAMAGE = [Path.unlink, flip_a_bit, lambda file: file.write_bytes(b"")]


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_variable_is_reported_and_then_repaired(damage, path, client):
    cube = ts.run(SWEEP, path, client=client)
    damage(path / "estimate/c/0/0/0/0")
    with pytest.raises(ts.CubeError, match="is damaged"):
        ts.open_cube(path)
    ts.run(SWEEP, path, client=client)
    assert_same_bits(ts.open_cube(path), cube)


@pytest.mark.parametrize("damage", [DAMAGE[0], DAMAGE[2]])
def test_damaged_records_are_reported_and_need_overwrite(damage, path, client):
    cube = ts.run(SWEEP, path, client=client)
    damage(next(path.glob("_tcellsweep/records-*/c/0/0/0/0/0")))
    with pytest.raises(ts.CubeError, match=r"is damaged.*Restore a copy"):
        ts.run(LARGER, path, client=client)
    ts.run(SWEEP, path, client=client, overwrite=True)
    assert_same_bits(ts.open_cube(path), cube)


@pytest.fixture(params=["BatchedCodecPipeline", "FusedCodecPipeline"])
def pipeline(request):
    if not hasattr(zarr.core.codec_pipeline, request.param):
        pytest.skip(f"Zarr {zarr.__version__} has no {request.param}")
    with zarr.config.set({"codec_pipeline.path": f"zarr.core.codec_pipeline.{request.param}"}):
        yield


def test_no_pipeline_of_zarr_goes_around_the_checks(pipeline, path, client, monkeypatch):
    synced, write = set(), stores.write_atomically
    for module in (stores, places):
        monkeypatch.setattr(module, "write_atomically", lambda f, d: (synced.add(f), write(f, d)))
    ts.run(SWEEP, path, client=client)
    assert {file for file in path.rglob("*") if file.is_file()} - synced == {path / places.LOCK}
    (path / "estimate/c/0/0/0/0").unlink()
    with pytest.raises(ts.CubeError, match="is missing"):
        ts.open_cube(path)


def test_a_large_cube_reads_only_what_is_used_and_notices_a_resize(path, client, monkeypatch):
    monkeypatch.setattr("tcellsweep.storage.layout._CHUNK_BYTES", 300)  # One curve for each chunk.
    monkeypatch.setattr(reading, "_LARGEST_EAGER_BYTES", 0)
    expected = ts.run(SWEEP, path, client=client)
    (path / "estimate/c/0/0/0/0").unlink()
    lazy = ts.open_cube(path)
    xr.testing.assert_equal(lazy.estimate.sel(z_f=1000), expected.estimate.sel(z_f=1000))
    with pytest.raises(ts.CubeError, match="is missing"):
        lazy.estimate.load()
    ts.run(LARGER, path, client=client)
    with pytest.raises(ts.CubeError, match="has changed; open it again"):
        lazy.theta.load()


def test_a_reader_never_sees_half_a_cell_while_the_cube_is_refined_and_grown(path, client):
    def write():
        for step in range(1, 7):
            sweep = ts.Sweep(
                z_f=range(700 - 100 * step, 700, 100), g_act=300, samples=step * 1000, seed=1
            )
            ts.run(sweep, path, client=client, progress=False)

    writer = threading.Thread(target=write)
    writer.start()
    until(lambda: cells_done(path))
    seen = set()
    while writer.is_alive():
        table = ts.open_cube(path).tcell.table()
        assert table.estimate.isna().equals(table.status == "pending")
        done = table[table.status == "done"]
        seen |= set(done[["z_f", "samples", "estimate", "hits"]].itertuples(index=False))
    assert len({samples for _, samples, _, _ in seen}) > 1
    for z_f, samples, estimate, hits in seen:
        alone = ts.estimate(z_f=z_f, g_act=300, samples=samples, seed=1)
        assert (estimate, hits) == (alone.estimate, alone.hits)


def test_a_second_writer_is_refused(path, client):
    with CubeWriter(locate(path)), pytest.raises(ts.CubeError, match="Another writer"):
        ts.run(SWEEP, path, client=client)
    assert ts.run(SWEEP, path, client=client).estimate.notnull().all()


class TestObjectStore:
    @pytest.fixture
    def s3(self, processes):
        return start_s3(processes)

    def test_a_cube_is_created_grown_and_guarded(self, s3, path, client, processes, monkeypatch):
        url = "s3://cubes/my curves.zarr"
        ts.run(SWEEP, url, client=client, storage_options=s3)
        with CubeWriter(locate(url, s3)), pytest.raises(ts.CubeError, match="Another writer"):
            ts.run(LARGER, url, client=client, storage_options=s3)

        holder = processes.start(
            sys.executable,
            "-uc",
            "import time; from tcellsweep.storage import places, writer;"
            f"w = writer.CubeWriter(places.locate({url!r}, {s3!r})); print('held'); time.sleep(99)",
        )
        holder.expect("held")
        holder.kill()
        monkeypatch.setattr(lease, "_EXPIRY_SECONDS", 1000)  # Its death is seen without waiting.
        ts.run(LARGER, url, client=client, storage_options=s3)
        local = ts.run(LARGER, path, client=client)
        assert_same_bits(ts.open_cube(url, storage_options=s3), local)
        xr.testing.assert_equal(xr.open_zarr(url, storage_options=s3).load(), local)

        files = fsspec.filesystem("s3", **s3)
        files.pipe_file("cubes/papers/thesis.tex", b"thesis")
        with pytest.raises(ts.CubeError, match="not a tcellsweep cube"):
            ts.run(SWEEP, "s3://cubes/papers", client=client, storage_options=s3, overwrite=True)

        monkeypatch.setattr(lease, "_EXPIRY_SECONDS", 1)
        claim = json.dumps({"id": "x", "machine": "another", "pid": 1}).encode()
        files.pipe_file(f"{url}/_tcellsweep/writer.lock", claim)
        with CubeWriter(locate(url, s3)) as writer:
            assert writer.stored.layout.cells == LARGER.cells

    @pytest.mark.parametrize("reply", ["a bare 412", "not implemented", "ignored"])
    def test_the_lease_does_not_lean_on_the_reply_to_a_conditional_write(
        self, reply, s3, monkeypatch
    ):
        place, files = locate("s3://cubes/cube.zarr", s3), fsspec.filesystem("s3", **s3)
        claim = json.dumps({"id": "x", "machine": "another", "pid": 1}).encode()
        pipe = files.pipe_file

        def through_a_proxy(key, data, mode):
            if mode == "create" and reply == "a bare 412":
                pipe(key, claim)  # A rival got in first, and has been killed since.
            if mode == "create" and reply != "ignored":
                raise OSError(22, reply)
            pipe(key, data)

        monkeypatch.setattr(place._files, "pipe_file", through_a_proxy)
        monkeypatch.setattr(lease, "_EXPIRY_SECONDS", 1)
        monkeypatch.setattr(lease, "_RENEWAL_SECONDS", 0.2)
        with CubeWriter(place), pytest.raises(ts.CubeError, match="Another writer"):
            CubeWriter(place)
