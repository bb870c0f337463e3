"""`cube.tcell`: what people compute from a cube next."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tcellsweep.analysis import detection, potency
from tcellsweep.analysis.export import tidy_table
from tcellsweep.analysis.options import standard_options
from tcellsweep.analysis.readings import with_self_alone
from tcellsweep.analysis.reshaping import completed
from tcellsweep.analysis.selecting import select
from tcellsweep.spec.values import Number, parse_level, parse_probability
from tcellsweep.storage.schema import ESTIMATE_VARIABLES

if TYPE_CHECKING:
    import pandas as pd


@xr.register_dataset_accessor("tcell")
class CubeAccessor:
    """Works on a whole cube, or on whatever xarray's operations have made of one."""

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube

    def sel(
        self, labels: Mapping[str, Any] | None = None, /, *, drop: bool = False, **more: Any
    ) -> xr.Dataset:
        """Like `Dataset.sel`, but with values as they were given to the sweep.

        They are rounded as the sweep rounded them, `method` is a label like any other, and a
        parameter that has one value may be named too. `model` takes labels, and a parameter that
        differs between models keeps those that have the value. A missing label raises a KeyError
        that lists what there is.

        Examples
        --------
        >>> cube.tcell.sel(z_f=[0, 1000], g_act=0.1 * 3000, method="exact")  # doctest: +SKIP
        """
        return select(self._cube, {**(labels or {}), **more}, drop=drop)

    @standard_options()
    def confidence_interval(self, level: float = 0.95) -> xr.Dataset:
        """Two-sided intervals: `lower`, `upper`, their `log10_`, and `unreliable`.

        A cell without a hit has a lower end of 0, and an upper bound from its sample size.
        """
        from tcellsweep.engine.methods.statistics.intervals import log10_interval

        cube, level = completed(self._cube), parse_level(level)
        survival = (
            cube["survival"].variable.set_dims(cube["status"].sizes) if "survival" in cube else 1.0
        )
        lower, upper = log10_interval(cube.__getitem__, level, np.asarray(survival))
        like = cube["log10_estimate"]
        logs = {"lower": like.copy(data=lower), "upper": like.copy(data=upper)}
        return _with_powers(logs, level).assign(unreliable=cube["unreliable"].variable == 1)

    @standard_options()
    def discrimination(self, level: float = 0.95) -> xr.Dataset:
        """P(z_f) / P(0): `ratio`, `lower`, `upper`, their `log10_`, and `squared_relative_error`.

        The cells' squared relative errors are added. Cells that share sampled T-cells err in the
        same direction, so their interval is conservative. Where P(0) is 0 it is NaN, but inf if
        selection makes it exactly 0. `unreliable` is true where either cell is, and the interval
        is then everything. Where a cube with `p_self` has no cell at z_f = 0, that is P(0).
        """
        from tcellsweep.engine.methods.statistics.intervals import log10_ratio

        cube, base = with_self_alone(self._cube, "the discrimination ratio")
        like, level = cube["log10_estimate"], parse_level(level)
        cells = {v.name: cube[v.name].transpose(*like.dims).values for v in ESTIMATE_VARIABLES}
        alone = {str(name): base[name].variable.set_dims(like.dims).values for name in base}
        g_thy = cube["g_thy"].variable if "g_thy" in cube.variables else xr.Variable((), math.inf)
        cells["selected"] = np.isfinite(g_thy.set_dims(like.sizes).values)
        is_alone = cube["z_f"].variable.set_dims(like.dims).values == 0
        found = log10_ratio(cells, alone, is_alone, level)
        found = {name: like.copy(data=data).drop_attrs(deep=False) for name, data in found.items()}
        logs = {name: found.pop(name) for name in ("ratio", "lower", "upper")}
        return _with_powers(logs, level).assign({k: v.variable for k, v in found.items()})

    @standard_options()
    def threshold(self, probability: float) -> xr.DataArray:
        """The g_act at which each curve first falls to `probability`.

        The logarithm is interpolated linearly between the nearest computed thresholds. It is NaN
        where no two of them enclose the value: nothing is extrapolated. The coordinate
        `unreliable` is true where a neighbour is. A cube with `p_self` has the variable `g_act`
        instead.
        """
        return detection.threshold(self._cube, parse_probability("probability", probability))

    @standard_options()
    def sensitivity(self, probability: float | None = None) -> xr.DataArray:
        """P(activation) for each z_f, at the g_act where self alone gives `probability`.

        That g_act is a coordinate, and so are `unreliable` and `error`: the standard error, with
        an estimate of the interpolation's. Where the grid does not reach, it is NaN, and a warning
        says which axis to widen. In a cube with `p_self`, `probability` selects one of its values;
        without it, the answer is for each.
        """
        return detection.sensitivity(self._cube, _optional(probability))

    @standard_options()
    def detection_limit(self, probability: float | None = None, ratio: float = 100) -> xr.DataArray:
        """The least z_f whose `sensitivity` is `ratio` times `probability`.

        It is interpolated along z_f, and has the same coordinates and the same warning.
        """
        probability, ratio = _optional(probability), Number(1, 1e308).parse("ratio", ratio)
        return detection.detection_limit(self._cube, probability, ratio)

    @standard_options()
    def potency(self, level: float = 0.5) -> xr.DataArray:
        """The z_f at which the probability first reaches `level`.

        The probit is interpolated linearly along z_f. The coordinates `error` and `unreliable`,
        and the warning where the grid does not reach, are those of `detection_limit`. Where a
        curve jumps to 1 or from 0, the value is the middle of that step by ratio, and two errors
        span the step.
        """
        return potency.potency(self._cube, parse_level(level))

    @standard_options()
    def discrimination_power(self, level: float = 0.5) -> xr.DataArray:
        """Minus the least-squares slope of log `potency` against log tau_f, over all tau_f.

        Its `error` is the most that the potencies' errors can add up to, and does not say how
        straight the line is. It is NaN, with a warning, unless every tau_f has a potency.
        """
        return potency.discrimination_power(self._cube, parse_level(level))

    @standard_options()
    def table(self) -> "pd.DataFrame":
        """A tidy table: one row for each cell, with its parameters and its status in words."""
        return tidy_table(self._cube)


def _optional(probability: float | None) -> float | None:
    return None if probability is None else parse_probability("probability", probability)


def _with_powers(logs: dict[str, xr.DataArray], level: float) -> xr.Dataset:
    logs = {name: log.drop_attrs(deep=False) for name, log in logs.items()}
    with np.errstate(over="ignore"):
        powers = {name: 10**log for name, log in logs.items()}
    return xr.Dataset(powers | {f"log10_{k}": v for k, v in logs.items()}, attrs={"level": level})
