"""Thresholds, sensitivity and detection limits, against `exact`; and their plots."""

import math
import warnings

import numpy as np
import pytest
import scan_limits
import xarray as xr
from matplotlib import pyplot
from scipy.optimize import brentq

import tcellsweep as ts
from support import POOL_1000, STANDARD_ERRORS

Z_F = range(0, 2501, 50)


@pytest.fixture(scope="module")
def fine(client, tmp_path_factory):
    sweep = ts.Sweep(z_f=Z_F, g_act=range(100, 601, 2), g_thy=[140, math.inf], method="exact")
    return ts.run(sweep, tmp_path_factory.mktemp("fine") / "cube.zarr", client=client)


@pytest.fixture(scope="module")
def coarse(client, tmp_path_factory):
    sweep = ts.Sweep(z_f=Z_F[::5], g_act=range(100, 601, 50), g_thy=[140, math.inf], seed=1)
    return ts.run(sweep, tmp_path_factory.mktemp("coarse") / "cube.zarr", client=client)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def true_limit(ratio=100, **model):
    g_act = ts.theory.activation_threshold(1e-7, **model)

    def excess(z_f):
        return math.log(ts.theory.probability(z_f, g_act, **model) / 1e-7 / ratio)

    return brentq(excess, 1, 2500, xtol=0.01)


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"steps": 2.67},
        {"tau_bar": 0.01},
        {"n": 15510},
        {"g_thy": 140, "pool": 1500},
        {"g_thy": 140},
    ],
    ids=str,
)
def test_the_activation_threshold_gives_its_probability(model):
    g_act = ts.theory.activation_threshold(1e-3, **model)
    assert ts.theory.probability(0, g_act, **model) == pytest.approx(1e-3, rel=1e-5)


def test_thresholds_give_back_the_reference_models():
    assert 139.999 < ts.theory.activation_threshold(1e-7, g_thy=140, pool=1500) < 140
    assert ts.theory.thymic_threshold(0.95085604) == pytest.approx(140, abs=1e-4)
    assert ts.theory.thymic_threshold(0.61199233, rounds=2000) == pytest.approx(140, abs=1e-4)
    model = {key: value for key, value in POOL_1000.items() if key != "g_thy"}
    g_thy = ts.theory.thymic_threshold(0.71675, **model, samples=5000, seed=1)
    # The reference's own errors, over the slopes of survival and of log P.
    assert abs(g_thy - 160) < STANDARD_ERRORS * math.hypot(g_thy.error, 0.0029 / 0.008)
    g_act = ts.theory.activation_threshold(1.582576e-08, **POOL_1000, samples=5000, seed=1)
    assert abs(g_act - 250) < STANDARD_ERRORS * math.hypot(g_act.error, 0.011 / 0.1)
    assert 0 < g_thy.error < 2
    assert not g_thy.unreliable


@pytest.mark.slow
def test_a_threshold_is_sampled_where_exact_has_no_answer():
    model = {"variant": "extended", "m_c": 5, "m_v": 20, "dwell": "lognormal"}
    g_act = ts.theory.activation_threshold(1e-3, **model)
    literal = ts.estimate(**model, z_f=0, g_act=g_act, method="ss", samples=2e6, seed=1)
    assert 0 < g_act.error < 0.01 * g_act
    assert abs(literal.estimate / 1e-3 - 1) < STANDARD_ERRORS * math.hypot(
        literal.relative_error, 0.02
    )


@pytest.mark.slow
def test_a_sampled_thymic_threshold_is_seeded_and_approaches_the_exact_one():
    model = {"rounds": 40, "n": 776}
    first, again, other = (
        ts.theory.thymic_threshold(0.5, **model, pool=1e9, samples=1000, seed=seed)
        for seed in (1, 1, 2)
    )
    assert first == again != other
    assert abs(first - ts.theory.thymic_threshold(0.5, **model)) < STANDARD_ERRORS * first.error


@pytest.mark.parametrize("g_thy", [140, math.inf])
def test_sensitivity_and_detection_limit_agree_with_exact(g_thy, fine, coarse):
    g_act, limit = ts.theory.activation_threshold(1e-7, g_thy=g_thy), true_limit(g_thy=g_thy)
    for cube, most, ceiling in ((fine, 0.01, 0.01), (coarse, 0.5, 1)):
        found = cube.tcell.sensitivity(1e-7).sel(g_thy=g_thy).squeeze()
        truth = ts.theory.probability(found.z_f, g_act, g_thy=g_thy)
        assert (abs(found - truth) < STANDARD_ERRORS * found.error + 1e-6 * truth).all()
        assert (found.error < ceiling * found).all()
        assert found.g_act.item() == pytest.approx(g_act, rel=most / 10)
        least = cube.tcell.detection_limit(1e-7, ratio=100).sel(g_thy=g_thy).squeeze()
        assert abs(least - limit) < STANDARD_ERRORS * least.error < 4 * most * limit
        assert not least.unreliable


