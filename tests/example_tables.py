"""One small table of peptides, and ways to save and to read it."""

import itertools
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlsxwriter

import tcellsweep as ts

NAMES = ["SIINFEKL", "GILGFVFTL", "NLVPMVATV", "KLLEPVLLL"]
COPIES = [800, 120, 35, 9]
CLASSES = ["constitutive"] * 2 + ["variable"] * 2
FRAME = pd.DataFrame({"peptide": NAMES, "copies": COPIES, "class": CLASSES})
ONE_CLASS = {"constitutive": sorted(COPIES), "variable": []}
TWO_CLASSES = {"constitutive": [120, 800], "variable": [9, 35]}


def plain(source):
    return ts.Sweep(z_f=0, g_act=100, peptides=source).to_dict()["peptides"]


def read(source, **options):
    return plain(ts.read_peptides(source, **options))


both_ways = pytest.mark.parametrize("reader", [plain, read])


def cases(names, values):
    return pytest.mark.parametrize(names, values, ids=itertools.count())


def saved(folder, data, name="table.csv"):
    (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return folder / name


def workbook(folder, edit=lambda book, sheet: None, **options):
    """`FRAME` in A1:C5, after `edit`."""
    with xlsxwriter.Workbook(folder / "table.xlsx", options) as book:
        sheet = book.add_worksheet("data")
        for number, row in enumerate([FRAME.columns, *FRAME.values]):
            sheet.write_row(number, 0, row)
        edit(book, sheet)
    return folder / "table.xlsx"


def rewritten(path, *replacements):
    """A workbook with its XML changed."""
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name).decode() for name in old.namelist()}
    with zipfile.ZipFile(path, "w") as new:
        for name, text in parts.items():
            for replacement in replacements:
                text = text.replace(*replacement)
            new.writestr(name, text)
    return path


def published(folder, count=300):
    """Shaped as a journal's supplement: a legend, then logarithms with a row for each protein."""
    rng = np.random.default_rng(1)
    names = ["".join(rng.choice(list("ACDEFGHIKLMNPQRSTVWY"), 9)) for _ in range(count)]
    logarithms = rng.normal(26, 2.5, count)
    rows = np.repeat(range(count), rng.choice([1, 1, 1, 2, 3], count))
    columns = {f"Sample {i}": "Y" for i in range(8)} | {"Peptide length": 9}
    columns |= {"Log2(Intensity)": logarithms[rows], "Sequence": np.array(names)[rows]}
    with pd.ExcelWriter(folder / "published.xlsx", engine="xlsxwriter") as book:
        legend = {"Column": ["Log2(Intensity)", "Sequence"], "Meaning": ["signal", "residues"]}
        pd.DataFrame(legend).to_excel(book, sheet_name="Legend", index=False)
        pd.DataFrame(columns).to_excel(book, sheet_name="Table S2", index=False)
    return folder / "published.xlsx", 1e5 * 2**logarithms / np.sum(2**logarithms)
