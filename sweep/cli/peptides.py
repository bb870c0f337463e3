"""`peptides`."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from tcellsweep.cli import DONE
from tcellsweep.cli.outputs import output_path, picture_path, warnings_as_remarks
from tcellsweep.spec.peptides.options import Options, as_command
from tcellsweep.spec.peptides.reading import read_table
from tcellsweep.storage.files import replacing
from tcellsweep.storage.paths import local_path


def add_options(command: ArgumentParser) -> None:
    command.add_argument("file", metavar="FILE", help="CSV, TSV, xlsx or Parquet; - is stdin")
    for flag, value, text in (
        ("column", "HEADING", "of the amounts (default: one that says copies)"),
        ("name", "HEADING", "of the names (default: one that says peptide or sequence)"),
        ("sheet", "NAME", "where several sheets have the column"),
        ("log", "{2,10}", "the amounts are logarithms to this base"),
        ("total", "COPIES", "scale the amounts to this sum; for intensities and shares"),
        ("repeated", "{sum,max,keep}", "for a name that comes twice (default: refuse it)"),
        ("missing", "{drop}", "leave out rows without an amount (default: refuse them)"),
        ("constitutive", "N", "the N most abundant are constitutive, and the rest variable"),
        ("out", "FILE", "write a clean .csv, which `peptides` takes without options"),
        ("plot", "FILE", "draw copies against rank: .png, .pdf or .svg"),
    ):
        command.add_argument(f"--{flag}", metavar=value, help=text)
    command.add_argument("--overwrite", action="store_true", help="replace the file of --out")


@warnings_as_remarks()
def peptides(options: Namespace) -> int:
    out = None if options.out is None else _table_path(options)
    picture = None if options.plot is None else picture_path("--plot", options.plot)
    source = sys.stdin.buffer if options.file == "-" else options.file
    table = read_table(source, {key: getattr(options, key) for key in Options._fields}, as_command)
    if out:
        from tcellsweep.analysis.export import inert

        with replacing(out) as partial:
            table.to_frame().map(inert).to_csv(partial, index=False, lineterminator="\n")
    if picture:
        from tcellsweep.analysis.plot.abundance import rank_abundance

        rank_abundance(table).savefig(picture, dpi=150)
    print(table)
    for path in filter(None, (out, picture)):
        print(f"{'written':<11}{path}")
    return DONE


def _table_path(options: Namespace) -> Path:
    out, source = output_path("--out", options.out), local_path(options.file)
    if out.suffix.lower() != ".csv":
        raise ValueError(f"--out: {out} must end in .csv")
    if out.exists() and source.exists() and out.samefile(source):
        raise ValueError(f"--out: {out} is the table that is read; choose another name")
    if out.exists() and not options.overwrite:
        raise ValueError(f"{out} exists; add --overwrite to replace it")
    return out
