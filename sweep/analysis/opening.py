"""Loading a cube for analysis."""

import warnings
from typing import Any

import xarray as xr

from tcellsweep.analysis import accessor  # noqa: F401 (registers `cube.tcell`)
from tcellsweep.audit import suspects
from tcellsweep.audit.labels import check_labels
from tcellsweep.cluster.interrupts import safe_interrupts
from tcellsweep.spec.grid import long_names
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.header import LOST_SEED
from tcellsweep.storage.paths import PathLike
from tcellsweep.storage.places import locate
from tcellsweep.storage.reading import open_dataset, read_cube


@safe_interrupts()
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
        Variables that were added with xarray are included.

    Raises
    ------
    CubeError
        If there is no cube at `path`, or a damaged one, or one in a newer format.

    Warns
    -----
    UserWarning
        If it holds cells that an earlier release may have got wrong.
    """
    cube = open_dataset(place := locate(path, storage_options))
    if cube.attrs["seed"] == LOST_SEED:
        check_labels(read_cube(place), place)
        warnings.warn(
            f"The attributes of the cube at {place} were erased, and its seed is lost; its cells "
            "are whole. Run its sweep with the original seed to restore that.",
            stacklevel=3,
        )
    if suspects.may_hold_suspects(cube.attrs):
        warn_of_suspects(read_cube(place), f"the cube at {place}")
    return for_users(cube)


def warn_of_suspects(cube: Cube, name: str) -> None:
    if message := suspects.warning(cube, name):
        warnings.warn(message, stacklevel=4)


def for_users(cube: xr.Dataset) -> xr.Dataset:
    """With `cube.tcell`, and with the parameters' meanings, which the storage does not know."""
    for name, meaning in long_names().items():
        if name in cube.coords:
            cube[name].attrs["long_name"] = meaning
    return cube
