"""A sweep on a real cluster, into a real store."""

import json
import sys
import warnings

import numpy as np
import pytest
import xarray as xr

import tcellsweep as ts
from support import STANDARD_ERRORS, TAIL, assert_same_bits, is_alive, until
from tcellsweep.cluster import pool
from tcellsweep.engine.cells.source import Source

CURVES = ts.Sweep(
    z_f=[0, 1000, 2000], g_act=range(100, 1001, 50), variant=["basic", "extended"], seed=1
)


def assert_cells_equal_estimates(cube, sweep):
    keys = sweep.to_dict() | {"seed": cube.attrs["seed"]}
    for index in np.ndindex(cube.estimate.shape):
        cell = cube.isel(dict(zip(cube.estimate.dims, index, strict=True)))
        alone = ts.estimate(**keys | {dim: cell[dim].item() for dim in cube.estimate.dims})
        for name in cube.data_vars:
            np.testing.assert_array_equal(cell[name], getattr(alone, name), err_msg=name)


def test_the_papers_curves_are_right_and_the_same_on_one_worker_and_on_two(tmp_path, client):
    cube = ts.run(CURVES, tmp_path / "one.zarr", workers=1)
    assert_same_bits(cube, ts.run(CURVES, tmp_path / "two.zarr", client=client))
    assert_cells_equal_estimates(cube, CURVES)
    rows = [r for r in TAIL if r["z_f"] in cube.z_f and r["g_act"] in cube.g_act]
    rows = [r for r in rows if (r["n"], r["tau_bar"]) == (1551, 0.04)]
    assert len(rows) == 24
    for row in rows:
        cell = cube.sel({dim: row[dim] for dim in cube.dims})
        miss = abs(cell.estimate / 10 ** row["log10_probability"] - 1)
        assert miss < STANDARD_ERRORS * cell.squared_relative_error**0.5


@pytest.mark.parametrize(
    "precision", [{"samples": 30_000}, {"rel_error": 0.02, "max_samples": 30_001}]
)
def test_cells_do_not_depend_on_how_they_are_cut_into_tasks(path, client, monkeypatch, precision):
    monkeypatch.setattr(pool, "_SHORTEST_TASK_SECONDS", 1e-6)  # One batch for each task.
    methods = ["is", "is_terms", "ss", "ldt", "exact"]
    grid = {"z_f": 300, "g_act": [50, 150, 400, 1e6], "n": 200, "method": methods}
    sweep = ts.Sweep(**grid, **precision, composition=True)
    assert_cells_equal_estimates(ts.run(sweep, path, client=client), sweep)


def test_model_parameters_become_dimensions(path, client):
    sweep = ts.Sweep(
        z_f=500,
        g_act=300,
        variant="extended",
        tau_bar=[0.05, 0.04],
        z_c=[400],
        z_v=[50, 60],
        p=[0.5, 0.25],
    )
    cube = ts.run(sweep, path, client=client)
    assert cube.estimate.dims == ("z_f", "g_act", "n", "variant", "tau_bar", "z_c", "z_v", "p")
    assert_cells_equal_estimates(cube, sweep)


def test_one_simple_sample_serves_every_threshold(path, client):
    thresholds = np.linspace(90, 90.5, 30)
    cube = ts.run(
        ts.Sweep(z_f=0, g_act=thresholds, method="ss", samples=3000, seed=1), path, client=client
    )
    assert (cube.hits.diff("g_act") <= 0).all()
    assert cube.hits.max() > cube.hits.min()


def test_plain_xarray_opens_the_cube_without_a_warning(path, client):
    sweep = ts.Sweep(
        z_f=0, g_act=[0.1 + 0.2, 2000], variant=["extended", "basic"], composition=True
    )
    returned = ts.run(sweep, path, client=client)
    for consolidated in (None, False):
        with warnings.catch_warnings(action="error"):
            plain = xr.open_zarr(path, consolidated=consolidated).load()
        xr.testing.assert_identical(plain, returned)
    xr.testing.assert_identical(ts.open_cube(path), returned)
    assert plain.sel(g_act=0.3, variant="extended").estimate == 1
    assert (plain.samples.dtype.kind, plain.hits.dtype.kind) == ("i", "i")
    assert plain.status.flag_meanings.split()[:3] == ["pending", "done", "failed"]
    assert all(plain[name].long_name for name in plain.variables)
    assert json.loads(plain.attrs["specification"]) == sweep.to_dict() | {
        "seed": plain.attrs["seed"]
    }
    assert json.loads(plain.attrs["library_versions"])["numpy"] == np.__version__


