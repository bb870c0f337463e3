"""The options of `read_peptides`, its report, and its use in Python, files and commands."""

import json
import pickle
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import tcellsweep as ts
from example_tables import (
    COPIES,
    FRAME,
    ONE_CLASS,
    TWO_CLASSES,
    cases,
    plain,
    published,
    read,
    saved,
)
from tcellsweep.analysis.plot.abundance import rank_abundance

OPTIONS = {"column": "Log2(Intensity)", "log": 2, "total": 100_000, "repeated": "max"}
POINT = {"z_f": 0, "g_act": 100}


@pytest.fixture(scope="module")
def supplement(tmp_path_factory):
    return published(tmp_path_factory.mktemp("it's published"))


def refusal(function, *arguments, **options):
    with pytest.raises(ValueError, match="Try, if") as error:
        function(*arguments, **options)
    return str(error.value).splitlines()


def test_a_supplement_is_read_as_it_comes(supplement):
    path, copies = supplement
    table = ts.read_peptides(path, **OPTIONS, constitutive=50)
    np.testing.assert_allclose(table.copies, copies, rtol=1e-11)
    assert np.array_equal(np.equal(table.classes, "constitutive"), copies >= np.sort(copies)[-50])
    for fact in ("'Table S2'", "'Sequence'", "300 rows", "50 constitutive", "100,000 copies"):
        assert fact in repr(table)
        assert fact.strip("'") in table._repr_html_()
    assert f"{len(pd.read_excel(path, 1, engine='calamine')) - 300} repeating a name" in repr(table)
    assert table.names[copies.argmax()] in repr(table)


def test_the_table_goes_wherever_peptides_does():
    table, point = ts.read_peptides(FRAME), POINT | {"method": "exact"}
    expected = ts.estimate(**point, peptides=TWO_CLASSES).estimate
    assert 0 < ts.estimate(**point, peptides=table).estimate == expected
    assert ts.theory.probability(0, 100, peptides=table) == expected
    sent = json.dumps(ts.Sweep(**POINT, peptides=table).to_dict())
    assert ts.Sweep(**json.loads(sent)) == ts.Sweep(**POINT, peptides=FRAME)
    assert pickle.loads(pickle.dumps(table)) == table != ts.read_peptides(table, constitutive=4)
    assert table.to_frame().to_dict() == FRAME.to_dict()
    with pytest.raises(ValueError, match="read-only"):
        table.copies[0] = 1
    with pytest.raises(AttributeError):
        table.copies = table.copies * 2


def test_a_refusal_lists_all_headings_and_gives_what_works(supplement, command):
    path, expected = supplement[0], ts.read_peptides(supplement[0], **OPTIONS)
    problem, call = refusal(plain, path)
    assert all(repr(heading) in problem for heading in pd.read_excel(path, 1, engine="calamine"))
    assert eval(call) == expected

    keys = f'z_f = 0\ng_act = 100\npeptides = "{path.name}"'
    line = refusal(ts.Sweep.from_file, saved(path.parent, keys, "sweep.toml"))[-1]
    file = saved(path.parent, f"z_f = 0\ng_act = 100\n{line}", "sweep.toml")
    assert ts.Sweep.from_file(file) == ts.Sweep(**POINT, peptides=expected)
    keys = json.dumps(POINT | {"peptides": {"path": path.name}})
    line = refusal(ts.Sweep.from_file, saved(path.parent, keys, "sweep.json"))[-1]
    file = saved(path.parent, f'{{"z_f": 0, "g_act": 100, {line}}}', "sweep.json")
    assert ts.Sweep.from_file(file) == ts.Sweep(**POINT, peptides=expected)

    code, _, errors = command("peptides", path)
    assert code == 2
    assert command(*shlex.split(errors.splitlines()[-1])[1:]) == (0, f"{expected}\n", "")


@cases(
    ("source", "options", "copies"),
    [
        ([("A", 5), ("B", 1), ("A", 3)], {"repeated": "sum"}, [8, 1]),
        ([("A", 3), ("B", 1), ("A", 5)], {"repeated": "max"}, [5, 1]),
        ([("A", 5), ("B", 1), ("A", 3)], {"repeated": "keep"}, [5, 1, 3]),
        ([("A", 3), ("A", 3), ("B", 2)], {"repeated": "sum", "log": 2, "total": 10}, [8, 2]),
        ([2, -np.inf, -1], {"log": 10}, [100, 0.1]),
        (["5", "NA", "", "n.d.", None, np.nan, "-", "1"], {"missing": "drop"}, [5, 1]),
        (np.ma.masked_equal([5, 7, 1], 7), {"missing": "drop"}, [5, 1]),
        ([3e300, 1e300], {"total": 8}, [6, 2]),
        ({"id": [1, 1], "copies": [5, 1]}, {"name": "ID", "repeated": "max"}, [5]),
        ({2023: [1, 2], 2024: [5, 1]}, {"column": 2024}, [5, 1]),
        ({"jy": [1, 2], "JY": [5, 1]}, {"column": "JY"}, [5, 1]),
        (pd.DataFrame({("A", "x"): [5, 1], ("A", "y"): 2}), {"column": ("A", "x")}, [5, 1]),
        ({"copies": [5, 1], "class": ["I", "II"]}, {"constitutive": 0}, [5, 1]),
    ],
)
def test_options(source, options, copies):
    assert ts.read_peptides(source, **options).copies.tolist() == copies


