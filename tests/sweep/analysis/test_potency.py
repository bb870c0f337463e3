"""Potency and discrimination power, against true roots and known slopes."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy.optimize import brentq
from scipy.stats import norm

import tcellsweep as ts
import tcellsweep.accessor

TAU_F = [0.3, 0.5, 1.0]


def curve(z_f, probabilities, relative_error=0.0, **coordinates):
    values = xr.DataArray(np.asarray(probabilities, float), {"z_f": z_f})
    variables = {"estimate": values, "squared_relative_error": 0 * values + relative_error**2}
    return xr.Dataset(variables, coordinates)


@pytest.fixture(scope="module")
def stored(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("potency") / "cube.zarr"
    sweep = ts.Sweep(
        z_f=[0, *np.geomspace(100, 10_000, 40)],
        tau_f=TAU_F,
        p_self=1e-4,
        signal="occupancy",
        meetings=10,
        method="exact",
        models={"paper": {}, "long": {"tau_bar": 0.05}},
    )
    ts.run(sweep, path, client=client, progress=False)
    return path


@pytest.mark.parametrize("seed", range(5))
def test_the_stated_error_covers_the_true_root_on_coarse_grids(seed):
    rng = np.random.default_rng(seed)
    model = {"tau_bar": rng.uniform(0.04, 0.1), "signal": ["rate", "occupancy"][seed % 2]}
    g_act = ts.theory.activation_threshold(10 ** -rng.uniform(2, 8), **model)
    model["tau_f"], level = rng.uniform(0.5, 3), rng.choice([0.1, 0.5, 0.9])
    root = brentq(lambda z: ts.theory.probability(z, g_act, **model) - level, 1, 2e4, rtol=1e-6)
    for ratio in (1.02, 1.3, 2, 4):
        z_f = root * ratio ** (np.arange(-4, 2) + rng.random() + (ratio < 2))
        found = curve(z_f, ts.theory.probability(z_f, g_act, **model)).tcell.potency(level)
        assert abs(found - root) <= 2 * found.error < root * (0.01 if ratio < 1.1 else ratio)


def test_a_normal_curve_is_read_exactly_with_its_sampling_error():
    z_f = np.array([10, 40, 80, 130, 170, 200])
    found = curve(z_f, norm.cdf(z_f, 100, 30), 0.01).tcell.potency(norm.cdf(1))
    assert found.item() == pytest.approx(130)
    assert found.error.item() == pytest.approx(0.01 * norm.cdf(1) / norm.pdf(1) * 30)


def test_a_jump_gives_its_whole_step_as_the_error():
    found = curve([1, 10, 1000], [1e-9, 1e-8, 1 - 1e-12]).tcell.potency()
    assert (found.item(), found.error.item()) == pytest.approx((100, 450))


@pytest.mark.parametrize(
    ("probabilities", "start", "advice"),
    [
        ([0.1, 0.2], {}, "higher values of z_f"),
        ([0.6, 0.7], {}, "lower values of z_f"),
        ([1, 1], {"p_self": 1e-3}, "lower values of z_f"),
        ([0.1, np.nan], {}, "not computed"),
        ([0.7, 0.8], {"p_self": 0.6}, "self alone reaches the level"),
    ],
)
def test_where_the_grid_does_not_reach_a_warning_says_why(probabilities, start, advice):
    with pytest.warns(UserWarning, match=advice):
        assert curve([10, 20], probabilities, **start).tcell.potency().isnull()


def test_the_power_is_one_fit_over_all_dwell_times_or_nan():
    tau_f, doses = [0.1, 0.2, 1.0], np.array([900, 300, 20])
    z_f = np.arange(0, 1000, 5)
    curves = [
        curve(z_f, norm.cdf(z_f, dose, dose / 2), 0.01, tau_f=tau)
        for tau, dose in zip(tau_f, doses, strict=True)
    ]
    cube = xr.concat(curves, "tau_f").assign(unreliable=("tau_f", [0, 1, 0]))
    power, potency = cube.tcell.discrimination_power(), cube.tcell.potency()
    assert power.item() == pytest.approx(-np.polyfit(np.log(tau_f), np.log(doses), 1)[0])
    worst = np.log(doses) + [1, 1, -1] * (potency.error / potency).values
    assert (power + power.error).item() == pytest.approx(-np.polyfit(np.log(tau_f), worst, 1)[0])
    assert power.unreliable
    with pytest.warns(UserWarning, match="every tau_f.*higher values of z_f"):
        assert cube.sel(z_f=slice(500)).tcell.discrimination_power().isnull()
    for short in (cube.isel(tau_f=[0]), cube.isel(tau_f=0, drop=True)):
        with pytest.raises(ValueError, match=r"tau_f: .* at least two values"):
            short.tcell.discrimination_power()
    with pytest.raises(ValueError, match="level"):
        cube.tcell.potency(1)


def test_a_stored_cube_gives_the_doses_that_do_activate_half(stored):
    cube = ts.open_cube(stored)
    doses = cube.tcell.potency().sel(model="paper").squeeze()
    life = {"p_self": 1e-4, "signal": "occupancy", "meetings": 10}
    low, high = (
        ts.theory.probability(doses.values + k * doses.error.values, tau_f=TAU_F, **life)
        for k in (-2, 2)
    )
    assert (low < 0.5).all()
    assert (high > 0.5).all()
    stacked = cube.stack(both=["z_f", "tau_f"]).tcell.discrimination_power()
    np.testing.assert_allclose(stacked, cube.tcell.discrimination_power())


def test_the_plots_show_each_dwell_time(stored, command, tmp_path):
    cube = ts.open_cube(stored).sel(model="paper")
    ax = ts.plot.dose_response(cube)
    assert ax.get_xscale() == "log"
    drawn = [line.get_ydata() for line in ax.lines]
    np.testing.assert_allclose(drawn, cube.estimate.squeeze().transpose("tau_f", ...)[:, 1:])
    ax = ts.plot.potency(cube, probability=0.1)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    np.testing.assert_allclose(ax.lines[0].get_data(), [TAU_F, cube.tcell.potency(0.1).squeeze()])
    for kind in ("dose-response", "potency"):
        assert command("plot", stored, "--kind", kind, "--out", tmp_path / "a.png")[::2] == (0, "")
    pyplot.close("all")
