"""Comparing curves where self alone activates equally often, since thresholds do not compare."""

import math
from collections import Counter

import xarray as xr

from tcellsweep.analysis import readings
from tcellsweep.analysis.selecting import select
from tcellsweep.spec.values import invalid
from tcellsweep.text.advice import warn
from tcellsweep.text.numbers import plural

_LN10 = math.log(10)
_CAUSES = {
    "computed": "a curve is not computed, or has no answer",
    "possible": "ratio times p_self is above 1",
    "needed": "self alone reaches the level",
}


def threshold(cube: xr.Dataset, probability: float) -> xr.DataArray:
    if is_calibrated(cube):
        raise ValueError(
            "g_act: a cube with p_self has no curves along it. Its variable g_act holds the "
            "thresholds at which self alone gives each p_self"
        )
    found = readings.thresholds(cube, probability)
    return flagged(found, "threshold", f"g_act at P = {probability:g}")


def sensitivity(cube: xr.Dataset, probability: float | None) -> xr.DataArray:
    if is_calibrated(cube):
        found = readings.calibrated_responses(_at(cube, probability))
    else:
        found = readings.interpolated_responses(cube, _required(probability))
    warn_of_gaps(found["lacking"], "sensitivity")
    logs = flagged(found, "sensitivity", f"probability where self alone gives {_self(probability)}")
    return logs.copy(data=10**logs.values).assign_coords(
        g_act=found["g_act"].variable, error=_LN10 * (found["error"] * 10**logs).variable
    )


def detection_limit(cube: xr.Dataset, probability: float | None, ratio: float) -> xr.DataArray:
    cube = _at(cube, probability) if is_calibrated(cube) else cube
    lowest = float(cube["p_self"].min()) if is_calibrated(cube) else _required(probability)
    if ratio * lowest > 1:
        raise invalid("ratio", ratio, f"{lowest:g} times it would be a probability above 1")
    if is_calibrated(cube):
        found = readings.calibrated_limits(cube, ratio)
    else:
        found = readings.interpolated_limits(cube, lowest, ratio)
    warn_of_gaps(found["lacking"], "detection_limit")
    meaning = f"least z_f that activates {ratio:g} times as often as self at {_self(probability)}"
    return flagged(found, "detection_limit", meaning).assign_coords(
        g_act=found["g_act"].variable, error=found["error"].variable
    )


def is_calibrated(cube: xr.Dataset) -> bool:
    return "p_self" in getattr(cube, "coords", ()) or "g_act_error" in getattr(
        cube, "data_vars", ()
    )


def _required(probability: float | None) -> float:
    if probability is None:
        raise ValueError(
            "probability is missing: a cube along g_act needs that by self alone, such as 1e-7"
        )
    return probability


def _self(probability: float | None) -> str:
    return "p_self" if probability is None else f"{probability:g}"


def _at(cube: xr.Dataset, probability: float | None) -> xr.Dataset:
    if "p_self" not in cube.coords:
        raise ValueError("p_self: this needs the coordinate, but it was dropped")
    return cube if probability is None else select(cube, {"p_self": probability})


def flagged(found: readings.Found, name: str, meaning: str) -> xr.DataArray:
    values = found["value"].assign_coords(unreliable=found["unreliable"].variable)
    return values.rename(name).assign_attrs(long_name=meaning)


def warn_of_gaps(lacking: xr.DataArray, function: str) -> None:
    gaps = Counter(filter(None, map(str, lacking.values.ravel())))
    gaps["computed"] += gaps.pop("computed g_act", 0)
    causes = [
        f"For {plural(count, 'value')}, {cause}."
        for gap, cause in _CAUSES.items()
        if (count := gaps.pop(gap, 0))
    ]
    wishes = " and ".join(
        f"{gap.replace(' ', ' values of ')} (for {plural(count, 'value')})"
        for gap, count in gaps.items()
    )
    if remedies := [f"Widen the sweep with {wishes}."] * bool(wishes) + causes:
        warn(f"{function} is NaN where the grid does not reach. {' '.join(remedies)}")
