"""`exact` from one background, on arrays, and its composition."""

import math

import numpy as np
import pytest
import xarray as xr

import tcellsweep as ts
from support import STANDARD_ERRORS, TAIL, point_of, row_id
from tcellsweep.engine.laws.convolution.background import background_of
from tcellsweep.engine.laws.terms.saddlepoint import solve_tilt
from tcellsweep.engine.laws.transform.inversion import invert_tail
from tcellsweep.engine.model.parameters import Point
from tcellsweep.engine.model.system import build_system


@pytest.mark.parametrize("row", TAIL, ids=row_id)
def test_the_composition_gives_the_reference_values(row):
    result = ts.estimate(**point_of(row), method="exact", composition=True)
    means = [row[f"mean_{name}"] for name in ("constitutive", "variable", "foreign")]
    np.testing.assert_allclose(result.conditional_mean, means, rtol=1e-5)
    assert result.self_sufficient == pytest.approx(row["self_sufficient"], rel=1e-5, abs=0)
    np.testing.assert_allclose(result.histogram.sum(axis=1), 1, atol=1e-5)
    assert np.isnan(result.unweighted_mean).all()


def test_the_histograms_agree_with_sampling():
    point, samples = {"z_f": 1000, "g_act": 300, "composition": True}, 10**6
    exact, sampled = (
        ts.estimate(**point, method="exact"),
        ts.estimate(**point, samples=samples, seed=1),
    )
    np.testing.assert_allclose(exact.bin_edges, sampled.bin_edges, rtol=1e-6)
    for name in ("histogram", "joint_histogram"):
        masses = getattr(exact, name)
        # No bin's weights can be more uneven than the largest weight allows.
        errors = np.sqrt(4 * (masses + 1e-5) / sampled.effective_samples)
        assert (np.abs(getattr(sampled, name) - masses) < STANDARD_ERRORS * errors).all()


@pytest.mark.parametrize(
    "model",
    [{}, {"variant": "extended"}, {"tau_bar": 0.1}, {"dwell": "gamma", "dwell_cv": 2.0}],
    ids=str,
)
def test_the_background_agrees_with_the_inversion_within_its_stated_error(model):
    rng, scale = np.random.default_rng(1), ts.theory.activation_threshold(0.01, **model)
    for z_f, g_act in rng.uniform([0, scale], [3000, 4 * scale], (6, 2)).round():
        result = ts.estimate(z_f=z_f, g_act=g_act, method="exact", **model)
        inverted, error = invert_tail(
            solve_tilt(build_system(Point(z_f=z_f, g_act=g_act, **model)))
        )
        assert abs(result.log10_estimate * math.log(10) - inverted) < result.relative_error + error
        assert result.relative_error < 1e-7


@pytest.mark.parametrize("model", [{}, {"g_thy": 140, "rounds": 20}, {"tau_bar": 0.01}], ids=str)
def test_a_map_has_the_bits_of_single_points_in_any_order(model, client, path):
    z_f, g_act = np.array([0, 0.1 + 0.2, 2000]), np.array([0, 10, 150, 400, 900, 1e6])
    cube = ts.run(
        ts.Sweep(z_f=z_f, g_act=g_act, method="exact", **model), path, client=client
    ).squeeze()
    background_of.cache_clear()
    for z, g in ((0, 150), (2000, 900), (0.3, 400)):
        alone = ts.estimate(z_f=z, g_act=g, method="exact", **model)
        for name, variable in cube.sel(z_f=z, g_act=g).items():
            np.testing.assert_equal(getattr(alone, name), variable.item())
    np.testing.assert_equal(
        ts.theory.probability(z_f[:, None], g_act, **model), cube.estimate.values
    )
    by_name = ts.theory.probability(cube.z_f, cube.g_act, log10=True, **model)
    xr.testing.assert_equal(by_name, cube.log10_estimate)


def test_probability_reaches_below_the_smallest_float():
    assert ts.theory.probability(0, 20_000) == 0
    assert -1e4 < ts.theory.probability(0, 20_000, log10=True) < -308
    assert ts.theory.probability([], 100).shape == (0,)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"z_f": [0, 1, 2]}, "shapes"),
        ({"z_f": [0, -1]}, "negative"),
        ({"z_f": 1e6}, "above M"),
        ({"g_act": [100, math.nan]}, "finite"),
        ({"tau_bar": [0.03, 0.04]}, "single value"),
        ({"method": "is"}, "leave it out"),
        ({"g_thy": 140, "pool": 2000}, "use 'is'"),
    ],
    ids=str,
)
def test_probability_names_what_is_wrong(keys, cause):
    with pytest.raises(ValueError, match=cause):
        ts.theory.probability(**{"z_f": 0, "g_act": [100, 200]} | keys)


def test_probability_warns_where_it_has_no_answer():
    with pytest.warns(UserWarning, match="no answer at 1 point"):
        assert math.isnan(ts.theory.probability(0, 100, g_thy=30, rounds=100))