@pytest.mark.parametrize(
    ("part", "wish"),
    [
        ({"g_act": slice(0, 150)}, "higher values of g_act"),
        ({"g_act": slice(500, None)}, "lower values of g_act"),
        ({"z_f": slice(0, 100)}, "higher values of z_f"),
    ],
)
def test_nothing_is_extrapolated_and_the_warning_names_the_axis(part, wish, fine):
    with pytest.warns(UserWarning, match=wish) as caught:
        assert fine.sel(part).tcell.detection_limit(1e-7).isnull().all()
    assert caught[0].filename == __file__


def test_a_line_through_two_points_claims_no_precision(fine):
    least = fine.sel(z_f=[0, 2500], g_thy=math.inf).tcell.detection_limit(1e-7).squeeze()
    assert 100 < abs(least - true_limit()) < 2 * least.error


@pytest.mark.parametrize("g_thy", [140, math.inf])
@pytest.mark.parametrize("ratio", [2, 10, 100])
def test_the_error_covers_the_interpolation_on_any_coarse_grid(ratio, g_thy, fine):
    rng, cube = np.random.default_rng(1), fine.sel(g_thy=g_thy)
    limit = true_limit(ratio, g_thy=g_thy)
    grids = [[0, 500, 1000, 2000], [0, 1000, 2000], Z_F[::10], Z_F[::5]]
    grids += [[0, *rng.choice(Z_F[1:-1], rng.integers(1, 7), False), 2500] for _ in range(30)]
    for z_f in grids:
        part = cube.sel(z_f=z_f).isel(g_act=slice(None, None, rng.choice([1, 10, 25])))
        least = part.tcell.detection_limit(1e-7, ratio).squeeze()
        assert abs(least - limit) < 2.5 * least.error, z_f


@pytest.mark.slow
def test_the_errors_hold_on_random_models():
    with warnings.catch_warnings(action="ignore"):  # Of grids that do not reach.
        offs = np.concatenate(
            [np.reshape(scan_limits.examine(seed), (-1, 2)) for seed in (3, 4, 7, 20138, 30074)]
        )
    assert len(offs) >= 15
    assert offs.max() < scan_limits.MOST_OFF


def test_where_no_survivor_responds_to_self_the_ratio_is_infinite(client, path, capsys):
    model = {"g_thy": 140, "pool": 1500}
    sweep = ts.Sweep(z_f=range(0, 301, 25), g_act=range(100, 151, 5), **model, method="exact")
    cube = ts.run(sweep, path, client=client).squeeze()
    assert "at exactly 0: no T-cell that survives" in capsys.readouterr().err
    ratios = cube.tcell.discrimination().sel(z_f=300)
    for name in ("ratio", "lower", "log10_ratio"):
        assert ratios.g_act[np.isposinf(ratios[name])].values.tolist() == [140, 145, 150]

    found = cube.tcell.sensitivity(1e-7).sel(z_f=300)
    g_act = ts.theory.activation_threshold(1e-7, **model)
    assert abs(found - ts.theory.probability(300, g_act, **model)) < found.error < 10 * found
    for plot, label in (
        (ts.plot.discrimination, "infinite"),
        (ts.plot.activation_curves, "exactly 0"),
        (ts.plot.roc, "self cannot activate"),
    ):
        ax = plot(cube.sel(z_f=[0, 300]))
        assert label in [text.get_text() for text in ax.get_legend().get_texts()]
        assert r"$\mathrm{pool}$ = 1500" in ax.get_title()


def test_a_title_names_the_model_and_a_colour_keeps_its_meaning(coarse):
    cube = coarse.sel(z_f=[0, 500, 1000])
    selected, plain = (ts.plot.activation_curves(cube.sel(g_thy=g)) for g in (140, math.inf))
    assert selected.get_title() == r"basic, $g_\mathrm{thy}$ = 140"
    assert plain.get_title() == "basic, no selection"
    ratios = ts.plot.discrimination(cube.sel(g_thy=140))
    assert ratios.lines[0].get_color() == selected.lines[1].get_color()
    plain.set_ylim(-0.06, 0.06)
    np.testing.assert_allclose(np.power(10, plain.get_yticks()), [0.8, 0.9, 1, 1.1, 1.2])


def test_one_estimate_near_1_suggests_a_range_too(command):
    point = "estimate", "--z-f", 500, "--g-act", 250
    assert "Try g_act from 5" in command(*point, "--steps", 2.67)[1]
    assert "Try" not in command(*point)[1]


