"""The colours and the styles of curves, and the key to them."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from tcellsweep.analysis.places import FEW_MODELS
from tcellsweep.analysis.plot import panels
from tcellsweep.storage.layout import MODEL
from tcellsweep.text.numbers import even_selection

STYLES = (("-", "o"), ("--", "s"), (":", "^"), ("-.", "D"), ((0, (6, 3)), "v"), ((0, (1, 4)), "P"))
_EDGES = {"v": "exactly 0", "^": "infinite", "<": "self cannot activate"}


def colours_for(coloured: list[str], count: int) -> list[Any]:
    if count <= len(panels.COLOURS):
        return list(panels.COLOURS[:count])
    if coloured == [MODEL] and count <= FEW_MODELS:  # They have no order for shades to show.
        return list(colormaps["tab10"](np.arange(count)))
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def beyond_the_edges(data: xr.Dataset) -> dict[str, NDArray[np.bool_]]:
    """Where values are known to be 0 or infinite, by the marker that points to them."""
    values, places, doubtful = (
        part.values for part in xr.broadcast(data["value"], data["place"], data["unreliable"])
    )
    found = {
        "v": np.isneginf(values) & np.isfinite(places),
        "^": np.isposinf(values),
        "<": np.isfinite(values) & np.isneginf(places),
    }
    return {marker: sure for marker, where in found.items() if (sure := where & ~doubtful).any()}


def add_legend(
    ax: Axes,
    data: xr.Dataset,
    coloured: list[str],
    styled: list[str],
    colours: list[Any],
    title: str,
) -> None:
    def label(dim: str, position: int) -> str:
        curves = data.isel({dim: position})
        is_lacking = dim == MODEL and curves["value"].isnull().all()
        return panels.describe(curves, [dim]) + " (no value)" * bool(is_lacking)

    entries = []
    for dim in coloured:
        for i in even_selection(len(colours), FEW_MODELS if dim in (MODEL, "tau_f") else 7):
            entries.append(Line2D([], [], color=colours[i], label=label(dim, i)))
    for dim in styled:
        for k, (line, marker) in enumerate(STYLES[: data.sizes[dim]]):
            entries.append(
                Line2D([], [], color="0.3", ls=line, marker=marker, ms=3, label=label(dim, k))
            )
    if (data["unreliable"] & np.isfinite(data["value"])).any():
        entries.append(Line2D([], [], color="0.3", ls="", marker="x", label="unreliable"))
    for marker in beyond_the_edges(data):
        entries.append(Line2D([], [], color="0.3", ls="", marker=marker, label=_EDGES[marker]))
    if entries:
        look: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small", "handlelength": 2.8}
        ax.legend(handles=entries, title=title or None, framealpha=0.85, **look)
