"""Foreign against self, and what selection costs."""

import numpy as np
import xarray as xr

from tcellsweep.analysis.accessor import CubeAccessor
from tcellsweep.analysis.detection import require_self_alone
from tcellsweep.analysis.options import standard_options
from tcellsweep.analysis.plot import panels
from tcellsweep.analysis.plot.drawing import draw
from tcellsweep.analysis.plot.panels import AxesOrArray
from tcellsweep.analysis.plot.powers import show_powers_of_ten
from tcellsweep.analysis.reshaping import completed, with_dimension
from tcellsweep.engine.methods.statistics.intervals import normal_quantile
from tcellsweep.spec.values import parse_level
from tcellsweep.storage.schema import ESTIMATE_VARIABLES

_OF_THE_THYMUS = "g_thy", "rounds", "pool"


@standard_options()
def discrimination(
    cube: xr.Dataset, ax: AxesOrArray | None = None, *, x: str | None = None, level: float = 0.95
) -> AxesOrArray:
    """P(z_f) / P(0) with confidence bands, along `x` as in `activation_curves`."""
    x, ratios = x or panels.default_axis(cube), CubeAccessor(cube).discrimination(level)
    shown = _drawable(cube, ratios["log10_ratio"], ratios)
    shown = shown if x == "z_f" else _foreign(shown)
    return draw(shown, ax, x, _as_prepared, "discrimination $P(z_f) / P(0)$", without_self=True)


@standard_options()
def roc(
    cube: xr.Dataset | dict[str, xr.Dataset], ax: AxesOrArray | None = None, *, level: float = 0.95
) -> AxesOrArray:
    """Activation with foreign antigen against activation by self alone, as g_act varies.

    No threshold shows, so models can be compared: the higher a curve lies above the diagonal, the
    better they tell foreign from self. Several cubes may come in a dict, by name. The bands are
    those of the ratio.
    """
    cube = _side_by_side(cube) if isinstance(cube, dict) else cube
    cube, zero = require_self_alone(cube, "a ROC curve")
    ratios = CubeAccessor(cube).discrimination(level)
    alone = cube["log10_estimate"].isel(z_f=zero, drop=True)
    ends = {end: ratios[end] + alone for end in ("log10_lower", "log10_upper")}
    shown = _foreign(_drawable(cube, cube["log10_estimate"], ratios.assign(ends)))
    shown["place"] = alone.broadcast_like(shown["log10_estimate"])
    result = draw(
        shown, ax, "g_act", _as_prepared, "activation with foreign antigen", without_self=True
    )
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
        raise ValueError("survival: this plot needs the cube of a sweep with a finite g_thy")
    if x in ("z_f", "g_act"):
        raise ValueError(f"x = {x!r}: survival does not depend on it; choose g_thy, rounds or pool")
    cells = with_dimension(with_dimension(completed(cube), "z_f"), "g_act")
    # Every cell of a model has it, but those that have drawn more T-cells know it better.
    errors, dims = cells["survival_error"].fillna(np.inf), ["z_f", "g_act"]
    share = cells["survival"].where(errors == errors.min(dims)).max(dims)
    reach = normal_quantile(parse_level(level)) * errors.min(dims)
    ends = {"lower": (share - reach).clip(0), "upper": (share + reach).clip(max=1)}
    shown = xr.Dataset({"log10_estimate": share, **ends}, attrs=cube.attrs)
    varying = (k for k in _OF_THE_THYMUS if k in shown.coords and np.unique(shown[k]).size > 1)
    x = x or next(varying, "g_thy")
    result = draw(shown, ax, x, _as_prepared, "share that survives the thymus", log=False)
    for axis in np.ravel(np.array(result, object)):
        axis.set_ylim(-0.03, 1.03)
        axis.margins(x=0.1)
    return result


def _side_by_side(cubes: dict[str, xr.Dataset]) -> xr.Dataset:
    if not cubes:
        raise ValueError("cube: the dict is empty")
    parts = []
    for name, cube in cubes.items():
        part = require_self_alone(cube, "a ROC curve")[0][[v.name for v in ESTIMATE_VARIABLES]]
        part, others = panels.along(part, "z_f", "g_act")
        if others:
            raise ValueError(f"{name!r} holds several models; select one value of {others[0]}")
        parts.append(part.drop_vars(part.coords.keys() - part.dims))
    names = xr.DataArray(list(map(str, cubes)), dims="model")
    return xr.concat(parts, names, join="outer", combine_attrs="drop")


def _drawable(cube: xr.Dataset, values: xr.DataArray, ratios: xr.Dataset) -> xr.Dataset:
    """As a cube whose estimate is what is to be drawn."""
    status = require_self_alone(cube, "this plot")[0]["status"]
    ends = {end: ratios[f"log10_{end}"] for end in ("lower", "upper")}
    flags = {"unreliable": ratios["unreliable"], "status": status}
    return xr.Dataset({"log10_estimate": values, **ends, **flags}, attrs=cube.attrs)


def _foreign(cube: xr.Dataset) -> xr.Dataset:
    if not (cube["z_f"] > 0).any():
        raise ValueError("z_f: this plot needs a value above 0 beside 0")
    return cube.isel(z_f=cube["z_f"].values > 0)


def _as_prepared(cube: xr.Dataset) -> dict[str, xr.DataArray]:
    more = {name: cube[name] for name in ("lower", "upper", "place") if name in cube}
    return {"value": cube["log10_estimate"], **more}
