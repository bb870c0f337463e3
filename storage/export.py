"""Cubes as tables and as netCDF, with every digit."""

import json
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
import xarray as xr

from tcellsweep.storage.files import replacing
from tcellsweep.storage.schema import PARAMETERS, Status


def tidy_table(cube: xr.Dataset) -> pd.DataFrame:
    """One row for each cell. Variables over `antigen` get a column each; histograms get none."""
    grid = [dim for dim in cube.dims if dim in PARAMETERS]
    columns: dict[str, xr.DataArray] = {}
    for name, variable in cube.data_vars.items():
        inner = set(variable.dims) - set(grid)
        if not inner:
            columns[str(name)] = variable
        elif inner == {"antigen"}:
            for antigen in variable["antigen"].values:
                columns[f"{name}_{antigen}"] = variable.sel(antigen=antigen, drop=True)
    cells = xr.Dataset(columns)
    table = cells.to_dataframe().reset_index() if grid else cells.expand_dims("row").to_dataframe()
    table = table[[*(name for name in PARAMETERS if name in table), *columns]]
    if "status" in table:
        table["status"] = table["status"].map({s.value: s.name.lower() for s in Status})
    return table.reset_index(drop=True)


def write_csv(cube: xr.Dataset, file: TextIO, *, header: bool = True) -> None:
    # pandas prints floats with `repr`, which reads back to the same bits.
    tidy_table(cube).to_csv(file, index=False, header=header, lineterminator="\n")


def export_csv(cube: xr.Dataset, path: Path) -> None:
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        write_csv(cube, file)


def export_netcdf(cube: xr.Dataset, path: Path) -> None:
    cube = cube.copy()
    # The export has no records, so it must not pass for a cube that can be resumed.
    cube.attrs = {key: value for key, value in cube.attrs.items() if key != "tcellsweep"}
    if cube.attrs["seed"] >= 2**63:
        cube.attrs["seed"] = json.dumps(cube.attrs["seed"])
    flags = cube["status"].attrs
    cube["status"].attrs = flags | {"flag_values": np.array(flags["flag_values"], "int8")}
    with replacing(path) as partial:
        cube.to_netcdf(partial, engine="h5netcdf")
