"""Taking cells from nothing, or from their checkpoints, to their results."""

import math
import time
from collections.abc import Iterable, Sequence

from tcellsweep.engine.cells.cell import (
    Cell,
    Request,
    Result,
    sampled_result,
)
from tcellsweep.engine.cells.checkpoint import Checkpoint
from tcellsweep.engine.cells.source import Source
from tcellsweep.engine.laws.accuracy import NoAnswerError


class Group:
    """Cells that share their work: one cell, or those along their method's `shared_axes`."""

    def __init__(self, cells: Sequence[Cell], request: Request) -> None:
        self.cells = cells
        self.request = request
        for cell in cells:
            if cell.checkpoint and cell.checkpoint.tally.samples >= request.limit:
                cell.result = sampled_result(cell.plain, cell.checkpoint, request)

    @property
    def unfinished(self) -> list[Cell]:
        return [cell for cell in self.cells if cell.result is None]

    @property
    def next_batch(self) -> int:
        return min(cell.batches for cell in self.unfinished)

    def absorb(self, batch: int, drawn: Iterable[tuple[Cell, Checkpoint]]) -> None:
        for cell, addition in drawn:
            if cell.result is None and cell.batches == batch:
                cell.absorb(addition, self.request)

    def advance(self, seconds: float = math.inf, too_long: float = math.inf) -> float:
        """Work until finished, or for about `seconds`. Returns the seconds that a sample takes.

        It stops sooner once the whole looks set to take more than `too_long` seconds.
        """
        for cell in self.unfinished:
            cell.settle(self.request.composition)
        if not (cells := self.unfinished):
            return 0.0
        try:
            source = Source(cells, self.request)
        except NoAnswerError:
            for cell in self.unfinished:
                cell.result = Result("no_answer", {})
            return 0.0
        for place, cell in enumerate(cells):
            if cell.checkpoint and not source.continues(place, cell.checkpoint):
                cell.checkpoint = None
        started, samples = time.perf_counter(), 0
        while True:
            batch = self.next_batch
            drawn = source.draw(batch, self.request.limit)
            self.absorb(batch, zip(cells, drawn, strict=True))
            samples += drawn[0].tally.samples
            elapsed = time.perf_counter() - started
            each = elapsed / samples
            if not self.unfinished or elapsed > seconds:
                return each
            if elapsed > seconds / 10 and each * self.expected_samples() > too_long:
                return each

    def expected_samples(self) -> int:
        """A guess, from the checkpoints, at how many samples the neediest cell will take."""
        rel_error, wanted = self.request.rel_error, 0.0
        for cell in self.unfinished:
            if rel_error is None or not cell.checkpoint or not cell.checkpoint.tally.hits:
                return self.request.limit
            growth = max(1.0, self.request.growth(cell.checkpoint))
            wanted = max(wanted, cell.checkpoint.tally.samples * growth)
        return math.ceil(min(wanted, self.request.limit))
