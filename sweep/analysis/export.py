"""Cubes as tables and as netCDF, with every digit."""

import io
import json
import re
from collections.abc import Callable, Container
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
import xarray as xr

from tcellsweep.engine.model.parameters import PARAMETERS, STAND_INS
from tcellsweep.engine.model.peptides import PeptideTable
from tcellsweep.storage.files import replacing
from tcellsweep.storage.layout import MODEL, Json, table_id
from tcellsweep.storage.schema import ESTIMATE_VARIABLES, INNER_SIZES, REASON, Status

_RESERVED = {"", "CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"}  # By HDF5, and by netCDF:
_RESERVED |= {"_NCProperties", "_Netcdf4Coordinates", "_Netcdf4Dimid", "_nc3_strict"}


def tidy_table(cube: xr.Dataset) -> pd.DataFrame:
    """One row for each cell. Variables over `antigen` get a column each; histograms get none."""
    # The grid is whatever the cells lie along: parameters, or a stack, or the user's own seeds.
    ours = [cube[v.name] for v in ESTIMATE_VARIABLES if v.name in cube.data_vars]
    spanned = {dim for variable in ours or cube.data_vars.values() for dim in variable.dims}
    grid = {dim: size for dim, size in cube.sizes.items() if dim in spanned - INNER_SIZES.keys()}
    labels = [name for name in (MODEL, *PARAMETERS) if name in cube.coords]
    labels = [
        str(name)
        for name in (*labels, *grid, *cube.coords)
        if not isinstance(cube.indexes.get(name), pd.MultiIndex) or name not in grid
    ]
    columns: dict[str, xr.Variable] = {}
    for name in (*labels, *map(str, cube.data_vars)):
        variable = cube[name].variable
        inner = set(variable.dims) - set(grid)
        if not inner:
            columns[name] = variable
        elif inner == {"antigen"} and name != "antigen":
            for position, antigen in enumerate(cube["antigen"].values):
                columns[f"{name}_{antigen}"] = variable.isel(antigen=position)
    table = pd.DataFrame({k: v.set_dims(grid).values.ravel() for k, v in columns.items()})
    if "status" in table:
        table["status"] = table["status"].map({s.value: s.name.lower() for s in Status})
    if "reason" in table and _has_our_reason(cube):
        table["reason"] = table["reason"].map(dict(enumerate(REASON.flags)))
    return table


def _has_our_reason(cube: xr.Dataset) -> bool:
    """A cube without solved thresholds may have a user's variable of that name."""
    is_flagged = cube["reason"].attrs.get("flag_meanings") == REASON.attrs["flag_meanings"]
    return is_flagged or any(name in cube.coords for name in STAND_INS.values())


def write_csv(
    cube: xr.Dataset, peptides: PeptideTable | None, file: TextIO, *, header: bool = True
) -> None:
    table = tidy_table(cube).rename(columns=inert)
    if peptides:
        table[_unused("peptides", table)] = table_id(peptides.digest)  # Last, so no column moves.
    for name in table.select_dtypes(exclude=["number", "bool"]).columns.difference(
        [*PARAMETERS, "status"]
    ):
        table[name] = table[name].map(inert)
    # pandas prints floats with `repr`, which reads back to the same bits.
    table.to_csv(file, index=False, header=header, lineterminator="\n")


def export_csv(cube: xr.Dataset, peptides: PeptideTable | None, path: Path) -> None:
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        write_csv(cube, peptides, file)


def export_netcdf(cube: xr.Dataset, path: Path) -> None:
    import h5netcdf  # type: ignore[import-untyped]

    cube = cube.copy()
    # The export has no records, so it must not pass for a cube that can be resumed.
    attrs = {key: cube.attrs[key] for key in cube.attrs if key not in ("tcellsweep", "checksum")}
    cube.attrs = _attributes(attrs, _is_plain)
    if isinstance(attrs["seed"], int) and attrs["seed"] >= 2**63:
        cube.attrs["seed"] = json.dumps(attrs["seed"])
    for variable in cube.variables.values():
        variable.attrs = _attributes(variable.attrs, _is_array, is_bool=variable.dtype == bool)
    for name in ("status", *["reason"] * ("reason" in cube and _has_our_reason(cube))):
        flags = cube[name].attrs
        cube[name].attrs = flags | {"flag_values": np.array(flags["flag_values"], "int8")}
    # In memory: HDF5 needs a lock on a path, and crashes if a write to a Python file fails.
    with h5netcdf.File(image := io.BytesIO(), "w") as root:
        cube.dump_to_store(xr.backends.H5NetCDFStore(root))
    with replacing(path) as partial:
        partial.write_bytes(image.getbuffer())


def _attributes(attrs: Json, fits: Callable[[Any], bool], *, is_bool: bool = False) -> Json:
    """A value that netCDF has no type for becomes JSON, and a name that it keeps gets a _."""
    taken = _RESERVED | attrs.keys()
    return {
        _unused(key, taken) if key in _RESERVED or (is_bool and key == "dtype") else key: (
            value if fits(value) else json.dumps(value)
        )
        for key, value in attrs.items()
    }


def _is_plain(value: object) -> bool:
    if isinstance(value, str):
        return not re.search("[\0\ud800-\udfff]", value)
    return isinstance(value, float) or (type(value) is int and -(2**63) <= value < 2**64)


def _is_array(value: object) -> bool:
    """Whether it is plain, or an array of one type that keeps every value."""
    if isinstance(value, np.ndarray | np.generic):
        return True
    items = np.array(value, object)
    if not all(map(_is_plain, items.flat)):
        return False
    pairs = zip(items.flat, np.array(value).ravel().tolist(), strict=True)
    return all(given == kept or given != given for given, kept in pairs)


def _unused(name: str, taken: Container[object]) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


def inert(value: object) -> object:
    """Text that a user has added, in a form that no spreadsheet takes for a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith((*"=+-@\t\r",)) else value
