"""What could pass for another number gives the clean table, or a refusal that names the cause."""

import io
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest

import tcellsweep as ts
from example_tables import (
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
    workbook,
)

BY_NAME = FRAME.set_index("peptide")
LENGTHS = [8, 9, 9, 10]


def opened(source):
    return io.StringIO(source) if isinstance(source, str) else source


def savetxt(*columns, **options):
    np.savetxt(text := io.StringIO(), np.column_stack(columns), **options)
    return text.getvalue()


def with_row(frame, label, row):
    frame = frame.astype({"copies": float})
    frame.loc[label] = row
    return frame


@both_ways
@cases(
    "text",
    [
        savetxt(COPIES, LENGTHS, header="copies length"),
        savetxt(LENGTHS, COPIES, header="length copies", fmt="%8d"),
        savetxt(COPIES, LENGTHS, header="Exported today\ncopies length", comments="// "),
        savetxt(COPIES, LENGTHS, header="copies,length", delimiter=","),
        savetxt(LENGTHS, COPIES, header="length\tcopies", delimiter="\t"),
        savetxt(COPIES, header="copies per cell"),
        savetxt(range(4), COPIES, LENGTHS, header="copies length", fmt="%d"),
        savetxt(range(4), COPIES, header="peptide copies", fmt="%d"),
        savetxt(range(4), COPIES, header="peptide copies", fmt="%d", comments=""),
        "Copies per cell\n\npeptide copies\nA 800\nB 120\nC 35\nD 9",
        savetxt(LENGTHS, COPIES, header="length copies per cell"),
        savetxt(COPIES, LENGTHS, header="copy number length"),
        savetxt(COPIES, LENGTHS, header="copy number length", comments=""),
        FRAME[["peptide", "copies"]].to_csv(sep=" ", index_label=False),
        FRAME[["copies", "peptide"]].to_csv(sep="\t", index_label=False),
        'copies,note\n800,"first, 3\nsecond"\n120,\n35,\n9,',
        "peptide copies note\nA 800\nB 120 x\nC 35\nD 9",
        "length,copies,note\n8,800\n9,120,x\n9,35\n9,9",
        "copies,what each cell shows\nclass,unknown\npeptide,copies\nA,800\nB,120\nC,35\nD,9",
    ],
)
def test_the_header_is_lined_up_with_the_rows(text, reader):
    assert reader(opened(text)) == ONE_CLASS


def test_row_numbers_are_not_thousands():
    assert plain(opened("peptide copies\n1 800\n2 120"))["constitutive"] == [120, 800]
    assert plain(opened("copy number\n1 800\n7 120"))["constitutive"] == [1800, 7120]


@both_ways
@cases(
    ("text", "message"),
    [
        ("Peptide name copies length\nA 800 8\nB 120 9", "row 2 has 3 fields and the header 4"),
        (",copies,length\n800,8\n120,9", "'copies' may stand over another column"),
        ("#\tcopies\tlength\n800\t8\n120\t9", "may stand over another"),
        (savetxt(COPIES, LENGTHS, header="copies length", delimiter=",", fmt="%d"), "1 field and"),
        ("peptide copies note\n7 800\n2 120", "'copies' may stand over another column"),
        ("# id length\n0 8\n1 9", "no column is named 'copies'"),
        ("peptide copies\n10 800\n20 120", "'10 800' could be one number or 2 columns"),
        ('note,copies\n",800\n",120', "row 2: a quotation mark is not closed"),
        ("copies,length\n800 100\n120 200", "1 field and the header 2"),
        ("copies length\n1 800 8\n2 120 9", "3 fields and the header 2"),
        ('peptide,copies,note\nA,800,"\nB,120,"', "row 2: a quotation mark is not closed"),
    ],
)
def test_a_header_that_does_not_fit_is_refused(text, message, reader):
    with pytest.raises(ValueError, match=message):
        reader(opened(text))


TOTALLED = with_row(BY_NAME, "Total", BY_NAME.sum())
MARGINS = {"index": ["class", "peptide"], "values": "copies", "margins": True}
SUBTOTALS = """class,peptide,copies\nconstitutive,A,800\nconstitutive,B,120\nconstitutive Total,,920
variable,C,35\nvariable,D,9\nvariable Total,,44\nGrand Total,,964"""


