"""Between the engine's cells and the cube's records."""

import math
import secrets
from collections.abc import Sequence

import numpy as np

from tcellsweep.engine.cells.cell import Cell, Request
from tcellsweep.engine.cells.checkpoint import Checkpoint, mark_as_revised
from tcellsweep.engine.model.parameters import Point
from tcellsweep.spec.sweep import Sweep, options_of
from tcellsweep.storage.layout import Layout
from tcellsweep.storage.schema import RecordFormat, Records, Status, record_format


def request_of(sweep: Sweep, seed: int, layout: Layout) -> Request:
    keys = options_of(sweep)
    limit = keys.get("samples") or keys["max_samples"]
    return Request(seed, limit, keys.get("rel_error"), layout.composition, layout.survival)


def seed_of(sweep: Sweep) -> int:
    """The sweep's seed, or a new one that spreadsheets and JavaScript can hold exactly."""
    seed: int | None = options_of(sweep)["seed"]
    return secrets.randbits(48) if seed is None else seed


def format_of(request: Request) -> RecordFormat:
    size = Checkpoint.size(request.composition, request.selection)
    return record_format(request.composition, size, request.selection)


def restore(point: Point, checkpoint: Records) -> Cell:
    return Cell(point, Checkpoint.from_numbers(checkpoint))


def to_records(cells: Sequence[Cell], request: Request) -> Records:
    """An unfinished cell gives a pending record that holds only its checkpoint."""
    record = format_of(request)
    records = np.zeros((len(cells), record.size))
    for row, cell in zip(records, cells, strict=True):
        if cell.result:
            record.pack(row, Status[cell.result.status.upper()], cell.result.values)
        if cell.checkpoint:
            row[record.checkpoint] = cell.checkpoint.numbers(request.selection)
        elif cell.result and cell.point.g_thy < math.inf and cell.point.method == "is":
            mark_as_revised(row[record.checkpoint])
    return records
