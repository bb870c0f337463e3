"""Noticing that a sweep's thresholds miss the range in which activation is rare but possible."""

import math
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from tcellsweep.engine.laws.accuracy import NoAnswerError
from tcellsweep.engine.methods.calibration.roots import activation_root
from tcellsweep.engine.methods.calibration.solving import anchor_of, has_sampled_thresholds
from tcellsweep.engine.model.parameters import PARAMETERS, Point
from tcellsweep.spec.grid import table_in, tables_of
from tcellsweep.storage.header import Header
from tcellsweep.storage.layout import MODEL, table_id
from tcellsweep.text import advice
from tcellsweep.text.numbers import label_text, plural

if TYPE_CHECKING:
    import xarray as xr

NEAR_ONE = 0.9
_NEAR_ONE, _FAR_OUT = math.log10(NEAR_ONE), -40.0
_WANTED = 0.1, 1e-12
_MOST_NAMED = 2

REMARKED_ON = "status", "unreliable", "survival", "log10_estimate", "hits", "samples", "reason"


def remarks(cube: "xr.Dataset", *, pending: bool = True) -> list[str]:
    """All that someone who has run a sweep should be told about its cube."""
    notes = advice.notes(cube.__getitem__, cube.data_vars, pending=pending)
    return notes + (_range_hints(cube) if "g_act" in cube.coords else [])


def _range_hints(cube: "xr.Dataset") -> list[str]:
    """A line for each kind of model that does, with a range to try."""
    cells = cube["log10_estimate"].where((cube["hits"] > 0) | (cube["samples"] == 0))
    cells = cells.expand_dims([k for k in ("z_f", "g_act") if k not in cells.dims])
    cells = cells.transpose("z_f", "g_act", ...)
    logs, others = cells.values, list(map(str, cells.dims[2:]))
    if not logs.size:
        return []
    lowest, highest = (f.reduce(logs, axis=(0, 1)) for f in (np.fmin, np.fmax))
    # One threshold far out is a question, and a curve that is nearly all unknown says nothing.
    is_known = (~np.isnan(logs)).any(axis=0).sum(axis=0) >= max(2, logs.shape[1] / 2)
    missed = np.argwhere(is_known & ((lowest > _NEAR_ONE) | (highest < _FAR_OUT)))
    # Only what tells a model from those whose thresholds are right.
    telling = [k for i, k in enumerate(others) if np.unique(missed[:, i]).size < cells.sizes[k]]
    hints: dict[str, str] = {}
    for index in missed[: 4 * _MOST_NAMED]:
        model = {str(k): v.item() for k, v in cells[0, 0, *index].coords.items()}
        # Each model has a range of its own, so it is named even if all of them miss.
        named = [k for k in others if k in telling or k == MODEL]
        where = ", ".join(f"{name} = {label_text(model[name])}" for name in named)
        if (where := where and f" at {where}") not in hints and len(hints) < _MOST_NAMED:
            problem = "near 1" if lowest[tuple(index)] > _NEAR_ONE else f"below 1e{_FAR_OUT:.0f}"
            hints[where] = (
                f"Every probability{where} is {problem}: g_act misses the interesting range."
                + suggestion(_point(cube, model))
            )
    more = f"That holds for {plural(len(missed), 'model')} of this sweep."
    more += " With p_self in place of g_act, each gets its own." * (MODEL in others)
    return [*hints.values(), *[more] * (len(missed) > max(1, len(hints)))]


def _point(cube: "xr.Dataset", model: dict[str, Any]) -> Point:
    values = {k: v for k, v in model.items() if k in PARAMETERS and k not in ("z_f", "g_act")}
    table = table_in(cube)
    if model.get("peptides"):
        tables = tables_of(Header.from_attrs(cube.attrs, "hand").layout)
        table = next(t for digest, t in tables.items() if table_id(digest) == model["peptides"])
    return Point(**{k: v for k, v in values.items() if v == v}, peptides=table)


def suggestion(point: Point) -> str:
    """A sentence to append, or nothing if no range can be found."""
    is_unselected = has_sampled_thresholds(point.replace(p_self=_WANTED[0]))
    point = point.replace(g_thy=math.inf, deleted=0.0) if is_unselected else point
    with suppress(NoAnswerError):
        if (anchor := anchor_of(point)).reason:
            return ""
        low, high = (activation_root(anchor.plain(point), p) for p in _WANTED)
        digits = 1 - math.floor(math.log10(max(high - low, 1e-3 * high, 1e-300)))
        unselected = " without selection" if is_unselected else ""
        return (
            f" Try g_act from {round(low, digits):g} to {round(high, digits):g}, where self alone "
            f"gives about {_WANTED[0]:g} to {_WANTED[1]:g}{unselected}."
        )
    return ""
