"""Running a sweep against a cube that exists."""

import json
import math

import numpy as np
import pytest
import xarray as xr

import tcellsweep as ts
from support import assert_same_bits
from tcellsweep.engine.cells.source import Source
from tcellsweep.work import growth, ledger

BASE = {"z_f": [0, 2000], "g_act": [100, 300], "seed": 7}


@pytest.fixture
def run(path, client):
    def run(where=path, overwrite=False, **changes):
        return ts.run(ts.Sweep(**BASE | changes), where, client=client, overwrite=overwrite)

    return run


@pytest.fixture
def drawn(monkeypatch):
    """The size of every batch that the workers draw."""
    draw, sizes = Source.draw, []

    def counting(source, batch, limit):
        batches = draw(source, batch, limit)
        sizes.append(batches[0].tally.samples)
        return batches

    monkeypatch.setattr(Source, "draw", counting)
    return sizes


def files(path):
    return {file: file.read_bytes() for file in path.rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (
            {},
            {
                "z_f": [0, 1000, 2000],
                "g_act": [50, 100, 200, 300],
                "variant": ["extended", "basic"],
            },
        ),
        ({}, {"tau_bar": [0.03, 0.04], "method": ["exact", "is"]}),
        ({"samples": 100_001}, {"samples": 150_000}),
        ({"samples": 4096}, {"samples": 10_000}),
        ({"rel_error": 0.01}, {"rel_error": 0.007}),
        ({"samples": 20_000}, {"rel_error": 0.005}),
        ({"rel_error": 0.005, "max_samples": 100_000}, {"rel_error": 0.005}),
        ({"composition": True}, {"composition": True, "samples": 30_000, "g_act": [100, 200, 300]}),
        (
            {"method": "ss", "n": 99},
            {"method": "ss", "n": 99, "samples": 20_000, "z_f": [0, 9, 2000]},
        ),
    ],
    ids=str,
)
def test_a_larger_sweep_reuses_the_cube_and_equals_a_fresh_run(run, path, drawn, first, second):
    fresh = run(path.with_name("fresh.zarr"), **second)
    work_from_nothing = sum(drawn)
    run(**first)
    drawn.clear()
    assert_same_bits(run(**second), fresh)
    assert_same_bits(ts.open_cube(path), fresh)
    assert 0 < sum(drawn) < work_from_nothing


def test_precision_that_a_cut_short_batch_reached_is_taken_to_where_a_fresh_run_stops(run, path):
    capped = run(z_f=0, g_act=300)
    just_met = {
        "z_f": 0,
        "g_act": 300,
        "rel_error": 1.001 * capped.squared_relative_error.item() ** 0.5,
    }
    assert_same_bits(run(**just_met), run(path.with_name("fresh.zarr"), **just_met))


def test_a_users_own_files_in_a_cube_survive_growth(run, path):
    run()
    (figure := path / "histogram/figure.png").parent.mkdir()
    figure.touch()
    assert run(z_f=5).sizes["z_f"] == 3
    assert figure.exists()


def test_a_new_threshold_joins_a_simple_sample_that_is_being_refined(run, path):
    larger = {
        "method": "ss",
        "n": 99,
        "g_act": [100, 200, 300],
        "rel_error": 0.02,
        "max_samples": 50_000,
    }
    run(method="ss", n=99, rel_error=0.03, max_samples=20_000)
    assert_same_bits(run(**larger), run(path.with_name("fresh.zarr"), **larger))


@pytest.mark.parametrize(
    "smaller", [{}, {"z_f": 0}, {"samples": 50}, {"rel_error": 0.5}, {"seed": None}]
)
def test_a_request_that_is_already_met_changes_nothing(run, path, drawn, smaller):
    cube, stored = run(), files(path)
    drawn.clear()
    assert_same_bits(run(**smaller), cube)
    assert (files(path), drawn) == (stored, [])


def test_a_lower_max_samples_marks_cells_and_keeps_their_samples(run):
    before, after = run(), run(rel_error=1e-4, max_samples=100)
    assert (after.status == ts.Status.MAX_SAMPLES).all()
    assert_same_bits(after.drop_vars("status"), before.drop_vars("status"))