@cases(
    "source",
    [
        *(TOTALLED, TOTALLED.to_csv(), TOTALLED.iloc[::-1], TOTALLED.to_dict(), SUBTOTALS),
        with_row(FRAME, "Total", FRAME.sum()),
        pd.concat([FRAME, FRAME.describe()]),
        with_row(TOTALLED, "Total again", [2 * 964, ""]),
        with_row(BY_NAME, "Gesamtergebnis", [965, ""]),
        with_row(TOTALLED, "Total", TOTALLED.sum()),
        with_row(TOTALLED, "mean", [241, ""]),
        pl.DataFrame(TOTALLED.reset_index().to_dict("list")),
        *(FRAME.pivot_table(**MARGINS, aggfunc=how) for how in ("sum", "mean", "median", "max")),
        FRAME.pivot_table(**MARGINS).to_csv(),
        FRAME.pivot_table(**MARGINS, aggfunc="sum").copies,
        FRAME.pivot_table(**MARGINS, aggfunc="sum").copies.to_dict(),
        FRAME.pivot_table(**MARGINS, aggfunc="sum").to_records(),
    ],
)
def test_a_labelled_summary_is_no_peptide(source):
    table = ts.read_peptides(opened(source))
    assert plain(table) == TWO_CLASSES
    assert "summarising others" in repr(table)
    with pytest.raises(ValueError, match=r"(?s)is a summary and no peptide.*ts.read_peptides"):
        plain(opened(source))


def test_a_total_of_logarithms_is_no_peptide():
    logarithms = dict(zip(NAMES, np.log2(COPIES), strict=True))
    for total in (np.log2(964), sum(logarithms.values())):
        assert read(logarithms | {"Total": total}, log=2) == ONE_CLASS
        with pytest.raises(ValueError, match="row 5 is the sum"):
            read(logarithms | {"X": total}, log=2)


REPEATED = pd.concat([FRAME, FRAME[:1]])


@cases(
    ("source", "message", "total"),
    [
        ([*COPIES, 964], "row 5 is the sum of the others", 1928),
        (np.array([964, *COPIES]), "row 1 is the sum", 1928),
        ([80.04, 12.04, 3.54, 95.63], "row 4 is the sum", 191.25),
        (with_row(BY_NAME, "Yhteensä", [964, "variable"]), "row 5 is the sum", 1928),
        ({"constitutive": [800, 120, 920], "variable": [35, 9, 44]}, "row 3 is the sum", 1928),
        ("peptide,copies\nA,800\nB,120\n,920\nC,35\nD,9", "row 4 is the sum", 1884),
        ({"A": 800, "B": 120, "Total": 50}, "'Total' looks like a summary", 970),
        (REPEATED, "1 name is repeated: 'SIINFEKL' is in rows 1, 5", 1764),
        (REPEATED.set_index("peptide").copies.rename_axis(None), "repeated", 1764),
        (REPEATED.rename(columns={"peptide": "Ligand found"}).to_csv(), "repeated", 1764),
        (REPEATED.to_records(), "repeated", 1764),
        ("Sequence,copies\nAAA,800\n aaa,7", "repeated", 807),
        ("peptide,protein,copies\nA,P,800\n,Q,800\nB,R,9", "the name is empty", 1609),
        ("peptide,sequence,copies\n1,A,800\n2,A,9", "could both hold the names", 809),
        ("mean copies\n7 800\n2 120", "'7 800' could be one number or 2 columns", 9920),
        ("copies\n0,800\n1,120\n2,35", "a row's number and then its value", 4.27),
        ("peptide copies length\nA 800 8\nB 9", "may stand over another column", 809),
        (",%\npeptide,copies\nA,80\nB,20", "above the header", 100),
        ("peptide,copies,unit\nA,80,%\nB,20,%", "in the column of units", 100),
        (",copies\n,24\n0,800\n1,120", "row 2 may be a second row of headings", 944),
        ("peptide,copies\nA,800\n#B,120", "row 3 may be commented out", 920),
        ("copies,class\n800,variable\n120,\n9,", "only the first row has a class", 929),
        ("HLA peptide,copies\nAB,800\nAB,800", "repeated", 1600),
        ("# copies length\n800 8 1\n120 9 2", "could head a column or mark a comment", 17),
        ("copies (千)\n8\n1", "may give a unit", 9),
        ('copies\n800\n""\n9', "row 3: the copy number is empty", 809),
        (pd.Series([8, 3], name="log2 intensity"), "gives logarithms", 11),
        (FRAME.copies.value_counts()[:2], "'copies' names its labels", 2),
        (with_row(BY_NAME, "X", np.nan), "row 5: the copy number is empty", 964),
    ],
)
def test_a_doubt_is_a_refusal_but_a_plain_table_keeps_its_result(source, message, total):
    with pytest.raises(ValueError, match=message):
        read(opened(source))
    with pytest.warns(UserWarning, match=message) as warned:
        assert sum(map(sum, plain(opened(source)).values())) == pytest.approx(total)
    assert warned[0].filename.endswith("tables.py")


