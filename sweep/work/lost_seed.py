"""Telling whether a seed is the one that a cube has lost, by drawing a few cells again."""

import math
from dataclasses import replace

import numpy as np

from tcellsweep.engine.cells.cell import Cell, Request
from tcellsweep.engine.cells.group import Group
from tcellsweep.spec.grid import point_at
from tcellsweep.storage.cube import Cube
from tcellsweep.storage.errors import CubeError
from tcellsweep.work.plan import Plan

_WITNESSES = 3
_SECONDS_EACH = 5.0


def replace_lost_seed(plan: Plan, place: object) -> str:
    """Give the cube the plan's seed, if that is the old one or new samples need one. Says which."""
    seed, is_given = plan.request.seed, plan.sweep.to_dict()["seed"] is not None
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
    samples, verdict = cube.column("samples"), None
    # Weighted samples never agree by chance, as counts may.
    telling = np.flatnonzero((samples > 0) & (cube.column("theta") > 0) & (cube.column("hits") > 0))
    order = np.lexsort([samples[telling], cube.column("unreliable")[telling]])
    for number in telling[order][:_WITNESSES]:
        cell = Cell(point_at(cube.layout, number))
        Group([cell], Request(seed, int(samples[number]))).advance(_SECONDS_EACH)
        if cell.result:
            again, stored = (
                cell.result.values["log10_estimate"],
                cube.column("log10_estimate")[number],
            )
            if verdict := math.isclose(again, stored, rel_tol=1e-10):
                break
    return verdict
