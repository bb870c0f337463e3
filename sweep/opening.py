"""Loading a cube for analysis."""

from typing import Any

import xarray as xr

import tcellsweep.accessor  # noqa: F401 (registers `cube.tcell`)
from tcellsweep.storage.places import PathLike, locate
from tcellsweep.storage.reading import open_dataset


def open_cube(path: PathLike, *, storage_options: dict[str, Any] | None = None) -> xr.Dataset:
    """Open a cube, whether it is finished, still being written, or was interrupted.

    Parameters
    ----------
    path : str or path-like
        A local folder, or a URL such as ``s3://bucket/curves.zarr``.
    storage_options : dict, optional
        For fsspec, with a URL.

    Returns
    -------
    xarray.Dataset
        Cells that are not computed read NaN. A large finished cube is read as it is used.

    Raises
    ------
    CubeError
        If there is no cube at `path`, or a damaged one, or one in a newer format.
    """
    return open_dataset(locate(path, storage_options))
