"""Probabilities and their errors along one axis."""

import math

import numpy as np
import xarray as xr

from tcellsweep.analysis.accessor import CubeAccessor
from tcellsweep.analysis.places import has_doses_by_ratio
from tcellsweep.analysis.plot import panels
from tcellsweep.analysis.plot.drawing import Quantity, draw
from tcellsweep.analysis.plot.histograms import require_composition
from tcellsweep.analysis.plot.panels import AxesOrArray
from tcellsweep.analysis.reshaping import completed, with_dimension


def activation_curves(
    cube: xr.Dataset, ax: AxesOrArray | None = None, *, x: str | None = None, level: float = 0.95
) -> AxesOrArray:
    """The probability with confidence bands. Crosses mark unreliable cells.

    `x` is the parameter to draw along: g_act, or z_f in a cube with p_self; or if that is fixed,
    the first number that is not. Models that differ in more than `x` are drawn as points.
    """
    return draw(
        cube, ax, x or panels.default_axis(cube), _probability(level), "activation probability"
    )


def dose_response(
    cube: xr.Dataset, ax: AxesOrArray | None = None, *, level: float = 0.95
) -> AxesOrArray:
    """The probability from 0 to 1 against z_f, with confidence bands: a curve for each tau_f.

    Doses that are spaced by ratio get a logarithmic axis, without z_f = 0.
    """

    def quantity(cube: xr.Dataset) -> dict[str, xr.DataArray]:
        return {name: 10**logs for name, logs in _probability(level)(cube).items()}

    cube = with_dimension(completed(cube), "z_f")
    if has_doses_by_ratio(z_f := cube["z_f"].values):
        cube = cube.isel(z_f=z_f > 0)
    return draw(cube, ax, "z_f", quantity, "activation probability", log=False)


def scaling(cube: xr.Dataset, ax: AxesOrArray | None = None, *, level: float = 0.95) -> AxesOrArray:
    """The probability against the number of antigen types n, with confidence bands."""
    if "n" not in completed(cube).coords or np.unique(cube["n"]).size < 2:
        raise ValueError("n: a scaling plot needs a cube with several values of n")
    return activation_curves(cube, ax, x="n", level=level)


def squared_relative_error(
    cube: xr.Dataset, ax: AxesOrArray | None = None, *, x: str | None = None, log: bool = True
) -> AxesOrArray:
    """The squared relative error along `x`, as in `activation_curves`."""

    def quantity(cube: xr.Dataset) -> dict[str, xr.DataArray]:
        error = cube["squared_relative_error"].where(cube["samples"] > 0)
        return {"value": xr.apply_ufunc(np.log10, error.where(error > 0)) if log else error}

    return draw(
        cube, ax, x or panels.default_axis(cube), quantity, "squared relative error", log=log
    )


def self_sufficient(
    cube: xr.Dataset, ax: AxesOrArray | None = None, *, weighted: bool = True, log: bool = True
) -> AxesOrArray:
    """The probability that self alone would have activated the cell, along g_act or z_f.

    Bands span two standard errors. With `weighted=False`, the paper's share of tilted hits.
    """
    names = "log10_self_sufficient", "self_sufficient_squared_relative_error"
    require_composition(cube, *names if weighted else ["unweighted_self_sufficient"])

    def quantity(cube: xr.Dataset) -> dict[str, xr.DataArray]:
        if not weighted:
            share = cube["unweighted_self_sufficient"]
            return {"value": xr.apply_ufunc(np.log10, share.where(share > 0)) if log else share}
        value = cube["log10_self_sufficient"]
        reach = 2 * cube["self_sufficient_squared_relative_error"] ** 0.5 / math.log(10)
        logs = {"value": value, "lower": value - reach, "upper": (value + reach).clip(max=0)}
        return logs if log else {name: 10**values for name, values in logs.items()}

    label = "P(self suffices | activation)" if weighted else "share of tilted hits"
    return draw(cube, ax, panels.default_axis(cube), quantity, label, log=log)


def _probability(level: float) -> Quantity:
    def quantity(cube: xr.Dataset) -> dict[str, xr.DataArray]:
        ends = CubeAccessor(cube).confidence_interval(level)
        return {
            "value": cube["log10_estimate"],
            "lower": ends.log10_lower,
            "upper": ends.log10_upper,
        }

    return quantity
