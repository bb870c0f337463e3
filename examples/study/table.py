"""What does a table of self peptides change, against the paper's two classes?

A table differs in its total and in its shape. To tell the two apart, it is also scaled to the
paper's 100,000 copies. Without --peptides, the table is a synthetic one.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from common import from_command_line, show
from matplotlib import pyplot

import tcellsweep as ts

SYNTHETIC = Path(__file__).parents[1] / "synthetic-peptides.csv"


def main(study, deleted=(0, 0.5), doses=60):
    kind = "table" if study.peptides else "SYNTHETIC table"
    if not study.peptides:
        print("No peptide file was given: this is a SYNTHETIC table, and not a measurement.")
        study = replace(study, peptides=SYNTHETIC, column="copies")
    table = study.table()
    scaled = ts.read_peptides(table.to_frame(), total=100_000, repeated="keep")
    print(f"The {kind} has {len(table.copies):,} peptides and {sum(table.copies):,.0f} copies.")
    models = {"two classes": {}, kind: {"peptides": table}, f"{kind}, scaled": {"peptides": scaled}}
    most = 0.9 * min(100_000, sum(table.copies))  # Foreign copies cannot outnumber self's.
    sweep = ts.Sweep(
        z_f=np.geomspace(100, most, doses).round(),
        p_self=1e-7,
        deleted=deleted,
        rounds=2000,
        method="exact",
        models=models,
    )
    cube = study.run("table", sweep)
    limits = cube.tcell.detection_limit()
    show("Foreign copies for 100 times self:", limits)

    figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
    ts.plot.activation_curves(cube.tcell.sel(deleted=max(deleted)), left)
    ts.plot.detection_limit(cube, right, x="model")
    study.save("table", figure)
    return limits


if __name__ == "__main__":
    from_command_line(main, __doc__)