@cases(
    "source", [[5, 5], [5, 5, 0], [512, 256, 128, 64, 32, 16, 8, 4, 2, 1.5], [500] * 5 + [50] * 10]
)
def test_ordinary_numbers_raise_no_doubt(source):
    assert read(source)["constitutive"] == sorted(filter(None, source))


def test_a_common_label_is_no_summary():
    assert read(FRAME.assign(tissue="All", copies=5)) == {
        "constitutive": [5, 5],
        "variable": [5, 5],
    }


def test_a_gene_or_a_disease_is_no_summary():
    copies = np.sort(np.random.default_rng(1).lognormal(4, 1, 2000)).round(1)
    frame = pd.DataFrame({"gene": "X", "peptide": [f"P{i}" for i in range(2000)], "copies": copies})
    frame.loc[700, "gene"], frame.loc[900:1100, "gene"] = "MAX", "ALL"
    frame.loc[::7, "peptide"], frame.loc[1500, "note"] = "", "Total"
    frame = frame.drop_duplicates("copies")
    assert read(frame)["constitutive"] == frame.copies.tolist()


def test_classes_under_another_heading():
    frame = FRAME.rename(columns={"class": "type"})
    assert read(frame) == TWO_CLASSES
    with pytest.warns(UserWarning, match="'type' holds classes"):
        assert plain(frame) == ONE_CLASS
    assert plain({"constitutive": 8, "variable": 1}) == {"constitutive": [8], "variable": [1]}
    with pytest.raises(ValueError, match="row 3 has only a class"):
        read(opened("peptide,copies\nA,800\nvariable,\nB,9"), missing="drop")


@pytest.mark.parametrize(
    "heading",
    [
        *(
            "Copies (%)",
            "% copies",
            "copies_pct",
            "Copies ‰",
            "Copies (\uff05)",
            "copies (fraction)",
        ),
        *(
            "Relative copy number",
            "copies (x1000)",
            "Copies (\u00d710³)",
            "copies [1e3]",
            "copies (k)",
        ),
        *(
            "copies ('000)",
            "Copies in thousands",
            "copies per 100 cells",
            "copies/µg",
            "fmol",
            "TPM",
        ),
    ],
)
def test_a_unit_needs_a_total(heading):
    frame = FRAME.rename(columns={"copies": heading}).assign(**{heading: FRAME.copies / 9.64})
    for source in (frame, frame.to_csv(sep="\t")):
        assert read(opened(source), column=heading, total=964) == TWO_CLASSES
        with pytest.raises(ValueError, match=r"(?s)has a unit or a scale.*total="):
            read(opened(source), column=heading)
        with pytest.raises(ValueError, match=r"(?s)column=|total="):
            plain(opened(source))


@cases(
    "source",
    [
        "peptide copies (%)\nA 80\nB 20",
        "copies x1000\n80\n20",
        "copies\n80%\n20 %",
        pd.Series([80, 20], name="Copies (%)"),
    ],
)
def test_a_unit_is_seen_wherever_it_stands(source):
    assert read(opened(source), total=10)["constitutive"] == [2, 8]
    with pytest.raises(ValueError, match="total="):
        plain(opened(source))


@pytest.mark.parametrize(
    "heading",
    ["#ligands/cell JY", "copies (5% yield)", "K562", "Homolog copies", "LNCaP", "LG2", "copies*"],
)
def test_other_words_are_no_unit(heading):
    assert read({heading: COPIES}, column=heading) == ONE_CLASS


@pytest.mark.parametrize("heading", ["log10 copies", "Log₁₀(copies)", "logCopies", "copies_log10"])
def test_logarithms_need_their_base(heading):
    source = {heading: np.log10(COPIES)}
    assert read(source, column=heading, log=10) == ONE_CLASS
    with pytest.raises(ValueError, match=r"(?s)gives logarithms.*log=10"):
        read(source, column=heading, total=964)


