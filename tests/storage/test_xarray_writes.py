"""A cube's store is its user's too. Nothing that xarray does there costs a cell or a variable."""

import json
import re
import shutil
import threading

import numpy as np
import pytest
import xarray as xr

import tcellsweep as ts
from support import DATA, as_after_a_crash, assert_same_bits
from tcellsweep.storage import files, places, stores
from tcellsweep.storage.places import locate
from tcellsweep.work.ledger import Ledger

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at")

SWEEP = ts.Sweep(z_f=[0, 1000], g_act=[200, 400], seed=1)
LARGER = ts.Sweep(z_f=[0, 500, 1000], g_act=[200, 400], samples=20_000, seed=1)


@pytest.fixture(scope="module")
def original(tmp_path_factory, client):
    ts.run(SWEEP, path := tmp_path_factory.mktemp("original"), client=client)
    return path


@pytest.fixture(scope="module")
def larger(tmp_path_factory, client):
    return ts.run(LARGER, tmp_path_factory.mktemp("larger"), client=client)


@pytest.fixture
def cube(original, path):
    return ts.open_cube(shutil.copytree(original, path))


def kept(path, capsys):
    group = re.search(r"group='(.*?)'", capsys.readouterr().err)[1]
    return xr.open_zarr(path, group=group, consolidated=False)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("consolidated", [True, False])
def test_an_appended_variable_is_carried_along(consolidated, order, cube, path, client, larger):
    ratio = cube.tcell.discrimination().ratio
    mine = xr.Dataset({"ratio": ratio, "large": ratio > 2, "own": ("x", [7])}, attrs={"by": "me"})
    mine = mine if order == 1 else mine.drop_vars("large")
    mine.isel(z_f=slice(None, None, order)).to_zarr(path, mode="a", consolidated=consolidated)
    for opened in (ts.open_cube(path), ts.run(SWEEP, path, client=client), xr.open_zarr(path)):
        xr.testing.assert_equal(opened.load(), cube.merge(mine, compat="equals"))
        assert (opened.attrs["seed"], opened.attrs["by"]) == (1, "me")

    grown = ts.run(LARGER, path, client=client)
    assert_same_bits(grown.drop_vars(mine.data_vars), larger)
    xr.testing.assert_equal(grown.ratio, ratio.reindex(z_f=[0, 500, 1000]))
    assert order == -1 or grown.large.sum() == mine.large.sum()
    xr.testing.assert_identical(xr.open_zarr(path).load(), grown)


def test_a_variable_stays_at_the_value_of_a_parameter_that_becomes_an_axis(cube, path, client):
    cube.estimate.rename("mine").to_zarr(path, mode="a")
    cube.estimate.to_zarr(path, group="analysis", mode="a")
    sweep = ts.Sweep(**SWEEP.to_dict() | {"tau_bar": [0.04, 0.05], "steps": [3, "inf"]})
    mine = ts.run(sweep, path, client=client).mine
    np.testing.assert_array_equal(mine.sel(tau_bar=0.04, steps=np.inf), cube.estimate)
    assert mine.count() == cube.estimate.size
    np.testing.assert_array_equal(xr.open_zarr(path, group="analysis").estimate, cube.estimate)


def test_variables_whose_order_cannot_be_told_are_not_guessed(cube, path, client, capsys):
    cube.estimate.rename("mine").to_zarr(path, mode="a")
    cube.estimate.sortby("g_act", ascending=False).rename("other").to_zarr(path, mode="a")
    with pytest.warns(RuntimeWarning, match="reordered"):
        assert "mine" not in ts.open_cube(path)
    ts.run(SWEEP, path, client=client)
    np.testing.assert_array_equal(kept(path, capsys).mine, cube.estimate)


WRITES = {
    "its names": lambda cube, path: cube.tcell.discrimination().to_zarr(path, mode="a"),
    "in place": lambda cube, path: (cube[["squared_relative_error"]] * 2).to_zarr(path, mode="r+"),
    "longer": lambda cube, path: cube.assign_coords(z_f=[5.0, 6]).to_zarr(path, append_dim="z_f"),
}


@pytest.mark.parametrize("write", WRITES)
def test_what_replaces_a_variable_never_passes_for_it_and_is_kept(
    write, cube, path, client, larger, capsys
):
    WRITES[write](cube, path)
    theirs = xr.open_zarr(path).squared_relative_error.load()
    assert_same_bits(ts.open_cube(path)[list(cube)], cube)
    assert_same_bits(ts.run(LARGER, path, client=client, progress=False)[list(cube)], larger)
    xr.testing.assert_equal(kept(path, capsys).squared_relative_error, theirs)


