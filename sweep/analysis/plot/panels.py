"""What all plots share: panels, labels and colours."""

import math
import shlex
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from numpy.typing import NDArray

from tcellsweep.analysis.places import Scale, default_against, infinity
from tcellsweep.analysis.reshaping import completed, refuse_replaced, unstacked, with_dimension
from tcellsweep.analysis.roles import along_models, differing, has_symbol
from tcellsweep.engine.model.parameters import PARAMETERS, Point
from tcellsweep.storage.layout import MODEL
from tcellsweep.storage.schema import INNER_SIZES
from tcellsweep.text.numbers import even_selection

AxesOrArray = Axes | NDArray[Any]

# Okabe and Ito's palette, which stays distinct with colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MOST_PANELS = 24
_PER_LINE = 3


def symbols() -> dict[str, str]:
    """Of the parameters that are numbers, and so can be drawn along."""
    return {name: f"${p.symbol}$" for name, p in PARAMETERS.items() if p.symbol}


def require_drawable(cube: xr.Dataset, x: str) -> None:
    refuse_replaced(cube := completed(cube), x)
    names = [k for k in (*PARAMETERS, "peptides", MODEL, *cube.dims) if k in cube.coords]
    names = [k for k in dict.fromkeys(names) if k not in INNER_SIZES]
    if x not in names:
        raise ValueError(f"x = {x!r}: choose from {', '.join(map(str, names))}")


def axis_label(name: str) -> str:
    if name not in symbols():
        return PARAMETERS[name].meaning if name in PARAMETERS else _as_text(name)
    meaning, symbol = PARAMETERS[name].meaning, PARAMETERS[name].symbol
    return f"{meaning} ${symbol}$" if has_symbol(name) else meaning


def default_axis(cube: xr.Dataset) -> str:
    cube = completed(cube)
    first, own = "z_f" if "p_self" in cube.coords else "g_act", along_models(cube)
    names = [k for k in (first, *symbols()) if k in cube.coords and k not in own]
    varying = [k for k in names if np.unique(cube[k]).size > 1]
    if not varying and cube.sizes.get(MODEL, 0) > 1:
        return default_against(1, differing(own))[0]
    return next(iter(varying), first)


def describe(cube: xr.Dataset, names: Sequence[str]) -> str:
    """Such as "z_f = 1000, basic", for coordinates that have a single value in `cube`."""
    parts = []
    for name in names:
        value = cube[name].values[()]
        text = f"{value:.8g}" if isinstance(value, float) else _as_text(value)
        symbol = symbols().get(name, _as_text(name))
        speaks_for_itself = name in PARAMETERS and name not in symbols() and isinstance(value, str)
        if name in PARAMETERS and text == "inf":
            text, speaks_for_itself = infinity(name), bool(PARAMETERS[name].at_infinity)
        parts.append(text if speaks_for_itself else f"{symbol} = {text}")
    return ", ".join(parts)


def mark_axis(ax: Axes, scale: Scale) -> None:
    """Give the x axis its scale, and any names their ticks."""
    if scale.is_logarithmic:
        ax.set_xscale("log")
    if not scale.names:
        return
    ticks, names = [], [_as_text(name) for name in scale.names.values()]
    if scale.span:
        ticks = [tick for tick in ax.get_xticks() if scale.span[0] <= tick <= scale.span[1]]
        numbers = np.unique(scale.places[scale.places <= scale.span[1]])
        ticks = ticks if len(ticks) > 1 else list(numbers[even_selection(numbers.size, 7)])
        names = [name.replace(" ", "\n") for name in names]
    else:
        ax.set_xlim(min(scale.names) - 0.5, max(scale.names) + 0.5)
    is_crowded = len(names) * max(map(len, names)) > 40
    slant: dict[str, Any] = (
        {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    )
    ax.set_xticks([*ticks, *scale.names], [*(f"{tick:g}" for tick in ticks), *names], **slant)
    ax.set_xticks([], minor=True)


def caption(cube: xr.Dataset, split_by: Sequence[str]) -> str:
    """A panel's title: what sets it apart, where it lies, and how it leaves the paper's model."""
    single = {str(k): v.values[()] for k, v in cube.coords.items() if v.ndim == 0}
    single = {name: value for name, value in single.items() if value == value}
    # A parameter that varies or is unknown could make others matter.
    point = Point(**{k: single.get(k, math.nan) for k in PARAMETERS if k not in ("n", "method")})
    shown = {"z_f", "g_act", "variant", "g_thy", *split_by, *point.departures()}
    names = [k for k in (MODEL, *PARAMETERS) if k in single and k in {MODEL, *shown}]
    names += [k for k in split_by if k in single and k not in names]
    parts = [describe(cube, [name]) for name in names]
    is_shared = "peptides" not in cube.coords and '"peptides":' in str(
        cube.attrs.get("specification")
    )
    parts += ["peptide table"] * bool(is_shared or single.get("peptides"))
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
                f"--select {shlex.quote(f'{largest}={example}')} on the command line."
            )
        raise ValueError(problem)
    if ax is None:
        columns = _columns(count, cube.sizes[dims[-1]] if dims and each == 1 else each)
        rows = math.ceil(count / columns)
        inches = (size[0] * columns, size[1] * rows) if count > 1 else (6.8, 4.6)
        figure = pyplot.figure(figsize=inches, layout="constrained")
        made = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
        ax = made[0] if count == 1 else np.array(made, object)
    return ax, list(np.ravel(np.array(ax, object)))


def say_empty(ax: Axes, text: str = "no value", *, is_pending: bool = False) -> None:
    text = "nothing to show yet" if is_pending else text
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="0.4")


def _as_text(value: object) -> str:
    """Matplotlib takes what stands between dollar signs for a formula."""
    return str(value).replace("$", r"\$")


def _columns(count: int, last_axis: int) -> int:
    return last_axis if last_axis <= 4 else min(4, math.ceil(math.sqrt(count)))
