"""What all plots share: panels, labels and colours."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from numpy.typing import NDArray

from tcellsweep.analysis.reshaping import completed, unstacked, with_dimension
from tcellsweep.engine.model.parameters import PARAMETERS, Point
from tcellsweep.storage.schema import INNER_SIZES

AxesOrArray = Axes | NDArray[Any]

# Okabe and Ito's palette, which stays distinct with colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MOST_PANELS = 24
_PER_LINE = 3


def symbols() -> dict[str, str]:
    """Of the parameters that are numbers, and so can be drawn along."""
    return {name: f"${p.symbol}$" for name, p in PARAMETERS.items() if p.symbol}


def axis_label(name: str) -> str:
    if name not in symbols():
        raise ValueError(f"x = {name!r}: choose from {', '.join(symbols())}")
    meaning, symbol = PARAMETERS[name].meaning, PARAMETERS[name].symbol
    return meaning if symbol == rf"\mathrm{{{name}}}" else f"{meaning} ${symbol}$"


def default_axis(cube: xr.Dataset) -> str:
    coords = getattr(cube, "coords", {})
    varying = (k for k in ("g_act", *symbols()) if k in coords and np.unique(coords[k]).size > 1)
    return next(varying, "g_act")


def describe(cube: xr.Dataset, names: Sequence[str]) -> str:
    """Such as "z_f = 1000, basic", for coordinates that have a single value in `cube`."""
    parts = []
    for name in names:
        value = cube[name].values[()]
        text = f"{value:.8g}" if isinstance(value, float) else str(value).replace("$", r"\$")
        symbol = symbols().get(name, name.replace("$", r"\$"))
        speaks_for_itself = name in PARAMETERS and name not in symbols() and isinstance(value, str)
        if name in PARAMETERS and text == "inf":
            text, speaks_for_itself = _infinity(name), bool(PARAMETERS[name].at_infinity)
        parts.append(text if speaks_for_itself else f"{symbol} = {text}")
    return ", ".join(parts)


def places_of(values: NDArray[Any]) -> NDArray[Any]:
    """Where an axis's sorted values are drawn: infinity stands a little apart from the last."""
    finite = values[np.isfinite(values)]
    if finite.size in (0, values.size):
        return np.where(np.isfinite(values), values, 0)
    low, high = finite[[0, -1]]
    if is_logarithmic(finite):
        return np.append(finite, high * (high / low) ** 0.3)
    return np.append(finite, high + 0.3 * (high - low or high or 1))


def mark_axis(ax: Axes, name: str, values: NDArray[Any]) -> None:
    """Give the x axis its scale, and any infinity its tick."""
    finite = values[np.isfinite(values)]
    if is_logarithmic(finite):
        ax.set_xscale("log")
    if finite.size < values.size:
        ticks = [t for t in ax.get_xticks() if finite.size and finite[0] <= t <= finite[-1]]
        ticks = ticks if len(ticks) > 1 else list(finite)
        labels = [*(f"{tick:g}" for tick in ticks), _infinity(name).replace(" ", "\n")]
        ax.set_xticks([*ticks, places_of(values)[-1]], labels)
        ax.set_xticks([], minor=True)


def caption(cube: xr.Dataset, split_by: Sequence[str]) -> str:
    """A panel's title: what sets it apart, where it lies, and how it leaves the paper's model."""
    single = {str(k): v.values[()] for k, v in cube.coords.items() if v.ndim == 0}
    # A parameter that varies or is unknown could make others matter.
    point = Point(**{k: single.get(k, math.nan) for k in PARAMETERS if k not in ("n", "method")})
    shown = {"z_f", "g_act", "variant", "g_thy", *split_by, *point.departures()}
    names = [k for k in PARAMETERS if k in single and k in shown]
    names += [k for k in split_by if k in single and k not in PARAMETERS]
    parts = [describe(cube, [name]) for name in names]
    parts += ["peptide table"] * ('"peptides"' in str(cube.attrs.get("specification")))
    return "\n".join(", ".join(parts[i : i + _PER_LINE]) for i in range(0, len(parts), _PER_LINE))


