"""The accessor and the plots, on whatever xarray's operations make of a cube."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import tcellsweep as ts

GRID = np.linspace(100, 1000, 8)
POINTS = {
    "z_f": xr.DataArray(np.repeat([0, 1000], 8), dims="point"),
    "g_act": xr.DataArray(np.tile(GRID, 2), dims="point"),
}
RESHAPED = {
    "concat": lambda c: xr.concat([c, c], "seed", data_vars="all"),
    "labelled concat": lambda c: xr.concat(
        [c, c], xr.Variable("run", ["a$", "b$"]), data_vars="all"
    ),
    "stack": lambda c: c.stack(cell=["z_f", "g_act"]),
    "stack all": lambda c: c.stack(cell=c.estimate.dims),
    "points": lambda c: c.tcell.sel(POINTS),
    "transpose": lambda c: c.transpose(*reversed(list(c.dims))),
    "reverse": lambda c: c.sortby(["g_act", "z_f"], ascending=False),
    "drop": lambda c: c.squeeze(drop=True).drop_vars("tau_bar"),
    "where": lambda c: c.where(c.status == ts.Status.DONE),
    "mean": lambda c: xr.concat([c, c], "seed", data_vars="all").mean("seed"),
    "chunk": lambda c: c.chunk(g_act=3),
    "added": lambda c: c.assign(mine=("own", [1, 2, 3])),
    "one variable": lambda c: c[["estimate"]],
}


@pytest.fixture(scope="module")
def cube(tmp_path_factory, client):
    sweep = ts.Sweep(z_f=[0, 1000], g_act=GRID, method=["is", "ldt"], composition=True, seed=1)
    return ts.run(sweep, tmp_path_factory.mktemp("cube"), client=client)


@pytest.mark.parametrize("change", RESHAPED)
def test_the_results_are_those_of_the_plain_cube(change, cube):
    cube = cube.tcell.sel(method="is")
    reshaped = RESHAPED[change](cube)

    def values(array):
        return np.unique(np.asarray(array).round(9))

    table, copies = reshaped.tcell.table(), 2 if "concat" in change else 1
    assert len(table) == copies * 16
    at = table[(table.z_f == 1000) & (table.g_act == 100)]
    assert at.estimate.tolist() == [cube.estimate.sel(z_f=1000, g_act=100).item()] * copies
    for derive in (
        lambda c: c.tcell.discrimination().log10_ratio,
        lambda c: c.tcell.threshold(1e-7),
        lambda c: c.tcell.sel(z_f=1000, g_act=GRID[1]).estimate * 1e3,
        *(
            []
            if change == "one variable"
            else [lambda c: c.tcell.confidence_interval().log10_upper]
        ),
    ):
        np.testing.assert_allclose(values(derive(reshaped)), values(derive(cube)))

    curves = ts.plot.activation_curves(reshaped)
    assert len(curves.lines) == 2 * copies
    background = curves.lines[-1 if change == "reverse" else 0]
    np.testing.assert_allclose(background.get_xdata(), GRID)
    np.testing.assert_allclose(background.get_ydata(), cube.log10_estimate[0].squeeze())
    assert np.size(ts.plot.probability_map(reshaped)) == copies
    if change in ("concat", "stack", "transpose", "one variable"):
        cell = reshaped.tcell.sel(z_f=1000, g_act=100)
        for plot in (ts.plot.composition, ts.plot.joint_composition, ts.plot.self_sufficient):
            if change == "one variable":
                with pytest.raises(ValueError, match="this plot needs"):
                    plot(cell)
            else:
                assert all(ax.has_data() for ax in np.ravel(plot(cell)))
    pyplot.close("all")


def test_sel_takes_values_as_the_sweep_did(cube):
    cell = cube.tcell.sel(z_f=1000, g_act=GRID[1], method="LDT", tau_bar=np.float32(0.04))
    assert cell.estimate.item() == ts.estimate(z_f=1000, g_act=GRID[1], method="ldt").estimate
    for g_act in (GRID[1:4], slice(GRID[1], GRID[3]), cube.g_act[1:4], iter(GRID[1:4])):
        xr.testing.assert_identical(cube.tcell.sel(g_act=g_act), cube.isel(g_act=[1, 2, 3]))
    assert cube.tcell.sel({"antigen": "foreign"}).conditional_mean.ndim == cube.estimate.ndim


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"method": "exact"}, "method = exact: the cube has only is, ldt"),
        ({"z_f": [0, 5]}, "z_f = 5: the cube has only 0.0, 1000.0"),
        ({"tau_bar": 0.05}, "the cube has only 0.04"),
        ({"zf": 0}, "did you mean 'z_f'"),
    ],
)
def test_sel_lists_what_there_is(labels, message, cube):
    with pytest.raises(KeyError, match=message):
        cube.tcell.sel(**labels)


def test_points_of_different_seeds_stay_apart(cube):
    cube = cube.tcell.sel(method="is")[["log10_estimate"]]
    both = xr.concat([cube, 2 * cube], xr.DataArray([1, 2], dims="seed"), data_vars="all")
    expected = both.tcell.discrimination().ratio
    for dims in (["seed", "z_f"], ["seed", "z_f", "g_act"]):
        flat = both.stack(cell=dims).reset_index("cell")
        xr.testing.assert_allclose(
            flat.tcell.discrimination().ratio.transpose(*expected.dims), expected
        )
    with pytest.raises(ValueError, match="different cells have the same labels"):
        flat.drop_vars("seed").tcell.discrimination()


def test_what_cannot_be_done_says_why(cube):
    with pytest.raises(ValueError, match="z_f: this needs the coordinate, but it was dropped"):
        cube.sel(z_f=0, drop=True).tcell.discrimination()
    with pytest.raises(ValueError, match="the selection is empty"):
        ts.plot.activation_curves(cube.sel(g_act=slice(5, 6)))
    assert cube.sel(g_act=slice(5, 6)).tcell.table().empty
