"""The scripts of examples/study, at a tiny size."""

import importlib
import subprocess
import sys

import numpy as np
import pytest

from support import ROOT, tool

FOLDER = ROOT / "examples/study"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    yield importlib.import_module
    for file in FOLDER.glob("*.py"):
        sys.modules.pop(file.stem, None)


@pytest.fixture
def study(script, tmp_path, client):
    return script("common").Study(tmp_path, client=client)


def test_deletion_lowers_the_limit(script, study):
    none, half = script("deletion").main(study, deleted=[0, 0.5], doses=20).squeeze()
    assert abs(none - 1231) < 2 * none.error < 30
    assert abs(half - 325) < 2 * half.error < 100
    assert {file.name for file in study.out.glob("*.png")} == {"deletion.png", "curves.png"}


def test_the_indices_are_known_ones_and_their_intervals_repeat(script, study):
    assumptions = script("assumptions")
    models = assumptions.design(64)
    first, second = (
        assumptions.sobol_indices(models.z_c + 0.01 * models.sum(axis=1)) for _ in range(2)
    )
    np.testing.assert_allclose(first.total_order, first.index == "z_c", atol=0.1)
    assert first.equals(second)
    for name in list(assumptions.ASSUMPTIONS)[2:]:
        del assumptions.ASSUMPTIONS[name]
    assert assumptions.main(study, 4).total_order.between(0, 10, "neither").all()


def test_a_synthetic_table_says_so_and_a_file_gets_its_own_cube(script, study, capsys, monkeypatch):
    table = script("table")
    limits = table.main(study, deleted=[0], doses=4)
    assert "SYNTHETIC table" in limits.model
    assert "SYNTHETIC table, and not a measurement" in capsys.readouterr().out

    (file := study.out / "mine.csv").write_text("n\n" + "100\n300\n" * 200)
    options = "--out", study.out, "--address", study.client.scheduler.address
    monkeypatch.setattr(sys, "argv", ["table.py", *map(str, options), "--peptides", str(file)])
    with pytest.raises(SystemExit, match="1"):
        table.from_command_line(table.main, "")
    assert "column" in capsys.readouterr().err
    sys.argv += ["--column", "n"]
    table.from_command_line(lambda given: table.main(given, deleted=[0], doses=4), "")
    assert "The table has 400 peptides" in capsys.readouterr().out
    pictures = {file.name for file in study.out.glob("*.png")}
    assert pictures == {"table-synthetic-peptides.png", "table-mine.png"}
    assert len(list(study.out.glob("*.zarr"))) == 2


def test_make_publishes_a_table_s_picture_only_with_a_file():
    def line(*variables):
        words = tool("make"), "--dry-run", "study", *variables
        lines = subprocess.run(words, cwd=ROOT, capture_output=True, text=True, check=True).stdout
        return next(line for line in lines.splitlines() if "study/table.py" in line)

    assert "docs/images" not in line("PEPTIDES=")
    assert "docs/images --peptides 'a b.xlsx' --column '#ligands/cell JY'" in line(
        "PEPTIDES=a b.xlsx"
    )


def test_weak_self_leaves_the_discrimination_power_of_one_copy(script, study):
    powers = script("potency").main(study, doses=40).squeeze()
    for signal, bare in (("occupancy", 2.01), ("rate", 1.01)):
        power = powers.sel(signal=signal)
        assert abs(power - bare) < 0.05 + power.error < 0.2


def test_a_thymus_that_misses_self_lets_more_t_cells_activate(script, study):
    shares = script("life").main(study, coverage=[0.75, 1], samples=200).sel(g_act=200)
    assert shares[0] > 2 * shares[1] > 0
