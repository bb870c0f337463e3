"""What the antigen classes contribute, given an activation."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from tcellsweep.analysis.options import standard_options
from tcellsweep.analysis.plot import panels
from tcellsweep.analysis.plot.panels import AxesOrArray
from tcellsweep.storage.schema import INNER_LABELS


@standard_options()
def composition(
    cube: xr.Dataset, ax: AxesOrArray | None = None, *, weighted: bool = True
) -> AxesOrArray:
    """The density of each class total given activation, with a panel for each cell.

    With `weighted=False`, the tilted hits as the paper shows them, which is not that law.
    """
    require_composition(
        cube, "conditional_std", _named("bin_edges", weighted), _named("histogram", weighted)
    )
    cube, split_by = panels.along(cube, "antigen")
    result, axes = panels.make_panels(cube, split_by, ax, size=(4.2, 3.0))
    for cell, axis in zip(panels.selections(cube, split_by), axes, strict=True):
        densities = []
        for antigen in cell["antigen"].values:
            colour = panels.COLOURS[INNER_LABELS["antigen"].index(antigen)]
            one = cell.sel(antigen=antigen)
            if one["conditional_std"] > 0:  # Not for a class that is absent, or a pending cell.
                edges = one[_named("bin_edges", weighted)].values
                density = one[_named("histogram", weighted)].values / np.diff(edges)
                axis.stairs(density, edges, fill=True, color=colour, alpha=0.3)
                axis.stairs(density, edges, color=colour, label=antigen)
                densities.append((density, edges))
        label = "density given activation" if weighted else "density of the tilted hits"
        axis.set(
            xlabel="total stimulation rate", ylabel=label, title=panels.caption(cell, split_by)
        )
        if not densities:
            panels.say_empty(axis, is_pending=not cell["status"] > 0)
            continue
        ends = [edges[1:][density > 0.002 * density.max()][-1] for density, edges in densities]
        axis.set_xlim(0, 1.05 * max(ends))
        axis.legend(fontsize="small")
    return result


@standard_options()
def joint_composition(
    cube: xr.Dataset, ax: AxesOrArray | None = None, *, weighted: bool = True
) -> AxesOrArray:
    """The joint law of each pair of class totals given activation: three axes for each cell."""
    require_composition(
        cube, "conditional_std", _named("bin_edges", weighted), _named("joint_histogram", weighted)
    )
    if cube.sizes.get("antigen") != len(INNER_LABELS["antigen"]):
        raise ValueError("antigen: joint histograms need every class; select a `pair` instead")
    cube, split_by = panels.along(cube, "pair")
    pairs = cube["pair"].values
    result, axes = panels.make_panels(cube, split_by, ax, each=len(pairs), size=(4.0, 2.9))
    remaining = iter(axes)
    for cell in panels.selections(cube, split_by):
        for pair in pairs:
            axis = next(remaining)
            _draw_pair(axis, cell, pair, weighted)
            axis.set_title(panels.caption(cell, split_by), fontsize="medium")
    return result


def require_composition(cube: xr.Dataset, *names: str) -> None:
    for name in names:
        if name not in getattr(cube, "data_vars", ()):
            raise ValueError(
                f"composition: this plot needs {name}, from a sweep with composition=True"
            )


def _draw_pair(ax: Axes, cell: xr.Dataset, pair: str, weighted: bool) -> None:
    first, second = pair.split("-")
    ax.set(xlabel=f"{first} total", ylabel=f"{second} total")
    spreads = cell["conditional_std"].sel(antigen=[first, second]).values
    if not (spreads > 0).all():
        text = "no value" if np.isnan(spreads).any() else "a class is absent"
        panels.say_empty(ax, text, is_pending=not cell["status"] > 0)
        return
    masses = (
        cell[_named("joint_histogram", weighted)].sel(pair=pair).transpose("first_bin", ...).values
    )
    edges = [
        cell[_named("bin_edges", weighted)].sel(antigen=name).values[::2]
        for name in (first, second)
    ]
    mesh = ax.pcolormesh(*edges, masses.T, norm=PowerNorm(0.5, 0), cmap="viridis", rasterized=True)
    for limit, bounds, axis in ((ax.set_xlim, edges[0], 1), (ax.set_ylim, edges[1], 0)):
        used = np.flatnonzero(masses.sum(axis=axis) > 2e-4)
        limit(bounds[used[0]], bounds[used[-1] + 1])
    ax.figure.colorbar(mesh, ax=ax, label="probability" if weighted else "share of tilted hits")


def _named(name: str, weighted: bool) -> str:
    return name if weighted else f"unweighted_{name}"
