"""The accessor and the plots."""

import math

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import tcellsweep as ts
from support import STANDARD_ERRORS, reference


@pytest.fixture(scope="module")
def cube(tmp_path_factory, client):
    grid = {"z_f": [0, 1000], "g_act": range(100, 1001, 50), "method": ["is", "exact"]}
    return ts.run(ts.Sweep(**grid, seed=1), tmp_path_factory.mktemp("cube"), client=client)


@pytest.fixture(scope="module")
def awkward(tmp_path_factory, client):
    """Partly pending, with a certain event, an impossible one, and one that underflows."""
    path, keys = tmp_path_factory.mktemp("cube"), {"composition": True, "seed": 1}
    ts.run(ts.Sweep(z_f=1000, g_act=[0, 1000, 1e5], n=[1551, 31020], **keys), path, client=client)
    return ts.run(ts.Sweep(z_f=0, g_act=1000, **keys), path, client=client)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def test_intervals_of_a_cube_equal_those_of_a_point(awkward):
    intervals = awkward.tcell.confidence_interval(0.8)
    for g_act, n in [(0, 1551), (1000, 31020), (1e5, 1551)]:
        alone = ts.estimate(z_f=1000, g_act=g_act, n=n, seed=1)
        cell = intervals.sel(z_f=1000, g_act=g_act, n=n).squeeze()
        assert (cell.log10_lower, cell.log10_upper) == alone.confidence_interval(0.8, log10=True)
    assert intervals.sel(z_f=0, g_act=0).upper.isnull().all()
    assert awkward.sel(z_f=1000, g_act=1000, n=1551).squeeze().tcell.confidence_interval().upper > 0


def test_discrimination(cube):
    ratios = cube.tcell.discrimination().squeeze()
    truth = 10 ** (
        reference(1000, 500)["log10_probability"] - reference(0, 500)["log10_probability"]
    )
    at = {"z_f": 1000, "g_act": 500}
    assert ratios.ratio.sel(at | {"method": "exact"}) == pytest.approx(truth, rel=1e-7)
    sampled = ratios.sel(at | {"method": "is"})
    error = math.sqrt(
        sum(reference(z, 500)["squared_relative_error_one_sample"] for z in (0, 1000)) / 1e4
    )
    assert abs(sampled.ratio / truth - 1) < STANDARD_ERRORS * error
    reach = stats.norm.ppf(0.975) * error
    assert math.log(sampled.upper / sampled.ratio) == pytest.approx(
        reach, rel=STANDARD_ERRORS * error
    )
    assert (ratios.sel(z_f=0).upper == 1).all()
    with pytest.raises(ValueError, match="includes 0"):
        cube.sel(z_f=[1000]).tcell.discrimination()


def test_threshold_inverts_the_curve_and_never_extrapolates(cube, awkward):
    exact = cube.sel({"method": "exact", "z_f": 0})
    g_act = exact.tcell.threshold(1e-7).item()
    # Between thresholds 50 apart, the curve's bend is worth up to 1%.
    assert ts.estimate(z_f=0, g_act=g_act, method="exact").estimate == pytest.approx(1e-7, rel=0.01)
    for outside in (0.9, 1e-40):
        assert exact.tcell.threshold(outside).isnull().all()
    assert awkward.tcell.threshold(1e-7).sel(z_f=0).isnull().all()


def test_derived_values_keep_the_flag_of_unreliable_cells(path, client):
    cube = ts.run(
        ts.Sweep(
            z_f=[0, 2000], g_act=[90, 100], tau_bar=0.01, method="is_terms", samples=2000, seed=1
        ),
        path,
        client=client,
    )
    level = 10 ** cube.log10_estimate.sel(z_f=2000).mean().item()
    falling = cube.assign(
        log10_estimate=cube.log10_estimate.copy(data=-np.sort(-cube.log10_estimate, axis=1))
    )
    for derived in (
        cube.tcell.confidence_interval(),
        cube.tcell.discrimination(),
        falling.tcell.threshold(level),
    ):
        assert derived.unreliable.sel(z_f=2000).all()


def test_the_table_has_a_row_for_each_cell(awkward):
    table = awkward.tcell.table().set_index(["z_f", "g_act", "n"])
    assert table.status.value_counts().to_dict() == {"done": 7, "pending": 5}
    cell = awkward.sel(z_f=1000, g_act=1000, n=1551, antigen="foreign").squeeze()
    assert table.conditional_mean_foreign[1000, 1000, 1551] == cell.conditional_mean
    assert len(cell.tcell.table()) == 1


@pytest.mark.parametrize(
    "name", sorted({*ts.plot.__all__} - {"survival", "detection_limit", "potency"})
)
def test_every_plot_draws_an_awkward_cube_with_labels(name, awkward):
    selection = awkward.sel(n=31020, g_act=[1000, 1e5]) if "composition" in name else awkward
    axes = np.ravel(getattr(ts.plot, name)(selection))
    axes[0].figure.canvas.draw()
    assert all(ax.get_xlabel() and ax.get_ylabel() for ax in axes)
    assert any(ax.has_data() for ax in axes)


def test_a_potency_beyond_the_grid_is_said_and_its_axes_are_labelled(awkward):
    with pytest.warns(UserWarning, match="potency is NaN"):
        ax = np.ravel(ts.plot.potency(awkward))[0]
    ax.figure.canvas.draw()
    assert ax.get_xlabel()
    assert "potency" in ax.get_ylabel()


def test_a_curve_shows_a_probability_that_underflows(awkward):
    ax = pyplot.subplots()[1]
    assert ts.plot.activation_curves(awkward.sel(z_f=1000, n=31020), ax) is ax
    assert ax.lines[0].get_ydata()[1] == pytest.approx(-368.6, abs=0.2)


def test_filtered_cubes_and_other_axes_can_be_drawn(cube):
    filtered = cube.where(cube.estimate < 1e-3)
    assert np.nanmax(ts.plot.activation_curves(filtered).lines[0].get_ydata()) < -3
    assert "z_f" in ts.plot.activation_curves(cube.sel(g_act=400)).get_xlabel()


def test_gaps_of_a_grown_cube_do_not_break_its_curves(path, client):
    ts.run(ts.Sweep(z_f=0, g_act=[350, 450], method="exact"), path, client=client)
    grown = ts.run(ts.Sweep(z_f=500, g_act=400, method="exact"), path, client=client)
    assert 400 < grown.tcell.threshold(1e-7).sel(z_f=0) < 450
    assert ts.plot.activation_curves(grown).lines[0].get_xdata().tolist() == [350, 450]


def test_more_dimensions_make_panels_or_say_what_to_select(cube):
    assert len(ts.plot.probability_map(cube)) == 2
    with pytest.raises(ValueError, match=r"Select among method.*cube.tcell.sel\(method='is'\)"):
        ts.plot.probability_map(cube, pyplot.subplots()[1])
    with pytest.raises(ValueError, match="composition=True"):
        ts.plot.composition(cube)
