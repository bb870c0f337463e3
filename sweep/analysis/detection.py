"""Comparing curves where self alone activates equally often, since thresholds do not compare."""

import math
import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
import xarray as xr

from tcellsweep.analysis.curve import Curve, Reading
from tcellsweep.analysis.reshaping import completed, with_dimension
from tcellsweep.engine.compiled import Floats
from tcellsweep.text.numbers import plural

_LN10 = math.log(10)


def threshold(cube: xr.Dataset, probability: float) -> xr.DataArray:
    level = math.log10(probability)
    found = _read(cube, ["g_act"], lambda *curve: Curve(*curve).crossing(level, falling=True))
    return _flagged(found, "threshold", f"g_act at P = {probability:g}")


def sensitivity(cube: xr.Dataset, probability: float) -> xr.DataArray:
    def responses(z_f: Floats, g_act: Floats, *cells: Floats) -> tuple[Floats, ...]:
        limit, readings = _responses(math.log10(probability), z_f, g_act, *cells)
        return *np.array(readings, object).T, np.full(z_f.size, limit.value)

    found = _read(cube, ["z_f", "g_act"], responses, kept=["z_f"], more=["g_act"])
    _warn_of_gaps(found["lacking"], "sensitivity")
    logs = _flagged(found, "sensitivity", f"probability where self alone gives {probability:g}")
    return logs.copy(data=10**logs.values).assign_coords(
        g_act=found["g_act"].variable.isel(z_f=0),
        error=_LN10 * (found["error"] * 10**logs).variable,
    )


def detection_limit(cube: xr.Dataset, probability: float, ratio: float) -> xr.DataArray:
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

    found = _read(cube, ["z_f", "g_act"], least, more=["g_act"])
    _warn_of_gaps(found["lacking"], "detection_limit")
    meaning = f"least z_f that activates {ratio:g} times as often as self at {probability:g}"
    return _flagged(found, "detection_limit", meaning).assign_coords(
        g_act=found["g_act"].variable, error=found["error"].variable
    )


def require_self_alone(cube: xr.Dataset, purpose: str) -> tuple[xr.Dataset, int]:
    """The cube with z_f as a dimension, and the position of 0 on it."""
    curves = with_dimension(completed(cube), "z_f")
    if 0 not in curves["z_f"] or not cube["z_f"].ndim:
        raise ValueError(f"z_f: {purpose} needs an axis that includes 0")
    return curves, int(np.argmax(curves["z_f"].values == 0))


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


def _read(
    cube: xr.Dataset,
    axes: list[str],
    reader: Callable[..., tuple[object, ...]],
    kept: list[str] | None = None,
    more: list[str] | None = None,
) -> dict[str, xr.DataArray]:
    """`reader` gets the axes' labels and one model's cells, and gives a `Reading` and `more`."""
    curves = require_self_alone(cube, "a comparison with self")[0] if "z_f" in axes else cube
    curves = with_dimension(completed(curves), "g_act")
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
        input_core_dims=[axes] * 3,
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


def _flagged(found: dict[str, xr.DataArray], name: str, meaning: str) -> xr.DataArray:
    flagged = found["value"].assign_coords(unreliable=found["unreliable"].variable)
    return flagged.rename(name).assign_attrs(long_name=meaning)


def _warn_of_gaps(lacking: xr.DataArray, function: str) -> None:
    gaps = Counter(filter(None, map(str, lacking.values.ravel())))
    absent = gaps.pop("computed g_act", 0)
    wishes = " and ".join(
        f"{gap.replace(' ', ' values of ')} (for {plural(count, 'value')})"
        for gap, count in gaps.items()
    )
    remedies = [f"Widen the sweep with {wishes}."] * bool(wishes)
    remedies += [f"For {plural(absent, 'value')}, a curve is not computed."] * bool(absent)
    if remedies:
        warnings.warn(
            f"{function} is NaN where the grid does not reach. {' '.join(remedies)}",
            stacklevel=5,
        )