@cases(
    ("source", "options", "message"),
    [
        (FRAME, {"log": 3}, "log = 3: it must be 2 or 10"),
        (FRAME, {"log": 2, "total": 1}, "row 1: 800 is too large to be a logarithm"),
        (FRAME, {"total": 0}, "total = 0"),
        (FRAME, {"repeated": "mean"}, "repeated = 'mean'"),
        (FRAME, {"constitutive": 5}, "only 4 peptides"),
        (FRAME, {"column": ["copies"]}, "the name of one column"),
        (FRAME, {"column": "copys"}, "(?s)'peptide', 'copies', 'class'.*column='copies'"),
        (FRAME, {"name": "gene"}, "no column is named 'gene'; its headings are 'peptide'"),
        (FRAME, {"sheet": "S1"}, "only a workbook has sheets"),
        (COPIES, {"repeated": "sum"}, "needs the peptides' names"),
        (FRAME.assign(peptide="A"), {"repeated": "sum"}, "'A' has both classes"),
        ([5, ">1000"], {"missing": "drop"}, "row 2: '>1000' is not a number"),
        ([5, -1], {"total": 10}, "must not be negative"),
        ([5e9, 1], {}, "(?s)above the limit.*total=100000"),
        ({"log2 x": [1]}, {"column": "log2 x", "log": 10}, "logarithms to the base 2"),
    ],
)
def test_options_that_do_not_fit_are_named(source, options, message):
    with pytest.raises(ValueError, match=message):
        ts.read_peptides(source, **options)


def test_a_sheet_is_chosen_where_several_have_the_column(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "two.xlsx") as book:
        FRAME.to_excel(book, sheet_name="JY")
        FRAME[["copies"]].to_excel(book, sheet_name="HHC")
    assert "sheet='JY'" in refusal(read, path)[-1]
    assert "no sheet 'K562', only 'JY', 'HHC'" in refusal(read, path, sheet="K562")[0]
    assert (read(path, sheet="JY"), read(path, sheet="hhc")) == (TWO_CLASSES, ONE_CLASS)


@cases(
    ("entry", "message"),
    [
        ('{ column = "x" }', "needs the name of its file"),
        ('{ path = "t", colum = "x" }', "'column'"),
    ],
)
def test_a_wrong_entry_in_a_specification_is_named(entry, message, tmp_path):
    with pytest.raises(ValueError, match=f"sweep.toml: .*{message}"):
        ts.Sweep.from_file(saved(tmp_path, f"z_f = 0\ng_act = 1\npeptides = {entry}", "sweep.toml"))


def test_the_command_writes_a_clean_table_and_a_picture(supplement, command, tmp_path):
    flags = [word for key, value in OPTIONS.items() for word in (f"--{key}", value)]
    out, picture = tmp_path / "clean.csv", tmp_path / "ranks.png"
    arguments = "peptides", supplement[0], *flags, "--constitutive", 7, "--out", out
    assert command(*arguments, "--plot", picture)[0] == 0
    table = ts.read_peptides(supplement[0], **OPTIONS, constitutive=7)
    assert plain(out) == plain(table)
    assert picture.read_bytes().startswith(b"\x89PNG")
    first, second = rank_abundance(table).axes[0].lines
    assert [*first.get_ydata(), *second.get_ydata()] == sorted(table.copies, reverse=True)
    assert second.get_xdata()[0] == 8
    assert "--overwrite" in command(*arguments)[2]
    assert "the table that is read" in command("peptides", out, "--out", out, "--overwrite")[2]


def test_a_users_text_stays_text(command, tmp_path):
    path = saved(tmp_path, "peptide,-$(x) <i>\n=1+1,5\n<script>\x1b,2\n")
    words = shlex.split(command("peptides", path)[2].splitlines()[-1])
    code, output, _ = command(*words[1:], "--out", tmp_path / "out.csv")
    assert code == 0
    assert "\x1b" not in output
    assert "\n'=1+1,5.0," in (tmp_path / "out.csv").read_text()
    page = ts.read_peptides(path, column="-$(x) <i>")._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<i>" not in page


@pytest.mark.slow
def test_a_command_reads_its_pipe_once():
    words = "estimate --z-f 0 --g-act 1e-30 --samples 100 --method ss --peptides /dev/stdin"
    text = FRAME.assign(peptide="A").to_csv() + "".join(f"{i},{i},9,variable\n" for i in range(400))
    command = [sys.executable, "-m", "tcellsweep", *words.split()]
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=True)
    assert "near 1" in done.stdout
    assert done.stderr.count("warning: peptides /dev/stdin: 1 name is repeated") == 1
    assert "Peptides: 404 rows" in done.stderr


def test_selection_without_variable_rows_is_warned_of(command, tmp_path):
    keys = POINT | {"g_thy": 90, "method": "exact", "peptides": COPIES}
    for function in (ts.Sweep, ts.estimate):
        with pytest.warns(UserWarning, match="degenerate.*constitutive=") as warned:
            function(**keys)
        assert [warning.filename for warning in warned] == [__file__]
    ts.Sweep(**keys | {"peptides": FRAME})
    ts.Sweep(**keys | {"g_thy": [np.inf]})
    table = saved(tmp_path, FRAME[["copies"]].to_csv())
    flags = "--z-f", 0, "--g-act", 100, "--g-thy", 90, "--method", "exact", "--peptides", table
    file = saved(tmp_path, json.dumps(keys), "sweep.json")
    for arguments in (("estimate", *flags), ("run", file, "--dry-run")):
        assert command(*arguments)[2].count("warning: Selection is degenerate") == 1
