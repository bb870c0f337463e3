"""A peptide table's copies against their rank."""

import numpy as np
from matplotlib.figure import Figure

from tcellsweep.analysis.plot.panels import COLOURS
from tcellsweep.engine.model.peptides import CLASSES
from tcellsweep.spec.peptides.table import Peptides
from tcellsweep.text.numbers import plural

_MOST_VECTOR_POINTS = 10_000


def rank_abundance(table: Peptides) -> Figure:
    figure = Figure(figsize=(6, 4), layout="constrained")
    ax = figure.subplots()
    order = np.argsort(-table.copies, kind="stable")
    copies, kinds = table.copies[order], np.array(table.classes)[order]
    for kind, colour in zip(CLASSES, COLOURS, strict=False):
        if (ranks := np.flatnonzero(kinds == kind)).size:
            label = f"{ranks.size:,} {kind}, {copies[ranks].sum() / copies.sum():.1%} of the copies"
            style = {"color": colour, "markersize": 3.5, "markeredgewidth": 0, "label": label}
            ax.loglog(
                ranks + 1, copies[ranks], "o", rasterized=ranks.size > _MOST_VECTOR_POINTS, **style
            )
    title = f"{plural(len(table), 'peptide')} with {copies.sum():,.7g} copies in all"
    ax.set(xlabel="rank", ylabel="copies per cell", title=title)
    ax.grid(color="0.92")
    ax.set_axisbelow(True)
    ax.legend(fontsize="small", loc="lower left", markerscale=1.5)
    return figure
