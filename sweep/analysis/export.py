"""Cubes as tables and as netCDF, with every digit."""

import json
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
import xarray as xr

from tcellsweep.engine.model.parameters import PARAMETERS
from tcellsweep.engine.model.peptides import PeptideTable
from tcellsweep.storage.files import replacing
from tcellsweep.storage.schema import ESTIMATE_VARIABLES, INNER_SIZES, Status


def tidy_table(cube: xr.Dataset) -> pd.DataFrame:
    """One row for each cell. Variables over `antigen` get a column each; histograms get none."""
    # The grid is whatever the cells lie along: parameters, or a stack, or the user's own seeds.
    ours = [cube[v.name] for v in ESTIMATE_VARIABLES if v.name in cube.data_vars]
    spanned = {dim for variable in ours or cube.data_vars.values() for dim in variable.dims}
    grid = {dim: size for dim, size in cube.sizes.items() if dim in spanned - INNER_SIZES.keys()}
    labels = [name for name in PARAMETERS if name in cube.coords]
    labels += [
        str(name)
        for name in (*grid, *cube.coords)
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
    return table


def write_csv(
    cube: xr.Dataset, peptides: PeptideTable | None, file: TextIO, *, header: bool = True
) -> None:
    table = tidy_table(cube).rename(columns=_inert)
    if peptides:
        column = "peptides"
        while column in table:  # A variable of the user's keeps its name.
            column += "_"
        # Last, so that no column moves. With a word, or a spreadsheet makes 1234e567 a number.
        table[column] = f"id {peptides.digest[:8]}"
    for name in table.select_dtypes(exclude=["number", "bool"]).columns.difference(
        [*PARAMETERS, "status"]
    ):
        table[name] = table[name].map(_inert)
    # pandas prints floats with `repr`, which reads back to the same bits.
    table.to_csv(file, index=False, header=header, lineterminator="\n")


def export_csv(cube: xr.Dataset, peptides: PeptideTable | None, path: Path) -> None:
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        write_csv(cube, peptides, file)


def export_netcdf(cube: xr.Dataset, path: Path) -> None:
    cube = cube.copy()
    # The export has no records, so it must not pass for a cube that can be resumed.
    cube.attrs = {
        key: value
        if isinstance(value, str | int | float) and not isinstance(value, bool)
        else json.dumps(value)
        for key, value in cube.attrs.items()
        if key not in ("tcellsweep", "checksum")
    }
    if isinstance(cube.attrs["seed"], int) and cube.attrs["seed"] >= 2**63:
        cube.attrs["seed"] = json.dumps(cube.attrs["seed"])
    flags = cube["status"].attrs
    cube["status"].attrs = flags | {"flag_values": np.array(flags["flag_values"], "int8")}
    with replacing(path) as partial:
        cube.to_netcdf(partial, engine="h5netcdf")


def _inert(value: object) -> object:
    """Text that a user has added, in a form that no spreadsheet takes for a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith((*"=+-@\t\r",)) else value
