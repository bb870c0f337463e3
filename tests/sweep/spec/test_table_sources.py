"""Every container and kind of file gives the clean table, with its classes."""

import bz2
import csv
import gzip
import io
import itertools
import lzma
import os
import subprocess

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from pyarrow import parquet

from example_tables import (
    CLASSES,
    COPIES,
    FRAME,
    NAMES,
    ONE_CLASS,
    TWO_CLASSES,
    both_ways,
    cases,
    plain,
    read,
    rewritten,
    saved,
    workbook,
)
from tcellsweep.spec.tables import sources

TEXT = FRAME.to_csv(index=False)
BY_CLASS, BY_BOTH = FRAME.set_index("class"), FRAME.set_index(["class", "peptide"])
STRUCTURED = np.array(
    [*FRAME.itertuples(index=False)], [("p", "S9"), ("copies", "f4"), ("class", "S12")]
)
MATRIX = np.array([COPIES]).view(np.matrix)
POLARS = pl.DataFrame(FRAME.to_dict("list"))


@both_ways
@cases(
    "source",
    [
        *(BY_CLASS, BY_BOTH, BY_CLASS.copies, BY_BOTH.copies, FRAME.set_index("copies")),
        *(BY_CLASS.rename_axis(None), BY_BOTH.rename_axis([None, None]), BY_CLASS.rename_axis("x")),
        FRAME.set_index(["class", "peptide"], drop=False),
        FRAME.convert_dtypes().astype({"class": "category"}),
        FRAME.convert_dtypes(dtype_backend="pyarrow"),
        BY_BOTH.set_axis(pd.MultiIndex.from_tuples([("copies", "")]), axis=1),
        pd.Series(COPIES, CLASSES),
        *(FRAME.to_dict(orient) for orient in ("dict", "list", "series", "records", "index")),
        *(BY_BOTH.to_dict(), BY_BOTH.copies.to_dict(), FRAME.set_index("peptide").to_dict("index")),
        {"Constitutive": {1: 800, 2: 120}, "Variable": {3: 35, 4: 9}},
        dict(list(FRAME.groupby("class").copies)),
        {"copies": BY_CLASS.copies},
        {"copies": MATRIX.T, "class": pl.Series(CLASSES)},
        list(zip(NAMES, COPIES, CLASSES, strict=True)),
        [list(FRAME), *FRAME.values.tolist()],
        list(FRAME.rename(columns={"class": "Class"}).itertuples()),
        *(FRAME.values, STRUCTURED, STRUCTURED[:, None], np.ma.array(STRUCTURED), list(STRUCTURED)),
        BY_CLASS.to_records(),
        *(POLARS, POLARS.lazy(), POLARS.to_struct()),
        POLARS.cast({"class": pl.Categorical, "copies": pl.Decimal(9, 2)}),
        *(pa.table(FRAME), pa.table(BY_BOTH), pa.record_batch(BY_CLASS.rename_axis(None))),
        *(BY_CLASS.copies.to_xarray(), xr.Dataset(FRAME), xr.DataArray(BY_BOTH.copies)),
        FRAME.assign(spectrum=[np.arange(3)] * 4, note=pd.NA),
    ],
)
def test_classes_are_found_in_any_container(source, reader):
    assert reader(source) == TWO_CLASSES


@both_ways
@cases(
    "source",
    [
        *(
            MATRIX,
            MATRIX.T,
            np.ma.array(MATRIX),
            np.ma.array(COPIES),
        ),
        *(np.array(COPIES, kind) for kind in ("O", "U", "S", "T", "f2", ">u2")),
        *(pl.Series(COPIES), pa.array(COPIES), pa.chunked_array([COPIES[:1], COPIES[1:]])),
        *(list(pa.array(COPIES)), pd.Index(COPIES), pd.array(COPIES), xr.DataArray([COPIES])),
        *(
            [[c] for c in COPIES],
            list(map(np.array, COPIES)),
            list(zip(NAMES, COPIES, strict=True)),
        ),
        pd.DataFrame({"copies": COPIES}, pd.Index(["I"] * 4, name="class")),
    ],
)
def test_amounts_alone_are_constitutive(source, reader):
    assert reader(source) == ONE_CLASS


def test_a_float32_keeps_its_decimals():
    column = np.float32([0.1, 7.3])
    for source in (column, pl.DataFrame({"copies": column}), pa.array(column)):
        assert plain(source)["constitutive"] == [0.1, 7.3]


@both_ways
@cases(
    "save",
    [
        lambda path: BY_BOTH.to_parquet(path),
        lambda path: BY_CLASS.rename_axis(None).to_parquet(path),
        lambda path: POLARS.write_parquet(path),
        lambda path: BY_CLASS.rename_axis(None).to_csv(path),
        lambda path: BY_BOTH.to_excel(path.with_suffix(".xlsx")),
        lambda path: BY_BOTH.rename_axis([None, None]).to_excel(path.with_suffix(".xlsx")),
        lambda path: FRAME.to_csv(path, compression="zip"),
        *(lambda path, m=m: path.write_bytes(m.compress(TEXT.encode())) for m in (gzip, bz2, lzma)),
        lambda path: path.write_bytes(gzip.compress(FRAME.to_parquet())),
    ],
)
def test_a_file_is_known_by_its_bytes(save, reader, tmp_path):
    save(tmp_path / "table")
    (path,) = tmp_path.iterdir()
    with path.open("rb") as file:
        assert reader(path) == reader(file) == TWO_CLASSES


