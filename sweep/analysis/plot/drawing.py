"""Curves: colour tells one dimension apart, line style a second, and panels the rest."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from tcellsweep.analysis.options import standard_options
from tcellsweep.analysis.plot import panels
from tcellsweep.analysis.plot.panels import AxesOrArray
from tcellsweep.analysis.plot.powers import show_powers_of_ten
from tcellsweep.storage.schema import Status
from tcellsweep.text.numbers import even_selection

_STYLES = (("-", "o"), ("--", "s"), (":", "^"), ("-.", "D"), ((0, (6, 3)), "v"), ((0, (1, 4)), "P"))
_EDGES = {"v": "exactly 0", "^": "infinite", "<": "self cannot activate"}
_MOST_MARKERS = 40
_MOST_COLOURS = 100

# From a cube: `value`, and optionally `lower`, `upper`, and a `place` other than the axis's own.
Quantity = Callable[[xr.Dataset], dict[str, xr.DataArray]]


@standard_options()
def draw(
    cube: xr.Dataset,
    ax: AxesOrArray | None,
    x: str,
    quantity: Quantity,
    label: str,
    *,
    log: bool = True,
    without_self: bool = False,
) -> AxesOrArray:
    """`without_self` says that z_f = 0 is left out. The other values then keep their colours."""
    x_label = panels.axis_label(x)
    cube, others = panels.along(cube, x)
    coloured = others[:1]
    few = [dim for dim in others[1:] if cube.sizes[dim] <= len(_STYLES)]
    styled = ["method"] if "method" in few else few[:1]
    split_by = [dim for dim in others if dim not in coloured + styled]
    result, axes = panels.make_panels(cube, split_by, ax)
    if coloured and cube.sizes[coloured[0]] > _MOST_COLOURS:
        kept = even_selection(cube.sizes[coloured[0]], _MOST_COLOURS)
        cube = cube.isel({coloured[0]: kept})
    # By comparison, because `where` turns flags into floats.
    flags = {
        "unreliable": cube["unreliable"] == 1,
        "pending": cube["status"].fillna(Status.PENDING) == Status.PENDING,
    }
    places = {"place": xr.DataArray(panels.places_of(cube[x].values), dims=x)}
    data = xr.Dataset(places | (drawn := quantity(cube)) | flags, attrs=cube.attrs).compute()
    skipped = int(without_self and coloured == ["z_f"])
    colours = _colours(skipped + (cube.sizes[coloured[0]] if coloured else 1))[skipped:]

    for panel, axis in zip(panels.selections(data, split_by), axes, strict=True):
        for family, colour in zip(panels.selections(panel, coloured), colours, strict=True):
            for curve, style in zip(panels.selections(family, styled), _STYLES, strict=False):
                _draw_curve(axis, curve, x, colour, style)
        axis.set(xlabel=x_label, ylabel=label, title=panels.caption(panel, split_by))
        axis.grid(color="0.92")
        axis.set_axisbelow(True)
        if "place" not in drawn:
            panels.mark_axis(axis, x, cube[x].values)
        if log:
            show_powers_of_ten(axis.yaxis)
        if not (np.isfinite(panel["value"]).any() or _beyond_the_edges(panel)):
            panels.say_empty(axis)
    for axis in axes[1:] if ax is None else ():
        axis.sharey(axes[0])
        if "place" in drawn:
            axis.sharex(axes[0])
        axis.autoscale(axis="both" if "place" in drawn else "y")
    _add_legend(axes[0], data, coloured, styled, colours)
    return result


def _draw_curve(ax: Axes, curve: xr.Dataset, x: str, colour: Any, style: tuple[Any, str]) -> None:
    # A grown cube has gaps that nobody asked for.
    curve = curve.isel({x: ~curve["pending"].values})
    if curve.sizes[x] > 1 and np.isinf(curve[x][-1]):  # No line leads to infinity.
        for part in (slice(-1), slice(-1, None)):
            _draw_curve(ax, curve.isel({x: part}), x, colour, style)
        return
    xs = curve["place"].values
    finite = np.isfinite(curve["value"].values) & np.isfinite(xs)
    ys = np.where(finite, curve["value"].values, np.nan)
    # A point with no neighbour needs its marker, or it would not show at all.
    padded = np.pad(finite, 1)
    alone = finite & ~padded[:-2] & ~padded[2:]
    marked = finite if xs.size <= _MOST_MARKERS else alone
    line = {"linestyle": style[0], "marker": style[1], "markevery": marked.tolist()}
    ax.plot(xs, ys, color=colour, linewidth=1.3, markersize=3, **line)
    if "lower" in curve:
        lower, upper = (
            np.where(finite & ~curve["unreliable"].values, curve[end].values, np.nan)
            for end in ("lower", "upper")
        )
        ax.fill_between(xs, lower, upper, color=colour, alpha=0.25, linewidth=0)
        ax.vlines(xs[alone], lower[alone], upper[alone], color=colour, alpha=0.5)
    if (doubtful := curve["unreliable"].values & finite).any():
        ax.plot(xs[doubtful], ys[doubtful], "x", color=colour, markersize=8)
    for marker, where in _beyond_the_edges(curve).items():
        edge = np.full(np.count_nonzero(where), 1.0 if marker == "^" else 0.0)
        points = (edge, curve["value"].values[where]) if marker == "<" else (xs[where], edge)
        along = ax.get_yaxis_transform() if marker == "<" else ax.get_xaxis_transform()
        ax.plot(*points, marker, color=colour, markersize=5, transform=along, clip_on=False)


def _beyond_the_edges(data: xr.Dataset) -> dict[str, NDArray[np.bool_]]:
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


def _colours(count: int) -> list[Any]:
    if count <= len(panels.COLOURS):
        return list(panels.COLOURS[:count])
    return list(colormaps["viridis"](np.linspace(0, 0.9, count)))


def _add_legend(
    ax: Axes, data: xr.Dataset, coloured: list[str], styled: list[str], colours: list[Any]
) -> None:
    entries = []
    for dim in coloured:
        for i in even_selection(len(colours), 7):
            label = panels.describe(data.isel({dim: i}), [dim])
            entries.append(Line2D([], [], color=colours[i], label=label))
    for dim in styled:
        for curve, (line, marker) in zip(panels.selections(data, [dim]), _STYLES, strict=False):
            label = panels.describe(curve, [dim])
            entries.append(Line2D([], [], color="0.3", ls=line, marker=marker, ms=3, label=label))
    if (data["unreliable"] & np.isfinite(data["value"])).any():
        entries.append(Line2D([], [], color="0.3", ls="", marker="x", label="unreliable"))
    for marker in _beyond_the_edges(data):
        entries.append(Line2D([], [], color="0.3", ls="", marker=marker, label=_EDGES[marker]))
    if entries:
        ax.legend(handles=entries, fontsize="small", handlelength=2.8, framealpha=0.85)
