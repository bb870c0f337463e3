"""Telling whether a seed is the one that a cube has lost, by drawing a few cells again."""

import math
from dataclasses import replace

import numpy as np

from tcellsweep.audit.labels import check_labels
from tcellsweep.engine.cells.cell import Cell, Request
from tcellsweep.engine.cells.group import Group
from tcellsweep.spec.grid import point_at
from tcellsweep.spec.sweep import options_of
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.errors import CubeError
from tcellsweep.work.plan import Plan

_WITNESSES = 3
_SECONDS_EACH = 5.0


def replace_lost_seed(plan: Plan, place: object) -> str:
    """Give the cube the plan's seed, if that is the old one or new samples need one. Says which."""
    seed, is_given = plan.request.seed, options_of(plan.sweep)["seed"] is not None
    check_labels(plan.cube, place)
    verdict = _was_drawn_with(plan.cube, seed) if is_given else None
    if verdict is False:
        raise CubeError(
            f"The seed of the cube at {place} was lost, but its cells show that it was not {seed}. "
            "Give the right one, or none to go on with a new one."
        )
    remark = "The cube's seed was lost when its attributes were erased."
    if not (verdict or plan.to_do.size):
        return remark
    plan.cube.header = replace(plan.cube.header, seed=seed)
    if verdict:
        return f"{remark} Its cells confirm that it was {seed}."
    return f"{remark} Its cells are valid, but only new samples are known to come from {seed}."


def _was_drawn_with(cube: Cube, seed: int) -> bool | None:
    """None if no cell can tell in a few seconds."""
    samples, hits = cube.column("samples"), cube.column("hits")
    is_weighted = cube.column("theta") > 0
    telling = np.flatnonzero((hits > 0) & (hits < samples) & (is_weighted == is_weighted.any()))
    order, agreements = np.lexsort([samples[telling], cube.column("unreliable")[telling]]), []
    for number in telling[order][:_WITNESSES]:
        cell = Cell(point_at(cube.layout, number))
        Group([cell], Request(seed, int(samples[number]))).advance(_SECONDS_EACH)
        if cell.result:
            again = cell.result.values["log10_estimate"]
            agreements.append(
                math.isclose(again, cube.column("log10_estimate")[number], rel_tol=1e-10)
            )
    # Weighted samples never agree by chance, as counts may.
    return (any if is_weighted.any() else all)(agreements) if agreements else None