@pytest.fixture
def sabotage(monkeypatch):
    """Makes batches at g_act = 300 raise; returns the list that counts the attempts."""
    draw, attempts = Source.draw, []

    def install(*, times=1000, from_batch=0):
        def failing(source, batch, limit):
            if source._thresholds == [300] and batch >= from_batch and len(attempts) < times:
                attempts.append(batch)
                raise ZeroDivisionError("<b>no luck</b>")
            return draw(source, batch, limit)

        monkeypatch.setattr(Source, "draw", failing)
        return attempts

    return install


SMALL = ts.Sweep(z_f=0, g_act=[200, 300, 400], seed=1)


def test_a_passing_error_is_retried(path, client, sabotage):
    attempts = sabotage(times=2)
    assert_cells_equal_estimates(ts.run(SMALL, path, client=client), SMALL)
    assert len(attempts) == 2


@pytest.mark.parametrize("from_batch", [0, 2])
def test_a_lasting_error_fails_one_cell_until_the_next_run(
    path, client, sabotage, monkeypatch, from_batch
):
    monkeypatch.setattr(pool, "_SHORTEST_TASK_SECONDS", 1e-6)
    attempts = sabotage(from_batch=from_batch)
    with pytest.warns(RuntimeWarning, match=r"1 cell failed.*no luck"):
        ts.run(SMALL, path, client=client)
    cube = ts.open_cube(path).squeeze()
    assert cube.status.values.tolist() == [ts.Status.DONE, ts.Status.FAILED, ts.Status.DONE]
    assert np.isnan(cube.estimate[1])
    (failure,) = json.loads(cube.attrs["failures"])
    assert (failure["point"]["g_act"], failure["message"]) == (
        300,
        "ZeroDivisionError: <b>no luck</b>",
    )
    assert len(attempts) == 3

    monkeypatch.undo()
    cube = ts.run(SMALL, path, client=client)
    assert_cells_equal_estimates(cube, SMALL)
    assert cube.attrs["failures"] == "[]"


def test_a_failed_refinement_keeps_the_earlier_result(path, client, sabotage):
    before = ts.run(SMALL, path, client=client)
    sabotage()
    with pytest.warns(RuntimeWarning, match="1 cell failed"):
        after = ts.run(ts.Sweep(**SMALL.to_dict() | {"samples": 20_000}), path, client=client)
    assert_same_bits(after.sel(g_act=300), before.sel(g_act=300))


def test_a_cluster_of_incompatible_workers_is_refused_before_anything_is_written(
    path, client, monkeypatch
):
    monkeypatch.setattr(pool, "engine_identity", lambda: "tcellsweep 99")
    with pytest.raises(ValueError, match=r"no worker is compatible.*not tcellsweep 99"):
        ts.run(SMALL, path, client=client)
    assert not path.exists()


def test_a_script_named_sweep_needs_no_main_guard_and_leaves_nothing_behind(tmp_path, processes):
    (tmp_path / "sweep.py").write_text(
        "import psutil, tcellsweep as ts\n"
        "print('script body')\n"
        "cube = ts.run(ts.Sweep(z_f=0, g_act=[200, 300], samples=3e7), 'my cube.zarr', workers=2)\n"
        "print('done', int((cube.status == 1).sum()), 'children', psutil.Process().children())\n"
    )
    script = processes.start(sys.executable, "-u", "-W", "default", "sweep.py", cwd=tmp_path)
    script.expect("Dashboard")
    workers = script.workers()
    assert script.wait() == 0
    first, link, *progress, last = script.output.splitlines()
    assert (first, last) == ("script body", "done 2 children []")
    assert link.startswith("Dashboard: http://127.0.0.1:")
    assert all(line.startswith(("my cube: ", "Waiting for workers")) for line in progress)
    assert len(workers) == 2
    until(lambda: not any(map(is_alive, workers)))
