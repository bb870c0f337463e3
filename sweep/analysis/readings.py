"""Reading every curve of a cube: along z_f where it has p_self, and otherwise along g_act first."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from tcellsweep.analysis.curve import Curve, Reading, least_foreign
from tcellsweep.analysis.reshaping import completed, with_dimension
from tcellsweep.engine.compiled import Floats

Found = dict[str, xr.DataArray]
"""The fields of a `Reading`, and `g_act`, for all curves."""

_LN10 = math.log(10)


def with_self_alone(cube: xr.Dataset, purpose: str) -> tuple[xr.Dataset, xr.Dataset]:
    """The cube with z_f as a dimension; and its cells at 0, or what p_self says they would be."""
    curves = with_dimension(completed(cube), "z_f")
    cells = curves[["log10_estimate", "squared_relative_error", "samples", "unreliable"]]
    if "p_self" in cells.coords:
        alone = cells.drop_duplicates("z_f").reindex(z_f=[0.0]).isel(z_f=0, drop=True)
        defined = dict.fromkeys(alone, 0) | {"log10_estimate": np.log10(alone["p_self"])}
        is_known = alone["log10_estimate"].notnull()
        filled = {k: alone[k].where(is_known, v).variable for k, v in defined.items()}
        return curves, alone.assign(filled)
    if 0 not in curves["z_f"] or not cube["z_f"].ndim:
        raise ValueError(f"z_f: {purpose} needs an axis that includes 0")
    return curves, cells.isel(z_f=int(np.argmax(curves["z_f"].values == 0)), drop=True)


def _from_self(cube: xr.Dataset) -> xr.Dataset:
    return with_self_alone(cube, "a comparison with self")[0]


def _solved(cube: xr.Dataset) -> xr.DataArray:
    """Each curve's g_act. With sampled T-cells, the cell that drew the most knows it best."""
    cells = with_dimension(completed(cube), "z_f")
    nothing = xr.full_like(cells["log10_estimate"], math.nan)
    errors = cells.get("g_act_error", nothing).fillna(math.inf)
    g_act = cells.get("g_act", nothing).broadcast_like(nothing)
    return g_act.where(errors == errors.min("z_f")).max("z_f").compute()


def calibrated_responses(cube: xr.Dataset) -> Found:
    cells = with_dimension(completed(cube), "z_f").sortby("z_f")
    logs = cells["log10_estimate"].compute().drop_attrs(deep=False)
    is_measured = (cells["z_f"] > 0) | logs.isnull()
    return {
        "value": logs.where(is_measured, np.log10(cells["p_self"])),
        "error": (cells["squared_relative_error"] ** 0.5 / _LN10).where(is_measured, 0),
        "unreliable": (cells["unreliable"] == 1) & is_measured,
        "lacking": xr.where(logs.isnull(), "computed", ""),
        "g_act": _solved(cube),
    }


def calibrated_limits(cube: xr.Dataset, ratio: float) -> Found:
    found = read(_from_self(cube), ["z_f"], partial(least_foreign, ratio=ratio), given=["p_self"])
    return found | {"g_act": _solved(cube)}


def thresholds(cube: xr.Dataset, probability: float) -> Found:
    level = math.log10(probability)
    return read(cube, ["g_act"], lambda *curve: Curve(*curve).crossing(level, falling=True))


def interpolated_responses(cube: xr.Dataset, probability: float) -> Found:
    def responses(z_f: Floats, g_act: Floats, *cells: Floats) -> tuple[Floats, ...]:
        limit, readings = _responses(math.log10(probability), z_f, g_act, *cells)
        return *np.array(readings, object).T, np.full(z_f.size, limit.value)

    found = read(_from_self(cube), ["z_f", "g_act"], responses, kept=["z_f"], more=["g_act"])
    return found | {"g_act": found["g_act"].isel(z_f=0)}


def interpolated_limits(cube: xr.Dataset, probability: float, ratio: float) -> Found:
    def least(z_f: Floats, g_act: Floats, *cells: Floats) -> tuple[float | str, ...]:
        limit, readings = _responses(math.log10(probability), z_f, g_act, *cells)
        values, errors, unreliable = np.array([reading[:3] for reading in readings], float).T
        found = Curve(z_f, values, errors, unreliable).crossing(
            math.log10(probability) + math.log10(ratio), falling=False
        )
        # A curve that was computed but does not reach could hide an earlier crossing.
        gaps = [
            reading.lacking
            for z, reading, logs in zip(z_f, readings, cells[0], strict=True)
            if reading.lacking and not z > found.value and not np.isnan(logs).all()
        ]
        if lacking := limit.lacking or next(iter(gaps), found.lacking and f"{found.lacking} z_f"):
            found = Reading(lacking=lacking)
        return *found, limit.value

    return read(_from_self(cube), ["z_f", "g_act"], least, more=["g_act"])


def _responses(
    level: float, z_f: Floats, g_act: Floats, *cells: Floats
) -> tuple[Reading, list[Reading]]:
    """The g_act at which self alone gives that log10 P; and there, log10 P for each z_f."""
    curves = [Curve(g_act, *row) for row in zip(*cells, strict=True)]
    limit = curves[0].crossing(level, falling=True)
    if limit.lacking == "finer":  # As at g_thy, where all self antigens are met in the thymus.
        limit = curves[0].end()
    if limit.lacking:
        limit = Reading(lacking=f"{limit.lacking} g_act")
        return limit, [limit] * z_f.size
    readings = [Reading(level, 0.0, limit.unreliable)]
    for found in (curve.at(limit.value) for curve in curves[1:]):
        readings.append(
            found._replace(
                error=math.hypot(found.error, found.slope * limit.error),
                unreliable=found.unreliable or limit.unreliable,
                lacking=found.lacking and f"{found.lacking} g_act",
            )
        )
    return limit, readings


def read(
    cube: xr.Dataset,
    axes: list[str],
    reader: Callable[..., tuple[object, ...]],
    kept: list[str] | None = None,
    more: list[str] | None = None,
    given: list[str] | None = None,
) -> Found:
    """`reader` gets the axes' labels, one model's cells and its `given` coordinates.

    It returns a `Reading` and `more`.
    """
    curves = completed(cube)
    if "g_act" in axes:
        curves = with_dimension(curves, "g_act")
        if not cube["g_act"].ndim:
            raise ValueError("g_act: finding a threshold needs the g_act axis; do not select on it")
    curves = curves[["log10_estimate", "squared_relative_error", "unreliable"]]
    curves = curves.sortby(axes).compute()
    labels, names = [curves[axis].values for axis in axes], [*Reading._fields, *(more or [])]
    found = xr.apply_ufunc(
        lambda *cells: tuple(reader(*labels, *cells)),
        curves["log10_estimate"],
        curves["squared_relative_error"] ** 0.5 / _LN10,
        curves["unreliable"] == 1,
        *(curves[name].variable.to_base_variable() for name in given or []),
        input_core_dims=[axes] * 3 + [[]] * len(given or []),
        output_core_dims=[kept or []] * len(names),
        vectorize=True,
        output_dtypes=[{"unreliable": bool, "lacking": object}.get(k, float) for k in names],
        keep_attrs=False,
    )
    order = curves["log10_estimate"].dims
    return {
        name: values.transpose(*order, missing_dims="ignore")
        for name, values in zip(names, found, strict=True)
    }