def test_cells_that_no_sweep_asked_for_are_pending_and_each_run_is_recorded(run):
    run()
    cube = run(z_f=1000, g_act=200, samples=500, seed=None)
    assert (cube.status == ts.Status.DONE).sum() == 5
    corner = cube.sel(z_f=0, g_act=200)
    assert corner.status == ts.Status.PENDING
    assert np.isnan(corner.estimate)
    runs = json.loads(cube.attrs["runs"])
    story = [
        (r["specification"]["samples"], r["specification"]["seed"], r["cells_computed"])
        for r in runs
    ]
    assert story == [(10_000, 7, 4), (500, 7, 1)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 8}, "seed: the cube has 7, the sweep 8"),
        ({"tau_bar": 0.05}, "tau_bar: the cube has 0.04, the sweep 0.05"),
        ({"m_c": 60}, "m_c: the cube has 50, the sweep 60"),
        ({"method": "exact"}, "method: the cube has 'is', the sweep 'exact'"),
        ({"composition": True}, "composition: the cube has False, the sweep True"),
    ],
)
def test_a_sweep_that_does_not_fit_is_refused_unless_it_overwrites(run, path, change, message):
    run()
    stored = files(path)
    with pytest.raises(ts.CubeError, match=message):
        run(**change)
    assert files(path) == stored
    run(overwrite=True, **change)
    assert_same_bits(ts.open_cube(path), run(path.with_name("fresh.zarr"), **change))


def test_cells_of_other_random_streams_are_not_mixed_in(run, monkeypatch):
    run()
    monkeypatch.setattr(growth, "STREAM_VERSION", 2)
    with pytest.raises(ts.CubeError, match="random streams: the cube has 1, the sweep 2"):
        run(samples=20_000)


def test_another_numpy_is_pointed_out(run, monkeypatch, capsys):
    with monkeypatch.context() as patch:
        patch.setattr(ledger, "_library_versions", lambda: {"numpy": "1.26.4"})
        run()
    assert "NumPy" not in capsys.readouterr().err
    run(samples=20_000)
    assert "made with NumPy 1.26" in capsys.readouterr().err


@pytest.mark.parametrize(
    "more",
    [
        {"steps": [10, math.inf]},
        {"dwell": ["exponential", "gamma"], "dwell_cv": 0.7},
        {"dwell": ["exponential", "gamma"], "dwell_cv": [0.7, 2]},
    ],
    ids=str,
)
def test_a_cube_of_format_1_grows_along_a_parameter_that_it_lacks(more, run, path, drawn):
    assert run().attrs["format_version"] == 1
    drawn.clear()
    grown = run(**more)
    assert sum(drawn) == grown.samples.sum() / 2
    assert grown.attrs["format_version"] == 2
    assert_same_bits(grown, run(path.with_name("fresh.zarr"), **more))
    assert_same_bits(xr.open_zarr(path).load(), grown)
    for file in path.rglob("zarr.json"):
        attributes = json.loads(file.read_text(), parse_constant=pytest.fail).get("attributes", {})
        assert "Infinity" not in str(attributes)
    drawn.clear()
    run()
    assert not drawn


def test_a_table_travels_with_its_cube_and_another_is_refused(run, path, client):
    copies = [500.5, 30, 30, 7, 1200]
    cube = run(peptides=copies, z_f=[0, 100])
    assert (cube.n.item(), "m_c" in cube.coords) == (6, False)
    again = ts.Sweep(**json.loads(cube.attrs["specification"]) | {"samples": 20_000})
    fresh = run(path.with_name("fresh.zarr"), peptides=copies[::-1], z_f=[0, 100], samples=20_000)
    assert_same_bits(ts.run(again, path, client=client), fresh)
    for other in (copies[1:], None):
        with pytest.raises(ts.CubeError, match=r"peptides: the cube has 5 rows .* 1,767.5 copies"):
            run(peptides=other, z_f=0)
