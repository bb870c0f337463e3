"""One population for a whole sweep: its bits, and growing, refining and resuming it."""

import json
import math
import shutil
import signal

import numpy as np
import pytest

import tcellsweep as ts
from support import (
    DATA,
    NEARLY_FIXED,
    POOL_1000,
    ROOT,
    STANDARD_ERRORS,
    TINY,
    assert_same_bits,
    checkpointed_samples,
    until,
)
from tcellsweep.engine.cells.cell import Cell, Request
from tcellsweep.engine.cells.group import Group
from tcellsweep.engine.model.parameters import Point

MODEL = POOL_1000 | {"seed": 5}
GRID = {"z_f": [0, 200, 500], "g_act": [0, 100, 150, 200]}


@pytest.mark.parametrize(
    "more",
    [{"samples": 5000}, {"rel_error": 0.05}, {"variant": "extended", "samples": 700}],
    ids=str,
)
def test_a_cell_has_the_same_bits_on_any_grid_and_alone(more, client, tmp_path):
    whole = ts.run(ts.Sweep(**GRID, **MODEL, **more), tmp_path / "whole", client=client)
    ts.run(ts.Sweep(z_f=200, g_act=150, **MODEL, **more), tmp_path / "grown", client=client)
    assert_same_bits(
        ts.run(ts.Sweep(**GRID, **MODEL, **more), tmp_path / "grown", client=client), whole
    )
    for z_f, g_act in ((0, 200), (500, 100)):
        alone = ts.estimate(z_f=z_f, g_act=g_act, **MODEL, **more)
        for name, variable in whole.sel(z_f=z_f, g_act=g_act).items():
            np.testing.assert_equal(getattr(alone, name), variable.item())
    if "rel_error" in more:
        assert (whole.squared_relative_error <= 0.05**2).all()


def test_a_killed_population_resumes_and_refines_to_the_same_bits(client, processes, tmp_path):
    path, keys = tmp_path / "killed.zarr", GRID | MODEL | {"samples": 10**9}
    (file := tmp_path / "sweep.json").write_text(json.dumps(keys))
    run = processes.tcellsweep("run", file, "--out", path, "--workers", 1)
    until(lambda: checkpointed_samples(path))
    run.signal_group(signal.SIGKILL)
    run.wait()
    assert (ts.open_cube(path).status == ts.Status.PENDING).all()
    keys["samples"] = checkpointed_samples(path) + 3000
    resumed = ts.run(ts.Sweep(**keys), path, client=client)
    ts.run(ts.Sweep(**keys | {"samples": 1234}), tmp_path / "refined", client=client)
    assert_same_bits(resumed, ts.run(ts.Sweep(**keys), tmp_path / "refined", client=client))


def test_a_cube_of_release_1_0_0_grows_along_g_thy(client, path):
    shutil.unpack_archive(DATA / "format-1.zip", path)
    old = ts.open_cube(path).load()
    model = {"z_f": 1000, "g_act": 60, "n": 200, "composition": True, "samples": 100}
    cube = ts.run(ts.Sweep(**model, method=["is"], g_thy=[math.inf, 140]), path, client=client)
    kept = cube.sel(g_thy=math.inf, drop=True).sel(z_f=old.z_f, g_act=old.g_act)
    assert_same_bits(kept[list(old)].drop_vars(["rounds", "pool"]), old)
    assert (kept.survival == 1).all()
    alone = ts.estimate(**model, g_thy=140, seed=cube.attrs["seed"])
    grown = cube.tcell.sel(z_f=1000, g_act=60, variant="basic", method="is", g_thy=140)
    assert (grown.estimate.item(), grown.survival.item()) == (alone.estimate, alone.survival)


@pytest.mark.parametrize("more", [{"pool": 15000}, {"variant": "extended"}], ids=str)
def test_a_cube_with_composition_refuses_cells_that_could_not_have_it(more, client, path):
    point = {"z_f": 500, "g_act": 200}
    before = ts.run(ts.Sweep(**point, composition=True, seed=1), path, client=client)
    with pytest.raises(ts.CubeError, match=r"stores the composition .* another path"):
        ts.run(ts.Sweep(**point, g_thy=[140, math.inf], **more), path, client=client)
    assert_same_bits(ts.open_cube(path), before)
    grown = ts.run(ts.Sweep(**point, g_thy=[140, math.inf]), path, client=client)
    assert grown.conditional_mean.notnull().all()


def test_a_rel_error_below_the_lattices_bias_ends_and_says_so(client, path, capsys):
    sweep = ts.Sweep(**MODEL | {"pool": 1e9}, z_f=0, g_act=[50, 100], rel_error=1e-5)
    first, again = (ts.run(sweep, path, client=client) for _ in range(2))
    assert (first.status == ts.Status.MAX_SAMPLES).all()
    assert (first.samples < 10_000).all()
    assert "the sampled T-cells' lattice" in capsys.readouterr().err
    assert_same_bits(first, again)


def test_a_cell_without_an_answer_leaves_the_rest_of_its_population_alone():
    model = POOL_1000 | {"n": 51}
    points = [(0, 100), (25_000, 1e-200)]  # No self is left, and `exact` cannot resolve the rest.
    cells = [Cell(Point(**model, z_f=z_f, g_act=g_act)) for z_f, g_act in points]
    Group(cells, Request(1, 200)).advance()
    assert [cell.result.status for cell in cells] == ["done", "no_answer"]


def test_a_pool_without_selection_is_said_to_change_nothing(client, path, capsys):
    ts.run(ts.Sweep(z_f=0, g_act=200, pool=15000, rounds=1), path, client=client)
    said = capsys.readouterr().err
    assert "pool changes nothing without g_thy" in said
    assert "rounds" not in said


@pytest.mark.slow
def test_discrimination_within_one_population_is_conservative():
    model, seeds = TINY | NEARLY_FIXED | {"n": 26, "rounds": 40, "g_act": 25.0}, 200
    truth = ts.theory.probability(z_f=[0, 100], **model | {"variant": "basic"})
    deviations = []
    for seed in range(seeds):
        cells = [Cell(Point(**model, z_f=z_f)) for z_f in (0.0, 100.0)]
        Group(cells, Request(seed, 1000)).advance()
        alone, foreign = (cell.result.values for cell in cells)
        error = math.sqrt(alone["squared_relative_error"] + foreign["squared_relative_error"])
        deviations.append(
            math.log(foreign["estimate"] / alone["estimate"] * truth[0] / truth[1]) / error
        )
    assert np.mean(np.square(deviations)) < 1 - STANDARD_ERRORS * math.sqrt(2 / seeds)


def test_the_example_is_forecast_and_its_survival_is_shown(command, client, path):
    example = ROOT / "examples/selection.toml"
    code, forecast, _ = command("run", example, "--dry-run")
    assert code == 0
    assert f"to do          {ts.Sweep.from_file(example).cells}" in forecast
    ts.run(ts.Sweep(z_f=0, g_act=150, g_thy=[30, 140], rounds=2000), path, client=client)
    shown = command("show", path)[1]
    assert "% to 61.2%." in shown
    assert "1 cell short of survivors" in shown
