"""`models=` from frames, and from files as people save them."""

import json
import math

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

import tcellsweep as ts
from tcellsweep.service.requests import Requests
from tcellsweep.spec.peptides import reading

CELLS = {"z_f": 0, "p_self": 1e-7, "rounds": 5}
MODELS = {
    "007": {"tau_bar": 0.05, "m_v": 1200, "deleted": 0.5},
    "p": {},
    "é, 1e3": {"dwell": "gamma", "steps": math.inf, "m_v": 900},
}
COLUMNS = {
    name: [model.get(name) for model in MODELS.values()]
    for name in ("tau_bar", "m_v", "deleted", "dwell", "steps")
}
FRAME = pd.DataFrame({"model": list(MODELS)} | COLUMNS)
GERMAN = "Modelle\n\nModel;Tau bar;M_V;deleted;dwell;steps\n"
GERMAN += "007;0,05;1.200;50 %;;\np;;;;;\né, 1e3;;900;NA;Gamma;Inf\n"


def sweep(models):
    return ts.Sweep(**CELLS, models=models)


def saved(folder, text, encoding="utf-8"):
    (file := folder / "models.csv").write_bytes(text.encode(encoding))
    return file


def workbook(folder, *rows, edit=lambda book: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    edit(book)
    book.save(file := folder / "models.xlsx")
    return file


@pytest.mark.parametrize(
    "source",
    [
        FRAME,
        FRAME.set_index("model").rename_axis("name"),
        FRAME.set_index("model").rename_axis(None),
        FRAME.set_index("m_v").astype({"tau_bar": np.float32}),
        pl.from_pandas(FRAME),
        {"model": list(MODELS)} | COLUMNS,
    ],
)
def test_frames_and_columns(source):
    assert sweep(source) == sweep(MODELS)


@pytest.mark.parametrize("source", [COLUMNS, pd.DataFrame(COLUMNS, index=[5, 3, 9])])
def test_rows_without_labels_are_counted_and_an_empty_one_is_a_model(source):
    assert sweep(source) == sweep(list(MODELS.values()))


@pytest.mark.parametrize(
    "write",
    [
        lambda file: FRAME.to_csv(file),
        lambda file: FRAME.to_csv(file, sep="\t", index=False, encoding="utf-16", decimal=","),
        lambda file: FRAME.set_index("model").rename_axis(None).to_csv(file, encoding="utf-8-sig"),
        lambda file: FRAME.to_parquet(file),
        lambda file: FRAME.to_excel(file, engine="openpyxl", startrow=2, startcol=1),
        lambda file: file.write_bytes(GERMAN.encode()),
    ],
)
def test_files_are_known_by_their_bytes(write, tmp_path):
    write(file := tmp_path / "models.xlsx")
    assert sweep(file) == sweep(MODELS)


def test_labels_from_a_file_are_text_unless_they_only_count_rows(tmp_path):
    for text, labels in (
        ("model,m_v\n1,5\n01,6\ninf,7\nNA,8\na\xa0b,9\n", ["1", "01", "inf", "NA", "a\xa0b"]),
        ("model,dwell\ndwell,gamma\ntau_bar,lognormal\n", ["dwell", "tau_bar"]),
        (",m_v\n0,5\n1,6\n", [0, 1]),
        ("tau_bar\n0,04\n0,05\n", [0, 1]),
    ):
        assert [m["model"] for m in sweep(saved(tmp_path, text)).to_dict()["models"]] == labels


def test_a_label_in_a_code_page_is_shown_as_it_was_read(tmp_path):
    with pytest.warns(UserWarning, match="not UTF-8, and a label was read as 'é, 1e3'"):
        assert sweep(saved(tmp_path, GERMAN, "cp1252")) == sweep(MODELS)


def test_a_workbook_with_a_legend_a_percentage_and_a_hidden_row(tmp_path):
    def edit(book):
        book.active["B3"].number_format = "0%"
        book.active.row_dimensions[4].hidden = True
        legend = book.create_sheet("Legend", 0)
        for row in (["model", "its name"], ["deleted", "the share", 0.5]):
            legend.append(row)

    file = workbook(tmp_path, ["Table 1"], ["model", "deleted"], [1, 0.5], ["b", 0.2], edit=edit)
    with pytest.warns(UserWarning, match="deleted of model 'b' is hidden"):
        assert sweep(file) == sweep({"1": {"deleted": 0.5}, "b": {"deleted": 0.2}})
    with pytest.raises(ValueError, match=r"model 'a', m_v\): .*never computed"):
        sweep(workbook(tmp_path, ["model", "m_v"], ["a", "=2*700"]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("model,m_v,taubar\na,5,\n", "'taubar' is no parameter; did you mean 'tau_bar'"),
        ("name,m_v\na,5\n", "'name' is no parameter; .*model"),
        ("model,m_v,M_V\na,5,6\n", "the column 'm_v' twice"),
        ("model,m_v\na,5\na,6\n", "model 'a': two models have this label"),
        ("model,m_v\na,5\n,6\n", "row 3 has no label"),
        ("model,m_v\na,five\n", r"row 2 \(model 'a', m_v\): 'five' is not a number"),
        ("model,m_v\na,-5\n", "model 'a': m_v = -5"),
        ("model,m_v\na,5%\n", r"model 'a', m_v\): '5%' is a percentage"),
        ("model;z_c\na;1.500\n", r"model 'a', z_c\): '1.500' could be 1.5 or 1500"),
        ("model;z_c;z_v\na;1.5;2,5\n", "another decimal mark"),
        ("model,tau_bar\na,0,05\n", "row 2 has 3 fields"),
        ("model,,m_v\na,7,5\n", "'7' has no heading"),
        ("model m_c m_v\na 5\nb 5 6\n", "row 2"),
        ("model,m_v\na,5\n#b,6\n", "row 3 may be commented out"),
        ("model,m_v\na,5\n\nFrom Table 2,\n", "could be a note or a model"),
        ("model,m_v\na,5\nTotal,5\n", "row 3: 'Total' may add up"),
        ("z_c,300\nmodel,m_v\na,5\n", "row 1 seems to set z_c"),
        ("a,b\n1,2\n", "no column is named after a parameter.*'a', 'b'"),
        ("model,m_v\n", "there must be 1 to"),
    ],
)
def test_what_could_be_misread_is_refused(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        sweep(saved(tmp_path, text))


def test_paths_start_from_the_file_that_names_them_and_are_read_once(tmp_path, monkeypatch):
    (folder := tmp_path / "lines").mkdir()
    (folder / "jy.csv").write_text("copies\n900\n50\n")
    saved(folder, "model,peptides,tau_bar\na,jy.csv,\nb,./jy.csv,0.05\nc,,\n")
    (file := tmp_path / "sweep.json").write_text(json.dumps(CELLS | {"models": "lines/models.csv"}))
    read, read_sheets = [], reading.read_sheets
    monkeypatch.setattr(reading, "read_sheets", lambda path: read.append(path) or read_sheets(path))
    found = ts.Sweep.from_file(file)
    assert read == [folder / "jy.csv"]
    table = {"peptides": [900, 50]}
    assert found == sweep({"a": table, "b": table | {"tau_bar": 0.05}, "c": {}})


def test_the_service_reads_no_file_for_a_client(tmp_path):
    file = str(saved(tmp_path, "model,m_v\na,5\n"))
    for models in (file, [file], {"peptides": [file]}, [{"Peptides": file}]):
        with pytest.raises(ValueError, match="reads no file"):
            Requests(None).on_submit("name", CELLS | {"models": models}, overwrite=False)
