"""The numbers behind the plots of detection limits and potencies, against a chosen coordinate."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from tcellsweep.analysis.curve import Reading, dose_for, least_foreign
from tcellsweep.analysis.places import default_against, scale_of
from tcellsweep.analysis.roles import differing
from tcellsweep.dashboard import panels
from tcellsweep.dashboard.panels import Positions, finite
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.layout import MODEL, Json
from tcellsweep.text.numbers import even_selection

_RATIO, _RESPONSE = 100, 0.5
_MOST_LIMITS = 500  # Each is read off its curve, in every reply.
_MOST_SERIES = 7


def limits(
    cube: Cube, chosen: Positions, compared: str, selection: Mapping[str, str]
) -> Json | None:
    if "p_self" not in cube.layout.axes:
        return None
    reader = partial(least_foreign, ratio=_RATIO)
    found = _doses(cube, chosen, compared, reader, "against", selection)
    return found and found | {"ratio": _RATIO}


def potencies(
    cube: Cube, chosen: Positions, compared: str, selection: Mapping[str, str]
) -> Json | None:
    reader = partial(dose_for, level=_RESPONSE)
    found = _doses(cube, chosen, compared, reader, "versus", {"versus": "tau_f", **selection})
    return found and found | {"response": _RESPONSE}


def _doses(
    cube: Cube,
    chosen: Positions,
    compared: str,
    reader: Callable[..., Reading],
    selector: str,
    selection: Mapping[str, str],
) -> Json | None:
    """`chosen` has the columns of z_f. There is a series for each of a few compared labels."""
    from tcellsweep.engine.methods.statistics.intervals import normal_quantile

    layout, against = cube.layout, selection.get(selector)
    dims = [name for name, labels in layout.axes.items() if name != "z_f" and labels[1:]]
    if not dims or not layout.axes["z_f"][-1]:
        return None
    coordinates = {name: values for name, (_, values, _) in layout.coordinates({}).items()}
    own = differing({name: coordinates[name] for name in layout.by_model})
    if against not in (options := [*own, *dims]):
        default = default_against(len(layout.axes[MODEL]), own) if MODEL in dims else dims[::-1]
        against = default[0]
    assert against is not None
    dim = MODEL if against in own else against
    rows = even_selection(len(layout.axes[compared]), _MOST_SERIES if compared != dim else 1)
    points = even_selection(len(layout.axes[dim]), _MOST_LIMITS // rows.size)
    curves = {**chosen, compared: rows[:, None, None], dim: points[None, :, None]}
    cells = panels.read(cube, curves, "log10_estimate", "squared_relative_error", "unreliable")
    logs, squares, flags = cells.values()
    z_f = np.array(layout.axes["z_f"], float)[chosen["z_f"]]
    start = coordinates["p_self"][curves["p_self"]] if "p_self" in curves else np.nan
    p_self = np.broadcast_to(start, logs.shape)
    errors = np.sqrt(squares) / np.log(10)
    readings = [
        reader(z_f, logs[i], errors[i], flags[i], p_self[i][0])[:3]
        for i in np.ndindex(logs.shape[:2])
    ]
    value, error, unreliable = np.array(readings, float).T.reshape(3, *logs.shape[:2])
    scale = scale_of(against, coordinates[against][points])
    place = np.log10 if scale.is_logarithmic else np.asarray
    return {
        "against": {"name": selector, "value": against, "options": options},
        "title": panels.axis_title(against),
        "series": [
            panels.describe(compared, layout.axes[compared][i]) for i in rows if rows.size > 1
        ],
        "points": [panels.describe(dim, layout.axes[dim][i]) for i in points],
        "of": len(layout.axes[dim]),
        "is_joined": against == dim and scale.span is not None and not scale.names,
        "is_logarithmic": scale.is_logarithmic,
        "places": finite(place(scale.places.astype(float))),
        "span": scale.span and place(scale.span).tolist(),
        "names": [[float(place(at)), text] for at, text in scale.names.items()],
        "value": finite(value.round(4)),
        "reach": finite((normal_quantile(panels.LEVEL) * error).round(4)),
        "unreliable": (unreliable == 1).tolist(),
    }
