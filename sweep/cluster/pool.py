"""The workers of a Dask cluster, as the coordinators see them."""

import asyncio
import math
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Any, Self

import distributed
from distributed import Client

from tcellsweep.cluster import internals
from tcellsweep.cluster.identity import RESOURCE_AMOUNT, engine_identity
from tcellsweep.work.tasks import AbandonedError

_SHORTEST_TASK_SECONDS = 0.5
_TASKS_PER_SECOND = 80  # Well within what a scheduler manages; see docs/performance.md.


class Pool:
    """Runs tasks on the compatible workers, and divides those among the sweeps that share it."""

    def __init__(self, client: Client) -> None:
        self.workers = 0
        self.cores = 0
        self.left_out: dict[str, str] = {}
        """What each incompatible worker has installed, by its address."""
        self._client = client
        self._loop = internals.event_loop(client)
        self._identity = engine_identity()
        self._sharers: list[threading.Thread] = []
        self._probes: dict[str, asyncio.Task[None]] = {}
        self._pending: dict[str, distributed.Future[Any]] = {}
        self._granted = False
        self._watcher = asyncio.run_coroutine_threadsafe(self._watch(), self._loop)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.cancel([self._watcher])

    @property
    def task_seconds(self) -> float:
        """Tasks grow with the cluster, so that their rate does not."""
        return max(_SHORTEST_TASK_SECONDS, self.cores / _TASKS_PER_SECOND)

    @property
    def window(self) -> int:
        """Tasks in flight for one sweep. All together, each core has one running and one ready."""
        return math.ceil(2 * max(1, self.cores) / max(1, len(self._sharers)))

    @contextmanager
    def shared(self) -> Iterator[None]:
        self._sharers.append(threading.current_thread())
        try:
            yield
        finally:
            self._sharers.remove(threading.current_thread())

    def is_connected(self) -> bool:
        """False while the client tries to reach its scheduler again; an error once it gives up."""
        if self._client.status in ("closing", "closed"):
            raise ConnectionError(
                "The Dask scheduler is gone. What was computed is saved; run the sweep again to "
                "go on."
            )
        return bool(self._client.status == "running")

    def why_waiting(self) -> str:
        return " ".join(["Waiting for workers.", *self.complaints()[:3]])

    def complaints(self) -> list[str]:
        return [
            f"The worker at {address} is left out: it has {found}, not {self._identity}."
            for address, found in dict(self.left_out).items()
        ]

    def check_workers(self) -> None:
        """Raise if there are workers, but none that can be used."""
        asyncio.run_coroutine_threadsafe(self._survey(thorough=True), self._loop).result()
        if self.left_out and not self.workers:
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
        try:
            future = self._client.submit(_execute, payload, key=key, resources={self._identity: 1})
            self._pending[key] = future
            try:
                return await future
            finally:
                del self._pending[key]
                future.release()
        except Exception as error:
            if isinstance(error, CancelledError) or self._client.status != "running":
                raise AbandonedError from None
            raise

    async def _watch(self) -> None:
        try:
            while self._client.status not in ("closing", "closed"):
                with suppress(Exception):  # `is_connected` reports a scheduler that stays away.
                    await self._survey()
                await asyncio.sleep((0.5 if self.workers else 0.1) + self.workers / 50)
        finally:
            for probe in self._probes.values():
                probe.cancel()

    async def _survey(self, *, thorough: bool = False) -> None:
        workers = await internals.describe_workers(self._client)
        usable = {a: w for a, w in workers.items() if self._identity in w["resources"]}
        self.workers, self.cores = len(usable), sum(w["nthreads"] for w in usable.values())
        self.left_out = {a: found for a, found in self.left_out.items() if a in workers}
        self._probes = {a: probe for a, probe in self._probes.items() if not probe.done()}
        for address in workers.keys() - usable.keys() - self.left_out.keys() - self._probes.keys():
            self._probes[address] = asyncio.create_task(self._probe(address))
        if self._granted:
            self._granted = False
            await self._resubmit_stranded()
        if thorough and self._probes:
            await asyncio.wait(self._probes.values())
            await self._survey()

    async def _resubmit_stranded(self) -> None:
        """Dask does not look again at a task that found no worker when one gains a resource.

        Cancelling it makes its coordinator hand it out anew.
        """
        placed = {key for keys in (await self._client.processing()).values() for key in keys}
        waiting = [f for key, f in self._pending.items() if key not in placed and not f.done()]
        if waiting:
            await self._client.cancel(waiting)

    async def _probe(self, address: str) -> None:
        arguments = internals.resource_granter(), self._identity, RESOURCE_AMOUNT
        try:
            found = (await self._client.run(*arguments, workers=[address]))[address]
        except OSError:  # It has left, or will be tried again.
            return
        except Exception as error:
            found = f"a Python that cannot run the check ({error})"
        if found == self._identity:
            self._granted = True
        else:
            self.left_out[address] = found


def _execute(payload: bytes) -> Any:
    function, task = pickle.loads(payload)
    return function(task)
