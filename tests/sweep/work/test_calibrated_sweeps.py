"""Sweeps at `p_self` and `deleted`, in place of thresholds."""

import functools
import json
import math

import numpy as np
import pytest

import tcellsweep as ts
from support import assert_same_bits
from tcellsweep.cluster.pool import Pool
from tcellsweep.engine.methods.calibration.anchor import Reason
from tcellsweep.storage.schema import REASON
from tcellsweep.work import tasks

GRID = {"z_f": [0, 300, 1000], "p_self": [1e-7, 1e-3], "deleted": [0, 0.5], "rounds": 50, "seed": 1}
SMALL_POOL = {"m_c": 5, "m_v": 50, "z_v": 500, "pool": 1000}


def test_where_thresholds_are_exact_a_cell_is_the_plain_cell_at_them(path, client):
    keys = GRID | {"p_self": [1e-3, 0.1], "method": ["is", "ss", "exact"], "samples": 100, "n": 776}
    cube = ts.run(ts.Sweep(**keys), path, client=client)
    assert cube.attrs["format_version"] == 3
    assert (cube.g_act_error == 0).all()
    for row in cube.tcell.table().to_dict("records"):
        given = {k: row[k] for k in ("z_f", "n", "method", "rounds")} | {"seed": 1, "samples": 100}
        plain = ts.estimate(**given, g_act=row["g_act"], g_thy=row["g_thy"])
        calibrated = ts.estimate(**given, p_self=row["p_self"], deleted=row["deleted"])
        for name in ("estimate", "squared_relative_error", "survival", "g_act", "g_thy"):
            np.testing.assert_equal(
                [getattr(r, name) for r in (plain, calibrated)], [row[name]] * 2
            )
    exact = cube.tcell.sel(method="exact", z_f=0)
    np.testing.assert_allclose(exact.estimate / exact.p_self, 1, rtol=1e-8)
    np.testing.assert_allclose(exact.survival + exact.deleted, 1, rtol=1e-8)


def test_thresholds_are_solved_once_and_travel_with_their_cells(path, client, monkeypatch):
    solved, anchor_of = [], tasks.anchor_of
    monkeypatch.setattr(tasks, "anchor_of", lambda p: solved.append(p) or anchor_of(p))
    monkeypatch.setattr("tcellsweep.engine.cells.cell.anchor_of", None)
    for samples in (100, 5000):
        cube = ts.run(ts.Sweep(**GRID, samples=samples), path, client=client)
        assert (cube.samples == samples).all()
    assert len(solved) == len(set(solved)) == 4


@pytest.mark.parametrize(
    "keys", [{}, {"deleted": None, "g_thy": 200}, {"p_self": None, "g_act": [200, 260]}]
)
def test_sampled_thresholds_give_the_same_bits_on_any_grid_and_when_refined(keys, path, client):
    keys = {k: v for k, v in (GRID | SMALL_POOL | {"deleted": 0.5} | keys).items() if v is not None}
    level = "p_self" if "p_self" in keys else "g_act"
    whole = ts.run(ts.Sweep(**keys, samples=9000), path.with_name("whole"), client=client)
    assert (whole.status == ts.Status.DONE).all()
    for part in ({"z_f": 300, level: keys[level][1], "samples": 5000}, {"samples": 300}):
        rough = ts.run(ts.Sweep(**keys | part), path, client=client)
    assert_same_bits(ts.run(ts.Sweep(**keys, samples=9000), path, client=client), whole)
    name = "g_act" if level == "p_self" else "g_thy"
    assert (rough[name] != whole[name]).all(), "more samples move a threshold"
    assert (rough[f"{name}_error"] > whole[f"{name}_error"]).all()


def test_rel_error_is_that_of_the_whole_cell(path, client):
    keys = GRID | SMALL_POOL | {"p_self": 1e-5, "deleted": 0.5}
    cube = ts.run(ts.Sweep(**keys, rel_error=0.01), path, client=client).squeeze()
    assert (cube.squared_relative_error <= 0.01**2).all()
    assert cube.samples.max() > 8192
    point = ts.estimate(**keys | {"z_f": 1000}, rel_error=0.01)
    assert (point.estimate, point.g_act) == tuple(cube[k][-1].item() for k in ("estimate", "g_act"))
    ratios = cube.tcell.discrimination()
    np.testing.assert_allclose(ratios.ratio, cube.estimate / 1e-5)
    np.testing.assert_allclose(ratios.squared_relative_error[1:], cube.squared_relative_error[1:])


@pytest.mark.parametrize("method", ["exact", "is"])
def test_a_model_without_a_threshold_says_why_and_the_others_go_on(method, path, client, capsys):
    models = {"fine": {"g_thy": 140}, "alike": {"g_thy": 140, "pool": 1500}, "dead": {"g_thy": 30}}
    sweep = ts.Sweep(z_f=[0, 500], p_self=1e-7, rounds=50, method=method, models=models)
    cube = ts.run(sweep, path, client=client).squeeze()
    assert cube.status.values.tolist() == [[1, 1], [5, 5], [5, 5]]
    reasons = np.array(cube.reason.flag_meanings.split())[cube.reason[:, 0]]
    assert reasons.tolist() == ["none", "law_ends", "no_survivors"]
    assert cube.g_act.isnull().equals(cube.estimate.isnull())
    assert "2 cells without an answer: no g_act gives that p_self" in capsys.readouterr().err
    assert "jumps or ends" in str(ts.estimate(z_f=0, p_self=1e-7, **models["alike"]))
    assert tuple(reason.name.lower() for reason in Reason) == REASON.flags