def rich(cell, first, second, **font):
    return lambda book, sheet: sheet.write_rich_string(cell, first, book.add_format(font), second)


def formatted(**style):
    return lambda book, sheet: sheet.write("B3", 120, book.add_format(style))


@both_ways
@pytest.mark.parametrize("inline", [False, True])
@cases(
    ("edit", "message"),
    [
        (lambda _, s: s.write("B5", "=60*2"), r"row 5: '=60\*2' is a formula that was never"),
        (lambda _, s: s.write("C5", '="variable"'), "row 5: .* is a formula"),
        (lambda b, s: (s.write("B5", "=9"), b.set_calc_mode("manual")), "row 5: .* is a formula"),
        (lambda _, s: s.write_formula("B6", "=1/0", None, "#DIV/0!"), "row 6: '#DIV/0!' is a"),
        (rich("B6", "10", "3", font_script=1), r"row 6: '103' is partly superscript"),
        (rich("B6", "12", "80", font_strikeout=True), "row 6: .* struck through"),
        (rich("B1", "Copies (x10", "3)", font_script=1), "no column is named"),
        (formatted(num_format="0%"), "row 3: '12000%' is a percentage, and other rows are not"),
        (formatted(num_format="d-mmm"), "row 3: '1900-04-29' is not a number"),
    ],
)
def test_a_cell_that_shows_something_else_is_refused(edit, message, inline, reader, tmp_path):
    path = workbook(tmp_path, edit)
    if inline:
        strings = zipfile.ZipFile(path).read("xl/sharedStrings.xml").decode()
        items = [part.partition("</si>")[0] for part in strings.split("<si>")[1:]]
        swaps = [(f't="s"><v>{i}</v>', f't="inlineStr"><is>{s}</is>') for i, s in enumerate(items)]
        path = rewritten(path, *swaps)
    with pytest.raises(ValueError, match=message):
        reader(path)


@both_ways
@cases(
    ("edit", "message"),
    [
        (lambda _, sheet: sheet.set_row(2, options={"hidden": True}), "row 3: .* hidden"),
        (lambda _, sheet: sheet.set_column("B:B", options={"hidden": True}), "rows 2, 3.* hidden"),
        (lambda _, sheet: sheet.write_formula("B3", "=60*2", None, 120), "row 3: .* a formula"),
        (formatted(font_strikeout=True), "row 3: .* struck through"),
        (formatted(num_format='0.0,"k"'), "row 3: .* shown as another number"),
    ],
)
def test_what_is_counted_though_not_shown_is_said(edit, message, reader, tmp_path):
    with pytest.warns(UserWarning, match=message):
        assert reader(workbook(tmp_path, edit)) == TWO_CLASSES


@both_ways
@cases(
    "edit",
    [
        formatted(num_format='#,##0.0_ "copies";[Red]-0'),
        rich("B3", "1", "20", bold=True),
        rich("B1", "copies", "1", font_script=1),
        rich("B1", "cop", "ies", font_script=2),
        lambda _, sheet: sheet.merge_range("C4:C5", "variable"),
        lambda _, sheet: sheet.write("D2", "=1+1"),
    ],
)
def test_harmless_formatting_is_passed_over(edit, reader, tmp_path):
    assert reader(workbook(tmp_path, edit)) == TWO_CLASSES


def test_computed_formulas_and_totals_in_a_workbook(tmp_path):
    zero = workbook(tmp_path, lambda _, sheet: sheet.write_row("A6", ["X", "=0*2", "variable"]))
    assert plain(rewritten(zero, (' fullCalcOnLoad="1"', ""))) == TWO_CLASSES
    total = workbook(tmp_path, lambda _, sheet: sheet.write_row("A6", ["Total", "=SUM(B2:B5)"]))
    assert read(total) == TWO_CLASSES


def test_a_merged_amount_counts_once_and_only_for_one_peptide(tmp_path):
    frame = pd.concat([FRAME.assign(protein="P"), FRAME.assign(protein="Q")]).sort_index()
    path = tmp_path / "merged.xlsx"
    frame.set_index(["class", "peptide", "copies", "protein"]).assign(x=1).to_excel(path)
    assert read(path) == TWO_CLASSES
    with pytest.raises(ValueError, match="row 3: the amount is merged"):
        read(workbook(tmp_path, lambda _, sheet: sheet.merge_range("B2:B3", 920)))
