"""The probability over the plane of z_f and g_act, or p_self."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.patches import Patch
from numpy.typing import NDArray

from tcellsweep.analysis.options import standard_options
from tcellsweep.analysis.plot import panels
from tcellsweep.analysis.plot.panels import AxesOrArray
from tcellsweep.analysis.plot.powers import show_powers_of_ten
from tcellsweep.analysis.roles import given_as

_NO_VALUE = "0.8"
_MOST_TICKS = 7
_MOST_LABELS = 16


@standard_options()
def probability_map(cube: xr.Dataset, ax: AxesOrArray | None = None) -> AxesOrArray:
    """The probability over g_act (or p_self) and z_f. Crosses mark unreliable cells."""
    x = given_as("g_act", getattr(cube, "coords", ()))
    cube, split_by = panels.along(cube, "z_f", x)
    result, axes = panels.make_panels(cube, split_by, ax, size=(5.2, 3.6))
    values = cube["log10_estimate"].values
    finite = values[np.isfinite(values)]
    shared = Normalize(finite.min(), finite.max()) if finite.size else Normalize(-1, 0)

    for panel, axis in zip(panels.selections(cube, split_by), axes, strict=True):
        panel = panel.transpose("z_f", x, ...)
        cells, doubtful = panel["log10_estimate"].values, panel["unreliable"].values == 1
        xs, x_edges = _place(axis, "x", x, panel[x].values)
        ys, y_edges = _place(axis, "y", "z_f", panel["z_f"].values)
        is_zero = np.isneginf(cells)
        axis.pcolormesh(
            x_edges, y_edges, np.where(is_zero, 0, np.nan), cmap="binary", rasterized=True
        )
        mesh = axis.pcolormesh(
            x_edges, y_edges, cells, norm=shared, cmap="viridis", rasterized=True
        )
        rows, columns = np.nonzero(doubtful & ~is_zero)
        crosses = axis.plot(
            xs[columns], ys[rows], "x", color=panels.COLOURS[1], ms=4, label="unreliable"
        )
        axis.set(title=panels.caption(panel, split_by), facecolor=_NO_VALUE)

        key: list[Any] = crosses if rows.size else []
        for label, colour, where in (
            ("0", "white", is_zero),
            ("no value", _NO_VALUE, np.isnan(cells)),
        ):
            key += [Patch(facecolor=colour, edgecolor="0.5", label=label)] * bool(where.any())
        if key:
            axis.legend(handles=key, fontsize="small", loc="upper right")
        bar = axis.figure.colorbar(mesh, ax=axis, label="activation probability")
        show_powers_of_ten(bar.ax.yaxis)
    return result


def _place(
    ax: Axes, side: str, name: str, labels: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The cells' centres and edges. An uneven or short axis gets equal cells under its labels."""
    ax.set(**{f"{side}label": panels.axis_label(name)})
    if labels.size > _MOST_TICKS and np.allclose(np.diff(labels), labels[1] - labels[0], atol=0):
        centres = labels
    else:
        centres = np.arange(labels.size)
        every = slice(None, None, math.ceil(labels.size / _MOST_LABELS))
        getattr(ax, f"set_{side}ticks")(centres[every], [f"{label:.5g}" for label in labels[every]])
        if side == "x" and labels.size > _MOST_TICKS:
            ax.tick_params("x", labelrotation=90)
    width = centres[1] - centres[0] if centres.size > 1 else 1
    return centres, np.append(centres, centres[-1] + width) - width / 2
