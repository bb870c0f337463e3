"""Doses against any parameter: the detection limit, and the potency."""

import numpy as np
import xarray as xr

from tcellsweep.analysis.accessor import CubeAccessor
from tcellsweep.analysis.options import standard_options
from tcellsweep.analysis.places import default_against
from tcellsweep.analysis.plot.drawing import as_prepared, draw
from tcellsweep.analysis.plot.panels import AxesOrArray, along
from tcellsweep.analysis.roles import along_models, differing, given_as
from tcellsweep.engine.methods.statistics.intervals import normal_quantile
from tcellsweep.engine.model.parameters import PARAMETERS
from tcellsweep.spec.values import invalid, parse_level, parse_probability
from tcellsweep.storage.layout import MODEL
from tcellsweep.storage.schema import Status

_WIDE = 20  # Limits that span this factor get a logarithmic axis.


@standard_options()
def detection_limit(
    cube: xr.Dataset,
    ax: AxesOrArray | None = None,
    *,
    x: str | None = None,
    probability: float | None = None,
    ratio: float = 100,
    level: float = 0.95,
) -> AxesOrArray:
    """`cube.tcell.detection_limit(probability, ratio)`, with confidence intervals.

    `x` is any parameter, or "model" for the labels. By default a few models are drawn by their
    labels, and many with a panel for each parameter that differs.
    """
    if x in ("z_f", "g_act"):
        raise ValueError(f"x = {x!r}: a detection limit does not depend on it; choose another")
    found = CubeAccessor(cube).detection_limit(probability, ratio)
    if "p_self" not in found.coords and probability is not None:
        found = found.assign_coords(p_self=float(probability))
    label = rf"detection limit: $z_f$ for {float(ratio):g} $\times$ self"
    return _draw_doses(found.drop_vars("g_act"), cube, ax, x, label, level, wide=_WIDE)


@standard_options()
def potency(
    cube: xr.Dataset,
    ax: AxesOrArray | None = None,
    *,
    x: str | None = None,
    probability: float = 0.5,
    level: float = 0.95,
) -> AxesOrArray:
    """`cube.tcell.potency(probability)`, with confidence intervals, on a logarithmic axis.

    `x` is tau_f where the cube has several, and otherwise as in `detection_limit`.
    """
    if x == "z_f":
        raise ValueError("x = 'z_f': a potency does not depend on it; choose another")
    if (probability := parse_probability("probability", probability)) == 1:
        raise invalid("probability", probability, "a potency needs one below 1")
    found = CubeAccessor(cube).potency(probability)
    if "tau_f" in found.coords and np.unique(found["tau_f"]).size > 1:
        x = x or "tau_f"
    label = f"potency: $z_f$ for a probability of {probability:g}"
    return _draw_doses(found, cube, ax, x, label, level, wide=1)


def _draw_doses(
    found: xr.DataArray,
    cube: xr.Dataset,
    ax: AxesOrArray | None,
    x: str | None,
    label: str,
    level: float,
    wide: float,
) -> AxesOrArray:
    """Doses that span more than the factor `wide` get a logarithmic axis."""
    doses = found.drop_vars(["error", "unreliable"])
    reach = normal_quantile(parse_level(level)) * found["error"].variable
    variables = {
        "log10_estimate": doses,
        "lower": (doses - reach).clip(0),
        "upper": doses + reach,
        "unreliable": found["unreliable"].variable,
        "status": Status.DONE.value,  # So that a line breaks where there is no dose.
    }
    shown = xr.Dataset(variables, attrs=cube.attrs)
    result = draw(
        shown, ax, x or _against(along(shown)[0]), as_prepared, label, log=False, bars=True
    )
    known = doses.values[np.isfinite(doses.values)]
    if known.size and 0 < wide * known.min() < known.max():
        for axis in np.ravel(np.array(result, object)):
            axis.set_yscale("log")
            axis.set_ylim(known.min() / 1.5, known.max() * 1.5)
    return result


def _against(limits: xr.Dataset) -> list[str]:
    if limits.sizes.get(MODEL, 0) > 1:
        return default_against(limits.sizes[MODEL], differing(along_models(limits)))
    level = given_as("g_act", limits.coords)
    names = [*(k for k in PARAMETERS if k != level), level, *map(str, limits.dims)]
    return [next((k for k in names if k in limits.coords and limits[k].size > 1), level)]
