"""Sweeps over whole models."""

import json
import math
import shutil

import numpy as np
import pytest
import xarray as xr

import tcellsweep as ts
from support import DATA, assert_same_bits

CELLS = {"z_f": [0, 500], "g_act": [150, 250], "samples": 500, "seed": 1}
TABLE = {"constitutive": [900.0, 700.0], "variable": np.linspace(5, 200, 300).tolist()}
OTHER_TABLE = TABLE | {"constitutive": [1500.0]}
MODELS = {
    "paper": {},
    "wide": {"dwell": "lognormal", "dwell_cv": 2},
    "inf": {"m_v": 500, "variant": "extended"},
    "=1+1": {"peptides": TABLE},
    "selected": {"g_thy": 140, "rounds": 20, "pool": 3000},
}


def variables(cube):
    return cube.reset_coords(drop=True).squeeze(drop=True)


def test_each_model_has_the_bits_of_its_own_sweep(path, client):
    cube = ts.run(ts.Sweep(**CELLS, models=MODELS), path, client=client)
    assert cube.model.values.tolist() == list(MODELS)
    assert cube.attrs["format_version"] == 3
    for label, model in MODELS.items():
        alone = ts.run(
            ts.Sweep(**CELLS, **model),
            path.with_name(f"{len(label)}"),
            client=client,
            overwrite=True,
        )
        assert_same_bits(variables(cube.sel(model=label))[list(alone)], variables(alone))

    assert cube.n.values.tolist() == [1551, 1551, 551, 303, 1551]
    np.testing.assert_equal(cube.m_v.values, [1500, 1500, 500, math.nan, 1500])
    assert cube.dwell_cv.values.tolist() == [1, 2, 1, 1, 1]
    assert [bool(name) for name in cube.peptides.values] == [False, False, False, True, False]
    assert cube.tau_bar.ndim == 0
    assert_same_bits(ts.open_cube(path), cube)
    xr.testing.assert_equal(xr.open_zarr(path).load(), cube)


def test_a_cube_grows_by_models_in_any_order_to_the_same_cells(path, client):
    whole = ts.run(ts.Sweep(**CELLS, models=MODELS), path.with_name("whole"), client=client)
    order = list(MODELS)[::-1]
    for label in order:
        grown = ts.run(ts.Sweep(**CELLS, models={label: MODELS[label]}), path, client=client)
        if label == order[0]:
            mine = xr.Dataset({"mine": grown.estimate.reset_coords(drop=True)})
            mine.to_zarr(path, mode="a", consolidated=False)
    assert grown.model.values.tolist() == order
    assert grown.mine.notnull().any(["z_f", "g_act"]).values.tolist() == [True] + [False] * 4
    assert_same_bits(grown.drop_vars("mine").sel(model=list(MODELS)), whole)

    again = ts.run(ts.Sweep(**CELLS, models=MODELS), path, client=client)
    assert len(json.loads(again.attrs["runs"])) == len(MODELS), "nothing was left to do"
    wider = ts.run(ts.Sweep(**CELLS, tau_bar=[0.04, 0.05], models=MODELS), path, client=client)
    assert_same_bits(wider.drop_vars("mine").sel(tau_bar=0.04, model=list(MODELS)), whole)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"models": {"a": {"tau_bar": 0.06}}},
            "tau_bar of the model 'a'.*0.05.*0.06.*\n.*another label",
        ),
        ({"models": {"b": {}}, "m_v": 100}, "of the model 'b'"),
        ({"models": {"b": {"peptides": TABLE}}}, "peptides of the model 'b'"),
        ({"models": [{}]}, "labels of the models"),
        ({"models": {"c": {}}, "tau_bar": [0.04, 0.05]}, "tau_bar: .*each model.*an axis"),
        ({}, "models: the cube has True"),
        ({"models": {"c": {}}, "g_act": None, "p_self": 0.1}, "'g_act', the sweep 'p_self'"),
    ],
)
def test_what_does_not_fit_is_refused_and_changes_nothing(keys, message, path, client):
    cells = CELLS | {"method": "exact"}
    before = ts.run(
        ts.Sweep(**cells, models={"a": {"tau_bar": 0.05}, "b": {}}), path, client=client
    )
    with pytest.raises(ts.CubeError, match=message):
        ts.run(ts.Sweep(**cells | keys), path, client=client)
    xr.testing.assert_identical(ts.open_cube(path), before)