def test_old_attributes_do_not_turn_the_clock_back(cube, path, client, larger):
    ts.run(LARGER, path, client=client)
    xr.Dataset({"note": 1}, attrs=cube.attrs).to_zarr(path, mode="a")
    assert_same_bits(ts.open_cube(path).drop_vars("note"), larger)


def test_a_cube_that_xarray_saved_over_itself_goes_on(cube, path, client, larger):
    cube.assign(twice=2 * cube.estimate).to_zarr(path, mode="w")
    assert_same_bits(ts.open_cube(path).drop_vars("twice"), cube)
    assert_same_bits(ts.run(LARGER, path, client=client).drop_vars("twice"), larger)
    cube.assign(estimate=2 * cube.estimate).to_zarr(path, mode="w")
    with pytest.raises(ts.CubeError, match="not a tcellsweep cube"):
        ts.open_cube(path)


def test_a_lost_root_is_restored(cube, path, client):
    (path / "zarr.json").unlink()
    ts.run(SWEEP, path, client=client)
    xr.testing.assert_identical(xr.open_zarr(path).load(), cube)


def test_overwriting_keeps_them_aside(cube, path, client, capsys):
    cube.estimate.rename("mine").to_zarr(path, mode="a")
    assert "mine" not in ts.run(ts.Sweep(z_f=5, g_act=5), path, client=client, overwrite=True)
    np.testing.assert_array_equal(kept(path, capsys).mine, cube.estimate)


def test_a_write_during_a_run(cube, path):
    with Ledger(ts.Sweep(**SWEEP.to_dict() | {"samples": 20_000}), locate(path)) as ledger:
        cube.tcell.discrimination().to_zarr(path, mode="a")
    assert "squared_relative_error" in ledger.notice
    plain = xr.open_zarr(path).load()
    assert_same_bits(plain[list(cube)], cube)
    assert "ratio" in plain


def test_a_variable_survives_a_crash_before_any_write(cube, path, client, tmp_path, monkeypatch):
    cube.estimate.rename("mine").to_zarr(path, mode="a")
    states, turn = [], threading.Lock()

    def copy_and_write(file, data):
        with turn:
            if re.search("carried|mine|z_f|zarr/zarr.json", str(file)):
                states.append(as_after_a_crash(path, tmp_path / str(len(states))))
            files.write_atomically(file, data)

    with monkeypatch.context() as patch:
        for module in (places, stores):
            patch.setattr(module, "write_atomically", copy_and_write)
        expected = ts.run(LARGER, path, client=client).mine
    assert len(states) > 20
    for number, state in enumerate(states):
        found = ts.run(LARGER, state, client=client) if number % 4 == 0 else ts.open_cube(state)
        xr.testing.assert_equal(found.mine, expected.sel(z_f=found.z_f))


class TestErasedCubeOfFormat1:
    @pytest.fixture
    def old(self, path):
        shutil.unpack_archive(DATA / "format-1.zip", path)
        old = ts.open_cube(path)
        old.estimate.rename("mine").to_zarr(path, mode="a")
        return old

    def sweep(self, old, **changes):
        return ts.Sweep(**json.loads(old.attrs["specification"]) | changes)

    def test_it_opens_and_says_that_the_seed_is_lost(self, old, path):
        with pytest.warns(UserWarning, match="seed is lost"):
            cube = ts.open_cube(path)
        assert_same_bits(cube.drop_vars("mine"), old)
        assert cube.attrs["seed"] == "lost"

    def test_labels_of_another_sweep_are_noticed(self, old, path):
        old.estimate.rename("slow").assign_coords(tau_bar=0.05).to_zarr(path, mode="a")
        with pytest.raises(ts.CubeError, match="coordinates replaced"):
            ts.open_cube(path)

    def test_only_the_true_seed_is_taken_back(self, old, path, client):
        with pytest.raises(ts.CubeError, match="show that it was not 12345"):
            ts.run(self.sweep(old, seed=12345), path, client=client)
        ts.run(self.sweep(old), path, client=client)
        assert ts.open_cube(path).attrs["seed"] == old.attrs["seed"]

    def test_it_grows_with_a_new_seed_and_records_that(self, old, path, client, command):
        ts.run(self.sweep(old, seed=None, z_f=7, method="is"), path, client=client)
        assert_same_bits(ts.open_cube(path).sel(z_f=old.z_f).drop_vars("mine"), old)
        assert "only new samples are known" in command("show", path)[1]
