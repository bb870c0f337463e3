"""Selecting from a cube by a sweep's own values."""

import json
import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from tcellsweep.analysis.reshaping import LabelError, refuse_replaced
from tcellsweep.engine.model.parameters import PARAMETERS
from tcellsweep.spec.axes import parse_axis
from tcellsweep.spec.grid import kind_of
from tcellsweep.spec.values import Number, is_sequence, plain, single, suggestion
from tcellsweep.storage.layout import MODEL
from tcellsweep.text.numbers import even_selection, label_text

_MOST_LISTED = 12


def select(cube: xr.Dataset, labels: Mapping[str, Any], *, drop: bool = False) -> xr.Dataset:
    together = {}
    # Labels last, so that they are looked for among the models that the others have left.
    for name, given in sorted(labels.items(), key=lambda item: item[0] == MODEL):
        is_mask = getattr(given, "dtype", None) == np.bool_
        is_plain = name in cube.coords and getattr(cube.indexes.get(name), "nlevels", 1) == 1
        if name in cube.dims and (is_mask or not is_plain):
            together[name] = given  # Not labels: xarray's own business.
            continue
        refuse_replaced(cube, name)
        if name in PARAMETERS and name not in cube.coords and not PARAMETERS[name].in_every_cube:
            cube = _with_default(cube, name)
        if name not in cube.coords:
            hint = suggestion(name, list(map(str, cube.coords)))
            raise LabelError(f"{name}: the cube has no such coordinate; {hint}")
        wanted = _as_models(cube, given) if name == MODEL else _as_labels(name, given)
        if not isinstance(wanted, slice):
            _require_labels(cube, name, wanted)
        if name in cube.dims:
            together[name] = wanted
        elif cube[name].ndim:
            cube = _filter(cube, name, wanted)
        elif isinstance(wanted, slice | list):
            cube = cube.expand_dims(name).sel({name: wanted})
    return cube.sel(together, drop=drop)


def _as_models(cube: xr.Dataset, given: Any) -> Any:
    """Labels are all text or all whole numbers, and 3 finds "3" as "3" finds 3."""
    by_text = {str(label): label for label in cube[MODEL].values.ravel().tolist()}

    def label(one: Any) -> Any:
        return by_text.get(str(one := single(MODEL, one)), one)

    if isinstance(given, slice):
        start, stop = (end if end is None else label(end) for end in (given.start, given.stop))
        return slice(start, stop, given.step)
    if isinstance(given, xr.DataArray) and given.dims not in ((), (MODEL,)):
        return given.copy(
            data=np.reshape([label(one) for one in given.values.ravel()], given.shape)
        )
    return [label(one) for one in plain(MODEL, given)] if is_sequence(given) else label(given)


def _with_default(cube: xr.Dataset, name: str) -> xr.Dataset:
    """A cube that never listed the parameter has its default. One that dropped it is unknown."""
    listed = json.loads(cube.attrs.get("tcellsweep", "{}"))
    if not listed or name in listed["axes"] | listed["fixed"] | listed.get("by_model", {}):
        return cube
    return cube.assign_coords({name: PARAMETERS[name].default})


def _as_labels(name: str, given: Any) -> Any:
    if name not in PARAMETERS:
        return given
    kind = kind_of(name)
    if isinstance(given, slice):
        kind = Number(-math.inf, math.inf) if isinstance(kind, Number) else kind
        start, stop = (
            end if end is None or end in (-math.inf, math.inf) else kind.parse(name, end)
            for end in (given.start, given.stop)
        )
        return slice(start, stop, given.step)
    if isinstance(given, Mapping):
        return parse_axis(name, given, kind)
    if not is_sequence(given):
        return kind.parse(name, given)
    if isinstance(given, xr.DataArray) and given.dims != (name,):  # xarray's pointwise selection.
        values = [kind.parse(name, value) for value in given.values.ravel()]
        return given.copy(data=np.reshape(values, given.shape))
    return [kind.parse(name, value) for value in plain(name, given)]


def _require_labels(cube: xr.Dataset, name: str, wanted: Any) -> None:
    present = [v for v in dict.fromkeys(cube[name].values.ravel().tolist()) if v == v]
    known, text = set(present), repr if name == MODEL else str
    if missing := [v for v in np.array(wanted, object).ravel().tolist() if v not in known]:
        shown = ", ".join(text(present[i]) for i in even_selection(len(present), _MOST_LISTED))
        more = f" ({len(present):,} values in all)" if len(present) > _MOST_LISTED else ""
        first = repr(missing[0]) if name == MODEL else label_text(min(missing))
        raise LabelError(f"{name} = {first}: the cube has only {shown or 'no value'}{more}")


def _filter(cube: xr.Dataset, name: str, wanted: Any) -> xr.Dataset:
    """By a coordinate that is no dimension, as after `stack` or `concat`."""
    values = cube[name].values
    if values.ndim > 1:
        raise LabelError(f"{name}: it varies along several dimensions; use `where`")
    if isinstance(wanted, slice):
        chosen = values == values  # A model with a table has NaN for m_v.
        chosen &= wanted.start is None or wanted.start <= values
        chosen &= wanted.stop is None or values <= wanted.stop
    else:
        chosen = np.isin(values, wanted)
    dim: Hashable = cube[name].dims[0]
    return cube.isel({dim: chosen})
