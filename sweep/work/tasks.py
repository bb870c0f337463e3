"""What workers run. A task takes plain data, returns tallies, and touches no file.

How much a task gets done depends on the clock; what it computes for a cell never does.
"""

import time
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.cells.cell import Cell, Request
from tcellsweep.engine.cells.checkpoint import Checkpoint
from tcellsweep.engine.cells.curves import solve_curve
from tcellsweep.engine.cells.group import Group
from tcellsweep.engine.cells.source import Source
from tcellsweep.engine.model.parameters import Point
from tcellsweep.storage.schema import Records, Status
from tcellsweep.work.plan import Cells, Points
from tcellsweep.work.records import format_of, restore, to_records


class CellsTask(NamedTuple):
    """Take groups from their checkpoints as far as about `seconds` allow."""

    request: Request
    points: Points
    bounds: Cells
    checkpoints: Records | None
    seconds: float


class CellsOutcome(NamedTuple):
    groups: int
    """How many groups were begun. All are finished, except perhaps the last."""
    records: Records
    errors: dict[int, str]
    """By the position of each group that raised."""
    seconds: float
    seconds_per_sample: float
    """Of the last group."""


class BatchesTask(NamedTuple):
    """Draw some batches of a group that is too costly for one task."""

    request: Request
    points: list[Point]
    batches: range


class BatchesOutcome(NamedTuple):
    drawn: list[list[Checkpoint]]
    """By batch and point. Batches stay apart, since the order of merging decides the last bits."""
    seconds_per_sample: float


def warm_up() -> None:
    """Load the kernels, while a worker has nothing else to do."""
    Group([Cell(Point(z_f=1000.0, g_act=400.0))], Request(seed=0, limit=1)).advance()


def compute_cells(task: CellsTask) -> CellsOutcome:
    started = time.perf_counter()
    points = task.points.unpack()
    cells: list[Cell] = []
    errors: dict[int, str] = {}
    groups, seconds_per_sample = 0, 0.0
    for first, stop in pairwise(task.bounds.tolist()):
        members = [
            Cell(points[i]) if task.checkpoints is None else restore(points[i], task.checkpoints[i])
            for i in range(first, stop)
        ]
        group = Group(members, task.request)
        cells += members
        groups += 1
        try:
            # A long group goes back early, so that other workers can join in.
            seconds_per_sample = group.advance(task.seconds, 4 * task.seconds)
        except Exception as error:
            errors[groups - 1] = describe(error)
        else:
            if group.unfinished:
                break
        if time.perf_counter() - started > task.seconds:
            break
    records = to_records(cells, task.request)
    return CellsOutcome(groups, records, errors, time.perf_counter() - started, seconds_per_sample)


def solve_curves(task: CellsTask) -> CellsOutcome:
    """For groups of a formula that takes many thresholds at once. Hard cells stay pending."""
    started, record = time.perf_counter(), format_of(task.request)
    z_f, g_act = (task.points.column(name) for name in ("z_f", "g_act"))
    records, errors, groups = np.zeros((task.points.length, record.size)), {}, 0
    for first, stop in pairwise(task.bounds.tolist()):
        ends = first + np.flatnonzero(np.diff(z_f[first:stop], prepend=-1, append=-1))
        try:
            for curve in map(slice, ends, ends[1:]):
                is_done, values = solve_curve(task.points.at(curve.start), g_act[curve])
                record.pack_many(records[curve], Status.DONE, values)
                records[curve][~is_done] = 0
        except Exception as error:
            errors[groups] = describe(error)
        groups += 1
        if time.perf_counter() - started > task.seconds:
            break
    return CellsOutcome(groups, records[:stop], errors, time.perf_counter() - started, 0.0)


def sample_batches(task: BatchesTask) -> BatchesOutcome:
    source = Source(task.points, task.request.seed, task.request.composition)
    started = time.perf_counter()
    drawn = [source.draw(batch, task.request.limit) for batch in task.batches]
    samples = np.sum([batch[0].tally.samples for batch in drawn])
    return BatchesOutcome(drawn, (time.perf_counter() - started) / float(samples))


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:500]
