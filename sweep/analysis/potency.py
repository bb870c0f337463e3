"""Dose-response curves: the dose that gives a response, and how it falls with the dwell time."""

import math
from functools import partial

import numpy as np
import xarray as xr

from tcellsweep.analysis import readings
from tcellsweep.analysis.curve import dose_for
from tcellsweep.analysis.detection import flagged, warn_of_gaps
from tcellsweep.analysis.reshaping import completed, with_dimension


def potency(cube: xr.Dataset, level: float) -> xr.DataArray:
    found = _doses(cube, level)
    warn_of_gaps(found["lacking"], "potency")
    doses = flagged(found, "potency", f"z_f at which the probability reaches {level:g}")
    return doses.assign_coords(error=found["error"].variable)


def discrimination_power(cube: xr.Dataset, level: float) -> xr.DataArray:
    cube = completed(cube)
    if "tau_f" not in cube.coords or np.unique(cube["tau_f"]).size < 2:
        raise ValueError(
            "tau_f: the discrimination power is a slope along it, and needs at least two values"
        )
    found = _doses(with_dimension(cube, "tau_f").drop_duplicates("tau_f"), level)
    # A slope over fewer dwell times would be another quantity, and not compare with the rest.
    warn_of_gaps(
        found["lacking"],
        "discrimination_power needs a potency at every tau_f, so select those that have one or "
        "fill the gaps: potency",
    )
    doses, logs = found["value"], np.log(found["value"]["tau_f"].values)
    weights = xr.Variable("tau_f", (logs.mean() - logs) / (logs.var() * logs.size))
    slope = {
        "value": (xr.apply_ufunc(np.log, doses) * weights).sum("tau_f", skipna=False),
        "unreliable": found["unreliable"].any("tau_f"),
    }
    # The potencies share their samples and their grid, so their errors may not cancel.
    error = (found["error"] / doses * abs(weights)).sum("tau_f", skipna=False)
    meaning = f"minus the slope of log potency at {level:g} against log tau_f"
    return flagged(slope, "discrimination_power", meaning).assign_coords(error=error.variable)


def _doses(cube: xr.Dataset, level: float) -> readings.Found:
    curves = with_dimension(completed(cube), "z_f")
    if not cube["z_f"].ndim:
        raise ValueError("z_f: a potency needs the z_f axis; do not select on it")
    if "p_self" in curves.coords:
        return readings.read(curves, ["z_f"], partial(dose_for, level=level), given=["p_self"])
    return readings.read(curves, ["z_f"], partial(dose_for, p_self=math.nan, level=level))
