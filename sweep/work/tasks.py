"""What workers run. A task takes plain data, returns tallies, and touches no file.

How much a task gets done depends on the clock; what it computes for a cell never does.
"""

import time
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.cells import Cell, Group, Request, open_source
from tcellsweep.engine.evidence import Evidence
from tcellsweep.engine.model import Point
from tcellsweep.storage.schema import Records
from tcellsweep.work.plan import Cells, Points
from tcellsweep.work.records import restore, to_records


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
    evidence: list[list[Evidence]]
    """By batch and point. Batches stay apart, since the order of merging decides the last bits."""
    seconds_per_sample: float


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
            seconds_per_sample = group.advance(task.seconds)
        except Exception as error:
            errors[groups - 1] = describe(error)
        else:
            if group.unfinished:
                break
        if time.perf_counter() - started > task.seconds:
            break
    records = to_records(cells, task.request)
    return CellsOutcome(groups, records, errors, time.perf_counter() - started, seconds_per_sample)


def sample_batches(task: BatchesTask) -> BatchesOutcome:
    source = open_source(task.points, task.request)
    started = time.perf_counter()
    evidence = [source.draw(batch, task.request.limit) for batch in task.batches]
    samples = np.sum([batch[0].tally.samples for batch in evidence])
    return BatchesOutcome(evidence, (time.perf_counter() - started) / float(samples))


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:500]
