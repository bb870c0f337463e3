"""The accessor, the plots and the command line along `model`, `p_self` and `deleted`."""

import io
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot

import tcellsweep as ts
from tcellsweep.storage.places import locate
from tcellsweep.work.ledger import Ledger

TABLE = {"constitutive": [900.0, 700.0], "variable": [50.0, 100.0] * 150}
MODELS = {
    "inf": {},
    "007": {"tau_bar": 0.05},
    "1e3": {"dwell": "gamma", "dwell_cv": 0.8},
    "=1+1": {"m_v": 500},
    "$x$": {"z_c": 300},
    "_hidden": {"peptides": TABLE},
    '<b>a, "é"': {"tau_bar": 0.045},
}
Z_F = np.geomspace(100, 6000, 25).round()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def folder(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("cubes")
    common = {"method": "exact", "seed": 1}
    sweeps = {
        "both": ts.Sweep(z_f=Z_F, p_self=[1e-7, 1e-5], models=MODELS, **common),
        "thymus": ts.Sweep(z_f=[0, *Z_F], p_self=1e-7, deleted=[0, 0.5], rounds=5, **common),
        "plain": ts.Sweep(
            z_f=[0, *Z_F], g_act=range(380, 431, 10), models={3: {}, 8: {"m_v": 1400}}, **common
        ),
    }
    for name, sweep in sweeps.items():
        ts.run(sweep, folder / name, client=client, progress=False)
    # One model is done, one has no answer, one has failed, and one is pending.
    models = {"done": {}, "dead": {"g_thy": 0}}
    cells = {"z_f": [500, 1000, 2000], "p_self": 1e-7, **common}
    ts.run(ts.Sweep(**cells, models=models), folder / "gaps", client=client, progress=False)
    later = ts.Sweep(**cells, models={"failed": {"m_v": 9}, "pending": {"m_v": 8}})
    with Ledger(later, locate(folder / "gaps")) as ledger:
        ledger.fail(ledger.plan.to_do[:3], "it broke")
    return folder


@pytest.fixture(scope="module")
def cubes(folder):
    return {path.name: ts.open_cube(path) for path in folder.iterdir() if path.is_dir()}


def test_models_are_selected_by_label_or_by_what_differs(cubes):
    both, plain = cubes["both"].tcell, cubes["plain"].tcell
    assert both.sel(model="007").tau_bar == 0.05
    assert both.sel(model=["1e3", "inf"]).model.values.tolist() == ["1e3", "inf"]
    assert plain.sel(model="8").m_v == plain.sel(model=8).m_v == 1400
    assert cubes["plain"].assign_coords(model=["3", "8"]).tcell.sel(model=8).m_v == 1400
    assert both.sel(dwell="Gamma").model.values.tolist() == ["1e3"]
    assert both.sel(m_v=slice(None, 1000)).model.values.tolist() == ["=1+1"]
    for labels, message in (
        ({"model": 7}, "model = 7: the cube has only 'inf', '007'"),
        ({"model": "inf", "m_v": 500}, "the cube has only '=1\\+1'"),
        ({"g_act": 400}, "has p_self instead"),
    ):
        with pytest.raises(KeyError, match=message):
            both.sel(labels)
    with pytest.raises(KeyError, match="has deleted instead"):
        cubes["thymus"].tcell.sel(g_thy=math.inf)


def test_a_calibrated_limit_is_where_the_exact_curve_reaches_the_ratio(cubes):
    cube = cubes["both"].squeeze()
    limits = cube.tcell.detection_limit(ratio=30)
    assert limits.dims == ("model", "p_self")
    xr.testing.assert_equal(limits.sel(p_self=1e-5), cube.tcell.detection_limit(1e-5, 30))
    for label in ("inf", "007", "$x$"):
        found = limits.sel(model=label, p_self=1e-7)
        z_f = found.item() + np.array([-1, 1]) * found.error.item()
        low, high = ts.theory.probability(z_f, found.g_act.item(), **MODELS[label])
        assert low < 30e-7 < high < 2 * low
    stacked = cube.stack(curve=["model", "p_self"]).tcell.detection_limit(ratio=30)
    np.testing.assert_equal(stacked.values, limits.values.ravel())
    assert limits.tau_bar.sel(model="007") == 0.05
    assert not limits.unreliable.any()


def test_calibrated_and_interpolated_answers_agree_with_or_without_z_f_0(cubes):
    with_zero = cubes["thymus"].tcell.sel(deleted=0).squeeze()
    without = with_zero.isel(z_f=slice(1, None))
    interpolated = cubes["plain"].tcell.sel(model=3).squeeze().tcell
    for cube in (with_zero, without):
        limit, responses = cube.tcell.detection_limit(), cube.tcell.sensitivity()
        assert limit.item() == pytest.approx(interpolated.detection_limit(1e-7).item(), rel=1e-3)
        expected = interpolated.sensitivity(1e-7).sel(z_f=cube.z_f)
        np.testing.assert_allclose(responses, expected, rtol=0.01)
        assert responses.g_act.item() == limit.g_act.item() == cube.g_act[0].item()
        np.testing.assert_allclose(cube.tcell.discrimination().ratio, cube.estimate / 1e-7)


def test_what_cannot_be_answered_says_why(cubes):
    both = cubes["both"].tcell
    for call, message in (
        (lambda: both.detection_limit(1e-6), "p_self = 1e-06: the cube has only 1e-07, 1e-05"),
        (lambda: both.detection_limit(ratio=1e8), "above 1"),
        (lambda: both.threshold(1e-7), "variable g_act holds"),
        (lambda: both.sel(p_self=1e-7, drop=True).tcell.sensitivity(), "p_self: .*dropped"),
        (cubes["plain"].tcell.detection_limit, "probability is missing"),
        (lambda: ts.plot.activation_curves(cubes["both"], x="g_act"), "has p_self instead"),
        (lambda: ts.plot.detection_limit(cubes["both"], x="z_f"), "does not depend"),
        (lambda: ts.plot.detection_limit(cubes["both"], x="tau"), "choose from .*tau_bar"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(UserWarning, match=r"higher values of z_f \(for 7 .*7 values, ratio times"):
        both.detection_limit(ratio=9e6)


def test_cells_without_a_value_stay_without_one_and_say_why(cubes, folder, command):
    cube = cubes["gaps"].squeeze()
    with pytest.warns(UserWarning, match="For 3 values, a curve is not computed"):
        assert cube.tcell.detection_limit().notnull().values.tolist() == [True] + [False] * 3
    table = cube.tcell.table()[::3]
    assert table.status.tolist() == ["done", "no_answer", "failed", "pending"]
    assert table.reason.tolist() == ["none", "no_survivors", "none", "none"]
    legend = ts.plot.activation_curves(cube).get_legend().get_texts()
    assert [text.get_text() for text in legend[:2]] == ["model = done", "model = dead (no value)"]
    rows = [line.split() for line in command("show", folder / "gaps")[1].splitlines()]
    assert ["500", f"{cube.estimate[0, 0].item():.2e}", "no_answer", "failed", "pending"] in rows
    assert ["g_act", f"{cube.g_act[0, 0].item():.6g}", "-", "-", "-"] in rows


def test_curves_run_along_z_f_with_a_colour_and_a_name_for_each_model(cubes):
    cube = cubes["both"].tcell.sel(p_self=1e-7).squeeze()
    ax = ts.plot.activation_curves(cube)
    np.testing.assert_allclose([line.get_ydata() for line in ax.lines], cube.log10_estimate)
    assert len({line.get_color() for line in ax.lines}) == len(MODELS)
    texts = [text.get_text() for text in ax.get_legend().get_texts()]
    assert texts == [f"model = {label}".replace("$", r"\$") for label in MODELS]
    roc = ts.plot.roc(cubes["both"].tcell.sel(model="inf", z_f=[6000]))
    np.testing.assert_allclose(roc.lines[0].get_xdata(), [-7, -5])
    assert roc.get_title().startswith("model = inf")


def test_limits_are_drawn_against_any_coordinate(cubes):
    cube = cubes["both"].tcell.sel(p_self=1e-7).squeeze()
    limits = cube.tcell.detection_limit()
    for x, places in ((None, range(7)), ("m_v", cube.m_v), ("dwell", [0, 0, 1, 0, 0, 0, 0])):
        ax = ts.plot.detection_limit(cube, x=x)
        np.testing.assert_equal(ax.lines[0].get_xdata(), np.array(places))
        assert ax.lines[0].get_linestyle() == "None"
    np.testing.assert_allclose(ax.lines[0].get_ydata(), limits)
    lengths = [np.ptp(bar[:, 1]) for bar in ax.collections[0].get_segments()]
    np.testing.assert_allclose(lengths, 2 * 1.96 * limits.error, rtol=1e-3)
    assert [text.get_text() for text in ax.get_xticklabels()] == ["exponential", "gamma"]

    (line,) = ts.plot.detection_limit(cubes["thymus"]).lines
    assert (line.get_xdata().tolist(), line.get_linestyle()) == ([0, 0.5], "-")
    many = cube.isel(model=[0, 1, 3] * 4).assign_coords(model=range(12))
    labels = [ax.get_xlabel() for ax in ts.plot.detection_limit(many)]
    assert labels == [r"mean dwell time $\bar\tau$", "variable types in the base system $m_v$"]


@pytest.mark.parametrize(
    ("name", "arguments", "refusal"),
    [
        ("both", "--kind limit --ratio 10 --probability 1e-7", ""),
        ("both", "--kind map --select model=$x$", ""),
        ("both", "--kind scaling --select z_f=6000 --select p_self=1e-7", ""),
        ("gaps", "--kind survival", ""),
        ("gaps", "--kind discrimination", ""),
        ("thymus", "--kind survival", ""),
        ("plain", "--kind limit --probability 1e-7", ""),
        ("plain", "--kind limit", "probability is missing"),
        ("both", "--ratio 10", "it goes with --kind limit"),
    ],
)
def test_the_command_draws_or_refuses(name, arguments, refusal, folder, command, tmp_path):
    out = tmp_path / "plot.svg"
    code, _, errors = command("plot", folder / name, *arguments.split(), "--out", out)
    assert (code, out.exists(), refusal in errors) == (2 * bool(refusal), not refusal, True)


def test_labels_stay_text_in_select_and_in_exports(cubes, folder, command, tmp_path):
    def exported(*choices):
        selection = [word for choice in choices for word in ("--select", choice)]
        text = command("export", folder / "both", *selection)[1]
        table = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
        assert table.columns[0] == "model"
        return table.model.unique().tolist()

    assert exported() == [label.replace("=", "'=") for label in MODELS]
    assert exported('model=<b>a, "é"', "model=007, 1e3") == ['<b>a, "é"', "007", "1e3"]
    assert exported('model==1+1,"<b>a, ""é"""') == ["'=1+1", '<b>a, "é"']
    assert exported("tau_bar=0.05") == ["007"]
    command("export", folder / "both", "--out", out := tmp_path / "both.nc")
    with xr.open_dataset(out) as stored:
        xr.testing.assert_equal(stored.load(), cubes["both"])
        assert stored.reason.flag_values.dtype == stored.reason.dtype


def test_a_range_is_suggested_for_the_model_that_misses_it(path, client, capsys):
    large = {kind: [100 * copies for copies in values] for kind, values in TABLE.items()}
    models = {"fine": {}, "large": {"peptides": large}}
    ts.run(ts.Sweep(z_f=0, g_act=[100, 200], method="exact", models=models), path, client=client)
    (hint,) = (line for line in capsys.readouterr().err.splitlines() if "interesting" in line)
    assert hint.startswith("Every probability at model = large is near 1")
    ends = [float(word.strip(",")) for word in hint.partition("from ")[2].split()[:3:2]]
    logs = ts.theory.probability(0, ends, peptides=large, log10=True)
    np.testing.assert_allclose(logs, [-1, -12], atol=1)
