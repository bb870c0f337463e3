"""Telling whether a seed is the one that a cube has lost, by drawing a few cells again."""

import math
from typing import Any

import numpy as np

from tcellsweep.engine.cells import Cell, Group, Request
from tcellsweep.engine.model import Point
from tcellsweep.storage.cube import Cube

_WITNESSES = 3
_SECONDS_EACH = 5.0


def was_drawn_with(cube: Cube, seed: int) -> bool | None:
    """None if no cell can tell in a few seconds."""
    samples, verdict = cube.column("samples"), None
    # Weighted samples never agree by chance, as counts may.
    telling = np.flatnonzero((samples > 0) & (cube.column("theta") > 0) & (cube.column("hits") > 0))
    order = np.lexsort([samples[telling], cube.column("unreliable")[telling]])
    for number in telling[order][:_WITNESSES]:
        parameters: dict[str, Any] = cube.layout.point(number)
        cell = Cell(Point(**parameters))
        Group([cell], Request(seed, int(samples[number]))).advance(_SECONDS_EACH)
        if cell.result:
            again, stored = (
                cell.result.values["log10_estimate"],
                cube.column("log10_estimate")[number],
            )
            if verdict := math.isclose(again, stored, rel_tol=1e-10):
                break
    return verdict
