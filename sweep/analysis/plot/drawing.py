"""Curves: colour tells one dimension apart, line style a second, and panels the rest."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from tcellsweep.analysis.options import standard_options
from tcellsweep.analysis.places import scale_of
from tcellsweep.analysis.plot import panels
from tcellsweep.analysis.plot.legends import STYLES, add_legend, beyond_the_edges, colours_for
from tcellsweep.analysis.plot.panels import AxesOrArray
from tcellsweep.analysis.plot.powers import show_powers_of_ten
from tcellsweep.analysis.roles import along_models, differing
from tcellsweep.storage.layout import MODEL
from tcellsweep.storage.schema import Status
from tcellsweep.text.numbers import even_selection

_MOST_MARKERS = 40
_MOST_COLOURS = 100
_FOREIGN: Sequence[str] = "z_f", "tau_f"

# From a cube: `value`, and optionally `lower`, `upper`, and a `place` other than the axis's own.
Quantity = Callable[[xr.Dataset], dict[str, xr.DataArray]]


@standard_options()
def draw(
    cube: xr.Dataset,
    ax: AxesOrArray | None,
    x: str | list[str],
    quantity: Quantity,
    label: str,
    *,
    log: bool = True,
    without_self: bool = False,
    bars: bool = False,
) -> AxesOrArray:
    """`without_self` says that z_f = 0 is left out. The other values then keep their colours.

    Several `x`, which all lie along the models, get a panel each. `bars` take the place of bands.
    """
    xs = [x] if isinstance(x, str) else x
    cube, dim, others, is_joined = _arranged(cube, xs[0])
    coloured, styled, split_by = _roles(cube, others)
    result, axes = panels.make_panels(cube, split_by, ax, each=len(xs))
    count, title = cube.sizes[coloured[0]] if coloured else 1, ""
    if count > _MOST_COLOURS:
        cube = cube.isel({coloured[0]: even_selection(count, _MOST_COLOURS)})
        count, title = _MOST_COLOURS, f"{_MOST_COLOURS} of {count:,} are drawn"
    # By comparison, because `where` turns flags into floats.
    flags = {
        "unreliable": cube["unreliable"] == 1,
        "pending": cube["status"].fillna(Status.PENDING) == Status.PENDING,
    }
    scales = {name: scale_of(name, cube[name].values) for name in xs}
    places = {name: {"place": xr.Variable(dim, scale.places)} for name, scale in scales.items()}
    data = xr.Dataset(places[xs[0]] | (drawn := quantity(cube)) | flags, attrs=cube.attrs).compute()
    skipped = int(without_self and coloured == ["z_f"])
    colours = colours_for(coloured, skipped + count)[skipped:]

    parts = ((part, name) for part in panels.selections(data, split_by) for name in xs)
    for (part, name), axis in zip(parts, axes, strict=True):
        panel = part if "place" in drawn else part.assign(places[name])
        for family, colour in zip(panels.selections(panel, coloured), colours, strict=True):
            for curve, (line, marker) in zip(
                panels.selections(family, styled), STYLES, strict=False
            ):
                style = line if is_joined else "", marker
                _draw_curve(axis, curve, name, colour, style, bars or not is_joined)
        axis.set(
            xlabel=panels.axis_label(name), ylabel=label, title=panels.caption(panel, split_by)
        )
        axis.grid(color="0.92")
        axis.set_axisbelow(True)
        if "place" not in drawn:
            panels.mark_axis(axis, scales[name])
        if log:
            show_powers_of_ten(axis.yaxis)
        if not (np.isfinite(panel["value"]).any() or beyond_the_edges(panel)):
            panels.say_empty(axis, is_pending=bool(panel["pending"].any()))
    for axis in axes[1:] if ax is None else ():
        axis.sharey(axes[0])
        if "place" in drawn:
            axis.sharex(axes[0])
        axis.autoscale(axis="both" if "place" in drawn else "y")
    add_legend(axes[0], data, coloured, styled, colours, title)
    return result


def as_prepared(cube: xr.Dataset) -> dict[str, xr.DataArray]:
    """For a dataset whose estimate is what is to be drawn."""
    more = {name: cube[name] for name in ("lower", "upper", "place") if name in cube}
    return {"value": cube["log10_estimate"], **more}


def _arranged(cube: xr.Dataset, x: str) -> tuple[xr.Dataset, str, list[str], bool]:
    """With the dimension that x lies along, the others, and whether a line may join the points."""
    panels.require_drawable(cube, x)
    is_number = x in panels.symbols()
    if x not in (own := along_models(cube)):
        cube, others = panels.along(cube, x)
        return cube, x, others, is_number
    cube, others = panels.along(cube, MODEL)
    # Between models that differ in more than x, a line would mean nothing.
    is_joined = is_number and set(differing(own)) <= {x}
    return cube.sortby(x) if is_joined else cube, MODEL, others, is_joined


def _roles(cube: xr.Dataset, others: list[str]) -> tuple[list[str], list[str], list[str]]:
    """Models get the colours, unless the foreign antigen needs them more."""
    foreign = [dim for dim in others if dim in _FOREIGN][:1]
    needs = max(len(STYLES), cube.sizes[foreign[0]]) if foreign else 0
    is_by_model = MODEL in others and cube.sizes[MODEL] > needs
    coloured = [MODEL] if is_by_model else foreign or others[:1]
    few = [dim for dim in others if dim not in coloured and cube.sizes[dim] <= len(STYLES)]
    styled = ["method"] if "method" in few else few[:1]
    return coloured, styled, [dim for dim in others if dim not in coloured + styled]


def _draw_curve(
    ax: Axes, curve: xr.Dataset, x: str, colour: Any, style: tuple[Any, str], bars: bool
) -> None:
    # A grown cube has gaps that nobody asked for.
    curve = curve.isel({(dim := curve[x].dims[0]): ~curve["pending"].values})
    if style[0] and 0 < (is_apart := np.isinf(curve[x].values)).sum() < curve.sizes[dim]:
        for part in (~is_apart, is_apart):  # No line leads to infinity.
            _draw_curve(ax, curve.isel({dim: part}), x, colour, style, bars)
        return
    xs = curve["place"].values
    finite = np.isfinite(curve["value"].values) & np.isfinite(xs)
    ys = np.where(finite, curve["value"].values, np.nan)
    # A point with no neighbour needs its marker, or it would not show at all.
    padded = np.pad(finite, 1)
    alone = finite if bars else finite & ~padded[:-2] & ~padded[2:]
    marked = finite if xs.size <= _MOST_MARKERS else alone
    line = {"linestyle": style[0], "marker": style[1], "markevery": marked.tolist()}
    size = 5 if bars and xs.size <= _MOST_MARKERS else 3
    opacity = 1 if style[0] else max(0.15, min(1, (_MOST_MARKERS / max(1, xs.size)) ** 0.3))
    ax.plot(xs, ys, color=colour, linewidth=1.3, markersize=size, alpha=opacity, **line)
    if "lower" in curve:
        lower, upper = (
            np.where(finite & ~curve["unreliable"].values, curve[end].values, np.nan)
            for end in ("lower", "upper")
        )
        if not bars:
            ax.fill_between(xs, lower, upper, color=colour, alpha=0.25, linewidth=0)
        ax.vlines(xs[alone], lower[alone], upper[alone], color=colour, alpha=0.5 * opacity)
    if (doubtful := curve["unreliable"].values & finite).any():
        ax.plot(xs[doubtful], ys[doubtful], "x", color=colour, markersize=8)
    for marker, where in beyond_the_edges(curve).items():
        edge = np.full(np.count_nonzero(where), 1.0 if marker == "^" else 0.0)
        points = (edge, curve["value"].values[where]) if marker == "<" else (xs[where], edge)
        along = ax.get_yaxis_transform() if marker == "<" else ax.get_xaxis_transform()
        ax.plot(*points, marker, color=colour, markersize=5, transform=along, clip_on=False)