def along(cube: xr.Dataset, *drawn: str) -> tuple[xr.Dataset, list[str]]:
    """The cube with `drawn` as dimensions and no single-valued others; and those that remain."""
    cube = completed(cube)
    for dim in [dim for dim in cube.dims if getattr(cube.indexes.get(dim), "nlevels", 1) > 1]:
        cube = unstacked(cube, str(dim))
    for name in drawn:
        cube = with_dimension(cube, name)
        cube = cube.sortby(name) if name in symbols() else cube
    if empty := [dim for dim, size in cube.sizes.items() if not size]:
        raise ValueError(f"{empty[0]}: the selection is empty, so there is nothing to draw")
    dims = [str(dim) for dim in cube["log10_estimate"].dims if dim not in (*drawn, *INNER_SIZES)]
    others = [
        *(name for name in PARAMETERS if name in dims),
        *(d for d in dims if d not in PARAMETERS),
    ]
    cube = cube.assign_coords({dim: cube[dim].values for dim in others if dim not in cube.coords})
    cube = cube.squeeze([name for name in others if cube.sizes[name] == 1])
    return cube, [name for name in others if name in cube.dims]


def selections(cube: xr.Dataset, dims: Sequence[str]) -> Iterator[xr.Dataset]:
    for index in np.ndindex(*(cube.sizes[dim] for dim in dims)):
        yield cube.isel(dict(zip(dims, index, strict=True)))


def make_panels(
    cube: xr.Dataset,
    dims: Sequence[str],
    ax: AxesOrArray | None,
    *,
    each: int = 1,
    size: tuple[float, float] = (4.6, 3.5),
) -> tuple[AxesOrArray, list[Axes]]:
    """`each` axes for every combination of `dims`: as they are returned, and as a flat list."""
    count = each * math.prod(cube.sizes[dim] for dim in dims)
    if (ax is None and count > MOST_PANELS) or (ax is not None and np.size(np.array(ax)) != count):
        room = f"at most {MOST_PANELS} fit" if ax is None else f"it got {np.size(np.array(ax))}"
        problem = f"This plot needs {count} axes, and {room}."
        if dims:
            sizes = ", ".join(f"{dim} ({cube.sizes[dim]} values)" for dim in dims)
            largest = max(dims, key=lambda dim: cube.sizes[dim])
            example = cube[largest].values.tolist()[0]
            problem += (
                f" Select among {sizes}: for example cube.tcell.sel({largest}={example!r}), or "
                f"--select {largest}={example} on the command line."
            )
        raise ValueError(problem)
    if ax is None:
        columns = each if each > 1 else _columns(count, cube.sizes[dims[-1]] if dims else 1)
        rows = math.ceil(count / columns)
        inches = (size[0] * columns, size[1] * rows) if count > 1 else (6.8, 4.6)
        figure = pyplot.figure(figsize=inches, layout="constrained")
        made = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
        ax = made[0] if count == 1 else np.array(made, object)
    return ax, list(np.ravel(np.array(ax, object)))


def is_logarithmic(values: NDArray[Any]) -> bool:
    """Whether an axis's values are spread more evenly by ratio than by difference."""
    if values.size < 3 or values.min() <= 0 or values.max() < 30 * values.min():
        return False
    steps, ratios = np.diff(values), np.diff(np.log(values))
    return bool(ratios.std() / abs(ratios.mean()) < steps.std() / abs(steps.mean()))


def say_empty(ax: Axes, text: str = "nothing to show yet") -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="0.4")


def _infinity(name: str) -> str:
    return PARAMETERS[name].at_infinity or "∞"


def _columns(count: int, last_axis: int) -> int:
    return last_axis if last_axis <= 4 else min(4, math.ceil(math.sqrt(count)))
