"""`peptides`."""

import sys
from argparse import Namespace
from pathlib import Path

from tcellsweep.cli import DONE
from tcellsweep.cli.outputs import output_path, picture_path, warnings_as_remarks
from tcellsweep.spec.peptides.options import Options, as_command
from tcellsweep.spec.peptides.reading import read_table
from tcellsweep.storage.files import replacing
from tcellsweep.storage.paths import local_path


@warnings_as_remarks()
def peptides(options: Namespace) -> int:
    out = None if options.out is None else _table_path(options)
    picture = None if options.plot is None else picture_path("--plot", options.plot)
    source = sys.stdin.buffer if options.file == "-" else options.file
    table = read_table(source, {key: getattr(options, key) for key in Options._fields}, as_command)
    if out:
        from tcellsweep.analysis.export import _inert

        with replacing(out) as partial:
            table.to_frame().map(_inert).to_csv(partial, index=False, lineterminator="\n")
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