@pytest.mark.parametrize(
    ("keys", "model", "message"),
    [
        ({}, {"tau_bar": -1}, "tau_bar = -1"),
        ({}, {"tau_bar": [0.04, 0.05]}, "tau_bar = .*single number"),
        ({}, {"taubar": 1}, "did you mean 'tau_bar'"),
        ({}, {"z_f": 1}, "z_f = 1.*give it to the sweep"),
        ({}, {"dwell_cv": 2}, "dwell_cv = 2"),
        ({}, {"m_c": 0, "m_v": 2}, "z_f = 500 is above M"),
        ({}, {"peptides": TABLE, "m_v": 5}, "m_v = 5: `peptides` takes its place"),
        ({}, {"g_thy": 100, "pool": 20}, "pool = 20"),
        ({}, 3, "a model is a table of parameters"),
        ({"tau_bar": [0.04]}, {"tau_bar": 0.04}, "also an axis"),
        ({"z_c": [1, 2]}, {"peptides": TABLE}, "z_c = .*takes its place"),
        ({"deleted": 0.5}, {"g_thy": 100}, "g_thy = 100: deleted is given too"),
        ({"method": "exact"}, {"deleted": 0.5, "pool": 2000}, "method = 'exact'"),
    ],
)
def test_a_bad_model_is_refused_by_its_label_and_column(keys, model, message):
    with pytest.raises(ValueError, match=f"^model 'bad': .*{message}"):
        ts.Sweep(**CELLS, **keys, models={"good": {}, "bad": model})


@pytest.mark.parametrize(
    "keys",
    [
        {"models": MODELS},
        {"models": [{"m_v": 100}, {}]},
        {
            "models": {
                "a": {"peptides": TABLE},
                "b": {"peptides": OTHER_TABLE},
                "c": {"peptides": TABLE},
            }
        },
        {"models": {"a": {"peptides": TABLE}, "b": {"peptides": TABLE | {"constitutive": [1, 2]}}}},
        {"models": {"a": {"peptides": TABLE}, "b": {"m_c": 2, "m_v": 300}}},
        {"models": {"a": {}, "b": {"steps": 3}}, "peptides": TABLE},
        {
            "models": {7: {"deleted": 0.5}, 3: {"dwell": "exponential"}},
            "dwell": "gamma",
            "dwell_cv": 2,
        },
    ],
)
def test_a_sweep_of_models_survives_json_and_its_cube(keys, path, client):
    sweep = ts.Sweep(z_f=0, g_act=0, seed=1, samples=10, **keys)
    assert ts.Sweep(**json.loads(json.dumps(sweep.to_dict(), allow_nan=False))) == sweep
    assert json.dumps(sweep.to_dict()).count("700.0") <= 1, "a table stands once"
    cube = ts.run(sweep, path, client=client)
    assert ts.Sweep(**json.loads(cube.attrs["specification"])) == sweep


def test_a_copy_that_xarray_saved_is_still_a_cube(path, client):
    sweep = ts.Sweep(**CELLS, models=MODELS)
    cube = ts.run(sweep, path, client=client)
    cube.to_zarr(copy := path.with_name("copy"), consolidated=False)
    assert_same_bits(ts.open_cube(copy), cube)
    cube.assign_coords(m_v=cube.m_v + 1).to_zarr(copy, mode="w", consolidated=False)
    with pytest.raises(ts.CubeError, match="not a tcellsweep cube"):
        ts.open_cube(copy)


def test_the_cube_of_format_3_opens_whole_and_can_be_refined(path, client):
    """Never regenerate this cube. It has exact, sampled and missing thresholds, and a table."""
    shutil.unpack_archive(DATA / "format-3.zip", path)
    cube, expected = ts.open_cube(path), json.loads((DATA / "format-3.json").read_text())
    assert set(cube.variables) == set(expected)
    for name, values in expected.items():
        np.testing.assert_equal(cube[name].values.ravel().tolist(), values)

    sweep = ts.Sweep(**json.loads(cube.attrs["specification"]) | {"samples": 9000})
    fresh, refined = (ts.run(sweep, at, client=client) for at in (path.with_name("fresh"), path))
    error = np.sqrt(2 * fresh.squared_relative_error)
    assert (refined.samples == fresh.samples).all()
    assert not (abs(refined.estimate / fresh.estimate - 1) > 4.5 * error).any()