@pytest.mark.parametrize("level", [{"g_act": 200}, {"p_self": 1e-4}])
@pytest.mark.parametrize("composition", [False, True])
def test_a_cube_without_selection_grows_along_deleted(level, composition, path, client):
    keys = {"z_f": [0, 500], "seed": 1, "samples": 5000, "composition": composition} | level
    ts.run(ts.Sweep(**keys), path, client=client)
    sweep = ts.Sweep(**keys | {"samples": 9000}, deleted=[0, 0.5], rounds=50)
    grown, fresh = (ts.run(sweep, at, client=client) for at in (path, path.with_name("fresh")))
    assert_same_bits(grown, fresh)
    assert (grown.g_thy.sel(deleted=0) == math.inf).all()
    with pytest.raises(ts.CubeError, match="'deleted', the sweep 'g_thy'"):
        ts.run(ts.Sweep(**keys, g_thy=140, rounds=50), path, client=client)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"g_act": 100}, "p_self = .*takes the place of g_act"),
        ({"g_thy": math.inf}, "deleted = .*takes the place of g_thy"),
        ({"g_thy": 100, "deleted": 0}, "takes the place of g_thy"),
        ({"p_self": None}, "give it, or p_self"),
        ({"p_self": 0}, "p_self = 0"),
        ({"deleted": 50}, "deleted = 50"),
        ({"method": "ss", "pool": 2000, "deleted": None, "g_thy": [0, 40]}, "T-cells that 'is'"),
        ({"method": "ldt"}, "knows no selection"),
        ({"method": "ss", "pool": 2000}, "solved on the T-cells that 'is' samples"),
    ],
)
def test_bad_calibration_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        ts.Sweep(**{name: value for name, value in (GRID | keys).items() if value is not None})


def test_flags_files_and_a_dry_run(tmp_path, command):
    flags = "--z-f 500 --p-self 1e-7 --deleted 0.5 --rounds 2000 --method exact --json"
    printed = json.loads(command("estimate", *flags.split())[1])
    assert [printed["g_thy"], printed["g_act"]] == pytest.approx([134.26125, 164.72651], rel=1e-6)

    (tmp_path / "table.csv").write_text("copies,class\n900,constitutive\n" + "50,variable\n" * 400)
    file = tmp_path / "sweep.toml"
    file.write_text(
        "z_f = [0, 500]\np_self = 1e-5\ndeleted = 0.5\nrounds = 20\n[models.paper]\n"
        '[models."finite pool"]\npool = 3000\n[models.table]\npeptides = "table.csv"\n'
    )
    code, out, remarks = command("run", file, "--dry-run")
    assert (code, "6 (3 model x 2 z_f x 1 p_self" in out) == (0, True)
    assert "sampled T-cells (2 cells)" in out
    assert "Models: 3, which differ in pool, peptides. Model 'table': Peptides: 401" in remarks

    file.write_bytes('z_f = 0\ng_act = 1\n[models."Zelle ä"]'.encode("cp1250"))
    assert "save it as UTF-8" in command("run", file, "--dry-run")[2]


@pytest.mark.parametrize("count", [1, 5])
def test_tasks_that_are_cut_short_or_lost_change_no_bit(count, path, client, monkeypatch):
    """One model's batches are merged by the coordinator, and many models' by the workers."""
    models = [SMALL_POOL | {"pool": 400 + 10 * k} for k in range(count)]
    keys = {
        "z_f": [0, 300],
        "p_self": 1e-4,
        "deleted": 0.5,
        "rounds": 9,
        "seed": 1,
        "samples": 1500,
    }
    monkeypatch.setattr("tcellsweep.engine.methods.population.sampler._LONGEST", 7)
    monkeypatch.setattr(Pool, "task_seconds", 1e-9)
    monkeypatch.setattr(Pool, "longest_seconds", 0.01)
    draw, merges = tasks.sample_batches, []

    @functools.wraps(draw)
    def unsteady(task):
        merges.append(task.merges)
        outcome = draw(task)
        if len(merges) in (2, 7):
            raise OSError("lost")
        return outcome

    monkeypatch.setattr(tasks, "sample_batches", unsteady)
    cube = ts.run(ts.Sweep(**keys, models=models), path, client=client).squeeze(["n", "variant"])
    assert sum(merges) >= count
    assert (False in merges) or count > 1
    for model, row in zip(models, cube.sel(z_f=300).tcell.table().itertuples(), strict=True):
        alone = ts.estimate(**keys | {"z_f": 300}, **model)
        assert (alone.estimate, alone.g_act, alone.g_thy_error) == (
            row.estimate,
            row.g_act,
            row.g_thy_error,
        )
