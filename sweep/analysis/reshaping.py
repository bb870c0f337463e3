"""Cubes as xarray's operations leave them, and selecting from them by a sweep's own values."""

import json
import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from tcellsweep.engine.model.parameters import PARAMETERS
from tcellsweep.spec.axes import parse_axis
from tcellsweep.spec.grid import kind_of
from tcellsweep.spec.values import Number, is_sequence, plain, suggestion
from tcellsweep.storage.schema import ESTIMATE_VARIABLES
from tcellsweep.text.numbers import even_selection, label_text

_MOST_LISTED = 12


class LabelError(KeyError, ValueError):
    """A cube lacks a label."""

    __str__ = ValueError.__str__


def completed(cube: object) -> xr.Dataset:
    """With all the variables of an estimate, on the same dimensions. Dropped ones are unknown."""
    if isinstance(cube, xr.DataArray) and cube.name:
        cube = cube.to_dataset()
    if not isinstance(cube, xr.Dataset) or not {"estimate", "log10_estimate"} & {*cube.data_vars}:
        raise ValueError(
            "cube: it must be a cube, or a selection from one that keeps estimate or log10_estimate"
        )
    if "log10_estimate" not in cube:
        with np.errstate(divide="ignore", invalid="ignore"):
            cube = cube.assign(log10_estimate=np.log10(cube["estimate"].compute()))
    present = {v.name: cube[v.name].variable for v in ESTIMATE_VARIABLES if v.name in cube}
    sizes = {dim: size for variable in present.values() for dim, size in variable.sizes.items()}
    known = cube["log10_estimate"].variable.notnull()
    unknown = {v.name: xr.Variable((), v.fill) for v in ESTIMATE_VARIABLES} | {"status": known}
    return cube.assign(
        {name: variable.set_dims(sizes) for name, variable in (unknown | present).items()}
    )


def with_dimension(cube: xr.Dataset, name: str) -> xr.Dataset:
    """With the coordinate `name` as a dimension, however it was stacked or picked out."""
    if name not in cube.coords or cube[name].ndim > 1:
        problem = "it varies along several dimensions" if name in cube.coords else "it was dropped"
        raise ValueError(f"{name}: this needs the coordinate, but {problem}")
    if not cube[name].ndim:
        return cube.expand_dims(name)
    if (dim := str(cube[name].dims[0])) == name:
        return cube
    if getattr(cube.indexes.get(dim), "nlevels", 1) == 1:
        # Picked point by point. A coordinate that repeats tells curves apart, as a parameter does.
        distinct = {str(k): len(set(c.values)) for k, c in cube.coords.items() if c.dims == (dim,)}
        varying = [
            k
            for k, count in distinct.items()
            if k != name and count > 1 and (k in PARAMETERS or count < cube.sizes[dim])
        ]
        cube = cube.drop_indexes(distinct.keys() & cube.xindexes.keys())
        if not varying:
            return cube.swap_dims({dim: name})
        cube = cube.drop_vars(dim, errors="ignore").set_index({dim: (name, *varying)})
    return unstacked(cube, dim)


def unstacked(cube: xr.Dataset, dim: str) -> xr.Dataset:
    first, last = (
        cube.drop_duplicates(dim, keep=which).unstack(dim) for which in ("first", "last")
    )
    if not first.equals(last.reindex_like(first)):
        raise ValueError(
            f"{dim}: different cells have the same labels; add a coordinate that differs"
        )
    return first


def select(cube: xr.Dataset, labels: Mapping[str, Any], *, drop: bool = False) -> xr.Dataset:
    together = {}
    for name, given in labels.items():
        is_mask = getattr(given, "dtype", None) == np.bool_
        is_plain = name in cube.coords and getattr(cube.indexes.get(name), "nlevels", 1) == 1
        if name in cube.dims and (is_mask or not is_plain):
            together[name] = given  # Not labels: xarray's own business.
            continue
        if name in PARAMETERS and name not in cube.coords and not PARAMETERS[name].in_every_cube:
            cube = _with_default(cube, name)
        if name not in cube.coords:
            hint = suggestion(name, list(map(str, cube.coords)))
            raise LabelError(f"{name}: the cube has no such coordinate; {hint}")
        wanted = _as_labels(name, given)
        if not isinstance(wanted, slice):
            _require_labels(cube, name, wanted)
        if name in cube.dims:
            together[name] = wanted
        elif cube[name].ndim:
            cube = _filter(cube, name, wanted)
        elif isinstance(wanted, slice | list):
            cube = cube.expand_dims(name).sel({name: wanted})
    return cube.sel(together, drop=drop)


def _with_default(cube: xr.Dataset, name: str) -> xr.Dataset:
    """A cube that never listed the parameter has its default. One that dropped it is unknown."""
    listed = json.loads(cube.attrs.get("tcellsweep", "{}"))
    if not listed or name in listed["axes"] | listed["fixed"]:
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
    present = list(dict.fromkeys(cube[name].values.ravel().tolist()))
    if missing := set(np.ravel(wanted).tolist()) - set(present):
        shown = ", ".join(str(present[i]) for i in even_selection(len(present), _MOST_LISTED))
        more = f" ({len(present):,} values in all)" if len(present) > _MOST_LISTED else ""
        raise LabelError(
            f"{name} = {label_text(min(missing))}: the cube has only {shown or 'no value'}{more}"
        )


def _filter(cube: xr.Dataset, name: str, wanted: Any) -> xr.Dataset:
    """By a coordinate that is no dimension, as after `stack` or `concat`."""
    values = cube[name].values
    if values.ndim > 1:
        raise LabelError(f"{name}: it varies along several dimensions; use `where`")
    if isinstance(wanted, slice):
        lowest, highest = (
            extreme(values) if end is None else end
            for extreme, end in ((min, wanted.start), (max, wanted.stop))
        )
        chosen = (lowest <= values) & (values <= highest)
    else:
        chosen = np.isin(values, wanted)
    dim: Hashable = cube[name].dims[0]
    return cube.isel({dim: chosen})
