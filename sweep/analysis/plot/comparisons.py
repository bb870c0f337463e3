"""Foreign against self, and what selection costs."""

import numpy as np
import xarray as xr

from tcellsweep.analysis.accessor import CubeAccessor
from tcellsweep.analysis.options import standard_options
from tcellsweep.analysis.plot import panels
from tcellsweep.analysis.plot.drawing import as_prepared, draw
from tcellsweep.analysis.plot.panels import AxesOrArray
from tcellsweep.analysis.plot.powers import show_powers_of_ten
from tcellsweep.analysis.readings import with_self_alone
from tcellsweep.analysis.reshaping import completed, with_dimension
from tcellsweep.analysis.roles import along_models, given_as, of_the_thymus
from tcellsweep.engine.methods.statistics.intervals import normal_quantile
from tcellsweep.spec.values import parse_level
from tcellsweep.storage.layout import MODEL
from tcellsweep.storage.schema import ESTIMATE_VARIABLES


@standard_options()
def discrimination(
    cube: xr.Dataset, ax: AxesOrArray | None = None, *, x: str | None = None, level: float = 0.95
) -> AxesOrArray:
    """P(z_f) / P(0) with confidence bands, along `x` as in `activation_curves`."""
    x, ratios = x or panels.default_axis(cube), CubeAccessor(cube).discrimination(level)
    shown = _drawable(cube, ratios["log10_ratio"], ratios)
    shown = shown if x == "z_f" else _foreign(shown)
    return draw(shown, ax, x, as_prepared, "discrimination $P(z_f) / P(0)$", without_self=True)


@standard_options()
def roc(
    cube: xr.Dataset | dict[str, xr.Dataset], ax: AxesOrArray | None = None, *, level: float = 0.95
) -> AxesOrArray:
    """Activation with foreign antigen against activation by self alone, as g_act or p_self varies.

    No threshold shows, so models can be compared: the higher a curve lies above the diagonal, the
    better they tell foreign from self. Several cubes may come in a dict, by name. The bands are
    those of the ratio.
    """
    cube = _side_by_side(cube) if isinstance(cube, dict) else cube
    cube, base = with_self_alone(cube, "a ROC curve")
    ratios = CubeAccessor(cube).discrimination(level)
    alone, x = base["log10_estimate"], given_as("g_act", cube.coords)
    ends = {end: ratios[end] + alone for end in ("log10_lower", "log10_upper")}
    shown = _foreign(_drawable(cube, cube["log10_estimate"], ratios.assign(ends)))
    shown["place"] = alone.broadcast_like(shown["log10_estimate"])
    result = draw(shown, ax, x, as_prepared, "activation with foreign antigen", without_self=True)
    for axis in np.ravel(np.array(result, object)):
        axis.set(xlabel="activation by self alone", xlim=axis.get_xlim(), ylim=axis.get_ylim())
        axis.axline((0, 0), slope=1, color="0.6", linewidth=0.8, zorder=1)
        show_powers_of_ten(axis.xaxis)
    return result


@standard_options()
def survival(
    cube: xr.Dataset, ax: AxesOrArray | None = None, *, x: str | None = None, level: float = 0.95
) -> AxesOrArray:
    """The share of T-cells that survive the thymus, along `g_thy` or another of its parameters."""
    if not {"survival", "survival_error"} <= {*getattr(cube, "data_vars", ())}:
        raise ValueError(
            "survival: this plot needs the cube of a sweep with deleted, or a finite g_thy"
        )
    dims = ["z_f", given_as("g_act", cube.coords)]
    if x in dims:
        raise ValueError(
            f"x = {x!r}: survival does not depend on it; choose from {', '.join(of_the_thymus())}"
        )
    cells = with_dimension(with_dimension(completed(cube), dims[0]), dims[1])
    # Every cell of a model has it, but those that have drawn more T-cells know it better.
    errors = cells["survival_error"].fillna(np.inf)
    share = cells["survival"].where(errors == errors.min(dims)).max(dims)
    reach = normal_quantile(parse_level(level)) * errors.min(dims)
    ends = {"lower": (share - reach).clip(0), "upper": (share + reach).clip(max=1)}
    shown = xr.Dataset({"log10_estimate": share, **ends}, attrs=cube.attrs)
    names = [k for k in (*of_the_thymus(), MODEL) if k in shown.coords]
    varying = sorted(
        (k for k in names if np.unique(shown[k]).size > 1), key=along_models(shown).__contains__
    )
    x = x or next(iter(varying), given_as("g_thy", shown.coords))
    result = draw(shown, ax, x, as_prepared, "share that survives the thymus", log=False)
    for axis in np.ravel(np.array(result, object)):
        axis.set_ylim(-0.03, 1.03)
        axis.margins(x=0.1)
    return result


def _side_by_side(cubes: dict[str, xr.Dataset]) -> xr.Dataset:
    if not cubes:
        raise ValueError("cube: the dict is empty")
    parts = []
    for name, cube in cubes.items():
        part = with_self_alone(cube, "a ROC curve")[0][[v.name for v in ESTIMATE_VARIABLES]]
        part, others = panels.along(part, "z_f", given_as("g_act", part.coords))
        if others:
            raise ValueError(f"{name!r} holds several models; select one value of {others[0]}")
        parts.append(part.drop_vars(part.coords.keys() - part.dims))
    if len({"p_self" in part.dims for part in parts}) > 1:
        raise ValueError(
            "cube: some have g_act and some p_self; draw them one by one on the same axes"
        )
    names = xr.DataArray(list(map(str, cubes)), dims=MODEL)
    return xr.concat(parts, names, join="outer", combine_attrs="drop")


def _drawable(cube: xr.Dataset, values: xr.DataArray, ratios: xr.Dataset) -> xr.Dataset:
    """As a cube whose estimate is what is to be drawn."""
    status = with_self_alone(cube, "this plot")[0]["status"]
    ends = {end: ratios[f"log10_{end}"] for end in ("lower", "upper")}
    flags = {"unreliable": ratios["unreliable"], "status": status}
    return xr.Dataset({"log10_estimate": values, **ends, **flags}, attrs=cube.attrs)


def _foreign(cube: xr.Dataset) -> xr.Dataset:
    if not (cube["z_f"] > 0).any():
        raise ValueError("z_f: this plot needs a value above 0 beside 0")
    return cube.isel(z_f=cube["z_f"].values > 0)
