"""What workers run. A task takes plain data, returns tallies, and touches no file.

How much a task gets done depends on the clock; what it computes for a cell never does.
"""

import math
import pickle
import time
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tcellsweep.engine.cells.cell import Cell, Request
from tcellsweep.engine.cells.checkpoint import anchors_in
from tcellsweep.engine.cells.curves import solve_curve
from tcellsweep.engine.cells.group import Group
from tcellsweep.engine.cells.source import Source
from tcellsweep.engine.methods import METHODS
from tcellsweep.engine.methods.base import SHAREABLE, Formula
from tcellsweep.engine.methods.calibration.anchor import Anchor
from tcellsweep.engine.methods.calibration.solving import anchor_of
from tcellsweep.engine.model.parameters import Point
from tcellsweep.storage.schema import RecordFormat, Records, Status
from tcellsweep.work.plan import Cells, Points
from tcellsweep.work.records import restore, to_records

_EXACT = dict.fromkeys(["g_act_error", "g_thy_error"], np.zeros(()))


class CellsTask(NamedTuple):
    """Take groups from their checkpoints as far as about `seconds` allow."""

    request: Request
    record: RecordFormat
    points: Points
    bounds: Cells
    checkpoints: Records | None
    seconds: float
    has_helpers: bool = False
    """Whether other cores are idle. A long group then goes back early, so that they can join in."""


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
    cells: list[Cell]
    batches: range
    merges: bool
    """Whether the cells hold all earlier batches, so that the worker can merge these itself."""


class BatchesOutcome(NamedTuple):
    drawn: list[bytes]
    """Each batch's checkpoints, apart, since the order of merging decides the last bits.

    They stay pickled until then. As objects they would keep Dask and the garbage collector busy.
    """
    cells: list[Cell]
    """In place of those, from a task that merges."""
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
    too_long = 4 * task.seconds if task.has_helpers else math.inf
    for first, stop in pairwise(task.bounds.tolist()):
        members = [
            Cell(points[i]) if task.checkpoints is None else restore(points[i], task.checkpoints[i])
            for i in range(first, stop)
        ]
        group = Group(members, task.request)
        cells += members
        groups += 1
        try:
            seconds_per_sample = group.advance(task.seconds, too_long)
        except Exception as error:
            errors[groups - 1] = describe(error)
        else:
            if group.unfinished:
                break
        if time.perf_counter() - started > task.seconds:
            break
    records = to_records(cells, task.record)
    return CellsOutcome(groups, records, errors, time.perf_counter() - started, seconds_per_sample)


def solve_curves(task: CellsTask) -> CellsOutcome:
    """Solve each group's thresholds, and a formula's curves. The other cells stay pending."""
    started, errors, groups = time.perf_counter(), {}, 0
    records = np.zeros((task.points.length, task.record.size))
    for first, stop in pairwise(task.bounds.tolist()):
        try:
            _solve_model(task, records, np.arange(first, stop))
        except Exception as error:
            errors[groups] = describe(error)
        groups += 1
        if time.perf_counter() - started > task.seconds:
            break
    return CellsOutcome(groups, records[:stop], errors, time.perf_counter() - started, 0.0)


def _solve_model(task: CellsTask, records: Records, cells: Cells) -> None:
    z_f, g_act, p_self, tau_f = (task.points.column(name, cells) for name in SHAREABLE)
    record, model = task.record, task.points.at(cells[0])
    anchors, kept = [Anchor(model.g_thy)], np.zeros(cells.size, np.intp)
    if model.is_calibrated:
        levels, kept = np.unique(p_self, return_inverse=True)
        anchors = [anchor_of(model.replace(p_self=level)) for level in levels.tolist()]
        anchors_in(records[:, record.checkpoint])[cells] = np.array(anchors)[kept]
        g_act = np.array([anchor.g_act for anchor in anchors])[kept] if model.p_self else g_act
    method = METHODS[model.method]
    if not (isinstance(method, Formula) and method.evaluate_many) or task.request.composition:
        return
    plain = model.replace(g_thy=anchors[0].g_thy, deleted=0.0, p_self=0.0)
    is_solved = np.array([not anchor.reason for anchor in anchors])[kept]
    for curve in np.split(np.arange(cells.size), np.flatnonzero(np.diff(z_f)) + 1):
        if (curve := curve[is_solved[curve]]).size:
            is_done, values = solve_curve(
                plain.replace(z_f=z_f[curve[0]].item()), g_act[curve], tau_f[curve]
            )
            values |= {"g_act": g_act[curve], "g_thy": np.array(plain.g_thy)}
            rows = records[cells[curve]]
            record.pack_many(rows, Status.DONE, values | _EXACT)
            records[cells[curve][is_done]] = rows[is_done]


def sample_batches(task: BatchesTask) -> BatchesOutcome:
    source, group = Source(task.cells, task.request), Group(task.cells, task.request)
    started, drawn, samples = time.perf_counter(), [], 0
    for batch in task.batches:
        checkpoints = source.draw(batch, task.request.limit)
        samples += checkpoints[0].tally.samples
        if task.merges:
            group.absorb(batch, zip(task.cells, checkpoints, strict=True))
        else:
            drawn.append(pickle.dumps(checkpoints))
        if not group.unfinished:
            break
    merged = task.cells if task.merges else []
    return BatchesOutcome(drawn, merged, (time.perf_counter() - started) / samples)


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:500]
