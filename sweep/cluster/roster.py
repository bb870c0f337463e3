"""Which workers of a cluster get tasks, and why the others do not."""

import asyncio
import logging
import math
import time
from collections.abc import Iterable
from contextlib import suppress

from distributed import Client

from tcellsweep.cluster import internals
from tcellsweep.cluster.identity import RESOURCE_AMOUNT

_ANSWER_SECONDS = 10.0
_AGAIN_SECONDS = 5.0  # Between two examinations of one worker.
_STUCK_SECONDS = 30.0


class Roster:
    """A worker is examined if it lacks the resource that tasks ask for, or falls under suspicion.

    One that fails loses the resource. Unless it is incompatible, it is examined until it passes.
    It lives on the client's event loop; other threads may read the plain attributes.
    """

    def __init__(self, client: Client, identity: str) -> None:
        self.threads: dict[str, int] = {}
        """Of each usable worker, by its address."""
        self.left_out: dict[str, str] = {}
        """The reason, by the worker's address."""
        self.incompatible: set[str] = set()
        self.updated = time.monotonic()
        self._client, self._identity = client, identity
        self._examinations: dict[str, asyncio.Task[None]] = {}
        self._examined: dict[str, float] = {}
        self._stuck: dict[str, float] = {}
        self._longest_task = 0.0

    @property
    def is_examining(self) -> bool:
        return not all(task.done() for task in self._examinations.values())

    async def update(self) -> None:
        workers = await internals.describe_workers(self._client)
        self.updated = time.monotonic()
        self.threads = {
            address: worker["nthreads"]
            for address, worker in workers.items()
            if worker["resources"].get(self._identity) and address not in self.left_out
        }
        self.incompatible &= workers.keys()
        for record in (self.left_out, self._examined, self._stuck):
            for address in record.keys() - workers.keys():
                del record[address]
        self.examine(workers.keys() - self.threads.keys() - self.incompatible)

    def examine(self, addresses: Iterable[str]) -> None:
        self._examinations = {a: task for a, task in self._examinations.items() if not task.done()}
        for address in set(addresses) - self._examinations.keys():
            if time.monotonic() - self._examined.get(address, -math.inf) > _AGAIN_SECONDS:
                self._examinations[address] = asyncio.create_task(self._examine(address))

    def close(self) -> None:
        for task in self._examinations.values():
            task.cancel()

    async def _examine(self, address: str) -> None:
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                reason = await self._find_fault(address)
                if not reason and address not in self.threads:
                    await internals.grant_resource(
                        self._client, address, self._identity, RESOURCE_AMOUNT
                    )
        except OSError:
            reason = "the scheduler gets no answer from it. Is it behind a firewall, or frozen?"
        except Exception as error:
            reason = f"it cannot run the check ({error})."
            self.incompatible.add(address)
        self._examined[address] = time.monotonic()
        if not reason:
            self.left_out.pop(address, None)
        elif reason != self.left_out.get(address):
            with suppress(Exception):  # It has left.
                await internals.revoke_resource(self._client, address, self._identity)
                self.threads.pop(address, None)
                self.left_out[address] = reason
                logging.getLogger("tcellsweep").info("%s", complaint(address, reason))

    async def _find_fault(self, address: str) -> str:
        found = await internals.identity_of(self._client, address)
        if found != self._identity:
            self.incompatible.add(address)
            reason = f"it has {found}, not {self._identity}."
            await internals.tell_worker(
                self._client, address, f"This worker gets no tcellsweep tasks: {reason}"
            )
            return reason
        busy_seconds = await internals.busy_seconds(self._client, address)
        began = time.monotonic() - busy_seconds
        if address in self._stuck and began > self._stuck[address] + 1:
            # That task did end. Tasks may be so slow, and the next one must be allowed to finish.
            self._longest_task = max(self._longest_task, began - self._stuck.pop(address))
        is_replaceable = address in self.threads and len(self.threads) > 1
        if is_replaceable and busy_seconds > max(_STUCK_SECONDS, 2 * self._longest_task):
            self._stuck[address] = began
            del self.threads[address]  # Now, so that two stuck ones do not both count on the other.
        return "one task has kept it busy for far too long." if address in self._stuck else ""


def complaint(address: str, reason: str) -> str:
    return f"The worker at {address} is left out: {reason}"
