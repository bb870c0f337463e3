"""A write that erased a cube's header may have replaced its labels too."""

import math

import numpy as np

from tcellsweep.engine.laws.terms.saddlepoint import solve_tilt
from tcellsweep.engine.methods import METHODS
from tcellsweep.engine.methods.base import Sampling
from tcellsweep.engine.model.system import build_system
from tcellsweep.spec.grid import point_at
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.errors import CubeError


def check_labels(cube: Cube, place: object) -> None:
    """A cell's tilt shows whether they are its own."""
    telling = np.flatnonzero(cube.column("theta") > 0)
    for number in np.unique(telling[[0, -1]]) if telling.size else ():
        point = point_at(cube.layout, number)
        theta = solve_tilt(build_system(point)).theta
        is_sampled = cube.column("samples")[number] > 0
        is_sampler = isinstance(METHODS[point.method], Sampling)
        if is_sampled != is_sampler or not math.isclose(
            theta, cube.column("theta")[number], rel_tol=1e-6
        ):
            raise CubeError(
                f"The attributes of the cube at {place} were erased, and its coordinates replaced "
                "by those of another sweep. Write the true ones back with xarray, to use it again."
            )
