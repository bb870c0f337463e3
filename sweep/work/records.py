"""Between the engine's cells and the cube's records."""

import math
import secrets
from collections.abc import Sequence

import numpy as np

from tcellsweep.engine.cells.cell import Cell, Request
from tcellsweep.engine.cells.checkpoint import Checkpoint, anchors_in, mark_as_revised
from tcellsweep.engine.methods.calibration.anchor import Anchor
from tcellsweep.engine.model.parameters import Point
from tcellsweep.spec.sweep import Sweep, options_of
from tcellsweep.storage.layout import Layout
from tcellsweep.storage.schema import REASON, RecordFormat, Records, Status


def request_of(sweep: Sweep, seed: int, layout: Layout) -> Request:
    keys = options_of(sweep)
    limit = keys.get("samples") or keys["max_samples"]
    return Request(seed, limit, keys.get("rel_error"), layout.composition)


def seed_of(sweep: Sweep) -> int:
    """The sweep's seed, or a new one that spreadsheets and JavaScript can hold exactly."""
    seed: int | None = options_of(sweep)["seed"]
    return secrets.randbits(48) if seed is None else seed


def restore(point: Point, checkpoint: Records) -> Cell:
    return Cell(
        point,
        Checkpoint.from_numbers(checkpoint),
        None,
        Anchor.from_numbers(anchors_in(checkpoint)),
    )


def to_records(cells: Sequence[Cell], record: RecordFormat) -> Records:
    """An unfinished cell gives a pending record that holds only its checkpoint."""
    records, is_solved = np.zeros((len(cells), record.size)), REASON in record.variables
    for row, cell in zip(records, cells, strict=True):
        if cell.result:
            thresholds = (cell.anchor or Anchor(cell.point.g_thy)).values if is_solved else {}
            record.pack(row, Status[cell.result.status.upper()], thresholds | cell.result.values)
        if cell.anchor:
            anchors_in(row[record.checkpoint])[:] = cell.anchor
        if cell.checkpoint:
            cell.checkpoint.write(row[record.checkpoint])
        elif cell.result and cell.point.g_thy < math.inf and cell.point.method == "is":
            mark_as_revised(row[record.checkpoint])
    return records
