"""A table gives the clean file's result however it was saved, or an error with its row."""

import itertools
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import tcellsweep as ts
from tcellsweep.spec import limits

TEXT = "peptide,copies,class\nSLYNé,1234.5,constitutive\nGILG,20,variable\nNLVP,0,variable\n"
CLEAN = {"constitutive": [1234.5], "variable": [20]}
TABS, GERMAN = TEXT.replace(",", "\t"), TEXT.replace(",", ";").replace(".", ",")


def read(peptides):
    return ts.Sweep(z_f=0, g_act=100, peptides=peptides).to_dict()["peptides"]


@pytest.fixture
def saved(tmp_path):
    def save(data, name="table.csv"):
        (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        return tmp_path / name

    return save


def workbook(path, *sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        TEXT.replace("\n", "\r"),
        TABS.replace("\n", "\t\r\n"),
        TEXT.replace(",", " "),
        GERMAN,
        "sep=;\n" + GERMAN.replace("1234", "1.234"),
        TEXT.replace("1234.5", '"1,234.5"'),
        TEXT.replace("1234.5", '"1234,5"'),
        TEXT.replace("1234.5", "1 234.5").replace("20", "2E+01"),
        TEXT.upper().replace(",", " , "),
        TEXT.replace("copies", "Copies per cell"),
        TABS.replace("copies", "Copy_Number"),
        "Copies per cell\nExported, 2024\n\n" + TEXT.replace("\nGILG", "\n,,\n\nGILG"),
        TEXT.replace("\n", ",copies_sd\n", 1).replace("able\n", 'able,"a note,\nof two lines"\n'),
        TEXT.replace("constitutive", ""),
        "class,copy number\nvariable,20\nclass,copy number\nconstitutive,1234.5",
    ],
    ids=itertools.count(),
)
def test_any_usual_form_gives_the_clean_result(data, saved):
    assert read(saved(data)) == CLEAN


def test_a_single_column_can_have_decimal_commas(saved):
    assert read(saved("Copies per cell\n1,5\n\n2\n"))["constitutive"] == [1.5, 2]


def test_workbooks_and_tables_in_memory(tmp_path):
    rows = [["Title"], [], [None, "Copies", "Class"], [None, 1234.5, "Constitutive"]]
    rows.append([None, "20", "variable"])
    assert read(workbook(tmp_path / "table.xlsx", [["notes"]], rows)) == CLEAN
    frame = pd.DataFrame({"Class": ["variable", "constitutive"], "copies": [20, 1234.5]})
    assert read(frame) == read(frame.to_dict("list")) == read(CLEAN) == CLEAN
    for copies in (frame.copies, np.float32([1234.5, 20]), iter(["20", 1234.5])):
        assert read(copies)["constitutive"] == [20, 1234.5]
    for wrong, message in (
        ([5, np.nan], "row 2: .*nan.* is not a number"),
        (pd.DataFrame({"copies": [5, np.nan]}), "row 2: the copy number is empty"),
        (workbook(tmp_path / "two.xlsx", rows, rows), "both have a table"),
        (workbook(tmp_path / "formula.xlsx", [["copies"], [5], ["=A2*2"]]), r"row 3: '=A2\*2'"),
    ):
        with pytest.raises(ValueError, match=message):
            read(wrong)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("peptide", "copy number"), "'copy number' and 'copies' could both be meant"),
        (TABS.replace("1234.5", "1,234"), "row 2: '1,234' could be 1.234 or 1234"),
        (GERMAN.replace("1234,5", "1.234"), "row 2: '1.234' could be"),
        (GERMAN.replace("20", "20.5"), "row 3: '20.5' has another decimal mark than row 2"),
        (TEXT.replace("1234.5", "1234,5"), "row 2 has 4 fields and the header 3"),
        (TEXT.replace("20", "-20"), "row 3: copies = -20.0: it must not be negative"),
        ("Title\n\n" + TEXT.replace("1234.5", "n.d."), "row 4: 'n.d.' is not a number"),
        (TEXT.replace("20", "inf"), "row 3: 'inf' is not a number"),
        (TEXT.replace("20", ""), "row 3: the copy number is empty"),
        (TEXT.replace("20,variable", "20,II"), "row 3: the class is 'ii'"),
        (TEXT.replace("20,variable", "20,"), "row 3: the class is empty"),
        (TEXT + "Total,1254.5,\n", "row 5: 'Total' is a summary"),
        (TEXT + ",1254.5,\n", "row 5 is the sum of the others"),
        (TEXT.replace("20,variable", '20,"variable'), "row 3: a quotation mark is not closed"),
        (TEXT.replace("copies", "intensity"), "no column is named 'copies'.*'intensity'"),
        ("copies\n0\n", "no row with a positive copy number"),
        ("", "it is empty"),
        ("PK\x03\x04", "not an xlsx workbook"),
    ],
    ids=itertools.count(),
)
def test_what_is_wrong_or_ambiguous_is_named(text, message, saved):
    with pytest.raises(ValueError, match=f"table.csv: .*{message}"):
        read(saved(text))


def test_a_table_beyond_the_limit_is_refused(saved):
    with pytest.raises(ValueError, match="more than the limit of 200,000 rows"):
        read(saved("copies\n" + "5\n" * 10 * limits.MOST_PEPTIDES))


def test_a_path_in_a_specification_starts_from_that_file(saved, command, monkeypatch):
    saved(TEXT)
    specification = saved('z_f = 0\ng_act = 100\npeptides = "table.csv"', "sweep.toml")
    monkeypatch.chdir(specification.parent.parent)
    said = r"2 rows \(1 constitutive, 1 variable\) with 1,254.5 copies"
    assert re.search(said, command("run", specification, "--dry-run")[1])


def test_a_dict_may_give_each_peptides_copies():
    point = {"z_f": 0, "g_act": 1}
    named = ts.Sweep(**point, peptides={"SIINFEKL": 300, "variable": 4})
    assert named == ts.Sweep(**point, peptides=[300, 4])
    for table, cause in (
        ({"constitutive": [1, 2], "variable": 3}, "no column is named"),
        ({"copies": [1, 2], "name": ["A"]}, "make no table"),
        ({"SIINFEKL": "n.d."}, "n.d."),
    ):
        with pytest.raises(ValueError, match=cause):
            ts.Sweep(**point, peptides=table)