def test_open_files_and_pipes_are_read_once(tmp_path):
    assert plain(io.StringIO(TEXT)) == TWO_CLASSES
    assert plain(io.StringIO("800\n120\n35\n9\n")) == ONE_CLASS
    with subprocess.Popen(["cat", workbook(tmp_path)], stdout=subprocess.PIPE, bufsize=0) as cat:
        assert read(cat.stdout) == TWO_CLASSES
    out, into = os.pipe()
    with os.fdopen(out) as pipe:
        os.write(into, TEXT.encode())
        os.close(into)
        assert plain(f"/dev/fd/{out}") == TWO_CLASSES
    with pytest.raises(ValueError, match=r"cannot be read.*closed file"):
        plain(pipe)


@cases(
    ("notes", "separator"),
    [
        (['"', "", "", ""], "\t"),
        (['"', "", '"', ""], "\t"),
        (['"open', 'a 5" tube', '"closed"', '"'], "\t"),
        (["", '"open', "", ""], ","),
        (["x" * 200_000, f'"{"y," * 200_000}"', "", ""], ","),
        (['"two\n2 lines"', "", "", ""], ";"),
        ([f'a "{"b" * 200_000}', "", "", ""], "\t"),
    ],
)
@pytest.mark.parametrize("place", [0, 1, 3])
def test_a_note_cannot_change_the_table(notes, separator, place, tmp_path):
    frame, limit = FRAME.astype(str), csv.field_size_limit()
    frame.insert(place, "note", notes)
    text = "\n".join(separator.join(row) for row in [list(frame), *frame.values])
    assert plain(saved(tmp_path, text)) == TWO_CLASSES
    assert csv.field_size_limit() == limit


def test_strict_ooxml_and_a_legend_that_names_the_column(tmp_path):
    def legend(book, _):
        book.add_worksheet("legend").write_row(0, 0, ["Copies", "on each cell"])
        book.worksheets_objs.reverse()

    old, new = "schemas.openxmlformats.org", "purl.oclc.org/ooxml"
    strict = [(f"{old}/{n}/2006/", f"{new}/{n}/") for n in ("spreadsheetml", "officeDocument")]
    assert plain(rewritten(workbook(tmp_path), *strict)) == TWO_CLASSES
    assert plain(workbook(tmp_path, legend)) == TWO_CLASSES


@both_ways
@cases(
    ("source", "message"),
    [
        (FRAME.assign(copies=[np.arange(3)] * 4), r"row 1: '\[0 1 2\]' holds several values"),
        (pl.DataFrame({"copies": [[1, 2], [3]]}), "row 1: .* holds several values"),
        ([800, [1, 2]], "row 2: .* holds several values"),
        (np.zeros(2, [("copies", float, 3)]), "row 1: .* holds several values"),
        ([np.arange(3), np.arange(2)], "each of its items holds several numbers"),
        (np.ones((4, 2)), r"the shape \(4, 2\) and no headings"),
        (xr.DataArray(np.ones((4, 2))), "a table's rows lie along one"),
        (np.ma.masked_equal(COPIES, 35), "(?s)row 3: the copy number is empty.*missing='drop'"),
        (pl.Series([1, None]), "row 2: the copy number is empty"),
        ([True, False], "'True' is not a number"),
        (np.array([5], "m8[s]"), "is not a number"),
        ([10**400], "finite"),
        ({"path": "table.csv"}, "for specification files"),
        (5, "it must be a file"),
        ([], "no row with a positive"),
    ],
)
def test_what_is_no_table_is_named(source, message, reader):
    with pytest.raises(ValueError, match=message):
        reader(source)


@cases(
    ("data", "message"),
    [
        (gzip.compress(TEXT.encode())[:-20], "cannot be decompressed"),
        (bz2.compress(TEXT.encode())[:-20], "cannot be decompressed"),
        (FRAME.to_parquet()[:-20], "damaged Parquet"),
        (gzip.compress(b"5\n" * 2**20), "above the limit of .* after decompression"),
        (FRAME.assign(note="x" * 2**19).to_parquet(), "above the limit of .* after decompression"),
        (b"\xd0\xcf\x11\xe0", "an old .xls"),
    ],
)
def test_a_damaged_or_huge_file_is_named(data, message, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "MOST_TABLE_BYTES", 2**20)
    with pytest.raises(ValueError, match=message):
        plain(saved(tmp_path, data))


def test_small_files_of_huge_tables_are_refused_before_they_are_loaded(tmp_path):
    parquet.write_table(pa.table({"copies": np.ones(300_000)}), tmp_path / "table.parquet")
    with pytest.raises(ValueError, match="limit of 200,000 rows"):
        plain(tmp_path / "table.parquet")
    with pytest.raises(ValueError, match="a stray cell"):
        plain(workbook(tmp_path, lambda _, sheet: sheet.write("XFD1000000", "x")))
    with pytest.raises(ValueError, match="limit of 200,000 rows"):
        plain(itertools.count(1))
