"""Cells that release 1.1.0 may have got wrong, with an error that does not show it.

All are of `is` with selection. Each such cell now carries a mark in its checkpoint, and a run says
whether it left the cube `SOUND`, which spares later readers the search.
"""

import json
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tcellsweep.engine.cells.checkpoint import are_revised, samples_in
from tcellsweep.engine.cells.curves import solve_curve
from tcellsweep.engine.methods.base import SHAREABLE
from tcellsweep.spec.grid import point_at
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.header import Header
from tcellsweep.storage.layout import Json
from tcellsweep.storage.schema import Status
from tcellsweep.text.numbers import label_text, plural

SOUND = "sound"

_ROUNDING = 1e-12  # Of a survival in one round, where no pool was involved.
_HARMLESS_SHARE = 1e-3  # Of an estimate.
_STANDARD_ERRORS = 5
_MOST_NAMED = 6


def is_sound(header: Header) -> bool:
    return not header.layout.survival or _says_so(header.runs)


def may_hold_suspects(attrs: Json) -> bool:
    """From a dataset's attributes alone."""
    has_selection = json.loads(attrs["tcellsweep"]).get("survival", False)
    return bool(has_selection and not _says_so(json.loads(attrs["runs"])))


def outdated(cube: Cube) -> NDArray[np.intp]:
    """The suspects, and the cells that were begun in the same way or left without an answer."""
    if is_sound(cube.header):
        return np.empty(0, np.intp)
    rows, status = cube.records[:, cube.layout.record.checkpoint], cube.column("status")
    is_pending = (status == Status.PENDING) | (status == Status.FAILED)
    cells = np.flatnonzero(~are_revised(rows) & (~is_pending | (samples_in(rows) > 0)))
    cells = cells[
        (_labels(cube, "method", cells) == "is") & (_labels(cube, "g_thy", cells) < np.inf)
    ]
    estimate, samples, theta, survival = (
        cube.column(name)[cells] for name in ("estimate", "samples", "theta", "survival")
    )
    pool, rounds = (_labels(cube, name, cells) for name in ("pool", "rounds"))
    is_touched = (pool > _labels(cube, "m_v", cells)) & (pool < np.inf)
    is_touched |= _ROUNDING**rounds > _HARMLESS_SHARE * estimate * survival
    is_wrong = (samples > 0) & np.isnan(theta) & is_touched  # Sampled T-cells have no tilt.
    has_one_total = (samples > 0) & (theta >= 0) & ~is_pending[cells]
    is_wrong[has_one_total] = _contradict_exact(cube, cells[has_one_total])
    return np.extract(is_wrong | is_pending[cells] | (status[cells] == Status.NO_ANSWER), cells)


def warning(cube: Cube, name: object) -> str:
    """Which cells are suspects, and how to mend them; empty if none is."""
    cells = outdated(cube)
    cells = cells[np.isin(cube.column("status")[cells], [Status.DONE, Status.MAX_SAMPLES])]
    if not cells.size:
        return ""
    values = {axis: np.unique(_labels(cube, axis, cells)).tolist() for axis in cube.layout.axes}
    named = "; ".join(f"{axis} = {_listed(labels)}" for axis, labels in values.items())
    where = "those" if math.prod(map(len, values.values())) == cells.size else "some of those"
    return (
        f"Release 1.1.0 may have got {plural(cells.size, 'cell')} of {name} wrong, by far more "
        f"than the stated error: {where} with {named}. Run or submit the sweep again; that "
        "recomputes these cells, and keeps all others."
    )


def _says_so(runs: list[Json]) -> bool:
    return bool(runs and runs[-1].get(SOUND))


def _contradict_exact(cube: Cube, cells: NDArray[np.intp]) -> NDArray[np.bool_]:
    """With one total there is a true value, so only the cells that are wrong need be named."""
    layout, truths = cube.layout, np.empty(cells.size)
    firsts, g_act = layout.firsts(cells, ["g_act"]), _labels(cube, "g_act", cells)
    order = np.lexsort([firsts, layout.firsts(cells, SHAREABLE)])  # A model's curves share tables.
    for curve in np.split(order, np.flatnonzero(np.diff(firsts[order], prepend=-1)))[1:]:
        point = point_at(layout, cells[curve[0]]).replace(method="exact")
        truths[curve] = solve_curve(point, g_act[curve])[1]["log10_estimate"]
    with np.errstate(invalid="ignore"):
        gaps = np.abs(cube.column("log10_estimate")[cells] - truths) * math.log(10)
    errors = np.sqrt(cube.column("squared_relative_error")[cells])
    is_trusted = cube.column("unreliable")[cells] == 0
    return np.asarray(is_trusted & (gaps > _STANDARD_ERRORS * errors + _HARMLESS_SHARE))


def _labels(cube: Cube, name: str, cells: NDArray[np.intp]) -> NDArray[Any]:
    layout = cube.layout
    if name not in layout.axes:
        return np.full(cells.size, getattr(point_at(layout, 0), name))
    return np.array(layout.axes[name])[layout.positions(name, cells)]


def _listed(labels: list[Any]) -> str:
    if len(labels) > _MOST_NAMED:
        return f"{label_text(labels[0])} to {label_text(labels[-1])} ({len(labels):,} values)"
    return ", ".join(map(label_text, labels))