def test_repeated_labels_count_once_and_a_missing_curve_is_named(coarse):
    for name in ("z_f", "g_act"):
        joined = xr.concat(
            [coarse.isel({name: slice(4)}), coarse.isel({name: slice(3, None)})], name
        )
        xr.testing.assert_equal(
            joined.tcell.detection_limit(1e-7), coarse.tcell.detection_limit(1e-7)
        )
    with pytest.warns(UserWarning, match=r"reach\. For 2 values, a curve is not computed"):
        coarse.where(coarse.z_f != 500).tcell.sensitivity(1e-7)


def test_an_unreliable_neighbour_is_passed_on(coarse):
    cube = coarse.sel(g_thy=math.inf).copy(deep=True)
    cube.unreliable.loc[{"z_f": 500, "g_act": 450}] = True
    assert cube.tcell.sensitivity(1e-7).unreliable.values.ravel().nonzero()[0].tolist() == [2]
    cube.unreliable.loc[{"z_f": 0, "g_act": 400}] = True
    assert cube.tcell.sensitivity(1e-7).unreliable.all()
    assert cube.tcell.detection_limit(1e-7).unreliable.all()


def test_bad_input_is_named(fine):
    for call, cause in (
        (lambda: fine.sel(z_f=[500]).tcell.sensitivity(1e-7), "includes 0"),
        (lambda: fine.tcell.detection_limit(0.1), "above 1"),
        (lambda: fine.tcell.detection_limit(1e-7, ratio=0.5), "at least 1"),
        (lambda: ts.theory.thymic_threshold(0.5, g_thy=140), "leave it out"),
        (lambda: ts.theory.thymic_threshold(50), "survival = 50"),
        (lambda: ts.theory.activation_threshold(1e-7, g_thy=30, rounds=100), "raise g_thy"),
        (lambda: ts.plot.survival(fine[["estimate"]]), "finite g_thy"),
        (lambda: ts.plot.survival(fine, x="z_f"), "does not depend"),
        (lambda: ts.plot.roc({"both": fine}), "one value of g_thy"),
    ):
        with pytest.raises(ValueError, match=cause):
            call()


def test_the_summary_suggests_a_range_for_the_model_that_misses_it(client, command, path, capsys):
    sweep = ts.Sweep(z_f=0, g_act=[100, 500, 1000], steps=[2.67, math.inf], method="exact")
    ts.run(sweep, path, client=client)
    (hint,) = (line for line in capsys.readouterr().err.splitlines() if "interesting" in line)
    assert hint in command("show", path)[1]
    assert hint.startswith("Every probability at steps = 2.67 is near 1")
    ends = [float(word.strip(",")) for word in hint.partition("from ")[2].split()[:3:2]]
    np.testing.assert_allclose(
        ts.theory.probability(0, ends, steps=2.67, log10=True), [-1, -12], atol=1
    )


def test_the_plots_draw_the_cubes_values(coarse):
    cube = coarse.sel(z_f=[0, 500]).squeeze()
    alone, foreign = cube.log10_estimate.sel(g_thy=140)
    np.testing.assert_allclose(ts.plot.discrimination(cube).lines[0].get_ydata(), foreign - alone)
    roc = ts.plot.roc(cube)
    np.testing.assert_allclose(roc.lines[0].get_xydata().T, [alone, foreign])
    assert "no selection" in [text.get_text() for text in roc.get_legend().get_texts()]
    survival = ts.plot.survival(cube)
    np.testing.assert_allclose([line.get_ydata()[0] for line in survival.lines], [0.95085604, 1])
    for ax in (survival, ts.plot.activation_curves(cube.sel(g_act=250, z_f=500))):
        assert ax.get_xticklabels()[-1].get_text() == "no\nselection"
        assert ax.get_xticks()[-1] == ax.lines[1].get_xdata()[0] > 140


def test_models_with_other_thresholds_share_one_roc_plot(fine):
    cubes = {
        "selection": fine.sel(z_f=[0, 500], g_act=slice(200), g_thy=140),
        "none": fine.sel(z_f=[0, 500], g_act=slice(300, 400), g_thy=math.inf, drop=True),
    }
    for line, cube in zip(ts.plot.roc(cubes).lines, cubes.values(), strict=False):
        np.testing.assert_allclose(line.get_xydata().T, cube.log10_estimate.squeeze())


@pytest.mark.parametrize("kind", ["discrimination", "roc", "survival", "curves", "map"])
def test_the_command_line_draws_them(kind, coarse, command, path, tmp_path):
    coarse.to_zarr(path, consolidated=False)
    assert command("plot", path, "--kind", kind, "--out", tmp_path / "plot.svg")[0] == 0
    assert "selection" in (tmp_path / "plot.svg").read_text()
