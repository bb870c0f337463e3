"""`cube.tcell`: what people compute from a cube next.

Cubes from this package have it already. For one opened by plain xarray, import this module.
"""

import math
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from tcellsweep.storage.export import tidy_table

if TYPE_CHECKING:
    import pandas as pd

    from tcellsweep.engine.compiled import Floats


@xr.register_dataset_accessor("tcell")  # type: ignore[no-untyped-call]
class CubeAccessor:
    """Works on a whole cube, or on any selection from one."""

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube

    def confidence_interval(self, level: float = 0.95) -> xr.Dataset:
        """Two-sided intervals: `lower`, `upper`, their `log10_`, and `unreliable`.

        A cell without a hit has a lower end of 0, and an upper bound from its sample size.
        """
        from tcellsweep.engine.intervals import log10_interval

        like = self._cube["log10_estimate"]
        lower, upper = log10_interval(lambda name: self._cube[name].transpose(*like.dims), level)
        logs = {"lower": like.copy(data=lower), "upper": like.copy(data=upper)}
        return _with_powers(logs, level).assign(unreliable=self._cube["unreliable"] == 1)

    def discrimination(self, level: float = 0.95) -> xr.Dataset:
        """P(z_f) / P(0): `ratio`, `lower`, `upper`, their `log10_`, and `squared_relative_error`.

        Cells are independent, so their squared relative errors add. Where P(0) is 0 it is NaN.
        `unreliable` is true where either cell is.
        """
        from tcellsweep.engine.intervals import normal_quantile

        cube = self._cube
        if "z_f" not in cube.dims or 0 not in cube["z_f"]:
            raise ValueError("z_f: the discrimination ratio needs an axis that includes 0")
        background = cube.sel(z_f=0, drop=True)
        finite = background["log10_estimate"].where(np.isfinite(background["log10_estimate"]))
        log10_ratio = cube["log10_estimate"] - finite
        error = cube["squared_relative_error"] + background["squared_relative_error"]
        error = error.where(cube["z_f"] != 0, 0.0).where(log10_ratio.notnull())
        reach = normal_quantile(level) * error**0.5 / math.log(10)
        logs = {"ratio": log10_ratio, "lower": log10_ratio - reach, "upper": log10_ratio + reach}
        return _with_powers(logs, level).assign(
            squared_relative_error=error.drop_attrs(deep=False),
            unreliable=(cube["unreliable"] == 1) | (background["unreliable"] == 1),
        )

    def threshold(self, probability: float) -> xr.DataArray:
        """The g_act at which each curve first falls to `probability`.

        The logarithm is interpolated linearly between the nearest computed thresholds. It is NaN
        where no two of them enclose the value: nothing is extrapolated. The coordinate
        `unreliable` is true where a neighbour is.
        """
        if not (isinstance(probability, Real) and 0 < probability <= 1):
            raise ValueError(
                f"probability = {probability!r}: it must be one number, above 0 and at most 1"
            )
        if "g_act" not in self._cube.dims:
            raise ValueError("g_act: finding a threshold needs the g_act axis; do not select on it")
        curves = self._cube[["log10_estimate", "unreliable"]].sortby("g_act").compute()
        crossing: xr.DataArray
        crossing, unreliable = xr.apply_ufunc(
            _first_crossing,
            curves["log10_estimate"],
            curves["unreliable"] == 1,
            kwargs={"thresholds": curves["g_act"].values, "level": math.log10(probability)},
            input_core_dims=[["g_act"], ["g_act"]],
            output_core_dims=[[], []],
            vectorize=True,
            keep_attrs=False,
        )
        crossing = crossing.assign_coords(unreliable=unreliable)
        return crossing.rename("threshold").assign_attrs(long_name=f"g_act at P = {probability:g}")

    def table(self) -> "pd.DataFrame":
        """A tidy table: one row for each cell, with its parameters and its status in words."""
        return tidy_table(self._cube)


def _with_powers(logs: dict[str, xr.DataArray], level: float) -> xr.Dataset:
    logs = {name: log.drop_attrs(deep=False) for name, log in logs.items()}
    with np.errstate(over="ignore"):
        powers = {name: 10**log for name, log in logs.items()}
    return xr.Dataset(powers | {f"log10_{k}": v for k, v in logs.items()}, attrs={"level": level})


def _first_crossing(
    curve: "Floats", unreliable: "Floats", thresholds: "Floats", level: float
) -> tuple[float, bool]:
    known = ~np.isnan(curve)
    if not known.any():
        return math.nan, False
    curve, unreliable, thresholds = curve[known], unreliable[known], thresholds[known]
    after = int(np.argmax(curve <= level))
    if curve[after] == level:
        return float(thresholds[after]), bool(unreliable[after])
    pair = [after, after - 1]
    if after == 0 or not np.isfinite(curve[pair]).all():
        return math.nan, False
    return float(np.interp(level, curve[pair], thresholds[pair])), bool(unreliable[pair].any())
