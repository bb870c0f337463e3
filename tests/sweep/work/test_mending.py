"""Cubes in which release 1.1.0 stored wrong cells. They are never regenerated."""

import json
import math
import shutil

import numpy as np
import pytest

import tcellsweep as ts
from support import DATA, STANDARD_ERRORS, assert_same_bits, until
from tcellsweep.work import ledger

IN_THE_POOL = {"g_thy": [100], "pool": [1e10]}


def unpacked(name, path, match):
    shutil.unpack_archive(DATA / f"release-1.1.0-{name}.zip", path)
    with pytest.warns(UserWarning, match=match):
        cube = ts.open_cube(path)
    return cube, json.loads(cube.attrs["specification"])


def test_opening_names_the_cells_and_running_again_mends_only_those(path, client, capsys):
    named = "2 cells .* those with z_f = 0; g_act = 150, 250; .* g_thy = 100; pool = 1.*Run or"
    old, keys = unpacked("pool", path, named)
    assert (old.status == ts.Status.DONE).all()

    mended = ts.run(ts.Sweep(**keys), path, client=client)
    assert "Recomputing 2 cells" in capsys.readouterr().err
    assert json.loads(mended.attrs["runs"])[-1]["cells_computed"] == 2
    fresh = ts.run(ts.Sweep(**keys), path.with_name("fresh"), client=client)
    assert_same_bits(mended.sel(IN_THE_POOL), fresh.sel(IN_THE_POOL))
    assert (mended.estimate != old.estimate).sum() == 2
    for others in ({"g_thy": math.inf}, {"pool": math.inf}):
        assert_same_bits(mended.sel(others), old.sel(others))
    assert_same_bits(ts.open_cube(path), mended)


def test_a_sweep_that_mends_a_part_warns_of_the_rest(path, client):
    _, keys = unpacked("pool", path, "2 cells")
    with pytest.warns(UserWarning, match="1 cell .* g_act = 250;"):
        part = ts.run(ts.Sweep(**keys | {"g_act": [100, 150]}), path, client=client)
    with pytest.warns(UserWarning, match="1 cell .* g_act = 250;"):
        ts.open_cube(path)
    whole = ts.run(ts.Sweep(**keys), path, client=client)
    assert_same_bits(whole.sel(g_act=[100, 150]), part.sel(g_act=[100, 150]))


def test_a_mending_that_is_cut_short_leaves_no_wrong_cell_unnamed(path, client, monkeypatch):
    _, keys = unpacked("pool", path, "2 cells")

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(ledger.Ledger, "enter", interrupt)
        with pytest.raises(KeyboardInterrupt):
            ts.run(ts.Sweep(**keys), path, client=client)
    assert (ts.open_cube(path).sel(IN_THE_POOL).status == ts.Status.PENDING).all()
    assert (ts.run(ts.Sweep(**keys), path, client=client).status == ts.Status.DONE).all()


def test_with_one_total_the_cells_that_contradict_exact_are_mended(path, client):
    old, keys = unpacked("one-total", path, r"1 cell .* g_act = 13,?800; .*method = is")
    mended = ts.run(ts.Sweep(**keys), path, client=client)
    sampled, exact = (mended.tcell.sel(method=name) for name in ("is", "exact"))
    errors = np.sqrt(sampled.squared_relative_error)
    assert (abs(sampled.estimate / exact.estimate - 1) < STANDARD_ERRORS * errors).all()
    for kept in ({"g_act": [13500, 14000]}, {"method": "exact"}):
        assert_same_bits(mended.sel(kept), old.sel(kept))
    assert_same_bits(ts.open_cube(path), mended)


def test_the_service_says_so_of_its_jobs_and_mends_them(processes):
    root = processes.folder / "root"
    _, keys = unpacked("pool", root / "old.zarr", "2 cells")
    progress = {"name": "old", "state": "done", "done": 8, "total": 8}
    (root / ".jobs").mkdir()
    (root / ".jobs/old.json").write_text(json.dumps({"requests": [], "progress": progress}))
    with ts.connect(processes.serve().address) as service:
        job = service.job("old")
        assert "may have got 2 cells of this job wrong" in job.progress().message
        with pytest.warns(UserWarning, match="2 cells of the job 'old'"):
            old = job.result()
        mended = service.submit(ts.Sweep(**keys), "old").result()
        assert (mended.estimate != old.estimate).sum() == 2
        until(lambda: "may have got 2 cells" not in job.progress().message)
