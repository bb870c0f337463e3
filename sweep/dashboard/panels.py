"""The numbers behind each of a page's plots. One that the cube cannot fill is None."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tcellsweep.analysis.places import infinity
from tcellsweep.analysis.roles import given_as, has_symbol, of_the_thymus
from tcellsweep.engine.compiled import Floats
from tcellsweep.engine.model.parameters import PARAMETERS
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.layout import MODEL, Json, Label
from tcellsweep.storage.schema import ESTIMATE_VARIABLES, INNER_LABELS
from tcellsweep.text.numbers import even_selection, label_text

Positions = Mapping[str, Any]
Values = dict[str, NDArray[Any]]

LEVEL = 0.95
_MOST_BARS = 12


def read(cube: Cube, positions: Positions, *names: str) -> Values:
    """Those variables, or all of an estimate, at positions that broadcast against each other."""
    record, index = cube.layout.record, tuple(positions[name] for name in cube.layout.axes)
    names = names or (*(v.name for v in ESTIMATE_VARIABLES), "survival")
    with cube.lock:
        return {
            v.name: record.unpack(cube.grid, v, index) for v in record.variables if v.name in names
        }


def interval(values: Values) -> tuple[Floats, Floats]:
    from tcellsweep.engine.methods.statistics.intervals import log10_interval

    ends = log10_interval(values.__getitem__, LEVEL, values.get("survival", 1.0))
    lower, upper = (np.where(values["unreliable"], np.nan, end) for end in ends)
    return lower, upper


def discrimination(cube: Cube, curves: Positions, values: Values) -> Json | None:
    from tcellsweep.engine.methods.statistics.intervals import log10_ratio

    axes = cube.layout.axes
    if not (axes["z_f"][0] == 0 or "p_self" in axes):
        return None
    if not np.any(is_foreign := np.array(axes["z_f"])[curves["z_f"]] > 0):
        return None
    alone = read(cube, {**curves, "z_f": np.zeros_like(curves["z_f"])})
    if "p_self" in axes:
        is_known = (axes["z_f"][0] == 0) & ~np.isnan(alone["log10_estimate"])
        defined = {"log10_estimate": np.log10(axes["p_self"])[curves["p_self"]]}
        alone = {name: np.where(is_known, v, defined.get(name, 0)) for name, v in alone.items()}
    cells = values | {"selected": np.array(cube.layout.survival)}
    found = log10_ratio(cells, alone, False, LEVEL)
    ratio = np.where(is_foreign, found["ratio"], np.nan)
    ends = {
        f"log10_{k}": finite(np.where(is_foreign, found[k], np.nan)) for k in ("lower", "upper")
    }
    return ends | {
        "log10_estimate": finite(ratio),
        "infinite": np.isposinf(ratio).tolist(),
        "relative_error": finite(np.sqrt(found["squared_relative_error"])),
        "unreliable": found["unreliable"].tolist(),
    }


def survival(cube: Cube, chosen: Positions, compared: str) -> list[Json] | None:
    """Along the compared dimension if that can matter, and else along the thymus's first."""
    layout = cube.layout
    if not layout.survival:
        return None
    same = "z_f", given_as("g_act", layout.axes)  # It is the same all along these.
    names = [k for k in (compared, *of_the_thymus(), MODEL) if k in layout.labels and k not in same]
    name, bars = next((k for k in names if layout.labels[k][1:]), names[0]), []
    z_f, levels = (even_selection(len(layout.axes[k]), 30) for k in same)
    for i in even_selection(len(layout.labels[name]), _MOST_BARS):
        model = {**chosen, name: i, "z_f": z_f[:, None], same[1]: levels}
        shares, errors = read(cube, model, "survival", "survival_error").values()
        best = np.argmin(np.nan_to_num(errors, nan=np.inf))
        share, error = finite(np.array([shares.flat[best], errors.flat[best]]))
        bars.append(
            {"label": describe(name, layout.labels[name][i]), "share": share, "error": error}
        )
    return bars


def composition(cube: Cube, curve: Positions) -> dict[str, Any] | None:
    if not cube.layout.composition:
        return None
    means = read(cube, curve, "conditional_mean")["conditional_mean"]
    return dict(zip(INNER_LABELS["antigen"], finite(means.T), strict=True))


def axis_title(name: str) -> str:
    if name not in PARAMETERS:
        return name
    return f"{PARAMETERS[name].meaning} {name if has_symbol(name) else f'({name})'}"


def word_for(name: str, label: Label) -> str:
    return infinity(name) if label == math.inf else label_text(label)


def describe(name: str, label: Label) -> str:
    is_named = isinstance(label, str) or (label == math.inf and PARAMETERS[name].at_infinity)
    return word_for(name, label) if is_named else f"{name} = {word_for(name, label)}"


def finite(values: Floats) -> Any:
    """Nested lists with null for NaN and infinity, rounded to keep the reply small."""
    return np.where(np.isfinite(values), values.round(9).astype(object), None).tolist()  # type: ignore[call-overload]
