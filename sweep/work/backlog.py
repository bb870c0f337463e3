"""The work that has not been handed out, cut into tasks of about the right cost."""

import math
import pickle
from collections import deque

from tcellsweep.engine.cells.cell import Cell
from tcellsweep.engine.cells.group import Group
from tcellsweep.engine.cells.streams import Batches
from tcellsweep.work.plan import Cells, Groups
from tcellsweep.work.tasks import BatchesOutcome, BatchesTask

_FIRST_GROUPS = 8
_USUAL_SECONDS = 0.003
_MOST_TASK_BYTES = 2**23


class Backlog:
    """Groups that no task has begun. Their cost is learnt from finished tasks, for each kind."""

    def __init__(self, groups: list[Groups], record_bytes: int) -> None:
        self._waiting = deque(groups)
        self._most_groups = max(1, _MOST_TASK_BYTES // record_bytes)
        self._seconds_per_group: dict[str, float] = {}
        self._count = sum(part.number for part in groups)

    def __len__(self) -> int:
        return self._count

    @property
    def seconds(self) -> float:
        """What it would take one core, at the mean cost of the kinds that have been timed."""
        costs = list(self._seconds_per_group.values()) or [_USUAL_SECONDS]
        return self._count * sum(costs) / len(costs)

    def take(self, seconds: float, cores: int) -> Groups:
        groups = self._waiting.popleft()
        cost = self._seconds_per_group.get(groups.kind, seconds / _FIRST_GROUPS)
        # Towards the end, shrink tasks so that all cores finish together.
        share = max(math.ceil(self._count / (2 * cores)), int(seconds / 10 / cost))
        count = max(1, min(int(seconds / cost), share, self._most_groups, groups.number))
        self._count -= groups.number
        self.put_back(groups.part(count, groups.number))
        return groups.part(0, count)

    def put_back(self, groups: Groups, *, last: bool = False) -> None:
        if groups.number:
            (self._waiting.append if last else self._waiting.appendleft)(groups)
            self._count += groups.number

    def learn(self, kind: str, seconds_per_group: float) -> None:
        self._seconds_per_group[kind] = max(seconds_per_group, 1e-6)


class LongGroup:
    """A group that needs many tasks. One of them merges its own batches; any others that draw
    at the same time return theirs, to be merged here in order."""

    def __init__(self, cells: Cells, group: Group, seconds_per_sample: float) -> None:
        self.cells = cells
        self.group = group
        self._seconds_per_sample = seconds_per_sample
        checkpoint = next(cell.checkpoint for cell in group.unfinished if cell.checkpoint)
        self._batches = Batches(checkpoint.largest_batch)
        self._handed_out = group.next_batch
        self._again: list[BatchesTask] = []
        self._early: dict[int, list[bytes]] = {}
        self._drawn_for: dict[int, list[Cell]] = {}
        self.unmerged = 0
        """Tasks whose batches are not in its checkpoints yet."""
        self._look_ahead()

    @property
    def is_waiting(self) -> bool:
        """Whether no task is drawing for it."""
        return not self.unmerged or bool(self._again)

    def unfinished(self) -> tuple[Cells, list[Cell]]:
        """Their numbers in the cube, and the cells themselves."""
        return self.cells[[cell.result is None for cell in self.group.cells]], self.group.unfinished

    def take(self, seconds: float) -> BatchesTask:
        """A lost task again, or the next batches for about so long."""
        if self._again:
            return self._again.pop()
        first = self._handed_out
        reach = self._batches.start(first) + int(seconds / self._seconds_per_sample)
        self._handed_out = min(self._horizon, max(first + 1, self._batches.needed_for(reach)))
        self.unmerged += 1
        self._count_open()
        self._drawn_for[first] = self.group.unfinished
        merges, cells = self.unmerged == 1, self._drawn_for[first]
        cells = cells if merges else [Cell(cell.point, anchor=cell.anchor) for cell in cells]
        return BatchesTask(self.group.request, cells, range(first, self._handed_out), merges)

    def put_back(self, task: BatchesTask) -> None:
        self._again.append(task)

    def absorb(self, task: BatchesTask, outcome: BatchesOutcome) -> None:
        self._seconds_per_sample = outcome.seconds_per_sample
        cells = self._drawn_for[task.batches.start]
        for cell, merged in zip(cells, outcome.cells, strict=task.merges):
            cell.checkpoint, cell.result = merged.checkpoint, merged.result
        self._early[task.batches.start] = outcome.drawn
        while self._early and self.group.unfinished and min(self._early) <= self.group.next_batch:
            first = min(self._early)
            cells = self._drawn_for.pop(first)
            for batch, drawn in enumerate(self._early.pop(first), first):
                self.group.absorb(batch, zip(cells, pickle.loads(drawn), strict=True))
            self.unmerged -= 1
        if self.group.unfinished:
            self._handed_out = max(self._handed_out, self.group.next_batch)
            self._look_ahead()

    def _look_ahead(self) -> None:
        batch, wanted = self.group.next_batch, self.group.expected_samples()
        drawn = self._batches.start(batch)
        self.cells_worth_done = len(self.group.unfinished) * min(1.0, drawn / wanted)
        """The unfinished cells, times the share of their samples that is in."""
        self.seconds = max(0, wanted - drawn) * self._seconds_per_sample
        """What the rest would take one core."""
        if self.group.request.rel_error is not None:  # The guess improves as samples come in.
            wanted = min(wanted, 8 * drawn)
        self._horizon = max(batch + 1, self._batches.needed_for(wanted))
        """The first batch that is not worth drawing yet."""
        self._count_open()

    def _count_open(self) -> None:
        samples = self._batches.start(self._horizon) - self._batches.start(self._handed_out)
        self.open_seconds = max(0, samples) * self._seconds_per_sample
        """Of the batches before the horizon that no task has."""
