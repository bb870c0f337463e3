"""The workers of a Dask cluster, as the coordinators see them."""

import asyncio
import math
import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, Self

from distributed import Client

from tcellsweep.cluster import internals
from tcellsweep.cluster.identity import engine_identity
from tcellsweep.cluster.outbox import Outbox
from tcellsweep.cluster.roster import Roster, complaint

_SHORTEST_TASK_SECONDS = 0.5
_TASKS_PER_SECOND = 80  # Well within what a scheduler manages; see docs/performance.md.
_GATHERING_SECONDS = 3e-4  # For each core: how long a task waits for others to leave with.
_MOST_FETCHES = 32  # At once. Each needs a connection of its own.
_SILENT_SECONDS = 20.0
_MOST_NAMED = 3


class _Submission(NamedTuple):
    waiter: "asyncio.Task[Any]"
    future: Any
    made: float


class Pool:
    """Runs tasks on the usable workers, and divides those among the sweeps that share it.

    A task that is dropped through no fault of its own ends as cancelled.
    """

    def __init__(self, client: Client, *, may_adapt: bool = True) -> None:
        self.local_complaints: Callable[[], list[str]] = list
        """What is wrong with the worker processes that this one started."""
        self._client, self._may_adapt = client, may_adapt
        self._loop = internals.event_loop(client)
        self._roster = Roster(client, engine_identity())
        self._outbox = Outbox(client, engine_identity())
        self._turns = asyncio.Semaphore(_MOST_FETCHES)
        self._backlogs: dict[threading.Thread, float] = {}
        self._submissions: dict[str, _Submission] = {}
        self._late: list[str] = []
        self._watcher = asyncio.run_coroutine_threadsafe(self._watch(), self._loop)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.cancel([self._watcher])
        if self._may_adapt and self._client.status == "running":
            withdrawal = internals.declare_backlog(self._client, 0, 0)
            with suppress(Exception):  # It would expire.
                asyncio.run_coroutine_threadsafe(withdrawal, self._loop).result(2)

    @property
    def workers(self) -> int:
        return len(self._roster.threads)

    @property
    def cores(self) -> int:
        return sum(list(self._roster.threads.values()))

    @property
    def task_seconds(self) -> float:
        """Tasks grow with the cluster, so that their rate does not."""
        return max(_SHORTEST_TASK_SECONDS, self.cores / _TASKS_PER_SECOND)

    @property
    def shortest_seconds(self) -> float:
        """At the end of cells that need many tasks. Those cost twice as much to take in."""
        return max(_SHORTEST_TASK_SECONDS / 4, 2 * self.cores / _TASKS_PER_SECOND)

    @property
    def longest_seconds(self) -> float:
        """For cells that need many tasks."""
        return 3 * self.task_seconds

    @property
    def window(self) -> int:
        """Tasks in flight for one sweep. All together, each core has one running and one ready."""
        return math.ceil(2 * max(1, self.cores) / max(1, len(self._backlogs)))

    @contextmanager
    def shared(self) -> Iterator[None]:
        self.expect(0.0)
        try:
            yield
        finally:
            del self._backlogs[threading.current_thread()]

    def expect(self, core_seconds: float) -> None:
        """Say how much work this thread's sweep has left, which an adaptive cluster scales by."""
        self._backlogs[threading.current_thread()] = core_seconds

    def is_connected(self) -> bool:
        """False while the client tries to reach its scheduler again; an error once it gives up."""
        if self._client.status in ("closing", "closed"):
            raise ConnectionError(
                "The Dask scheduler is gone. What was computed is saved; run the sweep again to "
                "go on."
            )
        return bool(self._client.status == "running")

    def why_waiting(self) -> str:
        if time.monotonic() - self._roster.updated > _SILENT_SECONDS:
            return "Waiting for the Dask scheduler, which does not answer."
        if self.workers and self._late:
            return f"Waiting for results from {', '.join(self._late[:_MOST_NAMED])}."
        return "Waiting for workers."

    def complaints(self) -> list[str]:
        left_out = sorted(dict(self._roster.left_out).items())
        lines = [complaint(*worker) for worker in left_out[:_MOST_NAMED]]
        if len(left_out) > _MOST_NAMED:
            lines.append(f"In all, {len(left_out):,} workers are left out.")
        return [*lines, *self.local_complaints()]

    def check_workers(self) -> None:
        """Raise if the scheduler is silent, or has workers of which none is compatible."""
        first_look = asyncio.run_coroutine_threadsafe(self._find_a_worker(), self._loop)
        try:
            first_look.result(_SILENT_SECONDS)
        except TimeoutError:
            self.cancel([first_look])
            raise ConnectionError(
                "client: its scheduler does not answer. A client does not survive a fork."
            ) from None
        roster = self._roster
        if roster.left_out and roster.left_out.keys() <= roster.incompatible and not self.workers:
            raise ValueError(f"client: no worker is compatible. {self.complaints()[0]}")

    def submit(self, function: Callable[[Any], Any], task: object) -> Future[Any]:
        # As bytes, or Dask would search the task for futures and the scheduler unpack it.
        payload = pickle.dumps((function, task), protocol=5)
        key = f"{function.__name__}-{uuid.uuid4().hex}"  # Unique, or Dask would merge a retry.
        return asyncio.run_coroutine_threadsafe(self._run(key, payload), self._loop)

    def cancel(self, futures: list[Future[Any]]) -> None:
        for future in futures:
            with suppress(RuntimeError):  # The client's loop has already ended.
                future.cancel()

    async def _run(self, key: str, payload: bytes) -> Any:
        waiter = asyncio.current_task()
        assert waiter is not None
        try:
            future = await self._outbox.send(key, payload, self.cores * _GATHERING_SECONDS)
            self._submissions[key] = _Submission(waiter, future, time.monotonic())
            try:
                return await internals.fetch(self._client, future, self._turns)
            except internals.NotFetchedError:
                with suppress(OSError):
                    self._roster.examine((await internals.holders(self._client, [future])).values())
                raise CancelledError from None
            finally:
                del self._submissions[key]
                future.release()
        except Exception as error:
            if isinstance(error, CancelledError) or self._client.status != "running":
                raise asyncio.CancelledError from None
            raise

    async def _find_a_worker(self) -> None:
        await self._roster.update()
        while self._roster.is_examining and not self.workers:
            await asyncio.sleep(0.02)
            await self._roster.update()
        await self._roster.update()

    async def _watch(self) -> None:
        try:
            while self._client.status not in ("closing", "closed"):
                with suppress(Exception):  # `is_connected` reports a scheduler that stays away.
                    await self._look_after_tasks()
                    if self._may_adapt and (backlog := sum(list(self._backlogs.values()))):
                        await internals.declare_backlog(self._client, backlog, 3 * _SILENT_SECONDS)
                await asyncio.sleep(min(10, (0.5 if self.workers else 0.1) + self.workers / 50))
        finally:
            self._roster.close()

    async def _look_after_tasks(self) -> None:
        """Examine the workers whose tasks are late, and drop the tasks that would never end."""
        roster, before = self._roster, set(self._roster.threads)
        await roster.update()
        # After a change of workers any task may be in the wrong place; otherwise only a late one.
        due = time.monotonic() - 2 * self.longest_seconds - 1  # It may have waited for another.
        made = {key: submission.made for key, submission in self._submissions.items()}
        keys = [key for key in made if made[key] < due or before != roster.threads.keys()]
        futures = [self._submissions[key].future for key in keys]
        holders = await internals.holders(self._client, futures) if keys else {}
        self._late = sorted({address for key, address in holders.items() if made[key] < due})
        roster.examine(self._late)
        for key in self._submissions.keys() & keys:
            # Dask does not look again at a task that found no worker when one gains a resource.
            if holders.get(key) in roster.left_out or (key not in holders and roster.threads):
                self._submissions[key].waiter.cancel()
