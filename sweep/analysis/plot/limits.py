"""The detection limit against any parameter."""

import numpy as np
import xarray as xr

from tcellsweep.analysis.accessor import CubeAccessor
from tcellsweep.analysis.options import standard_options
from tcellsweep.analysis.places import default_against
from tcellsweep.analysis.plot.drawing import as_prepared, draw
from tcellsweep.analysis.plot.panels import AxesOrArray, along
from tcellsweep.analysis.roles import along_models, differing
from tcellsweep.engine.methods.statistics.intervals import normal_quantile
from tcellsweep.engine.model.parameters import PARAMETERS
from tcellsweep.spec.values import parse_level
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
    limit = found.drop_vars(["g_act", "error", "unreliable"])
    reach = normal_quantile(parse_level(level)) * found["error"].variable
    variables = {
        "log10_estimate": limit,
        "lower": (limit - reach).clip(0),
        "upper": limit + reach,
        "unreliable": found["unreliable"].variable,
        "status": Status.DONE.value,  # So that a line breaks where there is no limit.
    }
    shown = xr.Dataset(variables, attrs=cube.attrs)
    if "p_self" not in shown.coords and probability is not None:
        shown = shown.assign_coords(p_self=float(probability))
    label = rf"detection limit: $z_f$ for {float(ratio):g} $\times$ self"
    result = draw(
        shown, ax, x or _against(along(shown)[0]), as_prepared, label, log=False, bars=True
    )
    known = limit.values[np.isfinite(limit.values)]
    if known.size and 0 < _WIDE * known.min() < known.max():
        for axis in np.ravel(np.array(result, object)):
            axis.set_yscale("log")
            axis.set_ylim(known.min() / 1.5, known.max() * 1.5)
    return result


def _against(limits: xr.Dataset) -> list[str]:
    if limits.sizes.get(MODEL, 0) > 1:
        return default_against(limits.sizes[MODEL], differing(along_models(limits)))
    names = [*(k for k in PARAMETERS if k != "p_self"), "p_self", *map(str, limits.dims)]
    return [next((k for k in names if k in limits.coords and limits[k].size > 1), "p_self")]
