"""Cubes as xarray's operations leave them."""

import numpy as np
import xarray as xr

from tcellsweep.engine.model.parameters import PARAMETERS, STAND_INS
from tcellsweep.storage.schema import ESTIMATE_VARIABLES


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
    refuse_replaced(cube, name)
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


def refuse_replaced(cube: xr.Dataset, name: str) -> None:
    for pair in STAND_INS.items():
        for absent, present in (pair, pair[::-1]):
            if name == absent and absent not in cube.coords and present in cube.coords:
                raise LabelError(
                    f"{name}: it is no coordinate of this cube, which has {present} instead"
                )
