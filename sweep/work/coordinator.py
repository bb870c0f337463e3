"""The coordinator: it keeps a bounded number of tasks in flight and enters what comes back."""

from __future__ import annotations

import math
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from dataclasses import replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tcellsweep.engine.cells.group import Group
from tcellsweep.storage.schema import Status
from tcellsweep.text.progress import Progress
from tcellsweep.work import tasks
from tcellsweep.work.backlog import Backlog, LongGroup
from tcellsweep.work.gauge import Gauge
from tcellsweep.work.ledger import Ledger
from tcellsweep.work.plan import Groups
from tcellsweep.work.records import restore, to_records

if TYPE_CHECKING:
    from tcellsweep.cluster.pool import Pool

_ATTEMPTS = 3
_FLUSH_SECONDS = 2.0
_REPORT_SECONDS = 0.2


class _Flight(NamedTuple):
    """What to do once a task has succeeded, or has not; no message means it was abandoned."""

    succeeded: Callable[[Any], None]
    went_wrong: Callable[[str | None], None]
    begins_cells: bool = False


class Coordinator:
    """Computes a ledger's missing cells. Other threads may read `progress` and call `stop`."""

    def __init__(self, name: str, ledger: Ledger) -> None:
        self._name, self._ledger, self._plan = name, ledger, ledger.plan
        self.cube = ledger.cube
        self._record = ledger.cube.layout.record
        self._backlog = Backlog(self._plan.groups(), 8 * self._record.size)
        self._long: list[LongGroup] = []
        self._flights: dict[Future[Any], _Flight] = {}
        self._landed: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        self._attempts: Counter[tuple[int, int]] = Counter()
        self._stopped = threading.Event()
        self._gauge = Gauge(name, ledger)
        self._progress = self._gauge.read()

    @property
    def progress(self) -> Progress:
        if delay := self._ledger.delay():
            return replace(self._progress, state="waiting", message=delay)
        return self._progress

    def stop(self) -> None:
        self._stopped.set()

    def run(self, pool: Pool, report: Callable[[Progress], None] = lambda _: None) -> None:
        flushed, reported = time.monotonic(), 0.0
        try:
            with pool.shared():
                while self._ledger.remaining and not self._stopped.is_set():
                    if pool.is_connected():
                        self._hand_out(pool)
                    self._take_in()
                    now = time.monotonic()
                    if now - flushed > _FLUSH_SECONDS:
                        self._ledger.flush()
                        flushed = now
                    if now - reported > _REPORT_SECONDS and self._ledger.remaining:
                        reported = now
                        self._measure(pool)
                        report(self.progress)
        finally:
            pool.cancel(list(self._flights))
            self._measure(None)

    def _hand_out(self, pool: Pool) -> None:
        # Bounded, so that results are taken in and saved while a large cluster is being filled.
        for _ in range(min(64, pool.window - len(self._flights))):
            # Begun cells go first, so that few are unfinished at a time.
            long = next((long for long in self._long if long.is_waiting), None)
            if not long and self._backlog:
                self._send_cells(pool, self._backlog.take(pool.task_seconds, max(1, pool.cores)))
            elif long := long or self._worth_sharing(pool):
                self._send_batches(pool, long)
            else:
                return

    def _worth_sharing(self, pool: Pool) -> LongGroup | None:
        """A second task for a group has to be merged here, so it is only for an idle core."""
        begun = len(self._long) + sum(flight.begins_cells for flight in self._flights.values())
        # One task stands ready. More would wait behind long ones, and hold up the merging.
        if len(self._flights) >= pool.cores + (begun < pool.cores):
            return None
        # What waits behind a slow task is not saved yet, so do not run far ahead of it.
        most = 4 * pool.window
        wanting = (long for long in self._long if long.open_seconds and long.unmerged < most)
        return max(wanting, key=attrgetter("open_seconds"), default=None)

    def _take_in(self) -> None:
        try:
            landed = [self._landed.get(timeout=0.1)]
        except queue.Empty:
            return
        landed += [self._landed.get() for _ in range(self._landed.qsize())]
        for future in landed:
            flight = self._flights.pop(future)
            try:
                outcome = future.result()
            except CancelledError:
                flight.went_wrong(None)
            except Exception as error:
                self._gauge.note_result()
                flight.went_wrong(tasks.describe(error))
            else:
                self._gauge.note_result()
                flight.succeeded(outcome)

    def _launch(self, future: Future[Any], flight: _Flight) -> None:
        self._flights[future] = flight
        future.add_done_callback(self._landed.put)

    def _send_cells(self, pool: Pool, groups: Groups) -> None:
        checkpoints = self._ledger.cube.records[groups.cells, self._record.checkpoint]
        task = tasks.CellsTask(
            self._plan.request,
            self._record,
            self._plan.points(groups.cells),
            groups.bounds,
            checkpoints if checkpoints.any() else None,
            pool.task_seconds,
            has_helpers=len(self._flights) + 1 + len(self._backlog) < pool.cores,
        )
        flight = _Flight(
            lambda outcome: self._cells_computed(groups, outcome),
            lambda message: self._cells_lost(groups, message),
            begins_cells=True,
        )
        compute = tasks.compute_cells if groups.then is None else tasks.solve_curves
        self._launch(pool.submit(compute, task), flight)

    def _cells_computed(self, groups: Groups, outcome: tasks.CellsOutcome) -> None:
        self._backlog.learn(groups.kind, outcome.seconds / outcome.groups)
        self._backlog.put_back(groups.part(outcome.groups, groups.number))
        begun = groups.part(0, outcome.groups)
        usable, bounds = np.ones(begun.cells.size, bool), begun.bounds
        for position, message in outcome.errors.items():
            usable[bounds[position] : bounds[position + 1]] = False
            self._cells_lost(begun.part(position, position + 1), message)
        unfinished = usable & (self._record.column(outcome.records, "status") == Status.PENDING)
        self._ledger.enter(begun.cells[usable], outcome.records[usable])
        if groups.then is not None:
            self._backlog.put_back(self._plan.leftovers(groups, begun.cells[unfinished]), last=True)
        elif unfinished.any():
            cells, checkpoints = begun.cells[unfinished], outcome.records[unfinished]
            points = self._plan.points(cells).unpack()
            members = list(map(restore, points, checkpoints[:, self._record.checkpoint]))
            group = Group(members, self._plan.request)
            self._long.append(LongGroup(cells, group, outcome.seconds_per_sample))

    def _cells_lost(self, groups: Groups, message: str | None) -> None:
        if message is None:
            self._backlog.put_back(groups)
        elif groups.number > 1:
            # Dask cannot say which group was to blame, if any: halve until one stands alone.
            self._backlog.put_back(groups.part(0, groups.number // 2), last=True)
            self._backlog.put_back(groups.part(groups.number // 2, groups.number), last=True)
        elif groups.then is not None:
            self._backlog.put_back(self._plan.leftovers(groups, groups.cells), last=True)
        elif self._may_retry(groups.cells[0], -1):
            self._backlog.put_back(groups, last=True)
        else:
            self._ledger.fail(groups.cells, message)

    def _send_batches(self, pool: Pool, long: LongGroup) -> None:
        # Long tasks spare the scheduler, and short ones at the end let all cores finish together.
        left = math.inf if self._backlog else sum(each.open_seconds for each in self._long)
        share = max(pool.shortest_seconds, left / (3 * max(1, pool.cores)))
        task = long.take(min(pool.longest_seconds, share))
        flight = _Flight(
            lambda outcome: self._batches_sampled(long, task, outcome),
            lambda message: self._batches_lost(long, task, message),
        )
        self._launch(pool.submit(tasks.sample_batches, task), flight)

    def _batches_sampled(
        self, long: LongGroup, task: tasks.BatchesTask, outcome: tasks.BatchesOutcome
    ) -> None:
        if long not in self._long:
            return
        cells, members = long.unfinished()
        long.absorb(task, outcome)
        self._ledger.enter(cells, to_records(members, self._record))
        if not long.group.unfinished:
            self._long.remove(long)

    def _batches_lost(self, long: LongGroup, task: tasks.BatchesTask, message: str | None) -> None:
        if long not in self._long:
            return
        if message is None or self._may_retry(long.cells[0], task.batches.start):
            long.put_back(task)
        else:
            self._long.remove(long)
            self._ledger.fail(long.unfinished()[0], message)

    def _may_retry(self, cell: int, batch: int) -> bool:
        self._attempts[cell, batch] += 1
        return self._attempts[cell, batch] < _ATTEMPTS

    def _measure(self, pool: Pool | None) -> None:
        under_way = sum(long.cells_worth_done for long in self._long)
        self._progress = self._gauge.read(under_way, pool)
        if pool:
            pool.expect(self._backlog.seconds + sum(long.seconds for long in self._long))
